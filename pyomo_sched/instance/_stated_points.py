"""Converts between a fractional point as users see it and as arrays.

Users see a dict from keys such as (job, machine, time) to shares, in their own ids and units. The instances here have
their slot 0 at time 0.
"""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from .._errors import ProblemError, shown, suggestion
from ..problem import _fields
from ..problem._numbers import on_grid, plain, ticks
from ._completion_profile import CompletionProfile
from ._instance import Instance
from ._shares import Shares
from ._types import Floats, Ints, spans

# A mapping's type of key must match exactly, so no narrower type would admit users' keys such as tuple[str, int].
Point = Mapping[tuple[Any, ...], float]

_NOISE = 1e-6  # Shares and their sums may be off by so much.
_LEAST_SHARE = 1e-9  # Smaller shares are not shown.
_MOST_KEYS = 2_000_000


def shares_in(instance: Instance, point: object, fields: tuple[str, ...], parts: int = 1) -> Shares:
    """Check a user's point and return its positive shares, each in the one slot that its key names.

    `fields` names the entries of a key. Any but "job" and "machine" is a time. Slots are split into `parts`.
    """
    form = f"({', '.join(fields)})"
    if not isinstance(point, Mapping):
        raise ProblemError(f"The point is {shown(point)}. Give a dict from {form} to a share.")
    known = {
        "job": {str(job.id): j for j, job in enumerate(instance.problem.jobs)},
        "machine": {str(machine.id): pool for machine, pool in zip(instance.facts.machines, instance.pool_of.tolist())},
    }
    step = Fraction(instance.step, parts)
    has_time = fields[-1] not in known
    jobs, pools, slots, shares = [], [], [], []
    for key, share in point.items():
        if not isinstance(key, tuple) or len(key) != len(fields):
            raise ProblemError(f"The point has the key {key!r}. Give keys of the form {form}.")
        job, pool, slot = _read_key(key, fields, known, step)
        if _fields.number(share, f"The share of {key!r}", least=-_NOISE) > 0:
            earliest = instance.release[job]
            if "end" in fields:
                earliest += instance.duration[job, pool]
            if not instance.duration[job, pool] or (has_time and slot < parts * earliest):
                raise ProblemError(f"The point has {key!r}, where or when that job cannot be. Leave that out.")
            jobs.append(job)
            pools.append(pool)
            slots.append(slot)
            shares.append(share)
    start = np.array(slots, np.int64)
    return Shares(np.array(jobs, np.int64), np.array(pools, np.int64), start, start + 1, np.array(shares, float))


def _read_key(
    key: tuple[object, ...], fields: tuple[str, ...], known: Mapping[str, Mapping[str, int]], step: Fraction
) -> tuple[int, int, int]:
    """Return the job, the pool and the slot that a key names, with 0 for those that it lacks."""
    numbers = {"machine": 0, "time": 0}
    for name, given in zip(fields, key):
        if name not in known:
            time = _fields.number(given, f"The {name} in {key!r}")
            if not on_grid(time, step):
                raise ProblemError(f"The {name} in {key!r} is not a multiple of {plain(step)}. Set `tick`.")
            numbers["time"] = ticks(time, step, up=True)
        elif (number := known[name].get(str(given))) is None:
            raise ProblemError(f"The problem has no {name} {given!r}. {suggestion(given, known[name])}")
        else:
            numbers[name] = number
    return numbers["job"], numbers["machine"], numbers["time"]


def require_totals(instance: Instance, shares: Shares, *, partial: bool = False) -> Shares:
    """Return the shares once each job's are seen to sum to 1. Less will do for an optional job, or if `partial`."""
    total = np.bincount(shares.job, shares.share, instance.jobs)
    is_wrong = total > 1 + _NOISE
    if not partial:
        is_wrong |= (total < 1 - _NOISE) & ~instance.optional
    if is_wrong.any():
        j = int(is_wrong.argmax())
        raise ProblemError(
            f"The shares of job {instance.problem.jobs[j].id!r} sum to {total[j]:g}. Make that 1, or less for a job "
            "that may be rejected."
        )
    return shares


def profile_of(instance: Instance, ends: Shares, also: Ints | None = None) -> CompletionProfile:
    """Return the completion profile of shares whose `start` is the time at which they end.

    Its blocks run from one end that any job has, or one time of `also`, to the next, up to each job's latest end.
    """
    earliest = instance.release + instance.shortest
    last = instance.latest.max(axis=1)
    np.maximum.at(last, ends.job, ends.start)
    times = np.unique(np.r_[earliest, last, ends.start, earliest if also is None else also])
    job, place = np.nonzero((earliest[:, None] <= times[:-1]) & (times[1:] <= last[:, None]))
    mass = np.zeros((instance.jobs, len(times)))
    np.add.at(mass, (ends.job, np.searchsorted(times, ends.start)), ends.share)
    later = np.minimum(1, mass[:, ::-1].cumsum(axis=1)[:, ::-1])
    return CompletionProfile.of(earliest, job, times[place], times[place + 1])._replace(level=later[job, place + 1])


def whole_jobs_in(instance: Instance, point: object, fields: tuple[str, ...]) -> Shares:
    """Return `shares_in`, once every job that must run is seen to be done in full."""
    return require_totals(instance, shares_in(instance, point, fields))


def as_point(
    instance: Instance, job: Ints, share: Floats, pool: Ints | None, slot: Ints | None, parts: int = 1
) -> Point:
    """Return shares as users see them, by job, and by machine and time if `pool` and `slot` are given.

    A pool's machines share evenly. `slot` counts in slots that are split into `parts`.
    """
    ids = [instance.problem.jobs[k].id for k in instance.source.tolist()]
    point: dict[tuple[object, ...], float] = {}
    for k in np.flatnonzero(share > _LEAST_SHARE).tolist():
        when = () if slot is None else (plain(instance.time(Fraction(int(slot[k]), parts))),)
        places = [()] if pool is None else [(instance.facts.machines[i].id,) for i in instance.members[pool[k]]]
        for where in places:
            key = (ids[job[k]], *where, *when)
            point[key] = point.get(key, 0.0) + float(share[k]) / len(places)
    return point


def spread_evenly(start: Ints, count: Ints, stride: Ints) -> tuple[Ints, Ints]:
    """Split each entry into `count` parts that are `stride` apart, and return each part's entry and its start."""
    if count.sum(dtype=float) > _MOST_KEYS:
        raise ProblemError(
            f"By single ticks, the point would have over {_MOST_KEYS:,} keys. Set a larger `tick`, or use the "
            "package's own rounding."
        )
    entry = np.repeat(np.arange(len(start)), count)
    return entry, start[entry] + spans(np.zeros_like(count), count) * stride[entry]


def work_point(instance: Instance, shares: Shares) -> Point:
    """Return, as users see it, the share of each job that each machine does in each tick."""
    if (shares.start < instance.release[shares.job]).any():
        raise ProblemError(
            "The LP's intervals are too long to give a point by single ticks. Set a larger `tick`, or use the "
            "package's own rounding."
        )
    length = shares.stop - shares.start
    entry, slot = spread_evenly(shares.start, length, np.ones_like(length))
    return as_point(instance, shares.job[entry], (shares.share / length)[entry], shares.pool[entry], slot)


def ends_point(instance: Instance, profile: CompletionProfile) -> Point:
    """Return, as users see it, the share of each job that ends at each time."""
    job, end, share = profile.ends()
    return as_point(instance, job, share, None, end)
