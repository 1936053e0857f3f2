"""Timed links, modes, people's hours, outside steps and overtime, from a problem's fields to its outputs."""

import json
import math
import pickle
from dataclasses import replace
from itertools import combinations, compress
from pathlib import Path

import brute_further
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook

import pyomo_sched as ps
from pyomo_sched import Job, Machine, Problem, ProblemError, check, solve, verify
from pyomo_sched._search.engines.shop import cp_sat
from pyomo_sched._search.engines.shop.tied_dispatch import TiedDispatch
from pyomo_sched.driver._strategy import begin
from pyomo_sched.formats._schedules import read_schedule
from pyomo_sched.formats.output._frames import summary
from pyomo_sched.instance._calendar import Calendar
from pyomo_sched.instance.shop._timing import generate
from pyomo_sched.problem._easing import eased, has_further_rules
from pyomo_sched.problem._shifts import UpTime
from pyomo_sched.problem._targets import targets
from samples import FURTHER_RULES, close, costs_of, further_shops, run_of, seeds, solved, solved_as_it_stands, step

pytestmark = pytest.mark.filterwarnings("ignore:.*which no job has", "ignore:CP-SAT often", "ignore:.*but no shifts")
SAVED = Path(__file__).parents[1] / "format_3"
DAYS, LATES = ({"every": 24, "open": [hours]} for hours in ([6, 14], [14, 22]))


@pytest.fixture
def without_cp_sat(monkeypatch):
    monkeypatch.setattr(cp_sat, "find_spec", lambda name: None)


@pytest.mark.parametrize("rule", FURTHER_RULES)
def test_a_solve_and_its_eased_problem_agree_with_brute_force(rule):
    @given(further_shops(always=[rule]))
    def on_one_problem(data):
        problem, (best, pieces) = Problem.from_dict(data), brute_further.best_schedule(data)
        assert Problem.from_dict(json.loads(json.dumps(problem.to_dict()))) == problem
        result = solve(problem, time_limit=1 if best == math.inf else 20)
        if result.certificate:
            assert verify(problem, json.loads(json.dumps(result.to_dict())))
        if best == math.inf:
            assert result.objective is None or max(piece.start for piece in result.schedule) > brute_further.LAST_START
            return
        assert check(problem, pieces).objective == close(best)
        is_early = max((piece.start for piece in result.schedule), default=0) <= brute_further.LAST_START
        assert result.objective == close(best) if is_early else result.objective <= best + 1e-9
        assert solve(problem, start=pieces, time_limit=0).objective <= best + 1e-9
        if has_further_rules(problem):
            easier, offset, _ = eased(problem)
            assert not has_further_rules(easier) and solve(easier).lower_bound + offset <= best + 1e-9

    on_one_problem()


@settings(max_examples=settings().max_examples * 2)
@given(further_shops())
def test_the_whole_block_is_exact(data):
    best, _ = brute_further.best_schedule(data)
    problem = Problem.from_dict(data)
    if best < math.inf and has_further_rules(problem):
        model = ps.build(problem, integer=True, horizon=40)
        value, schedule = solved_as_it_stands(model), ps.round_solution(model)
        assert check(problem, schedule).objective == close(value) and value <= best + 1e-6


@settings(max_examples=settings().max_examples * 3)
@given(further_shops(jobs=(3, 6)), seeds)
def test_any_list_gives_a_schedule_that_is_valid_just_if_the_search_takes_it_to_be(data, seed):
    problem, costs, rng = Problem.from_dict(data), costs_of(data), np.random.default_rng(seed)
    if has_further_rules(problem):
        instance = costs.instance
        able = (instance.duration > 0)[:, instance.pool_of]
        solution = generate(costs, rng.permutation(instance.jobs), (able * rng.random(able.shape)).argmax(axis=1))
        verdict = check(problem, instance.schedule(solution))
        assert bool(verdict) == (not instance.violation(solution))


