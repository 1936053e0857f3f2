"""Decides whether a model with blocks goes to the host's search or, as it stands, to the user's solver."""

import logging
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from .._clock import Clock
from .._conflicts import Narrowed
from .._errors import ProblemError, SolverError
from ..driver._result import Progress
from ..driver._starts import Start, checked_start
from ..instance._placements import solution_of_schedule, whole_shares
from ..models._blocks._as_built import Edit
from ..models._blocks._lazy_block import LazyBlock
from ..models._blocks._start_block import StartBlock, start_block_in
from ..models._blocks._whole_block import WholeBlock
from ..models._parts._base import ImpliedRows
from ..problem._requiring import required_places, with_earlier_steps
from ..problem._schedule import Schedule
from ..solvers._conflict import clashing_rows
from ..solvers._linear import objective_of, require_plain, sign_of
from ..solvers._loop import Loop
from ..solvers._pricing import pricing_components
from ..solvers._results import Report
from ..solvers._rounds import Round
from ..solvers._settings import Settings
from ..solvers._solver import report_of
from ..solvers._types import Model
from ._horizons import horizon_remark
from ._host_loop import HostLoop, Reporter
from ._reader import Unreadable, start_blocks

_SHARE_FOR_A_START = 0.5  # Of the time, to find values of the other variables.
_log = logging.getLogger("pyomo_sched")

PlainLoop = Callable[[Model, Settings, Clock], Loop]  # Makes the loop that gives a model to the solver as it stands.


def solve_around_blocks(
    model: Model,
    blocks: list[Model],
    settings: Settings,
    clock: Clock,
    start: Start | Mapping[Model, Start] | None,
    progress: Callable[[Progress], object] | None,
    plain_loop: PlainLoop,
) -> Report:
    """Solves a model with these active blocks, by the host's search if it can be read as a host.

    A block starts from the user's `start`, or else from the schedule that it had before its last `update`.
    """
    sign = sign_of(objective_of(model))
    given = _starts_by_block(blocks, start)
    starts = {id(one.model): one.next_start for one in start_blocks(model) if one.next_start is not None} | given
    try:
        _require_readable(model)
        reporter = Reporter(progress, clock, sign, [settings.log, sys.stdout if settings.tee else None])
        host_loop = HostLoop(model, settings, clock, starts, reporter)
        report = report_of(host_loop.run(), host_loop.conflict)
        if host_loop.horizon_may_bind and any(map(_has_unchosen_fixed_horizon, start_blocks(model))):
            _log.warning("%s", report.stop.message)
    except Unreadable as cause:
        if lazy := [block for block in blocks if isinstance(start_block_in(block), LazyBlock)]:
            raise SolverError(
                f"The lazy block {lazy[0].name} cannot be solved here: {cause}. Build it whole."
            ) from None
        _log.info("The model goes to the solver as it stands: %s.", cause)
        reporter = Reporter(progress, clock, sign, [])
        with _without_outdated_rows(blocks):
            if starts and _load_starts(model, blocks, starts, settings, clock, plain_loop):
                settings = replace(settings, warmstart=True)
            elif given:
                _log.warning("The start is not used: the model goes to the solver as it stands, since %s.", cause)
            loop = plain_loop(model, _reporting(settings, reporter, sign) if progress else settings, clock).run()
        report = _with_blocks_in_mind(model, blocks, settings, loop)
    for block in start_blocks(model):
        block.next_start = None
    reporter(None if report.attained is None else sign * report.attained, sign * report.bound)
    return report


def _has_unchosen_fixed_horizon(block: StartBlock) -> bool:
    """Whether the user gave no horizon, and the search cannot extend the default one."""
    return isinstance(block, WholeBlock) and block.source.given_horizon is None


def _reporting(settings: Settings, reporter: Reporter, sign: int) -> Settings:
    """Returns settings whose callback also tells the reporter of each round."""

    def callback(entry: Round) -> object:
        reporter(None if entry.incumbent is None else sign * entry.incumbent, sign * entry.bound)
        return settings.callback(entry) if settings.callback else None

    return replace(settings, callback=callback)


def _with_blocks_in_mind(model: Model, blocks: list[Model], settings: Settings, loop: Loop) -> Report:
    """Returns the report of a model that was solved as it stands, with a remark on each horizon that could matter.

    A conflict then has the user's rows, and all jobs that must be done.
    """
    remarks = [horizon_remark(block, block._pyomo_sched.horizon) for block in blocks if _is_constrained(block, model)]
    loop.stop = loop.stop._replace(message=loop.stop.message + "".join(remarks))

    def narrow(seconds: float) -> Narrowed:
        built = {id(part) for block in blocks for part in block._as_built.components()}
        found = clashing_rows(model, built, settings, seconds)
        problems = {block.name: block._pyomo_sched.problem for block in blocks}
        jobs = {name: with_earlier_steps(problem, required_places(problem)) for name, problem in problems.items()}
        return Narrowed(found.rows, jobs, found.minimal and not any(jobs.values()))

    return report_of(loop, narrow)


