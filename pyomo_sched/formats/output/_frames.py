"""A result as a table: one row per piece and one per rejected job."""

from html import escape
from itertools import zip_longest
from typing import Any

from pyomo_sched._errors import ProblemError, listing
from pyomo_sched.problem import _objectives
from pyomo_sched.problem._facts import facts
from pyomo_sched.problem._features import Feature
from pyomo_sched.problem._numbers import exact, plain
from pyomo_sched.problem._objective_names import objective_label
from pyomo_sched.problem._problem import Problem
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


def problem_of(result: Outcome) -> Problem:
    if result._problem is None:
        raise ProblemError("The result has no problem attached. Load it with Result.from_dict(data, problem).")
    return result._problem


def rows(result: Outcome) -> list[dict[str, Any]]:
    """Lateness and cost stand on a job's last piece.

    For `flow-norm` the cost is the term under the root, and in a blend the job's share of the sums. It includes the
    cost of the job's mode, which is named in a last column if any job has modes.
    """
    problem, table = problem_of(result), []
    jobs = {job.id: job for job in problem.jobs}
    last = {piece.job: piece for piece in result.schedule}
    for piece in result.schedule:
        job, ends = jobs[piece.job], last[piece.job] is piece
        lateness = plain(exact(piece.end) - exact(job.due)) if ends and job.due is not None else None
        term = _objectives.term(problem, job, piece.machine, exact(piece.end))
        term += exact(job.modes[piece.mode].get("cost", 0)) if job.modes and piece.mode else 0
        times = {
            name: None if time is None else facts(problem).shown(time)
            for name, time in (("start", piece.start), ("end", piece.end), ("due", job.due))
        }
        status = "paused" if not ends else "late" if (lateness or 0) > 0 else "done"
        cost = None if not ends else plain(term) if -1e300 < term < 1e300 else float("inf")
        table.append(
            {"job": job.id, "machine": piece.machine, **times, "lateness": lateness, "cost": cost, "status": status}
        )
    blank = dict.fromkeys(("machine", "start", "end", "due", "lateness"))
    table += [{"job": name, **blank, "cost": jobs[name].penalty or 0, "status": "rejected"} for name in result.rejected]
    if Feature.MODES in facts(problem).features:
        for row, piece in zip_longest(table, result.schedule):
            row["mode"] = piece and piece.mode
    return table


def summary(result: Outcome) -> dict[str, Any]:
    """The headline figures, by label."""
    problem = result._problem
    lines: dict[str, Any] = {"Status": result.status}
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
            lines["Gap"] = f"{result.gap:.1e}" if 0 < result.gap < 1e-4 else f"{result.gap:.2%}"
    lines |= {f"Part, {name}": value for name, value in (result.parts or {}).items()}
    if problem and result.objective is not None:
        left_out, parts = set(result.rejected), parts_of_cost(result, problem)
        for part in parts if len(parts) > 1 else ():
            lines[part.name if part.name in (PENALTIES, MODES) else f"Part, {part.name}"] = part.value
        for name, target in amounts(problem).items():
            earned = plain(sum(profit(job, name) for job in problem.jobs if job.id not in left_out))
            lines["Profit" if name is None else f"Profit, {name}"] = f"{earned} (target {target})"
        lines["Unit"] = problem.unit
    extra = ", ".join(f"{name} {amount:g}" for name, amount in (result.augmentation or {}).items())
    lines |= {"Extra resources": extra, "Method": result.method + f", {result.seconds:.2f} s" * bool(result.seconds)}
    if "proof" in (result.certificate or {}):
        lines["Proof"] = "whole" if (result.certificate or {})["proof"] else "no whole proof was found"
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
    def line(cells: Any, tag: str = "td") -> str:
        # The class keeps a notebook from typesetting an id such as $x$.
        return (
            "<tr>"
            + "".join(
                f'<{tag} class="tex2jax_ignore mathjax_ignore">{escape(cell_text(cell))}</{tag}>' for cell in cells
            )
            + "</tr>"
        )

    table = rows(result) if result._problem else result.schedule.to_list()
    body = [line(table[0], "th"), *(line(row.values()) for row in table[:_MOST_HTML_ROWS])] if table else []
    more = f"<p>and {len(table) - _MOST_HTML_ROWS:,} more rows</p>" if len(table) > _MOST_HTML_ROWS else ""
    return f"<table>{''.join(map(line, summary(result).items()))}</table><table>{''.join(body)}</table>{more}"
