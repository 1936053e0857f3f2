"""Moves into each block's problem those of the user's rows that a problem can state itself.

They are limits on a job's times, jobs that must or must not be done, barred machines and modes, and links with least
and greatest lags between jobs that must be done. Every point of the host is then a schedule of the new problems, at
the same cost. So their bounds hold for it, and the searches of `solve` keep to those rows without being told.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._json_types import Record
from ..instance._quantities import Kind, Quantity
from ..instance._types import NEVER, Flags
from ..instance.shop._instance import ShopInstance
from ..problem._features import Feature
from ..problem._links import Link, links_of
from ..problem._numbers import plain
from ..problem._parts import Job, duration_on
from ..problem._problem import Problem
from ..problem._requiring import variant
from ._host import Host, Part
from ._structure import Side, sides_of

_SLACK = 1e-6  # In slots. The gate lets a row be missed by a trace, so the problem must too.
_FAR_BEYOND = 10**9  # Slots past the horizon. A larger number is a big M, and no time.
_FROM_RELEASE = Feature.FLOW | Feature.FLOW_NORM | Feature.MAX_FLOW  # A later release would change these costs.
_TIMES = (Kind.START, Kind.COMPLETION)
_ZERO_OR_ONE = (Kind.RUNS, Kind.STARTED, Kind.ENDED)


class Absorbed(NamedTuple):
    """The blocks' problems once they have taken in what they can of the user's rows."""

    problems: list[Problem]  # Per block.
    in_problems: Flags  # The rows that those state in full.
    between: Mapping[tuple[int, int], Link]  # Links across blocks, by the host's numbers of the later and earlier job.
    in_joined_shop: Flags  # The rows that the problems and these links state in full.


def absorbed(host: Host, *, keeps_costs: bool = True) -> Absorbed:
    """Returns the blocks' problems with all the user's rows that they can state, and which rows those are.

    A block that is not integer keeps its problem. Unless it `keeps_costs`, an earliest start becomes a release even
    where flow times then count from that.
    """
    limits: dict[int, _Limits] = defaultdict(_Limits)  # By the host's number of the job.
    for block, part in enumerate(host.parts):
        if keeps_costs and part.costs.instance.facts.features & _FROM_RELEASE:
            for job in range(host.first_job[block], host.first_job[block + 1]):
                limits[job] = _Limits(keeps_release=True)
    links = _Links(host)
    in_problems = np.ones(len(host.native), bool)
    in_joined_shop = np.ones(len(host.native), bool)
    # A link that goes forwards in time comes first, so that one which goes back becomes its greatest wait.
    for side in sorted(sides_of(host), key=lambda side: -side.least / np.abs(side.factor).max(initial=1e-300)):
        # The user's own variables belong to no block.
        blocks = {host.quantities[k][0] if k < len(host.quantities) else None for k in side.column.tolist()}
        is_readable = bool(blocks) and all(block is not None and host.parts[block].integer for block in blocks)
        is_taken = is_readable and not host.native[side.row] and (_limit(host, side, limits) or links.add(side))
        in_joined_shop[side.row] &= is_taken
        in_problems[side.row] &= is_taken and len(blocks) == 1
    between = {
        (later, earlier): link
        for (later, earlier), link in links.added.items()
        if host.block_of[later] != host.block_of[earlier]
    }
    within: dict[int, dict[int, Link]] = defaultdict(dict)
    for later, earlier in links.added.keys() - between.keys():
        within[later][earlier] = links.added[later, earlier]
    problems = [_problem_with(host, block, limits, within) for block in range(len(host.parts))]
    return Absorbed(problems, in_problems, between, in_joined_shop)


@dataclass
class _Limits:
    """What the user's rows ask of one job. Times are in slots."""

    first_start: int = 0
    last_end: int = NEVER
    is_required: bool = False
    keeps_release: bool = False  # Its cost counts from its release, so that must not move.
    barred: list[Flags] = field(default_factory=list)  # Each has pools in which it may not run.


def _limit(host: Host, side: Side, limits: dict[int, _Limits]) -> bool:
    """Notes what the side asks of single jobs, and returns whether that is all that it asks."""
    quantities = [host.quantities[k] for k in side.column.tolist()]
    if any(quantity.jobs is None or len(quantity.jobs) != 1 for _, quantity in quantities):
        return False
    if len(quantities) == 1:
        level = side.least / side.factor[0]
        is_least = bool(side.factor[0] > 0)
    elif (side.factor < 0).all() and side.least == 0 and all(one.kind in _ZERO_OR_ONE for _, one in quantities):
        level = 0.0  # Each of them is 0.
        is_least = False
    else:
        return False
    taken = [
        _limit_job(host.parts[block], quantity, level, is_least, limits[int(host.jobs_of(k)[0])])
        for k, (block, quantity) in zip(side.column.tolist(), quantities)
    ]
    return all(taken)


