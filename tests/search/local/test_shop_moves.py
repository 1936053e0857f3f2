"""The moves of each local search of shops, against a plain recomputation of times and costs after every move.

Python cannot call the kernels that make a single move, so each search gets a small kernel here that does.
"""

from copy import deepcopy
from itertools import pairwise, permutations

import numpy as np
import pytest

from pyomo_sched import Problem, check
from pyomo_sched._clock import Clock
from pyomo_sched._compile import lean
from pyomo_sched._search.local.chance import rng_state_from
from pyomo_sched._search.local.shop import graph as graphs
from pyomo_sched._search.local.shop import job_list, list_moves, list_timing, sequence_moves, sequences
from pyomo_sched._search.local.shop.critical_blocks import Style, search_blocks
from pyomo_sched._search.local.shop.dispatch import dispatched
from pyomo_sched._search.local.shop.energy import energy_for
from pyomo_sched._search.local.shop.forward_backward import evolve, population_for
from pyomo_sched._search.local.shop.lateness import lateness_of
from pyomo_sched._search.local.shop.order_annealing import anneal_orders, new_run
from pyomo_sched._search.local.shop.order_list import schedule_of, steps_of
from pyomo_sched.instance._types import NEVER
from pyomo_sched.instance.shop._arrays import shop_arrays
from pyomo_sched.instance.shop._placing import REJECTED
from pyomo_sched.instance.shop._timing import generate, retimed
from samples import close, costs_of

pytestmark = pytest.mark.filterwarnings("ignore:.*which no job has")
MOVES = 120
SHOPS = {
    "setups": {"objective": {"weighted-tardiness": 1, "setup": 2}, "families": 3},
    "many families": {"objective": "weighted-flow", "families": 18, "machines": 1},
    "shifts and deadlines": {"objective": "flow", "shifts": True, "deadlines": True},
    "earliness": {"objective": "weighted-earliness-tardiness", "families": 2},
    "largest term": {"objective": {"weighted-max-tardiness": 3, "flow": 1}, "families": 2},
    "rejection": {"objective": "weighted-flow", "families": 3, "penalties": True},
    "capacities": {"objective": "flow", "families": 2, "capacity": 40},
}
LINKED_SHOPS = SHOPS | {
    "resources": {"objective": "weighted-tardiness", "crew": 3},
    "resources in one pool": {"objective": "weighted-tardiness", "crew": 3, "identical": True},
}


def random_shop(objective, *, seed=0, count=18, steps=1, machines=3, families=0, crew=0, capacity=None, **has):
    """Each `steps` consecutive jobs are an order."""
    rng = np.random.default_rng(seed)

    def number(low, high):
        return int(rng.integers(low, high + 1))

    jobs = []
    for j in range(count):
        able = rng.choice(machines, number(1, machines), replace=False)
        job = {"id": j, "weight": number(1, 5), "early_weight": number(1, 3), "due": number(5, 60)}
        job["duration"] = number(1, 9) if has.get("identical") else {f"m{i}": number(1, 9) for i in able}
        job["release"] = number(0, 15) if has.get("releases", True) else 0
        job |= {"after": {j - 1: number(0, 2)}} if j % steps else {}
        job |= {"family": f"f{j % families}"} if families else {}
        job |= {"needs": {"crew": number(1, 2)}} if crew else {}
        job |= {"penalty": number(0, 90)} if has.get("penalties") else {}
        job |= {"deadline": 70} if has.get("deadlines") and j % 2 else {}
        jobs.append(job)
    data = {"jobs": jobs, "objective": objective, "machines": [{"id": f"m{i}"} for i in range(machines)]}
    for i, machine in enumerate(data["machines"]):
        machine |= {"shifts": {"every": 20, "open": [[i, i + 14]]}} if has.get("shifts") else {}
        machine |= {"capacity": capacity} if capacity else {}
    if families:
        data["setups"] = {f"f{a}": {f"f{b}": number(1, 6) for b in range(families) if a != b} for a in range(families)}
    if crew:
        data["resources"] = {"crew": crew}
    return Problem.from_dict(data)


