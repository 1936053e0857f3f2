"""Finds a few rows of an infeasible model that cannot all hold, by solving it again without some."""

from collections.abc import Container, Iterator
from contextlib import contextmanager

import pyomo.core as pyo
from pyomo.opt import TerminationCondition

from .._clock import Clock, stop_on_interrupt
from .._conflicts import Narrowed, fewest
from .._errors import SolverError
from ._linear import imported, refill
from ._loop import Loop
from ._pricing import pricing_components
from ._results import Unloaded
from ._settings import Settings
from ._types import Component, Constraint, Model


def clashing_rows(model: Model, given: Container[int], settings: Settings, seconds: float) -> Narrowed:
    """Narrow the model's rows down to a few that cannot all hold, within `seconds`. The model is left as it was.

    The components whose ids are in `given` always hold. No oracle is asked, since the rows so far already had no point.
    A pricer would have to be asked, so with lazy columns all rows are named.
    """
    active = model.component_data_objects(pyo.Constraint, active=True)
    rows = [row for row in active if id(row.parent_component()) not in given]
    if pricing_components(model):
        return Narrowed(rows, {}, False)
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    rays = [  # The solves below would overwrite these suffixes.
        (suffix, list(suffix.items())) for name in ("farkas", "ray") if (suffix := imported(model, name)) is not None
    ]

    def cannot_hold(kept: list[Constraint], clock: Clock) -> bool | None:
        """Solve for any point of these rows alone. None if the solve ends without an answer."""
        is_kept = set(map(id, kept))
        with _deactivated([*objectives, *(row for row in rows if id(row) not in is_kept)]):
            loop = Loop(model, settings.of_solver(), clock)
            loop.pool.components = []
            loop.run()
        if loop.stop.condition == TerminationCondition.infeasible:
            return True
        return None if loop.attained is None else False

    unloaded = Unloaded(model)
    try:
        with stop_on_interrupt(clock := Clock(seconds)):
            if cannot_hold(rows, clock) is False:
                raise SolverError("The model has changed, and now has a point. Read `conflict` before you change it.")
            kept, is_minimal = fewest(rows, cannot_hold, clock)
    finally:
        unloaded.restore()
        for suffix, entries in rays:
            refill(suffix, entries)
    return Narrowed(kept, {}, is_minimal)


@contextmanager
def _deactivated(parts: list[Component]) -> Iterator[None]:
    for part in parts:
        part.deactivate()
    try:
        yield
    finally:
        for part in parts:
            part.activate()
