"""The models for modellers: `build`, `block`, `point_of` and `round_solution`."""

import warnings
from dataclasses import replace

import numpy as np

from .._clock import Clock
from .._errors import ProblemError, TooLarge
from .._search.local.plain.local_search import LocalSearch, best_of
from .._search.local.shop.list_annealing import anneal_list
from ..instance._conversion import instance_of
from ..instance._instance import Instance
from ..instance._stated_points import Point
from ..instance.costs._costs import Costs
from ..instance.shop._costs import ShopCosts, costs_of
from ..methods._method import LpMethod
from ..methods._table import METHODS, method_for
from ..problem import _fields
from ..problem._check import check
from ..problem._numbers import ticks
from ..problem._problem import Problem
from ..problem._schedule import Schedule
from ..rounding._paper import RoundingChoice, UsersRounding, by_users_rounding
from ..solvers._types import Model
from ._schedules import BlockSchedule, of_problem

_REPAIR_WORK = 3e8


def build(
    problem: Problem,
    method: str | None = None,
    integer: bool = False,
    *,
    horizon: float | None = None,
    pooled: bool = False,
    lazy: bool = False,
    as_published: bool = False,
) -> Model:
    """The problem as an instance of `models.abstract(method)`, with its objective.

    Solve it with `SolverFactory("pyomo_sched")`, since other solvers do not see its lazy rows.

    Args:
        problem: What to model.
        method: Whose model. By default the method that suits the problem.
        integer: Make the variables whole. The `time-indexed`, `job-cover` and `knapsack-cover` models are then exact.
        horizon: The latest end that the model can express. By default there is room to run all jobs one after
            another; give a later time if your own constraints force more idle time than that.
        pooled: State identical machines as one, named after the first. That is smaller and solves faster,
            but `assigned` then cannot tell them apart.
        lazy: Build no column until the solver needs it. For `time-indexed` with the preemption "none" or "breaks".
            Only the `pyomo_sched` solver can solve such a model, and unless `horizon` is given it extends that as
            far as your rows need.
        as_published: The paper's own LP in the problem's own ticks, as `solve` states it before any guess. A warning
            says wherever it is not the printed one. It is cut to the ends that its own objective can need, so of the
            other options it takes only `pooled`.

    Raises:
        ProblemError: If the method does not cover the problem, or the model would be too large.
    """
    import pyomo.environ as pyo

    from ..models._blocks._as_built import AsBuilt
    from ..models._blocks._lazy_block import lazy_model
    from ..models._blocks._source import Source
    from ..models._blocks._start_block import start_block_in
    from ..models._blocks._whole_block import WholeBlock, WholeShopBlock
    from ..models._parts._parameters import restate_parameters
    from ._updating import Updater

    if as_published:
        if integer or lazy or horizon is not None:
            raise ProblemError("A paper's own LP is as it is. Leave out `integer`, `lazy` and `horizon`.")
        return _published_model(problem, method, pooled=pooled)
    instance = instance_of(problem, whole=True, pooled=pooled, until=_fields.number(horizon or 0, "The horizon"))
    chosen = method_for(problem, method or ("time-indexed" if lazy else None), with_model=True)
    if lazy and (chosen.name != "time-indexed" or instance.facts.pauses_freely):
        raise ProblemError(
            "Only the method 'time-indexed' has a lazy form, and only with the preemption 'none' or 'breaks'. "
            "Leave out lazy=True."
        )
    assert isinstance(chosen, LpMethod)
    slots = instance.horizon
    if horizon is not None:
        slots = max(
            0, ticks(_fields.number(horizon, "The horizon"), instance.step, up=False) - instance.origin // instance.step
        )
    costs = _unscaled_costs(instance, slots)
    source = Source(costs, chosen.name, slots, horizon, bool(pooled))
    if lazy:
        model = lazy_model(source, integer=bool(integer))
    else:
        model = chosen.build(costs, integer=bool(integer), horizon=slots)
        model._pyomo_sched = replace(source, row_components=len(list(model.component_objects(pyo.Constraint))))
        if chosen.name == "time-indexed" and not instance.preemptive:
            (WholeShopBlock if isinstance(costs, ShopCosts) else WholeBlock)(model)
    restate_parameters(model, instance, slots)
    model._as_built = AsBuilt(model)
    if (start_block := start_block_in(model)) is not None:
        model.update = Updater(start_block, build)
    return model


