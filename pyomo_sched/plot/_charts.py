"""The LP's fractional schedule, the course of a solve or of the lazy loop, and the profit frontier."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._errors import ProblemError
from ..formats.output._frames import problem_of
from ..problem._objective_names import objective_label
from ._canvas import BLUE, GREY, ORANGE, canvas, headline, label
from ._time_axis import time_axis

_COLUMNS = 900


def relaxation(result: Any) -> Figure:
    problem = problem_of(result)
    if not result._shares:
        raise ProblemError("The result has no LP solution to draw. Solve with a named method, such as time-indexed.")
    job, start, stop, rate = np.array(result._shares).T
    job, work = job.astype(int), rate * (stop - start)
    middle = np.bincount(job, work * (start + stop)) / np.maximum(np.bincount(job, work), 1e-300)
    order = sorted(set(job.tolist()), key=middle.__getitem__)
    row = {j: k for k, j in enumerate(order)}
    edges = np.linspace(start.min(), stop.max(), _COLUMNS + 1)
    heat = np.zeros((len(order), _COLUMNS))
    for j, a, b, share in zip(job.tolist(), start, stop, rate):
        heat[row[j]] += share * np.diff(np.clip(edges, a, b)) / (edges[1] - edges[0])
    figure, axes = canvas(
        min(1.6 + 0.19 * len(order), 7), f"The LP's fractional schedule (bound {result.relaxation['bound']:,.7g})"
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
    if len(order) <= 40:
        axes.set_yticks(range(len(order)), [label(problem.jobs[j].id) for j in order], size=8, parse_math=False)
    else:
        axes.set_ylabel("jobs, by mean time")
    time_axis(axes, problem, edges[0], edges[-1])
    return figure


def progress(result: Any) -> Figure:
    if not result._history:
        raise ProblemError("A saved result does not keep the course of its solve. Draw it straight after `solve`.")
    seconds, cost, bound, _ = np.array(result._history, float).T
    figure, axes = canvas(4.2, headline(result))
    _cost_and_bound(axes, seconds, cost, bound, "post")
    if result.objective is not None:
        # The first figures are often far out, and would flatten all that follows.
        near = max(8 * abs(result.objective - result.lower_bound), 0.03 * abs(result.objective)) or 1
        axes.set_ylim(
            max(np.nanmin(bound) - 0.1 * near, result.lower_bound - near),
            min(np.nanmax(cost) + 0.1 * near, result.objective + near),
        )
    axes.set(xlabel="seconds", xlim=(0, None))
    return figure


def rounds(record: Sequence[Any]) -> Figure:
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
    axes.get_legend().remove()
    figure.legend(frameon=False, loc="outside lower center", ncols=4)
    return figure


def frontier(points: Sequence[Any]) -> Figure:
    points = [point for point in points if point.target is not None] or points  # That one has no place on the axis.
    target = [
        sum(point.target.values()) if isinstance(point.target, Mapping) else point.target or 0 for point in points
    ]
    cost, bound = np.array([(point.result.objective, point.result.lower_bound) for point in points], float).T
    figure, axes = canvas(4.6, f"{objective_label(problem_of(points[0].result).objective)} against the profit target")
    _cost_and_bound(axes, target, cost, bound, None)
    axes.set_xlabel("profit targets, summed" if isinstance(points[0].target, Mapping) else "profit target")
    return figure


def _cost_and_bound(
    axes: Any,
    across: Any,
    cost: Any,
    bound: Any,
    step: str | None,
    labels: tuple[str, str] = ("best schedule", "lower bound"),
) -> None:
    style = {"drawstyle": f"steps-{step}" if step else "default", "markersize": 4}
    axes.fill_between(across, bound, cost, step=step, color="#e9eef4")
    axes.plot(across, cost, color=BLUE, marker="o", label=labels[0], **style)
    axes.plot(across, bound, color=ORANGE, marker=".", linestyle="--", label=labels[1], **style)
    axes.set_ylabel("cost")
    axes.ticklabel_format(useOffset=False)
    axes.legend(frameon=False)
