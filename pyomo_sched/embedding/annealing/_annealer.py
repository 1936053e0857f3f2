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
from pyomo_sched._search.local.cooling import Cooling, cooling_by_sample, temperature_of
from pyomo_sched._search.local.records import as_record
from pyomo_sched._search.local.shop.energy import Energy, EnergyNumbers
from pyomo_sched._search.local.shop.job_list import all_rejected, listing_of, solution_in
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.shop._further import FurtherInstance
from pyomo_sched.instance.shop._placing import REJECTED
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
from ._trials import RunState, Search

_STAGES = 12  # A run returns to Python this often, to look at the clock and to hand over what it has found.
_SAMPLES = 400  # Moves that show the first temperature, and how long a move takes.
_LEAST_RISE = 1e-9  # A sampled move that adds less does not count as uphill.
_LEAST_SECONDS = 1e-6  # That any moves are taken to have lasted.
_CONVERGING = 8  # Moves per pair of jobs. A run that has time for fewer cannot afford to melt its start.
_FIRST_PRICE = 10  # Of violation, in multiples of what a typical move changes.
_LEAST_PRICE = 1e-3  # As a share of the first.
_REPORTED_MOVES = 2e5  # A shorter run hands over only its result.


class Found(NamedTuple):
    """A plan that a run hands over."""

    solutions: list[Solution]  # One for each block.
    is_valid: bool  # It breaks no row, by the annealer's own count.


class HostAnnealer:
    """Makes runs of annealing on one host. Its runs share their arrays, so each thread needs an annealer of its own."""

    def __init__(self, host: Host, shop: JoinedShop) -> None:
        """The host need not have the rows that the shop states."""
        self._shop = shop
        self._may_idle = _may_idling_pay(host)
        self._ledger = ledger_for(host, shop)
        self._switches = switches_of(host, shop)
        self._edges = edges_of(host, shop)
        self._picks = _picks(host)
        self._timer = timer_for(shop.costs) if isinstance(shop.instance, FurtherInstance) else None

    def anneal(
        self, start: Sequence[Solution], moves: float, heat: float, rng: np.random.Generator, clock: Clock
    ) -> Iterator[Found]:
        """Makes one run of so many moves, or of as many as the clock allows, and yields its best plans.

        `start` has a solution for each block, which may break rules or be empty. A long run yields each better valid
        plan that it has at the end of a stage. The plan at its end is yielded even if it is not valid.
        """
        search = self._begun(self._shop.joined(start), rng, clock.halt)
        rises = np.zeros(_SAMPLES)
        began = clock.elapsed
        sample_rises(search, self._timer, rises)
        moves = min(moves, _affordable(_SAMPLES, began, clock) + _SAMPLES)
        heat *= min(1.0, math.sqrt(moves / (_CONVERGING * self._shop.instance.jobs**2)))
        cooling = _calibrated(search, rises[np.isfinite(rises)], heat)

        handed_over = (np.inf, np.inf)
        count = moves / _STAGES
        for stage in range(_STAGES):
            began = clock.elapsed
            anneal_stage(search, self._timer, cooling, int(count) + 1, stage / _STAGES, (stage + 1) / _STAGES)
            violation, value = _best_rank(search)
            is_last = stage == _STAGES - 1 or bool(clock.halt[0])
            if (violation, value) < handed_over and (is_last or (not violation and moves > _REPORTED_MOVES)):
                handed_over = (violation, value)
                yield Found(self._shop.separated(solution_in(search.best)), not violation)
            if is_last:
                return
            count = min(moves / _STAGES, _affordable(count, began, clock) / (_STAGES - 1 - stage))

    def _begun(self, start: Solution, rng: np.random.Generator, halt: Ints) -> Search:
        """Returns a search that stands at `start`. If that breaks rows, it takes the better of two repairs."""
        searches: list[Search] = []
        for in_order in (True, False):
            search = self._search_from(start, rng, halt)
            if not begin(search, self._timer, in_order):
                return search
            searches.append(search)
        search = min(searches, key=_best_rank)
        resume(search, self._timer)
        return search

    def _search_from(self, start: Solution, rng: np.random.Generator, halt: Ints) -> Search:
        """Returns a search whose plan has every job held to its time in `start`, and is not yet timed."""
        instance = self._shop.instance
        start = self._completed(start)
        energy = Energy(as_record(EnergyNumbers(price=1.0)), threshold=np.zeros(0))
        listing = listing_of(self._shop.costs, start, energy, halt)
        listing.plan.jobs["hold"][start.job] = start.start
        return Search(
            listing=listing,
            ledger=self._ledger,
            switches=self._switches,
            edges=self._edges,
            picks=self._picks,
            may_idle=self._may_idle,
            typical=float(instance.duration.max(axis=1).mean()) or 1.0,
            rng_state=rng_state_from(rng),
            state=as_record(RunState()),
            wishes=np.zeros(instance.jobs, np.int64),
            best=all_rejected(instance.jobs),
        )

    def _completed(self, start: Solution) -> Solution:
        """Adds every job that must be done, and puts none before a job that it waits for. The ends mean nothing."""
        instance = self._shop.instance
        machine = np.full(instance.jobs, REJECTED)
        machine[start.job] = start.machine
        time = self._switches.last_start.copy()
        time[start.job] = start.start
        can_run = (instance.duration > 0)[:, instance.pool_of]
        for job in np.flatnonzero((machine == REJECTED) & ~instance.optional & can_run.any(axis=1)).tolist():
            able = np.flatnonzero(can_run[job])
            machine[job] = able[job % len(able)]  # That spreads them over the machines.
            time[job] = instance.release[job]
        for before, after, _ in reversed(list(instance.backwards())):
            machine[after[machine[before] == REJECTED]] = REJECTED
            if self._timer is None:  # With further rules, a link may let the later job start first.
                np.maximum.at(time, after, time[before])
        done = np.flatnonzero(machine != REJECTED)
        return Solution(done, machine[done], time[done], time[done])


