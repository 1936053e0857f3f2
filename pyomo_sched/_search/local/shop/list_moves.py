"""The moves on a plan's list, which the annealing of shops and that of hosts share.

A job that moves up or down the list takes along the jobs that must stay on that side of it, so every list keeps each
job after its firm predecessors. A move belongs to a trial, as `job_list` describes. Unless it says otherwise, it
returns the stretch first:stop of the list that it has saved and may have reordered.
"""

from pyomo_sched._compile import inline, inner
from pyomo_sched.instance.shop._arrays import CostArrays, LinkArrays, ShopArrays
from pyomo_sched.instance.shop._placing import NOBODY, REJECTED

from ..chance import RngState, hop, random_below
from .job_list import Listing, Plan, save, touch

# `propose` draws one of so many *picks*. It makes the first of these moves that suits both the pick and the job.
_PICKS = 16
_REJECTING_PICK = 0  # An optional job is rejected.
_DISPLACING_PICKS = 8  # A rejected job always enters. Below this pick, it also puts out another.
_HOLDING_PICKS = 6  # Below this pick, the job gets a new hold if costs can fall. Two of them are no mere nudge:
_CLEARING_PICK = 1  # the hold is dropped,
_AIMING_PICK = 2  # or it lets the job end when that is cheapest.
_FIRST_CHAIN_PICK = 13  # From this pick on, a linked job moves with its chain, unless there are largest terms.
_HOPPING_PICKS = 11  # Below this pick, a job of a coupled plan hops along the list, whatever the machines.
# Otherwise it moves among the jobs of one machine. Two bits of the pick say more:
_OTHER_MACHINE_BIT = 1  # that is another machine than its own,
_TRADING_BIT = 2  # and a job there gets its old one.

_LONGEST_CHAIN = 10  # In jobs.
_MOST_CHAIN_HOPS = 4  # A chain moves by up to so many times a hop.
_BY_FAMILY_ONE_IN = 3  # With setups, so often a job looks for another of its family...
_MOST_STEPS_BY_FAMILY = 12  # ...among up to so many.
_STEP_SCALES = 4  # Otherwise it passes at most 1, 2, 4 or 8 jobs of the machine.
_FREE_ORDER_ONE_IN = 4  # So often the jobs that it takes along may change their places on their machines.
_MOST_MACHINE_DRAWS = 40
_WORK_PER_PLACE = 8


@inline
def propose(listing: Listing, rng_state: RngState, job: int, may_hold: bool) -> tuple[int, int]:
    """Makes a random move of a job. Only with `may_hold` can that be a change of its hold."""
    shop, costs, links, plan = listing.shop, listing.costs, listing.links, listing.plan
    to = plan.position[job]
    pick = random_below(rng_state, _PICKS)
    touch(plan, job)
    if plan.jobs[job].wish == REJECTED or (shop.optional[job] and pick == _REJECTING_PICK):
        to = _enter_or_leave(shop, plan, rng_state, job, pick)
    elif may_hold and pick < _HOLDING_PICKS:
        _change_hold(costs, plan, rng_state, job, pick)
    elif pick >= _FIRST_CHAIN_PICK and not len(costs.max_rate) and _has_links(links, job):
        return _shift_chain(links, plan, rng_state, job)
    elif plan.is_coupled and pick < _HOPPING_PICKS:
        to = hop_from(plan, rng_state, to)
    else:
        to = _move_on_a_machine(shop, plan, rng_state, job, pick)
    keep_machines = not plan.is_coupled and random_below(rng_state, _FREE_ORDER_ONE_IN) > 0
    return move_saved(links, plan, job, to, keep_machines)


@inline
def hop_from(plan: Plan, rng_state: RngState, place: int) -> int:
    """Draws a place in the list, which is usually near this one."""
    count = len(plan.order)
    return max(0, min(count - 1, place + hop(rng_state, count)))


@inline
def _enter_or_leave(shop: ShopArrays, plan: Plan, rng_state: RngState, job: int, pick: int) -> int:
    """Gives a rejected job a machine, or rejects one that has a machine. Returns where in the list it is to go."""
    jobs = plan.jobs
    enters = jobs[job].wish == REJECTED
    if enters:
        jobs[job].wish = other_machine(shop, rng_state, job, REJECTED)
        to = random_below(rng_state, len(jobs))
    else:
        jobs[job].wish = REJECTED
        to = plan.position[job]
    other = random_below(rng_state, len(jobs))
    if enters and pick < _DISPLACING_PICKS and other != job and shop.optional[other]:
        touch(plan, other)
        jobs[other].wish = REJECTED
    return to


