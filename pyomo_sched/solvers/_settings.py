"""What a user can set for one run of the loop."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TextIO

from ._rounds import Round
from ._types import SolverChoice
from .adapters._adapter import Scaling, Setup


@dataclass(frozen=True)
class Settings:
    """The keywords of `LazySolver.solve`, which describes them, and a few that only the package sets."""

    solver: SolverChoice = "highs"
    solver_options: Mapping[str, object] = field(default_factory=dict)
    gap: float = 0.0
    tolerance: float = 1e-6
    rows_per_round: int | None = None
    round_limit: int | None = None
    drop_slack_after: int | None = None
    callback: Callable[[Round], object] | None = None
    heuristic: Callable[..., object] | None = None
    tee: bool = False
    log: TextIO | None = None  # Gets what `tee` would show.
    warmstart: bool = False
    keywords: Mapping[str, object] = field(default_factory=dict)  # For Pyomo's own solver interfaces.
    scaling: Scaling = Scaling.WARY
    trusted: bool = False  # For an LP of ours whose duals are checked elsewhere: no gate, and no watch on the model.
    keeps_duals: bool = False  # Keep each finished round's duals, since a solve that is cut short has none.

    def of_solver(self) -> "Settings":
        """Return the settings for a solve on the side, which shares only the solver and the tolerance."""
        return Settings(self.solver, self.solver_options, tolerance=self.tolerance, keywords=self.keywords)

    @property
    def setup(self) -> Setup:
        """The part that an adapter needs."""
        return Setup(self.solver_options, self.tee, self.gap, self.keywords, self.scaling)
