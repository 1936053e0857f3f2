"""Draws the Gantt chart: the machines, then the use of each resource, and then each job from its release to its end."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._errors import ProblemError
from ..formats.output._frames import problem_of
from ..formats.output._outcome import Outcome
from ..problem._facts import facts
from ..problem._links import amounts_of
from ..problem._parts import Id
from ..problem._timeline import Timeline
from ._canvas import BLUE, GREY, INK, PALE_BLUE, headline, label
from ._shades import shades_for
from ._sizing import MARGIN, MOST_NAMED_PIECES, angle_of_name, size_for
from ._time_axis import Folding, time_axis

# Heights, in inches.
_JOB_ROW = 0.135  # This is also the least row that has room for a name beside it.
_RESOURCE_ROW = 0.7
_UNNAMED_JOBS = 6.5  # For all jobs together, if they are too many to name.
_AROUND_MACHINES = 0.2
_AROUND_JOBS = 0.3

_MOST_NAMED_JOBS = 160
_MANY_JOBS = 300  # From so many on, marks are smallest, and lines are thinner than a point.
_MOST_RESOURCES = 8
_MOST_BARS_PER_INCH = 15  # With more, white edges would hide the bars, so two shades tell them apart instead.
_MOST_VECTOR_BARS = 5000  # More are drawn as an image, which keeps an SVG or a PDF small.
_DUE_DATES_IN_VIEW = 0.2  # The axis goes on to due dates that lie within this share of the plan's length after it.

_CLOSED: dict[str, Any] = {"facecolor": "#eeeeee", "edgecolor": GREY, "hatch": "////", "linewidth": 0}
_SETUP = "#444444"
_MARKS = (("release", ">", "#777777"), ("due", "d", INK), ("deadline", "X", "#a01818"))  # Field, marker and colour.
_FEW_JOBS = 10  # Up to so many, idle machines are always shown.


class _Bar(NamedTuple):
    row: int
    start: float
    end: float


def gantt(result: Outcome, colour: str | None = None, *, fold: bool = False) -> Figure:
    """Draw a result's schedule. `plot` documents the arguments."""
    return _Chart(result, colour, fold=fold).figure()


