"""Setups in the time-indexed model, exactly and without a triangle inequality.

Where changeovers are few, or their time is a cost, each is a variable: a flow that leaves a job's end, and waits
until it is used by a start of the family that it has set up. Otherwise the rows that this flow implies for the starts
and ends are added lazily.
"""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo

from pyomo_sched._errors import TooLarge
from pyomo_sched.instance._types import Ints, groups
from pyomo_sched.separation._setups import NO_START, unready_starts
from pyomo_sched.solvers._component import LazyConstraints
from pyomo_sched.solvers._types import Component, Expression, Model

from ._base import MOST_VARIABLES, total
from ._shop_columns import FIRST_STATE, Changeover, ShopColumns, Waits

MOST_EAGER_CHANGEOVERS = 100_000


def add_setups(m: Model) -> Expression:
    """Returns the slots of setup, if they are a cost."""
    shop: ShopColumns = m._shop
    instance, columns = shop.costs.instance, shop.columns
    ends = np.unique(np.c_[columns.pool, instance.setups.family[columns.job], columns.slot], axis=0)
    changeovers = len(ends) * instance.setups.families
    if changeovers > MOST_EAGER_CHANGEOVERS and not shop.costs.setup_rate:
        m.set_up = LazyConstraints(_violated_setups, fractional=True)
        return 0
    if changeovers > MOST_VARIABLES:
        raise TooLarge
    m.set_up = pyo.ConstraintList()
    m.changeover, m.waiting = (pyo.VarList(domain=pyo.NonNegativeReals) for _ in range(2))
    return total(term for pool in range(instance.real_pools) for term in _add_flow(m, pool))


def _runs(shop: ShopColumns, pool: int) -> tuple[Ints, Ints, Ints, Ints]:
    """The pool's columns, with their families, starts and ends in working time."""
    instance, columns = shop.costs.instance, shop.columns
    own, calendar = np.flatnonzero(instance.home[columns.pool] == pool), instance.calendars[pool]
    start, end = calendar.before(columns.start[own]), calendar.before(columns.end[own])
    return own, instance.setups.family[columns.job[own]], start, end


def _add_flow(m: Model, pool: int) -> Iterator[Expression]:
    """Yields each changeover's slots."""
    shop: ShopColumns = m._shop
    setups, (own, family, start, end) = shop.costs.instance.setups, _runs(shop, pool)
    members = groups(family, setups.families)
    starts = [np.unique(start[k]).tolist() for k in members]
    arriving: list[list[list[Component]]] = [[[] for _ in times] for times in starts]
    ends, ending = np.unique(np.c_[family, end], axis=0, return_inverse=True)
    sources = [
        (before, setups.between(pool)[before], time, shop.sum(own[k]))
        for (before, time), k in zip(ends.tolist(), groups(ending, len(ends)))
    ]
    opening = FIRST_STATE, setups.opening(pool), 0, int(shop.costs.instance.count[pool])
    for before, gaps, time, supply in [opening, *sources]:
        leaving = []
        for after, (times, arrivals, gap) in enumerate(zip(starts, arriving, gaps.tolist())):
            if (place := bisect_left(times, time + gap)) < len(times):
                leaving.append(m.changeover.add())
                arrivals[place].append(leaving[-1])
                shop.changeovers[Changeover(pool, before, time, after)] = leaving[-1], place
                yield gap * leaving[-1]
        if leaving:
            m.set_up.add(total(leaving) <= supply)
    for after, (k, times, arrivals) in enumerate(zip(members, starts, arriving)):
        waits = shop.waits[pool, after] = Waits(times, [m.waiting.add() for _ in times[:-1]])
        by_time = groups(np.searchsorted(times, start[k]), len(times))
        for (waited, left), starting, arrived in zip(pairwise([0, *waits.variables, 0]), by_time, arrivals):
            m.set_up.add(shop.sum(own[k[starting]]) + left == waited + total(arrived))


def _violated_setups(m: Model) -> Iterator[Expression]:
    shop: ShopColumns = m._shop
    instance, shares = shop.costs.instance, shop.levels()
    for pool, copies in enumerate(instance.count[: instance.real_pools].tolist()):
        own, family, start, end = _runs(shop, pool)
        used, between, opening = shares[own] > 1e-7, instance.setups.between(pool), instance.setups.opening(pool)
        for last in unready_starts(family[used], start[used], end[used], shares[own[used]], between, opening, copies):
            in_time = np.where(last != NO_START, last - between, NO_START).max(axis=1)
            amounts = 1 * (start <= last[family]) - (end <= in_time[family])
            yield shop.sum(own, amounts) <= copies * bool((last >= opening).any())
