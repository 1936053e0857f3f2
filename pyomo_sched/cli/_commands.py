"""The commands. Each imports what it needs when it runs, so that `--help` answers at once."""

import json
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import pyomo_sched

from .._errors import ProblemError
from .._files import replacing, require_writable
from .._text import printable
from ..plot import _COLOURS, _KINDS, _SUFFIXES
from ._console import print_json, print_table, progress_line, say, set_up
from ._flags import READING, REPLANNING, SOLVING, inputs, reading_options, solving_options, takes
from ._outputs import write_all

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)

Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILE...", help="A table of jobs and any related tables, a log, or a problem as JSON."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]
Picture = Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Draw it, as .png, .svg or .pdf.")]


@app.callback(invoke_without_command=True)
def _main(version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False) -> None:
    """Schedule jobs on machines: a checked schedule, a proved lower bound and the gap.

    Exit status: 0 a schedule (or verified), 1 no schedule (or not verified), 2 bad input.
    """
    if version:
        print(pyomo_sched.__version__)
        raise typer.Exit


def _read(files: list[Path], flags: dict[str, Any], *, needs_objective: bool = True) -> Any:
    set_up(quiet=flags["quiet"])
    problem = pyomo_sched.read_problem(files, **reading_options(flags))
    if needs_objective and problem.objective is None:
        likely = "tardiness" if any(job.due is not None for job in problem.jobs) else "completion"
        raise ProblemError(f"{files[0]} names no objective. Choose one, as in --objective {likely}.")
    return _planned_again(problem, flags)


def _planned_again(problem: Any, flags: dict[str, Any]) -> Any:
    from ..problem._check import require_no_actuals

    if flags.get("now") is None:
        if given := [name for name in REPLANNING if flags.get(name) is not None]:
            raise ProblemError(f"--{given[0].replace('_', '-')} needs --now: the time until which the plan has run.")
        require_no_actuals(problem)
        return problem
    from ..formats._actuals import read_actuals
    from ..formats._schedules import read_moment, read_plan

    style = {name: flags[name] for name in ("encoding", "dates", "decimal")}
    now, frozen_until = (
        None if flags[name] is None else read_moment(flags[name], problem, flag, flags["dates"])
        for name, flag in (("now", "--now"), ("frozen_until", "--frozen-until"))
    )
    plan = flags["previous"] and read_plan(flags["previous"], problem, **style)
    actuals = flags["actuals"] and read_actuals(flags["actuals"], problem, **style)
    return pyomo_sched.replanned(problem, plan, now, actuals, frozen_until, flags["move_cost"] or 0)


def _read_json(file: Path) -> Any:
    from .._text import read_text
    from ..formats._json import parse_json

    if len(values := parse_json(read_text(file), file)) > 1:
        raise ProblemError(f"{file} holds {len(values)} JSON values. Give a file with one.")
    return values[0]


def _read_plan(file: Path, problem: Any, flags: dict[str, Any]) -> Any:
    from ..formats._schedules import read_schedule

    return read_schedule(file, problem, **{name: flags[name] for name in ("encoding", "dates", "decimal")})


def _read_start(file: Path, problem: Any, flags: dict[str, Any]) -> Any:
    schedule = _read_plan(file, problem, flags)
    if (verdict := pyomo_sched.check(problem, schedule)) and not flags["quiet"]:
        say(f"{file} is a valid schedule, and costs {verdict.objective:.12g}.")
    return schedule


