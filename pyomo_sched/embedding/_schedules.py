"""Defines what `round_solution` returns: a schedule that knows its problem, and so can be shown and saved."""

import os

from .._data_frames import DataFrame
from ..driver._result import Result
from ..problem._check import check
from ..problem._facts import facts
from ..problem._problem import Problem
from ..problem._schedule import Schedule
from ..rounding._paper import RoundedSchedule


class BlockSchedule(Schedule):
    """A schedule with the `to_frame` and `write` of a `Result`.

    Those show its problem's own cost and no bound, since a model's bound is on an objective of the user's.
    """

    _problem: Problem
    _method: str

    def to_frame(self, library: str = "pandas") -> DataFrame:
        """Give the schedule as a table.

        Args:
            library: Whose kind of frame to make: "pandas" or "polars".

        Returns:
            A data frame with one row for each piece and each rejected job, with its lateness and its cost.
        """
        return self._as_result().to_frame(library)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save the schedule in the form that the file's suffix names.

        Args:
            path: A page (.html), a workbook (.xlsx), a table (.csv), or a result without a bound (.json).
        """
        self._as_result().write(path)

    def _repr_html_(self) -> str:
        return self._as_result()._repr_html_()

    def _as_result(self) -> Result:
        problem = self._problem
        augmentation = getattr(self, "augmentation", None) or None  # Only a paper's rounding has one.
        verdict = check(problem, self, augmentation=augmentation)
        done = {piece.job for piece in self}
        origin = facts(problem).origin
        return Result(
            status="feasible",
            objective=verdict.objective,
            schedule=Schedule._of_sound(self),
            rejected=[job.id for job in problem.jobs if job.id not in done],
            method=self._method,
            seconds=0.0,
            augmentation=dict(augmentation) if augmentation else None,
            parts=None if verdict.parts is None else dict(verdict.parts),
            columns=origin.report() if origin else None,
            _format=facts(problem).format,
            _problem=problem,
        )


class RoundedBlockSchedule(BlockSchedule, RoundedSchedule):
    """A block's schedule from a paper's own rounding, with all that a `RoundedSchedule` says of that."""


def of_problem(schedule: Schedule, problem: Problem, method: str) -> BlockSchedule:
    """Returns a copy of the schedule that knows its problem, and the method whose model it came from."""
    kind = RoundedBlockSchedule if isinstance(schedule, RoundedSchedule) else BlockSchedule
    known = kind.__new__(kind)
    vars(known).update(vars(schedule), _problem=problem, _method=method)
    return known
