"""Notices what an oracle or a callback did to the model behind the loop's back."""

from typing import NamedTuple

import pyomo.core as pyo
from pyomo.core.expr import identify_mutable_parameters

from ._types import Constraint, Model


class Changes(NamedTuple):
    """How a model differs from what a `ModelWatch` knows of it."""

    added: list[Constraint]
    other: bool  # Anything but added rows and variables. It may have relaxed the model, so bounds so far are void.


class ModelWatch:
    """Remembers a model's rows, objectives, domains and parameters, to tell later what has changed.

    Pyomo's expressions are immutable, so comparing their identities and their parameters' values is enough.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._rows: dict[int, tuple[Constraint, object]] = {}  # By id: each row, and its expression as it was.
        self._parameters: dict[int, tuple[object, object]] = {}  # By id: each mutable parameter, and its value.
        self._has_parameters = any(param.mutable for param in model.component_objects(pyo.Param))
        self._variables = list(model.component_data_objects(pyo.Var, active=True))
        self._domains = self._read_domains()
        self._named = list(model.component_data_objects(pyo.Expression, active=True))
        self._expressions = self._read_expressions()
        self._senses = self._read_senses()
        self._watch_parameters(list(model.component_data_objects(pyo.Objective, active=True)))
        self.added(list(model.component_data_objects(pyo.Constraint, active=True)))

    def added(self, rows: list[Constraint]) -> None:
        """Take note of new rows, so that they no longer count as a change."""
        self._rows |= {id(row): (row, row.expr) for row in rows}
        self._watch_parameters(rows)

    def removed(self, rows: list[Constraint]) -> None:
        """Forget rows that the loop itself has deactivated."""
        for row in rows:
            del self._rows[id(row)]

    def changes(self) -> Changes:
        active = list(self._model.component_data_objects(pyo.Constraint, active=True))
        added = [row for row in active if id(row) not in self._rows]
        same = (
            len(active) - len(added) == len(self._rows)
            and all(row.expr is expression for row, expression in self._rows.values())
            and all(pyo.value(parameter, exception=False) == was for parameter, was in self._parameters.values())
            and self._read_domains() == self._domains
            and self._read_senses() == self._senses
            and all(now is was for now, was in zip(self._read_expressions(), self._expressions))
        )
        return Changes(added, not same)

    def _watch_parameters(self, owners: list[Constraint]) -> None:
        if not self._has_parameters:
            return
        for owner in owners:
            for parameter in identify_mutable_parameters(owner.expr):
                self._parameters.setdefault(id(parameter), (parameter, pyo.value(parameter, exception=False)))

    def _read_domains(self) -> list[object]:
        return [v.value if v.fixed else (v.bounds, id(v.domain)) for v in self._variables]

    def _read_senses(self) -> list[object]:
        return [(id(goal), goal.sense) for goal in self._model.component_data_objects(pyo.Objective, active=True)]

    def _read_expressions(self) -> list[object]:
        return [part.expr for part in (*self._named, *self._model.component_data_objects(pyo.Objective, active=True))]
