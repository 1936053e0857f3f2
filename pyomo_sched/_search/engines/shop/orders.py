"""The coarse search of a shop of several steps, which anneals a list of whole orders.

Its runs are numbered. Run 0 is short: it finds the temperature, and shows whether lists of orders can compete with
finer searches. Run 1 is long, and is spread over many steps of the engine. All later runs are short again.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pyomo_sched._search.local.plain.local_search import rank
from pyomo_sched._search.local.shop.order_annealing import (
    MOST_STATES,
    ORDER_ANNEALING,
    ORDER_ANNEALING_TIMED,
    Run,
    anneal_orders,
    new_run,
    work_to_converge,
)
from pyomo_sched._search.local.shop.order_list import Steps, schedule_of, sequence_in, steps_of
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.shop._instance import ShopInstance
from pyomo_sched.instance.shop._orders import MOST_OPTIONS, count_options, has_several_steps, orders_of

from ..engine import Engine, Snapshot
from ..findings import Findings, Hint
from .schedules import shop_costs

_HEATS = (0.03, 0.015, 0.05, 0.008)  # Of the short runs.
_LONG_HEAT_FOR_SUMS, _LONG_HEAT = 0.07, 0.025
_HEAT_FOR_BLOCKS = 0.001  # Greatest waits call for exchanges of blocks of orders, of which very few are any good.
_LONG_RUN = 1  # Its number.
_LONG_WORK_PER_SECOND_ALLOWED, _MOST_LONG_WORK = 5e8, 3e10
_COMPETITIVE = 0.1  # Lists are given up once their best is this share of the cost above the best schedule.


@dataclass(frozen=True)
class BestOrders(Hint):
    """The best list so far. A finer search may have bettered its schedule, which then stands for no list."""

    jobs: Ints  # That are done.
    sequence: Ints
    rank: tuple[float, float]  # Of its schedule.
    run: Run  # The latest,
    number: int  # and how many came before it.

    def joined(self, older: Self) -> Self:
        """Keeps the better list. Where both threads went on with one run, the walk that stands lower goes on."""
        if not np.array_equal(self.jobs, older.jobs):
            return self
        ahead = max(self, older, key=lambda hint: (hint.number, hint.run.epoch, -hint.run.energy))
        return replace(min(self, older, key=lambda hint: hint.rank), run=ahead.run, number=ahead.number)


def is_ordering(state: Snapshot) -> bool:
    """Returns whether the long run is still to finish. It gains little before its end, so it cannot earn its turns."""
    hint = state.hint(BestOrders)
    if hint is None or not can_orders_compete(state):
        return False
    return hint.number < _LONG_RUN or (hint.number == _LONG_RUN and not hint.run.is_over)


def can_orders_compete(state: Snapshot) -> bool:
    """Returns False once the best list of orders has proved infeasible, or much dearer than the best schedule.

    That is usual in a job shop, where a list of orders leaves gaps that no later order fills.
    """
    hint = state.hint(BestOrders)
    if hint is None or state.solution is None:
        return True
    violation, value = hint.rank
    return not violation and value - state.value <= _COMPETITIVE * abs(state.value)


class OrderSearch(Engine):
    name = "search over orders"
    scopes = (ORDER_ANNEALING, ORDER_ANNEALING_TIMED)

    @classmethod
    def fits(cls, costs: Costs) -> bool:
        instance = costs.instance
        assert isinstance(instance, ShopInstance)
        if not has_several_steps(instance) or count_options(instance) > MOST_OPTIONS:
            return False
        return 2 <= orders_of(instance, instance.possible).count <= MOST_STATES // instance.machines

    def step(self, state: Snapshot, work: float) -> Findings:
        costs, guide = shop_costs(state), state.least_infeasible
        jobs = np.sort(guide.job)
        steps = steps_of(costs, np.isin(np.arange(costs.instance.jobs), jobs))
        if steps.orders.count < 2:
            return
        run, number = _next_run(state, steps, guide, work)
        sequence, run = anneal_orders(costs, steps, run, work, state.rng, state.clock.halt, enough=state.bound)
        solution = schedule_of(costs, steps, sequence)
        yield solution
        yield BestOrders(jobs, sequence, rank(costs, solution), run, number)


def _next_run(state: Snapshot, steps: Steps, guide: Solution, work: float) -> tuple[Run, int]:
    """Returns the run to go on with or to begin, and its number."""
    costs, hint = shop_costs(state), state.hint(BestOrders)
    sequence = sequence_in(steps, guide)
    if hint is None or not np.array_equal(hint.jobs, np.sort(guide.job)):
        # Other jobs are done now, so it begins afresh. But a long run that has been begun is not made again.
        number = hint.number + 1 if hint and hint.number else 0
        return new_run(costs, steps, sequence, work, _HEATS[0], None), number
    if not hint.run.is_over:
        return hint.run, hint.number

    if hint.rank <= rank(costs, schedule_of(costs, steps, sequence)):
        sequence = hint.sequence
    number = hint.number + 1
    heat = _HEAT_FOR_BLOCKS if len(steps.most) else state.rng.choice(_HEATS)
    if number == _LONG_RUN:
        work, heat = _long_run(state, steps)
    return new_run(costs, steps, sequence, work, heat, hint.run.temperature), number


def _long_run(state: Snapshot, steps: Steps) -> tuple[float, float]:
    """Returns the work and the heat of the long run."""
    work = min(work_to_converge(steps), _LONG_WORK_PER_SECOND_ALLOWED * state.time_allowed, _MOST_LONG_WORK)
    if len(steps.most):
        return work, _HEAT_FOR_BLOCKS
    return work, _LONG_HEAT_FOR_SUMS if shop_costs(state).has_sum else _LONG_HEAT
