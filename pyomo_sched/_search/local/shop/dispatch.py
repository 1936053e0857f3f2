"""First schedules for a shop, from a dispatch rule that looks a little way down a priority list.

Of the next jobs on the list whose predecessors are placed, it places the one that can start soonest, counting setups
and slow machines as delays and a lower priority as a handicap. That takes jobs * window * machines steps. It ignores
resources, so its order and machines go to the serial generator for the true times.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, lean
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import NEVER, Flags, Floats, Ints
from pyomo_sched.instance.shop._arrays import (
    LinkArrays,
    ShopArrays,
    end_time,
    first_slot,
    locate,
    setup_before,
    shop_arrays,
    working_before,
)
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._placing import REJECTED, ready_time
from pyomo_sched.instance.shop._timing import generate
from pyomo_sched.problem._features import Feature

TRIALS = 3e6  # Pairs of a job and a machine that one dispatch may try, by default.
_WIDEST = 400  # The most jobs that it looks at for one place.
_OVERLOAD = 1e15  # Added to the score of a machine that would exceed its capacity.
_LEAST_RATE = 1e-9  # Of the greatest, for a job whose delay costs nothing.


class Rule(NamedTuple):
    """What other things count for in a job's score, beside a slot of waiting."""

    waste: float  # A slot of setup or of slower work.
    handicap: float  # A slot of work, per machine, that is ahead of the job on the list.


_RULES = (Rule(3.0, 0.3), Rule(0.5, 0.05), Rule(1.0, 0.5))
_STRICT = (Rule(0.0, 0.0),)  # For a window of one job.
_NEVER_IDLE = (Rule(0.0, 1e-9),)  # The list only breaks ties.


class _Floor(NamedTuple):
    """The settings and the state of one dispatch."""

    window: int  # How many jobs it looks at.
    waste: float
    per_place: float  # The handicap for each place down the list, in slots.
    order: Ints  # The priority list, which becomes the order of placing.

    # Per job.
    shortest: Ints
    hold: Ints
    machine: Ints
    end: Ints

    # Per machine.
    free: Ints  # In working slots.
    family: Ints
    load: Ints


def dispatched(costs: ShopCosts) -> Iterator[Solution]:
    """Yields a schedule for each rule on each of the priority lists that suit the objective."""
    for key in _priorities(costs):
        yield from by_priority(costs, key)


def by_deadline(costs: ShopCosts) -> Iterator[Solution]:
    """Yields schedules by earliest deadline first, with no regard for cost.

    A job inherits the deadlines of those that wait for it. The forms that planners know are all tried: in strict order
    or never leaving a machine idle, by the jobs' own deadlines or by the latest ends that those allow, and with or
    without the jobs that may be left out.
    """
    instance = costs.instance
    may_skip = instance.has_rejection and not len(instance.need)
    for skipped in [None, instance.optional] if may_skip else [None]:
        for last in (instance.deadline, instance.latest.max(axis=1)):
            for ties in (np.arange(instance.jobs), instance.release):
                rank = np.argsort(np.lexsort((ties, last))).astype(float)
                yield from by_priority(costs, rank, skipped, trials=0, rules=_STRICT)
            yield from by_priority(costs, rank, skipped, rules=_NEVER_IDLE)  # With ties by release.


def by_priority(
    costs: ShopCosts,
    key: Floats,
    skipped: Flags | None = None,
    trials: float = TRIALS,
    rules: tuple[Rule, ...] = _RULES,
) -> Iterator[Solution]:
    """Yields a schedule for each rule, in which the job with the least key goes first unless another fits much better.

    A job is at least as urgent as those that wait for it. The `skipped` jobs are left out if they are optional.
    """
    instance = costs.instance
    shop, _, links = shop_arrays(costs)
    key = key.astype(float)
    for before, after, _ in instance.backwards():
        np.minimum.at(key, before, np.nextafter(key[after], -np.inf))
    is_wanted = instance.possible if skipped is None else instance.possible & ~(skipped & instance.optional)
    wanted = np.flatnonzero(is_wanted)
    pairs = max(1, len(wanted) * instance.machines)
    window = int(np.clip(trials / pairs, 1, _WIDEST))
    total_work = instance.shortest[wanted].sum()
    hold = instance.release
    if Feature.FALLING_COSTS in instance.features:
        cheapest_end = np.where(costs.vees.early > 0, costs.vees.aim, 0)
        hold = np.maximum(hold, np.minimum(cheapest_end, instance.deadline) - instance.shortest)
    for rule in rules:
        floor = _Floor(
            window=window,
            waste=rule.waste,
            per_place=rule.handicap * total_work / pairs,
            order=wanted[np.argsort(key[wanted], kind="stable")],
            shortest=instance.shortest,
            hold=hold,
            machine=np.full(instance.jobs, REJECTED),
            end=np.full(instance.jobs, NEVER),
            free=np.zeros(instance.machines, np.int64),
            family=instance.setups.first[instance.pool_of],
            load=np.zeros(instance.machines, np.int64),
        )
        _dispatch(shop, links, floor)
        yield generate(costs, floor.order, floor.machine, hold)


