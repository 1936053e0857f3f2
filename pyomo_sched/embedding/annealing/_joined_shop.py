"""All blocks of a host as one shop without costs, so that the generator of `solve` can time them together.

It has the blocks' absorbed problems side by side, and the links between blocks. Jobs keep the host's numbers.
Capacities and profit targets are left out, since the host has them as rows.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pyomo_sched._json_types import Record
from pyomo_sched._notices import quietly
from pyomo_sched.instance._conversion import instance_of
from pyomo_sched.instance._instance import Instance, Solution
from pyomo_sched.instance._placements import NO_MACHINE, Placements, placements_of, pools_for, solution_from
from pyomo_sched.instance._types import Ints
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._instance import ShopInstance
from pyomo_sched.problem._facts import facts
from pyomo_sched.problem._features import Feature
from pyomo_sched.problem._links import Link, links_of
from pyomo_sched.problem._numbers import common_factor, plain
from pyomo_sched.problem._parts import Id, Job, Machine, duration_on
from pyomo_sched.problem._problem import Problem
from pyomo_sched.problem._setups import family_of, setups_on

from .._absorbing import Absorbed, as_field
from .._host import Host

_ONLY_A_SHOP_HAS = "max-flow"  # An objective that makes any problem a shop. Its costs are not used.
_WITHOUT_SETUPS = "none"  # The one family of all jobs that need no other.


class JoinedShop:
    """The one shop of a host, and the translation of solutions between it and the blocks.

    Its slots have the length `tick`, which divides those of all blocks. Each of its machines is a pool of its own.
    """

    def __init__(self, host: Host, absorbed: Absorbed) -> None:
        self._host = host
        instances = [part.costs.instance for part in host.parts]
        self.tick = common_factor(instance.step for instance in instances)
        self._first_machine = np.cumsum([0, *(len(instance.facts.machines) for instance in instances)])
        instance = instance_of(self._problem(absorbed), whole=True, pooled=False)
        assert isinstance(instance, ShopInstance)
        # If any block lets jobs pause, so does the joined problem. These machines are exempt.
        unbroken = [
            machine
            for block, own in enumerate(instances)
            if own.problem.preemption != "breaks"
            for machine in range(self._first_machine[block], self._first_machine[block + 1])
        ]
        self.costs = ShopCosts.free(replace(instance, unbroken=tuple(unbroken)))
        self.instance = self.costs.instance
        # A block's slot t is the joined shop's slot first_slot + t * slot_length. Both are by job.
        self.first_slot = np.array([int(own.origin // self.tick) for own in instances])[host.block_of]
        self.slot_length = np.array([int(own.step // self.tick) for own in instances])[host.block_of]
        self._mode_in_block = _places_of_modes(self.instance.problem.jobs, _jobs(instances))
        self._mode_here = _places_of_modes(_jobs(instances), self.instance.problem.jobs)

    def _problem(self, absorbed: Absorbed) -> Problem:
        """Returns all blocks' problems as one, with numbers for names. A resource's name begins with its block's."""
        jobs: list[Job] = []
        machines: list[Machine] = []
        resources: Record = {}
        after: dict[int, dict[int, Link]] = {}  # The links between blocks, by the later job and then the earlier.
        for (later, earlier), link in absorbed.between.items():
            after.setdefault(later, {})[earlier] = link
        for block, problem in enumerate(absorbed.problems):
            own = facts(problem).machines
            names = {machine.id: str(len(machines) + k) for k, machine in enumerate(own)}
            jobs += self._jobs_of(block, problem, names, after)
            for machine in own:  # The first block's table stays the problem's, since each machine's own is a copy.
                setups = setups_on(problem, machine) if block else machine.setups
                machines.append(replace(machine, id=names[machine.id], capacity=None, setups=setups))
            resources |= {f"{block} {name}": amount for name, amount in (problem.resources or {}).items()}
        pauses = any(Feature.BREAKS in facts(problem).features for problem in absorbed.problems)
        with quietly():  # The blocks' problems have given their warnings.
            return Problem(
                jobs,
                machines=machines,
                objective=_ONLY_A_SHOP_HAS,
                preemption="breaks" if pauses else "none",
                profit_target=0,  # So that only the required jobs must be done.
                tick=float(self.tick),
                setups=absorbed.problems[0].setups,
                resources=resources or None,
            )

    def _jobs_of(
        self, block: int, problem: Problem, machines: Mapping[Id, str], after: Mapping[int, Mapping[int, Link]]
    ) -> list[Job]:
        """Returns a block's jobs without their costs, and with its horizon as a deadline.

        `machines` has the new name of each of its machines, and `after` the links between blocks.
        """
        part = self._host.parts[block]
        first = int(self._host.first_job[block])
        known = facts(problem)
        number = {str(job.id): first + j for j, job in enumerate(problem.jobs)}
        horizon = max(0, plain(part.costs.instance.time(part.horizon)))

        def fields_of(way: Job) -> Record:
            by_machine = {name: time for old, name in machines.items() if (time := duration_on(way, old))}
            needs = {f"{block} {name}": need for name, need in (way.needs or {}).items()}
            return {"duration": way.duration if way.off_machine else by_machine, "needs": needs}

        jobs = []
        for j, (job, ways) in enumerate(zip(problem.jobs, known.ways), first):
            links = {number[name]: link for name, link in links_of(job).items()} | dict(after.get(j, {}))
            how: Record = {"modes": {way.mode: fields_of(way.job) for way in ways}} if job.modes else fields_of(job)
            jobs.append(
                Job(
                    j,
                    release=job.release,
                    deadline=horizon if job.deadline is None else min(horizon, job.deadline),
                    required=not known.optional(job),
                    after={str(earlier): as_field(link) for earlier, link in links.items()},
                    off_machine=job.off_machine,
                    family=family_of(job) if known.has_setups else _WITHOUT_SETUPS,
                    **how,
                )
            )
        return jobs

    def host_pools(self) -> Ints:
        """Returns, as jobs by the joined shop's pools, the host's pool in which a job runs if it runs in that one."""
        host, instance = self._host, self.instance
        found = np.zeros(instance.duration.shape, np.int64)
        for block, part in enumerate(host.parts):
            own = part.costs.instance
            first = host.first_job[block]
            job, pool = np.nonzero(instance.duration[first : host.first_job[block + 1]])
            machine = instance.home[pool] - self._first_machine[block]  # Each machine is a pool here.
            home = own.pool_of[np.minimum(machine, len(own.facts.machines))]
            mode = self._mode_in_block[first + job, instance.mode[first + job, pool]]
            found[first + job, pool] = host.first_pool[block] + pools_for(own, job, home, mode)[0]
        return found

    def joined(self, solutions: Sequence[Solution]) -> Solution:
        """Turns one solution for each block into a solution of the joined shop."""
        found = []
        for block, (part, solution) in enumerate(zip(self._host.parts, solutions)):
            job, machine, mode, start = placements_of(part.costs.instance, solution, self.tick)
            job = job + self._host.first_job[block]
            machine = np.where(machine == NO_MACHINE, NO_MACHINE, machine + self._first_machine[block])
            found.append((job, machine, self._mode_here[job, mode], start))
        return solution_from(self.instance, Placements(*map(np.concatenate, zip(*found))), self.tick)

    def separated(self, solution: Solution) -> list[Solution]:
        """Turns a solution of the joined shop into one for each block."""
        host = self._host
        placements = placements_of(self.instance, solution, self.tick)
        found = []
        for block, part in enumerate(host.parts):
            job, machine, mode, start = placements.take(host.block_of[placements.job] == block)
            machine = np.where(machine == NO_MACHINE, NO_MACHINE, machine - self._first_machine[block])
            own = Placements(job - host.first_job[block], machine, self._mode_in_block[job, mode], start)
            found.append(solution_from(part.costs.instance, own, self.tick))
        return found


def _jobs(instances: Sequence[Instance]) -> list[Job]:
    return [job for instance in instances for job in instance.problem.jobs]


def _places_of_modes(jobs: Sequence[Job], others: Sequence[Job]) -> Ints:
    """Returns, as jobs by their modes, the place of the mode of that name in the matching one of `others`, or 0."""
    places = np.zeros((len(jobs), max(len(job.modes or [0]) for job in jobs)), np.int64)
    for row, job, other in zip(places, jobs, others):
        for place, name in enumerate(job.modes or ()):
            row[place] = list(other.modes).index(name) if other.modes and name in other.modes else 0
    return places
