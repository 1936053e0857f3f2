"""Tests for the shapes of a problem that favour one engine over another. The portfolio's steps use them as `suits`.

They only decide where the work goes, so a wrong answer costs time and never a wrong result.
"""

from .._search.engines.findings import FineMultipliers, JobMultipliers
from .._search.engines.plain.assignment_dual import AssignmentDualEngine, RoughAssignmentDual
from .._search.engines.plain.branch_and_bound import BranchAndBound
from .._search.engines.plain.capacity_dual import CapacityDualEngine
from .._search.engines.plain.deadline_branching import DeadlineBranchingEngine
from .._search.engines.plain.stretches import InteriorPointDual, StretchBound, is_short, is_steady
from .._search.engines.shop.cp_sat import CpSat
from .._search.engines.shop.paths import PathDualEngine
from .._search.engines.shop.prices import PriceDualEngine
from ..certificate._parts import SUM
from ..certificate.shop._multipliers import PathMultipliers
from ..instance.shop._instance import ShopInstance
from ..instance.shop._orders import has_several_steps
from ..problem._features import LINKS, Feature
from ._parameters import WORK
from ._steps import Aim, Situation


def is_one_sequence(now: Situation) -> bool:
    """Whether one machine that never waits can go straight to the tree, whose network must fit.

    It cannot if the user has named an LP, since that needs the duals to converge.
    """
    costs = now.state.costs
    small = costs.instance.jobs * costs.instance.horizon <= WORK.most_sequence_columns
    return small and RoughAssignmentDual.applies(costs) and now.state.solution is not None and not now.lp_required


def is_short_sequence(now: Situation) -> bool:
    """Whether it is one sequence with so few jobs that multipliers guessed from a schedule will do for the tree."""
    return is_one_sequence(now) and now.state.instance.jobs <= WORK.most_jobs_from_a_guess


def is_long_sequence(now: Situation) -> bool:
    return is_one_sequence(now) and not is_short_sequence(now)


def needs_a_rough_dual(now: Situation) -> bool:
    """Whether the capacity dual should run before the assignment dual, which is sooner by itself on a tiny network."""
    instance = now.state.instance
    is_tiny = not instance.preemptive and instance.jobs * instance.horizon <= WORK.most_tiny_columns
    return not (is_tiny and now.is_busy(AssignmentDualEngine))


def has_no_tree(now: Situation) -> bool:
    """Whether no tree has left the multipliers of its root, which are stronger than those of any dual."""
    return now.state.hint(JobMultipliers) is None


def is_whole(now: Situation) -> bool:
    """Whether the engines that see all jobs at once are worth their time.

    They are not on a long horizon with a steady load, as long as the engines that work on stretches of it still gain.
    """
    state = now.state
    has_fine_multipliers = state.hint(FineMultipliers) is not None
    stretches_gain = now.is_busy(InteriorPointDual) or (now.is_busy(StretchBound) and has_fine_multipliers)
    return not (stretches_gain and not is_short(state.instance) and is_steady(state))


def is_whole_without_tree(now: Situation) -> bool:
    return is_whole(now) and has_no_tree(now)


def suits_stretches(now: Situation) -> bool:
    """Whether it is time for the bound from stretches of the horizon.

    A long horizon needs settled multipliers first. On a short one without releases, the tree is usually quicker.
    """
    state = now.state
    if is_short(state.instance):
        return Feature.RELEASES in state.costs.features or state.rounds >= WORK.rounds_before_stretches
    settled = state.hint(FineMultipliers) is not None or not now.is_busy(CapacityDualEngine) or not has_no_tree(now)
    return not now.is_busy(InteriorPointDual) and (settled or not is_steady(state))


def suits_lp(now: Situation) -> bool:
    """Whether it is time for the method's LP.

    The tree usually closes the gap sooner than Pyomo builds the LP, but the LP is better at choosing the jobs to
    reject.
    """
    state = now.state
    if Feature.SHOP in state.costs.features:  # Its LP is no stronger than its duals, and far slower.
        return Aim.NAMED_LP.is_open(now) and state.rounds >= WORK.rounds_before_named_lp
    wait = min(WORK.most_before_lp, WORK.before_lp_per_second_allowed * state.clock.limit)
    no_tree = now.spent_in_stage > 0 and not (now.is_busy(BranchAndBound) or now.is_busy(DeadlineBranchingEngine))
    may_pay = state.instance.has_rejection or now.spent_in_stage >= wait or no_tree
    return Aim.NAMED_LP.is_open(now) or (Aim.GAP.is_open(now) and is_whole(now) and may_pay)


def suits_prices(now: Situation) -> bool:
    """Whether a shop's price dual should run.

    The path dual proves more where it fits. With links, though, prices find the rows that paths would gain only slowly.
    """
    by_paths = now.is_busy(PathDualEngine) or isinstance(now.state.parts[SUM].proof, PathMultipliers)
    linked = now.state.costs.features & LINKS and now.state.instance.jobs > WORK.most_jobs_for_the_tree_alone
    return bool(linked or not by_paths)


def suits_paths(now: Situation) -> bool:
    """Whether a shop's path dual should run, which it does once the price dual no longer has the turn."""
    return not (now.is_busy(PriceDualEngine) and suits_prices(now))


def suits_shop_tree(now: Situation) -> bool:
    """Whether a shop's own tree should run. Where CP-SAT applies, that closes all but the smallest shops sooner."""
    return not (now.is_busy(CpSat) and now.state.instance.jobs > WORK.most_jobs_for_the_tree_alone)


def suits_look_ahead(now: Situation) -> bool:
    """Whether to dispatch with a look ahead. In a large plant that is slow, and queues do better."""
    state = now.state
    return state.solution is None or not is_large_plant(now)


def is_large_plant(now: Situation) -> bool:
    """Whether it is a shop whose orders have several steps, and which is too large for a proof to be likely."""
    instance = now.state.instance
    return (
        isinstance(instance, ShopInstance) and has_several_steps(instance) and instance.jobs > WORK.most_steps_to_prove
    )
