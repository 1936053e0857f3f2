"""The guarantee of a schedule on faster machines."""

from ..rounding._aligned_plans import fast_value
from ..driver._state import SearchState


def claim(state: SearchState, factor: int) -> None:
    """State the paper's factor, after seeing that this very schedule meets it."""
    assert state.published and state.published.augmentation and state.relaxation
    value, speed = (
        fast_value(state.costs, state.published.solution, state.published.parts),
        state.published.augmentation["speed"],
    )
    if value <= factor * max(0, state.relaxation.bound) * (1 + 1e-6) + 1e-6:
        state.guarantee = (
            f"At speed {speed} the cost is at most {factor} times the LP's bound on the optimum at normal speed."
        )
