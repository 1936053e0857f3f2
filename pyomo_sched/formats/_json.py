"""JSON files: one value, or one per line."""

import json
import re
from pathlib import Path
from typing import Any

from .._errors import ProblemError

MOST_NESTING = 50


def parse_json(content: str, path: Path) -> list[Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(record := dict(pairs)) < len(pairs):
            names = [name for name, _ in pairs]
            twice = next(name for k, name in enumerate(names) if name in names[:k])
            owner = f" for {record['id']!r}" if "id" in record else ""
            raise ProblemError(f"{path} gives the field {twice!r} twice{owner}. Keep one.")
        return record

    decoder = json.JSONDecoder(object_pairs_hook=without_repeats)
    values = list[Any]()
    at = 0
    gap = re.compile(r"\s*")
    try:
        while (at := gap.match(content, at).end()) < len(content) or not values:  # type: ignore[union-attr]
            value, at = decoder.raw_decode(content, at)
            values.append(value)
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


def _require_shallow(level: list[Any]) -> None:
    for _ in range(MOST_NESTING):
        inner = (
            item
            for value in level
            for item in (value.values() if isinstance(value, dict) else value if isinstance(value, list) else ())
        )
        if not (level := [item for item in inner if isinstance(item, dict | list)]):
            return
    raise RecursionError
