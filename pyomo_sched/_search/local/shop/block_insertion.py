"""Iterated local search for one machine with setups, by block insertions (Subramanian and Farias, 2017).

The machine never idles, so a sequence fixes every end. A move exchanges two adjacent *blocks* of consecutive jobs, or
two jobs that are apart. It shifts each block as a whole. Costs are convex, so a block that is shifted by d costs at
least d times the weight of its late jobs more. With sums over the sequence's heads that bound takes constant time, and
only the few moves that it lets through are costed exactly.

A *descent* makes moves until none gains. A *kick* exchanges two random blocks, a descent follows, and the result is
kept if it is no worse. After many kicks without a gain, the search starts again from a shuffled sequence.

The hottest loops use `unsigned` indices, which spare numba its test for an index that counts from the end.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, inner, lean, signed, unsigned
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._timing import generate
from pyomo_sched.problem._features import LINEAR_COSTS, Feature, Scope

from ..chance import RngState, random_below, rng_state_from
from ..records import as_record

BLOCK_INSERTION = Scope(LINEAR_COSTS, needs=Feature.SHOP | Feature.SETUPS)
_FEWEST_JOBS, _MOST_JOBS = 8, 150  # Annealing is as good on fewer, and a descent takes too long on more.
_LONGEST_BLOCK = 8  # Of the shorter of two blocks that a move exchanges.
_LONGEST_KICKED = 4  # Longer blocks break more than a descent mends.
_KICKS_PER_JOB = 4  # Without a gain, before a new start.
# Where few jobs are late, many sequences cost the same. So the last end is weighted too, by this share of the mean.
_TIE_BREAK = 0.002
_LEAST_GAIN = 1e-9  # Of the cost. A smaller gain may be a rounding error.
_WORK_PER_BOUND, _WORK_PER_JOB = 1.2, 0.9  # The second is for each job of a block that is costed exactly.
_BOUNDS_PER_SWAP = 4  # The bound on a swap takes as long as so many on an exchange.


class _Jobs(NamedTuple):
    """The jobs, and one more that both begins every sequence, as the machine at time 0, and ends it, taking no time."""

    step: Floats  # Jobs by jobs: from the end of one to the end of the next, which is the setup and the duration.
    due: Floats
    weight: Floats


class _Sequence(NamedTuple):
    """The current sequence, in which real jobs have the places from 1 on. Each sum includes its own place."""

    order: Ints
    end: Floats
    cost: Floats  # The sum of the costs up to each place.
    late_weight: Floats  # The sum of the late jobs' weights up to each place.


class _Orders(NamedTuple):
    """The orders that the search holds beside the current one."""

    best: Ints
    kept: Ints  # The one from which kicks start.
    spare: Ints  # Room for `_exchange`.


@dataclass
class _Progress:
    work_left: float
    least_cost: float = np.inf  # Without the tie-break.


def applies(costs: ShopCosts) -> bool:
    """Returns whether the shop is one machine with setups, of a suitable size, whose costs are weighted tardiness."""
    is_small = _FEWEST_JOBS <= costs.instance.jobs <= _MOST_JOBS
    return is_small and BLOCK_INSERTION.covers(costs.features) and costs.vees.exact and not costs.vees.early.any()


def by_block_insertions(
    costs: ShopCosts, start: Solution, work: float, rng: np.random.Generator, halt: Ints, *, enough: float
) -> Solution:
    """Searches from `start`, and returns the best schedule at which a descent has ended. There is at least one."""
    instance, vees = costs.instance, costs.vees
    count = instance.jobs
    family = instance.setups.family
    step = np.zeros((count + 1, count + 1))
    step[:count, :count] = instance.setups.between(0)[np.ix_(family, family)] + instance.duration[:, 0]
    step[count, :count] = instance.setups.opening(0)[family] + instance.duration[:, 0]
    jobs = _Jobs(step, due=np.r_[vees.aim, 0.0], weight=np.r_[vees.late, _TIE_BREAK * vees.late.mean()])

    order = np.r_[count, start.job[np.argsort(start.start, kind="stable")], count]
    sequence = _Sequence(order, end=np.zeros(count + 2), cost=np.zeros(count + 2), late_weight=np.zeros(count + 2))
    orders = _Orders(best=order.copy(), kept=order.copy(), spare=order.copy())
    constant = float(vees.least.sum() + instance.charge.sum())  # What every sequence costs on top.
    _search(jobs, sequence, orders, as_record(_Progress(work)), enough - constant, rng_state_from(rng), halt)
    return generate(costs, orders.best[1:-1], np.zeros(count, np.int64))


@lean
def _search(
    jobs: _Jobs,
    sequence: _Sequence,
    orders: _Orders,
    progress: _Progress,
    enough: float,
    rng_state: RngState,
    halt: Ints,
) -> None:
    """Takes turns at descents and kicks until the work is used up."""
    order = sequence.order
    count = len(order) - 2
    kept_cost = np.inf  # The least since the last shuffle.
    failures = 0
    while True:
        cost = _descend(jobs, sequence, orders.spare, progress, rng_state)
        failures = 0 if cost < kept_cost else failures + 1
        if cost <= kept_cost:
            kept_cost = cost
            _copy(order, orders.kept)
        if sequence.cost[count] < progress.least_cost:
            progress.least_cost = sequence.cost[count]
            _copy(order, orders.best)
        if progress.work_left <= 0 or halt[0] or progress.least_cost <= enough:
            return
        _copy(orders.kept, order)
        if failures < _KICKS_PER_JOB * count:
            _kick(order, orders.spare, rng_state)
        else:
            _shuffle(order, rng_state)
            kept_cost = np.inf
            failures = 0


@inline
def _shuffle(order: Ints, rng_state: RngState) -> None:
    """Puts the real jobs into a random order."""
    for place in range(len(order) - 2, 1, -1):
        other = 1 + random_below(rng_state, place)
        order[place], order[other] = order[other], order[place]


@inline
def _copy(source: Ints, target: Ints) -> None:
    for place in range(len(source)):
        target[place] = source[place]


@inline
def _exchange(order: Ints, spare: Ints, first: int, middle: int, stop: int) -> None:
    """Exchanges the adjacent blocks first:middle and middle:stop."""
    for place in range(first, stop):
        spare[place] = order[place]
    for place in range(first, stop):
        source = place + middle - first
        order[place] = spare[source if source < stop else source - (stop - first)]


@inner
def _kick(order: Ints, spare: Ints, rng_state: RngState) -> None:
    """Exchanges two random blocks that have other jobs between them. Mostly, no single move undoes that."""
    count = len(order) - 2
    longest = min(_LONGEST_KICKED, count // 3)
    one = 1 + random_below(rng_state, longest)
    other = 1 + random_below(rng_state, longest)
    between = 1 + random_below(rng_state, count - one - other)
    first = 1 + random_below(rng_state, count - one - between - other + 1)
    stop = first + one + between + other
    _exchange(order, spare, first, first + one, stop)
    _exchange(order, spare, first, first + between, stop - one)


@inner
def _time(jobs: _Jobs, sequence: _Sequence, first: int) -> None:
    """Works out the sequence's ends and sums from the place `first` on."""
    order, end, cost, late_weight = sequence.order, sequence.end, sequence.cost, sequence.late_weight
    for place in range(unsigned(first), unsigned(len(order))):
        job = unsigned(order[place])
        before = place - unsigned(1)
        end[place] = end[before] + jobs.step[unsigned(order[before]), job]
        weight = jobs.weight[job] if end[place] > jobs.due[job] else 0.0
        cost[place] = cost[before] + weight * (end[place] - jobs.due[job])
        late_weight[place] = late_weight[before] + weight