def largest_terms(costs, solution):
    """Per largest term, each job's."""
    return [
        float(part.unit) * (part.rate[solution.job] * solution.end - part.offset[solution.job]) for part in costs.maxima
    ]


def violation_of(costs, solution):
    instance = costs.instance
    late = solution.end - instance.deadline[solution.job]
    overload = instance.loads(solution) - instance.capacity[instance.pool_of]
    return late.clip(0).sum() + overload.clip(0).sum()


def energy_of(costs, energy, solution):
    """The value, with each largest term replaced by all that jobs exceed its threshold by, and a price on violation."""
    total = costs.value(solution) + energy.numbers.price * violation_of(costs, solution)
    for terms, threshold in zip(largest_terms(costs, solution), energy.threshold):
        total += (terms - threshold).clip(0).sum() - terms.max(initial=0)
    return total


def by_job(solution):
    return sorted(zip(*(side.tolist() for side in solution)))


SETTLE, MOVE, UNDO = range(3)


@lean
def on_list(listing, action, rng_state, job, may_hold, first, stop):
    """Returns what it adds to the energy, the stretch that it has saved, and the plan's violation and value."""
    added = 0.0
    if action == SETTLE:
        list_timing.settle(listing, None)
    elif action == MOVE:
        job_list.begin_trial(listing.plan)
        first, stop = list_moves.propose(listing, rng_state, job, may_hold)
        added = list_timing.retime(listing, None, job_list.first_change(listing.plan, first), stop, np.inf)
    else:
        job_list.undo(listing.shop, listing.plan, first, stop)
    return added, first, stop, list_timing.judge(listing)


@pytest.mark.parametrize("name", LINKED_SHOPS)
def test_a_move_in_the_list_is_timed_and_priced_as_from_nothing_and_can_be_undone(name):
    costs, rng = costs_of(random_shop(**LINKED_SHOPS[name], steps=3)), np.random.default_rng(0)
    start, rng_state, may_hold = next(dispatched(costs)), rng_state_from(rng), name == "earliness"
    energy, _ = energy_for(costs, start, rng, 0.1)
    listing = job_list.listing_of(costs, start, energy, Clock().halt)
    plan, links = listing.plan, costs.instance.precedences
    on_list(listing, SETTLE, rng_state, 0, may_hold, 0, 0)
    changes = 0
    for job in rng.integers(costs.instance.jobs, size=MOVES).tolist():
        before = job_list.solution_in(plan.jobs)
        rows, order = plan.jobs.copy(), plan.order.copy()
        added, first, stop, judged = on_list(listing, MOVE, rng_state, job, may_hold, 0, 0)
        assert (plan.position[plan.order] == np.arange(len(order))).all()
        assert (plan.position[links.before] < plan.position[links.after]).all()
        machines = plan.jobs["machine" if plan.picks_machines else "wish"].copy()
        expected = generate(costs, plan.order, machines, plan.jobs["hold"].copy())
        assert by_job(job_list.solution_in(plan.jobs)) == by_job(expected)
        assert added == close(energy_of(costs, energy, expected) - energy_of(costs, energy, before))
        assert judged == close((violation_of(costs, expected), costs.value(expected)))
        changes += by_job(expected) != by_job(before)
        if added > 0 and rng.random() < 0.7:
            on_list(listing, UNDO, rng_state, job, may_hold, first, stop)
            assert (plan.jobs == rows).all() and (plan.order == order).all()
            assert (plan.load == costs.instance.loads(before)).all()
    assert changes > MOVES / 5


@lean
def on_lines(shop, costs, energy, lines, change, rng_state, job):
    """Makes a move of the job, unless that is -1. Returns what the move was to add to the machines' energy, or NaN."""
    added = np.nan
    sides = sequence_moves.propose(shop, lines, change, rng_state, job) if job >= 0 else 0
    for side in range(sides):
        added = 0.0 if side == 0 else added
        if change.line[side] < len(shop.pool_of):
            if lines.falling:
                sequences.time_change(shop, costs, lines, change, side)
            added += sequences.energy_after(shop, costs, energy, lines, change, side, np.inf)
            added -= lines.totals[change.line[side]].energy
    for side in range(sides if added < np.inf else 0):
        sequences.apply(lines, change, side)
    for line in range(len(lines.length)):
        sequences.refresh(shop, costs, energy, lines, line)
    return added


