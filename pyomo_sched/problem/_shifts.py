"""When a machine is up, in whole ticks. A pattern of shifts is never unrolled to answer that."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from itertools import accumulate
from typing import Any

from .._errors import ProblemError
from ._numbers import Exact, ticks
from ._parts import Machine

Window = tuple[int, int]
NEVER = 2**200  # In ticks.
MOST_LISTED_SHIFTS = 100_000


def merged(windows: Iterable[Any]) -> list[Window]:
    """Sorted, not empty and not touching."""
    found: list[Window] = []
    for start, end in sorted(windows):
        if found and start <= found[-1][1]:
            found[-1] = found[-1][0], max(end, found[-1][1])
        elif end > start:
            found.append((start, end))
    return found


def downtime(machine: Machine, tick: Exact) -> list[Window]:
    """Without the time between shifts."""
    return merged((ticks(a, tick, up=False), ticks(b, tick, up=True)) for a, b in machine.downtime)


def shift_pattern(machine: Machine, tick: Exact) -> tuple[int, list[Window]] | None:
    """The period and the open windows in it; None for a machine that is never between shifts."""
    if machine.shifts is None:
        return None
    period = ticks(machine.shifts["every"], tick, up=True)
    windows = merged((ticks(a, tick, up=True), ticks(b, tick, up=False)) for a, b in merged(machine.shifts["open"]))
    return None if windows == [(0, period)] else (period, windows)


def _without(windows: list[Window], taken: list[Window]) -> list[Window]:
    """Both lists are merged."""
    rest, closings = [], [closes for _, closes in taken]
    for start, end in windows:
        place = bisect_right(closings, start)
        while place < len(taken) and taken[place][0] < end:
            rest.append((start, taken[place][0]))
            start, place = closings[place], place + 1
        rest.append((start, end))
    return [(start, end) for start, end in rest if start < end]


def gaps_between(windows: list[Window], start: int, end: int) -> list[Window]:
    """The rest of that stretch. The windows are merged."""
    return _without([(start, end)], windows)


def _gaps(period: int, open_windows: list[Window]) -> list[Window]:
    return _without([(0, period)], open_windows)


class UpTime:
    """When a machine or a resource is there: its shifts, extra shifts and downtime together.

    Extra shifts break the pattern. So it holds only `since` a time after them, at which a shift opens, and all closed
    time before that is listed in `down`.
    """

    def __init__(self, machine: Machine, tick: Exact) -> None:
        self.period, self.open = shift_pattern(machine, tick) or (1, [(0, 1)])
        self.since, self.closes_for_good = 0, NEVER
        down = downtime(machine, tick)
        extra = merged((ticks(a, tick, up=True), ticks(b, tick, up=False)) for a, b in merged(machine.extra_shifts))
        if extra and extra[-1][1] > 0 and self.open and self.has_gaps:
            since = self._next_opening(extra[-1][1], repr(machine.id))
            down += _without(merged(gap for gap in self._between_shifts(0, since) if gap[1] <= since), extra)
            self.since = since
        self._settle(down)

    @classmethod
    def together(cls, clocks: Sequence["UpTime"], names: str) -> "UpTime":
        """When all of them are there. If their shifts never meet, it `closes_for_good`."""
        joint = copy(clocks[0])
        joint.period = period = math.lcm(*(clock.period for clock in clocks))
        _require_few(sum(period // clock.period * len(clock.open) for clock in clocks if clock.has_gaps), names)
        gaps = merged(gap for clock in clocks for gap in clock._between_shifts(0, period) if gap[0] < period)
        joint.open, joint.since = _gaps(period, gaps), max(clock.since for clock in clocks)
        listed_until = joint.since
        if not joint.open:
            joint.period, joint.open, joint.since, joint.closes_for_good = 1, [(0, 1)], 0, listed_until
        elif joint.since:
            listed_until = joint.since = joint._next_opening(joint.since, names)
        joint._settle([window for clock in clocks for window in clock.down + clock.closed(0, listed_until)])
        return joint

    def _settle(self, down: list[Window]) -> None:
        self.down = [(max(0, start), end) for start, end in merged(down) if end > 0]
        self._in_period = [0, *accumulate(end - start for start, end in self.open)]
        self._lost = [0, *accumulate(self.on_shift(end) - self.on_shift(start) for start, end in self.down)]

    def _next_opening(self, time: int, names: str) -> int:
        """The first end of a gap between shifts that lies after the time."""
        _require_few(time // self.period * len(self.open), names)
        gaps = merged(self._between_shifts(time, time + 2 * self.period))
        return next(end for _, end in gaps if end > time)

    @property
    def has_gaps(self) -> bool:
        return self.open != [(0, self.period)]

    @property
    def longest_shift(self) -> int:
        """Of the pattern."""
        twice = merged([*self.open, *((start + self.period, end + self.period) for start, end in self.open)])
        return max((end - start for start, end in twice), default=0) if self.has_gaps else NEVER

    def on_shift(self, time: Any) -> Any:
        if not self.since:
            return self._in_pattern(time)
        return min(time, self.since) + max(0, self._in_pattern(time) - self._in_pattern(self.since))

    def _in_pattern(self, time: Any) -> Any:
        turns, rest = divmod(time, self.period)
        begun = bisect_right(self.open, (rest, self.period))
        unused = max(0, self.open[begun - 1][1] - rest) if begun else 0
        return turns * self._in_period[-1] + self._in_period[begun] - unused

    def before(self, time: Any) -> Any:
        """The working time from time 0 until then."""
        time = min(time, self.closes_for_good)
        begun = bisect_right(self.down, (time, time))
        time = max(time, self.down[begun - 1][1]) if begun else time
        return self.on_shift(time) - self._lost[begun]

    def between(self, start: Any, end: Any) -> Any:
        return self.before(end) - self.before(start)

    def closed(self, start: int, end: int) -> list[Window]:
        """The windows in which the machine is down, cut to this stretch. There may be many."""
        regular = self._between_shifts(max(start, self.since), end)
        windows = merged([*self.down, *(gap for gap in regular if not self.since or gap[0] >= self.since)])
        return [(max(a, start), min(b, end)) for a, b in windows if a < end and b > start]

    def _between_shifts(self, start: int, end: int) -> Iterator[Window]:
        """In all turns of the pattern that the stretch touches."""
        gaps = _gaps(self.period, self.open)
        for turn in range(start // self.period, end // self.period + 1) if gaps else ():
            yield from ((turn * self.period + a, turn * self.period + b) for a, b in gaps)


def _require_few(shifts: int, names: str) -> None:
    if shifts > MOST_LISTED_SHIFTS:
        raise ProblemError(
            f"The hours of {names} repeat only after {shifts:,} shifts, past the limit of {MOST_LISTED_SHIFTS:,}. "
            "Give patterns of one length, and count time from nearer to any extra shifts."
        )
