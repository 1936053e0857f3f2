"""What all models share: jobs, the user's units, checked data, and lazy rows that remember what they are."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.param import IndexedParam

from pyomo_sched._errors import ProblemError, suggestion
from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._types import Floats
from pyomo_sched.problem._numbers import plain
from pyomo_sched.problem._parts import Id
from pyomo_sched.separation._covers import EXACT_WORK, Separated
from pyomo_sched.solvers._component import GaveUp, LazyConstraints
from pyomo_sched.solvers._types import Component, Expression, Model

MOST_VARIABLES = 2_000_000
ORACLE_CACHES = ("_columns", "_keys", "_descriptions")  # What oracles keep on a model. New data clears these.


class _CheckingData(pyo.AbstractModel):
    """Pyomo alone makes an empty model from a dict that lacks its outer key, and ignores misspelt names."""

    def __init__(self, name: str, method: str | None = None) -> None:
        super().__init__(name=name)
        self._pyomo_sched_method = method or name
        self._pyomo_sched_model = name

    def pprint(self, *arguments: Any, **options: Any) -> None:
        """Pyomo fails on a parameter with a default, whose size it takes from a set that has no data yet."""
        shown = self.clone()
        for parameter in shown.component_objects(pyo.Param):
            if type(parameter) is IndexedParam:
                parameter.__class__ = _UnsizedParam
        pyo.AbstractModel.pprint(shown, *arguments, **options)

    def create_instance(self, filename: Any = None, data: Any = None, **options: Any) -> Any:
        given = data if filename is None else filename
        has_namespaces = options.get("namespace") or options.get("namespaces")
        try:
            if isinstance(given, str | os.PathLike):
                given = self._loaded(os.fspath(given))
            elif isinstance(given, Mapping) and not has_namespaces:
                given = {None: {name: self._entry(name, item) for name, item in given.get(None, given).items()}}
            return super().create_instance(given, **options)
        except ProblemError:
            raise
        except (ValueError, KeyError, RuntimeError, OSError) as error:
            raise ProblemError(f"The data does not fit the model {self.name}: {error}") from error

    def _loaded(self, path: str) -> Any:
        try:
            portal = pyo.DataPortal(model=self, filename=path)
        except AttributeError as error:  # Pyomo looks each name of the file up on the model.
            self._entry(str(error).rpartition(" ")[2].strip("'"), None)
            raise
        for name in list(portal.keys()) if None in portal.namespaces() else ():
            if self.component(name).ctype is pyo.Param:
                portal[name] = self._entry(name, portal[name])
        return portal

    def _entry(self, name: str, item: Any) -> Any:
        known = [part.name for part in self.component_objects((pyo.Set, pyo.Param))]
        if name not in known:
            raise ProblemError(f"The model {self.name} has no set or parameter {name!r}. {suggestion(name, known)}")
        entries = item if isinstance(item, Mapping) else {None: item}
        domain = getattr(self.component(name), "domain", None)
        if domain is not pyo.PositiveIntegers and domain is not pyo.NonNegativeIntegers:
            return entries
        # Pyomo takes 3.0 for a whole number, and `range` does not.
        return {key: int(one) if isinstance(one, float) and one.is_integer() else one for key, one in entries.items()}


class _UnsizedParam(IndexedParam):
    def __len__(self) -> int:
        return 0


class PrintedModel(_CheckingData):
    """A paper's own LP. It has only the components that its file gives it."""

    def __init__(self, name: str, method: str | None = None) -> None:
        super().__init__(name, method)
        self._pyomo_sched_printed = True

    def derived_set(self, **options: Any) -> Callable[[Any], Any]:
        """A decorator like Pyomo's `Constraint`, for a set that a function fills unless the data gives it."""

        def declare(members: Any) -> Any:
            self.add_component(members.__name__, pyo.Set(initialize=members, **options))
            return members

        return declare


def is_printed(m: Model) -> bool:
    return "_pyomo_sched_printed" in vars(m)


class CheckedModel(_CheckingData):
    """A default model, with the components that all of those have."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.Jobs = pyo.Set(dimen=1)
        self.Shown = pyo.Set(initialize=_all_jobs, doc="The jobs that get `completion` and its like")
        self.integer = pyo.Param(within=pyo.Boolean, default=False)
        self.origin = pyo.Param(default=0, doc="The user's time at which slot 0 begins")
        self.step = pyo.Param(default=1, doc="The length of a slot in the user's units")
        self.oracle_work = pyo.Param(
            default=EXACT_WORK, mutable=True, doc="The most steps of exact separation in one round"
        )


class ImpliedRows(LazyConstraints):
    """Lazy rows that hold for every integer point of the model as it was built, and so only strengthen its LP."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._offered: dict[int, Component] = {}

    def _add_offered(self, inequality: Any) -> Component:
        row = self.add(inequality)
        self._offered[row.index()] = row
        return row

    @contextmanager
    def _set_aside(self) -> Iterator[None]:
        """Without the oracle and its rows. Those that the user has added here stay."""
        rows = [row for index, row in self._offered.items() if index in self and self[index] is row and row.active]
        oracle, self.oracle = self.oracle, no_rows
        for row in rows:
            row.deactivate()
        try:
            yield
        finally:
            self.oracle = oracle
            for row in rows:
                row.activate()