class _Chart:
    """What one chart shows, with a method for each of its panels.

    Attributes:
        ends: By job, when it ends.
        jobs: The jobs that are done, in order of their ends.
        lanes: The rows of the upper panel: the machines, and rows for the steps that use none.
        first: The first time in view.
        last: The last time in view.
        legend: The legend's entries, to which each panel adds its own.
    """

    def __init__(self, result: Outcome, colour: str | None, *, fold: bool) -> None:
        self.result = result
        self.pieces = result.schedule
        self.problem = facts(problem_of(result)).as_given
        if not len(self.pieces):
            raise ProblemError(f"The result is {result.status} and has no pieces, so there is no chart to draw.")
        self.timeline = Timeline(problem_of(result), self.pieces)
        self.ends = {piece.job: piece.end for piece in self.pieces}
        self.jobs = sorted((job for job in self.problem.jobs if job.id in self.ends), key=lambda job: self.ends[job.id])
        self.lanes = self._lanes()
        self.first, self.last = self._times_in_view()
        folds = self.timeline.all_closed(self.first, self.last) if fold else []
        self.scale = Folding(folds, self.first, self.last)
        self.size = size_for(self.pieces, len(self.lanes), self.scale)
        self.shades = shades_for(self.timeline, self.jobs, self.ends, colour)
        self.legend: list[Artist] = list(self.shades.legend)

    def _lanes(self) -> list[Id]:
        machines = [machine.id for machine in facts(self.problem).machines]
        lanes = list(dict.fromkeys([*machines, *self.timeline.lanes]))
        # A project has a machine for each job, and leaves most of them idle.
        if len(self.jobs) > _FEW_JOBS and len(lanes) > len(self.jobs) / 2:
            used = set(self.timeline.lanes)
            return [name for name in lanes if name in used]
        return lanes

    def _times_in_view(self) -> tuple[float, float]:
        first = min([job.release for job in self.jobs] + [piece.start for piece in self.timeline.setups])
        end = max(self.ends.values())
        reach = end + _DUE_DATES_IN_VIEW * (end - first)
        last = max([end, *(job.due for job in self.jobs if job.due is not None and job.due < reach)])
        if last <= first:  # There is nothing but milestones.
            last = first + 1
        return first, last

    def figure(self) -> Figure:
        resources = list(self.timeline.use_of_resources)[:_MOST_RESOURCES]
        heights = [
            _AROUND_MACHINES + self.size.machine_row * len(self.lanes),
            *(_RESOURCE_ROW for _ in resources),
            _AROUND_JOBS + _JOB_ROW * len(self.jobs) if len(self.jobs) <= _MOST_NAMED_JOBS else _UNNAMED_JOBS,
        ]
        figure = Figure(figsize=(self.size.width, sum(heights) + MARGIN), layout="constrained")
        above, *between, below = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        self._draw_machines(above)
        for axes, name in zip(between, resources):
            self._draw_resource(axes, name)
        self._draw_jobs(below)
        if replanning := facts(problem_of(self.result)).replanning:
            for axes in (above, *between, below):
                axes.axvline(replanning.now, color=INK, linewidth=1, linestyle="--")
            self.legend.append(Line2D([], [], color=INK, linewidth=1, linestyle="--", label="now"))
        time_axis(below, self.problem, self.first, self.last, self.scale)
        figure.legend(handles=self.legend, loc="outside lower center", ncols=8, frameon=False)
        return figure

    def _draw_machines(self, axes: Axes) -> None:
        """Draw a row for each lane, with its closed time, its setups and its pieces."""
        row: dict[Id | None, int] = {name: k for k, name in enumerate(self.lanes)}
        closed = [
            _Bar(row[name], start, end)
            for name, windows in self.timeline.closed(self.first, self.last).items()
            if name in row
            for start, end in windows
        ]
        _draw_bars(axes, closed, **_CLOSED)
        setups = [_Bar(row[piece.machine], piece.start, piece.end) for piece in self.timeline.setups]
        _draw_bars(axes, setups, half_height=0.2, facecolor=_SETUP, linewidth=0)
        bars = [_Bar(row[lane], piece.start, piece.end) for piece, lane in zip(self.pieces, self.timeline.lanes)]
        self._draw_pieces(axes, bars)
        if len(self.pieces) <= MOST_NAMED_PIECES:
            self._name_pieces(axes, bars)
        _label_rows(axes, self.lanes, "machines", named=self.size.machine_row >= _JOB_ROW)
        axes.set_title(headline(self.result), loc="left")
        if setups:
            self.legend.append(Patch(color=_SETUP, label="setup"))
        if closed:
            has_shifts = any(machine.shifts for machine in facts(self.problem).machines)
            self.legend.append(Patch(**_CLOSED, label="closed" if has_shifts else "downtime"))

    def _draw_pieces(self, axes: Axes, bars: list[_Bar]) -> None:
        """Draw each piece's bar, or a diamond if it takes no time."""
        shades = [self.shades.of_job[piece.job] for piece in self.pieces]
        is_crowded = len(bars) > _MOST_BARS_PER_INCH * self.size.width * len(self.lanes)
        if is_crowded:
            shades[1::2] = [PALE_BLUE if shade == BLUE else shade for shade in shades[1::2]]
        _draw_bars(axes, bars, facecolor=shades, edgecolor="white", linewidth=0 if is_crowded else 0.6)
        if milestones := [(bar.start, bar.row, shade) for bar, shade in zip(bars, shades) if bar.start == bar.end]:
            times, rows, colours = zip(*milestones)
            axes.scatter(times, rows, marker="D", s=36, c=list(colours), edgecolors=INK, linewidths=0.6, zorder=3)
            self.legend.append(Line2D([], [], marker="D", color=INK, fillstyle="none", linestyle="", label="milestone"))

    def _name_pieces(self, axes: Axes, bars: list[_Bar]) -> None:
        for piece, bar in zip(self.pieces, bars):
            angle = angle_of_name(piece.job, float(self.scale.share(bar.start, bar.end)), self.size)
            if angle is not None:
                middle = (bar.start + bar.end) / 2
                name = label(piece.job)
                axes.text(middle, bar.row, name, ha="center", va="center", color="white", size=7, rotation=angle)

    def _draw_resource(self, axes: Axes, name: str) -> None:
        """Draw a resource's use over time, a line at its amount, and the time in which it is away."""
        amount = amounts_of(self.problem)[name]
        if steps := self.timeline.use_of_resources[name]:
            times, use = zip(*steps)
            axes.fill_between(times, use, step="post", color=PALE_BLUE, linewidth=0)
        axes.axhline(amount, color=INK, linewidth=0.7, linestyle="--")
        axes.set_ylim(0, 1.15 * amount or 1)
        axes.set_yticks([0, amount])
        axes.set_ylabel(label(name, 14), rotation=0, ha="right", va="center")
        axes.spines[["top", "right"]].set_visible(False)
        for start, end in self.timeline.absences(name, self.first, self.last):
            axes.axvspan(start, end, **_CLOSED)

    def _draw_jobs(self, axes: Axes) -> None:
        """Draw a row for each job, with a line from its release to its end, its pieces, and marks for its dates."""
        jobs = self.jobs
        row = {job.id: k for k, job in enumerate(jobs)}
        releases = [job.release for job in jobs]
        ends = [self.ends[job.id] for job in jobs]
        linewidth = min(1.5, _MANY_JOBS / len(jobs))
        axes.hlines(range(len(jobs)), releases, ends, color="#dddddd", linewidth=linewidth, zorder=0)
        shades = [self.shades.of_job[piece.job] for piece in self.pieces]
        bars = [_Bar(row[piece.job], piece.start, piece.end) for piece in self.pieces]
        _draw_bars(axes, bars, facecolor=shades, edgecolor=shades, linewidth=0.8)
        for field, marker, colour in _MARKS:
            dates = [getattr(job, field) for job in jobs]
            if any(dates):
                times, rows = zip(*((date, k) for k, date in enumerate(dates) if date is not None))
                axes.scatter(times, rows, s=_area_of_marks(len(jobs)), marker=marker, color=colour, linewidth=0)
                self.legend.append(Line2D([], [], marker=marker, color=colour, linestyle="", label=field))
        _label_rows(axes, [job.id for job in jobs], "jobs, by end", named=len(jobs) <= _MOST_NAMED_JOBS)


def _area_of_marks(jobs: int) -> int:
    """Return the area in square points of the marks for dates, which shrink as the rows do."""
    if jobs <= _MOST_NAMED_JOBS:
        return 22
    return 8 if jobs < _MANY_JOBS else 2


def _draw_bars(axes: Axes, bars: list[_Bar], half_height: float = 0.38, **style: Any) -> None:
    """Draw all bars as one collection, which is far quicker than a patch for each. `style` is matplotlib's."""
    corners = [
        [(start, row - half_height), (end, row - half_height), (end, row + half_height), (start, row + half_height)]
        for row, start, end in bars
    ]
    axes.add_collection(PolyCollection(corners, rasterized=len(bars) > _MOST_VECTOR_BARS, **style))


def _label_rows(axes: Axes, names: Sequence[Id], what: str, *, named: bool) -> None:
    """Lay the rows out from the top down, and give each its name, or all of them one label."""
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="x", color="#eeeeee")
    axes.set_axisbelow(True)
    if named:
        axes.set_yticks(range(len(names)), [label(name) for name in names], size=7.5, parse_math=False)
    else:
        axes.set_ylabel(what)
