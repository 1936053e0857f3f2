"""Section 4 of Bansal et al.: weighted flow time on several machines that are only 1 + eps times faster.

Sizes are shrunk to powers of 1 + eps, and may start in any slot. The classes of the pseudo-schedule take turns on
ceil(log(1/eps) / log(1 + eps)) machines, so that two classes on one machine differ in size by a factor of 1/eps. The
paper's argument leaves out the long job itself, so no ratio is claimed.
"""

import math
from fractions import Fraction

import numpy as np

from .._errors import ProblemError
from .._search.engines.engine import Snapshot
from .._search.engines.findings import Findings, LpGrid
from ..instance._alignment import Aligned, every_slot
from ..instance._instance import Instance, Solution
from ..instance._types import Ints
from ..rounding._paper import Published
from ..rounding._steps.aligned_plans import fast_value, pseudo_schedules
from ._aligned_lp import model_on, solve_aligned
from ._paper_lp import EVERY_TICK

_MOST_DENOMINATOR = 1000  # Eps is taken as a fraction, so that times on the faster machines are whole numbers of parts.
_DIVISOR = 2  # This LP counts each job's cost twice, but in whole slots.


def publish_on_several_machines(state: Snapshot, slightly_faster: float) -> Findings:
    """Solves the LP, and yields the cheapest schedule that any of its pseudo-schedules gives."""
    from ..models._parts._base import require_size

    instance = state.instance
    if instance.facts.kind != "flow":
        raise ProblemError("slightly_faster is for flow time only. Leave it out, or change the objective.")
    eps = Fraction(slightly_faster).limit_denominator(_MOST_DENOMINATOR)
    speed = 1 + eps
    # The small terms keep a duration that is an exact power in its own class.
    size_class = np.floor(np.log(instance.shortest) / math.log1p(eps) + 1e-12).astype(np.int64)
    sizes = np.minimum(np.ceil(float(speed) ** size_class - 1e-9).astype(np.int64), instance.shortest)
    jobs = Aligned("flow", sizes, instance.release, 1.0 * instance.release, state.costs.terms.weight)
    horizon = instance.last_event + int(sizes.sum())
    require_size(float(horizon) * sizes.sum() / 4)  # The nonzeros, of which four weigh as much as a variable.
    slots = every_slot(jobs, horizon, aligned=False)
    machines = max(1, math.ceil(math.log(1 / eps) / math.log1p(eps)))

    yield LpGrid(EVERY_TICK)
    point = yield from solve_aligned(state, jobs, model_on(instance, jobs, slots, _DIVISOR), _DIVISOR)
    solutions = [
        _in_order_of(slot, instance, size_class % machines, speed)
        for (slot,) in pseudo_schedules(jobs, slots, [point.share])
    ]
    best = min(solutions, key=lambda solution: fast_value(state.costs, solution, speed.numerator))
    yield Published(best, {"speed": float(speed), "machines": machines}, parts=speed.numerator)


def _in_order_of(slot: dict[int, int], instance: Instance, machine_of: Ints, speed: Fraction) -> Solution:
    """Runs each machine's jobs in order of their slots. Times count `speed.numerator` parts to the slot."""
    free_from: dict[int, int] = {}
    pieces = []
    for job in sorted(slot, key=slot.__getitem__):
        machine = int(machine_of[job])
        start = max(free_from.get(machine, 0), speed.numerator * int(instance.release[job]))
        free_from[machine] = start + speed.denominator * int(instance.shortest[job])
        pieces.append((job, machine, start, free_from[machine]))
    return Solution.of(pieces)
