"""Settles which people and tools the jobs need, and how many there are of each. Together they are *resources*."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from fractions import Fraction
from itertools import combinations, islice, product

from pyomo_sched._errors import ProblemError, listing
from pyomo_sched._json_types import Record
from pyomo_sched._notices import notify
from pyomo_sched.problem._numbers import plain

from ..._options import flag, notice
from .._cells import Ambiguous, Cell, Conventions, parts, text
from .._table import Table
from .._words import key
from ._stations import Stations, members
from ._values import Values, column

Needs = dict[str, float]  # How much of each resource.
Wanted = dict[str | tuple[str, ...], float]  # The same as written: a name may be a trade, and a tuple is a choice.
_MOST_WAYS = 200  # To staff one job.
_EITHER = re.compile(r" +(?:or|oder|ou) +", re.I)
_WITH_AMOUNT = re.compile(
    r"(?P<name>[^\W\d].*?)['\"]? ?(?:[:=] ?(?P<amount>.+)|\[(?P<units>[\d.,]+) ?(?P<percent>%?)\])"
)


def needs_in(cell: Cell, style: Conventions) -> Wanted:
    """Read a cell such as "crane; fitters: 2; joiners[200%]; Op1 or Op2"."""
    if isinstance(cell, Mapping):
        return {name: plain(style.number(amount)) for name, amount in cell.items()}
    found: Wanted = {}
    for item in filter(None, map(text, parts(cell))):
        name, amount = item, Fraction(1)
        if written := _WITH_AMOUNT.fullmatch(item):
            name = written["name"]
            amount = Fraction(style.number(written["amount"] or written["units"]), 100 if written["percent"] else 1)
        choice = tuple(_EITHER.split(name))
        found[choice if len(choice) > 1 else name] = plain(amount) if amount % 1 else int(amount)
    return found


def settle_resources(
    table: Table, values: Values, counted_as: str, given: Record, people: Stations, machines: list[str]
) -> Record:
    """Make each job's `needs` a list of the ways to staff it, and return how many there are of each resource.

    That is one unless `given` or the table of `people` says otherwise. `counted_as` is the header of the column that
    says how many operators a job needs.
    """
    amounts = {name: person.get("count", 1) for name, person in people.items()} | dict(given)
    has_column = bool(values.keys() & {"needs", "operators"})
    _add_operators(table, values, counted_as, amounts, len(machines))
    spelt = {key(name): name for name in people}
    for job, needs in enumerate(values.get("needs", ())):
        place = table.place(values["row"][job])
        values["needs"][job] = needs and _ways_to_staff(needs, amounts, spelt, people, place)
    most: Needs = {}
    for needs in (way for ways in values.get("needs", ()) for way in ways or ()):
        most |= {name: max(need, most.get(name, 0)) for name, need in needs.items()}
    _require_no_machines(table.source, most, machines)
    _require_effect(table.source, given, most, has_column=has_column)
    if unknown := [name for name, need in most.items() if need > 1 and name not in amounts]:
        raise Ambiguous(
            f"{table.source}: a job needs {most[unknown[0]]} of {unknown[0]!r}, and nothing says how many there are. "
            f"Say so with {flag('resource', f'{unknown[0]}=N')}.",
            resources={**given, unknown[0]: most[unknown[0]]},
        )
    if single := [repr(name) for name in most if name not in amounts]:
        advice = "Change that with --resource NAME=N."
        notice("%s: there is taken to be one each of %s. %s", table.source, listing(single), advice)
    return {name: amounts.get(name, 1) for name in most} | dict(given)


def _add_operators(table: Table, values: Values, header: str, amounts: Record, machines: int) -> None:
    """Move the field `operators` into `needs`. A number counts the resource that is named like its column."""
    if not any(counts := values.pop("operators", ())):
        return
    name = next((one for one in amounts if key(one) in (key(header), "operators")), header)
    numbers = [count for count in counts if not isinstance(count, dict | None)]  # Other cells name people.
    if name not in amounts and numbers:
        if machines == 1 and not any(values.get("outside", ())):
            notice("%s: %r is left out, since on one machine no two jobs run at once.", table.source, name)
            return
        raise Ambiguous(
            f"{table.source}: {name!r} says how many each job needs, but not how many there are. Say so with "
            f"{flag('resource', f'{name}=N')}, or leave the column out with {flag('ignore', name)}.",
            resources={name: max(numbers)},
        )

    def with_operators(needs: Wanted | None, count: Wanted | float | None) -> Wanted | None:
        if not count:
            return needs or None
        return (needs or {}) | (count if isinstance(count, dict) else {name: count})

    values["needs"] = list(map(with_operators, column(values, "needs"), counts))


def _ways_to_staff(
    needs: Wanted, amounts: Record, spelt: Mapping[str, str], people: Stations, place: str
) -> list[Needs]:
    """All ways to meet a job's needs with particular resources, where a need is a trade or a choice.

    A need of several from people who each are there once is met by any team of that many. Otherwise one resource meets
    all of it. `spelt` has the names of the people by their keys.
    """
    choices = []
    for wanted, need in needs.items():
        names = [spelt.get(key(name), name) for name in (wanted if isinstance(wanted, tuple) else [wanted])]
        able = list(dict.fromkeys(member for name in names for member in members(name, people)))
        if len(able) > 1 and need > 1 and need % 1 == 0 and all(amounts.get(name, 1) == 1 for name in able):
            teams = islice(combinations(able, int(need)), _MOST_WAYS + 1)
            choices.append([dict.fromkeys(team, 1.0) for team in teams])
        else:
            choices.append([{name: need} for name in able])
    if all(len(own) == 1 for own in choices):
        return [{name: need for own in choices for name, need in own[0].items()}]
    if len(picks := list(islice(product(*choices), _MOST_WAYS + 1))) > _MOST_WAYS:
        raise ProblemError(
            f"{place}: there are more than {_MOST_WAYS} ways to staff this job. Give people who can stand in for each "
            "other, and keep the same hours, one name and a count."
        )
    ways = []
    for pick in picks:
        total: Needs = {}
        for name, need in (entry for own in pick for entry in own.items()):
            total[name] = total.get(name, 0) + need
        fits = all(not isinstance(have := amounts.get(name, 1), int | float) or n <= have for name, n in total.items())
        if fits and total not in ways:
            ways.append(total)
    if not ways:
        raise ProblemError(f"{place}: there are too few people to staff this job. Add some, or lower its needs.")
    return ways


def _require_no_machines(source: str, needed: Needs, machines: list[str]) -> None:
    names = set(map(key, machines))
    if both := [repr(name) for name in needed if key(name) in names and not name.isdecimal()]:
        raise ProblemError(
            f"{source}: {listing(both)} is both a machine and a person or tool that a job needs. List people and "
            "their hours in a sheet or a file of their own, named People, or give their table that role with "
            "--role NAME=people. If they are two things, rename one."
        )


def _require_effect(source: str, given: Record, needed: Needs, *, has_column: bool) -> None:
    """Refuse a given resource that no job needs, if it looks misspelt or no column has needs.

    One that only today's jobs happen not to need does no harm, and gets a warning.
    """
    for name in [name for name in given if name not in needed]:
        near = get_close_matches(key(name), {key(other) for other in needed.keys() - given.keys()}, n=1, cutoff=0.75)
        said = f"{source}: {flag('resource', name)} changes nothing, since no job needs {name!r}."
        if near or not has_column:
            raise ProblemError(
                f"{said} The jobs need {listing(map(repr, needed)) or 'nothing'}. Spell it as they do, name the "
                "column with --column needs=HEADER or --column operators=HEADER, or leave the flag out."
            )
        notify(said, stacklevel=2)
