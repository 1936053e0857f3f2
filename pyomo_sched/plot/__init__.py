"""Pictures of results. Only `plot` is public, and matplotlib is imported when it is first called."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._errors import ProblemError, shown, suggestion

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..analysis._frontier import FrontierPoint
    from ..driver._result import Result
    from ..embedding._schedules import BlockSchedule
    from ..solvers._types import Results


_SUFFIXES = (".png", ".svg", ".pdf")
_KINDS = ("gantt", "relaxation", "progress")
_COLOURS = ("lateness", "order", "family")
_DOTS_PER_INCH = 130


def plot(
    result: Result | BlockSchedule | Sequence[FrontierPoint] | Results,
    path: str | os.PathLike[str] | None = None,
    *,
    kind: str = "gantt",
    colour: str | None = None,
    fold: bool = False,
) -> Figure:
    """Draw a result, or the points of a `frontier`.

    Args:
        result: A `Result`, what `round_solution` or `frontier` returned, or the `pyomo_sched` solver's results, for
            its rounds.
        path: Where to save the picture, as .png, .svg or .pdf.
        kind: For a result: "gantt" for the schedule, "relaxation" for the LP's fractional schedule,
            or "progress" for the cost and the bound over time.
        colour: What a Gantt chart's colours tell apart: "lateness", "order" (jobs linked by `after`) or "family".
            By default lateness, or orders where no job has a due date.
        fold: In a Gantt chart, shrink the time in which every machine is closed.

    Returns:
        The matplotlib figure. It does not belong to pyplot, so it opens no window and need not be closed.

    Raises:
        ProblemError: If there is nothing of that kind to draw, or the path will not do.

    Example:
        >>> import pyomo_sched as ps
        >>> result = ps.solve(ps.Problem([ps.Job("a", 2), ps.Job("b", 3)], objective="completion"))
        >>> figure = ps.plot(result, "plan.svg")
        >>> [name.get_text() for name in figure.axes[0].get_yticklabels()]
        ['m1']
    """
    from matplotlib import rc_context

    from .._files import replacing, require_writable
    from ..problem._fields import choice
    from ._fonts import families_for

    if kind not in _KINDS:
        raise ProblemError(f"The kind of plot {kind!r} is unknown. {suggestion(kind, _KINDS)}")
    if colour is not None:
        choice(colour, "The colour", _COLOURS)
    if path is not None:
        require_writable(Path(path), _SUFFIXES)
    result = result._as_result() if hasattr(result, "_as_result") else result
    style: Any = {  # Matplotlib's releases differ in how they type these keys.
        "text.parse_math": False,  # Ids are text, even if they hold dollar signs.
        "text.usetex": False,
        "font.size": 9,
        "font.family": families_for(_names(result)),
    }
    with rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # That has been said once.
        figure = _figure(result, kind, colour, fold=fold)
        if path is not None:
            with replacing(Path(path)) as draft:
                figure.savefig(draft, dpi=_DOTS_PER_INCH)
    return figure


def _figure(subject: Any, kind: str, colour: str | None, *, fold: bool) -> Figure:
    """Draw whatever `plot` was given. That is told by its attributes, since its classes are in layers above this."""
    from . import _charts, _gantt

    if isinstance(subject, Sequence) and subject and hasattr(subject[0], "target"):
        return _charts.frontier(subject)
    rounds = getattr(subject, "rounds", subject)
    if isinstance(rounds, list) and hasattr(rounds, "to_frame"):
        return _charts.rounds(rounds)
    if not hasattr(subject, "lower_bound"):
        raise ProblemError(
            f"{shown(subject)} cannot be drawn. Give a Result, the points of a frontier, or a solve's rounds."
        )
    if kind == "relaxation":
        return _charts.relaxation(subject)
    if kind == "progress":
        return _charts.progress(subject)
    return _gantt.gantt(subject, colour, fold=fold)


def _names(subject: object) -> list[object]:
    """Return the user's own names that a picture of a result may show, and which its fonts must therefore cover."""
    if (problem := getattr(subject, "_problem", None)) is None:
        return []
    names = [name for job in problem.jobs for name in (job.id, job.family)]
    machines = [piece.machine for piece in getattr(subject, "schedule", ())]
    return [*names, *machines, *(problem.resources or ())]
