"""A shop's serial generators, against trying each start in turn on the problem as it was stated."""

import math
import random
from collections import Counter
from itertools import count, islice

import brute_shop
import numpy as np
import pytest

from pyomo_sched import Problem
from pyomo_sched.instance._conversion import instance_of
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._further import FurtherInstance
from pyomo_sched.instance.shop._placing import REJECTED
from pyomo_sched.instance.shop._timing import generate, retimed, spread

pytestmark = pytest.mark.filterwarnings("ignore:.*which no job has", "ignore:CP-SAT often")

SHIFTS = [[[0, 4]], [[1, 5]], [[0, 2], [5, 7]], [[0, 3], [4, 6]]]  # In a period of 7. Each has room for any job.
FAMILIES = ["red", "blue"]
CREW = 2


def random_shop(rng, preemption, *, jobs=6, machines=2, linked=True):
    """As JSON. Jobs are numbered in an order that their precedences allow."""
    data = {
        "objective": "completion",
        "preemption": preemption,
        "setups": {before: {after: rng.randint(0, 2) for after in FAMILIES} for before in FAMILIES},
        "machines": [],
        "jobs": [],
    }
    for i in range(machines):
        machine = {"id": f"m{i}", "family": rng.choice(FAMILIES)}
        machine["downtime"] = [[start, start + rng.randint(1, 3)] for start in rng.sample(range(20), rng.randint(0, 2))]
        if rng.random() < 0.7:
            machine["shifts"] = {"every": 7, "open": rng.choice(SHIFTS)}
        if "shifts" in machine and rng.random() < 0.4:
            machine["extra_shifts"] = [[start := rng.randint(0, 12), start + rng.randint(1, 5)]]
        data["machines"].append(machine)
    for j in range(jobs):
        job = {"id": j, "release": rng.randint(0, 6), "family": rng.choice(FAMILIES)}
        job["duration"] = {machine["id"]: rng.randint(1, 3) for machine in data["machines"]}
        if linked:
            data["resources"] = {"crew": CREW}
            job["needs"] = {"crew": rng.randint(0, CREW)}
            job["after"] = {str(earlier): rng.randint(0, 2) for earlier in range(j) if rng.random() < 0.15}
        data["jobs"].append(job)
    return data


def shop_costs(data):
    return ShopCosts.of_shop(instance_of(Problem.from_dict(data), whole=True, always_shop=True))


def is_up(machine, slot):
    if any(start <= slot < end for start, end in machine.get("extra_shifts", ())):
        return not any(start <= slot < end for start, end in machine["downtime"])
    return brute_shop.is_up(machine, slot)


def open_slots(machine, since, size):
    return list(islice((slot for slot in count(since) if is_up(machine, slot)), size))


def runs_after(data, machine, job, free, family):
    """Yield the slots of each run that the job could have after the machine's last job, the earliest first."""
    setup = open_slots(machine, free, data["setups"][family][job["family"]])
    size = job["duration"][machine["id"]]
    for start in count(max(job["release"], setup[-1] + 1 if setup else free)):
        slots = open_slots(machine, start, size)
        if slots[0] == start and (data["preemption"] == "breaks" or slots[-1] == start + size - 1):
            yield slots


def placed_one_by_one(data, order, machine_of, hold):
    """Each job's machine, start and end."""
    last = [(0, machine["family"]) for machine in data["machines"]]
    busy = Counter()
    found = {}
    for j in order:
        job, i = data["jobs"][j], machine_of[j]
        lags = {int(earlier): lag for earlier, lag in job.get("after", {}).items()}
        if i == REJECTED or not found.keys() >= lags.keys():
            continue
        ready = max([hold[j], *(found[earlier][2] + lag for earlier, lag in lags.items())])
        need = job.get("needs", {}).get("crew", 0)
        runs = runs_after(data, data["machines"][i], job, *last[i])
        slots = next(run for run in runs if run[0] >= ready and all(busy[slot] + need <= CREW for slot in run))
        busy.update(dict.fromkeys(slots, need))
        last[i] = slots[-1] + 1, job["family"]
        found[j] = i, slots[0], slots[-1] + 1
    return found


def entries(solution):
    return {job: (machine, start, end) for job, machine, start, end in zip(*(side.tolist() for side in solution))}


