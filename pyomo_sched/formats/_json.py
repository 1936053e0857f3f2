"""Parses JSON files that hold one value, or several such as one on each line."""

import json
import re
from pathlib import Path

from .._errors import ProblemError
from .._json_types import Json, Record

MOST_NESTING = 50
_NO_SPACE = re.compile(r"\S")


def parse_json(content: str, path: Path) -> list[Json]:
    """The values in a file's text. A repeated field, or nesting past `MOST_NESTING` levels, is refused."""

    def without_repeats(pairs: list[tuple[str, Json]]) -> Record:
        if len(record := dict(pairs)) < len(pairs):
            names = [name for name, _ in pairs]
            twice = next(name for k, name in enumerate(names) if name in names[:k])
            owner = f" for {record['id']!r}" if "id" in record else ""
            raise ProblemError(f"{path} gives the field {twice!r} twice{owner}. Keep one.")
        return record

    decoder = json.JSONDecoder(object_pairs_hook=without_repeats)
    values: list[Json] = []
    at = _after_spaces(content, 0)
    try:
        while at < len(content) or not values:  # The decoder words the fault of an empty file.
            value, end = decoder.raw_decode(content, at)
            values.append(value)
            at = _after_spaces(content, end)
        _require_shallow(values)
    except ProblemError:
        raise
    except RecursionError:
        raise ProblemError(
            f"{path} is nested past the limit of {MOST_NESTING} levels. Check that it is the right file."
        ) from None
    except ValueError as error:
        raise ProblemError(
            f"{path} is not valid JSON: {error}. "
            "Look there for a stray comma, a comment, a wrong quote or a missing end."
        ) from None
    return values


def _after_spaces(content: str, start: int) -> int:
    found = _NO_SPACE.search(content, start)
    return found.start() if found else len(content)


def _require_shallow(values: list[Json]) -> None:
    """Raise `RecursionError` for deep nesting, as the decoder itself does only at a far greater depth."""
    level = [value for value in values if isinstance(value, dict | list)]
    for _ in range(MOST_NESTING):
        inner = (item for value in level for item in (value.values() if isinstance(value, dict) else value))
        level = [item for item in inner if isinstance(item, dict | list)]
        if not level:
            return
    raise RecursionError
