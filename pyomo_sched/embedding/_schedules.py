"""What `round_solution` returns: a schedule that knows its problem, and so can be shown and saved as a result is."""

import os
from typing import Any

from ..driver._result import Result
from ..problem._check import check
from ..problem._facts import facts
from ..problem._problem import Problem
from ..problem._schedule import Schedule
from ..rounding._paper import RoundedSchedule


class BlockSchedule(Schedule):
    """Its cost is its problem's own. It has no bound, since a model's is on an objective of the user's."""

    _problem: Problem
    _method: str

    def to_frame(self, library: str = "pandas") -> Any:
        """One row per piece and per rejected job, with lateness and cost, as a "pandas" or "polars" frame."""
        return self._as_result().to_frame(library)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save it as a page (.html), a workbook (.xlsx), a table (.csv) or as a result without a bound (.json)."""
        self._as_result().write(path)

    def _repr_html_(self) -> str:
        return self._as_result()._repr_html_()

    def _as_result(self) -> Result:
        problem, augmentation = self._problem, getattr(self, "augmentation", None) or None
        verdict, done = check(problem, self, augmentation=augmentation), {piece.job for piece in self}
        return Result(
            status="feasible",
            objective=verdict.objective,
            schedule=Schedule._of_sound(self),
            rejected=[job.id for job in problem.jobs if job.id not in done],
            method=self._method,
            seconds=0.0,
            augmentation=augmentation and dict(augmentation),
            parts=None if verdict.parts is None else dict(verdict.parts),
            columns=(origin := facts(problem).origin) and origin.report(),
            _format=facts(problem).format,
            _problem=problem,
        )


class RoundedBlockSchedule(BlockSchedule, RoundedSchedule):
    pass


def of_problem(schedule: Schedule, problem: Problem, method: str) -> BlockSchedule:
    kind = RoundedBlockSchedule if isinstance(schedule, RoundedSchedule) else BlockSchedule
    known = kind.__new__(kind)
    vars(known).update(vars(schedule), _problem=problem, _method=method)
    return known