@app.command()
@takes(READING, REPLANNING, SOLVING)
def solve(
    files: Files,
    as_json: Json = False,
    output: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Write it as .html, .xlsx, .csv or .json. May be repeated."),
    ] = None,
    picture: Picture = None,
    plot_kind: Annotated[str, typer.Option(metavar="KIND", help="gantt, relaxation or progress.")] = "gantt",
    colour: Annotated[str | None, typer.Option(metavar="BY", help="In the chart: lateness, order or family.")] = None,
    fold: Annotated[bool, typer.Option("--fold", help="In the chart: shrink the time when all is closed.")] = False,
    explain: Annotated[bool, typer.Option("--explain", help="Print all late orders, and the load by day.")] = False,
    start: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A schedule to improve on: a table, or JSON.")
    ] = None,
    slightly_faster: Annotated[float | None, typer.Option(metavar="X", help="For aligned as published.")] = None,
    rounding: Annotated[str | None, typer.Option(metavar="NAME", help="As published: which rounding.")] = None,
    constant: Annotated[float | None, typer.Option(metavar="X", help="As published: the rounding's c.")] = None,
    **flags: Any,
) -> None:
    """Find a schedule, check it and prove a lower bound."""
    from ..formats.output._writing import RESULT_SUFFIXES, write_result
    from ..problem._fields import choice
    from ._results import print_explanation, print_result

    for path, suffixes in (*((one, RESULT_SUFFIXES) for one in output or ()), (picture, _SUFFIXES)):
        if path:
            require_writable(path, suffixes, inputs(flags, *files, start))
    choice(plot_kind, "The kind of plot", _KINDS)
    choice(colour or _COLOURS[0], "The colour", _COLOURS)
    options, problem = solving_options(flags), _read(files, flags)
    if start:
        options["start"] = _read_start(start, problem, flags)
    with progress_line(quiet=flags["quiet"]) as progress:
        options |= {"slightly_faster": slightly_faster, "rounding": rounding, "constant": constant}
        result = pyomo_sched.solve(problem, progress=progress, **options)
    if result._interrupted:
        say("Interrupted. This is the best so far.")
    writers = {path: partial(write_result, result, path) for path in output or ()}
    if picture and len(result.schedule):
        writers[picture] = partial(pyomo_sched.plot, result, picture, kind=plot_kind, colour=colour, fold=fold)
    try:
        all_written = write_all(result, writers)
    finally:
        if as_json:
            print_json(result.to_dict())
        elif explain and result.objective is not None:
            print_explanation(result)
        else:
            print_result(result)
    raise typer.Exit(int(result.objective is None) if all_written else 2)


@app.command()
@takes(READING, REPLANNING)
def convert(files: Files, **flags: Any) -> None:
    """Print the problem as JSON."""
    data = _read(files, flags, needs_objective=False).to_dict()
    jobs = ",\n  ".join(map(json.dumps, data.pop("jobs")))
    print(f'{json.dumps(data)[:-1]}, "jobs": [\n  {jobs}\n]}}')


@app.command()
@takes(READING)
def inspect(
    files: Files,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the reading as .toml, for --reading.")
    ] = None,
    **flags: Any,
) -> None:
    """Show how each sheet and column would be read, with sample cells and doubts."""
    from ..formats._inspection import inspection_of
    from ._inspecting import print_inspection

    set_up(quiet=flags["quiet"])
    if output:
        require_writable(output, (".toml",), inputs(flags, *files))
    inspection = inspection_of(files, **reading_options(flags) | {"instance": None})
    print_inspection(inspection)
    if output:
        with replacing(output) as draft:
            draft.write_text(inspection.to_toml(), "utf-8", errors="replace")
        say(f"Wrote {output}. Check it, and then pass --reading {output}")