def _load_starts(
    model: Model, blocks: list[Model], starts: Mapping[int, Schedule], settings: Settings, clock: Clock, loop: PlainLoop
) -> bool:
    """Puts the schedules in their blocks, and lets the solver find the other variables.

    Returns False if a block has no variables that can hold its schedule.
    """
    fixed = []
    for part in blocks:
        if (schedule := starts.get(id(part))) is None:
            continue
        block = start_block_in(part)
        if not isinstance(block, WholeBlock) or any(one.edit is Edit.DELETED for one in block.differences()):
            return False
        shares = whole_shares(block.instance, solution_of_schedule(block.instance, schedule))
        if shares.stop.max(initial=0) > block.source.horizon:
            return False
        block.load(shares)
        fixed += [variable for variable in block.x.values() if not variable.fixed]
    for variable in fixed:
        variable.fixed = True
    try:
        own = replace(settings.of_solver(), warmstart=True)
        with suppress(SolverError):  # Some interfaces refuse a row that has become a constant.
            loop(model, own, clock.branch(_SHARE_FOR_A_START * clock.left)).run()
    finally:
        for variable in fixed:
            variable.fixed = False
    return True


def require_no_loose_ends(model: Model, elsewhere: list[Model]) -> None:
    """Raises `SolverError` if the model uses a lazy block from `elsewhere`, whose variables nothing would tie.

    Those are the blocks that are deactivated, or outside the part that is being solved.
    """
    lazy = [block for block in map(start_block_in, elsewhere) if isinstance(block, LazyBlock)]
    owner = {id(part): block for block in lazy for part in block.inner_variables if part is not block.selected}
    if not owner:
        return
    for row in model.component_data_objects((pyo.Constraint, pyo.Objective), active=True):
        for variable in identify_variables(row.expr, include_fixed=False):
            if (block := owner.get(id(variable.parent_component()))) is not None:
                raise SolverError(
                    f"{row.name} uses the lazy block {block.name}, which is deactivated or outside what is being "
                    "solved. Take the block's terms out of it, or solve it with the block."
                )


def _require_readable(model: Model) -> None:
    """Raises `Unreadable` for what can be seen to bar a host without reading its rows."""
    blocks = start_blocks(model)
    if not blocks:
        raise Unreadable("it has no time-indexed block without free preemption")
    if pricing_components(model):
        raise Unreadable("it has lazy columns of its own")
    try:
        require_plain(model)
    except SolverError as error:
        raise Unreadable(str(error).split(",")[0]) from None
    for block in blocks:
        if block.model is None or block.selected.parent_block() is None:
            raise Unreadable("a part of a block was deleted")
        if isinstance(block, WholeBlock) and not block.is_integer:
            raise Unreadable(f"{block.name} is whole and not integer")
        if scaled := _scaled_variable(block):
            raise Unreadable(f"{scaled} has a scaling factor, and a block's variables must keep the problem's units")
        if not len(block.jobs):
            raise Unreadable(f"{block.name} has no jobs")


def _scaled_variable(block: StartBlock) -> str | None:
    """Returns the name of a variable of the block that `core.scale_model` has scaled, if there is one.

    That leaves its factors on the block that it was applied to, which may be any that holds this one.
    """
    part = block.model
    while part is not None:
        factors = vars(part).get("component_scaling_factor_map", {})
        for component in block.inner_variables if factors else ():
            for variable in component.values():
                if factors.get(variable, 1) != 1:
                    return str(variable.name)
        part = part.parent_block()
    return None


@contextmanager
def _without_outdated_rows(blocks: list[Model]) -> Iterator[None]:
    """Sets aside the implied rows of edited blocks. They follow from a block as built, and might cut off an optimum."""
    outdated = []
    for block in blocks:
        implied = [
            part for part in block.component_objects(pyo.Constraint, active=True) if isinstance(part, ImpliedRows)
        ]
        edits = (one for one in block._as_built.differences(block) if one.edit.may_allow_more)
        if implied and (difference := next(edits, None)):
            _log.info("The lazy rows that strengthen %s are left out, since %s.", block.name, difference)
            outdated += implied
    with ExitStack() as stack:
        for part in outdated:
            stack.enter_context(part._set_aside())
        yield


def _is_constrained(block: Model, model: Model) -> bool:
    """Whether its horizon could matter: it has one, and there is more to the model than was built."""
    source = block._pyomo_sched
    rows = len(list(model.component_objects(pyo.Constraint, active=True)))
    return source.method != "assignment" and (
        source.given_horizon is not None or block is not model or rows > source.row_components
    )


def _starts_by_block(blocks: list[Model], start: Start | Mapping[Model, Start] | None) -> dict[int, Schedule]:
    """Checks the user's `start`, and returns its schedules by the ids of their blocks."""
    if start is None:
        return {}
    if isinstance(start, Mapping) and "schedule" not in start:
        pairs: list[tuple[Model, Start]] = list(start.items())
    elif len(blocks) == 1:
        pairs = [(blocks[0], start)]
    else:
        raise ProblemError(
            f"The model has {len(blocks)} blocks. Give `start` as a dict from each block to its schedule."
        )
    found = {}
    for block, given in pairs:
        if not any(block is known for known in blocks):
            raise ProblemError(f"`start` names {block!r}, which is not a block of this model. Use keys such as m.shop.")
        found[id(block)] = checked_start(block._pyomo_sched.costs.instance.problem, given)
    return found