def _priorities(costs: ShopCosts) -> Iterator[Floats]:
    """Yields keys by due date and, if delays cost anything, by Smith's rule on all the work that a job needs."""
    instance = costs.instance
    jobs = np.arange(instance.jobs)
    size = instance.shortest % NEVER  # 0 for a job that no machine can run.

    due = np.where(costs.vees.late > 0, costs.vees.aim, instance.horizon)
    due = np.minimum(due, instance.latest.max(axis=1)).astype(float)
    for part in costs.maxima:
        due = np.minimum(due, part.deadlines(part.least(instance)))
    for before, after, lag in instance.backwards():
        np.minimum.at(due, before, due[after] - size[after] - lag)
    yield due - size if costs.maxima else due  # For a largest term, the least slack goes first.

    busy_until = instance.release + int(size.sum()) // instance.machines
    rate = (costs(jobs, busy_until + size) - costs(jobs, busy_until)) / np.maximum(size, 1)
    if (rate > 0).any():
        work = size.astype(float)
        for before, after, _ in reversed(list(instance.backwards())):
            np.add.at(work, after, np.minimum(work[before], size.sum()))
        yield work / np.maximum(rate, _LEAST_RATE * rate.max())


@lean
def _dispatch(shop: ShopArrays, links: LinkArrays, floor: _Floor) -> None:
    """Gives the jobs machines and ends, and rearranges `floor.order` into the order in which they were placed."""
    order = floor.order
    for placed in range(len(order)):
        place, machine, slot = _choose(shop, links, floor, placed)
        job = order[place]
        for k in range(place, placed, -1):
            order[k] = order[k - 1]
        order[placed] = job
        if machine == REJECTED:
            continue
        pool = shop.pool_of[machine]
        size = shop.duration[job, pool]
        end = end_time(shop.clocks, pool, slot + size)
        # An optional job that would miss its deadline is left out, unless a profit target may need it.
        if end <= shop.deadline[job] or not shop.optional[job] or len(shop.need):
            floor.machine[job] = machine
            floor.end[job] = end
            floor.free[machine] = slot + size
            floor.family[machine] = shop.family[job]
            floor.load[machine] += size


@inline
def _choose(shop: ShopArrays, links: LinkArrays, floor: _Floor, placed: int) -> tuple[int, int, int]:
    """Returns the place of the job with the least score among the next on the list, its machine and its working slot.

    If none of them can start, that is the first of them, with REJECTED for its machine.
    """
    least = np.inf
    chosen_place, chosen_machine, chosen_slot = placed, REJECTED, 0
    for place in range(placed, min(len(floor.order), placed + floor.window)):
        job = floor.order[place]
        handicap = floor.per_place * (place - placed)
        ready = ready_time(links, floor.end, job, floor.hold[job])[0]
        if ready >= NEVER or ready + handicap >= least:
            continue
        for machine in range(len(shop.pool_of)):
            pool = shop.pool_of[machine]
            size = shop.duration[job, pool]
            if size:
                setup = setup_before(shop, job, pool, floor.family[machine])
                set_up = floor.free[machine] + setup
                slot = first_slot(shop, job, pool, working_before(shop.clocks, pool, ready), set_up)
                score = locate(shop.clocks, pool, slot)[0] + handicap
                score += floor.waste * (setup + size - floor.shortest[job]) + size - floor.shortest[job]
                score += _OVERLOAD * (floor.load[machine] + size > shop.capacity[pool])  # No branch, for speed.
                if score < least:
                    least = score
                    chosen_place, chosen_machine, chosen_slot = place, machine, slot
    return chosen_place, chosen_machine, chosen_slot