@app.command()
@takes(READING, REPLANNING)
def verify(
    files: Files,
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A result as JSON.")],
    strict: Annotated[bool, typer.Option("--strict", help="Accept only a claim that was re-checked in full.")] = False,
    **flags: Any,
) -> None:
    """Re-check a schedule and its bound, in exact arithmetic. Give the flags that the problem was read with."""
    problem = _read(files, flags)
    try:
        verdict = pyomo_sched.verify(problem, claim := _read_json(result), strict=strict)
    except ProblemError as error:
        say(f"Not verified. {error}")
        raise typer.Exit(1 if result.is_file() else 2) from None
    if not verdict:
        print_table([["Not verified."], *([fault] for fault in verdict.faults[:20])])
        raise typer.Exit(1)
    if verdict.objective is None:
        print("Verified in full: there is no schedule.")
        _print_columns(problem, claim)
        return
    if verdict.augmentation:
        granted = " and ".join(f"{name} {amount:g}" for name, amount in verdict.augmentation.items())
        print(f"Verified: with {granted}, the schedule is valid and costs {verdict.objective:.16g}.")
        print("It may not be valid for the machines as given, which are what the bound is for.")
    else:
        print(f"Verified: the schedule is valid and costs {verdict.objective:.16g}.")
    by = "the proof shows" if verdict.whole and claim["certificate"].get("proof") else "the prices prove"
    print(f"Verified: {by} that no schedule costs less than {verdict.certified_bound:.16g}.")
    _print_columns(problem, claim)
    if verdict.whole:
        print("The whole claim was re-checked.")
    elif claim["lower_bound"] > (verdict.certified_bound or 0):
        print(f"Not re-checked: the step from there to {claim['lower_bound']:.16g}, which the search proved.")
        print("So only a part of the claim was confirmed. Solve with --prove for a whole proof.")
    else:
        print("Not re-checked: the solver's presolve. So only a part of the claim was confirmed; --strict says why.")


@app.command()
@takes(READING, REPLANNING)
def explain(
    files: Files, result: Annotated[Path, typer.Argument(metavar="RESULT", help="A result as JSON.")], **flags: Any
) -> None:
    """Say why orders are late, and how loaded the machines are. Give the flags that the problem was read with."""
    from ._results import print_explanation

    problem = _read(files, flags)
    saved = pyomo_sched.Result.from_dict(_read_json(result), problem)
    if saved.objective is not None and not (verdict := pyomo_sched.check(problem, saved.schedule)):
        raise ProblemError(f"{result} is no plan for this problem. {verdict.faults[0]} Give the flags of its solve.")
    print_explanation(saved)
    raise typer.Exit(int(saved.objective is None))


def _print_columns(problem: Any, claim: Any) -> None:
    """A plan is valid only for the problem as it was read."""
    from ..problem._facts import facts

    if origin := facts(problem).origin:
        print(printable(f"That is for the table read so: {'; '.join(origin.read)}."))
        print(printable(f"Left out: {', '.join(origin.left_out) or 'nothing'}."))
        if isinstance(columns := claim.get("columns"), dict) and set(map(str, columns.get("read", ()))) != set(
            origin.read
        ):
            print("The result was made from another reading of the table, or from another table.")


@app.command()
def template(out: Annotated[Path, typer.Argument(metavar="OUT", help="An .xlsx file.")] = Path("jobs.xlsx")) -> None:
    """Write a workbook to fill in, with every column explained."""
    from ..formats.output._template import write_template

    require_writable(out, (".xlsx",))
    if out.exists():
        raise ProblemError(f"{out} exists, and may hold your jobs. Give another name.")
    with replacing(out) as draft:
        write_template(draft)
    say(f"Wrote {out}. Try: pyomo-sched solve {out} --objective weighted-tardiness --preemption breaks")


@app.command()
@takes(READING)
def export(
    files: Files,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="An .lp or .mps file.")],
    method: Annotated[str | None, typer.Option(metavar="NAME", help="Whose model.")] = None,
    integer: Annotated[bool, typer.Option("--integer", help="Make the variables whole.")] = False,
    **flags: Any,
) -> None:
    """Write the model as an .lp or .mps file."""
    from ..solvers._export import write_model

    require_writable(out, (".lp", ".mps"), inputs(flags, *files))
    model = pyomo_sched.build(_read(files, flags), method, integer)
    with replacing(out) as draft:
        lazy = write_model(model, draft)
    if lazy:
        say(f"The file leaves out the lazy rows of {' and '.join(lazy)}, so its optimum may be below the model's.")