def _limit_job(part: Part, quantity: Quantity, level: float, is_least: bool, limits: _Limits) -> bool:
    """Notes that the quantity is at least or at most the level. Returns whether a job's fields can say so in full."""
    assert quantity.jobs is not None
    instance = part.costs.instance
    job = quantity.jobs[0]
    kind = quantity.kind
    holds_at_0 = level <= _SLACK if is_least else level >= -_SLACK  # Each is 0 for a job that is left out.
    holds_at_1 = level <= 1 + _SLACK if is_least else level >= 1 - _SLACK
    if kind in _TIMES:
        slot = (level - float(part.origin)) / float(instance.step)
        note = _no_sooner if is_least else _no_later
        is_taken = note(part, job, slot, limits, is_end=kind is Kind.COMPLETION)
    elif kind not in _ZERO_OR_ONE or not (holds_at_0 or holds_at_1):
        return False
    elif holds_at_0 and holds_at_1:
        return True
    elif kind is Kind.RUNS:
        named = quantity.pools_in(instance)
        is_taken = _bar(part, job, ~named if holds_at_1 else named, limits, may_be_out=holds_at_0)
    elif holds_at_1:  # It has started or ended by then.
        is_taken = _no_later(part, job, math.floor(quantity.high), limits, is_end=kind is Kind.ENDED)
    else:
        is_taken = _no_sooner(part, job, math.floor(quantity.high) + 1, limits, is_end=kind is Kind.ENDED)
    limits.is_required |= not holds_at_0
    return is_taken


def _no_sooner(part: Part, job: int, slot: float, limits: _Limits, *, is_end: bool) -> bool:
    """Notes as a release that the job starts or ends no sooner than the slot. Returns whether a release can say so."""
    length = _only_length(part, job) if is_end else 0
    if length is None or slot > part.horizon + _FAR_BEYOND:
        return False
    first_start = math.ceil(max(slot, 0) - _SLACK) - length
    if limits.keeps_release and first_start > part.costs.instance.release[job]:
        return False
    limits.first_start = max(limits.first_start, first_start)
    return True


def _no_later(part: Part, job: int, slot: float, limits: _Limits, *, is_end: bool) -> bool:
    """Notes as a deadline that the job starts or ends no later than the slot. Returns whether a deadline can say so."""
    length = 0 if is_end else _only_length(part, job)
    if slot > part.horizon + _FAR_BEYOND:
        return True
    if length is None:
        return False
    last_end = math.floor(slot + _SLACK) + length
    if part.costs.instance.time(last_end) < 0:  # A problem takes no such deadline.
        return False
    limits.last_end = min(limits.last_end, last_end)
    return True


def _only_length(part: Part, job: int) -> int | None:
    """Returns the slots from the job's start to its end, if those are the same wherever and whenever it runs."""
    instance = part.costs.instance
    lengths = set(instance.length[job][instance.duration[job] > 0].tolist())
    may_pause = isinstance(instance, ShopInstance) and instance.resumable
    return lengths.pop() if len(lengths) == 1 and not may_pause else None


def _bar(part: Part, job: int, barred: Flags, limits: _Limits, *, may_be_out: bool) -> bool:
    """Notes that the job may not run in the `barred` pools. Returns whether its fields can say so."""
    instance = part.costs.instance
    can_run = instance.duration[job] > 0
    if (can_run & ~np.any([barred, *limits.barred], axis=0)).any():
        if (can_run & barred).any():
            limits.barred.append(barred)
        return True
    # No place is left. A job must name some machine, so a deadline at its release says that it cannot be done.
    if may_be_out and instance.length[job][can_run].all():
        limits.last_end = min(limits.last_end, int(instance.release[job]))
        return True
    return False


