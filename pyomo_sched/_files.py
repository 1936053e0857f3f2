"""Writes a file so that it ends up either whole or untouched."""

import os
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ._errors import ProblemError


def require_writable(path: Path, suffixes: Collection[str], inputs: Iterable[Path] = ()) -> None:
    """Refuse now an output that would fail, or would destroy an input, after a long solve."""
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise ProblemError(f"{path} is an input, and would be overwritten. Choose another name.")
    if path.suffix.lower() not in suffixes:
        raise ProblemError(f"{path} does not say what to write. End its name with {' or '.join(suffixes)}.")
    if path.is_dir() or (path.exists() and not os.access(path, os.W_OK)):
        raise ProblemError(f"{path} is a folder or is read-only. Choose another name.")
    with _scratch(path):  # The only sure test of a folder is to write in it.
        pass


@contextmanager
def _scratch(path: Path) -> Iterator[Path]:
    """Give a path of the same name in a temporary folder beside `path`, from where one rename can move it."""
    try:
        with tempfile.TemporaryDirectory(prefix=".pyomo-sched-", dir=path.resolve().parent) as folder:
            yield Path(folder, path.name)
    except OSError as error:
        raise ProblemError(
            f"{path} cannot be written: {error.strerror}. Check its folder, and close it if it is open."
        ) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a path to write to, whose file takes the place of `path` if the block succeeds."""
    with _scratch(path) as draft:
        yield draft
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path.resolve())
