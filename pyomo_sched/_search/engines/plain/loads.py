"""The engines for a makespan that depends on the machines' loads alone."""

import numpy as np

from pyomo_sched._search.local.plain.exchanges import exchanged
from pyomo_sched.instance._types import Ints
from pyomo_sched.problem._features import Feature, Scope

from ..engine import Engine, Snapshot
from ..findings import Findings, Proof

LARGEST_LOAD = Scope(Feature.DIFFERENT_MACHINES, needs=Feature.MAKESPAN | Feature.SEVERAL_MACHINES)
_MOST_SUBSET_SUM_BITS = 2e10  # Jobs times the makespan.
_AMBITIONS = 1, 0.5, 0, 0  # Each search aims at this share of the way from one below the best makespan to the bound.


class Exchanges(Engine):
    """Exchanges jobs between machines, aiming first at the bound and then ever nearer to the best makespan."""

    name = "exchange chains"
    scopes = (LARGEST_LOAD,)

    def step(self, state: Snapshot, work: float) -> Findings:
        each = work / len(_AMBITIONS)
        for share in _AMBITIONS:
            if state.solution is not None and not state.gap_closed:
                limit = int(state.value - 1 - share * (state.value - 1 - max(0, state.bound)))
                yield exchanged(state.instance, state.solution, limit, each, state.rng, state.clock.halt)


class PackingBound(Engine):
    """Bounds the makespan on identical machines by counting the longest jobs, and by the sums that loads can have."""

    name = "packing bound"
    scopes = (LARGEST_LOAD._replace(handles=Feature.NONE),)

    def step(self, state: Snapshot, work: float) -> Findings:
        self.exhausted = True
        sizes = np.sort(state.instance.shortest)[::-1]
        bound = max(int(state.bound), _counting_bound(sizes, state.instance.machines))
        if bound < state.value and len(sizes) * state.value <= _MOST_SUBSET_SUM_BITS:
            bound = _next_subset_sum(sizes, bound, int(state.value))
        yield Proof(bound)


def _counting_bound(sizes: Ints, machines: int) -> int:
    """A lower bound on the largest load, for sizes that are sorted from the longest.

    Of the l longest jobs, the k machines that have most of them have at least k * (l // m) + min(k, l % m). At best
    those are the shortest of the l, and are shared out evenly. It tries each l, with k = l % m, or m if that is 0.
    """
    longest = np.arange(1, len(sizes) + 1)
    total = np.r_[0, sizes.cumsum()]
    fullest = np.where(longest % machines, longest % machines, machines)
    jobs = fullest * (longest // machines) + longest % machines
    work = total[longest] - total[longest - jobs]
    return int((-(-work // fullest)).max())


def _next_subset_sum(sizes: Ints, least: int, most: int) -> int:
    """The first sum of some of the sizes from `least` on. There must be one up to `most`."""
    sums = 1  # Bit s is set if some of the sizes add up to s.
    within = (2 << most) - 1
    for size in sizes.tolist():
        sums = (sums | sums << size) & within
    sums >>= least
    lowest_bit = sums & -sums
    return least + lowest_bit.bit_length() - 1
