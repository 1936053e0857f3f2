"""Which extra speed, machines or capacity a result may grant itself.

Some published roundings need such an *augmentation*, and the checker then allows for it. A result must not be able to
pass off any schedule that way, so only the amounts that its method really uses are accepted.
"""

import math
from collections.abc import Mapping

from ..instance._conversion import is_shop
from ..problem._facts import facts
from ..problem._features import restated
from ..problem._problem import Problem

_ASSIGNMENT = {"capacity": 3}
_ALIGNED: dict[str, list[dict[str, float]]] = {  # By the kind of problem.
    "flow": [{"speed": 12}],
    "tardiness": [{"speed": 12}, {"speed": 16}, {"speed": 16, "machines": 2}],
    "late-jobs": [{"speed": 20}],
    "broadcast": [{"speed": 48}],
}
_LEAST_EXTRA_SPEED = 0.0099  # A hundredth, less a little for the errors of floats.
_ROUNDING = 1e-9


def may_augment(problem: Problem, method: object, granted: Mapping[str, float]) -> bool:
    """Return whether that method's published rounding uses just this augmentation on a problem of this kind."""
    known = facts(problem)
    if is_shop(problem) or known.features != restated(known.features):
        return False
    if method == "assignment":
        return known.kind == "assignment" and granted == _ASSIGNMENT
    if method != "aligned" or len(known.machines) > 1 or problem.preemption != "none":
        return False
    kind = "broadcast" if known.broadcast else known.kind
    return granted in _ALIGNED.get(kind, ()) or (kind == "flow" and _is_slightly_faster(granted))


def _is_slightly_faster(granted: Mapping[str, float]) -> bool:
    """Return whether it is a speed of at most 2, with no more machines than `slightly_faster` takes at that speed."""
    if granted.keys() != {"speed", "machines"}:
        return False
    extra = granted["speed"] - 1
    if not _LEAST_EXTRA_SPEED < extra <= 1:
        return False
    return granted["machines"] <= max(1, math.ceil(math.log(1 / extra) / math.log1p(extra) + _ROUNDING))
