"""Finds multipliers on time for long problems on identical machines, by a primal-dual interior-point method.

The multipliers are constant between breakpoints, so a job is cheapest where its start or its end meets one, or at a
kink of its cost. Those are the LP's columns. With the jobs' rows eliminated, the normal equations couple only times
that one job could choose between, and their envelope is narrow. Steps are Mehrotra's predictor and corrector.

It is run on a series of *levels*. Each has more breakpoints than the last, and only the columns that were nearly
cheapest there. The caller evaluates the multipliers on all columns, so none of this can make a bound wrong.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_sched._clock import Clock
from pyomo_sched._compile import kernel, lean, unsigned
from pyomo_sched._errors import TooLarge
from pyomo_sched.certificate.time._multipliers import TimeMultipliers
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import NEVER, Floats, Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.costs._terms import STEP, Terms, cost

from .envelope import BLOCK, Envelope, factor, substitute

_MOST_COLUMNS = 1_500_000
_MOST_ENVELOPE = 20_000_000  # Entries.
_MOST_STEPS = 40
_USUAL_STEPS = 22
_DEEPEST_DIP = 2.5  # Reaches per job's length. Columns that were left out would flock to a deeper one.
_SPARE_CAPACITY = 1e-4  # Keeps the multipliers finite where the columns leave no choice.

# The first point lies so far inside its bounds.
_FIRST_PRICE = 0.02  # Reaches per job's length.
_FIRST_SLACK = 0.2  # Reaches.
_FIRST_IDLE = 0.1  # Of the machines.

_TO_BOUNDARY = 0.95  # The share of the way to the nearest bound that a step may go.
_LEAST_CENTRING = 0.05  # A corrector aims at no less than this share of the present gap.
_FEASIBLE = 1e-3  # The share of the first point's error in the capacity rows that may remain.

_WORK_PER_STEP = 5e5
_WORK_PER_COLUMN = 80
_WORK_PER_ENTRY = 6  # Of the envelope.
_WORK_PER_PAIR_IN_A_ROW = 0.06
_WORK_OF_LISTING = 2  # In steps.


class Level(NamedTuple):
    """The LP that one run solves, and how well."""

    at: Ints  # The breakpoints.
    reach: float  # A column is listed if it costs at most this much more than its job's cheapest.
    precision: float  # The duality gap at which to stop.
    most_work: float


class _Columns(NamedTuple):
    """The LP's columns, by job. A time is given as a breakpoint and the share of the way from it to the next."""

    first: Ints  # Job j's are first[j]:first[j + 1].
    cost: Floats
    knot: Ints  # Columns by 2: the breakpoints of the start and of the end.
    share: Floats  # Columns by 2 as well.


class _Jobs(NamedTuple):
    size: Ints
    release: Ints
    last_start: Ints
    on_time: Ints  # The start at which its cost has a kink.
    given: Ints  # Its start in the solution, or -1.
    never: Floats  # What it costs to use no time at all, which may be infinite.


class _Point(NamedTuple):
    """The primal and dual variables, or a direction in which to move them. The method drives two products to 0."""

    share: Floats  # Per column: how much of its job takes it...
    slack: Floats  # ...and its reduced cost.
    idle: Floats  # Per cell: the machines that are unused...
    price: Floats  # ...and the price of the whole cell, above its floor.

    def gap(self) -> float:
        return _dot(self.share, self.slack) + _dot(self.idle, self.price)

    def longest_steps(self, direction: "_Point") -> tuple[float, float]:
        """How far the primal and the dual variables can move in that direction, up to 1, and stay positive."""
        primal = min(_longest(self.share, direction.share), _longest(self.idle, direction.idle))
        dual = min(_longest(self.slack, direction.slack), _longest(self.price, direction.price))
        return primal, dual

    def moved(self, direction: "_Point", primal: float, dual: float) -> "_Point":
        return _Point(
            share=self.share + primal * direction.share,
            slack=self.slack + dual * direction.slack,
            idle=self.idle + primal * direction.idle,
            price=self.price + dual * direction.price,
        )


