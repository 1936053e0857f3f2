"""What the command prints. Users' text never reaches the terminal as markup or as control characters."""

import json
import logging
import shutil
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from .._json_types import Json
from .._text import printable, width_of

if TYPE_CHECKING:
    from ..driver._result import Progress

# The exit statuses.
SUCCESS = 0  # A schedule, or a result that was verified.
FAILURE = 1  # No schedule, or not verified.
BAD_INPUT = 2

_CLEAR_LINE = "\r\x1b[K"
_SECONDS_BETWEEN_LINES = 1  # Of progress, where that is not written to a terminal.


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def say(message: str) -> None:
    """Print a notice on standard error. On a terminal it takes the place of the progress line."""
    start = _CLEAR_LINE if sys.stderr.isatty() else ""
    print(start + printable(message), file=sys.stderr)


def set_up(*, quiet: bool) -> None:
    """Send the package's notices and Python's warnings through `say`. Those warnings are shown even if `quiet`."""
    logger = logging.getLogger("pyomo_sched")
    logger.handlers = [_Notices(logging.ERROR if quiet else logging.INFO)]
    logger.propagate = False
    logging.getLogger("pyomo_sched.driver").setLevel(logging.WARNING)  # The progress line tells that story.
    warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")


def print_json(value: Json) -> None:
    print(json.dumps(value, allow_nan=False), flush=True)


def print_table(rows: Sequence[Iterable[object]], *, numbers_right: bool = True) -> None:
    """Print rows in aligned columns. With `numbers_right`, a column that holds any number is flush right."""
    from ..formats.output._values import cell_text

    values = [list(row) for row in rows]
    texts = [[printable(cell_text(value)) for value in row] for row in values]
    widths = [max(map(width_of, column)) for column in zip(*texts)]
    right = [numbers_right and any(isinstance(value, int | float) for value in column) for column in zip(*values)]
    for row in texts:
        gaps = [" " * (width - width_of(text)) for text, width in zip(row, widths)]
        print("  ".join(gap + text if flush else text + gap for text, gap, flush in zip(row, gaps, right)).rstrip())


@contextmanager
def progress_line(*, quiet: bool) -> Iterator[Callable[["Progress"], None] | None]:
    """Give a function that shows a solve's progress, or None if `quiet`.

    On a terminal it rewrites one line. Elsewhere it prints a line for each change, but at most one a second.
    """
    from ..formats.output._costs import has_tiny_bound

    live = sys.stderr.isatty()
    last: Progress | None = None  # The last that got a line of its own.

    def show(state: "Progress") -> None:
        nonlocal last
        cost, bound = (
            "none" if figure is None else f"{figure:.10g}" for figure in (state.objective, state.lower_bound)
        )
        gap = "" if state.gap is None or has_tiny_bound(state.gap) else f"  gap {state.gap:.2%}"
        text = f"{state.seconds:6.1f} s  cost {cost}  bound {bound}{gap}"
        if live:
            print(_CLEAR_LINE + text[: shutil.get_terminal_size().columns - 1], end="", file=sys.stderr, flush=True)
        elif last is None or _deserves_a_line(state, last):
            last = state
            say(text)

    try:
        yield None if quiet else show
    finally:
        print(_CLEAR_LINE if live and not quiet else "", end="", file=sys.stderr, flush=True)


def _deserves_a_line(state: "Progress", last: "Progress") -> bool:
    has_changed = (state.objective, state.lower_bound, state.gap) != (last.objective, last.lower_bound, last.gap)
    return has_changed and state.seconds >= last.seconds + _SECONDS_BETWEEN_LINES
