"""Gives a result as a table, with a row for each piece and for each rejected job, and as its headline figures."""

from collections.abc import Iterable
from html import escape
from itertools import zip_longest

from pyomo_sched._errors import ProblemError, listing
from pyomo_sched._json_types import Record
from pyomo_sched.problem import _objectives
from pyomo_sched.problem._facts import facts
from pyomo_sched.problem._features import Feature
from pyomo_sched.problem._numbers import exact, plain
from pyomo_sched.problem._objective_names import objective_label
from pyomo_sched.problem._parts import Job
from pyomo_sched.problem._problem import Problem
from pyomo_sched.problem._schedule import Piece
from pyomo_sched.problem._targets import amounts, profit

from ._costs import MODES, PENALTIES, has_tiny_bound, most_to_save, parts_of_cost
from ._outcome import Outcome
from ._values import cell_text

ZONE = "Time zone"  # Its label in a workbook's summary.
HANDOVER = "Handover"  # The name of that sheet.
HANDOVER_COLUMNS = ("what", "job", "after or on", "from", "until", "time")
COLUMNS = ("job", "machine", "start", "end", "due", "lateness", "cost", "status")
_MOST_UNREAD = 30
_MOST_HTML_ROWS = 60
_MOST_COST = 1e300  # An exact cost beyond this may not fit a float.
_LEAST_PERCENT = 1e-4  # A smaller gap would show as 0.00%.


def problem_of(result: Outcome) -> Problem:
    if result._problem is None:
        raise ProblemError("The result has no problem attached. Load it with Result.from_dict(data, problem).")
    return result._problem


def rows(result: Outcome) -> list[Record]:
    """The result's rows, each with the `COLUMNS`. Lateness and cost stand on a job's last piece.

    For `flow-norm` the cost is the term under the root, and in a blend the job's share of the sums. It includes the
    cost of the job's mode, which is named in a last column if any job has modes.
    """
    problem = problem_of(result)
    jobs = {job.id: job for job in problem.jobs}
    last = {piece.job: piece for piece in result.schedule}
    table = [_row(problem, jobs[piece.job], piece, is_last=last[piece.job] is piece) for piece in result.schedule]
    blank = dict.fromkeys(("machine", "start", "end", "due", "lateness"))
    table += [{"job": name, **blank, "cost": jobs[name].penalty or 0, "status": "rejected"} for name in result.rejected]
    if Feature.MODES in facts(problem).features:
        for row, piece in zip_longest(table, result.schedule):
            row["mode"] = piece.mode if piece else None
    return table


def _row(problem: Problem, job: Job, piece: Piece, *, is_last: bool) -> Record:
    shown = facts(problem).shown
    row: Record = {
        "job": job.id,
        "machine": piece.machine,
        "start": shown(piece.start),
        "end": shown(piece.end),
        "due": None if job.due is None else shown(job.due),
    }
    if not is_last:
        return row | {"lateness": None, "cost": None, "status": "paused"}
    lateness = None if job.due is None else plain(exact(piece.end) - exact(job.due))
    term = _objectives.term(problem, job, piece.machine, exact(piece.end))
    if job.modes and piece.mode:
        term += exact(job.modes[piece.mode].get("cost", 0))
    cost = plain(term) if -_MOST_COST < term < _MOST_COST else float("inf")
    return row | {"lateness": lateness, "cost": cost, "status": "late" if (lateness or 0) > 0 else "done"}


def summary(result: Outcome) -> Record:
    """The headline figures, by label."""
    problem = result._problem
    lines: Record = {"Status": result.status}
    if result.objective is not None:
        lines |= {
            "Objective": problem and objective_label(problem.objective),
            "Cost": result.objective,
            "Not read": unread(result),
            "Lower bound": result.lower_bound,
        }
        if has_tiny_bound(result.gap):
            lines["Most to save"] = most_to_save(result)
        elif result.gap is not None:
            lines["Gap"] = f"{result.gap:.1e}" if 0 < result.gap < _LEAST_PERCENT else f"{result.gap:.2%}"
    lines |= {f"Part, {name}": value for name, value in (result.parts or {}).items()}
    if problem and result.objective is not None:
        if len(parts := parts_of_cost(result, problem)) > 1:
            for part in parts:
                lines[part.name if part.name in (PENALTIES, MODES) else f"Part, {part.name}"] = part.value
        left_out = set(result.rejected)
        for name, target in amounts(problem).items():
            earned = plain(sum(profit(job, name) for job in problem.jobs if job.id not in left_out))
            lines["Profit" if name is None else f"Profit, {name}"] = f"{earned} (target {target})"
        lines["Unit"] = problem.unit
    extra = ", ".join(f"{name} {amount:g}" for name, amount in (result.augmentation or {}).items())
    lines["Extra resources"] = extra
    lines["Method"] = f"{result.method}, {result.seconds:.2f} s" if result.seconds else result.method
    if result.certificate and "proof" in result.certificate:
        lines["Proof"] = "whole" if result.certificate["proof"] else "no whole proof was found"
    lines |= {"Guarantee": result.guarantee, "Reason": result.reason}
    return {label: value for label, value in lines.items() if value not in (None, "")}


def reading(result: Outcome) -> dict[str, str]:
    """How the table's columns were read, by label."""
    labels = {"read": "Columns read", "left_out": "Columns left out"}
    return {
        label: "; ".join(result.columns.get(name, ())) or "none" for name, label in labels.items() if result.columns
    }


def unread(result: Outcome) -> str:
    """The columns and sheets that may matter and were left out, if any."""
    names = (result.columns or {}).get("unread", ())
    return listing(map(repr, names), _MOST_UNREAD) if names else ""


def html(result: Outcome) -> str:
    """The summary and the first rows as HTML tables, for a notebook."""

    def line(cells: Iterable[object], tag: str = "td") -> str:
        # The class keeps a notebook from typesetting an id such as $x$.
        marked = (f'<{tag} class="tex2jax_ignore mathjax_ignore">{escape(cell_text(cell))}</{tag}>' for cell in cells)
        return f"<tr>{''.join(marked)}</tr>"

    table = rows(result) if result._problem else result.schedule.to_list()
    body = [line(table[0], "th"), *(line(row.values()) for row in table[:_MOST_HTML_ROWS])] if table else []
    more = f"<p>and {len(table) - _MOST_HTML_ROWS:,} more rows</p>" if len(table) > _MOST_HTML_ROWS else ""
    return f"<table>{''.join(map(line, summary(result).items()))}</table><table>{''.join(body)}</table>{more}"
