"""Reads a fractional solution off the dual's recent paths, rounds it, and chooses where to branch.

A wrong average can only make the tree larger, since each split is a partition whatever the point.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._search.duals.network.dag import Network
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._timing import list_schedule
from pyomo_sched.instance._types import NEVER, Flags, Floats, Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._timing import generate, retimed

_IN_DOUBT = 0.1  # A job's place is settled if it has no more than this share elsewhere.
_SPREAD_IN_TIME = 0.03  # What a job's unsettled end counts for, beside its unsettled cost.
_TRACE = 1e-9  # Of flow on every choice, so that each job has some.


class Branch(NamedTuple):
    """What one child of a node gives up."""

    banned: Ints  # Nodes of the network.
    must_run: int | None = None  # A job that can no longer be left out.


class AveragedPrimal:
    """A fractional solution: the nodes that run a job, and the share of their job that recent paths gave them.

    `may_go` says which jobs may still be rejected.
    """

    def __init__(self, costs: Costs, network: Network, flow: Floats, may_go: Flags) -> None:
        self.costs = costs
        self.may_go = may_go
        self.all_flow = flow  # With that of the junctions.
        duration = costs.instance.duration
        self.node = np.flatnonzero(network.option < duration.size)
        option = network.option[self.node]
        self.job, self.pool = np.divmod(option, costs.instance.pools)
        self.end = network.end[self.node]
        self.flow = flow[self.node] + _TRACE
        # Jobs by pools: the flow, and the sum of the ends weighted by it.
        self.share = np.bincount(option, self.flow, duration.size).reshape(duration.shape)
        self.ends = np.bincount(option, self.flow * self.end, duration.size).reshape(duration.shape)

    def rounded(self) -> Solution:
        """Run each job in its likeliest pool, in the order of the mean starts there.

        Where every job has one option left, this is that very schedule or a better one.
        """
        instance = self.costs.instance
        done = self.share.sum(axis=1)
        jobs = np.flatnonzero(~self.may_go | (done > 0.5))
        pool = np.where(instance.duration > 0, self.share, -1).argmax(axis=1)[jobs]
        start = self.ends[jobs, pool] / np.maximum(self.share[jobs, pool], 1e-300) - instance.duration[jobs, pool]
        order = np.argsort(np.round(start, 6), kind="stable")
        if isinstance(self.costs, ShopCosts):  # It does every job on one machine, which may have to wait.
            hold = np.maximum(instance.release, np.round(start).astype(np.int64))
            return retimed(self.costs, generate(self.costs, order, pool, hold))
        return list_schedule(self.costs, jobs[order], pool[order])


def split(primal: AveragedPrimal) -> list[Branch]:
    """Two branches that share out one job's options, with the likelier last; none if no job has a choice left.

    They differ in a job's *place*, which is a pool or rejection, if any is in doubt, and otherwise in when a job ends.
    """
    instance = primal.costs.instance
    places = np.c_[primal.share, primal.may_go * (np.maximum(0, 1 - primal.share.sum(axis=1)) + _TRACE)]
    doubt = np.where((places > 0).sum(axis=1) > 1, 1 - places.max(axis=1) / (places.sum(axis=1) + 1e-300) + 1e-12, 0)
    low = np.full(instance.jobs, NEVER)
    high = np.zeros(instance.jobs, np.int64)
    np.minimum.at(low, primal.job, primal.end)
    np.maximum.at(high, primal.job, primal.end)
    has_times = (low < high).any()
    if has_times and doubt.max() <= _IN_DOUBT:
        return _in_time(primal, low, high)
    if doubt.max() <= 0:
        return []
    job = int((doubt * instance.shortest).argmax())
    own = primal.job == job
    place = int(places[job].argmax())
    if place == instance.pools:
        return [Branch(primal.node[:0], job), Branch(primal.node[own])]
    there = primal.pool == place
    return [Branch(primal.node[own & there]), Branch(primal.node[own & ~there], job)]


def _in_time(primal: AveragedPrimal, low: Ints, high: Ints) -> list[Branch]:
    """Split one job's nodes at its mean end. `low` and `high` are each job's first and last possible ends."""
    weight = primal.flow / primal.share.sum(axis=1)[primal.job]
    job, mean_end = least_settled_job(primal.job, weight, primal.end, primal.costs(primal.job, primal.end), low < high)
    own = primal.job == job
    early = primal.end <= min(max(int(mean_end), low[job]), high[job] - 1)
    later = Branch(primal.node[own & early], job)
    sooner = Branch(primal.node[own & ~early])
    return [later, sooner] if weight[own & early].sum() >= 0.5 else [sooner, later]


def least_settled_job(job: Ints, weight: Floats, end: Ints, cost: Floats, has_choice: Flags) -> tuple[int, float]:
    """Of the jobs that have a choice of ends, the one whose cost is most spread, and its mean end.

    Pinning that job down moves the bound most. The first four arguments run over nodes, and each job's weights add up
    to 1.
    """

    def mean(values: Ints | Floats) -> Floats:
        return np.bincount(job, weight * values, len(has_choice)).astype(float)

    mean_end = mean(end)
    in_time = mean(np.abs(end - mean_end[job]))
    in_cost = mean(np.abs(cost - mean(cost)[job]))
    score = in_cost / (in_cost.mean() or 1) + _SPREAD_IN_TIME * in_time / (in_time.mean() or 1)
    chosen = int(np.where(has_choice, score, -1).argmax())
    return chosen, float(mean_end[chosen])
