"""A shop and its costs as tuples of arrays, and the small kernels that read calendars, setups and costs from them.

Kernels cannot call a `Calendar`, so `working_before`, `locate` and `first_slot` repeat its arithmetic for one value. A
change to either must be made to both.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from pyomo_sched._by_reference import by_reference
from pyomo_sched._compile import inline, inner

from .._calendar import AT_WORKING_TIME, DOWN_FROM, TIME_LOST, UP_FROM
from .._instance import Instance
from .._types import NEVER, Flags, Floats, Ints
from ..costs._terms import HINGE, Terms, cost, make_terms
from ._costs import ShopCosts
from ._instance import Precedences, ShopInstance

# The numbers of one pool's calendar. Those without a comment are the attributes of `Calendar` and its `Pattern`.
_HEAD = np.dtype(
    [
        ("period", np.int64),
        ("phase", np.int64),
        ("work", np.int64),  # The working slots in one period.
        ("zero", np.int64),
        ("first_shift", np.int64),  # Its rows of `Clocks.shifts` are first_shift:shifts_end.
        ("shifts_end", np.int64),
        ("first_stop", np.int64),  # Its rows of `Clocks.stops` are first_stop:stops_end.
        ("stops_end", np.int64),
        ("since", np.int64),
        ("longest_shift", np.int64),  # This and the next are 0 where jobs pause, so that none waits for a shift.
        ("first_regular_slot", np.int64),
    ],
    align=True,
)
# The columns of `Clocks.shifts`: when a shift opens after the phase, and the period's work before it and by its end.
_OPENS, _WORK_BEFORE, _WORK_AFTER = range(3)


@by_reference
class Clocks(NamedTuple):
    """The `Calendar` of each pool."""

    always_up: bool  # No pool is ever down, so working time is time itself.
    head: NDArray[np.void]  # Per pool: a `_HEAD` record.
    shifts: Ints  # A row for each shift of each different calendar.
    stops: Ints  # The rows of `Calendar.stops` of each different calendar.


@by_reference
class ShopArrays(NamedTuple):
    """The jobs and machines of a shop. Fields without a comment are those of `Instance`."""

    clocks: Clocks
    resumable: bool  # No job has to wait for a stretch that is long enough, since all pause or no pool is ever down.
    duration: Ints
    release: Ints
    deadline: Ints
    optional: Flags
    profit: Ints
    need: Ints
    pool_of: Ints
    capacity: Ints
    family: Ints  # `Setups.family`
    setup: Ints  # `Setups.time`
    table: Ints  # `Setups.table`
    first_family: Ints  # `Setups.first`


@by_reference
class CostArrays(NamedTuple):
    """The costs of a shop. Fields without a comment are those of `Vees`, `ShopCosts` and `Instance`."""

    vee: bool  # The next four fields state every job's whole term, so `terms` and `curved` need not be read.
    aim: Ints
    least: Floats
    early: Floats
    late: Floats
    terms: Terms
    curved: Terms  # It has no jobs if there are no curved terms.
    charge: Floats
    penalty: Floats
    setup_rate: float
    max_rate: Floats  # Largest terms by jobs: the term is max_rate * end - max_offset, on the objective's scale.
    max_offset: Floats


@by_reference
class LinkArrays(NamedTuple):
    """The precedences and the scarce resources of a shop."""

    into: Ints  # The precedences into job j are rows into[j]:into[j + 1] of `before`.
    before: Ints  # Each row has the earlier job, and then the lag.
    out_of: Ints  # The jobs that wait for job j are after[out_of[j]:out_of[j + 1]].
    after: Ints
    needs: Ints  # Jobs by resources.
    amount: Ints  # Per resource.


_cache: WeakKeyDictionary[ShopCosts, tuple[ShopArrays, CostArrays, LinkArrays]] = WeakKeyDictionary()


def shop_arrays(costs: ShopCosts) -> tuple[ShopArrays, CostArrays, LinkArrays]:
    """Return the three tuples that a shop's kernels take, which are built once and then shared."""
    if costs not in _cache:
        instance = costs.instance
        links = link_arrays(instance.precedences, instance.needs, instance.amount)
        _cache[costs] = arrays_of_shop(instance), _costs(costs), links
    return _cache[costs]


