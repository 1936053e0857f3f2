"""Describes the LP that `as_published` solves, and words a notice wherever that is not the printed one."""

import math
from typing import NamedTuple

from ..instance._conversion import instance_of
from ..instance._instance import Instance
from ..instance._profits import defeats_tolerances
from ..problem._facts import facts
from ..problem._features import Feature
from ..problem._numbers import plain
from ..problem._problem import Problem
from ..problem._targets import targets
from ..solvers._types import Model

EVERY_TICK = "every tick"
WHOLE_TARGETS = "its value may differ either way, since profit targets are also rounded up to what whole jobs can earn"
_LONGEST_WITHOUT_A_SHORT_FORM = 2000  # Ticks.
_BEYOND_THE_PAPERS = (
    Feature.DEADLINES | Feature.DOWNTIME | Feature.CAPACITIES | Feature.PENALTIES | Feature.REQUIRED_JOBS
)


class PaperLp(NamedTuple):
    """The paper's LP for one instance, and how it differs from the printed one."""

    model: Model
    grid: str = EVERY_TICK  # What its variables are indexed by.
    notice: str | None = None  # A warning for the user, if it is not the printed LP.
    growth: float = 0  # How far a job's cost may be above what the LP charges for it, as a share.
    cap: float = math.inf  # It charges no job more than this.


def shortened(model: Model, grid: str, growth: float = 0, consequence: str = "its value may be lower") -> PaperLp:
    """Describes a polynomial form, which stands in for a printed LP that would be too large."""
    notice = (
        f"The paper's LP would be too large on every tick, so it is stated on {grid}, and {consequence}. "
        "Set a larger `tick` for the paper's own."
    )
    return PaperLp(model, grid, notice, growth)


class PaperInstance(NamedTuple):
    instance: Instance
    notices: list[str]


def paper_instance(problem: Problem, own: Feature, *, has_short_form: bool, pooled: bool) -> PaperInstance:
    """Returns the problem as an instance in the user's own ticks, which is how the papers state their LPs.

    Args:
        own: Those of `_BEYOND_THE_PAPERS` that this paper has. Each other that the problem has gets a notice.
        has_short_form: Whether the LP has a polynomial form. Without one, a long horizon is shifted and divided as in
            the default solve.
        pooled: Whether identical machines become one pool.
    """
    notices = []
    instance = instance_of(problem, in_ticks=True, pooled=pooled)
    if _is_too_long(problem, instance, has_short_form):
        shorter = instance_of(problem, pooled=pooled)
        if (shorter.origin, shorter.step) != (instance.origin, instance.step):
            instance = shorter
            notices.append(
                f"The horizon is long, so the paper's LP counts time from {plain(instance.origin)} in slots of "
                f"{plain(instance.step)}, which may change its value and its aligned starts. For the LP on "
                f"every tick, count time from the first release and set `tick` to {plain(instance.step)}."
            )
    notices += [
        f"A solver cannot tell {target.label} from what a sliver of a job earns, so the LP has each profit capped at "
        "it, and has it rounded up to what whole jobs can earn."
        for target in targets(problem)
        if defeats_tolerances(problem, target)
    ]
    if beyond := facts(problem).features & _BEYOND_THE_PAPERS & ~own:
        notices.append(f"The paper has no {beyond.label}, so its LP is extended to cover this problem.")
    return PaperInstance(instance, notices)


def _is_too_long(problem: Problem, instance: Instance, has_short_form: bool) -> bool:
    """Whether something would have to be worked out for too many ticks."""
    if any(callable(job.curve) for job in problem.jobs):  # A function is evaluated at every tick from the origin on.
        return instance.horizon > _LONGEST_WITHOUT_A_SHORT_FORM
    if has_short_form:
        return False
    first = int(instance.release.min()) if facts(problem).broadcast else 0  # That LP has no column before a release.
    return instance.horizon - first > _LONGEST_WITHOUT_A_SHORT_FORM
