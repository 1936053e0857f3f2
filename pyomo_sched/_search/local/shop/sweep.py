"""A large schedule, re-optimised one *window* of jobs at a time, from earlier to later.

A window is a small shop of its own. What lies before it is *settled*, and of that only each machine's last job is in
the window, *pinned* to its time. What lies after it is not there at all. Instead a job pays for the delay that it
passes on to later steps, and a machine pays for being handed over later, both by `delay_prices`. Only the first part of
each window is then settled, so that the rest, where those prices are least exact, is looked at again.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import NEVER, Floats, Ints, groups, spans
from pyomo_sched.instance.costs._terms import POINTS, Terms, make_terms
from pyomo_sched.instance.shop._arrays import shop_arrays
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._instance import Precedences, Setups, ShopInstance
from pyomo_sched.instance.shop._placing import NOBODY
from pyomo_sched.instance.shop._timing import generate, spread
from pyomo_sched.problem._features import LARGEST_TERMS, LINKS, SEQUENCED_SHOP, Feature, Scope

from .delay_prices import delay_prices
from .job_list import Handover

SWEEP = Scope(
    (SEQUENCED_SHOP | LINKS) & ~(LARGEST_TERMS | Feature.MAXIMA | Feature.FALLING_COSTS),
    needs=Feature.SHOP,
)
SETTLED_SHARE = 0.5  # Of a window's jobs, once it has been searched.
_OVERRUN = 4  # Mean durations past a window's present end, up to which its costs are exact.
_SAMPLES = 8  # Points for each job, where costs are curved.
_LOOKAHEAD = 2  # The next job of each machine is sought within so many times a window's size behind it.


class Window(NamedTuple):
    """A part of the shop as a shop of its own, with the same machines."""

    costs: ShopCosts
    start: Solution  # The window's jobs as the schedule now has them.
    jobs: Ints  # The shop's numbers of its jobs.
    pinned: int  # So many of those, the first, are pinned.
    handover: Handover


class Sweep:
    """A schedule that is being swept. The jobs order[:settled] have their final machines and times."""

    def __init__(self, costs: ShopCosts, solution: Solution, settled: int = 0) -> None:
        instance = costs.instance
        self.costs = costs
        self.settled = settled
        self.order, self.machine, self.start = spread(instance, solution)
        self.end = np.full(instance.jobs, NEVER)
        self.end[solution.job] = solution.end
        self._load = instance.loads(solution)
        self._last = np.full(instance.machines, NOBODY)  # Each machine's last settled job.
        self._last[self.machine[self.order[:settled]]] = self.order[:settled]
        self._deadline = instance.with_tails(instance.deadline)
        _, _, self._links = shop_arrays(costs)
        self._prices = delay_prices(costs, solution)
        # Per job: what a slot of its delay costs the jobs that wait for it.
        self._passed_on = np.bincount(self._links.before[:, 0], self._prices.link, instance.jobs)

    @property
    def is_over(self) -> bool:
        return self.settled == len(self.order)

    def solution(self) -> Solution:
        """Returns the whole schedule with the present machines and order, timed anew."""
        return generate(self.costs, self.order, self.machine)

    def window(self, size: int) -> Window:
        """Returns the window of the next so many jobs that are not settled."""
        pinned = self._last[self._last != NOBODY]
        free = self.order[self.settled : self.settled + size]
        jobs = np.r_[pinned[np.argsort(self.start[pinned], kind="stable")], free]
        precedences, release, passed_on = self._links_in(jobs, len(pinned))
        instance = self._instance_of(jobs, len(pinned), precedences, release)
        start = generate(ShopCosts.free(instance), np.arange(len(jobs)), self.machine[jobs])
        terms = self._terms(jobs, len(pinned), instance, start, passed_on)
        costs = ShopCosts(instance, terms, self.costs.precision, setup_rate=self.costs.setup_rate)
        return Window(costs, start, jobs, len(pinned), self._handover(len(free), instance, start))

    def settle(self, window: Window, solution: Solution) -> None:
        """Takes over a solution of the window, and settles its first jobs. The last window settles all of its own."""
        instance = self.costs.instance
        free = np.flatnonzero(solution.job >= window.pinned)
        by_start = free[np.argsort(solution.start[free], kind="stable")]
        jobs = window.jobs[solution.job[by_start]]
        machine = solution.machine[by_start]
        np.subtract.at(self._load, self.machine[jobs], instance.duration[jobs, instance.pool_of[self.machine[jobs]]])
        np.add.at(self._load, machine, instance.duration[jobs, instance.pool_of[machine]])
        self.machine[jobs] = machine
        self.start[jobs] = solution.start[by_start]
        self.end[jobs] = solution.end[by_start]
        self.order[self.settled : self.settled + len(jobs)] = jobs

        is_last = self.settled + len(jobs) == len(self.order)
        count = len(jobs) if is_last else max(1, int(SETTLED_SHARE * len(jobs)))
        self._last[machine[:count]] = jobs[:count]
        self.settled += count

    def _links_in(self, jobs: Ints, pinned: int) -> tuple[Precedences, Ints, Floats]:
        """Splits the precedences of a window's jobs into those inside it, into it and out of it.

        Returns the first in the window's numbers, the second as each job's release, and the third as what a slot of
        each job's delay costs the jobs after the window.
        """
        links = self._links
        free = jobs[pinned:]
        counts = links.into[free + 1] - links.into[free]
        arcs = spans(links.into[free], counts)
        after = np.repeat(np.arange(pinned, len(jobs)), counts)
        earlier, lag = links.before[arcs].T
        by_number = np.argsort(free)
        before = pinned + by_number[np.searchsorted(free[by_number], earlier).clip(max=len(free) - 1)]
        is_inside = jobs[before] == earlier  # Otherwise the search has found some other job.

        last_settled_start = self.start[jobs[:pinned]].max(initial=0)
        release = np.maximum(self.costs.instance.release[jobs], last_settled_start)
        np.maximum.at(release, after[~is_inside], (self.end[earlier] + lag)[~is_inside])
        release[:pinned] = self.start[jobs[:pinned]]

        kept_inside = np.bincount(before[is_inside], self._prices.link[arcs[is_inside]], len(jobs))
        precedences = Precedences(before[is_inside], after[is_inside], lag[is_inside])
        return precedences, release, (self._passed_on[jobs] - kept_inside).clip(0)

    def _instance_of(self, jobs: Ints, pinned: int, precedences: Precedences, release: Ints) -> ShopInstance:
        """Returns the shop of a window's jobs, all of which must be done. Each machine is a pool of its own in it."""
        whole = self.costs.instance
        machine = self.machine[jobs]
        deadline = self._deadline[jobs]
        deadline[:pinned] = self.end[jobs[:pinned]]
        duration = whole.duration[jobs][:, whole.pool_of]
        duration[:pinned][machine[:pinned, None] != np.arange(whole.machines)] = 0
        own_load = np.bincount(machine, duration[np.arange(len(jobs)), machine], whole.machines).astype(np.int64)
        capacity = whole.capacity[whole.pool_of]
        setups = whole.setups
        _, depth = np.unique(whole.depth[jobs], return_inverse=True)
        return replace(
            whole,
            pool_of=np.arange(whole.machines),
            capacity=np.where(capacity < NEVER, capacity - self._load + own_load, NEVER),
            calendars=tuple(whole.calendars[pool] for pool in whole.pool_of.tolist()),
            duration=np.ascontiguousarray(duration),
            charge=np.ascontiguousarray(whole.charge[jobs][:, whole.pool_of]),
            source=whole.source[jobs],
            release=release,
            deadline=deadline,
            optional=np.zeros(len(jobs), bool),
            penalty=np.zeros(len(jobs)),
            profit=np.zeros((len(jobs), 0), np.int64),
            need=np.zeros(0, np.int64),
            setups=Setups(setups.family[jobs], setups.time, setups.table[whole.pool_of], setups.first[whole.pool_of]),
            precedences=precedences,
            levels=tuple(groups(depth, depth.max() + 1)),
            needs=whole.needs[jobs],
        )

    def _points(self, jobs: Ints, opens: int, instance: ShopInstance, start: Solution) -> tuple[Ints, Ints]:
        """Returns the points between which the window's costs are linear, as sorted pairs of a job and a time.

        They are the points of each job's own cost, the two ends of the window, and where its machine stops or resumes.
        """
        terms = self.costs.terms
        counts = np.diff(terms.first)[jobs]
        owners = [np.repeat(np.arange(len(jobs)), counts)]
        times = [terms.at[spans(terms.first[jobs], counts)].astype(np.int64)]
        closes = np.array(start.end.max())
        overrun = int(_OVERRUN * instance.shortest.mean()) + 1
        for calendar, machines in instance.pools_by_calendar:
            own = np.flatnonzero(np.isin(self.machine[jobs], machines))
            until = int(calendar.end(calendar.before(closes) + overrun))
            samples = np.linspace(opens, until, 2 if self.costs.curved is None else _SAMPLES).astype(np.int64)
            shared = np.r_[samples, np.ravel(calendar.breaks(opens, until)).astype(np.int64)]
            owners.append(np.repeat(own, len(shared)))
            times.append(np.tile(shared, len(own)))
        job, at = np.concatenate(owners), np.concatenate(times).clip(opens)
        in_order = np.lexsort((at, job))
        job, at = job[in_order], at[in_order]
        is_new = (np.diff(job, prepend=-1) != 0) | (np.diff(at, prepend=-1) != 0)
        return job[is_new], at[is_new]

    def _terms(self, jobs: Ints, pinned: int, instance: ShopInstance, start: Solution, passed_on: Floats) -> Terms:
        """Returns each job's own cost plus what it passes on. For the latter, a delay counts in working slots."""
        opens = int(instance.release[pinned:].min())
        job, at = self._points(jobs, opens, instance, start)
        value = self.costs(jobs[job], at)
        for calendar, machines in instance.pools_by_calendar:
            own = np.isin(self.machine[jobs], machines)[job]
            value[own] += passed_on[job[own]] * (calendar.before(at[own]) - calendar.before(np.array(opens)))
        points = make_terms(POINTS, np.ones(len(jobs)), np.zeros(len(jobs)))
        first = np.searchsorted(job, np.arange(len(jobs) + 1))
        return points._replace(first=first, at=at.astype(float), value=np.where(job < pinned, 0.0, value))

    def _handover(self, size: int, instance: ShopInstance, start: Solution) -> Handover:
        """Returns what later work pays for a delay on each machine, after a window of so many free jobs.

        Machines that can do the same jobs share their prices, since later work moves to one that is free.
        """
        waiting = self.order[self.settled + size :][: _LOOKAHEAD * size][::-1]
        following = np.full(instance.machines, NOBODY)
        following[self.machine[waiting]] = waiting  # Backwards, so that each machine's first is written last.
        own_price = np.where(following == NOBODY, 0.0, self._prices.machine[following])
        # Each job takes the mean price of the machines that can do it, and each machine the mean of those jobs'.
        able = instance.duration > 0
        per_job = able @ own_price / able.sum(axis=1)
        price = per_job @ able / able.sum(axis=0).clip(1)

        closes = np.zeros(instance.machines, np.int64)
        np.maximum.at(closes, start.machine, start.end)
        slot = np.zeros(instance.machines, np.int64)
        for calendar, machines in instance.pools_by_calendar:
            slot[machines] = calendar.before(closes[machines])
        setups = instance.setups
        family = setups.first.copy()
        family[start.machine] = setups.family[start.job]
        # A machine that nothing waits for goes on with the family that it has. "No family yet" is numbered one past
        # the last, so the remainder turns that into the first.
        wanted = np.where(following == NOBODY, family % setups.families, self.costs.instance.setups.family[following])
        slot += setups.time[setups.table, family, wanted]
        return Handover(slot, wanted, price, rise=price / instance.shortest.mean())
