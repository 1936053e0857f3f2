"""Chooses how to split a node of a host's tree, from the average of the dual's recent solutions.

That average gives each column a *flow*. A job's *spread* in some number is the mean absolute deviation of that number
under the flow, and so is 0 once the job is settled. Each job and each of the user's variables is scored by the spread
that splitting it would remove, weighted by the multipliers of the rows that it is in.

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

_FRACTIONAL = 0.05  # An integer variable whose mean is further than this from a whole number is split first.
_LEAST_PART = 0.25  # Of a variable's range, for each child.
_COST_SPREAD = 0.3  # What a job's unsettled cost counts for, beside its unsettled part in the user's rows.
_IDLE_ROW = 0.05  # A row with no multiplier still counts for this share of the mean.
_TIME_SPREAD = 0.01  # Of the mean score, for a job's spread in time, which only breaks ties.
_LEAST_TIME_SPREAD = 1e-3  # So that every job with a choice left has a positive score.
_TINY = 1e-9
_LEAST_WIDTH = 1e-6  # Relative to a continuous variable's size. A narrower range is not split.


class Branching(NamedTuple):
    """A way to split a node in two."""

    key: int  # The job, or the number of jobs plus the variable.
    score: float
    children: tuple[Domain, Domain]  # If a job is split, the child with more of its flow comes last.


class _Spreads(NamedTuple):
    """How unsettled the jobs are."""

    in_amount: Floats  # Per slot of the table: in what a job adds to a quantity.
    in_cost: Floats  # Per job, like the next.
    in_time: Floats


def mean_columns(host: Host, dual: HostDual) -> Columns:
    """Returns a column for each job at its mean time, in the pool that has most of its flow. They may overlap."""
    instance = host.merged
    used = dual.used()
    by_pool = np.bincount(used.job * instance.pools + used.pool, used.share, instance.duration.size)
    by_pool = by_pool.reshape(instance.duration.shape)
    done = by_pool.sum(axis=1)
    needed = np.zeros(instance.jobs)
    needed[dual.columns.job[dual.on_machines :]] = 0.5  # A job that may be rejected must be more than half done.
    jobs = np.flatnonzero(done > needed)
    pools = by_pool[jobs].argmax(axis=1)
    mean_start = np.bincount(used.job, used.share * used.start, instance.jobs)[jobs] / done[jobs]
    return columns_ending(instance, jobs, pools, np.rint(mean_start).astype(np.int64) + instance.duration[jobs, pools])


def best_split(host: Host, table: ColumnTable, dual: HostDual, units: Floats, payoff: Floats) -> Branching | None:
    """Returns the most promising split, or None if every job has only one option left.

    `payoff` has, for each key, the gain per score that its splits have given so far.
    """
    options = np.bincount(dual.columns.job, minlength=host.jobs)
    if options.max(initial=0) <= 1:
        return None
    domain = dual.domain()
    spreads = _spreads(host, table, dual, domain)
    row_weight = np.abs(dual.whole_point[host.jobs :])
    if len(dual.active):
        row_weight[dual.active] += _IDLE_ROW * row_weight[dual.active].mean()
    # Per variable: what one unit of it is worth in its rows.
    by_nonzero = row_weight[host.row_of] * np.abs(host.rows.coefficient)
    importance = np.bincount(host.rows.column, by_nonzero, len(host.cost)).astype(float)

    by_job = np.where(options > 1, _job_scores(host, table, spreads, importance), -1)
    by_variable = _range_scores(host, table, domain, spreads, row_weight)
    fraction = np.minimum(dual.mean % 1, 1 - dual.mean % 1) * host.integer
    by_variable += np.where(fraction > _FRACTIONAL, fraction, 0) * (np.abs(host.cost) + importance + by_job.max())
    can_be_split = domain.upper - domain.lower > np.maximum(0.5 * units, _LEAST_WIDTH * (1 + np.abs(dual.mean)))
    by_variable *= can_be_split
    by_variable[: host.first_free] = 0

    scores = np.r_[by_job, by_variable]
    key = int((scores * payoff).argmax())
    if key >= host.jobs:
        variable = key - host.jobs
        return Branching(key, scores[key], by_value(domain, variable, dual.mean[variable], units[variable]))
    other, likelier = split_job(dual, shares_of(dual), key)
    return Branching(key, scores[key], (dual.domain(other), dual.domain(likelier)))


def _spreads(host: Host, table: ColumnTable, dual: HostDual, domain: Domain) -> _Spreads:
    places = np.flatnonzero(dual.flow[: dual.on_machines])
    used = domain.alive[places]
    job = dual.columns.job[places]
    flow = dual.flow[places]
    done = np.bincount(job, flow, host.jobs)
    left_out = np.maximum(0, 1 - done) * domain.may_reject
    flow = flow / (done + left_out)[job]

    counts = np.diff(table.slots.first)[job]
    slots = spans(table.slots.first[job], counts)
    amounts = table.amounts[spans(table.first[used], counts)]
    return _Spreads(
        in_amount=_spread(slots, np.repeat(flow, counts), amounts, left_out[table.slots.job]),
        in_cost=_spread(job, flow, table.cost[used], left_out),
        in_time=_spread(job, flow, table.end[used].astype(float), np.zeros(host.jobs)),
    )


def _spread(group: Ints, weight: Floats, values: Floats, weight_of_0: Floats) -> Floats:
    """Returns the mean absolute deviation of the values in each group, which also has the value 0 with some weight."""
    groups = len(weight_of_0)
    mean = np.bincount(group, weight * values, groups)
    return np.bincount(group, weight * np.abs(values - mean[group]), groups) + weight_of_0 * np.abs(mean)


def _job_scores(host: Host, table: ColumnTable, spreads: _Spreads, importance: Floats) -> Floats:
    in_rows = np.bincount(table.slots.job, importance[table.slots.quantity] * spreads.in_amount, host.jobs)
    scores = _COST_SPREAD * spreads.in_cost + in_rows
    in_time = spreads.in_time / (spreads.in_time.mean() or 1) + _LEAST_TIME_SPREAD
    return scores + (_TIME_SPREAD * scores.mean() + _TINY) * in_time


def _range_scores(host: Host, table: ColumnTable, domain: Domain, spreads: _Spreads, row_weight: Floats) -> Floats:
    """Scores each variable by how much of its rows' spread a narrower range of it would take away."""
    column, row = host.rows.column, host.row_of  # Per nonzero, like `factor` and `row_spread`.
    factor = np.abs(host.rows.coefficient)
    width = domain.upper - domain.lower
    of_quantities = np.bincount(table.slots.quantity, spreads.in_amount, len(width))
    row_spread = np.bincount(row, factor * of_quantities[column], len(row_weight))[row]
    removed = np.minimum(factor * width[column], row_spread)
    scores = np.bincount(column, row_weight[row] * removed, len(width)).astype(float)
    # A row that holds on average has no multiplier, and yet single schedules may need the variable to move.
    needed = np.zeros(len(width))
    np.maximum.at(needed, column, row_spread / np.where(factor > 0, factor, np.inf))
    return scores + np.abs(host.cost) * np.minimum(needed, width)


def by_value(domain: Domain, variable: int, mean: float, unit: float) -> tuple[Domain, Domain]:
    """Returns the parts of the domain with the variable below and above a cut near `mean`.

    With a `unit`, the cut lies between two of its multiples.
    """
    low, high = domain.lower[variable], domain.upper[variable]
    below = above = min(max(mean, low + _LEAST_PART * (high - low)), high - _LEAST_PART * (high - low))
    if unit:
        below = math.floor(below / unit) * unit
        above = below + unit
    upper, lower = domain.upper.copy(), domain.lower.copy()
    upper[variable], lower[variable] = below, above
    return domain._replace(upper=upper), domain._replace(lower=lower)
