"""What a model was built from. A built model keeps this as `_pyomo_sched`."""

from dataclasses import dataclass, replace

from pyomo_sched.instance._conversion import instance_of
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.shop._costs import costs_of
from pyomo_sched.problem._numbers import plain
from pyomo_sched.problem._problem import Problem


@dataclass(frozen=True)
class Source:
    """The problem behind a model, and the arguments of `build`. Clones of the model share it."""

    costs: Costs
    method: str
    horizon: int  # In slots.
    given_horizon: float | None = None  # The user's, as a time.
    pooled: bool = False
    row_components: int = 0  # How many constraint components the model was built with.

    def __deepcopy__(self, memo: object) -> "Source":
        return self

    @property
    def problem(self) -> Problem:
        return self.costs.instance.problem

    def reaching(self, horizon: int) -> "Source":
        """Returns a source whose costs hold up to that horizon.

        Some costs are worked out slot by slot, and a shop has no column past its horizon.
        """
        if horizon <= max(self.costs.instance.horizon, self.costs.until):
            return self
        return self.restated(self.problem, horizon)

    def restated(self, problem: Problem, horizon: int, *, pooled: bool = False) -> "Source":
        """Returns the source for another problem that has the same slots."""
        pooled = pooled or self.pooled
        until = plain(self.costs.instance.time(horizon))
        instance = instance_of(problem, whole=True, pooled=pooled, until=max(0, until))
        return replace(self, costs=costs_of(instance, horizon), pooled=pooled)
