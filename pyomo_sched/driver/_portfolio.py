"""Lists which engines run when. `Step` has the four rules by which an engine runs or is passed over.

| Stage | When | Why |
|---|---|---|
| `FIRST_ANSWER` | At once, whatever the clock says | Every solve returns a schedule and a bound. |
| `OPENING` | Once | Small problems end here, and the duals need a good schedule to aim at. |
| `ROOT` | The first round | It raises each dual that fits, and tries the order that the multipliers suggest. |
| `DUAL` | Later rounds, while the capacity dual is the only one and gains | No tree fits yet. |
| `CLOSING` | All rounds after those | Exact searches, and the bounds that still gain. |
| `BESIDE` | In every round, on the second thread | Better schedules. Its engines take turns by what they gain. |
| `IDLE` | In a round with nothing left to do for the bound | The first thread then helps the second. |
| `CERTIFICATE` | If a search proved the optimum before any round | Multipliers say as much as they cheaply can. |
| `LAST` | At the end | A method that was named solves its LP in any case. |

Other parts of the driver run short lists of steps of their own, such as for a makespan's limits.
"""

from .._search.engines.findings import RelaxedPlan, TimePrices
from .._search.engines.plain.assignment_dual import AssignmentDualEngine, RoughAssignmentDual
from .._search.engines.plain.backward_dp import BackwardDp
from .._search.engines.plain.branch_and_bound import BranchAndBound
from .._search.engines.plain.broadcast import BroadcastAnnealing, BroadcastDp
from .._search.engines.plain.capacity_dual import CapacityDualEngine, FeasibilityDual
from .._search.engines.plain.deadline_branching import DeadlineBranchingEngine, FeasibleFlow
from .._search.engines.plain.first_answer import DispatchRules, JobsAlone, OverloadCheck
from .._search.engines.plain.local_search import DualOrder, FirstPolishing, Polishing, SecondPolishing
from .._search.engines.plain.stretches import InteriorPointDual, StretchBound, StretchPolishing
from .._search.engines.plain.subset_dp import SubsetDp
from .._search.engines.shop.branch_and_bound import ShopBranchAndBound
from .._search.engines.shop.cp_sat import CpSat, CpSatNotice
from .._search.engines.shop.jobs_alone import ShopJobsAlone
from .._search.engines.shop.longest_path import BlockSearch, ForwardBackward
from .._search.engines.shop.one_sequence import SequenceWithIdling
from .._search.engines.shop.orders import OrderSearch, can_orders_compete, is_ordering
from .._search.engines.shop.paths import PathDualEngine
from .._search.engines.shop.price_dispatch import PriceDispatch
from .._search.engines.shop.prices import PriceDualEngine
from .._search.engines.shop.refutation import LargestTermBound, ShopFeasibility
from .._search.engines.shop.repair import Repair
from .._search.engines.shop.schedules import (
    FirstShopPolishing,
    OrderShedding,
    QueueDispatch,
    ShopDispatch,
    ShopDualOrder,
    ShopPolishing,
)
from .._search.engines.shop.stage_overload import StageOverload
from .._search.engines.shop.tied_dispatch import TiedDispatch
from .._search.engines.shop.windows import WindowSearch
from ..methods._method import MethodLp, MethodProgramme
from . import _shapes as shapes
from ._parameters import RELAXED, ROUNDS, WORK
from ._steps import Aim, Amount, Situation, Step, fixed, share


def _descent(most: float) -> Amount:
    """Returns the work that annealing needs to converge from a dispatch rule's solution, but at most `most`."""
    return lambda now: min(most, WORK.descent_per_pair_of_jobs * now.state.instance.jobs**2)


_opening_descent = _descent(ROUNDS.first_work)


def _first_descent(now: Situation) -> float:
    """Returns the work of the first local search, which needs less on one machine that a tree will soon solve."""
    if shapes.is_short_sequence(now):
        return WORK.guide_per_pair_of_jobs * now.state.instance.jobs**2
    if shapes.is_one_sequence(now):
        return WORK.dynasearch_per_pair_of_jobs * now.state.instance.jobs**2
    return _opening_descent(now)


