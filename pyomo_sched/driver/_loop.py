"""Runs the default search: an answer at once, and then rounds of growing work on both the bound and the schedule.

In each round the first thread works on the bound, while the second *polishes* the schedule with a local search. Work is
counted and never timed, so a search that ends before its time limit repeats exactly under that limit.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from .._search.engines.engine import Engine
from .._search.engines.plain.assignment_dual import AssignmentDualEngine
from .._search.engines.plain.capacity_dual import CapacityDualEngine
from .._search.engines.shop.prices import PriceDualEngine
from ..methods._method import LpMethod, Method, MethodLp, MethodProgramme, ProgrammeMethod
from . import _portfolio
from ._parameters import PATIENCE, ROUNDS, TURNS
from ._second_thread import working_beside
from ._shapes import is_large_plant
from ._state import SearchState
from ._steps import Step, fixed
from ._turns import TurnsByGain

_BOUND, _SCHEDULE = "bound", "schedule"


class Search:
    """Runs the portfolio on one state. If `lp_required`, the method's LP is solved even once the answer is proved."""

    def __init__(self, state: SearchState, method: Method | None = None, *, lp_required: bool = False) -> None:
        self.state = state
        self.lp_required = lp_required
        self.work = ROUNDS.first_work  # For the next round.
        self.spent_in_stage = 0.0
        self._stage = _portfolio.ROOT
        self._spent = 0.0
        self._spent_at_best = 0.0  # When the best solution was found.
        self._bound_can_gain = True
        self._polishers = TurnsByGain[type[Engine]]()
        self._sides = TurnsByGain[str]()
        # The engines that have been asked for. One that does not apply to the instance is None.
        self._engines: dict[type[Engine], Engine | None] = {MethodLp: None, MethodProgramme: None}
        if isinstance(method, LpMethod):
            self._engines[MethodLp] = MethodLp(method, named=lp_required)
        if isinstance(method, ProgrammeMethod):
            self._engines[MethodProgramme] = MethodProgramme(method, named=lp_required)

    def solve(self) -> None:
        """Searches until the gap is closed or nothing is left to try. Raises `Stopped` if the clock ends it first."""
        self.begin()
        while self.advance():
            pass
        self.run(_portfolio.LAST)

    def begin(self) -> None:
        """Runs what comes before the first round, and finds a certificate if that already closes the gap."""
        self.run(_portfolio.OPENING)
        if self.state.solution is not None and self.state.gap_closed:
            self.run(_portfolio.CERTIFICATE)

    def advance(self, beside: "Search | None" = None) -> bool:
        """Runs one round, or returns False if there is nothing left to try.

        The second thread polishes the schedule of the search `beside`, if that is given, and otherwise this one's.
        """
        state = self.state
        before = state.value
        is_patient = self._spent < PATIENCE.limit(self._spent_at_best, state.instance.jobs)
        if state.gap_closed or not (self._bound_can_gain or state.solution is None or is_patient):
            return False
        state.clock.check()
        self._choose_stage()
        with (beside or self)._polishing(self.work):
            self._work_on_first_thread()
        state.rounds += 1
        self._spent += self.work
        self.spent_in_stage += self.work
        self.work = ROUNDS.next_work(self.work, state.clock.limit)
        if state.value < before:
            self._spent_at_best = self._spent
        if state.after_round:
            state.after_round(self.work)
        return True

    def _work_on_first_thread(self) -> None:
        """Works on the bound while that can gain. In a large plant, the bound and the schedule take turns by gain."""
        state = self.state
        gap = state.value - state.bound
        # The price dual's gains show only when its prices are checked, so it cannot earn its turns.
        if self.is_busy(PriceDualEngine) or not (self._bound_can_gain and is_large_plant(self) and state.solution):
            self._work_on_bound()
        elif self._sides.next([_BOUND, _SCHEDULE]) == _BOUND:
            self._work_on_bound()
            self._sides.record(_BOUND, gap - (state.value - state.bound), self.work)
        else:
            self._polish_here()
            gain = gap - (state.value - state.bound)
            self._sides.record(_SCHEDULE, gain + TURNS.hope_of_schedules * gap, self.work)

    def _work_on_bound(self) -> None:
        self.run(self._stage)
        closing = _portfolio.CLOSING
        self._bound_can_gain = self._stage is not closing or any(self.is_busy(step.engine) for step in closing)
        if not self._bound_can_gain:
            self._polish_here()

    def _polish_here(self) -> None:
        """Gives the first thread to a local search, chosen by what each has gained."""
        state = self.state
        before = state.value
        if not state.gap_closed and (rivals := self._due(_portfolio.IDLE)):
            kind = self._polishers.next(rivals)
            self.run([Step(kind)])
            gain = 0.0 if state.solution is None else before - state.value
            self._polishers.record(kind, gain, self.work)

    def polish(self, work: float, turn: int) -> None:
        """Runs one of the local searches that suit the instance. Successive values of `turn` go through them all."""
        if rivals := self._due(_portfolio.IDLE):
            self.run([Step(rivals[-1 - turn % len(rivals)], fixed(work))])

    def _due(self, steps: list[Step]) -> list[type[Engine]]:
        return [step.engine for step in steps if self._engine(step.engine) and step.is_due(self)]

    @contextmanager
    def _polishing(self, work: float) -> Iterator[None]:
        """Runs a local search on the second thread during the block, chosen by what each has gained."""
        state = self.state
        before = state.value
        kind = self._polishers.next(self._due(_portfolio.BESIDE))
        engine = self._engine(kind)
        assert engine is not None
        with working_beside(state, engine, work) as outcome:
            yield
        gain = 0.0 if state.solution is None else before - outcome.value
        self._polishers.record(kind, gain, work)

    def _choose_stage(self) -> None:
        """Moves on from the root after the first round. Once the closing stage has begun, it lasts to the end."""
        if self.state.rounds and self._stage is not _portfolio.CLOSING:
            only_dual = self.is_busy(CapacityDualEngine) and not self.is_busy(AssignmentDualEngine)
            self._stage = _portfolio.DUAL if only_dual else _portfolio.CLOSING
            self.spent_in_stage = 0.0

    def run(self, steps: list[Step]) -> None:
        """Runs each of the steps that is due, in order, and takes in what its engine finds."""
        state = self.state
        for step in steps:
            if (engine := self._engine(step.engine)) and not engine.exhausted and step.is_due(self):
                state.take_all(engine.step(state, step.work(self)), engine.name)

    def is_busy(self, engine: type[Engine]) -> bool:
        """Whether the engine applies to the instance, and more work by it could still close the gap."""
        return bool((found := self._engine(engine)) and found.busy)

    def _engine(self, kind: type[Engine]) -> Engine | None:
        if kind not in self._engines:
            self._engines[kind] = kind() if kind.applies(self.state.costs) else None
        return self._engines[kind]


def first_answer(state: SearchState) -> None:
    """Gives the state a first solution and a first bound, whatever the clock says."""
    Search(state).run(_portfolio.FIRST_ANSWER)
