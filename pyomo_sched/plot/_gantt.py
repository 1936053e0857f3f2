"""The Gantt chart: machines above, and each job's window from release to due date below."""

from typing import Any

from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._errors import ProblemError
from ..formats._frames import problem_of
from ..problem._facts import facts
from ._canvas import BLUE, GREY, INK, ORANGE, PALE_BLUE, headline, label, time_axis

_NAMED_ROWS = 45
_CHARACTERS_ACROSS = 135


def gantt(result: Any) -> Figure:
    problem, pieces = problem_of(result), result.schedule
    if not len(pieces):
        raise ProblemError(f"The result is {result.status} and has no pieces, so there is no chart to draw.")
    end = {piece.job: piece.end for piece in pieces}
    jobs = sorted((job for job in problem.jobs if job.id in end), key=lambda job: end[job.id])
    late = {job.id for job in jobs if job.due is not None and end[job.id] > job.due}
    machines = list(
        dict.fromkeys([*(machine.id for machine in facts(problem).machines), *(piece.machine for piece in pieces)])
    )
    heights = [min(0.2 + 0.36 * len(machines), 5), min(0.3 + 0.19 * len(jobs), 6.5)]
    figure = Figure(figsize=(10, sum(heights) + 1.3), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=heights)
    first = min(job.release for job in jobs)
    last = max(end.values())
    last = max([last, *(job.due for job in jobs if job.due is not None and job.due < last + 0.2 * (last - first))])

    row = {name: k for k, name in enumerate(machines)}
    down = [(row[machine.id], *window) for machine in facts(problem).machines for window in machine.downtime]
    _bars(above, down, facecolor="#eeeeee", edgecolor=GREY, hatch="////", linewidth=0)
    crowded = len(pieces) > 150 * len(machines)
    shades = [
        ORANGE if piece.job in late else PALE_BLUE if crowded and k % 2 else BLUE for k, piece in enumerate(pieces)
    ]
    _bars(
        above,
        [(row[p.machine], p.start, p.end) for p in pieces],
        facecolor=shades,
        edgecolor="white",
        linewidth=0 if crowded else 0.6,
    )
    for piece in pieces if len(machines) <= 25 else ():
        if len(label(piece.job)) + 1 <= _CHARACTERS_ACROSS * (piece.end - piece.start) / (last - first):
            above.text(
                (piece.start + piece.end) / 2,
                row[piece.machine],
                label(piece.job),
                ha="center",
                va="center",
                color="white",
                size=8,
            )
    _rows(above, machines, "machines")
    above.set_title(headline(result), loc="left")

    row = {job.id: k for k, job in enumerate(jobs)}
    size = 30 if len(jobs) <= _NAMED_ROWS else 8 if len(jobs) < 300 else 2
    below.hlines(
        range(len(jobs)),
        [job.release for job in jobs],
        [end[job.id] for job in jobs],
        color="#dddddd",
        linewidth=min(1.5, 300 / len(jobs)),
        zorder=0,
    )
    shades = [ORANGE if piece.job in late else BLUE for piece in pieces]
    _bars(below, [(row[p.job], p.start, p.end) for p in pieces], facecolor=shades, edgecolor=shades, linewidth=0.8)
    key = [
        Patch(color=BLUE, label="on time" if late else "running"),
        *[Patch(color=ORANGE, label=f"late ({len(late)})")] * bool(late),
    ]
    key += [Patch(facecolor="#eeeeee", edgecolor=GREY, hatch="////", label="downtime")] * bool(down)
    marks: list[Any] = []
    for field, marker, colour in (("release", ">", "#777777"), ("due", "d", INK), ("deadline", "X", "#a01818")):
        if any(times := [getattr(job, field) for job in jobs]):
            below.scatter(
                *zip(*((time, k) for k, time in enumerate(times) if time is not None)),
                s=size,
                marker=marker,
                color=colour,
                linewidth=0,
            )
            marks.append(Line2D([], [], marker=marker, color=colour, linestyle="", label=field))
    _rows(below, [job.id for job in jobs], "jobs, by end")
    time_axis(below, problem, first, last)
    figure.legend(handles=key + marks, loc="outside lower center", ncols=6, frameon=False)
    return figure


def _bars(axes: Any, bars: list[Any], **style: Any) -> None:
    corners = [[(a, row - 0.38), (b, row - 0.38), (b, row + 0.38), (a, row + 0.38)] for row, a, b in bars]
    axes.add_collection(PolyCollection(corners, rasterized=len(bars) > 5000, **style))


def _rows(axes: Any, names: list[Any], what: str) -> None:
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="x", color="#eeeeee")
    axes.set_axisbelow(True)
    if len(names) <= (_NAMED_ROWS if what != "machines" else 30):
        axes.set_yticks(range(len(names)), [label(name) for name in names], size=8, parse_math=False)
    else:
        axes.set_ylabel(what)
