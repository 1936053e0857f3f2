"""Chooses how to split a node of a host's tree, from the average of the dual's recent solutions.

Every split is a partition of the node, so a poor choice costs time and nothing else.
"""

import math
from typing import NamedTuple

import numpy as np

from .._search.exact.column_tree.job_split import shares_of, split_job
from ..instance._columns import Columns, columns_ending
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


def mean_columns(host: Host, dual: HostDual) -> Columns:
    """Each job at its mean time, in the pool that has most of it. They may overlap."""
    instance, (job, pool, start, _, flow) = host.merged, dual.used()
    share = np.bincount(job * instance.pools + pool, flow, instance.duration.size).reshape(instance.duration.shape)
    done = share.sum(axis=1)
    needed = np.zeros(instance.jobs)
    needed[dual.columns.job[dual.on_machines :]] = 0.5
    jobs = np.flatnonzero(done > needed)
    pools = share[jobs].argmax(axis=1)
    mean = np.rint(np.bincount(job, flow * start, instance.jobs)[jobs] / done[jobs]).astype(np.int64)
    return columns_ending(instance, jobs, pools, mean + instance.duration[jobs, pools])


def best_split(host: Host, table: ColumnTable, dual: HostDual, units: Floats, payoff: Floats) -> Split | None:
    """None if every job has one option left. `payoff` is the gain per score that each key has given so far."""
    jobs, rows, slots = host.jobs, host.rows, table.slots
    domain, point = dual.domain(), dual.whole_point
    options = np.bincount(dual.columns.job, minlength=jobs)
    if options.max(initial=0) <= 1:
        return None
    places = np.flatnonzero(dual.flow[: dual.on_machines])
    used, job, flow = domain.alive[places], dual.columns.job[places], dual.flow[places]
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
    by_variable[: host.first_free] = 0
    scores = np.r_[by_job, by_variable]
    key = int((scores * payoff).argmax())
    if key >= jobs:
        return Split(key, scores[key], by_value(domain, key - jobs, dual.mean[key - jobs], units[key - jobs]))
    other, likelier = split_job(dual, shares_of(dual), key)
    return Split(key, scores[key], (dual.domain(other), dual.domain(likelier)))


def by_value(domain: Domain, variable: int, mean: float, unit: float) -> tuple[Domain, Domain]:
    low, high = domain.lower[variable], domain.upper[variable]
    below = above = min(max(mean, low + _LEAST_PART * (high - low)), high - _LEAST_PART * (high - low))
    if unit:
        below = math.floor(below / unit) * unit
        above = below + unit
    upper, lower = domain.upper.copy(), domain.lower.copy()
    upper[variable], lower[variable] = below, above
    return domain._replace(upper=upper), domain._replace(lower=lower)
