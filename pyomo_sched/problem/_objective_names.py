"""The objectives by name, and blends of them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from .._errors import ProblemError
from . import _fields
from ._numbers import Exact, exact

_FIRST_SUMS = ("completion", "flow", "tardiness", "late-jobs", "exponential", "curve", "flow-norm")
_LATER_TERMS = ("earliness-tardiness", "max-tardiness", "max-flow")


def _with_weighted(kinds: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(prefix + kind for kind in kinds for prefix in ("", "weighted-"))


FIRST_OBJECTIVES = (*_with_weighted(_FIRST_SUMS), "makespan", "assignment")  # Those of format 1.
OBJECTIVES = (*FIRST_OBJECTIVES, *_with_weighted(_LATER_TERMS), "setup")
MAXIMA = ("makespan", "max-tardiness", "max-flow")

Objective = str | Mapping[str, float]


class Part(NamedTuple):
    """One objective of a blend, or the only one."""

    name: str
    factor: Exact
    kind: str  # The name without "weighted-".
    weighted: bool


def parts_of(objective: Objective | None) -> tuple[Part, ...]:
    given = {objective: 1} if isinstance(objective, str) else objective or {}
    return tuple(
        Part(name, exact(factor), name.removeprefix("weighted-"), name.startswith("weighted-"))
        for name, factor in given.items()
    )


def read_objective(value: Any) -> Objective:
    """A name, a dict of factors by name, or such a dict as text: "weighted-tardiness=10,makespan=1"."""
    if isinstance(value, str) and ("=" in value or "," in value):
        value = _blend_in(value)
    if not isinstance(value, Mapping):
        return _fields.choice(value, "The objective", OBJECTIVES)
    for name in value:
        if _fields.choice(name, "The objective", OBJECTIVES).endswith("flow-norm"):
            raise ProblemError(f"{name!r} is a root, and cannot be part of a blend. Use it alone, or use 'flow'.")
    blend = _fields.named_numbers(value, "The objective's factor")
    if not any(blend.values()):
        raise ProblemError('The blend has no factor above 0. Give one, such as {"tardiness": 10, "makespan": 1}.')
    return blend


def _blend_in(text: str) -> dict[str, float]:
    blend: dict[str, float] = {}
    for entry in text.split(","):
        name, _, factor = (part.strip() for part in entry.partition("="))
        if name in blend:
            raise ProblemError(f"The objective names {name!r} twice. Give it one factor.")
        try:
            blend[name] = float(factor)
        except ValueError:
            raise ProblemError(
                f"The objective has the part {entry!r}. Give each as name=factor, with a point for decimals, "
                "such as tardiness=0.5,makespan=1."
            ) from None
    return blend


def objective_label(objective: Objective | None) -> str:
    """In the form that `read_objective` takes."""
    if isinstance(objective, Mapping):
        return ",".join(f"{name}={factor}" for name, factor in objective.items())
    return objective or "no objective"
