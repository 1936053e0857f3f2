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
    """One that need have no durations."""

    def is_heading(cell: str) -> bool:
        found = meaning(cell)
        return not numeric(cell) and bool((found.field and not found.part) or station_field(cell))

    return plain_table(grid, is_heading)


def role_of(grid: Grid) -> str | None:
    """From its name and its header alone. None for a sheet that may hold or add to the jobs."""
    if grid.name == HELP_SHEET:
        return IGNORE
    name = {word.rstrip("0123456789") for word in words(grid.name)} - {""}
    if (table := side_table(grid)) is None or meaning(grid.name)[:2] == ("duration", 0):
        return None
    first = table.header[table.filled[0]]
    found = [meaning(header) for header in table.header]
    fields = {one.field for one in found}
    if name & _CHANGEOVERS and (list_sides(table) or "setup" not in {one.field for one in found[1:]}):
        return "changeovers"
    is_bare = not fields & {*DURATIONS, "due", "quantity", "machines"}
    if is_bare and (name & _LINKS or (fields & {"after", "before"} and len(table.filled) <= 2)):
        return "links"
    is_of_people = bool(set(words(first)) & PEOPLE) or meaning(first).field == "needs"
    if name and name - _FILLERS and name - _FILLERS <= MACHINES:
        return "people" if is_of_people else "machines"
    is_of_jobs = any(one.field in ("step", "due") or (one.field == "id" and one.rank < VAGUE) for one in found[1:])
    if is_of_jobs or any(
        names_products(header) and key(header) not in ("type", "family", "model") for header in table.header
    ):
        return None
    if is_of_people or name & PEOPLE:
        return "people"
    if name & _HOURS and meaning(first).field != "id":
        return "calendar"
    if meaning(first).field == "machines" and (is_unique(table, [table.filled[0]]) or not fields & {*DURATIONS}):
        return "machines"
    return None