@pytest.mark.parametrize("preemption", ["none", "breaks"])
def test_each_job_starts_in_the_first_slot_that_every_rule_allows(preemption):
    for rng in map(random.Random, range(150)):
        data = random_shop(rng, preemption)
        order = sorted(range(6), key=lambda j: j + 2 * rng.random())  # A few jobs come before their predecessors.
        machine = rng.choices([0, 1, REJECTED], [6, 6, 1], k=6)
        hold = [rng.choice([0, 0, rng.randint(0, 15)]) for _ in order]
        solution = generate(shop_costs(data), np.array(order), np.array(machine), np.array(hold))
        assert entries(solution) == placed_one_by_one(data, order, machine, hold)


@pytest.mark.parametrize("preemption", ["none", "breaks"])
def test_a_schedule_that_is_listed_by_start_has_no_job_delayed(preemption):
    for rng in map(random.Random, range(50)):
        costs = shop_costs(random_shop(rng, preemption))
        hold = np.array(rng.choices(range(20), k=6))
        given = generate(costs, np.arange(6), np.array(rng.choices(range(2), k=6)), hold)
        order, machine, _ = spread(costs.instance, given)
        again = entries(generate(costs, order, machine))
        assert all(again[job][2] <= end for job, (_, _, end) in entries(given).items())


def least_earliness_and_tardiness(data, horizon=60):
    """The least cost of the jobs in their own order on the only machine, over all of their starts."""
    (machine,) = data["machines"]
    cost_by_end = {0: 0}
    family = machine["family"]
    for job in data["jobs"]:
        following = {}
        for free, spent in cost_by_end.items():
            for slots in runs_after(data, machine, job, free, family):
                end = slots[-1] + 1
                if end > horizon:
                    break
                cost = max(job["early_weight"] * (job["due"] - end), job["weight"] * (end - job["due"]))
                following[end] = min(following.get(end, math.inf), spent + cost)
        cost_by_end = following
        family = job["family"]
    return min(cost_by_end.values())


@pytest.mark.parametrize("preemption", ["none", "breaks"])
def test_retiming_finds_the_cheapest_idle_time_for_a_sequence(preemption):
    for rng in map(random.Random, range(20)):
        data = random_shop(rng, preemption, jobs=3, machines=1, linked=False)
        data["objective"] = "weighted-earliness-tardiness"
        for job in data["jobs"]:
            job |= {"due": rng.randint(5, 22), "weight": rng.randint(1, 3), "early_weight": rng.randint(1, 3)}
        costs = shop_costs(data)
        solution = retimed(costs, generate(costs, np.arange(3), np.zeros(3, np.int64)))
        assert solution.job.tolist() == [0, 1, 2]
        assert costs.value(solution) == least_earliness_and_tardiness(data)


def earliest_with_greatest_waits(data, machine_of, waits, horizon=40):
    """The least times that keep each (earlier, later, least, most), or None if some job must start past the horizon."""
    hold = [0] * len(machine_of)
    while max(hold) <= horizon:
        found = placed_one_by_one(data, range(len(hold)), machine_of, hold)
        for earlier, later, least, most in waits:
            wait = found[later][1] - found[earlier][2]
            if not least <= wait <= most:
                too_early = later if wait < least else earlier
                hold[too_early] = found[too_early][1] + 1
                break
        else:
            return found
    return None


@pytest.mark.parametrize("preemption", ["none", "breaks"])
def test_pulling_finds_the_earliest_times_that_keep_greatest_waits(preemption):
    outcomes = Counter()
    for rng in map(random.Random, range(60)):
        data = random_shop(rng, preemption, jobs=4, linked=False)
        machine = rng.choices(range(2), k=4)
        waits = [(later - 1, later, least := rng.randint(0, 1), least + rng.randint(0, 2)) for later in (1, 3)]
        expected = earliest_with_greatest_waits(data, machine, waits)
        unlinked = placed_one_by_one(data, range(4), machine, [0] * 4)
        for earlier, later, least, most in waits:
            data["jobs"][later]["after"] = {str(earlier): {"least": least, "most": most}}
        costs = shop_costs(data)
        assert isinstance(costs.instance, FurtherInstance)
        solution = generate(costs, np.arange(4), np.array(machine))
        if expected is None:
            outcomes["broken"] += 1
            assert costs.instance.shortfalls(solution).any() or solution.start.max() > 40
        else:
            outcomes["pulled"] += expected[0] != unlinked[0]
            assert entries(solution) == expected and not costs.instance.violation(solution)
    assert outcomes["broken"] and outcomes["pulled"]