def refined(
    costs: Costs, solution: Solution, curve: TimeMultipliers, level: Level, clock: Clock
) -> tuple[TimeMultipliers, float]:
    """Solve one level's LP. Returns its multipliers, which as a rule are better than `curve`, and the work done.

    Columns are those of the feasible `solution`, and those within reach of their job's cheapest under `curve`.

    Raises:
        TooLarge: If the columns or the matrix would not fit, or would take more work than the level allows.
    """
    at = level.at
    lp = _Lp(_columns(costs, solution, curve, at, level.reach), len(at), costs.instance.machines + _SPARE_CAPACITY)
    step_work = lp.step_work()
    if _USUAL_STEPS * step_work > level.most_work:
        raise TooLarge

    before = np.diff(curve.until(0, at))
    leeway = level.reach * np.diff(at) / costs.instance.shortest.mean()
    floor = np.maximum(0, before - _DEEPEST_DIP * leeway)
    point = lp.first_point(floor, before - floor + _FIRST_PRICE * leeway, _FIRST_SLACK * level.reach)
    steps = 0
    unmet = 1.0
    while steps < _MOST_STEPS and ((gap := point.gap()) > level.precision or unmet > _FEASIBLE):
        clock.check()
        direction = lp.direction(point, gap)
        if not np.isfinite(direction.price).all():
            break
        primal, dual = point.longest_steps(direction)
        point = point.moved(direction, primal, dual)
        unmet *= 1 - primal
        steps += 1
    per_slot = (floor + point.price) / np.diff(at)
    return TimeMultipliers(at, np.r_[per_slot, 0][None], False), (steps + _WORK_OF_LISTING) * step_work


class _Lp:
    """Each job takes shares of columns that add up to 1, and no cell runs more jobs on average than it has machines."""

    def __init__(self, columns: _Columns, breakpoints: int, machines: float) -> None:
        self._columns = columns
        self._breakpoints = breakpoints
        self._machines = machines
        self._matrix = _envelope(columns, breakpoints)
        counts = np.diff(columns.first)
        self._job = np.repeat(np.arange(len(counts)), counts)  # Of each column.

    def step_work(self) -> float:
        rows = np.arange(self._breakpoints) - self._matrix.low
        return (
            _WORK_PER_COLUMN * len(self._job)
            + _WORK_PER_PAIR_IN_A_ROW * float(rows @ rows)
            + _WORK_PER_ENTRY * len(self._matrix.entry)
            + _WORK_PER_STEP
        )

    def first_point(self, floor: Floats, price: Floats, least_slack: float) -> _Point:
        """A point at these prices in which each job shares itself out by the inverses of its reduced costs."""
        slack = self._columns.cost + self._paid(floor + price)
        slack += least_slack - np.minimum.reduceat(slack, self._columns.first[:-1])[self._job]
        share = 1 / slack / self._by_job(1 / slack)[self._job]
        idle = np.maximum(_FIRST_IDLE * self._machines, self._machines - self._demand(share))
        return _Point(share, slack, idle, price)

    def direction(self, point: _Point, gap: float) -> _Point:
        """The direction of Mehrotra's corrector, from a point with this duality gap."""
        job = self._job
        weight = point.share / point.slack
        cell_weight = point.idle / point.price
        total = self._by_job(weight)
        lacking = self._machines - point.idle - self._demand(point.share)
        _assemble(self._columns, weight, total, cell_weight, self._matrix, np.zeros(self._breakpoints + 1))
        factor(self._matrix)

        def newton(aim: Floats, cell_aim: Floats) -> _Point:
            """The Newton step that would add the aims to the shares and the idle machines, were the duals to stay."""
            own = self._by_job(aim) / total
            excess = self._demand(aim - weight * own[job]) + cell_aim - lacking
            until = np.r_[0, -np.diff(excess, append=0)]  # It becomes the change in the price until each breakpoint.
            substitute(self._matrix, until)
            price = np.diff(until)
            slack = self._paid(price)
            slack -= (self._by_job(weight * slack) / total - own)[job]
            return _Point(aim - weight * slack, slack, cell_aim - cell_weight * price, price)

        predictor = newton(-point.share, -point.idle)
        primal, dual = point.longest_steps(predictor)
        left = point.moved(predictor, primal, dual).gap()
        centre = max(_LEAST_CENTRING, (left / gap) ** 2) * gap / (len(job) + len(point.price))
        damping = min(1.0, 2 * min(primal, dual))  # A short predictor says little about the far end.
        return newton(
            (centre - damping * predictor.share * predictor.slack) / point.slack - point.share,
            (centre - damping * predictor.idle * predictor.price) / point.price - point.idle,
        )

    def _by_job(self, values: Floats) -> Floats:
        """The sum over each job's columns."""
        return np.add.reduceat(values, self._columns.first[:-1])

    def _paid(self, price: Floats) -> Floats:
        """What each column pays for its time, if each whole cell has this price."""
        paid = np.empty(len(self._job))
        _gather(self._columns, np.r_[0, price.cumsum(), 0], paid)
        return paid

    def _demand(self, amounts: Floats) -> Floats:
        """The mean number of jobs that run in each cell, if the columns are taken in these amounts."""
        ends = np.zeros(self._breakpoints + 1)
        _scatter(self._columns, amounts, ends)
        return ends[-2:0:-1].cumsum()[::-1]


