"""The record of a run of the loop."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .._data_frames import frame


@dataclass(frozen=True)
class Round:
    """One point from the solver, and what the oracles made of it.

    Attributes:
        number: Counts from 1.
        bound: The best bound so far on the objective: lower when minimising, upper when maximising.
        rows: How many rows each `LazyConstraints` added, by its name.
        dropped: How many slack rows were retired.
        violation: The largest violation among the oracles' rows.
        solver_seconds: Time in the solver since the last round.
        oracle_seconds: Time in each oracle or pricer, by its component's name.
        columns: How many columns each `LazyColumns` added, by its name.
        incumbent: The objective of the best point so far that satisfies every row and oracle, if there is one.
        seconds: Since the solve began.
        fractional: Whether the point was one of a MIP's LP relaxations.
    """

    number: int
    bound: float
    rows: Mapping[str, int]
    dropped: int
    violation: float
    solver_seconds: float
    oracle_seconds: Mapping[str, float]
    columns: Mapping[str, int] = field(default_factory=dict)
    incumbent: float | None = None
    seconds: float = 0.0
    fractional: bool = False


class Rounds(list[Round]):
    def to_frame(self, library: str = "pandas") -> Any:
        """One row per round, as a "pandas" or "polars" frame. Figures by component are summed."""
        records = (vars(entry).items() for entry in self)
        return frame(
            [
                {name: sum(item.values()) if isinstance(item, Mapping) else item for name, item in record}
                for record in records
            ],
            library,
        )
