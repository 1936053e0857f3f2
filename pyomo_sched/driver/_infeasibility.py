"""Says why a problem has no schedule, and what to change.

The cause is the first that applies from a list that begins with the simplest. The remedy is read off the schedule that
breaks the rules least: it names the changes that would make that very schedule valid, so it is sure to work.
"""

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

_SECONDS_FOR_THE_CAUSE = 0.3  # To narrow down the jobs that clash.
_SECONDS_FOR_THE_REMEDY = 0.6  # Both clocks start together.
_MOST_DEADLINES_NAMED = 5  # If more jobs are late, the remedy moves all deadlines alike.

# Annealing looks for a schedule that needs smaller changes.
_MOST_ANNEALED_JOBS = 2000
_MOST_ANNEALING_WORK = 3e7
_ANNEALING_PER_PAIR_OF_JOBS = 2e4
_HEAT = 0.1

_RULES_WORTH_NAMING = (FURTHER_RULES & ~Feature.OVERLONG_JOBS) | LINKS | Feature.SETUPS | Feature.SHIFTS


def explain(state: SearchState) -> str:
    """Returns the `reason` of an infeasible result: the cause, and then a remedy."""
    instance = state.instance
    with (
        alarmed(Clock(_SECONDS_FOR_THE_CAUSE)) as for_the_cause,
        alarmed(Clock(_SECONDS_FOR_THE_REMEDY)) as for_the_remedy,
    ):
        if instance.facts.replanning and not instance.facts.pauses_freely:
            return _explain_replanned(costs_in_ticks(instance.problem), for_the_cause, for_the_remedy)
        if isinstance(instance, FurtherInstance):
            return _explain_further(instance, state.least_infeasible)
        if isinstance(instance, ShopInstance):
            return _explain_shop(instance, for_the_cause, partial(nearest_schedule, instance, for_the_remedy))
        return _explain_plain(instance, state.least_infeasible, for_the_cause, for_the_remedy)


def _explain_plain(instance: Instance, solution: Solution, for_the_cause: Clock, for_the_remedy: Clock) -> str:
    # Long slots round deadlines down, which would confuse the reader.
    as_given = instance_of(instance.problem, whole=True)
    cause = _target_too_high(instance) or _job_cannot_fit(instance) or _overload(as_given)
    cause = cause or _clashing_set(instance, for_the_cause)
    if (
        ANNEALING.covers(Costs.none(instance).features)
        and instance.meets_targets(np.ones(instance.jobs, bool))
        and instance.jobs < _MOST_ANNEALED_JOBS
    ):
        work = min(_MOST_ANNEALING_WORK, _ANNEALING_PER_PAIR_OF_JOBS * instance.jobs**2)
        rng = np.random.default_rng(0)
        nearer = anneal(Costs.none(instance), solution, work, rng, for_the_remedy.halt, heat=_HEAT, enough=-1)
        solution = min(solution, nearer, key=instance.violation)
    return f"{cause} {_remedy(instance, solution)}"


def _explain_replanned(costs: ShopCosts, for_the_cause: Clock, for_the_remedy: Clock) -> str:
    """Reads the remedy off a schedule that leaves the past alone, as the old plan does once it is repaired."""
    instance = costs.instance
    found = list(mended(costs, old_plan(instance), for_the_remedy))
    if isinstance(instance, FurtherInstance):
        return _explain_further(instance, min(found, key=instance.violation))
    searched = nearest_schedule(instance, for_the_remedy)
    if (ends(instance, searched) <= instance.deadline)[instance.is_fixed].all():
        found.append(searched)
    return _explain_shop(instance, for_the_cause, lambda: min(found, key=instance.violation))


def _explain_shop(instance: ShopInstance, for_the_cause: Clock, nearest: Callable[[], Solution]) -> str:
    if whole_answer := job_without_place(instance):
        return whole_answer
    cause = late_chain(instance) or _target_too_high(instance) or clashing_deadlines(instance, for_the_cause)
    return f"{cause} {_remedy(instance, nearest())}"


def _explain_further(instance: FurtherInstance, nearest: Solution) -> str:
    if whole_answer := contradicting_links(instance) or job_without_hours(instance):
        return whole_answer
    cause = job_late_by_links(instance) or _target_too_high(instance) or _all_rules_together(instance)
    return f"{cause} {rules_broken_by(instance, nearest) or _remedy(instance, nearest)}"


def _all_rules_together(instance: FurtherInstance) -> str:
    """Returns the cause of last resort, which names every kind of limit and rule that the problem has."""
    named = []
    if (instance.deadline[~instance.is_fixed] < NEVER).any():
        named.append("deadlines")
    if instance.capped:
        named.append("capacities")
    if len(instance.need):
        named.append("profit targets")
    named += [rule.label for rule in instance.features & _RULES_WORTH_NAMING]
    if instance.is_fixed.any():
        named.append("work that has started or is frozen")
    return f"No schedule can keep to the {_all_of(named)} together, on these machines."


