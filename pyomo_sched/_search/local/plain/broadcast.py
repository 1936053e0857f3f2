"""Builds and improves broadcast schedules at normal speed, each of which is given as an order of the requests.

A job here is a request for a page. The next unserved request in the order starts a transmission of its page as early as
it can, and that serves everyone who is then waiting for the page. Some order gives an optimal schedule: that of each
transmission's latest request.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, lean
from pyomo_sched.instance._arrays import InstanceArrays, arrays_of
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._pages import pages_of
from pyomo_sched.instance._timing import earliest_end
from pyomo_sched.instance._types import Flags, Ints
from pyomo_sched.instance.costs._costs import Costs, Makespan
from pyomo_sched.instance.costs._terms import Terms, cost

from ..chance import RngState, random_below, rng_state_from
from ..cooling import Cooling, allowance, cool, cooling_from, note_move

_HEAT = 0.05
_FIRST_TEMPERATURE = 0.3  # Of a request's cost.
_FLIPPING_ODDS = 4  # An optional request that is drawn goes in or out one time in so many.
_REACHES = 6  # How far a request may move in the order is one of so many powers of 2.
_WORK_PER_MOVE = 50
_WORK_PER_MOVE_AND_REQUEST = 8


class _Queues(NamedTuple):
    """The requests for each page, and room for serving them."""

    page: Ints  # Per request.
    request: Ints  # By page, and then by release.
    first: Ints  # The requests for page p are request[first[p]:first[p + 1]].
    head: Ints  # Per page: the place of its first request that no transmission has passed yet.
    end: Ints  # Per request: when it is served, or 0 if it is not.
    bottleneck: bool  # The value is the last end, and not a sum of costs.


class _Plan(NamedTuple):
    order: Ints  # Of the requests.
    wanted: Flags  # Per request: it is not rejected.


class Broadcaster:
    """Turns orders of one instance's requests into solutions, and searches among such orders."""

    def __init__(self, costs: Costs) -> None:
        self.costs = costs
        self.page = pages_of(costs.instance)
        self.bottleneck = isinstance(costs, Makespan)
        self._by_page = np.lexsort((costs.instance.release, self.page))
        self._first = np.searchsorted(self.page[self._by_page], np.arange(self.page.max() + 2))

    def _queues(self) -> _Queues:
        end = np.zeros(self.costs.instance.jobs, np.int64)
        return _Queues(self.page, self._by_page, self._first, self._first.copy(), end, self.bottleneck)

    def solution(self, order: Ints, wanted: Flags) -> Solution:
        """Serve the `wanted` requests in this order. The result may miss deadlines and profit targets."""
        instance = self.costs.instance
        queues = self._queues()
        _serve(arrays_of(instance), self.costs.terms, queues, _Plan(np.ascontiguousarray(order), wanted))
        jobs = np.flatnonzero(wanted)
        end = queues.end[jobs]
        return Solution(jobs, np.zeros_like(jobs), end - instance.shortest[jobs], end)

    def anneal(self, solution: Solution, work: float, rng: np.random.Generator, halt: Ints) -> Solution:
        """The best solution met in one cooling from this one. Keeping the rules counts for more than any cost."""
        instance = self.costs.instance
        start = instance.release.copy()
        start[solution.job] = solution.start
        wanted = np.zeros(instance.jobs, bool)
        wanted[solution.job] = True
        plan = _Plan(np.lexsort((-instance.release, start)), wanted)
        best = _Plan(plan.order.copy(), wanted.copy())
        rng_state = rng_state_from(rng)
        cooling = cooling_from(_FIRST_TEMPERATURE * abs(self.costs.value(solution)) / instance.jobs + 1e-9, _HEAT)
        moves = int(work / (_WORK_PER_MOVE_AND_REQUEST * instance.jobs + _WORK_PER_MOVE))
        _anneal(arrays_of(instance), self.costs.terms, self._queues(), plan, best, rng_state, halt, cooling, moves)
        return self.solution(best.order, best.wanted)


@lean
def _serve(arrays: InstanceArrays, terms: Terms, queues: _Queues, plan: _Plan) -> tuple[float, float]:
    """Fill in `queues.end`. Returns how far deadlines and profit targets are missed, and the value."""
    head = queues.head
    end = queues.end
    wanted = plan.wanted
    broken = value = 0.0
    free = 0
    for page in range(len(head)):
        head[page] = queues.first[page]
    for job in range(len(end)):
        end[job] = 0
        value += arrays.penalty[job] * (not wanted[job])  # Without a branch, like the profits below.
    for job in plan.order:
        if not wanted[job] or end[job]:
            continue
        free = earliest_end(arrays, 0, job, free)
        start = free - arrays.duration[job, 0]
        page = queues.page[job]
        while head[page] < queues.first[page + 1] and arrays.release[queues.request[head[page]]] <= start:
            waiting = queues.request[head[page]]
            head[page] += 1
            if wanted[waiting]:
                end[waiting] = free
                broken += max(0, free - arrays.deadline[waiting])
                value += cost(terms, waiting, free) + arrays.charge[waiting, 0]
    for target, need in enumerate(arrays.need):
        for job in range(len(end)):
            need -= arrays.profit[job, target] * wanted[job]
        broken += max(0, need)
    return broken, float(free) if queues.bottleneck else value


@inline
def _shift(order: Ints, here: int, there: int) -> None:
    """Take the request at one place of the order to another."""
    step = 1 if here < there else -1
    for k in range(here, there, step):
        order[k], order[k + step] = order[k + step], order[k]


@lean
def _anneal(
    arrays: InstanceArrays,
    terms: Terms,
    queues: _Queues,
    plan: _Plan,
    best: _Plan,
    rng_state: RngState,
    halt: Ints,
    cooling: Cooling,
    moves: int,
) -> None:
    """Try so many moves on `plan`, and keep the best plan met in `best`.

    A move shifts one request in the order, and may take up to two optional requests in or out.
    """
    order = plan.order
    wanted = plan.wanted
    broken, value = least = _serve(arrays, terms, queues, plan)
    tried = 0
    for move in range(moves):
        tried = 0 if cool(cooling, move / moves, tried) else tried + 1
        here = random_below(rng_state, len(order))
        forwards = random_below(rng_state, 2) * (1 << random_below(rng_state, _REACHES))
        backwards = random_below(rng_state, 1 + (1 << random_below(rng_state, _REACHES)))
        there = max(0, min(here + forwards - backwards, len(order) - 1))
        one = random_below(rng_state, len(order))
        other = random_below(rng_state, len(order))
        flips_one = arrays.optional[one] and not random_below(rng_state, _FLIPPING_ODDS)
        flips_other = arrays.optional[other] and not random_below(rng_state, _FLIPPING_ODDS)

        wanted[one] ^= flips_one
        wanted[other] ^= flips_other
        _shift(order, here, there)
        new_broken, new_value = _serve(arrays, terms, queues, plan)
        if new_broken < broken or (new_broken == broken and new_value <= value + allowance(cooling, rng_state)):
            note_move(cooling, new_value - value)
            broken, value = new_broken, new_value
        else:
            wanted[one] ^= flips_one
            wanted[other] ^= flips_other
            _shift(order, there, here)

        if (broken, value) < least:
            least = broken, value
            for k in range(len(order)):
                best.order[k] = order[k]
                best.wanted[k] = wanted[k]
        if halt[0]:
            return
