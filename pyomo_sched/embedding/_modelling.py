"""Defines the functions for modellers: `build` and `block` make models, and `point_of` and `round_solution` read them.

Pyomo is imported only within the functions, so that importing this module stays quick.
"""

import warnings
from dataclasses import replace
from typing import Literal, overload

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
from ._block_type import SchedulingBlock
from ._schedules import BlockSchedule, RoundedBlockSchedule, of_problem

# For the local search that repairs a rounded schedule which breaks a rule.
_REPAIR_WORK = 3e8
_REPAIR_HEAT = 0.1
_REPAIR_HEAT_IN_A_SHOP = 0.2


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
    """Build a Pyomo model of a problem, with its objective.

    It is an instance of `models.abstract(method)`. Solve it with `SolverFactory("pyomo_sched")`, since other solvers do
    not see its lazy rows.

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

    Returns:
        A concrete model whose `objective` minimises its `cost`. Unless it is as published, it has the components that
        `block` describes.

    Raises:
        ProblemError: If the method does not cover the problem, the options do not go together, or the model would be
            too large.

    Example:
        >>> import pyomo.environ as pyo
        >>> import pyomo_sched as ps
        >>> problem = ps.Problem([ps.Job("cut", 2), ps.Job("weld", 1)], objective="completion")
        >>> model = ps.build(problem, "time-indexed")
        >>> results = pyo.SolverFactory("pyomo_sched").solve(model)
        >>> pyo.value(model.cost)
        4.0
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
        from_time_0 = ticks(_fields.number(horizon, "The horizon"), instance.step, up=False)
        slots = max(0, from_time_0 - instance.origin // instance.step)
    costs = _unscaled_costs(instance, slots)
    source = Source(costs, chosen.name, slots, horizon, bool(pooled))
    if lazy:
        model = lazy_model(source, integer=bool(integer))
    else:
        model = chosen.build(costs, integer=bool(integer), horizon=slots)
        model._pyomo_sched = replace(source, row_components=len(list(model.component_objects(pyo.Constraint))))
        if chosen.name == "time-indexed" and not instance.preemptive:
            kind = WholeShopBlock if isinstance(costs, ShopCosts) else WholeBlock
            kind(model)  # It attaches itself to the model.
    restate_parameters(model, instance, slots)
    model._as_built = AsBuilt(model)
    if (start_block := start_block_in(model)) is not None:
        model.update = Updater(start_block, build)
    return model


def _published_model(problem: Problem, method: str | None, *, pooled: bool, depth: int = 3) -> Model:
    """Builds the paper's own LP. `depth` is the stack level of the user's call, for warnings."""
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
    costs = _unscaled_costs(instance)
    horizon = int(instance.latest.max())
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
    """Returns the instance's costs, or raises `ProblemError` if floats can hold them only after scaling."""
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
) -> SchedulingBlock:
    """Build a problem as a block without an objective, to be made a part of your own Pyomo model.

    State your rows and your objective on the block's components, and solve with `SolverFactory("pyomo_sched")`.

    Args:
        problem: The jobs, the machines and the objective, which becomes the block's `cost`.
        method: The name of the method whose model is built, such as "time-indexed". By default it is the method that
            suits the problem, or "time-indexed" if the block is lazy.
        integer: Make the variables whole, so that a point is a schedule. Otherwise the block is an LP relaxation.
        horizon: The time by which all jobs must end. By default there is room to run them one after another. Give a
            later time if your rows force more idle time than that; a lazy block extends its default by itself.
        pooled: State identical machines as one, named after the first. That is smaller and solves faster, but
            `assigned` and `work` then cannot tell them apart.
        lazy: Build no variable for each job and time, so that even a large block builds at once. It needs the method
            "time-indexed" and the preemption "none" or "breaks", and only the `pyomo_sched` solver can solve it.

    Returns:
        A Pyomo model to assign to an attribute of yours. Its components use the problem's own ids and units, and a
        rejected job starts and ends at 0. Every block has these:

        - `cost`: the problem's objective, with penalties. It leaves out the root of a norm, and with a largest term it
          is an upper bound that is exact where it is minimised.
        - `selected[job]`: 1 if the job is done.

        These are there where the method's model gives them a meaning. A "time-indexed" block with the preemption
        "none" or "breaks" has them all:

        - `start[job]` and `completion[job]`: when the job starts and ends.
        - `assigned[job, machine]`: 1 if the job runs on that machine.
        - `mode[job, name]`: 1 if the job runs in that mode. It is there only if some job has modes.

        Only such a block has these methods, of which the first three return linear expressions:

        - `work(start, end, jobs=None, machines=None)`: the time that jobs run in a window, without setups and pauses.
        - `started(job, time)`: 1 if the job starts at that time or earlier.
        - `ended(job, time)`: 1 if the job ends at that time or earlier.
        - `update(problem)`: takes new data for the same ids. Your rows stay valid.

    Raises:
        ProblemError: If the method does not cover the problem or has no lazy form, or the model would be too large.

    Example:
        >>> import pyomo.environ as pyo
        >>> import pyomo_sched as ps
        >>> problem = ps.Problem([ps.Job("cut", 2), ps.Job("weld", 1)], objective="completion")
        >>> model = pyo.ConcreteModel()
        >>> model.shop = ps.block(problem, integer=True, lazy=True)
        >>> model.pause = pyo.Constraint(expr=model.shop.work(1, 2) == 0)
        >>> model.total = pyo.Objective(expr=model.shop.cost)
        >>> results = pyo.SolverFactory("pyomo_sched").solve(model)
        >>> pyo.value(model.shop.start["cut"]), pyo.value(model.total)
        (2.0, 5.0)
    """
    model = build(problem, method, integer, horizon=horizon, pooled=pooled, lazy=lazy)
    model.del_component(model.objective)
    return model


