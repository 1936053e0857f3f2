"""A schedule as one ordered sequence of jobs per machine, and what a change to it would cost.

Jobs that run in one piece start as early as their order allows. Preemptive jobs take their order as a priority, and
migrating jobs share a single sequence for all machines.

A *move* takes some jobs out of their places and puts them into others, in up to three sequences. It is handled in
steps, so that one which is refused leaves the sequences as they were:

1. `moves.propose` says which jobs go where.
2. `expand_move` works out the part of each sequence that changes.
3. `move_delta` or `preemptive_move_delta` prices the change in each such sequence.
4. `apply` makes the move.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, inner
from pyomo_sched.instance._arrays import MIGRATING, UNBROKEN, InstanceArrays
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._timing import Workspace, earliest_end, fill_machine, fill_shop, order_of
from pyomo_sched.instance._types import Flags, Floats, Ints
from pyomo_sched.instance.costs._terms import Terms, cost

REJECTED = -1  # The sequence of a job that is left out of the schedule.
MOST_MOVED = 8  # Jobs in one move.
_MOST_TOUCHED = 3  # Sequences in one move.
_SPARE_POSITIONS = 200  # By which any sequence can grow.

# The entries of a row of `Move.touched`, which says how one sequence changes.
_SEQUENCE = 0
_FIRST = 1  # The jobs at the positions first:stop give way...
_STOP = 2
_COUNT = 3  # ...to so many jobs from the same row of `Move.fresh`.


class Sequences(NamedTuple):
    """A schedule, with the totals that `retime` keeps up to date."""

    order: Ints  # Sequences by positions: the job there.
    length: Ints  # Per sequence: the number of its jobs.
    load: Ints  # Per sequence: the sum of their sizes.
    value: Floats  # Per sequence: the sum of their costs and charges.
    late: Ints  # Per sequence: the slots by which it passes deadlines and its capacity.
    sequence: Ints  # Per job: the sequence that it is in, or REJECTED.
    position: Ints  # Per job.
    end: Ints  # Per job.
    share: Floats  # Per job: its cost at that end.
    earned: Ints  # Per profit target: the profit of the jobs that are not rejected.


class Move(NamedTuple):
    """Room for one change to the sequences. The number of jobs that move is passed beside it, as `moved`."""

    job: Ints  # The jobs that move...
    sequence: Ints  # ...to these sequences, or out of the schedule...
    before: Ints  # ...ahead of the job that now has this position.
    moving: Flags  # Per job. It is set only while `expand_move` runs.
    touched: Ints  # A row for each sequence that changes, with the entries named above.
    fresh: Ints  # For each such row, the jobs that replace first:stop.
    whole: Ints  # Room for one whole sequence as it would be after the move.


def sequences_of(arrays: InstanceArrays, solution: Solution) -> tuple[Sequences, Move]:
    """The solution's sequences, not yet timed, and room for a move on them."""
    order, machines = order_of(solution)
    jobs = len(arrays.release)
    count = 1 if arrays.mode == MIGRATING else len(arrays.pool_of)
    where = machines if count > 1 else np.zeros_like(machines)
    length = np.bincount(where, minlength=count)
    width = min(jobs, 2 * int(length.max()) + 2 * jobs // count + _SPARE_POSITIONS) + MOST_MOVED

    def ints(*shape: int) -> Ints:
        return np.zeros(shape, np.int64)

    sequences = Sequences(
        order=ints(count, width),
        length=length,
        load=ints(count),
        value=np.zeros(count),
        late=ints(count),
        sequence=np.full(jobs, REJECTED),
        position=ints(jobs),
        end=ints(jobs),
        share=np.zeros(jobs),
        earned=arrays.profit[order].sum(axis=0),
    )
    sequences.sequence[order] = where
    grouped = np.argsort(where, kind="stable")
    jobs_in_earlier_sequences = length.cumsum() - length
    position = np.arange(len(order)) - jobs_in_earlier_sequences[where[grouped]]
    sequences.order[where[grouped], position] = order[grouped]
    move = Move(
        job=ints(MOST_MOVED),
        sequence=ints(MOST_MOVED),
        before=ints(MOST_MOVED),
        moving=np.zeros(jobs, bool),
        touched=ints(_MOST_TOUCHED, _COUNT + 1),
        fresh=ints(_MOST_TOUCHED, width),
        whole=ints(width),
    )
    return sequences, move


@inner
def retime(
    arrays: InstanceArrays, terms: Terms, workspace: Workspace, sequences: Sequences, sequence: int, first: int
) -> None:
    """Recompute everything about a sequence whose jobs have changed from position `first` on."""
    pool = arrays.pool_of[sequence]
    order = sequences.order[sequence, : sequences.length[sequence]]
    value = 0.0
    load = late = free = 0
    if arrays.mode != UNBROKEN:
        first = 0
        late = _fill(arrays, workspace, sequence, order)
    for position, job in enumerate(order):
        if position >= first:
            sequences.position[job] = position
            sequences.end[job] = (
                earliest_end(arrays, pool, job, free) if arrays.mode == UNBROKEN else workspace.end[job]
            )
            sequences.share[job] = cost(terms, job, sequences.end[job])
        free = sequences.end[job]
        value += sequences.share[job] + arrays.charge[job, pool]
        load += arrays.duration[job, pool]
        late += max(0, free - arrays.deadline[job])
    if arrays.mode != MIGRATING:
        late += max(0, load - arrays.capacity[pool])
    sequences.value[sequence] = value
    sequences.load[sequence] = load
    sequences.late[sequence] = late


@inline
def _fill(arrays: InstanceArrays, workspace: Workspace, sequence: int, order: Ints) -> int:
    """Time a preemptive sequence. Returns the capacity that migrating jobs overdraw."""
    overdrawn = 0
    if arrays.mode == MIGRATING:
        fill_shop(arrays, workspace, order)
        for machine, pool in enumerate(arrays.pool_of):
            overdrawn += max(0, workspace.load[machine] - arrays.capacity[pool])
    else:
        fill_machine(arrays, workspace, sequence, order, 0)
    return overdrawn


@inline
def expand_move(arrays: InstanceArrays, sequences: Sequences, move: Move, moved: int) -> int:
    """Fill in `move.touched` and `move.fresh`, and return the number of sequences that change.

    It returns 0 if the move cannot be made: a machine cannot run a job that it would get, or room runs out.
    """
    touched = move.touched
    count = 0
    for k in range(2 * moved):  # For each job, the place to which it goes and then the one that it leaves.
        job = move.job[k >> 1]
        leaving = k & 1
        sequence = sequences.sequence[job] if leaving else move.sequence[k >> 1]
        if sequence == REJECTED:
            continue
        if not leaving and arrays.mode != MIGRATING and not arrays.duration[job, arrays.pool_of[sequence]]:
            return 0
        position = sequences.position[job] if leaving else move.before[k >> 1]
        row = 0
        while row < count and touched[row, _SEQUENCE] != sequence:
            row += 1
        if row == count:
            if count == len(touched) or sequences.length[sequence] + moved > sequences.order.shape[1]:
                return 0
            touched[row, _SEQUENCE] = sequence
            touched[row, _FIRST] = touched[row, _STOP] = position
            count += 1
        touched[row, _FIRST] = min(touched[row, _FIRST], position)
        touched[row, _STOP] = max(touched[row, _STOP], position + leaving)

    for k in range(moved):
        move.moving[move.job[k]] = True
    for row in range(count):
        sequence = touched[row, _SEQUENCE]
        stop = touched[row, _STOP]
        filled = 0
        for position in range(touched[row, _FIRST], stop + 1):
            for k in range(moved):
                if move.before[k] == position and move.sequence[k] == sequence:
                    move.fresh[row, filled] = move.job[k]
                    filled += 1
            if position < stop and not move.moving[sequences.order[sequence, position]]:
                move.fresh[row, filled] = sequences.order[sequence, position]
                filled += 1
        touched[row, _COUNT] = filled
    for k in range(moved):
        move.moving[move.job[k]] = False
    return count


@inline
def touched_sequence(move: Move, row: int) -> int:
    return move.touched[row, _SEQUENCE]


@inline
def _touched(move: Move, row: int) -> tuple[int, int, int, int]:
    touched = move.touched
    return touched[row, _SEQUENCE], touched[row, _FIRST], touched[row, _STOP], touched[row, _COUNT]


@inline
def move_delta(
    arrays: InstanceArrays, terms: Terms, sequences: Sequences, move: Move, row: int
) -> tuple[float, int, int]:
    """What the move adds to the value and to the lateness of one sequence of unbroken jobs, and the effort spent.

    The jobs behind the change are timed again only up to the first whose end stays as it is.
    """
    sequence, first, stop, count = _touched(move, row)
    pool = arrays.pool_of[sequence]
    load = sequences.load[sequence]
    value = 0.0
    late = 0
    free = sequences.end[sequences.order[sequence, first - 1]] if first else 0
    for position in range(first, stop):
        job = sequences.order[sequence, position]
        value -= sequences.share[job] + arrays.charge[job, pool]
        late -= max(0, sequences.end[job] - arrays.deadline[job])
        load -= arrays.duration[job, pool]
    for k in range(count):
        job = move.fresh[row, k]
        free = earliest_end(arrays, pool, job, free)
        value += cost(terms, job, free) + arrays.charge[job, pool]
        late += max(0, free - arrays.deadline[job])
        load += arrays.duration[job, pool]
    late += max(0, load - arrays.capacity[pool]) - max(0, sequences.load[sequence] - arrays.capacity[pool])
    position = stop
    while position < sequences.length[sequence]:
        job = sequences.order[sequence, position]
        free = earliest_end(arrays, pool, job, free)
        if free == sequences.end[job]:
            break
        value += cost(terms, job, free) - sequences.share[job]
        late += max(0, free - arrays.deadline[job]) - max(0, sequences.end[job] - arrays.deadline[job])
        position += 1
    return value, late, 3 * count + position - stop


@inner
def preemptive_move_delta(
    arrays: InstanceArrays, terms: Terms, workspace: Workspace, sequences: Sequences, move: Move, row: int
) -> tuple[float, int, int]:
    """The same as `move_delta` for preemptive jobs, whose whole sequence has to be timed again."""
    sequence = touched_sequence(move, row)
    pool = arrays.pool_of[sequence]
    order = move.whole[: _splice(sequences, move, row)]
    value = 0.0
    load = 0
    late = _fill(arrays, workspace, sequence, order)
    for job in order:
        value += cost(terms, job, workspace.end[job]) + arrays.charge[job, pool]
        load += arrays.duration[job, pool]
        late += max(0, workspace.end[job] - arrays.deadline[job])
    if arrays.mode != MIGRATING:
        late += max(0, load - arrays.capacity[pool])
    work = (3 * len(order) + 2 * len(arrays.cuts)) * workspace.level.shape[1]
    return value - sequences.value[sequence], late - sequences.late[sequence], work


@inline
def _splice(sequences: Sequences, move: Move, row: int) -> int:
    """Write the whole new sequence to `move.whole`, and return its length."""
    sequence, first, stop, count = _touched(move, row)
    length = sequences.length[sequence] + count - (stop - first)
    for position in range(length):
        if first <= position < first + count:
            move.whole[position] = move.fresh[row, position - first]
        else:
            source = position if position < first else position - first - count + stop
            move.whole[position] = sequences.order[sequence, source]
    return length


@inner
def apply(
    arrays: InstanceArrays,
    terms: Terms,
    workspace: Workspace,
    sequences: Sequences,
    move: Move,
    moved: int,
    touched: int,
) -> None:
    """Make a move that has been expanded. It moves `moved` jobs, and changes `touched` sequences."""
    for k in range(moved):
        job = move.job[k]
        for target in range(len(arrays.need)):
            sequences.earned[target] += entering(sequences, move, k) * arrays.profit[job, target]
        sequences.sequence[job] = move.sequence[k]
    for row in range(touched):
        sequence = touched_sequence(move, row)
        first = move.touched[row, _FIRST]
        sequences.length[sequence] = _splice(sequences, move, row)
        for position in range(first, sequences.length[sequence]):
            sequences.order[sequence, position] = move.whole[position]
        retime(arrays, terms, workspace, sequences, sequence, first)


@inline
def entering(sequences: Sequences, move: Move, k: int) -> int:
    """1 if the k-th job of the move joins the schedule, -1 if it leaves it, and otherwise 0."""
    return int(sequences.sequence[move.job[k]] == REJECTED) - int(move.sequence[k] == REJECTED)
