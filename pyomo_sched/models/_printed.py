"""Fills the papers' printed LPs with a problem's data.

What a paper does not have, such as penalties, is added to the filled model afterwards. So are the expressions in the
user's units that `build` promises. That leaves the files in `published` as the papers have them.
"""

import numpy as np
import pyomo.environ as pyo

from ..instance._alignment import Aligned
from ..instance._instance import Instance
from ..instance._pages import pages_of
from ..instance._profits import stated_profits
from ..instance._types import Flags, Ints, spans
from ..instance.costs._costs import Costs
from ..problem._numbers import plain
from ..problem._parts import Id
from ..solvers._types import Expression, Model
from . import abstract
from ._parts._base import row, total
from ._parts._intervals import work_keys
from ._parts._names import ModelData, Names, finite_capacities
from .published._parts import matching

_ALIGNED = {"flow": "aligned", "tardiness": "aligned-tardiness", "late-jobs": "aligned-throughput"}


def _create(name: str, names: Names, data: ModelData) -> Model:
    return abstract(name, as_published=True).create_instance({"Jobs": names.jobs} | data)


def _selection(instance: Instance, names: Names) -> ModelData:
    """Returns the data on profits, as the user stated them and not as the presolve has tightened them."""
    profit, need = stated_profits(instance)
    return {
        "Targets": list(range(len(need))),
        "need": dict(enumerate(need.tolist())),
        "profit": {(j, k): gain for j, gains in zip(names.jobs, profit.tolist()) for k, gain in enumerate(gains)},
        "optional": names.per_job(instance.optional),
    }


def _add_penalties(m: Model, instance: Instance, names: Names, rejected: dict[Id, Expression]) -> None:
    """Adds each job's penalty to the cost, times the share of it that is `rejected`."""
    penalties = names.per_job(instance.penalty * instance.optional)
    if any(penalties.values()):
        m.cost.expr += total(penalty * rejected[j] for j, penalty in penalties.items() if penalty)


def assignment_model(instance: Instance, allowed: Flags) -> Model:
    """Returns the LP of "Scheduling with Outliers", section 2, on the `allowed` pairs of jobs and pools."""
    names = Names(instance)
    charges = names.per_pair(instance.charge, allowed)
    data = {
        "Machines": names.pools,
        "duration": names.per_pair(instance.duration, instance.duration > 0),
        "capacity": finite_capacities(instance, names),
        "Pairs": list(charges),
        "charge": charges,
    }
    m = _create("assignment", names, data | _selection(instance, names))
    _add_penalties(m, instance, names, dict(m.rejected.items()))
    return m


def _work(instance: Instance, names: Names, last: Ints) -> ModelData:
    """Returns the data of an LP with `work`. `last` has, for each job and pool, the time from which it gets none."""
    slots = np.arange(instance.release.min(), max(last.max(), instance.release.max()) + 1)
    return _selection(instance, names) | {
        "Machines": names.pools,
        "copies": names.per_pool(instance.count),
        "duration": names.per_pair(instance.duration, instance.duration > 0),
        "release": names.per_job(instance.release),
        "horizon": int(last.max()),
        "Work": work_keys(instance, names, slots, last),
    }


def completion_model(costs: Costs, last: Ints, threshold: float) -> Model:
    """Returns the LP of "Scheduling with Outliers", section 3.1. `threshold` is the rounding's 1 / beta."""
    instance = costs.instance
    names = Names(instance)
    data = {"weight": names.per_job(costs.terms.weight), "threshold": threshold}
    m = _create("time-indexed", names, data | _work(instance, names, last))
    if costs.terms.offset.any():  # Flow time counts from the release, and completion time from before a far origin.
        offsets = names.per_job(costs.terms.weight * costs.terms.offset)
        m.cost.expr -= total(offset * m.selected[j] for j, offset in offsets.items() if offset)
    _add_penalties(m, instance, names, {j: 1 - y for j, y in m.selected.items()})
    if instance.capped:
        limits = finite_capacities(instance, names)
        loads = {i: total(m.work[slot] for slot in matching(m.Work, ..., i, ...)) for i in limits}
        rows = {i: row(load <= limits[i]) for i, load in loads.items()}
        m.fits = pyo.Constraint(list(limits), rule=rows, doc="Not in the paper: the machine's capacity")
    return m


def flow_model(name: str, costs: Costs) -> Model:
    """Returns the LP of either paper on flow time, without the slots after each job's busy period.

    No optimum needs those.
    """
    instance = costs.instance
    names = Names(instance)
    data = _work(instance, names, instance.latest)
    if name == "flow-outliers":
        del data["profit"]
        data["need"] = dict(enumerate(_jobs_needed(instance)))
    m = _create(name, names, data)
    if instance.step != 1:
        m.cost.expr *= float(instance.step)
    return m