@overload
def round_solution(
    model: Model,
    seed: int = 0,
    *,
    as_published: Literal[True],
    rounding: str | UsersRounding | None = None,
    constant: float | None = None,
) -> RoundedBlockSchedule: ...


@overload
def round_solution(
    model: Model,
    seed: int = 0,
    *,
    as_published: bool = False,
    rounding: str | UsersRounding | None = None,
    constant: float | None = None,
) -> BlockSchedule: ...


def round_solution(
    model: Model,
    seed: int = 0,
    *,
    as_published: bool = False,
    rounding: str | UsersRounding | None = None,
    constant: float | None = None,
) -> BlockSchedule:
    """Turn the values in a solved model or block into a checked schedule.

    No solver is called on the model. An integer point gives its own schedule. A fractional one gives the best of
    several roundings, which know nothing of constraints that you have added. An instance of an abstract model is
    rounded for its default cost.

    Args:
        model: A solved model from `build`, `block` or `models.abstract`, or a model that holds one such part.
        seed: For all random choices.
        as_published: Run the paper's rounding alone. The result is then a `rounding.RoundedSchedule`.
        rounding: As published, the name of one of the paper's roundings. Or in any case your own: a function from the
            problem and `point_of(model)` to the pieces of a schedule.
        constant: As published: c for `job-cover` and `knapsack-cover`, and beta for `time-indexed`.

    Returns:
        A schedule that the checker accepts. It also has `to_frame` and `write`, as a `Result` does, and `plot`
        takes it.

    Raises:
        ProblemError: If the model is none of those, has no values, or rounds to no valid schedule. As published,
            also if its point breaks a row of the paper's LP.

    Example:
        >>> import pyomo.environ as pyo
        >>> import pyomo_sched as ps
        >>> model = ps.build(ps.Problem([ps.Job("cut", 2), ps.Job("weld", 1)], objective="completion"), "time-indexed")
        >>> results = pyo.SolverFactory("pyomo_sched").solve(model)
        >>> [(piece.job, piece.start) for piece in ps.round_solution(model)]
        [('weld', 0), ('cut', 1)]
    """
    part, method, costs = _part_of(model)
    problem = costs.instance.problem
    rng = np.random.default_rng(seed)
    schedule: Schedule
    if callable(rounding):
        method.choice(rounding, constant)  # It refuses a constant beside a user's rounding.
        schedule = by_users_rounding(problem, point_of(part), rounding)
    elif as_published:
        method_for(problem, method.name, published=True)  # It refuses a problem that the paper does not cover.
        point = method.point_in(costs, part)
        schedule = method.rounding.checked(costs, point, seed, method.choice(rounding, constant))
    elif (rounding, constant) != (None, None):
        raise ProblemError("`rounding` and `constant` are for a paper's own rounding. Add `as_published`.")
    else:
        schedule = _best_rounding(part, method, costs, rng)
    return of_problem(schedule, problem, method.name)


