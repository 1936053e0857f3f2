"""First schedules for a shop of several steps, from the simulation in `queues` with various *keys* of urgency.

Each takes about linear time. No key suits every shop, so several are tried.
"""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import Flags, Floats, Ints
from pyomo_sched.instance.costs._costs import ends
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._instance import ShopInstance
from pyomo_sched.instance.shop._orders import Orders, orders_of

from .queues import from_queues
from .shedding import selections

_FIRST_THRIFT, _OTHER_THRIFTS = 2, (0, 8)  # As `from_queues` takes them.
_BATCHINGS = (5.0, 30.0, 300.0)  # A slot of setup counts as so many slots less urgent.
_HASTE = 0.5  # An order that misses its deadline becomes more urgent by this share of its delay.
_HURRYING_PLACINGS = 3e5  # Hurrying ends once so many jobs have been placed...
_LEAST_HURRIES, _MOST_HURRIES = 10, 200  # ...but within these numbers of schedules.
_NOISE = 0.4  # Of a job's remaining work, for a schedule at random.
_SMITH_SHARES = (1, 0, 0.5, 0.25, 0.75)  # The weight of an order's rank by Smith's rule against its rank by due date.
_LEAST_RATE = 1e-9  # Of the greatest, for an order whose delay costs nothing.


class _Rule(NamedTuple):
    """The arguments of `from_queues`."""

    key: Floats
    done: Flags
    thrift: float = _FIRST_THRIFT
    batching: float = 0.0

    def schedule(self, costs: ShopCosts) -> Solution:
        return from_queues(costs, self.key, self.done, self.thrift, self.batching)


class _Tried(NamedTuple):
    rule: _Rule
    solution: Solution
    value: float


def by_queues(costs: ShopCosts) -> Iterator[Solution]:
    """Yields a schedule for each key, and then variations on the best.

    It varies one thing after another: the care for slow machines and for setups, the orders that are left out, and the
    haste of those that miss a deadline.
    """
    instance = costs.instance
    has_setups = instance.setups.time.any()
    has_choice_of_pools = (np.count_nonzero(instance.duration, axis=1) > 1).any()
    best = yield from _best_of(costs, [_Rule(key, instance.possible) for key in _keys(costs)])
    if has_setups or has_choice_of_pools:
        best = yield from _best_of(costs, [best.rule._replace(thrift=thrift) for thrift in _OTHER_THRIFTS], best)
    if has_setups:
        key_per_slot = float(np.ptp(best.rule.key[instance.possible]) / best.solution.end.max(initial=1))
        rules = [best.rule._replace(batching=slots * key_per_slot) for slots in _BATCHINGS]
        best = yield from _best_of(costs, rules, best)
    if instance.has_rejection:
        best = yield from _best_of(costs, [best.rule._replace(done=done) for done in selections(costs)], best)
    if len(best.solution.job) and instance.violation(best.solution):
        yield from _hurried(costs, best)


def _best_of(costs: ShopCosts, rules: list[_Rule], best: _Tried | None = None) -> Generator[Solution, None, _Tried]:
    """Yields each rule's schedule, and returns the cheapest of those and `best`. Deadlines are left to `_hurried`."""
    for rule in rules:
        solution = rule.schedule(costs)
        yield solution
        value = costs.value(solution)
        if best is None or value < best.value:
            best = _Tried(rule, solution, value)
    assert best is not None
    return best


def _hurried(costs: ShopCosts, tried: _Tried) -> Iterator[Solution]:
    """Yields schedules in which each order that has missed a deadline is more urgent than in the one before."""
    instance = costs.instance
    solution = tried.solution
    orders = orders_of(instance, tried.rule.done)
    key = np.zeros(instance.jobs)
    key[solution.job] = solution.start
    batching = _BATCHINGS[0] if tried.rule.batching else 0.0  # The keys are now times, so it needs no scaling.
    for _ in range(int(np.clip(_HURRYING_PLACINGS / instance.jobs, _LEAST_HURRIES, _MOST_HURRIES))):
        late = np.maximum.reduceat((ends(instance, solution) - instance.deadline)[orders.job], orders.first[:-1])
        if not (late > 0).any():
            return
        haste = np.where(late > 0, _HASTE * late + instance.shortest[orders.job].mean(), 0)
        key[orders.job] -= haste[orders.of_step]
        solution = tried.rule._replace(key=key, batching=batching).schedule(costs)
        yield solution


