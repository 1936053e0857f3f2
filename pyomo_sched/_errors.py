"""The exceptions that users catch, and help in wording them."""

from collections.abc import Iterable
from difflib import get_close_matches


class ProblemError(ValueError):
    """Bad input. The message names the place, the cause and the remedy."""


class SolverError(RuntimeError):
    """A solver is missing, cannot take the model, or failed on it."""


class TooLarge(Exception):
    """A search or a model would take more memory than it is allowed."""


def suggestion(word: object, choices: Iterable[object]) -> str:
    """The remedy for an unknown name: the nearest known one, or else all of them."""
    names = [str(choice) for choice in choices]
    if near := get_close_matches(str(word).lower(), names, n=1, cutoff=0.7):
        return f"Did you mean {near[0]!r}?"
    return f"Use one of: {listing(names, 20)}."


def listing(items: Iterable[object], most: int = 8) -> str:
    """Items joined by commas, cut short after `most` of them."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def shown(value: object) -> str:
    """A user's value, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
