"""Pictures of results. Only `plot` is public, and matplotlib is imported when it is first called."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._errors import ProblemError, shown, suggestion

_SUFFIXES = (".png", ".svg", ".pdf")
_KINDS = ("gantt", "relaxation", "progress")
_COLOURS = ("lateness", "order", "family")


def plot(
    result: Any,
    path: str | os.PathLike[str] | None = None,
    *,
    kind: str = "gantt",
    colour: str | None = None,
    fold: bool = False,
) -> Any:
    """Draw a result, or the points of a `frontier`, and return the matplotlib figure.

    Args:
        result: A `Result`, what `round_solution` or `frontier` returned, or the `pyomo_sched` solver's results, for
            its rounds.
        path: Where to save the picture, as .png, .svg or .pdf.
        kind: For a result: "gantt" for the schedule, "relaxation" for the LP's fractional schedule,
            or "progress" for the cost and the bound over time.
        colour: What a Gantt chart's colours tell apart: "lateness", "order" (jobs linked by `after`) or "family".
            By default lateness, or orders where no job has a due date.
        fold: In a Gantt chart, shrink the time in which every machine is closed.

    Raises:
        ProblemError: If there is nothing of that kind to draw, or the path will not do.
    """
    from matplotlib import rc_context

    from .._files import replacing, require_writable
    from ..problem._fields import choice
    from . import _charts, _gantt
    from ._fonts import families_for

    if kind not in _KINDS:
        raise ProblemError(f"The kind of plot {kind!r} is unknown. {suggestion(kind, _KINDS)}")
    if colour is not None:
        choice(colour, "The colour", _COLOURS)
    if path is not None:
        require_writable(Path(path), _SUFFIXES)
    result = result._as_result() if hasattr(result, "_as_result") else result
    # Ids are text, even if they hold dollar signs.
    style: Any = {
        "text.parse_math": False,
        "text.usetex": False,
        "font.size": 9,
        "font.family": families_for(_names(result)),
    }
    with rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # That has been said once.
        if isinstance(result, Sequence) and result and hasattr(result[0], "target"):
            figure = _charts.frontier(result)
        elif hasattr(rounds := getattr(result, "rounds", result), "to_frame") and isinstance(rounds, list):
            figure = _charts.rounds(rounds)
        elif hasattr(result, "lower_bound"):
            others = {"relaxation": _charts.relaxation, "progress": _charts.progress}
            figure = others[kind](result) if kind in others else _gantt.gantt(result, colour, fold=fold)
        else:
            raise ProblemError(
                f"{shown(result)} cannot be drawn. Give a Result, the points of a frontier, or a solve's rounds."
            )
        if path is not None:
            with replacing(Path(path)) as draft:
                figure.savefig(draft, dpi=130)
    return figure


def _names(result: Any) -> list[object]:
    if (problem := getattr(result, "_problem", None)) is None:
        return []
    names = [name for job in problem.jobs for name in (job.id, job.family)]
    return [*names, *(piece.machine for piece in result.schedule), *(problem.resources or ())]
