"""Shortest paths through working time, for machines with setups. Each arc between two columns allows for the setup.

A *label* is a path that ends with some column. Its *key* is a job that must not come next: the last one itself or, in a
family of one job, the one before. That rules out some paths which repeat a job and no schedule, so it lifts the bound.

A family's *state* at some slot is its two best labels so far that have different keys, since one of them may be
followed by any job. A column tries the families in order of their setups into it, and stops once no later one can be
better.

Indices in the kernels are unsigned for speed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_sched._compile import inline, inner, lean, signed, unsigned
from pyomo_sched.instance._columns import Columns
from pyomo_sched.instance._types import NEVER, Floats, Ints
from pyomo_sched.instance.shop._instance import Setups

NO_KEY = -1
_NO_LABEL = -1  # Label 2c is column c's best, and 2c + 1 its second.

# The entries of a row of `Paths.state`. They lie side by side since the walk reads them together.
_KEY = 0  # Of the best label.
_LABEL = 1  # The best.
_OTHER_LABEL = 2  # The best with another key. The walk relies on its following _LABEL.

# The entries of a row of `Paths.current`.
_STATE = 0  # The family's latest state. State 0 has no labels.
_SINCE = 1  # The slot from which that holds.


class Arcs(NamedTuple):
    """What may come before each family. Pools with the same setups share a *table*."""

    source: Ints  # Tables by families by rank: the families that may come before, by rising setup...
    gap: Ints  # ...and those setups.
    table: Ints  # Per pool.
    opening: Ints  # Pools by families: the setup before a machine's first job.
    family: Ints  # Per job.
    only_job: Ints  # Per family: its job, or NO_KEY if it has several.
    rate: float  # The cost of one slot of setup.


def arcs_of(setups: Setups, rate: float, *, backwards: bool) -> Arcs:
    """The arcs for a walk forwards in time, or else for one `backwards`, whose paths begin with no setup."""
    times = setups.time[:, : setups.families]
    into = times if backwards else times.transpose(0, 2, 1)
    only_job = np.full(setups.families, NO_KEY)
    only_job[setups.family] = np.arange(len(setups.family))
    only_job[np.bincount(setups.family) > 1] = NO_KEY
    opening = setups.time[setups.table, setups.first]
    if backwards:
        opening = np.zeros_like(opening)
    source = np.ascontiguousarray(np.argsort(into, kind="stable"))
    return Arcs(source, np.ascontiguousarray(np.sort(into)), setups.table, opening, setups.family, only_job, rate)


class Paths(NamedTuple):
    """Columns sorted by pool and slot, and room for the labels. Slots count from each pool's first."""

    first: Ints  # Per pool, and then the number of columns.
    job: Ints
    slot: Ints  # At which the column ends.
    start: Ints
    origin: Ints  # Per pool: the working slot that is its slot 0.
    low: Ints  # Pools by families: the first slot at which one ends...
    offset: Ints  # ...and where its slot 0 would be in `state_at`.
    state_at: NDArray[np.int32]  # By family and slot: the state that held then, for slots before its latest state.
    least_at: Floats  # The best label of any family by each slot.
    current: Ints  # A row per family, with the entries named above.
    useful: Floats  # Per family: a label must be below this to be kept.
    state_value: Floats  # A row per state: the lengths of its two labels.
    state: NDArray[np.int32]  # A row per state, with the entries named above.
    label: Floats  # Per column: the length of its best label, after a walk that wanted every label.
    parent: NDArray[np.int32]  # Per label: the one that it extends.
    shortest: Floats  # Per pool: the length of its shortest path...
    last_label: Ints  # ...and the label with which that ends.


