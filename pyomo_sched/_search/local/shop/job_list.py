"""A shop with links as one list of jobs, each with a machine. The list and the times that it gets are a *plan*.

A search changes a plan in place, in *trials*. A trial calls `begin_trial`, then `touch` before it changes a job's row
and `save` before it reorders a stretch of the list. It then has `list_timing.retime` work out the new times. To keep
the trial it does nothing more, and to take it back it calls `undo`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_sched._by_reference import by_reference
from pyomo_sched._compile import inline
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import NEVER, Flags, Floats, Ints
from pyomo_sched.instance.shop._arrays import CostArrays, LinkArrays, ShopArrays, shop_arrays
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._further import FurtherInstance
from pyomo_sched.instance.shop._placing import REJECTED, Profile, empty_profile
from pyomo_sched.instance.shop._pulling import NOTHING
from pyomo_sched.instance.shop._timing import spread
from pyomo_sched.problem._features import Feature

from ..records import RecordTable, as_record, record_table
from .anchors import NO_ANCHORS, Anchors
from .energy import Energy


@dataclass
class JobRow:
    """The fields of each job in a plan. Moves set the first two, and timing sets the others."""

    wish: int  # The machine that is asked for, or REJECTED.
    hold: int  # The time before which it may not start.
    machine: int  # The machine that it has. It is REJECTED also if the job waits for one that is.
    start: int
    end: int  # NEVER if it is rejected.
    end_slot: int  # Its end in working slots.
    previous: int  # The job before it on its machine, or NOBODY.
    cause: int  # The job whose end decides its start, or NOBODY.


@dataclass
class Tally:
    """A plan's counters, and those of its costs that belong to no one job."""

    trial: int = 0  # The number of the current trial.
    logged: int = 0  # How many jobs that has touched.
    work: int = 0
    handover_cost: float = 0.0
    handover_cost_before: float = 0.0  # Before the current trial.
    broken: float = 0.0  # The slots by which further rules are broken.
    broken_before: float = 0.0


@by_reference
class Handover(NamedTuple):
    """What later work pays for a late start on each machine, where the shop is a window of a larger one.

    The price of a slot is `price` at `slot`, and rises evenly with the delay. That keeps the machines in step.
    """

    slot: Ints  # The working slot from which the machine is set up for the next job, as things stand.
    family: Ints  # Of that next job.
    price: Floats
    rise: Floats  # What each slot of delay adds to the price.


NO_HANDOVER = Handover(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0))


@by_reference
class Plan(NamedTuple):
    """The list, its times, and the log of the current trial."""

    # How the list is timed.
    picks_machines: bool  # Timing picks the machine within the pool that was asked for.
    chooses: int  # With further rules, what timing may choose instead: NOTHING, MODES or MACHINES.
    is_coupled: bool  # Through resources or further rules any job may move any other, so each trial times them all.
    base_machine: Ints  # Per machine: the one whose time it takes. That is another only if it stands for a mode.
    is_firm: Flags  # Per row of `LinkArrays.before`: the two jobs cannot change places in the list.
    anchors: Anchors
    handover: Handover
    halt: Ints  # Timing watches it, since with resources one trial of a very long list takes seconds.

    # The list and its times.
    order: Ints  # All jobs, each after its firm predecessors.
    position: Ints  # Per job: its place in `order`.
    jobs: RecordTable  # A `JobRow` for each.
    energy: Floats  # Per job.
    last: Ints  # Per machine: its last job, as far as the list has been timed.
    load: Ints  # Per machine.
    earned: Ints  # Per profit target.
    tally: Tally

    # The current trial.
    touched: Ints  # Per job: the last trial that logged it.
    stale: Ints  # Per job: the last trial in which it had to be timed again.
    logged_job: Ints  # The first `tally.logged` entries are the jobs that have been touched,
    logged_row: RecordTable  # with their rows
    logged_energy: Floats  # and their energies before the trial.
    saved_order: Ints  # The stretch of `order` that `save` has kept, at the same places.
    spare_order: Ints  # Room for `move_in_list`, like the next.
    mark: Ints


@by_reference
class Listing(NamedTuple):
    """A plan with all that is needed to time it and to price it."""

    shop: ShopArrays
    costs: CostArrays
    links: LinkArrays
    profile: Profile
    energy: Energy
    plan: Plan


