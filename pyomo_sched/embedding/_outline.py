"""Whether the user's rows can hold at all, for any values of the quantities within their ranges.

It knows of a schedule only that a job runs in one mode and on one machine. That is enough for many a slip in a model
that is too large for columns.
"""

from collections import defaultdict

import pyomo.environ as pyo
from pyomo.opt import TerminationCondition

from .._clock import Clock
from ..instance._quantities import Kind
from ..instance._types import Floats
from ..solvers._loop import Loop
from ..solvers._settings import Settings
from ._host import Host


def rows_contradict(host: Host, lower: Floats, upper: Floats, settings: Settings, clock: Clock) -> bool:
    """False also if the clock ends the solve. The ranges are those of all variables."""
    m, rows = pyo.ConcreteModel(), host.rows
    m.v = pyo.Var(range(len(lower)), bounds=lambda _, k: (float(lower[k]), float(upper[k])))
    m.rows = pyo.ConstraintList()
    for r, sides in enumerate(zip(rows.lower.tolist(), rows.upper.tolist())):
        own = slice(rows.first[r], rows.first[r + 1])
        terms = [a * m.v[k] for k, a in zip(rows.column[own].tolist(), rows.coefficient[own].tolist())]
        if terms:
            m.rows.add((sides[0], pyo.quicksum(terms), sides[1]))
    for numbers, is_complete in _choices(host):
        m.rows.add((int(is_complete), pyo.quicksum(m.v[k] for k in numbers), 1))
    return bool(Loop(m, settings, clock).run().stop.condition == TerminationCondition.infeasible)


def _choices(host: Host) -> list[tuple[list[int], bool]]:
    """Quantities of which at most one is 1: a job's modes, or its machines. With whether one of them must be."""
    groups: dict[tuple[int, int, bool], list[int]] = defaultdict(list)
    for k, (block, quantity) in enumerate(host.quantities):
        if quantity.kind is Kind.RUNS and quantity.jobs and (quantity.pools is not None or quantity.mode is not None):
            groups[block, quantity.jobs[0], quantity.mode is None].append(k)
    found = []
    for (block, job, _), numbers in groups.items():
        instance = host.parts[block].costs.instance
        open_pools = instance.duration[job] > 0
        for k in numbers:
            open_pools &= ~host.quantities[k][1].pools_in(instance)
        found.append((numbers, not (instance.optional[job] or open_pools.any())))
    return found
