"""Finds a tree proof: Lagrangian branch and bound on the verifier's own network.

Compiled code only proposes multipliers. Every deletion and branch is made by the replay itself, so a proof that is
finished here is one that the verifier accepts.
"""

from typing import Any

import numpy as np

from pyomo_sched._clock import Clock
from pyomo_sched.certificate.proofs import _network
from pyomo_sched.certificate.proofs._network import JUNCTION
from pyomo_sched.certificate.proofs._statement import NotProved
from pyomo_sched.certificate.proofs._tables import BARRED, LARGEST_MULTIPLIER
from pyomo_sched.certificate.proofs._tree import Replay
from pyomo_sched.instance._types import Floats, Ints

from ..duals import r_algorithm
from ..duals.network.dag import Network, Rows, maximise_dual
from ..duals.network.sublimation import narrowest

_STALL = 0.03  # A climb has stalled if it closed less than this share of the node's gap.
_LARGE = 20_000  # Arcs from which it pays to delete after every climb.
_MOST_SUBLIMATED_ARCS = 2_000_000
_MOST_RETRIES = 8  # At a node that has no choice left to branch on.


class TreeProof:
    def __init__(self, replay: Replay, clock: Clock) -> None:
        self.replay, self.tables, self.clock = replay, replay.tables, clock
        self.steps: list[dict[str, Any]] = []
        tables = self.tables
        amounts = [amount.T.ravel() for amount, _ in tables.rows]
        self._amounts = np.array(amounts, float).reshape(len(amounts), tables.size.size)
        self._least = np.array([least for _, least in tables.rows], float)
        self._row_size = np.r_[np.ones(tables.jobs), np.abs(self._amounts).max(axis=1, initial=1)]
        self._single = tables.copies.sum() == 1

    def find(self, point: Floats) -> list[dict[str, Any]]:
        """From multipliers in the tables' units.

        Raises:
            NotProved: Past the verifier's limits, or if the claim is false.
        """
        self._delete(point)
        points, retries, rough = [point], 0, True
        while self.replay.open:
            point, share = self._raise(points.pop(), rough=rough)
            if share is None:
                retries, rough = 0, True
            elif self._sublimate(point):
                points.append(point)
                rough = False
            elif branch := self._branch(share):
                self._take({"branch": branch})
                points += [point, point]
            elif (retries := retries + 1) > _MOST_RETRIES:
                raise NotProved("its multipliers did not settle")
            else:
                points.append(point)
        return self.steps

    def _take(self, step: dict[str, Any]) -> None:
        self.clock.check()
        self.replay.take(step)
        self.steps.append(step)

    def _delete(self, point: Floats) -> bool:
        """Whether that closed the node."""
        before, most = max(1, len(self.replay.open)), LARGEST_MULTIPLIER // (1 + len(self._least)) // self._row_size
        signed = np.r_[point[: self.tables.jobs], np.abs(point[self.tables.jobs :])]
        self._take({"multipliers": np.rint(np.clip(signed, -most, most)).astype(np.int64).tolist()})
        return len(self.replay.open) < before

    def _compiled(self) -> tuple[Network, Rows, Ints]:
        """The open network pool by pool, and where its nodes came from."""
        own, pools = self.replay.open[-1], len(self.tables.copies)
        place = np.zeros(len(own.job), np.int64)
        place[own.source], place[own.sink] = -1, 1
        order = np.lexsort((place, own.pool))
        number = np.argsort(order)
        arcs = np.argsort(own.pool[own.head].astype(np.int16), kind="stable")
        network = Network(
            np.r_[number[own.source], len(order)],
            np.r_[number[own.source[1:]], len(order)] - 1,
            self.tables.copies.astype(float),
            np.where(own.job == JUNCTION, self.tables.size.size, own.job * pools + own.pool)[order],
            own.end[order],
            own.cost[order].astype(float),
            np.r_[0, np.bincount(own.head, minlength=len(order))[order].cumsum()],
            number[own.tail[arcs]].astype(np.uint32),
        )
        return network, Rows(np.where(own.reject < BARRED, own.reject, np.inf), self._amounts, self._least), order

    def _raise(self, point: Floats, *, rough: bool) -> tuple[Floats, tuple[_network.Network, Floats] | None]:
        """Better multipliers, and unless they closed the node, its network with the share of paths on each node."""
        cutoff = self.tables.most + 4.0 * len(point) * self.tables.copies.sum()
        if (len(self.replay.open[-1].tail) > _LARGE or not rough) and self._delete(point):
            return point, None
        network, rows, order = self._compiled()
        top = self._walk(network, rows, point)[0]
        step = max(cutoff - top, 1e-4 * cutoff, 1e4) if self.tables.most else max(-top, 0.01 * np.abs(point).max(), 1e6)
        state = r_algorithm.start(point, step * (1 if rough else 0.3) / self._row_size)
        stalls, steps = 0, len(point) // (2 if self._single else 1) + 20
        while True:
            own, flow, found, taken = self.replay.open[-1], np.zeros(len(order)), point.copy(), steps
            if top <= cutoff:
                value, taken = maximise_dual(network, rows, state, found, flow, cutoff, steps, self.clock.halt)
                stalls = stalls + 1 if value - top < _STALL * (cutoff - top) else 0
                top, point = max(top, value), found if value > top else point
            done = top > cutoff or stalls >= 1 + rough or taken < steps
            if done or len(network.tail) > _LARGE:
                if self._delete(point):
                    return point, None
                if done:
                    return point, (own, flow[np.argsort(order)] / (taken * (taken + 1) / 2))
                network, rows, order = self._compiled()
            self.clock.check()

    def _walk(self, network: Network, rows: Rows, point: Floats) -> tuple[float, Floats]:
        flow, state = np.zeros(len(network.cost)), r_algorithm.start(point, np.ones(len(point)))
        return maximise_dual(network, rows, state, point.copy(), flow, 1e300, 1, self.clock.halt)[0], flow

    def _sublimate(self, point: Floats) -> bool:
        """Add the required jobs that the shortest path miscounts, and whose windows are shortest."""
        own, jobs = self.replay.open[-1], self.tables.jobs
        if not self._single or len(own.tail) > _MOST_SUBLIMATED_ARCS:
            return False
        network, rows, _ = self._compiled()
        count = np.bincount(network.option, self._walk(network, rows, point)[1], jobs + 1)[:jobs]
        miscounted = np.flatnonzero((count != 1) & (own.reject == BARRED))
        for job in narrowest(own.job, miscounted, jobs).tolist():
            self._take({"state": job})
        return bool(len(miscounted))

    def _branch(self, averaged: tuple[_network.Network, Floats]) -> list[Any] | None:
        """On whether a job runs, or else where, or else when. Choices are read off the network as it is now."""
        (earlier, flow), now, tables = averaged, self.replay.open[-1], self.tables
        pools, runs = len(tables.copies), now.job != JUNCTION
        possible = np.zeros((tables.jobs, pools + 1), bool)
        possible[now.job[runs], now.pool[runs]], possible[:, pools] = True, now.reject < BARRED
        low, high = np.full(tables.jobs, tables.slots), np.zeros(tables.jobs, np.int64)
        np.minimum.at(low, now.job[runs], now.end[runs])
        np.maximum.at(high, now.job[runs], now.end[runs])
        job, pool, end, cost, flow = (column[earlier.job != JUNCTION] for column in (*earlier[:4], flow + 1e-9))
        share = np.bincount(job * pools + pool, flow, tables.size.size).reshape(-1, pools)
        places = (np.c_[share, np.maximum(0, 1 - share.sum(axis=1))] + 1e-9) * possible
        doubt = (1 - places.max(axis=1) / (places.sum(axis=1) + 1e-300) + 1e-12) * (possible.sum(axis=1) > 1)
        if doubt.max() > (0.1 if (low < high).any() else 0):
            chosen = int((doubt * np.where(tables.size > 0, tables.size, tables.slots).min(axis=0)).argmax())
            rejected = possible[chosen, pools] and places[chosen, pools] > 0.1 * places[chosen].sum()
            alone = possible[chosen, :pools].sum() == 1
            return [chosen, None if rejected or alone else int(places[chosen, :pools].argmax()), tables.slots]
        if not (low < high).any():
            return None
        weight = flow / share.sum(axis=1)[job]
        means = [np.bincount(job, weight * values, tables.jobs) for values in (end, cost)]
        in_time, in_cost = (
            np.bincount(job, weight * np.abs(values - mean[job]), tables.jobs)
            for values, mean in zip((end, cost), means)
        )
        score = in_cost / (in_cost.mean() or 1) + 0.03 * in_time / (in_time.mean() or 1)
        chosen = int(np.where(low < high, score, -1).argmax())
        return [chosen, None, int(np.clip(means[0][chosen], low[chosen], high[chosen] - 1))]
