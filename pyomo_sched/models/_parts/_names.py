"""Translates between an instance's arrays, which number jobs and pools, and a model's data, which uses their ids."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._types import NEVER, Flags, Floats, Ints
from pyomo_sched.problem._numbers import plain
from pyomo_sched.problem._parts import Id

ModelData: TypeAlias = dict[str, object]  # For `create_instance`, by the name of each set and parameter.


class Names:
    """The user's ids for an instance's jobs and pools. A pool goes by the id of its first machine."""

    def __init__(self, instance: Instance) -> None:
        self.jobs = [instance.problem.jobs[k].id for k in instance.source.tolist()]
        machines = instance.facts.machines
        self.pools = [machines[members[0]].id for members in instance.members if members[0] < len(machines)]
        self.job_number = {name: j for j, name in enumerate(self.jobs)}
        self.pool_number = {name: i for i, name in enumerate(self.pools)}

    def per_job(self, values: Floats | Ints | Flags) -> dict[Id, float]:
        return dict(zip(self.jobs, values.tolist()))

    def per_pool(self, values: Floats | Ints) -> dict[Id, float]:
        return dict(zip(self.pools, values.tolist()))

    def per_pair(self, values: Floats | Ints, where: Flags) -> dict[tuple[Id, Id], float]:
        """Returns the marked entries of a table of jobs by pools. Pools that hold no machine are left out."""
        values, where = values[:, : len(self.pools)], where[:, : len(self.pools)]
        job, pool = np.nonzero(where)
        entries = zip(job.tolist(), pool.tolist(), values[where].tolist())
        return {(self.jobs[j], self.pools[i]): value for j, i, value in entries}

    def keys(self, job: Ints, pool: Ints, time: Ints) -> list[tuple[Id, Id, int]]:
        """Returns the indexes of the variables for these jobs, pools and times."""
        return [(self.jobs[j], self.pools[i], t) for j, i, t in zip(job.tolist(), pool.tolist(), time.tolist())]

    def numbers(self, keys: Iterable[tuple[Id, Id, int]]) -> Ints:
        """Returns three rows, with the job, the pool and the time of each index. It is the inverse of `keys`."""
        found = [(self.job_number[j], self.pool_number[i], t) for j, i, t in keys]
        return np.array(found, np.int64).reshape(-1, 3).T


def basic_data(instance: Instance, names: Names, *, integer: bool, shown: bool) -> ModelData:
    """Returns the data that every default model takes.

    Only a model that is `shown` to a user gets expressions such as `completion`, which take time to build.
    """
    data: ModelData = {
        "Jobs": names.jobs,
        "integer": integer,
        "origin": plain(instance.origin),
        "step": plain(instance.step),
    }
    return data if shown else data | {"Shown": []}


def finite_capacities(instance: Instance, names: Names) -> dict[Id, float]:
    """Returns the capacity of each pool that has one."""
    return {name: limit for name, limit in names.per_pool(instance.capacity).items() if limit < NEVER}