@given(further_shops(always=["people", "overtime"]))
def test_joint_hours_are_those_in_which_all_are_there(data):
    owners = [data["machines"][0], data["resources"]["fitter"]]
    hours = [{name: one[name] for name in ("shifts", "downtime", "extra_shifts") if name in one} for one in owners]
    up = UpTime.together([UpTime(Machine("any", **own), 1) for own in hours], "them")
    slots = [slot for slot in range(60) if all(brute_further.is_there(one, slot) for one in owners)]
    assert [slot for slot in range(60) if up.between(slot, slot + 1)] == slots
    calendar, count = Calendar.of(up), np.arange(len(slots))
    assert calendar.start(count).tolist() == slots and calendar.before(np.array(slots, int)).tolist() == count.tolist()


def paint():
    jobs = [
        Job("mix", {"mixer": 5}, counted=False, needs={"early": 1}),
        Job("test", 3, off_machine=True, counted=False, after={"mix": {"from": "start", "least": 4}}),
        Job(
            "fill",
            {"filler": 3},
            counted=False,
            after={"test": 0, "mix": {"most": 4}},
            modes={"early": {"needs": {"early": 1}}, "late": {"needs": {"late": 1}, "cost": 2}},
        ),
        Job("shipped", 0, off_machine=True, due=16, after=["fill"]),
    ]
    machines = [Machine("mixer"), Machine("filler", shifts=DAYS, extra_shifts=[(14, 18)])]
    people = {"early": {"amount": 1, "shifts": DAYS}, "late": {"amount": 1, "shifts": LATES}}
    return Problem(jobs, machines=machines, resources=people, objective="tardiness", preemption="breaks")


PLAN = {
    "mix": {"machine": "mixer", "start": 6, "end": 11},
    "test": {"machine": None, "start": 10, "end": 13},
    "fill": {"machine": "filler", "start": 14, "end": 17, "mode": "late"},
    "shipped": {"machine": None, "start": 17, "end": 17},
}


def plan(job="mix", **changes):
    return [{"job": name, **piece, **(changes if name == job else {})} for name, piece in PLAN.items()]


@pytest.mark.parametrize(
    ("pieces", "fault"),
    [
        (plan("test", start=9, end=12), "must wait for the start of 'mix' at 6 and a lag of 4"),
        (plan("fill", start=16, end=19), "more than 4 after the end of 'mix'"),
        (plan("fill", start=16, end=19), "outside its shifts"),
        (plan("fill", mode="early"), "while 'early' is away"),
        (plan("fill", mode=None), "must name one of its modes"),
        (plan("fill", mode="night"), "must name one of its modes"),
        (plan("mix", mode="late"), "is given a mode, and has none"),
        (plan("mix", machine=None), "is not off_machine"),
        (plan("test", machine="mixer"), "one piece whose machine is null"),
        (plan("shipped", end=18), "takes 0"),
    ],
)
def test_the_checker_names_each_broken_rule(pieces, fault):
    assert check(paint(), plan()).objective == 3
    assert fault in " ".join(check(paint(), pieces).faults)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"after": {"a": {"least": 3, "most": 2}}}, "Job 'b': after: the link to 'a' has most 2"),
        ({"after": {"a": {"from": "middle"}}}, "the link to 'a': from 'middle' is unknown"),
        ({"after": {"a": {"max": 2}}}, "unknown field 'max'"),
        ({"after": {"a": -1}}, '{"least": -1}'),
        ({"after": {"a": [0, 4]}}, '{"least": 0, "most": 4}'),
        ({"duration": None, "modes": {"x": {"duration": 1}, "y": {}}}, "Job 'b': mode 'y' has no duration"),
        ({"duration": 0}, "Job 'b': duration is 0"),
        ({"off_machine": True, "duration": {"m1": 1}}, "is off_machine. Give one number"),
        ({"modes": {}}, "Give at least one"),
        ({"modes": {"x": {"speed": 2}}}, "Job 'b': mode 'x' has the unknown field 'speed'"),
        ({"modes": {"x": {"duration": {"m9": 2}}}}, "unknown machine 'm9'"),
        ({"modes": {"x": {"needs": {"crew": 2}}}}, "Job 'b', in mode 'x', needs 2 of 'crew'"),
        ({"modes": {"x": {"cost": 2}}}, "the cost of mode 'x' cannot be added to 'makespan'"),
    ],
)
def test_bad_values_are_refused_by_job_and_field(fields, words):
    with pytest.raises(ProblemError) as error:
        Problem([Job("a", 1), {"id": "b", "duration": 1} | fields], objective="makespan", resources={"crew": 1})
    assert words in str(error.value)