@inline
def _added(jobs: _Jobs, sequence: _Sequence, first: int, stop: int, shift: float) -> float:
    """Returns exactly what it adds to the cost if all jobs of the block first:stop end `shift` later."""
    total = 0.0
    for place in range(unsigned(first), unsigned(stop)):
        job = unsigned(sequence.order[place])
        total += jobs.weight[job] * max(0.0, sequence.end[place] + shift - jobs.due[job])
    return total - (sequence.cost[unsigned(stop - 1)] - sequence.cost[unsigned(first - 1)])


@inner
def _best_exchange(jobs: _Jobs, sequence: _Sequence, middle: int, progress: _Progress) -> tuple[int, int]:
    """Returns the `first` and `stop` for which it gains most to exchange first:middle and middle:stop, or (0, 0).

    Those are the *left* and the *right* block, and the jobs from `stop` on are the *rest*. Each of the three is shifted
    as a whole. Their bounds are replaced by exact costs one at a time, for as long as the move can still be the best.
    """
    order, end, weight, step = sequence.order, sequence.end, sequence.late_weight, jobs.step
    last = len(order) - 1
    one = unsigned(1)  # With a plain 1, the sum would not be unsigned.
    cut = unsigned(middle)
    left_tail = unsigned(order[cut - one])
    right_head = unsigned(order[cut])
    least = -_LEAST_GAIN * (1 + sequence.cost[last])
    found = (0, 0)
    bounds = costed = 0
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
            by_left = left_shift * left_weight
            by_rest = rest_shift * (weight[last] - weight[tail])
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
    progress.work_left -= _WORK_PER_BOUND * bounds + _WORK_PER_JOB * costed
    return found


