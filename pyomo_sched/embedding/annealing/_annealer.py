"""Simulated annealing for a whole host, on one list of all blocks' jobs.

The list, its timing and most moves are those of a shop's own list annealing, so every plan keeps setups, hours, links
and resources. Its energy is the host's objective. A broken row or deadline is paid for at a price that rises while the
search stays infeasible. There is no guarantee.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_sched._by_reference import by_reference
from pyomo_sched._clock import Clock
from pyomo_sched._compile import inline, inner, lean
from pyomo_sched._search.local.chance import RngState, hop, random_below, rng_state_from
from pyomo_sched._search.local.cooling import Cooling, allowance, cool, cooling_by_sample, note_move, temperature_of
from pyomo_sched._search.local.shop.energy import BEST_VALUE, BEST_VIOLATION, PRICE, Energy, is_best
from pyomo_sched._search.local.shop.job_list import (
    CAUSE,
    END,
    HOLD,
    MACHINE,
    NO_HANDOVER,
    START,
    WISH,
    WORK,
    Plan,
    begin_trial,
    judge,
    plan_of,
    retime,
    touch,
    undo,
)
from pyomo_sched._search.local.shop.list_annealing import (
    first_change,
    move_in_list,
    move_saved,
    propose,
    restore,
    save,
    scratch_for,
    settle,
)
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import NEVER, Floats, Ints
from pyomo_sched.instance.shop._arrays import CostArrays, LinkArrays, ShopArrays, shop_arrays
from pyomo_sched.instance.shop._further import FurtherInstance
from pyomo_sched.instance.shop._placing import NOBODY, REJECTED, Profile, empty_profile
from pyomo_sched.instance.shop._pulling import Timer, timer_for
from pyomo_sched.problem._features import Feature

from .._host import Host
from .._structure import timing_of
from ._idling import Edges, drop_idle_holds, edges_of, new_hold, next_edge, next_on_machine, pass_on_holds
from ._joined_shop import JoinedShop
from ._ledger import OF_OWN, OF_QUANTITIES, VIOLATION, Ledger, drop, keep, ledger_for, recount, weigh_trial
from ._selections import ANY_TIE, Switches, change_selection, place_before, switches_of

_STAGES = 12  # A run returns to Python this often, to look at the clock and to hand over what it has found.
_SAMPLES = 400  # Moves that show the first temperature, and how long a move takes.
_CONVERGING = 8  # Moves per pair of jobs. A run that has time for fewer cannot afford to melt its start.
_PRICINGS, _MOST_BATCH = 300, 200  # The price of violation changes so often in a stage, or after so many moves.
_DEARER, _CHEAPER, _LEAST_PRICE = 1.05, 0.97, 1e-3  # Its factors, and its least share of the first.
_FIRST_PRICE = 10  # Times what a typical move changes.
_LEAST_SORT_EVERY = 50  # Moves that are made. Neighbours in a list that is sorted by start are neighbours in time.
_HOLDS = 5  # One move in so many changes a hold, where idling can pay.
_EXCHANGES = 3  # One in so many of the others exchanges two jobs.
_SELECTION_WORK = 0.35  # The share of the work for moves that change which jobs are done.
_MOVE_WORK = 100
_AT_ANY_PRICE, _FREE = 1e30, 1e-300  # Prices of violation.
_PICKS_OF_A_JOB = 8  # To find one that is done.
_REPORTED_MOVES = 2e5  # A shorter run hands over only its result.
_MOST_RELEASED = 2000  # Jobs whose holds are tried one by one.
_MOST_EDGES_TRIED, _MOST_EDGES_PASSED = 4, 60  # By one job, in the two rules that mend a start.
_TRACE = 1e-9  # Of violation.
_NEGLIGIBLE = 1e-12  # Of the objective.
# `Search.numbers`.
_LATENESS, _VIOLATION_PRICE, _LEAST_VIOLATION_PRICE, _SELECTING, _MADE, _IS_PARTIAL, _TRIED = range(7)


@by_reference
class Search(NamedTuple):
    """All that a run works on."""

    shop: ShopArrays
    costs: CostArrays  # They are 0, so that timing a plan gives its lateness alone.
    links: LinkArrays
    profile: Profile
    energy: Energy
    plan: Plan
    scratch: Ints
    ledger: Ledger
    switches: Switches
    edges: Edges
    picks: Ints  # The jobs to draw from.
    may_idle: bool
    typical: float  # A job's duration. So much lateness counts as a row that one job breaks.
    rng_state: RngState
    numbers: Floats
    wishes: Ints  # Room for one per job.
    best: Ints  # Rows as in `Plan.jobs`.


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
        _sample(search, timer, rises)
        moves = min(moves, _SAMPLES * clock.left / max(clock.elapsed - began, 1e-6) + _SAMPLES)
        heat *= min(1.0, math.sqrt(moves / (_CONVERGING * self._shop.instance.jobs**2)))
        rises = rises[np.isfinite(rises)]
        cooling = cooling_by_sample(rises[rises > 1e-9] if (rises > 1e-9).any() else np.ones(1), heat)
        price = _FIRST_PRICE * max(temperature_of(cooling), float(np.median(np.abs(np.r_[rises, 0]))))
        search.numbers[[_VIOLATION_PRICE, _LEAST_VIOLATION_PRICE]] = price, _LEAST_PRICE * price
        handed_over, count = (np.inf, np.inf), moves / _STAGES
        for stage in range(_STAGES):
            began = clock.elapsed
            _cool(search, timer, cooling, int(count) + 1, stage / _STAGES, (stage + 1) / _STAGES)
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
            if not _begin(search, self._timer, in_order):
                return search
        search = min(searches, key=lambda one: (one.energy.numbers[BEST_VIOLATION], one.energy.numbers[BEST_VALUE]))
        _resume(search, self._timer)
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
            numbers=np.zeros(_TRIED + 1),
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


@inline
def _value(search: Search, row: int) -> float:
    """Row 0 is the plan that stands, and row 1 the trial."""
    return search.ledger.sums[row, OF_QUANTITIES] + search.ledger.sums[row, OF_OWN]


@inline
def _violation(search: Search) -> float:
    return search.ledger.sums[0, VIOLATION] + search.numbers[_LATENESS] / search.typical


@inner
def _review(search: Search) -> None:
    """Keeps the plan if it is the best so far."""
    value = _value(search, 0)
    if not search.numbers[_IS_PARTIAL] and is_best(search.energy, _violation(search), value + _NEGLIGIBLE * abs(value)):
        search.energy.numbers[BEST_VALUE] = value
        for job in range(len(search.best)):
            for column in (MACHINE, START, END):
                search.best[job, column] = search.plan.jobs[job, column]


@inner
def _settle(search: Search, timer: Timer | None) -> None:
    shop, costs, plan = search.shop, search.costs, search.plan
    settle(shop, costs, search.links, search.profile, search.energy, plan, timer)
    if not plan.halt[0]:  # Otherwise the list may be timed only in part.
        search.numbers[_LATENESS], search.numbers[_MADE] = judge(shop, costs, search.energy, plan)[0], 0
        recount(shop, search.ledger, plan)
        _review(search)
        drop_idle_holds(plan)


@inner
def _exchange(search: Search, job: int) -> tuple[int, int]:
    """With another job: their places in the list, their holds, and their machines if each can run on the other's."""
    shop, plan, jobs, here = search.shop, search.plan, search.plan.jobs, search.plan.position[job]
    there = max(0, min(len(jobs) - 1, here + hop(search.rng_state, len(jobs))))
    first, stop = save(plan, search.scratch, min(here, there), max(here, there) + 1)
    other = plan.order[there]
    touch(plan, job)
    if jobs[other, MACHINE] != REJECTED:
        touch(plan, other)
        own, theirs = jobs[job, WISH], jobs[other, WISH]
        if shop.duration[job, shop.pool_of[theirs]] and shop.duration[other, shop.pool_of[own]]:
            jobs[job, WISH], jobs[other, WISH] = theirs, own
            jobs[job, HOLD], jobs[other, HOLD] = jobs[other, HOLD], jobs[job, HOLD]
        move_in_list(search.links, plan, search.scratch, other, here, False)
    move_in_list(search.links, plan, search.scratch, job, there, False)
    return first, stop


