"""The knapsack-cover LP: any rising costs on one machine, with releases and preemption.

To the completion profile it adds lazily, for each set A of jobs released in s..t with D = work of A - (t - s) >= 1:

    sum over j in A of min(duration[j], D) * unfinished[j, t] >= D

The printed LP reads its variables one slot apart in the objective and in the rows. Here the costs are shifted.
Source: Im and Moseley, "Fair Scheduling via Iterative Quasi-Uniform Sampling", section 2.
"""

import pyomo.environ as pyo

from ..separation._interval_covers import violated_interval_covers
from ..solvers._component import LazyConstraints
from ..solvers._types import Expression, Model
from ._parts._abstract_models import CheckedModel
from ._parts._base import offered
from ._parts._completion_profile import NONZEROS_PER_ROUND, add_profile, completion_profile, cover_row

__all__: list[str] = []

_LEAST_ROWS_PER_ROUND = 20


def _abstract() -> CheckedModel:
    m = CheckedModel("knapsack-cover")
    add_profile(m)
    m.one_machine = pyo.BuildCheck(rule=_has_one_machine)
    m.threshold = pyo.Param(default=1 / 12, doc="The rounding's c. Its rows are separated beside the usual ones")
    m.covers = LazyConstraints(_violated_covers, fractional=True)
    return m


def _has_one_machine(m: Model) -> bool:
    return bool(pyo.value(m.machines) == 1)


def _violated_covers(m: Model) -> list[Expression]:
    most_rows = max(_LEAST_ROWS_PER_ROUND, NONZEROS_PER_ROUND // (1 + len(m.Jobs)))
    found = violated_interval_covers(
        completion_profile(m), m._shop.release, pyo.value(m.threshold), most_rows, pyo.value(m.oracle_work)
    )
    return offered(m, found, cover_row)
