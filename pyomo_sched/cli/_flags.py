"""The flags that several commands share, each declared once."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Optional

import typer

from .._errors import ProblemError
from .._settings import configured

_Flag = tuple[Any, str, str]  # Type, the name of its value in the help, and the help.

READING: dict[str, _Flag] = {
    "objective": (
        str,
        "NAME",
        "completion, flow, tardiness, late-jobs, earliness-tardiness, max-tardiness, max-flow, flow-norm, exponential "
        "or curve, each also as weighted-NAME; makespan; assignment; setup. Or a blend: tardiness=10,makespan=1.",
    ),
    "machines": (str, "N|FILE", "A count, or a table of machines."),
    "preemption": (str, "KIND", "none, breaks, same-machine or any-machine."),
    "profit_target": (list[str], "[NAME=]X", "The profit that the chosen jobs must earn."),
    "norm": (float, "X", "The exponent of flow-norm."),
    "rate": (float, "X", "The rate of exponential."),
    "tick": (float, "X", "Every start and end is a multiple of this."),
    "instance": (int, "N", "Which problem of a file that holds several, from 1."),
    "reading": (Path, "FILE", "Read tables exactly as this file from `inspect` says, and guess nothing."),
    "role": (list[str], "SHEET=ROLE", "What a sheet or file is, such as Anlagen=machines."),
    "column": (
        list[str],
        "FIELD=HEADER",
        "The column that holds a field, or a formula such as duration=Qty*Each+Setup.",
    ),
    "ignore": (list[str], "HEADER", "A column or sheet to leave out, even if it seems to change the problem."),
    "setups": (str, "X|FILE", "The time for any change of family, or a table of changeovers."),
    "resource": (list[str], "NAME=N", "How much there is of a resource, such as Operators=2."),
    "end_of_day": (bool, "", "A due date without a time means the end of that day."),
    "header": (str, "NAMES", "Column names for a table that has none, such as id,duration,due."),
    "sheet": (str, "NAME", "Which sheet of a workbook."),
    "table": (int, "N", "Which of several tables, from 1."),
    "unit": (str, "UNIT", "Of plain numbers: seconds, minutes, hours, days or weeks."),
    "epoch": (str, "DATE", "When work can begin, such as 2027-01-31T08:00."),
    "dates": (str, "ORDER", "day-first or month-first."),
    "decimal": (str, "MARK", "The decimal mark: . or ,"),
    "encoding": (str, "NAME", "Of a text file, such as cp1250."),
    "quiet": (bool, "", "No notices and no progress."),
}
REPLANNING: dict[str, _Flag] = {
    "previous": (Path, "FILE", "The plan so far. What it started before --now stays, and the rest is planned again."),
    "now": (str, "TIME", "From when to plan again: a number, or a date such as 2027-03-02T08:00."),
    "actuals": (Path, "FILE", "What has really happened: a table of job, machine, start, end and remaining."),
    "frozen_until": (str, "TIME", "Jobs that the plan starts before this keep their machines and times."),
    "move_cost": (float, "X", "What it is worth to leave one job on its machine and in its order."),
}
SOLVING: dict[str, _Flag] = {
    "method": (str, "NAME", "Always solve this method's LP. By default the method that suits the problem."),
    "as_published": (bool, "", "Only the paper's LP and rounding, which may use faster or more machines."),
    "solver": (str, "NAME", "highs (the default), gurobi, glpk, or any other that Pyomo knows."),
    "prove": (bool, "", "Also find a whole proof, which verify --strict re-checks."),
    "time_limit": (float, "SECONDS", "For everything from building to checking; 60 by default."),
    "gap": (float, "X", "Stop at this gap, such as 0.01."),
    "seed": (int, "N", "For all random choices."),
    "threads": (int, "N", "With 2, bound and schedule are improved side by side."),
    "config": (Path, "FILE", "A TOML file of settings."),
}


def takes(*groups: dict[str, _Flag]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the groups' flags, which reach it as `**flags`."""

    def extend(command: Any) -> Any:
        signature = inspect.signature(command)
        *own, _ = signature.parameters.values()
        shared = []
        for name, (kind, value, text) in (item for group in groups for item in group.items()):
            option = typer.Option(f"--{name.replace('_', '-')}", help=text, metavar=value or None, show_default=False)
            command.__annotations__[name] = hint = Annotated[kind if kind is bool else Optional[kind], option]  # noqa: UP045
            shared.append(
                inspect.Parameter(
                    name, inspect.Parameter.KEYWORD_ONLY, default=False if kind is bool else None, annotation=hint
                )
            )
        own = [
            parameter if parameter.default is parameter.empty else parameter.replace(kind=parameter.KEYWORD_ONLY)
            for parameter in own
        ]
        own.sort(key=lambda parameter: parameter.kind)
        count = sum(parameter.default is parameter.empty for parameter in own)
        command.__signature__ = signature.replace(parameters=[*own[:count], *shared[:4], *own[count:], *shared[4:]])
        return command

    return extend


def reading_options(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags as `read_problem` takes them."""
    options = {name: flags[name] for name in READING if name not in ("column", "quiet", "resource", "role")}
    for name, number in (("machines", "count"), ("setups", "time")):
        try:
            options[name] = options[name] and float(options[name])
        except ValueError:
            if not Path(options[name]).is_file():
                raise ProblemError(f"--{name} is {options[name]!r}, which is neither a {number} nor a file.") from None
    try:
        amounts = (text.rsplit("=", 1) for text in flags["resource"] or ())
        options["resources"] = {name: float(amount) for name, amount in amounts} or None
    except ValueError:
        raise ProblemError(f"--resource is {flags['resource']}. Write NAME=NUMBER, such as Operators=2.") from None
    if wrong := [text for text in flags["column"] or () if "=" not in text]:
        raise ProblemError(f"--column is {wrong[0]!r}. Write FIELD=HEADER, such as duration=PROC.")
    if wrong := [text for text in flags["role"] or () if "=" not in text]:
        raise ProblemError(f"--role is {wrong[0]!r}. Write SHEET=ROLE, such as Anlagen=machines.")
    options["roles"] = dict(text.rsplit("=", 1) for text in flags["role"] or ())
    options["columns"] = {
        field.strip().lower().replace("-", "_").replace(" ", "_"): header
        for field, _, header in (text.partition("=") for text in flags["column"] or ())
    }
    return options | {"profit_target": _targets(flags["profit_target"])}


def _targets(texts: list[str] | None) -> Any:
    try:
        named = {name: float(amount) for name, _, amount in (text.rpartition("=") for text in texts or ())}
        if "" in named and len(texts or ()) > 1:
            raise ValueError
    except ValueError:
        raise ProblemError(f"--profit-target is {texts}. Give one number, or NAME=NUMBER for each target.") from None
    return named.get("", named or None)


def solving_options(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags as `solve` takes them, with gaps filled from the environment and the settings file."""
    return configured({name: flags[name] for name in SOLVING if name != "config"}, flags["config"])


def inputs(flags: dict[str, Any], *files: Path | None) -> list[Path]:
    """Every file that the command reads."""
    named = map(flags.get, ("machines", "setups", "reading", "config", "previous", "actuals"))
    return [Path(file) for file in (*files, *named) if file]
