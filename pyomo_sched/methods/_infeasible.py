"""Says why a problem has no schedule, and what to change. The remedy is read off a schedule, so it works."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._clock import Clock, Stopped
from .._errors import listing
from ..problem._costs import Costs, ends
from ..problem._numbers import exact, plain
from ..problem._shop import NEVER, Ints, Plan, Shop
from ..problem._targets import Target, profit, targets
from ..search._annealing import anneal
from ..search._paths import TooLarge
from ..search._subsets import subset_work
from ._closing import Closing
from ._run import Options, Run


def explain(run: Run) -> str:
    shop, clock = run.shop, Clock(0.3)
    as_given = Shop.of(shop.problem, whole=True)  # Long slots round deadlines down, which would confuse the reader.
    cause = _target_too_high(shop) or _job_cannot_fit(shop) or crowded_window(as_given) or _clashing_set(shop, clock)
    plan = run.draft
    if shop.meets_targets(np.ones(shop.jobs, bool)) and shop.jobs < 2000:
        nearer = anneal(Costs.none(shop), plan, 3e7, np.random.default_rng(0), clock.halt, heat=0.1, enough=-1)
        plan = min(plan, nearer, key=shop.violation)
    return f"{cause} A schedule exists if you {_all_of(list(_changes(shop, plan)))}."


def _all_of(changes: list[str]) -> str:
    return " and ".join(changes) if len(changes) < 3 else f"{', '.join(changes[:-1])} and {changes[-1]}"


def _names(shop: Shop, jobs: Ints) -> str:
    return listing(repr(shop.problem.jobs[j].id) for j in jobs.tolist())


def _earned(shop: Shop, target: Target, jobs: Ints) -> float:
    return plain(sum(profit(shop.problem.jobs[j], target.name) for j in jobs.tolist()))


def _target_too_high(shop: Shop) -> str | None:
    for target, profits in zip(targets(shop.problem), shop.profit.T):
        if profits[shop.possible].sum() < target.need:
            which = (
                "All jobs together" if shop.possible.all() else "The jobs that can meet their deadlines and capacities"
            )
            most = _earned(shop, target, np.flatnonzero(shop.possible))
            return f"{which} earn {most}, less than {target.label} of {plain(target.amount)}."
    return None


def _job_cannot_fit(shop: Shop) -> str | None:
    for j in np.flatnonzero(~shop.possible & ~shop.optional)[:1].tolist():
        job, soonest = shop.problem.jobs[j], int(shop.earliest[j].min())
        if soonest > NEVER:
            return f"Job {job.id!r} is longer than the capacity of every machine that can run it."
        return f"Job {job.id!r} cannot end before {plain(shop.time(soonest))}, but its deadline is {job.deadline}."
    return None


def crowded_window(shop: Shop) -> str | None:
    """The window, from a release to a deadline, that is overfull with the fewest jobs."""
    bound = np.flatnonzero(~shop.optional & (shop.deadline < NEVER))
    bound, best = bound[np.argsort(shop.deadline[bound], kind="stable")], None
    starts = np.unique(shop.release[bound])
    for start in starts[:: 1 + len(starts) * len(bound) // 2_000_000].tolist():
        inside = bound[shop.release[bound] >= start]
        times = np.r_[start, shop.deadline[inside]]
        room = sum(
            count * shop.working_time(pool, times).astype(float) for pool, count in enumerate(shop.count.tolist())
        )
        work, room = shop.shortest[inside].cumsum(), (room - room[0])[1:]  # type: ignore[index]
        if len(over := np.flatnonzero(work > room * (1 + 1e-15))) and (best is None or over[0] + 1 < len(best[1])):
            best = start, inside[: over[0] + 1], int(work[over[0]]), int(room[over[0]])
    if best is None or shop.problem._broadcast:
        return None
    start, jobs, needed, offered = best
    window = f"between {plain(shop.time(start))} and {plain(shop.time(int(shop.deadline[jobs[-1]])))}"
    return (
        f"Jobs {_names(shop, jobs)} need {plain(needed * shop.step)} of machine time {window}, "
        f"where there is only {plain(offered * shop.step)}."
    )


def _clashing_set(shop: Shop, clock: Clock) -> str:
    """Drop each job in turn for as long as exact search still finds no schedule."""
    untargeted = replace(shop, need=shop.need[:0], profit=shop.profit[:, :0].copy())
    jobs = np.flatnonzero(~shop.optional)
    if not _proved_infeasible(untargeted.only(jobs), clock):
        goal = " and still meet the profit targets" if len(shop.need) else ""
        tight = np.flatnonzero(shop.deadline < NEVER)
        limits = [f"the deadlines of jobs {_names(shop, tight[np.argsort(shop.deadline[tight])])}"] * bool(len(tight))
        return f"No schedule can keep to {_all_of(limits + ['the capacities of the machines'] * shop.capped)}{goal}."
    for job in jobs.tolist():
        if _proved_infeasible(untargeted.only(jobs[jobs != job]), clock):
            jobs = jobs[jobs != job]
    return f"Jobs {_names(shop, jobs)} cannot all be done within their deadlines and the machines' capacities."


def _proved_infeasible(shop: Shop, clock: Clock) -> bool:
    if not shop.jobs or shop.problem._broadcast or (subset_work(shop) > 1e8 and not shop.migrating):
        return False
    run = Run(Costs.none(shop), clock, np.random.default_rng(0), Options())
    try:
        Closing(run).small(1e8)
    except (Stopped, TooLarge):
        return False
    return run.infeasible


def _changes(shop: Shop, plan: Plan) -> Iterator[str]:
    """What would make the plan valid."""
    end = ends(shop, plan)
    late = np.flatnonzero(end > shop.deadline)
    if len(late) > 5:
        shift = max(shop.time(int(end[j])) - exact(shop.problem.jobs[j].deadline or 0) for j in late.tolist())
        yield f"move every deadline later by {plain(shift)}"
    for j in late.tolist() if len(late) <= 5 else ():
        yield f"move the deadline of job {shop.problem.jobs[j].id!r} to {plain(shop.time(int(end[j])))}"
    for machine, load, capacity in zip(shop.problem._machines, shop.loads(plan).tolist(), shop.capacity[shop.pool_of]):
        if load > capacity:
            yield f"raise the capacity of machine {machine.id!r} to {plain(load * shop.step)}"
    done = np.unique(plan.job)
    for target, profits in zip(targets(shop.problem), shop.profit.T):
        if profits[done].sum() < target.need:
            yield f"lower {target.label} to {_earned(shop, target, done)}"
