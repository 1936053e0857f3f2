"""The bound that multipliers on jobs prove for a shop, by shortest paths in whole numbers.

Each machine's part of a schedule is a path through working time, whose steps are columns. So, with every job paid its
multiplier each time that it is done,

    optimum >= sum of multipliers + sum over machines of the shortest path + what rejecting or postponing jobs gains.

A path may repeat a job, but not straight away and not after one other. Paths use only the ends in each job's window, so
schedules that leave a window are bounded separately, and the lower of the two bounds holds.
"""

from fractions import Fraction
from itertools import pairwise

import numpy as np

from pyomo_sched._clock import check_time
from pyomo_sched._errors import TooLarge
from pyomo_sched.instance._columns import Columns
from pyomo_sched.instance._types import NEVER, Floats, Ints, groups
from pyomo_sched.instance.shop._columns import shop_columns
from pyomo_sched.instance.shop._instance import ShopInstance

from ._costs import ROUNDING, LowerCosts, power_of_two_for, whole
from ._multipliers import PathMultipliers

MOST_COLUMNS = 8_000_000
MOST_ARCS = 2e9  # Columns times jobs.
MOST_LABELS = 30_000_000  # Working slots times jobs.
_LENGTH_BITS = 59  # No path's length falls below minus 2 to the power of this.
_MOST_WEIGHT = NEVER // 2  # Weights are cut off here, which can only shorten paths.
_ROWS_PER_ROUNDING = 64  # Each row adds two roundings to a column's weight, and ROUNDING is worth 128.


def is_checkable(instance: ShopInstance, columns: Columns) -> bool:
    """Return whether the paths over these columns are within the verifier's limits on time and memory."""
    pools = (columns.take(columns.pool == pool) for pool in range(instance.pools))
    sizes = [(len(own.job), len(np.unique(own.job)), len(np.unique(own.slot))) for own in pools]
    return sum(count * jobs for count, jobs, _ in sizes) <= MOST_ARCS and all(
        jobs * slots <= MOST_LABELS for _, jobs, slots in sizes
    )


def path_bound(costs: LowerCosts, proof: PathMultipliers) -> Fraction:
    """Return the bound that the multipliers prove on the shop's sum, or raise `ValueError` if it is too much work."""
    instance = costs.instance
    try:
        columns = shop_columns(instance, proof.first, proof.last, proof.until, MOST_COLUMNS)
        if not is_checkable(instance, columns):
            raise TooLarge
    except TooLarge:
        raise ValueError("its paths are too many to check") from None
    weight = _reduced_costs(costs, proof, columns)
    # No path has more columns than there are slots, so no length leaves 64 bits.
    steps = len(np.unique(columns.slot)) + 1
    factor = power_of_two_for(max(-weight.min(initial=0), costs.setup_rate), _LENGTH_BITS - steps.bit_length())
    weights = whole(weight, factor, _MOST_WEIGHT)

    off_machines = columns.pool >= instance.pools  # Those that reject a job, or end it late.
    gained = np.zeros(instance.jobs, np.int64)
    np.minimum.at(gained, columns.job[off_machines], weights[off_machines])
    length = sum(gained.tolist())
    for pool, copies in enumerate(instance.count.tolist()):
        own = columns.pool == pool
        length += copies * _shortest_path(instance, pool, columns.take(own), weights[own], costs.setup_rate, factor)

    constant = sum(map(Fraction, proof.jobs.tolist()), Fraction(0))
    constant += sum(Fraction(multiplier) * row.least(instance) for row, multiplier in proof.rows.items())
    return min(constant + length / Fraction(factor), _outside_windows(costs, proof))


def _reduced_costs(costs: LowerCosts, proof: PathMultipliers, columns: Columns) -> Floats:
    """Return a lower bound on each column's cost less what the multipliers pay for it."""
    weight = _column_costs(costs, columns)
    magnitude = np.abs(weight) + np.abs(proof.jobs[columns.job])
    weight -= proof.jobs[columns.job]
    for row, multiplier in proof.rows.items():
        inside, amounts = row.amounts(costs.instance, columns)
        weight[inside] -= multiplier * amounts
        magnitude[inside] += np.abs(multiplier * amounts)
    weight -= ROUNDING * magnitude * (1 + len(proof.rows) / _ROWS_PER_ROUNDING)
    return weight


