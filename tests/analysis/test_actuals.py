"""What really happened overrides the plan and the rules, unless it contradicts itself."""

import json
from dataclasses import replace

import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from typer.testing import CliRunner

from pyomo_sched import Job, Machine, Problem, ProblemError, explain, read_problem, replanned, solve, verify
from pyomo_sched.cli._commands import app
from pyomo_sched.problem.replanning._runs import pieces_by_job
from samples import further_shops, problems, shops

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def spans(result):
    return {job: (own[0].machine, own[0].start, own[-1].end) for job, own in pieces_by_job(result.schedule).items()}


def without_rules(problem, sizes):
    """A shop that keeps only its machines and the order of steps, and whose jobs take other times."""
    jobs = []
    for job, size in zip(problem.jobs, sizes):
        duration = dict.fromkeys(job.duration, size) if isinstance(job.duration, dict) else size
        jobs.append(Job(job.id, duration, after=list(job.after), off_machine=job.off_machine, weight=size))
    return Problem(jobs, machines=[Machine(machine.id) for machine in problem.machines], objective="weighted-flow")


@pytest.mark.parametrize("strategy", [problems(), shops(), further_shops()], ids=["plain", "shops", "further"])
def test_any_past_that_could_have_happened_is_kept(strategy):
    @given(strategy, st.lists(st.integers(1, 4), min_size=4, max_size=4), st.integers(1, 7))
    def on_one_problem(data, sizes, now):
        problem = Problem.from_dict(data)
        truth = [piece for piece in solve(without_rules(problem, sizes)).schedule if piece.start < now]
        actuals = [
            piece._asdict() | ({"end": None, "remaining": piece.end - now} if piece.end > now else {})
            for piece in truth
        ]
        try:
            left = replanned(problem, solve(problem, time_limit=1).schedule, now, actuals)
        except ProblemError as error:
            causes = ("are running, and need more", "had to", "no plan says in which mode", "is away", "cannot go on")
            assert any(cause in str(error) for cause in causes)
            assert "cannot go on" not in str(error) or any(piece.end > now for piece in truth)
            assume(False)
        result, started = solve(left, time_limit=1), {piece.job for piece in truth}
        if result.objective is None:
            assert not any(
                f"deadline of job {job!r}" in result.reason for job in started if problem.preemption in WHOLE
            )
            return
        assert verify(left, result) and explain(result).load is not None
        found = spans(result)
        assert all(start >= now or start == end for job, (_, start, end) in found.items() if job not in started)
        for job, machine, start, end in truth if problem.preemption in WHOLE else ():
            assert found[job][:2] == (machine, start) and (found[job][2] == end or found[job][2] > end > now)

    on_one_problem()


WHOLE = ("none", "breaks")
STEPS = Problem([Job("cut", 2), Job("weld", 4, after=["cut"]), Job("paint", 1)], machines=2, objective="completion")


def row(job, machine, start, end, **others):
    return {"job": job, "machine": machine, "start": start, "end": end, **others}


@pytest.mark.parametrize(
    ("actuals", "message"),
    [
        ([row("cut", "m1", 0, 9)], "'cut' is said to have ended at 9, which is after now"),
        ([row("cut", "m1", 4, 2)], "'cut' is said to have ended at 2, before it started"),
        (
            [row("cut", "m1", 0, None), row("paint", "m1", 3, 4)],
            "'paint' started on 'm1' at 3, while job 'cut' has not",
        ),
        ([row("weld", "m1", 0, None)], "'weld' has started, but comes after 'cut', which has not"),
        ([row("cut", "m1", 0, 5), row("weld", "m2", 1, 4)], "'weld' ended before 'cut'"),
        ([row("cut", "m9", 0, 2)], "'cut' ran on the unknown machine 'm9'"),
        ([row("cutt", "m1", 0, None)], "'cutt'.*Did you mean 'cut'"),
        ([row("cut", "m1", 0, 2, status="open")], "'cut' is marked as not started"),
        ([row("cut", None, 0, 2)], "'cut' has started, and no plan says where"),
        ([row("cut", "m1", "soon", 2)], "row 2: Job 'cut': 'start' is 'soon'"),
    ],
)
def test_a_contradiction_is_refused_by_its_jobs(actuals, message):
    with pytest.raises(ProblemError, match=message) as refusal:
        replanned(STEPS, None, 7, actuals)
    assert "deadline" not in str(refusal.value)


def test_a_job_that_was_set_aside_is_planned_for_its_rest():
    actuals = [row("cut", "m1", 0, 2), row("weld", "m1", 2, 3, remaining=3), row("paint", "m1", 3, None, remaining=5)]
    assert spans(solve(replanned(STEPS, None, 4, pd.DataFrame(actuals))))["weld"] == ("m2", 4, 7)


MACHINES = "Machine,Shifts\nsaw,Mon-Fri 06:00-14:00\n"
HEAD, FLAGS = "Job,Qty,Duration (h),Release", ["--objective", "flow", "--preemption", "breaks", "--quiet", "--json"]


