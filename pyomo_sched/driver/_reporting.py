"""Turns the state of a search into its `Result`. Every schedule passes the checker here, or is not returned."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._json_types import Record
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
from ._result import Progress, RelaxationReport, Result, WorkShare
from ._state import SearchState
from ._witnesses import proof_at_hand

_SAME_COST = 1e-9  # Costs that differ by this share differ only by rounding.
_ERRORS_IN_A_BOUND = 4  # A bound may pass a value by so many times the error of one sum of costs.
_TINIEST = 1e-300


def figure(state: SearchState, value: float) -> float | None:
    """Returns a value on the scale that users see, or None if it is infinite."""
    return state.costs.objective(value) if math.isfinite(value) else None


def progress_of(state: SearchState) -> Progress:
    """Returns how far a search has come. It may be called while another thread runs that search."""
    value = state.value
    objective = None if state.solution is None else figure(state, value)
    if state.steady_objective is not None:
        objective = state.steady_objective
    bound = figure(state, state.bound)
    gap = None if objective is None or bound is None else gap_between(objective, bound)
    return Progress(state.clock.elapsed, objective, bound, gap)


def result_of(
    state: SearchState, method: Method, *, explains: bool = True, preferred: Schedule | None = None
) -> Result:
    """Returns the result of a search that has ended, without its `seconds`.

    A `preferred` schedule is returned in place of the cheapest. Unless it `explains`, an infeasible result has no
    `reason`.
    """
    facts = state.instance.facts
    bound = state.costs.round_up(max(state.dual.bound, state.searched))  # Unlike `state.bound`, it can be too high.
    blank = Result(
        status="unknown",
        method=method.name,
        seconds=0.0,
        columns=facts.origin.report() if facts.origin else None,
        _format=facts.format,
        _problem=state.instance.problem,
        _interrupted=state.clock.interrupted,
    )
    if state.options.published:
        answer = state.published
    else:
        answer = None if state.solution is None else Published(state.solution)
    if answer is not None:
        return _with_schedule(blank, state, answer, bound, preferred)
    if state.infeasible:
        return _as_infeasible(blank, state, explains=explains)
    return replace(blank, lower_bound=figure(state, bound), reason=_why_unknown(state))


def _as_infeasible(blank: Result, state: SearchState, *, explains: bool) -> Result:
    prover = state.eased or state
    proof = proof_at_hand(prover) if prover.infeasible else None
    return replace(
        blank,
        status="infeasible",
        certificate={"proof": proof, **_easing(state)} if proof else None,
        reason=explain(state) if explains else None,
        found_by={"bound": state.bound_from},
    )


def _why_unknown(state: SearchState) -> str:
    if not state.options.published:
        return "No schedule was found in time. Allow more time, or ease the deadlines."
    cause = "The published rounding gave no valid schedule." if state.clock.left else "No schedule was found in time."
    return f"{cause} Solve it without as_published."


def _with_schedule(
    blank: Result, state: SearchState, answer: Published, bound: float, preferred: Schedule | None
) -> Result:
    problem = state.instance.problem
    published = state.options.published
    schedule = pieces_of(state.instance, answer)
    verdict, objective = _checked(problem, schedule, answer.augmentation)
    lower = _lower_bound(state, bound, answer, objective)
    guarantee = state.guarantee.text if state.guarantee else None
    if preferred is not None:
        cheapest = objective
        schedule = preferred
        verdict, objective = _checked(problem, schedule, None)
        if lower > objective + _SAME_COST * abs(objective):
            raise RuntimeError(f"pyomo_sched made the bound {lower} for a plan that costs {objective}, which is a bug.")
        lower = min(lower, objective)
        if objective > cheapest:
            guarantee = None
    done = {piece.job for piece in schedule}
    handover = handover_of(problem, schedule)
    return replace(
        blank,
        status="optimal" if lower == objective and not answer.augmentation else "feasible",
        objective=objective,
        lower_bound=lower,
        gap=None if answer.augmentation else gap_between(objective, lower),
        schedule=schedule,
        rejected=[job.id for job in problem.jobs if job.id not in done],
        relaxation=_relaxation(state, lower, objective if published else None),
        guarantee=guarantee,
        found_by={"schedule": blank.method if published else state.solution_from, "bound": state.bound_from},
        augmentation=dict(answer.augmentation) if answer.augmentation else None,
        certificate=_certificate(state, lower),
        parts=None if verdict.parts is None else dict(verdict.parts),
        moved=changes(problem, schedule),
        handover=handover_as_data(handover) if handover else None,
        _shares=_shares(state),
    )


def _lower_bound(state: SearchState, bound: float, answer: Published, objective: float) -> float:
    """Returns the bound to report beside an answer that the checker prices at `objective`.

    It is that very number only if the search has closed the gap, agrees with the checker on the cost, and has costs
    that are precise enough to prove an optimum. A bound clearly above the cost is a bug, and is raised as one.
    """
    costs = state.costs
    lower = figure(state, bound)
    assert lower is not None
    if answer.augmentation:  # With faster or more machines, it may cost less than the bound.
        return lower
    value = costs.value(answer.solution)
    error = costs.precision.error(value)
    if bound > value + _SAME_COST * abs(value) + _ERRORS_IN_A_BOUND * error:
        raise RuntimeError(f"pyomo_sched made the bound {lower} for a schedule that costs {objective}, which is a bug.")
    if bound > costs.cutoff(value):
        agrees = math.isclose(costs.objective(value), objective, rel_tol=_SAME_COST, abs_tol=error + _TINIEST)
        is_proved = agrees and costs.precision.proves_optimal(value)
        lower = objective if is_proved else costs.objective(costs.cutoff(value))
    return min(lower, objective)


def _checked(problem: Problem, schedule: Schedule, augmentation: Mapping[str, float] | None) -> tuple[Verdict, float]:
    """Returns the checker's verdict on a schedule of ours, and its objective. An invalid one is raised as a bug."""
    verdict = check(problem, schedule, augmentation=augmentation)
    if not verdict or verdict.objective is None:
        raise RuntimeError(f"pyomo_sched made an invalid schedule, which is a bug: {' '.join(verdict.faults[:3])}")
    return verdict, verdict.objective


