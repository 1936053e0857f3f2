"""A saved reading is followed to the letter, and what a guess leaves out is said beside the cost."""

import json
import tomllib

import pytest
from python_calamine import CalamineWorkbook
from typer.testing import CliRunner

from pyomo_sched import Job, ProblemError, inspect_tables, read_problem, solve
from pyomo_sched.cli._commands import app

JOBS = "Job,Duration,Due,Ziffer,Customer\na,3,4,7,north\nb,2,2,7,south\n"


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


@pytest.fixture
def saved(write):
    """The reading of those tables, with some replacements in its text."""

    def save(tables, *edits, **options):
        content = inspect_tables(tables, **options)
        for old, new in edits:
            assert old in content
            content = content.replace(old, new, 1)
        return write(content, "reading.toml")

    return save


def test_inspect_shows_cells_and_doubts_and_saves_them(write, tmp_path):
    path, reading = write("Job,Duration,Cooling (h)\na,3,41\nb,2,42\n"), tmp_path / "reading.toml"
    done = run("inspect", path, "--output", reading)
    assert done.exit_code == 0 and "41 | 42" in done.stdout and "IN DOUBT" in done.stdout
    assert tomllib.loads(reading.read_text())["sheet"][0]["columns"]["Cooling (h)"] == "?"
    with pytest.raises(ProblemError, match=r"still says '\?' of the column 'Cooling"):
        read_problem(path, reading=reading)
    assert len(read_problem(path, reading=reading, ignore=["Cooling (h)"]).jobs) == 2


def test_the_reading_overrules_the_headers(write, saved):
    path = write(JOBS)
    reading = saved(path, ('"Due" = "due"', '"Due" = "release"'), ('"Ziffer" = "ignore"', '"Ziffer" = "weight"'))
    assert read_problem(path, reading=reading).jobs[0] == Job("a", 3, release=4, weight=7)


def test_flags_edit_a_reading_and_are_saved_in_one(write, saved):
    path, flags = write(JOBS), {"columns": {"duration": "Duration * Ziffer", "due": ""}}
    assert read_problem(path, reading=saved(path), **flags).jobs[0] == Job("a", 21)
    assert read_problem(path, reading=saved(path, **flags)).jobs[0] == Job("a", 21)


def test_tomorrows_file_may_have_another_name_and_order_of_columns(write, saved):
    reading = saved(write(JOBS, "monday.csv"))
    path = write("Tuesday's export\n\nDue;Customer;JOB;Ziffer;Duration\n5;east;c;1;1,5\n", "tuesday.csv")
    assert list(read_problem(path, reading=reading).jobs) == [Job("c", 1.5, due=5)]


def test_columns_may_change_places_under_a_formula_and_stages(write, saved):
    reading = saved(write("Job,Qty,Each,Cost\na,10,2,500\n"), columns={"duration": "#2*#3"})
    assert read_problem(write("Job,Cost,Qty,Each\na,500,10,2\n"), reading=reading).jobs[0].duration == 20
    reading = saved(write("Job,Stage 1,Stage 2\na,1,2\n"))
    assert read_problem(write("Job,Stage 2,Stage 1\na,2,1\n"), reading=reading).jobs[0].duration == {"Stage 1": 1}


def test_a_flag_replaces_the_way_in_which_a_reading_gave_the_duration(write, saved):
    path = write("Job,Qty,Minutes per piece,Agreed\na,10,2,99\n")
    assert read_problem(path, reading=saved(path), columns={"duration": "Agreed"}).jobs[0].duration == 99
    with pytest.raises(ProblemError, match="in two ways"):
        read_problem(path, reading=saved(path, ('"Agreed" = "ignore"', '"Agreed" = "duration"')))


def test_each_sheet_writes_its_numbers_in_its_own_way(as_files):
    files = as_files({"Times": "Job,Duration\na,1.5\nb,1.250\n", "Orders": "Job;Due\na;2,5\nb;1.250\n"})
    assert read_problem(files).jobs[1] == Job("b", 1.25, due=1250)


def test_a_page_header_in_another_language_loses_no_rows(write):
    header = "Zlecenie,Krok,Doba\n"
    path = write(f"{header}A,1,5\nA,2,6\n{header}A,3,5\nA,4,6\n")
    assert len(read_problem(path, columns={"order": "Zlecenie", "step": "Krok", "duration": "Doba"}).jobs) == 4


def test_a_unit_within_a_header_counts_in_a_formula(write):
    path = write("Job;Menge;te [min/100 Stk];Setup [h]\nA;200;30;1\n")
    problem = read_problem(path, columns={"duration": "Menge*te [min/100 Stk]/100"})
    assert (problem.jobs[0].duration, problem.unit) == (120, "minutes")


