"""A shop and its costs as tuples of arrays, and what kernels ask of them."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_sched._by_reference import by_reference
from pyomo_sched._compile import inline, inner

from .._calendar import AT_WORKING_TIME, DOWN_FROM, TIME_LOST, UP_FROM
from .._instance import Instance
from .._types import NEVER, Flags, Floats, Ints
from ..costs._terms import HINGE, Terms, cost, make_terms
from ._costs import ShopCosts
from ._instance import Precedences, ShopInstance

_PERIOD, _PHASE, _WORK, _ZERO, _SHIFTS, _SHIFTS_END, _STOPS, _STOPS_END = range(8)
_SINCE, _LONGEST_SHIFT, _FIRST_REGULAR_SLOT = range(8, 11)  # The last two are 0 where jobs pause.
_OPENS, _WORK_BEFORE, _WORK_AFTER = range(3)


@by_reference
class Clocks(NamedTuple):
    """Each pool's `Calendar`. The columns are named above."""

    always_up: bool
    head: Ints
    shifts: Ints
    stops: Ints


@by_reference
class ShopArrays(NamedTuple):
    clocks: Clocks
    resumable: bool
    duration: Ints
    release: Ints
    deadline: Ints
    optional: Flags
    profit: Ints
    need: Ints
    pool_of: Ints
    capacity: Ints
    family: Ints
    setup: Ints
    table: Ints
    first_family: Ints


@by_reference
class CostArrays(NamedTuple):
    vee: bool
    aim: Ints
    least: Floats
    early: Floats
    late: Floats
    terms: Terms
    curved: Terms
    charge: Floats
    penalty: Floats
    setup_rate: float
    max_rate: Floats  # Largest terms by jobs: the term is max_rate * end - max_offset, on the objective's scale.
    max_offset: Floats


@by_reference
class LinkArrays(NamedTuple):
    into: Ints  # The precedences into job j are rows into[j]:into[j + 1] of `before`.
    before: Ints  # The earlier job, and the lag.
    out_of: Ints
    after: Ints
    needs: Ints
    amount: Ints


_cache: WeakKeyDictionary[ShopCosts, tuple[ShopArrays, CostArrays, LinkArrays]] = WeakKeyDictionary()


def shop_arrays(costs: ShopCosts) -> tuple[ShopArrays, CostArrays, LinkArrays]:
    if costs not in _cache:
        instance = costs.instance
        links = link_arrays(instance.precedences, instance.needs, instance.amount)
        _cache[costs] = arrays_of_shop(instance), _costs(costs), links
    return _cache[costs]


def clocks_of(instance: Instance) -> Clocks:
    head = np.zeros((instance.pools, _FIRST_REGULAR_SLOT + 1), np.int64)
    shifts, stops = [np.zeros((0, 3), np.int64)], [np.zeros((0, 4), np.int64)]
    for calendar, pools in instance.pools_by_calendar:
        phase, opens, before = calendar.pattern
        first_shift, first_stop = sum(map(len, shifts)), sum(map(len, stops))
        shifts.append(np.c_[opens, before[:-1], before[1:]])
        stops.append(calendar.stops)
        places = first_shift, first_shift + len(opens), first_stop, first_stop + len(calendar.stops)
        limits = calendar.since, calendar.longest_shift, calendar.first_regular_slot
        head[pools] = calendar.period, phase, before[-1], calendar.zero, *places, *limits
    always_up = all(calendar.always_up for calendar, _ in instance.pools_by_calendar)
    all_shifts, all_stops = (np.ascontiguousarray(np.concatenate(rows)) for rows in (shifts, stops))
    return Clocks(always_up, head, all_shifts, all_stops)


def arrays_of_shop(instance: ShopInstance) -> ShopArrays:
    clocks = clocks_of(instance)
    clocks.head[instance.pauses, _LONGEST_SHIFT:] = 0
    return ShopArrays(
        clocks,
        bool(instance.pauses.all()) or clocks.always_up,
        np.ascontiguousarray(instance.duration),
        instance.release,
        instance.deadline,
        instance.optional,
        instance.profit,
        instance.need,
        instance.pool_of,
        instance.capacity,
        *instance.setups,
    )


def _costs(costs: ShopCosts) -> CostArrays:
    instance, vees = costs.instance, costs.vees
    shape = len(costs.maxima), instance.jobs
    return CostArrays(
        vees.exact,
        *vees[:4],
        costs.terms,
        make_terms(HINGE, [], []) if costs.curved is None else costs.curved,
        instance.charge,
        instance.penalty,
        costs.setup_rate,
        np.array([float(part.unit) * part.rate for part in costs.maxima], float).reshape(shape),
        np.array([float(part.unit) * part.offset for part in costs.maxima], float).reshape(shape),
    )


