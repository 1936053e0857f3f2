"""The kernels of the column dual: its value and a subgradient at a point, and a climb of many such steps.

A *point* has a multiplier for each job, and then one for each side row. The kernels take either a `TimeGraph` or
`Labelled` paths, and None for the other. Numba compiles only the walk that is given.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_sched._compile import inline, lean, unsigned
from pyomo_sched.instance._types import Flags, Floats, Ints

from ..r_algorithm import POINT, advance
from . import labelled_walk, plain_walk
from .labelled_walk import Arcs, Paths
from .plain_walk import TimeGraph

_ROUNDING = 1e-13  # Of the magnitudes in a value. Taken off it, so that it is a bound despite floats.
_ZERO_COST = 1e-7  # An LP's duals may leave this much reduced cost on a variable with no bound.
_NO_COLUMN = -1


class Amounts(NamedTuple):
    """What each column adds to the quantities. Column c's entries are first[c]:first[c + 1]."""

    first: Ints
    quantity: NDArray[np.int32]
    amount: Floats

    def take(self, kept: Flags) -> "Amounts":
        counts = np.diff(self.first)
        entries = np.repeat(kept, counts)
        return Amounts(np.r_[0, counts[kept].cumsum()], self.quantity[entries], self.amount[entries])


class Sides(NamedTuple):
    """The side rows, each of which keeps a linear sum of variables between `least` and `most`.

    The first variables are *quantities*, which are sums of the chosen columns' amounts. The others stand free between
    their bounds. Every row has a `least`. If it has no `most`, its multiplier is the absolute value of its entry in
    the point.
    """

    first: Ints  # Row r's entries are first[r]:first[r + 1].
    variable: Ints
    coefficient: Floats
    least: Floats
    most: Floats
    quantities: int  # How many variables are quantities.
    lower: Floats  # Per variable, like the next two. Those of quantities are not read.
    upper: Floats
    cost: Floats


class Priced(NamedTuple):
    """The columns as the kernels read them, with those on machines first."""

    job: Ints
    pool: Ints
    cost: Floats
    amounts: Amounts
    with_amounts: Ints  # The columns that have any.
    on_machines: int  # How many are on machines.
    copies: Floats  # Per pool: its machines.


class Labelled(NamedTuple):
    """All that the labelled walk needs."""

    arcs: Arcs
    paths: Paths
    weight: Floats  # Per column on a machine: its gain less its job's multiplier.


class Space(NamedTuple):
    """What an evaluation leaves behind."""

    gain: Floats  # Per column: its cost under the rows' multipliers.
    reduced: Floats  # Per variable: its cost under them.
    values: Floats  # Per variable.
    off_machine: Ints  # Per job: its column on no machine that pays most, if any pays.
    path: Ints  # The columns of all pools' shortest paths.
    shortest: Floats  # Per pool: the length of that path.
    slope: Floats  # The subgradient.
    flow: Floats  # Per column, as `mean` is per variable: sums over the evaluations, each times its `memory`.
    mean: Floats


class Climb(NamedTuple):
    """When a climb ends, and how it moves."""

    cutoff: float
    steps: int
    keeps_sum: bool  # Of the jobs' multipliers. Without any costs, only their direction matters.
    halt: Ints


@inline
def _price_sides(sides: Sides, space: Space, multipliers: Floats, slope: Floats) -> tuple[float, float]:
    """Price the variables under the rows' multipliers, and put each free-standing one at its cheaper bound.

    It begins each row's `slope` with the side that binds. Returns what the rows and those variables add to the value,
    and the magnitude of those terms.
    """
    reduced = space.reduced
    values = space.values
    value = magnitude = 0.0
    for k in range(len(reduced)):
        reduced[k] = sides.cost[k] if k >= sides.quantities else 0.0
        values[k] = 0.0
    for row in range(len(sides.least)):
        multiplier = multipliers[row] if sides.most[row] < math.inf else abs(multipliers[row])
        slope[row] = sides.least[row] if multiplier >= 0 else sides.most[row]
        value += multiplier * slope[row]
        magnitude += abs(multiplier * slope[row])
        for k in range(sides.first[row], sides.first[row + 1]):
            reduced[sides.variable[k]] -= multiplier * sides.coefficient[k]
    for k in range(sides.quantities, len(reduced)):
        values[k] = sides.lower[k] if reduced[k] > 0 else sides.upper[k]
        if abs(reduced[k]) <= _ZERO_COST and not math.isfinite(values[k]):
            values[k] = min(max(0.0, sides.lower[k]), sides.upper[k])
        value += reduced[k] * values[k]
        magnitude += (abs(reduced[k]) + abs(sides.cost[k])) * abs(values[k])
    return value, magnitude


