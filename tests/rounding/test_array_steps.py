"""The small algorithms inside the roundings, each against a plain recomputation."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given

from pyomo_sched.instance._completion_profile import CompletionProfile
from pyomo_sched.instance._migration import can_meet
from pyomo_sched.instance._shares import Shares
from pyomo_sched.rounding._steps import aligned, bins, flow_choice, job_covers, times
from pyomo_sched.rounding._steps.flow_space import Space, packed
from pyomo_sched.rounding._steps.log import StepLog
from pyomo_sched.rounding._steps.size_classes import by_class
from samples import close, costs_of, problem_of, seeds

PAUSING = {"preemption": "same-machine"}


def instance_of(problem, **options):
    return costs_of(problem, whole=True, **options).instance


def shares_of(*entries):
    """Each entry is a job, a pool, a start, a stop and a share."""
    *whole, share = np.array(entries, float).T
    return Shares(*np.array(whole, np.int64), share)


@given(seeds)
def test_pouring_pairs_each_entry_with_the_bins_of_its_group_that_it_overlaps(seed):
    rng = np.random.default_rng(seed)
    group, quarters = rng.integers(0, 3, 10), rng.integers(1, 8, 10)
    expected, bins_before = set(), 0
    for name in sorted(set(group)):
        drops = [entry for entry in np.flatnonzero(group == name) for _ in range(quarters[entry])]
        expected |= {(entry, bins_before + place // 4) for place, entry in enumerate(drops)}
        bins_before += -(-len(drops) // 4)
    assert sorted(zip(*bins.pour(group, quarters / 4))) == sorted(expected)


@given(seeds)
def test_a_matching_is_the_cheapest_of_the_largest(seed):
    rng = np.random.default_rng(seed)
    job, bin_, cost = rng.integers(0, 4, 7), rng.integers(0, 4, 7), 1.0 * rng.integers(-5, 20, 7)
    sets = (list(edges) for size in range(5) for edges in combinations(range(7), size))
    matchings = [edges for edges in sets if len(set(job[edges])) == len(set(bin_[edges])) == len(edges)]
    chosen = sorted(bins.match(job, bin_, cost).tolist())
    assert chosen in matchings
    assert (-len(chosen), cost[chosen].sum()) == min((-len(edges), cost[edges].sum()) for edges in matchings)


@given(seeds)
def test_whole_masses_give_each_job_exactly_one_jobs_mass(seed):
    rng = np.random.default_rng(seed)
    job = np.repeat(np.arange(4), 5)
    share = rng.random(20) * (job != 2)
    mass = aligned.whole_masses(job, share)
    assert np.bincount(job, mass).tolist() == [aligned.WHOLE, aligned.WHOLE, 0, aligned.WHOLE]
    assert mass / aligned.WHOLE == close(share / np.maximum(np.bincount(job, share)[job], 1e-9))


def test_an_axis_spreads_the_mass_of_a_long_stretch_over_its_starts():
    axis = aligned.Axis(size=2, starts=[0, 8], lengths=[2, 8], ends=[4, 12], owners=[7, 3], cuts=[5, 12])
    assert [axis.slot(position) for position in range(12)] == [0, 0, 0, 0, 8, 8, 10, 10, 12, 12, 14, 14]
    assert [axis.owner(position) for position in range(12)] == [7] * 5 + [3] * 7


def test_a_class_ends_at_a_power_of_two_and_lists_its_jobs_by_release():
    problem = problem_of("flow", [4, 1, 3, 2, 5, 8, 9], release=[6, 0, 2, 0, 3, 1, 0], **PAUSING)
    assert [jobs.tolist() for jobs in by_class(instance_of(problem))] == [[1], [3], [2, 0], [5, 4], [6]]


@given(seeds)
def test_pruning_keeps_the_target_and_no_job_that_it_could_spare(seed):
    rng = np.random.default_rng(seed)
    profits = rng.integers(1, 4, 8).tolist()
    problem = problem_of("flow", [1] * 8, profit=profits, required=[True] + [False] * 7, target=6, **PAUSING)
    instance = instance_of(problem)
    kept = flow_choice.prune(instance, np.ones(8, bool), rng.random(8))
    assert kept[0] and instance.meets_targets(kept)
    for job in np.flatnonzero(kept)[1:]:
        assert not instance.meets_targets(kept & (np.arange(8) != job))


def test_pruning_drops_the_most_burden_per_profit_first():
    instance = instance_of(problem_of("flow", [1] * 3, profit=[1, 2, 1], target=3, **PAUSING))
    assert flow_choice.prune(instance, np.ones(3, bool), np.array([2.0, 9, 3])).tolist() == [True, True, False]


@given(seeds)
def test_packed_volumes_start_as_early_as_their_releases_and_their_order_allow(seed):
    rng = np.random.default_rng(seed)
    volume, release = rng.random(8), 5 * rng.random(8)
    free, expected = 0.0, []
    for amount, earliest in zip(volume, release):
        expected.append(max(free, earliest))
        free = expected[-1] + amount
    assert packed(volume, release) == close(expected)


def test_a_class_gets_the_time_that_downtime_and_other_classes_leave():
    problem = problem_of("flow", [2, 8], machines=[{"id": "m1", "downtime": [[4, 6]]}], **PAUSING)
    point = shares_of((0, 0, 0, 1, 0.25), (1, 0, 1, 2, 1 / 8), (1, 0, 2, 4, 1 / 8))
    space = Space.left_by(instance_of(problem), point, pool=0, jobs=np.array([0]))
    assert space.before(np.arange(8)) == close([0, 1, 1, 1.5, 2, 2, 2, 3])
    assert space.when(np.array([0.5, 1.25, 2.5])) == close([0.5, 2.5, 6.5])
    assert space.ends(np.array([2, 1]), np.array([0, 0])) == close([4, 7])


@given(seeds)
def test_repaired_deadlines_can_be_met_and_none_is_earlier(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 6, 6)
    weights = rng.integers(1, 9, 6).tolist()
    problem = problem_of("weighted-completion", sizes.tolist(), weight=weights, machines=2, preemption="any-machine")
    costs = costs_of(problem, whole=True, pooled=True)
    one_block_each = CompletionProfile.of(sizes, np.arange(6), sizes, np.full(6, sizes.sum()))
    drawn = sizes + rng.integers(0, 3, 6)
    repaired = job_covers.repair(costs, drawn, one_block_each)
    assert can_meet(costs.instance, repaired) and (repaired >= drawn).all()
    assert (repaired == drawn).all() == can_meet(costs.instance, drawn)


def test_the_repair_moves_the_deadline_that_costs_least():
    costs = costs_of(problem_of("weighted-completion", [1, 1, 1], weight=[5, 2, 3], **PAUSING), whole=True)
    ones = np.ones(3, np.int64)
    profile = CompletionProfile.of(ones, np.arange(3), ones, 3 * ones)
    assert job_covers.repair(costs, np.array([1, 1, 3]), profile).tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("entries", "preemption", "pieces"),
    [
        ([(0, 0, 3, 5, 1), (1, 0, 0, 1, 1)], "none", [(1, 0, 0, 1), (0, 0, 3, 5)]),
        ([(0, 0, 0, 2, 0.5), (0, 0, 2, 4, 0.5), (1, 1, 0, 1, 1)], "none", None),
        ([(0, 0, 0, 2, 1), (1, 0, 1, 2, 1)], "none", None),
        ([(0, 0, 0, 1, 0.5), (0, 1, 1, 2, 0.5), (1, 0, 1, 2, 1)], "same-machine", None),
        (
            [(0, 0, 0, 1, 0.5), (0, 1, 1, 2, 0.5), (1, 0, 1, 2, 1)],
            "any-machine",
            [(0, 0, 0, 1), (0, 1, 1, 2), (1, 0, 1, 2)],
        ),
    ],
    ids=["idle time stays", "fractional", "overlapping", "moves but may not", "moves and may"],
)
def test_a_point_is_read_as_it_stands_only_if_it_is_a_schedule(entries, preemption, pieces):
    instance = instance_of(problem_of("completion", [2, 1], machines=2, preemption=preemption), pooled=False)
    solution = times.as_it_stands(instance, shares_of(*entries))
    assert (solution and list(zip(*solution))) == pieces


def test_a_view_of_a_log_names_its_own_jobs_in_the_users_units():
    log = StepLog(instance_of(problem_of("completion", [0.1, 0.2, 0.3], machines=2), pooled=False))
    last_and_first = log.about(np.array([2, 0]))
    last_and_first.times("start", np.array([3, 1]), parts=2)
    last_and_first.about(np.array([1, 0])).machines("place", np.array([1, bins.REJECTED]))
    assert log.steps == [("start", {"j2": 0.15, "j0": 0.05}), ("place", {"j0": "m2", "j2": None})]


@given(seeds)
def test_fit_keeps_releases_and_lets_no_jobs_overlap(seed):
    """With three classes, a slot holds at most three times its length."""
    rng = np.random.default_rng(seed)
    placed = [(size, start) for size in (1, 2, 8) for start in range(0, 16, size) if rng.random() < 0.5]
    size = np.array([size for size, _ in placed], np.int64)
    slot = {job: start for job, (_, start) in enumerate(placed)}
    release = np.array([rng.integers(0, start + 1) for start in slot.values()], np.int64)
    starts = aligned.fit(size, release, slot, shrink=3)
    assert starts.keys() == slot.keys() and all(starts[job] >= 3 * release[job] for job in slot)
    for job, following in pairwise(sorted(starts, key=starts.get)):
        assert starts[job] + size[job] <= starts[following]
