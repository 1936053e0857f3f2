"""Estimates what the cost would fall by if a job could end sooner, with every machine's order kept.

Each job starts as soon as one thing allows: a step before it, the job before it on its machine, or one that held what
it needs. Whatever a job gains passes to those that it holds up in this way. A job that several hold up at once passes
on nothing, since none of them alone could let it start sooner. The rates hold for a small gain, and ignore what another
order could do.
"""

from collections import defaultdict
from collections.abc import Mapping

from ..problem import _objectives
from ..problem._facts import facts
from ..problem._numbers import Exact
from ._layout import Layout, Step


def rates_of_jobs(layout: Layout, gain: Exact) -> dict[str, float]:
    """Return for each job what it saves itself and others if it ends sooner by `gain`, in the problem's unit."""
    rates = _own_savings(layout, gain)
    holders = _holders(layout)
    # The latest jobs go first, so that each has gathered all of its rate before it passes that on.
    for name in sorted(holders, key=lambda name: (layout.steps[name].end, layout.steps[name].start), reverse=True):
        rates[holders[name]] += rates[name]
    return rates


def _own_savings(layout: Layout, gain: Exact) -> dict[str, float]:
    """Return for each job what its own terms fall by if it ends so much sooner.

    Frozen jobs save nothing, and norms and exponentials are not counted.
    """
    problem = layout.problem
    savings: dict[str, float] = defaultdict(float)
    ends = {name: step.end * facts(problem).tick for name, step in layout.steps.items()}
    for part in facts(problem).parts:
        if not part.factor or part.rule.shape.is_curved:
            continue
        costs = {name: _objectives.cost_in_part(problem, step.job, part) for name, step in layout.steps.items()}
        terms = {name: cost(ends[name]) for name, cost in costs.items()}
        runner_up: Exact | None = None
        if part.is_largest:  # Only the largest gains, and only until it meets the next.
            *others, largest = sorted(terms, key=terms.__getitem__)
            runner_up = terms[others[-1]] if others else 0
            terms = {largest: terms[largest]}
        for name, term in terms.items():
            sooner = costs[name](ends[name] - gain)
            if runner_up is not None:
                sooner = max(sooner, runner_up)
            savings[name] += float(part.factor * max(0, term - sooner))
    return defaultdict(float, {name: saving for name, saving in savings.items() if name not in layout.frozen})


def _holders(layout: Layout) -> dict[str, str]:
    """Return for each job the one job that decides its start, if there is one. Where two do, neither can help alone."""
    last_on: dict[str | None, str] = {}
    ending_at: dict[int, list[str]] = defaultdict(list)
    for name, step in layout.steps.items():
        if step.job.needs:
            ending_at[step.end].append(name)
    found = {}
    for name, step in layout.steps.items():  # By start.
        holders = set(_by_link(layout, step)) | set(_by_machine(layout, step, last_on.get(step.machine)))
        holders = holders or _by_resources(layout, step, ending_at)
        last_on[step.machine] = name
        is_free = step.start > max(layout.now, layout.floor.ticks(step.job.release)) and name not in layout.frozen
        if len(holders) == 1 and is_free:
            found[name] = holders.pop()
    return found


def _by_link(layout: Layout, step: Step) -> list[str]:
    """Return the job whose link the step starts right after, if any.

    There is none if the step gets ready in closed time, where a little sooner would not help.
    """
    cause = layout.cause(step)
    hours = layout.floor.hours(step.machine)
    if cause and not hours.between(cause.ready, step.start) and hours.between(cause.ready - 1, cause.ready):
        return [cause.job]
    return []


def _by_machine(layout: Layout, step: Step, before: str | None) -> list[str]:
    """Return the job before the step on its machine, if no open time lies between them but the step's setup."""
    if step.machine is None or before is None:
        return []
    gap = layout.floor.hours(step.machine).between(layout.steps[before].end, step.start)
    return [before] if gap <= sum(end - start for start, end in step.setup) else []


def _by_resources(layout: Layout, step: Step, ending_at: Mapping[int, list[str]]) -> set[str]:
    """Return the jobs that end just as the step starts, and held a resource that it needs."""
    needs = set(step.job.needs or ())
    return {name for name in ending_at.get(step.start, ()) if needs & set(layout.steps[name].job.needs or ())}