def _published_model(problem: Problem, method: str | None, *, pooled: bool, depth: int = 3) -> Model:
    import pyomo.environ as pyo

    from ..models._blocks._as_built import AsBuilt
    from ..models._blocks._source import Source
    from ..models._parts._base import is_printed
    from ..models._parts._parameters import restate_parameters
    from ..models._printed import add_quantities

    instance_of(problem)  # It names what is wrong with a problem that no method could take.
    chosen = method_for(problem, method, published=True, with_model=True)
    assert isinstance(chosen, LpMethod)
    if not problem.jobs:
        raise ProblemError("The problem has no jobs, so the paper has no LP for it.")
    instance, notices = chosen.paper_instance(problem, pooled=pooled or chosen.rounding.pooled)
    costs, horizon = _unscaled_costs(instance), int(instance.latest.max())
    try:
        lp = chosen.paper_lp(costs, RoundingChoice(), shown=True)
    except TooLarge as error:
        raise ProblemError(f"The paper's LP cannot be built. {error} Set a larger `tick`.") from None
    if not (pooled or is_printed(lp.model)) and instance.pools > instance_of(problem).pools:
        return _published_model(problem, method, pooled=True, depth=depth + 1)  # As `solve` has it, it may fit.
    for notice in filter(None, [*notices, lp.notice]):
        warnings.warn(notice, RuntimeWarning, stacklevel=depth)
    model = lp.model
    rows = len(list(model.component_objects(pyo.Constraint)))
    model._pyomo_sched = Source(costs, chosen.name, horizon, row_components=rows)
    if is_printed(model):
        add_quantities(model, instance)
    else:
        restate_parameters(model, instance, horizon)
    model._as_built = AsBuilt(model)
    return model


def _unscaled_costs(instance: Instance, until: int = 0) -> Costs:
    if (costs := costs_of(instance, until)).scale != 1:
        raise ProblemError(
            f"Flow times to the power {instance.problem.norm} are too large for a solver. Use a larger unit of time."
        )
    return costs


def block(
    problem: Problem,
    method: str | None = None,
    integer: bool = False,
    *,
    horizon: float | None = None,
    pooled: bool = False,
    lazy: bool = False,
) -> Model:
    """The model of `build` without an objective, to be made a part of another model.

    It has `cost`, `completion[job]` and `selected[job]`, and where they have a meaning `start[job]`,
    `assigned[job, machine]` and `mode[job, name]`, in the problem's own ids and units. A rejected job starts and ends
    at 0. A `time-indexed` block without free preemption also has the methods `work(start, end)`, `started(job, time)`,
    `ended(job, time)` and `update(problem)`.

    Args:
        problem: What to model.
        method: Whose model. By default the method that suits the problem.
        integer: Make the variables whole, so that a point is a schedule.
        horizon: The latest end that the block can express.
        pooled: State identical machines as one, named after the first.
        lazy: Build no variable for each job and time. Only the `pyomo_sched` solver can then solve the model.

    Raises:
        ProblemError: If the method does not cover the problem, or the model would be too large.
    """
    model = build(problem, method, integer, horizon=horizon, pooled=pooled, lazy=lazy)
    model.del_component(model.objective)
    return model


def round_solution(
    model: Model,
    seed: int = 0,
    *,
    as_published: bool = False,
    rounding: str | UsersRounding | None = None,
    constant: float | None = None,
) -> BlockSchedule:
    """A checked schedule from the values in a solved model or block. No solver is called on the model.

    It also has `to_frame` and `write`, as a `Result` does, and `plot` takes it.

    An integer point gives its own schedule. A fractional one gives the best of several roundings, which
    know nothing of constraints that you have added. An instance of an abstract model is rounded for its default cost.

    Args:
        model: From `build`, `block` or `models.abstract`, or a model that holds one such part.
        seed: For all random choices.
        as_published: Run the paper's rounding alone. The result is then a `rounding.RoundedSchedule`.
        rounding: As published, the name of one of the paper's roundings. Or in any case your own: a function from the
            problem and `point_of(model)` to the pieces of a schedule.
        constant: As for `solve`.

    Raises:
        ProblemError: If the model is none of those, has no values, or rounds to no valid schedule. As published,
            also if its point breaks a row of the paper's LP.
    """
    part, method, costs = _part_of(model)
    schedule = _rounded(part, method, costs, seed, as_published, rounding, constant)
    return of_problem(schedule, costs.instance.problem, method.name)


