"""The moves of each local search for plain instances, against a plain recomputation of the cost."""

import math
from itertools import combinations, pairwise, permutations, product

import numpy as np
import pytest

from pyomo_sched import Problem, check
from pyomo_sched._compile import lean
from pyomo_sched._search.exact.preemptive_flow import plan_within
from pyomo_sched._search.local.beam.search import best_order
from pyomo_sched._search.local.chance import rng_state_from
from pyomo_sched._search.local.cooling import cooling_from
from pyomo_sched._search.local.plain import broadcast, deadline_annealing, dynasearch, exchanges, knapsack_beam
from pyomo_sched._search.local.plain.dispatch import dispatched
from pyomo_sched._search.local.plain.moves import propose
from pyomo_sched._search.local.plain.sequences import (
    REJECTED,
    apply,
    expand_move,
    move_delta,
    preemptive_move_delta,
    retime,
    sequences_of,
)
from pyomo_sched.instance._arrays import UNBROKEN, arrays_of
from pyomo_sched.instance._timing import list_schedule, workspace_for
from pyomo_sched.instance.costs._costs import ends
from pyomo_sched.instance.shop._ties import no_ties
from samples import close, costs_of, crowd, problem_of, random_multipliers

NO_HALT = np.zeros(1, np.int64)


@lean
def priced_and_made(arrays, terms, workspace, sequences, move, rng_state):
    """Make one random move, whatever it costs. Returns what it was said to add, and the jobs that it moved."""
    for sequence in range(len(sequences.length)):
        retime(arrays, terms, workspace, sequences, sequence, 0)
    moved = propose(arrays, sequences, move, rng_state)
    touched = expand_move(arrays, sequences, move, moved)
    if not touched:
        return 0.0, 0, 0
    value, late = 0.0, 0
    for row in range(touched):
        if arrays.mode == UNBROKEN:
            more, overdue, _ = move_delta(arrays, terms, sequences, move, row)
        else:
            more, overdue, _ = preemptive_move_delta(arrays, terms, workspace, sequences, move, row)
        value += more
        late += overdue
    apply(arrays, terms, workspace, sequences, move, moved, touched)
    return value, late, moved


def crowded_machines(preemption, seed):
    """Three different machines with capacities, and jobs with windows, penalties and profits."""
    rng = np.random.default_rng(seed)
    names = ["a", "b", "c"]
    jobs = []
    for j in range(12):
        release = int(rng.integers(0, 12))
        jobs.append(
            {
                "id": j,
                "duration": {name: int(rng.integers(1, 7)) for name in names if name != names[j % 3] or j > 5},
                "release": release,
                "due": release + int(rng.integers(0, 8)),
                "deadline": release + int(rng.integers(7, 14)),
                "weight": int(rng.integers(1, 6)),
                "profit": int(rng.integers(1, 6)),
                "penalty": int(rng.integers(5, 40)),
            }
        )
    machines = [{"id": name, "capacity": 12} for name in names]
    fields = {"objective": "weighted-tardiness", "preemption": preemption, "profit_target": 20}
    return costs_of(Problem.from_dict({"jobs": jobs, "machines": machines} | fields))


def ends_of(instance, pool, order):
    """Each job in turn takes the first free slots from its release on, or runs after the one before it."""
    taken, found = set(), []
    for job in order:
        slot = instance.release[job] if instance.preemptive else max([instance.release[job], *found])
        for _ in range(instance.duration[job, pool]):
            while slot in taken:
                slot += 1
            taken.add(slot)
        found.append(slot + 1)
    return found


def recomputed(costs, sequences):
    """The cost of the jobs that are done, and the slots by which they pass deadlines and capacities."""
    instance = costs.instance
    value = late = 0
    for sequence, pool in enumerate(instance.pool_of):
        order = sequences.order[sequence, : sequences.length[sequence]]
        end = np.array(ends_of(instance, pool, order), np.int64)
        assert instance.duration[order, pool].all()
        assert sorted(order) == np.flatnonzero(sequences.sequence == sequence).tolist()
        value += costs(order, end).sum()
        late += np.maximum(0, end - instance.deadline[order]).sum()
        late += max(0, instance.duration[order, pool].sum() - instance.capacity[pool])
    return value, late


