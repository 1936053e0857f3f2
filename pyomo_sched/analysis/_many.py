"""Solves many problems at once, on a local pool, any executor or a Dask cluster."""

import inspect
from collections.abc import Generator, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack
from typing import TypeVar, Unpack

from .._errors import ProblemError, SolverError, suggestion
from .._json_types import Json, Record
from .._settings import chosen_solver, cores
from ..driver._options import BatchOptions
from ..driver._result import Result
from ..problem._check import require_no_actuals, require_problem
from ..problem._facts import facts
from ..problem._problem import Problem
from ._workers import DaskClient, LocalPool, on_cluster

_Tag = TypeVar("_Tag")  # Whatever the caller knows a problem by.
_TASKS_PER_WORKER = 2  # On another's executor one task waits while one runs, so that no worker stands idle.
_ASSUMED_WORKERS = 32  # For an executor that does not tell how many it has.
_THREADS_IF_SPARE = 2  # A solve has no use for more.
_DIED = "Its worker died. Memory may have run out; in a script, also call this under `if __name__ == '__main__':`."


def solve_many(
    problems: Iterable[Problem],
    executor: Executor | DaskClient | None = None,
    *,
    workers: int | None = None,
    **options: Unpack[BatchOptions],
) -> list[Result]:
    """Solve each problem as `solve` would, several at a time, and return the results in the same order.

    A solve that fails, or whose worker dies, costs only its own result: that has the status "unknown" and
    says why in `reason`. The default pool spawns processes, so a script needs `if __name__ == "__main__":`.

    Args:
        problems: What to solve.
        executor: Any `concurrent.futures` executor, or a Dask client. By default a pool on this machine.
        workers: The size of the default pool; at most, and by default, the number of cores.
        **options: As for `solve`, but for `start` and `progress`. Each solve has one thread unless cores are spare.

    Returns:
        A `Result` for each problem.

    Raises:
        ProblemError: If an option is unknown, an item is not a `Problem`, or the cluster is not ready.

    Example:
        >>> import pyomo_sched as ps
        >>> from concurrent.futures import ThreadPoolExecutor
        >>> problems = [ps.Problem([ps.Job("a", duration)], objective="completion") for duration in (2, 3)]
        >>> with ThreadPoolExecutor(1) as executor:
        ...     results = ps.solve_many(problems, executor, time_limit=10)
        >>> [result.objective for result in results]
        [2, 3]
    """
    from ..driver._solve import solve

    known = [name for name in inspect.signature(solve).parameters if name not in ("problem", "start", "progress")]
    for name in options.keys() - known:
        raise ProblemError(f"solve_many has no option {name!r}. {suggestion(name, known)}")
    problems = list(problems)
    for problem in problems:
        require_problem(problem)
        require_no_actuals(problem)
    results = {}
    for k, outcome in as_solved(enumerate(problems), executor, workers, options):
        if isinstance(outcome, str):
            results[k] = Result(status="unknown", method=options.get("method") or "", seconds=0.0, reason=outcome)
        else:
            results[k] = Result.from_dict(outcome, problems[k])
    return [results[k] for k in range(len(problems))]


def as_solved(
    problems: Iterable[tuple[_Tag, Problem]],
    executor: Executor | DaskClient | None,
    workers: int | None,
    options: Mapping[str, Json],
) -> Generator[tuple[_Tag, Record | str], None, None]:
    """Yield each problem's tag as its solve finishes, with its result's dict or else the text of an error.

    Problems are drawn only as workers come free, so there may be more of them than memory could hold.
    """
    solver, solver_options = chosen_solver(options.get("solver"), options.get("solver_options"))
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise ProblemError(f"The number of workers is {workers!r}. Give a whole number of at least 1.")
    with ExitStack() as stack:
        threads = options.get("threads") or 1
        if executor is None:
            width = min(workers or max(1, cores() // threads), cores())
            executor = stack.enter_context(LocalPool())
            threads = min(options.get("threads") or _THREADS_IF_SPARE, cores() // width)
        elif hasattr(executor, "get_executor"):  # A Dask client.
            executor, cluster_threads = on_cluster(executor)
            width = _TASKS_PER_WORKER * cluster_threads
        else:
            width = _TASKS_PER_WORKER * getattr(executor, "_max_workers", _ASSUMED_WORKERS)
        settings = {**options, "solver": solver, "solver_options": solver_options, "threads": threads}
        yield from _in_turn(executor, problems, width, settings, shared=not isinstance(executor, LocalPool))


def _in_turn(
    executor: Executor, problems: Iterable[tuple[_Tag, Problem]], width: int, settings: Record, *, shared: bool
) -> Iterator[tuple[_Tag, Record | str]]:
    """Submit the problems, at most `width` at a time, and yield each one's tag and outcome as it finishes.

    If workers are `shared`, a death takes bystanders with it, so each casualty is tried once more alone.
    """
    running: dict[Future[Record], tuple[_Tag, Problem]] = {}
    casualties = []

    def finished(*, block: bool) -> Iterator[tuple[_Tag, Record | str]]:
        for future in wait(running, None if block else 0, FIRST_COMPLETED).done:
            tag, problem = running.pop(future)
            outcome = _outcome(future)
            if outcome is _DIED and shared:
                casualties.append((tag, problem))
            else:
                yield tag, outcome

    try:
        for tag, problem in problems:
            try:
                running[executor.submit(_solve_data, _data(problem), settings)] = tag, problem
            except BrokenExecutor:
                yield tag, _DIED
            yield from finished(block=len(running) >= width)
        while running:
            yield from finished(block=True)
    finally:
        for future in running:
            future.cancel()
    if casualties:
        yield from _in_turn(executor, casualties, 1, settings, shared=False)


def _data(problem: Problem) -> Problem | Record:
    """Return what is sent to a worker. JSON's form is smaller, but has no place for a function or for an old plan."""
    is_more_than_data = facts(problem).replanning or any(callable(job.curve) for job in problem.jobs)
    return problem if is_more_than_data else problem.to_dict()


def _outcome(future: Future[Record]) -> Record | str:
    """Return a finished solve's result as a dict, or a text that says why there is none."""
    if future.cancelled():
        return "It was cancelled."
    if (error := future.exception()) is None:
        return future.result()
    if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
        return _DIED
    return str(error) if isinstance(error, ProblemError | SolverError) else f"The solve failed: {error!r}"


def _solve_data(data: Problem | Record, options: Record) -> Record:
    """Solve one problem. This is what runs on a worker."""
    from ..driver._solve import solve

    return solve(data if isinstance(data, Problem) else Problem.from_dict(data), **options).to_dict()
