"""The commands. Each imports what it needs when it runs, so that `--help` answers at once.

A command's docstring is its help.
"""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import pyomo_sched

from .._errors import ProblemError
from .._files import replacing, require_writable
from ..plot import _COLOURS, _KINDS, _SUFFIXES
from ._console import BAD_INPUT, FAILURE, SUCCESS, print_json, print_table, progress_line, say, set_up
from ._flags import READING, REPLANNING, SOLVING, FlagValue, inputs, reading_options, solving_options, takes
from ._outputs import write_all
from ._reading import json_in, problem_in, start_in

_MOST_FAULTS = 20  # That `verify` prints.

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)

Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILE...", help="A table of jobs and any related tables, a log, or a problem as JSON."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]
Picture = Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Draw it, as .png, .svg or .pdf.")]


@app.callback(invoke_without_command=True)
def _main(version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False) -> None:
    """Schedule jobs on machines: a checked schedule, a proved lower bound and the gap.

    Exit status: 0 a schedule (or verified), 1 no schedule (or not verified), 2 bad input.
    """
    if version:
        print(pyomo_sched.__version__)
        raise typer.Exit


def _exit(*, has_schedule: bool) -> typer.Exit:
    return typer.Exit(SUCCESS if has_schedule else FAILURE)


@app.command()
@takes(READING, REPLANNING, SOLVING)
def solve(
    files: Files,
    as_json: AsJson = False,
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
    **flags: FlagValue,
) -> None:
    """Find a schedule, check it and prove a lower bound."""
    from ..formats.output._writing import RESULT_SUFFIXES, write_result
    from ..problem._fields import choice
    from ._results import print_explanation, print_result

    read = inputs(flags, *files, start)
    for path in output or ():
        require_writable(path, RESULT_SUFFIXES, read)
    if picture:
        require_writable(picture, _SUFFIXES, read)
    choice(plot_kind, "The kind of plot", _KINDS)
    choice(colour or _COLOURS[0], "The colour", _COLOURS)
    options = solving_options(flags)
    problem = problem_in(files, flags)
    if start:
        options["start"] = start_in(start, problem, flags)
    with progress_line(quiet=flags["quiet"]) as progress:
        options |= {"slightly_faster": slightly_faster, "rounding": rounding, "constant": constant}
        result = pyomo_sched.solve(problem, progress=progress, **options)
    if result._interrupted:
        say("Interrupted. This is the best so far.")
    writers: dict[Path, Callable[[], object]] = {path: partial(write_result, result, path) for path in output or ()}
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
    if not all_written:
        raise typer.Exit(BAD_INPUT)
    raise _exit(has_schedule=result.objective is not None)


@app.command()
@takes(READING, REPLANNING)
def convert(files: Files, **flags: FlagValue) -> None:
    """Print the problem as JSON."""
    data = problem_in(files, flags, needs_objective=False).to_dict()
    jobs = ",\n  ".join(map(json.dumps, data.pop("jobs")))  # They come last, one on each line.
    other_fields = json.dumps(data).removesuffix("}")
    print(f'{other_fields}, "jobs": [\n  {jobs}\n]}}')


@app.command()
@takes(READING)
def inspect(
    files: Files,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the reading as .toml, for --reading.")
    ] = None,
    **flags: FlagValue,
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
    **flags: FlagValue,
) -> None:
    """Re-check a schedule and its bound, in exact arithmetic. Give the flags that the problem was read with."""
    from ._verifying import print_verified

    problem = problem_in(files, flags)
    try:
        claim = json_in(result)
        verdict = pyomo_sched.verify(problem, claim, strict=strict)
    except ProblemError as error:
        from ..formats.output._writing import RESULT_SUFFIXES

        if result.is_file() and result.suffix.lower() in set(RESULT_SUFFIXES) - {".json"}:
            say(f"Not verified. {result} holds no certificate. Give what `solve --output NAME.json` wrote.")
        else:
            say(f"Not verified. {error}")
        raise typer.Exit(FAILURE if result.is_file() else BAD_INPUT) from None
    if not verdict:
        print_table([["Not verified."], *([fault] for fault in verdict.faults[:_MOST_FAULTS])])
        print("A result holds only for the files and flags that `solve` was given, such as --machines and --setups.")
        raise typer.Exit(FAILURE)
    print_verified(verdict, problem, claim)