def _rounded(
    part: Model,
    method: LpMethod,
    costs: Costs,
    seed: int,
    as_published: bool,
    rounding: str | UsersRounding | None,
    constant: float | None,
) -> Schedule:
    rng, instance = np.random.default_rng(seed), costs.instance
    if callable(rounding):
        method.choice(rounding, constant)
        return by_users_rounding(instance.problem, point_of(part), rounding)
    if as_published:
        method_for(instance.problem, method.name, published=True)
        return method.rounding.checked(costs, method.point_in(costs, part), seed, method.choice(rounding, constant))
    if (rounding, constant) != (None, None):
        raise ProblemError("`rounding` and `constant` are for a paper's own rounding. Add `as_published`.")
    solution = best_of(costs, *method.roundings(costs, part, rng))
    if instance.violation(solution) and isinstance(costs, ShopCosts):
        solution = anneal_list(costs, solution, _REPAIR_WORK, rng, Clock().halt, heat=0.2, enough=costs.ceiling())
    elif instance.violation(solution) and not instance.facts.broadcast:
        solution = LocalSearch(rng, Clock(), heat=0.1, enough=costs.ceiling()).polish(costs, solution, _REPAIR_WORK)
    schedule = instance.schedule(solution)
    if not (verdict := check(instance.problem, schedule)):
        raise ProblemError(f"The point rounds to no valid schedule. {verdict.faults[0]} Use integer=True, or `solve`.")
    return schedule


def point_of(model: Model) -> Point:
    """The values in a solved model or block, in the form that `rounding` and `separation.violated_covers` take.

    It is a dict of the positive shares, in the problem's own ids and units. Its keys depend on the method:

    - "assignment": `(job, machine)`.
    - "time-indexed", "flow-outliers" and "flow-knapsack": `(job, machine, time)`, for the share of the job's work that
      is done in the tick from that time. Without preemption and for costs other than completion and flow time, it is
      the share that starts then.
    - "knapsack-cover" and "job-cover": `(job, end)`.
    - "aligned": `(job, start)`, where a start is a multiple of half a tick.

    Raises:
        ProblemError: If the model is not one that `round_solution` takes, has no values, or is of a real shop.

    Example:
        >>> import pyomo.environ as pyo
        >>> jobs = [{"id": "cut", "duration": 2}, {"id": "weld", "duration": 1}]
        >>> model = build(Problem(jobs, objective="completion", preemption="same-machine"), "job-cover")
        >>> _ = pyo.SolverFactory("pyomo_sched").solve(model)
        >>> point_of(model)
        {('cut', 3): 1.0, ('weld', 1): 1.0}
    """
    part, method, costs = _part_of(model)
    if isinstance(costs, ShopCosts):
        raise ProblemError("The papers have no form for a point of a real shop. Read `start` and `assigned` instead.")
    return method.rounding.stated(costs, method.point_in(costs, part))


def _part_of(model: Model) -> tuple[Model, LpMethod, Costs]:
    """The one part of the model that is ours, its method, and its problem."""
    from ..models._parts._stated_problem import stated_costs

    blocks = model.block_data_objects() if hasattr(model, "block_data_objects") else ()
    found = [part for part in blocks if "_pyomo_sched_method" in vars(part) or "_pyomo_sched" in vars(part)]
    if len(found) != 1:
        raise ProblemError(f"The model holds {len(found)} parts made by `build` or `block`. Pass exactly one.")
    source = vars(part := found[0]).get("_pyomo_sched")
    name = source.method if source else part._pyomo_sched_method
    if not isinstance(method := METHODS.get(name), LpMethod):
        remedy = "Give its `selected` to `rounding.forbid_flow`." if name == "forbid-flow" else "Read its variables."
        raise ProblemError(f"No method rounds the model {name!r}. {remedy}")
    if not part.is_constructed():
        raise ProblemError(f"The model {name!r} has no data. Call `create_instance`, and solve what that returns.")
    if not source and not len(part.Jobs):
        raise ProblemError(f"The model {name!r} has no jobs, so it has no point. Give `Jobs` in its data.")
    return part, method, source.costs if source else stated_costs(part, name)
