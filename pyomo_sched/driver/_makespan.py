"""Minimises a makespan by a series of questions to the default search: can every job end by this time?

A question about a *limit* minimises the time that jobs run past it. That is a sum, which all engines can handle, and it
is 0 exactly if the makespan can be within the limit. Each solution of a question is a schedule, and a positive bound on
its sum proves that the makespan is at least one slot more. The limits that are still open are bisected.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from .._search.engines.findings import DualBound, Proof
from .._search.engines.plain.assignment_dual import AssignmentDualEngine
from .._search.engines.plain.capacity_dual import CapacityDualEngine
from .._search.engines.plain.energy_bound import EnergyBound
from .._search.engines.plain.first_answer import JobsAlone
from .._search.engines.plain.loads import LARGEST_LOAD, Exchanges, PackingBound
from .._search.engines.plain.local_search import FirstPolishing
from ..certificate.time._multipliers import Multipliers, TimeMultipliers
from ..instance._conversion import instance_of
from ..instance._timing import time_sequences
from ..instance.costs._costs import Costs
from ..methods._assignment import assignment_mip
from ..methods._method import Method
from ..problem._features import ANY_PREEMPTION, INDEPENDENT_JOBS, Feature, Scope
from ..problem._parts import Job, Machine
from ..problem._problem import Problem
from . import _portfolio
from ._loop import Search, first_answer
from ._parameters import MAKESPAN, ROUNDS, WORK
from ._state import SearchState
from ._steps import Aim, Step, fixed, share
from ._thresholds import near_the_top

BY_LIMITS = Scope(INDEPENDENT_JOBS | ANY_PREEMPTION, needs=Feature.MAKESPAN)

_ENERGY = [Step(EnergyBound, fixed(0), Aim.ALWAYS), Step(EnergyBound, fixed(WORK.energy), Aim.ALWAYS)]
_LOADS = [Step(PackingBound), Step(Exchanges)]
_REFUTATION = [Step(FirstPolishing, share(1 / 3)), Step(CapacityDualEngine), Step(AssignmentDualEngine)]
_FEW_LIMITS = 4  # A narrower range is refuted from its middle.


def least_makespan(state: SearchState, method: Method, *, lp_required: bool) -> None:
    """Searches until the makespan is proved optimal. Raises `Stopped` if the clock ends it first."""
    for _ in makespan_rounds(state, method, lp_required=lp_required):
        pass


def makespan_rounds(state: SearchState, method: Method | None = None, *, lp_required: bool = False) -> Iterator[None]:
    """Searches for the least makespan, and pauses after each round so that a caller can take turns with it.

    The first round gives a schedule and the simple bounds.
    """
    if state.solution is None:
        _ask(state, _question(state, state.instance.horizon), rounds=math.inf)
    if state.solution is None or not len(state.solution.job):
        return
    Search(state).run(_ENERGY)
    loads = Search(state)
    loads.run(_LOADS)
    yield
    if _by_assignment(state):
        yield from _least_by_assignment(state)
    elif not LARGEST_LOAD.covers(state.costs.features):
        yield from _descend(state)
    yield from _bisect(state, loads, method, lp_required=lp_required)
    if not _by_assignment(state):  # There the energy bound is already the LP's.
        _refute(state, MAKESPAN.last_refutation)


def _bisect(state: SearchState, loads: Search, method: Method | None, *, lp_required: bool) -> Iterator[None]:
    """Gives a round each to the lowest, the middle and the highest open limit, until no limit is open.

    A round that settles no limit is a *stall*. The first one brings in multipliers, and later ones the method's LP.
    """
    asked: dict[int, Search] = {}  # By limit.
    is_lp_due = method is not None
    has_refuted = False
    stalls = 0
    while not state.gap_closed or (is_lp_due and lp_required):
        low, high = _open_limits(state)
        loads.work = ROUNDS.next_work(loads.work, state.clock.limit)
        loads.run(_LOADS)
        if stalls == 1 and not has_refuted:
            has_refuted = True
            _refute(state, MAKESPAN.refutation)
        if method and is_lp_due and (lp_required or stalls >= MAKESPAN.stalls_before_lp):
            is_lp_due = False
            _relax(state, method)
        for limit in dict.fromkeys((low, (low + high) // 2, high)):
            if _is_open(state, limit) and not state.gap_closed:
                asked[limit] = asked.get(limit) or _question(state, limit)
                _ask(state, asked[limit], rounds=1)
        asked = {limit: search for limit, search in asked.items() if _is_open(state, limit)}
        if _open_limits(state) == (low, high):
            stalls += 1
        yield


def _by_assignment(state: SearchState) -> bool:
    """Whether a limit is best taken as the machines' capacity. Identical machines would only swap their loads."""
    instance = state.instance
    is_small = instance.jobs * instance.machines <= MAKESPAN.most_pairs
    do_machines_differ = instance.pools > 1 and instance.machines > 1 and 2 * instance.pools > instance.machines
    return is_small and LARGEST_LOAD.covers(state.costs.features) and do_machines_differ