@app.command()
@takes(READING, REPLANNING)
def explain(
    files: Files,
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A result as JSON.")],
    **flags: FlagValue,
) -> None:
    """Say why orders are late, and how loaded the machines are. Give the flags that the problem was read with."""
    from ._results import print_explanation

    problem = problem_in(files, flags)
    saved = pyomo_sched.Result.from_dict(json_in(result), problem)
    if saved.objective is not None and not (verdict := pyomo_sched.check(problem, saved.schedule)):
        raise ProblemError(f"{result} is no plan for this problem. {verdict.faults[0]} Give the flags of its solve.")
    print_explanation(saved)
    raise _exit(has_schedule=saved.objective is not None)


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
    **flags: FlagValue,
) -> None:
    """Write the model as an .lp or .mps file."""
    from ..solvers._export import write_model

    require_writable(out, (".lp", ".mps"), inputs(flags, *files))
    model = pyomo_sched.build(problem_in(files, flags), method, integer)
    with replacing(out) as draft:
        lazy = write_model(model, draft)
    if lazy:
        say(f"The file leaves out the lazy rows of {' and '.join(lazy)}, so its optimum may be below the model's.")


@app.command()
@takes(READING, SOLVING)
def frontier(
    files: Files,
    points: Annotated[int, typer.Option(metavar="N", help="How many targets, up to the total profit.")] = 10,
    as_json: AsJson = False,
    picture: Picture = None,
    **flags: FlagValue,
) -> None:
    """Cost and bound against the profit target."""
    if picture:
        require_writable(picture, _SUFFIXES, inputs(flags, *files))
    found = pyomo_sched.frontier(problem_in(files, flags), points, **solving_options(flags))
    if as_json:
        print_json([{"target": target} | result.to_dict() for target, result in found])
    else:
        lines = []
        for target, result in found:
            gap = f"{result.gap:.2%}" if result.gap else None
            lines.append((target, result.status, result.objective, result.lower_bound, gap, len(result.rejected)))
        print_table([("target", "status", "cost", "bound", "gap", "rejected"), *lines])
    if picture:
        pyomo_sched.plot(found, picture)
    raise _exit(has_schedule=any(result.objective is not None for _, result in found))


@app.command()
@takes(READING, SOLVING)
def speedup(
    files: Files,
    target: Annotated[
        float | None, typer.Option(metavar="X", help="The cost to reach. By default, no job late.")
    ] = None,
    as_json: AsJson = False,
    **flags: FlagValue,
) -> None:
    """How much faster the machines must be to reach a cost, or to have no job late."""
    from ._results import print_result

    problem = problem_in(files, flags | {"objective": "late-jobs"} if target is None else flags)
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
    raise _exit(has_schedule=answer.enough is not None)


@app.command()
@takes(READING, SOLVING)
def batch(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Each may hold several problems.")],
    workers: Annotated[int | None, typer.Option(metavar="N", help="Processes; by default one per core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Of a running Dask cluster.")] = None,
    as_json: AsJson = False,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .jsonl file that keeps each result. A second run skips them.")
    ] = None,
    **flags: FlagValue,
) -> None:
    """Solve many problems, several at a time."""
    from ._batch import run_batch

    set_up(quiet=flags["quiet"])
    if output:
        require_writable(output, (".jsonl", ".json", ".ndjson"), inputs(flags, *map(Path, files)))
    raise typer.Exit(run_batch(files, flags, workers=workers, scheduler=scheduler, as_json=as_json, output=output))


@app.command("compile")
def compile_kernels() -> None:
    """Compile every kernel now, as in an image or an install step, so that solves rarely have to."""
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
        if entry.installed:
            rows.append((name, "yes", "warm", lazy, entry.note))
        else:
            rows.append((name, "no", "warm", lazy, entry.remedy))
    for name, remedy in (("scip_direct", "pip install pyscipopt"), ("cbc", "put the cbc program on the PATH")):
        if pyomo_solver(name) is not None:
            rows.append((name, "yes", "from scratch", "loop", "through Pyomo"))
        else:
            rows.append((name, "no", "from scratch", "loop", remedy))
    print_table(rows)
    print("\nAny other name that Pyomo's SolverFactory knows works like the last two.")
