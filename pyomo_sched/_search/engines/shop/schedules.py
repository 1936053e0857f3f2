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

COOL = 0.02  # A heat, as for `anneal_sequences`, that keeps the shape of a good schedule.
_HOTTER_LIST = 2  # In a list, many moves that go uphill change next to nothing.
_COOLER_FURTHER, _FEW_JOBS = 0.2, 20  # With further rules a move takes longer, unless jobs are few.
_BY_BLOCKS = 0.8  # The share of runs, where block insertions apply. Annealing finds other local optima.
_LEAST_RUN = 1e4  # Per pair of jobs. A shorter run cannot afford to melt the schedule that it starts from.


def shop_costs(state: Snapshot) -> ShopCosts:
    assert isinstance(state.costs, ShopCosts)
    return state.costs


def polished(state: Snapshot, start: Solution, work: float, heat: float) -> Solution:
    costs, instance = shop_costs(state), state.instance
    if not instance.possible.any():
        return start
    halt, enough = state.clock.halt, state.bound + 1e-9 * abs(state.bound)
    if block_insertion.applies(costs) and state.rng.random() < _BY_BLOCKS:
        return block_insertion.by_block_insertions(costs, start, work, state.rng, halt, enough=enough)
    by_machine = SEQUENCE_ANNEALING.covers(costs.features) and instance.jobs * instance.machines <= MOST_CELLS
    heat *= min(1.0, math.sqrt(work / (_LEAST_RUN * instance.jobs**2)))
    heat *= _COOLER_FURTHER if costs.features & FURTHER_RULES and instance.jobs > _FEW_JOBS else 1
    anneal, heat = (anneal_sequences, heat) if by_machine else (anneal_list, _HOTTER_LIST * heat)
    return anneal(costs, start, work, state.rng, halt, heat=heat, enough=enough)


class ShopDispatch(Engine):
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
    """No one temperature suits every instance, so each run draws its own."""

    name = "local search"
    scopes = (LIST_ANNEALING, LIST_ANNEALING_FURTHER)
    heats: tuple[float, ...] = (0.1, 0.05, 0.18, 0.08, 0.03)

    def step(self, state: Snapshot, work: float) -> Findings:
        yield polished(state, state.least_infeasible, work, float(state.rng.choice(self.heats)))


class FirstShopPolishing(ShopPolishing):
    heats = (0.15,)


class ShopDualOrder(Engine):
    """Dispatches by the jobs' mean starts in a dual."""

    name = "order from the dual"
    scopes = (LIST_ANNEALING,)
    _followed: MeanStarts | None = None

    def step(self, state: Snapshot, work: float) -> Findings:
        if (hint := state.hint(MeanStarts)) and hint is not self._followed:
            self._followed = hint
            start = best_of(
                state.costs, *by_priority(shop_costs(state), hint.start, hint.share < 0.5, max(TRIALS, work / 5))
            )
            yield polished(state, start, work, 0.03)
