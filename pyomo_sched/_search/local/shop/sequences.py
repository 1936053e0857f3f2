"""Machine sequences in a shop without links, and what a change to one of them costs.

A change keeps a sequence's head and tail and rewrites its middle. Sums over each head are stored, so only the middle
is timed, and then the tail until a job ends when it did before. Times here are in working slots.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_sched._by_reference import by_reference
from pyomo_sched._compile import inline, inner
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import NEVER, Floats, Ints, spans
from pyomo_sched.instance.shop._arrays import CostArrays, ShopArrays, end_time, first_slot, job_cost, working_before
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._placing import REJECTED
from pyomo_sched.instance.shop._timing import spread
from pyomo_sched.problem._features import Feature

from ..records import RecordTable, record_table
from .energy import Energy, job_energy

RETIMED = 40  # Where costs fall, so many jobs on each side of a change get new holds.


@dataclass
class _Totals:
    """The sums over one line."""

    energy: float
    violation: float
    value: float  # Without the largest terms.


@by_reference
class Lines(NamedTuple):
    """One *line* of jobs for each machine, and a last one of the rejected jobs."""

    falling: bool  # Some cost falls with time, so jobs may be held back.
    release: Ints  # Jobs by pools, in the pool's working slots.
    aim: Ints  # Likewise, the end at which a job is cheapest.

    # Per line.
    order: Ints  # Lines by places.
    length: Ints
    totals: RecordTable  # A row of `_Totals` for each.
    largest: Floats  # Lines by largest terms: the most that any of its jobs reaches.

    # Per job.
    line: Ints
    position: Ints
    end: Ints
    hold: Ints
    head_energy: Floats  # The sum over its line, up to and including the job.
    head_load: Ints

    # Room for `time_change`.
    kink_at: Floats
    kink_slope: Floats


@by_reference
class Change(NamedTuple):
    """A proposed change to one line or two, which are its *sides*. Every field is by side.

    The line is to become order[:keep] + jobs[:size] + order[resume:]. The new jobs get the `holds` beside them.
    """

    line: Ints
    keep: Ints
    size: Ints
    resume: Ints
    jobs: Ints
    holds: Ints


def lines_of(costs: ShopCosts, solution: Solution) -> Lines:
    """Returns a solution's lines, each of which still needs a `refresh`. Jobs that cannot be done are in none."""
    instance = costs.instance
    jobs, machines = instance.jobs, instance.machines
    falling = Feature.FALLING_COSTS in costs.features
    listed, line, start = spread(instance, solution)
    line[line == REJECTED] = machines
    listed = np.r_[listed, np.flatnonzero((line == machines) & instance.possible)]
    listed = listed[np.argsort(line[listed], kind="stable")]
    length = np.bincount(line[listed], minlength=machines + 1)
    position = np.zeros(jobs, np.int64)
    position[listed] = spans(np.zeros_like(length), length)
    order = np.zeros((machines + 1, jobs), np.int64)
    order[line[listed], position[listed]] = listed

    def in_each_pool(times: Ints) -> Ints:
        slots = np.zeros((jobs, instance.pools), np.int64)
        for calendar, pools in instance.pools_by_calendar:
            slots[:, pools] = calendar.before(times)[:, None]
        return slots

    pool = np.r_[instance.pool_of, 0][line]  # For a rejected job, any will do.
    hold = in_each_pool(start if falling else np.zeros_like(start))[np.arange(jobs), pool]
    most_kinks = 3 * jobs + 4
    return Lines(
        falling=falling,
        release=in_each_pool(instance.release),
        aim=in_each_pool(costs.vees.aim),
        order=order,
        length=length,
        totals=record_table(_Totals, machines + 1),
        largest=np.zeros((machines + 1, len(costs.maxima))),
        line=line,
        position=position,
        end=np.zeros(jobs, np.int64),
        hold=hold,
        head_energy=np.zeros(jobs),
        head_load=np.zeros(jobs, np.int64),
        kink_at=np.zeros(most_kinks),
        kink_slope=np.zeros(most_kinks),
    )


def empty_change(jobs: int) -> Change:
    return Change(
        line=np.zeros(2, np.int64),
        keep=np.zeros(2, np.int64),
        size=np.zeros(2, np.int64),
        resume=np.zeros(2, np.int64),
        jobs=np.zeros((2, jobs), np.int64),
        holds=np.zeros((2, jobs), np.int64),
    )


@inline
def _closing(shop: ShopArrays, energy: Energy, pool: int, end: int, load: int) -> float:
    """Returns the energy of a machine as a whole: for its last end, and for its load above capacity."""
    return energy.numbers.last_end_rate * end + energy.numbers.price * max(0, load - shop.capacity[pool])


