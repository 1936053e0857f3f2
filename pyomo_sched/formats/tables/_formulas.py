"""A field that is worked out from several columns, such as Qty * Cycle time + Setup."""

import re
from collections.abc import Callable
from typing import NamedTuple

from pyomo_sched.problem._numbers import Exact, exact


class Factor(NamedTuple):
    position: int | None  # Of a column; None for a number.
    divides: bool = False
    unit: str | None = None
    number: Exact = 1


Formula = tuple[tuple[Factor, ...], ...]
"""A sum of products."""


def names_in(text: str) -> list[str]:
    """A sign within brackets is part of a header, as in "Rate (pcs/h)"."""
    return [name.strip() for name in re.split(r"[+*/,](?![^(\[]*[)\]])", text)]


def is_number(name: str) -> bool:
    return bool(re.fullmatch(r"\d+\.?\d*", name))


def parse(text: str, column: Callable[[str], Factor]) -> Formula:
    terms: list[list[Factor]] = []
    for sign, name in zip(["+", *re.findall(r"[+*/,](?![^(\[]*[)\]])", text)], names_in(text)):
        factor = Factor(None, number=exact(float(name))) if is_number(name) else column(name)
        terms += [[]] * (sign == "+")
        terms[-1] = [*terms[-1], factor._replace(divides=sign == "/")]
    return tuple(map(tuple, terms))
