"""The times that links allow, against all start times of a few jobs."""

import random
from itertools import product

from pyomo_sched import Job, Problem
from pyomo_sched.problem._link_windows import LinkWindows, end_moment, start_moment

DEADLINE = 9


def random_jobs(rng):
    jobs = []
    for place in range(3):
        after = {}
        for earlier in rng.sample(range(place), rng.randint(0, place)):
            link = {
                "least": rng.randint(-2, 2),
                "from": rng.choice(["start", "end"]),
                "to": rng.choice(["start", "end"]),
            }
            if rng.random() < 0.6:
                link["most"] = link["least"] + rng.randint(0, 2)
            after[str(earlier)] = link
        jobs.append(Job(place, rng.randint(1, 3), release=rng.randint(0, 3), deadline=DEADLINE, after=after))
    return jobs


def keeps_links(jobs, starts):
    def time(place, side):
        return starts[place] + (jobs[place].duration if side == "end" else 0)

    return all(
        link["least"] <= time(job.id, link["to"]) - time(int(earlier), link["from"]) <= link.get("most", DEADLINE)
        for job in jobs
        for earlier, link in dict(job.after).items()
    )


def test_windows_are_exactly_the_times_that_keep_all_links():
    rng = random.Random(0)
    outcomes = set()
    for _ in range(200):
        jobs = random_jobs(rng)
        windows = LinkWindows(Problem(jobs))
        choices = [range(job.release, DEADLINE - job.duration + 1) for job in jobs]
        valid = [starts for starts in product(*choices) if keeps_links(jobs, starts)]
        if windows.cycle:
            outcomes.add("cycle")
            assert not valid
            assert sum(arc.lag for arc in windows.cycle) > 0
        elif windows.late_job is not None:
            outcomes.add("late")
            assert not valid
        else:
            outcomes.add("valid")
            for place, job in enumerate(jobs):
                assert windows.first[start_moment(place)] == min(starts[place] for starts in valid)
                assert windows.last[end_moment(place)] == max(starts[place] for starts in valid) + job.duration
    assert outcomes == {"cycle", "late", "valid"}


def test_the_deadline_of_a_job_that_may_be_rejected_binds_no_other():
    def latest_end_of_first(**fields):
        jobs = [Job("a", 2, deadline=20), Job("b", 3, after=["a"], deadline=8, **fields)]
        return LinkWindows(Problem(jobs)).last[end_moment(0)]

    assert latest_end_of_first() == 5
    assert latest_end_of_first(penalty=1) == 20
