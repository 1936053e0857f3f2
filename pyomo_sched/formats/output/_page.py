"""Writes a result as one web page that needs no network. The script gets the plan as data, and never as markup."""

import json
from datetime import datetime
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

from pyomo_sched._json_types import Record
from pyomo_sched.problem._facts import CLOCK_EPOCH, SECONDS_IN
from pyomo_sched.problem._links import amounts_of
from pyomo_sched.problem._parts import Id

from ._frames import COLUMNS, reading
from ._plan import Plan, Sheet
from ._values import cell_text, is_plain_number

_MOST_FOLDS = 400  # A fold hides a time in which all machines are closed. More would make the chart slow.
_MOST_RESOURCES = 12  # More would make it unreadable.


def write_page(plan: Plan, path: Path, title: str) -> None:
    from plotly.offline import get_plotlyjs

    def own(name: str) -> str:
        return files(__package__).joinpath(name).read_text("utf-8")

    page = Template(own("page.html")).substitute(
        title=escape(title),
        words=escape(" ".join(plan.in_words())),
        notes="".join(f"<p>{label}: {escape(text)}.</p>" for label, text in reading(plan.result).items()),
        data=json.dumps(_data(plan), separators=(",", ":")).replace("<", "\\u003c"),
        plotly=get_plotlyjs(),
        script="\n".join(map(own, ("page_chart.js", "page.js"))),
    )
    path.write_text(page, "utf-8", errors="replace")


def _data(plan: Plan) -> Record:
    """All that the page's scripts draw and list. A bar is a row of the chart, a start and an end."""
    problem, timeline = plan.problem, plan.timeline
    row = {line[0]: k for k, line in enumerate(plan.machines.rows)}
    # A date axis counts milliseconds from 1970, and knows no time zone, so its title names that.
    zero, scale = 0.0, 1.0
    if dated := bool(problem.epoch and problem.unit):
        epoch = datetime.fromisoformat(str(problem.epoch)).replace(tzinfo=None)
        zero = 0 if problem.epoch == CLOCK_EPOCH else 1000 * (epoch - datetime(1970, 1, 1)).total_seconds()
        scale = 1000 * SECONDS_IN[str(problem.unit)]

    def on_axis(*times: float) -> list[float]:
        return [zero + scale * time for time in times]

    def bar(machine: Id | None, start: float, end: float) -> list[float]:
        return [row[machine], *on_axis(start, end)]

    def resource(name: str, use: list[tuple[float, float]]) -> Record:
        away = [on_axis(*window) for window in timeline.absences(name, plan.first, plan.last)]
        steps = [[*on_axis(time), amount] for time, amount in use]
        return {"name": name, "amount": amounts_of(problem)[name], "use": steps, "away": away}

    closed = timeline.closed(plan.first, plan.last)
    folds = timeline.all_closed(plan.first, plan.last) if dated else []
    title = str(plan.zone or "") if dated else "time" + plan.unit
    status = COLUMNS.index("status")
    return {
        "axis": {"dated": dated, "clock": problem.epoch == CLOCK_EPOCH, "title": title},
        "now": plan.replanning and on_axis(plan.replanning.now)[0],
        "bars": [bar(lane, piece.start, piece.end) for piece, lane in zip(plan.result.schedule, timeline.lanes)],
        "late": sorted({str(line[0]) for line in plan.pieces.rows if line[status].endswith("late")}),
        "stepsOfLate": [list(map(str, order.steps)) for order in plan.explanation.late],
        "started": [str(job) for job, progress in plan.progress.items() if progress != "frozen"],
        "changes": {str(line[0]): line[1] for line in plan.moved.rows},
        "setups": [bar(piece.machine, piece.start, piece.end) for piece in timeline.setups],
        "closed": [bar(machine, *window) for machine, windows in closed.items() for window in windows],
        "folds": [on_axis(*window) for window in folds] if len(folds) <= _MOST_FOLDS else [],
        "resources": [resource(name, use) for name, use in timeline.use_of_resources.items() if use][:_MOST_RESOURCES],
        "jobs": _table(plan.pieces, plan.unit),
        "machines": _table(plan.machines),
        "moved": None if plan.result.moved is None else _table(plan.moved),
        "lateOrders": _table(plan.late),
        "load": _table(plan.load_by_period),
    }


def _table(sheet: Sheet, unit: str = "") -> Record:
    """A sheet for the page, with its numbers as numbers so that they sort as such, and all else as text."""

    def cell(value: object) -> float | str:
        return float(cell_text(value)) if is_plain_number(value) else cell_text(value)

    header = [name + unit if name == "lateness" else name for name in sheet.header]
    names = [k for k, name in enumerate(sheet.header) if k == 0 or name in ("machine", "was on")]  # They stay text.
    rows = [[cell_text(value) if k in names else cell(value) for k, value in enumerate(line)] for line in sheet.rows]
    return {"header": header, "rows": rows}
