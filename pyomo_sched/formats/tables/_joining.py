"""Joins a related table to the jobs by a key. A job's row is repeated for each row that it matches."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from pyomo_sched._errors import ProblemError, listing

from .._options import flag, notice
from ._cells import filled_down, text
from ._table import Section, Table
from ._words import key

Key = tuple[str, ...]  # One row's cells in the columns by which tables are joined.


def keys_in(table: Table, columns: Sequence[int]) -> list[Key]:
    """Each row's key. One in a sheet's first column is filled down, since it is often written only once."""
    cells = [list(map(text, table.column(k))) for k in columns]
    filled = [filled_down(own) if k == table.filled[0] else own for k, own in zip(columns, cells)]
    return list(zip(*filled))


def loosely(name: str) -> str:
    """The name without what people and spreadsheets change freely: case, spaces, and the zeros of 007."""
    if name.isdecimal():
        return name.lstrip("0") or "0"
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def matches(own: list[Key], others: list[Key]) -> list[list[int]]:
    """For each of the first keys, the rows that have it among the others."""
    exact = defaultdict(list)
    loose = defaultdict(list)
    for row, names in enumerate(others):
        exact[names].append(row)
        loose[tuple(map(loosely, names))].append(row)
    # Spellings are told apart only where the jobs have several of them.
    spellings = Counter(tuple(map(loosely, names)) for names in set(own))
    found = {}
    for names in set(own):
        alike = tuple(map(loosely, names))
        found[names] = exact.get(names, []) if spellings[alike] > 1 and names in exact else loose.get(alike, [])
    return [found[names] for names in own]


def joined(jobs: Table, other: Table, pairs: Sequence[tuple[int, int]], *, is_catalogue: bool, most_rows: int) -> Table:
    """The table of jobs with the other table's columns on its right. Every job must have a match there.

    Each pair is a column of the jobs and the one of the other table that it matches. Only a catalogue may have rows
    that no job asks for.
    """
    own_columns, other_columns = zip(*pairs)
    own_keys = keys_in(jobs, own_columns)
    other_keys = keys_in(other, other_columns)
    found = matches(own_keys, other_keys)
    names = " and ".join(repr(other.labels[k]) for k in other_columns)
    if lacking := [row for row, rows in enumerate(found) if not rows]:
        raise ProblemError(
            f"{jobs.place(lacking[0], own_columns[0])}: {other.source} has no row whose {names} is "
            f"{_listed(own_keys, lacking)}. Add the missing rows there, or delete them here."
        )
    if sum(map(len, found)) > most_rows:
        raise ProblemError(f"{other.source} makes more than {most_rows:,} rows when joined by {names}. Check the key.")
    others = [row for rows in found for row in rows]
    unused = sorted(set(range(len(other.rows))) - set(others))
    if unused and is_catalogue:
        _account_for(other, other_keys, unused, names)
    elif unused:
        raise ProblemError(
            f"{other.place(unused[0])}: no row of {jobs.source} has the {names} {_listed(other_keys, unused)}. Add "
            f"the missing ones, or if such rows are to be passed over, pass {flag('role', f'{other.name}=catalogue')}."
        )
    repeated = [row for row, rows in enumerate(found) for _ in rows]
    width, added = len(jobs.header), len(other.header)
    sections = [section._replace(rows=[section.rows[row] for row in repeated]) for section in jobs.sections]
    return replace(
        jobs,
        header=jobs.header + other.header,
        rows=[jobs.rows[a][:width] + other.rows[b][:added] for a, b in zip(repeated, others)],
        numbers=[jobs.numbers[row] for row in repeated],
        continental=jobs.continental or other.continental,
        joined=(*sections, Section(width, other, others)),
    )


def _account_for(catalogue: Table, keys: list[Key], unused: list[int], names: str) -> None:
    """Say which rows of a catalogue are passed over, and refuse those whose key is almost one that is used.

    Such a slip would take one step out of a routing, and leave the rest.
    """
    passed_over = set(unused)
    used = {key(" ".join(own)) for row, own in enumerate(keys) if row not in passed_over}
    if slips := [row for row in unused if key(" ".join(keys[row])) in used]:
        raise ProblemError(
            f"{catalogue.place(slips[0])}: the {names} {_listed(keys, slips)} is almost one that a job asks for, and "
            "would be passed over. Spell it in the same way, or plainly otherwise."
        )
    notice("%s: passed over, since no job asks for them: %s.", catalogue.source, _listed(keys, unused))


def _listed(keys: list[Key], rows: list[int]) -> str:
    return listing(dict.fromkeys(repr(" ".join(keys[row])) for row in rows), 5)
