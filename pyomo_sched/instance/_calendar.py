"""When a machine is up: shifts that repeat for ever, less downtime.

A machine's *working time* stands still while it is down, so *working slot* w is its w-th open slot, counted from 0. A
job of size p takes p working slots in a row, and so does a setup. A *break* is any stretch in which it is down.

The shifts are never unrolled. Converting between a time and a working slot takes one division and two binary searches,
however late the time. Finding room for a job that may not pause also steps over each stretch that is too short.

This is the calendar as Python code sees it. A shop's kernels repeat its arithmetic in `shop/_arrays.py`, and a plain
instance's kernels walk through its downtime in `_timing.py`. The checker has its own, `UpTime`.
"""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..problem._shifts import UpTime
from ._types import NEVER, Flags, Ints

_MOST_BREAKS = 400  # `Calendar.breaks` lists no more, since kernels walk through such a list one by one.

Window = tuple[int, int]  # The slots start:end.

# The columns of `Calendar.stops`, in which kernels bisect.
DOWN_FROM = 0  # The time at which the downtime begins.
UP_FROM = 1  # The time at which it ends.
AT_WORKING_TIME = 2  # The number of working slots before it.
TIME_LOST = 3  # The slots of shifts that it and all earlier downtime have taken.


class Pattern(NamedTuple):
    """One period of shifts, which begins as a shift opens, so that no shift is split between two periods."""

    phase: int  # When the first period begins. It is below 0 if a shift runs across time 0.
    opens: Ints  # Per shift: how long after the phase it opens.
    work_before: Ints  # Per shift: the working slots of the period before it. A last entry has those of all shifts.

    @property
    def work(self) -> int:
        """The working slots in one period."""
        return int(self.work_before[-1])