@inline
def _price_columns(priced: Priced, space: Space) -> None:
    """Fill in `space.gain`. The indices are unsigned for speed."""
    amounts = priced.amounts
    for index in priced.with_amounts:
        column = unsigned(index)
        total = priced.cost[column]
        for k in range(unsigned(amounts.first[column]), unsigned(amounts.first[column + unsigned(1)])):
            total += space.reduced[unsigned(amounts.quantity[k])] * amounts.amount[k]
        space.gain[column] = total


@inline
def _use(priced: Priced, space: Space, point: Floats, column: int, copies: float, memory: float) -> float:
    """Add a column to the subproblem's solution. Returns the magnitude of its terms."""
    amounts = priced.amounts
    job = priced.job[column]
    space.flow[column] += copies * memory
    space.slope[job] -= copies
    magnitude = abs(priced.cost[column]) + abs(point[job])
    for k in range(amounts.first[column], amounts.first[column + 1]):
        space.values[amounts.quantity[k]] += copies * amounts.amount[k]
        magnitude += abs(space.reduced[amounts.quantity[k]] * amounts.amount[k])
    return copies * magnitude


@lean
def evaluate(
    graph: TimeGraph | None,
    labelled: Labelled | None,
    priced: Priced,
    sides: Sides,
    space: Space,
    point: Floats,
    memory: float,
) -> tuple[float, float, int]:
    """The bound at a point, the magnitude of its terms, and the number of arcs that a labelled walk tried.

    The subgradient is left in `space.slope`, and the solution is added `memory` times to `space.flow` and `space.mean`.
    With a memory of 0 the walk is for reduced costs, and so labels every column.
    """
    jobs = len(space.off_machine)
    slope = space.slope
    value, magnitude = _price_sides(sides, space, point[jobs:], slope[jobs:])
    _price_columns(priced, space)

    # Each machine takes a shortest path.
    used = tried = 0
    if graph is not None:
        used = plain_walk.walk(graph, space.gain, point, space.path)
        for pool in range(len(space.shortest)):
            space.shortest[pool] = graph.distance[graph.source[pool + 1] - 1]
    if labelled is not None:
        for column in range(priced.on_machines):
            labelled.weight[column] = space.gain[column] - point[unsigned(priced.job[column])]
        tried = labelled_walk.walk(labelled.arcs, labelled.paths, labelled.weight, memory == 0)
        used = labelled_walk.trace(labelled.paths, space.path)
        for pool in range(len(space.shortest)):
            space.shortest[pool] = labelled.paths.shortest[pool]
    for pool in range(len(space.shortest)):
        value += priced.copies[pool] * space.shortest[pool]

    # Each job takes its cheapest column on no machine, if that costs less than its multiplier.
    for job in range(jobs):
        slope[job] = 1.0
        space.off_machine[job] = _NO_COLUMN
    for column in range(priced.on_machines, len(priced.job)):
        job = priced.job[column]
        rival = space.off_machine[job]
        if space.gain[column] < (point[job] if rival == _NO_COLUMN else space.gain[rival]):
            space.off_machine[job] = column
    for job in range(jobs):
        column = space.off_machine[job]
        if column == _NO_COLUMN:
            value += point[job]
            magnitude += abs(point[job])
        else:
            value += space.gain[column]
            magnitude += _use(priced, space, point, column, 1.0, memory)
    for column in space.path[:used]:
        magnitude += _use(priced, space, point, column, priced.copies[priced.pool[column]], memory)

    # Each row's slope is what the solution lacks there.
    for row in range(len(sides.least)):
        for k in range(sides.first[row], sides.first[row + 1]):
            slope[jobs + row] -= sides.coefficient[k] * space.values[sides.variable[k]]
        if point[jobs + row] < 0 and sides.most[row] == math.inf:
            slope[jobs + row] = -slope[jobs + row]
    if memory:
        for k in range(len(space.mean)):
            space.mean[k] += memory * space.values[k]
    return value - _ROUNDING * magnitude, magnitude, tried


@lean
def climb(
    graph: TimeGraph | None,
    labelled: Labelled | None,
    priced: Priced,
    sides: Sides,
    space: Space,
    ascent: Floats,
    best: Floats,
    run: Climb,
) -> tuple[float, int, int]:
    """Take steps of the r-algorithm whose state is `ascent`. The k-th solution is remembered k times.

    Returns the best value, whose point is put in `best`, the steps taken and the arcs tried.
    """
    jobs = len(space.off_machine)
    point = ascent[POINT]
    top = -math.inf
    arcs_tried = 0
    for step in range(1, run.steps + 1):
        value, _, tried = evaluate(graph, labelled, priced, sides, space, point, 1.0 * step)
        arcs_tried += tried
        if value > top:
            top = value
            for k in range(len(best)):
                best[k] = point[k]
        if run.keeps_sum:
            mean = 0.0
            for job in range(jobs):
                mean += space.slope[job] / jobs
            for job in range(jobs):
                space.slope[job] -= mean
        if top > run.cutoff or run.halt[0] or not advance(ascent, space.slope):
            return top, step, arcs_tried
    return top, run.steps, arcs_tried
