"""A dispatch rule under further rules. Its unit is a *group* of jobs that greatest waits tie together.

It tries each of the next groups on a list with the generator for further rules, and keeps the one that starts soonest
and wastes least. So it sees which people are there and which are free, as the eased problem that gave the list does
not.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, lean
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import Ints
from pyomo_sched.instance.shop._arrays import (
    CostArrays,
    LinkArrays,
    ShopArrays,
    setup_before,
    shop_arrays,
    working_before,
)
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._placing import NOBODY, REJECTED
from pyomo_sched.instance.shop._pulling import (
    END_MOMENT,
    MACHINES,
    START_MOMENT,
    Timer,
    begin,
    forget_pulls,
    place_stretch,
    solution_in,
    take_off_stretch,
    timer_for,
)

_PATIENCE = 2  # Of the generator: a job may pull earlier ones twice as often as it may in annealing.
_MUST_WAIT = -1


class Rule(NamedTuple):
    """The settings of one dispatch. A group's *score* is its first start plus these charges, and the least wins."""

    waste: float  # What a slot of setup, pause or slower work counts for beside a slot of waiting.
    idling: float  # The same for a slot in which its machines stand idle before it.
    handicap: float  # In slots, for each place down the list.
    window: int  # How many groups it looks at.


class _Queue(NamedTuple):
    """The groups that are to be placed. Group g has the jobs listed[first[g]:first[g + 1]]."""

    listed: Ints
    first: Ints
    group_of: Ints  # Per job: a number that it shares with the rest of its group.
    waiting: Ints  # The groups, of which those that are placed come first.
    order: Ints  # The jobs as they are placed.
    shortest: Ints  # Per job: its least duration.


def by_tied_groups(
    costs: ShopCosts, listed: Ints, group_of: Ints, machine: Ints, hold: Ints | None, rule: Rule, halt: Ints
) -> Solution:
    """Dispatches the groups, and returns the schedule. Once it is halted, it places the rest in the list's order.

    `listed` has each group's jobs together, after all that they wait for. `machine` has the machine that each job asks
    for, or REJECTED, but the generator may choose another.
    """
    timer = timer_for(costs)
    timer.wish[:] = machine
    timer.hold[:] = 0 if hold is None else hold
    first = np.flatnonzero(np.diff(group_of[listed], prepend=-1, append=-1))
    queue = _Queue(
        listed=listed,
        first=first,
        group_of=group_of,
        waiting=np.arange(len(first) - 1),
        order=listed.copy(),
        shortest=costs.instance.shortest,
    )
    shop, arrays, links = shop_arrays(costs)
    _dispatch(shop, arrays, links, timer, queue, rule, halt)
    return solution_in(timer, queue.order)


@inline
def _line_up(shop: ShopArrays, links: LinkArrays, timer: Timer, queue: _Queue, group: int, place: int) -> int:
    """Lists a group's jobs from this place on. Returns the place after them, or `_MUST_WAIT` if it is too soon."""
    for job in queue.listed[queue.first[group] : queue.first[group + 1]]:
        for arc in range(links.into[job], links.into[job + 1]):
            earlier = links.before[arc, 0]
            is_missing = timer.is_done[earlier] and timer.machine[earlier] == REJECTED
            if is_missing and queue.group_of[earlier] != queue.group_of[job]:
                return _MUST_WAIT
        queue.order[place] = job
        timer.position[job] = place
        place += 1
        forget_pulls(shop, timer, job)
    return place


@inline
def _score(shop: ShopArrays, timer: Timer, queue: _Queue, rule: Rule, first: int, stop: int) -> float:
    """Returns the first start of the jobs placed at first:stop, plus the mean charge for their waste and idling."""
    soonest = np.inf
    charges = 0.0
    count = 0
    for job in queue.order[first:stop]:
        if timer.is_done[job]:
            start = timer.moment[job, START_MOMENT]
            previous = timer.previous[job]
            wasted = timer.moment[job, END_MOMENT] - start - queue.shortest[job]
            idle = 0
            if previous != NOBODY:
                home = shop.pool_of[timer.rules.station[timer.machine[job]]]
                free = working_before(shop.clocks, home, timer.moment[previous, END_MOMENT])
                wasted += setup_before(shop, job, home, shop.family[previous])
                idle = working_before(shop.clocks, home, start) - free
            soonest = min(soonest, start)
            charges = charges + rule.waste * wasted + rule.idling * idle
            count += 1
    return soonest + charges / count if count else -np.inf


@lean
def _dispatch(
    shop: ShopArrays, costs: CostArrays, links: LinkArrays, timer: Timer, queue: _Queue, rule: Rule, halt: Ints
) -> None:
    """Places the groups one by one. Each candidate is placed on trial, scored and taken off again."""
    begin(shop, links, timer, queue.listed)
    waiting = queue.waiting
    place = 0
    for done in range(len(waiting)):
        least, chosen = np.inf, done
        window = 0 if halt[0] else rule.window
        for k in range(done, min(len(waiting), done + window)):
            stop = _line_up(shop, links, timer, queue, waiting[k], place)
            if stop != _MUST_WAIT:
                place_stretch(shop, costs, timer, queue.order, place, stop, MACHINES, _PATIENCE, False)
                score = _score(shop, timer, queue, rule, place, stop) + rule.handicap * (k - done)
                take_off_stretch(shop, timer, queue.order, place, stop)
                if score < least:
                    least, chosen = score, k
        group = waiting[chosen]
        for k in range(chosen, done, -1):
            waiting[k] = waiting[k - 1]
        waiting[done] = group
        stop = _line_up(shop, links, timer, queue, group, place)
        place_stretch(shop, costs, timer, queue.order, place, stop, MACHINES, _PATIENCE, False)
        place = stop
