"""The whole time-indexed LP, for the problems whose columns the other forms cannot state."""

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
from ..solvers._types import Model
from ._lp import Solving, solve_lp

_SOLVER_ERROR = 1e-6  # This bound rests on the solver's word, so it is lowered by this share.


def whole_shop_model(costs: ShopCosts, horizon: int, *, integer: bool) -> Model:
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
    """With the columns that a cheaper schedule could use."""
    from ..models._shop import shop_model

    return shop_model(costs, *windows_below(costs, value, costs.floor()), integer=False)


def bound_from(state: Snapshot, model: Model) -> Solving[bool]:
    """Returns whether the model has a point."""
    value = yield from solve_lp(state, model)
    yield LpBound(value - _SOLVER_ERROR * max(abs(value), abs(state.value)) if value < math.inf else value)
    return value < math.inf


def shop_roundings(costs: ShopCosts, model: Model) -> Iterator[Solution]:
    """A whole point's own schedule, or else each job's likeliest column and the order of the mean starts."""
    from ..models._blocks._start_block import start_block_in

    instance = costs.instance
    if (block := start_block_in(model)) is None:
        columns, share = model._shop.columns, model._shop.levels()
    else:
        job, pool, start, end, share = block.shares()
        columns = columns_of_runs(instance, job, pool, start, end)
    done = np.bincount(columns.job, share, instance.jobs)
    is_whole = bool((np.abs(share - share.round()) < 1e-5).all())
    kept = (share > 1e-9) & ((done > 0.5) | ~instance.optional)[columns.job]
    yield assembled(costs, columns.take(kept), share[kept], on_time=is_whole)
    if not is_whole:
        mean = np.bincount(columns.job, share * columns.start, instance.jobs) / np.maximum(done, 1e-9)
        for least in (0.5, 1e-6):
            yield from by_priority(costs, mean, done < least)
