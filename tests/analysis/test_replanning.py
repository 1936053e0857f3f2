"""What has started stays, the rest starts from now on, and the result lists what moved."""

import json
from dataclasses import replace
from itertools import accumulate, combinations, permutations

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from pyomo_sched import (
    Job,
    Machine,
    Problem,
    ProblemError,
    check,
    explain,
    frontier,
    read_problem,
    replanned,
    solve,
    solve_many,
    verify,
)
from pyomo_sched.cli._commands import app
from pyomo_sched.formats._schedules import read_schedule
from pyomo_sched.problem._facts import facts
from pyomo_sched.problem.replanning._runs import pieces_by_job
from samples import crowd, further_shops, problems, shops

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_the_past_stays(problem, now):
    plan = solve(problem, time_limit=5)
    assume(len(plan.schedule) and plan.status == "optimal")
    unchanged = solve(replanned(problem, plan, now), time_limit=20)
    assert unchanged.objective == pytest.approx(plan.objective)
    assert facts(problem).pauses_freely or unchanged.moved == []
    rush = Job("rush", 1, weight=9, due=0, curve=[[0, 0], [1, 9]], charge={"m1": 0, "m2": 0}, required=True)
    if len(problem.machines) == 1:
        rush = replace(rush, charge={"m1": 0})
    today = replace(problem, jobs=[*problem.jobs, rush])
    result = solve(left := replanned(today, plan, now), time_limit=5)
    assume(result.objective is not None)
    started = {piece.job for piece in plan.schedule if piece.start < now}
    assert all(piece.start >= now for piece in result.schedule if piece.job not in started and piece.end > piece.start)
    assert verify(left, result) and "rush" in [move["job"] for move in result.moved]
    if problem.preemption in ("none", "breaks"):
        assert {piece for piece in result.schedule if piece.job in started} == {
            piece for piece in plan.schedule if piece.job in started
        }
        verdict = check(today, result.schedule)  # A setup that was begun in vain costs more than that sees.
        assert verdict and (verdict.objective == pytest.approx(result.objective) or "setup" in facts(problem).kinds)
        assert not started & {move["job"] for move in result.moved}


@given(problems(kinds=["flow", "flow-norm", "tardiness", "makespan", "curve"]), st.integers(0, 6))
def test_the_past_stays(data, now):
    assert_the_past_stays(Problem.from_dict(data), now)


