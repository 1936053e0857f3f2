"""The papers' roundings: from a problem and a fractional point to a checked schedule."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..methods._public_roundings import (
        RoundedSchedule,
        aligned,
        assignment,
        flow_knapsack,
        flow_outliers,
        job_cover,
        knapsack_cover,
        time_indexed,
    )

__all__ = [
    "RoundedSchedule",
    "aligned",
    "assignment",
    "flow_knapsack",
    "flow_outliers",
    "job_cover",
    "knapsack_cover",
    "time_indexed",
]


def __getattr__(name: str) -> Any:
    """The files of this package work on arrays, and the methods that use them are loaded only when asked for."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("..methods._public_roundings", __name__), name)
