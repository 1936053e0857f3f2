"""Which jobs count as moved between two plans."""

import random
from itertools import combinations, pairwise

from pyomo_sched import Job, Piece, Problem, Schedule, replanned
from pyomo_sched.problem.replanning._changes import _heaviest_rising, changes


def test_the_heaviest_rising_subsequence_is_as_heavy_as_any():
    rng = random.Random(0)
    for _ in range(200):
        count = rng.randint(0, 7)
        values = [rng.randint(0, 5) for _ in range(count)]
        weights = [rng.randint(1, 9) for _ in range(count)]
        subsets = (places for size in range(count + 1) for places in combinations(range(count), size))
        rising = {
            places: sum(weights[k] for k in places)
            for places in subsets
            if all(values[a] < values[b] for a, b in pairwise(places))
        }
        assert rising[tuple(reversed(_heaviest_rising(values, weights)))] == max(rising.values())


def test_each_change_gets_its_name():
    def plan(**places):
        return Schedule(Piece(job, machine, start, start + 1) for job, (machine, start) in places.items())

    old = plan(same=("m1", 0), later=("m1", 1), earlier=("m2", 5), across=("m1", 3), dropped=("m2", 7))
    new = plan(same=("m1", 0), later=("m1", 2), earlier=("m2", 4), across=("m2", 0), added=("m2", 9))
    jobs = [Job(name, 1, penalty=1) for name in ("same", "later", "earlier", "across", "dropped", "added", "never")]
    found = changes(replanned(Problem(jobs, machines=2), old, now=0), new)
    assert {entry["job"]: entry["change"] for entry in found} == {
        "later": "later",
        "earlier": "earlier",
        "across": "moved",
        "dropped": "left out",
        "added": "new",
    }
