"""Registers the solver with Pyomo as soon as both are imported, in either order.

Pyomo has no plugin discovery, and importing it here would slow every command and put it under `verify`.
"""

import sys
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any


def _solver(**defaults: Any) -> Any:
    from .embedding._solver import BlockSolver

    return BlockSolver(**defaults)


def _new_solver(**settings: Any) -> Any:
    from .solvers._new_interface import NewInterface

    return NewInterface(_solver(), **settings)


# By module: its factory, and what that is to call. `SolverFactory` itself may have been switched to either.
_BY_HOME = {
    "pyomo.opt.base.solvers": ("LegacySolverFactory", _solver),
    "pyomo.contrib.solver.common.factory": ("SolverFactory", _new_solver),
}


def _register(home: ModuleType) -> None:
    """By the method of all factories. The newer one's own would also replace the solver in the older one."""
    from pyomo.common.factory import Factory

    factory, make = _BY_HOME[home.__name__]
    Factory.register(getattr(home, factory), "pyomo_sched", doc="Lazy constraints on any solver")(make)


class _Watcher:
    """An import hook that acts once for each factory, and leaves the finding and loading to the usual machinery."""

    busy = False

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if name not in _BY_HOME or self.busy:
            return None
        self.busy = True
        try:
            spec: Any = find_spec(name)
        finally:
            self.busy = False
        execute = spec.loader.exec_module

        def execute_and_register(module: ModuleType) -> None:
            execute(module)
            if module.__name__ in _BY_HOME:
                _register(module)

        spec.loader.exec_module = execute_and_register
        return spec


def register_solver() -> None:
    for name in _BY_HOME.keys() & sys.modules.keys():
        _register(sys.modules[name])
    if _BY_HOME.keys() - sys.modules.keys():
        sys.meta_path.insert(0, _Watcher())