def walk_on_lines(costs):
    """Yields after each move that was made: the energy, the lines, and what the move was to add."""
    rng, start = np.random.default_rng(0), next(dispatched(costs))
    energy, _ = energy_for(costs, start, rng, 0.1)
    shop, arrays, _ = shop_arrays(costs)
    lines, change = sequences.lines_of(costs, start), sequences.empty_change(costs.instance.jobs)
    rng_state = rng_state_from(rng)
    on_lines(shop, arrays, energy, lines, change, rng_state, -1)
    for job in rng.integers(costs.instance.jobs, size=MOVES).tolist():
        if (added := on_lines(shop, arrays, energy, lines, change, rng_state, job)) < np.inf:
            yield energy, lines, added


def schedule_of_lines(costs, lines):
    """Only for holds on machines that are always up, whose working slots are times."""
    order = np.concatenate([row[:length] for row, length in zip(lines.order, lines.length)])
    assert sorted(order) == list(range(costs.instance.jobs))
    return generate(costs, order, np.where(lines.line < costs.instance.machines, lines.line, REJECTED), lines.hold)


@pytest.mark.parametrize("name", SHOPS)
def test_a_move_in_the_sequences_adds_what_it_was_priced_at(name):
    costs = costs_of(random_shop(**SHOPS[name]))
    instance, totals, additions = costs.instance, [], []
    for energy, lines, added in walk_on_lines(costs):
        expected = schedule_of_lines(costs, lines)
        assert len(expected.job) == lines.length[:-1].sum() and instance.optional[lines.line == instance.machines].all()
        assert lines.totals["value"].sum() + lines.largest.max(axis=0).sum() == close(costs.value(expected))
        assert lines.totals["violation"].sum() == violation_of(costs, expected)
        totals.append(energy_of(costs, energy, expected) - lines.totals["energy"][-1])
        additions.append(added)
    assert np.diff(totals) == close(additions[1:]) and np.count_nonzero(additions) > MOVES / 5


def test_a_move_on_one_machine_gets_the_best_idle_time_for_its_sequence():
    costs = costs_of(random_shop("weighted-earliness-tardiness", count=7, machines=1, families=3))
    idle = 0
    for _, lines, _ in walk_on_lines(costs):
        found = schedule_of_lines(costs, lines)
        assert costs.value(found) == close(costs.value(retimed(costs, found)))
        idle += costs.value(found) < costs.value(generate(costs, found.job, lines.line))
    assert idle > 10


@pytest.mark.parametrize("objective", ["weighted-flow", "makespan", {"max-tardiness": 2, "tardiness": 1, "setup": 1}])
@pytest.mark.parametrize("has", [{"releases": False}, {"families": 3}, {"shifts": True}], ids=str)
def test_a_run_over_orders_knows_the_value_of_its_list_and_finds_the_best_one(objective, has):
    costs, rng = costs_of(random_shop(objective, count=15, steps=3, **has)), np.random.default_rng(0)
    steps = steps_of(costs, costs.instance.possible)

    def value_of(sequence):
        return costs.value(schedule_of(costs, steps, np.array(sequence)))

    run, found = new_run(costs, steps, np.arange(5), 5e6, 0.3, None), []
    while not run.is_over:
        given, temperature = run, run.cooling.state.temperature
        best, run = anneal_orders(costs, steps, given, 5e5, rng, Clock().halt, enough=-np.inf)
        assert run.energy == close(value_of(run.sequence)) and given.cooling.state.temperature == temperature
        found.append(value_of(best))
    assert min(found) == min(map(value_of, permutations(range(5))))


@lean
def on_graph(shop, graph, job, machine, place, previous, following):
    """Puts a job between two others, or -1, if the graph says that this closes no cycle. Returns whether it did."""
    graphs.update_times(graph, 0, len(graph.order))
    if previous >= 0 and not graphs.may_follow(graph, job, previous):
        return False
    if following >= 0 and not graphs.may_precede(graph, job, following):
        return False
    graphs.move(shop, graph, job, machine, place)
    return True


