"""Broadcast schedules at normal speed, as an order of requests.

The next unserved request in the order starts a transmission as early as it can, which serves everyone then
waiting for that page. Some order gives an optimal schedule: that of each transmission's latest request.
"""

import math
from itertools import product

import numpy as np

from .._clock import Clock
from .._compile import lean
from ..instance._costs import Costs, Makespan, Terms, cost
from ..instance._instance import Flags, Floats, Ints, Solution, Instance
from ..instance._arrays import InstanceArrays, arrays_of
from ._moves import RngState, random_below
from ..instance._timing import earliest_end


def pages_of(instance: Instance) -> Ints:
    """Each request's page, numbered from 0. A job without one has a page to itself."""
    numbers: dict[object, int] = {}
    return np.array(
        [
            numbers.setdefault((j,) if job.page is None else job.page, len(numbers))
            for j, job in enumerate(instance.problem.jobs)
        ]
    )


class Broadcaster:
    def __init__(self, costs: Costs) -> None:
        instance, self.costs = costs.instance, costs
        self.page = pages_of(instance)
        self.queue = np.lexsort((instance.release, self.page))
        self.first = np.searchsorted(self.page[self.queue], np.arange(self.page.max() + 2))
        self.bottleneck = isinstance(costs, Makespan)

    def _arguments(self, end: Ints) -> tuple[InstanceArrays, Terms, Ints, Ints, Ints, Ints, Ints, bool]:
        queues = self.page, self.queue, self.first, self.first.copy()
        return arrays_of(self.costs.instance), self.costs.terms, *queues, end, self.bottleneck

    def solution(self, order: Ints, wanted: Flags) -> Solution:
        instance = self.costs.instance
        end = np.zeros(instance.jobs, np.int64)
        _serve(*self._arguments(end), np.ascontiguousarray(order), wanted)
        jobs = np.flatnonzero(wanted)
        return Solution(jobs, 0 * jobs, end[jobs] - instance.shortest[jobs], end[jobs])

    def anneal(self, solution: Solution, work: float, rng: np.random.Generator, halt: Ints) -> Solution:
        instance = self.costs.instance
        start, wanted = instance.release.copy(), np.zeros(instance.jobs, bool)
        start[solution.job], wanted[solution.job] = solution.start, True
        order, rng_state = np.lexsort((-instance.release, start)), rng.integers(2**63, size=1, dtype=np.uint64)
        best, heat = np.array([order, wanted]), 0.3 * abs(self.costs.value(solution)) / instance.jobs + 1e-9
        end, moves = np.zeros(instance.jobs, np.int64), int(work / (8 * instance.jobs + 50))
        _anneal(*self._arguments(end), order, wanted, best, rng_state, halt, heat, moves)
        return self.solution(best[0], best[1] > 0)

    def best(self, clock: Clock) -> Solution | None:
        """An optimal solution, by a dynamic programme over the requests that are served, for each choice of requests."""
        instance, solutions = self.costs.instance, []
        for choice in product(*([True, False] if optional else [True] for optional in instance.optional.tolist())):
            if instance.meets_targets(wanted := np.array(choice)):
                clock.check()
                solutions += [self.solution(order, wanted) for order in self._best_orders(wanted)]
        return min(
            (solution for solution in solutions if not instance.violation(solution)), key=self.costs.value, default=None
        )

    def _best_orders(self, wanted: Flags) -> list[Ints]:
        instance, jobs = self.costs.instance, np.flatnonzero(wanted).tolist()
        release, size, deadline, page = (
            column.tolist() for column in (instance.release, instance.shortest, instance.deadline, self.page)
        )
        multipliers: dict[int, list[float]] = {}
        labels: dict[int, list[tuple[int, float, tuple[int, ...]]]] = {sum(1 << j for j in jobs): [(0, 0.0, ())]}
        while (left := max(labels, default=0)) != 0:
            front, cheapest = sorted(labels.pop(left)), math.inf
            for free, value, order in front:
                for job in (j for j in jobs if left >> j & 1) if value < cheapest else ():
                    start = max(free, release[job])
                    for down, up in instance.down[0]:
                        start = up if start < up and start + size[job] > down else start
                    end = start + size[job]
                    served = [j for j in jobs if left >> j & 1 and page[j] == page[job] and release[j] <= start]
                    if all(end <= deadline[j] for j in served):
                        own = multipliers.get(end) or multipliers.setdefault(
                            end, self.costs(np.arange(instance.jobs), end).tolist()
                        )
                        total = 0.0 if self.bottleneck else value + sum(own[j] for j in served)
                        labels.setdefault(left - sum(1 << j for j in served), []).append((end, total, (*order, job)))
                cheapest = min(cheapest, value)
        return [np.array(min(labels[0], key=lambda label: (label[1], label[0]))[2], np.int64)] if labels else []


