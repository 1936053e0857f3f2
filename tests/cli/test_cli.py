"""The command line, and what it writes and draws."""

import csv
import json
import logging
import sys
import warnings
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import highspy
import pytest
from python_calamine import CalamineWorkbook

from pyomo_sched import Job, Machine, Problem, ProblemError, Verdict, frontier, plot, read_problem, solve
from pyomo_sched.cli import main
from pyomo_sched.cli._verifying import print_verified
from pyomo_sched.formats.output._frames import summary
from pyomo_sched.solvers.adapters import _catalogue
from samples import crowd

JOBS = "id,duration,due,weight,profit\na,3,3,1,4\nb,2,2,5,1\nc,1.5,9,1,2\n"
TARDY = ("--objective", "weighted-tardiness")


class Done(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run(capfd, monkeypatch):
    logger = logging.getLogger("pyomo_sched")
    for owner, name in ((logger, "handlers"), (logger, "propagate"), (warnings, "showwarning")):
        monkeypatch.setattr(owner, name, getattr(owner, name))

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["pyomo-sched", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Done(stop.value.code, *capfd.readouterr())

    return run


def test_solve_prints_a_schedule_and_a_summary(run, write):
    done = run("solve", write(JOBS), *TARDY, "--profit-target", 5)
    assert done.status == 0 and "'weight' as weight" in done.err
    lines = [line.split() for line in done.out.splitlines()]
    assert ["a", "m1", "0", "3", "3", "0", "0"] in lines and ["Rejected", "b"] in lines
    assert ["Profit", "6", "(target", "5)"] in lines and ["Lower", "bound", "0"] in lines


def test_json_is_alone_on_standard_output(run, write):
    done = run("solve", write(JOBS), *TARDY, "--json", "--quiet", "--method", "time-indexed", "--solver", "gurobi")
    assert (done.status, done.err, json.loads(done.out)["objective"]) == (0, "", 2)


@pytest.mark.parametrize(
    ("flags", "status", "text"),
    [
        ((*TARDY, "--profit-target", 99), 1, "together earn 7"),
        ((), 2, "--objective tardiness"),
        ((*TARDY, "--machines", "two"), 2, "neither a count nor a file"),
        ((*TARDY, "--machines", 1.5), 2, "whole number"),
        ((*TARDY, "--solver", "nope"), 2, "pyomo-sched solvers"),
        ((*TARDY, "--output", "missing/out.json"), 2, "cannot be written"),
        ((*TARDY, "--output", "out.txt"), 2, ".json or .csv or .xlsx"),
        ((*TARDY, "--config", "missing.toml"), 2, "cannot be read"),
        ((*TARDY, "--column", "colour=id"), 2, "unknown field 'colour'"),
    ],
)
def test_exit_status(run, write, flags, status, text):
    done = run("solve", write(JOBS), *flags)
    assert done.status == status and text in done.out + done.err


DATED = (
    "id,duration (min),release,due\n=a,90,2027-03-01 08:00,2027-03-01 09:00\nb,30,2027-03-01 08:10,2027-03-01 09:00\n"
)
CLOCKED = "id,duration (h),release,due\na,9,20:00,21:00\nb,2,20:30,23:00\n"


@pytest.mark.parametrize("suffix", [".json", ".csv", ".xlsx"])
@pytest.mark.parametrize(("jobs", "flags"), [(JOBS, ("--profit-target", 5)), (DATED, ()), (CLOCKED, ())])
def test_what_output_wrote_is_a_start(run, write, tmp_path, jobs, flags, suffix):
    words, saved = ("solve", write(jobs), *TARDY, *flags, "--json"), tmp_path / f"plan{suffix}"
    cost = json.loads(run(*words, "--output", saved).out)["objective"]
    assert f"is a valid schedule, and costs {cost}." in run(*words, "--start", saved).err


@pytest.mark.parametrize(
    ("plan", "status", "text"),
    [
        ("Order;Start\na;0\nb;3\nc;5,5\n", 0, "costs 15."),
        ("job,start,end\na,0,3\nb,2,4\nc,5,6.5\n", 2, "runs 'a' and 'b' at once"),
        ("job,start\na,0\nb,soon\n", 2, "row 3: start is 'soon'"),
        ("job,start\na,2027-03-01 08:00\n", 2, "no such unit"),
        ("job,machine\na,m1\n", 2, "not a schedule"),
        ("", 2, "not a schedule"),
    ],
)
def test_a_planners_own_table_is_a_start(run, write, plan, status, text):
    done = run("solve", write(JOBS), *TARDY, "--start", write(plan, "today.csv"))
    assert done.status == status and text in done.err


def test_the_input_is_never_overwritten(run, write):
    path = write(JOBS)
    assert run("solve", path, *TARDY, "--output", path).status == 2 and path.read_text() == JOBS


def test_settings_come_from_flag_then_environment_then_file(run, write, monkeypatch):
    words = (
        "solve",
        write(JOBS),
        *TARDY,
        "--json",
        "--config",
        write('solver = "glpk"\nmethod = "time-indexed"', "s.toml"),
    )
    used = [json.loads(run(*words).out)["relaxation"]["solver"]]
    monkeypatch.setenv("PYOMO_SCHED_SOLVER", "gurobi")
    used += [json.loads(run(*words, *more).out)["relaxation"]["solver"] for more in ((), ("--solver", "highs"))]
    assert used == ["glpk", "gurobi", "highs"]


def test_a_missing_extra_names_its_remedy(run, write, monkeypatch):
    monkeypatch.setitem(_catalogue.BUILT_IN, "glpk", _catalogue.BUILT_IN["glpk"]._replace(package="absent_package"))
    assert "pip install absent_package (the extra 'glpk')" in run("solvers").out
    assert "the extra 'glpk'" in run("solve", write(JOBS), *TARDY, "--solver", "glpk").err


def test_convert_solve_verify_and_start(run, write, tmp_path):
    problem, result = write(run("convert", write(JOBS), *TARDY).out, "problem.json"), tmp_path / "result.json"
    assert run("solve", problem, "--output", result).status == 0
    assert "schedule is valid and costs 2" in run("verify", problem, result).out
    assert run("solve", problem, "--start", result, "--time-limit", 0).status == 0
    other = run("verify", problem, result, "--objective", "flow")
    assert other.status == 1 and "flags that `solve` was given" in other.out
    assert run("solve", problem, "--output", tmp_path / "plan.csv").status == 0
    assert "plan.csv holds no certificate" in run("verify", problem, tmp_path / "plan.csv").err
    damaged = run("verify", problem, write(result.read_text()[:-40], "damaged.json"))
    assert damaged.status == 1 and "not valid JSON" in damaged.err


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_export_writes_a_model_that_a_solver_reads(run, write, tmp_path, suffix):
    done = run("export", write(JOBS.replace("a,", "a b/ü,", 1)), tmp_path / f"m{suffix}", *TARDY, "--integer")
    assert done.status == 0 and "leaves out the lazy rows" in done.err
    highs = highspy.Highs()
    highs.readModel(str(tmp_path / f"m{suffix}"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(2)


def test_frontier_and_speedup(run, write):
    points = json.loads(run("frontier", write(JOBS), *TARDY, "--points", 2, "--json").out)
    assert [(point["target"], point["objective"]) for point in points] == [(4, 0), (7, 2)]
    assert "Speed 1.667 is enough" in run("speedup", write(JOBS)).out


HOSTILE = ["=1+1", "[red]x", "$\\frac{x$", "a\x1b[2Jb", "<b>"]


def test_users_text_stays_text(run, write, tmp_path):
    path = write("id,duration\n" + "".join(f"{name},{k}\n" for k, name in enumerate(HOSTILE, 1)))
    done = run("solve", path, "--objective", "flow", "--output", tmp_path / "out.csv", "--plot", tmp_path / "out.svg")
    assert done.status == 0 and "[red]x" in done.out and "\x1b" not in done.out + done.err
    with open(tmp_path / "out.csv", encoding="utf-8-sig", newline="") as file:
        assert [row["job"] for row in csv.DictReader(file)] == ["'=1+1", *HOSTILE[1:]]
    assert "$\\frac{x$" in (tmp_path / "out.svg").read_text()
    run("solve", path, "--objective", "flow", "--output", tmp_path / "out.xlsx")
    assert (
        CalamineWorkbook.from_path(tmp_path / "out.xlsx")
        .get_sheet_by_index(0, load_merged_cells=False)
        .to_python()[1][0]
        == "=1+1"
    )
    assert "&lt;b&gt;" in solve(read_problem(path, objective="flow"))._repr_html_()


def test_dates_in_means_dates_out(run, write, tmp_path):
    path = write(
        "id,duration (h),release,due,penalty\na,1.5,2027-01-02 08:00,2027-01-02 09:00,9\n"
        "b,50,2027-01-02 08:00,2027-01-02 09:00,1\n"
    )
    done = run("solve", path, "--objective", "tardiness", "--json", "--output", tmp_path / "out.xlsx")
    assert json.loads(done.out)["schedule"][0]["end_at"] == "2027-01-02T09:30:00"
    _, first, second = (
        CalamineWorkbook.from_path(tmp_path / "out.xlsx").get_sheet_by_index(0, load_merged_cells=False).to_python()
    )
    assert first[3:8] == [datetime(2027, 1, 2, 9, 30), datetime(2027, 1, 2, 9), 0.5, 0.5, "late"]
    assert (second[0], *second[6:8]) == ("b", 1, "rejected")


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_frames_costs_add_up_to_the_objective(library):
    result = solve(crowd(8, load=2, preemption="same-machine"))
    frame = result.to_frame(library)
    assert len(frame) == len(result.schedule) and frame["cost"].sum() == result.objective


def test_every_picture(tmp_path):
    problem = crowd(8, machines=2, load=2)
    result = solve(problem, "time-indexed")
    drawn = plot(result, tmp_path / "a.pdf").axes[0].collections
    bars = max((collection.get_paths() for collection in drawn), key=len)
    assert [(bar.vertices[0, 0], bar.vertices[1, 0]) for bar in bars] == [piece[2:] for piece in result.schedule]
    heat = plot(result, tmp_path / "b.png", kind="relaxation").axes[0].images[0]
    slot = (heat.get_extent()[1] - heat.get_extent()[0]) / heat.get_array().shape[1]
    assert heat.get_array().sum() * slot == pytest.approx(sum(job.duration for job in problem.jobs))
    assert plot(result, kind="progress").axes[0].lines[0].get_ydata()[-1] == result.objective
    points = frontier(problem, 3)
    assert list(plot(points).axes[0].lines[0].get_xdata()) == [point.target for point in points]
    assert (tmp_path / "a.pdf").read_bytes()[:4] == b"%PDF" and (tmp_path / "b.png").read_bytes()[1:4] == b"PNG"
    with pytest.raises(ProblemError, match="no LP solution"):
        plot(solve(problem), kind="relaxation")


def test_batch_keeps_going_and_resumes(run, write, tmp_path):
    several = write(json.dumps([crowd(4, seed=seed).to_dict() for seed in range(2)]), "several.json")
    journal, table = tmp_path / "results.jsonl", write(JOBS)
    words = "batch", table, several, *TARDY, "--output", journal, "--workers", 1
    done = run(*words, tmp_path / "absent.csv", "--json")
    rows = [json.loads(line) for line in done.out.splitlines()]
    assert done.status == 1 and sorted(row.get("status", "error") for row in rows) == ["error", *["optimal"] * 3]
    assert {row["file"] for row in rows} == {str(table), str(several), str(tmp_path / "absent.csv")}

    kept = [line for line in journal.read_text().splitlines() if "error" not in line]
    journal.write_text("\n".join(kept)[:-30])
    done = run(*words)
    assert done.status == 0 and "3 problems: 3 optimal. 2 were done before." in done.out
    assert len([json.loads(line) for line in journal.read_text().splitlines()]) == 3
    write(JOBS.replace("3,3", "3,4"))
    assert "2 were done before" in run(*words).out
    assert "done before" not in run(*words, "--seed", 1).out
    assert run("batch", table, *TARDY, "--output", several).status == 2


def test_a_writer_that_fails_loses_neither_the_result_nor_the_later_outputs(run, write, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise OverflowError("No such cell")

    monkeypatch.setattr("xlsxwriter.Workbook", fail)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    done = run("solve", write(JOBS), *TARDY, "--output", tmp_path / "plan.xlsx", "--output", tmp_path / "plan.csv")
    assert done.status == 2 and "plan.xlsx could not be written" in done.err and (tmp_path / "plan.csv").exists()
    (kept,) = tmp_path.glob("pyomo-sched-*.json")
    assert run("verify", write(JOBS), kept, *TARDY).status == 0


def test_ctrl_c_in_a_writer_loses_no_result(run, write, tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("xlsxwriter.Workbook", interrupt)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert "Lower bound" in run("solve", write(JOBS), *TARDY, "--output", tmp_path / "plan.xlsx").out
    assert len(list(tmp_path.glob("pyomo-sched-*.json"))) == 1


def test_the_terminal_leads_with_the_summary_and_the_late_orders(run, write, tmp_path):
    rows = "".join(f"j{k},2,{k}\n" for k in range(100))
    path, saved = write(f"id,duration (h),due\n{rows}"), tmp_path / "plan.json"
    lines = run("solve", path, "--objective", "tardiness", "--output", saved).out.split("\n")
    assert lines[0].startswith("Status") and len(lines) < 60
    assert "queue at m1 198, work 2" in next(line for line in lines if line.startswith("j"))
    explained = run("explain", path, saved, "--objective", "tardiness").out
    assert explained.count("queue at m1") == 99 and "100%" in explained


def test_a_bound_of_0_gives_what_could_be_saved_and_no_gap():
    result = solve(replace(crowd(5, "tardiness"), unit="hours"))
    lines = summary(replace(result, lower_bound=0, gap=1.0))
    assert "Gap" not in lines and lines["Most to save"] == f"{result.objective} hours"


def test_a_reason_speaks_in_dates(run, write):
    table = "job,duration (h),release,deadline\n" + "".join(f"{k},5,2027-03-03 08:00,2027-03-03 14:00\n" for k in "ab")
    said = run("solve", write(table), "--objective", "flow").out
    assert "10 hours of machine time between Wed 2027-03-03 08:00 and Wed 2027-03-03 14:00" in said


def test_a_dated_picture_names_weekdays_and_folds_closed_time():
    shop = {"machines": [Machine("saw", shifts={"every": 24, "open": [[0, 6]]})], "epoch": "2027-03-01T08:00"}
    result = solve(Problem([Job(k, 6) for k in range(4)], objective="flow", unit="hours", **shop))
    widths = []
    for fold in (False, True):
        figure = plot(result, fold=fold)
        figure.draw_without_rendering()
        axes = figure.axes[-1]
        assert any(tick.get_text().startswith("Tue") for tick in axes.get_xticklabels())
        (start, _), (end, _) = axes.transData.transform([(0, 0), (6, 0)])
        widths.append((end - start) / axes.bbox.width)
    assert widths[0] < 0.1 and widths[1] > 0.2


@pytest.mark.parametrize(("status", "bound"), [("optimal", 7), ("feasible", 6)])
def test_verify_advises_a_whole_proof_only_for_an_optimum(capsys, status, bound):
    claim = {"status": status, "lower_bound": bound, "certificate": {}}
    print_verified(Verdict((), 7, 5), Problem([Job("a", 7)], objective="flow"), claim)
    assert ("--prove" in capsys.readouterr().out) == (status == "optimal")
