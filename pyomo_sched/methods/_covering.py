"""What the `job-cover` and `knapsack-cover` methods share: building and solving a model of a completion profile.

A completion profile has the share of each job that is unfinished at each time. On a long horizon, a variable stands for
a *block* of slots in which its job's cost grows little. A block is charged at its first slot, so the LP stays a
relaxation.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._clock import check_time
from .._errors import ProblemError
from .._search.engines.engine import Snapshot
from .._search.engines.findings import Findings, LpBound, Notice
from ..certificate.time._multipliers import Multipliers, TimeMultipliers
from ..instance._completion_profile import CompletionProfile, blocks
from ..instance._instance import Instance
from ..instance._shares import Shares
from ..instance._types import Ints
from ..instance.costs._costs import Costs
from ..rounding._paper import RoundingChoice
from ..rounding._steps.tolerances import NEARLY_WHOLE, UNUSED
from ..solvers._types import Model
from ._lp import Solving, capped_costs, solve_lp
from ._method import LpMethod
from ._paper_lp import PaperLp, shortened

MOST_PRINTED_VARIABLES = 12_000
_ROOM_ABOVE_THE_CAP = 1e6  # The LP may use a small share of an end that no good schedule has.


class PaperProfile(NamedTuple):
    """The point of the paper's LP."""

    profile: CompletionProfile
    growth: float  # How far its costs may be above what the LP charges, as a share. If infinite, no ratio holds.


def is_whole(profile: CompletionProfile) -> bool:
    """Whether the point gives each job one end."""
    return bool((profile.deadlines(NEARLY_WHOLE) == profile.deadlines(1 - NEARLY_WHOLE)).all())


def name_of_cost(instance: Instance) -> str:
    """Returns the words for what a guarantee bounds. For a norm, that is its power."""
    return "sum under the root" if instance.facts.kind == "flow-norm" else "cost"


def solve_covering_lp(
    state: Snapshot, name: str, *, most: int, rounds: int, **settings: float
) -> Solving[CompletionProfile | None]:
    """Solves the default model on at most about `most` blocks, and returns its point, or None if it is infeasible.

    `settings` are further parameters of that model.
    """
    model, _ = _on_blocks(name, capped_costs(state), most, settings)
    if (yield from solve_lp(state, model, rounds=rounds)) == math.inf:
        return None
    yield from _proved_by(state, model)
    return _profile_in(model)


def _on_blocks(
    name: str, costs: Costs, most: int, settings: Mapping[str, float], *, shown: bool = False
) -> tuple[Model, float]:
    """Returns the default model on blocks, and the growth that each block allows in its job's cost."""
    from ..models import abstract
    from ..models._parts._completion_profile import profile_data

    profile, growth = blocks(costs, costs.instance.latest.max(axis=1), most)
    check_time()
    return abstract(name).create_instance(profile_data(costs, profile, shown=shown) | dict(settings)), growth


def _proved_by(state: Snapshot, model: Model) -> Findings:
    """Yields the duals of the cover rows as a bound, and the point as shares."""
    from ..models._parts._base import lazy_duals

    instance = state.instance
    duals = lazy_duals(model, model.covers)
    for row, dual in lazy_duals(model, model.component("work_remains") or {}).items():
        duals[row] = duals.get(row, 0.0) + dual
    rows = {row: dual / row.least(instance) for row, dual in duals.items() if dual}
    yield LpBound(Multipliers(TimeMultipliers.free(instance), rows=rows))
    # The model knows only ends, so each share of a job is shown as running just before its end.
    job, end, share = _profile_in(model).ends()
    yield Shares(job, 0 * job, end - instance.shortest[job], end, share)


def _profile_in(model: Model) -> CompletionProfile:
    from ..models._parts._base import is_printed
    from ..models._parts._completion_profile import completion_profile
    from ..models.published._parts import profile_in

    return profile_in(model) if is_printed(model) else completion_profile(model)


def _whole_model(name: str, costs: Costs, *, integer: bool, horizon: int) -> Model:
    from ..models import abstract
    from ..models._parts import _completion_profile

    instance = costs.instance
    last = np.minimum(instance.deadline, horizon)
    if faulty := np.flatnonzero(instance.release + instance.shortest > last).tolist():
        j = faulty[0]
        raise ProblemError(
            f"Job {instance.problem.jobs[j].id!r} cannot end by its deadline or the horizon. Move that later."
        )
    profile = _completion_profile.every_slot(costs, last)
    return abstract(name).create_instance(_completion_profile.profile_data(costs, profile, integer=integer, shown=True))


class CoveringMethod(LpMethod[CompletionProfile]):
    """A method whose LP sets a deadline for each job."""

    def build(self, costs: Costs, *, integer: bool, horizon: int) -> Model:
        return _whole_model(self.name, costs, integer=integer, horizon=horizon)

    def point_in(self, costs: Costs, model: Model) -> CompletionProfile:
        return _profile_in(model)

    @abstractmethod
    def printed_horizon(self, instance: Instance) -> Ints | None:
        """Returns each job's last end in the printed LP, or None if that LP would be too large."""

    @abstractmethod
    def most_blocks(self, instance: Instance) -> int:
        """Returns about how many variables the polynomial form may have."""

    def oracle_settings(self, costs: Costs, choice: RoundingChoice) -> dict[str, float]:
        """Returns the model's parameters that make its oracle find the rows that the chosen rounding needs."""
        return {}

    def paper_lp(self, costs: Costs, choice: RoundingChoice, *, shown: bool = False) -> PaperLp:
        from ..models._printed import covering_model

        settings = self.oracle_settings(costs, choice)
        if (horizon := self.printed_horizon(costs.instance)) is not None:
            barely_capped = replace(costs, cap=costs.cap * _ROOM_ABOVE_THE_CAP)
            return PaperLp(covering_model(self.name, barely_capped, horizon, **settings), cap=barely_capped.cap)
        model, growth = _on_blocks(self.name, costs, self.most_blocks(costs.instance), settings, shown=shown)
        if growth:
            lp = shortened(model, f"blocks within which a job's cost grows by at most {growth:.0%}", growth)
        else:
            lp = shortened(model, "blocks of ticks with equal cost", consequence="its value stays the same")
        return lp._replace(cap=costs.cap)

    def proved_by(self, state: Snapshot, model: Model) -> Findings:
        return _proved_by(state, model)

    def paper_profile(self, state: Snapshot) -> Solving[PaperProfile | None]:
        """Solves the paper's LP, and returns its point. Returns None if there is none."""
        if not (lp := (yield from self.solve_paper_lp(state, capped_costs(state)))):
            return None
        profile = _profile_in(lp.model)
        is_capped = (state.costs(np.arange(state.instance.jobs), profile.deadlines(UNUSED)) > lp.cap).any()
        if is_capped:
            yield Notice("Some costs were too large for a solver and were cut off, so the LP's value may be lower.")
        has_ratio = not is_capped and state.costs.floor() >= 0
        return PaperProfile(profile, lp.growth if has_ratio else math.inf)

    def paper_point(self, state: Snapshot) -> Solving[CompletionProfile | None]:
        solved = yield from self.paper_profile(state)
        return solved.profile if solved else None
