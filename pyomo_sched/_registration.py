"""Registers the solver with Pyomo as soon as both are imported, in either order.

Pyomo has no plugin discovery, and importing it here would slow every command and put it under `verify`.
"""

import sys
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .embedding._solver import BlockSolver
    from .solvers._new_interface import NewInterface


def _solver(**defaults: object) -> "BlockSolver":
    from .embedding._solver import BlockSolver

    return BlockSolver(**defaults)


def _new_solver(**settings: object) -> "NewInterface":
    from .solvers._new_interface import NewInterface

    return NewInterface(_solver(), **settings)


# Pyomo has an older and a newer factory, and the user's `SolverFactory` may have been switched to either.
# For the module that defines each: the factory's name there, and the function that makes our solver for it.
_BY_HOME = {
    "pyomo.opt.base.solvers": ("LegacySolverFactory", _solver),
    "pyomo.contrib.solver.common.factory": ("SolverFactory", _new_solver),
}


def _register(home: ModuleType) -> None:
    """Register the solver with the factory that this module of Pyomo's defines.

    It calls the base class's `register`, because the newer factory's own would also replace the solver in the older
    one.
    """
    from pyomo.common.factory import Factory

    factory, make = _BY_HOME[home.__name__]
    Factory.register(getattr(home, factory), "pyomo_sched", doc="Lazy constraints on any solver")(make)


class _Watcher:
    """An import hook that acts once for each factory, and leaves the finding and loading to the usual machinery."""

    busy = False  # Set while the usual machinery searches, which asks this hook again.

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        """Return the usual spec of a factory's module, changed so that loading it also registers the solver."""
        if name not in _BY_HOME or self.busy:
            return None
        self.busy = True
        try:
            spec = find_spec(name)
        finally:
            self.busy = False
        if spec is None or spec.loader is None:
            return spec
        execute = spec.loader.exec_module

        def execute_and_register(module: ModuleType) -> None:
            execute(module)
            if module.__name__ in _BY_HOME:
                _register(module)

        spec.loader.exec_module = execute_and_register  # type: ignore[method-assign]
        return spec


def register_solver() -> None:
    """Register with the factories that have been imported, and watch for the import of the others."""
    for name in _BY_HOME.keys() & sys.modules.keys():
        _register(sys.modules[name])
    if _BY_HOME.keys() - sys.modules.keys():
        sys.meta_path.insert(0, _Watcher())
