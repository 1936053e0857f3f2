"""A genetic search with forward-backward improvement, for a makespan or a largest lateness under resources.

The shop is read as a *project*: each job keeps its pool, and a pool is one more resource. A list of jobs is placed as
early as it can be, then from the end backwards as late as it can be, and then forwards again. No such *pass* lengthens
the schedule, and it often closes gaps. A child keeps a stretch of its father's list, often the one in which resources
are best used, and has the rest in its mother's order. Lengths and deliveries are as `lateness` describes them.

Sources: Valls, Ballestín and Quintanilla, European Journal of Operational Research 165, 2005; and for the crossover
Debels and Vanhoucke, Operations Research 55, 2007.
"""

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, inner, lean
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import NEVER, Floats, Ints
from pyomo_sched.instance.shop._arrays import LinkArrays, ShopArrays, link_arrays, shop_arrays
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._instance import Precedences
from pyomo_sched.instance.shop._placing import REJECTED, Profile, clear, place_job, ready_time
from pyomo_sched.instance.shop._timing import generate
from pyomo_sched.problem._features import Feature, Scope

from ..chance import RngState, hop, random_below, rng_state_from
from .lateness import LONG_AGO, ONE_LARGEST_TERM, Lateness, lateness_of

_RELAXED = Feature.SETUPS | Feature.CAPACITIES | Feature.DEADLINES | Feature.DOWNTIME | Feature.SHIFTS
FORWARD_BACKWARD = Scope(
    ONE_LARGEST_TERM & ~_RELAXED,
    needs=Feature.SHOP | Feature.RESOURCES | Feature.MAXIMA,
    relaxes=_RELAXED,
)
_FORWARDS, _BACKWARDS = 0, 1  # The two *ways* of a pass. They index the arrays that have a row for each.
_ONLY_POOL = 0  # Of the project, in which machines are resources.
_WORK_PER_JOB, _WORK_PER_ENTRY = 60, 0.5  # Of a pass. The second is for each job and each entry of the profile.
_PASSES_PER_CHILD = 3
_MOST_MUTATIONS = 3
_HOPS_PER_MUTATION = 4  # A mutation takes a job so many times as far as a hop.
_ALIKE = 0.5  # Of a mean duration. Members whose starts differ by less on average compete for one place.


class Population(NamedTuple):
    """Schedules of the project, which are its *members*. Those that are not yet bred have the length NEVER."""

    jobs: Ints  # The shop's numbers of the project's jobs,
    pool: Ints  # and their pools.
    lists: Ints  # Members by the two ways by places.
    start: Ints  # Members by jobs.
    length: Ints  # Per member.

    def has_project_of(self, other: "Population") -> bool:
        """Returns whether both have the same jobs in the same pools."""
        return np.array_equal(self.jobs, other.jobs) and np.array_equal(self.pool, other.pool)


class _Direction(NamedTuple):
    """The project, or its mirror image in which time runs backwards."""

    links: LinkArrays
    release: Ints
    delivery: Ints


class _Room(NamedTuple):
    """The child that is being bred, and the room for placing it."""

    size: Ints  # Per job.
    load: Floats  # Each job's share of all resources, times its size.
    profile: Profile
    lists: Ints  # The two ways by places.
    end: Ints  # The two ways by jobs.
    fathers_place: Ints  # Per job.


def population_for(costs: ShopCosts, guide: Solution, members: int) -> Population:
    """Returns an empty population for the jobs that the guide does, in the pools that it gives them."""
    by_number = np.argsort(guide.job)
    return Population(
        jobs=guide.job[by_number],
        pool=costs.instance.pool_of[guide.machine[by_number]],
        lists=np.zeros((members, 2, len(by_number)), np.int64),
        start=np.zeros((members, len(by_number)), np.int64),
        length=np.full(members, NEVER),
    )


