"""Where a multiplier curve has its breakpoints, and how their multipliers should move together."""

import numpy as np

from pyomo_sched.certificate.time._multipliers import TimeMultipliers
from pyomo_sched.instance._instance import Instance, Solution
from pyomo_sched.instance._presolve import only_loads_matter
from pyomo_sched.instance._types import Floats, Ints, spans

_LONGEST_GAP = 4  # In sizes of the longest job. An idle stretch counts as no longer than this.
_LENGTH_POWER = 0.7  # A gap between two events gets breakpoints by this power of its length.
_LEAST_CHANGE = 0.02  # Of the mean. Added to each cell's change, so that flat stretches get some breakpoints too.
_LEAST_DISTANCE = 0.05  # Of the mean change from one breakpoint to the next. Added to each.
_REACH = 4  # Moves of two breakpoints become unrelated over so many lengths of the whole curve.
_SHARED, _OWN = 0.7, 0.3  # The parts of a move that all pools make together, and that each makes alone.


def breakpoints(instance: Instance, solution: Solution, count: int) -> Ints:
    """About `count` times from 0 to a little past the solution's end, closest where the solution is busiest."""
    if only_loads_matter(instance):
        return np.arange(2)
    last = int(solution.end.max(initial=0)) + int(np.median(instance.shortest)) + 1
    if instance.has_rejection:
        last = max(last, int((instance.release + instance.shortest).max()))
    if last <= count:
        return np.arange(last + 1)
    events = np.sort(np.r_[0, solution.start, solution.end, last])
    # A long piece counts for more than a short one, but an idle stretch of any length needs few breakpoints.
    gaps = np.diff(events)
    mass = np.r_[0, (np.minimum(gaps, _LONGEST_GAP * instance.shortest.max()) ** _LENGTH_POWER).cumsum()]
    return np.unique(np.r_[0, np.interp(np.linspace(0, mass[-1], count + 1), mass, events).astype(np.int64), last])


def subdivided(at: Ints, curve: TimeMultipliers, count: int) -> Ints:
    """The breakpoints `at` and further ones, about `count` in all. Most go where the curve changes most."""
    widths = np.diff(at)
    change = np.abs(np.diff(curve.on(at))).sum(axis=0) * widths
    need = np.sqrt(change + _LEAST_CHANGE * change.mean() + 1e-300)
    added = np.diff(np.rint(np.r_[0, need.cumsum()] / need.sum() * (count + 1 - len(at)))).astype(np.int64)
    parts = added + 1  # Into which each cell is cut.
    share_of_cell = spans(np.zeros_like(parts), parts) / np.repeat(parts, parts)
    finer = np.repeat(at[:-1], parts) + (share_of_cell * np.repeat(widths, parts)).astype(np.int64)
    return np.unique(np.r_[finer, at[-1]])


def initial_metric(multiplier: Floats, others: int) -> Floats:
    """The correlations with which the r-algorithm should first move the multipliers of a curve.

    Jobs flock to any dip in a curve, so breakpoints must move together, most of all where the curve is flat. The
    matrix is for `multiplier`, which is pools by breakpoints, and then for `others` multipliers that move alone.
    """
    change = np.abs(np.diff(multiplier)).sum(axis=0)
    mean_change = change.sum() / max(1, len(change)) or 1
    place = np.r_[0, ((change / mean_change + _LEAST_DISTANCE) ** 2).cumsum()]
    along = np.exp(-np.abs(place - place[:, None]) / (_REACH * place[-1] or 1))
    matrix = np.eye(multiplier.size + others)
    matrix[: multiplier.size, : multiplier.size] = np.kron(_SHARED + _OWN * np.eye(len(multiplier)), along)
    return matrix
