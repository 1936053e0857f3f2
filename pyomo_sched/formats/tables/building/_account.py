"""Says how the tables were read and what was left out, for the log and for the result."""

from collections.abc import Iterator, Sequence

from pyomo_sched._errors import listing
from pyomo_sched.problem._origin import Origin

from ..._options import notice
from .._binding import Bound, Column, Columns
from .._fields import FIELDS_OF, JOB_ROLES
from .._reading import EMPTY, IGNORE, KEY, UNREAD, Reading
from .._table import Table
from ._values import Values

# The fields whose own names would not tell the user enough.
_REMARKS = {
    "deadline": "hard deadline",
    "window_end": "hard deadline",
    "penalty": "penalty for rejecting the job",
    "machines": "allowed machines",
    "machine_option": "one machine that could run it",
    "after": "predecessors",
    "before": "successors",
    "start": "fixed start",
    "stages": "steps that follow each other",
    "lag_after": "least wait after",
    "max_wait": "greatest wait before",
    "max_wait_after": "greatest wait after",
}


def announce(reading: Reading, sheets: Sequence[Bound], jobs: Bound | None, chosen: Columns) -> None:
    """Log what each sheet and each column was read as. `jobs` is None if the jobs come from no table."""
    for sheet in reading.with_role(IGNORE, UNREAD):
        notice("The sheet %r is ignored.", sheet.name)
    for bound in sheets:
        table, role = bound.table, bound.sheet.role
        if table.skipped:
            notice("%s: left out as totals or notes: %s %s.", table.source, table.across, listing(table.skipped))
        if role not in JOB_ROLES:
            notice("%s gives the %s: read %s.%s", table.source, role, "; ".join(_uses(bound)), _ignored(bound))
        elif role != "jobs":
            notice("%s is joined by %s.", table.source, " and ".join(map(repr, bound.sheet.key)))
    if jobs:
        numbered = "" if "id" in chosen or "order" in chosen else " Jobs are numbered by row."
        notice("%s: read %s.%s%s", jobs.table.source, "; ".join(_read(jobs.table, chosen)), numbered, _ignored(jobs))


def _uses(bound: Bound) -> Iterator[str]:
    """Yield a phrase such as "'Units' as count" for each field of a sheet other than the jobs."""
    for field in FIELDS_OF[bound.sheet.role]:
        if labels := [repr(bound.table.labels[k]) for k in bound.positions(field)]:
            what = "capacity, which is working time in all" if field == "capacity" else field.replace("_", " ")
            yield f"{listing(labels)} as {what}"


def _left_out(bound: Bound, *kinds: str) -> list[str]:
    """The labels of the columns that have one of those marks, such as `IGNORE`, and no other use."""
    filled = set(bound.table.filled)
    positions = [k for k in bound.positions(*kinds) if k in filled and len(bound.uses[k]) == 1]
    return [bound.table.labels[k] for k in positions]


def _ignored(bound: Bound) -> str:
    names = _left_out(bound, IGNORE, EMPTY, UNREAD)
    return f" Ignored: {listing(map(repr, names), 20)}." if names else ""


def _read(table: Table, chosen: Columns) -> list[str]:
    """A phrase such as "'Hours' as duration in hours" for each field of the jobs."""
    phrases = []
    for field, columns in chosen.items():
        what = _REMARKS.get(field, field.replace("_", " "))
        if columns[0].part and field in ("duration", "charge"):
            what += " on each alternative machine"
        if columns[0].unit:
            what += f" in {columns[0].unit}"
        sources = listing(_source(table, column) for column in columns)
        phrases.append(f"{sources} as {what}")
    return phrases


def _source(table: Table, column: Column) -> str:
    """A column's header in quotes, or its formula written out."""
    terms = []
    for term in column.formula:
        names = [str(one.number) if one.position is None else repr(table.header[one.position]) for one in term]
        signs = [" / " if one.divides else " * " for one in term[1:]]
        terms.append(names[0] + "".join(sign + name for sign, name in zip(signs, names[1:])))
    return " + ".join(terms) or repr(table.header[column.position])


def origin_of(reading: Reading, sheets: Sequence[Bound], jobs: Bound, chosen: Columns, values: Values) -> Origin:
    """What the problem is to remember of its tables: how they were read, and the cells that a plan passes on."""

    def left_out(*kinds: str) -> list[str]:
        others = [bound for bound in sheets if bound.sheet.role not in JOB_ROLES]
        return [
            *_left_out(jobs, *kinds),
            *(f"{bound.sheet.name}!{label}" for bound in others for label in _left_out(bound, *kinds)),
            *(f"sheet {sheet.name}" for sheet in reading.with_role(*kinds)),
        ]

    table = jobs.table
    restated = [chosen.get(field, []) for field in ("id", "due", "duration")]  # A plan has its own columns for these.
    own = {column.position for columns in restated for column in columns if not column.formula}
    own |= {k for k in jobs.positions(KEY) if table.labels[k] != table.header[k]}
    carried = {table.labels[k]: [table.rows[row][k] for row in values["row"]] for k in table.filled if k not in own}
    return Origin(_read(table, chosen), left_out(IGNORE, EMPTY, UNREAD), left_out(UNREAD), values["id"], carried)
