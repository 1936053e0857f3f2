"""Guesses how a set of tables is to be read. Where it cannot tell, the reading gets a doubt.

The *side* sheets are all that are read but those of the jobs. Together they describe the *shop*.
"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta

from ..._options import Options, flag
from .._binding import Bound, columns_of, conventions_of
from .._cells import Conventions
from .._edits import PREFIXES, edit_columns, edit_settings
from .._fields import FIELDS_OF, JOB_ROLES
from .._grids import Grid
from .._headers import VAGUE
from .._reading import KEY, Doubt, Reading, Remedy, Sheet, Use
from .._table import Table
from ._changeovers import families_in, find_family, guess_changeovers
from ._columns import choose_columns, doubt_blank_resources, find_locked_starts
from ._draft import Draft
from ._links import guess_links
from ._objective import fit_objective
from ._progress import find_progress
from ._routes import doubt_routes
from ._sheets import Sheets
from ._stations import doubt_bare_capacity, guess_stations
from ._steps import find_steps
from ._unread import doubt_unread

_LONG_AGO = timedelta(days=7)  # Order dates that spread further than this hardly say when work can begin.


def guess(grids: Sequence[Grid], options: Options, *, has_jobs: bool = True) -> Reading:
    """Make a reading of the grids. The flags edit it first, and the rest is guessed around what they say."""
    reading = Reading([])
    sheets = Sheets(grids, reading, options)
    if has_jobs:
        sheets.find_jobs(_machine_ids(sheets, reading, options))
    edit_settings(reading, options)
    edit_columns(reading, options, *(prefix for prefix in PREFIXES if prefix or has_jobs))
    jobs = sheets.jobs() if has_jobs else None
    shop = [
        _guessed_side(sheets.bound(sheet), reading, options, jobs and jobs.table) for sheet in _side_sheets(reading)
    ]
    _doubt_several_changeovers(reading, shop)
    if jobs:
        _guess_jobs(jobs, reading, options, shop)
        reading.sheets.sort(key=lambda sheet: (sheet.role != "jobs", sheet.role not in JOB_ROLES))
    for draft in shop:
        draft.record()
        _record_conventions(draft.bound.sheet, draft.bound.conventions())
    return reading


def _side_sheets(reading: Reading) -> list[Sheet]:
    return [sheet for sheet in reading.sheets if sheet.columns and sheet.role not in JOB_ROLES]


def _machine_ids(sheets: Sheets, reading: Reading, options: Options) -> list[str]:
    """The ids in a first guess at the table of machines. They are needed early, since they may head durations."""
    drafts = [_guessed_side(sheets.bound(sheet), Reading([]), Options()) for sheet in reading.with_role("machines")]
    return _ids_in(drafts, options)


def _ids_in(shop: list[Draft], options: Options) -> list[str]:
    if isinstance(options.machines, list):
        return [str(machine["id"]) for machine in options.machines]
    tables = [draft for draft in shop if draft.bound.sheet.role == "machines" and "id" in draft.chosen]
    return [name for draft in tables for name in draft.texts(draft.chosen["id"][0].position)]


def _groups_in(shop: list[Draft]) -> list[str]:
    tables = [draft for draft in shop if draft.bound.sheet.role == "machines"]
    return [name for draft in tables for one in draft.chosen.get("group", ()) for name in draft.texts(one.position)]


def _linked_names(draft: Draft) -> list[tuple[str, str]]:
    """The earlier and the later name in each row, if the draft is a table of links."""
    earlier, later = draft.position("from"), draft.position("to")
    if draft.bound.sheet.role != "links" or earlier is None or later is None:
        return []
    return list(zip(draft.texts(earlier), draft.texts(later)))


def _guessed_side(bound: Bound, reading: Reading, options: Options, jobs: Table | None = None) -> Draft:
    role = bound.sheet.role
    named = {field: columns for field in FIELDS_OF[role] if (columns := bound.columns(field))}
    draft = Draft(reading, bound, options, named)
    if role == "changeovers":
        guess_changeovers(draft)
    elif role == "links":
        guess_links(draft)
    else:
        guess_stations(draft, jobs)
    return draft


def _doubt_several_changeovers(reading: Reading, shop: list[Draft]) -> None:
    """Doubt each further table of changeovers that would hold for all machines."""
    common = [one for one in shop if one.bound.sheet.role == "changeovers" and "machine" not in one.chosen]
    for draft in common[1:]:
        reading.doubts.append(
            Doubt(
                draft.table.source,
                f"It holds changeovers, as {common[0].table.source} does. If each is for one machine, put them on one "
                "sheet with the columns machine, from, to and time.",
                (Remedy("the plan may disregard it", [flag("ignore", draft.table.name)]),),
            )
        )


def _guess_jobs(bound: Bound, reading: Reading, options: Options, shop: list[Draft]) -> None:
    """Guess the columns of the jobs. Each step sees only the columns that those before it have left out."""
    jobs = Draft(reading, bound, options, columns_of(bound, reading.formulas))
    machines = _ids_in(shop, options)
    choose_columns(jobs, machines)
    doubt_routes(jobs)
    find_steps(jobs, [pair for draft in shop for pair in _linked_names(draft)])
    find_progress(jobs)
    fit_objective(jobs)
    labels = {name for draft in shop if draft.bound.sheet.role == "changeovers" for name in families_in(draft)}
    has_own = any("setup" in draft.chosen for draft in shop) or (
        isinstance(options.machines, list) and any("setups" in machine for machine in options.machines)
    )
    find_family(jobs, labels, is_by_machine=bool(options.setups) or has_own)
    find_locked_starts(jobs)
    doubt_blank_resources(jobs)
    styles = conventions_of(bound, jobs.chosen, reading.of_jobs)
    for sheet in reading.of_jobs:  # The columns that others refer to are read, if only as keys.
        for k in map(bound.table.position, sheet.key.values()):
            if k in jobs.left_out():
                bound.uses[k][:] = [Use(KEY)]
    doubt_unread(jobs, [*machines, *_groups_in(shop)], styles)
    for draft in shop:
        doubt_bare_capacity(draft, jobs)
    _warn_of_surprises(jobs, styles)
    jobs.record()
    for sheet, section in zip(reading.of_jobs, bound.table.sections):
        _record_conventions(sheet, styles[section.first])


def _record_conventions(sheet: Sheet, style: Conventions) -> None:
    """Write the decimal mark and the order of dates into the reading. Tomorrow's file may not show them."""
    sheet.decimal, sheet.dates = style.decimal, style.dates


def _warn_of_surprises(jobs: Draft, styles: list[Conventions]) -> None:
    """Warn of guessed columns whose effect the user may not expect."""

    def warn(k: int, message: str) -> None:
        warnings.warn(f"{jobs.table.source}: {jobs.table.header[k]!r} {message}", stacklevel=2)

    if (k := jobs.position("release")) is not None and jobs.meaning(k).rank >= VAGUE and not jobs.options.epoch:
        with suppress(ValueError, TypeError):  # The builder names a bad cell.
            dates = [date for cell in jobs.filled(k) if isinstance(date := styles[k].time(cell, None), datetime)]
            if dates and max(dates) - min(dates) > _LONG_AGO:
                first = f"{min(dates):%Y-%m-%d}"
                warn(k, f"starts the plan on {first}. If work can only begin later, say when with --epoch.")
    surprises = {
        "penalty": "makes jobs optional: the plan may leave one out at that price.",
        "page": "makes this a broadcast: one run serves all jobs with that page.",
    }
    for field, message in surprises.items():
        if (k := jobs.position(field)) is not None and not jobs.is_named(field) and jobs.filled(k):
            warn(k, f"{message} Otherwise pass --column {field}=")
