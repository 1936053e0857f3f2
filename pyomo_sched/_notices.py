"""Warnings to the user, and a way to hold back those about problems that the package derives from the user's."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_quiet = ContextVar("is_quiet", default=False)


def is_quiet() -> bool:
    """Return whether this thread is inside `quietly`."""
    return _is_quiet.get()


def notify(message: str, category: type[Warning] = UserWarning, *, stacklevel: int) -> None:
    """Warn as `warnings.warn` does, unless this thread is inside `quietly`."""
    if not is_quiet():
        warnings.warn(message, category, stacklevel=stacklevel + 1)


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back what `notify` would say, in this thread alone.

    `warnings.catch_warnings` would not do: in two threads at once it can leave all warnings off for good.
    """
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)
