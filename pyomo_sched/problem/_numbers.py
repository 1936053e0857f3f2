"""Turns users' numbers into exact values, and times into whole ticks.

Users write decimals, which floats hold only nearly. Checking and pricing are done on the fractions that they meant.
"""

import math
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction

Exact = int | Fraction

FINEST_TICK = Fraction(1, 10**6)
# A time this many ticks from the grid is still on it. That lets 2/3, written as a float, be two ticks of 1/3.
_ON_GRID = Fraction(1, 10**9)
_MOST_OFF_GRID = Fraction(1, 8)  # In ticks. No time further from the grid is on it, however large it is.
_DECIMAL_TICKS = 10**30  # A tick is a decimal if its denominator divides this.


def exact(value: float | Fraction) -> Exact:
    """Return the decimal that the user meant: 0.1 is a tenth, and so is 0.3 - 0.2 give or take its last bits."""
    if not isinstance(value, float):
        return value
    if value.is_integer():
        return int(value)
    short = f"{value:.15g}"
    loses_only_last_bits = abs(float(short) - value) <= 2 * math.ulp(value)
    return simplest(Fraction(Decimal(short if loses_only_last_bits else repr(value))))


def simplest(value: Exact) -> Exact:
    """Return a whole number as an `int`, whose arithmetic is many times faster than a fraction's."""
    return value.numerator if value.denominator == 1 else value


def plain(value: Exact) -> float:
    """Return an exact value as JSON takes it: as an `int` if it is whole, and else as a `float`."""
    return value.numerator if value.denominator == 1 else float(value)


def common_factor(values: Iterable[Exact]) -> Exact:
    """Return the largest number of which all values are whole multiples, or 0 if they are all 0."""
    distinct = set(values)
    top = math.gcd(*(value.numerator for value in distinct))
    return simplest(Fraction(top, math.lcm(*(value.denominator for value in distinct))))


def default_tick(times: Iterable[float]) -> Exact:
    """Return the largest power of ten, from 1 down to a millionth, that divides all times."""
    scale = 1
    for time in times:
        if isinstance(time, float):
            while scale < FINEST_TICK.denominator and not on_grid(time, Fraction(1, scale)):
                scale *= 10
    return simplest(Fraction(1, scale))


def given_tick(tick: float) -> Exact:
    """Return the user's tick exactly. One such as 1/60 has no decimal, so a simple fraction is tried first."""
    simple = Fraction(tick).limit_denominator(FINEST_TICK.denominator)
    return simplest(simple) if float(simple) == tick else exact(tick)


def ticks(time: float | Fraction, tick: Exact, *, up: bool) -> int:
    """Return a time as a count of ticks, rounded up or down if it lies between two."""
    if isinstance(time, int) and tick == 1:
        return time
    count, rest = divmod(exact(time), tick)
    if rest:
        slack = _slack(time, tick)
        takes_next = rest > slack if up else rest >= tick - slack
        if takes_next:
            count += 1
    return int(count)


def _slack(time: float | Fraction, tick: Exact) -> Fraction:
    """Return how far from a multiple of the tick a time may lie and still count as that multiple.

    If the tick is no decimal, such as a sixtieth, a large float can come no nearer than a few of its last bits.
    """
    if isinstance(time, float) and _DECIMAL_TICKS % tick.denominator:
        return max(_ON_GRID * tick, min(Fraction(4 * math.ulp(time)), _MOST_OFF_GRID * tick))
    return _ON_GRID * tick


def on_grid(time: float | Fraction, tick: Exact) -> bool:
    return ticks(time, tick, up=True) == ticks(time, tick, up=False)