@pytest.mark.parametrize("preemption", ["none", "same-machine"])
@pytest.mark.parametrize("seed", range(2))
def test_each_move_of_the_annealer_adds_what_it_says(preemption, seed):
    costs = crowded_machines(preemption, seed)
    arrays = arrays_of(costs.instance)
    sequences, move = sequences_of(arrays, next(dispatched(costs)))
    workspace, rng_state = workspace_for(arrays), rng_state_from(np.random.default_rng(seed))
    value, late = recomputed(costs, sequences)
    sizes = set()
    for _ in range(800):
        added, added_late, moved = priced_and_made(arrays, costs.terms, workspace, sequences, move, rng_state)
        value, late = value + added, late + added_late
        assert (value, late) == recomputed(costs, sequences) == (sequences.value.sum(), sequences.late.sum())
        assert sequences.earned == costs.instance.profit[sequences.sequence != REJECTED].sum()
        sizes.add(moved)
    assert sizes >= {1, 2, 3, 4}


def cost_in_order(costs, order):
    end = costs.instance.shortest[order].cumsum()
    return costs(order, end).sum() if (end <= costs.instance.deadline[order]).all() else math.inf


@pytest.mark.parametrize("objective", ["weighted-tardiness", "weighted-late-jobs"])
@pytest.mark.parametrize("seed", range(4))
def test_dynasearch_knows_the_cost_of_the_sequence_that_it_leaves(objective, seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 20, 25)
    columns = {"due": rng.integers(0, 150, 25), "weight": rng.integers(1, 9, 25), "deadline": size.cumsum() + 60}
    costs = costs_of(problem_of(objective, size.tolist(), **{name: one.tolist() for name, one in columns.items()}))
    machine = dynasearch._Machine(costs.terms, costs.instance.shortest, costs.instance.deadline)
    order, tables = np.arange(25), dynasearch._tables(25)
    dynasearch._sweep(machine, order, tables, rng_state_from(rng), NO_HALT, 0.0)
    assert sorted(order) == list(range(25))
    assert tables.best[-1] == cost_in_order(costs, order) < cost_in_order(costs, np.arange(25))


def test_dynasearch_times_each_window_of_a_long_sequence_from_its_true_start():
    """A window that began at the wrong time would take tardy jobs for punctual ones, and leave gains behind."""
    costs = costs_of(crowd(200))
    solution = list_schedule(costs, np.argsort(costs.terms.offset))
    for _ in range(12):
        solution = dynasearch.dynasearch(costs, solution, 0, np.random.default_rng(0), NO_HALT)
    order = solution.job[np.argsort(solution.start)]
    for here, there in pairwise(range(200)):
        swapped = order.copy()
        swapped[[here, there]] = order[[there, here]]
        assert cost_in_order(costs, swapped) >= costs.value(solution)


@pytest.mark.parametrize("seed", range(4))
def test_moved_deadlines_keep_their_true_slacks_and_can_be_met(seed):
    costs = costs_of(crowd(10, machines=3, preemption="any-machine", seed=seed))
    instance, size = costs.instance, costs.instance.shortest

    def slacks(deadlines):
        return [3 * time - np.clip(size - (deadlines - time), 0, size).sum() for time in deadlines]

    first = ends(instance, list_schedule(costs, np.arange(10)))
    table = np.array([first, slacks(first), size, np.maximum(first, instance.latest.max(axis=1))])
    tables = deadline_annealing._Tables(table, table.copy(), first.copy())
    rng_state = rng_state_from(np.random.default_rng(seed))
    deadline_annealing._search(costs.terms, 3, tables, rng_state, NO_HALT, cooling_from(20.0, 0.0), 1e6)
    last = table[deadline_annealing._DEADLINE]
    assert table[deadline_annealing._SLACK].tolist() == slacks(last)
    assert plan_within(instance, last) is not None and plan_within(instance, tables.best_deadlines) is not None
    best, at_last, at_first = (costs(np.arange(10), one).sum() for one in (tables.best_deadlines, last, first))
    assert best <= at_last and best < at_first


@pytest.mark.parametrize("seed", range(4))
def test_exchanges_keep_the_true_loads(seed):
    """The machines have more jobs than one exchange takes, and some cannot run every job."""
    rng = np.random.default_rng(seed)
    machine = rng.integers(0, 3, 40)
    size = rng.integers(1, 50, (40, 3)) * (rng.random((40, 3)) < 0.8)
    size[range(40), machine] += 1

    def loads(machine):
        return np.bincount(machine, size[range(40), machine], 3).astype(np.int64)

    assignment, best = exchanges._Assignment(size, machine.copy(), loads(machine)), machine.copy()
    offer = exchanges._Offer(*np.empty((3, exchanges._MOST_JOBS), np.int64))
    exchanges._search(assignment, best, 0, 1e6, offer, rng_state_from(rng), NO_HALT)
    assert assignment.load.tolist() == loads(assignment.machine).tolist()
    assert size[range(40), assignment.machine].all()
    assert loads(best).max() < loads(machine).max()


