"""What the printed LPs need of Python, kept out of their files: sums over sparse sets, defaults, and the oracles."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_sched.certificate.time._rows import IntervalCover, JobCover, ProfitCover
from pyomo_sched.instance._completion_profile import CompletionProfile
from pyomo_sched.instance._types import Ints
from pyomo_sched.problem._parts import Id
from pyomo_sched.separation._covers import real_profit_covers
from pyomo_sched.separation._interval_covers import violated_interval_covers
from pyomo_sched.separation._job_covers import violated_job_covers
from pyomo_sched.solvers._types import Component, Expression, Model

from .._parts._base import default_cost, described, grouped, levels, offered, row
from .._parts._completion_profile import NONZEROS_PER_ROUND, without_noise

_LEAST_ROWS_PER_ROUND = 20


def matching(members: Component, *pattern: object) -> list[tuple[Any, ...]]:
    """Returns the tuples of a set that fit a pattern, in which `...` stands for anything.

    The set is indexed on the first call, and later ones look the pattern up.
    """
    given = tuple(place for place, part in enumerate(pattern) if part is not ...)
    indexes = vars(members.parent_block()).setdefault("_indexes", {})
    if (key := (members.local_name, given)) not in indexes:
        indexes[key] = grouped(members, lambda *member: tuple(member[place] for place in given))
    return indexes[key].get(tuple(pattern[place] for place in given), [])


def power_of_two_above(size: int) -> int:
    """Returns the least power of two that is no smaller than the size."""
    return 1 << int(size - 1).bit_length()


def latest_release(m: Model) -> int:
    return max((m.release[j] for j in m.Jobs), default=0)


def cost_at_zero(m: Model, job: Id) -> float:
    return default_cost(m, job, 0)


def shrunken_size(m: Model, job: Id) -> int:
    """Returns the largest power of two within the job's duration."""
    return 1 << (int(m.duration[job]).bit_length() - 1)


def aligned_horizon(m: Model) -> int:
    """Returns a time in half ticks by which all jobs can end.

    From the last release on, each job may have to wait almost its own size for an aligned start.
    """
    return 2 * latest_release(m) + 2 * sum(m.size[j] for j in m.Jobs)


def aligned_starts(m: Model, job: Id, last_end: float) -> range:
    """Returns the multiples of the job's shrunken size, in half ticks, from its release on."""
    size = m.size[job]
    release = 2 * m.release[job]
    return range(release + -release % size, int(last_end) - size + 1, size)


def start_times(m: Model) -> list[int]:
    return sorted({t for _, t in m.Slots})


def running_at(m: Model, time: int) -> list[tuple[Id, int]]:
    """Returns each job's one aligned start from which it would be running at that time."""
    return [(j, start) for j, size in m.size.items() if (j, start := time - time % size) in m.Slots]


def blockers(m: Model, job: Id) -> list[tuple[Id, int]]:
    """Returns the starts from which a job of a larger class would be running at this job's release."""
    return [(k, start) for k, start in running_at(m, 2 * m.release[job]) if m.size[k] > m.size[job]]


def knapsack_covers(m: Model, cover_row: Callable[[Model, Id, set[Id]], Expression]) -> list[Expression]:
    """Returns the rows of the sets A that the point violates. `cover_row` takes a target and the jobs of A."""
    jobs = list(m.Jobs)
    targets = list(m.Targets)
    if not targets:
        return []

    def stated(m: Model, cover: ProfitCover) -> Expression:
        return remembered(m, cover, cover_row(m, targets[cover.target], {jobs[j] for j in cover.held}))

    profit = np.array([[m.profit[j, k] for k in targets] for j in jobs], float)
    need = np.array([m.need[k] for k in targets], float)
    return offered(m, real_profit_covers(profit, need, levels(m.selected), pyo.value(m.threshold)), stated)


def interval_covers(m: Model, cover_row: Callable[[Model, int, int, list[Id]], Expression]) -> list[Expression]:
    """Returns the rows that the point violates. `cover_row` takes an interval's ends, and its jobs outside S."""
    jobs = list(m.Jobs)

    def stated(m: Model, cover: IntervalCover) -> Expression:
        return remembered(m, cover, cover_row(m, cover.since, cover.time, [jobs[j] for j in cover.jobs]))

    found = violated_interval_covers(profile_in(m), _releases(m), pyo.value(m.threshold), _rows_per_round(m))
    return offered(m, found, stated)


def job_covers(m: Model, cover_row: Callable[[Model, int, dict[Id, int]], Expression]) -> list[Expression]:
    """Returns the rows that the point violates. `cover_row` takes a time, and each job's granted slots after it."""
    jobs = list(m.Jobs)

    def stated(m: Model, cover: JobCover) -> Expression:
        return remembered(m, cover, cover_row(m, cover.cut, {jobs[j]: slots for j, slots in cover.granted}))

    return offered(m, violated_job_covers(profile_in(m), pyo.value(m.machines), _rows_per_round(m)), stated)


def profile_in(m: Model) -> CompletionProfile:
    """Returns the values of `unfinished` from each job's earliest end on. Before it, the stated rows hold them at 1."""
    earliest = _releases(m) + np.array([m.duration[j] for j in m.Jobs], np.int64)
    if "_slots" not in vars(m):
        number = {job: k for k, job in enumerate(m.Jobs)}
        m._slots = np.array([(number[j], t) for j, t in m.Slots], np.int64).reshape(-1, 2).T
    job, time = m._slots
    later = time >= earliest[job]
    level = levels(m.unfinished)[later]
    profile = CompletionProfile.of(earliest, job[later], time[later], time[later] + 1)
    return profile._replace(level=without_noise(level))


def _releases(m: Model) -> Ints:
    return np.array([m.release[j] if m.component("release") is not None else 0 for j in m.Jobs], np.int64)


def _rows_per_round(m: Model) -> int:
    return max(_LEAST_ROWS_PER_ROUND, NONZEROS_PER_ROUND // (1 + 2 * len(m.Jobs)))


def remembered(m: Model, description: Hashable, inequality: Expression) -> Expression:
    """Returns the row, and records what it is so that its dual can go into a certificate."""
    return row(inequality) if isinstance(inequality, bool) else described(m, description, inequality, scaled=False)
