"""What a job pays for machine time, by its end, when each slot has a price that is a whole number.

There may be far too many slots to try one by one. But prices are linear between *knots*, so what a job pays is
quadratic in its end over long stretches, and it is stated a stretch at a time.
"""

import heapq
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from pyomo_sched.instance._calendar import Window
from pyomo_sched.instance._types import NEVER

from ._multipliers import TimeMultipliers

Stretch = tuple[int, int, int, int, int]
"""(first, last, price, rise, bend): ending at first + x costs price + rise * x + bend * x * (x - 1) / 2, up to last.

It is a plain tuple because the innermost loop makes one at every step.
"""


class PricedTime:
    """The prices of one pool's slots. A *cell* runs from one knot to the next, and the last is free and never ends."""

    def __init__(self, curve: TimeMultipliers, prices: list[int]) -> None:
        """`prices` are the pool's multipliers at the knots of the curve, as whole numbers."""
        knots = curve.at.tolist()
        widths = [stop - first for first, stop in pairwise(knots)]
        self._at = [*knots, 2 * NEVER]
        self._level = [*prices[:-1], 0]  # Per cell: the price of its first slot.
        self._slope = [0] * len(knots)
        if curve.linear:  # Slopes are rounded up, so that no slot's price is below 0.
            self._slope[:-1] = [-((a - b) // width) for (a, b), width in zip(pairwise(prices), widths)]
        cells = list(zip([*widths, 1], self._level, self._slope))
        totals = (width * level + slope * (width * (width - 1) // 2) for width, level, slope in cells[:-1])
        self._before = [0, *accumulate(totals)]  # Per cell: the price of all slots before it.
        # _lows[k][i] is the price of the cheapest slot in the 2**k cells from cell i on.
        self._lows = [[level + min(0, slope * (width - 1)) for width, level, slope in cells]]
        while (half := 2 ** (len(self._lows) - 1)) < len(self._lows[-1]):
            self._lows.append(list(map(min, self._lows[-1], self._lows[-1][half:])))

    def around(self, time: int) -> tuple[int, int, int, int]:
        """Return the price of all earlier slots, the price of this one, the slope here, and the next knot."""
        cell = bisect_right(self._at, time) - 1
        into = time - self._at[cell]
        level, slope = self._level[cell], self._slope[cell]
        before = self._before[cell] + into * level + slope * (into * (into - 1) // 2)
        return before, level + slope * into, slope, self._at[cell + 1]

    def until(self, time: int) -> int:
        """Return the price of all slots before the time."""
        return self.around(time)[0]

    def cheapest(self, first: int, last: int) -> tuple[int, int]:
        """Return a price that no slot in first..last is below, and the number of cells that those slots lie in."""
        low = bisect_right(self._at, first) - 1
        stop = bisect_right(self._at, last)
        k = (stop - low).bit_length() - 1
        return min(self._lows[k][low], self._lows[k][stop - 2**k]), stop - low


class PricedPool(NamedTuple):
    """All that a pool asks for its slots."""

    time: PricedTime
    per_slot: int  # What the other rows add to the price of every slot.
    down: Sequence[Window]


def in_one_piece(pool: PricedPool, release: int, size: int, last: int) -> Iterator[Stretch]:
    """Yield what a job that cannot pause pays for time, for each end up to `last` that avoids downtime.

    The pool's `per_slot` is the same for every end, and is not included.
    """
    time = pool.time
    end = release + size
    for closes, opens in [*pool.down, (last, last)]:
        while end <= min(closes, last):
            until_end, price_at_end, slope_at_end, knot_after_end = time.around(end)
            until_start, price_at_start, slope_at_start, knot_after_start = time.around(end - size)
            stop = min(closes, last, knot_after_end - 1, knot_after_start + size - 1)
            yield end, stop, until_end - until_start, price_at_end - price_at_start, slope_at_end - slope_at_start
            end = stop + 1
        end = max(end, opens + size)


def in_cheapest_slots(pools: list[PricedPool], release: int, size: int, last: int) -> Iterator[Stretch]:
    """Yield what a job that may pause pays for its cheapest slots in these pools, for each end up to `last`.

    The job first takes every slot that it can. As its end moves on, each new slot replaces the dearest one that it
    holds, if it is cheaper. Prices must be flat between knots.
    """
    held: list[list[int]] = []  # A heap of [-price, slots].
    now = release
    lacking = size
    spent = 0
    while now < last:
        price, stop = _cheapest_pool(pools, now, last)
        if price is not None and lacking:
            slots = min(lacking, stop - now)
            now += slots
            lacking -= slots
            spent += slots * price
            heapq.heappush(held, [-price, slots])
            if not lacking:
                yield now, now, spent, 0, 0
        while price is not None and not lacking and now < stop and -held[0][0] > price:
            dearest = held[0]
            saving = -dearest[0] - price
            slots = min(dearest[1], stop - now)
            yield now + 1, now + slots, spent - saving, -saving, 0
            now += slots
            spent -= slots * saving
            dearest[1] -= slots
            if not dearest[1]:
                heapq.heappop(held)
            heapq.heappush(held, [-price, slots])
        if not lacking and now < stop:
            yield now + 1, stop, spent, 0, 0
        now = stop


def _cheapest_pool(pools: list[PricedPool], now: int, last: int) -> tuple[int | None, int]:
    """Return the least price of the slot `now`, or None if all pools are down, and a time until which that holds."""
    least = None
    stop = last
    for time, per_slot, down in pools:
        _, price, _, knot = time.around(now)
        closes, opens = next((window for window in down if window[1] > now), (NEVER, NEVER))
        stop = min(stop, knot, closes if now < closes else opens)
        if now < closes and (least is None or price + per_slot < least):
            least = price + per_slot
    return least, stop
