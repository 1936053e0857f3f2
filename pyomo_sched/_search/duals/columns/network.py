"""Lays out a list of columns for the kernels of the column dual, and counts the work that those do."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_sched.instance._columns import Columns
from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.shop._instance import Setups

from . import plain_walk
from .evaluation import Amounts, Climb, Labelled, Priced, Sides, Space, climb, evaluate
from .labelled_walk import Arcs, Mirror, arcs_of, paths_of

# Work, in steps of about a nanosecond.
_CALL = 100_000
_BUILDING = 30  # Per column, like the next four.
_MIRRORING = 80
_DETOURS = 40
_PLAIN_WALK = 1.5
_LABELLED_WALK = 9
_ARC_TRIED = 7


class SetupArcs(NamedTuple):
    """A shop's setups, for walks in both directions."""

    forward: Arcs
    backward: Arcs
    sizes: Callable[[Columns], Ints]  # The working slots for which each column takes its machine.

    @classmethod
    def of(cls, setups: Setups, rate: float, sizes: Callable[[Columns], Ints]) -> "SetupArcs":
        return cls(arcs_of(setups, rate, backwards=False), arcs_of(setups, rate, backwards=True), sizes)


class Evaluated(NamedTuple):
    """The dual at one point."""

    value: float
    magnitude: float  # Of the terms that it is the sum of.
    reduced_costs: Floats  # Per column: the least that using it would add.


class Climbed(NamedTuple):
    """The best point of a batch of steps, and the average of the batch's solutions."""

    value: float
    point: Floats
    steps: int
    flow: Floats  # With `mean`, the average of its solutions, weighted towards the later ones.
    mean: Floats


class Network:
    """One list of columns and side rows, ready to be evaluated. It is built anew whenever they change.

    With `setups` it takes the labelled walk, and otherwise the plain one.
    """

    def __init__(
        self,
        instance: Instance,
        columns: Columns,
        cost: Floats,
        amounts: Amounts,
        sides: Sides,
        setups: SetupArcs | None,
    ) -> None:
        count = int(np.searchsorted(columns.pool, instance.pools))
        self._on_machines = on_machines = Columns(*(side[:count] for side in columns))
        self._setups = setups
        self._sides = sides
        self._mirror: Mirror | None = None
        self._graph = self._labelled = None
        if setups is None:
            self._graph = plain_walk.graph_of(on_machines, instance.pools)
        else:
            sizes = setups.sizes(on_machines)
            paths = paths_of(setups.forward, on_machines.job, on_machines.pool, on_machines.slot, sizes)
            self._labelled = Labelled(setups.forward, paths, np.empty(count))
        with_amounts = np.flatnonzero(np.diff(amounts.first))
        self._priced = Priced(columns.job, columns.pool, cost, amounts, with_amounts, count, 1.0 * instance.count)
        variables = len(sides.cost)
        self.space = Space(
            gain=cost.copy(),
            reduced=np.zeros(variables),
            values=np.zeros(variables),
            off_machine=np.zeros(instance.jobs, np.int64),
            path=np.empty(count, np.int64),
            shortest=np.zeros(instance.pools),
            slope=np.zeros(instance.jobs + len(sides.least)),
            flow=np.zeros(len(cost)),
            mean=np.zeros(variables),
        )
        self.work: float = _CALL + _BUILDING * len(cost)  # Since it was last collected.

    def step_work(self, arcs_tried: float) -> float:
        """The work of one evaluation that tries so many arcs for each column."""
        columns = len(self._priced.cost)
        entries = len(self._priced.amounts.amount)
        if self._labelled is None:
            return _PLAIN_WALK * columns + entries
        return (_LABELLED_WALK + _ARC_TRIED * arcs_tried) * columns + entries + len(self._labelled.paths.state_at)

    def value(self, point: Floats) -> float:
        value, _, _ = evaluate(self._graph, self._labelled, self._priced, self._sides, self.space, point, 1.0)
        return value

    def climb(self, ascent: Floats, point: Floats, run: Climb) -> tuple[Climbed, float]:
        """Take a batch of steps. Returns their outcome, and the arcs tried for each step and column.

        The outcome has `point` itself if no value is finite.
        """
        space = self.space
        best = point.copy()
        space.flow[:] = space.mean[:] = 0
        value, steps, tried = climb(self._graph, self._labelled, self._priced, self._sides, space, ascent, best, run)
        memory = steps * (steps + 1) / 2
        climbed = Climbed(value, best, steps, space.flow / memory, space.mean / memory)
        return climbed, tried / steps / max(1, len(space.flow))

    def evaluated(self, point: Floats) -> Evaluated:
        priced = self._priced
        space = self.space
        count = priced.on_machines
        value, magnitude, tried = evaluate(self._graph, self._labelled, priced, self._sides, space, point, 0.0)
        job = priced.job[count:]
        chosen = space.off_machine[job]
        off_machines = space.gain[count:] - np.where(chosen < 0, point[job], space.gain[chosen])
        self.work += _CALL + 2 * self.step_work(tried / max(1, len(space.gain))) + _DETOURS * count
        return Evaluated(value, magnitude, np.r_[self._detours(point), off_machines])

    def _detours(self, point: Floats) -> Floats:
        """The reduced costs of the columns on machines, just after an evaluation at this point."""
        if self._graph is not None:
            through, _ = plain_walk.detours(self._graph, self.space.gain, point)
            return through
        assert self._setups is not None and self._labelled is not None
        if self._mirror is None:
            self._mirror = Mirror(self._setups.backward, self._on_machines, self._setups.sizes(self._on_machines))
            self.work += _CALL + _MIRRORING * self._priced.on_machines
        return self._mirror.detours(self._labelled.paths, self._labelled.weight)
