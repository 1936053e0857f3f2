"""Chooses units in which a solver can be trusted with a model whose numbers are very large or very small.

Solvers drop coefficients near 1e-9 and test rows to about 1e-6, so a model in bytes, or with times in Unix seconds,
can get a false optimum. Here each variable gets an origin and a unit, x = origin + unit * x', and each row and the
objective get a factor. Units and factors are powers of two and origins are whole, so the model stays the same one.
Numbers of ordinary size are left alone.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._gate import NOISE
from .._linear import FAR, Floats, Rows

_ORDINARY_BITS = 10  # A unit or a row within this many powers of two of 1 is left as it is.
_SMALL_BITS = 4  # A shorter unit only tightens the solver's hold on a variable, so it is taken sooner.
_WIDE_SPREAD = 2.0**20  # A new row whose coefficients are further apart casts doubt on the units.
_NEGLIGIBLE = 1e-7  # A term that cannot move its row by more than this may be dropped.
_UNBOUNDED_REACH = 1e6  # How far a variable without bounds is taken to move, in its unit.
_LEAST_COEFFICIENT = 1e-7  # Well above those that solvers drop.
_LEAST_COST = 1e-2  # An objective with a smaller cost is scaled up,
_MOST_COST = 1e7  # but no cost beyond this.
_MOST_PASSES = 100  # Over all rows, to carry bounds or sizes from one variable to the next.


class Domains(NamedTuple):
    """The bounds and the integrality of each variable."""

    lower: Floats
    upper: Floats
    integer: NDArray[np.bool_]

    def joined(self, other: "Domains") -> "Domains":
        return Domains(
            np.r_[self.lower, other.lower], np.r_[self.upper, other.upper], np.r_[self.integer, other.integer]
        )


class _Extremes(NamedTuple):
    """The least and the most of some figure, by row."""

    least: Floats
    most: Floats


class Frame(NamedTuple):
    """Where each variable's 0 lies, and how long its 1 is."""

    origin: Floats
    unit: Floats

    def extended(self, count: int) -> "Frame":
        """Return the frame for `count` variables. The further ones are left as they are."""
        more = count - len(self.unit)
        return Frame(np.r_[self.origin, np.zeros(more)], np.r_[self.unit, np.ones(more)])

    def differs_from(self, other: "Frame") -> bool:
        """Return whether some variable that is ordinary in one of the frames would not be in the other."""
        other_unit = np.abs(np.log2(self.unit / other.unit)) > _ORDINARY_BITS
        return bool((other_unit | (np.abs(self.origin - other.origin) > FAR)).any())

    def is_in_doubt(self, rows: Rows) -> bool:
        """Return whether these further rows might call for another frame. That is far cheaper than working one out."""
        least, most = _extremes(rows, np.abs(rows.coefficient))
        shifted = self.rows(rows)
        sides = np.abs(np.c_[shifted.lower, shifted.upper])
        has_far_side = ((sides > FAR * least[:, None]) & (sides < np.inf)).any()
        is_restated = (self.unit[rows.column] != 1) | (self.origin[rows.column] != 0)
        return bool((most > _WIDE_SPREAD * least).any() or has_far_side or is_restated.any())

    def rows(self, rows: Rows) -> Rows:
        """Return the rows on the variables of this frame. Far origins cancel, so they are summed in long floats."""
        level = np.zeros(len(rows.lower), np.longdouble)
        np.add.at(level, _row_of(rows), rows.coefficient.astype(np.longdouble) * self.origin[rows.column])
        return rows._replace(
            coefficient=rows.coefficient * self.unit[rows.column],
            lower=(rows.lower - level).astype(float),
            upper=(rows.upper - level).astype(float),
        )

    def domains(self, domains: Domains) -> Domains:
        """Return the domains of the variables of this frame."""
        lower, upper = ((side - self.origin) / self.unit for side in (domains.lower, domains.upper))
        return Domains(lower, upper, domains.integer)


