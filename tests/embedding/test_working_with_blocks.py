"""New data, conflicts, absorbed rows and tied selections."""

import itertools
import json
import pickle
import random
from dataclasses import replace

import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook

import pyomo_sched as ps
from pyomo_sched import Job, Machine, Problem, ProblemError, SolverError
from pyomo_sched.embedding import _search
from pyomo_sched.embedding._completion import completed, order_of_variables
from pyomo_sched.embedding.annealing import _thread
from samples import close, crowd, further_shops, problems, seeds, shops, solved, solved_as_it_stands

pytestmark = pytest.mark.filterwarnings("ignore:.*which no job has", "ignore:CP-SAT often", "ignore:.*but no shifts")
either = pytest.mark.parametrize("lazy", [True, False], ids=["lazy", "whole"])
DAYS = {"every": 24, "open": [[6, 22]]}
UNIX = 1_700_000_000
KINDS = ["completion", "tardiness", "makespan"]
ANY_PROBLEM = problems((3, 3), kinds=KINDS, preemptions=["none"]) | shops((3, 3), kinds=KINDS)


def hosted(problem, **options):
    m = pyo.ConcreteModel()
    m.shop = ps.block(problem, "time-indexed", **{"integer": True, "lazy": True} | options)
    m.total = pyo.Objective(expr=m.shop.cost)
    return m


def attempt(m, **options):
    return pyo.SolverFactory("pyomo_sched").solve(m, **options)


def three_jobs(size=4):
    jobs = [Job("a", 3, due=3, weight=2), Job("b", 2, due=2), Job("c", size, due=6, weight=3)]
    return Problem(jobs, objective="weighted-tardiness")


def plant(count, seed=0):
    rng = random.Random(seed)
    jobs = [Job(k, rng.randint(1, 6), due=rng.randint(10, 3 * count), family=rng.choice("ABC")) for k in range(count)]
    lines = [Machine(name, shifts=DAYS) for name in ("L1", "L2")]
    return Problem(jobs, machines=lines, setups=1, preemption="breaks", objective="tardiness")


def with_rows(problem, lazy):
    m = hosted(problem, lazy=lazy, horizon=24)
    first, second = sorted(m.shop.Jobs)[:2]
    m.late = pyo.Var(bounds=(0, None))
    m.truck = pyo.Constraint(expr=m.shop.completion[first] <= 4 + m.late)
    m.total.expr += m.late + m.shop.work(1.5, 4) + 2 * m.shop.started(second, 2.5) - m.shop.selected[second]
    return m


@either
@given(ANY_PROBLEM, ANY_PROBLEM, st.sampled_from([lambda m: m, lambda m: m.clone()]))
def test_an_updated_block_is_as_one_that_was_built_from_the_new_data(lazy, data, new_data, copied):
    old, new = Problem.from_dict(data), Problem.from_dict(new_data)
    m = with_rows(old, lazy)
    attempt(m)
    m = copied(m)
    if len(old.machines) != len(new.machines):
        with pytest.raises(ProblemError, match="machine"):
            m.shop.update(new)
        return
    for problem in (new, old):
        m.shop.update(problem)
        expected = attempt(with_rows(problem, lazy)).problem.upper_bound
        assert attempt(pickle.loads(pickle.dumps(m))).problem.upper_bound == close(expected)
        assert attempt(m).problem.upper_bound == close(expected)
        if expected < float("inf"):
            assert ps.check(problem, ps.round_solution(m.shop)).objective == close(pyo.value(m.shop.cost))
            assert lazy or solved_as_it_stands(m) == close(expected)


@either
def test_an_update_keeps_the_users_bounds_and_times_and_starts_from_the_last_schedule(lazy):
    jobs = [Job("a", 2, release=4, penalty=50), Job("b", 3, release=4, penalty=50), Job("c", 1, release=4, penalty=50)]
    m = hosted(Problem(jobs, objective="flow"), lazy=lazy, horizon=20)
    m.shop.selected["c"].fix(0)
    m.wait = pyo.Constraint(expr=m.shop.started("a", 5.7) + m.shop.work(0, 1) <= 0)
    assert solved(m) == 3 + 5 + 50
    m.shop.update(Problem([replace(job, release=1.5) for job in reversed(jobs)], objective="flow"))
    with pytest.raises(ProblemError, match="no values"):
        ps.round_solution(m.shop)
    assert solved(m) == close(3 + 6.3 + 50)
    m.wait.deactivate()
    m.shop.update(Problem(jobs, objective="flow"))
    seen = []
    assert solved(m, progress=seen.append) == 2 + 5 + 50
    assert m.shop.selected["c"].fixed and [piece.job for piece in ps.round_solution(m.shop)] == ["a", "b"]


