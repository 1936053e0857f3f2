"""States the guarantee of a schedule on faster machines, after checking it against that very schedule."""

from .._search.engines.engine import Snapshot
from .._search.engines.findings import Findings, Guarantee
from ..rounding._paper import Published
from ..rounding._steps.aligned_plans import fast_value

_TOLERANCE = 1e-6


def with_guarantee(state: Snapshot, answer: Published, factor: int) -> Findings:
    """Yields the answer, and then the paper's guarantee if the answer is within `factor` times the LP's bound."""
    yield answer
    assert answer.augmentation
    if is_within(state, answer, factor * max(0, state.relaxation.bound)):
        speed = answer.augmentation["speed"]
        yield Guarantee(
            f"At speed {speed} the cost is at most {factor} times the LP's bound on the optimum at normal speed."
        )


def is_within(state: Snapshot, answer: Published, allowed: float) -> bool:
    """Whether the answer's value is at most `allowed`, but for a solver's tolerance."""
    return fast_value(state.costs, answer.solution, answer.parts) <= allowed * (1 + _TOLERANCE) + _TOLERANCE
