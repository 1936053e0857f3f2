"""Builds and solves the aligned LP on a given set of columns, and works out the bound that its duals prove."""

from .._search.engines.engine import Snapshot
from .._search.engines.findings import LpBound
from ..instance._alignment import Aligned, Slots, lagrangian_value, on_time_slots
from ..instance._instance import Instance
from ..instance.costs._costs import Costs
from ..rounding._aligned import AlignedPoint
from ..solvers._types import Model
from ._lp import Solving, solve_lp

_EVERY_SLOT_UP_TO = 60_000  # Nonzeros. A larger LP takes its polynomial form.


def divisor_of(jobs: Aligned) -> int:
    """Returns what the sum of the columns' costs must be divided by to be a bound.

    The LP counts each job's cost twice, and in half slots. A count of late jobs needs neither correction.
    """
    return 1 if jobs.kind == "late-jobs" else 4


def is_small(jobs: Aligned) -> bool:
    """Whether the LP can have a column for every aligned start."""
    rows = (jobs.horizon - jobs.release.min()) / jobs.size.min()
    return bool(rows * len(jobs.size) <= _EVERY_SLOT_UP_TO)


def usable(instance: Instance, jobs: Aligned, slots: Slots) -> Slots:
    """Returns the columns that the LP may use. For late jobs, those are on time and of jobs that can be on time."""
    if jobs.kind != "late-jobs":
        return slots
    hopeful = jobs.release + 2 * instance.shortest <= jobs.due
    return on_time_slots(jobs, slots, hopeful)


def model_on(instance: Instance, jobs: Aligned, slots: Slots, divisor: int, *, shown: bool = False) -> Model:
    """Returns the default model with these columns."""
    from ..models import aligned
    from ..models._parts import _base

    _base.require_size(len(slots.job))
    return aligned._instance(instance, jobs, slots, divisor, shown=shown)


def bound_from(costs: Costs, jobs: Aligned, model: Model, divisor: int) -> float:
    """Returns the bound that a solved model's duals prove. Its cost must have been divided by `divisor`."""
    from ..models import aligned

    value = lagrangian_value(jobs, aligned._point(model).slots, aligned._leaf_multipliers(model, divisor))
    if jobs.kind == "late-jobs":  # Each job that is on time counts as -1.
        return costs.value_of(value + len(jobs.size))
    return costs.value_of((value + jobs.constant) / divisor)


def solve_aligned(state: Snapshot, jobs: Aligned, model: Model, divisor: int, loss: float = 0) -> Solving[AlignedPoint]:
    """Solves the model, yields its bound, and returns its point.

    `loss` is the most by which the optimum of `jobs` can be above the instance's, and is taken off the bound.
    """
    from ..models import aligned

    yield from solve_lp(state, model)
    yield LpBound(bound_from(state.costs, jobs, model, divisor) - loss)
    return aligned._point(model)
