"""What the command prints. Users' text never reaches the terminal as markup or as control characters."""

import json
import logging
import shutil
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .._text import printable, width_of

_CLEAR_LINE = "\r\x1b[K"


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def say(message: str) -> None:
    print(_CLEAR_LINE * sys.stderr.isatty() + printable(message), file=sys.stderr)


def set_up(*, quiet: bool) -> None:
    """Warnings are shown even when notices are not."""
    logger = logging.getLogger("pyomo_sched")
    logger.handlers = [_Notices(logging.ERROR if quiet else logging.INFO)]
    logger.propagate = False
    logging.getLogger("pyomo_sched.driver").setLevel(logging.WARNING)  # The progress line tells that story.
    warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")


def print_json(value: Any) -> None:
    print(json.dumps(value, allow_nan=False), flush=True)


def print_table(rows: Sequence[Iterable[Any]], *, numbers_right: bool = True) -> None:
    from ..formats.output._values import cell_text

    values = [list(row) for row in rows]
    texts = [[printable(cell_text(value)) for value in row] for row in values]
    widths = [max(map(width_of, column)) for column in zip(*texts)]
    right = [numbers_right and any(isinstance(value, int | float) for value in column) for column in zip(*values)]
    for row in texts:
        gaps = [" " * (width - width_of(text)) for text, width in zip(row, widths)]
        print("  ".join(gap + text if flush else text + gap for text, gap, flush in zip(row, gaps, right)).rstrip())


@contextmanager
def progress_line(*, quiet: bool) -> Iterator[Callable[[Any], None] | None]:
    """On a terminal one line that is rewritten; elsewhere a line for each change, at most one a second."""
    from ..formats.output._costs import has_tiny_bound

    live, last = sys.stderr.isatty(), [0.0, None]

    def show(state: Any) -> None:
        cost, bound = ("none" if figure is None else f"{figure:.10g}" for figure in state[1:3])
        gap = "" if state.gap is None or has_tiny_bound(state.gap) else f"  gap {state.gap:.2%}"
        text = f"{state.seconds:6.1f} s  cost {cost}  bound {bound}{gap}"
        if live:
            print(_CLEAR_LINE + text[: shutil.get_terminal_size().columns - 1], end="", file=sys.stderr, flush=True)
        elif state[1:] != last[1] and (last[1] is None or state.seconds >= last[0] + 1):  # type: ignore[operator]
            last[:] = state.seconds, state[1:]
            say(text)

    try:
        yield None if quiet else show
    finally:
        print(_CLEAR_LINE * (live and not quiet), end="", file=sys.stderr, flush=True)
