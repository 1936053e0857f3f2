"""The two kinds of multipliers that bound a shop's sum of costs, and how they are written as JSON."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pyomo_sched._json_types import Json, Record
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.shop._instance import ShopInstance

from ..time._json import read_price, read_slot, require_fields
from ._rows import CAPACITY, KINDS, TARGET, ShopRow

MOST_ROWS = 5000  # Beside one for each pool's capacity.
MOST_CELLS = 20_000  # Times in a grid, or knots.


class PathMultipliers(NamedTuple):
    """Multipliers on the rows that do each job once. What is left is a shortest path for each machine.

    `_path_bound.py` works out their bound.
    """

    jobs: Floats  # Per job. They may be below 0.
    rows: Mapping[ShopRow, float]
    first: Ints  # A job that ends outside first..last makes the sum at least `below`.
    last: Ints
    below: float
    until: int  # Paths are followed up to this time. A job that ends later takes no machine.


class ShopPrices(NamedTuple):
    """Prices of time on each pool and each resource. What is left is the cheapest starts for each tree of linked jobs.

    `_price_bound.py` works out their bound.
    """

    grid: Ints  # A price holds from one of these times until the next. After the last, time is free.
    knots: Ints  # The times at which the prices are stated.
    prices: Floats  # Pools and then resources, by knots. The grid's prices lie on the lines between them.
    rows: Mapping[ShopRow, float]

    @classmethod
    def free(cls, instance: ShopInstance) -> "ShopPrices":
        """Return prices that are 0 at all times."""
        zero = np.zeros(1, np.int64)
        return cls(zero, zero, np.zeros((instance.pools + len(instance.amount), 1)), {})


ShopProof = PathMultipliers | ShopPrices


def write(proof: ShopProof) -> Record:
    """Return the multipliers as JSON. Jobs and pools go by their numbers, and times are in slots."""
    fields = {name: item.tolist() if isinstance(item, np.ndarray) else item for name, item in proof._asdict().items()}
    rows = [[*row, price] for row, price in proof.rows.items() if price]
    return {"kind": "paths" if isinstance(proof, PathMultipliers) else "prices"} | fields | {"rows": rows}


def read(instance: ShopInstance, record: Mapping[str, Json]) -> ShopProof:
    """Return the multipliers in a record.

    Raises:
        ValueError: Unless these are multipliers on rows of this instance. JSON of the wrong shape may also raise
            `KeyError`, `TypeError` or `AttributeError`.
    """
    is_paths = record["kind"] == "paths"
    require_fields(record, ("kind", *(PathMultipliers if is_paths else ShopPrices)._fields))
    if len(record["rows"]) > MOST_ROWS + instance.pools:
        raise ValueError(f"it has more than {MOST_ROWS:,} rows")
    rows = {ShopRow(kind, *map(read_slot, where)): read_price(price) for kind, *where, price in record["rows"]}
    allowed = KINDS if is_paths else (CAPACITY, TARGET)
    if not all(row.kind in allowed and row.valid_for(instance) for row in rows):
        raise ValueError("one of its rows is not a row of this problem")
    return _paths(instance, record, rows) if is_paths else _prices(instance, record, rows)


def _paths(instance: ShopInstance, record: Mapping[str, Json], rows: Mapping[ShopRow, float]) -> PathMultipliers:
    jobs = np.array([_finite(value) for value in record["jobs"]], float)
    first, last = _slots(record["first"]), _slots(record["last"])
    if not len(jobs) == len(first) == len(last) == instance.jobs:
        raise ValueError("it does not have one multiplier and one window for each job")
    return PathMultipliers(jobs, rows, first, last, _finite(record["below"]), read_slot(record["until"]))


def _prices(instance: ShopInstance, record: Mapping[str, Json], rows: Mapping[ShopRow, float]) -> ShopPrices:
    grid, knots = _slots(record["grid"]), _slots(record["knots"])
    prices = np.array([[read_price(price) for price in line] for line in record["prices"]], float)
    has_all_prices = prices.shape == (instance.pools + len(instance.amount), len(knots))
    if record["kind"] != "prices" or not (_rise_from_zero(grid) and _rise_from_zero(knots) and has_all_prices):
        raise ValueError("its times do not rise from 0 with one price each for every machine and resource")
    return ShopPrices(grid, knots, prices, rows)


def _rise_from_zero(times: Ints) -> bool:
    return 0 < len(times) <= MOST_CELLS and not times[0] and bool((np.diff(times) > 0).all())


def _slots(values: Json) -> Ints:
    return np.array([read_slot(value) for value in values], np.int64)


def _finite(value: Json) -> float:
    """Return a finite number of either sign."""
    return math.copysign(read_price(abs(value)), value)
