"""Guesses which sheets describe the shop rather than the jobs: its machines, people, hours, changeovers and links."""

from .._cells import numeric
from .._fields import DURATIONS
from .._grids import Grid
from .._headers import VAGUE, meaning
from .._layout import plain_table
from .._reading import IGNORE
from .._table import Table
from .._words import key, words
from ._changeovers import list_sides
from ._keys import is_unique, names_products
from ._stations import CLOSURES, MACHINES, PEOPLE, station_field

HELP_SHEET = "Help"  # Of our template.
_FILLERS = {"work", "list", "data", "table", "master", "export", "info", "sample"}
_CHANGEOVERS = {"setup", "setups", "changeover", "changeovers", "rustzeiten", "rustmatrix", "cleaning"}
_LINKS = {"precedence", "precedences", "dependencies", "dependency", "predecessors", "links"}
_HOURS = CLOSURES | {"shift", "shifts", "calendar", "calendars", "availability"}


def side_table(grid: Grid) -> Table | None:
    """The table of a sheet that need have no durations, found by the headings of jobs or of machines."""

    def is_heading(cell: str) -> bool:
        found = meaning(cell)
        return not numeric(cell) and bool((found.field and not found.part) or station_field(cell))

    return plain_table(grid, is_heading)


def role_of(grid: Grid) -> str | None:
    """A sheet's role by its name and its header, or None if it may hold the jobs or add to them."""
    if grid.name == HELP_SHEET:
        return IGNORE
    table = side_table(grid)
    if table is None or meaning(grid.name).is_surely("duration"):
        return None
    name = {word.rstrip("0123456789") for word in words(grid.name)} - {""}
    first = table.header[table.filled[0]]
    fields = {meaning(header).field for header in table.header}

    # A later column headed "Setup" gives the setups of jobs, and not changeovers.
    has_setups = any(meaning(header).field == "setup" for header in table.header[1:])
    if name & _CHANGEOVERS and (list_sides(table) or not has_setups):
        return "changeovers"
    is_bare = not fields & {*DURATIONS, "due", "quantity", "machines"}
    is_pair_of_jobs = fields & {"after", "before"} and len(table.filled) <= 2
    if is_bare and (name & _LINKS or is_pair_of_jobs):
        return "links"
    is_of_people = bool(set(words(first)) & PEOPLE) or meaning(first).field == "needs"
    if (subject := name - _FILLERS) and subject <= MACHINES:
        return "people" if is_of_people else "machines"
    if _speaks_of_jobs(table):
        return None
    if is_of_people or name & PEOPLE:
        return "people"
    if name & _HOURS and meaning(first).field != "id":
        return "calendar"
    if meaning(first).field == "machines" and (is_unique(table, [table.filled[0]]) or not fields & {*DURATIONS}):
        return "machines"
    return None


def _speaks_of_jobs(table: Table) -> bool:
    """Whether a later column has jobs, steps or due dates, or any has products. A machine too has a type or a model."""
    later = map(meaning, table.header[1:])
    if any(one.field in ("step", "due") or (one.field == "id" and one.rank < VAGUE) for one in later):
        return True
    return any(names_products(header) and key(header) not in ("type", "family", "model") for header in table.header)
