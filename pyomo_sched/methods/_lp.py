"""Solves a method's model through the one loop, and books what it gave."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from .._errors import SolverError
from ..instance._costs import Costs
from ..certificate._multipliers import Multipliers
from ..instance._instance import Solution
from ..lagrangian._assignment_dual import TooLarge
from ..driver._state import Relaxation, SearchState

_PUBLISHED_ROUNDS = 500
_QUICK_ORACLE_WORK = 5e7  # Beside the searches, a long exact separation would take time from them.


@contextmanager
def surviving(state: SearchState) -> Iterator[None]:
    """An LP that fails costs the run a warning, and nothing that it has found so far."""
    try:
        yield
    except (SolverError, MemoryError, TooLarge) as error:
        cause = str(error) or "It does not fit in memory."
        state.warnings.append(f"The LP could not be solved, so the result rests on the searches alone. {cause}")


def capped_costs(state: SearchState) -> Costs:
    """The run's costs, cut off where one job alone would cost more than the best solution, to spare the solver."""
    return replace(state.costs, cap=4 * abs(state.value) - 4 * min(0.0, state.costs.floor()) or 1.0)


def solve_lp(state: SearchState, model: Any, *, rounds: int = 50) -> float:
    """Returns the LP's last value, infinite if it is infeasible, and leaves its duals in `model.dual`."""
    import pyomo.environ as pyo

    from ..solvers._loop import Loop, Settings

    record = state.relaxation = state.relaxation or Relaxation()
    # Solvers' tolerances are absolute, so bring a job's cost to the order of 100 whatever the user's units.
    typical = abs(state.costs.value(state.least_infeasible)) / max(1, state.instance.jobs)
    unit = 2.0 ** round(math.log2(typical / 100)) if 0 < typical < math.inf and not 1 < typical < 1e5 else 1.0
    model.objective.expr = model.cost / unit
    if model.component("dual") is None:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.dual.clear()
    if not state.options.published:
        model.oracle_work = _QUICK_ORACLE_WORK
    chosen = Settings(
        state.options.solver,
        state.options.solver_options,
        round_limit=max(rounds, _PUBLISHED_ROUNDS * state.options.published),
        trusted=True,
    )
    loop = Loop(model, chosen, state.clock).run()
    record.rounds += max(1, len(loop.rounds))
    record.cuts += sum(sum(entry.rows.values()) for entry in loop.rounds)
    if not loop.rounds and loop.bound < math.inf:
        state.clock.check()
        raise SolverError(f"The LP was not solved. {loop.stop.message}")
    if loop.bound < math.inf and loop.stop.condition != pyo.TerminationCondition.optimal:
        record.unfinished = loop.stop.message
        record.roundable &= loop.attained is not None
    for row in list(model.dual) if unit != 1 else ():
        model.dual[row] *= unit
    return loop.bound * unit


def book_prices(state: SearchState, *multipliers: Multipliers) -> None:
    assert state.relaxation is not None
    state.relaxation.bound = max(state.relaxation.bound, *map(state.offer_prices, multipliers))


def book_roundings(state: SearchState, solutions: Iterable[Solution]) -> None:
    assert state.relaxation is not None
    for solution in solutions:
        state.relaxation.rounded = min(state.relaxation.rounded, state.offer(solution))
        state.clock.check()
