"""Generalised assignment with a profit target. x[j, i] is the share of job j on machine i.

    minimise    sum of charge[j, i] * x[j, i]  +  penalties
    subject to  sum over i of x[j, i] = y[j]
                sum over j of duration[j, i] * x[j, i] <= capacity[i]
                sum of profit[j] * y[j] >= need, and lazily its covers

The profit row is the capacity of the paper's reject machine, which takes the share 1 - y[j].
Source: Gupta, Krishnaswamy, Kumar and Segev, "Scheduling with Outliers", section 2.
"""

import numpy as np
import pyomo.environ as pyo

from ..instance._instance import Instance
from ..instance._types import Flags, Floats
from ..problem._parts import Id
from ..solvers._types import Expression, Model
from ._parts._abstract_models import CheckedModel
from ._parts._base import levels, share, total
from ._parts._names import Names, basic_data
from ._parts._selection import add_machines, add_objective, add_selection, machine_data, selection_data, within_capacity

__all__: list[str] = []


def _abstract() -> CheckedModel:
    m = CheckedModel("assignment")
    add_machines(m)
    add_selection(m)
    m.Pairs = pyo.Set(dimen=2, initialize=_pairs_that_fit)
    m.charge = pyo.Param(m.Jobs, m.Machines)

    m.x = pyo.Var(m.Pairs, domain=share)
    m.once = pyo.Constraint(m.Jobs, rule=_once)
    m.fits = pyo.Constraint(m.Machines, rule=_fits)

    m.assigned = pyo.Expression(m.Shown, m.Machines, rule=_assigned)
    add_objective(m, _cost)
    return m


def _cost(m: Model) -> Expression:
    return total(m.charge[pair] * m.x[pair] for pair in m.Pairs)


def _once(m: Model, j: Id) -> Expression:
    return total(m.x[j, i] for i in m.Machines if (j, i) in m.Pairs) == m.selected[j]


def _fits(m: Model, i: Id) -> Expression:
    return within_capacity(m, i, (m.duration[j, i] * m.x[j, i] for j in m.Jobs if (j, i) in m.Pairs))


def _assigned(m: Model, j: Id, i: Id) -> Expression:
    return m.x[j, i] if (j, i) in m.Pairs else 0


def _pairs_that_fit(m: Model) -> list[tuple[Id, Id]]:
    return [(j, i) for j in m.Jobs for i in m.Machines if 0 < m.duration[j, i] <= m.capacity[i]]


def _instance(instance: Instance, allowed: Flags, *, integer: bool = False, shown: bool = False) -> Model:
    """Returns the model with a variable for each `allowed` pair of a job and a pool."""
    names = Names(instance)
    charges = names.per_pair(instance.charge, allowed)
    data = (
        basic_data(instance, names, integer=integer, shown=shown)
        | machine_data(instance, names)
        | selection_data(instance, names)
    )
    return _abstract().create_instance(data | {"Pairs": list(charges), "charge": charges})


def _shares(m: Model, instance: Instance) -> Floats:
    """Returns the point in this model or the printed one, as a table of jobs by pools."""
    names = Names(instance)
    shares = np.zeros(instance.duration.shape)
    for (j, i), level in zip(m.Pairs, levels(m.x).tolist()):
        shares[names.job_number[j], names.pool_number[i]] = level
    return shares
