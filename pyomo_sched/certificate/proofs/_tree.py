"""Replays a tree of multipliers and branches, depth first, until no network is left."""

from collections.abc import Collection, Mapping
from typing import Any

from ._network import MOST_ARCS, Network, branches, first_network, pruned, with_job_in_state
from ._statement import NotProved, Statement, whole_number
from ._tables import LARGEST_MULTIPLIER, Tables

MOST_STEPS = 100_000
MOST_NUMBERS = 1_200_000
MOST_DEPTH = 200
MOST_WORK = 2e9  # Arcs and nodes over all steps, with the weight below for each slot.
_WORK_PER_SLOT = 200


class Replay:
    """`open` holds the networks that are still to be ruled out. A step applies to the last, and the first makes it."""

    def __init__(self, statement: Statement, rules: Collection[str]) -> None:
        self.tables = Tables(statement, rules)
        self.open: list[Network] = []
        self.steps = 0
        self._work = 0

    def take(self, step: Mapping[str, Any]) -> None:
        tables, first, self.steps = self.tables, not self.steps, self.steps + 1
        ((kind, given),) = step.items()
        if not (self.open or (first and kind == "multipliers")):
            raise NotProved("it has a step with no network left for it")
        found: Any
        if kind == "multipliers":
            if len(given) != tables.jobs + len(tables.rows):
                raise NotProved("it does not have one multiplier for each job and row")
            multipliers = [whole_number(one, -LARGEST_MULTIPLIER, LARGEST_MULTIPLIER) for one in given]
            found = [first_network(tables, multipliers) if first else pruned(tables, self.open.pop(), multipliers)]
        elif kind == "branch":
            job, pool, end = given
            pool = None if pool is None else whole_number(pool, 0, len(tables.copies) - 1)
            choice = whole_number(job, 0, tables.jobs - 1), pool, whole_number(end, 0, tables.slots)
            found = branches(self.open.pop(), *choice)[::-1]
        elif kind == "state":
            found = [with_job_in_state(tables, self.open.pop(), whole_number(given, 0, tables.jobs - 1))]
        else:
            raise NotProved(f"it has a step of the unknown kind {str(kind)[:40]!r}")
        self.open += [network for network in found if network is not None]
        self._work += _WORK_PER_SLOT * tables.slots + sum(len(one.tail) + len(one.job) for one in self.open[-1:])
        too_large = len(self.open) > MOST_DEPTH or sum(len(one.tail) for one in self.open) > 2 * MOST_ARCS
        if too_large or self._work > MOST_WORK or self.steps > most_steps(tables.jobs + len(tables.rows)):
            raise NotProved("it is past the limits on a tree's steps, depth, arcs or work")


def most_steps(multipliers: int) -> int:
    return min(MOST_STEPS, 2 * MOST_NUMBERS // max(1, multipliers))


def tree(statement: Statement, proof: Mapping[str, Any]) -> None:
    steps, most = proof["steps"], most_steps(len(statement.size))
    if not 0 < len(steps) <= most:
        raise NotProved(f"it has {len(steps):,} steps, and a tree for this problem must have 1 to {most:,}")
    replay = Replay(statement, list(proof["rules"]))
    for step in steps:
        replay.take(step)
    if replay.open:
        raise NotProved("its steps leave a part of the tree open")
