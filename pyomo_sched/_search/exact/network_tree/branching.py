"""Reads a fractional solution off the dual's recent paths, rounds it, and chooses where to branch.

A wrong average can only make the tree larger, since each split is a partition whatever the point.
"""

from typing import Any, NamedTuple

import numpy as np

from pyomo_sched._search.duals.network.dag import Network
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._timing import list_schedule
from pyomo_sched.instance._types import NEVER, Flags, Floats, Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._timing import generate, retimed


class Branch(NamedTuple):
    banned: Ints  # Nodes of the network.
    must_run: int | None = None  # A job that can no longer be left out.


class AveragedPrimal:
    """The nodes that run a job, and the share of their job that recent paths gave them."""

    def __init__(self, costs: Costs, network: Network, flow: Floats, may_go: Flags) -> None:
        instance, self.costs, self.may_go, self.all_flow = costs.instance, costs, may_go, flow
        self.node = np.flatnonzero(network.option < instance.duration.size)
        option, self.end, self.flow = network.option[self.node], network.end[self.node], flow[self.node] + 1e-9
        self.job, self.pool = np.divmod(option, instance.pools)
        self.share = np.bincount(option, self.flow, instance.duration.size).reshape(instance.duration.shape)
        self.ends = np.bincount(option, self.flow * self.end, instance.duration.size).reshape(instance.duration.shape)

    def rounded(self) -> Solution:
        """Where every job has one option left, this is that very schedule or a better one."""
        instance, done = self.costs.instance, self.share.sum(axis=1)
        jobs = np.flatnonzero(~self.may_go | (done > 0.5))
        pool = np.where(instance.duration > 0, self.share, -1).argmax(axis=1)[jobs]
        start = self.ends[jobs, pool] / np.maximum(self.share[jobs, pool], 1e-300) - instance.duration[jobs, pool]
        order = np.argsort(np.round(start, 6), kind="stable")
        if isinstance(self.costs, ShopCosts):  # It does every job on one machine, which may have to wait.
            hold = np.maximum(instance.release, np.round(start).astype(np.int64))
            return retimed(self.costs, generate(self.costs, order, pool, hold))
        return list_schedule(self.costs, jobs[order], pool[order])


def split(primal: AveragedPrimal) -> list[Branch]:
    """Two branches that share out one job's options, the likelier last; none if no job has a choice left."""
    instance = primal.costs.instance
    places = np.c_[primal.share, primal.may_go * (np.maximum(0, 1 - primal.share.sum(axis=1)) + 1e-9)]
    doubt = np.where((places > 0).sum(axis=1) > 1, 1 - places.max(axis=1) / (places.sum(axis=1) + 1e-300) + 1e-12, 0)
    low = np.full(instance.jobs, NEVER)
    high = np.zeros(instance.jobs, np.int64)
    np.minimum.at(low, primal.job, primal.end)
    np.maximum.at(high, primal.job, primal.end)
    if doubt.max() <= (0.1 if (low < high).any() else 0):
        return _in_time(primal, low, high) if (low < high).any() else []
    job = int((doubt * instance.shortest).argmax())
    own, place = primal.job == job, int(places[job].argmax())
    if place == instance.pools:
        return [Branch(primal.node[:0], job), Branch(primal.node[own])]
    there = primal.pool == place
    return [Branch(primal.node[own & there]), Branch(primal.node[own & ~there], job)]


def _in_time(primal: AveragedPrimal, low: Ints, high: Ints) -> list[Branch]:
    """Pinning down the job whose cost is least settled moves the bound most."""
    count = primal.costs.instance.jobs
    weight = primal.flow / primal.share.sum(axis=1)[primal.job]

    def mean_and_spread(values: Floats) -> tuple[Any, Any]:
        mean = np.bincount(primal.job, weight * values, count)
        return mean, np.bincount(primal.job, weight * np.abs(values - mean[primal.job]), count)

    (mean, in_time) = mean_and_spread(1.0 * primal.end)
    (_, in_cost) = mean_and_spread(primal.costs(primal.job, primal.end))
    score = in_cost / (in_cost.mean() or 1) + 0.03 * in_time / (in_time.mean() or 1)
    job = int(np.where(low < high, score, -1).argmax())
    own = primal.job == job
    early = primal.end <= min(max(int(mean[job]), low[job]), high[job] - 1)
    later = Branch(primal.node[own & early], job)
    sooner = Branch(primal.node[own & ~early])
    return [later, sooner] if weight[own & early].sum() >= 0.5 else [sooner, later]