def frame_for(rows: Rows, domains: Domains) -> Frame:
    """Choose each variable's origin, and then its unit as seen from there."""
    shifted = Frame(_origins(rows, domains), np.ones(len(domains.lower)))
    rows, domains = shifted.rows(rows), shifted.domains(domains)
    # What is left of a side or a bound only because origins are whole says nothing about a variable's size.
    moved = shifted.origin != 0
    remainder = np.bincount(_row_of(rows), np.abs(rows.coefficient) * moved[rows.column], len(rows.lower)) / 2
    rows = rows._replace(lower=_beyond(rows.lower, remainder), upper=_beyond(rows.upper, remainder))
    domains = domains._replace(lower=_beyond(domains.lower, moved / 2), upper=_beyond(domains.upper, moved / 2))
    return Frame(shifted.origin, _units(rows, domains))


def _beyond(numbers: Floats, least: Floats) -> Floats:
    """Return the numbers, with 0 for each whose size is at most `least`."""
    return np.where(np.abs(numbers) > least, numbers, 0.0)


def row_factors(rows: Rows, domains: Domains) -> Floats:
    """Return the power of two to multiply each row by.

    A row of tiny coefficients is scaled up. One of large coefficients is shrunk only as far as it must be, since that
    loosens the solver's tolerance on it. No coefficient that matters is left so small that a solver would drop it.
    """
    least, most = _extremes_that_matter(rows, domains)
    ordinary = 2.0**_ORDINARY_BITS
    factor = np.where(most < 1 / ordinary, 1 / most, np.minimum(1.0, ordinary / least))
    factor = np.maximum(factor, _LEAST_COEFFICIENT / least)
    largest_term = _extremes(rows, np.abs(rows.coefficient) * _reach(domains, unbounded=1.0)[rows.column]).most
    return _power_of_two(np.where(largest_term > NOISE, factor, 1.0))


def big_ms(rows: Rows, domains: Domains) -> Floats:
    """Return for each row its largest coefficient of an integer, over its least of all that matter.

    No scaling can mend a large one, since an integer must keep its unit.
    """
    on_integers = np.where(domains.integer[rows.column], np.abs(rows.coefficient), 0.0)
    return _extremes(rows, on_integers).most / _extremes_that_matter(rows, domains).least


def spread_of(objective: Rows, domains: Domains) -> float:
    """Return the largest cost over the least that matters, or NaN if there is none. The objective is one row."""
    least, most = _extremes_that_matter(objective, domains)
    return float(most[0] / least[0])


def objective_factor(objective: Rows, domains: Domains) -> float:
    """Return the power of two to multiply the objective by.

    The least cost must stand clear of the solver's tolerances, as far as the largest leaves room.
    """
    least, most = (float(side[0]) for side in _extremes_that_matter(objective, domains, NOISE))
    if least < _LEAST_COST:
        factor = max(1.0, min(1 / least, _MOST_COST / most))
    elif least > 2.0**_ORDINARY_BITS:
        factor = 2.0**_ORDINARY_BITS / least
    else:
        factor = 1.0
    return float(_power_of_two(np.array(factor)))


def _origins(rows: Rows, domains: Domains) -> Floats:
    """Return each variable's origin, which is 0 unless the bounds and the rows keep it far from there.

    Such a variable is measured from the nearest whole value that they allow. Each pass narrows the bounds by all rows.
    """
    lower, upper = domains.lower.copy(), domains.upper.copy()
    origin = np.zeros(len(lower))
    finite = -1  # How many bounds are finite. Passes end when that has stopped growing and no origin moves.
    for _ in range(_MOST_PASSES):
        nearest = np.rint(np.minimum(np.maximum(lower, 0), upper))
        # In an infeasible model the bounds cross, and may then run off. Only those that cross narrowly mean something.
        newly_far = (origin == 0) & (np.abs(nearest) > FAR) & (lower <= upper + FAR)
        origin[newly_far] = nearest[newly_far]
        finite_before, finite = finite, np.isfinite(lower).sum() + np.isfinite(upper).sum()
        if finite == finite_before and not newly_far.any():
            break
        for sign, limit in ((1, rows.upper), (-1, -rows.lower)):
            _narrow(rows._replace(coefficient=sign * rows.coefficient, upper=limit), lower, upper)
    return origin


