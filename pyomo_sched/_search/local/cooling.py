"""The temperature of every annealer, and how far uphill it lets a move go.

No formula for the temperature suits all problems. So it is steered: the share of moves that go uphill is to fall from
the *heat* to a small part of that, and the temperature rises or falls until it does. The last epochs quench.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline
from pyomo_sched.instance._types import Floats

from .chance import RngState, random_below

EPOCHS = 200  # The temperature changes this often in a run.
_FINAL_HEAT = 0.03  # Of the first.
_QUENCH = 6  # The last epochs, which each halve the temperature.
_DAMPING = 0.25  # The power of the error in the share by which the temperature is corrected...
_LEAST_FACTOR, _MOST_FACTOR = 0.6, 1.3  # ...within these limits.
_LEVEL = 1e-3  # A move that adds less than this share of the temperature does not count as uphill.
_MADE = 0.5  # About this share of the moves that add less than the temperature are made.
_SIDES = 1 << 30
_TEMPERATURE, _UPHILL, _EPOCH, _CEILING = range(4)


class Cooling(NamedTuple):
    heat: float
    state: Floats


def temperature_of(cooling: Cooling) -> float:
    return float(cooling.state[_TEMPERATURE])


def cooling_from(temperature: float, heat: float) -> Cooling:
    """The first temperature need only be roughly right. With a heat of 0, it never changes."""
    return Cooling(float(heat), np.array([temperature, 0.0, 0.0, np.inf]))


def no_hotter_than(cooling: Cooling, ceiling: float) -> Cooling:
    """The ceiling falls as the heat does. It is for a search in which most moves are dear, and are meant to fail."""
    ceiling = min(ceiling, temperature_of(cooling))
    return Cooling(cooling.heat, np.array([ceiling, 0.0, 0.0, ceiling]))


def cooling_by_sample(rises: Floats, quantile: float) -> Cooling:
    """The first temperature is that quantile of what some uphill moves would add."""
    return cooling_from(float(np.quantile(rises, quantile)), _MADE * quantile)


@inline
def allowance(cooling: Cooling, rng_state: RngState) -> float:
    """The most that a move may add. It can be drawn beforehand, so that the move's evaluation may stop early."""
    return -cooling.state[_TEMPERATURE] * math.log((random_below(rng_state, _SIDES) + 1) / _SIDES)


@inline
def note_move(cooling: Cooling, added: float) -> None:
    """For each move that is made."""
    cooling.state[_UPHILL] += added > _LEVEL * cooling.state[_TEMPERATURE]


@inline
def cool(cooling: Cooling, progress: float, tried: int) -> bool:
    """True if that ends an epoch. `progress` runs from 0 to 1, and `tried` counts the moves since the last epoch."""
    state, ended = cooling.state, int(progress * EPOCHS + 1e-9)
    epochs = ended - state[_EPOCH]
    if epochs < 1 or not cooling.heat:
        return False
    if ended > EPOCHS - _QUENCH:
        state[_TEMPERATURE] *= 0.5**epochs
    else:
        wanted = cooling.heat * _FINAL_HEAT ** (state[_EPOCH] / EPOCHS) * tried
        factor = ((wanted + 1) / (state[_UPHILL] + 1)) ** _DAMPING
        state[_TEMPERATURE] *= min(max(factor, _LEAST_FACTOR), _MOST_FACTOR)
        state[_TEMPERATURE] *= _FINAL_HEAT ** ((epochs - 1) / EPOCHS)  # A short run skips epochs.
    state[_TEMPERATURE] = min(state[_TEMPERATURE], state[_CEILING] * _FINAL_HEAT ** (ended / EPOCHS))
    state[_UPHILL], state[_EPOCH] = 0.0, ended
    return True
