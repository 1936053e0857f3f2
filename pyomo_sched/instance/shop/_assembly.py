"""From shares of columns to a schedule of a shop."""

import numpy as np

from pyomo_sched.problem._features import Feature

from .._columns import Columns
from .._instance import Solution
from .._types import Floats, Ints
from ._costs import ShopCosts
from ._further import FurtherInstance
from ._instance import ShopInstance
from ._placing import REJECTED
from ._timing import generate


def assembled(costs: ShopCosts, columns: Columns, flow: Floats, *, on_time: bool = False) -> Solution:
    """From each job's likeliest column. If these can form a schedule, the result costs no more than that.

    Jobs start as early as they can, unless costs fall, further rules hold, or they are to be `on_time`.
    """
    instance = costs.instance
    order = np.lexsort((flow, columns.job))
    likeliest = columns.take(order[np.diff(columns.job[order], append=-1) != 0])
    runs = likeliest.take(likeliest.pool < instance.pools)
    runs = runs.take(np.argsort(runs.start, kind="stable"))
    machine, hold = np.full(instance.jobs, REJECTED), np.zeros(instance.jobs, np.int64)
    if isinstance(instance, FurtherInstance):
        machine[runs.job], hold[runs.job] = _variants_for(instance, runs), runs.start
        return generate(costs, runs.job, machine, hold)
    for pool in np.unique(runs.pool).tolist():
        own = runs.take(runs.pool == pool)
        machine[own.job] = np.array(instance.members[pool])[_machines_for(instance, pool, own)]
    hold[runs.job] = runs.start
    key = hold.copy()
    for before, after, _ in reversed(list(instance.backwards())):
        np.maximum.at(key, after, key[before] + 1)
    order = runs.job[np.argsort(key[runs.job], kind="stable")]
    return generate(costs, order, machine, hold if on_time or Feature.FALLING_COSTS in costs.features else None)


def _variants_for(instance: FurtherInstance, runs: Columns) -> list[int]:
    """Each run takes the machine of its pool that has been free longest. With setups, a pool has only one."""
    free, chosen = [[0] * len(members) for members in instance.members], []
    for pool, end in zip(runs.pool.tolist(), runs.end.tolist()):
        own = free[instance.home[pool]]
        copy = min(range(len(instance.members[pool])), key=own.__getitem__)
        own[copy] = end
        chosen.append(instance.members[pool][copy])
    return chosen


def _machines_for(instance: ShopInstance, pool: int, runs: Columns) -> Ints:
    """Match each run with the one before it or with a machine's start: with the least overlap, then the least setup."""
    copies, count, family = int(instance.count[pool]), len(runs.job), instance.setups.family[runs.job]
    if copies == 1:
        return np.zeros(count, np.int64)
    if pool >= instance.real_pools:  # There is a stand-in for each step that uses no machine.
        return np.arange(count)
    from scipy.optimize import linear_sum_assignment

    copies = min(copies, count)
    gap = np.r_[
        np.tile(instance.setups.opening(pool)[family], (copies, 1)),
        instance.setups.between(pool)[np.ix_(family, family)],
    ]
    overlap = (
        np.r_[np.zeros(copies, np.int64), runs.slot][:, None] + gap - (runs.slot - instance.duration[runs.job, pool])
    )
    cost = gap + (gap.max() * count + 1.0) * overlap.clip(0)
    cost[copies:][np.tril_indices(count)] = np.inf
    machine = np.r_[np.arange(copies), np.zeros(count, np.int64)]
    for run, before in enumerate(linear_sum_assignment(cost.T)[1].tolist()):
        machine[copies + run] = machine[before]
    return machine[copies:]