@lean
def _serve(
    arrays: InstanceArrays,
    terms: Terms,
    page: Ints,
    queue: Ints,
    first: Ints,
    head: Ints,
    end: Ints,
    bottleneck: bool,
    order: Ints,
    wanted: Flags,
) -> tuple[float, float]:
    """Fill in the ends. Returns how far the rules are broken, and the value."""
    broken, value, free = 0.0, 0.0, 0
    for k in range(len(head)):
        head[k] = first[k]
    for job in range(len(end)):
        end[job], value = 0, value + arrays.penalty[job] * (not wanted[job])
    for job in order:
        if wanted[job] and not end[job]:
            free, own = earliest_end(arrays, 0, job, free), page[job]
            while head[own] < first[own + 1] and arrays.release[queue[head[own]]] <= free - arrays.duration[job, 0]:
                other, head[own] = queue[head[own]], head[own] + 1
                if wanted[other]:
                    end[other], broken = free, broken + max(0, free - arrays.deadline[other])
                    value += cost(terms, other, free) + arrays.charge[other, 0]
    for target, need in enumerate(arrays.need):
        for job in range(len(end)):
            need -= arrays.profit[job, target] * wanted[job]
        broken += max(0, need)
    return broken, 1.0 * free if bottleneck else value


@lean
def _anneal(
    arrays: InstanceArrays,
    terms: Terms,
    page: Ints,
    queue: Ints,
    first: Ints,
    head: Ints,
    end: Ints,
    bottleneck: bool,
    order: Ints,
    wanted: Flags,
    best: Ints,
    rng_state: RngState,
    halt: Ints,
    heat: float,
    moves: int,
) -> None:
    now = least = _serve(arrays, terms, page, queue, first, head, end, bottleneck, order, wanted)
    for move in range(moves):
        a = random_below(rng_state, len(order))
        b = (
            a
            + random_below(rng_state, 2) * (1 << random_below(rng_state, 6))
            - random_below(rng_state, 1 + (1 << random_below(rng_state, 6)))
        )
        b = max(0, min(b, len(order) - 1))
        one, other = random_below(rng_state, len(order)), random_below(rng_state, len(order))
        flips = (
            arrays.optional[one] and not random_below(rng_state, 4),
            arrays.optional[other] and not random_below(rng_state, 4),
        )
        for undo in range(2):
            wanted[one] ^= flips[0]
            wanted[other] ^= flips[1]
            for k in range(a, b, 1 if a < b else -1):
                step = k + (1 if a < b else -1)
                order[k], order[step] = order[step], order[k]
            if undo:
                break
            trial = _serve(arrays, terms, page, queue, first, head, end, bottleneck, order, wanted)
            allowance = -heat * 0.02 ** (move / moves) * math.log((1 + random_below(rng_state, 1 << 30)) / (1 << 30))
            if trial[0] < now[0] or (trial[0] == now[0] and trial[1] <= now[1] + allowance):
                now = trial
                break
            a, b = b, a
        if now < least:
            least = now
            for k in range(len(order)):
                best[0, k], best[1, k] = order[k], wanted[k]
        if halt[0]:
            return


def broadcast_bound(
    page: Ints, size: Ints, request: Ints, start: Ints, price: Floats, worth: Floats, blocking: Floats
) -> float:
    """A lower bound on a broadcast LP for any `worth` of each request: their sum, less the best use of the machine.

    Request request[k] pays price[k] if it is served from start[k]. `size` and `blocking` are per page and start.
    """
    gain = -blocking.copy()
    np.add.at(gain, (page[request], start), np.maximum(0, worth[request] - price))
    best = np.zeros(gain.shape[1] + size.max() + 1)
    for time in range(gain.shape[1] - 1, -1, -1):
        best[time] = max(best[time + 1], (gain[:, time] + best[time + size]).max())
    return float(worth.sum() - best[0] - 1e-12 * (np.abs(worth).sum() + best[0]))
