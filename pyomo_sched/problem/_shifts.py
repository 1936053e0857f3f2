"""When a machine is up, in whole ticks. A pattern of shifts is never unrolled to answer that."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import Any

from ._numbers import Exact, ticks
from ._parts import Machine

Window = tuple[int, int]


def merged(windows: Iterable[Window]) -> list[Window]:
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


class UpTime:
    """A machine's shifts and downtime together."""

    def __init__(self, machine: Machine, tick: Exact) -> None:
        self.down = [(max(0, start), end) for start, end in downtime(machine, tick) if end > 0]
        self.period, self.open = shift_pattern(machine, tick) or (1, [(0, 1)])
        self._in_period = [0, *accumulate(end - start for start, end in self.open)]
        self._lost = [0, *accumulate(self.on_shift(end) - self.on_shift(start) for start, end in self.down)]

    def on_shift(self, time: Any) -> Any:
        turns, rest = divmod(time, self.period)
        begun = bisect_right(self.open, (rest, self.period))
        unused = max(0, self.open[begun - 1][1] - rest) if begun else 0
        return turns * self._in_period[-1] + self._in_period[begun] - unused

    def before(self, time: Any) -> Any:
        """The working time from time 0 until then."""
        begun = bisect_right(self.down, (time, time))
        time = max(time, self.down[begun - 1][1]) if begun else time
        return self.on_shift(time) - self._lost[begun]

    def between(self, start: Any, end: Any) -> Any:
        return self.before(end) - self.before(start)

    def closed(self, start: int, end: int) -> list[Window]:
        """The windows in which the machine is down, cut to this stretch. There may be many."""
        windows = merged([*self.down, *self._between_shifts(start, end)])
        return [(max(a, start), min(b, end)) for a, b in windows if a < end and b > start]

    def _between_shifts(self, start: int, end: int) -> Iterator[Window]:
        edges = [0, *(edge for window in self.open for edge in window), self.period]
        gaps = [(a, b) for a, b in zip(edges[::2], edges[1::2]) if a < b]
        for turn in range(start // self.period, end // self.period + 1) if gaps else ():
            yield from ((turn * self.period + a, turn * self.period + b) for a, b in gaps)
