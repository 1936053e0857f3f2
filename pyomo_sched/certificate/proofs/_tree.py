"""Replays a tree proof, which is a Lagrangian branch and bound, depth first until no network is left.

A step deletes from a network by multipliers, splits it in two, or makes its paths run one job exactly once. If the
chosen optimum counted against the claim, each step would leave it in some network. So once none is left, it does not.
"""

from collections.abc import Collection, Mapping

from pyomo_sched._json_types import Json

from ._network import MOST_ARCS, Network, branches, first_network, pruned, with_job_in_state
from ._statement import NotProved, Statement, whole_number
from ._tables import LARGEST_MULTIPLIER, Tables

MOST_STEPS = 100_000
MOST_NUMBERS = 1_200_000  # Multipliers in all steps, were every other step to have them.
MOST_DEPTH = 200  # Networks that are open at once.
MOST_WORK = 2e9  # Arcs and nodes over all steps, with the weight below for each slot.
_WORK_PER_SLOT = 200


class Replay:
    """A tree proof as far as its steps have been taken.

    `open` holds the networks that are still to be ruled out. The first step makes one, and every other step applies to
    the last of them.
    """

    def __init__(self, statement: Statement, rules: Collection[str]) -> None:
        self.tables = Tables(statement, rules)
        self.open: list[Network] = []
        self.steps = 0
        self._work = 0

    def take(self, step: Mapping[str, Json]) -> None:
        """Apply one step, or raise `NotProved` if it is not valid or takes the proof past a limit."""
        is_first = not self.steps
        self.steps += 1
        ((kind, given),) = step.items()
        if not (self.open or (is_first and kind == "multipliers")):
            raise NotProved("it has a step with no network left for it")
        if kind == "multipliers":
            self._delete(given, is_first=is_first)
        elif kind == "branch":
            self._branch(given)
        elif kind == "state":
            job = whole_number(given, 0, self.tables.jobs - 1)
            self.open.append(with_job_in_state(self.tables, self.open.pop(), job))
        else:
            raise NotProved(f"it has a step of the unknown kind {str(kind)[:40]!r}")
        self._require_limits()

    def _delete(self, given: Json, *, is_first: bool) -> None:
        tables = self.tables
        if len(given) != tables.jobs + len(tables.rows):
            raise NotProved("it does not have one multiplier for each job and row")
        multipliers = [whole_number(one, -LARGEST_MULTIPLIER, LARGEST_MULTIPLIER) for one in given]
        left = first_network(tables, multipliers) if is_first else pruned(tables, self.open.pop(), multipliers)
        if left is not None:
            self.open.append(left)

    def _branch(self, given: Json) -> None:
        tables = self.tables
        job, pool, end = given
        pool = None if pool is None else whole_number(pool, 0, len(tables.copies) - 1)
        job = whole_number(job, 0, tables.jobs - 1)
        end = whole_number(end, 0, tables.slots)
        does, does_not = branches(self.open.pop(), job, pool, end)
        self.open += [does_not, does]

    def _require_limits(self) -> None:
        tables = self.tables
        self._work += _WORK_PER_SLOT * tables.slots
        if self.open:
            self._work += len(self.open[-1].tail) + len(self.open[-1].job)
        too_large = len(self.open) > MOST_DEPTH or sum(len(one.tail) for one in self.open) > 2 * MOST_ARCS
        if too_large or self._work > MOST_WORK or self.steps > most_steps(tables.jobs + len(tables.rows)):
            raise NotProved("it is past the limits on a tree's steps, depth, arcs or work")


def most_steps(multipliers: int) -> int:
    """Return how many steps a tree may have if it has so many multipliers in a step."""
    return min(MOST_STEPS, 2 * MOST_NUMBERS // max(1, multipliers))


def tree(statement: Statement, proof: Mapping[str, Json]) -> None:
    """Raise `NotProved` unless the proof's steps rule out every schedule that counts against the claim."""
    steps = proof["steps"]
    most = most_steps(len(statement.size))
    if not 0 < len(steps) <= most:
        raise NotProved(f"it has {len(steps):,} steps, and a tree for this problem must have 1 to {most:,}")
    replay = Replay(statement, list(proof["rules"]))
    for step in steps:
        replay.take(step)
    if replay.open:
        raise NotProved("its steps leave a part of the tree open")
