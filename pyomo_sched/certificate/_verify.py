"""Re-checks a result against its problem: the schedule, the certificate, and every figure that is claimed.

The schedule goes to the checker, which also prices it. The certificate's multipliers give a bound of their own. Each
figure of the result is then compared with those two. Last, a whole proof is replayed if there is one.

With further rules, the certificate and the proof are for the eased problem, and the schedule for the problem itself.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from .._errors import ProblemError, shown
from .._json_types import Json
from ..instance._conversion import instance_of
from ..instance._instance import Instance
from ..problem._check import Verdict, check, exact_value
from ..problem._easing import EASING, eased, has_further_rules
from ..problem._facts import facts
from ..problem._format import format_of
from ..problem._numbers import Exact, exact, plain
from ..problem._problem import Problem
from . import _whole
from ._augmentation import may_augment
from ._certified import certified_bound
from .proofs._statement import NotProved, has_unit
from .time import _json

if TYPE_CHECKING:
    from ..driver._result import Result

_CLAIMS = ("status", "objective", "lower_bound", "gap", "schedule", "rejected", "certificate")  # Every result has them.
_ONLY_WITH_SCHEDULE = ("lower_bound", "gap", "rejected", "augmentation", "parts")
_PRINTING = 1e-12  # Figures are saved as floats, so they may differ from exact values by this share.
_OPTIMAL = 1e-9  # Where costs have no common unit, a search ends when bound and cost agree this closely.
_SAME_FLOAT = 1e-15  # The objective is recomputed by the code that stated it, so it may differ only by this share.
_EXACT_BELOW = 2.0**53  # Floats hold every whole number up to here.


def verify(problem: Problem, result: "Result | Mapping[str, Json]", *, strict: bool = False) -> Verdict:
    """Check a result's schedule, recompute the bound of its certificate, and replay any whole proof.

    No solver, no Pyomo and no compiled kernel is used. The bound is worked out exactly, or with all rounding against
    it. Exact search can prove more than prices do, so without a whole proof `certified_bound` may be below the result's
    `lower_bound`. Only the former is then confirmed, and the verdict's `whole` is false.

    Args:
        problem: The problem that was solved.
        result: A `Result`, or what its `to_dict` gave.
        strict: Accept only a claim that was re-checked in full. `solve(prove=True)` finds the proof for that.

    Returns:
        A `Verdict` that is true if nothing is wrong, and otherwise has a sentence for each fault that was found. A
        damaged certificate is such a fault, and so is a result that has neither a schedule nor a proof that there is
        none.

    Raises:
        ProblemError: If `result` is not a result at all, or has a format that this release cannot read.

    Example:
        >>> import pyomo_sched as ps
        >>> problem = ps.Problem([ps.Job("cut", 2), ps.Job("weld", 3)], objective="completion")
        >>> result = ps.solve(problem, prove=True)
        >>> verdict = ps.verify(problem, result, strict=True)
        >>> bool(verdict), verdict.certified_bound, verdict.whole
        (True, 7, True)
        >>> ps.verify(problem, result.to_dict() | {"objective": 6}).faults[0]
        'The result states the objective 6, but its schedule costs 7.'
    """
    claim = _claim_in(result)
    proof = claim["certificate"].get("proof") if isinstance(claim["certificate"], Mapping) else None
    bounded = problem  # The problem that the certificate is for.
    offset: Exact = 0  # Every schedule costs at least so much more than it does in that.
    if has_further_rules(problem) and isinstance(claim["certificate"], Mapping):
        certificate = dict(claim["certificate"])
        if type(easing := certificate.pop("eased", None)) is not int or easing != EASING:
            return Verdict(("The certificate is not for a way of easing the further rules that this release knows.",))
        claim = {**claim, "certificate": certificate}
        bounded, offset = eased(problem).problem, eased(problem).offset
    if claim["objective"] is None:
        return _without_schedule(bounded, claim, proof)
    if claim["certificate"] is None:
        return Verdict(("The result has no certificate, and so no bound to verify. `check` tests a schedule alone.",))

    instance = _instance_for(bounded, claim["certificate"])
    verdict = _with_schedule(problem, claim, instance, offset)
    if not verdict or verdict.objective is None:
        return verdict
    return _in_full(instance, lambda: exact_value(problem, claim["schedule"]) - offset, claim, verdict, strict=strict)


def _claim_in(result: object) -> Mapping[str, Json]:
    """Return the result as JSON, once it is seen to have all its fields and a known format."""
    claim = result.to_dict() if hasattr(result, "to_dict") else result
    if not isinstance(claim, Mapping) or (missing := [name for name in _CLAIMS if name not in claim]):
        cause = f"has no {missing[0]!r}" if isinstance(claim, Mapping) else f"is {shown(claim)}"
        raise ProblemError(f"The result {cause}. Give the whole of what `solve` wrote as JSON.")
    format_of(claim, "result")
    return claim


def _instance_for(problem: Problem, record: object) -> Instance:
    """Return the instance whose slots the record's prices are on.

    Those are the default solve's slots, or for a method as published the user's own ticks.
    """
    instance = instance_of(problem)
    if isinstance(record, Mapping) and "slot" in record and not _json.has_same_slots(instance, record):
        return instance_of(problem, in_ticks=True)
    return instance


def _without_schedule(problem: Problem, claim: Mapping[str, Json], proof: Json) -> Verdict:
    """Return the verdict on a result that has no objective, which holds only with a proof of infeasibility."""
    if claim["status"] != "infeasible" or proof is None or claim["schedule"]:
        return Verdict((f"The result is {shown(claim['status'])} and has no schedule, bound or proof to verify.",))
    foreign = [name for name in _ONLY_WITH_SCHEDULE if claim.get(name) not in (None, [])]
    foreign += [name for name in claim["certificate"] if name != "proof"]
    if foreign:
        return Verdict((f"The result is infeasible, and so cannot have {shown(foreign[0])}.",))
    try:
        multipliers = proof.get("multipliers") if isinstance(proof, Mapping) else None
        _whole.require_proof(_instance_for(problem, multipliers), None, proof)
    except NotProved as error:
        return Verdict((f"The proof that there is no schedule fails: {error}.",))
    return Verdict((), certified_bound=math.inf, whole=True)


def _with_schedule(problem: Problem, claim: Mapping[str, Json], instance: Instance, offset: Exact) -> Verdict:
    """Return the verdict on a result's schedule, its multipliers and its figures, but not on any whole proof."""
    verdict = check(problem, claim["schedule"], augmentation=claim.get("augmentation"))
    if not verdict or verdict.objective is None:
        return verdict
    if verdict.augmentation and not may_augment(problem, claim.get("method"), verdict.augmentation):
        granted = ", ".join(f"{name} {amount:g}" for name, amount in verdict.augmentation.items())
        return Verdict((f"The result grants itself {granted}, which {shown(claim.get('method'))} never uses here.",))
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            certified = certified_bound(instance, claim["certificate"])
        if offset and math.isfinite(certified):
            certified = plain(exact(certified) + offset)
        faults = list(_false_claims(problem, claim, verdict.objective, certified))
        if claim.get("parts") != verdict.parts:
            faults.append("The parts of the objective are not those of the schedule.")
    except _whole.DAMAGE as error:
        cause = _whole.cause_of(error)
        return Verdict((f"The certificate is damaged or belongs to another problem: {cause}.",), verdict.objective)
    return Verdict(tuple(faults), verdict.objective, certified, verdict.augmentation, verdict.parts)


