"""The timing of a plain instance, against filling each machine's slots one at a time."""

import random
from itertools import count, islice, permutations

import numpy as np
import pytest

import pyomo_sched as ps
from pyomo_sched.instance._conversion import instance_of
from pyomo_sched.instance._greedy import shortest_remaining_first
from pyomo_sched.instance._migration import can_meet, wrap_around
from pyomo_sched.instance._timing import assign, order_of, time_sequences
from pyomo_sched.instance.costs._costs import Costs, ends

SEEDS = range(80)


def random_problem(rng, preemption, *, jobs=6, machines=2):
    """Durations differ by machine, unless jobs migrate."""
    names = [f"m{i}" for i in range(machines)]

    def duration():
        return rng.randint(1, 4) if preemption == "any-machine" else {name: rng.randint(1, 4) for name in names}

    def downtime():
        return [[start, start + rng.randint(1, 3)] for start in rng.sample(range(16), rng.randint(0, 3))]

    return ps.Problem(
        [ps.Job(j, duration(), release=rng.randint(0, 9), weight=rng.randint(0, 3)) for j in range(jobs)],
        machines=[ps.Machine(name, downtime=downtime()) for name in names],
        objective="weighted-flow",
        preemption=preemption,
    )


def in_ticks(problem):
    return instance_of(problem, whole=True, from_zero=True)


def is_up(machine, slot):
    return not any(start <= slot < end for start, end in machine.downtime)


def unbroken_slots(job, machine, free):
    size = job.duration[machine.id]
    runs = (range(start, start + size) for start in count(max(free, job.release)))
    return list(next(run for run in runs if all(is_up(machine, slot) for slot in run)))


def filled(problem, order, machines):
    """Each job's machine and slots."""
    taken = [set() for _ in problem.machines]
    found = {}
    for j, i in zip(order, machines):
        job, machine = problem.jobs[j], problem.machines[i]
        if problem.preemption == "none":
            slots = unbroken_slots(job, machine, max(taken[i], default=-1) + 1)
        else:
            left = (slot for slot in count(job.release) if is_up(machine, slot) and slot not in taken[i])
            slots = list(islice(left, job.duration[machine.id]))
        taken[i].update(slots)
        found[j] = [(i, slot) for slot in slots]
    return found


def slots_in(solution):
    found = {}
    for job, machine, start, end in zip(*(side.tolist() for side in solution)):
        found.setdefault(job, []).extend((machine, slot) for slot in range(start, end))
    return found


@pytest.mark.parametrize("preemption", ["none", "same-machine"])
def test_each_job_gets_the_first_slots_that_the_jobs_before_it_leave(preemption):
    for rng in map(random.Random, SEEDS):
        problem = random_problem(rng, preemption)
        order = rng.sample(range(6), rng.randint(0, 6))
        machines = [rng.randrange(2) for _ in order]
        solution = time_sequences(in_ticks(problem), np.array(order, np.int64), np.array(machines, np.int64))
        assert slots_in(solution) == filled(problem, order, machines)


@pytest.mark.parametrize("preemption", ["none", "same-machine"])
def test_timing_a_solutions_own_order_delays_no_job(preemption):
    for rng in map(random.Random, SEEDS):
        instance = in_ticks(random_problem(rng, preemption))
        solution = time_sequences(instance, np.array(rng.sample(range(6), 6)), np.array(rng.choices(range(2), k=6)))
        again = time_sequences(instance, *order_of(solution))
        assert (ends(instance, again) <= ends(instance, solution)).all() and len(set(again.job)) == 6


def test_a_migrating_job_takes_the_first_slots_in_which_any_machine_is_left():
    for rng in map(random.Random, SEEDS):
        problem = random_problem(rng, "any-machine", machines=3)
        instance = in_ticks(problem)
        order = rng.sample(range(6), 6)
        solution = time_sequences(instance, np.array(order), np.zeros(6, np.int64))
        assert ps.check(problem, instance.schedule(solution))
        left = [sum(is_up(machine, slot) for machine in problem.machines) for slot in range(60)]
        for j in order:
            job = problem.jobs[j]
            slots = [slot for slot in range(job.release, len(left)) if left[slot]][: job.duration]
            assert [slot for _, slot in slots_in(solution)[j]] == slots
            for slot in slots:
                left[slot] -= 1


def test_list_scheduling_takes_the_cheapest_machine_and_then_the_first_to_end():
    for rng in map(random.Random, SEEDS):
        problem = random_problem(rng, "none", machines=3)
        order = rng.sample(range(6), 6)
        haste = [rng.choice([0.0, 2.0]) for _ in order]
        free = [0, 0, 0]
        expected = []
        for j, price in zip(order, haste):
            job = problem.jobs[j]
            runs = [unbroken_slots(job, machine, since) for machine, since in zip(problem.machines, free)]
            _, last, i = min((job.weight * run[-1] + price * len(run), run[-1], i) for i, run in enumerate(runs))
            free[i] = last + 1
            expected.append(i)
        assert assign(Costs.of(in_ticks(problem)), np.array(order), haste=np.array(haste)).tolist() == expected


def test_shortest_remaining_first_has_the_least_sum_of_ends_of_any_priority():
    for rng in map(random.Random, SEEDS):
        problem = random_problem(rng, "same-machine", jobs=4, machines=1)
        instance = in_ticks(problem)
        solution = shortest_remaining_first(instance, np.arange(4), np.zeros(4, np.int64))
        schedules = (filled(problem, order, [0] * 4).values() for order in permutations(range(4)))
        assert ends(instance, solution).sum() == min(sum(own[-1][1] + 1 for own in slots) for slots in schedules)


def test_deadlines_with_migration_are_met_whenever_the_slots_suffice():
    outcomes = set()
    for rng in map(random.Random, SEEDS):
        sizes = [rng.randint(1, 4) for _ in range(5)]
        deadlines = [size + rng.randint(0, 5) for size in sizes]
        jobs = [ps.Job(j, size, deadline=deadline) for j, (size, deadline) in enumerate(zip(sizes, deadlines))]
        problem = ps.Problem(jobs, machines=2, objective="flow", preemption="any-machine")
        left = list(sizes)
        for slot in reversed(range(max(deadlines))):  # Backwards, the jobs with the most work left go first.
            for j in sorted((j for j in range(5) if left[j] and slot < deadlines[j]), key=left.__getitem__)[-2:]:
                left[j] -= 1
        instance = in_ticks(problem)
        assert can_meet(instance, np.array(deadlines)) == (not any(left))
        if not any(left):
            assert ps.check(problem, instance.schedule(wrap_around(instance, np.array(deadlines))))
        outcomes.add(any(left))
    assert outcomes == {False, True}
