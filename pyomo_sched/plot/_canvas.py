"""What all pictures share: colours, figures and titles."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._text import printable
from ..formats.output._frames import summary
from ..formats.output._outcome import Outcome

BLUE = "#3b78b0"
PALE_BLUE = "#8fb8dc"
ORANGE = "#d9601f"
PALE_ORANGE = "#e39a68"
GREY = "#b9b9b9"
INK = "#222222"

WIDTH = 10  # In inches. Only a crowded Gantt chart is wider.


def canvas(height: float, title: str) -> tuple[Figure, Axes]:
    """Return a figure of this height in inches, and its one pair of axes."""
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    axes = figure.subplots()
    axes.set_title(title, loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def headline(result: Outcome) -> str:
    """Return a result's title: its objective, followed by its cost, bound and gap as far as it has them."""
    lines = summary(result)
    figures = []
    for name in ("Cost", "Lower bound", "Gap", "Most to save"):
        if name in lines:
            text = lines[name] if isinstance(lines[name], str) else format(lines[name], ",.7g")
            figures.append(f"{name.lower()} {text}")
    if result.rejected:
        figures.append(f"{len(result.rejected)} rejected")
    return f"{lines.get('Objective', result.status)}: {', '.join(figures)}"


def label(name: object, most: int = 24) -> str:
    """Return a name that is safe to print, cut short to at most so many characters."""
    text = printable(str(name))
    return text if len(text) <= most else f"{text[: most - 1]}…"