def test_the_solve_after_an_update_is_no_worse_than_the_last_order():
    problem = plant(30)
    m = hosted(problem)
    best = attempt(m, time_limit=1).problem.upper_bound
    assert attempt(hosted(problem), time_limit=0.001).problem.upper_bound > best
    m.shop.update(problem)
    assert attempt(m, time_limit=0.05).problem.upper_bound <= best


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m, problem: replace(problem, jobs=problem.jobs[:2]), "lacks the job 'c'"),
        (lambda m, problem: replace(problem, jobs=[*problem.jobs, Job("d", 1)]), "has no job 'd'"),
        (lambda m, problem: replace(problem, preemption="same-machine"), "preemption"),
        (lambda m, problem: m.shop.cost.set_value(2 * m.shop.cost.expr) or problem, "cost was given another"),
    ],
)
def test_an_update_that_cannot_be_made_changes_nothing(change, message):
    m = hosted(three_jobs())
    new = change(m, three_jobs(1))
    before = solved(m)
    with pytest.raises(ProblemError, match=message):
        m.shop.update(new)
    assert solved(m) == before


def trucks(**options):
    m = hosted(three_jobs(), **options)
    m.first_truck = pyo.Constraint(expr=m.shop.completion["a"] <= 4)
    m.harmless = pyo.Constraint(expr=m.shop.completion["b"] + m.shop.completion["c"] <= 50)
    m.second_truck = pyo.Constraint(expr=m.shop.completion["c"] <= 5)
    return m


@either
def test_a_conflict_names_the_rows_and_the_jobs_as_they_were_solved(lazy):
    m = trucks(lazy=lazy)
    results = attempt(m)
    m.shop.update(three_jobs(2))
    assert attempt(m).conflict is None
    conflict = results.conflict
    assert (conflict.rows, conflict.jobs, conflict.minimal) == ([m.first_truck, m.second_truck], ["a", "c"], True)
    assert conflict.jobs_by_block == {"shop": ["a", "c"]}
    assert pickle.loads(pickle.dumps(results)).conflict.rows == ["first_truck", "second_truck"]
    assert "oracle" not in results.solver.message and "lazy rows" not in results.solver.message


def test_a_conflict_in_a_model_that_goes_to_the_solver_has_only_the_users_rows():
    m = trucks(lazy=False)
    m.inner = pyo.Constraint(expr=m.shop.x["b", "m1", 0] <= 1)
    conflict = attempt(m).conflict
    assert conflict.rows == [m.first_truck, m.second_truck] and not conflict.minimal


def test_a_block_that_is_infeasible_by_itself_says_why():
    jobs = [Job("lathe", 3, deadline=5), Job("idle", 1), Job("mill", 3, deadline=5)]
    results = attempt(hosted(Problem(jobs, objective="flow")))
    assert "'lathe', 'mill' need 6" in results.solver.message
    assert (results.conflict.rows, results.conflict.jobs) == ([], ["lathe", "mill"])


@given(shops((2, 4), kinds=["completion"], features=["releases", "unrelated"]) | further_shops(), seeds)
def test_the_jobs_of_a_conflict_cannot_all_be_done_and_none_can_be_spared(data, seed):
    rng = random.Random(seed)
    jobs = [job | {"deadline": job.get("release", 0) + rng.randint(2, 6)} for job in data["jobs"]]
    problem = Problem.from_dict(data | {"jobs": jobs})
    result = ps.solve(problem, time_limit=2)
    if result.status != "infeasible":
        assert result.conflict is None
        return

    def status(required):
        own = [replace(job, required=job.id in required) for job in problem.jobs]
        return ps.solve(replace(problem, jobs=own, profit_target=0), time_limit=2).status

    named = set(result.conflict.jobs)
    assert status(named) == "infeasible"
    last_steps = named - {name for job in problem.jobs if job.id in named for name in job.after}
    for job in last_steps if result.conflict.minimal else ():
        assert status(last_steps - {job}) != "infeasible"


