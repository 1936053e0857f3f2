"""From a run to its `Result`. Every schedule passes the checker here, or is not returned."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..certificate import _parts
from ..certificate._verify import gap_between
from ..certificate.time import _json
from ..methods._method import Method
from ..problem._check import Verdict, check
from ..problem._easing import EASING, eased
from ..problem._numbers import exact, plain
from ..problem._problem import Problem
from ..problem._schedule import Schedule
from ..problem.replanning._changes import changes
from ..problem.replanning._handover import handover_as_data, handover_of
from ..rounding._paper import Published, pieces_of
from ..solvers.adapters._catalogue import name_of
from ._infeasibility import explain
from ._result import Progress, Result
from ._state import SearchState
from ._witnesses import proof_at_hand


def figure(state: SearchState, value: float) -> float | None:
    """A value as users see it."""
    return state.costs.objective(value) if math.isfinite(value) else None


def progress_of(state: SearchState) -> Progress:
    value, has_plan = state.value, state.solution is not None
    objective = figure(state, value) if has_plan else None
    objective = objective if state.steady_objective is None else state.steady_objective
    bound = figure(state, state.bound)
    gap = None if objective is None or bound is None else gap_between(objective, bound)
    return Progress(state.clock.elapsed, objective, bound, gap)


def result_of(
    state: SearchState, method: Method, *, explains: bool = True, preferred: Schedule | None = None
) -> Result:
    """A `preferred` schedule is returned in place of the cheapest."""
    instance, costs, problem = state.instance, state.costs, state.instance.problem
    solution, bound = state.solution, costs.round_up(max(state.dual.bound, state.searched))
    published = state.options.published
    answer = state.published if published else None if solution is None else Published(solution)
    extras: dict[str, Any] = {
        "seconds": 0.0,
        "method": method.name,
        "_problem": problem,
        "columns": instance.facts.origin and instance.facts.origin.report(),
        "_format": instance.facts.format,
        "_interrupted": state.clock.interrupted,
    }
    if answer is None:
        if state.infeasible:
            prover = state.eased or state
            witness = proof_at_hand(prover) if prover.infeasible else None
            extras["certificate"] = witness and {"proof": witness, **_easing(state)}
            reason = explain(state) if explains else None
            return Result(status="infeasible", reason=reason, found_by={"bound": state.bound_from}, **extras)
        cause = "No schedule was found in time."
        if published and state.clock.left:
            cause = "The published rounding gave no valid schedule."
        remedy = "Solve it without as_published." if published else "Allow more time, or ease the deadlines."
        return Result(status="unknown", lower_bound=figure(state, bound), reason=f"{cause} {remedy}", **extras)

    schedule = pieces_of(instance, answer)
    verdict, objective = _checked(problem, schedule, answer.augmentation)
    lower, guarantee = figure(state, bound), state.guarantee.text if state.guarantee else None
    assert lower is not None
    if not answer.augmentation:
        value = costs.value(answer.solution)
        if bound > value + 1e-9 * abs(value) + 4 * costs.precision.error(value):
            raise RuntimeError(
                f"pyomo_sched made the bound {lower} for a schedule that costs {objective}, which is a bug."
            )
        agrees = math.isclose(
            costs.objective(value), objective, rel_tol=1e-9, abs_tol=costs.precision.error(value) + 1e-300
        )
        if bound > costs.cutoff(value):
            proved = agrees and costs.precision.proves_optimal(value)
            lower = objective if proved else costs.objective(costs.cutoff(value))
        lower = min(lower, objective)
    if preferred is not None:
        schedule, cheapest = preferred, objective
        verdict, objective = _checked(problem, schedule, None)
        if lower > objective + 1e-9 * abs(objective):
            raise RuntimeError(f"pyomo_sched made the bound {lower} for a plan that costs {objective}, which is a bug.")
        lower, guarantee = min(lower, objective), guarantee if objective <= cheapest else None
    done, handover = {piece.job for piece in schedule}, handover_of(problem, schedule)
    return Result(
        status="optimal" if lower == objective and not answer.augmentation else "feasible",
        objective=objective,
        lower_bound=lower,
        gap=None if answer.augmentation else gap_between(objective, lower),
        schedule=schedule,
        rejected=[job.id for job in problem.jobs if job.id not in done],
        relaxation=_relaxation(state, lower, objective if published else None),
        guarantee=guarantee,
        found_by={"schedule": method.name if published else state.solution_from, "bound": state.bound_from},
        augmentation=dict(answer.augmentation) if answer.augmentation else None,
        certificate=_certificate(state, lower),
        parts=None if verdict.parts is None else dict(verdict.parts),
        moved=changes(problem, schedule),
        handover=handover and handover_as_data(handover),
        _shares=_shares(state),
        **extras,
    )


def _checked(problem: Problem, schedule: Schedule, augmentation: Mapping[str, float] | None) -> tuple[Verdict, float]:
    verdict = check(problem, schedule, augmentation=augmentation)
    if not verdict or verdict.objective is None:
        raise RuntimeError(f"pyomo_sched made an invalid schedule, which is a bug: {' '.join(verdict.faults[:3])}")
    return verdict, verdict.objective


def _certificate(state: SearchState, lower: float) -> dict[str, Any]:
    """With further rules, it is the eased problem's."""
    prover = state.eased or state
    instance, proof = prover.instance, prover.dual
    parts = prover.parts  # Read after the dual: if another thread raises them meanwhile, they still prove its bound.
    certified = figure(prover, prover.costs.round_up(proof.bound))
    assert certified is not None
    if state.eased:
        certified = plain(exact(certified) + eased(state.instance.problem).offset)
    claims = {"bound": min(certified, lower), "searched": lower, "scale": prover.costs.scale, **_easing(state)}
    if _parts.has_parts(instance):
        return _parts.write(instance, parts, **claims)
    return _json.write(instance, proof.multipliers, **claims)


def _easing(state: SearchState) -> dict[str, int]:
    return {"eased": EASING} if state.eased else {}


def _relaxation(state: SearchState, lower: float, rounded: float | None) -> dict[str, Any] | None:
    record = state.relaxation
    if not record.rounds or (record.bound == -math.inf and rounded is None):
        return None
    phases = dict(state.published.phases) if state.published else None
    bound = figure(state, max(record.bound, state.costs.floor()))
    printed = {"value": _lp_value(state), "grid": record.grid} if state.options.published else {}
    return {
        "solver": name_of(state.options.solver),
        "bound": bound if bound is None else min(bound, lower),
        "rounded": figure(state, record.rounded) if rounded is None else rounded,
        "rounds": record.rounds,
        "cuts": record.cuts,
        **printed,
    } | {name: item for name, item in (("unfinished", record.unfinished), ("phases", phases)) if item}


def _lp_value(state: SearchState) -> float | None:
    """On the scale of the model's `cost`, which takes no root. None if that is past the range of floats."""
    value, costs = state.relaxation.value, state.costs
    if value is not None and costs.scale != 1:
        with np.errstate(over="ignore"):
            value = float(value * np.float64(costs.scale) ** costs.terms.rate)
    return value if value is not None and math.isfinite(value) else None


def _shares(state: SearchState) -> tuple[tuple[int, float, float, float], ...]:
    if (shares := state.relaxation.shares) is None:
        return ()
    rate = shares.share * state.instance.duration[shares.job, shares.pool] / (shares.stop - shares.start)
    start, stop = (
        float(state.instance.origin) + float(state.instance.step) * side for side in (shares.start, shares.stop)
    )
    return tuple(zip(shares.job.tolist(), start.tolist(), stop.tolist(), rate.tolist()))
