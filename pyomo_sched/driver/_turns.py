"""Shares rounds among rivals. It counts work and never reads the time, so a run repeats exactly."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Generic, TypeVar

from ._parameters import TURNS

_Rival = TypeVar("_Rival", bound=Hashable)


class Turns(Generic[_Rival]):
    """Gives each rival a share of the turns that follows its share of the weights. Of equals, the first goes first."""

    def __init__(self) -> None:
        self._credit: dict[_Rival, float] = defaultdict(float)

    def next(self, weights: Mapping[_Rival, float]) -> _Rival:
        """Returns whose turn it is. Each rival earns its share of one turn as credit, and the richest pays for it."""
        total = sum(weights.values())
        for rival, weight in weights.items():
            self._credit[rival] += weight / total if total else 1 / len(weights)
        chosen = max(weights, key=self._credit.__getitem__)
        self._credit[chosen] -= 1
        return chosen


class TurnsByGain(Generic[_Rival]):
    """Gives each rival one turn, and then shares the turns by what each gained for its work when it last ran."""

    def __init__(self) -> None:
        self._turns = Turns[_Rival]()
        self._rates: dict[_Rival, float] = {}

    def next(self, rivals: Sequence[_Rival]) -> _Rival:
        if untried := [rival for rival in rivals if rival not in self._rates]:
            return untried[0]
        least = TURNS.least_share * max(self._rates[rival] for rival in rivals)
        return self._turns.next({rival: max(least, self._rates[rival]) for rival in rivals})

    def record(self, rival: _Rival, gain: float, work: float) -> None:
        """Notes what a turn gained. A rival keeps a part of its earlier rate, so that one poor turn does not end it."""
        self._rates[rival] = max(gain / work, TURNS.memory * self._rates.get(rival, 0.0))
