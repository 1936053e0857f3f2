"""Guesses the columns of a table of changeovers, and which column of the jobs holds its families."""

from itertools import combinations

from pyomo_sched.problem._setups import ANY_FAMILY

from .._binding import Column
from .._cells import numeric, text
from .._headers import meaning
from .._reading import Remedy
from .._table import Table
from .._words import words
from ._draft import Draft, repeats

FROM = {"from", "previous", "prev", "predecessor", "source", "origin", "von", "de", "desde", "old", "current"}
TO = {"to", "next", "successor", "target", "destination", "nach", "zu", "a", "vers", "hasta", "new", "following"}
_TIMES = {"time", "duration", "setup", "changeover", "cleaning", "dauer", "zeit"}
_NO_TIMES = {"cost", "costs", "scrap", "price", "waste", "loss", "id"}


def list_sides(table: Table) -> tuple[int, int] | None:
    """The columns for "from" and "to", if the headers say that the table is a list of such pairs."""
    headers = [set(words(header)) for header in table.header]
    starts = [k for k, header in enumerate(headers) if header & FROM and not header & TO]
    ends = [k for k, header in enumerate(headers) if header & TO and not header & FROM]
    if not starts or not ends:
        return None
    # "A" is "to" in Spanish and French, but in a matrix it is a family.
    is_matrix = headers[ends[0]] == {"a"} and len(headers) > 2 and _matrix_side(table) is not None
    return None if is_matrix else (starts[0], ends[0])


def _matrix_side(table: Table) -> int | None:
    """The column whose cells are also the headers of other columns, if there is one."""
    shared = {k: len(set(map(text, table.column(k))) & set(table.header) - {""}) for k in table.filled}
    worded = [k for k in table.filled if not any(map(numeric, table.column(k)))]
    side = max(worded or table.filled[:1], key=shared.__getitem__)
    return side if shared[side] else None


def pair_of_names(table: Table) -> tuple[int, int] | None:
    """The first two columns of words that have a name in common, if any do."""
    names = {k: set(map(text, table.column(k))) - {""} for k in table.filled if not any(map(numeric, table.column(k)))}
    return next(((a, b) for a, b in combinations(names, 2) if names[a] & names[b]), None)


def is_square(table: Table) -> bool:
    """Whether the table is a matrix: more than half of its headers also stand down its side."""
    side = _matrix_side(table)
    return side is not None and 2 * len(set(map(text, table.column(side))) & set(table.header)) > len(table.header)


def guess_changeovers(draft: Draft) -> None:
    """Choose the columns of a list or a matrix of changeovers."""
    table = draft.table
    for k in draft.free():
        if draft.meaning(k).field == "machines" and not draft.is_named("machine") and not is_square(table):
            draft.chosen.setdefault("machine", [Column(k)])
    sides = list_sides(table)
    if sides or draft.is_named("to"):
        for field, k in zip(("from", "to"), sides or ()):
            draft.chosen.setdefault(field, [Column(k)])
        _find_time(draft)
    elif _matrix_side(table) is None and (pair := pair_of_names(table)):
        draft.doubt_direction("is the family before", *pair)
        _find_time(draft)
    else:
        _as_matrix(draft)


def _find_time(draft: Draft) -> None:
    """Choose the time of a list of changeovers, and doubt any further column of words, which may name machines."""
    numbers = [k for k in draft.left_out() if draft.is_numeric(k)]
    times = [k for k in numbers if not draft.words(k) & _NO_TIMES]
    likely = [k for k in times if draft.meaning(k).unit or draft.words(k) & _TIMES] or times
    if len(likely) == 1 and not draft.is_named("time"):
        draft.choose("time", likely[0])
    elif not draft.is_named("time"):
        remedies = [Remedy(f"it is {draft.table.labels[k]!r}", draft.reading_as(time=k)) for k in likely or numbers]
        draft.doubt("No one column is plainly the time of a changeover.", *remedies, about=likely or numbers)
    for k in draft.left_out():
        if not draft.is_numeric(k) and not draft.is_label(k) and "machine" not in draft.chosen:
            draft.doubt(
                f"The column {draft.table.labels[k]!r} was not read, and may say where the changeovers hold.",
                Remedy("it names machines", draft.reading_as(machine=k)),
                draft.ignoring(k),
                about=[k],
            )