def test_further_rules_do_not_go_with_free_preemption():
    with pytest.raises(ProblemError, match="do not go with the preemption"):
        replace(paint(), preemption="same-machine")


@pytest.mark.usefixtures("without_cp_sat")
@pytest.mark.parametrize(
    ("jobs", "words"),
    [
        (
            [Job("a", 1), Job("b", 3, after=["a"]), Job("c", 1, after={"b": 0, "a": {"most": 2}})],
            ["jobs 'a', 'b', 'c' contradict", "are 1 more", "Raise `most` in the links of 'c'"],
        ),
        ([Job("a", 9, needs={"early": 1})], ["Job 'a' needs 'early'", "never there for long enough"]),
        (
            [
                Job(
                    "a",
                    modes={
                        "x": {"duration": 1, "needs": {"early": 1, "late": 1}},
                        "y": {"duration": 9, "needs": {"late": 1}},
                    },
                )
            ],
            ["Job 'a', in each of its modes 'x', 'y'"],
        ),
        (
            [Job("a", 1, deadline=5), Job("b", 1, release=9, after={"a": {"most": 2}})],
            ["Job 'a', through its links with 'b', cannot end before 7"],
        ),
    ],
)
def test_a_reason_names_the_jobs_and_what_to_change(jobs, words):
    result = solve(Problem(jobs, objective="makespan", resources=paint().resources))
    assert result.status == "infeasible" and all(word in result.reason for word in words), result.reason


@pytest.mark.usefixtures("without_cp_sat")
def test_a_job_that_fits_only_an_extra_shift_gets_it():
    machines = [Machine("m", shifts=DAYS, extra_shifts=[(38, 42)])]
    result = solve(Problem([Job("long", 11), Job("short", 8)], machines=machines, objective="completion"))
    assert [piece[2:] for piece in result.schedule] == [(6, 14), (30, 41)]


@pytest.mark.usefixtures("without_cp_sat")
def test_a_large_shop_without_waits_has_a_schedule_at_once_and_orders_improve_it():
    times = np.random.default_rng(0).integers(1, 99, (30, 8)).tolist()
    jobs = [
        Job(f"{order}.{k}", {f"m{k + 1}": time}, after={f"{order}.{k - 1}": {"most": 0}} if k else ())
        for order, row in enumerate(times)
        for k, time in enumerate(row)
    ]
    problem = Problem(jobs, machines=8, objective="makespan")
    first = solve(problem, time_limit=0)
    better = solve(problem, gap=1 - first.lower_bound / (0.9 * first.objective))
    assert better.objective < first.objective and better.found_by["schedule"] == "search over orders"


def test_a_rule_that_does_not_bind_leaves_the_optimum_and_its_whole_proof():
    jobs = [Job(j, 1 + 3 * j % 5, weight=1 + j % 3, due=2 * j) for j in range(5)]
    plain = Problem(jobs, objective="weighted-tardiness")
    slow = {"as it is": {"cost": 2}, "slow": {"duration": 9, "cost": 3}}
    twisted = replace(plain, jobs=[replace(jobs[0], modes=slow), *jobs[1:]])
    result = solve(twisted, prove=True)
    assert result.objective == solve(plain).objective + 2 and verify(twisted, result, strict=True).whole
    saved = result.to_dict()
    for easing in (None, 2, True):
        assert not verify(twisted, saved | {"certificate": saved["certificate"] | {"eased": easing}})


@pytest.mark.parametrize("target", [1, {"gold": 1, "none": 0}])
def test_milestones_that_earn_thirds_leave_no_sliver_of_a_target(target):
    stones = [Job(name, 0, off_machine=True, profit=1 / 3, after=["work"], counted=False) for name in "abc"]
    problem = Problem([Job("work", 1, profit=0), *stones], profit_target=target, objective="completion")
    result = solve(problem)
    assert (result.status, result.objective) == ("optimal", 1) and verify(problem, result)


