"""Gives each sheet its role: finds the table of jobs, and joins to it the sheets that share a key with it.

Two tables have names here. The *main* one has the durations. The *base* has a row for each thing that must be done, and
gets the role "jobs". They differ where orders ask for the routings of products.
"""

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
from .._headers import SURE, VAGUE, meaning
from .._layout import Anchors, one_table, plain_table, sideways, tables_in, tables_under, with_header
from .._reading import IGNORE, KEY, OPEN, UNREAD, Doubt, Reading, Remedy, Sheet, Use
from .._table import Table, position_among
from .._words import key, words
from ._changeovers import is_square, list_sides, pair_of_names
from ._columns import OF_ONE_JOB
from ._draft import Draft
from ._keys import Key, find_key, is_unique, names_products
from ._roles import role_of, side_table

# Words in the names of sheets: of what is ordered, of what would change the plan, and of what would not.
_DEMAND = {"order", "orders", "demand", "backlog", "workorders", "auftrage"}
_MATTERS = {"routing", "routings", "routes", "operations", "constraints", "calendar", "shifts", "holidays", "bom"}
_NOTES = {"notes", "readme", "info", "about", "instructions", "legend", "help"}


class Sheets:
    """Fills the reading's list of sheets. Their columns stay unread, but for keys and the cells of a matrix.

    Making one settles the sheets whose role is given or plain to see. `find_jobs` settles the rest.
    """

    def __init__(self, grids: Sequence[Grid], reading: Reading, options: Options) -> None:
        self._reading = reading
        self._options = options
        self._given = given_roles([grid.name for grid in grids], options)
        self.tables: dict[str, Table] = {}  # Of those that are read, by name.
        self._left: list[Grid] = []  # Those that are not yet settled, and may hold the jobs or add to them.

        own = [grid for grid in grids if grid.role is None]  # The others come from options such as --machines.
        picked = self._picked(own)
        visible = [
            grid for grid in own if grid is picked or grid.name in self._given or not (grid.is_hidden or grid.is_empty)
        ]
        guessed = {grid.name: role_of(grid) for grid in visible if len(visible) > 1 and grid is not picked}
        if len(guessed) == len(visible) and all(guessed.values()):
            guessed = {}  # The jobs must be somewhere.
        for grid in [*(visible or own[:1]), *(grid for grid in grids if grid.role)]:
            role = self._given.get(grid.name) or grid.role or guessed.get(grid.name)
            is_passed_over = picked is not None and grid is not picked and grid.name not in self._given
            if not grid.role and (is_passed_over or self._is_given_otherwise(role, grids)):
                self._add(grid, IGNORE if role in (None, IGNORE) else UNREAD)
            elif role is None or role in JOB_ROLES:
                self._left.append(grid)
            else:
                self._add(grid, role)

    def _picked(self, grids: list[Grid]) -> Grid | None:
        """The sheet that `--sheet` names or counts, if that is given and there is a workbook."""
        if (wanted := self._options.sheet) is None or not any(", sheet " in grid.source for grid in grids):
            return None
        named = [grid for grid in grids if key(grid.name) == key(wanted)]
        named = named or [grid for k, grid in enumerate(grids, 1) if str(k) == str(wanted)]
        if not named:
            names = listing((repr(grid.name) for grid in grids), 20)
            raise ProblemError(f"The workbook has no sheet {wanted!r}. Use one of: {names}.")
        return named[0]

    def _is_given_otherwise(self, role: str | None, grids: Sequence[Grid]) -> bool:
        """Whether an option gives the machines or the changeovers, and so replaces a sheet with that role."""
        given = {"machines": self._options.machines, "changeovers": self._options.setups}
        return role in given and (given[str(role)] is not None or any(grid.role == role for grid in grids))

    def _add(self, grid: Grid, role: str, table: Table | None = None) -> Sheet:
        """Add a sheet to the reading, with all its columns if it is to be read."""
        sheet = Sheet(grid.name, role)
        if role not in (IGNORE, UNREAD, OPEN):
            table = table or (plain_table(grid) if role == "changeovers" else side_table(grid))
            if table is None:
                raise ProblemError(f"{grid.source} is empty. Give a header, and the rows of the {role}.")
            self.tables[grid.name] = table
            sheet.sideways = table.across != "row"
            sheet.columns = {label: [Use(UNREAD)] for label in table.labels[: table.filled[-1] + 1]}
        self._reading.sheets.append(sheet)
        return sheet

    def bound(self, sheet: Sheet) -> Bound:
        return with_uses(sheet, self.tables[sheet.name])

    def jobs(self) -> Bound:
        """The table of jobs, with the sheets that are joined to it so far."""
        return jobs_of(list(map(self.bound, self._reading.of_jobs)))

    def find_jobs(self, machines: Collection[str]) -> None:
        """Find the base, join what can be joined, and settle the rest. `machines` has the ids of the listed ones."""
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
        # Each join brings new columns, with which an earlier sheet may now share a key.
        while any(self._join(others[grid.name]) for grid in list(self._left) if grid.name in others):
            pass
        for sheet in self._reading.sheets:
            if sheet.name == main.name:
                sheet.table = number
                sheet.has_header = self._options.header is None
        if unjoined := [others[grid.name] for grid in self._left if grid.name in timed and grid.name in others]:
            one_table([base, *unjoined], None)  # It refuses them.
        for grid in self._left:
            self._leave(grid, others.get(grid.name))

    def _timed_tables(self, anchors: Anchors) -> dict[str, list[Table]]:
        """The tables that have durations, by sheet. If none plainly has, it takes weaker evidence, and then any."""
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
        """The table with the surest durations, and its number among those of its sheet that have its header.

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
            main = one_table(alike, None)
            number = None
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
        own = [pair.of_other for pair in found]
        first = demand.filled[0]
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
        """The uses for a sheet of machines that is headed like the stages of another, and says where each runs."""
        stages = {label for sheet in self._reading.sheets for label in sheet.labels_of("stages")}
        is_route = {"machine", "machines"} & set(words(table.name)) and stages and stages <= set(table.labels)
        return {label: [Use("stage_machines")] for label in table.labels if label in stages} if is_route else {}

    def _key_of(self, table: Table) -> tuple[Bound, Key]:
        jobs = self.jobs()
        return jobs, find_key(jobs.table, table, jobs.positions("stages", "duration"))

    def _join(self, table: Table) -> bool:
        """Join a table if it shares a key with the jobs and has something to add.

        It returns whether the table is dealt with, if only by a doubt.
        """
        jobs, found = self._key_of(table)
        role = self._given.get(table.name)
        if not found or (role is None and (_is_relation(table) or not self._adds_fields(table, found))):
            return False
        k = found[0].of_jobs
        header = jobs.table.header[k]
        if role is None and meaning(header).field in ("machines", "needs") and _duration_rank(table) >= VAGUE:
            return False  # It lists the machines or the people.
        is_by_job = meaning(header).field == "id" or is_unique(jobs.table, [k])
        is_shared = names_products(header) or not is_by_job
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
        """Whether the table has, besides its key, a column that a flag names or that holds a field of the jobs."""
        own = _besides_key(table, found)
        named = [name for text in self._options.columns.values() for name in (text, *names_in(text)) if name]
        if any(position_among([(table.name, table.labels)], name) in own for name in named if name[0] != "#"):
            return True
        meanings = [meaning(table.header[k]) for k in own]
        if not is_unique(self.jobs().table, [found[0].of_jobs]) and names_products(table.header[found[0].of_other]):
            meanings = [one for one in meanings if one.field not in OF_ONE_JOB]
        has_fields = any(one.field and (one.field != "id" or one.rank < VAGUE) for one in meanings)
        return has_fields or bool(_matrix_uses(table) or self._route_uses(table))

    def _leave(self, grid: Grid, table: Table | None) -> None:
        """Settle a sheet that was not joined: ignore it, read it as machines or people, or doubt it."""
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
        elif role := self._role_by_key(jobs.table.header[found[0].of_jobs], table):
            self._add(grid, role, table)
        elif _is_relation(table):
            self._doubt(grid, "It relates jobs or families to each other.", _roles_of_a_relation(table))
        elif self._has_only_labels(table, found):
            self._add(grid, IGNORE)
        else:
            label = table.labels[found[0].of_other]
            question = f"It shares the key {label!r} with the jobs, and none of its other columns is known."
            self._doubt(grid, question, {"it says more of the jobs, and you name its columns with --column": "details"})

    def _role_by_key(self, header: str, table: Table) -> str | None:
        """The role of a table that shares with the jobs the names of their machines or their people."""
        field = meaning(header).field
        if field not in ("machines", "needs") or _is_relation(table):
            return None
        if field == "needs":
            return "people"
        return "calendar" if self._options.machines or self._reading.with_role("machines") else "machines"

    def _has_only_labels(self, table: Table, found: Key) -> bool:
        draft = Draft(self._reading, with_uses(Sheet(table.name, "details"), table), self._options)
        return all(draft.is_label(k) for k in _besides_key(table, found))

    def _doubt(self, grid: Grid, question: str, roles: dict[str, str] | None = None) -> None:
        """Leave a sheet's role open. `roles` has those that it could have, each under its condition."""
        remedies = [Remedy(when, [flag("role", f"{grid.name}={role}")]) for when, role in (roles or {}).items()]
        remedies.append(Remedy("the plan may disregard it", [flag("ignore", grid.name)]))
        self._reading.doubts.append(Doubt(grid.source, f"It was not read. {question}", tuple(remedies)))
        self._add(grid, OPEN)


