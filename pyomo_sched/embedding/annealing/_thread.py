"""Runs a host's local searches on other threads.

The annealer's runs start in turns from the newest *hint*, which the exact search gives, and from the best schedule. In
a large host, some of the latter turns first give that schedule to the searches of `solve`, as `_held` describes.
"""

import itertools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from queue import SimpleQueue

import numpy as np

from pyomo_sched._clock import Clock
from pyomo_sched.instance._columns import Columns
from pyomo_sched.instance._instance import Instance, Solution
from pyomo_sched.instance._shares import Shares

from .._absorbing import Absorbed
from .._host import Candidate, Host
from ._annealer import Found, HostAnnealer
from ._held import WORK_PER_SECOND, held_problems, polished_blocks, suits_holding, values_of
from ._joined_shop import JoinedShop

_FIRST_EFFORT = 8.0  # Moves per pair of jobs...
_GROWTH, _MOST_EFFORT = 1.3, 200.0  # ...which grows from run to run.
_LEAST_MOVES, _MOST_MOVES = 3e3, 2e7
_HEATS = (0.1, 0.25, 0.05, 0.4)  # Each serves for two turns, so that both kinds of start get it.
_SHARE_OF_LIMIT = 0.15  # The most that one run of the annealer may take.
_HELD_WORK_PER_MOVE = 5e3  # The work of the searches on held problems, for each move that the annealer would make...
_HELD_SHARE = 0.7  # ...up to this share of the time left.
_AFTER_HOLDING, _COOL = 0.3, 0.01  # The annealer then gets this share of its usual run, at this heat.
_WINDING_UP = 0.93  # Of the time left, so that the last run has cooled before the clock stops it.


class Hint:
    """A schedule of all blocks, or nearly one. It is given in one form, and the other is made if it is needed."""

    def __init__(self, host: Host, given: Columns | list[Solution], point: Candidate | None = None) -> None:
        self.point = point  # The same as a point of the whole host, if it is known to be one.
        self._host = host
        self._given = given

    @property
    def is_schedule(self) -> bool:
        """Whether it is a schedule of each block alone. Other hints come from relaxations, and in a steady stream."""
        return not isinstance(self._given, Columns)

    def columns(self) -> Columns:
        return self._given if isinstance(self._given, Columns) else self._host.columns_of(self._given)

    def solutions(self) -> list[Solution]:
        if not isinstance(self._given, Columns):
            return self._given
        host = self._host
        shares = host.shares_of(self._given)
        return [_on_machines(part.costs.instance, host.shares_in(k, shares)) for k, part in enumerate(host.parts)]


def _on_machines(instance: Instance, shares: Shares) -> Solution:
    """Gives each job, in the order of their starts, the machine of its pool that has been free longest."""
    free = [0] * instance.machines
    machine = np.zeros(len(shares.job), np.int64)
    for k in np.argsort(shares.start, kind="stable").tolist():
        chosen = min(instance.members[shares.pool[k]], key=free.__getitem__)
        machine[k] = chosen
        free[chosen] = max(free[chosen], shares.start[k]) + shares.stop[k] - shares.start[k]
    return Solution(shares.job, machine, shares.start, shares.stop)


class AnnealingThreads:
    """The annealing threads of one host. Its owner sets `hint` and `best` at any time, and collects what is `found`."""

    def __init__(self, host: Host, absorbed: Absorbed) -> None:
        self.hint = Hint(host, [Solution.of([])] * len(host.parts))
        self.best: Hint | None = None
        self._host = host
        self._absorbed = absorbed
        self._found: SimpleQueue[Found | BaseException] = SimpleQueue()
        self._going = threading.Event()
        self._seeds = itertools.count()

    @cached_property
    def _shop(self) -> JoinedShop:
        return JoinedShop(self._host, self._absorbed)

    def found(self) -> list[Found]:
        """Returns the plans that were found since the last call. An error of a thread is raised here."""
        plans = []
        for _ in range(self._found.qsize()):
            if isinstance(found := self._found.get(), BaseException):
                raise found
            plans.append(found)
        return plans

    @contextmanager
    def running(self, clock: Clock) -> Iterator[None]:
        """Runs one more thread for as long as the context lasts."""
        own_clock = clock.branch()
        annealer = HostAnnealer(self._host.with_rows(~self._absorbed.in_joined_shop), self._shop)
        thread = threading.Thread(
            target=self._work, args=(annealer, own_clock, next(self._seeds)), name="pyomo_sched search", daemon=True
        )
        self._going.set()
        thread.start()
        try:
            yield
        finally:
            own_clock.stop()
            self._going.set()
            thread.join()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Lets no thread begin another run for as long as the context lasts."""
        self._going.clear()
        try:
            yield
        finally:
            self._going.set()

    def _work(self, annealer: HostAnnealer, clock: Clock, seed: int) -> None:
        try:
            self._anneal(annealer, clock, np.random.default_rng(seed))
        except BaseException as error:
            self._found.put(error)

    def _anneal(self, annealer: HostAnnealer, clock: Clock, rng: np.random.Generator) -> None:
        """Makes longer and longer runs until the clock stops."""
        host = self._host
        effort = _FIRST_EFFORT
        last = self.hint  # What this thread found last, to start from while there is no best.
        followed = None  # The last hint that it started from.
        may_hold = False  # No two turns in a row hold.
        held_turns = 0
        for turn in itertools.count():
            if not (self._going.wait() and clock.left):
                return
            moves = min(max(effort * host.jobs**2, _LEAST_MOVES), _MOST_MOVES)
            seconds = _SHARE_OF_LIMIT * clock.limit
            heat = _HEATS[turn // 2 % len(_HEATS)]
            best, hint = self.best, self.hint  # Read once, since the owner may replace them.
            if hint is not followed and (turn % 2 == 0 or hint.is_schedule):
                start = hint.solutions()
                followed = hint
                may_hold = True
            elif may_hold and best is not None and best.point is not None and suits_holding(host):
                work = min(_HELD_WORK_PER_MOVE * moves, WORK_PER_SECOND * _HELD_SHARE * clock.left)
                problems = held_problems(host, self._absorbed.in_problems, values_of(host, best.point))
                start = polished_blocks(host, problems, best.solutions(), work, held_turns, rng, clock)
                moves *= _AFTER_HOLDING
                seconds *= _AFTER_HOLDING
                heat = _COOL
                may_hold = False
                held_turns += 1
            else:
                start = (best or last).solutions()
                may_hold = True

            own_clock = clock.branch(min(seconds, _WINDING_UP * clock.left))
            for found in annealer.anneal(start, moves, heat, rng, own_clock):
                last = Hint(host, found.solutions)
                self._found.put(found)
            own_clock.stop()
            effort = min(_GROWTH * effort, _MOST_EFFORT)
