"""Exact search for migrating jobs: branch on which jobs run and on a range for each one's end.

Costs never fall, so the ranges' lower ends give a bound, and a maximum flow says whether their upper ends can be
met. Each node takes about n log(horizon) flows.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_sched._clock import Clock
from pyomo_sched._compile import kernel
from pyomo_sched.instance._arrays import InstanceArrays, arrays_of
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.costs._terms import Terms, cost

from .preemptive_flow import SHARE_FIELDS, flow_arcs, plan_within, route

_WORK_PER_NODE = 30_000
_WORK_PER_JOB_AND_ARC = 40
_NO_JOB = -1

# Whether a job runs.
_OPEN = 0  # That is still to be decided.
_IN = 1
_OUT = 2


class _Box(NamedTuple):
    """What is still possible at a node. Arrays run over jobs."""

    low: Ints  # The range of its end, if it runs.
    high: Ints
    state: Ints  # _OPEN, _IN or _OUT.

    def copy(self) -> "_Box":
        return _Box(self.low.copy(), self.high.copy(), self.state.copy())


class DeadlineBranching:
    """A depth-first search that can be resumed. `bound` holds at any time, for solutions below the last cutoff."""

    def __init__(self, costs: Costs) -> None:
        self.costs = costs
        instance = costs.instance
        root = _Box(
            low=instance.release + instance.shortest,
            high=instance.latest.max(axis=1),
            state=np.where(instance.optional, _OPEN, _IN),
        )
        self.stack = [(-math.inf, root)]  # Each open node, after its bound.

    @property
    def bound(self) -> float:
        return min((bound for bound, _ in self.stack), default=math.inf)

    def search(self, value: float, work: float, clock: Clock) -> Iterator[Solution]:
        """Yield ever better solutions, all cheaper than `value`."""
        costs = self.costs
        instance = costs.instance
        cutoff = costs.cutoff(value) if value < math.inf else 1e300
        while self.stack and work > 0:
            clock.check()
            _, box = self.stack.pop()
            work -= _WORK_PER_NODE + _WORK_PER_JOB_AND_ARC * instance.jobs * flow_arcs(instance)
            if not instance.meets_targets(box.state != _OUT):
                continue
            bound, job = _narrow(arrays_of(instance), costs.terms, box, cutoff)
            if bound > cutoff:
                continue
            if job == _NO_JOB:
                solution = plan_within(instance, np.where(box.state == _IN, box.high, 0))
                assert solution is not None
                cutoff = costs.cutoff(costs.value(solution))
                yield solution
                continue
            first, second = box, box.copy()
            if box.state[job] == _OPEN:
                first.state[job] = _OUT
                second.state[job] = _IN
            else:
                middle = (box.low[job] + box.high[job]) // 2
                first.high[job] = middle
                second.low[job] = middle + 1
            self.stack += [(bound, second), (bound, first)]


@kernel
def _narrow(arrays: InstanceArrays, terms: Terms, box: _Box, cutoff: float) -> tuple[float, int]:
    """Shrink the ranges by cost and by feasibility. Returns a bound, and the job to branch on if there is any."""
    low, high, state = box.low, box.high, box.state
    jobs = len(low)
    nothing = np.zeros((0, SHARE_FIELDS), np.int64)
    deadlines = np.zeros(jobs, np.int64)
    least = np.zeros(jobs)
    while True:
        bound = 0.0
        for job in range(jobs):
            running = cost(terms, job, low[job]) if low[job] <= high[job] and state[job] != _OUT else math.inf
            least[job] = min(running, arrays.penalty[job] if state[job] != _IN else math.inf)
            bound += least[job]
        if bound > cutoff:
            return math.inf, _NO_JOB

        # No job can end so late that it alone takes the bound past the cutoff.
        for job in range(jobs):
            fits = low[job]
            while state[job] == _IN and fits < high[job]:
                middle = (fits + high[job] + 1) // 2
                if bound - least[job] + cost(terms, job, middle) <= cutoff:
                    fits = middle
                else:
                    high[job] = middle - 1
            deadlines[job] = high[job] if state[job] == _IN else 0
        if route(arrays, deadlines, nothing):
            return math.inf, _NO_JOB

        # No job can end so soon that the others miss even their latest ends.
        moved = False
        for job in range(jobs):
            enough = high[job]
            trial = low[job]
            while state[job] == _IN and low[job] < enough:
                deadlines[job] = trial
                if route(arrays, deadlines, nothing):
                    low[job] = trial + 1
                    moved = True
                else:
                    enough = trial
                trial = (low[job] + enough) // 2
            deadlines[job] = high[job] if state[job] == _IN else 0
        if not moved:
            break

    widest = 0.0
    choice = _NO_JOB
    for job in range(jobs):
        if state[job] == _OPEN:
            return bound, job
        if state[job] == _IN and cost(terms, job, high[job]) - least[job] > widest:
            widest = cost(terms, job, high[job]) - least[job]
            choice = job
    return bound, choice
