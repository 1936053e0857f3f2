"""Asks the oracles for rows, keeps those that are new and violated, and retires those that stay slack."""

import math
import time
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import identify_variables
from pyomo.core.expr.relational_expr import RelationalExpression

from .._errors import SolverError
from ._component import GaveUp, LazyConstraints, ask, lazy_components
from ._context import Context
from ._gate import NOISE, row_unit
from ._linear import Restorable, linear_form, slack
from ._types import Constraint, Expression, Model, Variable

_SLACK_FROM = 10  # A row is slack if the point is more than so many tolerances inside it.


@dataclass
class _Kept:
    """A row that the pool has added to the model. It is inactive while it is retired."""

    constraint: Constraint
    owner: str  # The name of its component.
    slack_rounds: int = 0
    dropped_once: bool = False  # A row that comes back stays, so that dropping cannot cycle.


class _Offer(NamedTuple):
    """A violated inequality from an oracle. Equal inequalities have equal keys."""

    violation: float
    key: Hashable
    inequality: Expression


class Harvest(NamedTuple):
    """What one call of every oracle gave."""

    new: list[Constraint]  # The rows that the pool has added to the model, or activated again.
    worst: float  # The largest violation.
    rows: dict[str, int]  # How many each component gained, by its name. Those that its oracle added itself count.
    seconds: dict[str, float]  # The time in each component's oracle.
    gave_up: list[str]  # A sentence for each oracle that could not look everywhere.

    def counting(self, other: "Harvest") -> "Harvest":
        """Return this harvest with another one's counts and times added, but not its rows."""
        return self._replace(
            rows={name: count + other.rows[name] for name, count in self.rows.items()},
            seconds={name: time + other.seconds[name] for name, time in self.seconds.items()},
        )


