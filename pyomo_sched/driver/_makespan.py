"""Makespan, as a series of questions to the default solve: can every job end by this time?"""

from collections.abc import Callable
from dataclasses import replace

from ..instance._costs import Costs
from ..certificate._multipliers import TimeMultipliers, Multipliers
from ..lagrangian._energy_bound import infeasibility_multipliers, too_soon
from ._loop import Pipeline, first_answer, price_jobs, price_time
from ._second_thread import polish_now
from ._state import Proof, Relaxation, SearchState


def least_makespan(state: SearchState, relax: Callable[[SearchState], None], *, required: bool) -> None:
    if state.solution is None:
        _ask(state, Pipeline(_question(state, state.instance.horizon), None), rounds=10**9)
    if state.solution is None or not len(state.solution.job):
        return
    for work in (0, 3e7):
        _refute_by_workload(state, work)
    _descend(state, min(1e8, 2e4 * state.instance.jobs**2))
    asked: dict[int, Pipeline] = {}
    lp_due, refuted, rounds = True, False, 1
    while not state.gap_closed or (lp_due and required):
        low, high = int(max(0, state.bound)), int(state.value) - 1
        before = low, high
        if rounds == 2 and not refuted:
            refuted = True
            _refute(state, 3e7)
        if lp_due and (required or rounds > 4):
            lp_due = False
            _relax(state, relax)
        for limit in dict.fromkeys((low, (low + high) // 2, high)):
            if state.bound <= limit < state.value and not state.gap_closed:
                asked[limit] = asked.get(limit) or Pipeline(_question(state, limit), None)
                _ask(state, asked[limit], rounds=1)
        asked = {limit: pipeline for limit, pipeline in asked.items() if state.bound <= limit < state.value}
        rounds += before == (int(max(0, state.bound)), int(state.value) - 1)
    _refute(state, 1e8)


def _question(state: SearchState, limit: int) -> SearchState:
    """A run that finds a solution if and only if the makespan can be within `limit`."""
    question = state.child(Costs.overrun(state.instance, limit), below=1.0)
    if len(state.least_infeasible.job):
        question.offer(state.least_infeasible)
        question.offer_prices(Multipliers(TimeMultipliers.free(state.instance)))
    else:
        first_answer(question)
    return question


def _ask(state: SearchState, pipeline: Pipeline, rounds: int) -> None:
    question = pipeline.state
    try:
        if not pipeline.rounds:
            pipeline.begin()
        while rounds and pipeline.advance():
            rounds -= 1
    finally:
        _learn(state, question)


def _learn(state: SearchState, question: SearchState) -> None:
    limit = int(question.costs.terms.offset[0])
    state.offer(question.least_infeasible)
    if question.infeasible:
        state.prove(float("inf") if limit >= state.instance.horizon else limit + 1)
    if question.proof.bound > 0 and limit + 1 > state.proof.bound:
        state.proof = Proof(limit + 1, replace(question.proof.multipliers, limit=limit), question.proof.job_multipliers)


def _descend(state: SearchState, work: float) -> None:
    """Bisect for the earliest time that local search alone can meet."""
    low = int(max(0, state.bound))
    while low < state.value and not state.gap_closed:
        state.clock.check()
        limit = (low + int(state.value)) // 2
        question = _question(state, limit)
        polish_now(question, question.least_infeasible, work, heat=0.1)
        state.offer(question.least_infeasible)
        low = limit + 1 if state.value > limit else low


def _refute_by_workload(state: SearchState, work: float) -> None:
    """Bisect for the latest time that simple multipliers refute, from a guess that is often right."""
    low, high = int(max(0, state.proof.bound)), int(state.value) - 1
    limit = too_soon(state.instance)
    while low <= high:
        limit = min(max(limit, low), high)
        if multipliers := infeasibility_multipliers(state.instance, limit, work, state.clock):
            state.proof, low = Proof(limit + 1, multipliers, state.proof.job_multipliers), limit + 1
        else:
            high = limit - 1
        limit = (low + high + 1) // 2
        state.clock.check()


def _refute(state: SearchState, work: float) -> None:
    """Bisect for the latest time by which multipliers alone show that the jobs cannot all end."""
    low, high = int(max(0, state.proof.bound)), int(state.value) - 1
    while low <= high:
        limit = (low + high + 1) // 2 if high - low < 4 else high - (high - low) // 4
        question = _question(state, limit)
        if state.clock.left and state.proof.bound > 0 and not state.gap_closed:
            polish_now(question, question.least_infeasible, work / 3, heat=0.1)
        if not question.gap_closed:
            price_time(question, work)
        if not question.gap_closed:
            price_jobs(question, work)
        _learn(state, question)
        low, high = (limit + 1, high) if question.proof.bound > 0 else (low, min(limit, int(state.value)) - 1)


def _relax(state: SearchState, relax: Callable[[SearchState], None]) -> None:
    """The LP for the time that jobs run past the bound."""
    question = state.child(Costs.overrun(state.instance, int(max(0, state.proof.bound))))
    question.offer(state.least_infeasible)
    question.offer_prices(Multipliers(TimeMultipliers.free(state.instance)))
    Pipeline(question, relax, required=True).solve_lp()
    _learn(state, question)
    if question.relaxation:
        state.relaxation = replace(question.relaxation, bound=state.proof.bound, rounded=Relaxation.rounded)
        if question.relaxation.rounded <= question.value:
            state.relaxation.rounded = state.costs.value(question.least_infeasible)
