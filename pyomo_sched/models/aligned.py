"""The aligned strong time-indexed LP, in half slots. x[j, t] is the share of job j that starts at t.

    minimise    (sum of price[j, t] * x[j, t]  +  constant) / 4
    subject to  sum over t of x[j, t] = 1                                        at most 1 for throughput
                sum of size[j] / length[j, t] * x[j, t] <= 1                     over the columns that cover a leaf

`price` is the job's own cost plus the wait that it forces on smaller jobs. One halving averages those two
counts of each job's cost, and the other returns from half slots, so `cost` is a lower bound as it stands.

A *leaf* is one of the shortest intervals of time, and has a row. In the polynomial form, a column may be longer than
its job, and then stands for the job spread evenly over the starts in it.

Source: Bansal, Chan, Khandekar, Pruhs, Schieber and Stein, "Non-Preemptive Min-Sum Scheduling with Resource
Augmentation", section 2.2.
"""

from bisect import bisect_left
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from ..instance._alignment import Aligned, Slots, every_slot
from ..instance._instance import Instance
from ..instance._types import Floats
from ..problem._parts import Id
from ..rounding._aligned import AlignedPoint
from ..solvers._types import Expression, Model
from ._parts._abstract_models import CheckedModel
from ._parts._base import grouped, is_printed, levels, row, share, total, whole_cost
from ._parts._names import Names, basic_data

__all__: list[str] = []


def _abstract() -> CheckedModel:
    m = CheckedModel("aligned")
    m.duration = pyo.Param(m.Jobs, within=pyo.PositiveIntegers, doc="In whole slots, as is the release")
    m.release = pyo.Param(m.Jobs, within=pyo.NonNegativeIntegers, default=0)
    m.weight = pyo.Param(m.Jobs, default=1)
    m.size = pyo.Param(m.Jobs, default=_power_of_two)
    m.Slots = pyo.Set(dimen=2, initialize=_default_slots)
    m.price = pyo.Param(m.Slots, default=_default_price)
    m.length = pyo.Param(m.Slots, default=_default_length)
    m.Leaves = pyo.Set(dimen=1, initialize=_default_leaves, doc="By their starts, rising")
    m.constant = pyo.Param(initialize=_default_constant)
    m.divisor = pyo.Param(default=4)
    m.throughput = pyo.Param(within=pyo.Boolean, default=False)
    m.index_slots = pyo.BuildAction(rule=_index_slots)

    m.x = pyo.Var(m.Slots, domain=share)
    m.once = pyo.Constraint(m.Jobs, rule=_once)
    m.one_at_a_time = pyo.Constraint(m.Leaves, rule=_one_at_a_time)

    m.selected = pyo.Expression(m.Shown, initialize=1)
    m.completion = pyo.Expression(m.Shown, rule=_completion)
    m.cost = pyo.Expression(rule=_cost)
    m.objective = pyo.Objective(rule=whole_cost)
    return m


def _cost(m: Model) -> Expression:
    return (total(m.price[s] * m.x[s] for s in m.Slots) + m.constant) / m.divisor


def _once(m: Model, j: Id) -> Expression:
    started = total(m.x[s] for s in m._slots.get(j, ()))
    return row(started <= 1 if pyo.value(m.throughput) else started == 1)


def _one_at_a_time(m: Model, leaf: int) -> Expression:
    return row(total(part * m.x[s] for s, part in m._covering.get(leaf, ())) <= 1)


def _completion(m: Model, job: Id) -> Expression:
    """Returns the end of the shrunken job, in the user's units."""
    return total((m.origin + m.step * (t + m.size[j]) / 2) * m.x[j, t] for j, t in m._slots.get(job, ()))


def _index_slots(m: Model) -> None:
    leaves = list(m.Leaves)
    m._slots = grouped(m.Slots, lambda j, t: j)
    m._covering = defaultdict(list)
    for slot in m.Slots:
        job, start = slot
        length = m.length[slot]
        entry = slot, m.size[job] / length
        for leaf in leaves[bisect_left(leaves, start) : bisect_left(leaves, start + length)]:
            m._covering[leaf].append(entry)


def _power_of_two(m: Model, j: Id) -> int:
    return int(1 << (m.duration[j].bit_length() - 1))


def _default_slots(m: Model) -> list[tuple[Id, int]]:
    return list(_for_weighted_flow(m).price)


def _default_price(m: Model, j: Id, t: int) -> float:
    return _for_weighted_flow(m).price[j, t]


def _default_length(m: Model, j: Id, t: int) -> Expression:
    return m.size[j]


def _default_leaves(m: Model) -> list[int]:
    return _for_weighted_flow(m).leaves


def _default_constant(m: Model) -> Expression:
    return sum(m.weight[j] * m.size[j] for j in m.Jobs)


class _Defaults(NamedTuple):
    price: dict[tuple[Id, int], float]  # Of every aligned start.
    leaves: list[int]


def _for_weighted_flow(m: Model) -> _Defaults:
    """Returns the columns and rows for data that gives only durations, releases and weights. They are found once."""
    if "_defaults" not in vars(m):
        size, release, weight = (np.array([param[j] for j in m.Jobs]) for param in (m.size, m.release, m.weight))
        jobs = Aligned("flow", size, 2 * release, 2.0 * release, weight)
        slots = every_slot(jobs, jobs.horizon)
        price = dict(zip(_keys(list(m.Jobs), slots), jobs.cost(slots.job, slots.start).tolist()))
        m._defaults = _Defaults(price, slots.edges[:-1].tolist())
    return m._defaults


def _keys(names: list[Id], slots: Slots) -> list[tuple[Id, int]]:
    return [(names[j], t) for j, t in zip(slots.job.tolist(), slots.start.tolist())]


def _instance(
    instance: Instance, jobs: Aligned, slots: Slots, divisor: int, *, integer: bool = False, shown: bool = False
) -> Model:
    """Returns the model with these columns, whose cost is divided by `divisor`."""
    names = Names(instance)
    throughput = jobs.kind == "late-jobs"
    keys = _keys(names.jobs, slots)
    data = {
        "duration": names.per_job(instance.shortest),
        "size": names.per_job(jobs.size),
        "Slots": keys,
        "price": dict(zip(keys, jobs.cost(slots.job, slots.start).tolist())),
        "length": dict(zip(keys, slots.length.tolist())),
        "Leaves": slots.edges[:-1].tolist(),
        "constant": instance.jobs if throughput else jobs.constant,
        "divisor": divisor,
        "throughput": throughput,
    }
    return _abstract().create_instance(basic_data(instance, names, integer=integer, shown=shown) | data)


def _leaf_multipliers(m: Model, divisor: int) -> Floats:
    """Returns the dual of each leaf's row, as it would be if the cost were not divided."""
    rows = m.one_at_a_time
    return divisor * np.array([abs(m.dual.get(rows[t], 0.0)) if t in rows else 0.0 for t in rows.index_set()])


def _point(m: Model) -> AlignedPoint:
    """Returns the point in this model, or in a printed one, where each column is as long as its job."""
    number = {j: k for k, j in enumerate(m.Jobs)}
    columns = [(number[j], t, m.size[j] if is_printed(m) else m.length[j, t]) for j, t in m.Slots]
    job, start, length = np.array(columns, np.int64).reshape(-1, 3).T
    leaves = np.array(list(m.one_at_a_time.index_set()), np.int64)
    return AlignedPoint(Slots(job, start, length, leaves), levels(m.x).clip(0))
