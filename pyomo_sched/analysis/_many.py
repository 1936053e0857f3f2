"""Many problems at once."""

import inspect
from collections.abc import Generator, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack
from typing import Any, TypeVar

from .._errors import ProblemError, SolverError, suggestion
from .._settings import chosen_solver, cores
from ..driver._result import Result
from ..problem._check import require_no_actuals, require_problem
from ..problem._facts import facts
from ..problem._problem import Problem
from ._workers import LocalPool, on_cluster

_Tag = TypeVar("_Tag")
_DIED = "Its worker died. Memory may have run out; in a script, also call this under `if __name__ == '__main__':`."


def solve_many(
    problems: Iterable[Problem], executor: Any = None, *, workers: int | None = None, **options: Any
) -> list[Result]:
    """Solve each problem as `solve` would, several at a time, and return the results in the same order.

    A solve that fails, or whose worker dies, costs only its own result: that has the status "unknown" and
    says why in `reason`. The default pool spawns processes, so a script needs `if __name__ == "__main__":`.

    Args:
        problems: What to solve.
        executor: Any `concurrent.futures` executor, or a Dask client. By default a pool on this machine.
        workers: The size of the default pool; at most, and by default, the number of cores.
        **options: As for `solve`, but for `start` and `progress`. Each solve has one thread unless cores are spare.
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
    problems: Iterable[tuple[_Tag, Problem]], executor: Any, workers: int | None, options: Mapping[str, Any]
) -> Generator[tuple[_Tag, Any], None, None]:
    """Each problem's tag as it finishes, with its result's dict or an error's text. Few are held at a time."""
    solver, solver_options = chosen_solver(options.get("solver"), options.get("solver_options"))
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise ProblemError(f"The number of workers is {workers!r}. Give a whole number of at least 1.")
    with ExitStack() as stack:
        threads = options.get("threads") or 1
        if executor is None:
            width = min(workers or max(1, cores() // threads), cores())
            executor = stack.enter_context(LocalPool())
            spare = cores() // width
            threads = min(options.get("threads") or 2, spare)
        elif hasattr(executor, "get_executor"):
            executor, width = on_cluster(executor)
            width *= 2
        else:
            width = 2 * getattr(executor, "_max_workers", 32)
        settings = {**options, "solver": solver, "solver_options": solver_options, "threads": threads}
        yield from _in_turn(executor, problems, width, settings, shared=not isinstance(executor, LocalPool))


def _in_turn(
    executor: Any, problems: Iterable[tuple[_Tag, Problem]], width: int, settings: Mapping[str, Any], *, shared: bool
) -> Iterator[tuple[_Tag, Any]]:
    """If workers are `shared`, a death takes bystanders with it, so each casualty is tried once more alone."""
    running: dict[Future[Any], tuple[_Tag, Problem]] = {}
    casualties = []

    def finished(*, block: bool) -> Iterator[tuple[_Tag, Any]]:
        for future in wait(running, None if block else 0, FIRST_COMPLETED).done:
            entry, outcome = running.pop(future), _outcome(future)
            if outcome is _DIED and shared:
                casualties.append(entry)
            else:
                yield entry[0], outcome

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


def _data(problem: Problem) -> Any:
    """JSON's form is smaller, but has no place for a function or for an old plan."""
    is_more_than_data = facts(problem).replanning or any(callable(job.curve) for job in problem.jobs)
    return problem if is_more_than_data else problem.to_dict()


def _outcome(future: Future[Any]) -> Any:
    if future.cancelled():
        return "It was cancelled."
    if (error := future.exception()) is None:
        return future.result()
    if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
        return _DIED
    return str(error) if isinstance(error, ProblemError | SolverError) else f"The solve failed: {error!r}"


def _solve_data(data: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    from ..driver._solve import solve

    return solve(data if isinstance(data, Problem) else Problem.from_dict(data), **options).to_dict()
