"""Tabu search on the longest path of a schedule's `graph`, for a makespan or a largest lateness.

A *block* is a run of jobs on that path which follow one another on one machine. Without setups, only a move of a job to
or from an end of its block, or to another machine, can shorten the path. In each *step*, all such moves are estimated
from the heads and tails, and the best is made unless it is *tabu*, which means that it would undo a recent one.

Sources: Nowicki and Smutnicki, Management Science 42, 1996; Balas and Vazacopoulos, Management Science 44, 1998; and
for other machines Mastrolilli and Gambardella, Journal of Scheduling 3, 2000.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, inner, lean
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import NEVER, Ints
from pyomo_sched.instance.shop._arrays import ShopArrays, shop_arrays
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._orders import Options, options_of
from pyomo_sched.instance.shop._placing import NOBODY, REJECTED
from pyomo_sched.instance.shop._timing import generate
from pyomo_sched.problem._features import Feature, Scope

from ..chance import RngState, random_below, rng_state_from
from ..records import as_record
from .graph import Graph, end_of, gap, graph_of, may_follow, may_precede, move, update_times
from .lateness import LONG_AGO, ONE_LARGEST_TERM, lateness_of

_RELAXED = Feature.RESOURCES | Feature.CAPACITIES | Feature.DEADLINES | Feature.DOWNTIME | Feature.SHIFTS
CRITICAL_BLOCKS = Scope(
    ONE_LARGEST_TERM & ~_RELAXED,
    needs=Feature.SHOP | Feature.PRECEDENCES | Feature.MAXIMA,
    relaxes=_RELAXED,
)
_FURTHEST = 40  # The most places that a job moves within its block.
_LEAST_MACHINE_TENURE = 2  # A job that has changed its machine stays there for at least so many steps.

# What is tabu is kept in a hash table. Two entries may collide, which only forbids a move needlessly.
_MEMORY_BITS = 16
_PAIRING_FACTOR, _MIXING_FACTOR, _DROPPED_BITS = 40_503, 2_654_435_761, 15

_WORK_PER_STEP, _WORK_PER_JOB = 100, 7  # The second is for each job in each step.
_WORK_PER_ESTIMATE = 12  # For each job that an estimate looks at, which includes the two neighbours.
_WORK_TO_SET_UP, _WORK_TO_SET_UP_A_JOB = 6e5, 1000


class Style(NamedTuple):
    """The settings of one run. No one setting suits every shop, so runs differ."""

    tenure: int  # A move stays tabu for between so many steps and twice as many.
    thrift: int  # What a slot more on a slower machine adds to a move's estimate. It matters where loads decide.
    patience: int  # The run ends after so many steps without a new best.


class Run(NamedTuple):
    """The outcome of one run."""

    best: Solution
    work: float  # That it took.
    is_finished: bool  # It ran out of patience, and not out of work.


@dataclass
class _Progress:
    step: int = 0
    step_of_best: int = 0
    best_length: int = NEVER
    work: int = 0


@dataclass
class _Choice:
    """The best move of this step so far."""

    job: int = NOBODY
    machine: int = 0
    place: int = 0
    estimate: int = NEVER  # It stays at NEVER while all moves have been tabu.
    ties: int = 0  # How many moves have had that estimate.
    tabu_moves: int = 0  # How many have been refused as tabu.


class _Search(NamedTuple):
    options: Options
    style: Style
    sources: Ints  # The jobs whose heads may be their releases, so that a longest path may begin there.
    tabu_until: Ints  # A step, for each `_order_key` and `_machine_key`.
    path: Ints
    row: Ints  # The jobs that a move within a block reorders, in their new order,
    heads: Ints  # and their new heads.
    progress: _Progress
    choice: _Choice
    best_machine: Ints  # Per job, in the best schedule so far.
    best_head: Ints


def search_blocks(
    costs: ShopCosts, start: Solution, work: float, rng: np.random.Generator, halt: Ints, *, enough: float, style: Style
) -> Run:
    """Makes one run of tabu search from `start`, on the jobs that it does."""
    instance = costs.instance
    jobs = instance.jobs
    shop, _, _ = shop_arrays(costs)
    lateness = lateness_of(costs, enough)
    graph = graph_of(instance, start, lateness.release, lateness.delivery)
    is_source = (np.diff(graph.earlier.first) == 0) | (lateness.release > 0)
    progress = as_record(_Progress())
    search = _Search(
        options=options_of(instance, np.arange(jobs)),
        style=style,
        sources=graph.order[is_source[graph.order]],
        tabu_until=np.zeros(1 << _MEMORY_BITS, np.int64),
        path=np.zeros(jobs, np.int64),
        row=np.zeros(jobs, np.int64),
        heads=np.zeros(jobs, np.int64),
        progress=progress,
        choice=as_record(_Choice()),
        best_machine=np.zeros(jobs, np.int64),
        best_head=np.zeros(jobs, np.int64),
    )
    _search(shop, graph, search, rng_state_from(rng), halt, int(work), lateness.enough)
    return Run(
        best=_solution(costs, graph.order, search.best_machine, search.best_head),
        work=int(progress.work) + _WORK_TO_SET_UP + _WORK_TO_SET_UP_A_JOB * jobs,
        is_finished=int(progress.step - progress.step_of_best) > style.patience,
    )


def _solution(costs: ShopCosts, jobs: Ints, machine: Ints, head: Ints) -> Solution:
    """Lists the jobs by their heads for the serial generator, which also keeps the hours and resources."""
    chosen = np.full(costs.instance.jobs, REJECTED)
    chosen[jobs] = machine[jobs]
    return generate(costs, jobs[np.argsort(head[jobs], kind="stable")], chosen)


@inline
def _order_key(first: int, second: int) -> int:
    """Returns the entry of `tabu_until` that forbids putting one job ahead of another."""
    return ((first * _PAIRING_FACTOR + second) * _MIXING_FACTOR >> _DROPPED_BITS) & ((1 << _MEMORY_BITS) - 1)


@inline
def _machine_key(job: int) -> int:
    """Returns the entry of `tabu_until` that forbids a job to change its machine."""
    return _order_key(job, NOBODY)


@inner
def _longest_path(graph: Graph, search: _Search, rng_state: RngState) -> tuple[int, int]:
    """Writes a longest path into `search.path`, breaking ties at random. Returns its length and its number of jobs."""
    length, job = _start_of_longest_path(graph, search, rng_state)
    count = 0
    while job != NOBODY:
        search.path[count] = job
        count += 1
        rest = graph.tail[job] - graph.size[job]
        following = graph.following[job]
        ties = 1
        if following == NOBODY or graph.setup[following] + graph.tail[following] != rest:
            following = NOBODY
            ties = 0
        for arc in range(graph.later.first[job], graph.later.first[job + 1]):
            if graph.later.lag[arc] + graph.tail[graph.later.job[arc]] == rest:
                ties += 1
                if not random_below(rng_state, ties):
                    following = graph.later.job[arc]
        job = following
    return length, count


@inline
def _start_of_longest_path(graph: Graph, search: _Search, rng_state: RngState) -> tuple[int, int]:
    """Returns the greatest length of a path, and the first job of one such path.

    A path begins at a job that starts at its release or, with setups, at the first job of a machine.
    """
    length, job = LONG_AGO, NOBODY
    ties = 0
    sources = len(search.sources)
    machines = len(graph.length) if graph.has_setups else 0
    for k in range(sources + machines):
        if k < sources:
            other = search.sources[k]
            if graph.head[other] != graph.release[other]:
                continue
        elif graph.length[k - sources]:
            other = graph.sequence[k - sources, 0]
        else:
            continue
        through = graph.head[other] + graph.tail[other]
        if through >= length:
            ties = ties + 1 if through == length else 1
            length = through
            if not random_below(rng_state, ties):
                job = other
    return length, job


@inline
def _consider(
    search: _Search, rng_state: RngState, estimate: int, is_tabu: bool, job: int, machine: int, place: int
) -> None:
    """Makes a move the step's choice if its estimate is the least so far, breaking ties at random.

    A tabu move counts if it promises a new best. If all moves are tabu, one of them is taken at random.
    """
    choice = search.choice
    if is_tabu and estimate >= search.progress.best_length:
        choice.tabu_moves += 1
        is_chosen = choice.estimate == NEVER and not random_below(rng_state, choice.tabu_moves)
    elif estimate <= choice.estimate:
        choice.ties = choice.ties + 1 if estimate == choice.estimate else 1
        choice.estimate = estimate
        is_chosen = not random_below(rng_state, choice.ties)
    else:
        is_chosen = False
    if is_chosen:
        choice.job = job
        choice.machine = machine
        choice.place = place


@inner
def _try_within_block(
    shop: ShopArrays, graph: Graph, search: _Search, rng_state: RngState, job: int, past: int
) -> None:
    """Considers moving a job just past another on its machine, in either direction, unless that may close a cycle.

    The estimate is the longest path through the jobs that are reordered, were all other heads and tails to stay.
    """
    machine = graph.machine[job]
    here, there = graph.place[job], graph.place[past]
    is_later = there > here
    count = abs(there - here) + 1
    if count > _FURTHEST + 1 or not (may_follow(graph, job, past) if is_later else may_precede(graph, job, past)):
        return

    is_tabu = False
    if is_later:
        for k in range(count - 1):
            other = graph.sequence[machine, here + 1 + k]
            search.row[k] = other
            is_tabu |= search.tabu_until[_order_key(other, job)] > search.progress.step
        search.row[count - 1] = job
        previous, following = graph.previous[job], graph.following[past]
    else:
        search.row[0] = job
        for k in range(count - 1):
            other = graph.sequence[machine, there + k]
            search.row[k + 1] = other
            is_tabu |= search.tabu_until[_order_key(job, other)] > search.progress.step
        previous, following = graph.previous[past], graph.following[job]

    free = end_of(graph, previous)
    for k in range(count):
        other = search.row[k]
        search.heads[k] = max(graph.head_by_links[other], free + gap(shop, graph, machine, previous, other))
        free = search.heads[k] + graph.size[other]
        previous = other

    estimate = LONG_AGO
    tail = LONG_AGO if following == NOBODY else graph.tail[following]
    for k in range(count - 1, -1, -1):
        other = search.row[k]
        if following != NOBODY:
            tail += gap(shop, graph, machine, other, following)
        tail = max(tail, graph.tail_by_links[other]) + graph.size[other]
        estimate = max(estimate, search.heads[k] + tail)
        following = other
    search.progress.work += _WORK_PER_ESTIMATE * (count + 2)
    _consider(search, rng_state, estimate, is_tabu, job, machine, there)


@inner
def _try_other_machines(shop: ShopArrays, graph: Graph, search: _Search, rng_state: RngState, job: int) -> None:
    """Considers moving a job to the promising places of each other machine that can run it.

    Those begin behind the last job there that ends before this one is ready. They end at the first job whose tail is
    so short that it would not lengthen this one's.
    """
    options = search.options
    ready, rest = graph.head_by_links[job], graph.tail_by_links[job]
    left_behind = LONG_AGO  # The length of the path that closes up where the job was.
    previous, following = graph.previous[job], graph.following[job]
    if previous != NOBODY and following != NOBODY:
        setup = gap(shop, graph, graph.machine[job], previous, following)
        left_behind = end_of(graph, previous) + setup + graph.tail[following]

    for option in range(options.first[job], options.first[job + 1]):
        machine, size = options.machine[option], options.size[option]
        for_slowness = search.style.thrift * (size - graph.size[job])
        if machine == graph.machine[job] or ready + size + rest + for_slowness > search.choice.estimate:
            continue
        is_tabu = search.tabu_until[_machine_key(job)] > search.progress.step
        for place in range(_jobs_ended_by(graph, machine, ready), graph.length[machine] + 1):
            previous = graph.sequence[machine, place - 1] if place else NOBODY
            following = graph.sequence[machine, place] if place < graph.length[machine] else NOBODY
            after = rest
            if following != NOBODY:
                after = max(rest, gap(shop, graph, machine, job, following) + graph.tail[following])
            start = max(ready, end_of(graph, previous) + gap(shop, graph, machine, previous, job))
            estimate = max(start + size + after, left_behind) + for_slowness
            search.progress.work += 2 * _WORK_PER_ESTIMATE
            if previous != NOBODY and not may_follow(graph, job, previous):
                break
            if following == NOBODY or may_precede(graph, job, following):
                _consider(search, rng_state, estimate, is_tabu, job, machine, place)
            if after == rest:
                break


@inline
def _jobs_ended_by(graph: Graph, machine: int, time: int) -> int:
    """Counts the jobs of a machine that end at this time or sooner."""
    low, high = 0, graph.length[machine]
    while low < high:
        middle = (low + high) >> 1
        if end_of(graph, graph.sequence[machine, middle]) <= time:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def _try_block(
    shop: ShopArrays, graph: Graph, search: _Search, rng_state: RngState, first: int, last: int, count: int
) -> None:
    """Considers the moves within the block path[first:last + 1] of a path of `count` jobs.

    A job moves to an end of the block, or the job at an end moves inside. With setups, neighbours inside are also
    swapped.
    """
    opening, closing = search.path[first], search.path[last]
    # Another first job cannot help a block that begins at 0, nor another last job the end of a makespan.
    try_opening = graph.has_setups or graph.head[opening] > 0
    try_closing = graph.has_setups or last + 1 < count or graph.delivery[closing] != 0
    for k in range(first + 1, last + 1):
        job = search.path[k]
        if try_opening or k == last:
            _try_within_block(shop, graph, search, rng_state, job, opening)
        if k > first + 1 and (try_opening or k == last):
            _try_within_block(shop, graph, search, rng_state, opening, job)
        if k < last and try_closing:
            _try_within_block(shop, graph, search, rng_state, job, closing)
        if k < last - 1 and try_closing:
            _try_within_block(shop, graph, search, rng_state, closing, job)
        if k < last - 1 and graph.has_setups:
            _try_within_block(shop, graph, search, rng_state, job, search.path[k + 1])


@inline
def _forbid_undoing(graph: Graph, search: _Search, rng_state: RngState, on_path: int) -> None:
    """Makes the reverse of the chosen move tabu, before that move is made. The path has `on_path` jobs."""
    job, machine, there = search.choice.job, search.choice.machine, search.choice.place
    step = search.progress.step
    until = step + search.style.tenure + random_below(rng_state, search.style.tenure)
    if machine != graph.machine[job]:
        search.tabu_until[_machine_key(job)] = step + _LEAST_MACHINE_TENURE + random_below(rng_state, 1 + on_path)
        return
    here = graph.place[job]
    for place in range(min(here, there), max(here, there) + 1):
        other = graph.sequence[machine, place]
        search.tabu_until[_order_key(job, other) if there > here else _order_key(other, job)] = until


@inline
def _choose_move(shop: ShopArrays, graph: Graph, search: _Search, rng_state: RngState, count: int) -> None:
    """Sets `search.choice` to the best move of a job on the path, which has `count` jobs. There may be none."""
    path, options = search.path, search.options
    search.choice.job = NOBODY
    search.choice.estimate = NEVER
    search.choice.tabu_moves = 0
    first = 0
    for last in range(count):
        if last + 1 == count or graph.following[path[last]] != path[last + 1]:
            _try_block(shop, graph, search, rng_state, first, last, count)
            first = last + 1
    for k in range(count):
        if options.first[path[k] + 1] - options.first[path[k]] > 1:
            _try_other_machines(shop, graph, search, rng_state, path[k])


@lean
def _search(
    shop: ShopArrays, graph: Graph, search: _Search, rng_state: RngState, halt: Ints, work: int, enough: int
) -> None:
    """Makes steps until the work or the patience is used up, or the length is `enough` or less."""
    progress, choice = search.progress, search.choice
    update_times(graph, 0, len(graph.order))
    while True:
        length, count = _longest_path(graph, search, rng_state)
        if length < progress.best_length:
            progress.best_length = length
            progress.step_of_best = progress.step
            for job in graph.order:
                search.best_machine[job] = graph.machine[job]
                search.best_head[job] = graph.head[job]
        is_out_of_patience = progress.step - progress.step_of_best > search.style.patience
        if halt[0] or progress.work > work or is_out_of_patience or length <= enough:
            return
        _choose_move(shop, graph, search, rng_state, count)
        progress.step += 1
        progress.work += _WORK_PER_JOB * len(graph.order) + _WORK_PER_STEP
        if choice.job != NOBODY:
            _forbid_undoing(graph, search, rng_state, count)
            move(shop, graph, choice.job, choice.machine, choice.place)
