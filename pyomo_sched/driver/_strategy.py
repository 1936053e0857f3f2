"""Takes a search from a first answer to its end, by the paper's algorithm, a decomposition, or the plain portfolio.

`solve` calls `begin`, `go_on` and `finish` in that order. Only `go_on` can be ended by the clock.
"""

from dataclasses import replace
from functools import partial

from .._clock import Clock
from .._errors import ProblemError, TooLarge
from .._search.engines.findings import AveragedPoint, Finding, Guarantee, StartingMultipliers, optimum_or_none
from .._search.engines.plain.first_answer import JobsAlone
from .._search.engines.shop.one_sequence import SequenceWithIdling
from .._search.engines.shop.prices import PriceDualEngine
from .._search.engines.shop.schedules import shop_costs
from .._search.local.shop.hastening import hastened
from .._search.local.shop.shedding import without_idle_work
from ..instance._instance import Solution
from ..instance.shop._costs import ShopCosts
from ..instance.shop._further import FurtherInstance
from ..instance.shop._orders import has_several_steps
from ..instance.shop._relaxation import AS_PLAIN, is_worth_relaxing
from ..instance.shop._timing import generate, spread
from ..methods._method import LpMethod, Method
from ..methods._table import method_for
from ..rounding._paper import Published
from . import _portfolio
from ._busy_periods import BY_BUSY_PERIODS, BusyPeriods
from ._eased import WithEasing, eased_state, take_over
from ._loop import Search, first_answer
from ._makespan import BY_LIMITS, least_makespan
from ._relaxed import WithRelaxation
from ._state import SearchState
from ._thresholds import BY_THRESHOLDS, first_answer_to_sum, least_with_largest_terms

_SECONDS_TO_HASTEN = 0.25  # Granted even when the search has used all the time.


def begin(state: SearchState, start: Solution | None = None, last: SearchState | None = None) -> None:
    """Gives the state its first answer, with the user's `start` and what fits of the `last` solve.

    `last` is the state of a solve of the same jobs with other profit targets.
    """
    if start is not None:
        state.take_all([start], "start")
    if not state.instance.jobs:
        state.take_all(optimum_or_none(Solution.of([])), JobsAlone.name)
        return
    if isinstance(state.instance, FurtherInstance):
        state.eased = eased_state(state)
        begin(state.eased)
        take_over(state)
        return
    if BY_THRESHOLDS.covers(state.costs.features):
        first_answer_to_sum(state)
    else:
        first_answer(state)
    if last:
        _reuse(state, last)


def _reuse(state: SearchState, last: SearchState) -> None:
    """Takes in the last solve's solution, and its multipliers without the rows that no longer hold."""
    if last.solution is None or len(last.instance.need) != len(state.instance.need):
        return
    state.take_all([last.solution], last.solution_from)
    multipliers = last.dual.multipliers
    if multipliers.limit is None and last.hint(AveragedPoint):
        rows = {row: value for row, value in multipliers.rows.items() if row.valid_for(state.instance)}
        found: list[Finding] = [replace(multipliers, rows=rows), StartingMultipliers(replace(multipliers, rows={}))]
        state.take_all(found, last.bound_from)


def go_on(state: SearchState, method: Method, *, named: bool) -> None:
    """Searches on from the first answer. If the user has `named` the method, its LP is solved in any case."""
    if not state.instance.jobs or state.infeasible:
        state.take_all([] if state.solution is None else [Published(state.solution)], method.name)
    elif not state.options.published:
        _improve(state, method, lp_required=named)
    else:
        _publish(state, method)
        if state.published is None and state.solution is None:  # That does not show that there is no schedule.
            _improve(state, method, lp_required=False)


def finish(state: SearchState) -> None:
    """Takes needless work and needless waits out of a shop's schedule, at no higher cost."""
    costs = state.costs
    if state.eased is not None:
        state.eased.take_spare()
        finish(state.eased)
        take_over(state)
    if not isinstance(costs, ShopCosts) or state.solution is None:
        return
    if state.eased is None:
        clock = Clock(max(state.clock.left, _SECONDS_TO_HASTEN))
        state.prefer(hastened(costs, without_idle_work(costs, state.solution), clock))
    else:
        state.prefer(without_idle_work(costs, state.solution))
        order, machine, _ = spread(costs.instance, state.solution)
        state.prefer(generate(costs, order, machine))


def _by_busy_periods(state: SearchState, method: Method) -> bool:
    return method.by_busy_periods and BY_BUSY_PERIODS.covers(state.costs.features)


def _has_own_bounds(state: SearchState) -> bool:
    """Whether a shop's own engines do so well that its plain relaxation would only take their time.

    Without its links a shop of several steps is another problem, which helps only where prices do not fit. Nor does a
    relaxation help one machine with earliness, which has an exact search of its own.
    """
    costs = shop_costs(state)
    if SequenceWithIdling.applies(costs):
        return True
    return has_several_steps(costs.instance) and (not costs.has_sum or PriceDualEngine.applies(costs))


def _improve(state: SearchState, method: Method, *, lp_required: bool) -> None:
    """Runs the default search, in the first decomposition that covers the problem."""
    if text := method.default_guarantee(state.instance.problem):
        state.take(Guarantee(text), method.name)
    if (other := state.eased) is not None:
        solve_eased = partial(go_on, other, method_for(other.instance.problem, None), named=False)
        WithEasing(state, method, lp_required=lp_required).solve(solve_eased)
    elif BY_LIMITS.covers(state.costs.features):
        least_makespan(state, method, lp_required=lp_required)
    elif BY_THRESHOLDS.covers(state.costs.features):
        least_with_largest_terms(state, method, lp_required=lp_required)
    elif _by_busy_periods(state, method):
        BusyPeriods(state).improve(method, lp_required=lp_required)
    elif AS_PLAIN.covers(state.costs.features) and is_worth_relaxing(state.costs) and not _has_own_bounds(state):
        WithRelaxation(state, method, lp_required=lp_required).solve()
    else:
        Search(state, method, lp_required=lp_required).solve()


def _publish(state: SearchState, method: Method) -> None:
    """Runs the paper's own algorithm, or the paper's LP with the user's rounding."""
    try:
        if users_rounding := state.options.rounding.users:
            assert isinstance(method, LpMethod)
            state.take_all(method.publish_with(state, users_rounding), "your rounding")
        elif _by_busy_periods(state, method):
            BusyPeriods(state).publish(method)
        else:
            state.take_all(method.publish(state), method.name)
    except TooLarge as error:
        raise ProblemError(f"The paper's algorithm cannot run. {error} Solve it without as_published.") from None
    if state.published and not isinstance(method, LpMethod):
        Search(state).run(_portfolio.CERTIFICATE)
    if state.relaxation.unfinished:
        state.notices.append(f"The paper's LP was rounded before it was finished. {state.relaxation.unfinished}")
        if not state.relaxation.roundable:
            state.guarantee = None
