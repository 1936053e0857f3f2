"""Pictures of results. Only `plot` is public, and matplotlib is imported when it is first called."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._errors import ProblemError, shown, suggestion

_SUFFIXES = (".png", ".svg", ".pdf")
_KINDS = ("gantt", "relaxation", "progress")


def plot(result: Any, path: str | os.PathLike[str] | None = None, *, kind: str = "gantt") -> Any:
    """Draw a result, or the points of a `frontier`, and return the matplotlib figure.

    Args:
        result: A `Result`, what `frontier` returned, or the `pyomo_sched` solver's results, for its rounds.
        path: Where to save the picture, as .png, .svg or .pdf.
        kind: For a result: "gantt" for the schedule, "relaxation" for the LP's fractional schedule,
            or "progress" for the cost and the bound over time.

    Raises:
        ProblemError: If there is nothing of that kind to draw, or the path will not do.
    """
    from matplotlib import rc_context

    from .._files import replacing, require_writable
    from . import _charts, _gantt

    if kind not in _KINDS:
        raise ProblemError(f"The kind of plot {kind!r} is unknown. {suggestion(kind, _KINDS)}")
    if path is not None:
        require_writable(Path(path), _SUFFIXES)
    # Ids are text, even if they hold dollar signs.
    with rc_context({"text.parse_math": False, "text.usetex": False, "font.size": 9}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if isinstance(result, Sequence) and result and hasattr(result[0], "target"):
            figure = _charts.frontier(result)
        elif hasattr(rounds := getattr(result, "rounds", result), "to_frame") and isinstance(rounds, list):
            figure = _charts.rounds(rounds)
        elif hasattr(result, "lower_bound"):
            figure = {"gantt": _gantt.gantt, "relaxation": _charts.relaxation, "progress": _charts.progress}[kind](
                result
            )
        else:
            raise ProblemError(
                f"{shown(result)} cannot be drawn. Give a Result, the points of a frontier, or a solve's rounds."
            )
        if path is not None:
            with replacing(Path(path)) as draft:
                figure.savefig(draft, dpi=130)
    return figure
