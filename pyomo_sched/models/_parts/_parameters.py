"""Gives a built model the problem's own data as its parameters.

The rows were made from data in slots and from costs that were worked out beforehand, and do not read the parameters
again. So the parameters can be replaced by the user's numbers, for use in the user's own rows.
"""

import pyomo.environ as pyo

from pyomo_sched.instance._instance import Instance
from pyomo_sched.problem._numbers import plain
from pyomo_sched.problem._parts import duration_on
from pyomo_sched.solvers._types import Model

from ._names import ModelData

_SCALED = ("profit", "need", "since", "size", "page")  # In units of our own, with no twin in the problem.
_DEFAULTS = {"penalty": 0, "duration": 0, "capacity": float("inf")}


def restate_parameters(model: Model, instance: Instance, horizon: int) -> None:
    """Restates each parameter that the model has in the user's units, and deletes those that have no meaning there."""
    data = _in_users_units(instance, horizon, by_machine=model.component("Machines") is not None)
    for name in (*_SCALED, *data):
        if (old := model.component(name)) is not None:
            index = [old.index_set()] if old.is_indexed() else []
            model.del_component(old)
            if name in data:
                default = {"default": _DEFAULTS[name]} if name in _DEFAULTS else {}
                model.add_component(name, pyo.Param(*index, initialize=data[name], within=pyo.Reals, **default))


def _in_users_units(instance: Instance, horizon: int, *, by_machine: bool) -> ModelData:
    """Returns the parameters' values. Durations are by job and machine if `by_machine`, and otherwise by job."""
    problem = instance.problem
    machines = instance.facts.machines
    leaders = [machines[members[0]] for members in instance.members if members[0] < len(machines)]  # One for each pool.
    data: ModelData = {
        name: {job.id: given for job in problem.jobs if (given := getattr(job, name)) is not None}
        for name in ("release", "weight", "due", "penalty")
    }
    data["capacity"] = {machine.id: machine.capacity for machine in leaders if machine.capacity is not None}
    durations = {
        (job.id, machine.id): time
        for job in problem.jobs
        for machine in leaders
        if (time := duration_on(job, machine.id))
    }
    data["duration"] = durations if by_machine else {job: time for (job, _), time in durations.items()}
    return data | {"norm": problem.norm, "horizon": plain(instance.time(horizon))}
