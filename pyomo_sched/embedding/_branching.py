"""Chooses how to split a node of a host's tree, from the average of the dual's recent solutions.

Every split is a partition of the node, so a poor choice costs time and nothing else.
"""

import math
from typing import NamedTuple

import numpy as np

from ..instance._columns import Columns
from ..instance._types import Floats, Ints, spans
from ._column_table import ColumnTable
from ._dual import HostDual
from ._host import Host
from ._propagation import Domain

_FRACTIONAL = 0.05
_LEAST_PART = 0.25  # Of a variable's range, for each child.
_COST_SPREAD = 0.3  # What a job's unsettled cost counts for, beside its unsettled part in the user's rows.
_IDLE_ROW = 0.05  # A row with no multiplier still counts for this share of the mean.


class Split(NamedTuple):
    key: int  # The job, or the number of jobs plus the variable.
    score: float
    children: tuple[Domain, Domain]  # Of a job: the likelier last.


def mean_columns(host: Host, table: ColumnTable, dual: HostDual, domain: Domain) -> Columns:
    """Each job at its mean time, in the pool that has most of it. They may overlap."""
    used = np.flatnonzero(dual.flow)
    job, pool, end = table.columns(dual.alive[used])
    duration = host.merged.duration
    share = np.bincount(job * duration.shape[1] + pool, dual.flow[used], duration.size).reshape(duration.shape)
    done = share.sum(axis=1)
    jobs = np.flatnonzero((done > 0.5) | (~domain.may_reject & (done > 0)))
    pools = share[jobs].argmax(axis=1)
    start = np.bincount(job, dual.flow[used] * (end - duration[job, pool]), host.jobs)[jobs] / done[jobs]
    return Columns(jobs, pools, np.rint(start).astype(np.int64) + duration[jobs, pools])


def best_split(
    host: Host, table: ColumnTable, dual: HostDual, domain: Domain, point: Floats, units: Floats, payoff: Floats
) -> Split | None:
    """None if every job has one option left. `payoff` is the gain per score that each key has given so far."""
    jobs, rows, slots = host.jobs, host.rows, table.slots
    options = np.bincount(table.job[domain.alive], minlength=jobs) + domain.may_reject
    if options.max(initial=0) <= 1:
        return None
    used = dual.alive[dual.flow > 0]
    job = table.job[used]
    flow = dual.flow[dual.flow > 0]
    left_out = np.maximum(0, 1 - np.bincount(job, flow, jobs)) * domain.may_reject
    flow = flow / (np.bincount(job, flow, jobs) + left_out)[job]

    def spread(group: Ints, weight: Floats, values: Floats, absent: Floats) -> Floats:
        mean = np.bincount(group, weight * values, len(absent))
        return np.bincount(group, weight * np.abs(values - mean[group]), len(absent)) + absent * np.abs(mean)

    counts, job_of_slot = np.diff(slots.first), np.repeat(np.arange(jobs), np.diff(slots.first))
    amounts = table.amounts[spans(table.first[used], counts[job])]
    of_slots = spread(
        spans(slots.first[job], counts[job]), np.repeat(flow, counts[job]), amounts, left_out[job_of_slot]
    )
    size = np.abs(point[jobs:])
    size[dual.active] += _IDLE_ROW * size[dual.active].mean() if len(dual.active) else 0
    factor = np.abs(rows.coefficient)
    importance = np.bincount(rows.column, size[host.row_of] * factor, len(host.cost))
    in_time = spread(job, flow, 1.0 * table.end[used], 0 * left_out)
    by_job = _COST_SPREAD * spread(job, flow, table.cost[used], left_out) + np.bincount(
        job_of_slot, importance[slots.quantity] * of_slots, jobs
    )
    by_job = np.where(
        options > 1, by_job + (0.01 * by_job.mean() + 1e-9) * (in_time / (in_time.mean() or 1) + 1e-3), -1
    )

    # Narrowing one of the user's variables takes out of each of its rows as much doubt as its range allows.
    width = domain.upper - domain.lower
    doubt = np.bincount(host.row_of, factor * np.bincount(slots.quantity, of_slots, len(width))[rows.column], len(size))
    by_variable = 1.0 * np.bincount(
        rows.column, size[host.row_of] * np.minimum(factor * width[rows.column], doubt[host.row_of]), len(width)
    )
    # A row that holds on average has no multiplier, and yet single schedules may need the variable to move.
    needed = np.zeros(len(width))
    np.maximum.at(needed, rows.column, doubt[host.row_of] / np.where(factor > 0, factor, np.inf))
    by_variable += np.abs(host.cost) * np.minimum(needed, width)
    fraction = np.minimum(dual.mean % 1, 1 - dual.mean % 1) * host.integer
    by_variable += (fraction > _FRACTIONAL) * fraction * (np.abs(host.cost) + importance + by_job.max())
    by_variable *= width > np.maximum(0.5 * units, 1e-6 * (1 + np.abs(dual.mean)))
    by_variable[: len(host.quantities)] = 0
    scores = np.r_[by_job, by_variable]
    key = int((scores * payoff).argmax())
    if key >= jobs:
        return Split(key, scores[key], by_value(domain, key - jobs, dual.mean[key - jobs], units[key - jobs]))
    return Split(key, scores[key], _by_option(table, domain, key, used[job == key], flow[job == key], left_out[key]))


def by_value(domain: Domain, variable: int, mean: float, unit: float) -> tuple[Domain, Domain]:
    low, high = domain.lower[variable], domain.upper[variable]
    below = above = min(max(mean, low + _LEAST_PART * (high - low)), high - _LEAST_PART * (high - low))
    if unit:
        below = math.floor(below / unit) * unit
        above = below + unit
    upper, lower = domain.upper.copy(), domain.lower.copy()
    upper[variable], lower[variable] = below, above
    return domain._replace(upper=upper), domain._replace(lower=lower)


def _by_option(
    table: ColumnTable, domain: Domain, job: int, used: Ints, flow: Floats, left_out: float
) -> tuple[Domain, Domain]:
    """Whether the job runs; or in which pool; or whether it ends by its mean time."""
    own = table.job[domain.alive] == job
    pool, end = table.pool[domain.alive], table.end[domain.alive]
    shares = np.bincount(table.pool[used], flow, pool[own].max() + 1)
    earliest, latest = int(end[own].min()), int(end[own].max())
    several_pools = pool[own].min() < pool[own].max()
    if domain.may_reject[job] and (left_out > _FRACTIONAL or not (several_pools or earliest < latest)):
        first = np.zeros(len(own), bool)
    elif several_pools and (earliest == latest or shares.max() < (1 - 2 * _FRACTIONAL) * shares.sum()):
        first = pool == pool[own][shares[pool[own]].argmax()]
    else:
        mean = flow @ table.end[used] / flow.sum() if len(used) else (earliest + latest) / 2
        first = end <= min(max(int(mean), earliest), latest - 1)
    must_run = domain.may_reject.copy()
    must_run[job] = False
    inside = domain._replace(alive=domain.alive[~own | first])
    outside = Domain(domain.alive[~(own & first)], must_run, domain.lower, domain.upper)
    share_inside = left_out + flow[np.isin(used, domain.alive[own & first])].sum()
    return (outside, inside) if share_inside > 0.5 else (inside, outside)
