"""A shop as a list of whole orders, and the schedule that such a list stands for.

The orders are placed one after another. Each step goes behind all earlier work, on the machine that ends it first. So
the machines' states after each place in the list say all that matters about what came before, and a changed list is
placed again only from its first change. Resources and capacities are left to the serial generator, which gives the true
times.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, lean
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import NEVER, Flags, Floats, Ints
from pyomo_sched.instance.shop._arrays import (
    CostArrays,
    LinkArrays,
    ShopArrays,
    end_time,
    first_slot,
    job_cost,
    setup_before,
    shop_arrays,
    working_before,
)
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._instance import ShopInstance
from pyomo_sched.instance.shop._orders import Options, Orders, options_of, orders_of
from pyomo_sched.instance.shop._placing import NOBODY, REJECTED, ready_time
from pyomo_sched.instance.shop._timing import generate
from pyomo_sched.problem._features import Feature

# In `Steps.lag`: the step waits for nothing; or its links must be looked up, as when it waits for several.
_FIRST_STEP, _LOOK_UP = -1, -2

# The entries of `Machines.totals`. They are one array, since their number varies and they are copied together.
SUM = 0  # The sum of the jobs' costs, with setups, charges and the price of missed deadlines.
SLOPE = 1  # What a slot of delay to all those jobs would add to that sum.
LARGEST = 2  # From here on, each largest term has an entry.

_LATENESS_PRICE = 3  # For a slot past a deadline, in slots of delay to all jobs.
_IDLE_TIE_BREAK = 1e-6  # Of machines that are otherwise as good, a step takes the one that waits least for it.


class Steps(NamedTuple):
    """The jobs of all orders. The arrays are by *step*, which is a job's place in `orders.job`."""

    orders: Orders
    options: Options
    lag: Ints  # After the step before, if it waits for that alone. Otherwise `_FIRST_STEP` or `_LOOK_UP`.
    most: Ints  # The greatest wait after the step before, or NEVER. It is empty if there are none at all.
    release: Ints
    counts: Flags  # Whether its end can change the cost.
    is_plain: bool  # No machine ever closes or needs a setup, and no machine costs more than another.
    lateness_price: float  # For each slot past a deadline.


class Machines(NamedTuple):
    """The state of the machines after some orders, and what those orders cost."""

    free: Ints  # Per machine: the working slot from which it is free.
    family: Ints  # Per machine: the one that it is set up for.
    totals: Floats  # By `SUM`, `SLOPE` and `LARGEST`.


class Placed(NamedTuple):
    """Where each job was last placed."""

    machine: Ints
    size: Ints
    end: Ints


def steps_of(costs: ShopCosts, done: Flags) -> Steps:
    """Lays out the orders of the jobs that are `done`."""
    instance = costs.instance
    shop, _, links = shop_arrays(costs)
    orders = orders_of(instance, done)
    job = orders.job
    waits_for = np.diff(links.into)[job]
    # Each step's first link. The extra row is for steps at the end that have none.
    earlier, lag = np.r_[links.before, [[NOBODY, 0]]][links.into[job]].T
    is_simple = (waits_for == 1) & (earlier == np.roll(job, 1)) & (lag >= 0)
    return Steps(
        orders=orders,
        options=options_of(instance, job),
        lag=np.where(is_simple, lag, np.where(waits_for > 0, _LOOK_UP, _FIRST_STEP)),
        most=_greatest_waits(instance, job),
        release=instance.release[job],
        counts=_jobs_that_count(costs, done)[job],
        is_plain=shop.clocks.always_up and Feature.SETUPS not in costs.features and not instance.charge.any(),
        lateness_price=_LATENESS_PRICE * (delay_rate(costs) or 1.0),
    )


