"""Registers the solver with Pyomo as soon as both are imported, in either order.

Pyomo has no plugin discovery, and importing it here would slow every command and put it under `verify`.
"""

import sys
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

_HOME = "pyomo.opt.base.solvers"


def _solver(**defaults: Any) -> Any:
    from .embedding._solver import BlockSolver

    return BlockSolver(**defaults)


def _register(home: ModuleType) -> None:
    home.SolverFactory.register("pyomo_sched", doc="Lazy constraints on any solver")(_solver)


class _Watcher:
    """An import hook that acts once, and leaves the finding and loading to the usual machinery."""

    busy = False

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if name != _HOME or self.busy:
            return None
        self.busy = True
        try:
            spec: Any = find_spec(name)
        finally:
            self.busy = False
        execute = spec.loader.exec_module

        def execute_and_register(module: ModuleType) -> None:
            execute(module)
            if module.__name__ == _HOME:
                _register(module)

        spec.loader.exec_module = execute_and_register
        return spec


def register_solver() -> None:
    if _HOME in sys.modules:
        _register(sys.modules[_HOME])
    else:
        sys.meta_path.insert(0, _Watcher())