@pytest.mark.parametrize("families", [0, 3])
def test_a_move_in_the_graph_keeps_it_acyclic_with_the_true_heads_and_tails(families):
    costs, rng = costs_of(random_shop("max-tardiness", steps=3, families=families)), np.random.default_rng(0)
    instance, lateness, shop = costs.instance, lateness_of(costs, 0), shop_arrays(costs)[0]
    graph = graphs.graph_of(instance, next(dispatched(costs)), lateness.release, lateness.delivery)
    moves = 0
    for job in rng.integers(instance.jobs, size=3 * MOVES).tolist():
        machine = int(rng.choice(np.flatnonzero(instance.duration[job, instance.pool_of])))
        others = [-1, *(other for other in graph.sequence[machine, : graph.length[machine]] if other != job), -1]
        place = int(rng.integers(len(others) - 1))
        if not on_graph(shop, graph, job, machine, place, others[place], others[place + 1]):
            continue
        moves += 1
        assert graph.sequence[machine, place] == job
        arcs = list(zip(*instance.precedences))
        for pool, row, length in zip(instance.pool_of, graph.sequence, graph.length):
            setup, family = instance.setups.between(pool), instance.setups.family
            arcs += [(one, other, setup[family[one], family[other]]) for one, other in pairwise(row[:length])]
        assert all(graph.rank[one] < graph.rank[other] for one, other, _ in arcs)
        timed = generate(costs, graph.order, graph.machine)
        assert (graph.head[timed.job] == timed.start).all()
        size = instance.duration[np.arange(instance.jobs), instance.pool_of[graph.machine]]
        tail = size + lateness.delivery
        for one, other, lag in sorted(arcs, key=lambda arc: -graph.rank[arc[0]]):
            tail[one] = max(tail[one], size[one] + lag + tail[other])
        assert (graph.tail == tail).all() and (graph.head + tail).max() == costs.value(timed)
    assert moves > MOVES / 2


@pytest.mark.parametrize("objective", ["makespan", "max-tardiness"])
def test_a_tabu_run_gains_and_ends_by_its_patience_its_work_or_a_value_that_is_enough(objective):
    problem = random_shop(objective, count=30, steps=3, families=3)
    costs = costs_of(problem)
    start = max(dispatched(costs), key=costs.value)

    def run(work, enough):
        style = Style(tenure=4, thrift=1, patience=200)
        return search_blocks(costs, start, work, np.random.default_rng(0), Clock().halt, enough=enough, style=style)

    whole = run(1e9, 0)
    best = check(problem, costs.instance.schedule(whole.best)).objective
    assert whole.is_finished and best < costs.value(start) and not run(1e3, 0).is_finished
    content = run(1e9, best)
    assert costs.value(content.best) == best and not content.is_finished and content.work < whole.work


@pytest.mark.parametrize("objective", ["makespan", "max-tardiness"])
def test_every_member_of_the_forward_backward_search_is_a_schedule_of_its_length(objective):
    costs = costs_of(random_shop(objective, steps=3, crew=3))
    instance, guide = costs.instance, next(dispatched(costs))
    empty = population_for(costs, guide, 12)
    given = deepcopy(empty)
    bred, best = evolve(costs, empty, guide, 1e6, np.random.default_rng(0), Clock().halt, enough=-100)
    assert all(map(np.array_equal, empty, given)) and (bred.length < NEVER).sum() > 3
    machine = np.array([instance.members[pool][0] for pool in bred.pool])
    for lists, start, length in zip(bred.lists, bred.start, bred.length):
        if length < NEVER:
            forwards, backwards = np.argsort(lists)
            before, after, _ = instance.precedences
            assert (forwards[before] < forwards[after]).all() and (backwards[before] > backwards[after]).all()
            timed = generate(costs, np.argsort(start), machine, start)
            assert (timed.start == start[timed.job]).all() and len(timed.job) == instance.jobs
            assert costs.value(timed) == length
    assert costs.value(best) <= min(bred.length.min(), costs.value(guide))