def evolve(
    costs: ShopCosts,
    population: Population,
    guide: Solution,
    work: float,
    rng: np.random.Generator,
    halt: Ints,
    *,
    enough: float,
) -> tuple[Population, Solution]:
    """Breeds a copy of the population for about `work`, and returns it with its best member as a schedule.

    The first child is the guide, which must do the population's jobs in their pools.
    """
    population = deepcopy(population)
    count = len(population.jobs)
    lateness = lateness_of(costs, enough)
    size = costs.instance.duration[population.jobs, population.pool]
    needs, amount = _resources(costs, population)
    forwards, backwards = _directions(costs, population.jobs, lateness, needs, amount)
    shop, _, _ = shop_arrays(costs)
    project = shop._replace(clocks=shop.clocks._replace(always_up=True), resumable=True, duration=size.reshape(-1, 1))

    steps = 2 * count + 2  # Of the profile: each job's start and end, and time 0.
    resources = len(forwards.links.amount)
    guides_list = np.searchsorted(population.jobs, guide.job[np.argsort(guide.start, kind="stable")])
    room = _Room(
        size=size,
        load=size * (needs / amount.clip(1)).sum(axis=1),
        profile=Profile(np.ones(1, np.int64), np.zeros(steps, np.int64), np.zeros((steps, resources), np.int64)),
        lists=np.tile(guides_list, (2, 1)),
        end=np.zeros((2, count), np.int64),
        fathers_place=np.zeros(count, np.int64),
    )
    work_per_pass = count * (_WORK_PER_JOB + _WORK_PER_ENTRY * count * resources)
    children = 1 + int(work / (_PASSES_PER_CHILD * work_per_pass))
    _evolve(project, forwards, backwards, population, room, rng_state_from(rng), halt, children, lateness.enough)
    return population, _in_shop(costs, population, population.start[population.length.argmin()], size)


def _resources(costs: ShopCosts, population: Population) -> tuple[Ints, Ints]:
    """Returns the project's needs, as jobs by resources, and the amount of each. Its pools are the last resources."""
    instance = costs.instance
    pools = np.unique(population.pool)
    needs = np.c_[instance.needs[population.jobs], population.pool[:, None] == pools]
    return needs, np.r_[instance.amount, instance.count[pools]]


def _directions(
    costs: ShopCosts, jobs: Ints, lateness: Lateness, needs: Ints, amount: Ints
) -> tuple[_Direction, _Direction]:
    """Returns the project of these jobs, which are sorted, and its mirror image."""
    precedences = costs.instance.precedences
    is_inside = np.isin(precedences.after, jobs)
    before = np.searchsorted(jobs, precedences.before[is_inside])
    after = np.searchsorted(jobs, precedences.after[is_inside])
    lag = precedences.lag[is_inside]
    release, delivery = lateness.release[jobs], lateness.delivery[jobs]
    # Backwards, deliveries are releases, which must not be below 0. So `least` moves from each of them to each release,
    # which keeps all lengths. A delivery that is a whole horizon below the largest never decides, and is raised to 0.
    least = max(delivery.min(), delivery.max() - costs.instance.horizon)
    forwards = _Direction(link_arrays(Precedences(before, after, lag), needs, amount), release, delivery)
    backwards = _Direction(
        link_arrays(Precedences(after, before, lag), needs, amount),
        release=(delivery - least).clip(0),
        delivery=release + least,
    )
    return forwards, backwards


def _in_shop(costs: ShopCosts, population: Population, start: Ints, size: Ints) -> Solution:
    """Turns a project's starts into a schedule. Each job takes the machine of its pool that has been free longest."""
    instance = costs.instance
    order = np.argsort(start, kind="stable")
    machine = np.full(instance.jobs, REJECTED)
    free = [0] * instance.machines
    for job in order.tolist():
        chosen = min(instance.members[population.pool[job]], key=free.__getitem__)
        machine[population.jobs[job]] = chosen
        free[chosen] = start[job] + size[job]
    return generate(costs, population.jobs[order], machine)


@inner
def _place(project: ShopArrays, direction: _Direction, room: _Room, way: int) -> int:
    """Makes one pass: it places the child's list for one way, and lists the jobs for the other. Returns the length."""
    jobs, mirrored = room.lists[way], room.lists[1 - way]
    end = room.end[way]
    length = LONG_AGO
    clear(room.profile)
    for place, job in enumerate(jobs):
        ready = ready_time(direction.links, end, job, direction.release[job])[0]
        end[job] = place_job(project, direction.links, room.profile, job, _ONLY_POOL, ready, 0) + room.size[job]
        length = max(length, end[job] + direction.delivery[job])
        # The other list is by falling ends. This one was nearly in the reverse of that order, so insertion is quick.
        at = len(jobs) - 1 - place
        while at + 1 < len(jobs) and end[mirrored[at + 1]] > end[job]:
            mirrored[at] = mirrored[at + 1]
            at += 1
        mirrored[at] = job
    return length


@inline
def _improve(project: ShopArrays, forwards: _Direction, backwards: _Direction, room: _Room, way: int) -> int:
    """Makes passes from the child's list for this way, the last two backwards and forwards. Returns the length."""
    if way == _FORWARDS:
        _place(project, forwards, room, _FORWARDS)
    _place(project, backwards, room, _BACKWARDS)
    return _place(project, forwards, room, _FORWARDS)


