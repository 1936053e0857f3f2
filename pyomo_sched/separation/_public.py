"""The oracles in the user's terms. Each checks its arrays, and writes out the rows that it finds."""

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ProblemError
from ..certificate.time._rows import IntervalCover, JobCover
from ..instance._completion_profile import CompletionProfile
from ..instance._conversion import instance_of
from ..instance._instance import Instance
from ..instance._stated_points import Point, profile_of, whole_jobs_in
from ..instance._types import Floats, Ints, spans
from ..problem import _fields
from ..problem._numbers import plain
from ..problem._problem import Problem
from ..problem._targets import profit, targets
from ._cliques import violated_cliques
from ._covers import USUAL_THRESHOLD, ZERO_LEVEL, Separated, covers_of_row
from ._interval_covers import violated_interval_covers
from ._job_covers import violated_job_covers

_NOISE = 1e-6  # How far a solver's values may lie outside their range.
_MOST_LEVELS = 5_000_000  # Jobs by ticks, in the profile for job covers.
# For each method, the parts of a key of its points.
_POINT_KEYS = {
    "assignment": ("job", "machine"),
    **dict.fromkeys(("time-indexed", "flow-outliers", "flow-knapsack"), ("job", "machine", "time")),
    **dict.fromkeys(("knapsack-cover", "job-cover"), ("job", "end")),
}
_Row = TypeVar("_Row")
# Coefficients by the user's own indices: numbers, ids or tuples of those, as each oracle says.
_Terms: TypeAlias = dict[Any, float]


class Cut(NamedTuple):
    """A violated row: `lower <= sum(factor * point[index] for index, factor in terms.items()) <= upper`.

    Attributes:
        terms: The coefficient of each index of the point. Each oracle says what its indices are.
        lower: The least that the sum may be, or minus infinity.
        upper: The most that it may be, or infinity.
        violation: By how much the point that was given misses the row. It is above 0.

    Example:
        >>> import pyomo_sched as ps
        >>> point = [1, 0.25]
        >>> cut = ps.separation.knapsack_covers([9, 10], 10, point)[0]
        >>> cut.lower - sum(factor * point[index] for index, factor in cut.terms.items()), cut.violation
        (0.75, 0.75)
    """

    terms: _Terms
    lower: float
    upper: float
    violation: float


def knapsack_covers(sizes: ArrayLike, demand: float, levels: ArrayLike) -> list[Cut]:
    """Find violated knapsack covers of the row `sizes @ x >= demand` for binary x, at the point `levels`.

    With a set of items held at 1, the others must cover the rest, and none counts for more than that. It finds a row
    whenever one is violated by over a millionth of its rest. Thresholds take O(n²) time. Only if they find nothing
    comes an exact search, in O(n · demand · largest size) or O(n · 2ⁿ) for n fractional items, whichever is less.
    Source: Gupta, Krishnaswamy, Kumar and Segev, "Scheduling with Outliers", section 3.1.

    Args:
        sizes: What each item adds to the row, at least 0. They need not be whole.
        demand: What the chosen items must add up to.
        levels: Each item's value at the point, from 0 to 1.

    Returns:
        The cuts, the most violated first. Their terms are by the items' places in `sizes`.

    Raises:
        ProblemError: If an array has the wrong shape, or a number is out of range.

    Warns:
        RuntimeWarning: If no row was found, and the exact search would take too long.

    Example:
        >>> import pyomo_sched as ps
        >>> ps.separation.knapsack_covers([9, 10], 10, [1, 0.1])
        [Cut(terms={1: 1.0}, lower=1.0, upper=inf, violation=0.9)]
    """
    size = _array(sizes, "sizes", 1)
    point = _shares(levels, "levels", size.shape)
    demand = _fields.number(demand, "The demand")
    cuts = []
    for coefficients, rest in _complete(covers_of_row(size, demand, point)):
        terms = {j: amount for j, amount in enumerate(coefficients.tolist()) if amount}
        cuts.append(_cut(terms, rest, math.inf, point))
    return _sorted(cuts)


