"""The variables of a shop's time-indexed model, beside the arrays that its rows and oracles are made from."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_sched.instance._columns import Columns
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import Floats, Ints, groups
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._further import FurtherInstance
from pyomo_sched.solvers._linear import Point
from pyomo_sched.solvers._types import Component, Expression, Variable

from ._base import levels, total

FIRST_STATE = -1  # In place of a family: what a machine is set up for at time 0.


class Leftovers(NamedTuple):
    """What is left of some machines or of a resource after each event. Entry k takes `taken[k]` of a column."""

    variables: list[Variable]
    amount: int
    event: Ints
    column: Ints
    taken: Ints


class Changeover(NamedTuple):
    """From a job's end, in working time, to the next job's family."""

    pool: int
    before: int
    since: int
    family: int


class Waits(NamedTuple):
    """For one family in one pool: the times at which it may start, and the machines that wait past each."""

    times: list[int]
    variables: list[Variable]


@dataclass(eq=False)
class ShopColumns:
    costs: ShopCosts
    columns: Columns
    x: Component
    leftovers: list[Leftovers] = field(default_factory=list)
    changeovers: dict[Changeover, tuple[Variable, int]] = field(default_factory=dict)  # With its first time in `Waits`.
    waits: dict[tuple[int, int], Waits] = field(default_factory=dict)  # By pool and family.

    @cached_property
    def variables(self) -> list[Variable]:
        return list(self.x.values())

    @cached_property
    def of_job(self) -> list[Ints]:
        return groups(self.columns.job, self.costs.instance.jobs)

    def levels(self) -> Floats:
        return levels(self.x)

    def sum(self, chosen: Ints, amounts: Ints | Floats | int = 1) -> Expression:
        each = np.broadcast_to(amounts, len(chosen)).tolist()
        return total(amount * self.variables[k] for k, amount in zip(chosen.tolist(), each) if amount)

    def set_other_variables(self, share: Floats, solution: Solution) -> None:
        """Those that follow from a schedule, in which each column has that share."""
        for variables, amount, event, column, taken in self.leftovers:
            left = amount - np.bincount(event, taken * share[column], len(variables)).cumsum()
            Point(variables, left.tolist()).restore()
        if self.changeovers:
            self._set_changeovers(solution)

    def _set_changeovers(self, solution: Solution) -> None:
        instance = self.costs.instance
        variables = [variable for variable, _ in self.changeovers.values()]
        variables += [variable for waits in self.waits.values() for variable in waits.variables]
        Point(variables, [0.0] * len(variables)).restore()
        if isinstance(instance, FurtherInstance):
            solution = instance.on_machines(solution)
        order = np.lexsort((solution.start, solution.machine))
        job, machine, start, end = (
            side[order[solution.machine[order] < len(instance.facts.machines)]] for side in solution
        )
        pool = instance.pool_of[machine]
        working = instance.working_before(pool, start), instance.working_before(pool, end)
        last: dict[int, tuple[int, int]] = {}  # By machine: the family that it ran, and until when.
        for own, home, family, begins, ends in np.c_[machine, pool, instance.setups.family[job], *working].tolist():
            variable, arrival = self.changeovers[Changeover(home, *last.get(own, (FIRST_STATE, 0)), family)]
            waits = self.waits[home, family]
            for used in (variable, *waits.variables[arrival : waits.times.index(begins)]):
                used.value += 1
            last[own] = family, ends
