"""`solve`: checks its arguments, and takes a method from a first answer to a result."""

import inspect
import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._clock import Clock, stop_on_interrupt
from .._errors import ProblemError, shown
from .._notices import notify
from .._search.engines.engine import Options
from .._settings import chosen_solver, cores
from ..instance._conversion import instance_of
from ..instance.costs._constants import without_large_constant
from ..instance.shop._costs import costs_of
from ..methods._method import LpMethod, Method
from ..methods._table import method_for
from ..problem import _fields
from ..problem._check import check
from ..problem._problem import Problem
from ..problem._schedule import Schedule
from ..rounding._paper import UsersRounding
from ..solvers._types import SolverChoice
from ..solvers.adapters import _catalogue
from ._proving import with_proof
from ._rehearsal import compiling_ahead
from ._reporting import result_of
from ._result import Progress, Result
from ._starts import checked_start, starting_solution
from ._state import SearchState
from ._steadying import Steadying, has_plan_to_keep
from ._strategy import begin, finish, go_on
from ._supervision import supervise

_SECONDS_PER_JOB = 2e-5  # Kept back for the check.


def solve(
    problem: Problem,
    method: str | None = None,
    solver: Any = None,
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float | None = 60,
    gap: float = 0,
    seed: int = 0,
    threads: int | None = None,
    start: Result | Mapping[str, Any] | Iterable[Any] | None = None,
    as_published: bool = False,
    progress: Callable[[Progress], Any] | None = None,
    *,
    slightly_faster: float | None = None,
    rounding: str | UsersRounding | None = None,
    constant: float | None = None,
    prove: bool = False,
) -> Result:
    """Find a schedule, check it, and prove a lower bound.

    It stops at a proof, at `gap`, when nothing more can improve, at `time_limit` or at Ctrl-C, and returns
    the best so far. A run that ends before its limit gives the same result for the same seed.

    Args:
        problem: What to solve.
        method: A method's name, whose LP is then always solved. By default the one that suits the problem.
        solver: For the LPs: "highs", "gurobi", "glpk", another Pyomo solver's name, or a solver object.
            By default what `PYOMO_SCHED_SOLVER` or the file in `PYOMO_SCHED_CONFIG` names, or else "highs".
        solver_options: That solver's own options.
        time_limit: Seconds for everything from building the model to the check. None for no limit.
        gap: Stop once (objective - bound) / objective is this small. As published it is the paper's epsilon, for
            `assignment`, `outlier-dp`, and `aligned` with total flow time on a long horizon.
        seed: For all random choices.
        threads: With 2 or more, the schedule and the bound are improved side by side. By default 2.
        start: A valid schedule, or a `Result` or its dict, to improve on. The result is never worse, counting any
            `move_cost`.
        as_published: Run only the paper's LP and the paper's rounding, which may use faster or more machines.
        progress: Gets a `Progress` whenever the cost or the bound has moved, and at least once a second.
        slightly_faster: For `aligned` as published: use several machines that are faster by about this share.
        rounding: As published: which of the method's roundings, as `pyomo_sched.rounding` names them. Or your own:
            a function from the problem and the LP's point, as `point_of` gives it, to the pieces of a schedule.
        constant: As published: c for `job-cover` and `knapsack-cover`, and beta for `time-indexed`.
        prove: Within the time limit, also find a whole proof of `optimal` or `infeasible` for `verify(strict=True)`.
            It is `certificate["proof"]`. If there is none, that is None and a warning says why.

    Raises:
        ProblemError: If an argument is invalid, or the method does not cover the problem.
        SolverError: If the solver is not installed or does not take the options.

    Example:
        >>> jobs = [{"id": "cut", "duration": 2}, {"id": "weld", "duration": 1}]
        >>> solve(Problem(jobs, objective="completion"))
        <Result: optimal, objective 4, lower bound 4, gap 0.00%>
    """
    request = Request(
        method,
        solver,
        solver_options,
        time_limit,
        gap,
        seed,
        threads,
        start,
        as_published,
        progress,
        slightly_faster,
        rounding,
        constant,
        prove,
    )
    return Session().solve(problem, request)


class Request(NamedTuple):
    """The arguments of `solve`, as yet unchecked."""

    method: str | None
    solver: SolverChoice
    solver_options: Mapping[str, Any] | None
    time_limit: float | None
    gap: float
    seed: int
    threads: int | None
    start: Any
    as_published: bool
    progress: Callable[[Progress], Any] | None
    slightly_faster: float | None
    rounding: str | UsersRounding | None
    constant: float | None
    prove: bool

    @classmethod
    def of(cls, **options: Any) -> "Request":
        """With the defaults of `solve`."""
        arguments = inspect.signature(solve).bind(None, **options)
        arguments.apply_defaults()
        return cls(*(arguments.arguments[name] for name in cls._fields))