def _in_full(
    instance: Instance, value: Callable[[], Exact], claim: Mapping[str, Json], verdict: Verdict, *, strict: bool
) -> Verdict:
    """Return a faultless verdict as `whole` if all of the lower bound is confirmed, and with any fault in its proof.

    A whole proof must show that no schedule of the instance is below the `value`. Without one, the prices must reach
    the lower bound, on a presolve that the verifier's own rules allow.
    """
    proof = claim["certificate"].get("proof")
    if proof not in (None, {"kind": _whole.PRICES}) and not verdict.augmentation:
        try:
            _whole.require_proof(instance, value(), proof)
        except NotProved as error:
            return replace(verdict, faults=(f"The proof that the schedule is optimal fails: {error}.",))
        return replace(verdict, certified_bound=verdict.objective, whole=True)
    bound = claim["lower_bound"]
    certified = verdict.certified_bound or 0
    try:
        if _above(bound, certified, _SAME_FLOAT if has_unit(instance.problem) else _OPTIMAL):
            remedy = "Solve it with prove" if claim["status"] == "optimal" else "Only an optimum has a whole proof"
            raise NotProved(f"the step from {certified} to {bound} rests on a search. {remedy}")
        _whole.require_presolve(instance)
    except NotProved as error:
        return replace(verdict, faults=(f"The claim was not re-checked in full: {error}.",)) if strict else verdict
    return replace(verdict, whole=True)


