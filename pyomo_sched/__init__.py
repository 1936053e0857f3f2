"""Machine scheduling on Pyomo: a checked schedule, a proved lower bound and the gap between them.

At its core are five scheduling papers. `models` states their LP relaxations as abstract models, `separation` finds
the rows that are too many to list, and `rounding` turns an LP's point into a schedule. `SolverFactory("pyomo_sched")`
runs the loop between them on any solver. `solve` adds a fast search of its own, and `block` puts a problem into yours.

The names in `__all__` are the whole public interface. They are imported on first use, so that the command
line starts quickly and `verify` runs without Pyomo or numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from . import _registration
from ._errors import ProblemError, SolverError
from .plot import plot

if TYPE_CHECKING:
    from . import gap_instances, models, rounding, separation
    from .analysis._explaining import explain
    from .analysis._frontier import FrontierPoint, frontier
    from .analysis._many import solve_many
    from .analysis._replanning import replanned
    from .analysis._speedup import Speedup, speedup_needed
    from .certificate._verify import verify
    from .driver._result import Progress, Result
    from .driver._solve import solve
    from .embedding._modelling import block, build, point_of, round_solution
    from .explanation._explanation import Explanation
    from .formats._inspection import inspect_tables
    from .formats._reader import read_problem
    from .models._parts._knapsack_covers import KnapsackCovers
    from .problem._check import Verdict, check
    from .problem._parts import Job, Machine
    from .problem._problem import Problem
    from .problem._schedule import Piece, Schedule
    from .solvers._component import LazyConstraints
    from .solvers._context import Context
    from .solvers._pricing import Column, LazyColumns
    from .solvers._rounds import Round

__version__ = "0.1.0"
__all__ = [
    "Column",
    "Context",
    "Explanation",
    "FrontierPoint",
    "Job",
    "KnapsackCovers",
    "LazyColumns",
    "LazyConstraints",
    "Machine",
    "Piece",
    "Problem",
    "ProblemError",
    "Progress",
    "Result",
    "Round",
    "Schedule",
    "SolverError",
    "Speedup",
    "Verdict",
    "block",
    "build",
    "check",
    "explain",
    "frontier",
    "gap_instances",
    "inspect_tables",
    "models",
    "plot",
    "point_of",
    "read_problem",
    "replanned",
    "round_solution",
    "rounding",
    "separation",
    "solve",
    "solve_many",
    "speedup_needed",
    "verify",
]

_HOMES = {
    "formats._inspection": ("inspect_tables",),
    "formats._reader": ("read_problem",),
    "analysis._frontier": ("FrontierPoint", "frontier"),
    "analysis._replanning": ("replanned",),
    "analysis._explaining": ("explain",),
    "explanation._explanation": ("Explanation",),
    "analysis._many": ("solve_many",),
    "embedding._modelling": ("block", "build", "point_of", "round_solution"),
    "driver._result": ("Progress", "Result"),
    "driver._solve": ("solve",),
    "analysis._speedup": ("Speedup", "speedup_needed"),
    "problem._check": ("Verdict", "check"),
    "problem._parts": ("Job", "Machine"),
    "problem._problem": ("Problem",),
    "problem._schedule": ("Piece", "Schedule"),
    "certificate._verify": ("verify",),
    "models._parts._knapsack_covers": ("KnapsackCovers",),
    "solvers._component": ("LazyConstraints",),
    "solvers._context": ("Context",),
    "solvers._rounds": ("Round",),
    "solvers._pricing": ("Column", "LazyColumns"),
}


def _on_first_use(name: str) -> object:
    if name in ("gap_instances", "models", "rounding", "separation"):
        return import_module(f".{name}", __name__)
    for home, names in _HOMES.items():
        if name in names:
            return globals().setdefault(name, getattr(import_module(f".{home}", __name__), name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


if not TYPE_CHECKING:  # A type checker would take any misspelt name for one that is yet to be imported.
    __getattr__ = _on_first_use


def __dir__() -> list[str]:
    return __all__


_registration.register_solver()
