"""A schedule as a graph: arcs for the precedences, and arcs from each job to the next on its machine.

A job's *head* is the longest path to its start. Its *tail* is the longest from its start to the end of a delivery, as
`lateness` describes those. A topological order is kept, so that a move recomputes only the heads after it and the tails
before it.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, inner
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import Ints, spans
from pyomo_sched.instance.shop._arrays import ShopArrays, setup_before
from pyomo_sched.instance.shop._instance import ShopInstance
from pyomo_sched.instance.shop._placing import NOBODY


class Arcs(NamedTuple):
    """The precedences from one side: job j is linked with job[first[j]:first[j + 1]], by the lags beside those."""

    first: Ints
    job: Ints
    lag: Ints


class Graph(NamedTuple):
    """A schedule's graph. Its arrays are by job unless they say otherwise."""

    # What no move changes.
    earlier: Arcs  # To the jobs that it waits for.
    later: Arcs  # To those that wait for it.
    release: Ints
    delivery: Ints
    has_setups: bool

    # The machines' sequences.
    machine: Ints
    size: Ints  # On that machine.
    place: Ints  # In that machine's sequence.
    previous: Ints  # Its neighbours there, or NOBODY.
    following: Ints
    setup: Ints  # Before the job, as the sequence stands.
    sequence: Ints  # Machines by places.
    length: Ints  # Per machine: its number of jobs.

    # The longest paths.
    head: Ints
    tail: Ints
    head_by_links: Ints  # What the head would be without the arc from the job before it on its machine.
    tail_by_links: Ints  # What the tail would be without the arc to the next, less the job's own size.
    order: Ints  # The jobs that are done, in a topological order.
    rank: Ints  # Each job's place in that.
    marked: Ints  # Room for `_sink` and `_lift`, like the next.
    held_back: Ints


def _arcs(jobs: int, source: Ints, target: Ints, lag: Ints) -> Arcs:
    order = np.argsort(source, kind="stable")
    return Arcs(np.searchsorted(source[order], np.arange(jobs + 1)), target[order], lag[order])


def graph_of(instance: ShopInstance, solution: Solution, release: Ints, delivery: Ints) -> Graph:
    """Returns the graph of the jobs that a solution does. Its heads and tails still need `update_times`."""
    jobs = instance.jobs
    order = solution.job[np.argsort(solution.start, kind="stable")]
    machine, size, place, rank = np.zeros((4, jobs), np.int64)
    machine[solution.job] = solution.machine
    rank[order] = np.arange(len(order))
    pool = instance.pool_of[machine]
    size[order] = instance.duration[order, pool[order]]

    length = np.bincount(solution.machine, minlength=instance.machines)
    by_machine = order[np.argsort(machine[order], kind="stable")]
    place[by_machine] = spans(np.zeros_like(length), length)
    most_jobs = int((instance.duration > 0).sum(axis=0).max())  # That any machine can run.
    sequence = np.zeros((instance.machines, most_jobs), np.int64)
    sequence[machine[order], place[order]] = order
    is_pair = place[by_machine[1:]] > 0
    ahead, behind = by_machine[:-1][is_pair], by_machine[1:][is_pair]
    previous, following = np.full((2, jobs), NOBODY)
    previous[behind] = ahead
    following[ahead] = behind

    setups = instance.setups
    state = np.where(previous == NOBODY, setups.first[pool], setups.family[previous])
    precedences = instance.precedences
    is_done = size[precedences.after] > 0
    before, after, lag = precedences.before[is_done], precedences.after[is_done], precedences.lag[is_done]
    return Graph(
        earlier=_arcs(jobs, after, before, lag),
        later=_arcs(jobs, before, after, lag),
        release=release,
        delivery=delivery,
        has_setups=bool(setups.time.any()),
        machine=machine,
        size=size,
        place=place,
        previous=previous,
        following=following,
        setup=setups.time[setups.table[pool], state, setups.family],
        sequence=sequence,
        length=length,
        head=np.zeros(jobs, np.int64),
        tail=np.zeros(jobs, np.int64),
        head_by_links=np.zeros(jobs, np.int64),
        tail_by_links=np.zeros(jobs, np.int64),
        order=order,
        rank=rank,
        marked=np.zeros(jobs, np.int64),
        held_back=np.zeros(jobs, np.int64),
    )


@inline
def gap(shop: ShopArrays, graph: Graph, machine: int, previous: int, job: int) -> int:
    """Returns the setup between two jobs on a machine. The first may be NOBODY."""
    if not graph.has_setups:
        return 0
    pool = shop.pool_of[machine]
    return setup_before(shop, job, pool, shop.first_family[pool] if previous == NOBODY else shop.family[previous])


@inline
def end_of(graph: Graph, job: int) -> int:
    return 0 if job == NOBODY else graph.head[job] + graph.size[job]


@inner
def update_times(graph: Graph, first: int, stop: int) -> None:
    """Recomputes the heads from the rank `first` on, and the tails before the rank `stop`."""
    earlier, later, head, tail, size = graph.earlier, graph.later, graph.head, graph.tail, graph.size
    for rank in range(first, len(graph.order)):
        job = graph.order[rank]
        ready = graph.release[job]
        for arc in range(earlier.first[job], earlier.first[job + 1]):
            ready = max(ready, head[earlier.job[arc]] + size[earlier.job[arc]] + earlier.lag[arc])
        graph.head_by_links[job] = ready
        head[job] = max(ready, end_of(graph, graph.previous[job]) + graph.setup[job])
    for rank in range(stop - 1, -1, -1):
        job = graph.order[rank]
        following = graph.following[job]
        rest = graph.delivery[job]
        for arc in range(later.first[job], later.first[job + 1]):
            rest = max(rest, later.lag[arc] + tail[later.job[arc]])
        graph.tail_by_links[job] = rest
        if following != NOBODY:
            rest = max(rest, graph.setup[following] + tail[following])
        tail[job] = rest + size[job]


