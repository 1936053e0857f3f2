"""What the rules of all models share: sums and rows, domains, the limit on size, and the records of lazy rows.

In a rule, `m` is the model, and `j`, `i`, `t` and `k` are the indexes of its formula: a job, a machine, a time and a
target. Rules are named functions, since Pyomo keeps them in the instance and a lambda cannot be pickled. Attributes of
a model that begin with an underscore are indexes and arrays that its rules and oracles share.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyomo.environ as pyo

from pyomo_sched._errors import ProblemError
from pyomo_sched.instance._types import Floats
from pyomo_sched.problem._parts import Id
from pyomo_sched.separation._covers import Separated
from pyomo_sched.solvers._component import GaveUp, LazyConstraints, Oracle
from pyomo_sched.solvers._types import Component, Constraint, Expression, Model, Variable

MOST_VARIABLES = 2_000_000
ORACLE_CACHES = ("_columns", "_keys", "_descriptions")  # What oracles keep on a model. New data clears these.

_Description = TypeVar("_Description")
_Index = TypeVar("_Index", bound=Iterable[object])
_Key = TypeVar("_Key", bound=Hashable)


def is_printed(m: Model) -> bool:
    """Whether the model is a paper's own LP."""
    return "_pyomo_sched_printed" in vars(m)


def require_size(variables: float) -> None:
    if variables > MOST_VARIABLES:
        raise ProblemError(
            f"The whole model would have {variables:,.0f} variables, past the limit of {MOST_VARIABLES:,}. "
            "Set a larger `tick`, give deadlines, or use `solve`, which needs only part of the model."
        )


def total(terms: Iterable[Expression]) -> Expression:
    return pyo.quicksum(terms)


def row(relation: Expression) -> Expression:
    """Returns the relation in a form that a constraint's rule may return.

    One whose sums are all empty is a plain truth value, which Pyomo refuses.
    """
    if isinstance(relation, bool):
        return pyo.Constraint.Skip if relation else pyo.Constraint.Infeasible
    return relation


def grouped(entries: Iterable[_Index], key: Callable[..., _Key]) -> dict[_Key, list[_Index]]:
    """Groups tuples by a key, which gets each tuple's parts as its arguments."""
    groups = defaultdict(list)
    for entry in entries:
        groups[key(*entry)].append(entry)
    return groups


def levels(variable: Variable) -> Floats:
    """Returns the values of an indexed variable, in the order of its index."""
    values = [entry.value for entry in variable.values()]
    if None in values:
        raise ProblemError(f"{variable.name} has no values. Solve the model first, and see that it found a point.")
    return np.array(values, float)


def whole_cost(m: Model) -> Expression:
    return m.cost


def release_of(m: Model, j: Id) -> Expression:
    return m.release[j]


def has_targets(m: Model, _: Id) -> bool:
    """Whether jobs may be rejected unless the data says otherwise, which takes a profit target."""
    return len(m.Targets) > 0


def selection_bounds(m: Model, j: Id) -> tuple[int, int]:
    return (0, 1) if m.optional[j] else (1, 1)


def default_cost(m: Model, j: Id, end: int) -> float:
    """Returns the cost of a job's end in a covering model whose data gives no other: weight * tardiness ** norm."""
    return m.weight[j] * max(0, end - m.due[j]) ** pyo.value(m.norm)


def default_rise(m: Model, j: Id, t: int) -> float:
    """Returns what that cost gains if the job is still unfinished in slot t."""
    return default_cost(m, j, t + 1) - default_cost(m, j, t)


def share(m: Model, *_: object) -> Component:
    """Returns the domain of a variable that says how much of something happens."""
    return pyo.Binary if pyo.value(m.integer) else pyo.UnitInterval


def uncapped_share(m: Model, *_: object) -> Component:
    """Returns the domain of a share that a row keeps below 1.

    A bound that said so again would take a part of that row's dual.
    """
    return pyo.Binary if pyo.value(m.integer) else pyo.NonNegativeReals


class ImpliedRows(LazyConstraints):
    """Lazy rows that hold for every integer point of the model as it was built, and so only strengthen its LP."""

    def __init__(self, oracle: Oracle, *, fractional: bool = False, cuts: bool = False) -> None:
        super().__init__(oracle, fractional=fractional, cuts=cuts)
        self._offered: dict[int, Constraint] = {}  # The oracle's rows by their index, without any of the user's.

    def _add_offered(self, inequality: Expression) -> Constraint:
        row = self.add(inequality)
        self._offered[row.index()] = row
        return row

    @contextmanager
    def _set_aside(self) -> Iterator[None]:
        """Switches off the oracle and its rows for a while. Rows that the user has added here stay."""
        rows = [row for index, row in self._offered.items() if index in self and self[index] is row and row.active]
        oracle = self.oracle
        self.oracle = no_rows
        for row in rows:
            row.deactivate()
        try:
            yield
        finally:
            self.oracle = oracle
            for row in rows:
                row.activate()


def no_rows(_: Model) -> tuple[()]:
    """An oracle that separates nothing."""
    return ()


def offered(
    m: Model, separated: Separated[_Description], row_of: Callable[[Model, _Description], Expression]
) -> list[Expression]:
    """Returns what a model's oracle should: a row for each one that was found, or word that the search gave up."""
    if not separated.exhaustive:
        return [GaveUp("Exact separation would take too long here.")]
    return [row_of(m, description) for description in separated.rows]


class _Described(NamedTuple):
    description: Hashable
    inequality: Expression  # It is kept alive, so that no other object gets its id.
    scaled: bool


def described(m: Model, description: Hashable, inequality: Expression, *, scaled: bool = True) -> Expression:
    """Remembers what a lazy row is, so that its dual can go into a certificate, and returns the row.

    The description is one of the rows in `certificate/time/_rows.py`. A `scaled` row has been divided by its demand.
    Any other is `terms >= demand`.
    """
    if not hasattr(m, "_descriptions"):
        m._descriptions = {}
    m._descriptions[id(inequality)] = _Described(description, inequality, scaled)
    return inequality


def lazy_duals(m: Model, component: Component) -> dict[Any, float]:
    """Returns the size of each described row's dual, as if the row had been divided by its demand.

    The keys are the descriptions, whose kind depends on the component.
    """
    known = vars(m).get("_descriptions", {})
    duals = {}
    for entry in component.values():
        if id(entry.expr) in known:
            description, _, scaled = known[id(entry.expr)]
            duals[description] = abs(m.dual.get(entry, 0.0)) * (1 if scaled else entry.lb)
    return duals
