"""Words a result's cost for people: its parts by name, and how much a better plan could save."""

import math
from typing import NamedTuple

from pyomo_sched.problem._facts import facts
from pyomo_sched.problem._numbers import Exact, exact, plain
from pyomo_sched.problem._objective_kinds import Shape
from pyomo_sched.problem._problem import Problem

from ._outcome import Outcome

PENALTIES, MODES = "Penalties", "Costs of modes"
_TINY_BOUND = 0.1  # Of the cost. Below that, a gap in percent says only that the bound is low.


class Part(NamedTuple):
    """One named part of a cost, with its factor in a blend."""

    name: str
    value: float
    factor: Exact = 1


def parts_of_cost(result: Outcome, problem: Problem) -> list[Part]:
    """The objective's parts, followed by any penalties and costs of modes. Times their factors, they add up to it."""
    left_out = set(result.rejected)
    mode_of = {piece.job: piece.mode for piece in result.schedule}
    penalties = sum(exact(job.penalty or 0) for job in problem.jobs if job.id in left_out)
    modes = sum(
        exact(job.modes[name].get("cost", 0)) for job in problem.jobs if job.modes and (name := mode_of.get(job.id))
    )
    others = [Part(name, plain(cost)) for name, cost in ((PENALTIES, penalties), (MODES, modes)) if cost]
    if result.parts:
        return [Part(part.name, result.parts[part.name], part.factor) for part in facts(problem).parts] + others
    return [Part(facts(problem).parts[0].name, plain(exact(result.objective or 0) - penalties - modes)), *others]


def has_tiny_bound(gap: float | None) -> bool:
    return gap is not None and gap > 1 - _TINY_BOUND


def most_to_save(result: Outcome) -> str:
    """The cost less the lower bound, with its unit if the cost is of one kind that has one."""
    amount = grouped(plain(exact(result.objective or 0) - exact(result.lower_bound or 0)))
    problem = result._problem
    if problem is None or len(parts_of_cost(result, problem)) > 1 or facts(problem).blend:
        return amount
    part = facts(problem).parts[0]
    if part.rule.shape is Shape.STEP:
        unit = "late jobs"
    elif problem.unit and (part.rule.shape in (Shape.LINEAR, Shape.POWER) or part.kind == "setup"):
        unit = problem.unit
    else:
        return amount
    return f"{amount} weighted {unit}" if part.weighted else f"{amount} {unit}"


def cost_in_words(result: Outcome, problem: Problem) -> str:
    def phrase(part: Part) -> str:
        factor = "" if part.factor == 1 else f"{grouped(plain(part.factor))} × "
        name = "penalties for jobs left out" if part.name == PENALTIES else part.name.lower().replace("-", " ")
        return f"{factor}{grouped(part.value)} in {name}"

    *parts, last = map(phrase, parts_of_cost(result, problem))
    if not parts:
        return f"The plan costs {last}."
    return f"The plan costs {grouped(result.objective or 0)}: {', '.join(parts)} and {last}."


def bound_in_words(result: Outcome) -> str:
    bound = grouped(result.lower_bound or 0)
    if result.gap is None:
        return f"It uses extra machines or speed. Without those, no plan costs less than {bound}."
    if not result.gap:
        return "No plan costs less, so this one is optimal."
    if has_tiny_bound(result.gap):
        return f"A better plan could save at most {most_to_save(result)}. It is not known whether there is one."
    percent = math.ceil(1000 * result.gap) / 10  # Rounded up, so that it stays true.
    return f"No plan costs less than {bound}, so a better one could save at most {percent:g}%."


def grouped(figure: float) -> str:
    """A figure with commas between its thousands, and no decimal point if it is whole."""
    return f"{int(figure):,}" if abs(figure) < 2**63 and figure == int(figure) else f"{figure:,.10g}"
