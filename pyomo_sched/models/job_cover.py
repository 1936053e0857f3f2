"""The job-cover LP: any rising costs on identical machines, with migration at slot boundaries and no releases.

A *cut* is a time a, and a job's *grant* k[j] is work after it that counts as done for free. To the completion profile
the LP adds, for each cut and grants that leave a demand V = total work - m * a - sum of k >= 1:

    sum over j, and over slots t from a + k[j] to before a + min(duration[j], k[j] + V), of unfinished[j, t] >= V

The rows without grants are stated at the start, and the others lazily.
Source: Moseley, "Scheduling to Approximate Minimization Objectives on Identical Machines", section 4.
"""

import pyomo.environ as pyo

from ..certificate.time._rows import JobCover
from ..separation._job_covers import cuts_of, violated_job_covers
from ..solvers._component import LazyConstraints
from ..solvers._types import Expression, Model
from ._parts._abstract_models import CheckedModel
from ._parts._base import offered
from ._parts._completion_profile import NONZEROS_PER_ROUND, add_profile, completion_profile, cover_row

__all__: list[str] = []

_LEAST_ROWS_PER_ROUND = 10


def _abstract() -> CheckedModel:
    m = CheckedModel("job-cover")
    add_profile(m)
    m.no_releases = pyo.BuildCheck(rule=_has_no_releases)
    m.Cuts = pyo.Set(dimen=1, initialize=_first_cuts)
    m.work_remains = pyo.Constraint(m.Cuts, rule=_work_remains)
    m.covers = LazyConstraints(_violated_covers, fractional=True)
    return m


def _work_remains(m: Model, cut: int) -> Expression:
    return cover_row(m, JobCover(cut, ()))


def _has_no_releases(m: Model) -> bool:
    return not any(m.release.values())


def _violated_covers(m: Model) -> list[Expression]:
    found = violated_job_covers(
        completion_profile(m), pyo.value(m.machines), _rows_per_round(m), pyo.value(m.oracle_work)
    )
    return offered(m, found, cover_row)


def _rows_per_round(m: Model) -> int:
    return max(_LEAST_ROWS_PER_ROUND, NONZEROS_PER_ROUND // (1 + 2 * len(m.Jobs)))


def _first_cuts(m: Model) -> list[int]:
    """Returns the cuts whose rows are stated at the start: about as many as one round adds, evenly spaced."""
    cuts = cuts_of(m._profile, pyo.value(m.machines))
    return cuts[:: 1 + len(cuts) // _rows_per_round(m)].tolist()
