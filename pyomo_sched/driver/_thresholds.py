"""Minimises an objective with largest terms, where jobs pause freely, by a series of questions to the default search.

A largest term, such as the greatest tardiness, takes whole *levels*. A question holds each such term within a range of
levels, whose top is a deadline for every job, and asks for the least sum. Its bound is that of the sum plus the bottoms
of the ranges. The questions cover every schedule that could beat the best, so the least of their bounds is a proof. A
question is split when its ranges account for more of its gap than its sum does.
"""

import math
from dataclasses import dataclass, replace

from .._search.engines.findings import Proof
from .._search.engines.plain.capacity_dual import refuting_multipliers
from .._search.engines.shop.jobs_alone import largest_terms_alone
from ..certificate._parts import SUM, PartBound
from ..instance.costs._maxima import within
from ..methods._method import Method
from ..problem._features import ANY_PREEMPTION, INDEPENDENT_JOBS, Feature, Scope
from . import _portfolio
from ._loop import Search, first_answer
from ._parameters import MAKESPAN
from ._state import SearchState

BY_THRESHOLDS = Scope(INDEPENDENT_JOBS | ANY_PREEMPTION | Feature.CURVE, needs=Feature.MAXIMA)
_NAME = "thresholds"
_MOST_REFUTATIONS = 12  # For each largest term of the certificate.
_ROUNDS_TO_FIND_A_SOLUTION = 2  # Until then, a question without one is not split.
_ROOM_FOR_ROUNDING = 1 + 1e-12  # So that no level is lost to the error of floats.


@dataclass
class _Question:
    """Asks for the least sum among the schedules whose largest terms lie within ranges of levels."""

    low: list[int]  # Per largest term, like the next.
    high: list[int]
    sum_bound: float
    search: Search | None = None  # From its first round on.
    is_stuck: bool = False  # Its search has nothing left to try.


def near_the_top(low: int, high: int) -> int:
    """Returns the next level to try to rule out. The highest that multipliers can is usually near the top."""
    return high - (high - low) // 4


def first_answer_to_sum(state: SearchState) -> None:
    """Gives the state a first answer that minds only the sum, with a bound on each largest term from single jobs."""
    alone = state.child(replace(state.costs, maxima=()))
    first_answer(alone)
    state.take_all([alone.least_infeasible], alone.solution_from)
    found = PartBound(SUM, alone.dual.bound, alone.dual.multipliers)
    state.take_all([found, *largest_terms_alone(state.costs)], alone.bound_from)
    state.take_all([Proof(math.inf)] if alone.infeasible else [], alone.bound_from)


def least_with_largest_terms(state: SearchState, method: Method, *, lp_required: bool) -> None:
    """Gives rounds to the open questions until the gap is closed or all are stuck, and writes the certificate."""
    low = [part.least(state.instance) for part in state.costs.maxima]
    high = [part.most(state.instance) for part in state.costs.maxima]
    questions = [_Question(low, high, state.parts[SUM].bound)]
    rounds = 0
    while not state.gap_closed and (open_ones := [one for one in questions if not one.is_stuck]):
        state.clock.check()
        rounds += 1
        # The lowest bound raises the proof, and the highest range is the likeliest to hold a schedule.
        choose = min if rounds % 2 else max
        question = choose(open_ones, key=lambda one: _bound(state, one))
        place = questions.index(question)
        questions[place : place + 1] = _answer(state, question)
        questions = [one for one in questions if _bound(state, one) <= state.costs.cutoff(state.value)]
        state.take_all([Proof(min((_bound(state, one) for one in questions), default=math.inf))], _NAME)
    if state.solution is not None:
        _certify(state)
    if lp_required and state.solution is not None:
        Search(state, method, lp_required=True).run(_portfolio.LAST)


def _bound(state: SearchState, question: _Question) -> float:
    """Returns a bound on the whole objective over the question's schedules."""
    return question.sum_bound + sum(float(part.unit * low) for part, low in zip(state.costs.maxima, question.low))


def _answer(state: SearchState, question: _Question) -> list[_Question]:
    """Gives the question one round. Returns what stands in its place: itself, or its halves."""
    if question.search is None:
        question.search = _opened(state, question)
    asked = question.search.state
    try:
        question.is_stuck = not question.search.advance()
    finally:
        state.take_all([asked.least_infeasible], asked.solution_from)
    question.sum_bound = max(question.sum_bound, asked.bound)

    maxima = state.costs.maxima
    if asked.solution is None:
        reached = question.high
        sum_gap = math.inf if asked.rounds < _ROUNDS_TO_FIND_A_SOLUTION else 0.0
    else:
        reached = [part.level(asked.solution.job, asked.solution.end) for part in maxima]
        sum_gap = asked.value - asked.bound
    term_gaps = [float(part.unit * (level - low)) for part, level, low in zip(maxima, reached, question.low)]
    widest = term_gaps.index(max(term_gaps))
    if term_gaps[widest] <= 0 or (term_gaps[widest] < sum_gap and not question.is_stuck):
        return [question]

    middle = (question.low[widest] + reached[widest] - 1) // 2
    lower = _Question(question.low.copy(), question.high.copy(), question.sum_bound)
    upper = _Question(question.low.copy(), question.high.copy(), question.sum_bound)
    lower.high[widest] = middle
    upper.low[widest] = maxima[widest].above(middle)
    return [half for half in (lower, upper) if half.low[widest] <= half.high[widest]]


def _opened(state: SearchState, question: _Question) -> Search:
    """Returns a search for the question, after cutting its ranges to the levels that could beat the best solution."""
    costs = state.costs
    room = costs.cutoff(state.value) - _bound(state, question)
    for k, part in enumerate(costs.maxima):
        affordable = math.floor(room / float(part.unit) * _ROOM_FOR_ROUNDING)
        question.high[k] = min(question.high[k], question.low[k] + affordable)
    narrowed = replace(costs, instance=within(costs.instance, costs.maxima, question.high), maxima=())
    asked = state.child(narrowed, below=state.value - _bound(state, question) + question.sum_bound)
    asked.take(state.least_infeasible, state.solution_from)
    first_answer(asked)
    search = Search(asked)
    search.begin()
    return search


def _certify(state: SearchState) -> None:
    """Finds multipliers for the sum, and for the highest level of each largest term that multipliers can rule out."""
    instance = state.instance
    guide = state.least_infeasible
    if instance.facts.blend:
        alone = state.child(replace(state.costs, maxima=()))
        alone.take(guide, state.solution_from)
        Search(alone).run(_portfolio.CERTIFICATE)
        state.take_all([PartBound(SUM, alone.dual.bound, alone.dual.multipliers)], alone.bound_from)
    for k, part in enumerate(state.costs.maxima):
        low = part.least(instance)
        high = part.level(guide.job, guide.end) - 1
        for _ in range(_MOST_REFUTATIONS):
            if low > high:
                break
            level = near_the_top(low, high)
            proof = refuting_multipliers(within(instance, [part], [level]), guide, MAKESPAN.refutation, state.clock)
            if proof:
                low = part.above(level)
                state.take_all([PartBound(k, float(part.unit * low), proof, level)], _NAME)
            else:
                high = level - 1