def clocks_of(instance: Instance) -> Clocks:
    """Return new arrays for the instance's calendars. Pools with the same calendar share their rows."""
    head = np.zeros(instance.pools, _HEAD)
    shifts = [np.zeros((0, 3), np.int64)]
    stops = [np.zeros((0, 4), np.int64)]
    for calendar, pools in instance.pools_by_calendar:
        pattern = calendar.pattern
        first_shift = sum(map(len, shifts))
        first_stop = sum(map(len, stops))
        shifts.append(np.c_[pattern.opens, pattern.work_before[:-1], pattern.work_before[1:]])
        stops.append(calendar.stops)
        head[pools] = (
            calendar.period,
            pattern.phase,
            pattern.work,
            calendar.zero,
            first_shift,
            first_shift + len(pattern.opens),
            first_stop,
            first_stop + len(calendar.stops),
            calendar.since,
            calendar.longest_shift,
            calendar.first_regular_slot,
        )
    return Clocks(
        always_up=all(calendar.always_up for calendar, _ in instance.pools_by_calendar),
        head=head,
        shifts=np.ascontiguousarray(np.concatenate(shifts)),
        stops=np.ascontiguousarray(np.concatenate(stops)),
    )


def arrays_of_shop(instance: ShopInstance) -> ShopArrays:
    clocks = clocks_of(instance)
    clocks.head["longest_shift"][instance.pauses] = 0
    clocks.head["first_regular_slot"][instance.pauses] = 0
    return ShopArrays(
        clocks=clocks,
        resumable=bool(instance.pauses.all()) or clocks.always_up,
        duration=np.ascontiguousarray(instance.duration),
        release=instance.release,
        deadline=instance.deadline,
        optional=instance.optional,
        profit=instance.profit,
        need=instance.need,
        pool_of=instance.pool_of,
        capacity=instance.capacity,
        family=instance.setups.family,
        setup=instance.setups.time,
        table=instance.setups.table,
        first_family=instance.setups.first,
    )


def _costs(costs: ShopCosts) -> CostArrays:
    instance, vees = costs.instance, costs.vees
    shape = len(costs.maxima), instance.jobs
    return CostArrays(
        vee=vees.exact,
        aim=vees.aim,
        least=vees.least,
        early=vees.early,
        late=vees.late,
        terms=costs.terms,
        curved=make_terms(HINGE, [], []) if costs.curved is None else costs.curved,
        charge=instance.charge,
        penalty=instance.penalty,
        setup_rate=costs.setup_rate,
        max_rate=np.array([float(part.unit) * part.rate for part in costs.maxima], float).reshape(shape),
        max_offset=np.array([float(part.unit) * part.offset for part in costs.maxima], float).reshape(shape),
    )


def link_arrays(precedences: Precedences, needs: Ints, amount: Ints) -> LinkArrays:
    """Return the precedences by job, and those resources of which there is not enough for all jobs at once."""
    before, after = precedences.before, precedences.after
    by_later = np.argsort(after, kind="stable")
    by_earlier = np.argsort(before, kind="stable")
    jobs = np.arange(len(needs) + 1)
    is_scarce = needs.sum(axis=0) > amount
    return LinkArrays(
        into=np.searchsorted(after[by_later], jobs),
        before=np.ascontiguousarray(np.c_[before, precedences.lag][by_later]),
        out_of=np.searchsorted(before[by_earlier], jobs),
        after=after[by_earlier],
        needs=np.ascontiguousarray(needs[:, is_scarce]),
        amount=amount[is_scarce],
    )


@inline
def job_cost(costs: CostArrays, job: int, end: int) -> float:
    """Return the job's term at that end, without its charge, its setup or any largest term."""
    if costs.vee:
        past = end - costs.aim[job]
        return costs.least[job] + max(costs.late[job] * past, -costs.early[job] * past)
    return _any_cost(costs.terms, costs.curved, job, end)


