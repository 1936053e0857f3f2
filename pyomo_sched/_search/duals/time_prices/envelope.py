"""Solves a positive definite system whose rows each begin at some column, by Cholesky's method.

The entries from each row's first to the diagonal are the matrix's *envelope*. The factor has none outside it, so it
takes the matrix's place. Row and column 0 are not used.
"""

import math
from typing import NamedTuple

from pyomo_sched._compile import inline, summing
from pyomo_sched.instance._types import Floats, Ints

BLOCK = 4  # Rows that are factored together, to read the others once for all of them. `factor` spells out all four.


class Envelope(NamedTuple):
    """The lower half of a symmetric matrix. Entry (i, k) is entry[offset[i] + k], for k from low[i] to i.

    `low` is at least 1, and is the same for all rows of a block.
    """

    low: Ints
    offset: Ints
    entry: Floats


@summing
def factor(matrix: Envelope) -> None:
    """Replace the matrix by its Cholesky factor.

    A pivot that rounding has eaten is made huge, which leaves its unknown at 0.
    """
    low, offset, entry = matrix.low, matrix.offset, matrix.entry
    for top in range(0, len(low), BLOCK):
        whole = top > 0 and top + BLOCK <= len(low)
        # The columns before a whole block, for its four rows at once.
        for column in range(low[top], top if whole else 0):
            first = max(low[top], low[column])
            other = entry[offset[column] + first : offset[column] + column]
            a, b = entry[offset[top] + first :], entry[offset[top + 1] + first :]
            c, d = entry[offset[top + 2] + first :], entry[offset[top + 3] + first :]
            sum_a = sum_b = sum_c = sum_d = 0.0
            for k in range(len(other)):
                sum_a += a[k] * other[k]
                sum_b += b[k] * other[k]
                sum_c += c[k] * other[k]
                sum_d += d[k] * other[k]
            for row, total in enumerate((sum_a, sum_b, sum_c, sum_d)):
                _eliminate(matrix, top + row, column, total)
        # The remaining columns, row by row.
        for row in range(max(1, top), min(top + BLOCK, len(low))):
            for column in range(top if whole else low[row], row + 1):
                first = max(low[row], low[column])
                own = entry[offset[row] + first : offset[row] + column]
                other = entry[offset[column] + first :]
                total = 0.0
                for k in range(len(own)):
                    total += own[k] * other[k]
                _eliminate(matrix, row, column, total)


@inline
def _eliminate(matrix: Envelope, row: int, column: int, total: float) -> None:
    """Write one entry of the factor. `total` is the product of the factor's two rows before this column."""
    offset, entry = matrix.offset, matrix.entry
    given = entry[offset[row] + column]
    if column < row:
        found = (given - total) / entry[offset[column] + column]
        entry[offset[row] + column] = found if abs(found) > 1e-40 else 0.0  # Subnormal floats are slow.
    else:
        entry[offset[row] + row] = math.sqrt(given - total) if given - total > 1e-14 * abs(given) else 1e100


@summing
def substitute(matrix: Envelope, side: Floats) -> None:
    """Replace the right `side` by the system's solution. The matrix must have been factored."""
    low, offset, entry = matrix.low, matrix.offset, matrix.entry
    for row in range(1, len(low)):
        own = entry[offset[row] + low[row] : offset[row] + row]
        other = side[low[row] :]
        total = 0.0
        for k in range(len(own)):
            total += own[k] * other[k]
        side[row] = (side[row] - total) / entry[offset[row] + row]
    for row in range(len(low) - 1, 0, -1):
        value = side[row] = side[row] / entry[offset[row] + row]
        own = entry[offset[row] + low[row] : offset[row] + row]
        other = side[low[row] :]
        for k in range(len(own)):
            other[k] -= own[k] * value
