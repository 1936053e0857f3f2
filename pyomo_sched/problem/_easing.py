"""A problem without the further rules, whose optimum is no higher. Its bounds and their certificates serve for both.

From any schedule, keep each job's machine and end, and let it run for its shortest duration just before that end. The
result is a schedule of the eased problem that costs no more, as each function below argues for its own part.

Saved certificates are checked against this problem. So a change that alters it needs a new `EASING` number, and the old
way must stay for the old number.
"""

import math
from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from .._notices import quietly
from . import _objectives
from ._facts import facts
from ._features import FURTHER_RULES, Feature
from ._link_windows import LinkWindows
from ._links import amounts_of
from ._numbers import Exact, exact, plain, ticks
from ._parts import Job, Machine, Way, duration_on
from ._problem import Problem
from ._shifts import NEVER, UpTime
from ._targets import targets

EASING = 1
_MOST_BRIDGED = 200  # Links into one job that stand for links through milestones.
_MOST_IN_GROUP = 10**6
_BY_END_ALONE = {"completion", "tardiness", "late-jobs", "max-tardiness", "makespan", "setup"}
_FROM_RELEASE = {"flow", "flow-norm", "max-flow"}


class Eased(NamedTuple):
    problem: Problem
    offset: Exact  # Every schedule costs at least so much more than its eased form.
    windows: LinkWindows


def has_further_rules(problem: Problem) -> bool:
    return bool(facts(problem).features & FURTHER_RULES)


def eased(problem: Problem) -> Eased:
    """It is worked out once."""
    cache = vars(facts(problem))
    if "_eased" not in cache:
        with quietly():  # The problem itself has given them.
            cache["_eased"] = _Easing(problem).result()
    return cache["_eased"]


