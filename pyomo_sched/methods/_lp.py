"""Solves a method's model through the loop for lazy rows, and reports how that went as findings."""

import math
from collections.abc import Generator, Iterable
from dataclasses import replace
from typing import TypeVar

from .._errors import SolverError
from .._search.engines.engine import Snapshot
from .._search.engines.findings import Finding, Findings, LpSolved, Rounded
from ..instance._instance import Solution
from ..instance.costs._costs import Costs
from ..solvers._types import Model

_QUICK_ORACLE_WORK = 5e7  # Beside the searches, a long exact separation would take time from them.
_WELL_SCALED = 1, 1e5  # Solvers' tolerances are absolute, so a typical job's cost should lie between these.
_TYPICAL_COST = 100  # One that does not is scaled to about this.
_CAP_OVER_THE_BEST = 4  # No job is charged more than so many times the best solution's value.

_Value = TypeVar("_Value")
Solving = Generator[Finding, None, _Value]
"""A generator that yields findings on the way to its return value. Callers get that with `yield from`."""


def capped_costs(state: Snapshot) -> Costs:
    """Returns the costs, cut off well above the best solution's value, to spare the solver huge coefficients.

    Lower costs keep the LP a relaxation. The cap allows for what jobs with negative costs could give back.
    """
    cap = _CAP_OVER_THE_BEST * abs(state.value) - _CAP_OVER_THE_BEST * min(0.0, state.costs.floor())
    return replace(state.costs, cap=cap or 1.0)


def solve_lp(state: Snapshot, model: Model, *, rounds: int = 50, partial: bool = False) -> Solving[float]:
    """Solves the model with its lazy rows, and leaves the duals in `model.dual`.

    Args:
        rounds: The most rounds of separation. The value after any round is a bound.
        partial: The LP is under a guess, or has only some of its columns. Its value is then not reported as the LP's.

    Returns:
        The value after the last finished round, which is infinite if the LP is infeasible.
    """
    import pyomo.environ as pyo

    from ..solvers._loop import Loop
    from ..solvers._settings import Settings
    from ..solvers.adapters._adapter import Scaling

    state.clock.check()
    unit = _unit_of_cost(state)
    model.objective.expr = model.cost / unit
    if model.component("dual") is None:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.dual.clear()
    if not state.options.published:
        model.oracle_work = _QUICK_ORACLE_WORK
    settings = Settings(
        state.options.solver,
        state.options.solver_options,
        round_limit=rounds,
        scaling=Scaling.AS_STATED,
        trusted=True,
        keeps_duals=True,
    )
    loop = Loop(model, settings, state.clock).run()
    finished = loop.bound == math.inf or loop.stop.condition == pyo.TerminationCondition.optimal
    yield LpSolved(
        rounds=max(1, len(loop.rounds)),
        cuts=sum(sum(entry.rows.values()) for entry in loop.rounds),
        unfinished=None if finished else loop.stop.message,
        roundable=finished or loop.attained is not None,
        value=None if partial else loop.bound * unit,
    )
    if not loop.rounds and loop.bound < math.inf:
        state.clock.check()
        raise SolverError(f"The LP was not solved. {loop.stop.message}")
    if not finished:
        model.dual.clear()
        model.dual.update(loop.last_duals)
    if unit != 1:
        for row in list(model.dual):
            model.dual[row] *= unit
    return loop.bound * unit


def _unit_of_cost(state: Snapshot) -> float:
    """Returns what to divide the objective by. It is a power of two, so that dividing loses no digits."""
    typical = abs(state.costs.value(state.least_infeasible)) / max(1, state.instance.jobs)
    low, high = _WELL_SCALED
    if 0 < typical < math.inf and not low < typical < high:
        return 2.0 ** round(math.log2(typical / _TYPICAL_COST))
    return 1.0


def rounded(state: Snapshot, solutions: Iterable[Solution]) -> Findings:
    """Yields the solutions as roundings of the LP, and stops when time is up."""
    for solution in solutions:
        yield Rounded(solution)
        state.clock.check()