def _jobs_that_count(costs: ShopCosts, done: Flags) -> Flags:
    """Returns the jobs that have a cost, a deadline, or a largest term that no later step is sure to exceed."""
    instance = costs.instance
    _, arrays, _ = shop_arrays(costs)
    has_term = np.bincount(costs.owner_of_points, costs.terms.value != 0, instance.jobs) > 0
    counts = has_term | (instance.deadline < NEVER) | (costs.curved is not None)
    before, after = instance.precedences.before, instance.precedences.after
    for rate, offset in zip(arrays.max_rate, arrays.max_offset):
        is_outdone = np.zeros(instance.jobs, bool)
        is_outdone[before[done[after] & (rate[after] >= rate[before]) & (offset[after] <= offset[before])]] = True
        counts |= (rate > 0) & ~is_outdone
    return counts


def _greatest_waits(instance: ShopInstance, job: Ints) -> Ints:
    """Returns for each of these jobs the greatest wait from the end of the one before it to its start, or NEVER.

    The result is empty if the shop has no greatest wait. Those between other jobs are left to the serial generator.
    """
    # A greatest wait is a link that points backwards: the earlier job may not be too far ahead of the later one.
    links = instance.links
    points_back = links.source == links.owner
    later, earlier, lag = links.source[points_back], links.target[points_back], links.lag[points_back]
    if not len(lag):
        return lag
    inside_later = np.where(links.from_end[points_back], instance.shortest[later], 0)
    inside_earlier = np.where(links.to_end[points_back], 0, instance.shortest[earlier])
    wait = -lag - inside_later - inside_earlier
    before = np.full(instance.jobs, NOBODY)
    before[job[1:]] = job[:-1]
    are_neighbours = before[later] == earlier
    most = np.full(instance.jobs, NEVER)
    most[later[are_neighbours]] = wait[are_neighbours]
    return most[job]


def delay_rate(costs: ShopCosts) -> float:
    """Returns about what a slot of delay to every job would cost, were all of them late."""
    _, arrays, _ = shop_arrays(costs)
    return float(arrays.late.sum() + arrays.max_rate.max(axis=1).sum() + arrays.setup_rate)


def sequence_in(steps: Steps, solution: Solution) -> Ints:
    """Lists the orders by the mean start of their steps in a solution, which must do exactly those steps."""
    start = np.zeros(solution.job.max() + 1)
    start[solution.job] = solution.start
    orders = steps.orders
    return np.argsort(np.bincount(orders.of_step, start[orders.job]) / np.diff(orders.first), kind="stable")


def idle_machines(costs: ShopCosts) -> Machines:
    """Returns the state before any order is placed."""
    instance = costs.instance
    return Machines(
        free=np.zeros(instance.machines, np.int64),
        family=instance.setups.first[instance.pool_of],
        totals=np.zeros(LARGEST + len(costs.maxima)),
    )


def nothing_placed(costs: ShopCosts) -> Placed:
    jobs = costs.instance.jobs
    return Placed(machine=np.full(jobs, REJECTED), size=np.zeros(jobs, np.int64), end=np.zeros(jobs, np.int64))


def schedule_of(costs: ShopCosts, steps: Steps, sequence: Ints) -> Solution:
    """Returns the schedule that a list of orders stands for, as the serial generator times it."""
    shop, arrays, links = shop_arrays(costs)
    placed = nothing_placed(costs)
    _place_all(shop, arrays, links, steps, idle_machines(costs), placed, sequence)
    jobs = steps.orders.job
    key = placed.end[jobs]
    if len(steps.most):  # Steps that are listed together can always keep their waits.
        key = np.argsort(sequence)[steps.orders.of_step]
    return generate(costs, jobs[np.argsort(key, kind="stable")], placed.machine)


@lean
def _place_all(
    shop: ShopArrays, costs: CostArrays, links: LinkArrays, steps: Steps, now: Machines, placed: Placed, sequence: Ints
) -> None:
    for order in sequence:
        place_order(shop, costs, links, steps, now, placed, order)