class _Links:
    """The links between the host's jobs, which never form a cycle. Lags are in the user's units."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self._all: dict[int, dict[int, Link]] = defaultdict(dict)  # By the later job, and then the earlier.
        self.added: dict[tuple[int, int], Link] = {}  # Those that the user's rows have added or tightened.
        for part, first in zip(host.parts, host.first_job.tolist()):
            if not part.is_shop:
                continue
            jobs = part.costs.instance.problem.jobs
            number = {str(job.id): first + j for j, job in enumerate(jobs)}
            for j, job in enumerate(jobs):
                self._all[first + j] = {number[name]: link for name, link in links_of(job).items()}

    def add(self, side: Side) -> bool:
        """Notes the side as a link if it is a lag between two required jobs. Returns whether it could."""
        host = self._host
        if len(side.column) != 2 or side.factor.sum() != 0:
            return False
        first, second = side.column[np.argsort(side.factor)].tolist()
        block, moment = host.quantities[first]
        later_block, later_moment = host.quantities[second]
        if moment.kind not in _TIMES or later_moment.kind not in _TIMES:
            return False
        earlier = int(host.jobs_of(first)[0])
        later = int(host.jobs_of(second)[0])
        part = host.parts[block]
        other = host.parts[later_block]
        step = part.costs.instance.step
        is_on_one_grid = other.costs.instance.step == step and not (part.origin - other.origin) % step
        slots = side.least / side.factor.max() / float(step)
        if earlier == later or host.merged.optional[[earlier, later]].any() or not is_on_one_grid:
            return False
        if abs(slots) > part.horizon + _FAR_BEYOND:
            return False
        link = Link(
            least=plain(math.ceil(slots - _SLACK) * step),
            from_end=moment.kind is Kind.COMPLETION,
            to_end=later_moment.kind is Kind.COMPLETION,
        )
        return self._join(later, earlier, link)

    def _join(self, later: int, earlier: int, link: Link) -> bool:
        """Adds the link, or merges it with the one that the two jobs have. Returns False if neither is possible."""
        if (back := self._all[earlier].get(later)) is not None:  # A least lag one way is a greatest lag the other.
            most = min(-link.least, math.inf if back.most is None else back.most)
            if (back.to_end, back.from_end) != (link.from_end, link.to_end) or most < back.least:
                return False
            self._put(earlier, later, back._replace(most=most))
        elif (known := self._all[later].get(earlier)) is not None:
            is_too_long = known.most is not None and link.least > known.most
            if (known.from_end, known.to_end) != (link.from_end, link.to_end) or is_too_long:
                return False
            self._put(later, earlier, known._replace(least=max(link.least, known.least)))
        elif later in self._ancestors(earlier):
            return False
        else:
            self._put(later, earlier, link)
        return True

    def _put(self, later: int, earlier: int, link: Link) -> None:
        self._all[later][earlier] = self.added[later, earlier] = link

    def _ancestors(self, job: int) -> Iterator[int]:
        """Yields the jobs that this one comes after, however indirectly."""
        seen = {job}
        waiting = [job]
        while waiting:
            new = self._all[waiting.pop()].keys() - seen
            seen |= new
            waiting += new
            yield from new


def as_field(link: Link) -> float | Record:
    """Returns the link in the form that `Job.after` takes."""
    if link.is_precedence:
        return link.least
    sides = {"from": "end" if link.from_end else "start", "to": "end" if link.to_end else "start"}
    return {"least": link.least, **sides} | ({} if link.most is None else {"most": link.most})


def _problem_with(
    host: Host, block: int, limits: Mapping[int, _Limits], links: Mapping[int, Mapping[int, Link]]
) -> Problem:
    """Returns the block's problem with these limits and links, or the very same object if they change nothing."""
    part = host.parts[block]
    first = int(host.first_job[block])
    problem = part.costs.instance.problem
    jobs = list(problem.jobs)
    for j, job in enumerate(problem.jobs):
        if first + j in limits:
            jobs[j] = _limited(part, j, limits[first + j])
        if first + j in links:
            new = {str(problem.jobs[earlier - first].id): link for earlier, link in links[first + j].items()}
            jobs[j] = replace(jobs[j], after={name: as_field(link) for name, link in (links_of(job) | new).items()})
    return problem if tuple(jobs) == problem.jobs else variant(problem, jobs=jobs)


def _limited(part: Part, number: int, limits: _Limits) -> Job:
    """Returns the job with those of the limits that are tighter than its own fields."""
    instance = part.costs.instance
    job = instance.problem.jobs[number]
    changes: Record = {}
    if limits.is_required and instance.facts.optional(job):
        changes["required"] = True
    if limits.first_start > instance.release[number]:
        changes["release"] = plain(instance.time(limits.first_start))
    if limits.last_end < instance.deadline[number]:
        changes["deadline"] = plain(instance.time(limits.last_end))
    if limits.barred:
        changes |= _only_in(part, number, (instance.duration[number] > 0) & ~np.any(limits.barred, axis=0))
    return replace(job, **changes) if changes else job


def _only_in(part: Part, number: int, pools: Flags) -> Record:
    """Returns the job's `duration` or `modes`, with the machines and modes of only these pools."""
    instance = part.costs.instance
    machines = instance.facts.machines
    job = instance.problem.jobs[number]
    durations = {}  # By the name of the mode.
    for place, way in enumerate(instance.facts.ways[number]):
        homes = set(instance.home[pools & (instance.mode[number] == place)].tolist())
        names = [machine.id for machine, home in zip(machines, instance.pool_of.tolist()) if home in homes]
        if homes:
            by_machine = {str(name): duration_on(way.job, name) for name in names}
            durations[way.mode] = way.job.duration if job.off_machine else by_machine
    if job.modes is None:
        return {"duration": durations[None]}
    return {
        "modes": {name: {**mode, "duration": durations[name]} for name, mode in job.modes.items() if name in durations}
    }