@inner
def _change_order(search: Search, job: int) -> tuple[int, int]:
    """For a job that is done. Returns the stretch of the list that has changed and been saved."""
    plan, scratch, rng_state = search.plan, search.scratch, search.rng_state
    if search.may_idle and not random_below(rng_state, _HOLDS):
        touch(plan, job)
        hold = plan.jobs[job, HOLD] = new_hold(search.edges, plan, rng_state, job)
        place = place_before(plan, job, hold) if hold and random_below(rng_state, 2) else plan.position[job]
        return move_saved(search.links, plan, scratch, job, place, False)
    if not random_below(rng_state, _EXCHANGES):
        return _exchange(search, job)
    machine = plan.jobs[job, WISH]
    follower = next_on_machine(plan, job) if search.may_idle else NOBODY
    first, stop = propose(search.shop, search.costs, search.links, plan, scratch, rng_state, job, False)
    if plan.jobs[job, WISH] == REJECTED:  # That is for `change_selection`, which minds the rows.
        plan.jobs[job, WISH] = machine
    if search.may_idle:
        pass_on_holds(plan, rng_state, job, follower)
    else:
        plan.jobs[job, HOLD] = 0
    return first, stop


@inner
def _conclude(search: Search, timer: Timer | None, first: int, stop: int, room: float) -> float:
    """Times a trial that has changed first:stop, and keeps it if it adds at most `room`. Returns what it would add."""
    shop, plan, ledger = search.shop, search.plan, search.ledger
    since = first_change(plan, first)
    # With no cost but lateness to go by, `retime` gives up on a trial that has broken a deadline or a link for good.
    most = (
        np.inf
        if search.numbers[_LATENESS] or room == np.inf
        else max(0.0, room) / search.numbers[_VIOLATION_PRICE] * search.typical
    )
    later = retime(shop, search.costs, search.links, search.profile, search.energy, plan, timer, since, stop, most)
    added = later
    if later < np.inf:
        has_moved = weigh_trial(shop, ledger, plan)
        violation = ledger.sums[1, VIOLATION] - ledger.sums[0, VIOLATION] + later / search.typical
        added = _value(search, 1) - _value(search, 0) + search.numbers[_VIOLATION_PRICE] * violation
        if added <= room:
            keep(shop, ledger, plan)
            search.numbers[_LATENESS] += later
            search.numbers[_MADE] += has_moved
            _review(search)
            return added
        drop(ledger)
    undo(shop, plan)
    restore(plan, search.scratch, first, stop)
    return added