def test_the_order_of_day_and_month_is_kept_for_tomorrow(write, saved):
    table = "Job,Duration (h),Release,Due\na,1,01/03/2027,{}/03/2027\n"
    reading = saved(write(table.format(13)))
    assert read_problem(write(table.format("02")), reading=reading).jobs[0].due == 24


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"jobs": JOBS.replace("Customer", "Notes")}, "does not list the column 'Notes'"),
        ({"jobs": JOBS.replace("Due", "Due date")}, "(?s)does not list the column 'Due date'.*lacks the column 'Due'"),
        ({"jobs": JOBS, "Machines": "Machine\nsaw\n"}, "Machines.csv is not in the reading"),
    ],
)
def test_what_the_reading_does_not_list_stops_the_run(as_files, saved, tables, message):
    reading = saved(as_files({"jobs": JOBS}))
    with pytest.raises(ProblemError, match=message):
        read_problem(as_files(tables), reading=reading)


def test_a_column_that_is_empty_today_is_not_ignored_tomorrow(write, saved):
    reading = saved(write("Job,Duration,Outside,Ziffer\na,1,,\n"))
    assert read_problem(write("Job,Duration,Outside,Ziffer\na,1,yes,\n"), reading=reading).jobs[0].off_machine
    with pytest.raises(ProblemError, match="now cells where the reading says 'empty', in the column 'Ziffer'"):
        read_problem(write("Job,Duration,Outside,Ziffer\na,1,,5\n"), reading=reading)


def test_a_missing_sheet_stops_the_run(as_workbook, saved):
    reading = saved(as_workbook({"Jobs": JOBS, "Machines": "Machine\nsaw\nmill\n"}))
    with pytest.raises(ProblemError, match="'Machines', which gives the machines, is missing"):
        read_problem(as_workbook({"Jobs": JOBS}), reading=reading)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"Due" = "due"', '"Due" = "dues"', "column 'Due': field is 'dues'.*'due'"),
        ('"Due" = "due"', '"Due" = { field = "due", unit = "hrs" }', "unit is 'hrs'"),
        ('"Due" = "due"', '"Due" = "duration"', "'Duration', 'Due' each hold the duration"),
        ('"Due" = "due"', '"Due" = due', "not valid TOML.*line"),
        ('role = "jobs"', 'role = "machines"', "sheet 'jobs'"),
        ('"Due" = "due"', '"Due" = { field = "setup", of = "m1" }', "`of` does not go with the field setup"),
        ('"Due" = "due"', '"Due" = "stage_machines"', "stages and stage_machines differ"),
        ("format = 1", "format = 2", "Upgrade"),
        ("format = 1", 'step = "rows"', "unknown entry 'step'.*'steps'"),
    ],
)
def test_a_slip_in_the_reading_is_named(write, saved, old, new, message):
    path = write(JOBS)
    with pytest.raises(ProblemError, match=message):
        read_problem(path, reading=saved(path, (old, new)))


def test_odd_headers_and_cells_stay_text_in_a_reading(write, saved):
    path = write('Job,Duration,"a ""b"" = [c] # \\","x\ny",Notes,Notes,\x1b[2J\na,1,"p\nrole = 1",q,r,s,\x1b[2J\n')
    reading = saved(path)
    assert list(read_problem(path, reading=reading).jobs) == [Job("a", 1)]
    assert "\x1b" not in reading.read_text() + run("inspect", path).stdout


def outputs(tmp_path, *arguments):
    page, book = tmp_path / "plan.html", tmp_path / "plan.xlsx"
    done = run("solve", *arguments, "--objective", "tardiness", "--quiet", "--output", page, "--output", book)
    summary = CalamineWorkbook.from_path(book).get_sheet_by_name("Summary", load_merged_cells=False).to_python()
    lines = [line for line in done.stdout.split("\n") if line.startswith("Not read")]
    return lines, [row[1] for row in summary if row[0] == "Not read"], "takes no account of" in page.read_text("utf-8")


def test_what_was_not_read_stands_beside_the_cost(write, saved, tmp_path):
    path = write(JOBS)
    (line,), (cell,), is_on_page = outputs(tmp_path, path)
    assert "Ziffer" in line and "Ziffer" in cell and is_on_page and "Customer" not in line + cell
    assert json.loads(json.dumps(solve(read_problem(path, objective="tardiness")).to_dict()))["columns"]["unread"] == [
        "Ziffer"
    ]
    assert outputs(tmp_path, path, "--ignore", "Ziffer") == ([], [], False)
    assert outputs(tmp_path, path, "--reading", saved(path)) == ([], [], False)
