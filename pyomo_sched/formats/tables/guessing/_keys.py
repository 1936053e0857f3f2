"""Finds the columns by which a sheet refers to the jobs, from their headers and from the values that they share."""

from collections.abc import Collection
from typing import NamedTuple

from .._cells import numeric, text
from .._headers import meaning
from .._joining import loosely
from .._table import Table
from .._words import words

_NAMES_THINGS = (None, "id", "step", "family", "machines", "needs")  # Numbers under other headers are measures.
_SUFFIXES = {"id", "no", "nr", "number", "num", "code", "name", "key"}
_PRODUCTS = {
    "product", "item", "part", "material", "sku", "article", "recipe", "routing", "route", "model", "variant", "family",
    "type", "artikel", "produkt", "producto", "produit",
}  # fmt: skip
_STATES = {
    "status",
    "state",
    "description",
    "note",
    "notes",
    "comment",
    "unit",
    "priority",
}  # Of either table's own rows.
_LEAST_OVERLAP = 0.5  # Of the smaller set of values.
# How surely the headers say that two columns are the same thing.
_UNRELATED, _BY_VALUES, _BY_HEADER, _BY_SHEET = range(4)


class _Candidate(NamedTuple):
    position: int
    values: set[str]
    is_unique: bool
    is_numeric: bool
    stem: list[str]  # The words of its header, without such as "no".
    sheet: list[str]  # The words of its sheet's name, in the singular.
    field: str | None
    is_first: bool


Key = list[tuple[int, int]]
"""Pairs of a column of the jobs and one of the other table."""


def find_key(jobs: Table, other: Table, barred: Collection[int] = ()) -> Key:
    """Empty if there is none. `barred` has columns of the jobs that cannot be one."""
    theirs = _candidates(other)
    ranked = []
    for a in (one for one in _candidates(jobs) if one.position not in barred):
        for b in theirs:
            shared = len(a.values & b.values)
            if (relation := _relation(a, b)) and shared >= _LEAST_OVERLAP * min(len(a.values), len(b.values)):
                likeness = shared / len(a.values | b.values)
                ranked.append(((relation, a.is_unique or b.is_unique, likeness, a.field == "id"), a, b))
    if not ranked:
        return []
    (_, is_unique, *_), first, second = max(ranked, key=lambda entry: entry[0])
    key = {second.position: first.position}
    for (relation, *_), a, b in ranked:
        is_step = relation >= _BY_HEADER and not is_unique and a.field in ("id", "step", "machines")
        is_version = relation == _BY_HEADER and not second.is_unique and not a.field and not _STATES & set(a.stem)
        if is_step or is_version:
            key.setdefault(b.position, a.position)
    return [(own, theirs) for theirs, own in key.items()]


def _candidates(table: Table) -> list[_Candidate]:
    found = []
    for k in table.filled:
        cells, field = [cell for cell in table.column(k) if cell != ""], meaning(table.header[k]).field
        is_numeric = all(map(numeric, cells))
        if cells and not (is_numeric and (field not in _NAMES_THINGS or meaning(table.header[k]).unit)):
            values, section = {loosely(text(cell)) for cell in cells}, table.section_of(k)
            own = section.table.column(k - section.first)
            found.append(
                _Candidate(
                    k,
                    values,
                    is_unique=len(set(map(text, own))) == len(own),
                    is_numeric=is_numeric,
                    stem=[word for word in words(table.header[k]) if word not in _SUFFIXES],
                    sheet=[word.removesuffix("s") for word in words(section.table.name)],
                    field=field,
                    is_first=k - section.first == section.table.filled[0],
                )
            )
    return found


def _relation(a: _Candidate, b: _Candidate) -> int:
    if any(
        one.stem and not other.stem and one.stem == other.sheet[-len(one.stem) :] for one, other in ((a, b), (b, a))
    ):
        return _BY_SHEET  # As "order_id" refers to the "id" of the sheet "orders".
    if a.stem and a.stem == b.stem:
        return _BY_HEADER
    if not (a.is_unique or b.is_unique):
        return _UNRELATED
    if not a.is_numeric or a.field == b.field == "id" or (a.is_first and b.is_first and a.values == b.values):
        return _BY_VALUES
    return _UNRELATED


def names_products(header: str) -> bool:
    return bool(_PRODUCTS & set(words(header)))


def is_unique(table: Table, columns: Collection[int]) -> bool:
    return len({tuple(text(row[k]) for k in columns) for row in table.rows}) == len(table.rows)