@inline
def energy_after(
    shop: ShopArrays, costs: CostArrays, energy: Energy, lines: Lines, change: Change, side: int, most: float
) -> float:
    """Returns the energy that the machine on one side of a change would have.

    It is infinite if a job cannot run there, and may be as soon as it is clearly above `most`.
    """
    line, keep, resume = change.line[side], change.keep[side], change.resume[side]
    pool = shop.pool_of[line]
    length = lines.length[line]
    setup = shop.setup[shop.table[pool]]

    # The head is as it was.
    total = 0.0
    now = load = 0
    state = shop.first_family[pool]
    if keep:
        job = lines.order[line, keep - 1]
        total = lines.head_energy[job]
        now = lines.end[job]
        load = lines.head_load[job]
        state = shop.family[job]

    # The middle is new.
    for k in range(change.size[side]):
        job = change.jobs[side, k]
        size = shop.duration[job, pool]
        gap = setup[state, shop.family[job]]
        if not size:
            return np.inf
        now = first_slot(shop, job, pool, max(lines.release[job, pool], change.holds[side, k]), now + gap) + size
        total += job_energy(shop, costs, energy, job, pool, end_time(shop.clocks, pool, now)) + costs.setup_rate * gap
        state = shop.family[job]
        load += size
        if total > most:
            return np.inf

    # The tail has its old order, and perhaps other times.
    last = lines.order[line, length - 1] if length else 0
    if resume < length:
        load += lines.head_load[last] - (lines.head_load[lines.order[line, resume - 1]] if resume else 0)
    for place in range(resume, length):
        job = lines.order[line, place]
        size = shop.duration[job, pool]
        gap = setup[state, shop.family[job]]
        now = first_slot(shop, job, pool, max(lines.release[job, pool], lines.hold[job]), now + gap) + size
        total += job_energy(shop, costs, energy, job, pool, end_time(shop.clocks, pool, now)) + costs.setup_rate * gap
        state = shop.family[job]
        rest = lines.head_energy[last] - lines.head_energy[job]
        if now == lines.end[job]:
            return total + rest + _closing(shop, energy, pool, lines.end[last], load)
        if total + (rest if now > lines.end[job] else 0.0) > most:  # Jobs that are delayed hardly get cheaper.
            return np.inf
    return total + _closing(shop, energy, pool, now, load)


@inner
def time_change(shop: ShopArrays, costs: CostArrays, lines: Lines, change: Change, side: int) -> None:
    """Widens one side of a change by its neighbours, and gives them all the holds that are best for V-shaped costs.

    This is a dynamic programme in two passes. Forwards, it finds for each job the end that is best for it and the jobs
    before it. Backwards, each job takes that end, or the latest that leaves room for the jobs after it.
    """
    _widen(lines, change, side)
    _find_best_ends(shop, costs, lines, change, side)
    line = change.line[side]
    pool = shop.pool_of[line]
    setup = shop.setup[shop.table[pool]]
    jobs, holds = change.jobs[side], change.holds[side]
    next_start, next_family = NEVER, 0
    if change.resume[side] < lines.length[line]:
        after = lines.order[line, change.resume[side]]
        next_start = lines.end[after] - shop.duration[after, pool]
        next_family = shop.family[after]
    for k in range(change.size[side] - 1, -1, -1):
        job = jobs[k]
        latest_end = next_start - setup[shop.family[job], next_family] if next_start < NEVER else next_start
        next_start = min(holds[k], latest_end) - shop.duration[job, pool]
        next_family = shop.family[job]
        holds[k] = next_start


@inline
def _widen(lines: Lines, change: Change, side: int) -> None:
    """Makes up to `RETIMED` jobs of the head and of the tail a part of the middle. The sequence stays the same."""
    line, count, jobs = change.line[side], change.size[side], change.jobs[side]
    head = min(change.keep[side], RETIMED)
    tail = min(lines.length[line] - change.resume[side], RETIMED)
    for k in range(count - 1, -1, -1):
        jobs[head + k] = jobs[k]
    change.keep[side] -= head
    for k in range(head):
        jobs[k] = lines.order[line, change.keep[side] + k]
    for k in range(tail):
        jobs[head + count + k] = lines.order[line, change.resume[side] + k]
    change.resume[side] += tail
    change.size[side] = head + count + tail