@inline
def _change_hold(costs: CostArrays, plan: Plan, rng_state: RngState, job: int, pick: int) -> None:
    row = plan.jobs[job]
    span = row.end - row.start if row.machine != REJECTED else 1
    nudged = row.start + hop(rng_state, 2 * span + 2)
    if pick == _CLEARING_PICK:
        row.hold = 0
    elif pick == _AIMING_PICK:
        row.hold = costs.aim[job] - span
    else:
        row.hold = nudged


@inline
def _move_on_a_machine(shop: ShopArrays, plan: Plan, rng_state: RngState, job: int, pick: int) -> int:
    """Chooses a job's machine, and returns where in the list it is to go so as to pass some jobs of that machine."""
    jobs = plan.jobs
    old_machine = jobs[job].wish
    if pick & _OTHER_MACHINE_BIT:
        jobs[job].wish = other_machine(shop, rng_state, job, old_machine)
    has_families = shop.setup.shape[2] > 1
    by_family = has_families and not random_below(rng_state, _BY_FAMILY_ONE_IN)
    reach = _MOST_STEPS_BY_FAMILY if by_family else 1 << random_below(rng_state, _STEP_SCALES)
    steps = 1 + random_below(rng_state, reach)
    if not random_below(rng_state, 2):
        steps = -steps
    to = _neighbour(shop, plan, job, jobs[job].wish, steps, by_family)
    if jobs[job].wish == old_machine:
        return to

    other = plan.order[to]
    is_trade = (pick & _TRADING_BIT) != 0 and other != job and jobs[other].wish != REJECTED
    if is_trade and shop.duration[other, shop.pool_of[old_machine]]:
        touch(plan, other)
        jobs[other].wish = old_machine
        return plan.position[job]
    if not by_family and random_below(rng_state, 2):  # Only its machine changes.
        return plan.position[job]
    return to


@inline
def other_machine(shop: ShopArrays, rng_state: RngState, job: int, own: int) -> int:
    """Draws a machine other than `own` that can run the job, or returns `own` if a few draws find none.

    If `own` is REJECTED, it goes on to look at every machine, since a job that enters needs one.
    """
    machines = len(shop.pool_of)
    drawn = random_below(rng_state, machines)
    for _ in range(min(2 * machines, _MOST_MACHINE_DRAWS)):
        if drawn != own and shop.duration[job, shop.pool_of[drawn]]:
            return drawn
        drawn = random_below(rng_state, machines)
    if own == REJECTED:
        for step in range(machines):
            machine = (drawn + step) % machines
            if shop.duration[job, shop.pool_of[machine]]:
                return machine
    return own


@inline
def _neighbour(shop: ShopArrays, plan: Plan, job: int, machine: int, steps: int, by_family: bool) -> int:
    """Returns the place of the machine's job that is so many steps down the list from this job, or up if negative.

    With `by_family`, it stops sooner at a job of the same family. The place is then on either side of that one.
    """
    place = found = plan.position[job]
    base = plan.base_machine[machine]
    direction = 1 if steps > 0 else -1
    while steps and 0 <= place + direction < len(plan.order):
        place += direction
        other = plan.order[place]
        theirs = plan.jobs[other].machine
        if theirs != REJECTED and plan.base_machine[theirs] == base:
            found = place
            steps -= direction
            if by_family and shop.family[other] == shop.family[job] and abs(found - plan.position[job]) > 1:
                stops_short = steps & 1  # The steps that are left serve as a coin.
                return found - direction * stops_short
    return found


@inline
def _has_links(links: LinkArrays, job: int) -> bool:
    return links.into[job] < links.into[job + 1] or links.out_of[job] < links.out_of[job + 1]


@inline
def _linked(links: LinkArrays, job: int, later: bool) -> int:
    """Returns the job's first successor if `later`, and otherwise its first predecessor; or NOBODY."""
    if later:
        return links.after[links.out_of[job]] if links.out_of[job] < links.out_of[job + 1] else NOBODY
    return links.before[links.into[job], 0] if links.into[job] < links.into[job + 1] else NOBODY


