"""Draws the random moves of the annealer: shifts, swaps, exchanges of short runs, chains, and jobs going in and out.

A job mostly goes to a place where it would end at about the time at which it ends now, since other moves rarely gain.
"""

from pyomo_sched._compile import inline
from pyomo_sched.instance._arrays import MIGRATING, InstanceArrays
from pyomo_sched.instance._bisection import first_ending_from
from pyomo_sched.instance._types import NEVER

from ..chance import RngState, hop, random_below
from .sequences import REJECTED, Move, Sequences

# Odds of n mean one time in n.
_REJECTING_ODDS = 8  # That an optional job is taken out.
_ANYWHERE_ODDS = 4  # That a job which comes in goes to any position at all.
_HURRYING_ODDS = 3  # That a job which comes in goes near its release although it has a deadline.

# A job goes to another sequence with a chance of _LEAVING in (_LEAVING_SCALE + the length of its own).
_LEAVING = 120
_LEAVING_SCALE = 140
_LONGEST_RUN = 3  # Of the jobs that change places together.

# A kind of exchange is drawn as a number below _EXCHANGES. Each name is the first number of its kind.
_TRANSFER = 0  # The job goes to the other sequence, and nothing comes back.
_RUNS = 1  # A run of jobs from each sequence takes the place of the other run.
_SWAP = 4  # The job and the one in its new place change places.
_OUST_BACK = 6  # A job near its new place goes to the sequence that it left.
_OUST_ONWARD = 7  # A job near its new place goes to any other sequence.
_EXCHANGES = 8

# A step aside from the position that suits a time is drawn in the same way.
_HOP = 0
_ONE_LATER = 2
_ONE_EARLIER = 3  # Every number after this one stands for no step.
_STEPS_ASIDE = 8

# Who is taken out when a job comes in.
_NOBODY = 0
_A_NEIGHBOUR = 1
_ANYBODY = 2


@inline
def _near(sequences: Sequences, rng_state: RngState, sequence: int, time: int) -> int:
    """A position in the sequence, most often among the jobs that end around `time`."""
    length = sequences.length[sequence]
    position = first_ending_from(sequences.order, sequences.end, sequence, length, time)
    aside = random_below(rng_state, _STEPS_ASIDE)
    if _HOP <= aside < _ONE_LATER:
        position += hop(rng_state, length + 1)
    else:
        position += (aside == _ONE_LATER) - (aside == _ONE_EARLIER)  # Without a branch, which would be mispredicted.
    return max(0, min(position, length))


@inline
def _other_sequence(arrays: InstanceArrays, sequences: Sequences, rng_state: RngState, job: int) -> int:
    """Draw a few sequences other than the job's own, and return the one that runs it fastest."""
    if arrays.mode == MIGRATING:
        return 0
    best = REJECTED
    count = len(sequences.length)
    own = sequences.sequence[job]
    draws = 1 if len(arrays.capacity) == 1 else 1 + random_below(rng_state, count)
    for _ in range(draws):
        # Draw from one sequence fewer, and step over the job's own.
        sequence = random_below(rng_state, count - (own != REJECTED))
        sequence += own != REJECTED and sequence >= own
        size = arrays.duration[job, arrays.pool_of[sequence]]
        if (
            best == REJECTED
            or not arrays.duration[job, arrays.pool_of[best]]
            or 0 < size < arrays.duration[job, arrays.pool_of[best]]
        ):
            best = sequence
    return best


@inline
def _send(move: Move, moved: int, job: int, sequence: int, before: int) -> int:
    """Add a job to a move that has `moved` jobs so far, and return their new number."""
    move.job[moved] = job
    move.sequence[moved] = sequence
    move.before[moved] = before
    return moved + 1


