"""The time-indexed LP for long horizons. Its rows for single slots are summed, with one hat of weights per breakpoint.

    sum over j, t of (hat k's area over the run) * x[j, i, t]  <=  hat k's area over machine i's working time + room

Hat k is 1 at breakpoint k, and falls linearly to 0 at the breakpoints on either side. Each row is a weighted sum of
valid rows, so the LP stays a relaxation. It has one row per job and one per breakpoint, and the breakpoints' duals are
a piecewise-linear price of time. `at` holds the breakpoints, and a *cell* is the time between two of them.
The room is a tiny share of the right side: see `_ROOM`.
"""

import numpy as np
import pyomo.environ as pyo

from ..certificate.time._multipliers import TimeMultipliers
from ..instance._columns import Columns
from ..instance._instance import Instance
from ..instance._types import Floats, Ints, spans
from ..instance.costs._costs import Costs
from ..problem._parts import Id
from ..solvers._types import Expression, Model
from ._parts._abstract_models import CheckedModel
from ._parts._base import grouped, row, total
from ._parts._names import Names
from ._parts._starts import add_starts, start_data

_NO_AREA = 1e-9  # A smaller area is left out of the rows, and is not divided by.
# On a machine that is never idle, every feasible point makes every row tight. The duals then have no bound, and HiGHS
# stalls or fails. So each row gets this share of its supply on top.
_ROOM = 1e-7


def abstract() -> CheckedModel:
    m = CheckedModel("time-indexed on knots")
    add_starts(m)
    m.Hats = pyo.Set(dimen=2)
    m.Overlaps = pyo.Set(dimen=4)
    m.area = pyo.Param(m.Overlaps, doc="As a share of what the hat supplies")
    m.index_overlaps = pyo.BuildAction(rule=_index_overlaps)
    m.within_supply = pyo.Constraint(m.Hats, rule=_within_supply)
    return m


def _within_supply(m: Model, machine: Id, knot: int) -> Expression:
    used = total(m.area[j, i, t, k] * m.x[j, i, t] for j, i, t, k in m._overlaps.get((machine, knot), ()))
    return row(used <= 1 + _ROOM)


def _index_overlaps(m: Model) -> None:
    m._overlaps = grouped(m.Overlaps, lambda j, i, t, k: (i, k))


def _supply(instance: Instance, at: Ints) -> Floats:
    """Returns each hat's area over each pool's working time, as a table of pools by breakpoints."""
    slots, depth = instance.working_slots(at)
    to_next_hat = depth[:, :-1] / np.diff(at)  # A slot's weight moves to the next hat as it lies deeper in its cell.
    area = slots - np.pad(to_next_hat, ((0, 0), (0, 1))) + np.pad(to_next_hat, ((0, 0), (1, 0)))
    return area * instance.count[:, None]


def _overlaps(columns: Columns, at: Ints) -> tuple[Ints, Ints, Floats]:
    """Returns the column, the hat, and the hat's area over the column's run, for each pair that may overlap."""
    first_cell = np.searchsorted(at, columns.start, "right") - 1
    cell_counts = np.minimum(np.searchsorted(at, columns.end), len(at) - 1) - first_cell
    column = np.repeat(np.arange(len(columns.start)), cell_counts)
    cell = spans(first_cell, cell_counts)
    begin = np.maximum(columns.start[column], at[cell])
    slots = np.minimum(columns.end[column], at[cell + 1]) - begin
    mean_depth = begin - at[cell] + (slots - 1) / 2
    to_next_hat = slots * mean_depth / np.diff(at)[cell]
    # Each cell adds to the hats at its two ends, and a key stands for a column and a hat.
    key = column * len(at) + cell
    keys, pair = np.unique(np.r_[key, key + 1], return_inverse=True)
    column, hat = np.divmod(keys, len(at))
    return column, hat, 1.0 * np.bincount(pair, np.r_[slots - to_next_hat, to_next_hat])


def create(costs: Costs, columns: Columns, at: Ints) -> Model:
    """Returns the model with these columns and breakpoints. Each row is divided by its hat's supply."""
    names = Names(costs.instance)
    column, hat, overlap = _overlaps(columns, at)
    area = overlap / np.maximum(_supply(costs.instance, at)[columns.pool[column], hat], _NO_AREA)
    starts = names.keys(columns.job, columns.pool, columns.start)
    areas = {(*starts[c], k): a for c, k, a in zip(column.tolist(), hat.tolist(), area.tolist()) if a > _NO_AREA}
    hats = [(i, k) for i in names.pools for k in range(len(at))]
    data = start_data(costs, columns)
    return abstract().create_instance(data | {"Hats": hats, "Overlaps": list(areas), "area": areas})


def curve(m: Model, instance: Instance, at: Ints) -> TimeMultipliers:
    """Returns the solved model's duals as a piecewise-linear price of time on each pool."""
    price = np.zeros((instance.pools, len(at)))
    number = Names(instance).pool_number
    for (i, k), entry in m.within_supply.items():
        price[number[i], k] = abs(m.dual.get(entry, 0.0))
    return TimeMultipliers(at, price / np.maximum(_supply(instance, at), _NO_AREA), True)