def _dot(a: Floats, b: Floats) -> float:
    """The scalar product. It avoids BLAS, whose own threads would fight the search's for the cores."""
    return float(np.einsum("i,i", a, b))


def _longest(values: Floats, change: Floats) -> float:
    return _TO_BOUNDARY / max(_TO_BOUNDARY, -float((change / values).min()))


def _columns(costs: Costs, solution: Solution, curve: TimeMultipliers, at: Ints, reach: float) -> _Columns:
    instance = costs.instance
    size = instance.shortest
    last = instance.latest[:, 0]
    never = np.where(instance.optional, instance.penalty, np.inf)
    due = np.clip(costs.terms.offset, 0, NEVER).astype(np.int64)
    if costs.terms.shape == STEP:  # A job that is late for a flat fee may as well be left out.
        never = np.minimum(never, np.where(due < last, costs.terms.weight, np.inf))
        last = np.minimum(last, due)
    given = np.full(instance.jobs, -1)
    given[solution.job] = solution.start
    jobs = _Jobs(size, instance.release, last - size, due - size, given, never)
    closed = np.r_[0, instance.closed(at)[0].cumsum()]
    columns = _list(costs.terms, jobs, at, curve.until(0, at), closed, reach)
    if columns.first[-1] < 0:
        raise TooLarge
    return columns


@kernel
def _list(terms: Terms, jobs: _Jobs, at: Ints, price: Floats, closed: Ints, reach: float) -> _Columns:
    """List the columns within reach. If room runs out, the last entry of their `first` is -1.

    `price` is that of all time before each breakpoint, and `closed` counts the cells before it that are down. Each
    job's first column uses no time. It stands for leaving the job out, and for all columns out of reach.
    """
    first = np.zeros(len(jobs.size) + 1, np.int64)
    costs = np.zeros(_MOST_COLUMNS)
    paid = np.zeros(_MOST_COLUMNS)  # With the price of its time; minus infinity for a column that must be kept.
    knot = np.zeros((_MOST_COLUMNS, 2), np.int64)
    share = np.zeros((_MOST_COLUMNS, 2))
    count = 0
    last = len(at) - 1
    for job, size in enumerate(jobs.size):
        if count + 2 * len(at) + 5 > _MOST_COLUMNS:  # Two for each breakpoint, and a few for the job's own times.
            first[-1] = -1
            break
        knot[count, 0] = knot[count, 1] = last
        share[count, 0] = share[count, 1] = 0.0
        count += 1
        start = jobs.release[job]
        last_start = jobs.last_start[job]
        given = jobs.given[job]
        least = jobs.never[job]
        head = tail = 0  # The cells of the start and of the end.
        while start <= last_start:
            while head < last and at[head + 1] <= start:
                head += 1
            while tail < last and at[tail + 1] <= start + size:
                tail += 1
            costs[count] = paid[count] = cost(terms, job, start + size)
            if costs[count] > least + reach and start > given:
                break
            following = last_start if start < last_start else NEVER  # The next start that is worth a column.
            for side in range(2):
                k, time = (tail, start + size) if side else (head, start)
                knot[count, side] = k
                share[count, side] = 0.0
                if k < last:
                    share[count, side] = (time - at[k]) / (at[k + 1] - at[k])
                    following = min(following, start + at[k + 1] - time)
                until = price[k] + share[count, side] * (price[min(k + 1, last)] - price[k])
                paid[count] += until if side else -until
            avoids_downtime = closed[tail + (share[count, 1] > 0)] == closed[head]
            if avoids_downtime:
                least = min(least, paid[count])
                if start == given:
                    paid[count] = -math.inf
                count += 1
            if jobs.on_time[job] > start:
                following = min(following, jobs.on_time[job])
            start = min(following, given) if given > start else following

        # Now that the job's cheapest is known, keep only those within reach of it.
        made = count
        count = first[job]
        costs[count] = min(jobs.never[job], least + reach)
        paid[count] = -math.inf
        for k in range(first[job], made):
            if paid[k] <= least + reach:
                costs[count] = costs[k]
                for side in range(2):
                    knot[count, side] = knot[k, side]
                    share[count, side] = share[k, side]
                count += 1
        first[job + 1] = count
    return _Columns(first, costs[:count], knot[:count], share[:count])


