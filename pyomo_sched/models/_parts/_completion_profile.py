"""What the two covering models share: unfinished[j, t] is the share of job j that ends after time t.

    minimise    sum of base[j]  +  sum of rise[j, t] * unfinished[j, t]
    subject to  unfinished[j, t] <= unfinished[j, before t]

A variable stands for the block of slots t:stop[j, t], and `rise` is what the cost gains on entering it.
"""

from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo

from pyomo_sched.certificate.time._rows import EndRow
from pyomo_sched.instance._completion_profile import CompletionProfile
from pyomo_sched.instance._types import Floats, Ints, spans
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.problem._parts import Id
from pyomo_sched.solvers._types import Expression, Model

from ._base import default_cost, default_rise, described, levels, release_of, require_size, share, total, whole_cost
from ._names import ModelData, Names, basic_data

NONZEROS_PER_ROUND = 40_000  # Cover rows are dense, so an oracle adds only about this much at a time.
_NOISE = 1e-8  # A solver's value below this is 0.


def add_profile(m: Model) -> None:
    """Adds the data, the variables and the objective of a completion profile to an abstract model."""
    m.machines = pyo.Param(within=pyo.PositiveIntegers, default=1)
    m.duration = pyo.Param(m.Jobs, within=pyo.PositiveIntegers)
    m.release = pyo.Param(m.Jobs, within=pyo.NonNegativeIntegers, default=0)
    m.weight = pyo.Param(m.Jobs, default=1)
    m.due = pyo.Param(m.Jobs, default=release_of)
    m.norm = pyo.Param(default=1, doc="Unless `base` and `rise` are given, the cost is weight * tardiness ** norm")
    m.Blocks = pyo.Set(dimen=2, initialize=_every_slot, doc="By job, and then by time")
    m.stop = pyo.Param(m.Blocks, default=_next_slot)
    m.base = pyo.Param(m.Jobs, default=_default_base)
    m.rise = pyo.Param(m.Blocks, default=default_rise)
    m.index_blocks = pyo.BuildAction(rule=_index_blocks)

    m.unfinished = pyo.Var(m.Blocks, domain=share)
    m.stays_done = pyo.Constraint(m.Blocks, rule=_stays_done)

    m.selected = pyo.Expression(m.Shown, initialize=1)
    m.completion = pyo.Expression(m.Shown, rule=_completion)
    m.cost = pyo.Expression(rule=_cost)
    m.objective = pyo.Objective(rule=whole_cost)


def _cost(m: Model) -> Expression:
    return sum(m.base[j] for j in m.Jobs) + total(m.rise[b] * m.unfinished[b] for b in m.Blocks)


def _stays_done(m: Model, j: Id, t: int) -> Expression:
    return m.unfinished[j, m.stop[j, t]] <= m.unfinished[j, t] if (j, m.stop[j, t]) in m.Blocks else pyo.Constraint.Skip


def _completion(m: Model, j: Id) -> Expression:
    step = pyo.value(m.step)
    number = m.Jobs.ord(j) - 1
    own = m._blocks[m._profile.first[number] : m._profile.first[number + 1]]
    later = total(step * (m.stop[j, t] - t) * m.unfinished[j, t] for _, t in own)
    return pyo.value(m.origin) + step * (m.release[j] + m.duration[j]) + later


def _next_slot(m: Model, j: Id, t: int) -> int:
    return t + 1


def _default_base(m: Model, j: Id) -> float:
    return default_cost(m, j, m.release[j] + m.duration[j])


def _every_slot(m: Model) -> list[tuple[Id, int]]:
    end = max((m.release[j] for j in m.Jobs), default=0) + sum(m.duration[j] for j in m.Jobs)
    return [(j, t) for j in m.Jobs for t in range(m.release[j] + m.duration[j], end)]


def _index_blocks(m: Model) -> None:
    """Keeps the model's data as arrays. `_shop` has those parts of an `Instance` that a cover row reads."""
    number = {j: k for k, j in enumerate(m.Jobs)}
    m._blocks = list(m.Blocks)
    sizes = np.array([m.duration[j] for j in m.Jobs], np.int64)
    release = np.array([m.release[j] for j in m.Jobs], np.int64)
    job, begin, stop = np.array([(number[j], t, m.stop[j, t]) for j, t in m._blocks], np.int64).reshape(-1, 3).T.copy()
    m._profile = CompletionProfile.of(release + sizes, job, begin, stop)
    m._shop = SimpleNamespace(shortest=sizes, release=release, machines=pyo.value(m.machines))


def completion_profile(m: Model) -> CompletionProfile:
    """Returns the point in the model's variables."""
    return m._profile._replace(level=without_noise(levels(m.unfinished)))


def without_noise(level: Floats) -> Floats:
    """Returns a solver's values as shares from 0 to 1."""
    return np.where(level < _NOISE, 0.0, np.minimum(level, 1.0))


def cover_row(m: Model, cover: EndRow) -> Expression:
    """Returns the cover as a row of the model, divided by its demand so that violations are shares.

    A cover is made of *ramps*. Each says that a job supplies `height` for every slot from `first` to `stop` in which it
    is unfinished. Slots before the job's earliest end are certain, and have no variable.
    """
    profile = m._profile
    demand = cover.least(m._shop)
    job, first, stop, height = np.array(list(cover.ramps(m._shop)), np.int64).reshape(-1, 4).T
    certain = int((height * np.maximum(0, np.minimum(stop, profile.earliest[job]) - first)).sum())
    if certain >= demand:
        return pyo.Constraint.Skip
    # Each ramp is paired with every block of its job.
    counts = np.diff(profile.first)[job]
    block = spans(profile.first[job], counts)
    ramp = np.repeat(np.arange(len(job)), counts)
    overlap = np.minimum(profile.stop[block], stop[ramp]) - np.maximum(profile.begin[block], first[ramp])
    supply = height[ramp] * overlap
    if not (supply > 0).any():
        return pyo.Constraint.Infeasible
    terms = zip(block[supply > 0].tolist(), (supply[supply > 0] / demand).tolist())
    return described(m, cover, total(part * m.unfinished[m._blocks[b]] for b, part in terms) >= 1 - certain / demand)


def every_slot(costs: Costs, last: Ints) -> CompletionProfile:
    """Returns a profile with a block for each slot from each job's earliest end to its `last`."""
    earliest = costs.instance.release + costs.instance.shortest
    counts = np.maximum(0, last - earliest)
    require_size(counts.sum(dtype=float))
    begin = spans(earliest, counts)
    return CompletionProfile.of(earliest, np.repeat(np.arange(len(counts)), counts), begin, begin + 1)


def profile_data(costs: Costs, profile: CompletionProfile, *, integer: bool = False, shown: bool = False) -> ModelData:
    """Returns the data of a model with the profile's blocks. Each is charged the cost of an end in its first slot."""
    instance = costs.instance
    names = Names(costs.instance)
    job = profile.job
    blocks = [(names.jobs[j], t) for j, t in zip(job.tolist(), profile.begin.tolist())]
    base = costs(np.arange(instance.jobs), profile.earliest)
    cost = costs(job, profile.begin + 1)
    before = np.where(profile.begin == profile.earliest[job], base[job], np.roll(cost, 1))
    return basic_data(instance, names, integer=integer, shown=shown) | {
        "machines": instance.machines,
        "duration": names.per_job(instance.shortest),
        "release": names.per_job(instance.release),
        "Blocks": blocks,
        "stop": dict(zip(blocks, profile.stop.tolist())),
        "base": names.per_job(base),
        "rise": dict(zip(blocks, (cost - before).tolist())),
    }
