"""Checks the rules that tie one field of a problem to another, once each field is known to be valid alone.

Each `_..._fit` function raises `ProblemError` at a contradiction, or warns of what is only a likely slip.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

from .._errors import ProblemError, listing, suggestion
from .._notices import notify
from ._facts import facts
from ._features import FURTHER_RULES, LINKS, Feature
from ._format import FIRST_FORMAT
from ._links import require_links
from ._numbers import on_grid, plain
from ._objective_kinds import Shape
from ._parts import Id, Job, durations_of
from ._setups import ANY_FAMILY, families_named, family_of
from ._shifts import shift_pattern

if TYPE_CHECKING:
    from ._problem import Problem

LARGEST_NORM = 200


def require(problem: Problem) -> None:
    """Raise `ProblemError` at the first contradiction."""
    if any(part.kind == "exponential" for part in facts(problem).parts) and problem.rate is None:
        raise ProblemError("The objective 'exponential' needs a rate. Give one, such as rate=0.01.")
    if facts(problem).kind == "flow-norm" and problem.norm > LARGEST_NORM:
        raise ProblemError(f"The norm is {problem.norm}, past the limit of {LARGEST_NORM}. Give a smaller one.")
    if "assignment" in facts(problem).kinds and problem.preemption == "any-machine":
        raise ProblemError(
            "The objective 'assignment' charges each job for one machine, but 'any-machine' lets it use several. "
            "Set preemption to 'same-machine'."
        )
    machines = {str(machine.id): None for machine in facts(problem).machines}
    for job in facts(problem).variants:
        _machines_fit(problem, job, machines)
        _objective_fits(problem, job, machines)
        _profit_fits(problem, job)
    if facts(problem).broadcast:
        _pages_fit(problem)
    if facts(problem).format > FIRST_FORMAT:
        require_links(problem, [way for ways in facts(problem).ways for way in ways])
        _mode_costs_fit(problem)
        _preemption_fits(problem)
        _shifts_fit(problem)
        _extra_shifts_fit(problem)
        _families_fit(problem)


def _names_known(job: Job, field: str, kind: str, known: Collection[str]) -> None:
    """Refuse a field of the job that is a dict, if one of its keys is not among the known names."""
    if isinstance(given := getattr(job, field), dict):
        for name in given:
            if name not in known:
                raise ProblemError(
                    f"Job {job.id!r}: {field} names the unknown {kind} {name!r}. {suggestion(name, known)}"
                )


def _machines_fit(problem: Problem, job: Job, machines: Collection[str]) -> None:
    _names_known(job, "duration", "machine", machines)
    if problem.preemption == "any-machine" and len(set(durations_of(job))) > 1:
        raise ProblemError(
            f"Job {job.id!r}: duration differs between machines, but a job that may move needs one duration. "
            "Make them equal, or set preemption to 'same-machine'."
        )


def adds_up(problem: Problem) -> bool:
    """Say whether penalties and the costs of modes can be added to the problem's objective.

    They cannot be added to a largest term or to a norm. They can be added to any blend.
    """
    parts = facts(problem).parts
    return facts(problem).blend or not any(part.is_largest or part.rule.shape is Shape.POWER for part in parts)


def _objective_fits(problem: Problem, job: Job, machines: Collection[str]) -> None:
    kinds = [part.kind for part in facts(problem).parts]
    if job.penalty is not None and not adds_up(problem):
        raise ProblemError(
            f"Job {job.id!r}: penalty cannot be added to {problem.objective!r}, which is no sum of costs. "
            "Remove the penalty, or use a profit_target."
        )
    if "curve" in kinds and job.curve is None and job.counted:
        raise ProblemError(f"Job {job.id!r}: curve is missing. The objective needs [[time, cost], ...] for each job.")
    if "assignment" in kinds and not job.off_machine:
        _names_known(job, "charge", "machine", machines)
        for name in job.duration if isinstance(job.duration, dict) else machines:
            if name not in (job.charge or {}):
                raise ProblemError(
                    f"Job {job.id!r}: charge has no entry for machine {name!r}, which can run it. Add one."
                )


def _mode_costs_fit(problem: Problem) -> None:
    if adds_up(problem):
        return
    for job in problem.jobs:
        if costly := [name for name, mode in (job.modes or {}).items() if mode.get("cost")]:
            raise ProblemError(
                f"Job {job.id!r}: the cost of mode {costly[0]!r} cannot be added to {problem.objective!r}, "
                'which is no sum of costs. Remove the cost, or give a blend, such as {"makespan": 1}.'
            )


def _profit_fits(problem: Problem, job: Job) -> None:
    if isinstance(problem.profit_target, Mapping):
        _names_known(job, "profit", "target", problem.profit_target)
    elif problem.profit_target is not None and isinstance(job.profit, dict):
        raise ProblemError(
            f"Job {job.id!r}: profit names targets, but profit_target is one number. "
            "Give profit_target as {name: number}, or the profit as one number."
        )


def _pages_fit(problem: Problem) -> None:
    machines = facts(problem).machines
    if facts(problem).format > FIRST_FORMAT:
        raise ProblemError(
            "Jobs with a page take no shifts, setups, links, modes, resources, falling costs, blends or largest terms "
            "but makespan. Remove the pages, or those."
        )
    if len(machines) > 1 or problem.preemption != "none" or machines[0].capacity is not None:
        raise ProblemError(
            "Jobs with a page are broadcast on one machine, with no capacity and no preemption. "
            "Remove the pages, or use one such machine."
        )
    first: dict[Id, Job] = {}
    for job in problem.jobs:
        if job.page is not None and durations_of(first.setdefault(job.page, job)) != durations_of(job):
            raise ProblemError(
                f"Job {job.id!r}: duration differs from that of job {first[job.page].id!r}, "
                f"which asks for the same page, {job.page!r}. Give all requests for a page one duration."
            )


def _preemption_fits(problem: Problem) -> None:
    whole_jobs_only = Feature.SETUPS | Feature.FALLING_COSTS | LINKS | FURTHER_RULES
    whole_jobs_only |= Feature.EXTRA_SHIFTS | Feature.OUTSIDE_STEPS
    if facts(problem).pauses_freely and (clash := facts(problem).features & whole_jobs_only):
        raise ProblemError(
            f"The problem has {clash.label}, which do not go with the preemption {problem.preemption!r}. "
            "Set preemption to 'none', or to 'breaks' if jobs may pause while their machine is down."
        )


def _shifts_fit(problem: Problem) -> None:
    """Refuse shifts whose period is off the tick, or which are never open for a whole tick."""
    tick = facts(problem).tick
    owners = [("Machine", machine) for machine in facts(problem).machines]
    for kind, machine in owners + [("Resource", roster) for roster in facts(problem).rosters.values()]:
        pattern = shift_pattern(machine, tick)
        is_never_open = pattern is not None and not pattern.open
        if machine.shifts and (not on_grid(machine.shifts["every"], tick) or is_never_open):
            raise ProblemError(
                f"{kind} {machine.id!r}: its shifts do not fit the tick, {plain(tick)}. "
                "Set `tick` to a number that divides their times."
            )


def _extra_shifts_fit(problem: Problem) -> None:
    idle = [f"Machine {one.id!r}" for one in facts(problem).machines if one.extra_shifts and not one.shifts]
    idle += [
        f"Resource {name!r}"
        for name, given in (problem.resources or {}).items()
        if isinstance(given, Mapping) and given.get("extra_shifts") and not given.get("shifts")
    ]
    if idle:
        notify(
            f"{idle[0]} has extra_shifts but no shifts, and so is always there. "
            "Give it shifts, or give the time before and after its hours as downtime.",
            stacklevel=5,
        )


def _families_fit(problem: Problem) -> None:
    """Report families that a table of setups names and nothing has, if that looks like a slip.

    A plant's table may well name more families than this week's jobs have. So it is refused only if none of its entries
    can apply, and a warning is given only if it also leaves out a family that jobs do have.
    """
    machines = facts(problem).machines
    of_jobs = {family_of(job) for job in problem.jobs if not job.off_machine}
    if not of_jobs:
        return
    known = of_jobs | {str(machine.family) for machine in machines if machine.family is not None}
    owners = [("The setups", problem.setups), *((f"Machine {one.id!r}: the setups", one.setups) for one in machines)]
    for place, table in owners:
        named = families_named(table)
        if not isinstance(table, Mapping) or not (unknown := sorted(named - known)):
            continue
        if not named & known and ANY_FAMILY not in table.get(ANY_FAMILY, ()):
            raise ProblemError(
                f"{place} name {listing(map(repr, unknown))}, and no job has such a family. Give the jobs a `family`, "
                f"or use the families that they have: {listing(map(repr, sorted(of_jobs)))}."
            )
        if unnamed := sorted(of_jobs - named):
            notify(
                f"{place} name {listing(map(repr, unknown))}, which no job has, and leave out "
                f"{listing(map(repr, unnamed))}. If one is a misspelling of the other, correct it.",
                stacklevel=5,
            )