@inner
def _any_cost(terms: Terms, curved: Terms, job: int, end: int) -> float:
    return cost(terms, job, end) + (cost(curved, job, end) if len(curved.weight) else 0.0)


@inline
def _count_up_to(table: Ints, column: int, low: int, high: int, value: int) -> int:
    """Return the first row in low:high whose entry in a sorted column is above the value, or else `high`."""
    while low < high:
        middle = (low + high) >> 1
        if table[middle, column] <= value:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def working_before(clocks: Clocks, pool: int, time: int) -> int:
    """Return the number of the pool's working slots before the time, as `Calendar.before` does."""
    return time if clocks.always_up else _working_before(clocks.head, clocks.shifts, clocks.stops, pool, time)


@inner
def _working_before(head: NDArray[np.void], shifts: Ints, stops: Ints, pool: int, time: int) -> int:
    own = head[pool]
    lost = 0
    stop = _count_up_to(stops, DOWN_FROM, own.first_stop, own.stops_end, time)
    if stop > own.first_stop:
        time = max(time, stops[stop - 1, UP_FROM])
        lost = stops[stop - 1, TIME_LOST]
    if time < own.since:
        return time - lost
    turns, rest = divmod(time - own.phase, own.period)
    shift = _count_up_to(shifts, _OPENS, own.first_shift, own.shifts_end, rest) - 1
    in_turn = min(shifts[shift, _WORK_BEFORE] + rest - shifts[shift, _OPENS], shifts[shift, _WORK_AFTER])
    return turns * own.work + in_turn - own.zero - lost


@inline
def locate(clocks: Clocks, pool: int, slot: int) -> tuple[int, int]:
    """Return when a working slot begins, and the working slot after the next break, as `Calendar.locate` does."""
    return (slot, NEVER) if clocks.always_up else _locate(clocks.head, clocks.shifts, clocks.stops, pool, slot)


@inner
def _locate(head: NDArray[np.void], shifts: Ints, stops: Ints, pool: int, slot: int) -> tuple[int, int]:
    own = head[pool]
    stop = _count_up_to(stops, AT_WORKING_TIME, own.first_stop, own.stops_end, slot)
    lost = stops[stop - 1, TIME_LOST] if stop > own.first_stop else 0
    next_stop = stops[stop, AT_WORKING_TIME] if stop < own.stops_end else NEVER
    if slot + lost < own.since:
        return slot + lost, next_stop
    turns, rest = divmod(slot + lost + own.zero, own.work)
    shift = _count_up_to(shifts, _WORK_BEFORE, own.first_shift, own.shifts_end, rest) - 1
    time = own.phase + turns * own.period + shifts[shift, _OPENS] + rest - shifts[shift, _WORK_BEFORE]
    return time, min(slot + shifts[shift, _WORK_AFTER] - rest, next_stop)


@inline
def end_time(clocks: Clocks, pool: int, slots: int) -> int:
    """Return the time at which so many of the pool's working slots are over, as `Calendar.end` does."""
    return locate(clocks, pool, slots - 1)[0] + 1


@inline
def setup_before(shop: ShopArrays, job: int, pool: int, state: int) -> int:
    """Return the job's setup in the pool. `state` is the family that the machine ran last, or its first state."""
    return shop.setup[shop.table[pool], state, shop.family[job]]


@inline
def first_slot(shop: ShopArrays, job: int, pool: int, ready: int, set_up: int) -> int:
    """Return the first working slot in which a job can start, once it is `ready` and its machine is `set_up`.

    Both are working slots. Resources are left to `place_job`. If the job may not pause and no later shift is long
    enough, the result is a slot in which it does not fit, as with `Calendar.first_slot`.
    """
    slot = max(ready, set_up)
    size = shop.duration[job, pool]
    head = shop.clocks.head
    while not shop.resumable and (size <= head[pool].longest_shift or slot < head[pool].first_regular_slot):
        _, next_break = locate(shop.clocks, pool, slot)
        if slot + size <= next_break:
            break
        slot = next_break
    return slot
