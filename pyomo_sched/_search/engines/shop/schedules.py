"""The engines that find and improve schedules of a shop."""

import math

from pyomo_sched._search.local.plain.local_search import best_of
from pyomo_sched._search.local.shop import block_insertion
from pyomo_sched._search.local.shop.dispatch import TRIALS, by_deadline, by_priority, dispatched
from pyomo_sched._search.local.shop.first_schedules import by_queues
from pyomo_sched._search.local.shop.list_annealing import LIST_ANNEALING, LIST_ANNEALING_FURTHER, anneal_list
from pyomo_sched._search.local.shop.queues import QUEUES
from pyomo_sched._search.local.shop.sequence_annealing import MOST_CELLS, SEQUENCE_ANNEALING, anneal_sequences
from pyomo_sched._search.local.shop.shedding import without_losing_orders
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._instance import ShopInstance
from pyomo_sched.instance.shop._orders import MOST_OPTIONS, count_options, has_several_steps
from pyomo_sched.problem._features import FURTHER_RULES, Feature

from ..engine import Engine, Snapshot
from ..findings import Findings, MeanStarts

COOL = 0.02  # A heat that keeps the shape of a good schedule.
_HOTTER_LIST = 2  # In a list, many moves that go uphill change next to nothing.
_COOLER_FURTHER, _FEW_JOBS = 0.2, 20  # With further rules a move takes longer, unless jobs are few.
_BY_BLOCKS = 0.8  # The share of runs, where block insertions apply. Annealing finds other local optima.
_LEAST_RUN = 1e4  # Work per pair of jobs. A shorter run cannot afford to melt the schedule that it starts from.
_ROUNDING = 1e-9  # A value within this share of the bound ends a run.

# For the order from a dual.
_LEAST_SHARE_DONE = 0.5  # A job of which the dual does less is left out.
_WORK_PER_TRIAL = 5
_DUAL_ORDER_HEAT = 0.03


def shop_costs(state: Snapshot) -> ShopCosts:
    """Returns the state's costs, which in an engine for shops are those of a shop."""
    assert isinstance(state.costs, ShopCosts)
    return state.costs


def polished(state: Snapshot, start: Solution, work: float, heat: float) -> Solution:
    """Improves a schedule by one run of the local search that suits the shop, at a heat that suits the work."""
    costs, instance = shop_costs(state), state.instance
    if not instance.possible.any():
        return start
    halt = state.clock.halt
    enough = state.bound + _ROUNDING * abs(state.bound)
    if block_insertion.applies(costs) and state.rng.random() < _BY_BLOCKS:
        return block_insertion.by_block_insertions(costs, start, work, state.rng, halt, enough=enough)
    heat *= min(1.0, math.sqrt(work / (_LEAST_RUN * instance.jobs**2)))
    if costs.features & FURTHER_RULES and instance.jobs > _FEW_JOBS:
        heat *= _COOLER_FURTHER
    if SEQUENCE_ANNEALING.covers(costs.features) and instance.jobs * instance.machines <= MOST_CELLS:
        return anneal_sequences(costs, start, work, state.rng, halt, heat=heat, enough=enough)
    return anneal_list(costs, start, work, state.rng, halt, heat=_HOTTER_LIST * heat, enough=enough)


class ShopDispatch(Engine):
    """Gives first schedules by priority lists. If none is feasible, it goes by deadlines until one is."""

    name = "dispatch rules"
    scopes = (LIST_ANNEALING,)

    def step(self, state: Snapshot, work: float) -> Findings:
        for solution in dispatched(shop_costs(state)):
            yield solution
            if not state.clock.left:
                break
        if state.solution is None:
            for solution in by_deadline(shop_costs(state)):
                yield solution
                if state.solution is not None:
                    return


class QueueDispatch(Engine):
    """Gives first schedules of a shop of several steps, by simulating its queues."""

    name = "dispatch from queues"
    scopes = (QUEUES,)

    @classmethod
    def fits(cls, costs: Costs) -> bool:
        instance = costs.instance
        assert isinstance(instance, ShopInstance)
        return has_several_steps(instance) and bool(instance.possible.any()) and count_options(instance) <= MOST_OPTIONS

    def step(self, state: Snapshot, work: float) -> Findings:
        for solution in by_queues(shop_costs(state)):
            yield solution
            if not state.clock.left or state.gap_closed:
                break


class OrderShedding(Engine):
    """Leaves out the orders of the best schedule that cost more than their penalty, for as long as that gains."""

    name = "leaving out orders"
    scopes = (LIST_ANNEALING._replace(needs=Feature.SHOP | Feature.PRECEDENCES | Feature.REJECTION),)
    _seen: Solution | None = None

    @property
    def busy(self) -> bool:
        return False

    def step(self, state: Snapshot, work: float) -> Findings:
        while state.least_infeasible is not self._seen and state.clock.left:
            self._seen = state.least_infeasible
            yield from without_losing_orders(shop_costs(state), self._seen)


class ShopPolishing(Engine):
    """Improves the best schedule by local search. No one heat suits every instance, so each run draws its own."""

    name = "local search"
    scopes = (LIST_ANNEALING, LIST_ANNEALING_FURTHER)
    heats: tuple[float, ...] = (0.1, 0.05, 0.18, 0.08, 0.03)

    def step(self, state: Snapshot, work: float) -> Findings:
        yield polished(state, state.least_infeasible, work, float(state.rng.choice(self.heats)))


class FirstShopPolishing(ShopPolishing):
    """The first run of local search, which has one heat."""

    heats = (0.15,)


class ShopDualOrder(Engine):
    """Dispatches by the jobs' mean starts in a dual, whenever there are new ones, and anneals the result."""

    name = "order from the dual"
    scopes = (LIST_ANNEALING,)
    _followed: MeanStarts | None = None

    def step(self, state: Snapshot, work: float) -> Findings:
        hint = state.hint(MeanStarts)
        if hint is None or hint is self._followed:
            return
        self._followed = hint
        skipped = hint.share < _LEAST_SHARE_DONE
        schedules = by_priority(shop_costs(state), hint.start, skipped, max(TRIALS, work / _WORK_PER_TRIAL))
        yield polished(state, best_of(state.costs, *schedules), work, _DUAL_ORDER_HEAT)
