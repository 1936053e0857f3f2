"""Iterated local search for one machine with setups, by block insertions (Subramanian and Farias, 2017).

The machine never idles, so a sequence fixes every end. A move exchanges two adjacent blocks of jobs, or two jobs that
are apart. It shifts each block as a whole. Costs are convex, so a block that is shifted by d costs at least d times the
weight of its late jobs more. With sums over the sequence's heads that bound takes constant time, and only the few moves
that it lets through are costed exactly.

A *kick* exchanges two random blocks, a descent follows, and the result is kept if it is no worse. After many kicks
without a gain, the search starts again from a shuffled sequence.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, inner, lean, signed, unsigned
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._timing import generate
from pyomo_sched.problem._features import LINEAR_COSTS, Feature, Scope

from ..chance import RngState, random_below, rng_state_from

BLOCK_INSERTION = Scope(LINEAR_COSTS, needs=Feature.SHOP | Feature.SETUPS)
_FEWEST_JOBS, _MOST_JOBS = 8, 150  # Annealing is as good on fewer, and a descent takes too long on more.
_LONGEST_BLOCK = 8  # Of the shorter of two blocks that a move exchanges.
_LONGEST_KICKED = 4  # Longer blocks break more than a descent mends.
_KICKS_PER_JOB = 4  # Without a gain, before a new start.
_TIE_BREAK = (
    0.002  # The last end's weight, as a share of the mean. Where few jobs are late, many sequences cost the same.
)
_WORK_PER_BOUND, _WORK_PER_JOB = 1.2, 0.9
_WORK, _BEST = range(2)


class _Jobs(NamedTuple):
    """Job number `jobs` begins every sequence, as the machine at time 0, and ends it, as a job that takes no time."""

    step: Floats  # From the end of one job to that of the next: the setup and the duration.
    due: Floats
    weight: Floats


class _Sequence(NamedTuple):
    """Places count from 1. Each sum is over the places up to and with its own."""

    order: Ints
    end: Floats
    cost: Floats
    late_weight: Floats


def applies(costs: ShopCosts) -> bool:
    instance = costs.instance
    is_small = _FEWEST_JOBS <= instance.jobs <= _MOST_JOBS
    return is_small and BLOCK_INSERTION.covers(costs.features) and costs.vees.exact and not costs.vees.early.any()


def by_block_insertions(
    costs: ShopCosts, start: Solution, work: float, rng: np.random.Generator, halt: Ints, *, enough: float
) -> Solution:
    """No worse than `start`. It stops at a value of `enough` or less."""
    instance, vees, count = costs.instance, costs.vees, costs.instance.jobs
    family, step = instance.setups.family, np.zeros((count + 1, count + 1))
    step[:count, :count] = instance.setups.between(0)[np.ix_(family, family)] + instance.duration[:, 0]
    step[count, :count] = instance.setups.opening(0)[family] + instance.duration[:, 0]
    jobs = _Jobs(step, np.r_[vees.aim, 0.0], np.r_[vees.late, _TIE_BREAK * vees.late.mean()])
    best = np.r_[count, start.job[np.argsort(start.start, kind="stable")], count]
    sequence = _Sequence(best.copy(), *np.zeros((3, count + 2)))
    constant = float(vees.least.sum() + instance.charge.sum())
    figures = np.array([work, np.inf])
    _search(jobs, sequence, best, best.copy(), best.copy(), figures, enough - constant, rng_state_from(rng), halt)
    return generate(costs, best[1:-1], np.zeros(count, np.int64))


@lean
def _search(
    jobs: _Jobs,
    sequence: _Sequence,
    best: Ints,
    kept: Ints,
    spare: Ints,
    figures: Floats,
    enough: float,
    rng_state: RngState,
    halt: Ints,
) -> None:
    """`kept` is the sequence from which kicks start."""
    order, count = sequence.order, len(best) - 2
    kept_cost, since_best, failures = np.inf, np.inf, 0
    while True:
        cost = _descend(jobs, sequence, spare, figures, rng_state)
        failures = 0 if cost < since_best else failures + 1
        since_best = min(since_best, cost)
        if cost <= kept_cost:
            kept_cost = cost
            _copy(order, kept)
        if sequence.cost[count] < figures[_BEST]:
            figures[_BEST] = sequence.cost[count]
            _copy(order, best)
        if figures[_WORK] <= 0 or halt[0] or figures[_BEST] <= enough:
            return
        _copy(kept, order)
        if failures < _KICKS_PER_JOB * count:
            _kick(order, spare, rng_state)
        else:
            kept_cost, since_best, failures = np.inf, np.inf, 0
            for place in range(count, 1, -1):
                other = 1 + random_below(rng_state, place)
                order[place], order[other] = order[other], order[place]


@inline
def _copy(source: Ints, target: Ints) -> None:
    for place in range(len(source)):
        target[place] = source[place]


@inline
def _exchange(order: Ints, spare: Ints, first: int, middle: int, stop: int) -> None:
    """The blocks first:middle and middle:stop."""
    for place in range(first, stop):
        spare[place] = order[place]
    for place in range(first, stop):
        source = place + middle - first
        order[place] = spare[source if source < stop else source - (stop - first)]


@inner
def _kick(order: Ints, spare: Ints, rng_state: RngState) -> None:
    """Two blocks change places, and what is between them stays between. No single move undoes that."""
    count = len(order) - 2
    longest = min(_LONGEST_KICKED, count // 3)
    one, other = 1 + random_below(rng_state, longest), 1 + random_below(rng_state, longest)
    between = 1 + random_below(rng_state, count - one - other)
    first = 1 + random_below(rng_state, count - one - between - other + 1)
    stop = first + one + between + other
    _exchange(order, spare, first, first + one, stop)
    _exchange(order, spare, first, first + between, stop - one)


@inner
def _time(jobs: _Jobs, sequence: _Sequence, first: int) -> None:
    order, end, cost, late_weight = sequence.order, sequence.end, sequence.cost, sequence.late_weight
    for place in range(unsigned(first), unsigned(len(order))):
        job, before = unsigned(order[place]), place - unsigned(1)
        end[place] = end[before] + jobs.step[unsigned(order[before]), job]
        weight = jobs.weight[job] if end[place] > jobs.due[job] else 0.0
        cost[place] = cost[before] + weight * (end[place] - jobs.due[job])
        late_weight[place] = late_weight[before] + weight


@inline
def _added(jobs: _Jobs, sequence: _Sequence, first: int, stop: int, shift: float) -> float:
    """By shifting a block."""
    total = 0.0
    for place in range(unsigned(first), unsigned(stop)):
        job = unsigned(sequence.order[place])
        total += jobs.weight[job] * max(0.0, sequence.end[place] + shift - jobs.due[job])
    return total - (sequence.cost[unsigned(stop - 1)] - sequence.cost[unsigned(first - 1)])


@inner
def _best_exchange(jobs: _Jobs, sequence: _Sequence, middle: int, figures: Floats) -> tuple[int, int]:
    """The `first` and `stop` around this cut that gain most; or zeros."""
    order, end, weight, step = sequence.order, sequence.end, sequence.late_weight, jobs.step
    last, one = len(order) - 1, unsigned(1)
    cut = unsigned(middle)
    left_tail, right_head = unsigned(order[cut - one]), unsigned(order[cut])
    least, found, bounds, costed = -1e-9 * (1 + sequence.cost[last]), (0, 0), 0, 0
    for first in range(unsigned(1), cut):
        left_head = unsigned(order[first])
        right_shift = end[first - one] + step[unsigned(order[first - one]), right_head] - end[cut]
        left_weight = weight[cut - one] - weight[first - one]
        reach = last if middle - signed(first) <= _LONGEST_BLOCK else min(last, middle + _LONGEST_BLOCK)
        bounds += reach - middle
        for tail in range(cut, unsigned(reach)):
            left_shift = end[tail] + right_shift + step[unsigned(order[tail]), left_head] - end[first]
            rest_shift = end[cut - one] + left_shift + step[left_tail, unsigned(order[tail + one])] - end[tail + one]
            by_right = right_shift * (weight[tail] - weight[cut - one])
            by_left, by_rest = left_shift * left_weight, rest_shift * (weight[last] - weight[tail])
            if by_right + by_left + by_rest >= least:
                continue
            start, stop = signed(first), signed(tail) + 1
            # Jobs that were late may end early, so the block that comes forward is the likeliest to fall short.
            by_right = _added(jobs, sequence, middle, stop, right_shift)
            costed += stop - middle
            if by_right + by_left + by_rest >= least:
                continue
            by_left = _added(jobs, sequence, start, middle, left_shift)
            costed += middle - start
            if by_right + by_left + by_rest >= least:
                continue
            added = by_right + by_left + _added(jobs, sequence, stop, last + 1, rest_shift)
            costed += last - stop
            if added < least:
                least, found = added, (start, stop)
    figures[_WORK] -= _WORK_PER_BOUND * bounds + _WORK_PER_JOB * costed
    return found


@inner
def _best_swap(jobs: _Jobs, sequence: _Sequence, first: int, figures: Floats) -> int:
    """The later place, not next to this one, whose job is best swapped with this one's; or 0."""
    order, end, weight, step = sequence.order, sequence.end, sequence.late_weight, jobs.step
    last, job = len(order) - 1, order[first]
    least, found = -1e-9 * (1 + sequence.cost[last]), 0
    for second in range(first + 2, last):
        other = order[second]
        other_end = end[first - 1] + step[order[first - 1], other]
        shift = other_end + step[other, order[first + 1]] - end[first + 1]
        own_end = end[second - 1] + shift + step[order[second - 1], job]
        rest_shift = own_end + step[job, order[second + 1]] - end[second + 1]
        added = _added(jobs, sequence, first, first + 1, own_end - end[first])
        added += _added(jobs, sequence, second, second + 1, other_end - end[second])
        if added + shift * (weight[second - 1] - weight[first]) + rest_shift * (weight[last] - weight[second]) < least:
            added += _added(jobs, sequence, first + 1, second, shift)
            added += _added(jobs, sequence, second + 1, last + 1, rest_shift)
            figures[_WORK] -= _WORK_PER_JOB * (last - first)
            if added < least:
                least, found = added, second
    figures[_WORK] -= 4 * _WORK_PER_BOUND * (last - first)
    return found


@inner
def _descend(jobs: _Jobs, sequence: _Sequence, spare: Ints, figures: Floats, rng_state: RngState) -> float:
    """Goes round the places until none has a move that gains. Returns the cost with the tie-break."""
    order, count = sequence.order, len(sequence.order) - 2
    _time(jobs, sequence, 1)
    place, in_vain = 1 + random_below(rng_state, count), 0
    while in_vain < count:
        place, in_vain = place % count + 1, in_vain + 1
        first, stop = _best_exchange(jobs, sequence, place, figures)
        if first:
            _exchange(order, spare, first, place, stop)
            _time(jobs, sequence, first)
            in_vain = 0
        second = _best_swap(jobs, sequence, place, figures)
        if second:
            order[place], order[second] = order[second], order[place]
            _time(jobs, sequence, place)
            in_vain = 0
    return sequence.cost[count + 1]
