"""Decides whether a model with blocks goes to the host's search or, as it stands, to the user's solver."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from .._clock import Clock
from .._errors import ProblemError, SolverError
from ..driver._result import Progress
from ..driver._solve import checked_start
from ..models._blocks._lazy_block import LazyBlock
from ..models._blocks._start_block import start_block_in
from ..models._blocks._whole_block import WholeBlock
from ..models._parts._base import ImpliedRows
from ..problem._schedule import Schedule
from ..solvers._linear import objective_of, require_plain, sign_of
from ..solvers._loop import Loop
from ..solvers._pricing import pricing_components
from ..solvers._rounds import Round
from ..solvers._settings import Settings
from ..solvers._types import Model
from ._horizons import horizon_remark
from ._host_loop import HostLoop, Reporter
from ._reader import Unreadable, start_blocks

_log = logging.getLogger("pyomo_sched")


def solve_around_blocks(
    model: Model,
    blocks: list[Model],
    settings: Settings,
    clock: Clock,
    start: object,
    progress: Callable[[Progress], object] | None,
    plain_loop: Callable[[Model, Settings, Clock], Loop],
) -> Loop:
    sign = sign_of(objective_of(model))
    reporter, starts = Reporter(progress, clock, sign), _starts_by_block(blocks, start)
    try:
        _require_readable(model)
        loop: Loop = HostLoop(model, settings, clock, starts, reporter).run()
    except Unreadable as cause:
        if lazy := [block for block in blocks if isinstance(start_block_in(block), LazyBlock)]:
            raise SolverError(
                f"The lazy block {lazy[0].name} cannot be solved here: {cause}. Build it whole."
            ) from None
        if starts:
            _log.warning("The start is not used, since the model goes to the solver as it stands: %s.", cause)
        _log.info("The model goes to the solver as it stands: %s.", cause)

        def callback(entry: Round) -> object:
            reporter(None if entry.incumbent is None else sign * entry.incumbent, sign * entry.bound)
            return settings.callback(entry) if settings.callback else None

        with _without_outdated_rows(blocks):
            loop = plain_loop(model, replace(settings, callback=callback) if progress else settings, clock).run()
        remarks = [
            horizon_remark(block, block._pyomo_sched.horizon) for block in blocks if _is_constrained(block, model)
        ]
        loop.stop = loop.stop._replace(message=loop.stop.message + "".join(remarks))
    else:
        if "horizon" in loop.stop.message and any(
            isinstance(block, WholeBlock) and block.source.given_horizon is None for block in start_blocks(model)
        ):
            _log.warning("%s", loop.stop.message)
    reporter(None if loop.attained is None else sign * loop.attained, sign * loop.bound)
    return loop


def _require_readable(model: Model) -> None:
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
        if not len(block.jobs):
            raise Unreadable(f"{block.name} has no jobs")


@contextmanager
def _without_outdated_rows(blocks: list[Model]) -> Iterator[None]:
    """A block's implied rows follow from the block as it was built. After an edit they might cut off its optimum."""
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


def _starts_by_block(blocks: list[Model], start: Any) -> dict[int, Schedule]:
    if start is None:
        return {}
    by_block = isinstance(start, Mapping) and "schedule" not in start
    if not by_block and len(blocks) != 1:
        raise ProblemError(
            f"The model has {len(blocks)} blocks. Give `start` as a dict from each block to its schedule."
        )
    found = {}
    for block, given in start.items() if by_block else [(blocks[0], start)]:
        if not any(block is known for known in blocks):
            raise ProblemError(f"`start` names {block!r}, which is not a block of this model. Use keys such as m.shop.")
        found[id(block)] = checked_start(block._pyomo_sched.costs.instance.problem, given)
    return found
