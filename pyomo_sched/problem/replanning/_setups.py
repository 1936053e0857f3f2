"""Handles the setups around fixed jobs: those that were made, and the one that was under way on each machine.

A machine stays open in the past for these. So that they take just the time that they took, and no other job can use
it, the job before such a setup gets a family of its own. Say a machine ran red, and has spent 2 of the 5 that a change
to blue takes. Its last job's family becomes "red, as job 7 left it". From that, blue takes 5, of which 2 lie in the
past. Every other family takes those 2, and then the longer of its setups from red and from blue, since the machine is
somewhere between them.

A job that was set aside has no piece in the new problem, yet it changed its machine's family. The job before it then
gets a family of its own too, from which setups take what they take from that one's.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from .._facts import facts
from .._parts import Job, Machine
from .._pinning import start_of
from .._problem import Problem
from .._schedule import Piece
from .._setups import ANY_FAMILY, Setups, family_of, setup_time, setups_on
from .._shifts import Window, gaps_between
from ._runs import ShopFloor

_Table = dict[str, dict[str, float]]


class Fixed(NamedTuple):
    """A job that holds its place on a machine, in ticks."""

    job: Job
    start: int
    end: int


class MachineSetups(NamedTuple):
    """The setups on one machine up to now, or up to its last fixed job. Times are in ticks."""

    windows: list[Window]  # In which the machine stays open for them.
    times: list[int]  # The length of the setup before each fixed job.
    special: set[int]  # The places of the setups that need a family of their own before them.
    next_row: dict[str, int]  # If the next setup is no longer the table's: its time for each family that may come.

    @classmethod
    def none(cls) -> "MachineSetups":
        return cls(windows=[], times=[], special=set(), next_row={})


def setups_made(
    floor: ShopFloor,
    machine: Machine,
    sequence: Sequence[Fixed],
    earlier_work: Sequence[Fixed],
    upcoming: Piece | None,
    families: set[str],
    *,
    guarded: bool,
) -> MachineSetups:
    """Work out the setups that one machine has made, each as late as it could be.

    Args:
        floor: Today's problem.
        machine: The machine.
        sequence: Its fixed jobs, in order.
        earlier_work: What else it has run, for which the new problem has no jobs.
        upcoming: The old plan's next piece there, whose setup may be under way.
        families: Those of the jobs that are still to be placed.
        guarded: Whether releases fail to keep those jobs out of the past. Every setup that takes time then gets a
            family of its own before it, so that no job can use its window.
    """
    table = setups_on(floor.problem, machine)
    hours = floor.hours(str(machine.id))
    found = MachineSetups.none()
    # The machine's family and the end of its last job, as the new problem will see them: without the earlier work.
    before = None if machine.family is None else str(machine.family)
    free = 0
    unplanned = sorted(earlier_work, key=lambda stretch: stretch.start, reverse=True)

    def needed(a: str | None, b: str) -> int:
        return floor.ticks(setup_time(table, a, b))

    def make(time: int, until: int) -> None:
        begins = start_of(hours, until, time)
        found.windows.extend(gaps_between(hours.closed(begins, until), begins, until))

    def state_at(time: int) -> tuple[str | None, int]:
        """Return the machine's real family at a time, and since when it has been free. Times must not go back."""
        family, since = before, free
        while unplanned and unplanned[-1].start < time:
            job, _, end = unplanned.pop()
            family, since = family_of(job), max(free, end)
        return family, since

    for place, (job, start, end) in enumerate(sequence):
        family, since = state_at(start)
        time = min(needed(family, family_of(job)), max(0, hours.between(since, start)))
        found.times.append(time)
        make(time, start)
        if time != needed(before, family_of(job)) or (time and guarded):
            found.special.add(place)
        before, free = family_of(job), end

    family, since = state_at(floor.now)
    if family != before:
        found.next_row.update({one: needed(family, one) for one in families})
    if upcoming is not None and since < floor.now:
        wanted = family_of(floor.jobs[str(upcoming.job)])
        whole = needed(family, wanted)
        still_to_come = max(0, hours.between(floor.now, floor.window(upcoming)[0]))
        if (done := min(whole - still_to_come, hours.between(since, floor.now))) > 0:
            make(done, floor.now)
            for one in families:
                back, anew = needed(wanted, one), needed(family, one)
                # Once the setup is finished only the way back counts, but a detour never beats the direct way.
                found.next_row[one] = max(done + back, anew) if done == whole else done + max(back, anew)
            found.next_row[wanted] = whole
    if found.next_row:
        found.special.add(len(sequence))
    return found


def with_own_families(
    floor: ShopFloor, problem: Problem, sequences: Mapping[str, Sequence[Fixed]], made: Mapping[str, MachineSetups]
) -> Problem:
    """Return the problem with the families of their own that the special setups need, and their rows in the tables.

    `problem` must already hold its fixed jobs in place.
    """
    if not any(own.special for own in made.values()):
        return problem
    jobs = {str(job.id): job for job in problem.jobs}
    machines = list(facts(problem).machines)
    shared = _as_table(problem.setups or 0)
    # Machines without setups of their own share one table, which so gains the rows of all of them.
    tables = [shared if machine.setups is None else _as_table(machine.setups) for machine in machines]
    for number, (machine, table) in enumerate(zip(machines, tables)):
        sequence = sequences[str(machine.id)]
        own = made[str(machine.id)]
        # families[k] is what the machine was set up for before sequence[k].
        families = [machine.family, *(family_of(fixed.job) for fixed in sequence)]
        for k in own.special:  # All are renamed first, since one's row may name the next.
            left_by = f"job {sequence[k - 1].job.id}" if k else f"time 0 on {machine.id}"
            families[k] = f"{families[k]}, as {left_by} left it"
            for any_table in (shared, *tables):  # One that names no family in use would be refused.
                any_table[str(families[k])] = {}
            if k:
                jobs[str(sequence[k - 1].job.id)] = replace(jobs[str(sequence[k - 1].job.id)], family=families[k])
        for k in sorted(own.special):
            times = {ANY_FAMILY: own.times[k]} if k < len(sequence) else _shortened(own.next_row)
            table[str(families[k])] = {family: floor.time(time) for family, time in times.items()}
            if k and families[k - 1] is not None:  # The setup into the renamed job takes what it took before.
                table.setdefault(str(families[k - 1]), {})[str(families[k])] = floor.time(own.times[k - 1])
        machines[number] = replace(machine, family=families[0], setups=None if machine.setups is None else table)
    return replace(problem, jobs=list(jobs.values()), machines=machines, setups=shared)


def _shortened(row: dict[str, int]) -> dict[str, int]:
    """Return the row with its commonest time under "*". Families that a table does not name cost the search nothing."""
    [(usual, _)] = Counter(sorted(row.values())).most_common(1)
    return {ANY_FAMILY: usual} | {family: row[family] for family in sorted(row) if row[family] != usual}


def _as_table(setups: Setups) -> _Table:
    """Return the setups as a new table that may be changed."""
    if isinstance(setups, Mapping):
        return {before: dict(row) for before, row in setups.items()}
    return {ANY_FAMILY: {ANY_FAMILY: setups}}