def test_rows_that_a_problem_can_state_leave_the_work_to_solve(monkeypatch):
    jobs = [Job(k, 2 + k % 3, due=3 * k, family=k % 2, penalty=9 if k == 5 else None) for k in range(6)]
    jobs[2] = replace(jobs[2], modes={"usual": {}, "quick": {"duration": 1}})
    problem = Problem(jobs, machines=[Machine("L1", shifts=DAYS), Machine("L2")], setups=1, objective="tardiness")

    def model(lazy):
        m = hosted(problem, lazy=lazy, horizon=40)
        shop, m.rows = m.shop, pyo.ConstraintList()
        m.rows.add((1, shop.start[0] - shop.completion[3], 2))
        m.rows.add(shop.assigned[1, "L2"] + shop.mode[2, "quick"] <= 0)
        m.rows.add(shop.started(4, 8.5) == 0)
        m.rows.add(shop.ended(1, 12) >= 1)
        m.total.expr = 7 + 2 * shop.cost - 30 * shop.selected[5]
        return m

    expected = solved_as_it_stands(model(lazy=False))
    monkeypatch.setattr(_search.HostSearch, "run", None)
    assert solved(model(lazy=True)) == close(expected)


def test_tied_selections_move_together(monkeypatch):
    """The annealer alone finds the best choice, though no single job can enter or leave."""
    sizes, revenue = [[2, 3, 4, 3, 2], [3, 2, 5, 4, 1], [2, 4, 4, 2, 3]], [5, 6, 11, 4, 3]
    scenarios = [
        Problem(
            [Job(k, size, due=6, weight=3, penalty=0) for k, size in enumerate(own)], objective="weighted-tardiness"
        )
        for own in sizes
    ]

    def profit(chosen):
        parts = (replace(one, jobs=[replace(one.jobs[k], penalty=None) for k in chosen]) for one in scenarios)
        return sum(revenue[k] for k in chosen) - sum(ps.solve(part).objective for part in parts) / 3

    m = pyo.ConcreteModel()
    m.shop = pyo.Block(range(3), rule=lambda b, s: ps.block(scenarios[s], integer=True, lazy=True))
    m.take = pyo.Var(range(5), domain=pyo.Binary)
    m.same = pyo.Constraint(range(3), range(5), rule=lambda m, s, k: m.shop[s].selected[k] == m.take[k])
    earned = sum(revenue[k] * m.take[k] for k in range(5))
    m.profit = pyo.Objective(expr=earned - sum(m.shop[s].cost for s in range(3)) / 3, sense=pyo.maximize)
    monkeypatch.setattr(_search, "table_of", lambda host: (_ for _ in ()).throw(_search.TooLarge()))
    monkeypatch.setattr(_search, "_SECONDS_BEFORE_STALLING", 0.5)
    attempt(m)
    best = max(profit(chosen) for count in range(1, 6) for chosen in itertools.combinations(range(5), count))
    assert pyo.value(m.profit) == close(best)


def test_polishing_with_the_rows_held_keeps_them_and_gains(monkeypatch):
    m, gains, polish = hosted(replace(crowd(70, machines=2), setups=2)), [], _thread.polished_blocks
    m.wait = pyo.Var(bounds=(0, None))
    m.truck = pyo.Constraint(range(8), rule=lambda m, k: m.shop.completion[f"j{k}"] <= 60 + m.wait)
    m.steel = pyo.Constraint(expr=sum(m.shop.started(f"j{k}", 100) for k in range(8, 20)) <= 2)
    m.total.expr += 50 * m.wait

    def watched(host, problems, start, *rest):
        found, order = polish(host, problems, start, *rest), order_of_variables(host)
        before, after = (completed(host, order, one) for one in (start, found))
        gains.append(None if after is None else before.value - after.value)
        return found

    monkeypatch.setattr(_thread, "polished_blocks", watched)
    monkeypatch.setattr(_thread, "_FIRST_EFFORT", 0.3)
    attempt(m, time_limit=3)
    assert gains and None not in gains and min(gains) >= 0 < max(gains)


def test_a_start_is_the_incumbent_of_a_model_that_goes_to_the_solver():
    problem = plant(12)
    start = ps.solve(problem, time_limit=1)
    m, seen = hosted(problem, lazy=False, horizon=60), []
    m.last = pyo.Var()
    m.inner = pyo.Constraint(expr=m.last >= sum(m.shop.x[key] for key in m.shop.Starts if key[2] > 50))
    attempt(m, start=start, callback=lambda entry: seen.append(entry.incumbent) or True)
    assert seen[0] == start.objective


