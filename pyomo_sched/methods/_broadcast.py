"""The `aligned` method on requests for pages, where one transmission serves all requests that wait for it.

The default LP has every start and the true sizes. The paper's has aligned starts and shrunken sizes, as in section 3.3
of Bansal et al. Each public function here does for pages what the method of that name does in `LpMethod`.
"""

from collections.abc import Iterator

import numpy as np

from .._errors import ProblemError, TooLarge
from .._search.duals.broadcast_dual import broadcast_bound
from .._search.engines.engine import Snapshot
from .._search.engines.findings import Findings, LpBound
from .._search.local.plain.broadcast import Broadcaster
from ..instance._alignment import Aligned, Slots
from ..instance._instance import Solution
from ..instance._pages import MOST_SERVES, PageColumns, aligned_columns, page_columns, pages_of
from ..instance._shares import Shares
from ..instance._types import Ints
from ..instance.costs._costs import Costs, Makespan
from ..rounding._aligned import AlignedPoint
from ..rounding._steps.times import chosen_jobs
from ..rounding._steps.tolerances import NEARLY_WHOLE, UNUSED
from ..solvers._types import Model
from ._lp import rounded, solve_lp
from ._paper_lp import PaperLp

_DRAWS = 20  # Of alpha points.


def _bound(state: Snapshot, model: Model, columns: PageColumns, constant: float = 0) -> LpBound:
    """Returns the bound that follows from the duals of the rows that serve each request."""
    if isinstance(state.costs, Makespan):
        # This LP sums the ends, so its multipliers say nothing of the last one. It only guides the rounding.
        return LpBound(state.costs.floor())
    instance = state.instance
    worth = np.array([model.dual.get(row, 0.0) for row in model.once.values()])
    # A request that may be rejected is worth no more than its penalty; what the targets add to that is left out.
    worth = np.where(instance.optional, np.minimum(worth, instance.penalty), worth)
    bound = broadcast_bound(
        columns.page, columns.size, columns.request, columns.start, columns.price, worth, columns.blocking
    )
    return LpBound(constant + bound)


def _serves(costs: Costs, model: Model) -> tuple[Ints, Ints]:
    """Returns the request and the start of each of the model's `serve` variables."""
    from ..models._parts._names import Names

    number = Names(costs.instance).job_number
    job, start = np.array([(number[j], t) for j, t in model.Serves], np.int64).reshape(-1, 2).T
    return job, start


def relax(state: Snapshot) -> Findings:
    from ..models._broadcast import create

    instance = state.instance
    # Once all requests are in, one more transmission of each page serves them all.
    size = np.unique([pages_of(instance), instance.shortest], axis=1)[1]
    columns = page_columns(state.costs, instance.last_event + int(size.sum()), MOST_SERVES)
    model = create(instance, columns)
    if (yield from solve_lp(state, model)) == np.inf:
        raise TooLarge("The broadcast LP is infeasible.")
    yield _bound(state, model, columns)
    yield from rounded(state, roundings(state.costs, model, state.rng))


def build(costs: Costs, *, integer: bool, horizon: int) -> Model:
    from ..models import _broadcast
    from ..models._parts import _base

    _base.require_size(float(horizon) * costs.instance.jobs)
    columns = page_columns(costs, horizon, np.inf)
    bottleneck = isinstance(costs, Makespan)
    return _broadcast.create(costs.instance, columns, integer=integer, shown=True, bottleneck=bottleneck)


def roundings(costs: Costs, model: Model, rng: np.random.Generator) -> Iterator[Solution]:
    """Yields a whole point's own schedule, or else orders of the requests by when a random share of each is served."""
    from ..models._parts._base import is_printed, levels

    instance = costs.instance
    broadcaster = Broadcaster(costs)
    served = levels(model.serve)
    job, start = _serves(costs, model)
    shares = Shares(job, np.zeros_like(job), start, start + instance.shortest[job], served).take(served > UNUSED)
    if (shares.share > 1 - NEARLY_WHOLE).all() and not is_printed(model):  # The shrunken pages give only an order.
        yield Solution(shares.job, shares.pool, shares.start, shares.stop)
        return
    selected = shares.selected(instance.jobs)
    has_share = np.flatnonzero(selected)
    for alpha in rng.random(_DRAWS):
        marks = np.full(instance.jobs, np.inf)
        marks[has_share] = shares.start[shares.pick(has_share, np.full(len(has_share), alpha))]
        yield broadcaster.solution(np.lexsort((-instance.release, marks)), chosen_jobs(instance, selected, 0.5))


def paper_lp(costs: Costs) -> PaperLp:
    from ..models._printed import broadcast_model

    aligned_columns(costs)  # It refuses an LP that would be too large.
    return PaperLp(broadcast_model(costs))


def proved_by(state: Snapshot, model: Model) -> LpBound:
    columns, constant = aligned_columns(state.costs)
    return _bound(state, model, columns, constant)


def point_in(costs: Costs, model: Model) -> AlignedPoint:
    from ..models._parts._base import is_printed, levels

    if not is_printed(model):
        raise ProblemError("A point of broadcast is one of the paper's LP. Build that with as_published=True.")
    job, start = _serves(costs, model)
    slots = Slots(job, start, Aligned.of(costs).size[job], np.zeros(0, np.int64))
    return AlignedPoint(slots, levels(model.serve).clip(0))
