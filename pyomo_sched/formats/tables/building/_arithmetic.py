"""Works a formula out for one row, in exact arithmetic."""

import math
from collections.abc import Sequence
from datetime import datetime
from fractions import Fraction

from pyomo_sched.problem._facts import SECONDS_IN
from pyomo_sched.problem._numbers import plain, simplest

from .._cells import Cell, Conventions, Span, blank
from .._formulas import Factor, Formula
from ._timescale import Stamp, Total

_FINEST = Fraction(1, 1000)  # A quotient without a unit is rounded up to this, and one with a unit to a second.


def evaluate(
    formula: Formula, row: list[Cell], styles: Sequence[Conventions], field: str, *, is_time: bool
) -> Total | float | None:
    """The formula's value in one row. Times stay a list of terms, since their units may differ.

    A term with a blank cell counts as nothing, and if all terms have one the value is None. A bad cell raises
    `ValueError`.
    """
    filled = [
        term for term in formula if not any(one.position is not None and blank(row[one.position]) for one in term)
    ]
    terms = [_product(term, row, styles, field) for term in filled]
    if not terms:
        return None
    return Total(terms) if is_time else plain(sum(styles[0].number(term.value) for term in terms))


def _product(term: tuple[Factor, ...], row: list[Cell], styles: Sequence[Conventions], field: str) -> Stamp:
    """The value of one term, of whose factors at most one may be a time."""
    product = Fraction(1)
    unit = None
    for factor in term:
        k = factor.position
        value = factor.number if k is None else styles[k].time(row[k], factor.unit)
        if isinstance(value, datetime):
            if len(term) > 1:
                raise ValueError("A date cannot be multiplied.")
            return Stamp(value, None, field)
        own = "seconds" if isinstance(value, Span) else factor.unit
        value = value.seconds if isinstance(value, Span) else value
        if own and unit:
            raise ValueError("Two times cannot be multiplied.")
        if factor.divides and not value:
            raise ValueError("It cannot be divided by 0.")
        product = product / value if factor.divides else product * value
        unit = own or unit
    if (product / _FINEST).denominator == 1:
        return Stamp(simplest(product), unit, field)
    if unit in SECONDS_IN:
        return Stamp(Span(math.ceil(product * SECONDS_IN[unit])), None, field)
    return Stamp(math.ceil(product / _FINEST) * _FINEST, unit, field)