def _least_by_assignment(state: SearchState) -> Iterator[None]:
    """Asks for the least total work within each limit, whose knapsacks bound and guide far better than time does."""
    asked: dict[int, Search] = {}  # By limit.
    spent = 0.0
    work_before_mip = min(MAKESPAN.most_before_mip, MAKESPAN.before_mip_per_second_allowed * state.clock.limit)
    while not state.gap_closed:
        low, high = _open_limits(state)
        for limit in dict.fromkeys(((low + high + 1) // 2, high)):
            if not _is_open(state, limit) or state.gap_closed:
                continue
            search = asked[limit] = asked.get(limit) or _within_capacity(state, limit)
            spent += search.work
            try:
                if spent > work_before_mip and limit == high:
                    search.state.take_all(assignment_mip(search.state), "assignment MIP")
                elif not search.state.rounds:
                    search.begin()
                is_stuck = search.state.solution is None and not search.advance()
            finally:
                _learn_loads(state, search.state, limit)
            if is_stuck and _is_open(state, limit):
                return
        yield


def _within_capacity(state: SearchState, limit: int) -> Search:
    """Returns a search for any assignment of the jobs that loads no machine with more than `limit`."""
    sizes = state.instance.duration[:, state.instance.pool_of]
    tables = [{str(i): size for i, size in enumerate(row) if size} for row in sizes.tolist()]
    problem = Problem(
        [Job(j, table, charge=table) for j, table in enumerate(tables)],
        machines=[Machine(str(i), capacity=limit) for i in range(state.instance.machines)],
        objective="assignment",
    )
    question = state.child(Costs.of(instance_of(problem)), below=limit * state.instance.machines + 1.0)
    question.options = replace(question.options, gap=1.0)  # Any solution will do.
    first_answer(question)
    return Search(question)


def _learn_loads(state: SearchState, question: SearchState, limit: int) -> None:
    """Takes in what a question from `_within_capacity` has found."""
    assignment = question.least_infeasible
    if len(assignment.job) == state.instance.jobs:
        state.take_all([time_sequences(state.instance, assignment.job, assignment.machine)], question.solution_from)
    if question.infeasible:
        state.take_all([Proof(limit + 1)], question.bound_from)


def _open_limits(state: SearchState) -> tuple[int, int]:
    """Returns the lowest and the highest limit that has been neither met nor ruled out."""
    return int(max(0, state.bound)), int(state.value) - 1


def _is_open(state: SearchState, limit: int) -> bool:
    return state.bound <= limit < state.value


def _overrun(state: SearchState, limit: int, below: float | None) -> SearchState:
    """Returns a state whose cost is the time that jobs run past `limit`. It starts from the best solution so far."""
    question = state.child(Costs.overrun(state.instance, limit), below)
    if len(state.least_infeasible.job):
        question.take(state.least_infeasible, state.solution_from)
        question.take(Multipliers(TimeMultipliers.free(state.instance)), JobsAlone.name)
    else:
        first_answer(question)
    return question


def _question(state: SearchState, limit: int) -> Search:
    """Returns a search that finds a solution if and only if the makespan can be within `limit`."""
    return Search(_overrun(state, limit, below=1.0))


def _ask(state: SearchState, search: Search, rounds: float) -> None:
    """Gives a question so many rounds, and takes in what it has found even if the clock ends it."""
    try:
        if not search.state.rounds:
            search.begin()
        while rounds and search.advance():
            rounds -= 1
    finally:
        _learn(state, search.state)


def _learn(state: SearchState, question: SearchState) -> None:
    """Takes in the solution, the multipliers and the proof of a question from `_overrun`."""
    limit = int(question.costs.terms.offset[0])
    state.take_all([question.least_infeasible], question.solution_from)
    if question.dual.bound > 0 and limit + 1 > state.dual.bound:
        multipliers = replace(question.dual.multipliers, limit=limit)
        state.take_all([DualBound(limit + 1, multipliers, question.dual.job_multipliers)], question.bound_from)
    if question.infeasible:
        state.take_all([Proof(math.inf if limit >= state.instance.horizon else limit + 1)], question.bound_from)


def _descend(state: SearchState) -> Iterator[None]:
    """Bisects for the earliest limit that local search alone can meet."""
    low = _open_limits(state)[0]
    while low < state.value and not state.gap_closed:
        state.clock.check()
        limit = (low + int(state.value)) // 2
        search = _question(state, limit)
        search.run(_portfolio.DESCENT)
        state.take_all([search.state.least_infeasible], search.state.solution_from)
        if state.value > limit:
            low = limit + 1
        yield


def _refute(state: SearchState, work: float) -> None:
    """Bisects for the latest limit by which multipliers alone show that the jobs cannot all end."""
    low = int(max(0, state.dual.bound))
    high = int(state.value) - 1
    while low <= high:
        limit = (low + high + 1) // 2 if high - low < _FEW_LIMITS else near_the_top(low, high)
        search = _question(state, limit)
        search.work = work
        search.run(_REFUTATION)
        _learn(state, search.state)
        if search.state.dual.bound > 0:
            low = limit + 1
        else:
            high = min(limit, int(state.value)) - 1


def _relax(state: SearchState, method: Method) -> None:
    """Solves the method's LP for the time that jobs run past the bound, and reports it as the makespan's LP."""
    question = _overrun(state, int(max(0, state.dual.bound)), below=None)
    Search(question, method, lp_required=True).run(_portfolio.LAST)
    _learn(state, question)
    is_best = question.relaxation.rounded <= question.value
    rounded = state.costs.value(question.least_infeasible) if is_best else math.inf
    state.relaxation = replace(question.relaxation, bound=state.dual.bound, rounded=rounded)
