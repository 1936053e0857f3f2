"""Setups around what is fixed: those that were made, and the one that was under way on each machine.

A machine stays open in the past for these. So that they take just the time that they took, and no other job can use
it, the job before such a setup gets a family of its own. Say a machine ran red, and has spent 2 of the 5 that a change
to blue takes. Its last job's family becomes "red, as job 7 left it". From that, blue takes 5, of which 2 lie in the
past. Every other family takes those 2, and its whole setup from now on.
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
from ._runs import Floor

_Table = dict[str, dict[str, float]]


class Fixed(NamedTuple):
    """A job that holds its place on a machine, in ticks."""

    job: Job
    start: int
    end: int


class MachineSetups(NamedTuple):
    windows: list[Window]
    times: list[int]  # Before each fixed job.
    special: set[int]  # The places of the setups that need a family of their own before them.
    next_row: dict[str, int]  # If a setup was under way: the time for each family that may come next.


def setups_made(
    floor: Floor,
    machine: Machine,
    sequence: Sequence[Fixed],
    upcoming: Piece | None,
    families: set[str],
    *,
    guarded: bool,
) -> MachineSetups:
    """`upcoming` is the plan's next piece there, and `families` has those of the jobs that are still to be placed.

    They are `guarded` if releases do not keep those jobs out of the past.
    """
    table, hours = setups_on(floor.problem, machine), floor.hours(str(machine.id))
    found = MachineSetups([], [], set(), {})
    before, free = None if machine.family is None else str(machine.family), 0

    def needed(a: str | None, b: str) -> int:
        return floor.ticks(setup_time(table, a, b))

    def make(time: int, until: int) -> None:
        begins = start_of(hours, until, time)
        found.windows.extend(gaps_between(hours.closed(begins, until), begins, until))

    for place, (job, start, end) in enumerate(sequence):
        whole = needed(before, family_of(job))
        found.times.append(time := min(whole, hours.between(free, start)))
        make(time, start)
        if time < whole or (time and guarded):
            found.special.add(place)
        before, free = family_of(job), end
    if upcoming is None or free >= floor.now:
        return found
    wanted = family_of(floor.jobs[str(upcoming.job)])
    whole, still_to_come = needed(before, wanted), max(0, hours.between(floor.now, floor.window(upcoming)[0]))
    if (done := min(whole - still_to_come, hours.between(free, floor.now))) > 0:
        make(done, floor.now)
        for family in families:
            back, anew = needed(wanted, family), needed(before, family)
            found.next_row[family] = max(done + back, anew) if done == whole else done + max(back, anew)
        found.next_row[wanted] = whole
        found.special.add(len(sequence))
    return found


def with_own_families(
    floor: Floor, problem: Problem, sequences: Mapping[str, Sequence[Fixed]], made: Mapping[str, MachineSetups]
) -> Problem:
    """`problem` has the fixed jobs already."""
    if not any(own.special for own in made.values()):
        return problem
    jobs, machines = {str(job.id): job for job in problem.jobs}, list(facts(problem).machines)
    shared = _as_table(problem.setups or 0)
    tables = [shared if machine.setups is None else _as_table(machine.setups) for machine in machines]
    for number, (machine, table) in enumerate(zip(machines, tables)):
        sequence, own = sequences[str(machine.id)], made[str(machine.id)]
        # families[k] is what the machine was set up for before sequence[k].
        families = [machine.family, *(family_of(fixed.job) for fixed in sequence)]
        for k in own.special:
            left_by = f"job {sequence[k - 1].job.id}" if k else f"time 0 on {machine.id}"
            families[k] = f"{families[k]}, as {left_by} left it"
            for any_table in (shared, *tables):  # One that names no family in use would be refused.
                any_table[str(families[k])] = {}
            if k:
                jobs[str(sequence[k - 1].job.id)] = replace(jobs[str(sequence[k - 1].job.id)], family=families[k])
        for k in sorted(own.special):
            times = {ANY_FAMILY: own.times[k]} if k < len(sequence) else _shortened(own.next_row)
            table[str(families[k])] = {family: floor.time(time) for family, time in times.items()}
            if k and families[k - 1] is not None:
                table.setdefault(str(families[k - 1]), {})[str(families[k])] = floor.time(own.times[k - 1])
        machines[number] = replace(machine, family=families[0], setups=None if machine.setups is None else table)
    return replace(problem, jobs=list(jobs.values()), machines=machines, setups=shared)


def _shortened(row: dict[str, int]) -> dict[str, int]:
    """Families that a table does not name cost the search nothing."""
    [(usual, _)] = Counter(sorted(row.values())).most_common(1)
    return {ANY_FAMILY: usual} | {family: row[family] for family in sorted(row) if row[family] != usual}


def _as_table(setups: Setups) -> _Table:
    if isinstance(setups, Mapping):
        return {before: dict(row) for before, row in setups.items()}
    return {ANY_FAMILY: {ANY_FAMILY: setups}}