@inline
def _shift_chain(links: LinkArrays, plan: Plan, rng_state: RngState, job: int) -> tuple[int, int]:
    """Moves a chain of linked jobs by the same number of places each, so that an order's steps keep their spacing.

    The job that is furthest in the direction of the move goes first, and so makes way for the next.
    """
    count = len(plan.order)
    places = hop(rng_state, count) * (1 + random_below(rng_state, _MOST_CHAIN_HOPS))
    leader = job
    for _ in range(_LONGEST_CHAIN // 2):
        ahead = _linked(links, leader, places > 0)
        if ahead != NOBODY:
            leader = ahead

    low, high = count, 0
    member = leader
    for _ in range(_LONGEST_CHAIN):
        if member != NOBODY:
            low = min(low, plan.position[member])
            high = max(high, plan.position[member])
            member = _linked(links, member, places < 0)
    first, stop = save(plan, max(0, low + min(places, 0)), min(count, high + 1 + max(places, 0)))

    member = leader
    for _ in range(_LONGEST_CHAIN):
        if member != NOBODY:
            move_in_list(links, plan, member, max(first, min(stop - 1, plan.position[member] + places)), False)
            member = _linked(links, member, places < 0)
    return first, stop


@inline
def move_saved(links: LinkArrays, plan: Plan, job: int, to: int, keep_machines: bool) -> tuple[int, int]:
    """Saves the stretch that `move_in_list` will change, and then calls it."""
    first, stop = save(plan, min(to, plan.position[job]), max(to, plan.position[job]) + 1)
    move_in_list(links, plan, job, to, keep_machines)
    return first, stop


@inner
def move_in_list(links: LinkArrays, plan: Plan, job: int, to: int, keep_machines: bool) -> None:
    """Moves a job past the one that is now at the place `to`, with all that must stay on its side. It saves nothing.

    With `keep_machines`, the jobs that it takes along also keep their order on their machines.
    """
    plan.tally.work += 1
    stamp = plan.tally.work  # It never repeats, so it tells this move's marks from older ones.
    at = plan.position[job]
    first, stop = min(at, to), max(at, to) + 1
    for place in range(first, stop):
        plan.spare_order[place] = plan.order[place]
    plan.mark[job] = stamp
    if to < at:
        _mark_predecessors(links, plan, job, to, stamp, keep_machines)
    elif to > at:
        _mark_successors(links, plan, job, to, stamp, keep_machines)

    filled = first
    for taken_along in (to < at, to >= at):  # The marked jobs come first if they move up, and otherwise last.
        for place in range(first, stop):
            other = plan.spare_order[place]
            if (plan.mark[other] == stamp) == taken_along:
                plan.order[filled] = other
                plan.position[other] = filled
                filled += 1
    plan.tally.work += _WORK_PER_PLACE * (stop - first)


@inline
def _previous_on_machine(plan: Plan, job: int) -> int:
    return NOBODY if plan.jobs[job].machine == REJECTED else plan.jobs[job].previous


@inline
def _mark_predecessors(links: LinkArrays, plan: Plan, job: int, to: int, stamp: int, keep_machines: bool) -> None:
    """Marks the jobs that must stay ahead of a marked one, going up the list from `job` to the place `to`."""
    for place in range(plan.position[job], to - 1, -1):
        other = plan.order[place]
        if plan.mark[other] == stamp:
            for arc in range(links.into[other], links.into[other + 1]):
                if plan.is_firm[arc]:
                    plan.mark[links.before[arc, 0]] = stamp
            previous = _previous_on_machine(plan, other) if keep_machines else NOBODY
            if other != job and previous != NOBODY:
                plan.mark[previous] = stamp


@inline
def _mark_successors(links: LinkArrays, plan: Plan, job: int, to: int, stamp: int, keep_machines: bool) -> None:
    """Marks the jobs that must stay behind a marked one, going down the list from `job` to the place `to`."""
    for place in range(plan.position[job], to + 1):
        other = plan.order[place]
        for arc in range(links.into[other], links.into[other + 1]):
            if plan.is_firm[arc] and plan.mark[links.before[arc, 0]] == stamp:
                plan.mark[other] = stamp
        previous = _previous_on_machine(plan, other) if keep_machines else NOBODY
        if previous != job and previous != NOBODY and plan.mark[previous] == stamp:
            plan.mark[other] = stamp