def _best_rounding(part: Model, method: LpMethod, costs: Costs, rng: np.random.Generator) -> Schedule:
    """Returns the best of the method's roundings, repaired by local search if it breaks a rule."""
    instance = costs.instance
    solution = best_of(costs, *method.roundings(costs, part, rng))
    if instance.violation(solution):
        enough = costs.ceiling()  # Any valid solution will do.
        if isinstance(costs, ShopCosts):
            halt = Clock().halt
            solution = anneal_list(costs, solution, _REPAIR_WORK, rng, halt, heat=_REPAIR_HEAT_IN_A_SHOP, enough=enough)
        elif not instance.facts.broadcast:
            search = LocalSearch(rng, Clock(), heat=_REPAIR_HEAT, enough=enough)
            solution = search.polish(costs, solution, _REPAIR_WORK)
    schedule = instance.schedule(solution)
    if not (verdict := check(instance.problem, schedule)):
        raise ProblemError(f"The point rounds to no valid schedule. {verdict.faults[0]} Use integer=True, or `solve`.")
    return schedule


def point_of(model: Model) -> Point:
    """Read the values in a solved model or block, in the form that `rounding` and `separation.violated_covers` take.

    Args:
        model: A solved model from `build`, `block` or `models.abstract`, or a model that holds one such part.

    Returns:
        A dict of the positive shares, in the problem's own ids and units. Its keys depend on the method.

        - "assignment": `(job, machine)`.
        - "time-indexed", "flow-outliers" and "flow-knapsack": `(job, machine, time)`, for the share of the job's work
          that is done in the tick from that time. Without preemption and for costs other than completion and flow
          time, it is the share that starts then.
        - "knapsack-cover" and "job-cover": `(job, end)`.
        - "aligned": `(job, start)`, where a start is a multiple of half a tick.

    Raises:
        ProblemError: If the model is not one that `round_solution` takes, has no values, or is of a real shop.

    Example:
        >>> import pyomo.environ as pyo
        >>> import pyomo_sched as ps
        >>> jobs = [ps.Job("cut", 2), ps.Job("weld", 1)]
        >>> model = ps.build(ps.Problem(jobs, objective="completion", preemption="same-machine"), "job-cover")
        >>> results = pyo.SolverFactory("pyomo_sched").solve(model)
        >>> ps.point_of(model)
        {('cut', 3): 1.0, ('weld', 1): 1.0}
    """
    part, method, costs = _part_of(model)
    if isinstance(costs, ShopCosts):
        raise ProblemError("The papers have no form for a point of a real shop. Read `start` and `assigned` instead.")
    return method.rounding.stated(costs, method.point_in(costs, part))


def _part_of(model: Model) -> tuple[Model, LpMethod, Costs]:
    """Returns the one part of the model that is ours, its method, and the costs of its problem."""
    from ..models._parts._stated_problem import stated_costs

    blocks = model.block_data_objects() if hasattr(model, "block_data_objects") else ()
    found = [part for part in blocks if "_pyomo_sched_method" in vars(part) or "_pyomo_sched" in vars(part)]
    if len(found) != 1:
        raise ProblemError(f"The model holds {len(found)} parts made by `build` or `block`. Pass exactly one.")
    part = found[0]
    source = vars(part).get("_pyomo_sched")
    name = source.method if source else part._pyomo_sched_method
    if not isinstance(method := METHODS.get(name), LpMethod):
        remedy = "Give its `selected` to `rounding.forbid_flow`." if name == "forbid-flow" else "Read its variables."
        raise ProblemError(f"No method rounds the model {name!r}. {remedy}")
    if not part.is_constructed():
        raise ProblemError(f"The model {name!r} has no data. Call `create_instance`, and solve what that returns.")
    if not source and not len(part.Jobs):
        raise ProblemError(f"The model {name!r} has no jobs, so it has no point. Give `Jobs` in its data.")
    return part, method, source.costs if source else stated_costs(part, name)