@inline
def propose(arrays: InstanceArrays, sequences: Sequences, move: Move, rng_state: RngState) -> int:
    """Write a random move into `move`, and return the number of jobs that it moves, which may be 0."""
    job = random_below(rng_state, len(sequences.sequence))
    sequence = sequences.sequence[job]
    if sequence == REJECTED:
        return _admit(arrays, sequences, move, rng_state, job)
    if arrays.optional[job] and not random_below(rng_state, _REJECTING_ODDS):
        return _send(move, 0, job, REJECTED, 0)
    # A change of load retimes the rest of a sequence, so long sequences mostly trade within themselves.
    if len(sequences.length) > 1 and random_below(rng_state, _LEAVING_SCALE + sequences.length[sequence]) < _LEAVING:
        return _exchange(arrays, sequences, move, rng_state, job)
    here = sequences.position[job]
    there = here + hop(rng_state, sequences.length[sequence])
    if not 0 <= there < sequences.length[sequence]:
        return 0
    shifts = random_below(rng_state, 2)
    if shifts:  # To end up at a later position, it goes in ahead of the job after that one.
        return _send(move, 0, job, sequence, there + (there > here))
    moved = _send(move, 0, job, sequence, there)
    return _send(move, moved, sequences.order[sequence, there], sequence, here)


@inline
def _admit(arrays: InstanceArrays, sequences: Sequences, move: Move, rng_state: RngState, job: int) -> int:
    """Bring a rejected job in near its release or its deadline, and perhaps take another one out."""
    sequence = _other_sequence(arrays, sequences, rng_state, job)
    length = sequences.length[sequence]
    size = arrays.duration[job, arrays.pool_of[sequence]]
    slip = (size >> 1) * random_below(rng_state, 4)  # Up to three halves of its size.
    if arrays.deadline[job] == NEVER or not random_below(rng_state, _HURRYING_ODDS):
        time = arrays.release[job] + size + slip
    else:
        time = arrays.deadline[job] - size - slip
    before = _near(sequences, rng_state, sequence, time)
    if not random_below(rng_state, _ANYWHERE_ODDS):
        before = random_below(rng_state, length + 1)
    moved = _send(move, 0, job, sequence, before)

    who = random_below(rng_state, _ANYBODY + 1)
    if who != _NOBODY and length:
        beside = max(0, min(before + random_below(rng_state, 3) - 1, length - 1))
        if who == _A_NEIGHBOUR:
            other = sequences.order[sequence, beside]
        else:
            other = random_below(rng_state, len(sequences.sequence))
        if arrays.optional[other] and sequences.sequence[other] != REJECTED:
            moved = _send(move, moved, other, REJECTED, 0)
    return moved


@inline
def _exchange(arrays: InstanceArrays, sequences: Sequences, move: Move, rng_state: RngState, job: int) -> int:
    """Send the job to another sequence, and most often send some of the jobs there away."""
    sequence = sequences.sequence[job]
    here = sequences.position[job]
    other = _other_sequence(arrays, sequences, rng_state, job)
    there = _near(sequences, rng_state, other, sequences.end[job])
    kind = random_below(rng_state, _EXCHANGES)
    moved = _send(move, 0, job, other, there)
    if kind == _TRANSFER or there == sequences.length[other]:
        return moved
    if _RUNS <= kind < _SWAP:
        stop = min(here + 1 + random_below(rng_state, _LONGEST_RUN), sequences.length[sequence])
        for position in range(here + 1, stop):
            moved = _send(move, moved, sequences.order[sequence, position], other, there)
        stop = min(there + 1 + random_below(rng_state, _LONGEST_RUN), sequences.length[other])
        for position in range(there, stop):
            moved = _send(move, moved, sequences.order[other, position], sequence, here)
        return moved
    if _SWAP <= kind < _OUST_BACK:
        return _send(move, moved, sequences.order[other, there], sequence, here)
    nearby = _near(sequences, rng_state, other, sequences.end[job]) % sequences.length[other]
    ousted = sequences.order[other, nearby]
    onward = _other_sequence(arrays, sequences, rng_state, ousted) if kind == _OUST_ONWARD else sequence
    return _send(move, moved, ousted, onward, _near(sequences, rng_state, onward, sequences.end[ousted]))
