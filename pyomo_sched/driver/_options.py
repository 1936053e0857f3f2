"""The types of the options that other functions pass on to `solve`, which documents each of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, TypedDict

if TYPE_CHECKING:
    from ..rounding._paper import UsersRounding
    from ..solvers._types import SolverChoice
    from ._result import Progress
    from ._starts import Start


class _SharedOptions(TypedDict, total=False):
    method: str | None
    solver: SolverChoice
    solver_options: Mapping[str, object] | None
    gap: float
    seed: int
    threads: int | None
    as_published: bool
    slightly_faster: float | None
    rounding: str | UsersRounding | None
    constant: float | None
    prove: bool


class SeriesOptions(_SharedOptions, total=False):
    """The options of a series of solves in this process. The series has one time limit, which it shares out."""

    start: Start | None
    progress: Callable[[Progress], object] | None


class BatchOptions(_SharedOptions, total=False):
    """The options of solves of different problems, which may run in other processes."""

    time_limit: float | None


class SolveOptions(SeriesOptions, BatchOptions, total=False):
    """All keywords of `solve`."""