def _besides_key(table: Table, found: Key) -> list[int]:
    in_key = {pair.of_other for pair in found}
    return [k for k in table.filled if k not in in_key]


def _any_table(grids: list[Grid]) -> Table:
    """The longest table, for when none has durations. It is refused if its header is half numbers."""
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
    """The rank of the table's surest header of durations, or one above all ranks if it has none."""
    ranks = [meaning(header).rank for header in table.header if meaning(header).field in DURATIONS]
    return SURE if _matrix_uses(table) else min(ranks, default=2 * VAGUE)


def _demand_score(table: Table) -> int:
    """How much the table looks like a list of orders. Due dates and its name count twice as much as quantities."""
    fields = {meaning(header).field for header in table.header}
    score = 1 if "quantity" in fields else 0
    if fields & {"due", "deadline"}:
        score += 2
    if _DEMAND & set(words(table.name)):
        score += 2
    return score


def _is_relation(table: Table) -> bool:
    """Whether the table relates jobs or families to each other, as a matrix or as a list of pairs."""
    return is_square(table) or bool(pair_of_names(table) and (list_sides(table) or _duration_rank(table) > VAGUE))


def _roles_of_a_relation(table: Table) -> dict[str, str]:
    roles = {}
    if any(numeric(cell) for row in table.rows for cell in row):
        roles["it gives the times between families"] = "changeovers"
    if not is_square(table):
        roles["each row makes a job wait"] = "links"
    return roles


def _is_named_for_durations(name: str) -> bool:
    return meaning(name).is_surely("duration") and not meaning(name).part and len(key(name)) > 2


def _matrix(grid: Grid) -> list[Table]:
    """The table of a sheet that is named for durations: ids down one edge, and a duration in every other cell."""
    if not _is_named_for_durations(grid.name) or not (table := plain_table(grid)):
        return []
    turned = plain_table(sideways(grid)) if key(table.header[0]).startswith("machine") else None
    return [replace(turned or table, is_matrix=True)]


def _matrix_uses(table: Table) -> dict[str, list[Use]]:
    """The uses of the columns of a matrix of durations, which are steps or machines. Any other table has none."""
    if not table.is_matrix:
        return {}
    unit = meaning(table.name).unit
    ids, *others = (table.labels[k] for k in table.filled)
    uses = {ids: [Use("id")]}
    if len(others) == 1:
        return uses | {others[0]: [Use("duration", unit)]}
    are_steps = all(re.fullmatch(r"(o|op|operation|step|stage)\d+", key(name)) for name in others)
    for name in others:
        machine = f"m{name}" if name.isdecimal() else name
        uses[name] = [Use("stages" if are_steps else "duration", unit, machine)]
    return uses
