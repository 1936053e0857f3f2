"""Every question that a calendar answers, against a list of the open slots that is made from the machine's hours."""

import random
from bisect import bisect_left
from fractions import Fraction
from itertools import groupby

import numpy as np
import pytest

from pyomo_sched import Machine
from pyomo_sched.instance._calendar import Calendar
from pyomo_sched.problem._shifts import UpTime

LISTED = 160  # Slots are listed up to here.
ASKED = 60  # Questions are about times before this, so their answers lie within the list.


def random_windows(rng, until, most):
    edges = sorted(rng.sample(range(until + 1), 2 * rng.randint(0, most)))
    return [[start, end] for start, end in zip(edges[::2], edges[1::2])]


def random_hours(rng):
    """Shifts may run overnight, and downtime and extra shifts may overlap them and each other."""
    hours = {"downtime": random_windows(rng, 40, 3)}
    period = rng.randint(4, 9)
    if shifts := random_windows(rng, period, 2):
        hours |= {"shifts": {"every": period, "open": shifts}, "extra_shifts": random_windows(rng, 30, 2)}
    return hours


def is_open(hours, time):
    def within(windows, time):
        return any(start <= time < end for start, end in windows)

    shifts = hours.get("shifts")
    on_shift = not shifts or within(shifts["open"], time % shifts["every"]) or within(hours["extra_shifts"], time)
    return on_shift and not within(hours["downtime"], time)


@pytest.fixture(scope="module")
def cases():
    """Calendars, each with its open slots."""
    rng = random.Random(0)
    found = []
    for _ in range(120):
        hours = random_hours(rng)
        calendar = Calendar.of(UpTime(Machine("m", **hours), 1))
        found.append((calendar, [time for time in range(LISTED) if is_open(hours, time)]))
    assert any(calendar.since for calendar, _ in found) and any(calendar.pattern.phase < 0 for calendar, _ in found)
    return found


def first_run(times, ready, size, resumable):
    """The first working slot of the earliest run, or None if there is none."""
    slots = range(bisect_left(times, ready), len(times) - size + 1)
    return next((slot for slot in slots if resumable or times[slot + size - 1] - times[slot] == size - 1), None)


def test_times_and_working_slots_convert_both_ways(cases):
    for calendar, times in cases:
        slots = np.arange(len(times))
        assert calendar.before(np.arange(LISTED)).tolist() == [bisect_left(times, time) for time in range(LISTED)]
        assert calendar.start(slots).tolist() == times
        assert calendar.end(slots + 1).tolist() == [time + 1 for time in times]


def test_the_next_break_is_the_first_gap_in_the_open_slots(cases):
    for calendar, times in cases:
        after_gaps = [slot for slot in range(1, len(times)) if times[slot] > times[slot - 1] + 1]
        _, next_break = calendar.locate(np.arange(bisect_left(times, ASKED)))
        for slot, found in enumerate(next_break.tolist()):
            assert min(found, LISTED) == next((later for later in after_gaps if later > slot), LISTED)


def test_an_interval_is_open_only_if_all_of_its_slots_are(cases):
    starts = np.arange(ASKED)
    for calendar, times in cases:
        for length in (1, 3):
            expected = [set(range(start, start + length)) <= set(times) for start in range(ASKED)]
            assert calendar.is_open(starts, starts + length).tolist() == expected


@pytest.mark.parametrize("resumable", [False, True])
def test_a_job_takes_the_first_run_that_fits_or_else_a_slot_in_which_it_does_not(cases, resumable):
    ready = np.arange(0, ASKED, 3)
    for calendar, times in cases:
        for size in (1, 2, 5):
            slots = calendar.first_slot(ready, np.array(size), resumable=resumable).tolist()
            ends = calendar.first_ends(ready, np.array(size), resumable=resumable).tolist()
            for time, slot, end in zip(ready.tolist(), slots, ends):
                expected = first_run(times, time, size, resumable)
                if expected is None:
                    assert end - times[slot] > size
                    continue
                assert (slot, end) == (expected, times[expected + size - 1] + 1)
                if resumable or size <= calendar.longest_shift:
                    assert calendar.first_end(time, size, resumable=resumable) == end


def test_the_breaks_are_the_stretches_of_closed_slots(cases):
    for calendar, times in cases:
        for since in (0, 7):
            stretches = [list(slots) for up, slots in groupby(range(since, LISTED), set(times).__contains__) if not up]
            expected = tuple((slots[0], slots[-1] + 1) for slots in stretches if slots[0] < ASKED)
            assert calendar.breaks(since, ASKED) == expected


def test_a_span_is_enough_for_its_work_from_any_time_after_the_downtime(cases):
    for calendar, times in cases:
        settled = max((end for _, end in calendar.down), default=0)
        for ready in range(settled, settled + 9):
            for size in (1, 4):
                end = times[first_run(times, ready, size, resumable=True) + size - 1] + 1
                assert end <= ready + calendar.span(size)
                if size <= calendar.longest_shift:
                    end = times[first_run(times, ready, size, resumable=False)] + size
                    assert end <= ready + calendar.span(size, waits=1)


def test_a_very_late_time_converts_exactly():
    calendar = Calendar(10, ((2, 5),), down=((0, 3),))
    periods = 10**13
    assert calendar.before(np.array([10 * periods + 4])).tolist() == [3 * periods + 1]
    assert calendar.start(np.array([3 * periods + 1])).tolist() == [10 * periods + 4]


def test_longer_slots_divide_every_time():
    hours = {"shifts": {"every": 6, "open": [[1.5, 4.5]]}, "downtime": [[7.5, 9]]}
    calendar = Calendar.of(UpTime(Machine("m", **hours), Fraction(1, 2)), 3)
    assert calendar.start(np.arange(5)).tolist() == [1, 2, 6, 9, 10]


def test_counting_from_a_later_time_moves_and_cuts_the_downtime():
    assert Calendar(down=((1, 3), (4, 8), (9, 11))).counted_from(5) == Calendar(down=((0, 3), (4, 6)))