@inline
def _busiest_stretch(room: _Room, father: Ints, start: Ints, count: int) -> int:
    """Returns the place from which `count` jobs of the father's list have the most load for the time that they span."""
    load = most = 0.0
    best = 0
    for place, job in enumerate(father):
        load += room.load[job]
        if place >= count:
            first = father[place - count]
            load -= room.load[first]
            # Twice the time between the middles of the two jobs, and never 0.
            span = abs(2 * (start[job] - start[first]) + room.size[job] - room.size[first]) + 1
            if load > most * span:
                most, best = load / span, place - count + 1
    return best


@inline
def _cross(population: Population, room: _Room, rng_state: RngState, father: int, mother: int, way: int) -> None:
    """Makes the child's list for this way from the lists of two members.

    Between a quarter and three quarters of the father's list stay as they are. The jobs ahead of that stretch, and
    those behind it, are each put into the mother's order. Since both parents keep the precedences, so does the child.
    """
    fathers, child = population.lists[father, way], room.lists[way]
    jobs = len(room.size)
    count = jobs // 4 + random_below(rng_state, jobs // 2 + 1)
    first = random_below(rng_state, jobs - count + 1)
    if random_below(rng_state, 2):
        first = _busiest_stretch(room, fathers, population.start[father], count)
    for place, job in enumerate(fathers):
        child[place] = job
        room.fathers_place[job] = place
    ahead, behind = 0, first + count
    for job in population.lists[mother, way]:
        if room.fathers_place[job] < first:
            child[ahead] = job
            ahead += 1
        elif room.fathers_place[job] >= first + count:
            child[behind] = job
            behind += 1


@inline
def _are_linked(links: LinkArrays, earlier: int, later: int) -> bool:
    found = False
    for arc in range(links.into[later], links.into[later + 1]):
        found |= links.before[arc, 0] == earlier
    return found


@inline
def _mutate(links: LinkArrays, child: Ints, rng_state: RngState, moves: int) -> None:
    """Takes so many random jobs some way up or down the list, each as far as its links allow."""
    for _ in range(moves):
        at = random_below(rng_state, len(child))
        steps = hop(rng_state, len(child)) * _HOPS_PER_MUTATION
        for _ in range(abs(steps)):
            first = at if steps > 0 else at - 1
            if not 0 <= first < len(child) - 1 or _are_linked(links, child[first], child[first + 1]):
                break
            child[first], child[first + 1] = child[first + 1], child[first]
            at += 1 if steps > 0 else -1


@inline
def _admit(population: Population, room: _Room, length: int) -> None:
    """Lets the child replace its *rival*, if it is no longer than that.

    The rival is the member most like it, if one is alike enough, which keeps the population varied. Otherwise it is the
    worst.
    """
    end = room.end[_FORWARDS]
    rival = 0
    for member in range(len(population.length)):
        if population.length[member] > population.length[rival]:
            rival = member
    if length > population.length[rival]:
        return
    nearest = int(_ALIKE * room.size.sum())
    for member in range(len(population.length)):
        distance = 0
        for job in range(len(end)):
            distance += abs(population.start[member, job] + room.size[job] - end[job])
        if distance < nearest and population.length[member] < NEVER:
            rival, nearest = member, distance
    if length <= population.length[rival]:
        population.length[rival] = length
        for job in range(len(end)):
            population.start[rival, job] = end[job] - room.size[job]
            population.lists[rival, _FORWARDS, job] = room.lists[_FORWARDS, job]
            population.lists[rival, _BACKWARDS, job] = room.lists[_BACKWARDS, job]


@inline
def _parent(population: Population, rng_state: RngState) -> int:
    """Draws two members, and returns the better."""
    one = random_below(rng_state, len(population.length))
    other = random_below(rng_state, len(population.length))
    return one if population.length[one] <= population.length[other] else other


@lean
def _evolve(
    project: ShopArrays,
    forwards: _Direction,
    backwards: _Direction,
    population: Population,
    room: _Room,
    rng_state: RngState,
    halt: Ints,
    children: int,
    enough: int,
) -> None:
    """Improves and admits so many children, beginning with the one in `room`."""
    way = _FORWARDS
    for _ in range(children):
        length = _improve(project, forwards, backwards, room, way)
        _admit(population, room, length)
        if halt[0] or length <= enough:
            return
        way = random_below(rng_state, 2)
        links = forwards.links if way == _FORWARDS else backwards.links
        father = _parent(population, rng_state)
        mother = random_below(rng_state, len(population.length))
        if max(population.length[father], population.length[mother]) == NEVER:
            # A parent is not yet bred, so the population is still filling. The newcomer is far from the last child.
            _mutate(links, room.lists[way], rng_state, len(room.size))
        else:
            _cross(population, room, rng_state, father, mother, way)
            _mutate(links, room.lists[way], rng_state, random_below(rng_state, 1 + _MOST_MUTATIONS))
