"""The interface between the loop and a solver: what the loop asks of an adapter, and what it gets back."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from enum import Enum
from typing import NamedTuple

import pyomo.core as pyo

from pyomo_sched._clock import Clock

from .._gate import Breach, first_breach, sos_breach
from .._linear import Columns, Point, Restorable
from .._pricing import NewColumn
from .._types import Constraint, Model, OptionValue, Variable


class Ending(Enum):
    """How one run of a solver ended."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    INFEASIBLE_OR_UNBOUNDED = "infeasible or unbounded"
    STOPPED = "stopped"  # By the clock, or by a limit among the solver's options.
    RESTART = "restart"  # A lazy row needs a variable that the search in progress does not have.


class Answer(NamedTuple):
    """What one run of a solver gave. If `has_point`, that point is in the model's variables."""

    ending: Ending
    bound: float = -math.inf  # As if minimising.
    has_point: bool = False
    earlier: Sequence[Callable[[], None]] = ()  # Each loads a point that the search met before. The best comes first.


class Judgement(NamedTuple):
    """What the oracles made of a point from the middle of a search."""

    objections: list[Constraint]  # New lazy rows that the point violates.
    others: list[Constraint]  # New lazy rows that proposals brought to light.


Judge = Callable[[float, bool], Judgement]
"""Holds a round on the point in the model. It gets the bound so far, and whether the point is only a relaxation's."""


class Scaling(Enum):
    """Whether the solver gets the model's numbers as they are, or in the units of `_scaling`."""

    AS_STATED = "as stated"
    WARY = "wary"  # As stated, until a number that could defeat the solver raises `Uneven`.
    RESCALED = "rescaled"


class Setup(NamedTuple):
    """What an adapter needs to know before it loads a model."""

    options: Mapping[str, OptionValue]  # The solver's own.
    tee: bool = False
    gap: float = 0.0  # The relative gap at which a MIP may stop.
    keywords: Mapping[str, object] = {}  # Pyomo's, for the solvers that go through Pyomo's interfaces.
    scaling: Scaling = Scaling.AS_STATED

    @property
    def has_own_gap(self) -> bool:
        """Whether an option tells the solver to stop short of the optimum. Every solver's word for that has "gap"."""
        return any("gap" in name.lower() for name in self.options)


class Adapter(ABC):
    """One model on one solver, from the first solve to the last."""

    columns: Columns  # Set by `load`.

    # What the solver can do.
    has_callbacks = False  # It can take lazy rows during a search.
    takes_model_as_stated = True  # The model is one that another adapter can take, with more bounds.

    # What the loop wants. It sets these before `load`.
    judge: Judge | None = None  # To be called on each candidate of a search, if the solver has callbacks.
    separates_nodes = False  # The judge is to see the nodes' fractional points too.
    keeps_points = False  # An answer is to have the search's `earlier` points.

    # How far the solver can be trusted.
    precision = 1e-12  # Of a row's terms: the error that floats, or printing them, may leave in its value.
    value_precision = 0.0  # The same for the objective, beyond the error of adding it up.
    own_gap = 2e-6  # An absolute gap between value and bound. Solvers leave up to half of this however they are set.
    largest_big_m = 1e12  # Beside a row's least coefficient. With more, solvers have called wrong points optimal.
    widest_costs = 1e11  # The same for the largest cost beside the least.

    # What the adapter has found out.
    has_integers = False  # An integer variable is in a row or in the objective.
    is_linear = True
    nodes = 0  # Of all its searches so far, if the solver tells.
    remark = ""  # To follow the message of any ending.

    @abstractmethod
    def load(self, model: Model, clock: Clock) -> None:
        """Read the model. Raise `NotLinear` or `Uneven` if it needs another adapter."""

    @abstractmethod
    def solve(self, clock: Clock) -> Answer:
        """Solve, and put any point that is found in the model's variables, with integers rounded."""

    @abstractmethod
    def solve_with_integers_fixed(self, clock: Clock) -> bool:
        """Find the best values of the other variables for the integers in the model. False if there are none."""

    @abstractmethod
    def relax(self, uncapped: Sequence[Variable] = ()) -> None:
        """Solve the LP relaxation from now on, with no upper bounds on the `uncapped` variables."""

    @abstractmethod
    def enforce_integers(self) -> None:
        """Undo `relax`."""

    def unit_of(self, variable: Variable) -> float:
        """Return how long the variable's 1 is to the solver, or 0 if its values carry no noise of a solver's."""
        return 1.0

    def add_columns(self, columns: list[NewColumn]) -> bool:
        """Give the solver new columns. Return False if it can learn of them only from the model."""
        return False

    def point(self) -> Restorable:
        """Return the point in the model, in a form that can be put back later."""
        return Point.of(self.columns.variables)

    def breach(self, model: Model, tolerance: float) -> Breach | None:
        """Return what the gate holds against the point in the model, if anything."""
        rows = model.component_data_objects(pyo.Constraint, active=True)
        return first_breach(rows, self.columns.variables, tolerance, self.precision) or sos_breach(model, tolerance)

    def tighten(self) -> bool:
        """Use the solver's strictest tolerances from now on. False if that changes nothing."""
        return False

    def adopt(self) -> bool:
        """Take the values in the model for a point of the user's, and update those that follow from others.

        Return False if they cannot be made to agree.
        """
        return True

    def duals(self) -> Mapping[Constraint, float] | None:
        """Return each row's dual in the last solve, if that was an LP's."""
        return None

    def suggest(self, *, feasible: bool) -> None:  # noqa: B027
        """Hand the values in the model to the search in progress or to the next, if the solver can take them."""

    def add(self, constraints: list[Constraint]) -> None:  # noqa: B027
        """Take in rows that have joined the model, or have been activated again."""

    def remove(self, constraints: list[Constraint]) -> None:  # noqa: B027
        """Drop rows that have been deactivated in the model."""

    def finish(self) -> None:  # noqa: B027
        """Fill the model's `dual` and `rc` suffixes, if it has them, from the last solve."""

    def close(self) -> None:  # noqa: B027
        """Free what the solver holds."""
