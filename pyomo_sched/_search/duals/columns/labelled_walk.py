"""Shortest paths through working time, with setups on the arcs.

A label is a path that ends with some column. For each family, the two best labels so far with different *keys* are
kept, where the key is a job that must not come next: the last one itself or, in a family of one job, the one before.
A column tries the families in order of their setups into it, and stops once no later one can be better.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_sched._compile import inline, inner, lean, signed, unsigned
from pyomo_sched.instance._columns import Columns
from pyomo_sched.instance._types import NEVER, Floats, Ints
from pyomo_sched.instance.shop._instance import Setups

NO_KEY = -1
_KEY, _LABEL, _OTHER_LABEL = range(3)  # Of a state. Label 2c is column c's best, and 2c + 1 its second.
_STATE, _SINCE = range(2)


class Arcs(NamedTuple):
    """Tables by families by rank: what may come before, by rising setup."""

    source: Ints
    gap: Ints
    table: Ints
    opening: Ints  # Pools by families.
    family: Ints
    only_job: Ints  # Per family: its job, or NO_KEY if it has several.
    rate: float


def arcs_of(setups: Setups, rate: float, *, backwards: bool) -> Arcs:
    times = setups.time[:, : setups.families]
    into = times if backwards else times.transpose(0, 2, 1)
    only_job = np.full(setups.families, NO_KEY)
    only_job[setups.family] = np.arange(len(setups.family))
    only_job[np.bincount(setups.family) > 1] = NO_KEY
    opening = setups.time[setups.table, setups.first] * (not backwards)
    source = np.ascontiguousarray(np.argsort(into, kind="stable"))
    return Arcs(source, np.ascontiguousarray(np.sort(into)), setups.table, opening, setups.family, only_job, rate)


class Paths(NamedTuple):
    """Columns sorted by pool and slot, and room for the labels. Slots count from each pool's first."""

    first: Ints  # Per pool, and then the number of columns.
    job: Ints
    slot: Ints
    start: Ints
    origin: Ints  # Per pool: the working slot that is its slot 0.
    low: Ints  # Pools by families: the first slot at which one ends...
    offset: Ints  # ...and where its slot 0 would be in `state_at`.
    state_at: NDArray[np.int32]
    least_at: Floats  # The best label of any family by each slot.
    current: Ints  # Per family.
    useful: Floats  # Per family: a label must be below this to be kept.
    state_value: Floats
    state: NDArray[np.int32]
    label: Floats
    parent: NDArray[np.int32]
    shortest: Floats  # Per pool.
    last_label: Ints


def paths_of(arcs: Arcs, job: Ints, pool: Ints, slot: Ints, size: Ints) -> Paths:
    """Each column takes `size` working slots of its machine, and ends with `slot`."""
    pools, families, count = len(arcs.table), len(arcs.only_job), len(job)
    first = np.searchsorted(pool, np.arange(pools + 1))
    origin = np.r_[slot, 0][first[:-1]] - 1
    slot = slot - origin[pool]
    cell = pool * families + arcs.family[job]
    low, high = np.full(pools * families, NEVER), np.zeros(pools * families, np.int64)
    low[cell[::-1]], high[cell] = slot[::-1], slot
    width = np.maximum(0, high + 1 - low).reshape(-1, families)
    return Paths(
        first,
        job,
        slot,
        slot - size,
        origin,
        low.reshape(width.shape),
        width.cumsum(axis=1) - width - low.reshape(width.shape),
        np.empty(width.sum(axis=1).max(), np.int32),
        np.empty(int(slot.max(initial=0)) + 1),
        np.empty((families, 2), np.int64),
        np.empty(families),
        np.empty((count + 1, 2)),
        np.empty((count + 1, 3), np.int32),
        np.empty(count),
        np.empty(2 * count, np.int32),
        np.zeros(pools),
        np.zeros(pools, np.int64),
    )