def _envelope(columns: _Columns, size: int) -> Envelope:
    """Room for the normal equations, in which a job couples all of the `size` breakpoints that its columns touch."""
    runs = (columns.knot[:, 0] < size - 1)[:, None]
    job_low = np.minimum.reduceat(columns.knot[:, 0], columns.first[:-1])
    own_low = np.where(runs, np.repeat(job_low, np.diff(columns.first))[:, None], size)
    low = np.maximum(0, np.arange(size + 1) - 1)
    for step in (0, 1):
        np.minimum.at(low, (columns.knot + step).ravel(), np.repeat(own_low, 2))
    low = np.repeat(np.minimum.reduceat(low[:size], np.arange(0, size, BLOCK)), BLOCK)[:size]
    low = np.maximum(1, low)  # Time 0 has no price before it.
    ends = (np.arange(size) + 1 - low).cumsum()
    if ends[-1] > _MOST_ENVELOPE:
        raise TooLarge
    return Envelope(low, ends - 1 - np.arange(size), np.empty(ends[-1]))


@lean
def _gather(columns: _Columns, until: Floats, out: Floats) -> None:
    """Put in `out` what each column pays for its time. `until` is the price of all time before each breakpoint."""
    for k in range(len(out)):
        head, tail = unsigned(columns.knot[k, 0]), unsigned(columns.knot[k, 1])
        before = until[head] + columns.share[k, 0] * (until[head + unsigned(1)] - until[head])
        out[k] = until[tail] + columns.share[k, 1] * (until[tail + unsigned(1)] - until[tail]) - before


@lean
def _scatter(columns: _Columns, amounts: Floats, out: Floats) -> None:
    """Add the columns' ends to `out` and take their starts off, which is the transpose of `_gather`."""
    for k in range(len(amounts)):
        for side in range(2):
            knot, amount = unsigned(columns.knot[k, side]), amounts[k] * (2 * side - 1)
            out[knot] += amount * (1 - columns.share[k, side])
            out[knot + unsigned(1)] += amount * columns.share[k, side]


@lean
def _assemble(columns: _Columns, weight: Floats, total: Floats, cells: Floats, matrix: Envelope, mean: Floats) -> None:
    """Write the matrix of the normal equations, whose unknowns are the prices of all time before each breakpoint.

    Each job adds the covariance of its columns' coefficients under `weight`, whose sum for the job is `total`. Each
    cell ties its two breakpoints together by its entry of `cells`. `mean` is room for one job's weighted sum, and is
    all 0.
    """
    low, offset, entry = matrix.low, matrix.offset, matrix.entry
    for k in range(len(entry)):
        entry[k] = 0.0
    for row in range(1, len(low)):
        entry[offset[row] + row] = cells[row - 1] + (cells[row] if row < len(cells) else 0.0)
        if row > 1:
            entry[offset[row] + row - 1] = -cells[row - 1]
    for job in range(len(total)):
        first, stop = len(low), 0
        for k in range(columns.first[job], columns.first[job + 1]):
            head, tail = columns.knot[k, 0], columns.knot[k, 1]
            begun, ended = columns.share[k, 0], columns.share[k, 1]
            if head == len(cells):  # It uses no time that has a price.
                continue
            first = min(first, head)
            stop = max(stop, tail + 2)
            places = head, head + 1, tail, tail + 1
            amounts = begun - 1, -begun, 1 - ended, ended
            for a in range(4):
                mean[places[a]] += weight[k] * amounts[a]
                for b in range(4 if amounts[a] else 0):
                    if 0 < places[b] <= places[a]:
                        entry[offset[places[a]] + places[b]] += weight[k] * amounts[a] * amounts[b]
        for row in range(min(stop, len(low)) - 1, max(0, first - 1), -1):
            if mean[row]:
                scaled = mean[row] / total[job]
                begin = max(1, first)
                own = entry[offset[row] + begin : offset[row] + row + 1]
                other = mean[begin : row + 1]
                for k in range(len(own)):
                    own[k] -= scaled * other[k]
        for row in range(first, stop):
            mean[row] = 0.0