@inner
def _try_move(search: Search, timer: Timer | None, room: float) -> float:
    plan, numbers, rng_state = search.plan, search.numbers, search.rng_state
    begin_trial(plan)
    work = plan.counters[WORK]
    plan.counters[WORK] += _MOVE_WORK
    job = search.picks[random_below(rng_state, len(search.picks))]
    for _ in range(_PICKS_OF_A_JOB):
        job = job if plan.jobs[job, MACHINE] != REJECTED else random_below(rng_state, len(plan.jobs))
    is_out = plan.jobs[job, MACHINE] == REJECTED
    if len(search.switches.free) and (is_out or numbers[_SELECTING] <= _SELECTION_WORK * work):
        first, stop = save(plan, search.scratch, 0, len(plan.order))
        change_selection(
            search.shop, search.links, search.switches, plan, search.scratch, search.ledger.values, rng_state, ANY_TIE
        )
        added = _conclude(search, timer, first, stop, room)
        numbers[_SELECTING] += plan.counters[WORK] - work + 2 * len(plan.order)
        return added
    if is_out:
        return np.inf
    first, stop = _change_order(search, job)
    return _conclude(search, timer, first, stop, room)


@inner
def _try_hold(search: Search, timer: Timer | None, job: int, hold: int, place: int) -> None:
    plan = search.plan
    begin_trial(plan)
    touch(plan, job)
    plan.jobs[job, HOLD] = hold
    first, stop = move_saved(search.links, plan, search.scratch, job, place, False)
    _conclude(search, timer, first, stop, 0.0)


@inner
def _release_holds(search: Search, timer: Timer | None) -> None:
    plan, jobs = search.plan, search.plan.jobs
    begin_trial(plan)
    for job in range(len(jobs)):
        touch(plan, job)
        jobs[job, HOLD] = 0
    if _conclude(search, timer, 0, 0, 0.0) > 0:
        for place in range(min(len(jobs), _MOST_RELEASED)):
            if jobs[plan.order[place], HOLD] and not plan.halt[0]:
                _try_hold(search, timer, plan.order[place], 0, place)


@inner
def _mend_ties(search: Search, timer: Timer | None) -> None:
    plan, switches = search.plan, search.switches
    for tie in range(len(switches.ties.lower)):
        if _violation(search) and not plan.halt[0]:
            begin_trial(plan)
            first, stop = save(plan, search.scratch, 0, len(plan.order))
            values = search.ledger.values
            if change_selection(
                search.shop, search.links, switches, plan, search.scratch, values, search.rng_state, tie
            ):
                _conclude(search, timer, first, stop, 0.0)


