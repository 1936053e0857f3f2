"""A shop's *stages*: groups of machines, each with the jobs that must be done and can run nowhere else."""

from typing import NamedTuple

import numpy as np

from .._types import Flags, Ints
from ._instance import ShopInstance

_MOST_STAGES = 100


class Stage(NamedTuple):
    """Some pools, and the jobs that must run in them."""

    pools: Ints
    jobs: Ints
    load: float  # The jobs' least work, divided by the number of machines.


def stages_of(instance: ShopInstance) -> list[Stage]:
    """Return the shop's stages, with the busiest first.

    A job's *choice* is the set of pools that can run it. The stages are the groups of pools that overlapping choices
    connect, and the choices that the most jobs have.
    """
    jobs = np.flatnonzero(~instance.optional & instance.possible)
    if not len(jobs):
        return []
    # Each choice is packed into one string of bytes, since those are far quicker to compare than rows.
    packed = np.packbits(instance.duration[jobs] > 0, axis=1)
    rows = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
    _, first, choice_of, users = np.unique(rows, return_index=True, return_inverse=True, return_counts=True)
    choices = instance.duration[jobs[first]] > 0
    common = choices[np.argsort(-users, kind="stable")[:_MOST_STAGES]]
    stages = []
    for group in np.unique(np.r_[_connected(choices), common], axis=0):
        stays_inside = choices[:, ~group].sum(axis=1) == 0
        own = jobs[stays_inside[choice_of]]
        load = instance.shortest[own].sum(dtype=float) / instance.count[group].sum()
        stages.append(Stage(np.flatnonzero(group), own, load))
    return sorted(stages, key=lambda stage: -stage.load)[:_MOST_STAGES]


def _connected(choices: Flags) -> Flags:
    """Return a table of groups by pools. Two pools share a group if a chain of choices leads from one to the other."""
    pools = choices.shape[1]
    leader = np.arange(pools)  # Per pool: the lowest pool that it is known to be connected with.
    choice, pool = np.nonzero(choices)
    while True:
        least = np.full(len(choices), pools)
        np.minimum.at(least, choice, leader[pool])
        if (leader[pool] == least[choice]).all():
            return np.unique(least)[:, None] == leader
        np.minimum.at(leader, pool, least[choice])
        leader = leader[leader]
