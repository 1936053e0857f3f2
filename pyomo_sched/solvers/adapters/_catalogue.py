"""Which solvers there are, what each can do, and how to get one. Importing this loads none of them."""

from collections.abc import Mapping
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, NamedTuple

from pyomo_sched._errors import SolverError

from .._types import SolverChoice

if TYPE_CHECKING:
    from ._adapter import Adapter, Setup


class Entry(NamedTuple):
    """A solver that has an adapter of its own."""

    adapter: str  # Its module in this package and its class, joined by a dot.
    package: str  # What it imports.
    extra: str | None  # The extra of ours that installs that.
    lazy_callbacks: bool  # Whether it takes lazy rows during a search.
    note: str  # For the list of solvers.
    in_pyomo: tuple[str, ...] = ()  # Pyomo's own interfaces, for what the adapter cannot take.

    @property
    def installed(self) -> bool:
        return find_spec(self.package) is not None

    @property
    def remedy(self) -> str:
        """How to install it."""
        return f"pip install {self.package}" + (f" (the extra '{self.extra}')" if self.extra else "")


BUILT_IN = {
    "highs": Entry("_highs.Highs", "highspy", None, False, "the default"),
    "gurobi": Entry("_gurobi.Gurobi", "gurobipy", "gurobi", True, "2,000 rows and columns without a licence"),
    "scip": Entry(
        "_scip.Scip", "pyscipopt", "scip", True, "the fastest free one for lazy rows", ("scip", "scip_direct")
    ),
    "glpk": Entry("_glpk.Glpk", "swiglpk", "glpk", False, "GPL v3"),
}


def name_of(solver: SolverChoice) -> str:
    return solver if isinstance(solver, str) else str(getattr(solver, "name", None) or type(solver).__name__)


def general_form(solver: SolverChoice) -> SolverChoice | None:
    """Return the same solver through one of Pyomo's interfaces, if it has one that can run."""
    names = BUILT_IN[solver].in_pyomo if isinstance(solver, str) and solver in BUILT_IN else ()
    if not names:
        return None
    from ._plain import pyomo_solver

    return next((found for found in map(pyomo_solver, names) if found is not None), None)


def require(solver: SolverChoice, options: Mapping[str, object]) -> None:
    """Raise `SolverError` now if the solver or its options will not do later."""
    if options or not (isinstance(solver, str) and solver in BUILT_IN and BUILT_IN[solver].installed):
        from ._adapter import Setup

        open_adapter(solver, Setup(options)).close()


def open_adapter(solver: SolverChoice, setup: "Setup") -> "Adapter":
    """Return an adapter that is ready to load a model.

    A built-in solver gets its own adapter if its package is installed. Any other solver goes through Pyomo.
    """
    from ._adapter import Scaling

    if setup.scaling is Scaling.RESCALED:
        from ._rescaled import Rescaled

        return Rescaled(partial(open_adapter, solver), setup._replace(scaling=Scaling.AS_STATED))
    if isinstance(solver, str) and solver in BUILT_IN:
        entry = BUILT_IN[solver]
        if entry.installed:
            module, adapter = entry.adapter.split(".")
            return getattr(import_module(f".{module}", __package__), adapter)(setup)
        if (general := general_form(solver)) is None:
            raise SolverError(
                f"The solver {solver!r} is not installed. Run: {entry.remedy}. Or use the solver 'highs'."
            )
        solver = general

    from ._plain import Plain, pyomo_solver

    found = pyomo_solver(solver) if isinstance(solver, str) else solver
    if not hasattr(found, "solve"):
        raise SolverError(
            f"The solver {solver!r} is unknown to Pyomo or not installed. Use one of {', '.join(BUILT_IN)}, "
            "or install it; `pyomo-sched solvers` lists what is there."
        )
    return Plain(found, setup)