def paths_of(arcs: Arcs, job: Ints, pool: Ints, slot: Ints, size: Ints) -> Paths:
    """Lay out columns for the walk. Each takes `size` working slots of its machine, and ends with `slot`."""
    pools = len(arcs.table)
    families = len(arcs.only_job)
    count = len(job)
    first = np.searchsorted(pool, np.arange(pools + 1))
    origin = np.r_[slot, 0][first[:-1]] - 1
    slot = slot - origin[pool]
    # The first and the last slot of each pool and family. Of several writes to one place, the last stays.
    cell = pool * families + arcs.family[job]
    low = np.full(pools * families, NEVER)
    low[cell[::-1]] = slot[::-1]
    high = np.zeros(pools * families, np.int64)
    high[cell] = slot
    width = np.maximum(0, high + 1 - low).reshape(-1, families)
    return Paths(
        first=first,
        job=job,
        slot=slot,
        start=slot - size,
        origin=origin,
        low=low.reshape(width.shape),
        offset=width.cumsum(axis=1) - width - low.reshape(width.shape),
        state_at=np.empty(width.sum(axis=1).max(), np.int32),
        least_at=np.empty(int(slot.max(initial=0)) + 1),
        current=np.empty((families, _SINCE + 1), np.int64),
        useful=np.empty(families),
        state_value=np.empty((count + 1, 2)),
        state=np.empty((count + 1, _OTHER_LABEL + 1), np.int32),
        label=np.empty(count),
        parent=np.empty(2 * count, np.int32),
        shortest=np.zeros(pools),
        last_label=np.zeros(pools, np.int64),
    )


@inline
def _offer(paths: Paths, family: int, value: float, key: int, label: int) -> None:
    """Let a label into the family's latest state if it is among the best two. The state is changed in place."""
    state = unsigned(paths.current[family, _STATE])
    if value < paths.state_value[state, 0]:
        if key != paths.state[state, _KEY]:
            paths.state_value[state, 1] = paths.state_value[state, 0]
            paths.state[state, _OTHER_LABEL] = paths.state[state, _LABEL]
        paths.state_value[state, 0] = value
        paths.state[state, _KEY] = key
        paths.state[state, _LABEL] = label
    elif value < paths.state_value[state, 1] and key != paths.state[state, _KEY]:
        paths.state_value[state, 1] = value
        paths.state[state, _OTHER_LABEL] = label
    # A best label that any job may follow leaves no use for a second.
    paths.useful[family] = paths.state_value[state, 0 if paths.state[state, _KEY] == NO_KEY else 1]


@inline
def _new_state(paths: Paths, offset: Ints, family: int, slot: int, new: int) -> None:
    """Give the family the state `new` from this slot on, as a copy of its last."""
    old = paths.current[family, _STATE]
    for at in range(unsigned(offset[family] + paths.current[family, _SINCE]), unsigned(offset[family] + slot)):
        paths.state_at[at] = old
    paths.state_value[new, 0], paths.state_value[new, 1] = paths.state_value[old, 0], paths.state_value[old, 1]
    for field in range(_OTHER_LABEL + 1):
        paths.state[new, field] = paths.state[old, field]
    paths.current[family, _STATE], paths.current[family, _SINCE] = new, slot


