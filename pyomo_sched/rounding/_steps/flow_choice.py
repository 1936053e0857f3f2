"""Steps that choose jobs and machines for total flow time, one class of sizes at a time.

Unless a function takes the instance, its arrays run over one class's jobs in order of release. `selected` is the share
of each job that is done, and a job's *volume* is its size times that share. Each step keeps the profit, and keeps the
volume that is released up to any time close to the point's. That is what bounds the flow time when the chosen jobs are
then run by shortest remaining processing time (SRPT).
"""

from collections.abc import Iterator

import numpy as np

from pyomo_sched._clock import check_time
from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._types import Flags, Floats, Ints

from .solver_calls import Vertex
from .tolerances import TINY, fractional

_BLOCK = 4  # The iterated rounding keeps the volume of every so many fractional shares on a machine.
_NO_PROFIT = 1e-9  # It stands in for a profit of 0 in a divisor.


def carry(size: Ints, profit: Ints, selected: Floats) -> Flags:
    """Returns the jobs to do: those that `carried` makes whole, and the one that it may leave fractional."""
    return carried(size, profit, selected) > TINY


def carried(size: Ints, profit: Ints, selected: Floats) -> Floats:
    """Returns shares of which at most one is fractional.

    One fractional job is carried along, and trades volume with each next one towards the better profit per slot. Profit
    never falls, and the volume of every prefix stays within one job's size of the point's.
    """
    share = selected.copy()
    held = None
    for job in np.flatnonzero(fractional(share)).tolist():
        if held is not None:
            poor, rich = sorted((held, job), key=lambda j: profit[j] / size[j])
            volume = min(size[poor] * share[poor], size[rich] * (1 - share[rich]))
            share[poor] -= volume / size[poor]
            share[rich] += volume / size[rich]
        held = next((j for j in (held, job) if j is not None and TINY < share[j] < 1 - TINY), None)
    return share


def spread(size: Ints | Floats, machines: int) -> Ints:
    """Returns each job's machine: the one with the least load so far. Loads then differ by at most one job."""
    load = np.zeros(machines, size.dtype)
    chosen = np.zeros(len(size), np.int64)
    for job, amount in enumerate(size.tolist()):
        chosen[job] = load.argmin()
        load[chosen[job]] += amount
    return chosen


def across_machines(size: Ints, profit: Ints, share: Floats, vertex: Vertex) -> Iterator[Floats]:
    """Rounds a table of jobs by machines iteratively, and yields it after each round.

    A round keeps each job's total, the profit, and the volume of each block of four fractional shares on a machine.
    That leaves fewer rows than three quarters of the shares, so a vertex settles the other quarter. After O(log n)
    rounds at most four shares are fractional.
    """
    machines = share.shape[1]
    shares = np.c_[share, np.maximum(0, 1 - share.sum(axis=1))]  # The last column is for rejection.
    while (loose := fractional(shares)).sum() > _BLOCK:
        check_time()
        job, place = np.nonzero(loose)
        is_done = place < machines
        rows = [1.0 * (job == j) for j in np.unique(job)]
        for machine in range(machines):
            own = np.flatnonzero(place == machine)
            for first in range(0, len(own) - _BLOCK + 1, _BLOCK):
                rows.append(size[job] * np.isin(np.arange(len(job)), own[first : first + _BLOCK]))
        matrix = np.array([*rows, profit[job] * is_done], float)
        lower = matrix @ shares[loose]
        upper = np.r_[lower[:-1], np.inf]  # Only the profit may grow.
        shares[loose] = vertex(1.0 * size[job] * is_done, matrix, lower, upper)
        yield shares[:, :-1].copy()
        if fractional(shares).sum() >= loose.sum():
            return


def prune(instance: Instance, chosen: Flags, burden: Floats) -> Flags:
    """Returns the chosen jobs less those that the targets can spare, which go by most burden per profit first."""
    chosen = chosen.copy()
    spare = instance.profit[chosen].sum(axis=0) - instance.need
    for job in np.argsort(-burden / (instance.profit.sum(axis=1) + _NO_PROFIT), kind="stable").tolist():
        if chosen[job] and instance.optional[job] and (instance.profit[job] <= spare).all():
            chosen[job] = False
            spare = spare - instance.profit[job]
    return chosen
