"""What a slot of delay costs at each place in a schedule, were all sequences to stay as they are.

A job's *blame* is what its delay costs: its own term, and the delay of whatever waits for it. Going backwards through
the schedule, each job passes its blame on to the things that it waits for. Were all of it to go to the one that decides
the start, any small change might shift it. So it is shared by how close each comes to deciding.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, lean
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import NEVER, Floats, Ints
from pyomo_sched.instance.shop._arrays import (
    CostArrays,
    LinkArrays,
    ShopArrays,
    end_time,
    job_cost,
    setup_before,
    shop_arrays,
    working_before,
)
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._placing import NOBODY
from pyomo_sched.instance.shop._timing import spread

_CLOSE = 0.5  # Of a mean duration. A share of blame falls by the factor e with each such time to spare.
_LEAST_CLOSENESS = 1e-9  # So that nothing is divided by 0.


class DelayPrices(NamedTuple):
    """What one working slot of delay costs."""

    link: Floats  # Per row of `LinkArrays.before`: if the earlier job ends later.
    machine: Floats  # Per job: if its machine is free for it later.


class _Timed(NamedTuple):
    """A schedule, and the blame so far. From `machine` on, the arrays are by job."""

    order: Ints  # The jobs that are done, by start.
    machine: Ints
    previous: Ints  # On that machine, or NOBODY.
    end: Ints
    blame: Floats  # That later jobs have passed on to it.
    close: float  # `_CLOSE` in slots.


def delay_prices(costs: ShopCosts, solution: Solution) -> DelayPrices:
    """Estimates the price of a delay on each link and before each job of a schedule."""
    instance = costs.instance
    shop, arrays, links = shop_arrays(costs)
    order, machine, _ = spread(instance, solution)
    by_machine = order[np.argsort(machine[order], kind="stable")]
    previous = np.full(instance.jobs, NOBODY)
    previous[by_machine[1:]] = np.where(np.diff(machine[by_machine]) == 0, by_machine[:-1], NOBODY)
    end = np.full(instance.jobs, NEVER)
    end[solution.job] = solution.end
    close = _CLOSE * float(instance.shortest[order].mean())
    timed = _Timed(order, machine, previous, end, blame=np.zeros(instance.jobs), close=close)
    prices = DelayPrices(link=np.zeros(len(links.before)), machine=np.zeros(instance.jobs))
    _blame(shop, arrays, links, timed, prices)
    return prices


@inline
def _closeness(shop: ShopArrays, timed: _Timed, pool: int, slot: int, time: int) -> float:
    """Returns from 0 to 1 how close something that is over at `time` comes to deciding a start in this slot."""
    return np.exp(min(0, working_before(shop.clocks, pool, time) - slot) / timed.close)


@inline
def _own_slope(shop: ShopArrays, costs: CostArrays, timed: _Timed, job: int, pool: int, end_slot: int) -> float:
    """Returns what a job's own cost rises by per working slot. It is a mean around its end, and so sees breaks."""
    reach = 1 + int(2 * timed.close)
    sooner, later = max(1, end_slot - reach), end_slot + reach
    rise = job_cost(costs, job, end_time(shop.clocks, pool, later))
    rise -= job_cost(costs, job, end_time(shop.clocks, pool, sooner))
    return rise / (later - sooner)


@lean
def _blame(shop: ShopArrays, costs: CostArrays, links: LinkArrays, timed: _Timed, prices: DelayPrices) -> None:
    """Fills in the prices. A job's release takes a share of its blame too, which goes no further."""
    for job in timed.order[::-1]:
        pool = shop.pool_of[timed.machine[job]]
        previous = timed.previous[job]
        end_slot = working_before(shop.clocks, pool, timed.end[job])
        slot = end_slot - shop.duration[job, pool]
        blame = timed.blame[job] + _own_slope(shop, costs, timed, job, pool, end_slot)

        by_others = _LEAST_CLOSENESS + _closeness(shop, timed, pool, slot, shop.release[job])
        by_machine = 0.0
        if previous != NOBODY:
            setup = setup_before(shop, job, pool, shop.family[previous])
            by_machine = _closeness(shop, timed, pool, slot - setup, timed.end[previous])
        for arc in range(links.into[job], links.into[job + 1]):
            earlier, lag = links.before[arc, 0], links.before[arc, 1]
            prices.link[arc] = _closeness(shop, timed, pool, slot, timed.end[earlier] + lag)
            by_others += prices.link[arc]

        per_closeness = blame / (by_others + by_machine)
        prices.machine[job] = per_closeness * by_machine
        if previous != NOBODY:
            timed.blame[previous] += prices.machine[job]
        for arc in range(links.into[job], links.into[job + 1]):
            prices.link[arc] *= per_closeness
            timed.blame[links.before[arc, 0]] += prices.link[arc]
