"""Takes one host through the stages of its search, while annealing runs on a second thread.

First each block is solved alone: a shop briefly, and others for a first answer. If that gives no point, the user's rows
are looked at by themselves. Then `_column_search.py` takes over. A host with too many columns for that is left to
annealing, with the bound of the blocks alone.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from .._clock import Stopped
from .._errors import SolverError, TooLarge
from ..driver._result import Progress
from ..instance._columns import Columns
from ._alone import BlockAlone, solve_each
from ._column_search import search_columns, solve_whole
from ._column_table import table_of
from ._cuts import with_links
from ._host import Host
from ._outline import rationed, rationing_rows, rows_contradict
from ._state import HostState
from .annealing._held import held_problems
from .annealing._thread import Hint

_FIRST_SHARE_ALONE = 0.2  # Of the time left, for the blocks by themselves...
_MOST_SECONDS_ALONE = 10.0  # ...but no more than this.
_LEAST_JOBS_FOR_OUTLINE = 30  # With fewer, the columns show a contradiction as soon.
_HELD = 1e-9  # A row without variables that is missed by less holds.

# For a search without columns.
_ANNEALING_TURNS = 2  # Annealing gets this thread for so many times as long as the blocks do.
_NAP = 0.02  # Seconds.
_TIMES_LAST_GAIN = 3  # It gives up after so many times the seconds that its last gain took...
_SECONDS_BEFORE_STALLING = 20.0  # ...and this many more.


class HostSearch:
    """The search of the state's host. All that it finds goes into that state."""

    def __init__(self, state: HostState) -> None:
        self._state = state

    def run(self, starts: list[Columns], *, is_repeated: bool = False) -> None:
        """Searches until the state is closed. Raises `Stopped` if it has to end before that.

        If it `is_repeated`, a search with fewer rows or a shorter horizon has given the blocks their time alone.
        """
        state = self._state
        host = state.host
        if _has_empty_range(host):
            state.bound = math.inf
            return
        for columns in starts:
            state.offer(columns)
        self._solve_blocks_alone(0)
        if starts and state.best is None:
            state.annealer.hint = Hint(host, starts[0])
        if state.closed:
            return
        if host.has_shop and not host.has_only_integer_blocks:
            solve_whole(state)
            return
        with self._annealing():
            if self._needs_outline and self._rows_contradict():
                state.raise_bound(math.inf)
            elif host.has_shop and not is_repeated:
                turn = self._first_turn_alone()
                has_rationed = self._needs_outline and self._ration(turn)
                self._solve_blocks_alone(turn, gives_hint=not has_rationed)
            if state.closed:
                return
            try:
                state.use(with_links(host))
                search_columns(state, table_of(state.host))
            except TooLarge:
                state.use(host)
                self._without_columns()

    @contextmanager
    def _annealing(self) -> Iterator[None]:
        """Anneals on a second thread during the block. If the clock ends that, the last schedules still count."""
        state = self._state
        try:
            with state.annealer.running(state.clock):
                yield
        except Stopped:
            if not state.closed:
                state.take_annealed(with_solver=False)
            raise

    @property
    def _needs_outline(self) -> bool:
        return self._state.best is None and self._state.host.jobs >= _LEAST_JOBS_FOR_OUTLINE

    def _first_turn_alone(self) -> float:
        return min(_MOST_SECONDS_ALONE, _FIRST_SHARE_ALONE * self._state.clock.left)

    def _rows_contradict(self) -> bool:
        state = self._state
        lower, upper = state.split.ranges
        clock = state.clock.branch(_FIRST_SHARE_ALONE * state.clock.left)
        with suppress(SolverError):  # Such as the size limit of a licence. The search does not need this.
            return rows_contradict(state.host, lower, upper, state.settings, clock)
        return False

    def _ration(self, seconds: float) -> bool:
        """Shares out among the jobs what the user's rows ration, and solves the blocks with those shares as limits.

        Returns whether that gave each block a schedule.
        """
        state = self._state
        host = state.host
        stated = state.absorbed.in_problems
        is_rationing = rationing_rows(host) & ~stated
        if not is_rationing.any():
            return False
        guide = [block.solution_in(part) for block, part in zip(state.split.blocks, host.parts)]
        lower, upper = state.split.ranges
        values = None
        with suppress(SolverError):
            clock = state.clock.branch(seconds / 2)
            values = rationed(host.with_rows(is_rationing), guide, lower, upper, state.settings, clock)
        if values is None:
            return False
        kept = is_rationing | stated
        blocks = held_problems(host.with_rows(kept), stated[kept], values)
        solve_each(blocks, state.clock, seconds, state.settings, self._meanwhile)
        if any(block.result is None or block.result.objective is None for block in blocks):
            return False
        self._offer_schedules_of(blocks)
        return True

    def _solve_blocks_alone(self, seconds: float, *, gives_hint: bool = True) -> None:
        """Gives the blocks' own problems so much time, and takes in their schedules and their bound."""
        state = self._state
        solve_each(state.split.blocks, state.clock, seconds, state.settings, self._meanwhile)
        self._offer_schedules_of(state.split.blocks, gives_hint=gives_hint)
        state.raise_bound(state.least_within(state.host.lower, state.host.upper))

    def _meanwhile(self, _: Progress) -> None:
        """Keeps taking in the annealer's schedules while a block is being solved."""
        self._state.take_annealed(with_solver=False)

    def _offer_schedules_of(self, blocks: list[BlockAlone], *, gives_hint: bool = True) -> None:
        state = self._state
        solutions = [block.solution_in(part) for block, part in zip(blocks, state.host.parts)]
        if gives_hint:
            state.annealer.hint = Hint(state.host, solutions)
        state.offer(state.host.columns_of(solutions))

    def _without_columns(self) -> None:
        """Lets the blocks alone, for the bound, take turns on this thread with a second annealer."""
        state = self._state
        clock = state.clock
        if not state.host.has_only_integer_blocks:
            raise SolverError("The LP has too many columns to price. Set a larger `tick`, or an earlier `horizon`.")
        state.remark = " The blocks have too many columns to price, so the bound has only the rows that they can state."
        turn = self._first_turn_alone()
        if not state.host.has_shop:  # A shop has had that turn.
            self._solve_blocks_alone(turn)
        best = state.best
        last_gain = clock.elapsed
        while not state.closed:
            clock.check()  # A turn of no length never looks at the clock.
            turn *= 2
            until = clock.elapsed + _ANNEALING_TURNS * turn
            with state.annealer.running(clock):
                # Near the time limit, annealing keeps the thread.
                while not state.closed and (clock.elapsed < until or clock.left < 2 * turn):
                    clock.check()
                    time.sleep(_NAP)
                    state.take_annealed()
                    if state.best is not best:
                        best = state.best
                        last_gain = clock.elapsed
                    may_give_up = best is not None or clock.limit == math.inf
                    if may_give_up and clock.elapsed > _TIMES_LAST_GAIN * last_gain + _SECONDS_BEFORE_STALLING:
                        state.has_stalled = True
                        raise Stopped
            if not state.closed:
                self._solve_blocks_alone(turn)


def _has_empty_range(host: Host) -> bool:
    """Whether some variable or some row cannot be within its bounds, whatever the others are."""
    rows = host.rows
    is_false_constant = (np.diff(rows.first) == 0) & ((rows.lower > _HELD) | (rows.upper < -_HELD))
    return bool((host.lower > host.upper).any() or (rows.lower > rows.upper).any() or is_false_constant.any())