class RowPool:
    """The rows that the oracles have offered in one solve. Each oracle adds at most `most` in a round.

    No violated row is forgotten, even if it is put off or retired, so an oracle need not offer it twice.
    """

    def __init__(self, model: Model, tolerance: float, most: int | None) -> None:
        self.components = lazy_components(model)
        self.kept: dict[Hashable, _Kept] = {}
        self._root = model.model()
        self._own: dict[int, Variable] = {}  # By id, the variables that are known to be in that model.
        self._tolerance = tolerance
        self._most = most or math.inf
        self._put_off: dict[str, dict[Hashable, Expression]] = {}  # By component: violated once, but past `most`.

    @property
    def takes_fractions(self) -> bool:
        """Whether some oracle may be shown a fractional point of a MIP."""
        return any(component.fractional for component in self.components)

    def has_room(self, harvest: Harvest) -> bool:
        """Return whether every oracle may still add a row in the round that has had this harvest."""
        return max(harvest.rows.values(), default=0) < self._most

    def harvest(
        self, asked: list[LazyConstraints], context: Context, point: Restorable | None, counted: Mapping[str, int]
    ) -> Harvest:
        """Ask these components' oracles about the point in the model, and add the violated rows to the model.

        `point` is put back after each oracle, which may have overwritten values. `counted` says how many rows each
        component has already added in this round.
        """
        names = [component.name for component in self.components]
        rows = dict.fromkeys(names, 0)
        seconds = dict.fromkeys(names, 0.0)
        new = []
        worst = 0.0
        gave_up = []
        for component in asked:
            name = component.name
            began = time.perf_counter()
            before = len(component)
            given = ask(component.oracle, component.parent_block(), f"the oracle of {name}", context)
            # `add` returns the row, which the oracle has then put in the model itself.
            given = [item for item in given if getattr(item, "ctype", None) is not pyo.Constraint]
            seconds[name] = time.perf_counter() - began
            if point is not None:
                point.restore()
            gave_up += [f"The oracle of {name} gave up: {item.reason}" for item in given if isinstance(item, GaveUp)]
            offers = self._violated((item for item in given if not isinstance(item, GaveUp)), component)
            added_itself = max(0, len(component) - before)
            most = max(1, self._most - counted.get(name, 0))
            taken = self._take(offers, component, most) or self._take_back(component, most)
            rows[name] = len(taken) + added_itself
            worst = max([worst, *(offer.violation for offer in offers)])
            new += taken
        return Harvest(new, worst, rows, seconds, gave_up)

    def _violated(self, inequalities: Iterable[object], component: LazyConstraints) -> list[_Offer]:
        """Return the inequalities that the point violates, the worst first."""
        offers = [offer for inequality in inequalities if (offer := self._weigh(inequality, component))]
        return sorted(offers, key=lambda offer: -offer.violation)

    def _take(self, offers: list[_Offer], component: LazyConstraints, most: float) -> list[Constraint]:
        """Make active rows of the first `most` offers that are not active rows yet, and put off the others."""
        taken: list[Constraint] = []
        put_off = self._put_off.setdefault(component.name, {})
        for offer in offers:
            kept = self.kept.get(offer.key)
            if kept and kept.constraint.active:
                continue
            if len(taken) >= most:
                put_off[offer.key] = offer.inequality
                continue
            put_off.pop(offer.key, None)
            if kept is None:
                kept = self.kept[offer.key] = _Kept(component._add_offered(offer.inequality), component.name)
            kept.constraint.activate()
            taken.append(kept.constraint)
        return taken

    def _take_back(self, component: LazyConstraints, most: float) -> list[Constraint]:
        """Activate and return the violated rows among the retired ones, or failing that among those put off."""
        name = component.name
        retired = [kept.constraint for kept in self.kept.values() if kept.dropped_once and kept.owner == name]
        returning = [row for row in retired if not row.active and self._weigh(row.expr, component)]
        for row in returning:
            row.activate()
        return returning or self._take(self._violated(list(self._put_off[name].values()), component), component, most)

    def _weigh(self, inequality: object, component: LazyConstraints) -> _Offer | None:
        """Return the inequality as an offer if the point violates it, and otherwise None."""
        if isinstance(inequality, np.bool_):
            inequality = bool(inequality)
        if any(inequality is nothing for nothing in (True, None, pyo.Constraint.Skip, pyo.Constraint.Feasible)):
            return None
        if inequality is False or inequality is pyo.Constraint.Infeasible:
            return _Offer(math.inf, False, pyo.Constraint.Infeasible)
        low, body, high = _sides(inequality, component)
        if low > high:
            return self._weigh(False, component)
        form = linear_form(body)
        variables, factors, constant = form or (list(identify_variables(body)), (), 0)
        # One variable is checked even if the row holds, or rows on another model's point could pass unnoticed.
        self._require_own(variables[:1], component)
        try:
            terms = [factor * variable.value for factor, variable in zip(factors, variables)]
            level = sum(terms, constant) if form else pyo.value(body, exception=False)
            violation = max(low - level, level - high)
        except TypeError:  # A variable has no value, so the solver has yet to see it.
            terms = []
            violation = math.inf
        if (beyond_noise := violation - NOISE * max(1.0, sum(map(abs, terms)))) <= 0:
            return None
        # The first test follows from the second, and is much quicker.
        if beyond_noise <= self._tolerance and beyond_noise <= self._tolerance * row_unit(factors, variables):
            return None
        ids = list(map(id, variables))
        self._require_own([variables[k] for k, key in enumerate(ids) if key not in self._own], component)
        shape = frozenset(zip(ids, factors)) if form else str(body)
        return _Offer(violation, (shape, low - constant, high - constant), inequality)

    def _require_own(self, variables: Iterable[Variable], component: LazyConstraints) -> None:
        for variable in variables:
            if variable.model() is not self._root:
                raise SolverError(
                    f"The oracle of {component.name} gave a row on {variable.name}, which is not in the model being "
                    "solved. In a clone, an oracle must reach its variables through its argument."
                )
            self._own[id(variable)] = variable

    def retire(self, after: int, unsent: list[Constraint]) -> list[Constraint]:
        """Deactivate and return the added rows that have now been slack for `after` rounds, except `unsent` ones."""
        retired = []
        spared = set(map(id, unsent))
        for kept in self.kept.values():
            if not kept.dropped_once and id(kept.constraint) not in spared:
                is_slack = slack(kept.constraint) > _SLACK_FROM * self._tolerance
                kept.slack_rounds = kept.slack_rounds + 1 if is_slack else 0
                if kept.slack_rounds >= after:
                    kept.dropped_once = True
                    kept.constraint.deactivate()
                    retired.append(kept.constraint)
        return retired


def _sides(inequality: object, component: LazyConstraints) -> tuple[float, Expression, float]:
    """Return the lower side, the body and the upper side of an inequality, an equation, or a tuple of those three."""
    if isinstance(inequality, tuple) and len(inequality) == 3:
        lower, body, upper = inequality
    elif isinstance(inequality, RelationalExpression) and inequality.nargs() == 3:
        lower, body, upper = inequality.args
    elif isinstance(inequality, RelationalExpression):
        is_equation = not hasattr(inequality, "strict")
        lower = 0 if is_equation else None
        body = inequality.args[0] - inequality.args[1]
        upper = 0
    else:
        raise TypeError(
            f"The oracle of {component.name} gave {inequality!r}, which is not a constraint. "
            "Yield Pyomo inequalities, such as m.x + m.y <= 1."
        )
    low = -math.inf if lower is None else pyo.value(lower)
    high = math.inf if upper is None else pyo.value(upper)
    return low, body, high
