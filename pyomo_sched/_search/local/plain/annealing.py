"""Simulated annealing on the machines' sequences, for any sum of costs on a plain instance. It has no guarantee.

A schedule may miss deadlines, overdraw capacities and lack profit. It then pays penalties, whose weights rise for as
long as it does so. Effort is counted in units of work, about a nanosecond each, so that a run repeats exactly.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, inner, lean
from pyomo_sched.instance._arrays import UNBROKEN, InstanceArrays, arrays_of
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._timing import Workspace, time_sequences, workspace_for
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.costs._terms import Terms
from pyomo_sched.problem._features import ANY_PREEMPTION, INDEPENDENT_JOBS, SUM_COSTS, Scope

from ..chance import RngState, rng_state_from
from ..cooling import Cooling, allowance, cool, cooling_by_sample, cooling_from, note_move, temperature_of
from .moves import propose
from .sequences import (
    REJECTED,
    Move,
    Sequences,
    apply,
    entering,
    expand_move,
    move_delta,
    preemptive_move_delta,
    retime,
    sequences_of,
    touched_sequence,
)

ANNEALING = Scope(SUM_COSTS | INDEPENDENT_JOBS | ANY_PREEMPTION)
_BATCH = 256  # Moves between looks at the temperature, the penalty weights and the halt flag.
_SAMPLING = 0.05  # The share of the work for a first descent, which samples the uphill moves.
_WANDERING = 0.05  # The share for wandering at the first temperature.
_SAMPLE_SIZE = 2048
_TYPICAL_RISE = 0.01  # Of a job's cost, if no move has gone uphill.

_FIRST_PENALTY = 4  # In jobs' costs: for being late by a job's size, or for lacking a job's share of a target.
_LEAST_PENALTY = 1e-3  # Of the weight with which a run begins.
_MOST_PENALTY = 1e280
# After each batch, a weight is multiplied by the first of these if its rule is broken, and otherwise by the second.
_TIME_PENALTY_UP, _TIME_PENALTY_DOWN = 1.2, 0.97
_PROFIT_PENALTY_UP, _PROFIT_PENALTY_DOWN = 1.1, 0.95

_WORK_PER_MOVE = 170
_WORK_PER_JOB_SETTLED = 8
_WORK_PER_JOB_RETIMED = 6
_WORK_PER_UNBROKEN_EFFORT = 3  # For each unit of the effort that pricing a move reports.
_WORK_PER_PREEMPTIVE_EFFORT = 2

# The entries of `_Search.state`.
_BEST = 0  # The value of the best feasible schedule so far.
_TIME_PENALTY = 1  # The weight of a slot past a deadline or a capacity.
_PROFIT_PENALTY = 2  # The weight of a whole profit target that is missing.


class _Search(NamedTuple):
    """All that the runs of one annealing share."""

    sequences: Sequences
    move: Move
    workspace: Workspace
    rng_state: RngState
    best_sequence: Ints  # Per job, in the best feasible schedule so far.
    best_position: Ints
    state: Floats  # Its entries are named above.
    halt: Ints
    enough: float  # A value at which to stop.


def anneal(
    costs: Costs,
    solution: Solution,
    work: float,
    rng: np.random.Generator,
    halt: Ints,
    *,
    heat: float,
    enough: float,
    wander: bool = False,
) -> Solution:
    """The best feasible solution met in one cooling from `solution`, or else the last one.

    The first temperature is the `heat` quantile of the uphill moves around `solution`. The search ends early
    at a value of `enough` or less. With `wander`, only solutions met after the first heat count, so the answer is new.
    """
    instance = costs.instance
    arrays = arrays_of(instance)
    sequences, move = sequences_of(arrays, solution)
    job_cost = max(float(np.abs(costs.shares(solution)).mean()), costs.quantum) or 1.0
    state = np.empty(_PROFIT_PENALTY + 1)
    state[_BEST] = np.inf
    state[_TIME_PENALTY] = _FIRST_PENALTY * job_cost / instance.shortest.mean()
    state[_PROFIT_PENALTY] = _FIRST_PENALTY * job_cost * instance.jobs
    search = _Search(
        sequences=sequences,
        move=move,
        workspace=workspace_for(arrays),
        rng_state=rng_state_from(rng),
        best_sequence=sequences.sequence.copy(),
        best_position=sequences.position.copy(),
        state=state,
        halt=halt,
        enough=float(enough),
    )

    rises = np.zeros(_SAMPLE_SIZE)
    _cool(arrays, costs.terms, search, cooling_from(0.0, 0.0), _SAMPLING * work, rises)
    rises = rises[rises > 1e-9 * job_cost]
    cooling = cooling_by_sample(rises if len(rises) else np.array([_TYPICAL_RISE * job_cost]), heat)
    unsampled = np.zeros(0)
    if wander and len(rises) and state[_BEST] > enough:
        _cool(arrays, costs.terms, search, cooling_from(temperature_of(cooling), 0.0), _WANDERING * work, unsampled)
        if state[_BEST] > enough:
            state[_BEST] = np.inf
    _cool(arrays, costs.terms, search, cooling, (1 - _SAMPLING - _WANDERING) * work, unsampled)

    if state[_BEST] < np.inf:
        sequence, position = search.best_sequence, search.best_position
    else:
        sequence, position = sequences.sequence, sequences.position
    order = np.argsort(position, kind="stable")
    order = order[sequence[order] != REJECTED]
    return time_sequences(instance, order, sequence[order])


@inline
def _shortfall(arrays: InstanceArrays, sequences: Sequences, move: Move, moved: int) -> float:
    """The sum of the shares that the profit targets would lack, were the first `moved` jobs of the move moved."""
    missing = 0.0
    for target, need in enumerate(arrays.need):
        earned = sequences.earned[target]
        for k in range(moved):
            earned += entering(sequences, move, k) * arrays.profit[move.job[k], target]
        missing += max(0, need - earned) / need
    return missing


@inner
def _settle(arrays: InstanceArrays, terms: Terms, workspace: Workspace, sequences: Sequences) -> tuple[float, int]:
    """Time every sequence afresh, and return the schedule's value and its lateness.

    Where preemptive jobs share one machine, their priorities are first put in the order of their ends, which cannot
    hurt.
    """
    value = 0.0
    late = 0
    for sequence in range(len(sequences.length)):
        if arrays.mode != UNBROKEN and workspace.level.shape[1] == 1:
            order = sequences.order[sequence]
            for k in range(1, sequences.length[sequence]):
                while k and sequences.end[order[k - 1]] > sequences.end[order[k]]:
                    order[k - 1], order[k] = order[k], order[k - 1]
                    k -= 1
        retime(arrays, terms, workspace, sequences, sequence, 0)
        value += sequences.value[sequence]
        late += sequences.late[sequence]
    for job, sequence in enumerate(sequences.sequence):
        if sequence == REJECTED:
            value += arrays.penalty[job]
    return value, late


@inline
def _keep(search: _Search, value: float) -> None:
    """Note the present schedule as the best."""
    search.state[_BEST] = value
    for job in range(len(search.best_sequence)):
        search.best_sequence[job] = search.sequences.sequence[job]
        search.best_position[job] = search.sequences.position[job]


@lean
def _cool(
    arrays: InstanceArrays, terms: Terms, search: _Search, cooling: Cooling, budget: float, rises: Floats
) -> None:
    """Anneal for `budget` units of work. If `rises` has room, it gets what the last uphill moves would have added."""
    sequences = search.sequences
    move = search.move
    workspace = search.workspace
    state = search.state
    is_unbroken = arrays.mode == UNBROKEN
    work_per_effort = _WORK_PER_UNBROKEN_EFFORT if is_unbroken else _WORK_PER_PREEMPTIVE_EFFORT
    least_time_penalty = state[_TIME_PENALTY] * _LEAST_PENALTY
    least_profit_penalty = state[_PROFIT_PENALTY] * _LEAST_PENALTY
    work = sampled = tried = 0
    while True:
        value, late = _settle(arrays, terms, workspace, sequences)
        missing = _shortfall(arrays, sequences, move, 0)
        if not late and not missing and value < state[_BEST]:
            _keep(search, value)
        if work >= budget or search.halt[0] or state[_BEST] <= search.enough:
            return
        if cool(cooling, work / budget, tried):
            tried = 0
        if late:
            state[_TIME_PENALTY] = min(state[_TIME_PENALTY] * _TIME_PENALTY_UP, _MOST_PENALTY)
        else:
            state[_TIME_PENALTY] = max(state[_TIME_PENALTY] * _TIME_PENALTY_DOWN, least_time_penalty)
        if missing:
            state[_PROFIT_PENALTY] = min(state[_PROFIT_PENALTY] * _PROFIT_PENALTY_UP, _MOST_PENALTY)
        else:
            state[_PROFIT_PENALTY] = max(state[_PROFIT_PENALTY] * _PROFIT_PENALTY_DOWN, least_profit_penalty)
        work += _WORK_PER_JOB_SETTLED * len(sequences.sequence)

        for _ in range(_BATCH):
            moved = propose(arrays, sequences, move, search.rng_state)
            touched = expand_move(arrays, sequences, move, moved)
            work += _WORK_PER_MOVE
            if not touched:
                continue
            tried += 1
            added = 0.0
            added_late = 0
            for row in range(touched):
                if is_unbroken:
                    more, overdue, effort = move_delta(arrays, terms, sequences, move, row)
                else:
                    more, overdue, effort = preemptive_move_delta(arrays, terms, workspace, sequences, move, row)
                added += more
                added_late += overdue
                work += work_per_effort * effort
            for k in range(moved):
                added -= entering(sequences, move, k) * arrays.penalty[move.job[k]]
            missing_after = _shortfall(arrays, sequences, move, moved)
            rise = added + state[_TIME_PENALTY] * added_late + state[_PROFIT_PENALTY] * (missing_after - missing)
            if rise > 0:
                if len(rises) and not added_late and missing_after == missing:
                    rises[sampled % len(rises)] = rise
                    sampled += 1
                if rise > allowance(cooling, search.rng_state):
                    continue
                note_move(cooling, rise)

            # The best solution is copied only as it is about to be left, since most improvements are soon improved on.
            if (added > 0 or added_late or missing_after) and not late and not missing and value < state[_BEST]:
                _keep(search, value)
            apply(arrays, terms, workspace, sequences, move, moved, touched)
            value += added
            late += added_late
            missing = missing_after
            for row in range(touched):
                work += _WORK_PER_JOB_RETIMED * sequences.length[touched_sequence(move, row)]
                if not is_unbroken:
                    work += work_per_effort * effort
