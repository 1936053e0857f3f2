"""Says when a machine or a resource is up, in whole ticks.

A pattern of shifts repeats for ever. The working time between two moments is found by division and bisection, so the
pattern is never unrolled for that. Shifts are rounded inwards to the tick, and downtime outwards.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from itertools import accumulate
from typing import NamedTuple, TypeVar

from .._errors import ProblemError
from ._numbers import Exact, ticks
from ._parts import Machine

Window = tuple[int, int]  # From a start up to an end, which it does not include.
Position = Exact | float  # A time in ticks. Only a schedule for faster machines has times that are not whole.
NEVER = 2**200  # In ticks.
MOST_LISTED_SHIFTS = 100_000

_Edge = TypeVar("_Edge", int, float)  # Windows are in ticks, or in the user's unit.
_Time = TypeVar("_Time", int, Position)


class Pattern(NamedTuple):
    """Shifts that repeat from time 0."""

    period: int
    open: list[Window]  # Within one period, and merged.


def merged(windows: Iterable[tuple[_Edge, _Edge]]) -> list[tuple[_Edge, _Edge]]:
    """Return the union of the windows as a sorted list, in which none is empty and no two touch."""
    found: list[tuple[_Edge, _Edge]] = []
    for start, end in sorted(windows):
        if found and start <= found[-1][1]:
            found[-1] = found[-1][0], max(end, found[-1][1])
        elif end > start:
            found.append((start, end))
    return found


def downtime(machine: Machine, tick: Exact) -> list[Window]:
    """Return the machine's stated downtime, merged. The time between its shifts is no part of that."""
    return merged((ticks(a, tick, up=False), ticks(b, tick, up=True)) for a, b in machine.downtime)


def shift_pattern(machine: Machine, tick: Exact) -> Pattern | None:
    """Return the machine's shifts in ticks, or None if it is never between shifts."""
    if machine.shifts is None:
        return None
    period = ticks(machine.shifts["every"], tick, up=True)
    windows = whole_ticks_within(machine.shifts["open"], tick)
    return None if windows == [(0, period)] else Pattern(period, windows)


def whole_ticks_within(windows: Iterable[Sequence[float]], tick: Exact) -> list[Window]:
    """Round open windows inwards. They are merged first, so that no tick is lost where two of them meet."""
    joined = merged((start, end) for start, end in windows)
    return merged((ticks(start, tick, up=True), ticks(end, tick, up=False)) for start, end in joined)


def _without(windows: list[tuple[_Edge, _Edge]], taken: list[tuple[_Edge, _Edge]]) -> list[tuple[_Edge, _Edge]]:
    """Return what is left of the windows once those in `taken` are cut out. Both lists must be merged."""
    rest = []
    closings = [closes for _, closes in taken]
    for start, end in windows:
        place = bisect_right(closings, start)
        while place < len(taken) and taken[place][0] < end:
            rest.append((start, taken[place][0]))
            start = closings[place]
            place += 1
        rest.append((start, end))
    return [(start, end) for start, end in rest if start < end]


def gaps_between(windows: list[tuple[_Edge, _Edge]], start: _Edge, end: _Edge) -> list[tuple[_Edge, _Edge]]:
    """Return the parts of the stretch from `start` to `end` that the merged windows do not cover."""
    return _without([(start, end)], windows)