@settings(max_examples=settings().max_examples * 3)
@given(further_shops(always=["outside"]), st.lists(st.sampled_from([1 / 3, 2 / 3, 0, 0.1, 1]), min_size=3, max_size=3))
def test_the_eased_target_is_met_by_whatever_meets_the_true_one(data, profits):
    jobs = [job | {"profit": profit} for job, profit in zip(data["jobs"], profits)]
    problem = Problem.from_dict(data | {"jobs": jobs, "profit_target": 1})
    easier = eased(problem).problem

    def is_met(one, done):
        is_done = [job.id in done for job in one.jobs]
        return all(sum(compress(target.profits, is_done)) >= target.need for target in targets(one))

    for count in range(4):
        for done in combinations([job.id for job in problem.jobs], count):
            assert is_met(easier, done) or not is_met(problem, done)


@pytest.mark.parametrize(
    ("jobs", "fields", "best"),
    [
        (
            [Job("a", 2, counted=False), Job("m", 0, off_machine=True, after=["a"], due=1, curve=[[0, 0], [1, 1]])],
            {"objective": {"tardiness": 1, "curve": 0}},
            1,
        ),
        (
            [
                Job("a", 1, modes={"x": {"needs": {"p": 1 / 3}}, "y": {"needs": {"q": 1}}}),
                Job("b", 1, modes={"x": {"needs": {"q": 1}}, "y": {"needs": {"r": 1}}}),
            ],
            {"objective": "completion", "machines": 2, "resources": dict.fromkeys("pqr", 1)},
            2,
        ),
    ],
    ids=["a part with the factor 0", "needs in different units"],
)
def test_the_eased_form_of_a_valid_problem_is_valid(jobs, fields, best):
    assert solve(Problem(jobs, **fields)).objective == best


@pytest.mark.usefixtures("without_cp_sat")
@pytest.mark.parametrize("link", [{"from": "start", "to": "end", "most": 0}, {"from": "start", "least": -5}])
def test_a_job_goes_before_the_one_that_it_links_to_if_it_may(link):
    problem = Problem([Job("a", 2), Job("b", 1, after={"a": link})], objective="completion")
    assert [piece.job for piece in solve(problem, time_limit=5).schedule] == ["b", "a"]


