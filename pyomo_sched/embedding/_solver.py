"""The solver that `SolverFactory("pyomo_sched")` gives: the lazy loop, aware of scheduling blocks."""

from typing import Any

from pyomo.opt import TerminationCondition

from .._clock import Clock
from ..solvers._results import Report
from ..solvers._solver import LazySolver
from ..solvers._types import Model


class BlockSolver(LazySolver):
    def _solve(self, model: Model, given: dict[str, Any], clock: Clock) -> tuple[Report, str]:
        report, solver = super()._solve(model, given, clock)
        blocks = [block for block in model.block_data_objects(active=True) if "_pyomo_sched" in vars(block)]
        if blocks and report.stop.condition == TerminationCondition.infeasible:
            remark = (
                f" No job of {blocks[0].name} can end after its horizon. Give `block` a later one if rows delay jobs."
            )
            report = report._replace(stop=report.stop._replace(message=report.stop.message + remark))
        return report, solver
