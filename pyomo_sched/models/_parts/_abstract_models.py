"""The two kinds of abstract model, default and printed. Both check their data before Pyomo reads it."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

import pyomo.environ as pyo
from pyomo.core.base.param import IndexedParam

from pyomo_sched._errors import ProblemError, suggestion
from pyomo_sched.separation._covers import EXACT_WORK
from pyomo_sched.solvers._types import Component, Model

_Members = TypeVar("_Members", bound=Callable[[Model], Iterable[object]])


class _CheckingData(pyo.AbstractModel):
    """An abstract model that accepts plain dicts as data, and reports bad data as a `ProblemError`.

    Pyomo alone makes an empty model from a dict that lacks its outer key, and ignores misspelt names.

    Args:
        name: The model's own name.
        method: The method that can round its instances, if that has another name.
    """

    def __init__(self, name: str, method: str | None = None) -> None:
        super().__init__(name=name)
        self._pyomo_sched_method = method or name
        self._pyomo_sched_model = name

    def pprint(self, *arguments: object, **options: object) -> None:
        """Prints the model as Pyomo does.

        Pyomo itself fails on a parameter with a default, whose size it takes from a set that has no data yet.
        """
        shown = self.clone()
        for parameter in shown.component_objects(pyo.Param):
            if type(parameter) is IndexedParam:
                parameter.__class__ = _UnsizedParam
        pyo.AbstractModel.pprint(shown, *arguments, **options)

    def create_instance(self, filename: object = None, data: object = None, **options: object) -> Model:
        """Returns a concrete model with the data, which may be a file's name, a dict or a `DataPortal`."""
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

    def _loaded(self, path: str) -> pyo.DataPortal:
        """Reads a file of data, and treats its entries as those of a dict."""
        try:
            portal = pyo.DataPortal(model=self, filename=path)
        except AttributeError as error:  # Pyomo looks each name of the file up on the model.
            self._require_known(str(error).rpartition(" ")[2].strip("'"))
            raise
        if None in portal.namespaces():
            for name in list(portal.keys()):
                if self.component(name).ctype is pyo.Param:
                    portal[name] = self._entry(name, portal[name])
        return portal

    def _require_known(self, name: str) -> None:
        known = [part.name for part in self.component_objects((pyo.Set, pyo.Param))]
        if name not in known:
            raise ProblemError(f"The model {self.name} has no set or parameter {name!r}. {suggestion(name, known)}")

    def _entry(self, name: str, item: object) -> Mapping[object, object]:
        """Returns the data of one set or parameter in Pyomo's form, a dict by index."""
        self._require_known(name)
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

    def derived_set(self, **options: object) -> Callable[[_Members], _Members]:
        """Returns a decorator like Pyomo's `Constraint`, for a set that a function fills unless the data gives it."""

        def declare(members: _Members) -> _Members:
            self.add_component(members.__name__, pyo.Set(initialize=members, **options))
            return members

        return declare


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


def _all_jobs(m: Model) -> Component:
    return m.Jobs
