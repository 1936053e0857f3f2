"""Warnings to the user, and a way to hold back those about problems that the package derives from the user's."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_quiet = ContextVar("is_quiet", default=False)


def is_quiet() -> bool:
    return _is_quiet.get()


def notify(message: str, category: type[Warning] = UserWarning, *, stacklevel: int) -> None:
    if not is_quiet():
        warnings.warn(message, category, stacklevel=stacklevel + 1)


@contextmanager
def quietly() -> Iterator[None]:
    """In this thread alone. `warnings.catch_warnings` in two threads at once can leave all warnings off for good."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)
