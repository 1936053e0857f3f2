"""Says why a problem has no schedule, and what to change. The remedy is read off a schedule, so it works."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from .._clock import Clock, Stopped, alarmed
from .._errors import listing
from .._search.engines.engine import Options
from .._search.exact.overload import OVERLOAD, overloaded_window
from .._search.local.plain.annealing import ANNEALING, anneal
from .._search.local.shop.mending import costs_in_ticks, mended, old_plan
from ..instance._conversion import instance_of
from ..instance._instance import Instance, Solution
from ..instance._types import NEVER, Ints
from ..instance.costs._costs import Costs, ends
from ..instance.shop._costs import ShopCosts
from ..instance.shop._further import FurtherInstance
from ..instance.shop._instance import ShopInstance
from ..problem._features import FURTHER_RULES, LINKS, Feature
from ..problem._numbers import exact, plain
from ..problem._targets import Target, profit, targets
from . import _portfolio
from ._further_infeasibility import contradicting_links, job_late_by_links, job_without_hours, rules_broken_by
from ._loop import Search
from ._shop_infeasibility import clashing_deadlines, job_without_place, late_chain, nearest_schedule
from ._state import SearchState

_SECONDS = 0.3  # For narrowing down the jobs that clash.
_MOST_ANNEALED_JOBS = 2000
_ANNEALING_WORK, _ANNEALING_PER_PAIR = 3e7, 2e4  # To find a schedule that needs smaller changes.


def explain(state: SearchState) -> str:
    instance = state.instance
    with alarmed(Clock(_SECONDS)) as for_the_cause, alarmed(Clock(2 * _SECONDS)) as for_the_remedy:
        if instance.facts.replanning and not instance.facts.pauses_freely:
            return _explain_replanned(costs_in_ticks(instance.problem), for_the_cause, for_the_remedy)
        if isinstance(instance, FurtherInstance):
            return _explain_further(instance, state.least_infeasible)
        if isinstance(instance, ShopInstance):
            return _explain_shop(instance, for_the_cause, partial(nearest_schedule, instance, for_the_remedy))
        return _explain_plain(instance, state.least_infeasible, for_the_cause, for_the_remedy)


def _explain_plain(instance: Instance, solution: Solution, for_the_cause: Clock, clock: Clock) -> str:
    # Long slots round deadlines down, which would confuse the reader.
    as_given = instance_of(instance.problem, whole=True)
    cause = _target_too_high(instance) or _job_cannot_fit(instance) or _overload(as_given)
    cause = cause or _clashing_set(instance, for_the_cause)
    if (
        ANNEALING.covers(Costs.none(instance).features)
        and instance.meets_targets(np.ones(instance.jobs, bool))
        and instance.jobs < _MOST_ANNEALED_JOBS
    ):
        work = min(_ANNEALING_WORK, _ANNEALING_PER_PAIR * instance.jobs**2)
        nearer = anneal(Costs.none(instance), solution, work, np.random.default_rng(0), clock.halt, heat=0.1, enough=-1)
        solution = min(solution, nearer, key=instance.violation)
    return f"{cause} A schedule exists if you {_all_of(list(_changes(instance, solution)))}."


def _explain_replanned(costs: ShopCosts, for_the_cause: Clock, clock: Clock) -> str:
    """The remedy comes from a schedule that leaves the past alone, as the old plan does once it is repaired."""
    instance = costs.instance
    found = list(mended(costs, old_plan(instance), clock))
    if isinstance(instance, FurtherInstance):
        return _explain_further(instance, min(found, key=instance.violation))
    searched = nearest_schedule(instance, clock)
    found += [searched] * bool((ends(instance, searched) <= instance.deadline)[instance.is_fixed].all())
    return _explain_shop(instance, for_the_cause, lambda: min(found, key=instance.violation))


def _explain_shop(instance: ShopInstance, for_the_cause: Clock, nearest: Callable[[], Solution]) -> str:
    if whole_answer := job_without_place(instance):
        return whole_answer
    cause = late_chain(instance) or _target_too_high(instance) or clashing_deadlines(instance, for_the_cause)
    return f"{cause} A schedule exists if you {_all_of(list(_changes(instance, nearest())))}."


def _explain_further(instance: FurtherInstance, nearest: Solution) -> str:
    if whole_answer := contradicting_links(instance) or job_without_hours(instance):
        return whole_answer
    named = FURTHER_RULES & ~Feature.OVERLONG_JOBS | LINKS | Feature.SETUPS | Feature.SHIFTS
    rules = [one.label for one in instance.features & named]
    rules += ["work that has started or is frozen"] * bool(instance.is_fixed.any())
    limits = ["deadlines"] * bool((instance.deadline[~instance.is_fixed] < NEVER).any()) + [
        "capacities"
    ] * instance.capped
    limits += ["profit targets"] * bool(len(instance.need))
    cause = job_late_by_links(instance) or _target_too_high(instance)
    cause = cause or f"No schedule can keep to the {_all_of(limits + rules)} together, on these machines."
    remedy = rules_broken_by(instance, nearest)
    return f"{cause} {remedy or f'A schedule exists if you {_all_of(list(_changes(instance, nearest)))}.'}"


def _all_of(changes: list[str]) -> str:
    return " and ".join(changes) if len(changes) < 3 else f"{', '.join(changes[:-1])} and {changes[-1]}"


def _names(instance: Instance, jobs: Ints) -> str:
    return listing(repr(instance.problem.jobs[j].id) for j in jobs.tolist())


def _earned(instance: Instance, target: Target, jobs: Ints) -> float:
    return plain(sum(profit(instance.problem.jobs[j], target.name) for j in jobs.tolist()))


def _target_too_high(instance: Instance) -> str | None:
    for target, profits in zip(targets(instance.problem), instance.profit.T):
        if profits[instance.possible].sum() < target.need:
            which = (
                "All jobs together"
                if instance.possible.all()
                else "The jobs that can meet their deadlines and capacities"
            )
            most = _earned(instance, target, np.flatnonzero(instance.possible))
            return f"{which} earn {most}, less than {target.label} of {plain(target.amount)}."
    return None


def _job_cannot_fit(instance: Instance) -> str | None:
    for j in np.flatnonzero(~instance.possible & ~instance.optional)[:1].tolist():
        job = instance.problem.jobs[j]
        soonest = int(instance.earliest[j].min())
        deadline = instance.facts.told(job.deadline or 0)
        if soonest > NEVER:
            return f"Job {job.id!r} is longer than the capacity of every machine that can run it."
        return f"Job {job.id!r} cannot end before {instance.told(soonest)}, but its deadline is {deadline}."
    return None


def _overload(instance: Instance) -> str | None:
    if not OVERLOAD.covers(instance.features) or not (found := overloaded_window(instance)):
        return None
    (start, jobs, needed, offered), span = found, instance.facts.span
    window = f"between {instance.told(start)} and {instance.told(int(instance.deadline[jobs[-1]]))}"
    return (
        f"Jobs {_names(instance, jobs)} need {span(plain(needed * instance.step))} of machine time {window}, "
        f"where there is only {span(plain(offered * instance.step))}."
    )


def _clashing_set(instance: Instance, clock: Clock) -> str:
    """Drop each job in turn for as long as exact search still finds no schedule."""
    untargeted = replace(instance, need=instance.need[:0], profit=instance.profit[:, :0].copy())
    jobs = np.flatnonzero(~instance.optional)
    if not _proved_infeasible(untargeted.only(jobs), clock):
        goal = " and still meet the profit targets" if len(instance.need) else ""
        tight = np.flatnonzero(instance.deadline < NEVER)
        limits = [f"the deadlines of jobs {_names(instance, tight[np.argsort(instance.deadline[tight])])}"] * bool(
            len(tight)
        )
        return (
            f"No schedule can keep to {_all_of(limits + ['the capacities of the machines'] * instance.capped)}{goal}."
        )
    for job in jobs.tolist():
        if clock.left and _proved_infeasible(untargeted.only(jobs[jobs != job]), clock):
            jobs = jobs[jobs != job]
    return f"Jobs {_names(instance, jobs)} cannot all be done within their deadlines and the machines' capacities."


def _proved_infeasible(instance: Instance, clock: Clock) -> bool:
    state = SearchState(Costs.none(instance), clock, np.random.default_rng(0), Options())
    with suppress(Stopped):
        if instance.jobs:
            Search(state).run(_portfolio.DIAGNOSIS)
    return state.infeasible


def _changes(instance: Instance, solution: Solution) -> Iterator[str]:
    """What would make the solution valid."""
    end = ends(instance, solution)
    is_fixed = instance.is_fixed if isinstance(instance, ShopInstance) else np.zeros(instance.jobs, bool)
    if len(pulled := np.flatnonzero((end > instance.deadline) & is_fixed)):
        yield f"ease the links that tie later jobs to {_names(instance, pulled)}, which can no longer move"
    late = np.flatnonzero((end > instance.deadline) & ~is_fixed)
    if len(late) > 5:
        shift = max(instance.time(int(end[j])) - exact(instance.problem.jobs[j].deadline or 0) for j in late.tolist())
        yield f"move every deadline later by {instance.facts.span(plain(shift))}"
    for j in late.tolist() if len(late) <= 5 else ():
        yield f"move the deadline of job {instance.problem.jobs[j].id!r} to {instance.told(int(end[j]))}"
    for machine, load, capacity in zip(
        instance.facts.machines, instance.loads(solution).tolist(), instance.capacity[instance.pool_of]
    ):
        if load > capacity:
            yield f"raise the capacity of machine {machine.id!r} to {plain(load * instance.step)}"
    done = np.unique(solution.job)
    for target, profits in zip(targets(instance.problem), instance.profit.T):
        if profits[done].sum() < target.need:
            yield f"lower {target.label} to {_earned(instance, target, done)}"