@dataclass(frozen=True)
class Calendar:
    """The hours of a machine, in slots. By default it is always up. At least one shift must be open."""

    period: int = NEVER  # After which the shifts repeat.
    open: tuple[Window, ...] = ((0, NEVER),)  # The shifts within the period, sorted and not touching.
    down: tuple[Window, ...] = ()  # The downtime from time 0 on, sorted and not touching.
    # Before this time only `down` closes the machine. That is how extra shifts are stated, as in `UpTime`. Unless it is
    # 0, a shift must open at it and the slot before it must be in `down`.
    since: int = 0

    @classmethod
    def of(cls, up: UpTime, factor: int = 1) -> "Calendar":
        """Return the calendar of these hours, in slots of `factor` ticks. That must divide all their times."""
        down = tuple((start // factor, end // factor) for start, end in up.down)
        if not up.has_gaps:
            return cls(down=down)
        shifts = tuple((start // factor, end // factor) for start, end in up.open)
        return cls(up.period // factor, shifts, down, up.since // factor)

    def counted_from(self, start: int) -> "Calendar":
        """Return the calendar in which `start` is time 0. Only downtime is kept, so it must have no shifts."""
        return Calendar(down=tuple((max(0, a - start), b - start) for a, b in self.down if b > start))

    @cached_property
    def pattern(self) -> Pattern:
        windows = list(self.open)
        if len(windows) > 1 and windows[0][0] == 0 and windows[-1][1] == self.period:  # One shift runs overnight.
            windows = [(windows[-1][0] - self.period, windows[0][1]), *windows[1:-1]]
        opens, closes = np.array(windows, np.int64).T
        return Pattern(phase=int(opens[0]), opens=opens - opens[0], work_before=np.r_[0, (closes - opens).cumsum()])

    @cached_property
    def stops(self) -> Ints:
        """A row for each window of downtime, with the columns that are named at the top of this file."""
        start, end = np.array(self.down, np.int64).reshape(-1, 2).T
        lost = (self._on_shift(end) - self._on_shift(start)).cumsum()
        return np.c_[start, end, self._on_shift(end) - lost, lost]

    @cached_property
    def zero(self) -> int:
        """What to take off the work that the pattern counts from its phase, so that the count begins at time 0."""
        pattern = self.pattern
        if not self.since:
            return max(0, -pattern.phase)
        turns, rest = divmod(self.since - pattern.phase, self.period)
        return int(turns * pattern.work + pattern.work_before[np.searchsorted(pattern.opens, rest)]) - self.since

    @cached_property
    def first_regular_slot(self) -> int:
        """The first working slot after all extra shifts. From here on no stretch is longer than the `longest_shift`."""
        return self._slot_at(self.since) if self.since else 0

    @property
    def has_shifts(self) -> bool:
        return self.period < NEVER

    @property
    def always_up(self) -> bool:
        return not (self.has_shifts or self.down)

    @cached_property
    def longest_shift(self) -> int:
        """The length of the longest shift that repeats, or NEVER if there are no shifts."""
        return int(np.diff(self.pattern.work_before).max())

    def _on_shift(self, times: Ints) -> Ints:
        """Return the number of slots before each time that would be worked if there were no downtime."""
        if not self.has_shifts:
            return times
        phase, opens, work_before = self.pattern
        turns, rest = np.divmod(times - phase, self.period)
        shift = np.searchsorted(opens, rest, "right") - 1
        in_turn = np.minimum(work_before[shift] + rest - opens[shift], work_before[shift + 1])
        regular = turns * work_before[-1] + in_turn - self.zero
        return np.where(times < self.since, times, regular) if self.since else regular

    def before(self, times: Ints) -> Ints:
        """Return the number of working slots before each time, which is also the first working slot from then on."""
        if not self.down:
            return self._on_shift(times)
        begun = np.searchsorted(self.stops[:, DOWN_FROM], times, "right")
        up_again = np.r_[0, self.stops[:, UP_FROM]][begun]
        lost = np.r_[0, self.stops[:, TIME_LOST]][begun]
        return self._on_shift(np.maximum(times, up_again)) - lost

    def is_open(self, start: Ints, end: Ints) -> Flags:
        """Return whether the machine is up all through each interval."""
        return self.before(end) - self.before(start) == end - start

    def locate(self, slots: Ints) -> tuple[Ints, Ints]:
        """Return when each working slot begins, and the working slot that follows the next break.

        If no break follows, the second is NEVER or near it.
        """
        if self.always_up:
            return slots, np.full(np.shape(slots), NEVER)
        phase, opens, work_before = self.pattern
        passed = np.searchsorted(self.stops[:, AT_WORKING_TIME], slots, "right")
        on_shift = slots + np.r_[0, self.stops[:, TIME_LOST]][passed]
        next_stop = np.r_[self.stops[:, AT_WORKING_TIME], NEVER][passed]
        turns, rest = np.divmod(on_shift + self.zero, work_before[-1])
        shift = np.searchsorted(work_before, rest, "right") - 1
        time = phase + turns * self.period + opens[shift] + rest - work_before[shift]
        next_break = np.minimum(slots + work_before[shift + 1] - rest, next_stop)
        if self.since:
            is_irregular = on_shift < self.since
            return np.where(is_irregular, on_shift, time), np.where(is_irregular, next_stop, next_break)
        return time, next_break

    def start(self, slots: Ints) -> Ints:
        """Return when each working slot begins."""
        return self.locate(slots)[0]

    def end(self, slots: Ints) -> Ints:
        """Return the time at which so many working slots are over."""
        return self.locate(slots - 1)[0] + 1

    def first_slot(self, ready: Ints, size: Ints, *, resumable: bool) -> Ints:
        """Return the first working slot in which each job can start, from the time at which it is `ready`.

        If it may not pause and no later shift is long enough, that is a slot in which it does not fit.
        """
        slots = self.before(ready)
        return slots if resumable or self.always_up else self._unbroken(slots, size)

    def first_ends(self, ready: Ints, size: Ints, *, resumable: bool) -> Ints:
        """Return when each job ends if it starts in its `first_slot`."""
        return self.end(self.first_slot(ready, size, resumable=resumable) + size)

    def _unbroken(self, slots: Ints, size: Ints) -> Ints:
        """Move each job on from break to break, until it fits before the next or can never fit."""
        shape = np.broadcast(slots, size).shape
        slots, size = (np.broadcast_to(side, shape).flatten() for side in (slots, size))
        waiting = np.arange(len(slots))
        while len(waiting):
            _, next_break = self.locate(slots[waiting])
            is_broken = slots[waiting] + size[waiting] > next_break
            may_fit_later = (size[waiting] <= self.longest_shift) | (slots[waiting] < self.first_regular_slot)
            moves = is_broken & may_fit_later
            waiting = waiting[moves]
            slots[waiting] = next_break[moves]
        return slots.reshape(shape)

    def first_end(self, ready: int, size: int, *, resumable: bool) -> int:
        """Return when one job ends if it starts as early as it can. Along a chain of jobs, arrays would be far slower.

        Unlike with `first_ends`, a job that may not pause must fit the `longest_shift`, or this may never return.
        """
        slot = self._slot_at(ready)
        while not resumable and slot + size > (next_break := self._place_of(slot)[1]):
            slot = next_break
        return self._place_of(slot + size - 1)[0] + 1

    @cached_property
    def _pattern_as_lists(self) -> tuple[int, list[int], list[int]]:
        """The pattern in Python's own integers, which are quicker one at a time."""
        return self.pattern.phase, self.pattern.opens.tolist(), self.pattern.work_before.tolist()

    @cached_property
    def _stops_by_column(self) -> list[list[int]]:
        return self.stops.T.tolist()

    def _slot_at(self, time: int) -> int:
        """Return what `before` does, for one time."""
        phase, opens, work_before = self._pattern_as_lists
        stops = self._stops_by_column
        lost = 0
        if begun := bisect_right(stops[DOWN_FROM], time):
            time = max(time, stops[UP_FROM][begun - 1])
            lost = stops[TIME_LOST][begun - 1]
        if time < self.since:
            return time - lost
        turns, rest = divmod(time - phase, self.period)
        shift = bisect_right(opens, rest) - 1
        in_turn = min(work_before[shift] + rest - opens[shift], work_before[shift + 1])
        return turns * work_before[-1] + in_turn - self.zero - lost

    def _place_of(self, slot: int) -> tuple[int, int]:
        """Return what `locate` does, for one working slot."""
        phase, opens, work_before = self._pattern_as_lists
        stops = self._stops_by_column
        passed = bisect_right(stops[AT_WORKING_TIME], slot)
        on_shift = slot + (stops[TIME_LOST][passed - 1] if passed else 0)
        next_stop = stops[AT_WORKING_TIME][passed] if passed < len(self.down) else NEVER
        if 0 <= on_shift < self.since:
            return on_shift, next_stop
        turns, rest = divmod(on_shift + self.zero, work_before[-1])
        shift = bisect_right(work_before, rest) - 1
        time = phase + turns * self.period + opens[shift] + rest - work_before[shift]
        return time, min(slot + work_before[shift + 1] - rest, next_stop)

    def breaks(self, since: int, until: int) -> tuple[Window, ...]:
        """Return the breaks from `since` on that begin before `until`. If they are many, only the first are listed."""
        found: list[Window] = []
        closes = since
        slot = self._slot_at(since)
        while closes < until and len(found) < _MOST_BREAKS:
            opens, next_break = self._place_of(slot)
            if opens > closes:
                found.append((closes, opens))
            closes = opens + next_break - slot
            slot = next_break
        return tuple(found)

    def span(self, work: int, *, waits: int = 0) -> int:
        """Return a length of time that is enough for so much work, wherever it begins after the last downtime.

        One more period is allowed for each of the `waits`, in which a job waits for a shift that is long enough.
        """
        if not self.has_shifts:
            return work
        periods = -(-work // self.pattern.work)  # Rounded up.
        return (periods + waits) * self.period
