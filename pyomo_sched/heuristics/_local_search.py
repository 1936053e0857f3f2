"""Local search: which kind for which instance."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._clock import Clock
from ..instance._costs import STEP, Costs, ends
from ..certificate._multipliers import TimeMultipliers
from ..instance._instance import NEVER, Flags, Floats, Solution
from . import _beam_search
from . import _dynasearch
from . import _knapsack_beam
from . import _deadline_annealing
from ._annealing import anneal
from ..instance._timing import assign, list_schedule, time_sequences, order_of


def rank(costs: Costs, solution: Solution) -> tuple[float, float]:
    return costs.instance.violation(solution), costs.value(solution)


def best_of(costs: Costs, *solutions: Solution) -> Solution:
    """Of solutions that tie, the first."""
    return min(solutions, key=partial(rank, costs))


@dataclass(frozen=True)
class LocalSearch:
    rng: np.random.Generator
    clock: Clock
    heat: float  # As for `anneal`.
    enough: float  # A value at which to stop.
    curve: TimeMultipliers | None = None  # Multipliers of time,
    job_multipliers: Floats | None = None  # and of jobs, to guide a beam.

    def polish(self, costs: Costs, solution: Solution, work: float) -> Solution:
        """A solution that ranks no worse."""
        instance = costs.instance
        if instance.migrating and instance.last_event == 0 and instance.pools == 1:
            # Here priorities never preempt, so the much faster search for unbroken jobs covers the same schedules.
            found = self._unbroken(costs, solution, work / 2)
            if _deadline_annealing.applies(instance):
                deadlines = ends(instance, best_of(costs, found, solution))
                deadlines = _deadline_annealing.tighten(costs, deadlines, work / 2, self.rng, self.clock.halt)
                found = _deadline_annealing.wrap_around(instance, deadlines)
        elif (postponable := _postponable(costs)).any() and self.rng.random() < 0.75:
            unbroken = instance.preemptive and self.rng.random() < 0.5
            found = (
                self._unbroken(costs, solution, work)
                if unbroken
                else self._punctual(costs, solution, work, postponable)
            )
        elif self.job_multipliers is not None and _knapsack_beam.applies(instance):
            found = best_of(
                costs,
                _knapsack_beam.pack(costs, solution, self.job_multipliers, 0.8 * work, self.rng, self.clock.halt),
                solution,
            )
            found = best_of(costs, self._anneal(costs, found, 0.2 * work), found)
        elif (
            self.curve
            and _beam_search.applies(instance)
            and costs.terms.weight.any()
            and not instance.violation(solution)
        ):
            found = self._with_beam(costs, solution, work, self.curve)
        else:
            found = self._by_moves(costs, solution, work)
        return best_of(costs, found, solution)

    def _unbroken(self, costs: Costs, solution: Solution, work: float) -> Solution:
        unbroken = replace(costs, instance=replace(costs.instance, preemptive=False, migrating=False))
        return self.polish(unbroken, list_schedule(unbroken, order_of(solution)[0]), work)

    def _punctual(self, costs: Costs, solution: Solution, work: float, postponable: Flags) -> Solution:
        """A late job costs the same however late it is. So it counts as rejected in the search, and then goes last."""
        instance, due = costs.instance, np.minimum(costs.terms.offset, NEVER).astype(np.int64)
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
        """Moves carry jobs far, and then beams settle the details."""
        instance = costs.instance
        cycles = max(1, int(work / (1e4 * instance.jobs**2 + 2e7)))
        for _ in range(cycles):
            if instance.machines > 1 and instance.jobs <= 100 * instance.machines:
                found = self._anneal(costs, solution, work / cycles / 2, wander=True)
            else:
                found = self._by_moves(costs, solution, work / cycles / 2)
            for _ in range(0 if instance.violation(found) else 4):
                beamed = _beam_search.beam_search(costs, found, curve, work / cycles / 4, self.rng, self.clock.halt)
                if rank(costs, beamed) >= rank(costs, found):
                    break
                found = beamed
            solution = best_of(costs, found, solution)
            if self._done(costs, solution):
                break
        return solution

    def _by_moves(self, costs: Costs, solution: Solution, work: float) -> Solution:
        instance = costs.instance
        if not _dynasearch.applies(instance) or not costs.terms.weight.any():
            return self._anneal(costs, solution, work)
        share = 1.0
        if instance.machines > 1 or instance.has_rejection or instance.violation(solution):
            share = 0.5 if instance.jobs > 100 * instance.machines else 0.0
            solution = self._anneal_often(costs, solution, work * (1 - share))
        if instance.violation(solution):
            return solution
        return _dynasearch.dynasearch(costs, solution, work * share, self.rng, self.clock.halt)

    def _anneal_often(self, costs: Costs, solution: Solution, work: float) -> Solution:
        """Several coolings. Between them jobs are dealt out anew, which lets identical machines swap their tails."""
        cycles, best = max(1, int(work / (2e4 * costs.instance.jobs**2 + 2e7))), solution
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
    instance, fee = costs.instance, costs.terms.weight
    free_to_wait = costs.terms.shape == STEP and not instance.capped and not len(instance.need)
    return free_to_wait & (fee > 0) & (instance.deadline == NEVER) & ~(instance.optional & (instance.penalty <= fee))
