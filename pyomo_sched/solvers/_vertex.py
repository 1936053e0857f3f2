"""Solves the small LPs and MIPs that a rounding meets on its way, with HiGHS and without a Pyomo model."""

from collections.abc import Sequence

import highspy
import numpy as np
from numpy.typing import NDArray

from .._clock import check_time, time_left
from .._errors import SolverError
from ._linear import Floats

_LEAST_SIZE = 1e-300  # What an empty row is divided by.


def vertex(cost: Floats, matrix: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return a vertex of least cost among 0 <= x <= 1 with lower <= matrix @ x <= upper.

    The simplex method without presolve ends on a vertex. The costs and each row are scaled to a largest entry of 1.
    """
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("solver", "simplex")
    highs.setOptionValue("presolve", "off")
    highs.addVars(len(cost), np.zeros(len(cost)), np.ones(len(cost)))
    highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost / (np.abs(cost).max() or 1))
    row, column = np.nonzero(matrix)
    size = np.maximum(np.abs(matrix).max(axis=1), _LEAST_SIZE)
    first = np.searchsorted(row, np.arange(len(matrix))).astype(np.int32)
    entries = matrix[row, column] / size[row]
    highs.addRows(len(matrix), lower / size, upper / size, len(row), first, column.astype(np.int32), entries)
    highs.run()
    return _optimum(highs)


def cheapest_cover(cost: Floats, rows: Sequence[NDArray[np.int64]], demand: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Return, as a flag for each item, the cheapest set that has `demand[k]` of the items in `rows[k]`, for every k."""
    items = np.arange(len(cost), dtype=np.int32)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("time_limit", time_left())
    highs.addVars(len(cost), np.zeros(len(cost)), np.ones(len(cost)))
    highs.changeColsCost(len(cost), items, cost / cost.max())
    highs.changeColsIntegrality(len(cost), items, np.full(len(cost), highspy.HighsVarType.kInteger, np.uint8))
    first = np.cumsum([0, *map(len, rows)][:-1], dtype=np.int32)
    members = np.concatenate(rows).astype(np.int32)
    lower = np.array(demand, np.float64)
    highs.addRows(len(rows), lower, np.full(len(rows), np.inf), len(members), first, members, np.ones(len(members)))
    highs.run()
    check_time()
    return _optimum(highs) > 0.5


def _optimum(highs: highspy.Highs) -> Floats:
    if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
        raise SolverError(f"A model inside the rounding ended with '{highs.modelStatusToString(status)}'.")
    return np.array(highs.getSolution().col_value)
