"""A table is read as the problem that it states, or refused with a remedy that leads there."""

import json
import re
import shlex
from contextlib import nullcontext

import pytest
from python_calamine import CalamineWorkbook
from typer.testing import CliRunner

from pyomo_sched import Job, ProblemError, read_problem, solve
from pyomo_sched.cli._commands import app


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


@pytest.mark.parametrize(
    ("content", "jobs"),
    [
        ("job,duration,Predecessors\na,1,\nb,2,a\n", [Job("a", 1), Job("b", 2, after=["a"])]),
        ("job,duration,Successors\na,1,b\nb,2,\n", [Job("a", 1), Job("b", 2, after=["a"])]),
        ("job,duration,after\n1,1,\n2,2,1FS+3\n", [Job("1", 1), Job("2", 2, after={"1": 3})]),
        (
            "Order,Step,duration,due\nA,20,2,9\nA,10,1,9\n",
            [Job("A-20", 2, due=9, after=["A-10"]), Job("A-10", 1, counted=False)],
        ),
        ("job,duration,Work centre\na,1,saw\nb,2,mill\n", [Job("a", {"saw": 1}), Job("b", {"mill": 2})]),
        ("job,duration,Setup time\na,1,2\nb,2,\n", [Job("a", 3), Job("b", 2)]),
        ("job,Qty,Cycle time\na,10,3\n", [Job("a", 30)]),
        ("job,Qty,Rate\na,10,4\n", [Job("a", 2.5)]),
        ("job,duration,Operator\na,1,red\nb,2,\n", [Job("a", 1, needs={"red": 1}), Job("b", 2)]),
        ("job,duration,Window start,Window end\na,1,2,5\n", [Job("a", 1, release=2, deadline=5)]),
        ("job,duration,Fixed start\na,2,3\nb,1,\n", [Job("a", 2, release=3, deadline=5), Job("b", 1)]),
        ("job,Length (mm),Run mins\na,900,4\n", [Job("a", 4)]),
        ("CaseID,Expected Duration\n7,4\n", [Job("7", 4)]),
        ("job,duration,Weight (kg),Customer,Notes,Colour\na,4,80,north,rush,red\n", [Job("a", 4)]),
        ("job,Time M1,Time M2,Time M3\na,1,2,3\n", [Job("a", {"M1": 1, "M2": 2, "M3": 3})]),
        ("job,duration\np,4\nM3,5\n", [Job("p", 4), Job("M3", 5)]),
        ("job,duration (h),due_day\na,4,2\n", [Job("a", 4, due=48)]),
        ("job,duration (days),release,due\na,1,20270226,20270301\n", [Job("a", 1, due=3)]),
        ('{"jobs": [{"name": "a", "processingTime": 2, "dueDate": 3}]}', [Job("a", 2, due=3)]),
    ],
)
def test_what_columns_mean(write, content, jobs):
    assert list(read_problem(write(content)).jobs) == jobs


@pytest.mark.parametrize(
    ("content", "header"),
    [
        ("job,duration,前工程\na,1,\nb,2,a\n", "前工程"),
        ("job,duration,Poprzednik\n1,1,\n2,2,1\n3,1,2\n", "Poprzednik"),
        ("job,duration,Production line\na,1,east\nb,2,west\n", "Production line"),
        ("job,Surgery duration,Time\na,1 h,08:00\nb,2 h,09:00\n", "Time"),
        ("job,duration,Relaese\na,1,3\nb,2,4\n", "Relaese"),
    ],
)
def test_a_column_that_matters_stops_the_reading_and_both_remedies_work(write, content, header):
    path = write(content)
    with pytest.raises(ProblemError, match=header) as refusal:
        read_problem(path)
    remedies = [re.search(rf"--{name} ('[^']*'|[^ ,.]+)", str(refusal.value))[0] for name in ("column", "ignore")]
    read, ignored = (run("convert", path, "--quiet", *shlex.split(remedy)) for remedy in remedies)
    assert read.exit_code == ignored.exit_code == 0
    assert read.stdout != ignored.stdout


def test_a_unit_in_a_cell_does_not_turn_the_table(write):
    with pytest.raises(ProblemError, match="no duration column"):
        read_problem(write("Ordine,Unita,Pezzi\n1,KG,4\n2,M3,12\n"))


def test_two_estimates_are_not_two_machines(write):
    with pytest.raises(ProblemError, match="duration=Duration planned"):
        read_problem(write("job,Duration planned,Duration actual\na,1,2\n"))


