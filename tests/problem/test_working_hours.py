"""Working time from shifts, extra shifts and downtime, against a count of the open ticks."""

import random
from itertools import groupby, pairwise

import pytest

from pyomo_sched import Job, Machine, Problem, ProblemError
from pyomo_sched.problem._pinning import end_of, start_of, starting_within
from pyomo_sched.problem._shifts import NEVER, UpTime, gaps_between, merged

HORIZON = 60


def random_windows(rng, count, until):
    return [tuple(sorted(rng.sample(range(until + 1), 2))) for _ in range(count)]


def random_machine(rng):
    period = rng.choice([3, 4, 6])
    return Machine(
        "m",
        shifts={"every": period, "open": random_windows(rng, rng.randint(1, 2), period)},
        downtime=random_windows(rng, rng.randint(0, 1), 15),
        extra_shifts=random_windows(rng, rng.randint(0, 2), 15),
    )


def ticks_in(windows):
    return {tick for start, end in windows for tick in range(start, end)}


def is_open(machine, tick):
    on_shift = tick % machine.shifts["every"] in ticks_in(machine.shifts["open"])
    return (on_shift or tick in ticks_in(machine.extra_shifts)) and tick not in ticks_in(machine.downtime)


def test_merged_windows_and_their_gaps_split_a_stretch():
    rng = random.Random(0)
    for _ in range(200):
        windows = random_windows(rng, rng.randint(0, 5), 20)
        joined = merged(windows)
        assert ticks_in(joined) == ticks_in(windows)
        assert all(before[1] < after[0] for before, after in pairwise(joined))
        assert ticks_in(gaps_between(joined, 3, 17)) == set(range(3, 17)) - ticks_in(windows)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_joint_hours_are_the_ticks_at_which_all_are_open(count):
    rng = random.Random(count)
    for _ in range(100):
        machines = [random_machine(rng) for _ in range(count)]
        clocks = [UpTime(machine, 1) for machine in machines]
        joint = clocks[0] if count == 1 else UpTime.together(clocks, "them")
        expected = [all(is_open(machine, tick) for machine in machines) for tick in range(HORIZON)]
        assert [joint.between(tick, tick + 1) for tick in range(HORIZON)] == expected
        if joint.closes_for_good == NEVER:
            assert ticks_in(joint.closed(2, HORIZON)) == {tick for tick in range(2, HORIZON) if not expected[tick]}


def test_the_longest_shift_may_run_into_the_next_period():
    rng = random.Random(0)
    for _ in range(200):
        machine = Machine("m", shifts={"every": 8, "open": random_windows(rng, rng.randint(1, 3), 8)})
        pattern = [is_open(machine, tick) for tick in range(24)]
        longest = max(len(list(run)) for is_up, run in groupby(pattern) if is_up)
        assert UpTime(machine, 1).longest_shift == (NEVER if all(pattern) else longest)


def test_work_ends_with_its_last_open_tick_and_starts_with_its_first():
    rng = random.Random(0)
    for _ in range(100):
        machine = random_machine(rng)
        clock = UpTime(machine, 1)
        open_ticks = [tick for tick in range(HORIZON) if is_open(machine, tick)]
        size = rng.randint(1, 4)
        start = rng.randint(0, 15)
        assert end_of(clock, start, size) == [tick for tick in open_ticks if tick >= start][size - 1] + 1
        assert start_of(clock, HORIZON, size) == open_ticks[-size]


def test_a_latest_start_becomes_a_deadline_that_allows_for_breaks():
    job = Job("a", 3)
    problem = Problem([job], machines=[Machine("m", downtime=[[5, 9]])], preemption="breaks")
    pinned = starting_within(problem, job, 2, 4)
    assert (pinned.release, pinned.deadline) == (2, 11)


def test_a_latest_start_is_refused_if_the_end_depends_on_the_machine():
    job = Job("a", {"m1": 3, "m2": 4})
    with pytest.raises(ProblemError, match="would then end at different times"):
        starting_within(Problem([job], machines=2), job, 0, 4)
