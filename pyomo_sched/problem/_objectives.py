"""What each objective charges, in the user's units and without floating-point error.

Costs are rational, except for exponentials and fractional powers, which are good to 40 digits.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterable
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal
from fractions import Fraction
from functools import reduce
from typing import TYPE_CHECKING, Any

from . import _fields
from ._facts import facts
from ._numbers import Exact, common_factor, exact
from ._objective_names import MAXIMA, Part
from ._parts import Id, Job

if TYPE_CHECKING:
    from ._problem import Problem

_DIGITS = Context(prec=40, Emax=MAX_EMAX, Emin=MIN_EMIN)

CostOfEnd = Callable[[Exact], Exact]


def weight(problem: Problem, job: Job, part: Part | None = None) -> Exact:
    """In one part of the objective, by default the only one. The part's factor is not included."""
    part = part or facts(problem).parts[0]
    if not job.counted and part.kind not in ("makespan", "assignment"):
        return 0
    return exact(job.weight) if part.weighted else 1


def cost_of_end(problem: Problem, job: Job) -> CostOfEnd:
    """The job's term of the objective as a function of its end. For `flow-norm` it is the term under the root.

    In a blend it is the job's share of the parts that are sums.
    """
    if not facts(problem).blend:
        return cost_in_part(problem, job, facts(problem).parts[0])
    return cost_in_parts(problem, job, [part for part in facts(problem).parts if part.kind not in MAXIMA])


def cost_in_parts(problem: Problem, job: Job, parts: Iterable[Part]) -> CostOfEnd:
    costs = [(part.factor, cost_in_part(problem, job, part)) for part in parts if part.factor]
    return lambda end: sum(factor * cost(end) for factor, cost in costs)


def cost_in_part(problem: Problem, job: Job, part: Part) -> CostOfEnd:
    factor = weight(problem, job, part)
    if part.kind == "earliness-tardiness" and job.due is not None and job.counted:
        due, early = exact(job.due), exact(job.early_weight) if part.weighted else 1
        return lambda end: max(early * (due - end), factor * (end - due))
    own = _unweighted(problem, job, part.kind if factor else "")
    return own if factor == 1 else lambda end: factor * own(end)


def factor_of(problem: Problem, kind: str) -> Exact:
    """0 if the objective has no such part."""
    return sum(part.factor for part in facts(problem).parts if part.kind == kind)


def charge(problem: Problem, job: Job, machine: Id) -> Exact:
    if "assignment" not in facts(problem).kinds:
        return 0
    return factor_of(problem, "assignment") * exact((job.charge or {}).get(str(machine), 0))


def term(problem: Problem, job: Job, machine: Id, end: Exact) -> Exact:
    return cost_of_end(problem, job)(end) + charge(problem, job, machine)


def evaluate(
    problem: Problem, done: list[tuple[Job, Id, Exact]], penalties: list[Exact], setup_time: Exact
) -> tuple[float, dict[str, float] | None]:
    """The objective and, for a blend, each part before its factor. `done` holds each job's machine and end."""
    found = _terms_by_part(problem, done, setup_time)
    weighed = [term if part.factor == 1 else part.factor * term for part, terms in found.items() for term in terms]
    parts = {part.name: total(problem, terms) for part, terms in found.items()} if facts(problem).blend else None
    return total(problem, weighed + penalties), parts


def exact_sum(problem: Problem, done: list[tuple[Job, Id, Exact]], penalties: list[Exact], setup_time: Exact) -> Exact:
    """The objective before any root."""
    found = _terms_by_part(problem, done, setup_time)
    return sum(part.factor * sum(terms) for part, terms in found.items()) + sum(penalties)


def _terms_by_part(problem: Problem, done: list[tuple[Job, Id, Exact]], setup_time: Exact) -> dict[Part, list[Exact]]:
    found: dict[Part, list[Exact]] = {}
    for part in facts(problem).parts:
        if part.kind == "assignment":
            terms = [exact((job.charge or {}).get(str(machine), 0)) for job, machine, _ in done]
        else:
            terms = [cost_in_part(problem, job, part)(end) for job, _, end in done]
        found[part] = (
            [max(terms, default=0)] if part.kind in MAXIMA else [setup_time] if part.kind == "setup" else terms
        )
    return found


def total(problem: Problem, terms: Iterable[Exact]) -> float:
    """The objective, given all that adds up to it."""
    value = reduce(_DIGITS.add, map(_decimal, terms), Decimal(0))
    if facts(problem).kind == "flow-norm" and value > 0:
        value = _DIGITS.power(value, _decimal(1 / Fraction(exact(problem.norm))))
    return _as_float(value)


def quantum(problem: Problem, origin: Exact, step: Exact) -> Exact:
    """A number that divides the sum of terms whenever all ends are `origin` plus whole steps; 0 if none is known."""
    kind, jobs = facts(problem).kind, problem.jobs
    if kind in ("exponential", "curve", "blend") or (kind == "flow-norm" and not isinstance(problem.norm, int)):
        return 0
    if kind == "assignment":
        unit = common_factor(exact(value) for job in jobs for value in (job.charge or {}).values())
    else:
        unit = common_factor(weight(problem, job) for job in jobs)
    if kind not in ("assignment", "late-jobs"):
        since = {job.due or 0 if kind == "tardiness" else job.release if "flow" in kind else 0 for job in jobs}
        time = common_factor([step, *(exact(moment) - origin for moment in since)])
        unit *= time ** int(problem.norm) if kind == "flow-norm" else time
    return common_factor([unit, *(exact(job.penalty or 0) for job in jobs)])


def _unweighted(problem: Problem, job: Job, kind: str) -> CostOfEnd:
    release = exact(job.release)
    due = None if job.due is None else exact(job.due)
    match kind:
        case "completion" | "makespan":
            return lambda end: end
        case "flow" | "max-flow":
            return lambda end: end - release
        case "tardiness" | "max-tardiness" if due is not None:
            return lambda end: max(0, end - due)
        case "late-jobs" if due is not None:
            return lambda end: int(end > due)
        case "flow-norm":
            return lambda end: power(end - release, exact(problem.norm))
        case "exponential":
            return lambda end: Fraction(_DIGITS.exp(_decimal(exact(problem.rate or 0) * end)))
        case "curve":
            return _curve(job)
    return lambda end: 0


def power(base: Exact, exponent: Exact) -> Exact:
    return base**exponent if isinstance(exponent, int) else Fraction(_DIGITS.power(_decimal(base), _decimal(exponent)))


def _curve(job: Job) -> CostOfEnd:
    given: Any = job.curve
    if callable(given):
        return lambda end: exact(call_curve(job, end))
    times, costs = ([exact(point[k]) for point in given] for k in (0, 1))

    def cost(end: Exact) -> Exact:
        k = min(bisect_left(times, end), len(times) - 1)
        if k == 0:
            return costs[0]
        return costs[k - 1] + Fraction((costs[k] - costs[k - 1]) * (end - times[k - 1]), times[k] - times[k - 1])

    return cost


def call_curve(job: Job, end: Exact) -> float:
    """What a curve that is a function charges at a time."""
    function: Any = job.curve
    time = end.numerator if end.denominator == 1 else float(end)
    return _fields.number(function(time), f"Job {job.id!r}: curve at time {time}", least=None)


def _decimal(value: Exact) -> Decimal:
    return Decimal(value) if isinstance(value, int) else _DIGITS.divide(value.numerator, value.denominator)


def _as_float(value: Decimal) -> float:
    number = float(value)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number