def _narrow(rows: Rows, lower: Floats, upper: Floats) -> None:
    """Narrow `lower` and `upper` in place, to what each row's upper side allows with all other terms at their least."""
    row = _row_of(rows)
    rises = rows.coefficient > 0
    least = rows.coefficient * np.where(rises, lower[rows.column], upper[rows.column])
    endless = ~np.isfinite(least)
    least[endless] = 0
    others = np.bincount(row, least, len(rows.upper))[row] - least
    others_are_finite = np.bincount(row, endless, len(rows.upper))[row] == endless
    limit = (rows.upper[row] - others) / rows.coefficient
    caps = rises & others_are_finite
    floors = ~rises & others_are_finite
    np.minimum.at(upper, rows.column[caps], limit[caps])
    np.maximum.at(lower, rows.column[floors], limit[floors])


def _units(rows: Rows, domains: Domains) -> Floats:
    """Return each variable's unit, a power of two. An integer's is 1.

    Each bound, each side of a row and each other term of a row suggests a size for a variable. Its unit is the size
    nearest to 1 within all of those, so one ordinary number is enough to leave it alone.

    Sizes are kept as exponents of two, called bits. They are NaN until something suggests one. Each pass carries them
    one row further, and they have settled once none moves far. If they never do, only rows and the objective are
    scaled.
    """
    row = _row_of(rows)
    weight = np.log2(np.abs(rows.coefficient))
    least, most = np.full((2, len(domains.lower)), np.nan)

    def suggest(columns: NDArray[np.integer], sizes: Floats) -> None:
        np.fmin.at(least, columns, sizes)
        np.fmax.at(most, columns, sizes)

    for side in (domains.lower, domains.upper):
        suggest(np.arange(len(side)), _bits(side))
    for side in (rows.lower, rows.upper):
        suggest(rows.column, _bits(side)[row] - weight)
    bits = np.full(len(least), np.nan)
    for _ in range(_MOST_PASSES):
        wanted = np.where(domains.integer, 0, np.rint(np.minimum(np.maximum(least, 0), most)))
        # Following small changes too would let two variables drag each other along for ever.
        changes = np.isfinite(wanted) & ~(np.abs(wanted - bits) <= _ORDINARY_BITS)
        if not changes.any():
            return np.exp2(np.where((bits < -_SMALL_BITS) | (bits > _ORDINARY_BITS), bits, 0))
        bits = np.where(changes, wanted, bits)
        for term in _extremes(rows, weight + bits[rows.column]):
            suggest(rows.column, term[row] - weight)
    return np.ones(len(bits))  # Units that have not settled would make the rows between them uneven.


def _bits(numbers: Floats) -> Floats:
    """Return the binary logarithm of each number's size, or NaN for one that is 0, mere noise or infinite."""
    sizes = np.abs(numbers)
    return np.log2(np.where((sizes > NOISE) & (sizes < np.inf), sizes, np.nan))


def _reach(domains: Domains, *, unbounded: float) -> Floats:
    """Return how far from 0 each variable can get: at least 1, and `unbounded` if it lacks a bound."""
    reach = np.maximum(np.abs(domains.lower), np.abs(domains.upper))
    return np.where(reach < np.inf, np.maximum(reach, 1), unbounded)


def _extremes_that_matter(rows: Rows, domains: Domains, negligible: float = _NEGLIGIBLE) -> _Extremes:
    """Return each row's extreme absolute coefficients, among the terms that can move it by more than `negligible`."""
    sizes = np.abs(rows.coefficient)
    most = _extremes(rows, sizes).most
    reach = _reach(domains, unbounded=_UNBOUNDED_REACH)
    matters = sizes * reach[rows.column] > negligible * np.minimum(most, 1)[_row_of(rows)]
    return _extremes(rows, np.where(matters, sizes, np.nan))


def _extremes(rows: Rows, amounts: Floats) -> _Extremes:
    """Return the least and the most of each row's amounts, without NaNs. A row that has no others gets NaN."""
    least, most = np.full((2, len(rows.lower)), np.nan)
    filled = np.diff(rows.first) > 0
    least[filled] = np.fmin.reduceat(amounts, rows.first[:-1][filled])
    most[filled] = np.fmax.reduceat(amounts, rows.first[:-1][filled])
    return _Extremes(least, most)


def _row_of(rows: Rows) -> NDArray[np.int64]:
    """Return for each entry of the matrix the number of its row."""
    return np.repeat(np.arange(len(rows.lower)), np.diff(rows.first))


def _power_of_two(factors: Floats) -> Floats:
    return np.exp2(np.rint(np.log2(factors)))