@inner
def _best_swap(jobs: _Jobs, sequence: _Sequence, first: int, progress: _Progress) -> int:
    """Returns the later place, not next to `first`, whose job it gains most to swap with the one there, or else 0."""
    order, end, weight, step = sequence.order, sequence.end, sequence.late_weight, jobs.step
    last = len(order) - 1
    job = order[first]
    least = -_LEAST_GAIN * (1 + sequence.cost[last])
    found = 0
    for second in range(first + 2, last):
        other = order[second]
        other_end = end[first - 1] + step[order[first - 1], other]
        shift = other_end + step[other, order[first + 1]] - end[first + 1]
        own_end = end[second - 1] + shift + step[order[second - 1], job]
        rest_shift = own_end + step[job, order[second + 1]] - end[second + 1]
        added = _added(jobs, sequence, first, first + 1, own_end - end[first])
        added += _added(jobs, sequence, second, second + 1, other_end - end[second])
        by_middle = shift * (weight[second - 1] - weight[first])
        by_rest = rest_shift * (weight[last] - weight[second])
        if added + by_middle + by_rest < least:
            added += _added(jobs, sequence, first + 1, second, shift)
            added += _added(jobs, sequence, second + 1, last + 1, rest_shift)
            progress.work_left -= _WORK_PER_JOB * (last - first)
            if added < least:
                least, found = added, second
    progress.work_left -= _BOUNDS_PER_SWAP * _WORK_PER_BOUND * (last - first)
    return found


@inner
def _descend(jobs: _Jobs, sequence: _Sequence, spare: Ints, progress: _Progress, rng_state: RngState) -> float:
    """Makes the best moves at each place in turn, until none gains. Returns the cost with the tie-break."""
    order = sequence.order
    count = len(order) - 2
    _time(jobs, sequence, 1)
    place = 1 + random_below(rng_state, count)
    in_vain = 0  # The places that have been tried since the last gain.
    while in_vain < count:
        place = place % count + 1
        in_vain += 1
        first, stop = _best_exchange(jobs, sequence, place, progress)
        if first:
            _exchange(order, spare, first, place, stop)
            _time(jobs, sequence, first)
            in_vain = 0
        second = _best_swap(jobs, sequence, place, progress)
        if second:
            order[place], order[second] = order[second], order[place]
            _time(jobs, sequence, place)
            in_vain = 0
    return sequence.cost[count + 1]
