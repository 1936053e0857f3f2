"""Joins a related table to the jobs by a key. A job's row is repeated for each row that it matches."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from pyomo_sched._errors import ProblemError, listing

from .._options import flag
from ._cells import filled_down, text
from ._table import Section, Table

Key = tuple[str, ...]


def keys_in(table: Table, columns: Sequence[int]) -> list[Key]:
    """A key in a sheet's first column is often written only on the first of its rows."""
    cells = [list(map(text, table.column(k))) for k in columns]
    filled = [filled_down(own) if k == table.filled[0] else own for k, own in zip(columns, cells)]
    return list(zip(*filled))


def loosely(name: str) -> str:
    """A spreadsheet drops the zeros of 007, and people mind no case."""
    return name.lstrip("0") or "0" if name.isdecimal() else name.casefold()


def matches(own: list[Key], others: list[Key]) -> list[list[int]]:
    """For each of the first keys, the rows that have it among the others."""
    exact, loose = defaultdict(list), defaultdict(list)
    for row, key in enumerate(others):
        exact[key].append(row)
        loose[tuple(map(loosely, key))].append(row)
    return [exact.get(key) or loose.get(tuple(map(loosely, key)), []) for key in own]


def joined(jobs: Table, other: Table, pairs: Sequence[tuple[int, int]], *, is_catalogue: bool, most_rows: int) -> Table:
    """Each pair is a column of the jobs and the one of the other table that it matches. No job may lack a match."""
    own_columns, other_columns = zip(*pairs)
    own_keys, other_keys = keys_in(jobs, own_columns), keys_in(other, other_columns)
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
    if not is_catalogue and (unused := sorted(set(range(len(other.rows))) - set(others))):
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


def _listed(keys: list[Key], rows: list[int]) -> str:
    return listing(dict.fromkeys(repr(" ".join(keys[row])) for row in rows), 5)