def test_the_advice_on_repeated_ids_keeps_the_order_of_steps(write):
    path = write("job,task,duration\nA,cut,1\nA,weld,2\n")
    with pytest.raises(ProblemError, match="--column order=job --column step=task"):
        read_problem(path)
    assert list(read_problem(path, columns={"order": "job", "step": "task"}).jobs[1].after) == ["A-cut"]


def test_formulas(write):
    path = write("job,n,each (min),extra (h)\na,4,30,1\n")
    problem = read_problem(path, columns={"duration": "n * each (min) + extra (h)"}, unit="hours")
    assert problem.jobs[0].duration == 3


@pytest.mark.parametrize(
    "changeovers",
    [
        "from/to,oak,pine\noak,0,5\npine,2,0\n",
        "oak,pine,from,Remarks\n0,5,oak,slow\n2,0,pine,\n",
        "from,to,time\noak,pine,5\npine,oak,2\n",
    ],
)
def test_changeovers_find_their_family_column(write, changeovers):
    jobs = write("job,duration,Wood\na,1,oak\nb,1,pine\n")
    assert solve(read_problem(jobs, setups=write(changeovers, "setups.csv"), objective="makespan")).objective == 4


@pytest.mark.parametrize(
    ("machines", "end"),
    [
        ("machine,Shifts\nm,Mon-Fri 08:00-16:00\n", "2027-03-08T10:00:00"),
        ("machine,Shifts,Breaks\nm,Mon-Fri 08:00-16:00,12:00-13:00\n", "2027-03-08T11:00:00"),
        ("machine,Shifts,Holidays\nm,Mon-Fri 08:00-16:00,2027-03-08\n", "2027-03-09T10:00:00"),
        ("machine,Shifts,Holidays\nm,Mon-Fri 08:00-16:00,2027/03/08\n", "2027-03-09T10:00:00"),
        ("machine,Shifts\nm,22:00-06:00\n", "2027-03-07T00:00:00"),
        ("machine,Speed\nm,2\n", "2027-03-05T13:00:00"),
    ],
)
def test_working_hours_from_a_friday(write, machines, end):
    jobs = write("job,duration (h),release\na,10,2027-03-05 08:00\n")
    problem = read_problem(jobs, machines=write(machines, "machines.csv"), objective="flow", preemption="breaks")
    assert solve(problem).to_dict()["schedule"][-1]["end_at"] == end


def test_end_of_day(write):
    path = write("job,duration (h),release,due\na,1,2027-03-01,2027-03-01\nb,1,2027-03-01,2027-03-01 12:00\n")
    assert [job.due for job in read_problem(path, end_of_day=True).jobs] == [24, 12]


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("job,duration,due\na,1,-1\nb,1,5\n", "-1"),
        ("job,duration,Penalty\na,1,3\n", "optional"),
        ("job,duration,Page\na,1,3\n", "broadcast"),
        ("job,duration (h),Order date\na,1,2027-01-01\nb,1,2027-03-01\n", "--epoch"),
        ("job,duration,due\na,1,-1\nb,1,-5\n", None),
    ],
)
def test_surprises_are_warned_of(write, content, warning, recwarn):
    with pytest.warns(UserWarning, match=warning) if warning else nullcontext():
        read_problem(write(content))
    assert warning or not recwarn


def test_result_workbook_and_verify_say_how_the_table_was_read(write, tmp_path):
    flags = write("job,Run mins,Customer\na,4,north\n"), "--objective", "completion", "--quiet"
    saved = write(run("solve", *flags, "--json", "--output", tmp_path / "plan.xlsx").stdout, "plan.json")
    assert json.loads(saved.read_text())["columns"]["left_out"] == ["Customer"]
    summary = (
        CalamineWorkbook.from_path(str(tmp_path / "plan.xlsx"))
        .get_sheet_by_name("Summary", load_merged_cells=False)
        .to_python()
    )
    for text in (str(summary), run("verify", flags[0], saved, *flags[1:]).stdout):
        assert "'Run mins' as duration in minutes" in text
        assert "Customer" in text


def test_the_template_solves_and_is_never_overwritten(tmp_path):
    path = tmp_path / "jobs.xlsx"
    assert run("template", path).exit_code == 0
    problem = read_problem(path, objective="weighted-tardiness", preemption="breaks")
    assert problem.setups and problem.resources and all(machine.shifts for machine in problem.machines)
    assert solve(problem).status == "optimal"
    assert isinstance(run("template", path).exception, ProblemError)