def test_a_blocks_schedule_is_shown_and_saved_as_a_result_is(tmp_path):
    m = hosted(problem := plant(5))
    cost, schedule = solved(m), ps.round_solution(m.shop)
    assert schedule.to_frame()["cost"].sum() == cost
    for name in ("plan.html", "plan.xlsx", "plan.json"):
        schedule.write(tmp_path / name)
    assert "No plan costs less" not in (tmp_path / "plan.html").read_text()
    assert CalamineWorkbook.from_path(tmp_path / "plan.xlsx").sheet_names
    saved = ps.Result.from_dict(json.loads((tmp_path / "plan.json").read_text()), problem)
    assert (saved.schedule, saved.objective, saved.lower_bound) == (schedule, cost, None)
    assert "bound" not in ps.plot(schedule).get_suptitle() + ps.plot(schedule).axes[0].get_title("left")


def test_the_cost_of_a_deactivated_lazy_block_is_refused():
    m = hosted(three_jobs())
    m.shop.deactivate()
    with pytest.raises(SolverError, match="total uses the lazy block shop, which is deactivated"):
        attempt(m)


@pytest.mark.parametrize(
    ("objective", "jobs", "cost"),
    [
        ("flow-norm", [Job("a", 2), Job("b", 3, release=5)], 8**2 + 6**2),
        ("max-flow", [Job("a", 2), Job("b", 2, release=4)], 8),
        ("weighted-max-flow", [Job("a", 2, weight=2), Job("b", 2, release=9, weight=3)], 16),
    ],
)
def test_a_row_that_puts_a_start_off_leaves_the_flow_to_count_from_the_release(objective, jobs, cost):
    m = hosted(Problem(jobs, objective=objective))
    m.later = pyo.Constraint(expr=m.shop.start["a"] >= 6)
    assert solved(m) == cost


def test_a_horizon_in_unix_seconds_grows_from_the_first_release():
    jobs = [Job(name, size, release=UNIX, family=name) for name, size in (("a", 2), ("b", 3))]
    m = hosted(Problem(jobs, setups=1, objective="flow"))
    m.slow = pyo.Constraint(expr=m.shop.completion["a"] + m.shop.completion["b"] >= 2 * UNIX + 30)
    assert solved(m) == 30


@either
def test_a_bound_that_one_update_makes_needless_holds_after_the_next(lazy):
    def shop(**optional):
        return Problem([Job("a", 5, **optional), Job("b", 1)], objective="completion")

    m = hosted(shop(penalty=1), lazy=lazy)
    m.shop.selected["a"].setlb(1)
    m.shop.update(shop())
    m.shop.update(shop(penalty=1))
    assert solved(m) == 7


def test_an_update_may_put_an_outside_step_on_a_machine():
    m = hosted(Problem([Job("a", 2, off_machine=True), Job("b", 1)], objective="completion"))
    assert solved(m) == 3
    m.shop.update(Problem([Job("a", 2), Job("b", 1)], objective="completion"))
    assert solved(m) == 4


@pytest.mark.parametrize("origin", [0, UNIX])
def test_a_conflict_has_the_same_jobs_wherever_time_begins(origin):
    m = hosted(Problem([Job("a", 2, release=origin + 10), Job("b", 3, release=origin + 10)], objective="flow"))
    m.truck = pyo.Constraint(expr=m.shop.completion["a"] <= origin + 5)
    assert attempt(m).conflict.jobs == ["a"]


def test_a_largest_term_that_a_row_pushes_up_is_pointed_out(caplog):
    m = hosted(Problem([Job("a", 2), Job("b", 3)], objective="makespan"), horizon=5)
    assert solved(m) == 5 and not caplog.text
    m.shop.update(Problem([Job("a", 2, deadline=3), Job("b", 1, deadline=3)], objective="makespan"))
    m.long = pyo.Constraint(expr=m.shop.cost >= 4)
    attempt(m)
    assert "The cost of shop is 4, but its schedule's is 3" in caplog.text


def test_a_time_that_can_change_is_refused_with_the_remedy():
    m = hosted(three_jobs())
    m.noon = pyo.Param(initialize=4, mutable=True)
    with pytest.raises(ProblemError, match="value"):
        m.shop.started("a", m.noon)