def interval_covers(durations: ArrayLike, releases: ArrayLike, unfinished: ArrayLike) -> list[Cut]:
    """Find violated interval covers for one machine with preemption, at most one for each time.

    Of the jobs released from s to t, those unfinished at t must cover the work that does not fit. A row is found
    whenever one is violated: by thresholds in O(n²) for each time, and failing that by the search of `knapsack_covers`.
    Source: Im and Moseley, "Fair Scheduling via Iterative Quasi-Uniform Sampling", section 2.

    Args:
        durations: Each job's duration, a whole number of at least 1.
        releases: Each job's release, a whole number of at least 0.
        unfinished: `unfinished[j][t]` is the share of job j that ends after time t. It must be 1 before the job's
            earliest end and never rise, and is taken to be 0 past the array.

    Returns:
        The cuts, the most violated first. Their terms are by `(j, t)`.

    Raises:
        ProblemError: If an array has the wrong shape, or a number is out of range.

    Warns:
        RuntimeWarning: If no row was found, and the exact search would take too long.

    Example:
        >>> import pyomo_sched as ps
        >>> ps.separation.interval_covers([2, 2], [0, 0], [[1, 1, 1, 0.25], [1, 1, 1, 0.25]])
        [Cut(terms={(0, 3): 1.0, (1, 3): 1.0}, lower=1.0, upper=inf, violation=0.5)]
    """
    size = _whole(durations, "durations", least=1)
    release = _whole(releases, "releases", least=0)
    if size.shape != release.shape:
        raise ProblemError(f"There are {len(size)} durations and {len(release)} releases. Give one of each per job.")
    point, profile = _profile(unfinished, release + size)
    found = _complete(_all_interval_covers(profile, release))
    return _on_slots(found, size, 1, point)


def job_covers(durations: ArrayLike, machines: int, unfinished: ArrayLike) -> list[Cut]:
    """Find violated job covers for identical machines with migration and no releases, at most one for each time.

    The work that does not fit before a time must be done after it, where each job may first be granted some for free. A
    row is found whenever one is violated: by thresholds, and failing that by the paper's dynamic programme, in O(n · P²
    · S) for each time with the longest duration P and the total S.
    Source: Moseley, "Scheduling to Approximate Minimization Objectives on Identical Machines", appendix C.

    Args:
        durations: Each job's duration, a whole number of at least 1.
        machines: How many machines there are.
        unfinished: `unfinished[j][t]` is the share of job j that ends after time t, as for `interval_covers`.

    Returns:
        The cuts, the most violated first. Their terms are by `(j, t)`.

    Raises:
        ProblemError: If an array has the wrong shape, or a number is out of range.

    Warns:
        RuntimeWarning: If no row was found, and the programme would take too long.

    Example:
        >>> import pyomo_sched as ps
        >>> late = [1, 1, 1, 0.25, 0.25]
        >>> ps.separation.job_covers([1, 2, 2], 1, [[1, 1, 1, 1, 1], late, late])[0]
        Cut(terms={(1, 3): 1.0, (2, 3): 1.0}, lower=1.0, upper=inf, violation=0.5)
    """
    size = _whole(durations, "durations", least=1)
    count = int(_whole([machines], "machines", least=1)[0])
    point, profile = _profile(unfinished, size)
    most_times = len(profile.begin) + len(size) + 1  # The blocks' ends, the earliest ends and 0.
    found = _complete(violated_job_covers(profile, count, most_times))
    return _on_slots(found, size, count, point)


def cliques(durations: ArrayLike, starts: ArrayLike) -> list[Cut]:
    """Find violated cliques for one machine without preemption.

    A job that touches a window rules out any other that covers it. If no slot is overfull, it finds a row whenever one
    is violated by over 1e-4, in O(k³) at worst for k positive shares.
    Source: Sousa and Wolsey, Mathematical Programming 54, 1992.

    Args:
        durations: Each job's duration, a whole number of at least 1.
        starts: `starts[j][t]` is the share of job j that starts at time t.

    Returns:
        The cuts, the most violated first. Their terms are by `(j, t)`.

    Raises:
        ProblemError: If an array has the wrong shape, or a number is out of range.

    Example:
        >>> import pyomo_sched as ps
        >>> ps.separation.cliques([1, 2], [[0.5, 0.5], [0.5, 0]])
        [Cut(terms={(0, 0): 1.0, (0, 1): 1.0, (1, 0): 1.0}, lower=-inf, upper=1.0, violation=0.5)]
    """
    size = _whole(durations, "durations", least=1)
    point = _shares(starts, "starts", (len(size), -1))
    job, start = np.nonzero(point)
    times = np.arange(point.shape[1])
    cuts = []
    for clique in dict.fromkeys(violated_cliques(job, start, start + size[job], point[job, start], len(job))):
        first_start, last_start = (end[:, None] - size[:, None] for end in clique.ends(size))
        inside = np.argwhere((first_start <= times) & (times <= last_start))
        cuts.append(_cut(dict.fromkeys(map(tuple, inside.tolist()), 1.0), -math.inf, 1, point))
    return _sorted(cuts)