@inline
def _find_best_ends(shop: ShopArrays, costs: CostArrays, lines: Lines, change: Change, side: int) -> None:
    """Writes into `change.holds` the end of each job of the middle that is best for it and the jobs before it.

    The least cost of the jobs so far is a convex function of the idle time that is allowed before the last of them,
    and is flat to the right of its minimum. It is kept as its *kinks*, sorted, each with the slope that it adds. A job
    adds one kink, at its aim, and its late slope then flattens the rightmost ones.
    """
    line = change.line[side]
    pool = shop.pool_of[line]
    setup = shop.setup[shop.table[pool]]
    jobs, best_end = change.jobs[side], change.holds[side]
    at, slope = lines.kink_at, lines.kink_slope
    busy_until = 0  # When the jobs so far would end without any idling.
    state = shop.first_family[pool]
    if change.keep[side]:
        before = lines.order[line, change.keep[side] - 1]
        busy_until = lines.end[before]
        state = shop.family[before]
    kinks = 0
    least_idle = 0.0  # That the releases so far call for.
    for k in range(change.size[side]):
        job = jobs[k]
        size = shop.duration[job, pool]
        busy_until += setup[state, shop.family[job]] + size
        state = shop.family[job]
        least_idle = max(least_idle, float(lines.release[job, pool] + size - busy_until))

        aim = float(lines.aim[job, pool] - busy_until)
        spot = kinks
        while spot and at[spot - 1] > aim:
            at[spot] = at[spot - 1]
            slope[spot] = slope[spot - 1]
            spot -= 1
        at[spot] = aim
        slope[spot] = costs.early[job] + costs.late[job]
        kinks += 1

        late = costs.late[job]
        while kinks and slope[kinks - 1] <= late:
            late -= slope[kinks - 1]
            kinks -= 1
        if kinks:
            slope[kinks - 1] -= late

        if shop.deadline[job] < NEVER:  # The kinks beyond the deadline become one, at the deadline.
            limit = float(working_before(shop.clocks, pool, shop.deadline[job]) - busy_until)
            merged = 0.0
            while kinks and at[kinks - 1] > limit:
                merged += slope[kinks - 1]
                kinks -= 1
            if merged:
                at[kinks] = limit
                slope[kinks] = merged
                kinks += 1
        best_end[k] = busy_until + int(max(least_idle, at[kinks - 1] if kinks else 0.0))


@inline
def apply(lines: Lines, change: Change, side: int) -> None:
    """Rewrites the line on one side of a change. It then needs a `refresh`."""
    line, keep, count, resume = change.line[side], change.keep[side], change.size[side], change.resume[side]
    order = lines.order[line]
    length = lines.length[line]
    shift = keep + count - resume
    for k in range(length - resume):  # In the direction in which the tail does not overwrite itself.
        source = length - 1 - k if shift > 0 else resume + k
        order[source + shift] = order[source]
    for k in range(count):
        order[keep + k] = change.jobs[side, k]
        lines.hold[order[keep + k]] = change.holds[side, k]
    lines.length[line] = length + shift


@inner
def refresh(shop: ShopArrays, costs: CostArrays, energy: Energy, lines: Lines, line: int) -> None:
    """Works out a line's totals, and all that is stored for its jobs, from its order and its jobs' holds."""
    totals = lines.totals[line]
    totals.energy = 0.0
    totals.violation = 0.0
    totals.value = 0.0
    for part in range(len(energy.threshold)):
        lines.largest[line, part] = 0.0
    is_machine = line < len(shop.pool_of)
    pool = shop.pool_of[line] if is_machine else 0
    now = load = 0
    state = shop.first_family[pool]
    for place in range(lines.length[line]):
        job = lines.order[line, place]
        lines.line[job] = line
        lines.position[job] = place
        if not is_machine:
            totals.energy += costs.penalty[job] - costs.least[job]
            totals.value += costs.penalty[job]
            continue
        size = shop.duration[job, pool]
        gap = shop.setup[shop.table[pool], state, shop.family[job]]
        now = first_slot(shop, job, pool, max(lines.release[job, pool], lines.hold[job]), now + gap) + size
        end = end_time(shop.clocks, pool, now)
        state = shop.family[job]
        load += size
        totals.energy += job_energy(shop, costs, energy, job, pool, end) + costs.setup_rate * gap
        totals.value += job_cost(costs, job, end) + costs.charge[job, pool] + costs.setup_rate * gap
        totals.violation += max(0, end - shop.deadline[job])
        for part in range(len(energy.threshold)):
            term = costs.max_rate[part, job] * end - costs.max_offset[part, job]
            lines.largest[line, part] = max(lines.largest[line, part], term)
        lines.end[job] = now
        lines.head_energy[job] = totals.energy
        lines.head_load[job] = load
    if is_machine:
        totals.energy += _closing(shop, energy, pool, now, load)
        totals.violation += max(0, load - shop.capacity[pool])
