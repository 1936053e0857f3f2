"""The papers' roundings, which turn a problem and a fractional point into a checked schedule.

A point is a solution of a paper's LP, given as a dict from keys such as `(job, machine, time)` to shares of that job.
It uses the problem's own ids and units, and may leave out shares of 0. `pyomo_sched.point_of(model)` reads one from a
solved model. A rounding raises `ProblemError` if the point breaks a row of its LP.
"""

from ._aligned import aligned
from ._assignment import assignment
from ._deadlines import from_deadlines
from ._flow import flow_knapsack, flow_outliers
from ._forbid_flow import ForbidFlowEnds, forbid_flow
from ._job_cover import job_cover
from ._knapsack_cover import knapsack_cover
from ._paper import RoundedSchedule
from ._steps.log import Step
from ._time_indexed import time_indexed

__all__ = [
    "ForbidFlowEnds",
    "RoundedSchedule",
    "Step",
    "aligned",
    "assignment",
    "flow_knapsack",
    "flow_outliers",
    "forbid_flow",
    "from_deadlines",
    "job_cover",
    "knapsack_cover",
    "time_indexed",
]
