"""States any objective's sum of terms exactly, as a line through points at whole slots for each job."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

from pyomo_sched._errors import ProblemError
from pyomo_sched.problem import _fields, _objectives
from pyomo_sched.problem._features import REGULAR_COSTS
from pyomo_sched.problem._numbers import Exact, common_factor, exact, plain, simplest
from pyomo_sched.problem._objective_kinds import Shape, call_curve
from pyomo_sched.problem._objective_names import Part
from pyomo_sched.problem._parts import Job

from .._instance import Instance

MOST_CURVE_CALLS = 5_000_000
Points = list[tuple[int, Exact]]
"""Two or more pairs of a slot and a cost. The line is flat before the first, and its last slope goes on."""


def is_stated_as_is(instance: Instance) -> bool:
    """Return whether the plain engines know the objective by name. They take any other as a curve for each job."""
    return not instance.facts.blend and instance.facts.parts[0].rule.feature in REGULAR_COSTS


def sum_parts(instance: Instance) -> list[Part]:
    """Return the parts of the objective that are sums of terms in the jobs' ends."""
    parts = instance.facts.parts
    return [part for part in parts if part.factor and not part.is_largest and part.rule.shape is not Shape.FLAT]


def is_curved(parts: list[Part]) -> bool:
    """Return whether any of the parts is a power or an exponential."""
    return any(part.rule.shape.is_curved for part in parts)


def cost_points(instance: Instance, parts: list[Part], horizon: int | None = None) -> list[Points]:
    """Return each job's points for the sum of these parts. They are right up to `horizon`, by default the instance's.

    A job whose cost is not piecewise linear gets a point at every slot at which it could end.
    """
    horizon = instance.horizon if horizon is None else horizon
    jobs = instance.problem.jobs
    curved = is_curved(parts)
    has_curves = any(part.rule.shape is Shape.POINTS for part in parts)
    tabulated = [job.counted and (curved or (has_curves and callable(job.curve))) for job in jobs]
    require_few_calls(horizon * sum(tabulated))
    found = []
    for job, everywhere, release in zip(jobs, tabulated, instance.release.tolist()):
        every_slot = range(release + 1, max(horizon, release + 2) + 1)
        slots = every_slot if everywhere else _kinks(instance, job, parts, release, horizon)
        if everywhere and has_curves and callable(job.curve):
            require_rising(instance, job, slots)
        cost = _objectives.cost_in_parts(instance.problem, job, parts)
        found.append([(slot, simplest(cost(instance.time(slot)))) for slot in slots])
    return found


def _kinks(instance: Instance, job: Job, parts: list[Part], release: int, horizon: int) -> list[int]:
    """Return the slots at which a piecewise linear cost needs a point.

    They begin at the release, since a line from time 0 would lose digits where times are large.
    """
    slots = {release}
    for part in parts:
        for time in part.rule.kinks(job):
            slot, rest = divmod(exact(time) - instance.origin, instance.step)
            slots.add(max(release, slot))
            if rest or part.rule.shape is Shape.STEP:  # The cost bends or jumps between this slot and the next.
                slots.add(max(release, slot + 1))
    # Kinks past the horizon cannot matter, and may be too far off for floats.
    slots = {min(slot, horizon) for slot in slots}
    return sorted({*slots, max(slots) + 1})


def require_few_calls(calls: int) -> None:
    if calls > MOST_CURVE_CALLS:
        raise ProblemError(
            f"The curves that are functions would be called {calls:,} times, past the limit of {MOST_CURVE_CALLS:,}. "
            "Give them as [[time, cost], ...] points, or set a larger `tick`."
        )


def require_rising(instance: Instance, job: Job, slots: Sequence[int]) -> list[float]:
    """Return what a curve that is a function charges at these slots, and raise `ProblemError` if it falls."""
    points = [(plain(instance.time(slot)), call_curve(job, instance.time(slot))) for slot in slots]
    for before, after in pairwise(points):
        _fields.rising(before, after, f"Job {job.id!r}: curve")
    return [value for _, value in points]


def slopes(points: Points) -> list[Exact]:
    """Return the slope from each point to the next."""
    found: list[Exact] = []
    for (slot, cost), (next_slot, next_cost) in pairwise(points):
        rise, width = next_cost - cost, next_slot - slot
        found.append(Fraction(rise, width) if rise % width else rise // width)  # Most are whole, which is quicker.
    return found


def setup_rate(instance: Instance) -> Exact:
    """Return the cost of one slot of setup."""
    return _objectives.factor_of(instance.problem, "setup") * instance.step


def sum_quantum(instance: Instance, points: list[Points]) -> Exact:
    """Return a number that divides every sum of terms, charges, penalties and setups, or 0 if none is known."""
    problem = instance.problem
    if is_curved(sum_parts(instance)):
        return _objectives.quantum(problem, instance.origin, instance.step)
    steps = {step for own in points for step in (own[0][1], *slopes(own))}
    steps |= {exact(job.penalty or 0) for job in problem.jobs}
    steps |= {setup_rate(instance), *_objectives.mode_costs(problem)}
    if factor := _objectives.factor_of(problem, "assignment"):
        steps |= {factor * exact(value) for job in problem.jobs for value in (job.charge or {}).values()}
    return common_factor(steps)