@pytest.mark.parametrize(
    ("header", "first", "second", "end"),
    [
        ("Actual start,Actual end", "2027-03-01 06:10,2027-03-01 14:20", "2027-03-02 06:00,", "11:00"),
        ("Status", "Done", "In progress", "11:00"),
        ("Status,Remaining (h)", "finished,0", "running,1.5", "10:30"),
        ("Remaining time", "0", "0:20", "09:20"),
        ("% Complete", "100", "20", "13:00"),
        ("Qty done", "8", "40", "10:00"),
        ("Remaining qty", "0", "10", "10:00"),
    ],
)
@pytest.mark.parametrize("is_apart", [False, True], ids=["in the jobs", "apart"])
def test_each_way_to_report(write, tmp_path, header, first, second, end, is_apart):
    """By the plan, a ends on Monday and b runs on Tuesday from 6 to 11. Now is 9."""
    jobs = ["a,8,8,2027-03-01 06:00", "b,50,5,2027-03-01 07:00", "c,1,9,2027-03-01 07:00"]
    machines, plan, blank = write(MACHINES, "machines.csv"), tmp_path / "plan.json", "," * header.count(",")

    def run(table, *flags):
        done = CliRunner().invoke(app, list(map(str, ["solve", write(table), machines, *FLAGS, *flags])))
        assert done.exit_code == 0, done.exception
        return json.loads(done.stdout)

    run(table := "\n".join([HEAD, *jobs]), "--output", plan)
    flags = ["--previous", plan, "--now", "2027-03-02 09:00"]
    if is_apart:
        flags += ["--actuals", write(f"Job,{header}\na,{first}\nb,{second}\n", "actuals.csv")]
    else:
        table = "\n".join([f"{HEAD},{header}", *map(",".join, zip(jobs, (first, second, blank)))])
    pieces = run(table, *flags)["schedule"]
    assert [piece["end_at"] for piece in pieces if piece["job"] == "b"][-1] == f"2027-03-02T{end}:00"
    assert next(piece["start_at"] for piece in pieces if piece["job"] == "c") == f"2027-03-02T{end}:00"


def test_actuals_in_a_table_are_never_passed_over(write):
    problem = read_problem(write("Job,Duration,Status\na,1,done\nb,1,open\n"), objective="flow")
    with pytest.raises(ProblemError, match=r"jobs 'a' have started.*--now"):
        solve(problem)
    assert solve(read_problem(write("Job,Duration,Status\na,1,open\n"), objective="flow")).objective == 1


def test_an_outside_step_that_has_not_started_is_not_put_into_the_past():
    problem = replace(STEPS, jobs=[Job("cool", 3, off_machine=True), Job("other", 1)], objective="flow")
    result = solve(replanned(problem, None, 5, [row("other", "m1", 0, 1)]))
    assert (spans(result)["cool"], result.objective) == ((None, 5, 8), 9)


COLOURS = Problem([Job("b", 6, family="blue"), Job("r", 2, family="red")], objective="completion", setups=5)


@pytest.mark.parametrize("objective", ["completion", "flow"])
def test_a_job_that_was_set_aside_has_set_its_machine_up(objective):
    problem = replace(COLOURS, objective=objective, jobs=[replace(COLOURS.jobs[0], release=0), COLOURS.jobs[1]])
    result = solve(replanned(problem, None, 9, [row("r", "m1", 0, 2), row("b", "m1", 7, 9, remaining=4)]))
    assert spans(result)["b"] == ("m1", 9, 13)
    assert explain(result).waits["b"] == {"work": 6, "setup": 5, "queue at m1": 2}
    result = solve(replanned(problem, None, 2, [row("b", "m1", 0, 2, remaining=4)]))
    assert spans(result) == {"b": ("m1", 2, 6), "r": ("m1", 11, 13)}


@pytest.mark.parametrize("preemption", ["none", "same-machine"])
@pytest.mark.parametrize("suffix", [".json", ".xlsx"])
@pytest.mark.parametrize("now", [4, 6])
def test_work_that_is_done_is_handed_from_plan_to_plan(tmp_path, preemption, suffix, now):
    problem = Problem([Job("a", 10)], objective="completion", preemption=preemption)
    solve(replanned(problem, None, 4, [row("a", "m1", 0, 3, remaining=6)])).write(path := tmp_path / f"plan{suffix}")
    for moment in (now, 7):
        result = solve(replanned(problem, path, moment))
        result.write(path)
        assert result.objective == 10 and explain(result).waits["a"]["work"] == 9


def test_a_bare_plan_of_a_replanned_problem_keeps_the_work_that_is_done():
    problem = Problem([Job("a", 10)], objective="completion", preemption="same-machine")
    left = replanned(problem, [row("a", "m1", 0, 10)], 4)
    assert solve(replanned(left, [row("a", "m1", 4, 10)], 6)).objective == 10