def _may_idling_pay(host: Host) -> bool:
    """Returns whether a block's costs or the user's model may favour starting a job later than it could."""
    timing = timing_of(host)
    falls = any(Feature.FALLING_COSTS in part.costs.features for part in host.parts)
    return falls or bool(timing.precedences) or timing.pushed_to is not None or timing.last_window > -np.inf


def _picks(host: Host) -> Ints:
    """Returns the jobs to draw from. Those that a row singles out are repeated, to get up to a third of the draws."""
    is_of_one_job = np.array([one.jobs is not None and len(one.jobs) == 1 for _, one in host.quantities], bool)
    singled_out = np.unique(host.table.only(is_of_one_job & host.in_rows[: len(is_of_one_job)]).job)
    return np.r_[np.arange(host.jobs), np.tile(singled_out, host.jobs // (2 * len(singled_out) or 1))]


def _calibrated(search: Search, rises: Floats, heat: float) -> Cooling:
    """Sets the search's price of violation from what some moves would add, and returns a cooling that suits those."""
    uphill = rises[rises > _LEAST_RISE]
    cooling = cooling_by_sample(uphill if len(uphill) else np.ones(1), heat)
    price = _FIRST_PRICE * max(temperature_of(cooling), float(np.median(np.abs(np.r_[rises, 0]))))
    search.state.violation_price = price
    search.state.least_violation_price = _LEAST_PRICE * price
    return cooling


def _affordable(made: float, began: float, clock: Clock) -> float:
    """Returns how many more moves the clock allows, given that so many were made since it showed `began`."""
    return made * clock.left / max(clock.elapsed - began, _LEAST_SECONDS)


def _best_rank(search: Search) -> tuple[float, float]:
    """Returns the violation and the value of the search's best plan."""
    numbers = search.listing.energy.numbers
    return numbers.best_violation, numbers.best_value
