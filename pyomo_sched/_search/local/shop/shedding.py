"""Leaves out whole orders. A search of single jobs cannot, since it may gain nothing until the last step has gone."""

from collections.abc import Iterator

import numpy as np

from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import Flags, Floats, Ints
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._orders import Orders, orders_of
from pyomo_sched.instance.shop._timing import generate, spread

_SHARES = (0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0)  # Of the orders that may be left out.


def selections(costs: ShopCosts) -> Iterator[Flags]:
    """Yields sets of jobs to do, without more and more of the orders whose penalty is least for their work."""
    instance = costs.instance
    orders = orders_of(instance, instance.possible)
    work = _by_order(orders, np.where(instance.optional, instance.shortest, 0.0))
    penalty = _by_order(orders, instance.optional * instance.penalty)
    candidates = np.flatnonzero(work)
    ranked = candidates[np.argsort(penalty[candidates] / work[candidates], kind="stable")]
    for count in _counts(len(ranked)):
        done = _without(costs, orders, ranked[:count])
        if instance.meets_targets(done):
            yield done


def without_losing_orders(costs: ShopCosts, solution: Solution) -> Iterator[Solution]:
    """Yields the schedule without more and more of the orders that cost more than their penalty, the worst first."""
    instance = costs.instance
    order, machine, start = spread(instance, solution)
    orders = orders_of(instance, np.isin(np.arange(instance.jobs), order))
    loss = _by_order(orders, instance.optional * (costs.shares(solution) - instance.penalty))
    ranked = np.argsort(-loss, kind="stable")[: np.count_nonzero(loss > 0)]
    if not len(ranked):
        return
    for count in _counts(len(ranked)):
        done = _without(costs, orders, ranked[:count])
        yield generate(costs, order[done[order]], machine, start if costs.vees.early.any() else None)


def without_idle_work(costs: ShopCosts, solution: Solution) -> Solution:
    """Leaves out the steps that only lead to jobs which are left out, if their own rejection is free.

    The schedule is returned as it is if that would make it worse, as when a setup grows.
    """
    instance = costs.instance
    if not instance.has_rejection:
        return solution
    done = np.isin(np.arange(instance.jobs), solution.job)
    is_free = instance.optional & (instance.penalty == 0) & ~instance.profit.any(axis=1)
    is_free &= np.isin(np.arange(instance.jobs), instance.precedences.before)
    is_free &= np.array([not instance.problem.jobs[job].counted for job in instance.source.tolist()])
    is_needed = done & ~is_free
    for before, after, _ in instance.backwards():
        is_needed[before[is_needed[after]]] = True
    if (is_needed == done).all():
        return solution
    order, machine, start = spread(instance, solution)
    lighter = generate(costs, order[is_needed[order]], machine, start)
    if instance.violation(lighter) or costs.value(lighter) > costs.value(solution):
        return solution
    return lighter


def _counts(candidates: int) -> list[int]:
    """Returns the numbers of orders to try leaving out, in rising order."""
    return sorted({int(np.ceil(share * candidates)) for share in _SHARES})


def _by_order(orders: Orders, values: Floats) -> Floats:
    """Adds up the jobs' values for each order."""
    return np.bincount(orders.of_step, values[orders.job], orders.count).astype(float)


def _without(costs: ShopCosts, orders: Orders, left_out: Ints) -> Flags:
    """Returns the orders' jobs, less the optional ones of those `left_out`.

    No job is left waiting for one that is out, since every job after an optional one is optional.
    """
    done = np.zeros(costs.instance.jobs, bool)
    done[orders.job] = ~(np.isin(orders.of_step, left_out) & costs.instance.optional[orders.job])
    return done
