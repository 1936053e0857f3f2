"""Cuts a long problem on identical machines into stretches of time, whose bounds add up.

Under any multipliers on time, a schedule costs the Lagrangian bound, plus each job's reduced cost, plus the price of
all idle time. None of those terms is negative. They are shared out among the stretches, and each stretch's share is
minimised by itself:

- A stretch has its own idle time and the jobs that start in it. Its machines may be busy for free when it begins.
- A job's *home* is the stretch of its cheapest start. Another stretch forgives it half of its least reduced cost
  there, and its home charges half of its least reduced cost elsewhere if it stays away.
- Of a job that runs across a cut, a part of the least reduced cost for its end is charged after the cut.

So a stretch's value does not depend on where the other cuts are. With no cut, it is the exact optimum.
"""

import math
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, lean
from pyomo_sched._search.duals.time_prices.dual_function import lagrangian_bound
from pyomo_sched.certificate.time._multipliers import Multipliers, TimeMultipliers
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._timing import list_schedule
from pyomo_sched.instance._types import NEVER, Floats, Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.costs._terms import STEP, Terms, cost

from .forward import MOST_JOBS, WORDS, Outcome, Stretch, cheapest_order

MOST_SLOTS = 2_000_000
MOST_CELLS = 4_000_000  # Of one stretch's tables.
_AWAY = 0.5  # The share of a job's reduced cost elsewhere that its home charges.
_ACROSS = 0.25  # The same for the time after a cut. The two must add up to less than 1.
_ROUNDING = 1e-13  # Of the magnitudes, per job.
_ALLOWANCE = 1e-6  # A limit is raised by this share, so that rounding cannot cut off what just reaches it.
_JUST_UNDER = 1e-9  # Keeps a value that equals a limit on the lower side of it.
_THINNING = 20  # Each try at fewer first times drops one in so many.
_CAP = 4  # When a stretch is improved, reduced costs are looked at up to so many times its present share.
_TEST_EVERY = 16  # Slots between tests of whether any later start can gain. It must be a power of 2.

_WORK_TO_BEGIN = 3e5
_WORK_TO_BEGIN_PER_SLOT = 20.0
_WORK_TO_BEGIN_PER_JOB = 2000
_WORK_PER_FIRST_TIME = 200
_WORK_PER_STRETCH = 400_000
_WORK_PER_CELL = 25
_WORK_PER_STRETCH_AND_JOB = 20
_WORK_PER_IMPROVEMENT = 1e6
_WORK_PER_IMPROVEMENT_AND_JOB = 300


class _Jobs(NamedTuple):
    """All that the kernels need to work out a job's reduced cost at any start."""

    size: Ints
    release: Ints
    last_start: Ints
    paid: Floats  # The least that it pays under the multipliers.
    price: Floats  # Of one machine's time before each slot.
    open_for: Ints  # Per slot: the slots from there until downtime.


class _Members(NamedTuple):
    """The jobs that one stretch's programme has, in order of release."""

    job: Ints
    forgiven: Floats  # Taken off its reduced cost if it starts in the stretch.
    out: Floats  # What it is charged if it does not.