@settings(max_examples=settings().max_examples // 2)
@given(shops(), st.integers(0, 6))
def test_the_past_stays_in_a_shop(data, now):
    assert_the_past_stays(Problem.from_dict(data), now)


@given(further_shops(), st.integers(0, 6))
def test_the_past_stays_under_further_rules(data, now):
    assert_the_past_stays(Problem.from_dict(data), now)


def at(*rows):
    return [dict(zip(("job", "machine", "start", "end"), row)) for row in rows]


def spans(result):
    return {job: (own[0].machine, own[0].start, own[-1].end) for job, own in pieces_by_job(result.schedule).items()}


@pytest.mark.parametrize(("family", "start"), [("blue", 7), ("red", 10), ("green", 10)])
def test_a_setup_under_way_counts_only_for_its_own_family(family, start):
    """The change from red to blue takes from 2 to 7, and now is 5."""
    jobs = [Job("a", 2, family="red"), Job("b", 1, family="blue", weight=0), Job("rush", 1, family=family)]
    problem = Problem(jobs, objective="weighted-flow", setups=5)
    result = solve(replanned(problem, at(("a", "m1", 0, 2), ("b", "m1", 7, 8)), 5))
    assert spans(result)["rush"][1] == start


def moves_between(old, new):
    """The fewest jobs without which every machine has the same jobs in the same order."""
    jobs = [job for own in old for job in own]
    for count in range(len(jobs) + 1):
        for lifted in combinations(jobs, count):
            kept = set(jobs) - set(lifted)
            if all([j for j in a if j in kept] == [j for j in b if j in kept] for a, b in zip(old, new)):
                return count
    raise AssertionError


@given(
    st.lists(st.tuples(st.integers(1, 5), st.integers(0, 9), st.integers(1, 4)), min_size=3, max_size=5),
    st.integers(0, 4),
    st.sampled_from([0, 0.5, 2, 7, 10**7]),
)
def test_cost_and_moves_together_are_least(rows, on_first, move_cost):
    """The last job is new. Between plans of one total, the fewest moves win."""
    jobs = [Job(str(j), size, due=due, weight=weight) for j, (size, due, weight) in enumerate(rows)]
    problem, names = Problem(jobs, machines=2, objective="weighted-tardiness"), [job.id for job in jobs]
    old = names[:-1][:on_first], names[:-1][on_first:]

    def timed(orders):
        for machine, order in zip(("m1", "m2"), orders):
            ends = list(accumulate(jobs[int(j)].duration for j in order))
            yield from at(*((j, machine, start, end) for j, start, end in zip(order, [0, *ends], ends)))

    def standing(cost, moves):
        return cost + move_cost * moves, moves

    every = [(order[:k], order[k:]) for order in permutations(names) for k in range(len(names) + 1)]
    costs = [check(problem, list(timed(new))).objective for new in every]
    result = solve(replanned(problem, list(timed(old)), 0, move_cost=move_cost))
    moves = [change["change"] for change in result.moved].count("moved")
    assert standing(result.objective, moves) == min(map(standing, costs, (moves_between(old, new) for new in every)))
    assert result.lower_bound == min(costs) and (result.status == "optimal") == (result.objective == min(costs))


def test_new_work_goes_into_a_gap_and_the_rest_keeps_its_times():
    jobs = [Job("a", 2, due=9), Job("b", 2, due=20), Job("gone", 1), Job("c", 2, due=30)]
    plan = at(("a", "m1", 3, 5), ("b", "m1", 8, 10), ("gone", "m1", 10, 11), ("c", "m1", 11, 13))
    today = Problem([jobs[0], jobs[1], jobs[3], Job("new", 3)], objective="tardiness")
    result = solve(replanned(today, plan, 1))
    assert result.moved == [
        {"job": "new", "change": "new", "before": None, "after": {"machine": "m1", "start": 5, "end": 8}}
    ]


def test_the_first_answer_is_the_old_plan_pushed_later():
    problem = crowd(300, machines=4)
    plan = solve(problem, gap=1)
    machines = [Machine("m1", downtime=[(60, 100)]), *map(Machine, ("m2", "m3", "m4"))]
    result = solve(replanned(replace(problem, machines=machines), plan, 40, move_cost=10**9), time_limit=0)
    assert {change["change"] for change in result.moved} == {"later"}
    assert {change["after"]["machine"] for change in result.moved} == {"m1"}


@given(shops(sometimes=["setups", "shifts", "early", "after", "needs"]), st.integers(0, 3), st.integers(0, 6))
def test_frozen_jobs_keep_their_places(data, now, length):
    problem = Problem.from_dict(data)
    assume(len(plan := solve(problem).schedule))
    charge = dict.fromkeys((machine.id for machine in problem.machines), 0)
    rush = Job("rush", 1, weight=9, due=0, curve=[[0, 0], [1, 9]], charge=charge, required=True)
    today = replace(problem, jobs=[*problem.jobs, rush])
    result = solve(replanned(today, plan, now, frozen_until=now + length))
    assume(result.objective is not None)
    frozen = {piece.job for piece in plan if piece.start < now + length}
    assert {one for one in result.schedule if one.job in frozen} == {one for one in plan if one.job in frozen}
    assert check(today, result.schedule)


def test_frozen_jobs_behind_an_overrun_keep_their_order_and_say_why():
    problem = Problem([Job("a", 2), Job("b", 3), Job("c", 1), Job("rush", 1, weight=9)], objective="weighted-flow")
    plan, actuals = (
        at(("a", "m1", 0, 2), ("b", "m1", 2, 5), ("c", "m1", 5, 6)),
        [{"job": "a", "start": 0, "remaining": 3}],
    )
    with pytest.warns(UserWarning, match="'b' starts at 4, since 'a' holds 'm1' until 4"):
        left = replanned(problem, plan, 1, actuals, frozen_until=6)
    assert [piece.job for piece in solve(left).schedule] == ["a", "b", "c", "rush"]


def test_the_past_is_not_blamed_for_a_deadline():
    jobs = [Job("a", 4), Job("b", 2, deadline=7), Job("c", 2, deadline=7)]
    problem = Problem(jobs, objective="completion", unit="hours", epoch="2027-03-01T08:00")
    reason = solve(replanned(problem, at(("a", "m1", 0, 4)), 1)).reason
    assert "'a'" not in reason and "jobs 'b', 'c'" in reason and "to Mon 2027-03-01 16:00" in reason


def test_a_breakdown_before_now_holds_up_what_was_to_follow():
    jobs, plan = [Job("a", 4), Job("b", 2)], at(("a", "m1", 0, 4), ("b", "m1", 4, 6))
    problem = Problem(jobs, machines=[Machine("m1", downtime=[(1, 9)])], objective="flow", preemption="breaks")
    with pytest.warns(UserWarning, match="held up"):
        assert spans(solve(replanned(problem, plan, 8))) == {"a": ("m1", 0, 12), "b": ("m1", 12, 14)}


@pytest.mark.parametrize("suffix", [".json", ".xlsx"])
def test_a_wait_outlives_the_row_of_its_step_for_days(write, tmp_path, suffix):
    head, rest = "Order,Step,Machine,Duration (h),Wait after (h),Release\n", "A,20,grinder,2,,2027-03-01 08:00\n"
    rest += "B,10,saw,90,,2027-03-01 08:00\nB,20,saw,1,,2027-03-01 08:00\n"
    monday = read_problem(write(f"{head}A,10,lathe,4,72,2027-03-01 08:00\n{rest}"), objective="flow")
    solve(monday).write(path := tmp_path / f"plan{suffix}")
    for now in ("2027-03-02 08:00", "2027-03-03 08:00"):
        result = solve(replanned(read_problem(write(head + rest), objective="flow"), path, now))
        result.write(path)
        assert spans(result)["A-20"][1] == 76 and explain(result).waits["A-20"] == {"lag": 76, "work": 2}


def test_a_bare_schedule_cannot_keep_a_wait_and_says_so():
    today = Problem([Job("b", 1), Job("c", 1, after={"b": 2})], objective="flow")
    with pytest.warns(UserWarning, match="does not say whether a lag"):
        replanned(today, at(("a", "m2", 0, 1), ("b", "m1", 9, 10)), 5)


def test_a_setup_that_has_not_been_made_is_not_placed_in_the_past():
    problem = Problem([Job("a", 2), Job("b", 2), Job("c", 1, release=9)], objective="completion", setups=3)
    plan = [{"job": name, "machine": "m1", "start": at, "end": at + 2} for name, at in (("a", 0), ("b", 5))]
    assert [tuple(piece[2:]) for piece in solve(replanned(problem, plan, 20)).schedule] == [(0, 2), (5, 7), (23, 24)]


def test_a_running_job_takes_its_new_duration_and_a_valid_plan_is_kept():
    plan = [{"job": "b", "machine": "m1", "start": 0, "end": 2}, {"job": "a", "machine": "m1", "start": 2, "end": 4}]
    assert solve(replanned(Problem([Job("a", 2), Job("b", 2)], objective="flow"), plan, 0)).moved == []
    late = solve(replanned(Problem([Job("a", 2), Job("b", 5)], objective="flow"), plan, 1))
    assert [(move["job"], move["after"]["end"]) for move in late.moved] == [("a", 7), ("b", 5)]


def test_a_started_job_must_still_fit_its_machine():
    problem = Problem([Job("a", {"saw": 2})], machines=[Machine("saw"), Machine("mill")], objective="flow")
    with pytest.raises(ProblemError, match="has started on 'mill'"):
        replanned(problem, [{"job": "a", "machine": "mill", "start": 0, "end": 2}], 1)


@pytest.mark.parametrize("suffix", [".json", ".csv", ".xlsx"])
def test_on_the_command_line_with_dates_after_finished_rows_are_deleted(write, tmp_path, suffix):
    head, rest = "job,duration (h),release\n", "b,3,2027-03-01 09:00\nc,4,2027-03-01 09:00\n"
    flags, plan = ["--objective", "flow", "--quiet"], str(tmp_path / f"plan{suffix}")
    CliRunner().invoke(app, ["solve", str(write(head + "a,1,2027-03-01 08:00\n" + rest)), *flags, "--output", plan])
    today = str(write(head + rest + "d,1,2027-03-01 09:30\n"))
    flags += ["--previous", plan, "--now", "2027-03-01 10:00"]
    output = CliRunner().invoke(app, ["solve", today, *flags, "--json"]).stdout
    starts = {piece["job"]: piece["start_at"][11:16] for piece in json.loads(output)["schedule"]}
    assert starts == {"b": "09:00", "d": "12:00", "c": "13:00"}
    assert [move["job"] for move in json.loads(output)["moved"]] == ["c", "d"]
    assert CliRunner().invoke(app, ["verify", today, str(write(output, "new.json")), *flags]).exit_code == 0


FAMILIES = st.sampled_from(["white", "black", "grey"])


@pytest.mark.parametrize("objective", ["completion", "flow"])
@given(
    st.lists(st.tuples(st.integers(1, 3), FAMILIES), min_size=2, max_size=5),
    st.dictionaries(FAMILIES, st.dictionaries(FAMILIES, st.integers(0, 5)), min_size=1),
    st.integers(1, 2),
    FAMILIES,
    st.integers(1, 12),
)
def test_no_job_slips_into_a_past_setup(objective, rows, table, machines, family, now):
    jobs = [Job(j, duration, family=name) for j, (duration, name) in enumerate(rows)]
    shop = {"setups": table | {"*": {"*": 0}}, "objective": objective, "machines": machines}
    plan = solve(Problem(jobs, **shop))
    today = Problem([*jobs, Job("rush", 1, family=family)], **shop)
    result = solve(replanned(today, plan, now))
    past = {piece for piece in plan.schedule if piece.start < now}
    assert {piece for piece in result.schedule if piece.start < now} == past
    assert check(today, result.schedule).objective == pytest.approx(result.objective)


@pytest.mark.parametrize("suffix", [".json", ".csv", ".xlsx"])
def test_a_plan_keeps_its_instants_when_the_clocks_change(tmp_path, suffix):
    def day(epoch, shift):
        jobs = [Job("night", 2, release=23 - shift), Job("morning", 1, release=30 - shift)]
        return Problem(jobs, objective="flow", unit="hours", epoch=epoch)

    solve(day("2027-03-27T01:00+01:00", 0)).write(path := tmp_path / f"plan{suffix}")
    pieces = read_schedule(path, day("2027-03-27T12:00+02:00", 10))
    assert [piece.start for piece in pieces] == [13, 20]


@pytest.mark.parametrize("objective", ["completion", "flow"])
@pytest.mark.parametrize(("into", "out_of"), [(10, 0), (0, 10)])
def test_a_wait_through_a_milestone_outlives_the_job_before_it(objective, into, out_of):
    jobs = [Job("a", 3), Job("m", 0, off_machine=True, after={"a": into}), Job("b", 1, after={"m": out_of})]
    plan = solve(Problem(jobs, objective=objective))
    today = Problem([replace(jobs[1], after=()), jobs[2]], objective=objective)
    assert spans(solve(replanned(today, plan, 4, at(("a", "m1", 0, 3)))))["b"][1] == 13


def test_a_wait_from_a_start_outlives_that_job_and_follows_its_actual_start():
    jobs = [Job("a", 3), Job("b", 1, after={"a": {"from": "start", "least": 10}})]
    plan, today = solve(Problem(jobs, objective="flow")), Problem([Job("b", 1)], objective="flow")
    assert spans(solve(replanned(today, plan, 7, at(("a", "m1", 1, 6)))))["b"][1] == 11


def test_a_deleted_last_job_is_named_even_if_its_machine_has_a_family():
    today = Problem([Job("r", 1, family="red")], machines=[Machine("m1", family="red")], objective="flow", setups=5)
    with pytest.warns(UserWarning, match="decide no setup"):
        replanned(today, at(("b", "m1", 5, 7), ("r", "m1", 12, 13)), 7)


def test_other_ways_to_solve_keep_the_price_of_moves_or_refuse_it():
    problem = Problem([Job("a", 2), Job("b", 5), Job("c", 1)], objective="completion")
    left = replanned(problem, at(("a", "m1", 0, 2), ("b", "m1", 2, 7), ("c", "m1", 7, 8)), 1, move_cost=100)
    assert solve(left).objective == 17
    assert [(one.objective, one.moved) for one in solve_many([left])] == [(17, [])]
    with pytest.raises(ProblemError, match="no account of moves"):
        frontier(left)


def test_no_step_is_done_for_an_order_that_is_left_out():
    first = Job("b1", 5, penalty=0, counted=False)
    jobs = [first, Job("b2", 2, after=["b1"], due=9, penalty=3), Job("rush", 9, due=10, weight=9)]
    plan = at(("b1", "m1", 2, 7), ("b2", "m1", 7, 9))
    result = solve(replanned(Problem(jobs, objective="weighted-tardiness"), plan, 1, move_cost=1))
    assert result.rejected == ["b1", "b2"]


def test_of_two_jobs_that_swap_the_one_that_keeps_its_time_has_not_moved():
    for late, kept in ("ab", "ba"):
        plan = at((late, "m1", 0, 1), (kept, "m1", 1, 2))
        today = Problem([Job(late, 1, release=5), Job(kept, 1, release=1)], objective="flow")
        assert [(one["job"], one["change"]) for one in solve(replanned(today, plan, 0)).moved] == [(late, "moved")]


def test_freezing_until_a_time_that_has_passed_says_so():
    with pytest.warns(UserWarning, match="Nothing is frozen"):
        replanned(Problem([Job("a", 1)], objective="flow"), at(("a", "m1", 9, 10)), 8, frozen_until=8)
