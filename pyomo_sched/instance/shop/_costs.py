"""The objective of a `ShopInstance`, in floats. Its costs may fall, and setups may count."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._columns import Columns
from .._instance import Instance, Solution
from .._types import NEVER, Floats, Ints
from ..costs._costs import CEILING_MARGIN, FLOAT_MARGIN, Costs, costs_through, precision_of
from ..costs._points import cost_points, setup_rate, sum_parts
from ..costs._precision import WHOLE
from ..costs._terms import POINTS, POWER, Terms, make_terms, terms_of
from ._instance import ShopInstance

_FLAT = 1e-100  # A slope of 0 is divided by as if it were this.


class Vees(NamedTuple):
    """Each job's term near its cheapest end as a *vee*, which is a line that falls and then one that rises."""

    aim: Ints  # The cheapest end.
    least: Floats  # The term there.
    early: Floats  # What each slot before the aim adds.
    late: Floats  # What each slot after it adds.
    exact: bool  # The vees are all jobs' whole terms.


@dataclass(frozen=True, eq=False)
class ShopCosts(Costs):
    """The costs of a shop, whose `terms` are always points.

    Powers and exponentials would take a point for every slot, so they are kept apart as `curved` and added on.
    """

    instance: ShopInstance
    curved: Terms | None = None
    setup_rate: float = 0.0  # The cost of one slot of setup.

    @classmethod
    def of_shop(cls, instance: ShopInstance) -> "ShopCosts":
        """Return the costs that the objective of the shop's problem states."""
        parts = sum_parts(instance)
        straight = [part for part in parts if not part.rule.shape.is_curved]
        plain = costs_through(instance, cost_points(instance, straight))
        curved, scale = None, 1.0
        precision = plain.precision
        if bent := [part for part in parts if part.rule.shape.is_curved]:
            curved, scale = terms_of(instance, bent, instance.horizon)
            quantum = precision.quantum if scale == 1 else 0
            precision = precision_of(instance, curved, quantum)._replace(absolute_error=precision.absolute_error)
        rate = float(setup_rate(instance))
        return cls(instance, plain.terms, precision, scale, maxima=plain.maxima, curved=curved, setup_rate=rate)

    @classmethod
    def free(cls, instance: ShopInstance) -> "ShopCosts":
        """Return costs under which every schedule costs 0, so that a bound above 0 shows that there is none."""
        instance = replace(instance, charge=0 * instance.charge, penalty=0 * instance.penalty)
        ones = np.ones(instance.jobs)
        return cls(instance, make_terms(POINTS, ones, 0 * ones, curves=[[(0, 0), (1, 0)]] * instance.jobs), WHOLE)

    @cached_property
    def has_sum(self) -> bool:
        """Whether the objective has anything beside its largest terms."""
        instance = self.instance
        fixed = instance.charge.any() or (instance.penalty * instance.optional).any()
        return bool(self.terms.value.any() or fixed or self.setup_rate or self.curved is not None)

    @property
    def root(self) -> float | None:
        return self.curved.rate if self.curved is not None and self.curved.shape == POWER else None

    def __call__(self, jobs: ArrayLike, ends: ArrayLike) -> Floats:
        own = super().__call__(jobs, ends)
        return own if self.curved is None else own + Costs(self.instance, self.curved)(jobs, ends)

    def value(self, solution: Solution) -> float:
        setups = self.setup_rate * self.instance.setup_time(solution) if self.setup_rate else 0.0
        return super().value(solution) + setups

    @cached_property
    def owner_of_points(self) -> Ints:
        """The job of each point."""
        return np.repeat(np.arange(self.instance.jobs), np.diff(self.terms.first))

    def least_between(self, low: Ints, high: Ints) -> Floats:
        """Return a lower bound on each job's term at any end in low..high. Without curved terms it is the least."""
        owner = self.owner_of_points
        # A line through points is least at one of them, or at an end of the range.
        ends = np.clip(self.terms.at.astype(np.int64), low[owner], np.maximum(low, high)[owner])
        least = np.full(self.instance.jobs, np.inf)
        np.minimum.at(least, owner, Costs(self.instance, self.terms)(owner, ends))
        return least if self.curved is None else least + Costs(self.instance, self.curved)(np.arange(len(low)), low)

    def cheapest_ends(self) -> Ints:
        return np.maximum(super().cheapest_ends(), self.vees.aim)

    def ends_within(self, budget: Floats) -> tuple[Ints, Ints]:
        """Return what `Costs.ends_within` does. The costs must be exact vees."""
        instance, vees = self.instance, self.vees
        assert vees.exact
        room = (budget - vees.least[:, None]) * FLOAT_MARGIN
        aim = vees.aim[:, None]

        def reach(slope: Floats) -> Ints:
            """Return how many slots from the aim the room pays for."""
            return np.clip(room / np.maximum(slope, _FLAT)[:, None], 0, NEVER // 4).astype(np.int64)

        first = np.maximum(np.minimum(instance.earliest, instance.latest + 1), aim - reach(vees.early))
        return first, np.where(room < 0, first - 1, np.minimum(instance.latest, aim + reach(vees.late)))

    def floor(self) -> float:
        zeros = np.zeros(self.instance.jobs, np.int64)
        return float(np.minimum(0, self.least_between(zeros, zeros + NEVER)).sum() * FLOAT_MARGIN)

    def ceiling(self) -> float:
        instance = self.instance
        peaks = np.zeros(instance.jobs)
        np.maximum.at(peaks, self.owner_of_points, np.abs(self.terms.value))
        setups = self.setup_rate * instance.jobs * float(instance.setups.time.max())
        return self.round_up(super().ceiling() + CEILING_MARGIN * (float(peaks.sum()) + setups))

    @cached_property
    def vees(self) -> Vees:
        at, value = self.terms.at, self.terms.value
        owner = self.owner_of_points
        first_point, last_point = self.terms.first[:-1], self.terms.first[1:] - 1
        cheapest = np.lexsort((-at, value, owner))[first_point]  # Of equal ones, the latest.
        slope = np.r_[np.diff(value) / np.where(np.diff(owner) == 0, np.diff(at), 1), 0.0]  # After each point.
        slope[last_point] = slope[last_point - 1]
        early = np.where(cheapest > first_point, -slope[cheapest - 1], 0.0)
        late = slope[cheapest]
        on_vee = np.where(np.arange(len(at)) < cheapest[owner], -early[owner], late[owner]) == slope
        from_release = (at[first_point] <= self.instance.release).all()  # Before its first point, a term is flat.
        is_exact = bool(on_vee.all() and self.curved is None and from_release)
        return Vees(aim=at[cheapest].astype(np.int64), least=value[cheapest], early=early, late=late, exact=is_exact)


def costs_of(instance: Instance, until: int = 0) -> Costs:
    """Return the costs of any instance, with terms that are right at least up to the slot `until`.

    A shop has no use for `until`, since it was given that time when its horizon was worked out.
    """
    return ShopCosts.of_shop(instance) if isinstance(instance, ShopInstance) else Costs.of(instance, until)


def column_costs(costs: ShopCosts, columns: Columns) -> Floats:
    """Return each column's term and charge, or its penalty. A late column costs the least that it stands for."""
    instance = costs.instance
    job, pool, end = columns.job, columns.pool, columns.end
    least_charge = np.where(instance.duration > 0, instance.charge, np.inf).min(axis=1)
    # As `Columns` numbers them: each pool, then rejection, then ending late.
    fixed = np.c_[instance.charge, instance.penalty, least_charge]
    own = np.zeros(len(job))
    runs = pool < instance.pools
    own[runs] = costs(job[runs], end[runs])
    if (late := pool > instance.pools).any():
        low = np.zeros(instance.jobs, np.int64)
        low[job[late]] = end[late]
        own[late] = costs.least_between(low, np.full(instance.jobs, instance.horizon))[job[late]]
    return own + fixed[job, pool]
