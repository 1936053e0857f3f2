"""Shifts, links and waits, against plain recomputations."""

import itertools
import random
from datetime import datetime, timedelta

import pytest

from pyomo_sched import ProblemError, read_problem
from pyomo_sched.formats._dummies import bridged
from pyomo_sched.formats.tables.building._working_hours import Hours, read_days, shifts_from

HOUR = 3600
MONDAY = datetime(2027, 3, 1)


def random_hours(generator, count):
    """Whole hours, which may run overnight."""
    return [
        Hours(
            generator.choice([None, tuple(sorted(generator.sample(range(7), 3)))]),
            HOUR * generator.randrange(24),
            HOUR * generator.randrange(24),
        )
        for _ in range(count)
    ]


def hours_of_the_week(entries):
    covered = set()
    for days, start, end in entries:
        first, last = start // HOUR, end // HOUR
        hours = range(first, last if last > first else last + 24)
        covered |= {(24 * day + hour) % 168 for day in days or range(7) for hour in hours}
    return covered


@pytest.mark.parametrize("seed", range(40))
def test_shifts_are_open_in_just_the_hours_that_are_worked_and_no_break(seed):
    generator = random.Random(seed)
    hours, breaks = random_hours(generator, 2), random_hours(generator, seed % 2)
    zero = generator.randrange(168)
    shifts = shifts_from(hours, breaks, MONDAY + timedelta(hours=zero))

    def is_open(hour):
        if shifts is None:
            return True
        time = HOUR * hour % shifts["every"].value.seconds
        return any(start.value.seconds <= time < end.value.seconds for start, end in shifts["open"])

    found = {(zero + hour) % 168 for hour in range(168) if is_open(hour)}
    assert found == hours_of_the_week(hours) - hours_of_the_week(breaks)


def test_a_range_of_days_may_run_over_the_weekend():
    assert read_days("Fri-Mon, Wed") == (0, 2, 4, 5, 6)


@pytest.mark.parametrize("seed", range(20))
def test_bridging_keeps_just_the_paths_that_lead_through_dummies(seed):
    generator = random.Random(seed)
    after = {job: [other for other in range(job) if generator.random() < 0.4] for job in range(8)}
    dummies = set(generator.sample(range(8), 3))
    reached = {job: set(earlier) for job, earlier in after.items()}
    for dummy, job in itertools.product(sorted(dummies), after):
        if dummy in reached[job]:
            reached[job] |= reached[dummy]
    found = bridged(after, dummies)
    assert {job: sorted(found[job]) for job in after} == {job: sorted(reached[job] - dummies) for job in after}


@pytest.mark.parametrize(("first", "second"), [((1, 8), (2, 9)), ((2, 9), (1, 8))])
def test_the_stricter_of_two_waits_on_one_link_holds(first, second):
    rows = [
        {"Job": "cast", "Duration": 1, "Wait after": first[0], "Max wait after": first[1]},
        {"Job": "roll", "Duration": 1, "After": "cast", "Wait before": second[0], "Max wait before": second[1]},
    ]
    assert read_problem(rows).to_dict()["jobs"][1]["after"] == {"cast": {"least": 2, "most": 8}}


def test_a_job_inherits_the_tightest_times_of_all_headings_over_it():
    header = ["Task", "Outline level", "Duration", "Release", "Deadline"]
    rows = [["house", 1, "", 5, 50], ["walls", 2, "", 3, 40], ["brick", 3, 2, 4, 60], ["roof", 2, 2, 9, ""]]
    problem = read_problem([dict(zip(header, row)) for row in rows])
    assert [(job.id, job.release, job.deadline) for job in problem.jobs] == [("brick", 5, 40), ("roof", 9, 50)]


@pytest.mark.parametrize("headers", list(itertools.permutations(["release", "due", "weight"])))
def test_of_several_bad_columns_the_first_is_named(headers):
    with pytest.raises(ProblemError, match=f"{headers[0]} is 'soon'"):
        read_problem([{"job": "cut", "duration": 1} | dict.fromkeys(headers, "soon")])
