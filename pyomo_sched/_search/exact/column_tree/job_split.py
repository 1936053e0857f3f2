"""Shares out one job's columns between two children, by what the dual's recent solutions left open."""

import numpy as np

from pyomo_sched._search.duals.columns.column_dual import ColumnDual
from pyomo_sched.instance._types import Flags, Floats

IN_DOUBT = 0.1  # A job's place is settled if it has no more than this share elsewhere.
_TRACE = 1e-9  # Of flow on every column, so that each job has some.


def shares_of(dual: ColumnDual) -> Floats:
    """Each column's share of its job: the dual's flow, scaled so that each job's adds up to 1."""
    flow = dual.flow + _TRACE
    return flow / np.bincount(dual.columns.job, flow)[dual.columns.job]


def split_job(dual: ColumnDual, share: Floats, job: int) -> tuple[Flags, Flags]:
    """The columns that each child keeps, with the likelier child last. The job must have two columns or more.

    They differ in the job's place, which is a pool or rejection; or else in whether it ends by its mean time.
    """
    own = np.flatnonzero(dual.columns.job == job)
    pool = dual.columns.pool[own]
    end = dual.columns.end[own]
    share = share[own]
    runs = pool < dual.instance.pools
    by_place = np.bincount(pool, share)
    has_times = runs.any() and end[runs].min() < end[runs].max()
    if not has_times or by_place.max() < 1 - IN_DOUBT:
        rejection_matters = share[~runs].sum() > IN_DOUBT / 2 and runs.any()
        first = runs if rejection_matters else pool == by_place.argmax()
    else:
        mean = int(np.average(end[runs], weights=share[runs]))
        first = end <= np.clip(mean, end[runs].min(), end[runs].max() - 1)
    if first.all():  # They differ only in their modes.
        first = np.arange(len(own)) == share.argmax()
    with_first, with_rest = np.ones((2, len(dual.cost)), bool)
    with_first[own] = first
    with_rest[own] = ~first
    return (with_rest, with_first) if share[first].sum() > 0.5 else (with_first, with_rest)
