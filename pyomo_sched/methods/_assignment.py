"""The `assignment` method: least total charge within the machines' capacities.

As published, it is Theorem 2.1 of Gupta, Krishnaswamy, Kumar and Segev, "Scheduling with Outliers". The cost is within
1 + `gap` of the optimum, and loads are within 3 times capacity.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._search.duals.side_rows import side_terms
from .._search.engines.engine import Snapshot
from .._search.engines.findings import Findings, Guarantee, LpBound, Proof
from .._search.engines.plain.local_search import COOL
from .._search.local.plain.local_search import LocalSearch
from ..certificate.time._multipliers import Multipliers, TimeMultipliers
from ..certificate.time._rows import ProfitCover
from ..instance._instance import Solution
from ..instance._timing import list_schedule
from ..instance._types import Flags, Floats
from ..instance.costs._costs import Costs
from ..problem._features import Feature, Scope
from ..rounding._assignment import ASSIGNMENT, COVERED, OVERLOAD, allowed_pools, by_release
from ..rounding._paper import Published, RoundingChoice
from ..rounding._steps import bins
from ..solvers._types import Model
from ._lp import Solving, rounded, solve_lp
from ._method import LpMethod
from ._paper_lp import PaperLp

_REPAIR_WORK = 2e7  # Steps of local search for a rounding that overloads a machine.


class _Guess(NamedTuple):
    """A part of the problem in which some jobs have been given their places. The cheapest comes first in a heap."""

    bound: float  # The LP's value before its last job was placed.
    number: int  # It breaks ties. The whole problem has 0.
    allowed: Flags  # Jobs by pools.
    optional: Flags

    def placing(self, job: int, pool: int, bound: float, number: int) -> "_Guess":
        """Returns this guess with one more job in a pool, or rejected."""
        allowed = self.allowed.copy()
        allowed[job] = np.arange(allowed.shape[1]) == pool
        optional = self.optional.copy()
        optional[job] = pool == bins.REJECTED
        return _Guess(bound, number, allowed, optional)


class Assignment(LpMethod[Floats]):
    name = "assignment"
    scopes = (Scope(COVERED),)
    rounding = ASSIGNMENT
    paper_has = Feature.CAPACITIES | Feature.DOWNTIME  # Downtime does not enter this LP.

    def relax(self, state: Snapshot) -> Findings:
        from ..models.assignment import _instance

        model = _instance(state.instance, allowed_pools(state.instance))
        if (yield from _solve_for_bound(state, model)) < math.inf:
            solution = next(self.roundings(state.costs, model, state.rng))
            if state.instance.violation(solution):
                search = LocalSearch(state.rng, state.clock, heat=COOL, enough=state.costs.ceiling())
                solution = search.polish(state.costs, solution, _REPAIR_WORK)
            yield from rounded(state, [solution])

    def publish(self, state: Snapshot) -> Findings:
        """Rounds the LP, and guesses the place of any job that the rounding had to add.

        A rounding that adds no job costs no more than its LP, which settles that guess. Otherwise each place of the
        added job is a new guess. They are tried best first, until none can gain more than `gap`.
        """
        from ..models._printed import assignment_model
        from ..models.assignment import _shares

        if not (root := (yield from self.solve_paper_lp(state))):
            return
        instance = state.instance
        least = math.inf
        guesses_made = 0
        open_guesses = [_Guess(-math.inf, 0, allowed_pools(instance), instance.optional)]
        while open_guesses and least > (1 + state.options.gap) * open_guesses[0].bound:
            guess = heapq.heappop(open_guesses)
            if guess.number:
                model = assignment_model(replace(instance, optional=guess.optional), guess.allowed)
                value = yield from solve_lp(state, model, partial=True)
            else:
                model = root.model
                value = state.relaxation.value or 0.0
            if value >= least:
                continue
            matched = bins.assignment(instance, _shares(model, instance), guess.allowed)
            solution = by_release(state.costs, matched.pool)
            if instance.meets_targets(matched.pool >= 0) and state.costs.value(solution) < least:
                least = state.costs.value(solution)
                yield Published(solution, {"capacity": OVERLOAD} if instance.violation(solution) else None)
            if matched.added:
                job = matched.added[0]
                for pool in [*np.flatnonzero(guess.allowed[job]).tolist(), bins.REJECTED]:
                    guesses_made += 1
                    heapq.heappush(open_guesses, guess.placing(job, pool, value, guesses_made))
        yield Guarantee(
            f"The cost is at most {1 + state.options.gap:g} times the optimum, with loads of at most {OVERLOAD} times "
            "capacity."
        )

    def build(self, costs: Costs, *, integer: bool, horizon: int) -> Model:
        from ..models.assignment import _instance

        return _instance(costs.instance, allowed_pools(costs.instance), integer=integer, shown=True)

    def roundings(self, costs: Costs, model: Model, rng: np.random.Generator) -> Iterator[Solution]:
        yield self.rounding.round(costs, self.point_in(costs, model), rng, RoundingChoice()).solution

    def paper_lp(self, costs: Costs, choice: RoundingChoice, *, shown: bool = False) -> PaperLp:
        from ..models._printed import assignment_model

        return PaperLp(assignment_model(costs.instance, allowed_pools(costs.instance)), "jobs and machines")

    def proved_by(self, state: Snapshot, model: Model) -> Findings:
        """Yields the duals as multipliers. The virtual machine's row becomes the profit row.

        A job too profitable for that machine cannot be rejected. The certificate says so with the knapsack cover that
        holds all the other jobs, and gives it the dual of that job's row.
        """
        from ..models._parts._names import Names
        from ..models._parts._selection import capacity_multipliers, per_unit_of_profit

        instance = state.instance
        covers = {}
        for target, entry in model.virtual_fits.items():
            covers[ProfitCover(target, ())] = abs(model.dual.get(entry, 0.0)) * model.need[target]
        for job, name in enumerate(model.Jobs):
            if instance.optional[job] and model.rejected[name].ub == 0:
                others = ProfitCover(0, tuple(j for j in range(instance.jobs) if j != job))
                covers[others] = covers.get(others, 0.0) + max(0.0, model.dual.get(model.once[name], 0.0))
        capacities = capacity_multipliers(model, Names(instance))
        yield LpBound(Multipliers(TimeMultipliers.free(instance), capacities, per_unit_of_profit(instance, covers)))

    def point_in(self, costs: Costs, model: Model) -> Floats:
        from ..models.assignment import _shares

        return _shares(model, costs.instance)


def _solve_for_bound(state: Snapshot, model: Model) -> Solving[float]:
    """Solves the default LP, yields its duals as a bound, and returns its value."""
    from ..models._parts._names import Names
    from ..models._parts._selection import capacity_multipliers, cover_multipliers

    instance = state.instance
    value = yield from solve_lp(state, model)
    if value < math.inf:
        capacities = capacity_multipliers(model, Names(instance))
        yield LpBound(Multipliers(TimeMultipliers.free(instance), capacities, cover_multipliers(model, instance)))
    return value


def assignment_mip(state: Snapshot) -> Findings:
    """Solves the integer model until its solver has a solution or has shown that there is none.

    The charges must be whole. Pairs of a job and a pool whose reduced cost rules them out are left out of the model.
    """
    from ..models.assignment import _instance, _shares
    from ..solvers._loop import Loop
    from ..solvers._settings import Settings

    instance = state.instance
    room = state.costs.cutoff(state.value) - state.dual.bound
    slot_cost, reward, _ = side_terms(instance, state.dual.multipliers)
    reduced = instance.charge + slot_cost * instance.duration - (reward + state.dual.job_multipliers)[:, None]
    allowed = allowed_pools(instance)
    if not state.dual.multipliers.time.multiplier.any():  # These reduced costs leave out any price of time.
        allowed &= reduced <= room
    if not allowed.any(axis=1).all():
        return
    model = _instance(instance, allowed, integer=True)
    loop = Loop(model, Settings(state.options.solver, state.options.solver_options, gap=1.0), state.clock).run()
    if loop.attained is not None:
        pool = _shares(model, instance).argmax(axis=1)
        yield list_schedule(state.costs, np.arange(instance.jobs), pool)
    elif loop.bound == math.inf:
        yield Proof(math.inf)
