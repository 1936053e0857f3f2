"""Parses the formula of a field that is worked out from several columns, such as Qty * Cycle time + Setup."""

import re
from collections.abc import Callable
from typing import NamedTuple

from pyomo_sched.problem._numbers import Exact, exact

_SIGN = re.compile(r"[+*/,](?![^(\[]*[)\]])")  # Outside brackets.


class Factor(NamedTuple):
    """A column or a number, by which a term of a formula is multiplied or divided."""

    position: int | None  # Of a column; None for a number.
    divides: bool = False
    unit: str | None = None
    number: Exact = 1


Formula = tuple[tuple[Factor, ...], ...]
"""A sum of products."""


def names_in(text: str) -> list[str]:
    """The headers and numbers between the signs. A sign within brackets is part of a header: "Rate (pcs/h)"."""
    return [name.strip() for name in _SIGN.split(text)]


def is_number(name: str) -> bool:
    return bool(re.fullmatch(r"\d+\.?\d*", name))


def parse(text: str, column: Callable[[str], Factor]) -> Formula:
    """Split a formula into its terms and their factors. `column` gives the factor for a header."""
    terms: list[list[Factor]] = []
    for sign, name in zip(["+", *_SIGN.findall(text)], names_in(text)):
        factor = Factor(None, number=exact(float(name))) if is_number(name) else column(name)
        if sign == "+":
            terms.append([])
        terms[-1].append(factor._replace(divides=sign == "/"))
    return tuple(map(tuple, terms))
