"""The Gantt chart: machines above, then the use of each resource, and each job's window from release to due date."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._errors import ProblemError
from .._text import width_of
from ..formats.output._frames import problem_of
from ..problem._facts import facts
from ..problem._links import amounts_of, steps_before
from ..problem._parts import Id, Job
from ..problem._schedule import Schedule
from ..problem._setups import family_of
from ..problem._timeline import Timeline
from ._canvas import BLUE, GREY, INK, ORANGE, PALE_BLUE, PALE_ORANGE, headline, label
from ._time_axis import Folding, time_axis

# Sizes are in inches.
_LEAST_WIDTH, _WIDTH_FOR_LEVEL_NAMES, _MOST_WIDTH, _MARGIN = 10, 14, 26, 1.3
_CHARACTER, _LINE = 0.062, 0.105  # Of a name on a bar.
_MACHINE_ROW, _MOST_MACHINE_ROWS, _JOB_ROW, _RESOURCE_ROW = 0.4, 14, 0.135, 0.7
_MOST_NAMED_JOBS, _UNNAMED_JOBS, _MOST_NAMED_PIECES, _MOST_RESOURCES = 160, 6.5, 1500, 8
_NAMED_SHARE = 0.9  # The picture is made wide enough to name this share of the bars, if that can be done.
_CLOSED: dict[str, Any] = {"facecolor": "#eeeeee", "edgecolor": GREY, "hatch": "////", "linewidth": 0}
_SETUP = "#444444"


class _Size(NamedTuple):
    width: float
    machine_row: float


def gantt(result: Any, colour: str | None = None, *, fold: bool = False) -> Figure:
    replanning = facts(problem_of(result)).replanning
    problem, pieces = facts(problem_of(result)).as_given, result.schedule
    if not len(pieces):
        raise ProblemError(f"The result is {result.status} and has no pieces, so there is no chart to draw.")
    timeline, end = Timeline(problem_of(result), pieces), {piece.job: piece.end for piece in pieces}
    jobs = sorted((job for job in problem.jobs if job.id in end), key=lambda job: end[job.id])
    known = [machine.id for machine in facts(problem).machines]
    machines = list(dict.fromkeys([*known, *timeline.lanes]))
    if len(machines) > len(jobs) / 2 > 5:  # A project has a machine for each job, and leaves most of them idle.
        machines = [name for name in machines if name in set(timeline.lanes)]
    first = min([job.release for job in jobs] + [piece.start for piece in timeline.setups])
    last = max(end.values())
    last = max([last, *(job.due for job in jobs if job.due is not None and job.due < last + 0.2 * (last - first))])
    last = last if last > first else first + 1  # Nothing but milestones.
    scale = Folding(timeline.all_closed(first, last) if fold else [], first, last)
    size = _size(pieces, len(machines), scale)
    resources = list(timeline.use_of_resources.items())[:_MOST_RESOURCES]
    heights = [0.2 + size.machine_row * len(machines), *[_RESOURCE_ROW] * len(resources)]
    heights.append(0.3 + _JOB_ROW * len(jobs) if len(jobs) <= _MOST_NAMED_JOBS else _UNNAMED_JOBS)
    figure = Figure(figsize=(size.width, sum(heights) + _MARGIN), layout="constrained")
    above, *between, below = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    shade, key = _shades(timeline, jobs, end, colour)

    row: dict[Any, int] = {name: k for k, name in enumerate(machines)}
    down = [(row[name], *window) for name, own in timeline.closed(first, last).items() if name in row for window in own]
    _bars(above, down, **_CLOSED)
    _bars(above, [(row[p.machine], p.start, p.end) for p in timeline.setups], half=0.2, facecolor=_SETUP, linewidth=0)
    crowded = len(pieces) > 15 * size.width * len(machines)
    shades = [PALE_BLUE if crowded and k % 2 and shade[p.job] == BLUE else shade[p.job] for k, p in enumerate(pieces)]
    bars = [(row[lane], piece.start, piece.end) for piece, lane in zip(pieces, timeline.lanes)]
    _bars(above, bars, facecolor=shades, edgecolor="white", linewidth=0 if crowded else 0.6)
    if milestones := [(start, at, own) for (at, start, stop), own in zip(bars, shades) if start == stop]:
        times, lanes, colours = zip(*milestones)
        above.scatter(times, lanes, marker="D", s=36, c=list(colours), edgecolors=INK, linewidths=0.6, zorder=3)
        key.append(Line2D([], [], marker="D", color=INK, fillstyle="none", linestyle="", label="milestone"))
    for piece, (at, start, stop) in zip(pieces, bars) if len(pieces) <= _MOST_NAMED_PIECES else ():
        if (angle := _angle(piece.job, float(scale.share(start, stop)), size)) is not None:
            style = {"ha": "center", "va": "center", "color": "white", "size": 7, "rotation": angle}
            above.text((start + stop) / 2, at, label(piece.job), **style)
    _rows(above, machines, "machines", named=size.machine_row >= _JOB_ROW)
    above.set_title(headline(result), loc="left")
    key += [Patch(color=_SETUP, label="setup")] * bool(timeline.setups)
    key += [
        Patch(**_CLOSED, label="closed" if any(one.shifts for one in facts(problem).machines) else "downtime")
    ] * bool(down)

    for axes, (name, steps) in zip(between, resources):
        _resource(axes, name, steps, amounts_of(problem)[name])
        for window in timeline.absences(name, first, last):
            axes.axvspan(*window, **_CLOSED)
    key += _windows(below, jobs, pieces, end, shade)
    if replanning:
        for axes in (above, *between, below):
            axes.axvline(replanning.now, color=INK, linewidth=1, linestyle="--")
        key.append(Line2D([], [], color=INK, linewidth=1, linestyle="--", label="now"))
    time_axis(below, problem, first, last, scale)
    figure.legend(handles=key, loc="outside lower center", ncols=8, frameon=False)
    return figure


def _size(pieces: Schedule, machines: int, scale: Folding) -> _Size:
    """Names lie along their bars if a modest width allows that, and else may stand across them."""
    row = min(_MACHINE_ROW, _MOST_MACHINE_ROWS / machines)
    if len(pieces) > _MOST_NAMED_PIECES:
        return _Size(_LEAST_WIDTH, row)
    share = scale.share(*np.array([piece[2:] for piece in pieces], float).T).clip(1e-9)
    length = _CHARACTER * np.array([width_of(label(piece.job)) + 1 for piece in pieces])
    if (along := float((length / share).max()) + _MARGIN) <= _WIDTH_FOR_LEVEL_NAMES:
        return _Size(max(_LEAST_WIDTH, along), row)
    needed = np.quantile(np.minimum(length, _LINE) / share, 1 if len(pieces) < 40 else _NAMED_SHARE) + _MARGIN
    tall = np.quantile(length, 1 if len(pieces) < 40 else _NAMED_SHARE) / 0.76
    return _Size(float(np.clip(needed, _LEAST_WIDTH, _MOST_WIDTH)), max(row, min(tall, _MOST_MACHINE_ROWS / machines)))


def _angle(job: Id, share: float, size: _Size) -> int | None:
    length, room = _CHARACTER * (width_of(label(job)) + 1), 1.001 * share * (size.width - _MARGIN)
    if length <= room and size.machine_row >= _LINE:
        return 0
    return 90 if room >= _LINE and length <= 0.77 * size.machine_row else None


def _shades(
    timeline: Timeline, jobs: list[Job], end: dict[Id, float], colour: str | None
) -> tuple[dict[Id, Any], list[Any]]:
    """Each job's colour, and the legend's entries for them."""
    if colour is None:
        by_order = not any(job.due is not None for job in jobs) and any(job.after for job in jobs)
        colour = "order" if by_order and len(set(timeline.order_of.values())) > 1 else "lateness"
    if colour == "lateness":
        late = {job.id for job in jobs if job.due is not None and end[job.id] > job.due}
        key = [Patch(color=BLUE, label="on time" if late else "running")]
        key += [Patch(color=ORANGE, label=f"late ({len(late)})")] * bool(late)
        by_name = {str(job.id): job for job in jobs}
        of_late = {by_name[name].id for job in late for name in steps_before(by_name, str(job))} - late
        key += [Patch(color=PALE_ORANGE, label="step of a late order")] * bool(of_late)
        on_time = dict.fromkeys((job.id for job in jobs), BLUE)
        return on_time | dict.fromkeys(of_late, PALE_ORANGE) | dict.fromkeys(late, ORANGE), key
    palette = [colormaps["tab10"](k) for k in range(10)] + [colormaps["tab20b"](k) for k in range(0, 20, 2)]
    group: dict[Id, Any] = timeline.order_of if colour == "order" else {job.id: family_of(job) for job in jobs}
    shades = {name: palette[k % len(palette)] for k, name in enumerate(dict.fromkeys(group.values()))}
    named = colour == "family" and len(shades) <= len(palette)
    key = [Patch(color=shade, label=label(name)) for name, shade in shades.items() if named]
    return {job.id: shades[group[job.id]] for job in jobs}, key or [
        Patch(color=palette[0], label=f"a colour for each {colour}")
    ]


def _resource(axes: Any, name: str, steps: list[tuple[float, float]], amount: float) -> None:
    if steps:
        axes.fill_between(*zip(*steps), step="post", color=PALE_BLUE, linewidth=0)
    axes.axhline(amount, color=INK, linewidth=0.7, linestyle="--")
    axes.set_ylim(0, 1.15 * amount or 1)
    axes.set_yticks([0, amount])
    axes.set_ylabel(label(name, 14), rotation=0, ha="right", va="center")
    axes.spines[["top", "right"]].set_visible(False)


def _windows(axes: Any, jobs: list[Job], pieces: Schedule, end: dict[Id, float], shade: dict[Id, Any]) -> list[Any]:
    """Returns the legend's entries for its marks."""
    row, marks = {job.id: k for k, job in enumerate(jobs)}, []
    size = 22 if len(jobs) <= _MOST_NAMED_JOBS else 8 if len(jobs) < 300 else 2
    spans = [job.release for job in jobs], [end[job.id] for job in jobs]
    axes.hlines(range(len(jobs)), *spans, color="#dddddd", linewidth=min(1.5, 300 / len(jobs)), zorder=0)
    shades = [shade[piece.job] for piece in pieces]
    _bars(axes, [(row[p.job], p.start, p.end) for p in pieces], facecolor=shades, edgecolor=shades, linewidth=0.8)
    for field, marker, colour in (("release", ">", "#777777"), ("due", "d", INK), ("deadline", "X", "#a01818")):
        if any(times := [getattr(job, field) for job in jobs]):
            points = ((time, k) for k, time in enumerate(times) if time is not None)
            axes.scatter(*zip(*points), s=size, marker=marker, color=colour, linewidth=0)
            marks.append(Line2D([], [], marker=marker, color=colour, linestyle="", label=field))
    _rows(axes, [job.id for job in jobs], "jobs, by end", named=len(jobs) <= _MOST_NAMED_JOBS)
    return marks


def _bars(axes: Any, bars: list[Any], half: float = 0.38, **style: Any) -> None:
    corners = [[(a, row - half), (b, row - half), (b, row + half), (a, row + half)] for row, a, b in bars]
    axes.add_collection(PolyCollection(corners, rasterized=len(bars) > 5000, **style))


def _rows(axes: Any, names: list[Any], what: str, *, named: bool) -> None:
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="x", color="#eeeeee")
    axes.set_axisbelow(True)
    if named:
        axes.set_yticks(range(len(names)), [label(name) for name in names], size=7.5, parse_math=False)
    else:
        axes.set_ylabel(what)
