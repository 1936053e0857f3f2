"""Decides how late each block's jobs may end. A lazy block's default horizon follows what the host's rows can need."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from ..instance._conversion import instance_of
from ..instance._instance import Instance
from ..instance._types import Flags
from ..problem._numbers import plain
from ..problem._problem import Problem
from ..problem._requiring import variant
from ..solvers._types import Model
from ._absorbing import Absorbed
from ._host import Host, Part
from ._structure import Timing, timing_of

_ROUNDING = 1e-9  # In slots. A time that passes a whole slot by less does not need the next.


class Horizons(NamedTuple):
    """A host with the horizons that it is to be searched with, and what is known of them."""

    host: Host
    problems: list[Problem]  # The absorbed ones, with a deadline wherever the user's own horizon may bind.
    may_bind: list[bool]  # Per block: whether a later horizon might give a better point.
    are_final: bool  # Stretching them could not change the answer.


def horizons_for(host: Host, absorbed: Absorbed, stretch: int) -> Horizons:
    """Chooses the blocks' horizons. Those that may be extended get `stretch` times what seems to be needed."""
    alone = _instances(host, absorbed)
    shops = {k: instance for k, instance in enumerate(alone) if host.parts[k].is_shop}
    needed, proved = _needed_horizons(host, timing_of(host), shops, absorbed.in_problems)
    parts = []
    problems = []
    may_bind = []
    for part, slots, instance in zip(host.parts, needed, alone):
        # The LP of a whole block has every column up to its horizon, so a lazy one keeps those too.
        horizon = min(part.horizon, slots) if proved and part.integer else part.horizon
        if part.may_extend:
            horizon = max(horizon, part.first_slot + (slots - part.first_slot) * stretch)
        parts.append(part._replace(source=part.source.reaching(horizon), horizon=horizon))
        problems.append(instance.problem if part.may_extend else _within(part, instance))
        may_bind.append(not proved or horizon < slots)
    are_final = proved or not any(part.may_extend for part in host.parts)
    return Horizons(replace(host, parts=tuple(parts)), problems, may_bind, are_final)


def within_horizons(host: Host, absorbed: Absorbed) -> list[Problem]:
    """Returns the absorbed problems with the horizons as deadlines, for a host whose horizons are settled."""
    return list(map(_within, host.parts, _instances(host, absorbed)))


def _instances(host: Host, absorbed: Absorbed) -> list[Instance]:
    """Returns an instance of each absorbed problem. A shop's is made anew, since its own may reach needlessly far."""
    return [
        instance_of(problem, whole=True) if part.is_shop or problem is not part.source.problem else part.costs.instance
        for part, problem in zip(host.parts, absorbed.problems)
    ]


def _within(part: Part, alone: Instance) -> Problem:
    """Returns the problem of `alone`, with deadlines that make its schedules end by the part's horizon."""
    problem = alone.problem
    last = part.costs.instance.time(part.horizon)
    if last >= alone.time(alone.horizon):
        return problem
    end = max(0, plain(last))
    jobs = [replace(job, deadline=end if job.deadline is None else min(end, job.deadline)) for job in problem.jobs]
    return variant(problem, jobs=jobs)


def _needed_horizons(
    host: Host, timing: Timing, shops: Mapping[int, Instance], stated: Flags
) -> tuple[list[int], bool]:
    """Returns for each block a slot by which some optimal solution ends its jobs, and whether that is proved.

    Once the last release, downtime and window have passed, a time at which no job runs and no lag is pending can be cut
    out of a schedule. That breaks no precedence, and no row that prefers earlier jobs. A shop's hours do not allow
    that, so there it is proved only for precedences that the shop states itself.

    Args:
        host: The host whose horizons these are.
        timing: What its rows imply, from `timing_of`.
        shops: By block, the instances of the shops with the rows that they can state.
        stated: Flags for those rows.
    """
    instances = [shops.get(k, part.costs.instance) for k, part in enumerate(host.parts)]
    blocks = [{host.quantities[k][0] for k in (one.earlier, one.later) if k is not None} for one in timing.precedences]
    # If one block may have to wait for another, they count as if they ran one after the other.
    linked = any(len(pair) > 1 for pair in blocks) or timing.pushed_to is not None
    fixed = [one.lag for one in timing.precedences if one.earlier is None]
    calm = max([timing.last_window, timing.pushed_to or 0, *fixed])  # No row tells later times apart.
    lags: dict[int, float] = defaultdict(float)  # The longest before each start or end.
    for one in timing.precedences:
        if one.earlier is not None:
            lags[one.later] = max(lags[one.later], one.lag)
    settled = [part.time(one.last_event) for part, one in zip(host.parts, instances)]
    busy = [float((one.horizon - one.last_event) * one.step) for one in instances]
    found = []
    for k, part in enumerate(host.parts):
        end = max(calm, *settled) + sum(busy) if linked else max(calm, settled[k]) + busy[k]
        step = float(part.costs.instance.step)
        waiting = sum(math.ceil(lag / step - _ROUNDING) for lag in lags.values())
        found.append(math.ceil((end - float(part.origin)) / step - _ROUNDING) + waiting)
    can_shift_together = len({(one.step, one.origin % one.step) for one in instances}) == 1 or not linked
    has_open_precedence_in_shop = bool(shops) and any(
        one.earlier is not None and not stated[one.row] and (linked or own & shops.keys())
        for one, own in zip(timing.precedences, blocks)
    )
    return found, timing.pushed_to is None and can_shift_together and not has_open_precedence_in_shop


def horizon_remark(block: Model, horizon: int) -> str:
    """Returns a sentence for the solver's message, which says that the answer is for this horizon, given in slots."""
    time = plain(block._pyomo_sched.costs.instance.time(horizon))
    return (
        f" This is for jobs of {block.name} that end by its horizon, {time}; a later `horizon` may change the answer."
    )