def test_a_reported_past_is_not_undone_by_downtime_in_it():
    problem = Problem([Job("a", 4), Job("b", 2)], machines=[Machine("m1", downtime=[(1, 2)])], objective="completion")
    plan = solve(replanned(problem, None, 6, [row("a", "m1", 0, 4), row("b", "m1", 4, 6)]))
    assert solve(replanned(problem, plan, 7)).moved == []
    with pytest.warns(UserWarning, match="'a' had started when the last plan was made"):
        replanned(problem, plan, 7, [row("b", "m1", 4, 6)])


def test_a_status_of_open_throughout_says_that_nothing_has_started(write):
    problem = read_problem(write("Job,Duration,Status\na,3,not started\n"), objective="flow")
    assert spans(solve(replanned(problem, [row("a", "m1", 0, 3)], 4)))["a"] == ("m1", 4, 7)


def test_a_step_whose_modes_have_its_durations_is_no_milestone():
    step = Job("o", 0, off_machine=True, modes={"x": {"duration": 4}, "y": {"duration": 6}})
    assert spans(solve(replanned(Problem([step, Job("a", 1)], objective="completion"), None, 7, [])))["o"][1] == 7


def test_a_bare_1_in_a_column_of_percentages_is_refused(write):
    with pytest.raises(ProblemError, match="Write 1% or 100%"):
        read_problem(write("Job,Duration,% complete\na,100,1\nb,5,0\n"), objective="flow")


def test_remaining_time_counts_from_the_very_minute():
    problem = Problem([Job("a", 4)], objective="flow", unit="hours", epoch="2027-03-01T08:00")
    result = solve(replanned(problem, None, "2027-03-01 09:15", [row("a", "m1", 0, None, remaining=1)]))
    assert result.objective == 2.25


def test_closed_time_within_a_running_job_is_no_work():
    machine = Machine("m1", downtime=[(8, 24)], capacity=6)
    problem = Problem([Job("a", 4), Job("b", 2)], machines=[machine], objective="completion")
    result = solve(replanned(problem, None, 7, [row("a", "m1", 6, None)]))
    assert explain(result).waits["a"] == {"closed": 16, "idle": 6, "work": 4}


def test_overtime_in_which_a_running_job_began_is_work():
    problem = Problem(
        [Job("a", 4)], machines=[Machine("m1", downtime=[(8, 24)])], objective="flow", preemption="breaks"
    )
    assert solve(replanned(problem, None, 10, [row("a", "m1", 9, None)])).objective == 27


def test_a_greatest_wait_does_not_bind_the_rest_of_a_job():
    problem = replace(STEPS, jobs=[Job("cut", 2), Job("weld", 4, after={"cut": {"most": 1}})])
    left = replanned(problem, None, 9, [row("cut", "m1", 0, 2), row("weld", "m1", 2, 3, remaining=3)])
    assert spans(solve(left))["weld"][1:] == (9, 12)


def test_a_finished_job_without_a_mode_gets_the_nearest_and_a_warning():
    job = Job("a", modes={"fast": {"duration": 2, "cost": 50}, "slow": {"duration": 6}})
    with pytest.warns(UserWarning, match="taken to be 'slow'"):
        assert solve(replanned(Problem([job], objective="flow"), None, 7, [row("a", "m1", 0, 6)])).objective == 6


def test_a_job_that_runs_ahead_of_the_plan_has_all_its_work_left():
    plan = [row("cut", "m1", 0, 2), row("weld", "m1", 9, 13)]
    actuals = [{"job": "cut", "status": "done"}, {"job": "weld", "status": "running"}]
    found = spans(solve(replanned(STEPS, plan, 7, actuals)))
    assert (found["cut"], found["weld"]) == (("m1", 0, 2), ("m1", 7, 11))


def test_rows_that_stand_twice_or_were_booked_at_one_moment_are_read():
    actuals = [row("cut", "m1", 5, 5), row("paint", "m1", 5, 6), row("paint", "m1", 5, 6)]
    assert spans(solve(replanned(STEPS, None, 7, actuals)))["cut"] == ("m1", 3, 5)


def test_a_breakdown_is_named_for_running_and_frozen_jobs():
    problem = replace(STEPS, machines=[Machine("m1", downtime=[(3, 20)]), Machine("m2")], preemption="breaks")
    plan = [row("cut", "m1", 0, 2), row("weld", "m1", 2, 6), row("paint", "m2", 0, 1)]
    with pytest.warns(UserWarning, match="'weld' ends at 23, since 'm1' is down until 20"):
        replanned(problem, plan, 1, frozen_until=3)
    with pytest.warns(UserWarning, match="'weld' waits on 'm1', which is down until 20"):
        replanned(problem, plan, 4, [plan[0], row("weld", "m1", 2, None)])
    left = replanned(problem, plan, 4, [plan[0], plan[2], row("weld", "m1", 2, 3, remaining=3)], frozen_until=9)
    assert spans(solve(left))["weld"] == ("m2", 4, 7)


def test_steps_after_a_job_that_was_set_aside_are_not_frozen():
    plan = [row("cut", "m1", 0, 2), row("weld", "m1", 2, 6)]
    with pytest.warns(UserWarning, match="'weld' are not frozen"):
        replanned(STEPS, plan, 1, [row("cut", "m1", 0, 1, remaining=1)], frozen_until=9)