class _Easing:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.facts, self.windows = problem, facts(problem), LinkWindows(problem)
        self.is_kept = [size > 0 for size in self.windows.shortest]  # A job that may take no time is left out.

    def result(self) -> Eased:
        problem, windows = self.problem, self.windows
        lags, terms, (target, profits) = self._lags(), self._terms_of_milestones(), self._targets()
        jobs = [
            replace(
                job,
                modes=None,
                duration=self._shortest(self.facts.ways[j]),
                needs=self._needs(self.facts.ways[j]) or None,
                after={str(problem.jobs[k].id): self._time(lag) for k, lag in lags[j].items() if lag >= 0},
                # What a milestone that must be done waits for must be done too, also once that milestone has gone.
                required=job.required or (windows.is_sure[j] and self.facts.optional(job)),
                **self._window(j) | terms.get(j, {}) | profits.get(j, {}),
            )
            for j, job in enumerate(problem.jobs)
            if self.is_kept[j]
        ]
        changed = {
            "machines": self._machines(),
            "resources": amounts_of(problem) | {name: amount for name, (_, amount) in self._groups.items()} or None,
            # A job that fits only an extra shift needs a further rule. If it may pause, it fits any shift.
            "preemption": "breaks" if Feature.OVERLONG_JOBS in self.facts.features else problem.preemption,
            "profit_target": target,
        }
        return Eased(replace(problem, jobs=jobs, tick=float(self.facts.tick), **changed), self._offset(), windows)

    def _time(self, count: int) -> float:
        return plain(count * self.facts.tick)

    def _shortest(self, ways: list[Way]) -> Any:
        if not any(isinstance(way.job.duration, dict) for way in ways):
            return min(way.job.duration for way in ways)  # type: ignore[type-var]
        if len(ways) == 1:
            return ways[0].job.duration
        by_machine = {
            str(machine.id): [time for way in ways if (time := duration_on(way.job, machine.id))]
            for machine in self.facts.machines
        }
        return {name: min(times) for name, times in by_machine.items() if times}

    def _lags(self) -> list[dict[int, Any]]:
        """Per job, the least time from the end of each earlier one that is kept. A later start only adds to that."""
        lags: list[dict[int, Any]] = [{} for _ in self.problem.jobs]
        for job in self.windows.order:
            for earlier, link in self.windows.links[job].items():
                lag = self.windows.least_lag(earlier, job, link)
                through = [(earlier, 0)] if self.is_kept[earlier] else list(lags[earlier].items())[:_MOST_BRIDGED]
                for origin, before in through:
                    lags[job][origin] = max(lags[job].get(origin, -math.inf), before + lag)
        return lags

    def _window(self, job: int) -> dict[str, Any]:
        """What the links that are left out say about its release and its deadline.

        A later release would lower a flow time, so those objectives get none. The deadline 0 says that the job cannot
        be done, since it takes time.
        """
        windows, found = self.windows, {}
        cause = windows.cause.get(2 * job)
        if cause and not cause.is_precedence and not self.facts.kinds & _FROM_RELEASE and not windows.cycle:
            found["release"] = self._time(windows.first[2 * job])
        if any(arc.owner == job for arc in windows.cycle):
            found["deadline"] = 0
        elif (last := windows.last[2 * job + 1]) < math.inf and not windows.cycle:
            found["deadline"] = self._time(max(0, last)) if last >= windows.first[2 * job + 1] else 0
        return found

    def _terms_of_milestones(self) -> dict[int, dict[str, Any]]:
        """A milestone costs no less than it would at the end of a step before it. The last that has no term gets it."""
        jobs, windows, terms = self.problem.jobs, self.windows, {}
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
                last = max(free, key=lambda step: windows.first[2 * step + 1])
                terms[last] = {"counted": True, "due": job.due, "weight": job.weight}
        return terms

    @cached_property
    def _shared_rosters(self) -> dict[str, set[str]]:
        """By machine, the resources without which it can do nothing. Setups could still go on while those are away."""
        shared: dict[str, set[str]] = {}
        for machine in self.facts.machines if self.facts.rosters and not self.facts.has_setups else ():
            needed = [set(self.facts.rosters_for(job)) for job in self.facts.variants if duration_on(job, machine.id)]
            rosters = set.intersection(*needed) if needed else set()
            if rosters and self._together(machine, rosters).closes_for_good == NEVER:
                shared[str(machine.id)] = rosters
        return shared

    def _together(self, machine: Machine, rosters: set[str]) -> UpTime:
        owners = [machine, *(self.facts.rosters[name] for name in sorted(rosters))]
        names = ", ".join(repr(owner.id) for owner in owners)
        return UpTime.together([UpTime(owner, self.facts.tick) for owner in owners], names)

    def _machines(self) -> Any:
        """A machine is down while a resource is away that all of its jobs need."""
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
        """The least of all modes. A job that pauses for a resource would run at other times, and so needs nothing."""
        if self.problem.preemption == "breaks" and any(map(self._pauses_for_resources, ways)):
            return {}
        needs = [way.job.needs or {} for way in ways]
        least = {name: min(own.get(name, 0) for own in needs) for name in needs[0]}
        for name, (members, _) in self._groups.items():
            least[name] = plain(min(sum(exact(need) for one, need in own.items() if one in members) for own in needs))
        return {name: need for name, need in least.items() if need}

    def _pauses_for_resources(self, way: Way) -> bool:
        rosters = set(self.facts.rosters_for(way.job))
        machines = (str(one.id) for one in self.facts.machines if duration_on(way.job, one.id))
        return bool(rosters) and not all(rosters <= self._shared_rosters.get(name, set()) for name in machines)

    @cached_property
    def _groups(self) -> dict[str, tuple[set[str], float]]:
        """Resources among which modes choose, such as operators, also count as one. Each has its members and amount."""
        amounts, group_of = amounts_of(self.problem), defaultdict[str, set[str]](set)
        for ways in self.facts.ways:
            needed = [{name for name, need in (way.job.needs or {}).items() if need} for way in ways]
            choices = [names - set.intersection(*needed) for names in needed]
            if all(choices):
                group = set().union(*choices, *(group_of[name] for names in choices for name in names))
                group_of.update(dict.fromkeys(group, group))
        groups = sorted(filter(self._is_counted_alike, {tuple(sorted(group)) for group in group_of.values()}))
        longer = "+" * max(map(len, amounts), default=0)  # So that no resource has the name.
        return {
            f"{longer}{number}": (set(group), plain(sum(exact(amounts[name]) for name in group)))
            for number, group in enumerate(groups)
        }

    def _is_counted_alike(self, group: tuple[str, ...]) -> bool:
        """Whether those resources' needs add up exactly, as heads do. Each may have a unit of its own."""
        amounts = amounts_of(self.problem)
        needs = {(job.needs or {}).get(name, 0) for job in self.facts.variants for name in group}
        return all(need == int(need) for need in needs) and sum(amounts[name] for name in group) <= _MOST_IN_GROUP

    def _targets(self) -> tuple[Any, dict[int, dict[str, Any]]]:
        """What is left of the targets if the milestones count as done, and by job the profit in the same unit.

        That is each target's whole unit. In the user's, three profits of 1/3 would leave a sliver of a target of 1.
        """
        whole, jobs = targets(self.problem), range(len(self.problem.jobs))
        earned = {one.name: sum(one.profits[j] for j in jobs if not self.is_kept[j]) for one in whole}
        if not any(earned.values()):
            return self.problem.profit_target, {}
        rest = {one.name: max(0, one.need - earned[one.name]) for one in whole}
        if None in rest:
            return rest[None], {j: {"profit": whole[0].profits[j]} for j in jobs}
        return rest, {j: {"profit": {one.name: one.profits[j] for one in whole}} for j in jobs}

    def _offset(self) -> Exact:
        """The cheapest mode of each job that must be done, less what the curve of a milestone could gain."""
        sure = [ways for ways, is_sure in zip(self.facts.ways, self.windows.is_sure) if is_sure]
        offset = sum(min(exact(way.cost) for way in ways) for ways in sure)
        curves = [part for part in self.facts.parts if part.kind == "curve"]
        for job, is_kept in zip(self.problem.jobs, self.is_kept):
            if curves and job.counted and not is_kept:
                cost = _objectives.cost_in_parts(self.problem, job, curves)
                offset += min(0, *map(cost, _times_of_least_cost(job, self.facts.tick)))
        return offset


def _times_of_least_cost(job: Job, tick: Exact) -> list[Exact]:
    """The times at one of which its curve is lowest. One that is a function never falls, so that is its release."""
    points = () if callable(job.curve) else job.curve or ()
    return [ticks(job.release, tick, up=True) * tick, *(exact(point[0]) for point in points)]
