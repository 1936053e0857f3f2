"""From a run to its `Result`. Every schedule passes the checker here, or is not returned."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

from ..problem import _certificate
from ..problem._check import check
from ..problem._numbers import simplest
from ..problem._verify import gap_between
from ..solvers._catalogue import name_of
from ._infeasible import explain
from ._method import Method
from ._result import Progress, Result
from ._run import Published, Run


def figure(run: Run, value: float) -> float | None:
    """A value as users see it."""
    return run.costs.objective(value) if math.isfinite(value) else None


def progress_of(run: Run) -> Progress:
    value, has_plan = run.value, run.plan is not None
    objective, bound = figure(run, value) if has_plan else None, figure(run, run.bound)
    gap = None if objective is None or bound is None else gap_between(objective, bound)
    return Progress(run.clock.elapsed, objective, bound, gap)


def result_of(run: Run, method: Method, *, published: bool, **extras: Any) -> Result:
    shop, costs, problem = run.shop, run.costs, run.shop.problem
    plan, proof = run.plan, run.proof
    bound = costs.round_up(max(proof.bound, run.searched))
    answer = run.published if published else None if plan is None else Published(plan)
    extras |= {"method": method.name, "_problem": problem, "_interrupted": run.clock.interrupted}
    if answer is None:
        if run.infeasible:
            return Result(status="infeasible", reason=explain(run), **extras)
        cause = "No schedule was found in time."
        if published and run.clock.left:
            cause = "The published rounding gave no valid schedule."
        remedy = "Solve it without as_published." if published else "Allow more time, or ease the deadlines."
        return Result(status="unknown", lower_bound=figure(run, bound), reason=f"{cause} {remedy}", **extras)

    schedule = replace(shop, step=simplest(Fraction(shop.step, answer.parts))).schedule(answer.plan)
    verdict = check(problem, schedule, augmentation=answer.augmentation)
    if not verdict or verdict.objective is None:
        raise RuntimeError(f"pyomo_sched made an invalid schedule, which is a bug: {' '.join(verdict.faults[:3])}")
    objective, lower = verdict.objective, figure(run, bound)
    assert lower is not None
    if not answer.augmentation:
        value = costs.value(answer.plan)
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
    certified = figure(run, costs.round_up(proof.bound))
    assert certified is not None
    done = {piece.job for piece in schedule}
    return Result(
        status="optimal" if lower == objective and not answer.augmentation else "feasible",
        objective=objective,
        lower_bound=lower,
        gap=None if answer.augmentation else gap_between(objective, lower),
        schedule=schedule,
        rejected=[job.id for job in problem.jobs if job.id not in done],
        relaxation=_relaxation(run, lower, objective if published else None),
        guarantee=run.guarantee,
        augmentation=dict(answer.augmentation) if answer.augmentation else None,
        certificate=_certificate.write(
            shop, proof.prices, bound=min(certified, lower), searched=lower, scale=costs.scale
        ),
        _shares=_shares(run),
        **extras,
    )


def _relaxation(run: Run, lower: float, rounded: float | None) -> dict[str, Any] | None:
    record = run.relaxation
    if record is None or not record.rounds or (record.bound == -math.inf and rounded is None):
        return None
    bound = figure(run, max(record.bound, run.costs.floor()))
    return {
        "solver": name_of(run.options.solver),
        "bound": bound if bound is None else min(bound, lower),
        "rounded": figure(run, record.rounded) if rounded is None else rounded,
        "rounds": record.rounds,
        "cuts": record.cuts,
    } | ({"unfinished": record.unfinished} if record.unfinished else {})


def _shares(run: Run) -> tuple[tuple[int, float, float, float], ...]:
    if not run.relaxation or (shares := run.relaxation.shares) is None:
        return ()
    rate = shares.share * run.shop.size[shares.job, shares.pool] / (shares.stop - shares.start)
    start, stop = (float(run.shop.origin) + float(run.shop.step) * side for side in (shares.start, shares.stop))
    return tuple(zip(shares.job.tolist(), start.tolist(), stop.tolist(), rate.tolist()))
