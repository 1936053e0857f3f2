"""Defines what `solve` returns, and what it reports on the way."""

import copy
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import datetime
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import Literal, NamedTuple, NotRequired, TypeAlias, TypedDict

from .._conflicts import Conflict
from .._data_frames import DataFrame, frame
from .._errors import ProblemError, shown
from .._json_types import Json, Record
from ..problem._facts import facts
from ..problem._format import FIRST_FORMAT, format_of
from ..problem._parts import Id
from ..problem._problem import Problem
from ..problem._schedule import Schedule

_OPTIONAL = "found_by", "parts", "columns", "moved", "handover"  # A saved result may lack these.

Status: TypeAlias = Literal["optimal", "feasible", "infeasible", "unknown"]  # How a solve has ended.


class Progress(NamedTuple):
    """How far a solve has come. The `progress` function of `solve` gets one whenever there is news.

    Attributes:
        seconds: The time since the solve began, without any that went into compiling.
        objective: The cost of the best schedule so far, or None while there is none.
        lower_bound: The best bound so far, or None while there is none.
        gap: (objective - lower_bound) / abs(objective), or None while either is missing.

    Example:
        >>> import pyomo_sched as ps
        >>> problem = ps.Problem([ps.Job("cut", 2), ps.Job("weld", 1)], objective="completion")
        >>> reports = []
        >>> result = ps.solve(problem, progress=reports.append)
        >>> reports[-1].objective, reports[-1].gap
        (4, 0.0)
    """

    seconds: float
    objective: float | None
    lower_bound: float | None
    gap: float | None


class RelaxationReport(TypedDict):
    """What the method's LP gave by itself, as `Result.relaxation` holds it.

    Attributes:
        solver: The name of the solver.
        bound: What the LP's prices prove.
        rounded: The cost straight after rounding, if that gave a valid schedule.
        rounds: How often the LP was solved.
        cuts: How many lazy rows were added.
        value: As published, the LP's own objective.
        grid: As published, what its variables are indexed by.
        unfinished: Why rows may still be violated. It is there only if they may.
        phases: As published, how often each step of the rounding was needed.
    """

    solver: str
    bound: float | None
    rounded: float | None
    rounds: int
    cuts: int
    value: NotRequired[float | None]
    grid: NotRequired[str | None]
    unfinished: NotRequired[str]
    phases: NotRequired[dict[str, int]]