def _as_matrix(draft: Draft) -> None:
    """Read a matrix with "from" down the side and "to" along the top, unless its corner says otherwise."""
    table = draft.table
    free = draft.left_out()
    side = draft.position("from")
    if side is None:
        side = _matrix_side(table)
    if side is None:
        side = free[0] if free else 0
    sides = [word for word in words(table.header[side]) if word in ("from", "to", "von", "nach")]
    is_turned = sides[:1] in (["to"], ["nach"]) and not draft.is_named("from")
    draft.chosen.setdefault("to" if is_turned else "from", [Column(side)])
    unit = meaning(f"setup {table.header[side]}").unit or meaning(table.name).unit
    families = set(draft.texts(side))
    targets = [
        k for k in free if table.header[k] in families or (table.header[k] and any(map(numeric, draft.cells(k))))
    ]
    draft.chosen.setdefault("time", [Column(k, unit, table.header[k]) for k in targets if k != side])


def families_in(draft: Draft) -> set[str]:
    """All families that a table of changeovers names."""
    sides = (draft.position(field) for field in ("from", "to"))
    tops = {str(column.part) for column in draft.chosen.get("time", ()) if column.part}
    return tops | {name for k in sides if k is not None for name in draft.texts(k)} - {""}


def find_family(jobs: Draft, labels: set[str], *, is_by_machine: bool) -> None:
    """Settle the jobs' column of families, which is only read if there are setups.

    `labels` has the families of any tables of changeovers, by which the column is then found. `is_by_machine` says that
    an option or the machines give setups.
    """
    if jobs.is_named("family"):
        return
    chosen = jobs.chosen
    likely = [k for k in jobs.table.filled if jobs.meaning(k).field == "family" and not jobs.is_ignored(k)]
    if labels:
        _find_by_labels(jobs, labels, likely)
    elif "setup" not in chosen and not is_by_machine:
        chosen.pop("family", None)
    elif "family" not in chosen:
        _doubt_shared_setups(jobs, [k for k in likely if k in jobs.free()])


def _doubt_shared_setups(jobs: Draft, likely: list[int]) -> None:
    """Ask about each of those columns whose names repeat, and always with the same setup time."""
    setup = jobs.position("setup")
    times = [""] * len(jobs.table.rows) if setup is None else jobs.texts(setup)
    for k in likely:
        names = jobs.texts(k)
        if repeats(names) and len(set(zip(names, times))) == len(set(names)):
            jobs.doubt(
                f"Jobs with the same {jobs.table.labels[k]!r} may share a setup.",
                Remedy("they do", jobs.reading_as(family=k)),
                jobs.ignoring(k, condition="each job needs its own"),
                about=[k],
            )


def _find_by_labels(jobs: Draft, labels: set[str], likely: list[int]) -> None:
    """Choose a column that has only those families. Failing that, keep the chosen one or take that with most.

    The builder then names the families that the changeovers lack.
    """
    own = [column.position for field in ("family", "id") for column in jobs.chosen.get(field, ())]
    measures = {
        one.position for field, columns in jobs.chosen.items() for one in columns if one.unit or field == "duration"
    }
    positions = [
        k for k in dict.fromkeys([*own, *likely, *jobs.table.filled]) if k not in measures and not jobs.is_ignored(k)
    ]
    names = {k: set(jobs.texts(k)) - {""} for k in positions}
    k = next((k for k in positions if names[k] and names[k] <= labels), None)
    if k is None and "family" not in jobs.chosen:
        worded = [k for k in positions if names[k] & labels and (k in own + likely or not jobs.is_numeric(k))]
        k = max(worded, key=lambda k: len(names[k] & labels), default=None)
    if k is None and "family" not in jobs.chosen and ANY_FAMILY in labels and len(likely) == 1:
        k = likely[0]
    if k is not None:
        jobs.chosen.pop("family", None)
        if jobs.chosen.get("id") != [Column(k)]:  # A job without a family is its own anyway.
            jobs.chosen["family"] = [Column(k)]
