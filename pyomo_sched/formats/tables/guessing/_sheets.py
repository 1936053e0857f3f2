"""Gives each sheet its role: finds the table of jobs, and joins to it the sheets that share a key with it."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from pyomo_sched._errors import ProblemError, listing, shown

from ..._options import Options, flag
from .._binding import Bound, jobs_of, with_uses
from .._cells import numeric
from .._edits import given_roles
from .._fields import DURATIONS, JOB_ROLES
from .._formulas import names_in
from .._grids import Grid
from .._headers import VAGUE, meaning
from .._layout import Anchors, one_table, plain_table, sideways, tables_in, tables_under, with_header
from .._reading import IGNORE, KEY, OPEN, UNREAD, Doubt, Reading, Remedy, Sheet, Use
from .._table import Table, position_among
from .._words import key, words
from ._changeovers import is_square, list_sides, pair_of_names
from ._columns import OF_ONE_JOB
from ._draft import Draft
from ._keys import Key, find_key, is_unique, names_products
from ._roles import role_of, side_table

_DEMAND = {"order", "orders", "demand", "backlog", "workorders", "auftrage"}
_MATTERS = {"routing", "routings", "routes", "operations", "constraints", "calendar", "shifts", "holidays", "bom"}
_NOTES = {"notes", "readme", "info", "about", "instructions", "legend", "help"}


class Sheets:
    """Fills the reading's list of sheets. All their columns are unread, but for keys and the cells of a matrix."""

    def __init__(self, grids: Sequence[Grid], reading: Reading, options: Options) -> None:
        self._reading, self._options = reading, options
        self._given = given_roles([grid.name for grid in grids], options)
        self.tables: dict[str, Table] = {}  # Of those that are read, by name.
        self._left: list[Grid] = []
        own = [grid for grid in grids if grid.role is None]
        picked = self._picked(own)
        shown = [
            grid for grid in own if grid is picked or grid.name in self._given or not (grid.is_hidden or grid.is_empty)
        ]
        roles = {grid.name: role_of(grid) for grid in shown if len(shown) > 1 and grid is not picked}
        if len(roles) == len(shown) and all(roles.values()):
            roles = dict.fromkeys(roles)  # The jobs must be somewhere.
        for grid in [*(shown or own[:1]), *(grid for grid in grids if grid.role)]:
            role = self._given.get(grid.name) or grid.role or roles.get(grid.name)
            is_replaced = not grid.role and self._is_given_otherwise(role, grids)
            if is_replaced or (picked and grid is not picked and grid.name not in self._given and not grid.role):
                self._add(grid, UNREAD if role not in (None, IGNORE) else IGNORE)
            elif role is None or role in JOB_ROLES:
                self._left.append(grid)
            else:
                self._add(grid, role)

    def _picked(self, grids: list[Grid]) -> Grid | None:
        if (wanted := self._options.sheet) is None or not any(", sheet " in grid.source for grid in grids):
            return None
        named = [grid for grid in grids if key(grid.name) == key(wanted)]
        named = named or [grid for k, grid in enumerate(grids, 1) if str(k) == str(wanted)]
        if not named:
            names = listing((repr(grid.name) for grid in grids), 20)
            raise ProblemError(f"The workbook has no sheet {wanted!r}. Use one of: {names}.")
        return named[0]

    def _is_given_otherwise(self, role: str | None, grids: Sequence[Grid]) -> bool:
        given = {"machines": self._options.machines, "changeovers": self._options.setups}
        return role in given and (given[str(role)] is not None or any(grid.role == role for grid in grids))

    def _add(self, grid: Grid, role: str, table: Table | None = None) -> Sheet:
        sheet = Sheet(grid.name, role)
        if role not in (IGNORE, UNREAD, OPEN):
            table = table or (plain_table(grid) if role == "changeovers" else side_table(grid))
            if table is None:
                raise ProblemError(f"{grid.source} is empty. Give a header, and the rows of the {role}.")
            self.tables[grid.name], sheet.sideways = table, table.across != "row"
            sheet.columns = {label: [Use(UNREAD)] for label in table.labels[: table.filled[-1] + 1]}
        self._reading.sheets.append(sheet)
        return sheet

    def bound(self, sheet: Sheet) -> Bound:
        return with_uses(sheet, self.tables[sheet.name])

    def jobs(self) -> Bound:
        return jobs_of(list(map(self.bound, self._reading.of_jobs)))

    def find_jobs(self, machines: Collection[str]) -> None:
        """`machines` has the ids of those that are listed."""
        if not self._left:
            raise ProblemError("No sheet is left for the jobs. Give one that role, as in --role SHEET=jobs.")
        named = next(filter(None, map(self._options.columns.get, DURATIONS)), "")
        timed = self._timed_tables(Anchors([named, *names_in(named)] if named else (), set(map(key, machines))))
        main, number = self._main_table(timed)
        tables = {grid.name: timed[grid.name][0] if grid.name in timed else side_table(grid) for grid in self._left}
        others = {name: table for name, table in (tables | {main.name: main}).items() if table and table.rows}
        for table in tables.values():
            if table and not table.rows and _demand_score(table) > _demand_score(main):
                raise ProblemError(f"{table.source} has a header but no orders. Add a row for each.")
        base = self._base(main, others)
        self._add_to_jobs(base, "jobs")
        while any(self._join(others[grid.name]) for grid in list(self._left) if grid.name in others):
            pass
        for sheet in self._reading.sheets:
            if sheet.name == main.name:
                sheet.table, sheet.has_header = number, self._options.header is None
        if unjoined := [others[grid.name] for grid in self._left if grid.name in timed and grid.name in others]:
            one_table([base, *unjoined], None)  # It refuses them.
        for grid in self._left:
            self._leave(grid, others.get(grid.name))

    def _timed_tables(self, anchors: Anchors) -> dict[str, list[Table]]:
        """The tables that have durations, by sheet."""
        if self._options.header is not None:
            grid = with_header(self._left[0], [name.strip() for name in self._options.header.split(",")])
            return {grid.name: tables_under(grid, anchors)[:1] or [_any_table([grid])]}
        found = {grid.name: tables_in(grid, anchors) or _matrix(grid) for grid in self._left}
        if not any(found.values()):
            found = {grid.name: tables_under(grid, anchors) for grid in self._left}
        if not any(found.values()):
            table = _any_table(self._left)
            return {table.name: [table]}
        return {name: tables for name, tables in found.items() if tables}

    def _main_table(self, timed: dict[str, list[Table]]) -> tuple[Table, int | None]:
        """The one with the surest durations, and its number among those of its sheet that have its header.

        Other sheets with its header are ignored: `one_table` has found them equal to it, or a flag has chosen.
        """
        tables = [table for own in timed.values() for table in own]
        if self._options.table is not None:
            main = one_table(tables, self._options.table)
            rivals = [name for name in timed if name != main.name]
            number = [table for table in timed[main.name] if table.header == main.header].index(main) + 1
        else:
            surest = min(tables, key=lambda table: (_duration_rank(table), -len(table.rows)))
            alike = [table for table in tables if table.header == surest.header or table.name == surest.name]
            main, number = one_table(alike, None), None
            rivals = [name for name in dict.fromkeys(table.name for table in alike) if name != main.name]
        for grid in [grid for grid in self._left if grid.name in rivals]:
            self._left.remove(grid)
            self._add(grid, IGNORE)
        return main, number

    def _base(self, main: Table, others: dict[str, Table]) -> Table:
        """The table whose rows are what must be done.

        With orders and their operations, that is the operations, which are `main`. With orders and the routings of
        products it is the orders, since a routing may be asked for twice, or never.
        """
        if given := [others[name] for name, role in self._given.items() if role == "jobs" and name in others]:
            return given[0]
        demand = max([main, *others.values()], key=_demand_score)
        if demand is main or self._given.get(demand.name):
            return main
        if not (found := find_key(main, demand)):
            bridges = (one for one in others.values() if one not in (main, demand))
            return demand if any(find_key(main, one) and find_key(one, demand) for one in bridges) else main
        own, first = [k for _, k in found], demand.filled[0]
        has_own_id = first not in own and not any(map(numeric, demand.column(first))) and is_unique(demand, [first])
        by_product = names_products(demand.header[own[0]]) or has_own_id or not is_unique(demand, own)
        return demand if by_product or self._given.get(main.name) == "catalogue" else main

    def _add_to_jobs(self, table: Table, role: str) -> Sheet:
        grid = next(grid for grid in self._left if grid.name == table.name)
        self._left.remove(grid)
        sheet = self._add(grid, role, table)
        sheet.columns |= _matrix_uses(table) or self._route_uses(table)
        return sheet

    def _route_uses(self, table: Table) -> dict[str, list[Use]]:
        """A sheet of machines, headed like the stages of another, says where each runs."""
        stages = {label for sheet in self._reading.sheets for label in sheet.labels_of("stages")}
        is_route = {"machine", "machines"} & set(words(table.name)) and stages and stages <= set(table.labels)
        return {label: [Use("stage_machines")] for label in table.labels if label in stages} if is_route else {}

    def _key_of(self, table: Table) -> tuple[Bound, Key]:
        jobs = self.jobs()
        return jobs, find_key(jobs.table, table, jobs.positions("stages", "duration"))

    def _join(self, table: Table) -> bool:
        """If it shares a key with the jobs and has something to add. True if it is dealt with, if only by a doubt."""
        (jobs, found), role = self._key_of(table), self._given.get(table.name)
        if not found or (role is None and (_is_relation(table) or not self._adds_fields(table, found))):
            return False
        header = jobs.table.header[found[0][0]]
        if role is None and meaning(header).field in ("machines", "needs") and _duration_rank(table) >= VAGUE:
            return False
        is_shared = names_products(header) or not (
            meaning(header).field == "id" or is_unique(jobs.table, [found[0][0]])
        )
        grid = next(grid for grid in self._left if grid.name == table.name)
        sheet = self._add_to_jobs(table, role or ("catalogue" if is_shared else "details"))
        sheet.key = {table.labels[theirs]: jobs.table.labels[own] for own, theirs in found}
        sheet.columns |= {label: [Use(KEY)] for label in sheet.key}
        try:
            self.jobs()
        except ProblemError as error:
            self._reading.sheets.remove(sheet)
            self._doubt(grid, f"It cannot be joined to the jobs. {error}")
            if _duration_rank(table) < VAGUE:
                raise
        return True

    def _adds_fields(self, table: Table, found: Key) -> bool:
        own = [k for k in table.filled if k not in [theirs for _, theirs in found]]
        named = [name for text in self._options.columns.values() for name in (text, *names_in(text)) if name]
        if any(position_among([(table.name, table.labels)], name) in own for name in named if name[0] != "#"):
            return True
        meanings = [meaning(table.header[k]) for k in own]
        if not is_unique(self.jobs().table, [found[0][0]]) and names_products(table.header[found[0][1]]):
            meanings = [one for one in meanings if one.field not in OF_ONE_JOB]
        has_fields = any(one.field and (one.field != "id" or one.rank < VAGUE) for one in meanings)
        return has_fields or bool(_matrix_uses(table) or self._route_uses(table))

    def _leave(self, grid: Grid, table: Table | None) -> None:
        """A sheet that was not joined."""
        name = set(words(grid.name))
        jobs, found = self._key_of(table) if table else (None, [])
        if self._given.get(grid.name) and not found:
            raise ProblemError(
                f"{grid.source} shares no key with the jobs. Give both a column with the same header and values, or "
                "save a reading with pyomo-sched inspect and name the key there."
            )
        if table is None or jobs is None:
            self._add(grid, IGNORE)
        elif not found and not name & _MATTERS:
            self._add(grid, IGNORE if name & _NOTES else UNREAD)
        elif not found:
            self._doubt(grid, "It shares no key with the jobs, and its name suggests that it would change the plan.")
        elif role := self._role_by_key(jobs.table.header[found[0][0]], table):
            self._add(grid, role, table)
        elif _is_relation(table):
            self._doubt(grid, "It relates jobs or families to each other.", _roles_of_a_relation(table))
        elif self._has_only_labels(table, found):
            self._add(grid, IGNORE)
        else:
            label = table.labels[found[0][1]]
            question = f"It shares the key {label!r} with the jobs, and none of its other columns is known."
            self._doubt(grid, question, {"it says more of the jobs, and you name its columns with --column": "details"})

    def _role_by_key(self, header: str, table: Table) -> str | None:
        role = {"machines": "machines", "needs": "people"}.get(str(meaning(header).field))
        is_taken = role == "machines" and (self._options.machines or self._reading.with_role("machines"))
        return None if _is_relation(table) else "calendar" if is_taken else role

    def _has_only_labels(self, table: Table, found: Key) -> bool:
        draft = Draft(self._reading, with_uses(Sheet(table.name, "details"), table), self._options)
        return all(draft.is_label(k) for k in table.filled if k not in [theirs for _, theirs in found])

    def _doubt(self, grid: Grid, question: str, roles: dict[str, str] | None = None) -> None:
        remedies = [Remedy(when, [flag("role", f"{grid.name}={role}")]) for when, role in (roles or {}).items()]
        remedies.append(Remedy("the plan may disregard it", [flag("ignore", grid.name)]))
        self._reading.doubts.append(Doubt(grid.source, f"It was not read. {question}", tuple(remedies)))
        self._add(grid, OPEN)