def link_arrays(precedences: Precedences, needs: Ints, amount: Ints) -> LinkArrays:
    """It leaves out the resources of which there is enough for all jobs at once."""
    before, after, lag = precedences
    by_later, by_earlier = np.argsort(after, kind="stable"), np.argsort(before, kind="stable")
    jobs, used = np.arange(len(needs) + 1), needs.sum(axis=0) > amount
    return LinkArrays(
        np.searchsorted(after[by_later], jobs),
        np.ascontiguousarray(np.c_[before, lag][by_later]),
        np.searchsorted(before[by_earlier], jobs),
        after[by_earlier],
        np.ascontiguousarray(needs[:, used]),
        amount[used],
    )


@inline
def job_cost(costs: CostArrays, job: int, end: int) -> float:
    if costs.vee:
        past = end - costs.aim[job]
        return costs.least[job] + max(costs.late[job] * past, -costs.early[job] * past)
    return _any_cost(costs.terms, costs.curved, job, end)


@inner
def _any_cost(terms: Terms, curved: Terms, job: int, end: int) -> float:
    return cost(terms, job, end) + (cost(curved, job, end) if len(curved.weight) else 0.0)


@inline
def _count_up_to(table: Ints, column: int, low: int, high: int, value: int) -> int:
    """The first row in low:high whose entry is above the value."""
    while low < high:
        middle = (low + high) >> 1
        if table[middle, column] <= value:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def working_before(clocks: Clocks, pool: int, time: int) -> int:
    """As `Calendar.before`."""
    return time if clocks.always_up else _working_before(clocks.head, clocks.shifts, clocks.stops, pool, time)


@inner
def _working_before(head: Ints, shifts: Ints, stops: Ints, pool: int, time: int) -> int:
    lost = 0
    stop = _count_up_to(stops, DOWN_FROM, head[pool, _STOPS], head[pool, _STOPS_END], time)
    if stop > head[pool, _STOPS]:
        time, lost = max(time, stops[stop - 1, UP_FROM]), stops[stop - 1, TIME_LOST]
    if time < head[pool, _SINCE]:
        return time - lost
    turns, rest = divmod(time - head[pool, _PHASE], head[pool, _PERIOD])
    k = _count_up_to(shifts, _OPENS, head[pool, _SHIFTS], head[pool, _SHIFTS_END], rest) - 1
    in_turn = min(shifts[k, _WORK_BEFORE] + rest - shifts[k, _OPENS], shifts[k, _WORK_AFTER])
    return turns * head[pool, _WORK] + in_turn - head[pool, _ZERO] - lost


@inline
def locate(clocks: Clocks, pool: int, slot: int) -> tuple[int, int]:
    """As `Calendar.locate`."""
    return (slot, NEVER) if clocks.always_up else _locate(clocks.head, clocks.shifts, clocks.stops, pool, slot)


@inner
def _locate(head: Ints, shifts: Ints, stops: Ints, pool: int, slot: int) -> tuple[int, int]:
    stop = _count_up_to(stops, AT_WORKING_TIME, head[pool, _STOPS], head[pool, _STOPS_END], slot)
    lost = stops[stop - 1, TIME_LOST] if stop > head[pool, _STOPS] else 0
    next_stop = stops[stop, AT_WORKING_TIME] if stop < head[pool, _STOPS_END] else NEVER
    if slot + lost < head[pool, _SINCE]:
        return slot + lost, next_stop
    turns, rest = divmod(slot + lost + head[pool, _ZERO], head[pool, _WORK])
    k = _count_up_to(shifts, _WORK_BEFORE, head[pool, _SHIFTS], head[pool, _SHIFTS_END], rest) - 1
    until = min(slot + shifts[k, _WORK_AFTER] - rest, next_stop)
    return head[pool, _PHASE] + turns * head[pool, _PERIOD] + shifts[k, _OPENS] + rest - shifts[k, _WORK_BEFORE], until


@inline
def end_time(clocks: Clocks, pool: int, slots: int) -> int:
    return locate(clocks, pool, slots - 1)[0] + 1


@inline
def setup_before(shop: ShopArrays, job: int, pool: int, state: int) -> int:
    """`state` is the family that the machine ran last, or its first state."""
    return shop.setup[shop.table[pool], state, shop.family[job]]


@inline
def first_slot(shop: ShopArrays, job: int, pool: int, ready: int, set_up: int) -> int:
    """The first working slot in which a job can start, given those in which it is `ready` and its machine is `set_up`.

    Every search of a shop or a host places its jobs by this. `place_job` also takes their resources.
    """
    slot, size, head = max(ready, set_up), shop.duration[job, pool], shop.clocks.head
    while not shop.resumable and (size <= head[pool, _LONGEST_SHIFT] or slot < head[pool, _FIRST_REGULAR_SLOT]):
        until = locate(shop.clocks, pool, slot)[1]
        if slot + size <= until:
            break
        slot = until
    return slot
