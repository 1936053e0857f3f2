"""Recovers the problem that an abstract model's data states, so that an instance of that model can be rounded."""

import math
from functools import partial

import pyomo.environ as pyo

from pyomo_sched._errors import ProblemError
from pyomo_sched._json_types import Json, Record
from pyomo_sched.instance._conversion import instance_of
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.problem._parts import Id
from pyomo_sched.problem._problem import Problem
from pyomo_sched.solvers._types import Model

from ._base import is_printed

_OBJECTIVES = {
    "assignment": "assignment",
    "aligned": "weighted-flow",
    "aligned-tardiness": "weighted-tardiness",
    "aligned-throughput": "late-jobs",
    "broadcast": "weighted-flow",
}


def stated_costs(m: Model, method: str) -> Costs:
    """Returns the model's problem as arrays. Times are the model's slots, and the objective is its default one."""
    has_machines = m.component("Machines") is not None
    if has_machines and any(_given(m, "copies", i, 1) > 1 for i in m.Machines):
        raise ProblemError(f"{m.name} has pooled machines, which cannot be rounded. List each in `Machines`.")
    jobs = [_job(m, j, method, has_machines) for j in m.Jobs]
    fields: Record = {"tick": 1}
    if has_machines:
        capacities = {i: _given(m, "capacity", i, math.inf) for i in m.Machines}
        fields["machines"] = [
            {"id": i, "capacity": limit if limit < math.inf else None} for i, limit in capacities.items()
        ]
        fields["profit_target"] = {str(k): m.need[k] for k in m.Targets} or None
    problem = Problem(jobs, **fields | _objective(m, method, jobs))
    return Costs.of(instance_of(problem, whole=True, pooled=not has_machines, from_zero=True))


def _job(m: Model, j: Id, method: str, has_machines: bool) -> Json:
    """Returns the fields of one job."""
    job: Record = {"id": j, "release": _given(m, "release", j, 0)}
    job |= _choices(m, j) if has_machines else {"duration": m.duration[j]}
    if method == "assignment":
        return job | {"charge": {i: m.charge[j, i] if (j, i) in m.Pairs else 0 for i in m.Machines}}
    return job | {"weight": _given(m, "weight", j, 1), "due": _given(m, "due", j), "page": _given(m, "page", j)}


def _given(m: Model, name: str, index: Id | None, otherwise: float | None = None) -> Json:
    """Returns a parameter's value, or `otherwise` if the model has no such parameter."""
    if (parameter := m.component(name)) is None:
        return otherwise
    return parameter[index] if parameter.is_indexed() else pyo.value(parameter)


def _choices(m: Model, j: Id) -> Record:
    """Returns a job's fields in a model that chooses machines and may reject jobs."""
    penalty = _given(m, "penalty", j, 0)
    return {
        "duration": {i: m.duration[j, i] for i in m.Machines if m.duration[j, i]},
        "profit": {str(k): m.profit[j, k] for k in m.Targets} or 1,
        "required": not m.optional[j],
        "penalty": penalty if m.optional[j] and (penalty or not len(m.Targets)) else None,
    }


def _objective(m: Model, method: str, jobs: list[Record]) -> Record:
    """Returns the problem's fields for the model's objective. Where that takes curves, it adds them to the jobs."""
    if method in ("flow-outliers", "flow-knapsack"):
        return {"objective": "weighted-flow", "preemption": "same-machine"}
    if method not in ("job-cover", "knapsack-cover"):
        by_model = _OBJECTIVES | {"time-indexed": "weighted-completion" if is_printed(m) else "weighted-tardiness"}
        return {"objective": by_model[m._pyomo_sched_model]}
    norm = pyo.value(m.norm)
    shop = {"machines": _given(m, "machines", None, 1), "preemption": "any-machine"}
    if all(job["due"] == job["release"] for job in jobs):
        return shop | {"objective": "weighted-flow" if norm == 1 else "weighted-flow-norm", "norm": norm}
    for job in jobs:
        job["curve"] = partial(_power_of_tardiness, job["due"], norm)
    return shop | {"objective": "weighted-tardiness" if norm == 1 else "weighted-curve"}


def _power_of_tardiness(due: float, norm: float, end: float) -> float:
    return float(max(0, end - due) ** norm)