def _any_table(grids: list[Grid]) -> Table:
    """Where none has durations."""
    tables = [table for table in map(plain_table, grids) if table]
    if not tables:
        raise ProblemError(f"{grids[0].source} is empty. Give a header, and a row for each job.")
    table = max(tables, key=lambda one: len(one.rows))
    if sum(map(numeric, table.header)) * 2 >= len(table.header):
        raise ProblemError(
            f"{table.source} has no header: it begins with {shown(', '.join(table.header))}. "
            "Add a header row, or name the columns in order, as in --header id,duration,due."
        )
    return table


def _duration_rank(table: Table) -> int:
    ranks = [meaning(header).rank for header in table.header if meaning(header).field in DURATIONS]
    return 0 if _matrix_uses(table) else min(ranks, default=2 * VAGUE)


def _demand_score(table: Table) -> int:
    fields = {meaning(header).field for header in table.header}
    return 2 * bool(fields & {"due", "deadline"}) + 2 * bool(_DEMAND & set(words(table.name))) + ("quantity" in fields)


def _is_relation(table: Table) -> bool:
    return is_square(table) or bool(pair_of_names(table) and (list_sides(table) or _duration_rank(table) > VAGUE))


def _roles_of_a_relation(table: Table) -> dict[str, str]:
    roles = {}
    if any(numeric(cell) for row in table.rows for cell in row):
        roles["it gives the times between families"] = "changeovers"
    if not is_square(table):
        roles["each row makes a job wait"] = "links"
    return roles


def _is_named_for_durations(name: str) -> bool:
    return meaning(name)[:2] == ("duration", 0) and not meaning(name).part and len(key(name)) > 2


def _matrix(grid: Grid) -> list[Table]:
    """On a sheet that is named for durations, ids run down one edge and every other cell is a duration."""
    if not _is_named_for_durations(grid.name) or not (table := plain_table(grid)):
        return []
    turned = plain_table(sideways(grid)) if key(table.header[0]).startswith("machine") else None
    return [replace(turned or table, is_matrix=True)]


def _matrix_uses(table: Table) -> dict[str, list[Use]]:
    if not table.is_matrix:
        return {}
    unit, (ids, *others) = meaning(table.name).unit, (table.labels[k] for k in table.filled)
    if len(others) == 1:
        return {ids: [Use("id")], others[0]: [Use("duration", unit)]}
    field = (
        "stages" if all(re.fullmatch(r"(o|op|operation|step|stage)\d+", key(name)) for name in others) else "duration"
    )
    return {ids: [Use("id")]} | {name: [Use(field, unit, "m" * name.isdecimal() + name)] for name in others}
