"""The engines for a makespan or a largest lateness: tabu search on critical blocks, and forward-backward search."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pyomo_sched._search.local.plain.local_search import rank
from pyomo_sched._search.local.shop.critical_blocks import CRITICAL_BLOCKS, Style, search_blocks
from pyomo_sched._search.local.shop.first_schedules import at_random
from pyomo_sched._search.local.shop.forward_backward import FORWARD_BACKWARD, Population, evolve, population_for
from pyomo_sched._search.local.shop.lateness import has_one_rate
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._orders import MOST_OPTIONS, count_options, has_several_steps
from pyomo_sched.instance.shop._timing import generate, spread

from ..engine import Engine, Snapshot
from ..findings import Findings, Hint
from .schedules import shop_costs

_ELITE = 5  # The most schedules that are kept.
_ALIKE = 0.1  # Of a mean duration. Schedules whose starts differ by less on average count as one.
_TENURES = (3, 6)  # A run draws one of these...
_JOBS_PER_STEP_OF_TENURE = 4  # ...and adds a step for each so many jobs per machine.
_THRIFTS = (6, 1, 0, 3)  # The runs take these in turn.
_PATIENCE_PER_JOB = 25  # Steps.
_MEMBERS = 100  # Of the forward-backward search's population.
_MOST_PROFILE_ENTRIES = 3e7  # Jobs squared times resources and pools, which a pass may take.


class _Member(NamedTuple):
    rank: tuple[float, float]  # Its violation and its value.
    solution: Solution
    start: Ints  # Per job.


@dataclass(frozen=True)
class Elite(Hint):
    """The best schedules that tabu runs have ended with, of which no two are alike. The best comes first."""

    members: tuple[_Member, ...]
    alike: float  # In slots.
    runs: int = 0  # That have been made.
    is_open: bool = True  # The best has not had a whole run since it was found.

    def with_members(self, members: tuple[_Member, ...]) -> tuple[_Member, ...]:
        """Returns the best of the old members and these. Of equals it keeps the new, so that the search can drift."""
        kept: list[_Member] = []
        for member in sorted(members + self.members, key=lambda member: member.rank):
            if all(np.abs(member.start - other.start).mean() >= self.alike for other in kept):
                kept.append(member)
        return tuple(kept[:_ELITE])

    def joined(self, older: Self) -> Self:
        better = min(self, older, key=lambda elite: elite.members[0].rank)
        return type(self)(older.with_members(self.members), self.alike, max(self.runs, older.runs), better.is_open)


class BlockSearch(Engine):
    """Makes tabu runs, each from halfway between two good schedules. That is where better ones tend to lie."""

    name = "search on critical blocks"
    scopes = (CRITICAL_BLOCKS,)

    @classmethod
    def fits(cls, costs: Costs) -> bool:
        assert isinstance(costs, ShopCosts)
        instance = costs.instance
        return has_one_rate(costs) and has_several_steps(instance) and count_options(instance) <= MOST_OPTIONS

    def step(self, state: Snapshot, work: float) -> Findings:
        costs, instance, best = shop_costs(state), state.instance, state.least_infeasible
        if not _has_job_that_counts(costs, best):
            return
        elite = state.hint(Elite) or Elite((), _ALIKE * float(instance.shortest[best.job].mean()))
        if not elite.members or rank(costs, best) < elite.members[0].rank:  # Another engine has found it.
            elite = Elite(elite.with_members((_member(costs, best),)), elite.alike, elite.runs)
        while work > 0 and not state.clock.halt[0] and elite.members[0].rank > (0, state.bound):
            style = Style(
                tenure=int(state.rng.choice(_TENURES)) + instance.jobs // instance.machines // _JOBS_PER_STEP_OF_TENURE,
                thrift=_THRIFTS[elite.runs % len(_THRIFTS)],
                patience=_PATIENCE_PER_JOB * instance.jobs,
            )
            start = _next_start(costs, elite, state.rng)
            run = search_blocks(costs, start, work, state.rng, state.clock.halt, enough=state.bound, style=style)
            work -= run.work
            found = _member(costs, run.best)
            is_open = not run.is_finished and found.rank < elite.members[0].rank
            elite = Elite(elite.with_members((found,)), elite.alike, elite.runs + 1, is_open)
            yield run.best
        yield elite


def _has_job_that_counts(costs: ShopCosts, solution: Solution) -> bool:
    """Returns whether the solution does any job of the largest term. If not, it has no longest path to shorten."""
    return bool((costs.maxima[0].rate[solution.job] > 0).any())


def _member(costs: ShopCosts, solution: Solution) -> _Member:
    _, _, start = spread(costs.instance, solution)
    return _Member(rank(costs, solution), solution, start)


def _next_start(costs: ShopCosts, elite: Elite, rng: np.random.Generator) -> Solution:
    """Returns where the next run begins: at the best if that is open, and otherwise between two schedules.

    Until the elite is full, those are the best and a random one.
    """
    best = elite.members[0].solution
    if elite.is_open:
        return best
    if len(elite.members) < _ELITE:
        return _halfway(costs, best, at_random(costs, best.job, rng), rng)
    one, other = rng.choice(len(elite.members), 2, replace=False)
    return _halfway(costs, elite.members[one].solution, elite.members[other].solution, rng)


def _halfway(costs: ShopCosts, one: Solution, other: Solution, rng: np.random.Generator) -> Solution:
    """Returns a schedule between two that do the same jobs, or else the first.

    It lists the jobs by the sum of their two starts, which keeps every precedence, and gives each one of its two
    machines.
    """
    if not np.array_equal(np.sort(one.job), np.sort(other.job)):
        return one
    jobs, machine, start = spread(costs.instance, one)
    _, other_machine, other_start = spread(costs.instance, other)
    order = jobs[np.argsort((start + other_start)[jobs], kind="stable")]
    return generate(costs, order, np.where(rng.random(len(machine)) < 0.5, machine, other_machine))


@dataclass(frozen=True)
class Bred(Hint):
    """The population of the forward-backward search."""

    population: Population


class ForwardBackward(Engine):
    """Goes on breeding one population for as long as the best schedule has the same jobs in the same pools."""

    name = "forward-backward search"
    scopes = (FORWARD_BACKWARD,)

    @classmethod
    def fits(cls, costs: Costs) -> bool:
        assert isinstance(costs, ShopCosts)
        instance = costs.instance
        entries = instance.jobs**2 * (len(instance.amount) + instance.pools)
        return has_one_rate(costs) and entries <= _MOST_PROFILE_ENTRIES

    def step(self, state: Snapshot, work: float) -> Findings:
        costs, guide, hint = shop_costs(state), state.least_infeasible, state.hint(Bred)
        if not _has_job_that_counts(costs, guide):
            return
        population = population_for(costs, guide, _MEMBERS)
        if hint is not None and hint.population.has_project_of(population):
            population = hint.population
        population, best = evolve(costs, population, guide, work, state.rng, state.clock.halt, enough=state.bound)
        yield best
        yield Bred(population)
