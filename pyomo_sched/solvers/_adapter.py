"""What the loop asks of a solver."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from enum import Enum
from typing import Any, NamedTuple

from .._clock import Clock
from ._linear import Columns
from ._types import Constraint, Model


class Ending(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    INFEASIBLE_OR_UNBOUNDED = "infeasible or unbounded"
    STOPPED = "stopped"  # By the clock, or by a limit among the solver's options.
    RESTART = "restart"  # A lazy row needs a variable that the search in progress does not have.


class Answer(NamedTuple):
    ending: Ending
    bound: float = -math.inf  # As if minimising.
    has_point: bool = False


Judge = Callable[[float], list[Constraint]]
"""Given the bound so far, returns the new lazy rows that the point in the model violates."""


class Setup(NamedTuple):
    options: Mapping[str, Any]  # The solver's own.
    tee: bool = False
    keywords: Mapping[str, object] = {}  # Pyomo's, for the solvers that go through Pyomo's interfaces.


class Adapter(ABC):
    """One model on one solver, from the first solve to the last."""

    columns: Columns
    judge: Judge | None = None  # Set by the loop if the solver can take lazy rows during a search.
    precision = 1e-12  # Of a row's terms: the error that floats, or printing them, may leave in its value.

    @abstractmethod
    def load(self, model: Model, clock: Clock) -> None: ...

    @abstractmethod
    def solve(self, clock: Clock) -> Answer:
        """Solve, and put any point that is found in the model's variables, with integers rounded."""

    @abstractmethod
    def solve_with_integers_fixed(self, clock: Clock) -> bool:
        """Find the best values of the other variables for the integers in the model. False if there are none."""

    def tighten(self) -> bool:
        """Use the solver's strictest tolerances from now on. False if that changes nothing."""
        return False

    def suggest(self) -> None:  # noqa: B027
        """Start the next search from the values in the model, if the solver can."""

    def add(self, constraints: list[Constraint]) -> None:  # noqa: B027
        """These rows have joined the model."""

    def remove(self, constraints: list[Constraint]) -> None:  # noqa: B027
        """These rows have been deactivated."""

    def finish(self) -> None:  # noqa: B027
        """Fill the model's `dual` and `rc` suffixes, if it has them, from the last solve."""

    def close(self) -> None:  # noqa: B027
        """Free what the solver holds."""