@inline
def may_follow(graph: Graph, job: int, other: int) -> bool:
    """Returns True only if putting the job behind the other closes no cycle: none that waits for it leads to that."""
    for arc in range(graph.later.first[job], graph.later.first[job + 1]):
        if _may_lead(graph, graph.later.job[arc], other):
            return False
    return True


@inline
def may_precede(graph: Graph, job: int, other: int) -> bool:
    """Returns True only if putting the job ahead of the other closes no cycle: that leads to none that it waits for."""
    for arc in range(graph.earlier.first[job], graph.earlier.first[job + 1]):
        if _may_lead(graph, other, graph.earlier.job[arc]):
            return False
    return True


@inline
def _may_lead(graph: Graph, source: int, target: int) -> bool:
    """Returns False only if there is no path from one job to the other.

    Along a path, each job ends by the head of the next, and its tail exceeds the next one's by at least its own size.
    """
    fits_between = end_of(graph, source) <= graph.head[target]
    return source == target or (fits_between and graph.tail[source] >= graph.size[source] + graph.tail[target])


@inner
def move(shop: ShopArrays, graph: Graph, job: int, machine: int, place: int) -> None:
    """Puts a job at a place of a machine, counted once it has left its own, and updates the order, heads and tails.

    The move must close no cycle.
    """
    old_previous, old_following = graph.previous[job], graph.following[job]
    _take_off(shop, graph, job)
    _put_on(shop, graph, job, machine, place)
    previous, following, rank = graph.previous[job], graph.following[job], graph.rank[job]
    first, stop = rank, rank + 1
    if previous != NOBODY and graph.rank[previous] > rank:
        stop = graph.rank[previous] + 1
        _sink(graph, job, stop)
    elif following != NOBODY and graph.rank[following] < rank:
        first = graph.rank[following]
        _lift(graph, job, first)
    if old_previous != NOBODY:
        stop = max(stop, graph.rank[old_previous] + 1)
    if old_following != NOBODY:
        first = min(first, graph.rank[old_following])
    update_times(graph, first, stop)


@inline
def _link(shop: ShopArrays, graph: Graph, machine: int, previous: int, following: int) -> None:
    """Makes two jobs neighbours on a machine. Either may be NOBODY."""
    if previous != NOBODY:
        graph.following[previous] = following
    if following != NOBODY:
        graph.previous[following] = previous
        graph.setup[following] = gap(shop, graph, machine, previous, following)


@inline
def _take_off(shop: ShopArrays, graph: Graph, job: int) -> None:
    machine = graph.machine[job]
    _link(shop, graph, machine, graph.previous[job], graph.following[job])
    graph.length[machine] -= 1
    for place in range(graph.place[job], graph.length[machine]):
        other = graph.sequence[machine, place + 1]
        graph.sequence[machine, place] = other
        graph.place[other] = place


@inline
def _put_on(shop: ShopArrays, graph: Graph, job: int, machine: int, place: int) -> None:
    previous = graph.sequence[machine, place - 1] if place else NOBODY
    following = graph.sequence[machine, place] if place < graph.length[machine] else NOBODY
    for later in range(graph.length[machine], place, -1):
        other = graph.sequence[machine, later - 1]
        graph.sequence[machine, later] = other
        graph.place[other] = later
    graph.sequence[machine, place] = job
    graph.place[job] = place
    graph.machine[job] = machine
    graph.length[machine] += 1
    graph.size[job] = shop.duration[job, shop.pool_of[machine]]
    _link(shop, graph, machine, previous, job)
    _link(shop, graph, machine, job, following)


@inline
def _touches_marked(graph: Graph, arcs: Arcs, job: int, neighbour: int) -> bool:
    """Returns whether the job's neighbour on its machine, or any job at the other end of its `arcs`, is marked."""
    found = neighbour != NOBODY and graph.marked[neighbour] > 0
    for arc in range(arcs.first[job], arcs.first[job + 1]):
        found |= graph.marked[arcs.job[arc]] > 0
    return found


@inline
def _set_rank(graph: Graph, job: int, rank: int) -> None:
    graph.order[rank] = job
    graph.rank[job] = rank


@inline
def _sink(graph: Graph, job: int, stop: int) -> None:
    """Moves a job, and all that it leads to, behind the other jobs before the place `stop` of the order."""
    filled = graph.rank[job]
    held = 0
    for rank in range(filled, stop):
        other = graph.order[rank]
        if other == job or _touches_marked(graph, graph.earlier, other, graph.previous[other]):
            graph.marked[other] = 1
            graph.held_back[held] = other
            held += 1
        else:
            _set_rank(graph, other, filled)
            filled += 1
    for k in range(held):
        other = graph.held_back[k]
        _set_rank(graph, other, filled + k)
        graph.marked[other] = 0


@inline
def _lift(graph: Graph, job: int, first: int) -> None:
    """Moves a job, and all that leads to it, ahead of the other jobs from the place `first` of the order on."""
    filled = graph.rank[job]
    held = 0
    for rank in range(filled, first - 1, -1):
        other = graph.order[rank]
        if other == job or _touches_marked(graph, graph.later, other, graph.following[other]):
            graph.marked[other] = 1
            graph.held_back[held] = other
            held += 1
        else:
            _set_rank(graph, other, filled)
            filled -= 1
    for k in range(held):
        other = graph.held_back[k]
        _set_rank(graph, other, filled - k)
        graph.marked[other] = 0
