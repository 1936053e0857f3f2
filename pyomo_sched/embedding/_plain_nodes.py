"""Hands a block of independent jobs to the driver, at a node of the tree where the host adds nothing that can bind."""

from collections.abc import Iterator
from contextlib import suppress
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


def cost_factor(host: Host, block: int) -> float:
    """The objective's weight on the block's `cost`, if it has no other term of that block; otherwise 0."""
    instance = host.parts[block].costs.instance
    weights = {
        quantity: host.cost[k] for k, (owner, quantity) in enumerate(host.quantities) if owner == block and host.cost[k]
    }
    factor = float(weights.pop(Quantity(Kind.COST), 0))
    penalties = np.array([weights.pop(Quantity(Kind.RUNS, (j,)), 0) for j in range(instance.jobs)])
    is_cost = (
        not weights
        and factor > 0
        and np.allclose(penalties, -factor * instance.penalty * instance.optional, rtol=1e-14, atol=0)
    )
    return factor if is_cost and SUM_COSTS & host.parts[block].costs.features else 0.0


def has_own_cost(host: Host) -> bool:
    """Whether there is one block, which is no shop, and the objective has its `cost` and nothing else of it."""
    return len(host.parts) == 1 and not host.has_shop and cost_factor(host, 0) > 0


def rest_of_objective(host: Host, lower: Floats, upper: Floats) -> float:
    """The least that the objective has beside the blocks' weighted `cost`s, if it has nothing else of them."""
    priced = len(host.quantities) + np.flatnonzero(host.cost[host.own])
    penalties = sum(
        cost_factor(host, k) * part.costs.instance.penalty @ part.costs.instance.optional
        for k, part in enumerate(host.parts)
    )
    return float(host.constant - penalties + host.cost[priced] @ np.where(host.cost > 0, lower, upper)[priced])


def within_horizon(part: Part) -> Costs:
    instance = part.costs.instance
    if part.horizon >= instance.horizon:
        return part.costs
    return replace(part.costs, instance=replace(instance, deadline=np.minimum(instance.deadline, part.horizon)))


def within_domain(host: Host, table: ColumnTable, domain: Domain) -> Costs:
    """The only block, with the jobs that the user's rows can see held to the hull of their columns."""
    costs = within_horizon(host.parts[0])
    instance, (job, pool, _, _, end) = costs.instance, table.columns(domain.alive)
    in_users_rows = np.bincount(host.rows.column[~host.native[host.row_of]], minlength=len(host.cost)) > 0
    timed = np.array([quantity.kind is not Kind.RUNS for _, quantity in host.quantities], bool)
    seen, seen_in_time = (
        np.diff(host.table.only(chosen).first) > 0 for chosen in (in_users_rows, in_users_rows[: len(timed)] & timed)
    )
    usable = np.zeros(instance.duration.shape, bool)
    usable[job, pool] = True
    runs = usable.any(axis=1)
    release, deadline = np.full(instance.jobs, NEVER), np.full(instance.jobs, -1)
    np.minimum.at(release, job, table.start[domain.alive])
    np.maximum.at(deadline, job, end)
    narrowed = replace(
        instance,
        duration=instance.duration * (usable | ~(seen & runs)[:, None]),
        release=np.where(seen_in_time & runs, release, instance.release),
        deadline=np.where((seen_in_time & (deadline < host.parts[0].horizon)) | ~runs, deadline, instance.deadline),
        optional=instance.optional & domain.may_reject,
    )
    return replace(costs, instance=narrowed)


def searched(costs: Costs, clock: Clock, below: float | None = None) -> Iterator[SearchState]:
    """The default solve, which pauses after each of its rounds."""
    if Feature.MAKESPAN in costs.features:
        costs = Costs.overrun(costs.instance, too_soon(costs.instance) + 1)
    state = SearchState(costs, clock, np.random.default_rng(0), Options(threads=min(2, cores())), below).child(
        costs, below
    )
    search = Search(state)
    first_answer(state)
    yield state
    with suppress(Stopped):
        search.run(_portfolio.OPENING)
        yield state
        while search.advance():
            yield state
    yield state
