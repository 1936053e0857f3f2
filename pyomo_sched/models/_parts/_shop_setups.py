"""Adds setups to a shop's time-indexed model, exactly and without assuming a triangle inequality.

Where changeovers are few, or their time is a cost, each is a variable: a flow that leaves a job's end, and waits
until it is used by a start of the family that it has set up. Otherwise the rows that this flow implies for the starts
and ends are added lazily.
"""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from pyomo_sched._errors import TooLarge
from pyomo_sched.instance._types import Ints, groups
from pyomo_sched.rounding._steps.tolerances import TINY
from pyomo_sched.separation._setups import NO_START, unready_starts
from pyomo_sched.solvers._component import LazyConstraints
from pyomo_sched.solvers._types import Expression, Model, Variable

from ._base import MOST_VARIABLES, total
from ._shop_columns import FIRST_STATE, Changeover, ShopColumns, Waits

MOST_EAGER_CHANGEOVERS = 100_000


def add_setups(m: Model) -> Expression:
    """Adds the rows for setups, and returns the total slots of setup. That is 0 if the rows are lazy."""
    shop: ShopColumns = m._shop
    instance = shop.costs.instance
    columns = shop.columns
    ends = np.unique(np.c_[columns.pool, instance.setups.family[columns.job], columns.slot], axis=0)
    changeovers = len(ends) * instance.setups.families
    if changeovers > MOST_EAGER_CHANGEOVERS and not shop.costs.setup_rate:
        m.set_up = LazyConstraints(_violated_setups, fractional=True)
        return 0
    if changeovers > MOST_VARIABLES:
        raise TooLarge
    m.set_up = pyo.ConstraintList()
    m.changeover = pyo.VarList(domain=pyo.NonNegativeReals)
    m.waiting = pyo.VarList(domain=pyo.NonNegativeReals)
    return total(term for pool in range(instance.real_pools) for term in _add_flow(m, pool))


class _Runs(NamedTuple):
    """The columns of one pool, with their starts and ends in its working time."""

    column: Ints
    family: Ints
    start: Ints
    end: Ints


def _runs(shop: ShopColumns, pool: int) -> _Runs:
    instance = shop.costs.instance
    columns = shop.columns
    own = np.flatnonzero(instance.home[columns.pool] == pool)
    calendar = instance.calendars[pool]
    family = instance.setups.family[columns.job[own]]
    return _Runs(own, family, calendar.before(columns.start[own]), calendar.before(columns.end[own]))


class _Source(NamedTuple):
    """Machines that come free at one time, all after jobs of one family."""

    family: int
    time: int
    setup_to: Ints  # The slots that it takes to change to each family.
    machines: Expression


def _sources(shop: ShopColumns, pool: int, runs: _Runs) -> list[_Source]:
    """Returns the pool's machines at time 0, and then those that each family frees at each time."""
    instance = shop.costs.instance
    sources = [_Source(FIRST_STATE, 0, instance.setups.opening(pool), int(instance.count[pool]))]
    ends, end_of_run = np.unique(np.c_[runs.family, runs.end], axis=0, return_inverse=True)
    for (family, time), ending in zip(ends.tolist(), groups(end_of_run, len(ends))):
        sources.append(_Source(family, time, instance.setups.between(pool)[family], shop.sum(runs.column[ending])))
    return sources


def _add_flow(m: Model, pool: int) -> Iterator[Expression]:
    """Adds the flow of one pool's machines from ends to starts, and yields each changeover's slots of setup."""
    shop: ShopColumns = m._shop
    runs = _runs(shop, pool)
    runs_of = groups(runs.family, shop.costs.instance.setups.families)
    # These two are by family: the times at which it may start, and the changeovers that are first ready for each.
    start_times = [np.unique(runs.start[own]).tolist() for own in runs_of]
    arriving: list[list[list[Variable]]] = [[[] for _ in times] for times in start_times]

    # A machine that comes free changes over to at most one family.
    for source in _sources(shop, pool, runs):
        leaving = []
        for family, setup in enumerate(source.setup_to.tolist()):
            place = bisect_left(start_times[family], source.time + setup)
            if place < len(start_times[family]):
                changeover = m.changeover.add()
                leaving.append(changeover)
                arriving[family][place].append(changeover)
                shop.changeovers[Changeover(pool, source.family, source.time, family)] = changeover, place
                yield setup * changeover
        if leaving:
            m.set_up.add(total(leaving) <= source.machines)

    # At each time, the machines that have arrived or waited either start a job or wait on.
    for family, (own, times) in enumerate(zip(runs_of, start_times)):
        waits = shop.waits[pool, family] = Waits(times, [m.waiting.add() for _ in times[:-1]])
        by_time = groups(np.searchsorted(times, runs.start[own]), len(times))
        for (waited, left), starting, arrived in zip(pairwise([0, *waits.variables, 0]), by_time, arriving[family]):
            m.set_up.add(shop.sum(runs.column[own[starting]]) + left == waited + total(arrived))


def _violated_setups(m: Model) -> Iterator[Expression]:
    """Yields rows that each name a last time for each family.

    The starts up to those times need as many machines that are ready for them: from an end that leaves time for the
    setup, or from time 0.
    """
    shop: ShopColumns = m._shop
    instance = shop.costs.instance
    shares = shop.levels()
    for pool, copies in enumerate(instance.count[: instance.real_pools].tolist()):
        column, family, start, end = _runs(shop, pool)
        share = shares[column]
        used = share > TINY
        between = instance.setups.between(pool)
        opening = instance.setups.opening(pool)
        for last in unready_starts(family[used], start[used], end[used], share[used], between, opening, copies):
            latest_useful_end = np.where(last != NO_START, last - between, NO_START).max(axis=1)
            starts_less_ends = (start <= last[family]).astype(np.int64) - (end <= latest_useful_end[family])
            ready_from_the_start = copies if (last >= opening).any() else 0
            yield shop.sum(column, starts_less_ends) <= ready_from_the_start
