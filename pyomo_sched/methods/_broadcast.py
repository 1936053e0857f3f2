"""The `aligned` method on jobs with pages."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..instance._alignment import Aligned, every_slot
from ..instance._costs import Costs, Makespan
from ..instance._shares import Shares
from ..instance._instance import Floats, Ints, Solution
from ..rounding._broadcast import SHRINK, at_speed
from ..rounding._times import chosen_jobs
from ..heuristics._broadcast import Broadcaster, pages_of, broadcast_bound
from ..lagrangian._assignment_dual import TooLarge, columns_until
from ._lp import book_roundings, solve_lp, surviving
from ..driver._state import Published, SearchState
from ._speed_claims import claim

_MOST_SERVES = 60_000
_EXACT_UP_TO = 13  # Requests, with each optional one counted one and a half times.


class _Columns(NamedTuple):
    page: Ints  # Per request.
    size: Ints  # Per page.
    request: Ints
    start: Ints
    price: Floats
    blocking: Floats  # Pages by starts.


def improve(state: SearchState, *, named: bool) -> None:
    instance, broadcaster = state.instance, Broadcaster(state.costs)
    wanted = np.isin(np.arange(instance.jobs), state.least_infeasible.job)
    state.offer(broadcaster.solution(np.argsort(instance.release, kind="stable"), wanted))
    if instance.jobs + instance.optional.sum() / 2 <= _EXACT_UP_TO:
        solution = broadcaster.best(state.clock)
        state.prove(np.inf if solution is None else state.offer(solution))
    work, idle, lp_due = 2e7, 0, True
    while (not state.gap_closed and (idle < 6 or state.solution is None)) or (
        lp_due and named and state.solution is not None
    ):
        state.clock.check()
        before = state.value
        if not state.gap_closed:
            state.offer(broadcaster.anneal(state.least_infeasible, work, state.rng, state.clock.halt))
        if lp_due and (named or (work > 1e8 and not state.gap_closed)):
            lp_due = False
            with surviving(state):
                _relax(state)
        work, idle = min(1.6 * work, 2e9), 0 if state.value < before else idle + 1


def _columns(costs: Costs, horizon: int, most: float) -> _Columns:
    instance, page = costs.instance, pages_of(costs.instance)
    request, _, end = columns_until(instance, np.minimum(instance.deadline, horizon)[:, None], most)
    if horizon > 10 * most:
        raise TooLarge("The broadcast LP needs every tick, and there are too many.")
    size = np.zeros(page.max() + 1, np.int64)
    size[page] = instance.shortest
    price = costs(request, end) + instance.charge[request, 0]
    return _Columns(page, size, request, end - instance.shortest[request], price, np.zeros((len(size), horizon + 1)))


def _solve(state: SearchState, columns: _Columns, constant: float = 0) -> Any:
    from ..models._broadcast import create

    instance = state.instance
    model = create(instance, *columns, constant=constant)
    if solve_lp(state, model) == np.inf:
        raise TooLarge("The broadcast LP is infeasible.")
    worth = np.array([model.dual.get(row, 0.0) for row in model.once.values()])
    # A request that may be rejected is worth no more than its penalty; what the targets add to that is left out.
    worth = np.where(instance.optional, np.minimum(worth, instance.penalty), worth)
    assert state.relaxation is not None
    if isinstance(state.costs, Makespan):
        # This LP sums the ends, so its multipliers say nothing of the last one. It only guides the rounding.
        state.relaxation.bound = state.costs.floor()
    else:
        state.relaxation.bound = constant + broadcast_bound(*columns[:5], worth, columns.blocking)
        state.prove(state.relaxation.bound)
    return model


def _relax(state: SearchState) -> None:
    instance = state.instance
    # Once all requests are in, one more transmission of each page serves them all.
    size = np.unique([pages_of(instance), instance.shortest], axis=1)[1]
    model = _solve(state, _columns(state.costs, instance.last_event + int(size.sum()), _MOST_SERVES))
    book_roundings(state, roundings(state.costs, model, state.rng))


def build(costs: Costs, *, integer: bool, horizon: int) -> Any:
    from ..models import _base, _broadcast

    _base.require_size(float(horizon) * costs.instance.jobs)
    columns, bottleneck = _columns(costs, horizon, np.inf), isinstance(costs, Makespan)
    return _broadcast.create(costs.instance, *columns, integer=integer, shown=True, bottleneck=bottleneck)


def roundings(costs: Costs, model: Any, rng: np.random.Generator) -> Iterator[Solution]:
    from ..models._base import Names, levels

    instance, broadcaster, served = costs.instance, Broadcaster(costs), levels(model.serve)
    number = Names(instance).job_number
    job, start = np.array([(number[j], t) for j, t in model.Serves], np.int64).reshape(-1, 2)[served > 1e-9].T
    shares = Shares(job, 0 * job, start, start + instance.shortest[job], served[served > 1e-9])
    if (shares.share > 1 - 1e-5).all():
        yield Solution(job, shares.pool, start, shares.stop)
        return
    selected = shares.selected(instance.jobs)
    for alpha in rng.random(20):
        marks, known = np.full(instance.jobs, np.inf), np.flatnonzero(selected)
        marks[known] = start[shares.pick(known, np.full(len(known), alpha))]
        yield broadcaster.solution(np.lexsort((-instance.release, marks)), chosen_jobs(instance, selected, 0.5))


def publish(state: SearchState) -> None:
    from ..models._broadcast import sent

    jobs, page = Aligned.of(state.costs), pages_of(state.instance)
    first = np.unique(page, return_index=True)[1]
    horizon = int(jobs.release.max() + 2 * jobs.size.max() + 2 * jobs.size[first].sum())
    if (horizon / jobs.size).sum() > 4 * _MOST_SERVES or horizon > 10 * _MOST_SERVES:
        raise TooLarge("The broadcast LP needs every aligned slot, and there are too many.")
    request, start, _, _ = every_slot(jobs, horizon)
    own = jobs.weight[request] * (start + jobs.size[request] - jobs.release[request])
    blocking = np.zeros((len(first), horizon + 1))
    blocking[page[request], start] = (jobs.cost(request, start) - own) / 4
    model = _solve(state, _Columns(page, jobs.size[first], request, start, own / 4, blocking), jobs.constant / 4)
    if (solution := at_speed(jobs, state.instance.shortest, page, blocking, sent(model))) is not None:
        state.published = Published(solution, {"speed": 4 * SHRINK}, 4 * SHRINK)
        claim(state, 4)
