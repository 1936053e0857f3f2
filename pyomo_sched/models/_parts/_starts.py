"""What the time-indexed model and its form on breakpoints share: a variable for each job, machine and start."""

from itertools import compress

import numpy as np
import pyomo.environ as pyo

from pyomo_sched.instance._columns import Columns
from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._shares import Shares
from pyomo_sched.instance._types import Floats
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.problem._parts import Id
from pyomo_sched.rounding._steps.tolerances import UNUSED
from pyomo_sched.solvers._linear import FAR
from pyomo_sched.solvers._types import Expression, Model

from ._base import grouped, levels, total, uncapped_share
from ._names import ModelData, Names, basic_data
from ._selection import (
    add_machines,
    add_objective,
    add_selection,
    machine_data,
    safe_horizon,
    selection_data,
    within_capacity,
)


def add_starts(m: Model) -> None:
    """Adds x[j, i, t], the share of job j that starts on machine i in slot t, with all but the rows that share time."""
    add_machines(m)
    add_selection(m)
    m.weight = pyo.Param(m.Jobs, default=1)
    m.due = pyo.Param(m.Jobs, default=0)
    m.horizon = pyo.Param(initialize=safe_horizon)
    m.Starts = pyo.Set(dimen=3, initialize=_every_start)
    m.price = pyo.Param(m.Starts, default=_weighted_tardiness, doc="Any cost of the job, machine and start")
    m.index_starts = pyo.BuildAction(rule=_index_starts)

    m.x = pyo.Var(m.Starts, domain=uncapped_share)
    m.once = pyo.Constraint(m.Jobs, rule=_once)
    m.fits = pyo.Constraint(m.Machines, rule=_fits)

    m.start = pyo.Expression(m.Shown, rule=_start)
    m.completion = pyo.Expression(m.Shown, rule=_completion)
    m.assigned = pyo.Expression(m.Shown, m.Machines, rule=_assigned)
    add_objective(m, _cost)


def _cost(m: Model) -> Expression:
    return total(price * x for price, x in zip(m.price.values(), m.x.values()) if price)


def _once(m: Model, j: Id) -> Expression:
    return total(m.x[s] for s in m._starts.get(j, ())) == m.selected[j]


def _fits(m: Model, machine: Id) -> Expression:
    return within_capacity(m, machine, (m._size[j, i] * m.x[j, i, t] for j, i, t in m.Starts if i == machine))


def _start(m: Model, job: Id) -> Expression:
    return _time(m, job, [t for _, _, t in m._starts.get(job, ())])


def _completion(m: Model, job: Id) -> Expression:
    return _time(m, job, [t + m._size[j, i] for j, i, t in m._starts.get(job, ())])


def _time(m: Model, job: Id, slots: list[int]) -> Expression:
    """Returns the job's mean time in the user's units, given a slot for each of its columns.

    A far origin is a term of its own. Within each coefficient it would leave a solver no digits to tell the slots by.
    """
    origin = pyo.value(m.origin)
    step = pyo.value(m.step)
    apart = origin if origin > FAR else 0
    terms = total((origin - apart + step * t) * m.x[start] for t, start in zip(slots, m._starts.get(job, ())))
    if not apart:
        return terms
    is_required = m.selected[job].lb
    return terms + (apart if is_required else apart * m.selected[job])


def _assigned(m: Model, job: Id, machine: Id) -> Expression:
    return total(m.x[j, i, t] for j, i, t in m._starts.get(job, ()) if i == machine)


def _every_start(m: Model) -> list[tuple[Id, Id, int]]:
    pairs = [(j, i) for j in m.Jobs for i in m.Machines if m.duration[j, i]]
    return [(j, i, t) for j, i in pairs for t in range(m.release[j], pyo.value(m.horizon) - m.duration[j, i] + 1)]


def _weighted_tardiness(m: Model, j: Id, i: Id, t: int) -> float:
    return m.weight[j] * max(0, t + m.duration[j, i] - m.due[j])


def _index_starts(m: Model) -> None:
    m._size = dict(m.duration.sparse_items())
    m._starts = grouped(m.Starts, lambda j, i, t: j)


def start_data(costs: Costs, columns: Columns, *, integer: bool = False, shown: bool = False) -> ModelData:
    """Returns the data for `add_starts`, with one variable for each column."""
    instance = costs.instance
    names = Names(instance)
    starts = names.keys(columns.job, columns.pool, columns.start)
    price = costs(columns.job, columns.end) + instance.charge[columns.job, columns.pool]
    return {
        **basic_data(instance, names, integer=integer, shown=shown),
        **machine_data(instance, names),
        **selection_data(instance, names),
        "horizon": int(columns.end.max(initial=0)),
        "Starts": starts,
        "price": dict(zip(starts, price.tolist())),
    }


def shares_of(m: Model, instance: Instance) -> Shares:
    """Returns the point in the model's variables."""
    share = levels(m.x)
    used = share > UNUSED
    job, pool, start = Names(instance).numbers(compress(m.Starts, used.tolist()))
    return Shares(job, pool, start, start + instance.duration[job, pool], share[used])


def job_multipliers(m: Model) -> Floats:
    """Returns the duals of the rows that run each job once."""
    return np.array([m.dual.get(entry, 0.0) for entry in m.once.values()])