def _jobs_needed(instance: Instance) -> list[float]:
    """Returns each target as a number of jobs, for the LP whose profits are all 1."""
    profit, need = stated_profits(instance)
    counts = np.where(profit[0] == 1, need, instance.need)
    return np.where(profit[0] > 0, counts, instance.jobs + 1).tolist()  # Without profit, no number is enough.


def covering_model(name: str, costs: Costs, horizon: Ints, **settings: float) -> Model:
    """Returns the LP "job-cover" or "knapsack-cover", with variables from each job's release to its `horizon`."""
    instance = costs.instance
    names = Names(instance)
    counts = np.maximum(0, horizon - instance.release)
    job = np.repeat(np.arange(instance.jobs), counts)
    time = spans(instance.release, counts)
    slots = [(names.jobs[j], t) for j, t in zip(job.tolist(), time.tolist())]
    data: ModelData = {
        "duration": names.per_job(instance.shortest),
        "horizon": names.per_job(np.maximum(0, horizon)),
        "base": names.per_job(costs(np.arange(instance.jobs), instance.release)),
        "rise": dict(zip(slots, (costs(job, time + 1) - costs(job, time)).tolist())),
    }
    data |= {"machines": instance.machines} if name == "job-cover" else {"release": names.per_job(instance.release)}
    return _create(name, names, data | settings)


def aligned_model(instance: Instance, jobs: Aligned, duration: Ints, **settings: float) -> Model:
    """Returns the aligned LP for the jobs' objective. `duration` has the true sizes, which `jobs` has shrunk."""
    names = Names(instance)
    data: ModelData = {"duration": names.per_job(duration), "release": names.per_job(jobs.release // 2)}
    if jobs.kind != "flow":
        data["due"] = names.per_job(jobs.due / 2)
    if jobs.kind != "late-jobs":
        data["weight"] = names.per_job(jobs.weight)
    return _create(_ALIGNED[jobs.kind], names, data | settings)


def broadcast_model(costs: Costs) -> Model:
    """Returns the aligned LP for requests. Pages get numbers, unless all have names of one type."""
    instance = costs.instance
    names = Names(instance)
    pages = [job.page for job in instance.problem.jobs]
    is_named = None not in pages and len(set(map(type, pages))) == 1
    data: ModelData = {
        "page": dict(zip(names.jobs, pages)) if is_named else names.per_job(pages_of(instance)),
        "duration": names.per_job(instance.shortest),
        "release": names.per_job(instance.release),
        "weight": names.per_job(costs.terms.weight),
    }
    return _create("broadcast", names, data)


def add_quantities(m: Model, instance: Instance) -> None:
    """Adds what every built model has in the user's units: `selected`, and `completion` or `assigned` or both."""
    origin = plain(instance.origin)
    step = plain(instance.step)
    found: dict[str, dict[object, Expression]] = {}
    if m.component("rejected") is not None:
        found["selected"] = {j: 1 - m.rejected[j] for j in m.Jobs}
        found["assigned"] = {(j, i): m.x[j, i] if (j, i) in m.Pairs else 0 for j in m.Jobs for i in m.Machines}
    elif m.component("Work") is not None:
        found["completion"] = {j: origin * m.selected[j] + step * _mean_end(m, j) for j in m.Jobs}
        found["assigned"] = {(j, i): _share_on(m, j, i) for j in m.Jobs for i in m.Machines}
    else:
        found["selected"] = dict.fromkeys(m.Jobs, 1)
        ends = {j: _end(m, j, release) for j, release in zip(m.Jobs, instance.release.tolist())}
        found["completion"] = {j: origin + step * end for j, end in ends.items()}
    if m.component("Serves") is not None:
        found["start"] = {j: end - step * m.size[j] / 2 for j, end in found["completion"].items()}
    for name, expressions in found.items():
        index = (m.Jobs, m.Machines) if name == "assigned" else (m.Jobs,)
        m.add_component(name, pyo.Expression(*index, initialize=expressions, doc="For your rows, in your units"))


def _mean_end(m: Model, job: Id) -> Expression:
    """Returns the C_j of "Scheduling with Outliers" in slots: the job's mean busy time, plus half its duration."""
    slots = matching(m.Work, job, ..., ...)
    return total(((t + 0.5) / m.duration[job, i] + 0.5) * m.work[job, i, t] for _, i, t in slots)


def _share_on(m: Model, job: Id, machine: Id) -> Expression:
    return total(m.work[slot] / m.duration[job, machine] for slot in matching(m.Work, job, machine, ...))


def _end(m: Model, job: Id, release: int) -> Expression:
    """Returns the job's mean end in slots. In the aligned LPs that is the end of the shrunken job."""
    if m.component("unfinished") is not None:
        return release + total(m.unfinished[slot] for slot in matching(m.Slots, job, ...))
    starts, share = (m.Slots, m.x) if m.component("Serves") is None else (m.Serves, m.serve)
    return total((t + m.size[job]) / 2 * share[job, t] for _, t in matching(starts, job, ...))
