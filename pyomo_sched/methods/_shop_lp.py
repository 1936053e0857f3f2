"""Builds, solves and rounds the whole time-indexed LP of a shop, whose columns the other forms cannot state."""

import math
from collections.abc import Iterator

import numpy as np

from .._errors import ProblemError, TooLarge
from .._search.engines.engine import Snapshot
from .._search.engines.findings import LpBound
from .._search.local.shop.dispatch import by_priority
from ..instance._instance import Solution
from ..instance.shop._assembly import assembled
from ..instance.shop._columns import columns_of_runs
from ..instance.shop._costs import ShopCosts
from ..instance.shop._windows import windows_below
from ..rounding._steps.tolerances import NEARLY_WHOLE, UNUSED
from ..solvers._types import Model
from ._lp import Solving, solve_lp

_SOLVER_ERROR = 1e-6  # This bound rests on the solver's word, so it is lowered by this share.
_LEAST_SHARES = (0.5, 1e-6)  # For each of these, one rounding rejects the jobs of which the point does less.


def whole_shop_model(costs: ShopCosts, horizon: int, *, integer: bool) -> Model:
    """Returns the model with every column that ends by the horizon."""
    from ..models._parts._base import MOST_VARIABLES
    from ..models._shop import shop_model

    zeros = np.zeros(costs.instance.jobs, np.int64)
    try:
        return shop_model(costs, zeros, zeros + horizon, integer=integer)
    except TooLarge:
        raise ProblemError(
            f"The whole model would have more than {MOST_VARIABLES:,} variables. Set a larger `tick`, give deadlines "
            "or a `horizon`, or use `solve`, which needs no such model."
        ) from None


def model_below(costs: ShopCosts, value: float) -> Model:
    """Returns the LP with only those columns that a schedule cheaper than `value` could use."""
    from ..models._shop import shop_model

    first, last = windows_below(costs, value, costs.floor())
    return shop_model(costs, first, last, integer=False)


def bound_from(state: Snapshot, model: Model) -> Solving[bool]:
    """Solves the LP, yields its value as a bound, and returns whether it has a point."""
    value = yield from solve_lp(state, model)
    yield LpBound(value - _SOLVER_ERROR * max(abs(value), abs(state.value)) if value < math.inf else value)
    return value < math.inf


def shop_roundings(costs: ShopCosts, model: Model) -> Iterator[Solution]:
    """Yields a whole point's own schedule.

    From a fractional point it yields a schedule of each job's likeliest column, and then ones in order of the mean
    starts.
    """
    from ..models._blocks._start_block import start_block_in

    instance = costs.instance
    if (block := start_block_in(model)) is None:
        columns = model._shop.columns
        share = model._shop.levels()
    else:
        runs = block.shares()
        columns = columns_of_runs(instance, runs.job, runs.pool, runs.start, runs.stop)
        share = runs.share
    done = np.bincount(columns.job, share, instance.jobs)
    is_whole = bool((np.abs(share - share.round()) < NEARLY_WHOLE).all())
    kept = (share > UNUSED) & ((done > 0.5) | ~instance.optional)[columns.job]
    yield assembled(costs, columns.take(kept), share[kept], on_time=is_whole)
    if not is_whole:
        mean = np.bincount(columns.job, share * columns.start, instance.jobs) / np.maximum(done, UNUSED)
        for least in _LEAST_SHARES:
            yield from by_priority(costs, mean, done < least)
