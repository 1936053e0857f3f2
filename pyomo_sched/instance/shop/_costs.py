"""The objective of a `ShopInstance`, in floats. Its costs may fall, and setups may count."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._columns import Columns
from .._instance import Instance, Solution
from .._types import NEVER, Floats, Ints
from ..costs._costs import Costs, costs_through, precision_of
from ..costs._points import cost_points, setup_rate, sum_parts
from ..costs._precision import WHOLE
from ..costs._terms import POINTS, POWER, Terms, make_terms, terms_of
from ._instance import ShopInstance


class Vees(NamedTuple):
    """Each job's cost near its cheapest end, as least + early * (aim - end) before it and late * (end - aim) after."""

    aim: Ints
    least: Floats
    early: Floats
    late: Floats
    exact: bool  # That is every job's whole cost.


@dataclass(frozen=True, eq=False)
class ShopCosts(Costs):
    """`terms` are points. Powers and exponentials, which would take a point for every slot, are `curved`."""

    instance: ShopInstance
    curved: Terms | None = None
    setup_rate: float = 0.0

    @classmethod
    def of_shop(cls, instance: ShopInstance) -> "ShopCosts":
        parts = sum_parts(instance)
        straight = [part for part in parts if not part.rule.shape.is_curved]
        plain = costs_through(instance, cost_points(instance, straight))
        curved, scale = None, 1.0
        if bent := [part for part in parts if part.rule.shape.is_curved]:
            curved, scale = terms_of(instance, bent, instance.horizon)
        precision = plain.precision
        if curved is not None:
            precision = precision_of(instance, curved, precision.quantum if scale == 1 else 0)._replace(
                absolute_error=precision.absolute_error
            )
        rate = float(setup_rate(instance))
        return cls(instance, plain.terms, precision, scale, maxima=plain.maxima, curved=curved, setup_rate=rate)

    @classmethod
    def free(cls, instance: ShopInstance) -> "ShopCosts":
        """Every schedule costs 0, so a bound above that shows that there is none."""
        instance = replace(instance, charge=0 * instance.charge, penalty=0 * instance.penalty)
        ones = np.ones(instance.jobs)
        return cls(instance, make_terms(POINTS, ones, 0 * ones, curves=[[(0, 0), (1, 0)]] * instance.jobs), WHOLE)

    @cached_property
    def has_sum(self) -> bool:
        instance = self.instance
        fixed = instance.charge.any() or (instance.penalty * instance.optional).any()
        return bool(self.terms.value.any() or fixed or self.setup_rate or self.curved is not None)

    @property
    def root(self) -> float | None:
        return self.curved.rate if self.curved is not None and self.curved.shape == POWER else None

    def __call__(self, jobs: Any, ends: Any) -> Floats:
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
        """Each job's least cost at an end in low..high, or less."""
        least = np.full(self.instance.jobs, np.inf)
        ends = np.clip(
            self.terms.at.astype(np.int64), low[self.owner_of_points], np.maximum(low, high)[self.owner_of_points]
        )
        np.minimum.at(least, self.owner_of_points, Costs(self.instance, self.terms)(self.owner_of_points, ends))
        return least if self.curved is None else least + Costs(self.instance, self.curved)(np.arange(len(low)), low)

    def cheapest_ends(self) -> Ints:
        return np.maximum(super().cheapest_ends(), self.vees.aim)

    def ends_within(self, budget: Floats) -> tuple[Ints, Ints]:
        """Only for costs that are exact vees."""
        instance, (aim, least, early, late, is_exact) = self.instance, self.vees
        assert is_exact
        room = (budget - least[:, None]) * (1 + 1e-12)

        def reach(slope: Floats) -> Ints:
            return np.clip(room / np.maximum(slope, 1e-100)[:, None], 0, NEVER // 4).astype(np.int64)

        first = np.maximum(np.minimum(instance.earliest, instance.latest + 1), aim[:, None] - reach(early))
        return first, np.where(room < 0, first - 1, np.minimum(instance.latest, aim[:, None] + reach(late)))

    def floor(self) -> float:
        zeros = np.zeros(self.instance.jobs, np.int64)
        return float(np.minimum(0, self.least_between(zeros, zeros + NEVER)).sum() * (1 + 1e-12))

    def ceiling(self) -> float:
        instance = self.instance
        peaks = np.zeros(instance.jobs)
        np.maximum.at(peaks, self.owner_of_points, np.abs(self.terms.value))
        setups = self.setup_rate * instance.jobs * float(instance.setups.time.max())
        return self.round_up(super().ceiling() + 1.01 * (float(peaks.sum()) + setups))

    @cached_property
    def vees(self) -> Vees:
        at, value, first, owner = self.terms.at, self.terms.value, self.terms.first, self.owner_of_points
        cheapest = np.lexsort((-at, value, owner))[first[:-1]]  # Of equal ones, the latest.
        slope = np.r_[np.diff(value) / np.where(np.diff(owner) == 0, np.diff(at), 1), 0.0]
        slope[first[1:] - 1] = slope[first[1:] - 2]
        early = np.where(cheapest > first[:-1], -slope[cheapest - 1], 0.0)
        vees = Vees(at[cheapest].astype(np.int64), value[cheapest], early, slope[cheapest], False)
        on_vee = np.where(np.arange(len(at)) < cheapest[owner], -early[owner], vees.late[owner]) == slope
        from_release = (at[first[:-1]] <= self.instance.release).all()
        return vees._replace(exact=bool(on_vee.all() and self.curved is None and from_release))


def costs_of(instance: Instance, until: int = 0) -> Costs:
    """A shop has no use for `until`, since it was given that when its horizon was worked out."""
    return ShopCosts.of_shop(instance) if isinstance(instance, ShopInstance) else Costs.of(instance, until)


def column_costs(costs: ShopCosts, columns: Columns) -> Floats:
    instance, (job, pool, _, _, end) = costs.instance, columns
    charge = np.c_[
        instance.charge, instance.penalty, np.where(instance.duration > 0, instance.charge, np.inf).min(axis=1)
    ]
    own = np.zeros(len(job))
    own[pool < instance.pools] = costs(job[pool < instance.pools], end[pool < instance.pools])
    if (late := pool > instance.pools).any():
        low = np.zeros(instance.jobs, np.int64)
        low[job[late]] = end[late]
        own[late] = costs.least_between(low, 0 * low + instance.horizon)[job[late]]
    return own + charge[job, pool]
