"""The papers' separation oracles: arrays or a point in, violated rows out. They need no Pyomo and no solver."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._public import Cut, cliques, interval_covers, job_covers, knapsack_covers, violated_covers

__all__ = ["Cut", "cliques", "interval_covers", "job_covers", "knapsack_covers", "violated_covers"]


def _on_first_use(name: str) -> object:
    """Import the oracles only when one is first used, since they bring in the compiler."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("._public", __name__), name)


if not TYPE_CHECKING:  # A type checker would take any misspelt name for one that is yet to be imported.
    __getattr__ = _on_first_use


def __dir__() -> list[str]:
    return __all__
