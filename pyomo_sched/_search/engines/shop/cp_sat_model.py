"""A shop as a CP-SAT model, with an optional interval for each job and each pool that can run it.

CP-SAT needs whole numbers, so the objective counts the costs' *quanta*. A pool's *home* is the pool whose machines it
takes: with modes, several pools share one. A *real* pool is one of the user's machines.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from ortools.sat.python import cp_model
from ortools.sat.python.cp_model import IntervalVar, IntVar, LinearExpr

from pyomo_sched.instance._columns import Columns
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import NEVER, Ints
from pyomo_sched.instance.costs._maxima import Maximum
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._windows import windows_below
from pyomo_sched.problem._features import Feature

_DEPOT = 0  # The node of a machine's circuit that stands for time 0, and for the end.


class ShopModel:
    """A model whose solutions are the schedules with values between `low` and `high`."""

    def __init__(self, costs: ShopCosts, hint: Solution | None, low: float, high: float) -> None:
        self.costs = costs
        self.instance = costs.instance
        self.model = cp_model.CpModel()
        # Per job.
        _, self.last = windows_below(costs, high, costs.floor())  # Its latest end in such a schedule.
        self.start: list[IntVar] = []
        self.end: list[LinearExpr] = []
        self.runs: list[dict[int, IntVar]] = []  # By pool: whether it runs there.
        self.done: list[IntVar] = []
        # Intervals, each with the pool whose machine it takes, and each with its need of every resource.
        self.on_machines: list[tuple[int, IntervalVar]] = []
        self.holding: list[tuple[list[int], IntervalVar]] = []

        self._add_jobs()
        self._share_machines()
        self._share_resources()
        self._add_links()
        self._add_targets()
        objective = sum(map(self._cost, range(self.instance.jobs))) + sum(map(self._largest, costs.maxima))
        if Feature.SETUPS in costs.features:
            objective += self._quanta(costs.setup_rate) * sum(map(self._sequence, range(self.instance.real_pools)))
        self.model.add_linear_constraint(objective, int(np.floor(low / costs.quantum)), self._quanta(high))
        self.model.minimize(objective)
        if hint is not None:
            self._hint(hint)

    def columns(self, solver: cp_model.CpSolver) -> Columns:
        """Returns the pool and the times of each job that the solver's solution does."""
        chosen = [(job, pool) for job, runs in enumerate(self.runs) for pool in runs if solver.value(runs[pool])]
        job, pool = np.array(chosen, np.int64).reshape(-1, 2).T
        start = np.array([solver.value(self.start[j]) for j in job.tolist()], np.int64)
        end = np.array([solver.value(self.end[j]) for j in job.tolist()], np.int64)
        slot = [self.instance.calendars[own].before(time) for own, time in zip(pool.tolist(), end)]
        return Columns(job, pool, np.array(slot, np.int64), start, end)

    def _quanta(self, cost: float) -> int:
        return round(float(cost) / self.costs.quantum)

    def _add_jobs(self) -> None:
        """Adds the variables and intervals of all jobs, and a fixed interval for each machine's downtime."""
        for job in range(self.instance.jobs):
            self._add_job(job)
        for pool in range(self.instance.real_pools):
            for start, end in self.instance.calendars[pool].down * int(self.instance.count[pool]):
                self.on_machines.append((pool, self.model.new_fixed_size_interval_var(start, end - start, "")))

    def _add_job(self, job: int) -> None:
        instance, model = self.instance, self.model
        last = int(self.last[job])
        pools = np.flatnonzero(instance.earliest[job] <= last).tolist()
        start = model.new_int_var(min(int(instance.ready[job]), last), last, "")
        is_sure = len(pools) == 1 and not instance.optional[job]
        runs = {pool: model.new_constant(1) if is_sure else model.new_bool_var("") for pool in pools}
        sizes = {pool: int(instance.length[job, pool]) for pool in pools}
        done = self._new_done(job)
        model.add_exactly_one([*runs.values(), ~done])
        end: LinearExpr
        if len(set(sizes.values())) > 1:
            end = model.new_int_var(0, last, "")
            model.add(end >= start + min(sizes.values())).only_enforce_if(done)
            for pool in pools:
                model.add(end == start + sizes[pool]).only_enforce_if(runs[pool])
        else:
            end = start + min(sizes.values(), default=0)
            model.add(end <= last).only_enforce_if(done)
        for pool in pools:
            interval = model.new_optional_fixed_size_interval_var(start, sizes[pool], runs[pool], "")
            self.on_machines.append((int(instance.home[pool]), interval))
            self.holding.append((self._needs(job, pool), interval))
        self.start.append(start)
        self.end.append(end)
        self.runs.append(runs)
        self.done.append(done)

    def _new_done(self, job: int) -> IntVar:
        """Returns a new variable for whether the job is done, which is the constant 1 if it must be."""
        return self.model.new_bool_var("") if self.instance.optional[job] else self.model.new_constant(1)

    def _needs(self, job: int, pool: int) -> list[int]:
        return self.instance.needs_in(np.array(job), np.array(pool)).tolist()

    def _runs_on(self, home: int) -> Iterator[tuple[int, int, IntVar]]:
        """Yields each job with each pool in which it would take a machine of this home, and whether it runs there."""
        for job, runs in enumerate(self.runs):
            yield from ((job, pool, chosen) for pool, chosen in runs.items() if self.instance.home[pool] == home)

    def _load(self, home: int) -> LinearExpr | int:
        return sum(int(self.instance.length[job, pool]) * chosen for job, pool, chosen in self._runs_on(home))

    def _share_machines(self) -> None:
        """Lets no pool run more jobs at once than it has machines, or more work than its capacity."""
        instance, model = self.instance, self.model
        for pool, copies in enumerate(instance.count[: instance.real_pools].tolist()):
            own = [interval for home, interval in self.on_machines if home == pool]
            if copies == 1:
                model.add_no_overlap(own)
            elif copies < len(own):
                model.add_cumulative(own, [1] * len(own), copies)
            if instance.capacity[pool] < NEVER:
                model.add(self._load(pool) <= int(instance.capacity[pool]))

    def _share_resources(self) -> None:
        for resource, amount in enumerate(self.instance.amount.tolist()):
            users = [(interval, needs[resource]) for needs, interval in self.holding if needs[resource]]
            self.model.add_cumulative([interval for interval, _ in users], [need for _, need in users], amount)

    def _add_links(self) -> None:
        links = self.instance.links
        for k, owner in enumerate(links.owner.tolist()):
            source, target = int(links.source[k]), int(links.target[k])
            since = self.end[source] if links.from_end[k] else self.start[source]
            until = self.end[target] if links.to_end[k] else self.start[target]
            self.model.add_implication(self.done[owner], self.done[source])
            self.model.add(until >= since + int(links.lag[k])).only_enforce_if(self.done[owner])

    def _add_targets(self) -> None:
        for need, profits in zip(self.instance.need.tolist(), self.instance.profit.T.tolist()):
            self.model.add(sum(profit * done for profit, done in zip(profits, self.done)) >= need)

    def _working_start(self, job: int) -> LinearExpr:
        """Returns a job's start, counted in the slots in which its machine is up. Here that is all of them."""
        return self.start[job]

    def _working_end(self, job: int) -> LinearExpr:
        return self.end[job]

    def _sequence(self, home: int) -> LinearExpr | int:
        """Puts the jobs of a pool of one machine in sequence, with their setups between. Returns the slots of setup.

        The jobs form a circuit through the depot. A job that runs elsewhere has a loop instead, and so has the depot if
        the machine is unused.
        """
        model, setups = self.model, self.instance.setups
        runs_here = defaultdict[int, list[IntVar]](list)
        for job, _, runs in self._runs_on(home):
            runs_here[job].append(runs)
        nodes = {job: node for node, job in enumerate(runs_here, _DEPOT + 1)}
        is_unused = model.new_bool_var("")
        arcs = [(_DEPOT, _DEPOT, is_unused)]
        total: LinearExpr | int = 0
        for job, node in nodes.items():
            is_last = model.new_bool_var("")
            is_elsewhere = model.new_bool_var("")
            arcs += [(node, _DEPOT, is_last), (node, node, is_elsewhere)]
            model.add_exactly_one([is_elsewhere, *runs_here[job]])
            model.add_implication(is_unused, is_elsewhere)

            # What may come just before it: the node, when that frees the machine, and the setups from it by family.
            ahead: list[tuple[int, LinearExpr | int, Ints]] = [(_DEPOT, 0, setups.opening(home))]
            for other in nodes:
                if other != job:
                    ahead.append((nodes[other], self._working_end(other), setups.between(home)[setups.family[other]]))
            for previous, free, gaps in ahead:
                gap = int(gaps[setups.family[job]])
                follows = model.new_bool_var("")
                arcs.append((previous, node, follows))
                model.add(self._working_start(job) >= free + gap).only_enforce_if(follows)
                total += gap * follows
        if nodes:
            model.add_circuit(arcs)
        return total

    def _cost(self, job: int) -> LinearExpr | int:
        """Returns a job's cost in quanta: its charge and its V-shaped term, or else its penalty."""
        instance, vees = self.instance, self.costs.vees
        done, end = self.done[job], self.end[job]
        aim = int(vees.aim[job])
        cost = sum(self._quanta(instance.charge[job, pool]) * runs for pool, runs in self.runs[job].items())
        cost += self._quanta(vees.least[job]) * done + self._quanta(instance.penalty[job]) * (1 - done)
        earliness = self._quanta(vees.early[job]), aim - end, aim
        tardiness = self._quanta(vees.late[job]), end - aim, int(self.last[job])
        for rate, slots, most in (earliness, tardiness):
            if rate:
                amount = self.model.new_int_var(0, most, "")
                self.model.add(amount >= slots).only_enforce_if(done)
                cost += rate * amount
        return cost

    def _largest(self, part: Maximum) -> LinearExpr | int:
        """Adds a variable for the level of a largest term, and returns its cost in quanta."""
        level = self.model.new_int_var(0, part.level(np.arange(self.instance.jobs), self.last), "")
        for rate, offset, end, done in zip(part.rate.tolist(), part.offset.tolist(), self.end, self.done):
            if rate:
                self.model.add(level >= rate * end - offset).only_enforce_if(done)
        if part.name == "makespan":  # Implied, but it gives the LP the machines' loads.
            for pool, copies in enumerate(self.instance.count[: self.instance.real_pools].tolist()):
                self.model.add(int(part.rate[0]) * self._load(pool) <= copies * level)
        return self._quanta(float(part.unit)) * level

    def _hint(self, hint: Solution) -> None:
        """Suggests a schedule's starts and pools to the solver."""
        pools = self.instance.pool_of[hint.machine]
        for job, pool, start in zip(hint.job.tolist(), pools.tolist(), hint.start.tolist()):
            self.model.add_hint(self.start[job], start)
            if len(self.runs[job]) > 1 or self.instance.optional[job]:
                for own, runs in self.runs[job].items():
                    self.model.add_hint(runs, own == pool)
