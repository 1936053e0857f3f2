"""Eases a problem: makes one without the further rules, whose optimum is no higher.

Bounds on the eased problem, and their certificates, therefore serve for both. To see why, take any schedule, keep each
job's machine and end, and let the job run for its shortest duration just before that end. Drop the jobs that may take
no time, which all count as milestones here. The result is a schedule of the eased problem that costs no more, as each
method below argues for its own part.

Saved certificates are checked against this problem. So a change that alters it needs a new `EASING` number, and the old
way must stay for the old number.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from .._json_types import Json, Record
from .._notices import quietly
from . import _objectives
from ._facts import facts
from ._features import FURTHER_RULES, Feature
from ._link_windows import LinkWindows, end_moment, start_moment
from ._links import amounts_of
from ._numbers import Exact, exact, plain, ticks
from ._objective_kinds import COUNTED_FROM_RELEASE
from ._parts import Job, Machine, Way, duration_on, durations_of
from ._problem import Problem
from ._shifts import NEVER, UpTime
from ._targets import targets

EASING = 1
_MOST_BRIDGED = 200  # A milestone passes no more of its own links on to each job after it.
_MOST_IN_GROUP = 10**6  # Resources count as one only if their amounts add up to no more.
# Under these objectives, a step can take over a milestone's term by taking its due date and its weight.
_BY_END_ALONE = {"completion", "tardiness", "late-jobs", "max-tardiness", "makespan", "setup"}


class Eased(NamedTuple):
    """An eased problem, and what ties it to the original."""

    problem: Problem
    offset: Exact  # Every schedule costs at least so much more than its eased form.
    windows: LinkWindows  # Those of the original problem.


class _Group(NamedTuple):
    """Resources that also count as one, which has the sum of their amounts."""

    members: set[str]
    amount: float


def has_further_rules(problem: Problem) -> bool:
    return bool(facts(problem).features & FURTHER_RULES)


def eased(problem: Problem) -> Eased:
    """Return the eased problem. It is stored with the problem's facts, so that it is worked out only once."""
    cache = vars(facts(problem))
    if "_eased" not in cache:
        with quietly():  # The problem itself has given any warnings.
            cache["_eased"] = _Easing(problem).result()
    return cache["_eased"]