class Stretches:
    """Bounds and improves stretches of one instance under one curve of multipliers.

    A stretch is the slots first:stop, within 0:`end`. Any schedule costs at least `base` plus the bounds of stretches
    that do not overlap. `work` adds up all that has been done.
    """

    def __init__(self, costs: Costs, curve: TimeMultipliers, solution: Solution) -> None:
        self.costs = costs
        instance = costs.instance
        size = instance.shortest
        paid = lagrangian_bound(costs, Multipliers(curve)).subproblem.value
        self.longest = int(size.max())
        self.end = max(int(curve.at[-1]), int(solution.end.max(initial=0))) + self.longest
        slots = np.arange(self.end + self.longest + 1)
        open_for = np.full(len(slots), NEVER)
        for closes, opens in reversed(instance.calendars[0].down):
            open_for[:opens] = np.maximum(0, closes - slots[:opens])
        self.multiplier = curve.on(slots)[0] * (open_for > 0)
        price = np.r_[0, self.multiplier.cumsum()]
        last_end = instance.latest[:, 0]
        # Options that no stretch sees: rejection, a start after the last stretch, and being late for a flat fee.
        never = costs(np.arange(instance.jobs), np.maximum(self.end, instance.release) + size)
        never = np.where(last_end >= self.end + size, never, np.inf)
        if costs.terms.shape == STEP:
            due = np.minimum(costs.terms.offset, NEVER).astype(np.int64)
            never = np.minimum(never, np.where(due < last_end, costs.terms.weight, np.inf))
            last_end = np.minimum(last_end, due)
        never = np.minimum(never, np.where(instance.optional, instance.penalty, np.inf))
        last_start = np.minimum(last_end - size, self.end - 1)
        self.jobs = _Jobs(size, instance.release, last_start, np.zeros(len(size)), price, open_for)
        # Work out again what each job pays, with the very sums that the tables will use.
        everyone = np.arange(instance.jobs)
        ceiling = np.minimum(never, paid + _ALLOWANCE * (1 + np.abs(paid)))
        least, self.home = self._least(everyone, 0, self.end, ceiling)
        paid = np.minimum(least, never)
        self.jobs = self.jobs._replace(paid=paid)
        self.never = never - paid  # Per job: the reduced cost of starting in no stretch.
        self.margin = _ROUNDING * instance.jobs * float(instance.machines * price[-1] + np.abs(paid).sum())
        self.base = float(paid.sum() - instance.machines * price[-1]) - self.margin
        self.work = _WORK_TO_BEGIN + _WORK_TO_BEGIN_PER_SLOT * len(slots) + _WORK_TO_BEGIN_PER_JOB * instance.jobs

    def _least(self, jobs: Ints, first: int, stop: int, cap: Floats) -> tuple[Floats, Ints]:
        """Each job's least reduced cost with a start in first:stop, and that start; or else `cap` and -1."""
        least = np.array(cap, float)
        start = np.full(len(jobs), -1)
        _least_between(self.costs.terms, self.jobs, jobs, first, stop, least, start)
        return least, start

    def _across(self, cut: int) -> Floats:
        """For each number of slots, what is charged after the cut for a machine that is busy for so long past it."""
        if not 0 < cut < self.end:
            return np.zeros(1)
        least = np.full(self.longest, np.inf)
        least[0] = 0.0
        _least_across(self.costs.terms, self.jobs, cut, least)
        # A job that ends sooner must never pay more, or the programme could not start each as early as it can.
        price = self.jobs.price[cut : cut + len(least)]
        return np.maximum(0, np.minimum.accumulate(_ACROSS * least - price) + price)

    def share_of(self, solution: Solution, first: int, stop: int) -> float:
        """About how much of the solution's cost above `base` falls in the stretch."""
        job, start, end = solution.job, solution.start, solution.end
        price = self.jobs.price
        in_some_stretch = start <= self.jobs.last_start[job]
        own = (first <= start) & (start < stop) & in_some_stretch
        reduced = self.costs(job[own], end[own]) + price[end[own]] - price[start[own]] - self.jobs.paid[job[own]]
        used = price[np.clip(end, first, stop)] - price[np.clip(start, first, stop)]
        idle = self.costs.instance.machines * (price[stop] - price[first]) - used.sum()
        left_out = (first <= self.home) & (self.home < stop)
        left_out[job[in_some_stretch]] = False
        return float(reduced.sum() + idle + self.never[left_out].sum())

    def bound(self, first: int, stop: int, limit: float, width: int, halt: Ints) -> Outcome:
        """A bound on the stretch's share, or `limit` if that is less. No job may be longer than the stretch."""
        times, spent = self._first_states(first, width)
        # A first state can have a credit, so the jobs may cost this much before the limit is reached.
        room = limit - min(0.0, float(spent.min()))
        at_home = (first <= self.home) & (self.home < stop)
        jobs = np.flatnonzero(at_home | (self.jobs.release < stop) & (self.jobs.last_start >= first))
        at_home = at_home[jobs]
        cap = np.full(len(jobs), room / (1 - _AWAY - _ACROSS))
        inside, _ = self._least(jobs, first, stop, cap)
        forgiven = _AWAY * inside * ~at_home
        earlier, _ = self._least(jobs[at_home], 0, first, cap[at_home])
        later, _ = self._least(jobs[at_home], stop, self.end, cap[at_home])
        out = np.zeros(len(jobs))
        out[at_home] = np.minimum(_AWAY * np.minimum(earlier, later), self.never[jobs[at_home]])

        # The tables cannot hold all jobs from elsewhere. Such a job has a reduced cost of at least `inside` here. It is
        # forgiven the share _AWAY of that, and can pass at most _ACROSS on to the next stretch. The rest is its entry.
        entry = np.where(at_home, -1, forgiven * (1 - _AWAY - _ACROSS) / _AWAY)
        order = np.argsort(entry, kind="stable")
        count = min(MOST_JOBS, MOST_CELLS // (stop - first + 1), int((entry < room * (1 - _JUST_UNDER)).sum()))
        # A schedule with a job that is left out costs at least that job's entry, less the credit. Nothing more can be
        # claimed of it, so the limit is lowered by as much as the cheapest such entry falls short of the room.
        lost = room - min(room, float(entry[order[count:]].min(initial=room)))
        if count < at_home.sum() or lost >= limit:
            return Outcome(0.0, math.inf, jobs[:0], 0.0)
        kept = np.sort(order[:count])
        kept = kept[np.argsort(self.jobs.release[jobs[kept]], kind="stable")]

        members = _Members(jobs[kept], forgiven[kept], out[kept])
        stretch = self._stretch(members, first, stop, self._across(stop), room - lost)
        stretch.remembered[:] = at_home[kept]
        found = cheapest_order(
            stretch, np.minimum(times, stop - first), spent, limit - lost, width, halt, for_bound=True
        )
        self.work += found.work
        return found._replace(bound=max(0.0, found.bound), order=members.job[found.order])

    def _first_states(self, cut: int, most: int) -> tuple[Ints, Floats]:
        """Up to `most` ways for the machines to be busy past the cut: their sorted times, and what each is charged.

        Where they would be too many, neighbouring times are merged. The earliest stands for them all, and is charged so
        little that waiting from it until any of the others costs no more than that one would have. So the bound holds.
        """
        charged = self._across(cut)
        machines = self.costs.instance.machines
        price = self.jobs.price[cut : cut + len(charged)]
        count = len(charged)
        while count > 1 and math.comb(count + machines - 1, machines) > most:
            count -= 1 + count // _THINNING
        # A time is of no use if an earlier one could wait for it at no more cost.
        net = charged - price
        useful = np.flatnonzero(np.r_[True, net[1:] < net[:-1] - _ROUNDING * price[-1]])
        if len(useful) > count:
            level = ((net[0] - net[useful]) / (net[0] - net[useful[-1]]) * (count - _JUST_UNDER)).astype(int)
            useful = useful[np.r_[True, np.diff(level) > 0]]
        value = np.minimum.reduceat(net, useful) + price[useful]
        chosen = np.array(list(combinations_with_replacement(range(len(useful)), machines)))
        self.work += _WORK_PER_FIRST_TIME * chosen.size
        spent = value[chosen].sum(axis=1)
        order = np.argsort(spent, kind="stable")
        return useful[chosen[order]], spent[order]

    def _stretch(self, members: _Members, first: int, stop: int, across: Floats, limit: float) -> Stretch:
        """The tables for the programme. `across` is as `_across` gives it for the stretch's end."""
        slots = stop - first + 1
        jobs = len(members.job)
        stretch = Stretch(
            start=np.empty((slots, jobs), np.int32),
            step=np.empty((slots, jobs)),
            wait=np.empty((slots, jobs)),
            ready=np.zeros((slots, WORDS), np.int64),
            delayed=np.zeros((slots, WORDS), np.int64),
            expired=np.zeros((slots, WORDS), np.int64),
            size=self.jobs.size[members.job],
            needed=(members.out >= limit).astype(np.int64),
            remembered=np.ones(jobs, np.int64),
            price=self.jobs.price[first : stop + 1] - self.jobs.price[first],
        )
        _tabulate(self.costs.terms, self.jobs, members, first, across, limit, stretch)
        self.work += _WORK_PER_STRETCH + _WORK_PER_CELL * slots * jobs + _WORK_PER_STRETCH_AND_JOB * len(self.home)
        return stretch

    def improved(self, solution: Solution, first: int, stop: int, width: int, halt: Ints) -> Solution | None:
        """The solution with the best order found for the stretch, or None if no promising one was found.

        Jobs that leave the stretch go where the multipliers suggest, so the result may still be worse.
        """
        instance = self.costs.instance
        before = solution.start < first
        times = np.zeros(instance.machines, np.int64)
        np.maximum.at(times, solution.machine[before], np.minimum(solution.end[before], stop) - first)
        key = np.full(instance.jobs, np.inf)  # By which the jobs will be ordered.
        key[solution.job] = solution.start

        # Take the jobs that start in the stretch now, and then those from later on that would lose least by coming in.
        jobs = np.flatnonzero((key >= first) & (self.jobs.release < stop) & (self.jobs.last_start >= first))
        share = max(0.0, self.share_of(solution, first, stop))
        cap = np.full(len(jobs), _CAP * share)
        inside, _ = self._least(jobs, first, stop, cap)
        later, later_start = self._least(jobs, stop, self.end, np.minimum(cap, self.never[jobs]))
        forgiven = np.minimum(inside, later)
        kept = np.lexsort((inside - forgiven, key[jobs] >= stop))[: min(MOST_JOBS, MOST_CELLS // (stop - first + 1))]
        kept = kept[(inside[kept] < share) | (key[jobs[kept]] < stop)]
        kept = kept[np.argsort(self.jobs.release[jobs[kept]], kind="stable")]
        if len(kept) < 2 or _CAP * share <= self.margin:
            return None

        jobs = jobs[kept]
        limit = share * (1 + _ALLOWANCE)
        members = _Members(jobs, forgiven[kept], (later - forgiven)[kept])
        stretch = self._stretch(members, first, stop, np.zeros(1), limit)
        found = cheapest_order(stretch, np.sort(times)[None], np.zeros(1), limit, width, halt, for_bound=False)
        self.work += found.work + _WORK_PER_IMPROVEMENT + _WORK_PER_IMPROVEMENT_AND_JOB * instance.jobs
        if found.best == math.inf:
            return None
        was_inside = key[jobs] < stop
        key[jobs[was_inside]] = np.where(later_start[kept] < 0, np.inf, later_start[kept])[was_inside]
        key[jobs[found.order]] = first + np.arange(len(found.order)) / (len(found.order) + 1)
        return self.in_order(key)

    def in_order(self, key: Floats) -> Solution:
        """Schedule the jobs by their keys. Those with an infinite one come last, unless rejection is cheaper."""
        instance = self.costs.instance
        order = np.argsort(key, kind="stable")
        rejected = instance.optional & (key == np.inf) & (instance.penalty <= self.never + self.jobs.paid + self.margin)
        return list_schedule(self.costs, order[~rejected[order]])


@inline
def _reduced(terms: Terms, jobs: _Jobs, job: int, start: int) -> float:
    """What the job pays at this start above the least that it can; infinity if it cannot start there."""
    end = start + jobs.size[job]
    if not jobs.release[job] <= start <= jobs.last_start[job] or jobs.open_for[start] < jobs.size[job]:
        return math.inf
    return cost(terms, job, end) + (jobs.price[end] - jobs.price[start]) - jobs.paid[job]


@lean
def _least_between(terms: Terms, jobs: _Jobs, chosen: Ints, first: int, stop: int, least: Floats, at: Ints) -> None:
    """Lower `least` to each chosen job's least reduced cost with a start in first:stop, and put that start in `at`."""
    for k, job in enumerate(chosen):
        for start in range(max(first, jobs.release[job]), min(stop, jobs.last_start[job] + 1)):
            is_tested = not start & (_TEST_EVERY - 1)
            if is_tested and cost(terms, job, start + jobs.size[job]) - jobs.paid[job] >= least[k]:
                break  # Costs never fall.
            value = _reduced(terms, jobs, job, start)
            if value < least[k]:
                least[k], at[k] = value, start


@lean
def _least_across(terms: Terms, jobs: _Jobs, cut: int, least: Floats) -> None:
    """Lower least[k] to the least reduced cost of any job that starts before the cut and ends k slots after it."""
    for job, size in enumerate(jobs.size):
        for start in range(max(cut - size + 1, jobs.release[job]), min(cut, jobs.last_start[job] + 1)):
            least[start + size - cut] = min(least[start + size - cut], max(0.0, _reduced(terms, jobs, job, start)))


@lean
def _tabulate(
    terms: Terms, jobs: _Jobs, members: _Members, first: int, across: Floats, limit: float, stretch: Stretch
) -> None:
    """Fill in the tables and the sets of the stretch that begins at slot `first`, backwards from its end."""
    last = len(stretch.price) - 1
    for k, job in enumerate(members.job):
        word, bit = k >> 6, 1 << (k & 63)
        start = last
        step = least = math.inf
        for slot in range(last, -1, -1):
            value = _reduced(terms, jobs, job, first + slot)
            if slot < last and value < math.inf:
                past = slot + jobs.size[job] - last
                charged_later = across[past] if 0 < past < len(across) else 0.0
                start = slot
                step = max(0.0, value - members.forgiven[k] - charged_later)
                least = min(least, step)
            wait = min(least, members.out[k])
            stretch.start[slot, k] = start
            stretch.step[slot, k] = step
            stretch.wait[slot, k] = wait
            # The bits are set without branches, for speed.
            stretch.ready[slot, word] |= bit * (step + stretch.price[start] - stretch.price[slot] < limit)
            stretch.delayed[slot, word] |= bit * (wait > 0)
            stretch.expired[slot, word] |= bit * (least >= limit)
