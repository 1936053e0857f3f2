"""What all pictures share: colours, figures and titles."""

from typing import Any

from matplotlib.figure import Figure

from .._text import printable
from ..formats.output._frames import summary

BLUE, PALE_BLUE, ORANGE, GREY, INK = "#3b78b0", "#8fb8dc", "#d9601f", "#b9b9b9", "#222222"
PALE_ORANGE = "#e39a68"


def canvas(height: float, title: str) -> tuple[Figure, Any]:
    figure = Figure(figsize=(10, height), layout="constrained")
    axes = figure.subplots()
    axes.set_title(title, loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def headline(result: Any) -> str:
    lines = summary(result)
    figures = [
        f"{label.lower()} {lines[label] if isinstance(lines[label], str) else format(lines[label], ',.7g')}"
        for label in ("Cost", "Lower bound", "Gap", "Most to save")
        if label in lines
    ]
    return f"{lines.get('Objective', result.status)}: " + ", ".join(
        figures + [f"{len(result.rejected)} rejected"] * bool(result.rejected)
    )


def label(name: object, most: int = 24) -> str:
    text = printable(str(name))
    return text if len(text) <= most else f"{text[: most - 1]}…"
