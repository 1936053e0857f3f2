"""Rounds a fractional solution over a shop's columns to a schedule.

Each job keeps its likeliest column. The columns are then given machines of their pools, and the serial generator times
them in order of their starts.
"""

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
    """Return a solution made of each job's column with the most `flow`.

    If those columns can form a schedule, the result costs no more than that. Jobs start as early as they can, unless
    costs fall, further rules hold or they are to be `on_time`. Then none starts before its column does.
    """
    instance = costs.instance
    by_job = np.lexsort((flow, columns.job))
    is_last_of_job = np.diff(columns.job[by_job], append=-1) != 0
    likeliest = columns.take(by_job[is_last_of_job])
    runs = likeliest.take(likeliest.pool < instance.pools)
    runs = runs.take(np.argsort(runs.start, kind="stable"))
    machine = np.full(instance.jobs, REJECTED)
    hold = np.zeros(instance.jobs, np.int64)
    hold[runs.job] = runs.start
    if isinstance(instance, FurtherInstance):
        machine[runs.job] = _variants_for(instance, runs)
        return generate(costs, runs.job, machine, hold)

    for pool in np.unique(runs.pool).tolist():
        own = runs.take(runs.pool == pool)
        machine[own.job] = np.array(instance.members[pool])[_machines_for(instance, pool, own)]
    # The columns may break precedences, but the list must have each job after its predecessors.
    rank = hold.copy()
    for group in instance.forwards():
        np.maximum.at(rank, group.after, rank[group.before] + 1)
    order = runs.job[np.argsort(rank[runs.job], kind="stable")]
    return generate(costs, order, machine, hold if on_time or Feature.FALLING_COSTS in costs.features else None)


def _variants_for(instance: FurtherInstance, runs: Columns) -> list[int]:
    """Return, for each run in turn, the machine of its pool that has been free longest.

    Setups play no part, since a pool that has them has only one machine under further rules.
    """
    free = [[0] * len(members) for members in instance.members]
    chosen = []
    for pool, end in zip(runs.pool.tolist(), runs.end.tolist()):
        own = free[instance.home[pool]]
        copy = min(range(len(instance.members[pool])), key=own.__getitem__)
        own[copy] = end
        chosen.append(instance.members[pool][copy])
    return chosen


def _machines_for(instance: ShopInstance, pool: int, runs: Columns) -> Ints:
    """Return the place in the pool of a machine for each run. The runs must be in order of their starts.

    Each run is matched with an earlier run or with a machine's start, for the least overlap and then the least setup.
    """
    copies = int(instance.count[pool])
    count = len(runs.job)
    if copies == 1:
        return np.zeros(count, np.int64)
    if pool >= instance.real_pools:  # There is a stand-in for each step that uses no machine.
        return np.arange(count)
    from scipy.optimize import linear_sum_assignment

    # The rows are what may come before a run: first the machines' starts, and then the runs.
    copies = min(copies, count)
    family = instance.setups.family[runs.job]
    setup = np.r_[
        np.tile(instance.setups.opening(pool)[family], (copies, 1)),
        instance.setups.between(pool)[np.ix_(family, family)],
    ]
    free = np.r_[np.zeros(copies, np.int64), runs.slot]
    first_slot = runs.slot - instance.duration[runs.job, pool]
    overlap = (free[:, None] + setup - first_slot).clip(0)
    above_all_setups = setup.max() * count + 1.0
    cost = setup + above_all_setups * overlap
    cost[copies:][np.tril_indices(count)] = np.inf  # No run follows itself or a later one.
    _, predecessors = linear_sum_assignment(cost.T)

    machine = np.r_[np.arange(copies), np.zeros(count, np.int64)]
    for run, before in enumerate(predecessors.tolist()):
        machine[copies + run] = machine[before]
    return machine[copies:]