def _certificate(state: SearchState, lower: float) -> Record:
    """Returns the best multipliers as JSON, with the bounds that they claim. Further rules use the eased problem's."""
    prover = state.eased or state
    instance = prover.instance
    proof = prover.dual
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


def _relaxation(state: SearchState, lower: float, rounded: float | None) -> RelaxationReport | None:
    """Returns what the LP gave, or None if none was solved. `rounded` is the objective of a published answer."""
    record = state.relaxation
    if not record.rounds or (record.bound == -math.inf and rounded is None):
        return None
    bound = figure(state, max(record.bound, state.costs.floor()))
    report: RelaxationReport = {
        "solver": name_of(state.options.solver),
        "bound": None if bound is None else min(bound, lower),
        "rounded": figure(state, record.rounded) if rounded is None else rounded,
        "rounds": record.rounds,
        "cuts": record.cuts,
    }
    if state.options.published:
        report["value"] = _lp_value(state)
        report["grid"] = record.grid
    if record.unfinished:
        report["unfinished"] = record.unfinished
    if state.published and state.published.phases:
        report["phases"] = dict(state.published.phases)
    return report


def _lp_value(state: SearchState) -> float | None:
    """Returns the LP's value on the scale of the model's `cost`, which takes no root, if a float can hold that."""
    costs = state.costs
    value = state.relaxation.value
    if value is not None and costs.scale != 1:
        with np.errstate(over="ignore"):
            value = float(value * np.float64(costs.scale) ** costs.terms.rate)
    return value if value is not None and math.isfinite(value) else None


def _shares(state: SearchState) -> tuple[WorkShare, ...]:
    """Returns the LP's point in the user's times, for `plot`."""
    if (shares := state.relaxation.shares) is None:
        return ()
    instance = state.instance
    rate = shares.share * instance.duration[shares.job, shares.pool] / (shares.stop - shares.start)
    start = float(instance.origin) + float(instance.step) * shares.start
    stop = float(instance.origin) + float(instance.step) * shares.stop
    return tuple(map(WorkShare._make, zip(shares.job.tolist(), start.tolist(), stop.tolist(), rate.tolist())))