class Session:
    """A series of solves. With `reuse`, each starts from the last one's schedule and multipliers where they fit."""

    def __init__(
        self, *, reuse: bool = False, goal: float | None = None, clock: Clock | None = None, explains: bool = True
    ) -> None:
        """Unless it `explains`, an infeasible result has no reason, which can take longer than the proof."""
        self._explains = explains
        self._clock = clock or Clock()  # Stopping it stops each solve.
        self._reuse = reuse
        self._goal = goal
        self._last: SearchState | None = None

    def solve(self, problem: Problem, request: Request) -> Result:
        began = time.perf_counter()
        limit = request.time_limit
        published = bool(request.as_published)
        clock = self._clock.branch(math.inf if limit in (None, math.inf) else _fields.number(limit, "The time limit"))
        rng = np.random.default_rng(_whole(request.seed, "The seed", 0))
        instance = instance_of(problem)
        method = method_for(problem, request.method, published=published)
        options = _options(request, method, self._goal)
        notices: list[str] = []
        if published and isinstance(method, LpMethod):
            instance, notices = method.paper_instance(problem, slightly_faster=options.slightly_faster is not None)
        clock.limit = max(0, clock.limit - _SECONDS_PER_JOB * instance.jobs)
        history: list[Progress] = []
        with stop_on_interrupt(clock), compiling_ahead(problem, options.threads):
            costs = costs_of(instance)
            state = SearchState(costs if published else without_large_constant(costs), clock, rng, options)
            steadying = None if published or not has_plan_to_keep(problem) else Steadying(state)
            given = None if request.start is None else checked_start(problem, request.start)
            last = self._last if self._reuse and not published else None
            first = partial(_begin, state, given, last, steadying)
            work = partial(go_on, state, method, named=request.method is not None)
            supervise(
                state, partial(steadying.solve, work) if steadying else work, request.progress, history, first=first
            )
            if steadying:
                steadying.take_over()
            else:
                finish(state)
            result = result_of(
                state, method, explains=self._explains, preferred=steadying.schedule if steadying else None
            )
            result = with_proof(state, result) if request.prove else result
            self._last = state
        history.append(Progress(clock.elapsed, result.objective, result.lower_bound, result.gap))
        if request.progress:
            request.progress(history[-1])
        if (
            request.method
            and isinstance(method, LpMethod)
            and len(result.schedule)
            and not (result.relaxation or clock.left)
        ):
            state.notices.append(
                f"The run ended before the LP of {method.name!r} was solved. Allow more time to see it."
            )
        for message in dict.fromkeys(notices + state.notices):
            notify(message, RuntimeWarning, stacklevel=3)
        return replace(result, seconds=time.perf_counter() - began, _history=tuple(history))


def _begin(state: SearchState, given: Schedule | None, last: SearchState | None, steadying: Steadying | None) -> None:
    problem, replanning = state.instance.problem, state.instance.facts.replanning
    if steadying:
        steadying.begin(given)
    elif given is None and replanning and not state.options.published and check(problem, replanning.previous):
        given = replanning.previous  # Where jobs pause freely, that is all that keeps a plan in place.
    begin(state, None if given is None else starting_solution(state.costs, given), last)


def _options(request: Request, method: Method, goal: float | None) -> Options:
    threads = request.threads
    faster = request.slightly_faster
    published = bool(request.as_published)
    threads = min(2, cores()) if threads is None else _whole(threads, "The number of threads", 1)
    if faster is not None and not (published and method.name == "aligned" and 0.01 <= faster < 1):
        raise ProblemError("slightly_faster is a number from 0.01 to below 1, for the method 'aligned' as published.")
    if request.start is not None and published:
        raise ProblemError("A published rounding has no use for a start. Leave out `start` or `as_published`.")
    if not published and (request.rounding, request.constant) != (None, None):
        raise ProblemError("`rounding` and `constant` are for a paper's own algorithm. Add `as_published`.")
    rounding = method.choice(request.rounding, request.constant)
    if rounding.users and faster is not None:
        raise ProblemError("slightly_faster has a rounding of its own. Leave out that or `rounding`.")
    choice = chosen_solver(request.solver, _mapping(request.solver_options))
    _catalogue.require(*choice)
    return Options(*choice, _fields.number(request.gap, "The gap"), threads, published, faster, goal, rounding)


def _mapping(solver_options: Any) -> Mapping[str, Any] | None:
    if solver_options is not None and not isinstance(solver_options, Mapping):
        raise ProblemError(f"solver_options is {shown(solver_options)}. Give a dict of the solver's own options.")
    return solver_options


def _whole(value: Any, place: str, least: int) -> int:
    if not isinstance(number := _fields.number(value, place, least=least), int):
        raise ProblemError(f"{place} is {value}. Give a whole number.")
    return number