def _column_costs(costs: LowerCosts, columns: Columns) -> Floats:
    """Return a lower bound on each column's cost. A late column costs the least of any end from its own on."""
    instance = costs.instance
    found = np.zeros(len(columns.job))
    for job, own in enumerate(groups(columns.job, instance.jobs)):
        pool = columns.pool[own]
        end = np.minimum(columns.end[own], instance.horizon)
        least_charge = costs.charge[job, instance.duration[job] > 0].min(initial=np.inf)
        charge = np.r_[costs.charge[job], 0, least_charge]  # Per pool, then for rejection, then for ending late.
        is_rejected = pool == instance.pools
        is_late = pool > instance.pools
        running = costs.least(job, end, np.where(is_late, instance.horizon, end)) + charge[pool]
        found[own] = np.where(is_rejected, costs.penalty[job], running)
    return found


def _outside_windows(costs: LowerCosts, proof: PathMultipliers) -> Fraction:
    """Return a bound for the schedules in which some job ends outside its window. It is at most `below`.

    That job costs at least its least outside, and every other job its least anywhere.
    """
    instance = costs.instance
    soonest = instance.earliest.min(axis=1).tolist()
    latest = instance.latest.max(axis=1).tolist()
    least, outside = [], []
    for job, (first, last) in enumerate(zip(proof.first.tolist(), proof.last.tolist())):
        low = np.array([soonest[job], soonest[job], max(soonest[job], last + 1)]).clip(max=instance.horizon + 1)
        high = np.array([latest[job], min(first - 1, latest[job]), latest[job]])
        anywhere, before, after = np.where(low <= high, costs.least(job, low, high), np.inf).tolist()
        least.append(min(anywhere, costs.penalty[job] if instance.optional[job] else np.inf))
        outside.append(min(before, after))
    if np.inf in least:  # There is no schedule at all.
        return Fraction(proof.below)
    floor = sum(map(Fraction, least), Fraction(0))
    extras = [Fraction(cost) - Fraction(own) for cost, own in zip(outside, least) if cost < np.inf]
    return min([Fraction(proof.below), *(floor + extra for extra in extras)])


def _shortest_path(
    instance: ShopInstance, pool: int, columns: Columns, weight: Ints, setup_rate: float, factor: float
) -> int:
    """Return the length of one machine's shortest path through the pool's columns, which are sorted by slot.

    It is a dynamic programme with two labels for each slot and each last job. `best` is the shortest path that has
    ended by then, and `previous` is that path's job before the last. `other` is the shortest with any other job before
    the last, which is what that previous job has to follow.
    """
    jobs, local = np.unique(columns.job, return_inverse=True)  # From here on a job goes by its place in `jobs`.
    slots, firsts = np.unique(columns.slot, return_index=True)
    count = len(jobs)
    family = instance.setups.family[jobs]
    # Jobs by the jobs before them, with a last column that stands for the machine's start.
    setup = np.c_[instance.setups.between(pool)[np.ix_(family, family)].T, instance.setups.opening(pool)[family]]
    toll = whole(setup_rate * setup, factor, _MOST_WEIGHT)
    toll[np.arange(count), np.arange(count)] = NEVER

    # The labels have a row for times before 0, one for time 0, and then one for each slot.
    best, other = np.full((2, len(slots) + 2, count + 1), NEVER)
    previous = np.full(best.shape, -1, np.int32)
    best[1, count] = 0
    times = np.r_[0, slots]
    # The row of each time from -1 on, where there is room to look it up.
    row_of = np.searchsorted(times, np.arange(-1, times[-1] + 1), "right") if times[-1] < MOST_LABELS else None
    last_jobs = np.arange(count + 1)
    start = columns.slot - instance.duration[columns.job, pool]

    for now, (first, stop) in enumerate(pairwise([*firsts.tolist(), len(local)]), 2):
        check_time()
        # The arrays here are by the columns that end now and by the jobs that may come before them.
        own = local[first:stop]
        ended_by = (start[first:stop, None] - setup[own]).clip(-1)
        row = np.searchsorted(times, ended_by, "right") if row_of is None else row_of[ended_by + 1]
        cell = row * (count + 1) + last_jobs
        length = np.where(previous.take(cell) == own[:, None], other.take(cell), best.take(cell))
        length = np.where((length < NEVER) & (toll[own] < NEVER), length + toll[own] + weight[first:stop, None], NEVER)

        best[now], other[now], previous[now] = best[now - 1], other[now - 1], previous[now - 1]
        each = np.arange(len(own))
        for _ in range(2):  # Only a column's two shortest ways in can change its job's labels.
            before = length.argmin(axis=1)
            new, old = np.minimum(length[each, before], NEVER), best[now, own]
            length[each, before] = NEVER
            differs = before != previous[now, own]
            other[now, own] = np.where(differs, np.minimum(other[now, own], np.maximum(new, old)), other[now, own])
            best[now, own] = np.minimum(new, old)
            previous[now, own] = np.where(new < old, before, previous[now, own])
    return int(best[-1].min())
