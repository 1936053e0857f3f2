"""What a job's earlier end is worth, and the sums over windows that explanations rest on."""

import random

import pytest

from pyomo_sched import Job, Piece, Problem, Schedule, check
from pyomo_sched.explanation._layout import Covered, Layout
from pyomo_sched.explanation._worth import rates_of_jobs


def test_covered_time_is_a_count_of_ticks():
    rng = random.Random(0)
    for _ in range(200):
        *windows, (start, end) = [tuple(sorted(rng.sample(range(20), 2))) for _ in range(rng.randint(1, 5))]
        expected = [tick for tick in range(start, end) if any(a <= tick < b for a, b in windows)]
        covered = Covered(windows)
        assert covered.between(start, end) == len(expected)
        assert [tick for a, b in covered.within(start, end) for tick in range(a, b)] == expected


def test_a_rate_on_one_machine_is_what_a_shorter_job_would_save():
    def back_to_back(durations, dues):
        jobs = [Job(j, durations[j], due=due, weight=j + 1) for j, due in enumerate(dues)]
        pieces = [Piece(j, "m1", sum(durations[:j]), sum(durations[: j + 1])) for j in range(len(jobs))]
        return Problem(jobs, objective="weighted-tardiness"), Schedule(pieces)

    rng = random.Random(0)
    for _ in range(30):
        durations = [rng.randint(2, 5) for _ in range(4)]
        dues = [rng.randint(0, 14) for _ in range(4)]
        problem, schedule = back_to_back(durations, dues)
        rates = rates_of_jobs(Layout(problem, schedule), 1)
        for j in range(4):
            shorter = back_to_back([*durations[:j], durations[j] - 1, *durations[j + 1 :]], dues)
            assert rates[str(j)] == check(problem, schedule).objective - check(*shorter).objective


@pytest.mark.parametrize(("end_of_step", "passed_on"), [(1, 5), (2, 0)])
def test_a_job_that_two_others_hold_up_gains_from_neither_alone(end_of_step, passed_on):
    jobs = [Job("before", 2), Job("step", end_of_step), Job("late", 1, due=0, weight=5, after=["step"])]
    pieces = [Piece("before", "m1", 0, 2), Piece("step", "m2", 0, end_of_step), Piece("late", "m1", 2, 3)]
    rates = rates_of_jobs(Layout(Problem(jobs, machines=2, objective="weighted-tardiness"), Schedule(pieces)), 1)
    assert (rates["before"], rates["step"], rates["late"]) == (passed_on, 0, 5)