def violated_covers(problem: Problem, point: Point, method: str) -> list[Cut]:
    """Find the covers of a method's LP that a point violates.

    Args:
        problem: What the point is of.
        point: Shares by the keys of that method, as `point_of` gives them and the roundings take them.
        method: Says what the cuts' terms are, in the problem's own ids and units.
            With "time-indexed", "flow-outliers", "flow-knapsack" or "assignment", they are the knapsack covers of the
            profit targets, and a term is a job: the model's `selected[job]`.
            With "knapsack-cover" they are interval covers, and with "job-cover" job covers. A term is then
            `(job, time)`, for the share that ends after that time: the printed model's `unfinished`, if a tick is 1.

    Returns:
        The cuts, the most violated first.

    Raises:
        ProblemError: If the point is malformed, or those covers do not hold for the problem.

    Example:
        >>> import pyomo_sched as ps
        >>> jobs = [{"id": name, "duration": 2} for name in "ab"]
        >>> problem = ps.Problem(jobs, objective="flow", preemption="same-machine")
        >>> ps.separation.violated_covers(problem, {("a", 2): 1, ("b", 3): 0.5, ("b", 4): 0.5}, "knapsack-cover")
        [Cut(terms={('a', 3): 1.0, ('b', 3): 1.0}, lower=1.0, upper=inf, violation=0.5)]
    """
    keys = _POINT_KEYS[_fields.choice(method, "The method", tuple(_POINT_KEYS))]
    instance = instance_of(problem, whole=True, pooled="end" in keys, from_zero=True)
    shares = whole_jobs_in(instance, point, keys)
    if "end" not in keys:
        return _sorted(_profit_cuts(instance, shares.selected(instance.jobs)))
    is_one_machine = method == "knapsack-cover"
    any_row = IntervalCover(0, 0, ()) if is_one_machine else JobCover(0, ())
    if not any_row.valid_for(instance) or instance.has_rejection or (instance.release.any() and not is_one_machine):
        kind = "one machine" if is_one_machine else "identical machines without releases"
        raise ProblemError(f"The covers of {method!r} are for {kind}, where every job is done. Name another method.")
    covers: Sequence[IntervalCover | JobCover]
    if is_one_machine:
        profile = profile_of(instance, shares)
        covers = _complete(_all_interval_covers(profile, instance.release))
    else:
        work = int(instance.shortest.sum())
        if work // instance.machines * instance.jobs > _MOST_LEVELS:
            raise ProblemError(f"Jobs times ticks are past the limit of {_MOST_LEVELS:,}. Set a larger `tick`.")
        profile = profile_of(instance, shares, also=np.arange(work // instance.machines + 1))
        covers = _complete(violated_job_covers(profile, instance.machines, work + 1))
    return _sorted(_end_cut(instance, profile, cover) for cover in covers)


def _all_interval_covers(profile: CompletionProfile, release: Ints) -> Separated[IntervalCover]:
    """Separate with a limit on the rows that lets every time have one."""
    most_times = len(profile.begin) + 2 * len(release) + 1  # The blocks' ends, the earliest ends and the releases.
    return violated_interval_covers(profile, release, USUAL_THRESHOLD, most_times)


def _profit_cuts(instance: Instance, selected: Floats) -> Iterator[Cut]:
    """Yield the violated knapsack covers of each profit target, with terms by the jobs' ids."""
    ids = [job.id for job in instance.problem.jobs]
    for target in targets(instance.problem):
        profits = [float(profit(job, target.name)) for job in instance.problem.jobs]
        for cut in knapsack_covers(profits, float(target.amount), selected):
            yield cut._replace(terms={ids[j]: factor for j, factor in cut.terms.items()})


def _end_cut(instance: Instance, profile: CompletionProfile, cover: IntervalCover | JobCover) -> Cut:
    """Write a cover as a cut on `(job, time)`, in the problem's ids and units.

    It has no terms past a job's deadline or busy period, where the printed LP has no variables.
    """
    last = instance.latest.max(axis=1) if isinstance(cover, IntervalCover) else instance.deadline
    last = np.maximum(last, profile.deadlines(ZERO_LEVEL)).tolist()
    terms: _Terms = {}
    level = 0.0
    for job, first, stop, height in sorted(cover.ramps(instance)):
        level += height * profile.area(job, first, stop)
        stop = min(stop, last[job])
        terms |= {(instance.problem.jobs[job].id, plain(instance.time(t))): 1.0 * height for t in range(first, stop)}
    return Cut(terms, float(cover.least(instance)), math.inf, cover.least(instance) - level)


def _array(given: ArrayLike, name: str, dimensions: int, least: float = 0) -> Floats:
    """Return the user's array as floats, and refuse it unless all are finite and at least `least`."""
    try:
        values = np.array(given, float)
    except (TypeError, ValueError):
        values = np.array(math.nan)
    if values.ndim != dimensions or not (np.isfinite(values) & (values >= least)).all():
        shape = "a list" if dimensions == 1 else "one list for each job, all equally long,"
        raise ProblemError(f"`{name}` will not do. Give {shape} of finite numbers of at least {round(least)}.")
    return values


def _whole(given: ArrayLike, name: str, least: int) -> Ints:
    if ((values := _array(given, name, 1, least)) % 1).any() or values.sum() > 1e15:
        raise ProblemError(f"`{name}` must be whole, and sum to at most 1e15. Count time in slots.")
    return values.astype(np.int64)


def _shares(given: ArrayLike, name: str, shape: tuple[int, ...]) -> Floats:
    """Return the user's shares, clipped to 0..1. Of `shape`, only its length and its first entry are checked."""
    values = _array(given, name, len(shape), -_NOISE)
    if len(values) != shape[0] or values.max(initial=0) > 1 + _NOISE:
        raise ProblemError(f"`{name}` will not do. Give shares from 0 to 1, for each of the {shape[0]} jobs or items.")
    return values.clip(0, 1)


def _profile(unfinished: ArrayLike, earliest: Ints) -> tuple[Floats, CompletionProfile]:
    """Check the user's unfinished shares, and return them as an array and as a profile with a block for each slot."""
    point = _shares(unfinished, "unfinished", (len(earliest), -1))
    padded = np.c_[point, np.zeros(len(point))]
    too_soon = (padded < 1 - _NOISE) & (np.arange(padded.shape[1]) < earliest[:, None])
    rises = np.diff(padded, prepend=1) > _NOISE
    if len(faults := np.argwhere(too_soon | rises)):
        j, t = faults[0].tolist()
        raise ProblemError(
            f"unfinished[{j}][{t}] is {padded[j, t]:g}. It must be 1 before the job's earliest end, and never rise."
        )
    counts = point.shape[1] - earliest
    job = np.repeat(np.arange(len(earliest)), counts)
    begin = spans(earliest, counts)
    return point, CompletionProfile.of(earliest, job, begin, begin + 1)._replace(level=point[job, begin])


def _complete(separated: Separated[_Row]) -> list[_Row]:
    """Return the rows, and warn the caller of the public function if the search may have missed one."""
    if not separated.exhaustive:
        warnings.warn("Exact separation would take too long, so a violated row may be missed.", RuntimeWarning, 3)
    return separated.rows


def _on_slots(rows: Iterable[IntervalCover | JobCover], sizes: Ints, machines: int, point: Floats) -> list[Cut]:
    """Write covers as cuts on the entries `(job, slot)` of the point, without the slots past its end."""
    shop = cast(Instance, SimpleNamespace(shortest=sizes, machines=machines))  # A cover reads no more of an instance.
    slots = point.shape[1]
    cuts = []
    for row in rows:
        ramps = sorted(row.ramps(shop))
        terms = {(j, t): 1.0 * height for j, first, stop, height in ramps for t in range(first, min(stop, slots))}
        cuts.append(_cut(terms, row.least(shop), math.inf, point))
    return _sorted(cuts)


def _cut(terms: _Terms, lower: float, upper: float, point: Floats) -> Cut:
    level = math.fsum(factor * point[index] for index, factor in terms.items())
    return Cut(terms, float(lower), float(upper), max(lower - level, level - upper))


def _sorted(cuts: Iterable[Cut]) -> list[Cut]:
    """Return the cuts that are violated, the worst first."""
    return sorted((cut for cut in cuts if cut.violation > 0), key=lambda cut: -cut.violation)
