"""Chooses the local search that suits a plain instance, and runs it.

Some instances are first restated as ones that are quicker to search: without preemption, or with late jobs counted as
rejected. The last choice is annealing, which takes every instance that the others do. No choice has a guarantee, beyond
that the result ranks no worse than the start.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyomo_sched._clock import Clock
from pyomo_sched.certificate.time._multipliers import TimeMultipliers
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._migration import wrap_around
from pyomo_sched.instance._timing import assign, list_schedule, order_of, time_sequences
from pyomo_sched.instance._types import NEVER, Flags, Floats
from pyomo_sched.instance.costs._costs import Costs, ends
from pyomo_sched.problem._features import ANY_PREEMPTION, INDEPENDENT_JOBS, SELECTION, SUM_COSTS, Feature, Scope

from ..beam import search as beam_search
from . import deadline_annealing, dynasearch, knapsack_beam
from .annealing import ANNEALING, anneal
from .deadline_annealing import DEADLINE_ANNEALING
from .dynasearch import DYNASEARCH

LOCAL_SEARCH = ANNEALING  # Every other search hands over to it.
_NEVER_PREEMPTS = Scope(SUM_COSTS | SELECTION | Feature.SEVERAL_MACHINES | Feature.DEADLINES, needs=ANY_PREEMPTION)
_POSTPONING = Scope(
    INDEPENDENT_JOBS & ~(Feature.CAPACITIES | Feature.PROFIT_TARGETS) | ANY_PREEMPTION, needs=Feature.LATE_JOBS
)


@dataclass(frozen=True)
class LocalSearchParameters:
    postponing_share: float = 0.75  # Of the runs. The others search the instance as it is, for other local optima.
    unbroken_share: float = 0.5  # Of those runs, the ones that forgo preemption, whose moves are many times cheaper.
    knapsack_beam_share: float = 0.8  # Of the work. Annealing gets the rest.
    # Several short searches beat one long one. Each such *cycle* gets this much work, and more for each pair of jobs.
    least_cycle: float = 2e7
    beam_cycle_per_pair: float = 1e4
    annealing_cycle_per_pair: float = 2e4
    beams_per_cycle: int = 4  # At most. They go on only while they gain.
    long_sequence: int = 100  # Jobs per machine from which dynasearch beats annealing.
    dynasearch_share: float = 0.5  # Of the work on such sequences, where annealing is needed too.


_TUNING = LocalSearchParameters()


def rank(costs: Costs, solution: Solution) -> tuple[float, float]:
    """The key by which solutions are compared: how far they break the rules, and then their value."""
    return costs.instance.violation(solution), costs.value(solution)


def best_of(costs: Costs, *solutions: Solution) -> Solution:
    """The solution with the least `rank`, and the first of them if several tie."""
    return min(solutions, key=partial(rank, costs))


@dataclass(frozen=True)
class LocalSearch:
    """The settings of a local search, which `polish` runs on any solution."""

    rng: np.random.Generator
    clock: Clock
    heat: float  # As for `anneal`.
    enough: float  # A value at which to stop.
    curve: TimeMultipliers | None = None  # Multipliers on time, to guide the beam search on orders.
    job_multipliers: Floats | None = None  # To guide the beam search on knapsacks.

    def polish(self, costs: Costs, solution: Solution, work: float) -> Solution:
        """Search near the solution for about `work`, and return one that ranks no worse."""
        instance = costs.instance
        if _NEVER_PREEMPTS.covers(costs.features):
            found = self._all_released_at_once(costs, solution, work)
        elif (postponable := _postponable(costs)).any() and self.rng.random() < _TUNING.postponing_share:
            if instance.preemptive and self.rng.random() < _TUNING.unbroken_share:
                found = self._unbroken(costs, solution, work)
            else:
                found = self._punctual(costs, solution, work, postponable)
        elif self.job_multipliers is not None and knapsack_beam.applies(costs):
            found = self._with_knapsacks(costs, solution, work, self.job_multipliers)
        elif (
            self.curve and beam_search.applies(costs) and costs.terms.weight.any() and not instance.violation(solution)
        ):
            found = self._with_beam(costs, solution, work, self.curve)
        else:
            found = self._by_moves(costs, solution, work)
        return best_of(costs, found, solution)

    def _all_released_at_once(self, costs: Costs, solution: Solution, work: float) -> Solution:
        """Search preemptive jobs as unbroken ones, and then move their deadlines if that can gain.

        Without releases, priorities never preempt, so the much faster search covers the same schedules.
        """
        found = self._unbroken(costs, solution, work / 2)
        if not DEADLINE_ANNEALING.covers(costs.features):
            return found
        deadlines = ends(costs.instance, best_of(costs, found, solution))
        deadlines = deadline_annealing.tighten(costs, deadlines, work / 2, self.rng, self.clock.halt)
        return wrap_around(costs.instance, deadlines)

    def _with_knapsacks(self, costs: Costs, solution: Solution, work: float, job_multipliers: Floats) -> Solution:
        share = _TUNING.knapsack_beam_share
        packed = knapsack_beam.pack(costs, solution, job_multipliers, share * work, self.rng, self.clock.halt)
        packed = best_of(costs, packed, solution)
        return best_of(costs, self._anneal(costs, packed, (1 - share) * work), packed)

    def _unbroken(self, costs: Costs, solution: Solution, work: float) -> Solution:
        """Search only among the schedules that preempt no job."""
        unbroken = replace(costs, instance=replace(costs.instance, preemptive=False, migrating=False))
        order, _ = order_of(solution)
        return self.polish(unbroken, list_schedule(unbroken, order), work)

    def _punctual(self, costs: Costs, solution: Solution, work: float, postponable: Flags) -> Solution:
        """Search with due dates as deadlines and late jobs as rejected ones, and then run those last.

        That is the same problem, since a postponable job costs the same however late it is.
        """
        instance = costs.instance
        due = np.minimum(costs.terms.offset, NEVER).astype(np.int64)
        strict = replace(
            instance,
            optional=instance.optional | postponable,
            penalty=np.where(postponable, costs.terms.weight, instance.penalty),
            deadline=np.where(postponable, due, instance.deadline),
        )
        order, machines = order_of(solution)
        kept = (ends(instance, solution) <= strict.deadline)[order] | ~postponable[order]
        found = self.polish(replace(costs, instance=strict), time_sequences(strict, order[kept], machines[kept]), work)
        order, machines = order_of(found)
        late = np.setdiff1d(np.flatnonzero(postponable), order)
        return time_sequences(instance, np.r_[order, late], np.r_[machines, assign(costs, late)])

    def _with_beam(self, costs: Costs, solution: Solution, work: float, curve: TimeMultipliers) -> Solution:
        """In each cycle, let moves carry jobs far, and then let beams settle the details."""
        instance = costs.instance
        cycles = max(1, int(work / (_TUNING.beam_cycle_per_pair * instance.jobs**2 + _TUNING.least_cycle)))
        for _ in range(cycles):
            if instance.machines > 1 and instance.jobs <= _TUNING.long_sequence * instance.machines:
                found = self._anneal(costs, solution, work / cycles / 2, wander=True)
            else:
                found = self._by_moves(costs, solution, work / cycles / 2)
            if not instance.violation(found):
                found = self._beamed(costs, found, work / cycles / 4, curve)
            solution = best_of(costs, found, solution)
            if self._done(costs, solution):
                break
        return solution

    def _beamed(self, costs: Costs, solution: Solution, work_each: float, curve: TimeMultipliers) -> Solution:
        for _ in range(_TUNING.beams_per_cycle):
            found = beam_search.beam_search(costs, solution, curve, work_each, self.rng, self.clock.halt)
            if rank(costs, found) >= rank(costs, solution):
                break
            solution = found
        return solution

    def _by_moves(self, costs: Costs, solution: Solution, work: float) -> Solution:
        """Use dynasearch where it applies, after annealing for all that it cannot change or repair."""
        instance = costs.instance
        if not DYNASEARCH.covers(costs.features) or not costs.terms.weight.any():
            return self._anneal(costs, solution, work)
        share = 1.0
        if instance.machines > 1 or instance.has_rejection or instance.violation(solution):
            share = _TUNING.dynasearch_share if instance.jobs > _TUNING.long_sequence * instance.machines else 0.0
            solution = self._anneal_often(costs, solution, work * (1 - share))
        if instance.violation(solution):
            return solution
        return dynasearch.dynasearch(costs, solution, work * share, self.rng, self.clock.halt)

    def _anneal_often(self, costs: Costs, solution: Solution, work: float) -> Solution:
        """Cool several times, and deal the jobs out anew in between, so that machines can swap their tails."""
        cycles = max(1, int(work / (_TUNING.annealing_cycle_per_pair * costs.instance.jobs**2 + _TUNING.least_cycle)))
        best = solution
        for cycle in range(cycles):
            if cycle:
                order = np.argsort(solution.start + self.rng.random(len(solution.job)))
                solution = list_schedule(costs, solution.job[order], costs.instance.pool_of[solution.machine[order]])
            solution = self._anneal(costs, solution, work / cycles)
            best = best_of(costs, solution, best)
            if self._done(costs, best):
                break
        return best

    def _anneal(self, costs: Costs, solution: Solution, work: float, *, wander: bool = False) -> Solution:
        return anneal(
            costs, solution, work, self.rng, self.clock.halt, heat=self.heat, enough=self.enough, wander=wander
        )

    def _done(self, costs: Costs, solution: Solution) -> bool:
        return bool(self.clock.halt[0]) or rank(costs, solution) <= (0, self.enough)


def _postponable(costs: Costs) -> Flags:
    """The jobs that pay a flat fee for being late, and then may as well run after all others."""
    instance = costs.instance
    if not _POSTPONING.covers(costs.features):
        return np.zeros(instance.jobs, bool)
    fee = costs.terms.weight
    rather_rejected = instance.optional & (instance.penalty <= fee)
    return (fee > 0) & (instance.deadline == NEVER) & ~rather_rejected
