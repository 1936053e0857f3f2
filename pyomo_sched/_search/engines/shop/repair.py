"""Turns the schedules of a shop's plain relaxation into the shop's own.

A relaxed schedule may break links and whatever else the relaxation has dropped. Only its machines and its order are
used, and the shop's serial generator gives the times.
"""

import numpy as np

from pyomo_sched._search.local.beam import search as beam_search
from pyomo_sched._search.local.plain.local_search import best_of
from pyomo_sched._search.local.shop.dispatch import by_priority
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import Ints
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._placing import REJECTED
from pyomo_sched.instance.shop._relaxation import AS_PLAIN, PlainRelaxation
from pyomo_sched.instance.shop._timing import generate, retimed
from pyomo_sched.problem._features import Feature

from ..engine import Engine, Snapshot
from ..findings import Findings, RelaxedPlan
from .schedules import COOL, polished, shop_costs


def in_shop(costs: ShopCosts, order: Ints, machines: Ints) -> Solution:
    """Returns the schedule that runs order[k] on machines[k], at the times that the shop allows."""
    machine = np.full(costs.instance.jobs, REJECTED)
    machine[order] = machines
    solution = generate(costs, order, machine)
    return retimed(costs, solution) if Feature.FALLING_COSTS in costs.features else solution


def linked_in_order(relaxation: PlainRelaxation, solution: Solution, pull: float = 0.0) -> Solution:
    """Returns a relaxed solution by start, with each job moved behind those that it waits for. Jobs may then overlap.

    The earlier job of a broken link first makes up the share `pull` of the distance. Jobs that wait for a rejected one
    are left out.
    """
    shop = relaxation.shop.instance
    job = solution.job
    done = np.isin(np.arange(shop.jobs), job)
    start, size = np.zeros((2, shop.jobs), np.int64)  # Of each job itself, without the lead that the relaxation adds.
    start[job] = solution.start + relaxation.lead[job]
    size[job] = solution.end - start[job]
    if pull:
        for before, after, lag in shop.backwards():
            overlap = np.where(done[after], start[before] + size[before] + lag - start[after], 0).clip(0)
            soonest = relaxation.time_of(shop.release[before])
            np.minimum.at(start, before, np.maximum(soonest, start[before] - (pull * overlap).astype(np.int64)))
    for before, after, lag in reversed(list(shop.backwards())):
        np.maximum.at(start, after, start[before] + size[before] + lag)
        done[after[~done[before]]] = False
    kept = np.flatnonzero(done[job])
    kept = kept[np.argsort(start[job[kept]], kind="stable")]
    job = job[kept]
    return Solution(job, solution.machine[kept], start[job] - relaxation.lead[job], start[job] + size[job])


def as_it_is(relaxation: PlainRelaxation, solution: Solution) -> Solution:
    """Returns a relaxed solution as a schedule of the shop, with the same machines and nearly the same order.

    It costs the same if it breaks nothing that the relaxation has dropped.
    """
    ordered = linked_in_order(relaxation, solution)
    return in_shop(relaxation.shop, ordered.job, ordered.machine)


class Repair(Engine):
    """Repairs each new relaxed solution by a beam that heeds what was dropped, and goes on from the best schedule."""

    name = "repair of the relaxation"
    scopes = (AS_PLAIN,)
    _repaired: Solution | None = None  # The last relaxed solution that it has seen.

    def step(self, state: Snapshot, work: float) -> Findings:
        plan = state.hint(RelaxedPlan)
        if plan is None:
            return
        is_new = plan.solution is not self._repaired
        self._repaired = plan.solution
        if beam_search.applies(plan.relaxation.sum_for(plan.solution), plan.relaxation.ties):
            yield from _by_beam(state, plan, work, is_new=is_new)
        else:
            yield _by_dispatch(state, plan, work, is_new=is_new)


def _by_dispatch(state: Snapshot, plan: RelaxedPlan, work: float, *, is_new: bool) -> Solution:
    """Anneals the best schedule. If the relaxed solution is new, dispatching in its order may first give a better."""
    costs, best = shop_costs(state), state.least_infeasible
    if is_new:
        start = np.full(state.instance.jobs, np.inf)
        start[plan.solution.job] = plan.solution.start
        best = best_of(costs, best, *by_priority(costs, start, start == np.inf))
    return polished(state, best, work, COOL)


def _by_beam(state: Snapshot, plan: RelaxedPlan, work: float, *, is_new: bool) -> Findings:
    """Runs a beam around the best schedule. A new relaxed solution first gets one too, with half of the work."""
    costs, best = shop_costs(state), state.least_infeasible
    if is_new:
        work /= 2
        guide = linked_in_order(plan.relaxation, plan.solution, state.rng.random())
        if found := _beamed(state, plan, guide, work, carry=False):
            if costs.instance.violation(found):  # As when a job that meets the target waits for a rejected one.
                found = polished(state, found, work, COOL)
            yield found
            best = best_of(costs, best, found)
    if costs.instance.violation(best):
        return
    if found := _beamed(state, plan, plan.relaxation.image_of(best), work, carry=True):
        yield found


def _beamed(state: Snapshot, plan: RelaxedPlan, guide: Solution, work: float, *, carry: bool) -> Solution | None:
    """Returns the shop's schedule for the best order that a beam finds around a relaxed guide, if it finds any."""
    relaxation = plan.relaxation
    relaxed, ties = relaxation.sum_for(plan.solution), relaxation.ties
    known = relaxed.value(relaxation.image_of(state.least_infeasible)) if relaxation.is_makespan else state.value
    allowance = max(0.0, known - relaxed.value(guide))
    found = beam_search.best_order(
        relaxed, guide, plan.prices, ties, work, state.rng, state.clock.halt, allowance=allowance, carry=carry
    )
    if not found:
        return None
    order, machines = found
    return in_shop(shop_costs(state), order, machines)