class _Easing:
    """Builds the eased problem. Jobs are named by their places in the original."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.facts = facts(problem)
        self.windows = LinkWindows(problem)
        self.is_kept = [size > 0 for size in self.windows.shortest]  # A job that may take no time is left out.

    def result(self) -> Eased:
        problem = self.problem
        lags = self._lags()
        terms = self._terms_of_milestones()
        target, profits = self._targets()
        jobs = [
            replace(
                job,
                modes=None,
                duration=self._shortest(self.facts.ways[j]),
                needs=self._needs(self.facts.ways[j]) or None,
                after={str(problem.jobs[k].id): self._time(int(lag)) for k, lag in lags[j].items() if lag >= 0},
                # What a milestone that must be done waits for must be done too, also once that milestone has gone.
                required=job.required or (self.windows.is_sure[j] and self.facts.optional(job)),
                **self._window(j) | terms.get(j, {}) | profits.get(j, {}),
            )
            for j, job in enumerate(problem.jobs)
            if self.is_kept[j]
        ]
        resources = amounts_of(problem) | {name: group.amount for name, group in self._groups.items()}
        without_further_rules = replace(
            problem,
            jobs=jobs,
            machines=self._machines(),
            resources=resources or None,
            # A job that fits only an extra shift needs a further rule. If it may pause, it fits any shift.
            preemption="breaks" if Feature.OVERLONG_JOBS in self.facts.features else problem.preemption,
            profit_target=target,
            tick=float(self.facts.tick),
        )
        return Eased(without_further_rules, self._offset(), self.windows)

    def _time(self, count: int) -> float:
        return plain(count * self.facts.tick)

    def _shortest(self, ways: list[Way]) -> float | Mapping[str, float]:
        """Return a job's least duration in any of its modes, for each machine if a mode names machines."""
        if not any(isinstance(way.job.duration, dict) for way in ways):
            return min(time for way in ways for time in durations_of(way.job))
        if len(ways) == 1:
            return ways[0].job.duration
        by_machine = {
            str(machine.id): [time for way in ways if (time := duration_on(way.job, machine.id))]
            for machine in self.facts.machines
        }
        return {name: min(times) for name, times in by_machine.items() if times}

    def _lags(self) -> list[dict[int, float]]:
        """Return for each job the least time until its start from the end of each earlier job that is kept.

        A link to a milestone is replaced by links to the jobs before that. An eased job ends when the original does and
        starts no sooner, so it keeps these lags. They are in ticks, and may be minus infinity.
        """
        lags: list[dict[int, float]] = [{} for _ in self.problem.jobs]
        for job in self.windows.order:
            for earlier, link in self.windows.links[job].items():
                lag = self.windows.least_lag(earlier, job, link)
                through = [(earlier, 0)] if self.is_kept[earlier] else list(lags[earlier].items())[:_MOST_BRIDGED]
                for origin, before in through:
                    lags[job][origin] = max(lags[job].get(origin, -math.inf), before + lag)
        return lags

    def _window(self, job: int) -> Record:
        """Return the release and the deadline, if any, that stand in for the job's links that are left out.

        A later release would lower a flow time, so those objectives get none. The deadline 0 says that the job cannot
        be done, since it takes time.
        """
        windows = self.windows
        if windows.cycle:
            return {"deadline": 0} if any(arc.owner == job for arc in windows.cycle) else {}
        found: Record = {}
        cause = windows.cause.get(start_moment(job))
        if cause and not cause.is_precedence and not self.facts.kinds & COUNTED_FROM_RELEASE:
            found["release"] = self._time(windows.first[start_moment(job)])
        first_end, last_end = windows.first[end_moment(job)], windows.last[end_moment(job)]
        if last_end < first_end:
            found["deadline"] = 0
        elif last_end < math.inf:
            found["deadline"] = self._time(max(0, int(last_end)))
        return found

    def _terms_of_milestones(self) -> dict[int, Record]:
        """Return by job the fields with which it takes over the term of a milestone.

        A milestone costs no less than it would at the end of a step before it. So of those steps that have no term, the
        one whose earliest end is last gets the milestone's.
        """
        jobs = self.problem.jobs
        windows = self.windows
        terms: dict[int, Record] = {}
        if not {part.kind for part in self.facts.parts} <= _BY_END_ALONE:
            return {}
        for j, job in enumerate(jobs):
            if self.is_kept[j] or not (job.counted and windows.is_sure[j]):
                continue
            steps = [
                earlier
                for earlier, link in windows.links[j].items()
                if self.is_kept[earlier] and not jobs[earlier].counted and windows.least_lag(earlier, j, link) >= 0
            ]
            if free := [step for step in steps if step not in terms]:
                last = max(free, key=lambda step: windows.first[end_moment(step)])
                terms[last] = {"counted": True, "due": job.due, "weight": job.weight}
        return terms

    @cached_property
    def _shared_rosters(self) -> dict[str, set[str]]:
        """For each machine, the rosters that all of its jobs need, so that it can do nothing while one is away.

        With setups there are none, since a setup could still go on then.
        """
        if not self.facts.rosters or self.facts.has_setups:
            return {}
        shared: dict[str, set[str]] = {}
        for machine in self.facts.machines:
            needed = [set(self.facts.rosters_for(job)) for job in self.facts.variants if duration_on(job, machine.id)]
            rosters = set.intersection(*needed) if needed else set()
            if rosters and self._together(machine, rosters).closes_for_good == NEVER:
                shared[str(machine.id)] = rosters
        return shared

    def _together(self, machine: Machine, rosters: set[str]) -> UpTime:
        owners = [machine, *(self.facts.rosters[name] for name in sorted(rosters))]
        names = ", ".join(repr(owner.id) for owner in owners)
        return UpTime.together([UpTime(owner, self.facts.tick) for owner in owners], names)

    def _machines(self) -> int | Sequence[Machine]:
        """Return the machines, each of which is down while a resource is away that all of its jobs need."""
        machines = list(self.facts.machines)
        for place, machine in enumerate(machines):
            if rosters := self._shared_rosters.get(str(machine.id)):
                up = self._together(machine, rosters)
                if self.problem.preemption == "none" and up.since:
                    continue  # Some job might fit only its extra shifts, which is a further rule again.
                shifts = {"every": self._time(up.period), "open": self._times(up.open)} if up.has_gaps else None
                extra = self._times([(0, up.since)] if up.since else [])
                machines[place] = replace(machine, shifts=shifts, downtime=self._times(up.down), extra_shifts=extra)
        return machines if self._shared_rosters else self.problem.machines

    def _times(self, windows: list[tuple[int, int]]) -> list[tuple[float, float]]:
        return [(self._time(start), self._time(end)) for start, end in windows]

    def _needs(self, ways: list[Way]) -> dict[str, float]:
        """Return the least that a job needs of each resource and each group, in any of its modes.

        A job that pauses for a resource would run at other times in the eased problem, and so needs nothing there.
        """
        if self.problem.preemption == "breaks" and any(map(self._pauses_for_resources, ways)):
            return {}
        needs = [way.job.needs or {} for way in ways]
        least = {name: min(own.get(name, 0) for own in needs) for name in needs[0]}
        for name, group in self._groups.items():
            by_mode = [sum(exact(need) for one, need in own.items() if one in group.members) for own in needs]
            least[name] = plain(min(by_mode))
        return {name: need for name, need in least.items() if need}

    def _pauses_for_resources(self, way: Way) -> bool:
        """Say whether the job needs a roster whose absences are not the downtime of all its machines."""
        rosters = set(self.facts.rosters_for(way.job))
        machines = (str(one.id) for one in self.facts.machines if duration_on(way.job, one.id))
        return bool(rosters) and not all(rosters <= self._shared_rosters.get(name, set()) for name in machines)

    @cached_property
    def _groups(self) -> dict[str, _Group]:
        """The groups of resources among which modes choose, such as operators, each under a new name.

        A job that may use either of two operators needs neither for sure, but it does need one of their group.
        """
        amounts = amounts_of(self.problem)
        group_of: dict[str, set[str]] = defaultdict(set)
        for ways in self.facts.ways:
            needed = [{name for name, need in (way.job.needs or {}).items() if need} for way in ways]
            choices = [names - set.intersection(*needed) for names in needed]
            if all(choices):  # Every mode needs something that not all of them need.
                group = set().union(*choices, *(group_of[name] for names in choices for name in names))
                group_of.update(dict.fromkeys(group, group))
        groups = sorted(filter(self._is_counted_alike, {tuple(sorted(group)) for group in group_of.values()}))
        prefix = "+" * max(map(len, amounts), default=0)  # This makes the name longer than that of any resource.
        return {
            f"{prefix}{number}": _Group(set(group), plain(sum(exact(amounts[name]) for name in group)))
            for number, group in enumerate(groups)
        }

    def _is_counted_alike(self, group: tuple[str, ...]) -> bool:
        """Say whether the needs of these resources are small whole counts, which add up exactly."""
        amounts = amounts_of(self.problem)
        needs = {(job.needs or {}).get(name, 0) for job in self.facts.variants for name in group}
        return all(need == int(need) for need in needs) and sum(amounts[name] for name in group) <= _MOST_IN_GROUP

    def _targets(self) -> tuple[Json, dict[int, Record]]:
        """Return what is left of the profit target if the milestones count as done, and each job's changed profit.

        Both are in each target's whole unit. In the user's, three profits of 1/3 would leave a sliver of a target of 1.
        """
        whole = targets(self.problem)
        jobs = range(len(self.problem.jobs))
        earned = {one.name: sum(one.profits[j] for j in jobs if not self.is_kept[j]) for one in whole}
        if not any(earned.values()):
            return self.problem.profit_target, {}
        rest = {one.name: max(0, one.need - earned[one.name]) for one in whole}
        if None in rest:
            return rest[None], {j: {"profit": whole[0].profits[j]} for j in jobs}
        return rest, {j: {"profit": {one.name: one.profits[j] for one in whole}} for j in jobs}

    def _offset(self) -> Exact:
        """Return what the cheapest modes of the jobs that must be done cost, less what milestones' curves can gain."""
        sure = [ways for ways, is_sure in zip(self.facts.ways, self.windows.is_sure) if is_sure]
        offset = sum(min(exact(way.cost) for way in ways) for ways in sure)
        curves = [part for part in self.facts.parts if part.kind == "curve"]
        for job, is_kept in zip(self.problem.jobs, self.is_kept):
            if curves and job.counted and not is_kept:
                cost = _objectives.cost_in_parts(self.problem, job, curves)
                offset += min(0, *map(cost, _times_of_least_cost(job, self.facts.tick)))
        return offset


def _times_of_least_cost(job: Job, tick: Exact) -> list[Exact]:
    """Return times among which is the one where the job's curve is lowest.

    A curve that is a function never falls, so for it that is the job's release.
    """
    points = () if callable(job.curve) else job.curve or ()
    return [ticks(job.release, tick, up=True) * tick, *(exact(point[0]) for point in points)]
