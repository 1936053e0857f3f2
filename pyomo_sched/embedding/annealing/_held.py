"""Improves a point of the host with the local searches of `solve`, while all that the user's rows see is *held*.

The user's variables keep their values. A row that then limits one job is absorbed into that job's problem as it is. In
any other row, no job's share may move in the direction that could break it, and likewise in the objective. That leaves
each block a problem of its own, on which those searches are many times quicker than the host's. Sums over several jobs
cannot be held, so the result may break a row or cost more.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pyomo_sched._clock import Clock
from pyomo_sched._notices import quietly
from pyomo_sched._search.engines.engine import Options
from pyomo_sched.driver._loop import Search
from pyomo_sched.driver._solve import Request, Session
from pyomo_sched.driver._starts import starting_solution
from pyomo_sched.driver._state import SearchState
from pyomo_sched.instance._conversion import instance_of
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._placements import solution_of_schedule
from pyomo_sched.instance._types import Flags, Floats
from pyomo_sched.instance.costs._costs import Makespan
from pyomo_sched.instance.shop._costs import costs_of
from pyomo_sched.problem._check import check
from pyomo_sched.problem._features import Feature
from pyomo_sched.problem._problem import Problem
from pyomo_sched.solvers._linear import Row, Rows

from .._absorbing import absorbed
from .._alone import BlockAlone, split_objective
from .._host import Candidate, Host, Part
from .._structure import sides_of
from ._selections import says_if_done

WORK_PER_SECOND = 5e8  # For turning seconds into work, and back.
_LEAST_JOBS = 60  # The host's own annealer converges on fewer.
_MOST_ENTRIES_PER_JOB = 10  # With more in rows and objective, there is little that is not held.


def suits_holding(host: Host) -> bool:
    """Returns whether the host is large enough, and its rows few enough, for holding them to be worth a turn."""
    entries = len(host.rows.column) + int(np.count_nonzero(host.cost))
    is_integer = all(part.integer for part in host.parts)
    return is_integer and host.jobs >= _LEAST_JOBS and entries <= _MOST_ENTRIES_PER_JOB * host.jobs


def values_of(host: Host, point: Candidate) -> Floats:
    """Returns the values of all the host's variables at a point: its quantities, and then its own."""
    return np.r_[host.table.totals(point.shares, host.own_costs(point.shares)), point.own]


def held_problems(host: Host, stated: Flags, values: Floats) -> list[BlockAlone]:
    """Returns each block's problem with the host's variables held at these values.

    `stated` marks the rows that the problems can absorb anyway.
    """
    rows = list(_held_rows(host, stated, values))
    held = replace(host, rows=Rows.of(rows), native=np.zeros(len(rows), bool))
    tighter = absorbed(held, keeps_costs=False)
    return split_objective(held, tighter, tighter.problems).blocks


def _held_rows(host: Host, stated: Flags, values: Floats) -> Iterator[Row]:
    """Yields rows on the quantities alone, which hold what the user's rows and objective see of single jobs."""
    count = len(host.quantities)
    is_of_one_job = [quantity.jobs is not None and len(quantity.jobs) == 1 for _, quantity in host.quantities]

    def no_lower(quantity: int, sign: float) -> Row:
        """Keeps `sign` times a quantity from falling."""
        return Row((quantity,), (sign,), sign * values[quantity], math.inf)

    for column, factor, least, row in sides_of(host):
        if host.native[row]:
            continue
        is_own = column >= count
        quantities, factors = column[~is_own].tolist(), factor[~is_own].tolist()
        if stated[row] or len(quantities) == 1:
            yield Row(quantities, factors, least - float(factor[is_own] @ values[column[is_own]]), math.inf)
        else:
            yield from (no_lower(k, math.copysign(1, a)) for k, a in zip(quantities, factors) if is_of_one_job[k])
    for k in np.flatnonzero(host.cost[:count]).tolist():
        _, quantity = host.quantities[k]
        if is_of_one_job[k] and not says_if_done(quantity):  # A cost on that is a penalty, which a problem can state.
            yield no_lower(k, -math.copysign(1, host.cost[k]))


def polished_blocks(
    host: Host,
    blocks: Sequence[BlockAlone],
    start: Sequence[Solution],
    work: float,
    turn: int,
    rng: np.random.Generator,
    clock: Clock,
) -> list[Solution]:
    """Improves each block's solution on its held problem. A block whose own cost does not count stays as it is.

    The blocks share the work by their sizes. `turn` chooses among the searches that suit each.
    """
    found = []
    for part, block, solution in zip(host.parts, blocks, start):
        own_work = work * part.costs.instance.jobs / host.jobs
        found.append(_polished(part, block.problem, solution, own_work, turn, rng, clock) if block.factor else solution)
    return found


def _polished(
    part: Part, problem: Problem, start: Solution, work: float, turn: int, rng: np.random.Generator, clock: Clock
) -> Solution:
    """Improves one block's solution on its held problem. One that is no schedule of that problem stays as it is."""
    schedule = part.costs.instance.schedule(start)
    if not clock.left or not check(problem, schedule):
        return start
    state = SearchState(costs_of(instance_of(problem)), clock, rng, Options())
    # Orders of several steps gain most from the dispatch rules and the coarse searches that a whole solve begins with.
    if isinstance(state.costs, Makespan) or (Feature.PRECEDENCES in state.costs.features and turn % 2 == 0):
        request = Request.of(
            time_limit=work / WORK_PER_SECOND, threads=1, start=schedule, seed=int(rng.integers(2**31))
        )
        with quietly():
            return solution_of_schedule(part.costs.instance, Session(clock=clock).solve(problem, request).schedule)
    state.take(starting_solution(state.costs, schedule), "start")
    state.rounds = turn
    Search(state).polish(work, turn // 2)
    if state.solution is None:
        return start
    return solution_of_schedule(part.costs.instance, state.instance.schedule(state.solution))
