"""The temperature of every annealer, and how far uphill it lets a move go.

No formula for the temperature suits all problems, so it is steered. A run has `EPOCHS` *epochs*. The share of moves
that go uphill is to start at the *heat* and to fall geometrically to a small part of that. After each epoch, the
temperature is raised or lowered towards that aim. The last few epochs *quench*: each halves the temperature, so that
the run ends near a local optimum.
"""

import math
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline
from pyomo_sched.instance._types import Floats

from .chance import RngState, random_below
from .records import as_record

EPOCHS = 200
_FINAL_HEAT = 0.03  # As a share of the first heat.
_QUENCHING_EPOCHS = 6
_DAMPING = 0.25  # The temperature is corrected by this power of the ratio of wanted to counted uphill moves...
_LEAST_FACTOR, _MOST_FACTOR = 0.6, 1.3  # ...within these limits.
_LEVEL = 1e-3  # A move that adds less than this share of the temperature does not count as uphill.
_MADE = 0.5  # About this share of the moves that add less than the temperature are made.
_SIDES = 1 << 30  # A uniform number in (0, 1] is drawn as a multiple of one over this.
_ROUNDING = 1e-9  # So that a progress of k / EPOCHS does end epoch k.


@dataclass
class _State:
    temperature: float
    ceiling: float = math.inf  # The highest temperature at the start. It falls as the heat does.
    uphill: float = 0.0  # The uphill moves that were made in this epoch.
    epoch: float = 0.0  # The epochs that have ended.


class Cooling(NamedTuple):
    """The schedule of one run. Kernels change its state in place."""

    heat: float
    state: _State


def temperature_of(cooling: Cooling) -> float:
    return float(cooling.state.temperature)


def cooling_from(temperature: float, heat: float) -> Cooling:
    """Begins a cooling at a temperature that need only be roughly right. With a heat of 0, it never changes."""
    return Cooling(float(heat), as_record(_State(temperature)))


def no_hotter_than(cooling: Cooling, ceiling: float) -> Cooling:
    """Returns a new cooling whose temperature stays below a ceiling, which falls as the heat does.

    This is for a search in which most moves are dear, and are meant to fail.
    """
    ceiling = min(ceiling, temperature_of(cooling))
    return Cooling(cooling.heat, as_record(_State(temperature=ceiling, ceiling=ceiling)))


def cooling_by_sample(rises: Floats, quantile: float) -> Cooling:
    """Begins a cooling at a quantile of `rises`, which are what some uphill moves would add."""
    return cooling_from(float(np.quantile(rises, quantile)), _MADE * quantile)


def copy_of(cooling: Cooling) -> Cooling:
    """Returns a cooling that goes on from the same point without changing this one."""
    return Cooling(cooling.heat, copy(cooling.state))


@inline
def allowance(cooling: Cooling, rng_state: RngState) -> float:
    """Draws the most that the next move may add to the energy.

    A move that adds d is within it with probability exp(-d / temperature), which is the Metropolis rule. Since it is
    drawn beforehand, the evaluation of a move may stop as soon as it is exceeded.
    """
    return -cooling.state.temperature * math.log((random_below(rng_state, _SIDES) + 1) / _SIDES)


@inline
def note_move(cooling: Cooling, added: float) -> None:
    """Counts a move that has been made, if it went uphill."""
    cooling.state.uphill += added > _LEVEL * cooling.state.temperature  # No branch, since it is hard to predict.


@inline
def cool(cooling: Cooling, progress: float, tried: int) -> bool:
    """Corrects the temperature if the run has come to the end of an epoch, and returns whether it has.

    `progress` runs from 0 to 1, and `tried` counts the moves that were tried since the last epoch ended.
    """
    state = cooling.state
    ended = int(progress * EPOCHS + _ROUNDING)
    epochs = ended - state.epoch
    if epochs < 1 or not cooling.heat:
        return False
    if ended > EPOCHS - _QUENCHING_EPOCHS:
        state.temperature *= 0.5**epochs
    else:
        wanted = cooling.heat * _FINAL_HEAT ** (state.epoch / EPOCHS) * tried
        factor = ((wanted + 1) / (state.uphill + 1)) ** _DAMPING
        state.temperature *= min(max(factor, _LEAST_FACTOR), _MOST_FACTOR)
        state.temperature *= _FINAL_HEAT ** ((epochs - 1) / EPOCHS)  # A short run skips epochs.
    state.temperature = min(state.temperature, state.ceiling * _FINAL_HEAT ** (ended / EPOCHS))
    state.uphill = 0.0
    state.epoch = ended
    return True
