"""The flags that several commands share, each declared once."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Optional, TypeAlias

import typer

from .._errors import ProblemError
from .._settings import Keywords, configured

FlagValue: TypeAlias = Any  # Of the `kind` of its flag, or None if the flag was not given.
Flags: TypeAlias = dict[str, FlagValue]
_Command: TypeAlias = Callable[..., None]
_LEADING_FLAGS = 4  # So many of the shared flags come before a command's own options in its help.


class _Flag(NamedTuple):
    kind: type
    metavar: str  # What the help calls its value. A switch has none.
    help: str


READING: dict[str, _Flag] = {
    "objective": _Flag(
        str,
        "NAME",
        "completion, flow, tardiness, late-jobs, earliness-tardiness, max-tardiness, max-flow, flow-norm, exponential "
        "or curve, each also as weighted-NAME; makespan; assignment; setup. Or a blend: tardiness=10,makespan=1.",
    ),
    "machines": _Flag(str, "N|FILE", "A count, or a table of machines."),
    "preemption": _Flag(str, "KIND", "none, breaks, same-machine or any-machine."),
    "profit_target": _Flag(list[str], "[NAME=]X", "The profit that the chosen jobs must earn."),
    "norm": _Flag(float, "X", "The exponent of flow-norm."),
    "rate": _Flag(float, "X", "The rate of exponential."),
    "tick": _Flag(float, "X", "Every start and end is a multiple of this."),
    "instance": _Flag(int, "N", "Which problem of a file that holds several, from 1."),
    "reading": _Flag(Path, "FILE", "Read tables exactly as this file from `inspect` says, and guess nothing."),
    "role": _Flag(list[str], "SHEET=ROLE", "What a sheet or file is, such as Anlagen=machines."),
    "column": _Flag(
        list[str],
        "FIELD=HEADER",
        "The column that holds a field, or a formula such as duration=Qty*Each+Setup.",
    ),
    "ignore": _Flag(list[str], "HEADER", "A column or sheet to leave out, even if it seems to change the problem."),
    "setups": _Flag(str, "X|FILE", "The time for any change of family, or a table of changeovers."),
    "resource": _Flag(list[str], "NAME=N", "How much there is of a resource, such as Operators=2."),
    "end_of_day": _Flag(bool, "", "A due date without a time means the end of that day."),
    "header": _Flag(str, "NAMES", "Column names for a table that has none, such as id,duration,due."),
    "sheet": _Flag(str, "NAME", "Which sheet of a workbook."),
    "table": _Flag(int, "N", "Which of several tables, from 1."),
    "unit": _Flag(str, "UNIT", "Of plain numbers: seconds, minutes, hours, days or weeks."),
    "epoch": _Flag(str, "DATE", "When work can begin, such as 2027-01-31T08:00."),
    "dates": _Flag(str, "ORDER", "day-first or month-first."),
    "decimal": _Flag(str, "MARK", "The decimal mark: . or ,"),
    "encoding": _Flag(str, "NAME", "Of a text file, such as cp1250."),
    "quiet": _Flag(bool, "", "No notices and no progress."),
}
REPLANNING: dict[str, _Flag] = {
    "previous": _Flag(
        Path, "FILE", "The plan so far. What it started before --now stays, and the rest is planned again."
    ),
    "now": _Flag(str, "TIME", "From when to plan again: a number, or a date such as 2027-03-02T08:00."),
    "actuals": _Flag(Path, "FILE", "What has really happened: a table of job, machine, start, end and remaining."),
    "frozen_until": _Flag(str, "TIME", "Jobs that the plan starts before this keep their machines and times."),
    "move_cost": _Flag(float, "X", "What it is worth to leave one job on its machine and in its order."),
}
SOLVING: dict[str, _Flag] = {
    "method": _Flag(str, "NAME", "Always solve this method's LP. By default the method that suits the problem."),
    "as_published": _Flag(bool, "", "Only the paper's LP and rounding, which may use faster or more machines."),
    "solver": _Flag(str, "NAME", "highs (the default), gurobi, glpk, or any other that Pyomo knows."),
    "prove": _Flag(bool, "", "Also find a whole proof, which verify --strict re-checks."),
    "time_limit": _Flag(float, "SECONDS", "For everything from building to checking; 60 by default."),
    "gap": _Flag(float, "X", "Stop at this gap, such as 0.01."),
    "seed": _Flag(int, "N", "For all random choices."),
    "threads": _Flag(int, "N", "With 2, bound and schedule are improved side by side."),
    "config": _Flag(Path, "FILE", "A TOML file of settings."),
}


def takes(*groups: dict[str, _Flag]) -> Callable[[_Command], _Command]:
    """Give a command the groups' flags, which reach it as `**flags`.

    Typer reads a command's flags from its signature, so this writes one in which they stand for `**flags`.
    """

    def extend(command: _Command) -> _Command:
        signature = inspect.signature(command)
        *own, _ = signature.parameters.values()
        arguments = [one for one in own if one.default is one.empty]
        options = [one.replace(kind=one.KEYWORD_ONLY) for one in own if one.default is not one.empty]
        shared = [_parameter(name, flag) for group in groups for name, flag in group.items()]
        command.__annotations__.update({one.name: one.annotation for one in shared})
        parameters = [*arguments, *shared[:_LEADING_FLAGS], *options, *shared[_LEADING_FLAGS:]]
        vars(command)["__signature__"] = signature.replace(parameters=parameters)
        return command

    return extend


def _parameter(name: str, flag: _Flag) -> inspect.Parameter:
    """Return the parameter that declares a flag to Typer. A switch is False by default, and any other flag None."""
    option = typer.Option(as_typed(name), help=flag.help, metavar=flag.metavar or None, show_default=False)
    is_switch = flag.kind is bool
    kind = flag.kind if is_switch else Optional[flag.kind]  # noqa: UP045
    default = False if is_switch else None
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option])


def as_typed(name: str) -> str:
    """Return a flag's name as a user types it, such as --time-limit for `time_limit`."""
    return f"--{name.replace('_', '-')}"