def at_random(costs: ShopCosts, jobs: Ints, rng: np.random.Generator) -> Solution:
    """Returns a random schedule of these jobs, in which those with the most work remaining tend to go first."""
    instance = costs.instance
    key = -remaining_work(instance) * rng.uniform(1 - _NOISE, 1 + _NOISE, instance.jobs)
    return from_queues(costs, key, np.isin(np.arange(instance.jobs), jobs), _FIRST_THRIFT)


def remaining_work(instance: ShopInstance) -> Floats:
    """Returns the length of the longest chain of durations and lags that begins with each job."""
    size = instance.shortest * instance.possible
    work = size.astype(float)
    for before, after, lag in instance.backwards():
        np.maximum.at(work, before, work[after] + lag + size[before])
    return work


def needed_by(costs: ShopCosts) -> Ints:
    """Returns when each job must end for it and all jobs after it to be on time."""
    instance = costs.instance
    due = np.where(costs.vees.late > 0, costs.vees.aim, instance.horizon)
    for part in costs.maxima:
        due = np.minimum(due, part.deadlines(part.least(instance)))
    return _less_tails(instance, np.minimum(due, instance.deadline))


def _keys(costs: ShopCosts) -> Iterator[Floats]:
    """Yields the keys that suit the objective. Some are by job, and some give all steps of an order the same."""
    instance = costs.instance
    due = needed_by(costs)
    size = instance.shortest * instance.possible
    orders = orders_of(instance, instance.possible)
    if costs.maxima:
        yield (due - size).astype(float)  # The least slack. For a makespan, that is the most work remaining.
        if all(part.name == "makespan" for part in costs.maxima):
            yield _by_orders(instance, orders, _slope(instance, orders))
        else:
            yield _by_orders(instance, orders, np.minimum.reduceat(due[orders.job], orders.first[:-1]))
    if costs.has_sum or not costs.maxima:
        work = np.bincount(orders.of_step, size[orders.job])
        rate = np.bincount(orders.of_step, costs.vees.late[orders.job])
        by_smith = _ranks(work / np.maximum(rate, _LEAST_RATE * (rate.max(initial=0) or 1)))
        by_due = _ranks(np.maximum.reduceat(due[orders.job], orders.first[:-1]))
        for share in _SMITH_SHARES:
            yield _by_orders(instance, orders, share * by_smith + (1 - share) * by_due)
        yield due.astype(float)


def _less_tails(instance: ShopInstance, dates: Ints) -> Ints:
    """Returns when each job must end for it and all after it to keep their dates. That may be before time 0."""
    dates = dates.clip(0)
    size = instance.shortest * instance.possible
    for before, after, lag in instance.backwards():
        np.minimum.at(dates, before, dates[after] - size[after] - lag)
    return dates


def _slope(instance: ShopInstance, orders: Orders) -> Floats:
    """Returns Palmer's index, for any route: an order goes early if its first steps are short and its last are long."""
    middle = (orders.first[:-1] + orders.first[1:] - 1) / 2
    from_middle = np.arange(len(orders.job)) - middle[orders.of_step]
    return -np.bincount(orders.of_step, from_middle * instance.shortest[orders.job]).astype(float)


def _ranks(key: Floats | Ints) -> Ints:
    return np.argsort(np.argsort(key, kind="stable"))


def _by_orders(instance: ShopInstance, orders: Orders, key: Floats | Ints) -> Floats:
    """Turns a key for each order into one for each job, which is the rank of its order."""
    found = np.zeros(instance.jobs)
    found[orders.job] = _ranks(key)[orders.of_step]
    return found
