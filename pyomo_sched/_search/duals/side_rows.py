"""Turns the dualised rows other than machine time and "each job once" into arrays of floats.

The *side rows* are capacities and profit covers, whose multipliers the searches move. The rows on jobs' ends, in
`Multipliers.rows`, keep the multipliers that they come with, and only add to the jobs' costs.
"""

from collections import defaultdict
from functools import cached_property

import numpy as np

from pyomo_sched.certificate.time._multipliers import Multipliers, TimeMultipliers
from pyomo_sched.certificate.time._rows import CapacityRow, DualisedRow, ProfitCover
from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._types import NEVER, Floats
from pyomo_sched.instance.costs._terms import HINGE, POINTS, Terms, make_terms


class SideRows:
    """The capacities and profit covers of an instance, each as per_job @ done + per_slot @ load >= least.

    A *point* has a multiplier for each of them, with the capacities first.
    """

    def __init__(self, instance: Instance, multipliers: Multipliers, *, capacities: bool = True) -> None:
        self.instance = instance
        self.capped = np.flatnonzero(instance.capacity < NEVER).tolist() if capacities else []
        self.covers = list(
            dict.fromkeys([*(ProfitCover(k, ()) for k in range(len(instance.need))), *multipliers.covers])
        )
        rows: list[DualisedRow] = [*map(CapacityRow, self.capped), *self.covers]
        self.least = np.zeros(len(rows))
        self.per_job = np.zeros((len(rows), instance.jobs))
        self.per_slot = np.zeros((len(rows), instance.pools))
        for k, terms in enumerate(row.terms(instance) for row in rows):
            self.least[k] = terms.least
            self.per_job[k] = 0 if terms.per_job is None else terms.per_job
            for pool, amount in terms.per_slot:
                self.per_slot[k, pool] = amount

    @cached_property
    def coefficient(self) -> Floats:
        """What a job adds to a row if it runs wholly in one pool, as an array of rows by jobs by pools."""
        return self.per_job[:, :, None] + self.per_slot[:, None, :] * self.instance.duration

    def point(self, multipliers: Multipliers) -> Floats:
        of_capacities = [multipliers.capacity.get(pool, 0.0) for pool in self.capped]
        return np.array(of_capacities + [multipliers.covers.get(cover, 0.0) for cover in self.covers], float)

    def multipliers(self, time: TimeMultipliers, point: Floats) -> Multipliers:
        """These multipliers on time, with the absolute values of the point on the side rows."""
        values = np.abs(point).tolist()
        return Multipliers(time, dict(zip(self.capped, values)), dict(zip(self.covers, values[len(self.capped) :])))

    def terms(self, point: Floats) -> tuple[Floats, Floats, float]:
        """What a slot costs in each pool, what doing each job earns, and the constant of the dual function."""
        return -(point @ self.per_slot), point @ self.per_job, float(point @ self.least)

    def scale(self, job_scale: float) -> Floats:
        """For each row, the move of its multiplier that changes a job's reward by about `job_scale`."""
        return job_scale / np.maximum(np.abs(self.coefficient).max(axis=(1, 2), initial=0), 1)


def side_terms(instance: Instance, multipliers: Multipliers) -> tuple[Floats, Floats, float]:
    """`SideRows.terms` at these multipliers."""
    side = SideRows(instance, multipliers)
    return side.terms(side.point(multipliers))


def row_terms(instance: Instance, multipliers: Multipliers) -> Terms:
    """What the priced rows add to each job's cost, as a function of its end."""
    if not multipliers.rows:
        return make_terms(HINGE, np.zeros(instance.jobs), np.full(instance.jobs, -1))
    # Per job and time: by how much the slope changes there, and by how much the value jumps.
    turns: list[dict[int, float]] = [defaultdict(float, {0: 0.0}) for _ in range(instance.jobs)]
    steps: list[dict[int, float]] = [defaultdict(float) for _ in range(instance.jobs)]
    for row, multiplier in multipliers.rows.items():
        for job, first, stop, height in row.terms(instance).ramps:
            # A steep one-slot ramp is added as a jump: as two slopes, its rounding would tilt all that follows.
            amount = multiplier * height
            jump, slope = (amount, 0.0) if stop == first + 1 else (0.0, amount)
            steps[job][stop] -= jump
            turns[job][first] -= slope
            turns[job][stop] += slope
    curves = []
    for turn, step in zip(turns, steps):
        at = sorted(turn)
        slopes = np.cumsum([turn[time] for time in at])
        values = np.cumsum(np.r_[0, slopes[:-1] * np.diff(at)] + [step.get(time, 0) for time in at]).tolist()
        curves.append([*zip(at, values), (at[-1] + 1, values[-1])])
    return make_terms(POINTS, np.ones(instance.jobs), np.zeros(instance.jobs), curves=curves)