def reading_options(flags: Flags) -> Keywords:
    """Return the flags as `read_problem` takes them."""
    options = {name: flags[name] for name in READING if name not in ("column", "quiet", "resource", "role")}
    options["machines"] = _number_or_file(flags["machines"], "--machines", "count")
    options["setups"] = _number_or_file(flags["setups"], "--setups", "time")
    options["resources"] = _resources(flags["resource"] or [])
    columns = _columns(flags["column"] or [])
    options["roles"] = _roles(flags["role"] or [])
    options["columns"] = columns
    options["profit_target"] = _targets(flags["profit_target"] or [])
    return options


def _number_or_file(text: str | None, flag: str, meaning: str) -> float | str | None:
    """Return the text as a number, or else as it is if it names a file. `meaning` says what the number would be."""
    if not text:
        return text
    try:
        return float(text)
    except ValueError:
        if not Path(text).is_file():
            raise ProblemError(f"{flag} is {text!r}, which is neither a {meaning} nor a file.") from None
    return text


def _resources(texts: list[str]) -> dict[str, float] | None:
    try:
        return {name: float(amount) for name, amount in (text.rsplit("=", 1) for text in texts)} or None
    except ValueError:
        raise ProblemError(f"--resource is {texts}. Write NAME=NUMBER, such as Operators=2.") from None


def _columns(texts: list[str]) -> dict[str, str]:
    """Return the header for each field. A header may hold "=", and a field may be spelt with hyphens or spaces."""
    columns = {}
    for text in texts:
        if "=" not in text:
            raise ProblemError(f"--column is {text!r}. Write FIELD=HEADER, such as duration=PROC.")
        field, header = text.split("=", 1)
        columns[field.strip().lower().replace("-", "_").replace(" ", "_")] = header
    return columns


def _roles(texts: list[str]) -> dict[str, str]:
    """Return the role of each sheet. A sheet's name may hold "="."""
    roles = {}
    for text in texts:
        if "=" not in text:
            raise ProblemError(f"--role is {text!r}. Write SHEET=ROLE, such as Anlagen=machines.")
        sheet, role = text.rsplit("=", 1)
        roles[sheet] = role
    return roles


def _targets(texts: list[str]) -> float | dict[str, float] | None:
    """Return the one profit target that has no name, or else all of them by name."""
    try:
        named = {name: float(amount) for name, _, amount in (text.rpartition("=") for text in texts)}
        if "" in named and len(texts) > 1:
            raise ValueError
    except ValueError:
        raise ProblemError(f"--profit-target is {texts}. Give one number, or NAME=NUMBER for each target.") from None
    if "" in named:
        return named[""]
    return named or None


def solving_options(flags: Flags) -> Keywords:
    """Return the flags as `solve` takes them, with gaps filled from the environment and the settings file."""
    return configured({name: flags[name] for name in SOLVING if name != "config"}, flags["config"])


def inputs(flags: Flags, *files: Path | None) -> list[Path]:
    """Return every path that the command may read: these files, and those that its flags name."""
    named = map(flags.get, ("machines", "setups", "reading", "config", "previous", "actuals"))
    return [Path(file) for file in (*files, *named) if file]
