"""The parts of a host's search, each against all schedules of tiny random hosts.

The rows and the objective are kept as plain lists and evaluated here, without the code that is tested.
"""

import math
import random
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_sched import Job, Piece, Problem, block, check
from pyomo_sched.embedding._absorbing import absorbed
from pyomo_sched.embedding._alone import split_objective
from pyomo_sched.embedding._column_table import table_of
from pyomo_sched.embedding._completion import completed, coupled_variables, order_of_variables
from pyomo_sched.embedding._horizons import within_horizons
from pyomo_sched.embedding._propagation import Domain, propagated
from pyomo_sched.embedding._reader import HostReader, start_blocks
from pyomo_sched.embedding._structure import units_of
from pyomo_sched.instance._placements import solution_of_schedule

HORIZON = 6
JOBS = "abc"
LEVELS = range(-1, 4)  # Of each of the user's integers.
SEEDS = range(60)


class Point(NamedTuple):
    starts: dict  # Of the jobs that are done.
    own: tuple
    value: float


class TinyHost:
    """Three jobs on one machine. A term is a factor, the name of a quantity, a job or a variable, and a time."""

    def __init__(self, seed, *, limits_only=False):
        rng = random.Random(seed)
        self.jobs = {
            name: Job(name, rng.randint(1, 2), weight=rng.randint(1, 3), penalty=rng.choice([None, None, 7]))
            for name in JOBS
        }
        self.problem = Problem(list(self.jobs.values()), objective="weighted-completion")
        self.prices = [] if limits_only else [rng.choice([-1.5, 0, 1, 2]) for _ in range(rng.randint(0, 2))]
        self.rows = [self._limit(rng) if limits_only else self._row(rng) for _ in range(rng.randint(1, 3))]
        self.host = self._read()

    def _quantity(self, rng, factor):
        kind = rng.choice(["start", "completion", "selected", "started", "ended", "work"])
        return factor, kind, rng.choice(JOBS), rng.randint(1, 4)

    def _row(self, rng):
        terms = [self._quantity(rng, rng.choice([1, 1, -1, 2, -0.5])) for _ in range(rng.randint(1, 2))]
        terms += [(rng.choice([1, -1, -2, 3]), "own", k, None) for k in range(len(self.prices)) if rng.random() < 0.6]
        level = rng.randint(0, 3)
        return terms, *rng.choice([(level, None), (None, level), (None, level + 1), (level, level + 1)])

    def _limit(self, rng):
        """A row of a kind that a problem may be able to state itself."""
        if rng.random() < 0.4:
            first, second = rng.sample(JOBS, 2)
            moments = ["start", "completion"]
            terms = [(1, rng.choice(moments), first, None), (-1, rng.choice(moments), second, None)]
            level = rng.choice([-2, 0, 1, 1.5, 3])
        else:
            terms = [self._quantity(rng, 1)]
            level = rng.choice([2, 2.5, 4] if terms[0][1] in ("start", "completion") else [0, 0.5, 1])
        return terms, *rng.choice([(level, None), (None, level)])

    def _read(self):
        m = pyo.ConcreteModel()
        shop = m.shop = block(self.problem, integer=True, lazy=True, horizon=HORIZON)
        m.own = pyo.Var(range(len(self.prices)), domain=pyo.Integers, bounds=(LEVELS[0], LEVELS[-1]))

        def stated(kind, key, time):
            if kind == "own":
                return m.own[key]
            if kind == "work":
                return shop.work(time, time + 2)
            return getattr(shop, kind)[key] if shop.component(kind) is not None else getattr(shop, kind)(key, time)

        m.rows = pyo.ConstraintList()
        for terms, lower, upper in self.rows:
            m.rows.add((lower, sum(factor * stated(*rest) for factor, *rest in terms), upper))
        m.total = pyo.Objective(expr=shop.cost + sum(price * m.own[k] for k, price in enumerate(self.prices)))
        return HostReader(m, start_blocks(m)).host(may_pool=False)

    def end(self, starts, job):
        return starts[job] + self.jobs[job].duration

    def pieces(self, starts):
        return [Piece(job, "m1", start, self.end(starts, job)) for job, start in starts.items()]

    def schedules(self):
        options = [
            [*range(HORIZON - job.duration + 1), *([] if job.penalty is None else [None])] for job in self.jobs.values()
        ]
        for chosen in product(*options):
            starts = {job: start for job, start in zip(JOBS, chosen) if start is not None}
            pairs = combinations(starts, 2)
            if all(self.end(starts, a) <= starts[b] or self.end(starts, b) <= starts[a] for a, b in pairs):
                yield starts

    def amount(self, starts, own, kind, key, time):
        if kind == "own":
            return own[key]
        if kind == "work":
            return sum(max(0, min(self.end(starts, job), time + 2) - max(starts[job], time)) for job in starts)
        if key not in starts:
            return 0
        moment = starts[key] if kind in ("start", "started") else self.end(starts, key)
        if kind in ("started", "ended"):
            return int(moment <= time)
        return 1 if kind == "selected" else moment

    def holds(self, row, starts, own=()):
        terms, lower, upper = row
        level = sum(factor * self.amount(starts, own, *rest) for factor, *rest in terms)
        return (lower is None or level >= lower) and (upper is None or level <= upper)

    def cost(self, starts):
        return sum(
            job.weight * self.end(starts, name) if name in starts else job.penalty for name, job in self.jobs.items()
        )

    def cheapest_points(self, starts):
        """All points with this schedule that cost least. There are none if it breaks a row."""
        points = [
            Point(starts, own, self.cost(starts) + sum(price * level for price, level in zip(self.prices, own)))
            for own in product(LEVELS, repeat=len(self.prices))
            if all(self.holds(row, starts, own) for row in self.rows)
        ]
        least = min((point.value for point in points), default=None)
        return [point for point in points if point.value == least]


