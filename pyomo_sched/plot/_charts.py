"""Draws the LP's fractional schedule, the course of a solve or of the lazy loop, and the profit frontier."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from .._errors import ProblemError
from ..formats.output._frames import problem_of
from ..problem._objective_names import objective_label
from ._canvas import BLUE, GREY, ORANGE, canvas, headline, label
from ._time_axis import time_axis

if TYPE_CHECKING:
    from ..analysis._frontier import FrontierPoint
    from ..driver._result import Result
    from ..solvers._rounds import Round

_COLUMNS = 900  # The heat map's resolution in time.
_MOST_NAMED_JOBS = 40
# The heat map's height in inches: for each job, for the title and the axis, and at most.
_JOB_ROW = 0.19
_MARGIN = 1.6
_MOST_HEIGHT = 7
# The course of a solve shows this many final gaps above and below them, or this share of the cost if that is more.
_GAPS_IN_VIEW = 8
_SHARE_IN_VIEW = 0.03


def relaxation(result: Result) -> Figure:
    """Draw the LP's solution as a heat map, with a row for each job that shows its share of a machine over time."""
    problem = problem_of(result)
    if not result._shares or result.relaxation is None:
        raise ProblemError("The result has no LP solution to draw. Solve with a named method, such as time-indexed.")
    job, start, stop, rate = np.array(result._shares).T
    job = job.astype(int)
    work = rate * (stop - start)
    # Twice the mean time of each job's work, by which the rows are sorted.
    middle = np.bincount(job, work * (start + stop)) / np.maximum(np.bincount(job, work), 1e-300)
    order = sorted(set(job.tolist()), key=middle.__getitem__)
    row = {j: k for k, j in enumerate(order)}
    edges = np.linspace(start.min(), stop.max(), _COLUMNS + 1)
    heat = np.zeros((len(order), _COLUMNS))
    for j, a, b, share in zip(job.tolist(), start, stop, rate):
        heat[row[j]] += share * np.diff(np.clip(edges, a, b)) / (edges[1] - edges[0])
    figure, axes = canvas(
        min(_MARGIN + _JOB_ROW * len(order), _MOST_HEIGHT),
        f"The LP's fractional schedule (bound {result.relaxation['bound']:,.7g})",
    )
    image = axes.imshow(
        heat,
        aspect="auto",
        cmap="Blues",
        vmin=0,
        vmax=min(1, heat.max()),
        interpolation="nearest",
        extent=(edges[0], edges[-1], len(order) - 0.5, -0.5),
    )
    figure.colorbar(image, label="share of a machine", aspect=30)
    if len(order) <= _MOST_NAMED_JOBS:
        axes.set_yticks(range(len(order)), [label(problem.jobs[j].id) for j in order], size=8, parse_math=False)
    else:
        axes.set_ylabel("jobs, by mean time")
    time_axis(axes, problem, edges[0], edges[-1])
    return figure


def progress(result: Result) -> Figure:
    """Draw the best cost and the lower bound against the seconds of the solve."""
    if not result._history:
        raise ProblemError("A saved result does not keep the course of its solve. Draw it straight after `solve`.")
    seconds, cost, bound, _ = np.array(result._history, float).T
    figure, axes = canvas(4.2, headline(result))
    _cost_and_bound(axes, seconds, cost, bound, "post")
    if result.objective is not None and result.lower_bound is not None:
        # The first figures are often far out, and would flatten all that follows.
        near = (
            max(_GAPS_IN_VIEW * abs(result.objective - result.lower_bound), _SHARE_IN_VIEW * abs(result.objective)) or 1
        )
        axes.set_ylim(
            max(np.nanmin(bound) - 0.1 * near, result.lower_bound - near),
            min(np.nanmax(cost) + 0.1 * near, result.objective + near),
        )
    axes.set(xlabel="seconds", xlim=(0, None))
    return figure


def rounds(record: Sequence[Round]) -> Figure:
    """Draw the incumbent and the bound over the rounds of the lazy loop, with the rows and columns added so far."""
    if not record:
        raise ProblemError("The solve had no rounds, so there is nothing to draw.")
    figures = np.array([(entry.seconds, entry.incumbent, entry.bound) for entry in record], float)
    seconds, incumbent, bound = np.where(np.isfinite(figures), figures, np.nan).T
    figure, axes = canvas(4.6, f"The lazy loop: {len(record):,} rounds")
    _cost_and_bound(axes, seconds, incumbent, bound, "post", ("incumbent", "bound"))
    counts = axes.twinx()
    counts.spines[["top", "left"]].set_visible(False)
    for name, style in (("rows", "-"), ("columns", ":")):
        if (added := np.cumsum([sum(getattr(entry, name).values()) for entry in record]))[-1]:
            counts.step(seconds, added, style, where="post", color=GREY, label=f"{name} added (right)")
    counts.set(ylabel="added so far", ylim=(0, None))
    axes.set(xlabel="seconds", ylabel="objective", xlim=(0, None))
    if legend := axes.get_legend():  # One legend for the figure takes its place, with the entries of both axes.
        legend.remove()
    figure.legend(frameon=False, loc="outside lower center", ncols=4)
    return figure


def frontier(points: Sequence[FrontierPoint]) -> Figure:
    """Draw the cost and the lower bound against the profit target. Named targets are added up."""
    points = [point for point in points if point.target is not None] or points  # None has no place on the axis.
    target = [
        sum(point.target.values()) if isinstance(point.target, Mapping) else point.target or 0 for point in points
    ]
    cost, bound = np.array([(point.result.objective, point.result.lower_bound) for point in points], float).T
    figure, axes = canvas(4.6, f"{objective_label(problem_of(points[0].result).objective)} against the profit target")
    _cost_and_bound(axes, target, cost, bound, None)
    axes.set_xlabel("profit targets, summed" if isinstance(points[0].target, Mapping) else "profit target")
    return figure


def _cost_and_bound(
    axes: Axes,
    across: NDArray[np.float64] | Sequence[float],
    cost: NDArray[np.float64],
    bound: NDArray[np.float64],
    step: Literal["post"] | None,
    labels: tuple[str, str] = ("best schedule", "lower bound"),
) -> None:
    """Draw both lines and shade the gap between them. With a `step`, each value holds until the next."""
    drawstyle = f"steps-{step}" if step else "default"
    axes.fill_between(across, bound, cost, step=step, color="#e9eef4")
    axes.plot(across, cost, color=BLUE, marker="o", label=labels[0], drawstyle=drawstyle, markersize=4)
    axes.plot(
        across, bound, color=ORANGE, marker=".", linestyle="--", label=labels[1], drawstyle=drawstyle, markersize=4
    )
    axes.set_ylabel("cost")
    axes.ticklabel_format(useOffset=False)
    axes.legend(frameon=False)
