"""Hands a block of independent jobs to the driver, at a node of the tree where the host adds nothing that can bind.

At such a *plain* node, the objective is a multiple of the block's own cost and a rest that the schedule cannot change.
The driver's bound for the block, narrowed to the node, then gives a bound for the node.
"""

import math
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from dataclasses import replace

import numpy as np

from .._clock import Clock, Stopped
from .._search.duals.time_prices.energy_bound import too_soon
from .._search.engines.engine import Options
from .._settings import cores
from ..driver import _portfolio
from ..driver._loop import Search, first_answer
from ..driver._state import SearchState
from ..instance._quantities import Kind, Quantity
from ..instance._types import NEVER, Floats
from ..instance.costs._costs import Costs
from ..problem._features import SUM_COSTS, Feature
from ._column_table import ColumnTable
from ._host import Host, Part
from ._propagation import Domain
from ._state import HostState

_ROUNDS_FOR_A_NODE = 8  # Of the driver, where the tree has other nodes waiting.
_SAME = 1e-14  # Coefficients that differ by this share differ only by rounding.


def solve_plainly(state: HostState, table: ColumnTable, domain: Domain, *, alone: bool) -> float:
    """Returns the driver's bound for a plain node, and offers the state its schedules.

    If the node is `alone` in the tree, the driver gets both threads and all the time.
    """
    host = state.host
    if not has_own_cost(host):
        return -math.inf
    factor = _cost_factor(host, 0)
    costs = _within_domain(host, table, domain)
    rest = _rest_of_objective(host, domain.lower, domain.upper)
    below = costs.round_up((state.best.value - rest) / factor) if state.best else None
    bound = -math.inf
    offered = None
    with state.annealer.paused() if alone else nullcontext():
        for rounds, plain in enumerate(searched(costs, state.clock, below)):
            if plain.solution is not None and plain.solution is not offered:
                offered = plain.solution
                state.offer(host.columns_of([offered]))
            bound = math.inf if plain.infeasible else rest + factor * plain.bound
            if alone:
                state.raise_bound(bound)
            if state.closed or (rounds > _ROUNDS_FOR_A_NODE and not alone):
                break
    return bound


def _cost_factor(host: Host, block: int) -> float:
    """Returns the objective's weight on the block's `cost`, or 0 if the objective has any other term of that block."""
    instance = host.parts[block].costs.instance
    weights = {
        quantity: host.cost[k] for k, (owner, quantity) in enumerate(host.quantities) if owner == block and host.cost[k]
    }
    factor = float(weights.pop(Quantity(Kind.COST), 0))
    penalties = np.array([weights.pop(Quantity(Kind.RUNS, (j,)), 0) for j in range(instance.jobs)])
    is_cost = (
        not weights
        and factor > 0
        and np.allclose(penalties, -factor * instance.penalty * instance.optional, rtol=_SAME, atol=0)
    )
    return factor if is_cost and SUM_COSTS & host.parts[block].costs.features else 0.0


def has_own_cost(host: Host) -> bool:
    """Whether there is one block, which is no shop, and the objective has its `cost` and nothing else of it."""
    return len(host.parts) == 1 and not host.has_shop and _cost_factor(host, 0) > 0


def _rest_of_objective(host: Host, lower: Floats, upper: Floats) -> float:
    """Returns the least that the objective has beside the blocks' weighted `cost`s, if it has nothing else of them."""
    priced = host.priced_own
    penalties = sum(
        _cost_factor(host, k) * part.costs.instance.penalty @ part.costs.instance.optional
        for k, part in enumerate(host.parts)
    )
    return float(host.constant - penalties + host.cost[priced] @ np.where(host.cost > 0, lower, upper)[priced])


def within_horizon(part: Part) -> Costs:
    """Returns the block's costs, on an instance that has the block's horizon as a deadline."""
    instance = part.costs.instance
    if part.horizon >= instance.horizon:
        return part.costs
    return replace(part.costs, instance=replace(instance, deadline=np.minimum(instance.deadline, part.horizon)))


def _within_domain(host: Host, table: ColumnTable, domain: Domain) -> Costs:
    """Returns the only block's costs, with the jobs that the user's rows can see held to the hull of their columns."""
    costs = within_horizon(host.parts[0])
    instance = costs.instance
    alive = table.columns(domain.alive)
    in_users_rows = np.bincount(host.rows.column[~host.native[host.row_of]], minlength=len(host.cost)) > 0
    timed = np.array([quantity.kind is not Kind.RUNS for _, quantity in host.quantities], bool)
    seen = np.diff(host.table.only(in_users_rows).first) > 0  # Per job, like the next.
    seen_in_time = np.diff(host.table.only(in_users_rows[: len(timed)] & timed).first) > 0
    usable = np.zeros(instance.duration.shape, bool)
    usable[alive.job, alive.pool] = True
    runs = usable.any(axis=1)
    release = np.full(instance.jobs, NEVER)
    deadline = np.full(instance.jobs, -1)  # A job without columns keeps this, and so cannot be done.
    np.minimum.at(release, alive.job, alive.start)
    np.maximum.at(deadline, alive.job, alive.end)
    narrowed = replace(
        instance,
        duration=instance.duration * (usable | ~(seen & runs)[:, None]),
        release=np.where(seen_in_time & runs, release, instance.release),
        deadline=np.where((seen_in_time & (deadline < host.parts[0].horizon)) | ~runs, deadline, instance.deadline),
        optional=instance.optional & domain.may_reject,
    )
    return replace(costs, instance=narrowed)


def searched(costs: Costs, clock: Clock, below: float | None = None) -> Iterator[SearchState]:
    """Runs the default search, and yields its state after the first answer, the opening, each round, and the end."""
    if Feature.MAKESPAN in costs.features:
        costs = Costs.overrun(costs.instance, too_soon(costs.instance) + 1)
    parent = SearchState(costs, clock, np.random.default_rng(0), Options(threads=min(2, cores())), below)
    state = parent.child(costs, below)  # A child logs nothing. Its values are not the host's.
    search = Search(state)
    first_answer(state)
    yield state
    with suppress(Stopped):
        search.run(_portfolio.OPENING)
        yield state
        while search.advance():
            yield state
    yield state