class WorkShare(NamedTuple):
    """In an LP's point, the job with this number gets `rate` machines from `start` to `stop`."""

    job: int
    start: float
    stop: float
    rate: float


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """A checked schedule with a proved lower bound, or the reason why there is none.

    Attributes:
        status: "optimal", "feasible", "infeasible" (proved) or "unknown" (no schedule in time).
        objective: The schedule's cost, recomputed by the checker.
        lower_bound: No schedule of the problem as given costs less.
        gap: (objective - lower_bound) / abs(objective). It is None with an `augmentation`.
        schedule: The pieces, by start time.
        rejected: The ids of the jobs that are left out.
        method: The method that ran.
        seconds: The wall time.
        relaxation: The LP's `solver`, its `bound`, the cost straight after rounding (`rounded`), its `rounds`
            and its `cuts`. If rows may still be violated, `unfinished` says why. As published, it also has the LP's
            own `value`, its `grid`, and any `phases` of the rounding. It is None if no LP was solved.
        guarantee: What is proved about this method on this problem, if anything.
        augmentation: The extra `speed`, `machines` or `capacity` that a published rounding uses, if any.
        certificate: The prices from which `verify` recomputes a bound.
        reason: Why there is no schedule, and what to change.
        found_by: The engines that found the `schedule` and the `bound`. Their names may change between releases.
        parts: For a blend, the value of each of its objectives before the factor.
        columns: If the problem came from a table: how columns were `read`, which were `left_out`, and any of those
            that may matter as `unread`.
        moved: If the problem is `replanned`: each `job` that changed, with its `machine`, `start` and `end` `before`
            and `after`, or None where that plan does not have it. Its `change` is "moved", "later", "earlier",
            "other mode", "new", "left out", or "actual" if it has started otherwise than planned.
        handover: If the problem has links or is `replanned`: what a later plan needs besides the pieces, such as the
            lags that outlive a deleted job. It is there for `replanned` to read.

    Example:
        >>> import pyomo_sched as ps
        >>> problem = ps.Problem([ps.Job("cut", 2), ps.Job("weld", 1)], objective="completion")
        >>> result = ps.solve(problem)
        >>> result.status, result.objective, result.lower_bound
        ('optimal', 4, 4)
        >>> [(piece.job, piece.start, piece.end) for piece in result.schedule]
        [('weld', 0, 1), ('cut', 1, 3)]
    """

    status: Status
    objective: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    schedule: Schedule = field(default_factory=Schedule)
    rejected: list[Id] = field(default_factory=list)
    method: str
    seconds: float
    relaxation: RelaxationReport | None = None
    guarantee: str | None = None
    augmentation: dict[str, float] | None = None
    certificate: Record | None = None
    reason: str | None = None
    found_by: dict[str, str] | None = None
    parts: dict[str, float] | None = None
    columns: dict[str, list[str]] | None = None
    moved: list[Record] | None = None
    handover: Record | None = None
    _format: int = field(default=FIRST_FORMAT, compare=False)
    _problem: Problem | None = field(default=None, compare=False)
    _history: tuple[Progress, ...] = field(default=(), compare=False)
    _shares: tuple[WorkShare, ...] = field(default=(), compare=False)
    _interrupted: bool = field(default=False, compare=False)

    @cached_property
    def conflict(self) -> Conflict | None:
        """For an infeasible result, a conflict whose `jobs` cannot all be done; otherwise None.

        The first reading of those jobs takes further solves, for up to 10 seconds.
        """
        from ..formats.output._frames import problem_of
        from ._conflict import clashing_jobs

        return Conflict(partial(clashing_jobs, problem_of(self))) if self.status == "infeasible" else None

    def to_dict(self) -> Record:
        """Give the result as plain data that `json.dumps` takes and `from_dict` reads back.

        Returns:
            The fields by name, and the number of the `format`. Those that only some results have, such as `moved`, are
            left out where they are None. If the problem has dates, pieces also have `start_at` and `end_at`.

        Example:
            >>> import pyomo_sched as ps
            >>> ps.solve(ps.Problem([ps.Job("cut", 2)], objective="completion")).to_dict()["schedule"]
            [{'job': 'cut', 'machine': 'm1', 'start': 0, 'end': 2}]
        """
        data: Record = {
            name: self.schedule.to_list() if name == "schedule" else copy.deepcopy(getattr(self, name))
            for name in _public_fields()
        }
        if self._problem and self._problem.epoch:
            _add_dates(data, self._problem)
        kept = {name: item for name, item in data.items() if item is not None or name not in _OPTIONAL}
        return {"format": self._format} | kept

    @classmethod
    def from_dict(cls, data: Mapping[str, Json], problem: Problem | None = None) -> "Result":
        """Read a saved result. Its claims are not checked: that is what `verify` does.

        Args:
            data: What `to_dict` gave, or a result's JSON file as `json.load` reads it.
            problem: The problem that was solved. Tables, pages and plots of the result need it.

        Returns:
            A result that equals the one that was saved.

        Raises:
            ProblemError: If a field is missing, a piece is malformed, or the format is unknown.

        Example:
            >>> import pyomo_sched as ps
            >>> result = ps.solve(ps.Problem([ps.Job("cut", 2)], objective="completion"))
            >>> ps.Result.from_dict(result.to_dict()) == result
            True
        """
        required = [name for name in _public_fields() if name not in _OPTIONAL]
        if not isinstance(data, Mapping) or any(name not in data for name in required):
            raise ProblemError(f"{shown(data)} is not a whole result. Give what `Result.to_dict` wrote.")
        given: Record = {name: data.get(name) for name in _public_fields()}
        given["schedule"] = Schedule(data["schedule"])
        return cls(**given, _problem=problem, _format=format_of(data, "result"))

    def to_frame(self, library: str = "pandas") -> DataFrame:
        """Give the schedule as a table.

        Args:
            library: Whose kind of frame to make: "pandas" or "polars".

        Returns:
            A data frame with one row for each piece and each rejected job, with its lateness and its cost.

        Raises:
            ProblemError: If the library is neither of those, or the result was read without its problem.
            ImportError: If the library is not installed.
        """
        from ..formats.output._frames import rows

        return frame(rows(self), library)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save the result in the form that the file's suffix names.

        Args:
            path: A page (.html), a workbook (.xlsx), a table (.csv), or the result in full (.json).

        Raises:
            ProblemError: If the suffix is none of those, or the file cannot be written.
        """
        from .._files import require_writable
        from ..formats.output._writing import RESULT_SUFFIXES, write_result

        require_writable(Path(path), RESULT_SUFFIXES)
        write_result(self, Path(path))

    def _repr_html_(self) -> str:
        from ..formats.output._frames import html

        return html(self)

    def __repr__(self) -> str:
        if self.objective is None:
            return f"<Result: {self.status}. {self.reason}>"
        bound = "" if self.lower_bound is None else f", lower bound {self.lower_bound:.10g}"
        gap = "" if self.gap is None else f", gap {self.gap:.2%}"
        return f"<Result: {self.status}, objective {self.objective:.10g}{bound}{gap}>"


def _public_fields() -> list[str]:
    return [entry.name for entry in fields(Result) if not entry.name.startswith("_")]


def _add_dates(data: Record, problem: Problem) -> None:
    """Puts a date beside each time in a result's data, such as `start_at` beside `start`."""
    times = list(product(data["schedule"], ("start", "end")))  # Each is a record, and the key of a time in it.
    if handover := data["handover"]:
        times += product(handover["earlier_work"], ("start", "end"))
        times += product(handover["lags"], ["until"])
        if handover["now"] is not None:
            times.append((handover, "now"))
    for record, key in times:
        shown_as = facts(problem).shown(record[key])
        record[f"{key}_at"] = shown_as.isoformat() if isinstance(shown_as, datetime) else shown_as