def _false_claims(problem: Problem, claim: Mapping[str, Json], objective: float, certified: float) -> Iterator[str]:
    """Yield a sentence for each figure that does not follow from the schedule's cost and the certified bound."""
    stated = _number(claim, "objective")
    bound = _number(claim, "lower_bound")
    priced = _number(claim["certificate"], "bound")
    searched = _number(claim["certificate"], "searched")
    if _above(stated, objective, _SAME_FLOAT) or _above(objective, stated, _SAME_FLOAT):
        yield f"The result states the objective {stated}, but its schedule costs {objective}."
    yield from _false_details(problem, claim)
    if _above(priced, certified):
        yield f"The certificate claims the bound {priced}, but its prices prove only {certified}."
    if _above(bound, max(priced, searched), _OPTIMAL):
        yield f"The lower bound {bound} is above both what the prices prove and what the search recorded."
    if claim.get("augmentation"):
        if claim["gap"] is not None:
            yield "The result states a gap, but its schedule and its bound are for different machines."
    else:
        if _above(bound, objective):
            yield f"The lower bound {bound} is above the schedule's own cost, {objective}."
        if _above(searched, objective):
            yield f"The search recorded the bound {searched}, above the schedule's own cost, {objective}."
        if _above(certified, objective):
            yield f"The certificate's prices would prove {certified}, above the schedule's own cost, {objective}."
        if abs(_number(claim, "gap") - gap_between(objective, bound)) > _OPTIMAL:
            yield f"The gap {claim['gap']} does not follow from the objective and the lower bound."
    if claim["status"] != ("optimal" if claim["gap"] == 0 and bound == stated else "feasible"):
        yield f"The status {shown(claim['status'])} does not follow from the objective and the lower bound."


def _false_details(problem: Problem, claim: Mapping[str, Json]) -> Iterator[str]:
    """Yield a sentence if the rejected jobs or any dates are not those of the schedule."""
    done = {str(piece["job"]) for piece in claim["schedule"]}
    if sorted(map(str, claim["rejected"])) != sorted(str(job.id) for job in problem.jobs if str(job.id) not in done):
        yield "The list of rejected jobs is not the list of jobs that the schedule leaves out."
    if not problem.epoch:
        return
    for piece, side in product(claim["schedule"], ("start", "end")):
        date = piece.get(f"{side}_at")
        if date is not None and not _is_same_time(date, facts(problem).shown(piece[side])):
            yield f"Job {shown(piece['job'])} has the {side} {piece[side]}, which is not at {shown(date)}."


def _number(record: Mapping[str, Json], name: str) -> float:
    """Return a field that must be a finite number."""
    value = record[name]
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError(f"{name} is {shown(value)}")
    return value


def _above(a: float, b: float, share: float = _PRINTING) -> bool:
    """Return whether `a` is above `b` by more than this share of them. Whole numbers are compared exactly."""
    if _is_whole(a) and _is_whole(b):
        return a > b
    return a > b and (math.isinf(a - b) or a - b > share * max(abs(a), abs(b)))


def _is_whole(number: float) -> bool:
    """Return whether the number is exactly whole, though JSON may have made it a float."""
    return isinstance(number, int) or (abs(number) < _EXACT_BELOW and number == round(number))


def _is_same_time(stated: str, right: datetime | str) -> bool:
    return (datetime.fromisoformat(stated) if isinstance(right, datetime) else stated) == right


def gap_between(objective: float, bound: float) -> float:
    """Return how far the bound is below the objective, as a share of the objective, or of the bound if that is 0."""
    return 0.0 if bound >= objective else (objective - bound) / (abs(objective) or abs(bound))