def _all_jobs(m: Model) -> Component:
    """Rules are named functions, since Pyomo keeps them in the instance and a lambda cannot be pickled."""
    return m.Jobs


def no_rows(_: Model) -> tuple[()]:
    """An oracle that separates nothing."""
    return ()


def whole_cost(m: Model) -> Expression:
    return m.cost


def release_of(m: Model, j: Id) -> Expression:
    return m.release[j]


def offered(m: Model, separated: Separated[Any], row_of: Callable[[Any, Any], Any]) -> list[Any]:
    """What an oracle returns."""
    if not separated.exhaustive:
        return [GaveUp("Exact separation would take too long here.")]
    return [row_of(m, description) for description in separated.rows]


def share(m: Model, *_: object) -> Component:
    """The domain of a variable that says how much of something happens."""
    return pyo.Binary if pyo.value(m.integer) else pyo.UnitInterval


def uncapped_share(m: Model, *_: object) -> Component:
    """For a share that a row keeps below 1. A bound that said so again would take a part of that row's dual."""
    return pyo.Binary if pyo.value(m.integer) else pyo.NonNegativeReals


def total(terms: Iterable[Any]) -> Any:
    return pyo.quicksum(terms)


def row(relation: Any) -> Any:
    """A row whose sums are all empty is a plain truth value, which Pyomo refuses."""
    if isinstance(relation, bool):
        return pyo.Constraint.Skip if relation else pyo.Constraint.Infeasible
    return relation


def grouped(entries: Iterable[Any], key: Callable[..., Any]) -> dict[Any, list[Any]]:
    groups = defaultdict(list)
    for entry in entries:
        groups[key(*entry)].append(entry)
    return groups


def levels(variable: Any) -> Floats:
    """The values of an indexed variable, in the order of its index."""
    values = [entry.value for entry in variable.values()]
    if None in values:
        raise ProblemError(f"{variable.name} has no values. Solve the model first, and see that it found a point.")
    return np.array(values, float)


def described(m: Model, description: Any, inequality: Any, *, scaled: bool = True) -> Expression:
    """Remember what a lazy row is, so that its dual can go into a certificate.

    A `scaled` row has been divided by its demand. Any other is `terms >= demand`.
    """
    if not hasattr(m, "_descriptions"):
        m._descriptions = {}
    m._descriptions[id(inequality)] = description, inequality, scaled
    return inequality


def lazy_duals(m: Model, component: Any) -> dict[Any, float]:
    """The size of each lazy row's dual, by its description, as if the row had been divided by its demand."""
    known, duals = vars(m).get("_descriptions", {}), {}
    for entry in component.values():
        if id(entry.expr) in known:
            description, _, scaled = known[id(entry.expr)]
            duals[description] = abs(m.dual.get(entry, 0.0)) * (1 if scaled else entry.lb)
    return duals


class Names:
    """The user's ids for an instance's jobs and pools. A pool goes by the id of its first machine."""

    def __init__(self, instance: Instance) -> None:
        self.jobs = [instance.problem.jobs[k].id for k in instance.source.tolist()]
        machines = instance.facts.machines
        self.pools = [machines[members[0]].id for members in instance.members if members[0] < len(machines)]
        self.job_number = {name: j for j, name in enumerate(self.jobs)}
        self.pool_number = {name: i for i, name in enumerate(self.pools)}

    def per_job(self, values: Any) -> dict[Any, Any]:
        return dict(zip(self.jobs, values.tolist()))

    def per_pool(self, values: Any) -> dict[Any, Any]:
        return dict(zip(self.pools, values.tolist()))

    def per_pair(self, values: Any, where: Any) -> dict[Any, Any]:
        values, where = values[:, : len(self.pools)], where[:, : len(self.pools)]
        pairs = zip(*(side.tolist() for side in np.nonzero(where)))
        return {(self.jobs[j], self.pools[i]): value for (j, i), value in zip(pairs, values[where].tolist())}

    def keys(self, job: Any, pool: Any, time: Any) -> list[tuple[Id, Id, int]]:
        return [(self.jobs[j], self.pools[i], t) for j, i, t in zip(job.tolist(), pool.tolist(), time.tolist())]

    def numbers(self, keys: Iterable[tuple[Id, Id, int]]) -> Any:
        """The inverse of `keys`."""
        found = [(self.job_number[j], self.pool_number[i], t) for j, i, t in keys]
        return np.array(found, np.int64).reshape(-1, 3).T


def basic_data(instance: Instance, names: Names, *, integer: bool, shown: bool) -> dict[str, Any]:
    data = {"Jobs": names.jobs, "integer": integer, "origin": plain(instance.origin), "step": plain(instance.step)}
    return data if shown else data | {"Shown": []}


def require_size(variables: float) -> None:
    if variables > MOST_VARIABLES:
        raise ProblemError(
            f"The whole model would have {variables:,.0f} variables, past the limit of {MOST_VARIABLES:,}. "
            "Set a larger `tick`, give deadlines, or use `solve`, which needs only part of the model."
        )
