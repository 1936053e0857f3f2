"""A result as one web page that needs no network. The script gets the plan as data, and never as markup."""

import json
from datetime import datetime
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from pyomo_sched.problem._facts import CLOCK_EPOCH, SECONDS_IN
from pyomo_sched.problem._links import amounts_of

from ._frames import COLUMNS, reading
from ._plan import Plan, Sheet
from ._values import cell_text, is_plain_number

_MOST_FOLDS, _MOST_RESOURCES = 400, 12  # More would make the chart slow, or unreadable.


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


def _data(plan: Plan) -> dict[str, Any]:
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

    def bar(machine: Any, start: float, end: float) -> list[float]:
        return [row[machine], *on_axis(start, end)]

    def resource(name: str, use: list[tuple[float, float]]) -> dict[str, Any]:
        away = [on_axis(*window) for window in timeline.absences(name, plan.first, plan.last)]
        steps = [[*on_axis(time), amount] for time, amount in use]
        return {"name": name, "amount": amounts_of(problem)[name], "use": steps, "away": away}

    closed = timeline.closed(plan.first, plan.last)
    folds = timeline.all_closed(plan.first, plan.last) if dated else []
    title = str(plan.zone or "") if dated else "time" + plan.unit
    status, orders = COLUMNS.index("status"), plan.explanation.late
    return {
        "axis": {"dated": dated, "clock": problem.epoch == CLOCK_EPOCH, "title": title},
        "now": plan.replanning and on_axis(plan.replanning.now)[0],
        "bars": [bar(lane, *piece[2:]) for piece, lane in zip(plan.result.schedule, timeline.lanes)],
        "late": sorted({str(line[0]) for line in plan.pieces.rows if line[status].endswith("late")}),
        "stepsOfLate": [list(map(str, order.steps)) for order in orders],
        "started": [str(job) for job, progress in plan.progress.items() if progress != "frozen"],
        "changes": {str(line[0]): line[1] for line in plan.moved.rows},
        "setups": [bar(*piece[1:]) for piece in timeline.setups],
        "closed": [bar(machine, *window) for machine, windows in closed.items() for window in windows],
        "folds": [on_axis(*window) for window in folds] if len(folds) <= _MOST_FOLDS else [],
        "resources": [resource(*entry) for entry in timeline.use_of_resources.items() if entry[1]][:_MOST_RESOURCES],
        "jobs": _table(plan.pieces, plan.unit),
        "machines": _table(plan.machines),
        "moved": None if plan.result.moved is None else _table(plan.moved),
        "lateOrders": _table(plan.late),
        "load": _table(plan.load_by_period),
    }


def _table(sheet: Sheet, unit: str = "") -> dict[str, Any]:
    def cell(value: Any) -> Any:
        return float(cell_text(value)) if is_plain_number(value) else cell_text(value)

    header = [name + unit * (name == "lateness") for name in sheet.header]
    names = [k for k, name in enumerate(sheet.header) if k == 0 or name in ("machine", "was on")]  # They stay text.
    rows = [[cell_text(value) if k in names else cell(value) for k, value in enumerate(line)] for line in sheet.rows]
    return {"header": header, "rows": rows}
