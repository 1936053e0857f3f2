"""Makespan, as a series of questions to the default solve: can every job end by this time?"""

import math
from dataclasses import replace

from ..certificate._multipliers import Multipliers, TimeMultipliers
from ..engines._findings import DualBound, Proof
from ..engines._first_answer import JobsAlone
from ..instance._costs import Costs
from ..methods._method import Method
from ..problem._features import ANY_PREEMPTION, INDEPENDENT_JOBS, Feature, Scope
from ._loop import Search, first_answer
from ._parameters import MAKESPAN
from ._portfolio import Stage
from ._state import SearchState

BY_LIMITS = Scope(INDEPENDENT_JOBS | ANY_PREEMPTION, needs=Feature.MAKESPAN)


def least_makespan(state: SearchState, method: Method, *, lp_required: bool) -> None:
    if state.solution is None:
        _ask(state, _question(state, state.instance.horizon), rounds=math.inf)
    if state.solution is None or not len(state.solution.job):
        return
    Search(state).run(Stage.ENERGY)
    _descend(state)
    asked: dict[int, Search] = {}
    lp_due, refuted, stalls = True, False, 0
    while not state.gap_closed or (lp_due and lp_required):
        low, high = before = _open_limits(state)
        if stalls == 1 and not refuted:
            refuted = True
            _refute(state, MAKESPAN.refutation)
        if lp_due and (lp_required or stalls >= MAKESPAN.stalls_before_lp):
            lp_due = False
            _relax(state, method)
        for limit in dict.fromkeys((low, (low + high) // 2, high)):
            if state.bound <= limit < state.value and not state.gap_closed:
                asked[limit] = asked.get(limit) or _question(state, limit)
                _ask(state, asked[limit], rounds=1)
        asked = {limit: search for limit, search in asked.items() if state.bound <= limit < state.value}
        stalls += before == _open_limits(state)
    _refute(state, MAKESPAN.last_refutation)


def _open_limits(state: SearchState) -> tuple[int, int]:
    return int(max(0, state.bound)), int(state.value) - 1


def _overrun(state: SearchState, limit: int, below: float | None) -> SearchState:
    question = state.child(Costs.overrun(state.instance, limit), below)
    if len(state.least_infeasible.job):
        question.take(state.least_infeasible, state.solution_from)
        question.take(Multipliers(TimeMultipliers.free(state.instance)), JobsAlone.name)
    else:
        first_answer(question)
    return question


def _question(state: SearchState, limit: int) -> Search:
    """A search that finds a solution if and only if the makespan can be within `limit`."""
    return Search(_overrun(state, limit, below=1.0))


def _ask(state: SearchState, search: Search, rounds: float) -> None:
    try:
        if not search.state.rounds:
            search.begin()
        while rounds and search.advance():
            rounds -= 1
    finally:
        _learn(state, search.state)


def _learn(state: SearchState, question: SearchState) -> None:
    limit = int(question.costs.terms.offset[0])
    state.take_all([question.least_infeasible], question.solution_from)
    if question.dual.bound > 0 and limit + 1 > state.dual.bound:
        multipliers = replace(question.dual.multipliers, limit=limit)
        state.take_all([DualBound(limit + 1, multipliers, question.dual.job_multipliers)], question.bound_from)
    if question.infeasible:
        state.take_all([Proof(math.inf if limit >= state.instance.horizon else limit + 1)], question.bound_from)


def _descend(state: SearchState) -> None:
    """Bisect for the earliest time that local search alone can meet."""
    low = _open_limits(state)[0]
    while low < state.value and not state.gap_closed:
        state.clock.check()
        limit = (low + int(state.value)) // 2
        search = _question(state, limit)
        search.run(Stage.DESCENT)
        state.take_all([search.state.least_infeasible], search.state.solution_from)
        low = limit + 1 if state.value > limit else low


def _refute(state: SearchState, work: float) -> None:
    """Bisect for the latest time by which multipliers alone show that the jobs cannot all end."""
    low = int(max(0, state.dual.bound))
    high = int(state.value) - 1
    while low <= high:
        limit = (low + high + 1) // 2 if high - low < 4 else high - (high - low) // 4  # It is usually near the top.
        search = _question(state, limit)
        search.work = work
        search.run(Stage.REFUTATION)
        _learn(state, search.state)
        low, high = (limit + 1, high) if search.state.dual.bound > 0 else (low, min(limit, int(state.value)) - 1)


def _relax(state: SearchState, method: Method) -> None:
    """The LP for the time that jobs run past the bound."""
    question = _overrun(state, int(max(0, state.dual.bound)), below=None)
    Search(question, method, lp_required=True).run(Stage.LAST)
    _learn(state, question)
    is_best = question.relaxation.rounded <= question.value
    rounded = state.costs.value(question.least_infeasible) if is_best else math.inf
    state.relaxation = replace(question.relaxation, bound=state.dual.bound, rounded=rounded)
