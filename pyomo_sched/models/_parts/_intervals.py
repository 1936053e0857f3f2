"""What the models with a `work` variable share: machine time in intervals, and the rows that limit it.

The times that bound the intervals are called `at`, and an interval goes by the time at which it begins.
"""

from collections.abc import Callable
from itertools import compress

import numpy as np
import pyomo.environ as pyo

from pyomo_sched.certificate.time._multipliers import Multipliers, TimeMultipliers
from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._shares import Shares
from pyomo_sched.instance._types import Ints, spans
from pyomo_sched.problem._parts import Id
from pyomo_sched.rounding._steps.tolerances import UNUSED
from pyomo_sched.solvers._types import Component, Expression, Model

from ._base import grouped, is_printed, levels, total
from ._names import ModelData, Names
from ._selection import capacity_multipliers, cover_multipliers, within_capacity


def add_work(m: Model, every_interval: Callable[[Model], list[tuple[Id, Id, int]]] | None = None) -> None:
    """Adds work[j, i, t], the time that machine i gives job j in the interval that begins at t, with its rows.

    `every_interval` gives the indexes of `work` where the data does not.
    """
    m.Work = pyo.Set(dimen=3, initialize=every_interval)
    m.length = pyo.Param(pyo.Any, default=1, doc="Of the interval that begins at each time")
    m.index_work = pyo.BuildAction(rule=_index_work)
    m.Intervals = pyo.Set(dimen=2, initialize=_intervals)
    m.work = pyo.Var(m.Work, domain=_amount)
    m.one_at_a_time = pyo.Constraint(m.Intervals, rule=_one_at_a_time)
    m.fits = pyo.Constraint(m.Machines, rule=_fits)


def _intervals(m: Model) -> list[tuple[Id, int]]:
    return list(m._sharing)


def _one_at_a_time(m: Model, i: Id, t: int) -> Expression:
    return total(m.work[w] for w in m._sharing[i, t]) <= m.copies[i] * m.length[t]


def _fits(m: Model, i: Id) -> Expression:
    return within_capacity(m, i, (m.work[j, i, t] for j, machine, t in m.Work if machine == i))


def share_on_machine(m: Model, job: Id, machine: Id) -> Expression:
    """Returns the share of the job that the machine does. It is the rule of `assigned`."""
    return total(m.work[j, i, t] / m._size[j, i] for j, i, t in m._work.get(job, ()) if i == machine)


def _amount(m: Model, *_: object) -> Component:
    return pyo.NonNegativeIntegers if pyo.value(m.integer) else pyo.NonNegativeReals


def _index_work(m: Model) -> None:
    m._size = dict(m.duration.sparse_items())
    m._work = grouped(m.Work, lambda j, i, t: j)
    m._sharing = grouped(m.Work, lambda j, i, t: (i, t))


def work_counts(instance: Instance, at: Ints, last: Ints) -> Ints:
    """Returns a table of jobs by pools, with the number of intervals that lie between the release and `last`."""
    first = np.searchsorted(at, instance.release, "right") - 1
    return np.maximum(0, np.minimum(np.searchsorted(at, last), len(at) - 1) - first[:, None]) * (instance.duration > 0)


def work_data(keys: list[tuple[Id, Id, int]], at: Ints) -> ModelData:
    """Returns the data for `add_work`, with the indexes from `work_keys`."""
    lengths = {t: length for t, length in zip(at.tolist(), np.diff(at).tolist()) if length > 1}
    return {"Work": keys, "length": lengths}


def work_keys(instance: Instance, names: Names, at: Ints, last: Ints) -> list[tuple[Id, Id, int]]:
    """Returns the indexes of `work` from each release to `last`, without the intervals in which a pool is down.

    `at` must hold the edges of all downtime.
    """
    counts = work_counts(instance, at, last)
    first_interval = np.searchsorted(at, instance.release, "right") - 1
    pair_job, pair_pool = np.nonzero(counts)
    pair_count = counts[pair_job, pair_pool]
    job = np.repeat(pair_job, pair_count)
    pool = np.repeat(pair_pool, pair_count)
    interval = spans(first_interval[pair_job], pair_count)
    is_open = ~instance.closed(at)[pool, interval]
    return names.keys(job[is_open], pool[is_open], at[interval[is_open]])


def _length(m: Model, time: int) -> int:
    return 1 if is_printed(m) else m.length[time]


def shares_of(m: Model, instance: Instance) -> Shares:
    """Returns the point in the `work` variables of a default or a printed model."""
    work = levels(m.work)
    used = work > UNUSED
    job, pool, start = Names(instance).numbers(compress(m.Work, used.tolist()))
    stop = start + np.array([_length(m, t) for t in start.tolist()], np.int64)
    return Shares(job, pool, start, stop, work[used] / instance.duration[job, pool])


def multipliers(m: Model, instance: Instance) -> Multipliers:
    """Returns the model's duals as multipliers. An interval's dual is the price of each of its slots."""
    at = np.unique([0, *(time for _, t in m.Intervals for time in (t, t + _length(m, t)))])
    price = np.zeros((instance.pools, len(at)))
    number = Names(instance).pool_number
    cell = {t: k for k, t in enumerate(at.tolist())}
    for (i, t), entry in m.one_at_a_time.items():
        price[number[i], cell[t]] = abs(m.dual.get(entry, 0.0))
    return Multipliers(
        TimeMultipliers(at, price, False), capacity_multipliers(m, Names(instance)), cover_multipliers(m, instance)
    )
