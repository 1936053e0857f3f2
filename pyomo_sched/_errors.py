"""The exceptions that users catch, and help in wording them."""

from collections.abc import Iterable
from difflib import get_close_matches

_LEAST_LIKENESS = 0.7  # Of a known name to an unknown one, from 0 to 1, for it to be suggested.
_MOST_CHOICES = 20
_LONGEST_VALUE = 60  # Characters.


class ProblemError(ValueError):
    """The input is malformed, contradicts itself, or asks for what cannot be done.

    The message names the place, the cause and the remedy. A well-formed problem that has no schedule is no error: its
    result has the status "infeasible".

    Example:
        >>> import pyomo_sched as ps
        >>> try:
        ...     ps.Problem([{"id": "weld", "duration": -1}], objective="completion")
        ... except ps.ProblemError as error:
        ...     print("weld" in str(error))
        True
    """


class SolverError(RuntimeError):
    """A solver is missing, cannot take the model, or failed on it.

    The message says what to change. If the solver raised an exception of its own, that is the `__cause__`.

    Example:
        >>> import pyomo.environ as pyo
        >>> import pyomo_sched as ps
        >>> try:
        ...     pyo.SolverFactory("pyomo_sched").solve(pyo.AbstractModel())
        ... except ps.SolverError as error:
        ...     print(error)
        The model is abstract. Call create_instance with its data, and solve the instance.
    """


class TooLarge(Exception):
    """A search or a model would take more memory than it is allowed."""


def suggestion(word: object, choices: Iterable[object]) -> str:
    """Return a sentence that offers the known name nearest to an unknown one, or else lists them all."""
    names = [str(choice) for choice in choices]
    if near := get_close_matches(str(word).lower(), names, n=1, cutoff=_LEAST_LIKENESS):
        return f"Did you mean {near[0]!r}?"
    return f"Use one of: {listing(names, _MOST_CHOICES)}."


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join the items with commas. After `most` of them, only say how many more there are."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def shown(value: object) -> str:
    """Return the `repr` of a user's value, cut short enough for a message."""
    text = repr(value)
    if len(text) <= _LONGEST_VALUE:
        return text
    return text[: _LONGEST_VALUE - len("...")] + "..."