@app.command()
@takes(READING, SOLVING)
def frontier(
    files: Files,
    points: Annotated[int, typer.Option(metavar="N", help="How many targets, up to the total profit.")] = 10,
    as_json: Json = False,
    picture: Picture = None,
    **flags: Any,
) -> None:
    """Cost and bound against the profit target."""
    if picture:
        require_writable(picture, _SUFFIXES, inputs(flags, *files))
    found = pyomo_sched.frontier(_read(files, flags), points, **solving_options(flags))
    if as_json:
        print_json([{"target": target} | result.to_dict() for target, result in found])
    else:
        lines = [
            (t, r.status, r.objective, r.lower_bound, (r.gap and f"{r.gap:.2%}") or None, len(r.rejected))
            for t, r in found
        ]
        print_table([("target", "status", "cost", "bound", "gap", "rejected"), *lines])
    if picture:
        pyomo_sched.plot(found, picture)
    raise typer.Exit(int(all(result.objective is None for _, result in found)))


@app.command()
@takes(READING, SOLVING)
def speedup(
    files: Files,
    target: Annotated[
        float | None, typer.Option(metavar="X", help="The cost to reach. By default, no job late.")
    ] = None,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """How much faster the machines must be to reach a cost, or to have no job late."""
    from ._results import print_result

    problem = _read(files, flags | {"objective": "late-jobs"} if target is None else flags)
    answer = pyomo_sched.speedup_needed(problem, target, **solving_options(flags))
    if as_json:
        parts = {
            name: part and part.to_dict() for name, part in (("problem", answer.problem), ("result", answer.result))
        }
        print_json({"enough": answer.enough, "too_slow": answer.too_slow} | parts)
    else:
        if answer.result:
            print_result(answer.result)
        if answer.enough:
            print(f"\nSpeed {answer.enough:.4g} is enough: durations of {1 / answer.enough:.0%} give this schedule.")
        else:
            print("No speed up to 100 was found to be enough.")
        if answer.too_slow:
            print(f"Speed {answer.too_slow:.4g} is proved too slow.")
    raise typer.Exit(int(answer.enough is None))


@app.command()
@takes(READING, SOLVING)
def batch(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Each may hold several problems.")],
    workers: Annotated[int | None, typer.Option(metavar="N", help="Processes; by default one per core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Of a running Dask cluster.")] = None,
    as_json: Json = False,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .jsonl file that keeps each result. A second run skips them.")
    ] = None,
    **flags: Any,
) -> None:
    """Solve many problems, several at a time."""
    from ._batch import run_batch

    set_up(quiet=flags["quiet"])
    if output:
        require_writable(output, (".jsonl", ".json", ".ndjson"), inputs(flags, *map(Path, files)))
    raise typer.Exit(run_batch(files, flags, workers=workers, scheduler=scheduler, as_json=as_json, output=output))


@app.command("compile")
def compile_kernels() -> None:
    """Compile every kernel now, as in an image or an install step, so that no solve has to."""
    from rich.console import Console
    from rich.progress import Progress

    from ..analysis._warm_up import compile_all

    set_up(quiet=True)
    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task("Compiling", total=None)

        def report(done: int, total: int) -> None:
            bar.update(task, completed=done, total=total)
            if not bar.console.is_terminal:  # A build's log would show the bar only at the end.
                bar.console.print(f"Compiling: {done} of {total} steps.")

        folder = compile_all(report)
    bar.console.print(f"The kernels are saved under {folder}", markup=False, highlight=False, soft_wrap=True)


@app.command()
def solvers() -> None:
    """List the solvers, what each can do, and how to install the rest."""
    from ..solvers.adapters._catalogue import BUILT_IN
    from ..solvers.adapters._plain import pyomo_solver

    rows = [("solver", "installed", "re-solves", "lazy rows in a MIP", "note")]
    for name, entry in BUILT_IN.items():
        lazy = "callback" if entry.lazy_callbacks else "loop"
        rows.append(
            (name, "yes" if entry.installed else "no", "warm", lazy, entry.note if entry.installed else entry.remedy)
        )
    for name, remedy in (("scip_direct", "pip install pyscipopt"), ("cbc", "put the cbc program on the PATH")):
        found = pyomo_solver(name) is not None
        rows.append((name, "yes" if found else "no", "from scratch", "loop", "through Pyomo" if found else remedy))
    print_table(rows)
    print("\nAny other name that Pyomo's SolverFactory knows works like the last two.")
