"""The model component that holds an oracle and the rows that it has added."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import pyomo.core as pyo

from .._errors import SolverError
from ._context import Context
from ._types import Constraint, Expression, Model

# It takes a block, and perhaps a `Context`. It gives inequalities, or nothing.
Oracle: TypeAlias = Callable[..., Iterable[object] | None]


class LazyConstraints(pyo.ConstraintList):
    """Constraints that an oracle supplies only when the current point violates them.

    The oracle is any callable. It gets the block that holds this component, reads the `.value` of its variables,
    and yields or returns Pyomo inequalities. Those that already hold are ignored, and the others are appended
    here. Only `SolverFactory("pyomo_sched")` calls oracles: any other solver sees just the rows added so far.

    The rows outlive the solve. After a change to the data that they were made from, call `clear()`.

    Args:
        oracle: The function that supplies the rows. If it needs a second argument, that is a `Context`.
        fractional: The oracle is right on fractional points too, so a MIP may call it at the root and in the tree.
        cuts: Its rows only strengthen a MIP's relaxation, so integer points are never shown to it.
        **options: Pyomo's keywords for a `ConstraintList`, such as `doc`.

    Raises:
        TypeError: If the oracle is not callable.

    Example:
        >>> import pyomo.environ as pyo
        >>> import pyomo_sched as ps
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 10))
        >>> m.cost = pyo.Objective(expr=m.x)
        >>> m.floor = ps.LazyConstraints(lambda m: [m.x >= 3, m.x <= 8])
        >>> results = pyo.SolverFactory("pyomo_sched").solve(m)
        >>> m.x.value, len(m.floor)
        (3.0, 1)
    """

    fractional = cuts = False  # For a component that was pickled without them.

    def __init__(self, oracle: Oracle, *, fractional: bool = False, cuts: bool = False, **options: object) -> None:
        if not callable(oracle):
            raise TypeError(f"LazyConstraints needs an oracle, not {oracle!r}. Pass a function that takes the block.")
        super().__init__(**options)
        self.oracle = oracle
        self.cuts = cuts
        self.fractional = fractional or cuts

    def _add_offered(self, inequality: Expression) -> Constraint:
        """Add a row that the oracle gave. The user may call `add` too, and a subclass can tell the two apart here."""
        return self.add(inequality)


@dataclass(frozen=True)
class GaveUp:
    """What an oracle yields if it found no row, but could not afford to look everywhere."""

    reason: str


def lazy_components(model: Model) -> list[LazyConstraints]:
    """Return the model's active `LazyConstraints`.

    Raises:
        SolverError: If one is in a disjunct, whose transformation would drop the rows that are still to come.
    """
    active = [
        part for part in model.component_objects(pyo.Constraint, active=True) if isinstance(part, LazyConstraints)
    ]
    seen = set(map(id, active))
    for block in _disjuncts(model):
        for part in block.component_objects(pyo.Constraint):
            if isinstance(part, LazyConstraints) and id(part) not in seen:
                raise SolverError(
                    f"{part.name} is in the disjunct {block.name}, and rows that arrive later cannot be made "
                    "conditional on it. Move the oracle outside, and let its rows use the disjunct's "
                    "binary_indicator_var; or delete it."
                )
    return active


def _disjuncts(block: Model) -> Iterable[Model]:
    """Yield the disjuncts that may be chosen, at any depth.

    A transformation deactivates them, so the inactive ones count too.
    """
    for kind in block.collect_ctypes(descend_into=False):
        if not issubclass(kind, pyo.Block):
            continue
        for child in block.component_data_objects(kind, descend_into=False):
            indicator = child.component("indicator_var")
            if indicator is None:  # It is an ordinary block.
                if child.active:
                    yield from _disjuncts(child)
            elif indicator.value or not indicator.fixed:
                yield child
                yield from _disjuncts(child)


def ask(function: Callable[..., object], block: Model, who: str, context: Context) -> list[object]:
    """Call a user's oracle, pricer or heuristic, and return what it gave as a list. `who` names it if it raises."""
    try:
        given = function(block, context) if _takes_two(function) else function(block)
        return list(given) if isinstance(given, Iterable) else [given]
    except Exception as error:
        error.add_note(f"Raised by {who} in round {context.round}.")
        raise


def _takes_two(function: Callable[..., object]) -> bool:
    """Return whether the function needs a second argument. One with a default is the function's own business."""
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return True
    except ValueError:  # It has no signature.
        pass
    return False
