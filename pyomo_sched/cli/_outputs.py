"""Writes a solve's outputs so that no fault in one of them loses the others, or the result."""

from __future__ import annotations

import json
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from .._errors import ProblemError
from ._console import say

if TYPE_CHECKING:
    from ..driver._result import Result


def write_all(result: Result, writers: Mapping[Path, Callable[[], object]]) -> bool:
    """Run each file's writer, and return whether all succeeded. If not, see that a JSON file has the whole result."""
    written: list[Path] = []
    try:
        written.extend(_written(writers))
    finally:  # Also after Ctrl-C.
        if len(written) < len(writers) and not any(path.suffix.lower() == ".json" for path in written):
            _rescue(result)
    return len(written) == len(writers)


def _written(writers: Mapping[Path, Callable[[], object]]) -> Iterator[Path]:
    """Run the writers, and yield the path of each that succeeds. The others' errors are only printed."""
    for path, write in writers.items():
        try:
            write()
            yield path
        except ProblemError as error:
            say(f"Error: {error}")
        except Exception as error:
            say(f"Error: {path} could not be written: {error!r}. Try another kind of file.")


def _rescue(result: Result) -> None:
    """Keep the result in a temporary file, and say where."""
    try:
        with tempfile.NamedTemporaryFile("w", prefix="pyomo-sched-", suffix=".json", delete=False) as file:
            json.dump(result.to_dict(), file)
    except OSError as error:
        say(f"The result could not be kept in a temporary file either: {error.strerror}.")
    else:
        say(f"The result is kept in {file.name}. Pass that as --start to write it again.")