@cache
def enumerated(seed):
    """A host, and for each of its schedules the cheapest points."""
    tiny = TinyHost(seed)
    return tiny, [(starts, tiny.cheapest_points(starts)) for starts in tiny.schedules()]


def optimum(seed):
    return min((points[0].value for _, points in enumerated(seed)[1] if points), default=math.inf)


def narrowed(host, cutoff):
    table = table_of(host)
    whole = Domain(np.arange(len(table.job)), host.merged.optional, host.lower, host.upper)
    return table, propagated(host, table, whole, units_of(host)[0], cutoff)


@pytest.mark.parametrize("room", [0, 3, math.inf])
def test_propagation_keeps_every_schedule_within_the_cutoff_with_cheapest_values_of_the_variables(room):
    for seed in SEEDS:
        tiny, by_schedule = enumerated(seed)
        host, cutoff = tiny.host, optimum(seed) + room
        table, domain = narrowed(host, cutoff)
        for starts, points in by_schedule:
            if not points or points[0].value > cutoff:
                continue
            assert domain is not None, seed
            alive = set(zip(table.job[domain.alive].tolist(), table.start[domain.alive].tolist()))
            for j, job in enumerate(JOBS):
                assert (j, starts[job]) in alive if job in starts else domain.may_reject[j], (seed, starts)
            lower, upper = domain.lower[host.own], domain.upper[host.own]
            assert any(((lower <= point.own) & (point.own <= upper)).all() for point in points), (seed, starts)


def test_propagation_deletes_exactly_the_columns_that_break_a_row_on_one_job():
    deleted = 0
    for seed in SEEDS:
        tiny = TinyHost(seed, limits_only=True)
        if any(len(terms) > 1 or terms[0][1] == "work" for terms, _, _ in tiny.rows):
            continue
        table, domain = narrowed(tiny.host, math.inf)

        def allows(job, starts, tiny=tiny):
            return all(tiny.holds(row, starts) for row in tiny.rows if row[0][0][2] == job)

        kept = [k for k, j in enumerate(table.job) if allows(JOBS[j], {JOBS[j]: table.start[k]})]
        may_reject = [tiny.jobs[job].penalty is not None and allows(job, {}) for job in JOBS]
        if all(may_reject[j] or j in table.job[kept] for j in range(len(JOBS))):
            assert (domain.alive.tolist(), domain.may_reject.tolist()) == (kept, may_reject), seed
            deleted += len(table.job) - len(kept)
        else:
            assert domain is None, seed
    assert deleted > 10


def test_completion_gives_the_cheapest_values_unless_variables_are_coupled_and_never_a_wrong_point():
    for seed in SEEDS:
        tiny, by_schedule = enumerated(seed)
        host = tiny.host
        order, is_exact = order_of_variables(host), not coupled_variables(host).any()
        for starts, points in by_schedule[::5]:
            found = completed(host, order, [solution_of_schedule(host.parts[0].costs.instance, tiny.pieces(starts))])
            if found is not None:
                assert all(tiny.holds(row, starts, found.own) for row in tiny.rows), (seed, starts)
                assert found.value == pytest.approx(tiny.cost(starts) + found.own @ tiny.prices)
            if is_exact:
                assert (found and found.value) == (pytest.approx(points[0].value) if points else None), (seed, starts)


def test_the_split_objective_is_below_the_value_of_every_point():
    for seed in SEEDS:
        tiny, by_schedule = enumerated(seed)
        host = tiny.host
        stated = absorbed(host)
        split = split_objective(host, stated, within_horizons(host, stated))
        rest = split.beside_blocks(host.lower[host.own], host.upper[host.own])
        [alone] = split.blocks
        for starts, points in [(starts, points) for starts, points in by_schedule if points][::7]:
            verdict = check(alone.problem, tiny.pieces(starts))
            assert verdict, (seed, starts)
            assert alone.factor * verdict.objective + rest <= points[0].value + 1e-9, (seed, starts)


def test_an_absorbed_problem_allows_all_that_the_rows_do_and_nothing_that_breaks_a_row_which_it_states():
    stated_rows = 0
    for seed in SEEDS:
        tiny = TinyHost(seed, limits_only=True)
        stated = absorbed(tiny.host)
        stated_rows += stated.in_problems.sum()
        for starts in tiny.schedules():
            holding = np.array([tiny.holds(row, starts) for row in tiny.rows])
            if check(stated.problems[0], tiny.pieces(starts)):
                assert holding[stated.in_problems].all(), (seed, starts)
            else:
                assert not holding.all(), (seed, starts)
    assert stated_rows > len(SEEDS)


def test_the_optimum_is_a_multiple_of_the_quantum():
    feasible = [seed for seed in SEEDS if optimum(seed) < math.inf]
    assert len(SEEDS) / 2 < len(feasible) < len(SEEDS)
    for seed in feasible:
        host = enumerated(seed)[0].host
        _, quantum = units_of(host)
        assert quantum >= 0.5 and (optimum(seed) - host.constant) % quantum == 0, seed