@pytest.mark.parametrize("seed", range(4))
def test_exchanges_find_the_best_split_between_two_identical_machines(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(100, 1000, 9).tolist()
    best = min(max(own := np.dot(side, sizes), sum(sizes) - own) for side in product([0, 1], repeat=9))
    costs = costs_of(problem_of("makespan", sizes, machines=2))
    found = exchanges.exchanged(costs.instance, list_schedule(costs, np.arange(9)), int(best), 1e4, rng, NO_HALT)
    assert found.end.max() == best


def requests(seed):
    rng = np.random.default_rng(seed)
    columns = {"release": rng.integers(0, 8, 6).tolist(), "penalty": rng.integers(2, 9, 6).tolist()}
    return problem_of("flow", [2, 3, 1] * 2, page=list("abc") * 2, **columns)


def served_in_order(problem, order):
    """The flow times of the requests in `order`, and the penalties of the others."""
    jobs = problem.jobs
    waiting, free = set(order), 0
    total = sum(job.penalty for j, job in enumerate(jobs) if j not in waiting)
    for first in order:
        if first in waiting:
            start = max(free, jobs[first].release)
            free = start + jobs[first].duration
            served = {j for j in waiting if jobs[j].page == jobs[first].page and jobs[j].release <= start}
            total += sum(free - jobs[j].release for j in served)
            waiting -= served
    return total


@pytest.mark.parametrize("seed", range(3))
def test_an_order_of_requests_is_priced_as_a_plain_simulation_prices_it(seed):
    problem, rng = requests(seed), np.random.default_rng(seed)
    costs = costs_of(problem)
    broadcaster = broadcast.Broadcaster(costs)
    for _ in range(30):
        plan = broadcast._Plan(rng.permutation(6), rng.random(6) < 0.8)
        expected = served_in_order(problem, [j for j in plan.order if plan.wanted[j]])
        broken, value = broadcast._serve(arrays_of(costs.instance), costs.terms, broadcaster._queues(), plan)
        schedule = costs.instance.schedule(broadcaster.solution(plan.order, plan.wanted))
        assert not broken and costs.objective(value) == check(problem, schedule).objective == expected


@pytest.mark.parametrize("seed", range(3))
def test_annealing_a_few_requests_finds_the_best_order_and_selection(seed):
    problem = requests(seed)
    costs = costs_of(problem)
    broadcaster = broadcast.Broadcaster(costs)
    start = broadcaster.solution(np.arange(6), np.ones(6, bool))
    found = broadcaster.anneal(start, 2e6, np.random.default_rng(seed), NO_HALT)
    best = min(served_in_order(problem, order) for count in range(7) for order in permutations(range(6), count))
    assert costs.objective(costs.value(found)) == best


def test_the_knapsack_tables_hold_the_cheapest_set_for_every_room():
    rng = np.random.default_rng(0)
    net, size = rng.normal(size=(6, 3)), rng.integers(1, 5, (6, 2))
    ahead = np.zeros((7, 2, 9))
    knapsack_beam._knapsacks(net, size, ahead)
    for first, pool, room in product(range(7), range(2), range(9)):
        sets = (list(jobs) for count in range(7) for jobs in combinations(range(first, 6), count))
        assert ahead[first, pool, room] == close(
            min(net[one, pool].sum() for one in sets if size[one, pool].sum() <= room)
        )


@pytest.mark.parametrize("seed", range(6))
def test_a_narrow_beam_that_carries_a_solution_is_no_worse_whatever_the_multipliers(seed):
    costs, rng = costs_of(crowd(30, "weighted-flow", machines=2, load=1.2, seed=seed)), np.random.default_rng(seed)
    start = min(dispatched(costs), key=costs.value)
    curve = random_multipliers(costs.instance, rng, 20).time
    jobs, machines = best_order(costs, start, curve, no_ties(costs.instance), 1e5, rng, NO_HALT, carry=True)
    assert sorted(jobs) == list(range(30))
    own = [jobs[machines == machine] for machine in range(2)]
    assert sum(costs(order, ends_of(costs.instance, 0, order)).sum() for order in own) <= costs.value(start)
