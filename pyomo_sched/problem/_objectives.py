"""Computes the value of an objective or a blend, in the user's units and without floating-point error."""

from __future__ import annotations

from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

from ._facts import facts
from ._numbers import Exact, common_factor, exact
from ._objective_kinds import DIGITS, CostOfEnd, Shape, decimal
from ._objective_names import Part
from ._parts import Id, Job

if TYPE_CHECKING:
    from ._problem import Problem

_EXACT_FLOATS = 2**53  # Floats hold every whole number below this.


class Completion(NamedTuple):
    """Where and when a job that is done ends."""

    job: Job
    machine: Id | None
    end: Exact


class Outcome(NamedTuple):
    """All that a schedule's cost depends on."""

    done: list[Completion]
    fixed_costs: list[Exact]  # The penalties of the rejected jobs, and the costs of the chosen modes.
    setup_time: Exact


def cost_of_end(problem: Problem, job: Job) -> CostOfEnd:
    """Return the job's term of the objective as a function of its end. For `flow-norm` it is the term under the root.

    In a blend it is the job's share of the parts that are sums.
    """
    if not facts(problem).blend:
        return cost_in_part(problem, job, facts(problem).parts[0])
    return cost_in_parts(problem, job, [part for part in facts(problem).parts if not part.is_largest])


def cost_in_parts(problem: Problem, job: Job, parts: Iterable[Part]) -> CostOfEnd:
    """Return the sum of the job's terms in these parts, each times its factor, as a function of its end."""
    costs = [(part.factor, cost_in_part(problem, job, part)) for part in parts if part.factor]
    return lambda end: sum(factor * cost(end) for factor, cost in costs)


def cost_in_part(problem: Problem, job: Job, part: Part) -> CostOfEnd:
    """Return the job's term in one part as a function of its end, with its weights but without the part's factor."""
    weight = part.weight(job)
    early_weight = part.early_weight(job)
    unweighted = part.rule.unweighted(problem, job) if weight else lambda end: 0
    if early_weight:
        due = exact(job.due or 0)
        return lambda end: weight * unweighted(end) + early_weight * max(0, due - end)
    if weight == 1:
        return unweighted
    return lambda end: weight * unweighted(end)


def factor_of(problem: Problem, kind: str) -> Exact:
    """Return the objective's factor on one kind of part, which is 0 if it has no such part."""
    return sum(part.factor for part in facts(problem).parts if part.kind == kind)


def charge(problem: Problem, job: Job, machine: Id | None) -> Exact:
    """Return what `assignment` adds to the objective if the job runs on this machine, with that part's factor."""
    if "assignment" not in facts(problem).kinds:
        return 0
    return factor_of(problem, "assignment") * _stated_charge(job, machine)


def _stated_charge(job: Job, machine: Id | None) -> Exact:
    return 0 if job.off_machine else exact((job.charge or {}).get(str(machine), 0))


def mode_costs(problem: Problem) -> set[Exact]:
    """Return all the different costs that modes have."""
    return {exact(mode.get("cost", 0)) for job in problem.jobs if job.modes for mode in job.modes.values()}


def term(problem: Problem, job: Job, machine: Id | None, end: Exact) -> Exact:
    """Return the job's whole term if it ends on this machine at this time."""
    return cost_of_end(problem, job)(end) + charge(problem, job, machine)


def evaluate(problem: Problem, outcome: Outcome) -> tuple[float, dict[str, float] | None]:
    """Return the objective and, for a blend, the value of each part before its factor."""
    found = _terms_by_part(problem, outcome)
    weighed = [term if part.factor == 1 else part.factor * term for part, terms in found.items() for term in terms]
    parts = {part.name: total(problem, terms) for part, terms in found.items()} if facts(problem).blend else None
    return total(problem, weighed + outcome.fixed_costs), parts


def exact_sum(problem: Problem, outcome: Outcome) -> Exact:
    """Return the objective without rounding. For `flow-norm` it is the sum under the root."""
    found = _terms_by_part(problem, outcome)
    return sum(part.factor * sum(terms) for part, terms in found.items()) + sum(outcome.fixed_costs)


def _terms_by_part(problem: Problem, outcome: Outcome) -> dict[Part, list[Exact]]:
    """Return the terms that add up to each part. A part that is a largest term has just that one."""
    found: dict[Part, list[Exact]] = {}
    for part in facts(problem).parts:
        if part.kind == "assignment":
            found[part] = [_stated_charge(done.job, done.machine) for done in outcome.done]
        elif part.kind == "setup":
            found[part] = [outcome.setup_time]
        else:
            terms = [cost_in_part(problem, done.job, part)(done.end) for done in outcome.done]
            found[part] = [max(terms, default=0)] if part.is_largest else terms
    return found


def total(problem: Problem, terms: Iterable[Exact]) -> float:
    """Add terms up to the objective as users see it. For `flow-norm` that includes taking the root."""
    value = reduce(DIGITS.add, map(decimal, terms), Decimal(0))
    if facts(problem).kind == "flow-norm" and value > 0:
        value = DIGITS.power(value, decimal(1 / Fraction(exact(problem.norm))))
    return _as_float(value)


def quantum(problem: Problem, origin: Exact, step: Exact) -> Exact:
    """Return a number that divides the sum of terms whenever all ends are `origin` plus whole steps.

    A lower bound may be rounded up to a multiple of it. It is 0 if no such number is known.
    """
    part = facts(problem).parts[0]
    jobs = problem.jobs
    shape = part.rule.shape
    has_whole_norm = shape is not Shape.POWER or isinstance(problem.norm, int)
    if facts(problem).blend or shape in (Shape.EXPONENTIAL, Shape.POINTS) or not has_whole_norm:
        return 0
    if part.kind == "assignment":
        unit = common_factor(exact(value) for job in jobs for value in (job.charge or {}).values())
    else:
        unit = common_factor(part.weight(job) for job in jobs)
    if shape in (Shape.LINEAR, Shape.POWER):
        since = {part.rule.start_of(job) or 0 for job in jobs}
        time = common_factor([step, *(moment - origin for moment in since)])
        unit *= time ** int(problem.norm) if shape is Shape.POWER else time
    return common_factor([unit, *mode_costs(problem), *(exact(job.penalty or 0) for job in jobs)])


def _as_float(value: Decimal) -> float:
    number = float(value)
    return int(number) if number.is_integer() and abs(number) < _EXACT_FLOATS else number