@inline
def _offer(paths: Paths, family: int, value: float, key: int, label: int) -> None:
    """To the family's current state, which may be changed in place."""
    state = unsigned(paths.current[family, _STATE])
    if value < paths.state_value[state, 0]:
        if key != paths.state[state, _KEY]:
            paths.state_value[state, 1] = paths.state_value[state, 0]
            paths.state[state, _OTHER_LABEL] = paths.state[state, _LABEL]
        paths.state_value[state, 0], paths.state[state, _KEY], paths.state[state, _LABEL] = value, key, label
    elif value < paths.state_value[state, 1] and key != paths.state[state, _KEY]:
        paths.state_value[state, 1], paths.state[state, _OTHER_LABEL] = value, label
    paths.useful[family] = paths.state_value[state, 0 if paths.state[state, _KEY] == NO_KEY else 1]


@inline
def _new_state(paths: Paths, offset: Ints, family: int, slot: int, new: int) -> None:
    """From this slot on, as a copy of the last."""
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
    families, tried = unsigned(len(arcs.only_job)), 0
    paths.state_value[0, 0] = paths.state_value[0, 1] = np.inf
    paths.state[0, _KEY] = NO_KEY
    for pool in range(len(paths.shortest)):
        source, gaps = arcs.source[arcs.table[pool]], arcs.gap[arcs.table[pool]]
        low, offset, opening = paths.low[pool], paths.offset[pool], arcs.opening[pool]
        for family in range(families):
            paths.current[family, _STATE], paths.current[family, _SINCE], paths.useful[family] = 0, low[family], np.inf
        states, now, least, last_label, origin = 1, 0, np.inf, -1, paths.origin[pool]
        for column in range(unsigned(paths.first[pool]), unsigned(paths.first[pool + 1])):
            job, slot, start, own = paths.job[column], paths.slot[column], paths.start[column], weight[column]
            while now < slot:
                paths.least_at[unsigned(now)], now = least, now + 1
            family = unsigned(arcs.family[unsigned(job)])
            useful = np.inf if every_label else paths.useful[family] - own
            best = arcs.rate * opening[family] if start + origin >= opening[family] else np.inf
            key, parent, other, other_key, other_parent = NO_KEY, -1, np.inf, NO_KEY, -1
            alone, limit = arcs.only_job[family] != NO_KEY, min(best, useful)
            for rank in range(families):
                free, toll = start - gaps[family, rank], arcs.rate * gaps[family, rank]
                if free < 1 or paths.least_at[unsigned(free)] + toll >= limit:
                    break
                tried += 1
                before = unsigned(source[family, rank])
                if free < low[before] or arcs.only_job[before] == job:
                    continue
                state = unsigned(paths.current[before, _STATE])
                if free < paths.current[before, _SINCE]:
                    state = unsigned(paths.state_at[unsigned(offset[before] + free)])
                which = unsigned(paths.state[state, _KEY] == job)
                value = paths.state_value[state, which] + toll
                if value < limit:
                    its_key, label = (
                        arcs.only_job[before] if alone else NO_KEY,
                        paths.state[state, unsigned(_LABEL) + which],
                    )
                    if value < best:
                        other, other_key, other_parent, best, key, parent = best, key, parent, value, its_key, label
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
        paths.shortest[pool], paths.last_label[pool] = min(least, 0.0), last_label if least < 0 else -1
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
        job, self._pool, slot, _, _ = columns
        mirrored = slot.max(initial=0) - slot + size
        self._arcs = arcs
        self._order = order = np.argsort(self._pool * (mirrored.max(initial=0) + 1) + mirrored, kind="stable")
        self._paths = paths_of(arcs, job[order], self._pool[order], mirrored[order], size[order])

    def detours(self, forward: Paths, weight: Floats) -> Floats:
        """After a forward walk with every label: by how much the best path through each column is longer."""
        walk(self._arcs, self._paths, weight[self._order], True)
        found = forward.label - weight - forward.shortest[self._pool]
        found[self._order] += self._paths.label
        return found
