"""Exact search on one machine with no releases, for horizons that are too long for a network of slots.

The jobs that run first end together at the sum of their sizes, so a state is their set, and the search takes off
the last job. Prices of time bound what the set still costs. Three rules cut the choices of the last job:

- A job that costs no more there than anywhere else can go there (Elmaghraby).
- For hinge costs, a job need not follow one that is no shorter, no heavier and due no sooner (Emmons).
- No job is last if swapping it with the one after would be cheaper.
"""

import numpy as np

from .._clock import Clock
from ..problem._costs import HINGE, Costs
from ..problem._prices import Curve
from ..problem._shop import NEVER, Floats, Ints, Plan, Shop
from ._bounding import Trade
from ._paths import TooLarge
from ._placing import place

_MOST_SETS = 400_000  # Of one size.
_CHECKPOINTS = 400


def applies(shop: Shop) -> bool:
    plain = not (shop.quiet or shop.selective or shop.capped or shop.charge.any() or (shop.deadline < NEVER).any())
    return plain and shop.machines == 1 and shop.jobs < 63


def better_by_prefixes(costs: Costs, curve: Curve, value: float, work: float, clock: Clock) -> Plan | None:
    """An optimal plan, or None if none is cheaper than `value`.

    Raises:
        TooLarge: If that takes more than `work`, or too much memory.
    """
    shop, size, cutoff = costs.shop, costs.shop.shortest, costs.cutoff(value)
    times, worth = _priced_prefixes(costs, curve)
    alone, followers = costs(np.arange(shop.jobs), size), _followers(costs)
    sets, end, spent, after = np.array([(1 << shop.jobs) - 1]), size.sum(keepdims=True), np.zeros(1), np.array([-1])
    trail: list[tuple[Ints, Ints]] = []
    while len(sets) and sets[0]:
        clock.check()
        if len(sets) > _MOST_SETS or (work := work - 60 * shop.jobs * len(sets)) < 0:
            raise TooLarge
        free = np.full(len(sets), -1)
        for job in range(shop.jobs):
            free[(sets >> job & 1 > 0) & (costs(job, end) <= alone[job])] = job
        choices = [
            np.flatnonzero(np.where(free >= 0, free == job, sets & (followers[job] | 1 << job) == 1 << job))
            for job in range(shop.jobs)
        ]
        parent, last = np.concatenate(choices), np.repeat(np.arange(shop.jobs), [len(own) for own in choices])
        own, other, time = costs(last, end[parent]), after[parent], end[parent]
        as_is = own + costs(other.clip(0), time + size[other])
        swapped = costs(other.clip(0), time + size[other] - size[last]) + costs(last, time + size[other])
        kept = np.flatnonzero((other < 0) | (swapped >= as_is - 1e-12 * np.abs(as_is)))
        sets, spent = sets[parent] ^ 1 << last, spent[parent] + own
        kept = kept[np.lexsort((spent[kept], sets[kept]))]
        kept = kept[np.diff(sets[kept], prepend=-1) != 0]
        sets, spent, end = sets[kept], spent[kept], (time - size[last])[kept]
        checkpoint = np.searchsorted(times, end)
        bound = (
            spent - curve.until(0, end) + sum(worth[job, checkpoint] * (sets >> job & 1) for job in range(shop.jobs))
        )
        hopeful = bound <= cutoff + 1e-12 * float(curve.until(0, times[-1:])[0]) + 1e-13 * abs(cutoff)
        sets, spent, end, after = sets[hopeful], spent[hopeful], end[hopeful], last[kept][hopeful]
        trail.append((after, parent[kept][hopeful]))
    order, state = [], 0
    for last, parent in reversed(trail) if len(sets) else ():
        order.append(last[state])
        state = parent[state]
    return place(shop, np.array(order), np.zeros(shop.jobs, np.int64)) if order else None


def _followers(costs: Costs) -> list[int]:
    """For each job, the set of those that some optimum runs after it."""
    size, weight, due = costs.shop.shortest, costs.terms.weight, costs.terms.offset
    rank = np.argsort(np.lexsort((due, -weight, size)))
    leads = (rank[:, None] < rank) & (weight[:, None] >= weight) & (due[:, None] <= np.maximum(due, size))
    return (leads * (costs.terms.shape == HINGE) @ (1 << np.arange(len(size)))).tolist()


def _priced_prefixes(costs: Costs, curve: Curve) -> tuple[Ints, Floats]:
    """Checkpoints, and each job's least priced cost if it ends by each."""
    shop = costs.shop
    times = np.unique(np.r_[np.linspace(0, shop.horizon, _CHECKPOINTS).astype(np.int64), shop.horizon])
    trade, worth = Trade(costs, curve.at, slots=False), np.zeros((shop.jobs, len(times)))
    for k, time in enumerate(times.tolist()):
        trade.latest = np.maximum(time, shop.size)
        worth[:, k] = trade(curve.price, curve.linear, np.zeros(1), np.zeros(shop.jobs), 0.0).basket.value
    return times, worth
