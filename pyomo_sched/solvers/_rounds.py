"""The record of a run of the loop."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from .._data_frames import DataFrame, frame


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
        seconds: The time since the solve began.
        fractional: Whether the point was one of a MIP's LP relaxations.

    Example:
        >>> import pyomo.environ as pyo
        >>> import pyomo_sched as ps
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 10))
        >>> m.cost = pyo.Objective(expr=m.x)
        >>> m.floor = ps.LazyConstraints(lambda m: [m.x >= 3])
        >>> for one in pyo.SolverFactory("pyomo_sched").solve(m).rounds:
        ...     print(one.number, one.bound, one.rows, one.incumbent)
        1 0.0 {'floor': 1} None
        2 3.0 {'floor': 0} 3.0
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
    """The rounds of one solve, in order."""

    def to_frame(self, library: str = "pandas") -> DataFrame:
        """Return a "pandas" or "polars" frame with one row for each round. Figures by component are summed."""
        records = [
            {name: sum(item.values()) if isinstance(item, Mapping) else item for name, item in vars(entry).items()}
            for entry in self
        ]
        return frame(records, library)