@inline
def place_order(
    shop: ShopArrays, costs: CostArrays, links: LinkArrays, steps: Steps, now: Machines, placed: Placed, order: int
) -> None:
    """Places the steps of one order behind all earlier work, and updates `now` and `placed`."""
    end = 0
    for step in range(steps.orders.first[order], steps.orders.first[order + 1]):
        job = steps.orders.job[step]
        ready = steps.release[step]
        if steps.lag[step] >= 0:
            ready = max(ready, end + steps.lag[step])
        elif steps.lag[step] == _LOOK_UP:
            ready = ready_time(links, placed.end, job, ready)[0]
        if steps.is_plain:
            machine, size, end = _on_plain_machine(steps.options, now.free, step, ready)
        else:
            machine, size, end = _on_any_machine(shop, costs, steps, now, step, ready)
        placed.machine[job] = machine
        placed.size[job] = size
        placed.end[job] = end
        if steps.counts[step]:
            now.totals[SUM] += job_cost(costs, job, end) + steps.lateness_price * max(0, end - shop.deadline[job])
            now.totals[SLOPE] += costs.late[job] if end > costs.aim[job] else 0.0
            for part in range(len(costs.max_rate)):
                term = costs.max_rate[part, job] * end - costs.max_offset[part, job]
                now.totals[LARGEST + part] = max(now.totals[LARGEST + part], term)
    if len(steps.most):
        _close_up(shop, steps, now, placed, order)


@inline
def _close_up(shop: ShopArrays, steps: Steps, now: Machines, placed: Placed, order: int) -> None:
    """Delays an order's steps, from the last back, until each ends within the greatest wait before the next one starts.

    It takes no account of pauses, or of what the delays cost.
    """
    for step in range(steps.orders.first[order + 1] - 1, steps.orders.first[order], -1):
        job, earlier = steps.orders.job[step], steps.orders.job[step - 1]
        end = placed.end[job] - placed.size[job] - steps.most[step]
        if end > placed.end[earlier]:
            placed.end[earlier] = end
            machine = placed.machine[earlier]
            now.free[machine] = max(now.free[machine], working_before(shop.clocks, shop.pool_of[machine], end))


@inline
def _on_plain_machine(options: Options, free: Ints, step: int, ready: int) -> tuple[int, int, int]:
    """Puts a step on the machine that ends it first, and returns that machine, the step's size there and its end.

    Of machines that end it equally soon, it takes the one that waits least for it.
    """
    first = options.first[step]
    chosen = options.machine[first]
    latest_free = free[chosen]
    soonest = max(ready, latest_free) + options.size[first]
    for option in range(first + 1, options.first[step + 1]):
        machine = options.machine[option]
        end = max(ready, free[machine]) + options.size[option]
        # This is the hottest loop of the search, and its outcome is hard to predict, so it has no branches.
        is_better = (end < soonest) | ((end == soonest) & (free[machine] > latest_free))
        chosen = machine if is_better else chosen
        latest_free = free[machine] if is_better else latest_free
        soonest = min(soonest, end)
    free[chosen] = soonest
    return chosen, soonest - max(ready, latest_free), soonest


@inline
def _on_any_machine(
    shop: ShopArrays, costs: CostArrays, steps: Steps, now: Machines, step: int, ready: int
) -> tuple[int, int, int]:
    """Does what `_on_plain_machine` does where there are calendars, setups or charges, and adds their costs.

    Machine time that a setup or a slower machine takes counts twice, since later orders also wait for it.
    """
    job = steps.orders.job[step]
    options = steps.options
    least = np.inf
    chosen = chosen_free = chosen_end = chosen_setup = 0
    for option in range(options.first[step], options.first[step + 1]):
        machine, size = options.machine[option], options.size[option]
        pool = shop.pool_of[machine]
        setup = setup_before(shop, job, pool, now.family[machine])
        free = first_slot(shop, job, pool, working_before(shop.clocks, pool, ready), now.free[machine] + setup) + size
        end = end_time(shop.clocks, pool, free)
        score = end + setup + size + _IDLE_TIE_BREAK * (free - now.free[machine])
        if score < least:
            least, chosen = score, machine
            chosen_free, chosen_end, chosen_setup = free, end, setup
    now.free[chosen] = chosen_free
    now.family[chosen] = shop.family[job]
    now.totals[SUM] += costs.setup_rate * chosen_setup + costs.charge[job, shop.pool_of[chosen]]
    return chosen, shop.duration[job, shop.pool_of[chosen]], chosen_end