def listing_of(
    costs: ShopCosts,
    solution: Solution,
    energy: Energy,
    halt: Ints,
    handover: Handover = NO_HANDOVER,
    anchors: Anchors = NO_ANCHORS,
) -> Listing:
    """Returns a plan that lists the solution's jobs by start and asks for its machines. It is not yet timed."""
    instance = costs.instance
    count = instance.jobs
    shop, arrays, links = shop_arrays(costs)
    _, machine, start = spread(instance, solution)
    order = np.lexsort((instance.depth, np.where(machine == REJECTED, NEVER, start)))
    jobs = all_rejected(count)
    jobs["wish"] = machine
    if Feature.FALLING_COSTS in costs.features:
        jobs["hold"] = start

    has_resources = len(links.amount) > 0
    has_alike_machines = Feature.SETUPS not in costs.features and instance.pools < instance.machines
    earlier, lag = links.before.T
    later = np.repeat(np.arange(count), np.diff(links.into))
    plan = Plan(
        picks_machines=has_resources and has_alike_machines and anchors is NO_ANCHORS,
        chooses=NOTHING,
        is_coupled=has_resources or isinstance(instance, FurtherInstance),
        base_machine=instance.base_machine if isinstance(instance, FurtherInstance) else np.arange(instance.machines),
        is_firm=~instance.may_overtake(earlier, later, lag),
        anchors=anchors,
        handover=handover,
        halt=halt,
        order=order,
        position=np.argsort(order),
        jobs=jobs,
        energy=np.zeros(count),
        last=np.zeros(instance.machines, np.int64),
        load=np.zeros(instance.machines, np.int64),
        earned=np.zeros(len(instance.need), np.int64),
        tally=as_record(Tally()),
        touched=np.zeros(count, np.int64),
        stale=np.zeros(count, np.int64),
        logged_job=np.zeros(count, np.int64),
        logged_row=record_table(JobRow, count),
        logged_energy=np.zeros(count),
        saved_order=np.zeros(count, np.int64),
        spare_order=np.zeros(count, np.int64),
        mark=np.zeros(count, np.int64),
    )
    return Listing(shop, arrays, links, empty_profile(instance, links), energy, plan)


def all_rejected(count: int) -> RecordTable:
    """Returns a `JobRow` for each of so many jobs, none of which has a machine."""
    jobs = record_table(JobRow, count)
    jobs["machine"] = REJECTED
    jobs["end"] = NEVER
    return jobs


def solution_in(jobs: RecordTable) -> Solution:
    """Returns the schedule that a `JobRow` for each job describes."""
    done = np.flatnonzero(jobs["machine"] != REJECTED)
    return Solution(done, jobs["machine"][done], jobs["start"][done], jobs["end"][done])


@inline
def copy_rows(plan: Plan, target: RecordTable) -> None:
    for job in range(len(target)):
        target[job] = plan.jobs[job]


@inline
def begin_trial(plan: Plan) -> None:
    """Empties the log, so that `undo` returns to the plan as it is now."""
    tally = plan.tally
    tally.trial += 1
    tally.logged = 0
    tally.handover_cost_before = tally.handover_cost
    tally.broken_before = tally.broken


@inline
def touch(plan: Plan, job: int) -> None:
    """Marks a job to be timed again, and logs its row unless this trial has already. Call it before any change."""
    tally = plan.tally
    plan.stale[job] = tally.trial
    if plan.touched[job] != tally.trial:
        entry = tally.logged
        plan.touched[job] = tally.trial
        plan.logged_job[entry] = job
        plan.logged_row[entry] = plan.jobs[job]
        plan.logged_energy[entry] = plan.energy[job]
        tally.logged = entry + 1


@inline
def save(plan: Plan, first: int, stop: int) -> tuple[int, int]:
    """Keeps a copy of order[first:stop] for `undo`, and returns that stretch. A trial can save only one."""
    for place in range(first, stop):
        plan.saved_order[place] = plan.order[place]
    return first, stop


@inline
def first_change(plan: Plan, first: int) -> int:
    """Returns the first place that a trial has changed: `first`, or an earlier one whose job it has touched."""
    for entry in range(plan.tally.logged):
        first = min(first, plan.position[plan.logged_job[entry]])
    return first


@inline
def assign(shop: ShopArrays, plan: Plan, job: int, machine: int) -> float:
    """Gives a job a machine, or REJECTED, and updates loads and profits. Returns the change in load above capacity."""
    added = 0
    old = plan.jobs[job].machine
    for own, sign in ((old, -1), (machine, 1)):
        if own != REJECTED and old != machine:
            pool = shop.pool_of[own]
            base = plan.base_machine[own]
            added -= max(0, plan.load[base] - shop.capacity[pool])
            plan.load[base] += sign * shop.duration[job, pool]
            added += max(0, plan.load[base] - shop.capacity[pool])
            for target in range(len(plan.earned)):
                plan.earned[target] += sign * shop.profit[job, target]
    plan.jobs[job].machine = machine
    return float(added)


@inline
def undo(shop: ShopArrays, plan: Plan, first: int, stop: int) -> None:
    """Takes back the current trial, which has saved the stretch first:stop of the list."""
    tally = plan.tally
    tally.handover_cost = tally.handover_cost_before
    tally.broken = tally.broken_before
    for entry in range(tally.logged):
        job = plan.logged_job[entry]
        assign(shop, plan, job, plan.logged_row[entry].machine)
        plan.jobs[job] = plan.logged_row[entry]
        plan.energy[job] = plan.logged_energy[entry]
    for place in range(first, stop):
        job = plan.saved_order[place]
        plan.order[place] = job
        plan.position[job] = place