@lean
def walk(arcs: Arcs, paths: Paths, weight: Floats, every_label: bool) -> int:
    """Find each pool's shortest path. Returns the number of arcs that it tried.

    Unless `every_label` is wanted, a column is given up as soon as it cannot be among its family's best two.
    """
    families = unsigned(len(arcs.only_job))
    tried = 0
    paths.state_value[0, 0] = paths.state_value[0, 1] = np.inf
    paths.state[0, _KEY] = NO_KEY
    for pool in range(len(paths.shortest)):
        source = arcs.source[arcs.table[pool]]
        gaps = arcs.gap[arcs.table[pool]]
        low = paths.low[pool]
        offset = paths.offset[pool]
        opening = arcs.opening[pool]
        for family in range(families):
            paths.current[family, _STATE], paths.current[family, _SINCE] = 0, low[family]
            paths.useful[family] = np.inf
        origin = paths.origin[pool]
        states = 1
        now = 0
        least, last_label = np.inf, _NO_LABEL
        for column in range(unsigned(paths.first[pool]), unsigned(paths.first[pool + 1])):
            job = paths.job[column]
            slot = paths.slot[column]
            start = paths.start[column]
            own = weight[column]
            while now < slot:
                paths.least_at[unsigned(now)] = least
                now += 1
            family = unsigned(arcs.family[unsigned(job)])
            alone = arcs.only_job[family] != NO_KEY
            useful = np.inf if every_label else paths.useful[family] - own

            # Find the best two ways to reach the column. The first to try is as the machine's first job.
            best = arcs.rate * opening[family] if start + origin >= opening[family] else np.inf
            key, parent = NO_KEY, _NO_LABEL
            other, other_key, other_parent = np.inf, NO_KEY, _NO_LABEL
            limit = min(best, useful)
            for rank in range(families):
                free = start - gaps[family, rank]  # The job before must have ended by then.
                toll = arcs.rate * gaps[family, rank]
                if free < 1 or paths.least_at[unsigned(free)] + toll >= limit:
                    break
                tried += 1
                before = unsigned(source[family, rank])
                if free < low[before] or arcs.only_job[before] == job:
                    continue
                state = unsigned(paths.current[before, _STATE])
                if free < paths.current[before, _SINCE]:
                    state = unsigned(paths.state_at[unsigned(offset[before] + free)])
                which = unsigned(paths.state[state, _KEY] == job)  # 1 if only the second label may come before.
                value = paths.state_value[state, which] + toll
                if value < limit:
                    its_key = arcs.only_job[before] if alone else NO_KEY
                    label = paths.state[state, unsigned(_LABEL) + which]
                    if value < best:
                        other, other_key, other_parent = best, key, parent
                        best, key, parent = value, its_key, label
                    else:
                        other, other_key, other_parent = value, its_key, label
                    limit = min(best if key == NO_KEY else other, useful)

            if every_label:
                paths.label[column] = best + own
            if best < useful:
                if paths.current[family, _SINCE] != slot or not paths.current[family, _STATE]:
                    _new_state(paths, offset, signed(family), slot, states)
                    states += 1
                label = 2 * signed(column)
                paths.parent[label], paths.parent[label + 1] = parent, other_parent
                _offer(paths, signed(family), best + own, key if alone else job, label)
                if key != NO_KEY:
                    _offer(paths, signed(family), other + own, other_key, label + 1)
                if best + own < least:
                    least, last_label = best + own, label
        paths.shortest[pool] = min(least, 0.0)  # A machine may also stay idle.
        paths.last_label[pool] = last_label if least < 0 else _NO_LABEL
    return tried


@inner
def trace(paths: Paths, path: Ints) -> int:
    """Put the columns of the last walk's paths in `path`, and return their number."""
    count = 0
    for label in paths.last_label:
        while label >= 0:
            path[count] = label >> 1
            count += 1
            label = signed(paths.parent[label])
    return count


class Mirror:
    """The same columns with time running backwards, for the best way on from each."""

    def __init__(self, arcs: Arcs, columns: Columns, size: Ints) -> None:
        self._pool = columns.pool
        mirrored = columns.slot.max(initial=0) - columns.slot + size
        self._arcs = arcs
        self._order = order = np.argsort(self._pool * (mirrored.max(initial=0) + 1) + mirrored, kind="stable")
        self._paths = paths_of(arcs, columns.job[order], self._pool[order], mirrored[order], size[order])

    def detours(self, forward: Paths, weight: Floats) -> Floats:
        """For each column, by how much the best path through it is longer than the shortest.

        `forward` must have had a walk that wanted every label.
        """
        walk(self._arcs, self._paths, weight[self._order], True)
        found = forward.label - weight - forward.shortest[self._pool]
        found[self._order] += self._paths.label
        return found