@inner
def _put_off_last_jobs(search: Search, timer: Timer | None) -> None:
    """From the last job back, each moves to one of its own edges if that helps. Others take its place."""
    plan, jobs, edges = search.plan, search.plan.jobs, search.edges
    for place in range(len(jobs) - 1, -1, -1):
        job = plan.order[place]
        for edge in edges.own[edges.first[job] : min(edges.first[job + 1], edges.first[job] + _MOST_EDGES_TRIED)]:
            if _violation(search) and jobs[job, MACHINE] != REJECTED and jobs[job, START] < edge and not plan.halt[0]:
                _try_hold(search, timer, job, edge, place_before(plan, job, edge))


@inner
def _retime_job(search: Search, timer: Timer | None, job: int, wish: int, hold: int) -> float:
    """Whatever that costs. Returns by how much the rows are broken."""
    plan = search.plan
    begin_trial(plan)
    touch(plan, job)
    plan.jobs[job, WISH], plan.jobs[job, HOLD] = wish, hold
    _conclude(search, timer, plan.position[job], plan.position[job], np.inf)
    return search.ledger.sums[0, VIOLATION]


@inner
def _fill_in_order(search: Search, timer: Timer | None, wishes: Ints) -> None:
    """All jobs are taken off and put on again in order, each at the first edge at which it breaks no row further.

    So a row that limits what may start or run in some window fills up like a resource.
    """
    plan, jobs = search.plan, search.plan.jobs
    search.numbers[_IS_PARTIAL] = True
    begin_trial(plan)
    for job in range(len(jobs)):
        touch(plan, job)
        wishes[job], jobs[job, WISH] = jobs[job, WISH], REJECTED
    _conclude(search, timer, 0, 0, np.inf)
    for job in plan.order:
        if plan.halt[0]:
            return
        if wishes[job] == REJECTED:
            continue
        allowed, first_hold = search.ledger.sums[0, VIOLATION] + _TRACE, jobs[job, HOLD]
        violation, edge = _retime_job(search, timer, job, wishes[job], first_hold), 0
        for _ in range(_MOST_EDGES_PASSED):
            if violation > allowed and jobs[job, MACHINE] != REJECTED:
                edge = next_edge(search.edges, job, max(edge, jobs[job, START]))
                if edge < NEVER:
                    violation = _retime_job(search, timer, job, wishes[job], edge)
        if violation > allowed and jobs[job, HOLD] != first_hold:
            _retime_job(search, timer, job, wishes[job], first_hold)
    search.numbers[_IS_PARTIAL] = False
    _review(search)


@lean
def _begin(search: Search, timer: Timer | None, in_order: bool) -> bool:
    """The plan comes with every job held to its start, and keeps the holds that pay.

    Chance would take long to mend the rows that it breaks, so one of two rules tries. True if one had to.
    """
    search.numbers[_VIOLATION_PRICE] = _AT_ANY_PRICE
    _settle(search, timer)
    _release_holds(search, timer)
    _mend_ties(search, timer)
    if not search.ledger.sums[0, VIOLATION] or not len(search.edges.common) + len(search.edges.own):
        return False
    if in_order:
        _fill_in_order(search, timer, search.wishes)
    else:
        _put_off_last_jobs(search, timer)
    return True


@lean
def _resume(search: Search, timer: Timer | None) -> None:
    """After another search has used the ledger."""
    _settle(search, timer)


@lean
def _sample(search: Search, timer: Timer | None, rises: Floats) -> None:
    """What some moves would add to the objective."""
    search.numbers[_VIOLATION_PRICE] = _FREE
    for k in range(len(rises)):
        rises[k] = np.inf if search.plan.halt[0] else _try_move(search, timer, -np.inf)


@lean
def _cool(search: Search, timer: Timer | None, cooling: Cooling, moves: int, since: float, until: float) -> None:
    """So many moves, while the run's progress goes from `since` to `until`."""
    numbers, sort_every = search.numbers, max(_LEAST_SORT_EVERY, len(search.best) // 2)
    batch = max(1, min(moves // _PRICINGS, _MOST_BATCH))
    for move in range(moves):
        if numbers[_MADE] >= sort_every:
            _settle(search, timer)
        if search.plan.halt[0]:
            return
        if move % batch == 0:
            price = numbers[_VIOLATION_PRICE] * (_DEARER if _violation(search) else _CHEAPER)
            numbers[_VIOLATION_PRICE] = min(max(price, numbers[_LEAST_VIOLATION_PRICE]), 1e200)
        is_new_epoch = cool(cooling, since + (until - since) * move / moves, int(numbers[_TRIED]))
        numbers[_TRIED] = 1 if is_new_epoch else numbers[_TRIED] + 1
        room = allowance(cooling, search.rng_state)
        added = _try_move(search, timer, room)
        if added <= room:
            note_move(cooling, added)
