"""Finds the columns by which a sheet refers to the jobs, from their headers and from the values that they share."""

from collections.abc import Collection
from enum import IntEnum
from typing import NamedTuple

from .._cells import numeric, text
from .._headers import meaning
from .._joining import loosely
from .._table import Table
from .._words import words
from ._draft import repeats

_NAMES_THINGS = (None, "id", "step", "family", "machines", "needs")  # Numbers under other headers are measures.
_SUFFIXES = {"id", "no", "nr", "number", "num", "code", "name", "key"}
_PRODUCTS = {
    "product", "item", "part", "material", "sku", "article", "recipe", "routing", "route", "model", "variant", "family",
    "type", "artikel", "produkt", "producto", "produit",
}  # fmt: skip
# These describe either table's own rows, and so are no part of a key though both tables have them.
_STATES = {"status", "state", "description", "note", "notes", "comment", "unit", "priority"}
_LEAST_OVERLAP = 0.5  # Of the smaller set of values.


class _Relation(IntEnum):
    """What says that two columns are the same thing, from the weakest evidence to the strongest."""

    UNRELATED = 0
    BY_VALUES = 1
    BY_HEADER = 2
    BY_SHEET = 3  # As "order_id" refers to the "id" of the sheet "orders".


class _Score(NamedTuple):
    """How well two columns would do as a key. The greater is better, and the earlier a point, the more it weighs."""

    relation: _Relation
    is_unique: bool  # In at least one of the tables.
    likeness: float  # The share of all their values that both have.
    is_id: bool


class _Candidate(NamedTuple):
    """A column that could be a key."""

    position: int
    values: set[str]
    is_unique: bool
    is_numeric: bool
    stem: list[str]  # The words of its header, without such as "no".
    sheet: list[str]  # The words of its sheet's name, in the singular.
    field: str | None
    is_first: bool  # In its own sheet.


class _Match(NamedTuple):
    score: _Score
    of_jobs: _Candidate
    of_other: _Candidate


class Pair(NamedTuple):
    """The positions of a column of the jobs and of the one in the other table that matches it."""

    of_jobs: int
    of_other: int


Key = list[Pair]


def find_key(jobs: Table, other: Table, barred: Collection[int] = ()) -> Key:
    """The pairs of columns by which to join two tables, the best first. The list is empty if there are none.

    `barred` has columns of the jobs that cannot be part of a key.
    """
    theirs = _candidates(other)
    own = [one for one in _candidates(jobs) if one.position not in barred]
    matches = [_Match(score, a, b) for a in own for b in theirs if (score := _score(a, b))]
    if not matches:
        return []
    best = max(matches, key=lambda match: match.score)
    key = {best.of_other.position: best.of_jobs.position}
    # Where the best pair leaves several rows, further ones may pick among them: by a step, or by such as a version.
    for score, a, b in matches:
        is_step = (
            not best.score.is_unique and score.relation >= _Relation.BY_HEADER and a.field in ("id", "step", "machines")
        )
        is_version = (
            not best.of_other.is_unique
            and score.relation == _Relation.BY_HEADER
            and not a.field
            and not _STATES & set(a.stem)
        )
        if is_step or is_version:
            key.setdefault(b.position, a.position)
    return [Pair(of_jobs, of_other) for of_other, of_jobs in key.items()]


def _score(a: _Candidate, b: _Candidate) -> _Score | None:
    """The score of a column of the jobs with one of the other table, or None if they cannot be a key."""
    relation = _relation(a, b)
    shared = len(a.values & b.values)
    if relation is _Relation.UNRELATED or shared < _LEAST_OVERLAP * min(len(a.values), len(b.values)):
        return None
    return _Score(relation, a.is_unique or b.is_unique, shared / len(a.values | b.values), a.field == "id")


def _candidates(table: Table) -> list[_Candidate]:
    """The columns that have cells, less those whose numbers measure something."""
    found = []
    for k in table.filled:
        cells = [cell for cell in table.column(k) if cell != ""]
        header = meaning(table.header[k])
        is_numeric = all(map(numeric, cells))
        if not cells or (is_numeric and (header.field not in _NAMES_THINGS or header.unit)):
            continue
        section = table.section_of(k)
        found.append(
            _Candidate(
                position=k,
                values={loosely(text(cell)) for cell in cells},
                is_unique=not repeats(list(map(text, section.table.column(k - section.first)))),
                is_numeric=is_numeric,
                stem=[word for word in words(table.header[k]) if word not in _SUFFIXES],
                sheet=[word.removesuffix("s") for word in words(section.table.name)],
                field=header.field,
                is_first=k - section.first == section.table.filled[0],
            )
        )
    return found


def _relation(a: _Candidate, b: _Candidate) -> _Relation:
    if _names_the_sheet_of(a, b) or _names_the_sheet_of(b, a):
        return _Relation.BY_SHEET
    if a.stem and a.stem == b.stem:
        return _Relation.BY_HEADER
    if not (a.is_unique or b.is_unique):
        return _Relation.UNRELATED
    # Two columns of small numbers share values by chance, so those need more in common.
    if not a.is_numeric or a.field == b.field == "id" or (a.is_first and b.is_first and a.values == b.values):
        return _Relation.BY_VALUES
    return _Relation.UNRELATED


def _names_the_sheet_of(one: _Candidate, other: _Candidate) -> bool:
    """Whether the other is headed by a bare word such as "id", and the one by the end of the other's sheet's name."""
    return bool(one.stem) and not other.stem and one.stem == other.sheet[-len(one.stem) :]


def names_products(header: str) -> bool:
    return bool(_PRODUCTS & set(words(header)))


def is_unique(table: Table, columns: Collection[int]) -> bool:
    """Whether no two rows agree in all of those columns."""
    return len({tuple(text(row[k]) for k in columns) for row in table.rows}) == len(table.rows)
