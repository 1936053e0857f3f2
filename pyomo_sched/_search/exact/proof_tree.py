"""Finds a tree proof: Lagrangian branch and bound on the verifier's own network.

Compiled code only proposes multipliers. Every deletion and branch is made by the replay itself, so a proof that is
finished here is one that the verifier accepts. At each node it climbs the dual and deletes what the multipliers rule
out. If the node stays open, it adds jobs to the network's state where there is one machine, and otherwise branches.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._clock import Clock
from pyomo_sched._json_types import Record
from pyomo_sched.certificate.proofs import _network
from pyomo_sched.certificate.proofs._network import JUNCTION
from pyomo_sched.certificate.proofs._statement import NotProved
from pyomo_sched.certificate.proofs._tables import BARRED, LARGEST_MULTIPLIER
from pyomo_sched.certificate.proofs._tree import Replay
from pyomo_sched.instance._types import Floats, Ints

from ..duals import r_algorithm
from ..duals.network.dag import Network, Rows, maximise_dual, shortest_paths
from ..duals.network.sublimation import narrowest
from .network_tree.branching import least_settled_job

_STALL = 0.03  # A climb has stalled if it closed less than this share of the node's gap.
_LARGE = 20_000  # Arcs from which it pays to delete after every climb.
_MOST_SUBLIMATED_ARCS = 2_000_000
_MOST_RETRIES = 8  # At a node that has no choice left to branch on.
_FURTHER_STEPS = 20  # Of a climb, beside one for each multiplier, or half of one on a single machine.
_CLIMB_PAST = 4.0  # For each multiplier and machine, so that rounding them to whole numbers cannot undo the proof.
_SUBLIMATED_STEP = 0.3  # Multipliers move less after jobs are added to the state than after a branch.
_IN_DOUBT = 0.1  # A job's place is settled if it has no more than this share elsewhere.

_TRACE = 1e-9  # Of flow on every choice, so that each job has some.


class _Averaged(NamedTuple):
    """A network as it was when its dual settled, and the share of the recent paths on each of its nodes."""

    network: _network.Network
    flow: Floats


class _Branch(NamedTuple):
    """A branching step, with its entries in the order in which a proof lists them."""

    job: int
    pool: int | None  # None for any pool.
    end: int  # One side runs the job there by this time, and the other has all of its other choices.


class TreeProof:
    """Searches until the replay has no open network left, and records the steps that it takes there."""

    def __init__(self, replay: Replay, clock: Clock) -> None:
        self.replay = replay
        self.clock = clock
        self.steps: list[Record] = []
        tables = self.tables = replay.tables
        amounts = [amount.T.ravel() for amount, _ in tables.rows]
        self._amounts = np.array(amounts, float).reshape(len(amounts), tables.size.size)
        self._least = np.array([least for _, least in tables.rows], float)
        self._row_size = np.r_[np.ones(tables.jobs), np.abs(self._amounts).max(axis=1, initial=1)]
        self._single = tables.copies.sum() == 1

    def find(self, point: Floats) -> list[Record]:
        """The steps of a whole proof, starting from these multipliers, which are in the tables' units.

        Raises:
            NotProved: Past the verifier's limits, or if the claim is false.
        """
        self._delete(point)
        points = [point]  # For each open network, the multipliers to start from.
        retries = 0
        rough = True  # The multipliers may be far from the best, as they are not just after jobs joined the state.
        while self.replay.open:
            point, averaged = self._raise(points.pop(), rough=rough)
            if averaged is None:
                retries = 0
                rough = True
            elif self._sublimate(point):
                points.append(point)
                rough = False
            elif branch := self._branch(averaged):
                self._take({"branch": list(branch)})
                points += [point, point]
            elif (retries := retries + 1) > _MOST_RETRIES:
                raise NotProved("its multipliers did not settle")
            else:
                points.append(point)
        return self.steps

    def _take(self, step: Record) -> None:
        self.clock.check()
        self.replay.take(step)
        self.steps.append(step)

    def _delete(self, point: Floats) -> bool:
        """Have the replay delete what these multipliers rule out, once rounded. True if that closed the node."""
        before = max(1, len(self.replay.open))
        most = LARGEST_MULTIPLIER // (1 + len(self._least)) // self._row_size
        signed = np.r_[point[: self.tables.jobs], np.abs(point[self.tables.jobs :])]
        self._take({"multipliers": np.rint(np.clip(signed, -most, most)).astype(np.int64).tolist()})
        return len(self.replay.open) < before

    def _compiled(self) -> tuple[Network, Rows, Ints]:
        """The open network and its rows as the kernels take them, and the replay's number for each of its nodes."""
        own = self.replay.open[-1]
        pools = len(self.tables.copies)
        place = np.zeros(len(own.job), np.int64)  # Within each pool, the source goes first and the sink last.
        place[own.source], place[own.sink] = -1, 1
        order = np.lexsort((place, own.pool))
        number = np.argsort(order)
        arcs = np.argsort(own.pool[own.head].astype(np.int16), kind="stable")
        network = Network(
            source=np.r_[number[own.source], len(order)],
            sink=np.r_[number[own.source[1:]], len(order)] - 1,
            copies=self.tables.copies.astype(float),
            option=np.where(own.job == JUNCTION, self.tables.size.size, own.job * pools + own.pool)[order],
            end=own.end[order],
            cost=own.cost[order].astype(float),
            first=np.r_[0, np.bincount(own.head, minlength=len(order))[order].cumsum()],
            tail=number[own.tail[arcs]].astype(np.uint32),
        )
        return network, Rows(np.where(own.reject < BARRED, own.reject, np.inf), self._amounts, self._least), order

    def _raise(self, point: Floats, *, rough: bool) -> tuple[Floats, _Averaged | None]:
        """Climb the open node's dual. Returns the best multipliers and, unless they closed it, the average paths."""
        cutoff = self.tables.most + _CLIMB_PAST * len(point) * self.tables.copies.sum()
        if (len(self.replay.open[-1].tail) > _LARGE or not rough) and self._delete(point):
            return point, None
        network, rows, order = self._compiled()
        top, _ = shortest_paths(network, rows, point)
        step = self._first_step(point, top, cutoff) * (1 if rough else _SUBLIMATED_STEP)
        state = r_algorithm.start(point, step / self._row_size)
        steps = (len(point) // 2 if self._single else len(point)) + _FURTHER_STEPS
        most_stalls = 2 if rough else 1
        stalls = 0
        while True:
            own = self.replay.open[-1]
            flow = np.zeros(len(order))
            taken = steps
            if top <= cutoff:
                found = point.copy()
                value, taken = maximise_dual(network, rows, state, found, flow, cutoff, steps, self.clock.halt)
                stalls = stalls + 1 if value - top < _STALL * (cutoff - top) else 0
                if value > top:
                    top, point = value, found
            done = top > cutoff or stalls >= most_stalls or taken < steps
            if done or len(network.tail) > _LARGE:
                if self._delete(point):
                    return point, None
                if done:
                    return point, _Averaged(own, flow[np.argsort(order)] / (taken * (taken + 1) / 2))
                network, rows, order = self._compiled()
            self.clock.check()

    def _first_step(self, point: Floats, value: float, cutoff: float) -> float:
        """About the gap that is left, but long enough to count among the tables' large whole numbers."""
        if self.tables.most:
            return max(cutoff - value, 1e-4 * cutoff, 1e4)
        return max(-value, 0.01 * np.abs(point).max(), 1e6)

    def _sublimate(self, point: Floats) -> bool:
        """Add to the state the narrowest required jobs that the shortest path miscounts. False if it adds none."""
        own = self.replay.open[-1]
        jobs = self.tables.jobs
        if not self._single or len(own.tail) > _MOST_SUBLIMATED_ARCS:
            return False
        network, rows, _ = self._compiled()
        _, path = shortest_paths(network, rows, point)
        count = np.bincount(network.option, path, jobs + 1)[:jobs]
        miscounted = np.flatnonzero((count != 1) & (own.reject == BARRED))
        for job in narrowest(own.job, miscounted, jobs).tolist():
            self._take({"state": job})
        return bool(len(miscounted))

    def _branch(self, averaged: _Averaged) -> _Branch | None:
        """A branch on whether a job runs, or else where, or else when; None if no job has a choice left.

        The choices are read off the network as it is now, which may have lost nodes since the average was taken.
        """
        tables = self.tables
        now = self.replay.open[-1]
        pools = len(tables.copies)
        runs = now.job != JUNCTION
        possible = np.zeros((tables.jobs, pools + 1), bool)  # The last place is rejection.
        possible[now.job[runs], now.pool[runs]] = True
        possible[:, pools] = now.reject < BARRED
        low = np.full(tables.jobs, tables.slots)
        high = np.zeros(tables.jobs, np.int64)
        np.minimum.at(low, now.job[runs], now.end[runs])
        np.maximum.at(high, now.job[runs], now.end[runs])
        has_times = (low < high).any()

        earlier = averaged.network
        ran = earlier.job != JUNCTION
        job = earlier.job[ran]
        flow = averaged.flow[ran] + _TRACE
        share = np.bincount(job * pools + earlier.pool[ran], flow, tables.size.size).reshape(-1, pools)
        places = (np.c_[share, np.maximum(0, 1 - share.sum(axis=1))] + _TRACE) * possible
        doubt = (1 - places.max(axis=1) / (places.sum(axis=1) + 1e-300) + 1e-12) * (possible.sum(axis=1) > 1)
        if doubt.max() > (_IN_DOUBT if has_times else 0):
            shortest = np.where(tables.size > 0, tables.size, tables.slots).min(axis=0)
            chosen = int((doubt * shortest).argmax())
            is_often_rejected = possible[chosen, pools] and places[chosen, pools] > _IN_DOUBT * places[chosen].sum()
            if is_often_rejected or possible[chosen, :pools].sum() == 1:
                return _Branch(chosen, None, tables.slots)
            return _Branch(chosen, int(places[chosen, :pools].argmax()), tables.slots)
        if not has_times:
            return None
        weight = flow / share.sum(axis=1)[job]
        chosen, mean_end = least_settled_job(job, weight, earlier.end[ran], earlier.cost[ran], low < high)
        return _Branch(chosen, None, int(np.clip(mean_end, low[chosen], high[chosen] - 1)))