class UpTime:
    """When a machine or a resource is there: its shifts, extra shifts and downtime together.

    Extra shifts break the pattern. So the pattern holds only from a time after them, at which a shift opens, and all
    closed time before that is listed as if it were downtime.

    Attributes:
        period: The length of the pattern. Without shifts it is one tick, which is open.
        open: The windows within one period in which a shift is on.
        since: The time from which the pattern holds.
        down: The downtime, and all closed time before `since`, merged.
        closes_for_good: The time after which it is never open again. That is `NEVER` for a single machine.
    """

    def __init__(self, machine: Machine, tick: Exact) -> None:
        self.period, self.open = shift_pattern(machine, tick) or (1, [(0, 1)])
        self.since = 0
        self.closes_for_good = NEVER
        down = downtime(machine, tick)
        extra = whole_ticks_within(machine.extra_shifts, tick)
        end_of_extra = extra[-1][1] if extra else 0
        if end_of_extra > 0 and self.open and self.has_gaps:
            self.since = self._next_opening(end_of_extra, repr(machine.id))
            gaps = merged(gap for gap in self._between_shifts(0, self.since) if gap[1] <= self.since)
            down += _without(gaps, extra)
        self._settle(down)

    @classmethod
    def together(cls, clocks: Sequence["UpTime"], names: str) -> "UpTime":
        """Return the time in which all of the clocks are up. If their shifts never meet, it `closes_for_good`.

        `names` says in a message whose hours these are, should their joint pattern be too long to list.
        """
        joint = copy(clocks[0])
        joint.period = period = math.lcm(*(clock.period for clock in clocks))
        _require_few(sum(period // clock.period * len(clock.open) for clock in clocks if clock.has_gaps), names)
        gaps = merged(gap for clock in clocks for gap in clock._between_shifts(0, period) if gap[0] < period)
        joint.open = gaps_between(gaps, 0, period)
        joint.since = max(clock.since for clock in clocks)
        listed_until = joint.since
        if not joint.open:  # They meet in extra shifts at most, and `down` alone describes the time until those end.
            joint.period, joint.open = 1, [(0, 1)]
            joint.since = 0
            joint.closes_for_good = listed_until
        elif joint.since:
            listed_until = joint.since = joint._next_opening(joint.since, names)
        joint._settle([window for clock in clocks for window in clock.down + clock.closed(0, listed_until)])
        return joint

    def _settle(self, down: list[Window]) -> None:
        """Set `down`, and the running sums from which working time is read."""
        self.down = [(max(0, start), end) for start, end in merged(down) if end > 0]
        # Entry k is the length of a period's first k shifts, and the time on shift that k windows of `down` take.
        self._in_period = [0, *accumulate(end - start for start, end in self.open)]
        self._lost = [0, *accumulate(self.on_shift(end) - self.on_shift(start) for start, end in self.down)]

    def _next_opening(self, time: int, names: str) -> int:
        """Return the first moment after the time at which a gap between shifts ends."""
        _require_few(time // self.period * len(self.open), names)
        gaps = merged(self._between_shifts(time, time + 2 * self.period))
        return next(end for _, end in gaps if end > time)

    @property
    def has_gaps(self) -> bool:
        """Whether the pattern has any time between shifts."""
        return self.open != [(0, self.period)]

    @property
    def longest_shift(self) -> int:
        """The longest open stretch of the pattern, which may run from one period into the next."""
        if not self.has_gaps:
            return NEVER
        next_period = [(start + self.period, end + self.period) for start, end in self.open]
        return max((end - start for start, end in merged(self.open + next_period)), default=0)

    def on_shift(self, time: _Time) -> _Time:
        """Return the working time from time 0 until then, if `down` were empty."""
        if not self.since:
            return self._in_pattern(time)
        return min(time, self.since) + max(0, self._in_pattern(time) - self._in_pattern(self.since))

    def _in_pattern(self, time: _Time) -> _Time:
        """Return the open time from time 0 until then, if the pattern held throughout."""
        periods, rest = time // self.period, time % self.period
        begun = bisect_right(self.open, (rest, self.period))  # The number of this period's shifts that have opened.
        still_to_come = max(0, self.open[begun - 1][1] - rest) if begun else 0
        return periods * self._in_period[-1] + self._in_period[begun] - still_to_come

    def before(self, time: _Time) -> _Time:
        """Return the working time from time 0 until then."""
        time = min(time, self.closes_for_good)
        begun = bisect_right(self.down, (time, time))
        if begun:  # Within a window of `down`, the answer is the same as at its end.
            time = max(time, self.down[begun - 1][1])
        return self.on_shift(time) - self._lost[begun]

    def between(self, start: _Time, end: _Time) -> _Time:
        """Return the working time between two moments. It is not positive if they are the wrong way round."""
        return self.before(end) - self.before(start)

    def closed(self, start: int, end: int) -> list[Window]:
        """Return the windows in which it is down or between shifts, cut to this stretch. There may be many."""
        regular = self._between_shifts(max(start, self.since), end)
        windows = merged([*self.down, *(gap for gap in regular if not self.since or gap[0] >= self.since)])
        return [(max(a, start), min(b, end)) for a, b in windows if a < end and b > start]

    def _between_shifts(self, start: int, end: int) -> Iterator[Window]:
        """Yield the pattern's gaps in all the periods that the stretch touches, without cutting them to it."""
        gaps = gaps_between(self.open, 0, self.period)
        if not gaps:
            return
        for turn in range(start // self.period, end // self.period + 1):
            yield from ((turn * self.period + a, turn * self.period + b) for a, b in gaps)


def _require_few(shifts: int, names: str) -> None:
    if shifts > MOST_LISTED_SHIFTS:
        raise ProblemError(
            f"The hours of {names} repeat only after {shifts:,} shifts, past the limit of {MOST_LISTED_SHIFTS:,}. "
            "Give patterns of one length, and count time from nearer to any extra shifts."
        )