def _all_of(phrases: list[str]) -> str:
    """Joins the phrases as in "a, b and c"."""
    if len(phrases) < 3:
        return " and ".join(phrases)
    return f"{', '.join(phrases[:-1])} and {phrases[-1]}"


def _names(instance: Instance, jobs: Ints) -> str:
    return listing(repr(instance.problem.jobs[j].id) for j in jobs.tolist())


def _earned(instance: Instance, target: Target, jobs: Ints) -> float:
    return plain(sum(profit(instance.problem.jobs[j], target.name) for j in jobs.tolist()))


def _target_too_high(instance: Instance) -> str | None:
    """Returns the cause if all jobs that can be done earn less than a profit target asks for."""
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
    """Returns the cause if a required job could not be done even with the machines to itself."""
    hopeless = np.flatnonzero(~instance.possible & ~instance.optional)
    if not len(hopeless):
        return None
    job = instance.problem.jobs[hopeless[0]]
    soonest = int(instance.earliest[hopeless[0]].min())
    deadline = instance.facts.told(job.deadline or 0)
    if soonest > NEVER:
        return f"Job {job.id!r} is longer than the capacity of every machine that can run it."
    return f"Job {job.id!r} cannot end before {instance.told(soonest)}, but its deadline is {deadline}."


def _overload(instance: Instance) -> str | None:
    """Returns the cause if the jobs that must run within some window need more time than it has."""
    if not OVERLOAD.covers(instance.features) or not (found := overloaded_window(instance)):
        return None
    opens = instance.told(found.start)
    closes = instance.told(int(instance.deadline[found.jobs[-1]]))
    needed = instance.facts.span(plain(found.needed * instance.step))
    offered = instance.facts.span(plain(found.offered * instance.step))
    return (
        f"Jobs {_names(instance, found.jobs)} need {needed} of machine time between {opens} and {closes}, "
        f"where there is only {offered}."
    )


def _clashing_set(instance: Instance, clock: Clock) -> str:
    """Names jobs that cannot all be done. Each is dropped in turn, if exact search finds no schedule without it."""
    untargeted = replace(instance, need=instance.need[:0], profit=instance.profit[:, :0].copy())
    jobs = np.flatnonzero(~instance.optional)
    if not _proved_infeasible(untargeted.only(jobs), clock):
        return _all_limits_together(instance)
    for job in jobs.tolist():
        if clock.left and _proved_infeasible(untargeted.only(jobs[jobs != job]), clock):
            jobs = jobs[jobs != job]
    return f"Jobs {_names(instance, jobs)} cannot all be done within their deadlines and the machines' capacities."


def _all_limits_together(instance: Instance) -> str:
    """Returns the cause of last resort, which names all deadlines, capacities and targets."""
    limits = []
    tight = np.flatnonzero(instance.deadline < NEVER)
    if len(tight):
        limits.append(f"the deadlines of jobs {_names(instance, tight[np.argsort(instance.deadline[tight])])}")
    if instance.capped:
        limits.append("the capacities of the machines")
    goal = " and still meet the profit targets" if len(instance.need) else ""
    return f"No schedule can keep to {_all_of(limits)}{goal}."


def _proved_infeasible(instance: Instance, clock: Clock) -> bool:
    state = SearchState(Costs.none(instance), clock, np.random.default_rng(0), Options())
    with suppress(Stopped):
        if instance.jobs:
            Search(state).run(_portfolio.DIAGNOSIS)
    return state.infeasible


def _remedy(instance: Instance, solution: Solution) -> str:
    return f"A schedule exists if you {_all_of(list(_changes(instance, solution)))}."


def _changes(instance: Instance, solution: Solution) -> Iterator[str]:
    """Yields a phrase for each change to the problem that the solution needs in order to be valid."""
    end = ends(instance, solution)
    is_fixed = instance.is_fixed if isinstance(instance, ShopInstance) else np.zeros(instance.jobs, bool)
    if len(pulled := np.flatnonzero((end > instance.deadline) & is_fixed)):
        yield f"ease the links that tie later jobs to {_names(instance, pulled)}, which can no longer move"
    late = np.flatnonzero((end > instance.deadline) & ~is_fixed)
    if len(late) > _MOST_DEADLINES_NAMED:
        shift = max(instance.time(int(end[j])) - exact(instance.problem.jobs[j].deadline or 0) for j in late.tolist())
        yield f"move every deadline later by {instance.facts.span(plain(shift))}"
    else:
        for j in late.tolist():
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
