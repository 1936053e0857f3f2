"""The `job-cover` method: any cost curve on identical machines with migration.

The source is Moseley, "Scheduling to Approximate Minimization Objectives on Identical Machines". The paper's ratio is
not claimed, since its proof has a gap. The rounding "redraw", which is not in the paper, has one in expectation.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._search.engines.engine import Snapshot
from .._search.engines.findings import Findings, Guarantee
from .._search.local.plain.deadline_annealing import tighten
from ..instance._completion_profile import CompletionProfile
from ..instance._instance import Instance, Solution
from ..instance._migration import can_meet, wrap_around
from ..instance._types import Ints
from ..instance.costs._costs import Costs
from ..problem._problem import Problem
from ..rounding._job_cover import JOB_COVER
from ..rounding._steps import job_covers
from ..solvers._types import Model
from ._covering import MOST_PRINTED_VARIABLES, CoveringMethod, is_whole, name_of_cost, solve_covering_lp
from ._lp import rounded

_MOST_PRINTED_NONZEROS = 300_000
# The size of the polynomial form. The default solve takes half of the most.
_BLOCKS_PER_JOB = 120
_LEAST_BLOCKS = 1000
_MOST_BLOCKS = 12_000
# Rows are dense, so rounds of separation on many jobs are slow.
_MANY_JOBS = 30
_ROUNDS_FOR_FEW_JOBS = 30
_ROUNDS_FOR_MANY_JOBS = 6
# Repairing a draw is slow on many jobs too. Below each number of jobs, so many draws are made, and otherwise none.
_DRAWS_BELOW = {50: 10, 300: 2}
_AT_TICKS = "The bound holds for preemption at ticks, not at arbitrary instants."


class JobCover(CoveringMethod):
    name = "job-cover"
    scopes = JOB_COVER.scopes
    rounding = JOB_COVER

    def default_guarantee(self, problem: Problem) -> str:
        return _AT_TICKS

    def relax(self, state: Snapshot) -> Findings:
        rounds = _ROUNDS_FOR_FEW_JOBS if state.instance.jobs < _MANY_JOBS else _ROUNDS_FOR_MANY_JOBS
        if profile := (yield from solve_covering_lp(state, self.name, most=_MOST_BLOCKS // 2, rounds=rounds)):
            yield from rounded(state, _roundings(state.costs, profile, state.rng, state.clock.halt))

    def publish(self, state: Snapshot) -> Findings:
        yield Guarantee(_AT_TICKS)
        if not (solved := (yield from self.paper_profile(state))):
            return
        if not (answer := self.rounding.round(state.costs, solved.profile, state.rng, state.options.rounding)):
            return
        yield answer
        was_redrawn = "draws" in answer.phases
        if was_redrawn and solved.growth < math.inf and not state.relaxation.unfinished:
            oversampling = job_covers.oversampling(state.instance, solved.profile)
            factor = math.ceil(20 * oversampling * (1 + solved.growth)) / 10  # 2s (1 + growth), up to the next tenth.
            cost = name_of_cost(state.instance)
            yield Guarantee(f"The expected {cost} is at most {factor:g} times the LP's. {_AT_TICKS}", factor)

    def printed_horizon(self, instance: Instance) -> Ints | None:
        work = int(instance.shortest.sum())
        # A cut is a time before which not all work fits. No row reaches further past the last than its job is long.
        cuts = -(-work // instance.machines)
        horizon = np.minimum(np.minimum(work, cuts - 1 + instance.shortest), instance.deadline)
        is_small = horizon.sum(dtype=float) <= MOST_PRINTED_VARIABLES and cuts * work <= _MOST_PRINTED_NONZEROS
        return horizon if is_small else None

    def most_blocks(self, instance: Instance) -> int:
        return min(_MOST_BLOCKS, max(_LEAST_BLOCKS, _BLOCKS_PER_JOB * instance.jobs))

    def roundings(self, costs: Costs, model: Model, rng: np.random.Generator) -> Iterator[Solution]:
        profile = self.point_in(costs, model)
        if is_whole(profile) and can_meet(costs.instance, profile.deadlines(0.5)):
            return iter([wrap_around(costs.instance, profile.deadlines(0.5))])
        return _roundings(costs, profile, rng, halt=np.zeros(1, np.int64))


def _roundings(costs: Costs, profile: CompletionProfile, rng: np.random.Generator, halt: Ints) -> Iterator[Solution]:
    """Yields solutions from the best threshold and from random draws, each with its deadlines tightened."""
    instance = costs.instance
    draws = next((count for limit, count in _DRAWS_BELOW.items() if instance.jobs < limit), 0)
    for deadlines in (job_covers.scan(instance, profile), *job_covers.samples(costs, profile, rng, draws)):
        if can_meet(instance, deadlines):
            yield wrap_around(instance, tighten(costs, deadlines, 0, rng, halt))
