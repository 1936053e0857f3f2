"""The bound that given multipliers prove, in exact arithmetic. No solver and no compiled code has a part in it.

This is Lagrangian relaxation. Every schedule that keeps to the rows pays for no more than they supply. So, with each
job free to take its cheapest option at these multipliers,

    optimum >= sum over jobs of min(penalty, cost + price of what it uses) - price of all that is supplied.

All amounts are multiplied by a large power of two, and the multipliers are then rounded up to whole numbers. That is
valid because any multipliers that are not negative give a bound.
"""

import heapq
import math
from collections import defaultdict
from fractions import Fraction

from pyomo_sched._clock import check_time
from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._types import NEVER
from pyomo_sched.problem import _objectives
from pyomo_sched.problem._features import ANY_PREEMPTION, INDEPENDENT_JOBS, REGULAR_COSTS, Feature, Scope
from pyomo_sched.problem._numbers import Exact, exact

from .._types import ExactOrInf
from ._end_cost import EndCost
from ._multipliers import Multipliers
from ._priced_time import PricedPool, PricedTime, in_cheapest_slots, in_one_piece

_SCOPE = Scope(REGULAR_COSTS | INDEPENDENT_JOBS | ANY_PREEMPTION | Feature.PAGES)
_DIGITS = 512  # Binary digits that are kept below the largest price.
_FEW_CELLS = 4  # A range of ends that lies in so few cells is searched, and a longer one is halved.


def proved(instance: Instance, multipliers: Multipliers, scale: Exact = 1, *, free: bool = False) -> ExactOrInf:
    """Return the lower bound that the multipliers prove on the sum of terms, charges and penalties.

    The multipliers are in units of `scale`. If they have a limit, all terms count as 0. With `free`, so do charges and
    penalties. The bound is infinite if some job has no option at all.

    Raises:
        ValueError: If the instance has a feature with which these multipliers prove nothing.
    """
    if unhandled := _SCOPE.unhandled(instance.features):
        raise ValueError(f"multipliers prove nothing with {unhandled.label}")
    prices = _Prices(instance, multipliers, scale)
    total: ExactOrInf = prices.constant
    for j in range(instance.jobs):
        check_time()
        best = _cheapest_option(instance, prices, j, multipliers.limit, free=free)
        if best == math.inf:
            return best
        total += best
    return Fraction(total) / prices.unit


class _Prices:
    """The multipliers as whole numbers, sorted by what a job pays them for.

    Attributes:
        unit: The power of two by which every amount is multiplied.
        constant: The part of the bound that no job pays: what the rows demand, less the price of all time.
        pools: What each pool asks for its slots.
        earns: What the rows pay each job for being done.
        ramps: What the rows on ends charge each job, as `EndCost` takes it.
    """

    def __init__(self, instance: Instance, multipliers: Multipliers, scale: Exact) -> None:
        side_rows = list(multipliers.side_rows())
        curve = multipliers.time
        largest = scale * Fraction(max([curve.multiplier.max(), *(multiplier for _, multiplier in side_rows)]))
        leading_zeros = max(0, largest.denominator.bit_length() - largest.numerator.bit_length())
        self.unit: int = 2 ** (_DIGITS + leading_zeros)

        def whole(multiplier: float) -> int:
            return math.ceil(Fraction(multiplier) * scale * self.unit)

        self.constant = 0
        times = [PricedTime(curve, [whole(multiplier) for multiplier in row]) for row in curve.multiplier.tolist()]
        for time, calendar, count in zip(times, instance.calendars, instance.count.tolist()):
            while_down = sum(time.until(up) - time.until(down) for down, up in calendar.down)
            self.constant -= count * (time.until(NEVER) - while_down)

        self.earns = [0] * instance.jobs
        self.ramps: dict[int, list[tuple[int, int, int]]] = defaultdict(list)
        per_slot = [0] * instance.pools
        for row, multiplier in side_rows:
            price = whole(multiplier)
            terms = row.terms(instance)
            self.constant += price * terms.least
            if terms.per_job is not None:
                self.earns = [earned + price * amount for earned, amount in zip(self.earns, terms.per_job.tolist())]
            for pool, amount in terms.per_slot:
                per_slot[pool] -= price * amount
            for j, first, stop, height in terms.ramps:
                self.ramps[j].append((first, stop, -price * height))
        self.pools = [
            PricedPool(time, extra, calendar.down) for time, extra, calendar in zip(times, per_slot, instance.calendars)
        ]


def _cheapest_option(instance: Instance, prices: _Prices, j: int, limit: int | None, *, free: bool) -> ExactOrInf:
    """Return the least that a job can cost and pay, by any end in any pool or by being rejected."""
    job = instance.problem.jobs[j]
    cost = EndCost(instance, j, prices.ramps[j], prices.unit, free=free or limit is not None)
    fixed_unit = 0 if free else prices.unit  # For charges and penalties.
    best: ExactOrInf = exact(job.penalty or 0) * fixed_unit if instance.optional[j] else math.inf
    release = int(instance.release[j])
    usable = [pool for pool in range(instance.pools) if instance.duration[j, pool]]
    # A job that migrates has one option, in which it draws on all of its pools.
    for pool in usable[:1] if instance.migrating else usable:
        size = int(instance.duration[j, pool])
        last = int(instance.latest[j, pool])
        if limit is not None:
            last = min(last, limit)
        machine = instance.facts.machines[instance.members[pool][0]]
        fixed = _objectives.charge(instance.problem, job, machine.id) * fixed_unit - prices.earns[j]
        if instance.preemptive:
            pools = [prices.pools[one] for one in (usable if instance.migrating else [pool])]
            best = cost.least(in_cheapest_slots(pools, release, size, last), fixed, best)
        else:
            fixed += prices.pools[pool].per_slot * size
            best = _best_run(cost, prices.pools[pool], size, release + size, last, fixed, best)
    return best


def _best_run(
    cost: EndCost, pool: PricedPool, size: int, first: int, last: int, fixed: Exact, best: ExactOrInf
) -> ExactOrInf:
    """Return the lesser of `best` and the cheapest unbroken run that ends in first..last.

    This is branch and bound over ranges of ends, each with a floor under what it can cost.
    """
    ranges: list[tuple[Exact | float, int, int]] = [(-math.inf, first, last)] if first <= last else []
    while ranges and ranges[0][0] < best:
        _, first, last = heapq.heappop(ranges)
        _, cells = pool.time.cheapest(first, last)
        if cells <= _FEW_CELLS:
            best = cost.least(in_one_piece(pool, first - size, size, last), fixed, best)
            continue
        middle = (first + last) // 2
        for low, high in ((first, middle), (middle + 1, last)):
            least_price, _ = pool.time.cheapest(low - size, high - 1)
            heapq.heappush(ranges, (fixed + cost.own(low) + cost.least_extra + size * least_price, low, high))
    return best
