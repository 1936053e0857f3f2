"""Where many solves run: a local pool, any executor, or a Dask cluster. Importing this loads no numerical code."""

import multiprocessing
import os
import pkgutil
import signal
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from typing import Any, ParamSpec, TypeAlias, TypeVar

from .. import __version__
from .._errors import ProblemError, SolverError

DaskClient: TypeAlias = Any  # A `distributed.Client`. Dask is optional, so its own types cannot be named.

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")

_PATIENCE = 10  # Seconds to wait for a cluster.
_PATIENCE_TO_SCALE = 600  # An adaptive cluster's first worker may have to wait in a queue.
_TASKS_TO_SCALE_ON = 64  # An adaptive cluster is treated as having at least this many threads, so that it grows.


def _prepare_worker() -> None:
    """Make a new worker ignore Ctrl-C, which is the parent's to handle, and end when the parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

    def end_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


class LocalPool(Executor):
    """An executor that starts a process whenever none of its own is free.

    Processes are spawned, since a fork can hang HiGHS. Each is a pool of its own, so that its death breaks no other.
    """

    def __init__(self) -> None:
        self.pools: list[tuple[ProcessPoolExecutor, Future[Any]]] = []  # Each with its last task.

    def submit(
        self, function: Callable[_Arguments, _Value], /, *arguments: _Arguments.args, **keywords: _Arguments.kwargs
    ) -> Future[_Value]:
        for k, (pool, last) in enumerate(self.pools):
            if last.done():
                try:
                    self.pools[k] = pool, pool.submit(function, *arguments, **keywords)
                    return self.pools[k][1]
                except BrokenExecutor:
                    self.pools.pop(k)[0].shutdown()
                    break
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _prepare_worker)
        self.pools.append((pool, pool.submit(function, *arguments, **keywords)))
        return self.pools[-1][1]

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for pool, last in self.pools:
            if not last.done():  # Nobody is left to take its result.
                for process in list(pool._processes.values()):
                    process.terminate()
            pool.shutdown(wait)


def connect(address: str) -> DaskClient:
    """Return a client of a running Dask scheduler."""
    try:
        from distributed import Client
    except ImportError:
        raise SolverError("A cluster needs Dask. Run: pip install distributed (the extra 'dask').") from None
    try:
        return Client(address, timeout=_PATIENCE / 2, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ProblemError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, and that it runs."
        ) from None


def on_cluster(client: DaskClient) -> tuple[Executor, int]:
    """Return the client's executor and its number of threads, once its workers are seen to have this very release."""
    # An adaptive cluster starts workers only for tasks that are waiting.
    probe = client.submit(os.getpid, pure=False)
    adaptive = getattr(client.cluster, "_adaptive", None) is not None
    try:
        probe.result(timeout=_PATIENCE_TO_SCALE if adaptive else _PATIENCE)
    except TimeoutError:
        probe.cancel()
        raise ProblemError(
            "The Dask cluster has no workers. Start some with: dask worker ADDRESS --nthreads 1"
        ) from None
    versions = client.run(pkgutil.resolve_name, "pyomo_sched:__version__", on_error="return")
    for worker, version in versions.items():
        if version != __version__:
            has = "does not have pyomo_sched" if isinstance(version, BaseException) else f"has pyomo_sched {version}"
            raise ProblemError(
                f"The Dask worker {worker} {has}. Install pyomo_sched {__version__} there, and restart it."
            )
    threads = sum(client.nthreads().values())
    return client.get_executor(pure=False), max(threads, _TASKS_TO_SCALE_ON if adaptive else 1)