def _first_shop_descent(now: Situation) -> float:
    if now.is_busy(SequenceWithIdling) and now.state.solution is not None:
        return WORK.guide_per_pair_of_jobs * now.state.instance.jobs**2
    return _opening_descent(now)


def _opening_search(now: Situation) -> float:
    return WORK.tiny_work if now.state.instance.jobs <= WORK.tiny_jobs else now.work


def _certificate(now: Situation) -> float:
    return WORK.certificate if now.state.instance.preemptive else WORK.quick_certificate


def _largest_terms(now: Situation) -> float:
    return now.work * (WORK.beside_cp_sat if now.is_busy(CpSat) else 1)


def _rough_dual(now: Situation) -> float:
    return WORK.rough_dual_per_job * now.state.instance.jobs


def _hurried_dual(now: Situation) -> float:
    allowed = RELAXED.rough_dual_per_second_allowed * now.state.clock.limit
    return min(_rough_dual(now), max(ROUNDS.first_work, allowed))


def _exact(work: Amount) -> list[Step]:
    """Returns the steps of the exact searches that need no multipliers."""
    return [
        Step(SubsetDp, work),
        Step(DeadlineBranchingEngine, work),
        Step(FeasibleFlow, aim=Aim.SCHEDULE, after=(DeadlineBranchingEngine,)),
    ]


def _after_orders(step: Step) -> Step:
    """Returns the step with one more condition: it waits while the search over whole orders has the thread."""
    return step._replace(suits=lambda now: step.suits(now) and not is_ordering(now.state))


_STRETCHES = [Step(InteriorPointDual), Step(StretchBound, suits=shapes.suits_stretches)]
_SHOP_BOUNDS = [
    Step(SequenceWithIdling, lambda now: max(now.work, WORK.first_tree)),
    Step(PriceDualEngine, share(2), after=(SequenceWithIdling,), suits=shapes.suits_prices),
    Step(PathDualEngine, after=(SequenceWithIdling,), suits=shapes.suits_paths),
    Step(LargestTermBound, _largest_terms),
    Step(ShopDualOrder, share(0.25)),
    Step(ShopBranchAndBound, after=(PathDualEngine, LargestTermBound), suits=shapes.suits_shop_tree),
    Step(CpSat, after=(SequenceWithIdling,), from_round=WORK.rounds_before_cp_sat),
    Step(CpSatNotice, after=(SequenceWithIdling,), from_round=WORK.rounds_before_cp_sat_notice),
]

