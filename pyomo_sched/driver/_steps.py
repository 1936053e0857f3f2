"""Defines a step of the portfolio: an engine, its work, and the four rules that say whether it runs."""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple, Protocol

from .._search.engines.engine import Engine
from ._state import SearchState


class Situation(Protocol):
    """What a step may ask about the search that it is part of."""

    state: SearchState
    lp_required: bool
    work: float  # Of this round.
    spent_in_stage: float  # The work of the rounds since the current stage began.

    def is_busy(self, engine: type[Engine]) -> bool: ...


class Aim(Enum):
    """What a step works for."""

    GAP = auto()
    SCHEDULE = auto()  # Any at all, or the proof that there is none.
    CERTIFICATE = auto()  # Multipliers that prove what a search has.
    NAMED_LP = auto()  # The LP of a method that the user named, however the search has fared.
    ALWAYS = auto()

    def is_open(self, now: Situation) -> bool:
        """Whether the aim has yet to be met."""
        state = now.state
        match self:
            case Aim.GAP:
                return not state.gap_closed
            case Aim.SCHEDULE:
                return state.solution is None and not state.gap_closed
            case Aim.CERTIFICATE:
                return state.dual.bound <= state.target
            case Aim.NAMED_LP:
                return now.lp_required and not state.infeasible
        return True


Amount = Callable[[Situation], float]  # Gives the work that a step gets.


def share(of_round: float) -> Amount:
    """Returns an amount that is this multiple of the round's work."""
    return lambda now: of_round * now.work


def fixed(work: float) -> Amount:
    """Returns an amount that is the same in every round."""
    return lambda now: work


class Step(NamedTuple):
    """An engine that applies to the instance, and is not exhausted, runs if all four rules let it."""

    engine: type[Engine]
    work: Amount = share(1)
    aim: Aim = Aim.GAP  # 1. It stops once this is met.
    after: tuple[type[Engine], ...] = ()  # 2. It waits while any of these, which do better, can still gain.
    from_round: int = 0  # 3. If it is slow to start, it waits for this round,
    every: int = 1  # and may then take only every so many.
    suits: Callable[[Situation], bool] = lambda now: True  # 4. It is left out where the problem's shape is against it.

    def is_due(self, now: Situation) -> bool:
        waited = now.state.rounds - self.from_round
        return (
            self.aim.is_open(now)
            and not any(map(now.is_busy, self.after))
            and waited >= 0
            and waited % self.every == 0
            and self.suits(now)
        )