def test_a_step_without_a_due_date_pays_for_a_mode_that_keeps_its_order_on_time():
    modes = {"early": {"needs": {"early": 1}}, "late": {"needs": {"late": 1}, "cost": 1}}
    jobs = [Job(f"mix {k}", {"m1": 4}, counted=False, modes=modes) for k in range(20)]
    jobs += [Job(k, {"m2": 1}, due=24 * (k // 4 + 1), after=[f"mix {k}"]) for k in range(20)]
    state = run_of(Problem(jobs, machines=2, resources=paint().resources, objective="tardiness"))
    begin(state)
    step(state, TiedDispatch(), 1e7)
    assert state.costs.objective(state.value) == 10


def test_a_large_time_stays_on_a_tick_that_is_no_decimal():
    jobs = [Job("a", 1, release=3e6), Job("b", 1, after={"a": {"from": "start", "least": 1 / 60, "most": 1 / 60}})]
    result = solve(Problem(jobs, machines=2, tick=1 / 60, objective="makespan"))
    assert result.objective == pytest.approx(3e6 + 1 + 1 / 60, rel=1e-14)


def test_the_least_speed_is_found_although_more_would_break_a_wait():
    jobs = [Job("a", 4), Job("b", 4, after={"a": {"most": 0}}), Job("c", 4, due=10, after={"b": {"most": 0}, "a": 3})]
    assert ps.speedup_needed(Problem(jobs, objective="tardiness")).enough == 100 / 83


def test_extra_shifts_without_shifts_get_a_warning():
    with pytest.warns(UserWarning, match="Resource 'temp' has extra_shifts but no shifts"):
        Problem([Job("a", 1)], objective="makespan", resources={"temp": {"amount": 1, "extra_shifts": [[30, 38]]}})


def test_pausing_is_advised_only_if_the_person_is_ever_there_with_the_machine():
    def reason(person):
        jobs, machines = [Job("a", 9, needs={person: 1})], [Machine("m", shifts=DAYS)]
        return solve(Problem(jobs, machines=machines, resources=paint().resources, objective="makespan")).reason

    assert "'breaks'" in reason("early") and "'breaks'" not in reason("late")


def test_the_summary_of_a_blend_adds_up():
    jobs = [*paint().jobs, Job("spare", 9, due=0, penalty=0.5)]
    lines = summary(solve(replace(paint(), jobs=jobs, objective={"tardiness": 2})))
    assert (lines["Cost"], lines["Part, tardiness"], lines["Penalties"], lines["Costs of modes"]) == (4.5, 1, 0.5, 2)


def test_a_project_needs_no_machines():
    rng = np.random.default_rng(0)
    fields = [{"needs": {"crew": int(rng.integers(1, 5))}, "after": [j - 4] * (j > 3)} for j in range(14)]
    jobs = [Job(j, int(rng.integers(1, 9)), **own) for j, own in enumerate(fields)]
    on_machines = Problem(jobs, machines=14, resources={"crew": 6}, objective="makespan")
    result = solve(replace(on_machines, machines=1, jobs=[replace(job, off_machine=True) for job in jobs]))
    assert (result.status, result.objective) == ("optimal", solve(on_machines).objective)
    assert {piece.machine for piece in result.schedule} == {None}


def test_a_piece_in_a_mode_is_still_four_things():
    piece = next(piece for piece in solve(paint()).schedule if piece.job == "fill")
    assert tuple(piece) == ("fill", "filler", 14, 17) and piece.mode == piece["mode"] == "late"
    assert pickle.loads(pickle.dumps(piece)).mode == piece._replace(start=13).mode == "late"
    assert piece != piece._replace(mode="early")


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".json"])
def test_a_written_plan_reads_back_with_its_modes_and_outside_steps(tmp_path, suffix):
    result, path = solve(paint()), tmp_path / f"plan{suffix}"
    result.write(path)
    assert read_schedule(path, paint()) == result.schedule


def test_every_output_shows_modes_and_outside_steps(tmp_path):
    result = solve(paint())
    frame = result.to_frame()
    assert frame["cost"].sum() == 3 and frame.set_index("job")["mode"]["fill"] == "late"
    result.write(tmp_path / "plan.xlsx")
    assert CalamineWorkbook.from_path(tmp_path / "plan.xlsx").sheet_names[2:5] == ["mixer", "filler", "no machine"]
    result.write(tmp_path / "plan.html")
    assert '["no machine",2.0,' in (tmp_path / "plan.html").read_text("utf-8")
    assert "no machine" in [label.get_text() for label in ps.plot(result).axes[0].get_yticklabels()]


def test_a_users_row_on_a_mode_counts():
    model = pyo.ConcreteModel()
    model.shop = ps.block(paint(), integer=True, horizon=48)
    model.no_late_hand = pyo.Constraint(expr=model.shop.mode["fill", "late"] == 0)
    model.total = pyo.Objective(expr=model.shop.cost)
    assert solved(model) == close(16)
    assert pyo.value(model.shop.work(0, 48)) == close(5 + 3 + 3)
    assert pyo.value(model.shop.work(0, 48, machines=["mixer", "filler"])) == close(5 + 3)


def test_faster_machines_leave_outside_steps_as_they_are():
    jobs = [Job("mix", modes={"only": {"duration": 4}}), Job("cool", 3, off_machine=True, after=["mix"])]
    faster = ps.speedup_needed(Problem(jobs, objective="makespan"), 5)
    assert faster.enough == 2 and faster.problem.jobs[1].duration == 3


@pytest.mark.parametrize("name", sorted(path.name.split(".")[0] for path in SAVED.glob("*.result.json")))
def test_saved_files_of_format_3_open_whole(name):
    problem, result = (json.loads((SAVED / f"{name}.{kind}.json").read_text()) for kind in ("problem", "result"))
    assert problem["format"] == result["format"] == 3 and Problem.from_dict(problem).to_dict() == problem
    assert ps.Result.from_dict(result).to_dict() == result
    assert verify(Problem.from_dict(problem), result).certified_bound >= result["certificate"]["bound"] > 0