FIRST_ANSWER = [
    Step(JobsAlone, aim=Aim.ALWAYS),
    Step(ShopJobsAlone, aim=Aim.ALWAYS),
    Step(DispatchRules, aim=Aim.ALWAYS),
    Step(QueueDispatch, aim=Aim.ALWAYS),
    Step(ShopDispatch, aim=Aim.ALWAYS, suits=shapes.suits_look_ahead),
    Step(OverloadCheck, aim=Aim.SCHEDULE),
]
OPENING = [
    Step(MethodProgramme, aim=Aim.ALWAYS),
    Step(BroadcastDp),
    *_exact(_opening_search),
    Step(FirstPolishing, _first_descent),
    Step(StageOverload),
    Step(OrderShedding),
    Step(TiedDispatch, _opening_descent),
    Step(Repair, _opening_descent),
    Step(OrderSearch, _opening_descent),
    Step(BlockSearch, _opening_descent),
    Step(ForwardBackward, _opening_descent),
    Step(FirstShopPolishing, _first_shop_descent),
    Step(BroadcastAnnealing, share(0.5)),
]
ROOT = [
    Step(CapacityDualEngine, share(4), suits=shapes.is_long_sequence),
    Step(DualOrder, share(4), suits=shapes.is_one_sequence),
    Step(RoughAssignmentDual, suits=shapes.is_short_sequence),
    Step(BranchAndBound, fixed(WORK.first_tree), suits=shapes.is_one_sequence),
    Step(CapacityDualEngine, suits=shapes.has_no_tree),
    Step(AssignmentDualEngine, fixed(WORK.convergence), suits=shapes.is_whole_without_tree),
    Step(DualOrder, share(0.25)),
    *_STRETCHES,
    *_SHOP_BOUNDS,
]
DUAL = [
    Step(FeasibilityDual, aim=Aim.SCHEDULE, from_round=1, every=2),
    Step(MethodLp, aim=Aim.NAMED_LP, from_round=WORK.rounds_before_named_lp),
    *_STRETCHES,
    Step(CapacityDualEngine, suits=shapes.is_whole),
    Step(DualOrder, share(0.25)),
    *_exact(share(1)),
    Step(BackwardDp, share(3)),
]
CLOSING = [
    Step(FeasibilityDual, aim=Aim.SCHEDULE, from_round=1, every=2),
    Step(MethodLp, aim=Aim.ALWAYS, suits=shapes.suits_lp),
    *_exact(share(1)),
    *_STRETCHES,
    Step(BranchAndBound, suits=shapes.is_whole),
    Step(BackwardDp, share(10), after=(BranchAndBound,)),
    Step(OrderShedding),
    Step(ShopFeasibility, aim=Aim.SCHEDULE, from_round=1, every=2),
    *_SHOP_BOUNDS,
]
_SHOP_SEARCHES = [
    Step(OrderSearch, aim=Aim.ALWAYS, suits=lambda now: can_orders_compete(now.state)),
    Step(BlockSearch, aim=Aim.ALWAYS),
    Step(ForwardBackward, aim=Aim.ALWAYS),
    Step(TiedDispatch, aim=Aim.ALWAYS),
    Step(WindowSearch, aim=Aim.ALWAYS),
    Step(PriceDispatch, aim=Aim.ALWAYS, suits=lambda now: now.state.hint(TimePrices) is not None),
    Step(ShopPolishing, aim=Aim.ALWAYS),
]
BESIDE = [  # They get the work of the round, whatever the step says.
    Step(StretchPolishing, aim=Aim.ALWAYS),
    Step(Polishing, aim=Aim.ALWAYS, after=(StretchPolishing,)),
    Step(Repair, aim=Aim.ALWAYS, suits=lambda now: now.state.hint(RelaxedPlan) is not None),
    *(step if step.engine is OrderSearch else _after_orders(step) for step in _SHOP_SEARCHES),
    Step(BroadcastAnnealing, aim=Aim.ALWAYS),
]
IDLE = [Step(SecondPolishing), *_SHOP_SEARCHES]
CERTIFICATE = [
    Step(CapacityDualEngine, _certificate, Aim.CERTIFICATE, suits=shapes.needs_a_rough_dual),
    Step(AssignmentDualEngine, fixed(WORK.certificate), Aim.CERTIFICATE),
    Step(PathDualEngine, fixed(WORK.certificate), Aim.CERTIFICATE),
    Step(LargestTermBound, fixed(WORK.certificate), Aim.CERTIFICATE),
]
LAST = [Step(MethodLp, aim=Aim.NAMED_LP)]

# The remaining lists are no stages. Other modules run them by themselves.

# First multipliers and their bound, for work in proportion to the jobs, whatever the time limit.
ROUGH_DUAL = [Step(CapacityDualEngine, _rough_dual)]
# The same, but cut short under a short time limit. It is for a caller whose schedule has to wait for it.
HURRIED_DUAL = [Step(CapacityDualEngine, _hurried_dual)]
# One run of local search, even if the gap is closed.
DESCENT = [Step(engine, _descent(WORK.most_descent), Aim.ALWAYS) for engine in (FirstPolishing, FirstShopPolishing)]
# Exact searches that tell whether there is any schedule at all.
DIAGNOSIS = [*_exact(fixed(WORK.diagnosis)), Step(ShopJobsAlone), Step(ShopBranchAndBound, fixed(WORK.diagnosis))]
