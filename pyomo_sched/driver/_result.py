"""What `solve` returns, and what it reports on the way."""

import copy
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import datetime
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from .._conflicts import Conflict
from .._data_frames import frame
from .._errors import ProblemError, shown
from ..problem._facts import facts
from ..problem._format import FIRST_FORMAT, format_of
from ..problem._parts import Id
from ..problem._problem import Problem
from ..problem._schedule import Schedule

_OPTIONAL = "found_by", "parts", "columns", "moved", "handover"  # A saved result may lack these.


class Progress(NamedTuple):
    """The state of a solve. `objective` and `gap` are None until there is a schedule."""

    seconds: float
    objective: float | None
    lower_bound: float | None
    gap: float | None


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """A checked schedule with a proved lower bound, or the reason why there is none.

    Attributes:
        status: "optimal", "feasible", "infeasible" (proved) or "unknown" (no schedule in time).
        objective: The schedule's cost, recomputed by the checker.
        lower_bound: No schedule of the problem as given costs less.
        gap: (objective - lower_bound) / objective. None with an `augmentation`.
        schedule: The pieces, by start time.
        rejected: The ids of the jobs that are left out.
        method: The method that ran.
        seconds: The wall time.
        relaxation: The LP's `solver`, its `bound`, the cost straight after rounding (`rounded`), its `rounds`
            and its `cuts`. As published, also the LP's own `value` and its `grid`. None if no LP was solved.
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
    """

    status: str
    objective: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    schedule: Schedule = field(default_factory=Schedule)
    rejected: list[Id] = field(default_factory=list)
    method: str
    seconds: float
    relaxation: dict[str, Any] | None = None
    guarantee: str | None = None
    augmentation: dict[str, float] | None = None
    certificate: dict[str, Any] | None = None
    reason: str | None = None
    found_by: dict[str, str] | None = None
    parts: dict[str, float] | None = None
    columns: dict[str, list[str]] | None = None
    moved: list[dict[str, Any]] | None = None
    handover: dict[str, Any] | None = None
    _format: int = field(default=FIRST_FORMAT, compare=False)
    _problem: Problem | None = field(default=None, compare=False)
    _history: tuple[Progress, ...] = field(default=(), compare=False)
    _shares: tuple[tuple[int, float, float, float], ...] = field(default=(), compare=False)  # Job, from, to, rate.
    _interrupted: bool = field(default=False, compare=False)

    @cached_property
    def conflict(self) -> Conflict | None:
        """If it is infeasible: its `jobs` cannot all be done. Reading those takes further solves, for up to 10 s."""
        from ..formats.output._frames import problem_of
        from ._conflict import clashing_jobs

        return Conflict(partial(clashing_jobs, problem_of(self))) if self.status == "infeasible" else None

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON takes it. If the problem has dates, pieces also have `start_at` and `end_at`."""
        pieces, problem = self.schedule.to_list(), self._problem
        data: dict[str, Any] = {
            name: pieces if name == "schedule" else copy.deepcopy(getattr(self, name)) for name in _public()
        }
        if problem and problem.epoch:
            times = list(product(pieces, ("start", "end")))
            if handover := data["handover"]:
                times += [*product(handover["earlier_work"], ("start", "end")), *product(handover["lags"], ["until"])]
                times += [] if handover["now"] is None else [(handover, "now")]
            for entry, side in times:
                shown_as = facts(problem).shown(entry[side])
                entry[f"{side}_at"] = shown_as.isoformat() if isinstance(shown_as, datetime) else shown_as
        return {"format": self._format} | {
            name: item for name, item in data.items() if item is not None or name not in _OPTIONAL
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], problem: Problem | None = None) -> "Result":
        """A saved result. It is not checked: that is what `verify` does. Tables and plots need its `problem`."""
        if not isinstance(data, Mapping) or any(name not in data for name in _public() if name not in _OPTIONAL):
            raise ProblemError(f"{shown(data)} is not a whole result. Give what `Result.to_dict` wrote.")
        given: dict[str, Any] = {name: data.get(name) for name in _public()} | {"schedule": Schedule(data["schedule"])}
        return cls(**given, _problem=problem, _format=format_of(data, "result"))

    def to_frame(self, library: str = "pandas") -> Any:
        """One row per piece and per rejected job, with lateness and cost, as a "pandas" or "polars" frame."""
        from ..formats.output._frames import rows

        return frame(rows(self), library)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save it as a page (.html), a workbook (.xlsx), a table (.csv) or in full (.json)."""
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
        gap = "" if self.gap is None else f", gap {self.gap:.2%}"
        return f"<Result: {self.status}, objective {self.objective:.10g}, lower bound {self.lower_bound:.10g}{gap}>"


def _public() -> list[str]:
    return [entry.name for entry in fields(Result) if not entry.name.startswith("_")]
