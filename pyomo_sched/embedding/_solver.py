"""Defines the solver that `SolverFactory("pyomo_sched")` gives: the lazy loop, and its own search around blocks.

A model without blocks loads none of the scheduling code.
"""

from typing import Any

from .._clock import Clock
from ..solvers._results import Report
from ..solvers._solver import LazySolver
from ..solvers._types import Model
from ..solvers.adapters._catalogue import name_of


class BlockSolver(LazySolver):
    """The lazy loop's solver, which also knows blocks. Its `solve` takes two further keywords.

    progress: Gets a `Progress` whenever the objective or the bound has moved.
    start: A schedule or a `Result` for the model's block to start from; for several, a dict by block.
    """

    keywords = {  # noqa: RUF012
        **LazySolver.keywords,
        "progress": (callable, "a function that takes a Progress"),
        "start": (lambda item: True, "a schedule"),
    }

    def _solve(self, model: Model, given: dict[str, Any], clock: Clock) -> tuple[Report, str]:
        progress = given.pop("progress", None)
        start = given.pop("start", None)
        ours = [block for block in model.model().block_data_objects() if "_pyomo_sched" in vars(block)]
        if not ours and progress is None and start is None:
            return super()._solve(model, given, clock)
        from ._routing import require_no_loose_ends, solve_around_blocks

        settings = self._settings(given)
        inside = set(map(id, model.block_data_objects(active=True)))
        require_no_loose_ends(model, [block for block in ours if id(block) not in inside])
        blocks = [block for block in ours if id(block) in inside]
        report = solve_around_blocks(model, blocks, settings, clock, start, progress, self._loop)
        return report, name_of(settings.solver)
