"""Simulated annealing for a whole host, on one list of all blocks' jobs.

The list, its timing and most moves are those of a shop's own list annealing, so every plan keeps setups, hours, links
and resources. Its energy is the host's objective. A broken row or deadline is paid for at a price that rises while the
search stays infeasible. There is no guarantee.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_sched._clock import Clock
from pyomo_sched._search.local.chance import rng_state_from
from pyomo_sched._search.local.cooling import cooling_by_sample, temperature_of
from pyomo_sched._search.local.shop.energy import BEST_VALUE, BEST_VIOLATION, PRICE, Energy
from pyomo_sched._search.local.shop.job_list import (
    CAUSE,
    END,
    HOLD,
    MACHINE,
    NO_HANDOVER,
    START,
    plan_of,
)
from pyomo_sched._search.local.shop.list_annealing import (
    scratch_for,
)
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import Ints
from pyomo_sched.instance.shop._arrays import shop_arrays
from pyomo_sched.instance.shop._further import FurtherInstance
from pyomo_sched.instance.shop._placing import REJECTED, empty_profile
from pyomo_sched.instance.shop._pulling import timer_for
from pyomo_sched.problem._features import Feature

from .._host import Host
from .._structure import timing_of
from ._idling import edges_of
from ._joined_shop import JoinedShop
from ._ledger import ledger_for
from ._moves import anneal_stage, sample_rises
from ._repair import begin, resume
from ._selections import switches_of
from ._trials import (
    LEAST_VIOLATION_PRICE,
    TRIED,
    VIOLATION_PRICE,
    Search,
)

_STAGES = 12  # A run returns to Python this often, to look at the clock and to hand over what it has found.
_SAMPLES = 400  # Moves that show the first temperature, and how long a move takes.
_CONVERGING = 8  # Moves per pair of jobs. A run that has time for fewer cannot afford to melt its start.
_FIRST_PRICE = 10  # Of violation, in multiples of what a typical move changes.
_LEAST_PRICE = 1e-3  # A share of the first.
_REPORTED_MOVES = 2e5  # A shorter run hands over only its result.


class Found(NamedTuple):
    solutions: list[Solution]
    is_valid: bool  # It breaks no row, by the annealer's own count.


class HostAnnealer:
    """Each thread needs its own."""

    def __init__(self, host: Host, shop: JoinedShop) -> None:
        """The host need not have the rows that the shop states."""
        self._shop = shop
        timing = timing_of(host)
        falls = any(Feature.FALLING_COSTS in part.costs.features for part in host.parts)
        self._may_idle = (
            falls or bool(timing.precedences) or timing.pushed_to is not None or timing.last_window > -np.inf
        )
        self._ledger = ledger_for(host, shop)
        self._switches = switches_of(host, shop)
        self._edges = edges_of(host, shop)
        self._picks = _picks(host)
        self._timer = timer_for(shop.costs) if isinstance(shop.instance, FurtherInstance) else None

    def anneal(
        self, start: Sequence[Solution], moves: float, heat: float, rng: np.random.Generator, clock: Clock
    ) -> Iterator[Found]:
        """One cooling, which is cut to the clock's time. It yields each better plan that it has by the end of a stage.

        `start` need be no schedule.
        """
        search, timer, rises = self._begun(self._shop.joined(start), rng, clock.halt), self._timer, np.zeros(_SAMPLES)
        began = clock.elapsed
        sample_rises(search, timer, rises)
        moves = min(moves, _SAMPLES * clock.left / max(clock.elapsed - began, 1e-6) + _SAMPLES)
        heat *= min(1.0, math.sqrt(moves / (_CONVERGING * self._shop.instance.jobs**2)))
        rises = rises[np.isfinite(rises)]
        cooling = cooling_by_sample(rises[rises > 1e-9] if (rises > 1e-9).any() else np.ones(1), heat)
        price = _FIRST_PRICE * max(temperature_of(cooling), float(np.median(np.abs(np.r_[rises, 0]))))
        search.numbers[[VIOLATION_PRICE, LEAST_VIOLATION_PRICE]] = price, _LEAST_PRICE * price
        handed_over, count = (np.inf, np.inf), moves / _STAGES
        for stage in range(_STAGES):
            began = clock.elapsed
            anneal_stage(search, timer, cooling, int(count) + 1, stage / _STAGES, (stage + 1) / _STAGES)
            rank = search.energy.numbers[BEST_VIOLATION], search.energy.numbers[BEST_VALUE]
            is_last = stage == _STAGES - 1 or bool(clock.halt[0])
            if rank < handed_over and (is_last or not rank[0]) and (is_last or moves > _REPORTED_MOVES):
                handed_over = rank
                yield Found(self._shop.separated(_solution_in(search.best)), not rank[0])
            if is_last:
                return
            affordable = count * clock.left / max(clock.elapsed - began, 1e-6)
            count = min(moves / _STAGES, affordable / (_STAGES - 1 - stage))

    def _begun(self, start: Solution, rng: np.random.Generator, halt: Ints) -> Search:
        """A start that breaks rows is repaired in two ways, and the better is taken."""
        searches: list[Search] = []
        for in_order in (True, False):
            searches.append(search := self._search_from(start, rng, halt))
            if not begin(search, self._timer, in_order):
                return search
        search = min(searches, key=lambda one: (one.energy.numbers[BEST_VIOLATION], one.energy.numbers[BEST_VALUE]))
        resume(search, self._timer)
        return search

    def _search_from(self, start: Solution, rng: np.random.Generator, halt: Ints) -> Search:
        instance = self._shop.instance
        shop, costs, links = shop_arrays(self._shop.costs)
        start = self._completed(start)
        plan = plan_of(self._shop.costs, links, start, NO_HANDOVER, halt)
        plan.jobs[start.job, HOLD] = start.start
        energy = Energy(np.zeros(BEST_VALUE + 1), np.zeros(0))
        energy.numbers[[PRICE, BEST_VIOLATION, BEST_VALUE]] = 1, np.inf, np.inf
        best = np.zeros((instance.jobs, CAUSE + 1), np.int64)
        best[:, MACHINE] = REJECTED
        return Search(
            shop=shop,
            costs=costs,
            links=links,
            profile=empty_profile(instance, links),
            energy=energy,
            plan=plan,
            scratch=scratch_for(instance.jobs),
            ledger=self._ledger,
            switches=self._switches,
            edges=self._edges,
            picks=self._picks,
            may_idle=self._may_idle,
            typical=float(instance.duration.max(axis=1).mean()) or 1.0,
            rng_state=rng_state_from(rng),
            numbers=np.zeros(TRIED + 1),
            wishes=np.zeros(instance.jobs, np.int64),
            best=best,
        )

    def _completed(self, start: Solution) -> Solution:
        """With every job that must be done, and with none before a job that it waits for."""
        instance = self._shop.instance
        machine, time = np.full(instance.jobs, REJECTED), self._switches.last_start.copy()
        machine[start.job], time[start.job] = start.machine, start.start
        can_run = (instance.duration > 0)[:, instance.pool_of]
        for job in np.flatnonzero((machine == REJECTED) & ~instance.optional & can_run.any(axis=1)).tolist():
            able = np.flatnonzero(can_run[job])
            machine[job], time[job] = able[job % len(able)], instance.release[job]
        for before, after, _ in reversed(list(instance.backwards())):
            machine[after[machine[before] == REJECTED]] = REJECTED
            if self._timer is None:
                np.maximum.at(time, after, time[before])
        done = np.flatnonzero(machine != REJECTED)
        return Solution(done, machine[done], time[done], time[done])


def _picks(host: Host) -> Ints:
    """Every job once, and those that a row singles out so often that they get a good share of the moves."""
    is_of_one_job = np.array([one.jobs is not None and len(one.jobs) == 1 for _, one in host.quantities], bool)
    seen = np.unique(host.table.only(is_of_one_job & host.in_rows[: len(is_of_one_job)]).job)
    return np.r_[np.arange(host.jobs), np.tile(seen, host.jobs // (2 * len(seen) or 1))]


def _solution_in(jobs: Ints) -> Solution:
    done = np.flatnonzero(jobs[:, MACHINE] != REJECTED)
    return Solution(done, jobs[done, MACHINE], jobs[done, START], jobs[done, END])
