"""The variables of a shop's time-indexed model, beside the arrays that its rows and oracles are made from.

A *column* is one way to run a job: a pool and a start. *Working time* counts only the slots in which a pool is open.
"""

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
    """The variables for what is left of a pool's machines, or of a resource, after each start or end."""

    variables: list[Variable]  # One for each event, in order of time.
    amount: int  # What there is in all.
    # The arrays have an entry for each time that a column takes some of it, or gives it back as a negative amount.
    event: Ints
    column: Ints
    taken: Ints


class Changeover(NamedTuple):
    """A machine's change from the job that it has ended to the family of its next one."""

    pool: int
    before: int  # The family of the job that has ended, or `FIRST_STATE`.
    since: int  # When it ended, in working time.
    family: int


class Waits(NamedTuple):
    """The times at which one family may start in one pool, and the variables for machines that wait past each.

    Those machines are set up for the family already.
    """

    times: list[int]
    variables: list[Variable]


@dataclass(eq=False)
class ShopColumns:
    """A shop's model keeps this as `_shop`. The parts that add rows record their further variables here."""

    costs: ShopCosts
    columns: Columns
    x: Component  # One variable for each column, in the same order.
    leftovers: list[Leftovers] = field(default_factory=list)
    # Each changeover's variable, and the place in its `Waits` of the first time for which it is ready.
    changeovers: dict[Changeover, tuple[Variable, int]] = field(default_factory=dict)
    waits: dict[tuple[int, int], Waits] = field(default_factory=dict)  # By pool and family.

    @cached_property
    def variables(self) -> list[Variable]:
        return list(self.x.values())

    @cached_property
    def of_job(self) -> list[Ints]:
        """The columns of each job."""
        return groups(self.columns.job, self.costs.instance.jobs)

    def levels(self) -> Floats:
        return levels(self.x)

    def sum(self, chosen: Ints, amounts: Ints | Floats | int = 1) -> Expression:
        """Returns the sum of the chosen columns' variables, each times its amount."""
        each = np.broadcast_to(amounts, len(chosen)).tolist()
        return total(amount * self.variables[k] for k, amount in zip(chosen.tolist(), each) if amount)

    def set_other_variables(self, share: Floats, solution: Solution) -> None:
        """Sets the variables that follow from a schedule, in which each column has the given share."""
        for variables, amount, event, column, taken in self.leftovers:
            left = amount - np.bincount(event, taken * share[column], len(variables)).cumsum()
            Point(variables, left.tolist()).restore()
        if self.changeovers:
            self._set_changeovers(solution)

    def _set_changeovers(self, solution: Solution) -> None:
        """Follows each machine through its jobs, and counts the changeovers and waits that it uses."""
        instance = self.costs.instance
        variables = [variable for variable, _ in self.changeovers.values()]
        variables += [variable for waits in self.waits.values() for variable in waits.variables]
        Point(variables, [0.0] * len(variables)).restore()
        if isinstance(instance, FurtherInstance):
            solution = instance.on_machines(solution)
        order = np.lexsort((solution.start, solution.machine))
        order = order[solution.machine[order] < len(instance.facts.machines)]  # Other steps need no setup.
        machines = solution.machine[order]
        pools = instance.pool_of[machines]
        families = instance.setups.family[solution.job[order]]
        starts = instance.working_before(pools, solution.start[order])
        ends = instance.working_before(pools, solution.end[order])
        last: dict[int, tuple[int, int]] = {}  # By machine: the family that it ran, and until when.
        for machine, pool, family, start, end in np.c_[machines, pools, families, starts, ends].tolist():
            before, since = last.get(machine, (FIRST_STATE, 0))
            variable, arrival = self.changeovers[Changeover(pool, before, since, family)]
            waits = self.waits[pool, family]
            for used in (variable, *waits.variables[arrival : waits.times.index(start)]):
                used.value += 1
            last[machine] = family, end
