"""Reads the files that a command names, as its flags say. What is slow to import is imported when it is needed."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import pyomo_sched

from .._errors import ProblemError
from .._json_types import Json
from .._settings import Keywords
from .._text import read_text
from ._console import say, set_up
from ._flags import REPLANNING, Flags, as_typed, reading_options

if TYPE_CHECKING:
    from ..problem._problem import Problem
    from ..problem._schedule import Schedule


def problem_in(files: list[Path], flags: Flags, *, needs_objective: bool = True) -> Problem:
    """Set up the console's notices, and read the problem. With `--now`, return it with its past held in place."""
    set_up(quiet=flags["quiet"])
    problem = pyomo_sched.read_problem(files, **reading_options(flags))
    if needs_objective and problem.objective is None:
        likely = "tardiness" if any(job.due is not None for job in problem.jobs) else "completion"
        raise ProblemError(f"{files[0]} names no objective. Choose one, as in --objective {likely}.")
    return _planned_again(problem, flags)


def _planned_again(problem: Problem, flags: Flags) -> Problem:
    """Apply the flags for planning again. Without `--now` there must be none, and the problem stays as it is."""
    from ..problem._check import require_no_actuals

    if flags.get("now") is None:
        if given := [name for name in REPLANNING if flags.get(name) is not None]:
            raise ProblemError(f"{as_typed(given[0])} needs --now: the time until which the plan has run.")
        require_no_actuals(problem)
        return problem
    from ..formats._actuals import read_actuals
    from ..formats._schedules import read_moment, read_plan

    now = read_moment(flags["now"], problem, "--now", flags["dates"])
    frozen_until = None
    if flags["frozen_until"] is not None:
        frozen_until = read_moment(flags["frozen_until"], problem, "--frozen-until", flags["dates"])
    plan = flags["previous"] and read_plan(flags["previous"], problem, **_table_style(flags))
    actuals = flags["actuals"] and read_actuals(flags["actuals"], problem, **_table_style(flags))
    return pyomo_sched.replanned(problem, plan, now, actuals, frozen_until, flags["move_cost"] or 0)


def json_in(file: Path) -> Json:
    """Return the one JSON value that the file holds."""
    from ..formats._json import parse_json

    if len(values := parse_json(read_text(file), file)) > 1:
        raise ProblemError(f"{file} holds {len(values)} JSON values. Give a file with one.")
    return values[0]


def start_in(file: Path, problem: Problem, flags: Flags) -> Schedule:
    """Read the schedule of `--start`, and say what it costs if it is valid."""
    from ..formats._schedules import read_schedule

    schedule = read_schedule(file, problem, **_table_style(flags))
    if (verdict := pyomo_sched.check(problem, schedule)) and not flags["quiet"]:
        say(f"{file} is a valid schedule, and costs {verdict.objective:.12g}.")
    return schedule


def _table_style(flags: Flags) -> Keywords:
    """Return the flags that apply to every table, and not only to that of the jobs."""
    return {name: flags[name] for name in ("encoding", "dates", "decimal")}
