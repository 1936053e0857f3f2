"""Compiles ahead of need. While a first solve compiles its kernels in turn, a second process starts at the other end.

That process gets the same problem, gives each engine a moment's work from the last to the first, and so puts their
kernels into the cache on disk. Nothing else that it finds is used, so it cannot change a result, and may fail freely.
"""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO

import numpy as np

from .._clock import Clock
from .._compile import cache_folder
from .._compiling import at_first_compilation
from .._search.engines.engine import Options
from .._settings import cores
from ..instance._conversion import instance_of
from ..instance.shop._costs import costs_of
from ..methods._table import method_for
from ..problem._problem import Problem
from . import _portfolio
from ._loop import Search
from ._state import SearchState
from ._steps import Step, fixed
from ._strategy import begin, finish, go_on

_MOST_JOBS = 3000  # A second copy of a larger problem would cost more time and memory than it saves.
_SECONDS = 2.0  # For the whole rehearsal, on a clock that stands still while it compiles.
_WORK = 1e6  # For each engine.
_SECONDS_BETWEEN_LOOKS = 0.2


@contextmanager
def compiling_ahead(problem: Problem, threads: int) -> Iterator[None]:
    """The second process is started only if a kernel has to be compiled, and ends with the block."""
    with ExitStack() as stack:

        def start() -> None:
            is_worker = multiprocessing.parent_process() is not None  # Its fellows have the other cores.
            if is_worker or cores() < 2 or getattr(sys, "frozen", False) or not sys.executable or not cache_folder():
                return
            with suppress(Exception), tempfile.TemporaryFile() as data:
                data.write(json.dumps(problem.to_dict()).encode())
                data.seek(0)
                stack.callback(_end, _started_on(data))

        if threads > 1 and len(problem.jobs) <= _MOST_JOBS:
            stack.enter_context(at_first_compilation(start))
        yield


def _started_on(data: IO[bytes]) -> subprocess.Popen[bytes]:
    """Starts the second process on a problem's JSON, with this process's own path to the package."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, str(os.getpid())],
        stdin=data,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    )


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()


def _rehearse(problem: Problem) -> None:
    state = SearchState(costs_of(instance_of(problem)), Clock(_SECONDS), np.random.default_rng(0), Options())
    begin(state)
    for stage in (_portfolio.OPENING, _portfolio.ROOT):
        for one in filter(None, [state, state.eased]):
            Search(one).run([Step(step.engine, fixed(_WORK)) for step in reversed(stage)])
    finish(state)
    go_on(state, method_for(problem, None), named=False)


def _end_with(parent: int) -> None:
    """A parent that is killed cannot end this process. Windows does not tell, so there it runs to its end."""
    while sys.platform == "win32" or os.getppid() == parent:
        time.sleep(_SECONDS_BETWEEN_LOOKS)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with, args=(int(sys.argv[1]),), daemon=True).start()
    _rehearse(Problem.from_dict(json.load(sys.stdin)))
