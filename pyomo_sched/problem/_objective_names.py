"""Reads an objective's name, or a blend of several, and splits it into its parts."""

from collections.abc import Mapping
from typing import NamedTuple

from .._errors import ProblemError
from . import _fields
from ._numbers import Exact, exact
from ._objective_kinds import KINDS, ObjectiveKind, Shape, curve_falls, kind_named
from ._parts import Job


def _names_of(kind: ObjectiveKind) -> list[str]:
    return [kind.name, f"weighted-{kind.name}"] if kind.has_weighted_form else [kind.name]


OBJECTIVES = tuple(name for kind in KINDS.values() for name in _names_of(kind))

Objective = str | Mapping[str, float]  # A name, or a blend with a factor for each name.


class Part(NamedTuple):
    """One objective of a blend, or the only one."""

    name: str
    factor: Exact
    kind: str  # The name without "weighted-".
    weighted: bool

    @property
    def rule(self) -> ObjectiveKind:
        return kind_named(self.kind)

    @property
    def is_largest(self) -> bool:
        """Whether the part is the largest of the jobs' terms, and not their sum."""
        return self.rule.combine == "max"

    def weight(self, job: Job) -> Exact:
        """Return the factor on the job's term, which is 0 if it has none. The part's own factor is not included."""
        rule = self.rule
        if not (job.counted or rule.counts_every_job) or rule.start_of(job) is None:
            return 0
        return exact(job.weight) if self.weighted else 1

    def early_weight(self, job: Job) -> Exact:
        """Return the factor on the job's earliness, which is 0 if that costs nothing."""
        if not (self.rule.charges_earliness and job.counted) or job.due is None:
            return 0
        return exact(job.early_weight) if self.weighted else 1

    def falls_until(self, job: Job) -> float | None:
        """Return a time after which the job's term does not fall, or None if it never falls."""
        if self.early_weight(job):
            return job.due
        if self.rule.shape is Shape.POINTS and job.counted and curve_falls(job):
            return self.rule.kinks(job)[-2]  # A curve's last stretch may not fall.
        return None


def parts_of(objective: Objective | None) -> tuple[Part, ...]:
    """Return the parts of a blend, the one part of any other objective, or none if there is no objective."""
    given = {objective: 1} if isinstance(objective, str) else objective or {}
    return tuple(
        Part(name, exact(factor), name.removeprefix("weighted-"), name.startswith("weighted-"))
        for name, factor in given.items()
    )


def read_objective(value: object) -> Objective:
    """Read a name, a dict of factors by name, or such a dict as text: "weighted-tardiness=10,makespan=1"."""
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
    """Return the objective as text, in the form that `read_objective` takes."""
    if isinstance(objective, Mapping):
        return ",".join(f"{name}={factor}" for name, factor in objective.items())
    return objective or "no objective"
