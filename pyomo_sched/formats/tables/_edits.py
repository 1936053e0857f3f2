"""Applies the caller's options as edits to a reading, whether that was saved or is still to be guessed.

The options are called *flags* here, since messages name them as the command line does.
"""

import re
import warnings
from collections.abc import Mapping, Sequence
from difflib import get_close_matches

from pyomo_sched._errors import ProblemError, listing, suggestion

from .._options import Options, flag
from ._fields import DURATIONS, FIELDS_OF, JOB_ROLES, LISTS, ROLES
from ._formulas import is_number, names_in
from ._grids import Grid
from ._headers import meaning, unit_within
from ._reading import IGNORE, IN_FORMULA, KEY, UNREAD, Reading, Sheet, Use
from ._table import position_among, qualified
from ._words import key

# `--column machine.count=Units` speaks of a table of machines.
PREFIXES = {
    "": JOB_ROLES,
    "machine.": ("machines",),
    "calendar.": ("calendar",),
    "people.": ("people",),
    "changeover.": ("changeovers",),
    "link.": ("links",),
}


def prefix_of(role: str) -> str:
    """What `--column` puts before the fields of a sheet with that role."""
    return next(prefix for prefix, roles in PREFIXES.items() if role in roles)


def edit_settings(reading: Reading, options: Options) -> None:
    """Apply the flags that speak of no one sheet or column, such as the unit and the decimal mark."""
    reading.unit = options.unit or reading.unit
    reading.encoding = options.encoding or reading.encoding
    reading.end_of_day |= options.end_of_day
    reading.resources |= {name: n for name, n in (options.resources or {}).items() if isinstance(n, int | float)}
    for sheet in reading.sheets:
        sheet.decimal = options.decimal or sheet.decimal
        sheet.dates = options.dates or sheet.dates


def given_roles(names: Sequence[str], options: Options) -> dict[str, str]:
    """The roles that flags give to the sheets with those names. `--ignore` can name a sheet if there are several."""
    roles = {name: IGNORE for name in names if len(names) > 1 and key(name) in map(key, options.ignore)}
    for wanted, role in options.roles.items():
        if role not in ROLES:
            raise ProblemError(f"--role names the unknown role {role!r}. {suggestion(role, ROLES)}")
        if (name := next((name for name in names if key(name) == key(wanted)), None)) is None:
            raise ProblemError(f"--role names the unknown sheet or file {wanted!r}. {suggestion(wanted, names)}")
        roles[name] = role
    return roles


def edit_roles(reading: Reading, grids: Sequence[Grid], options: Options) -> None:
    """Take out of a saved reading the sheets that flags ignore or replace. Other changes to its layout are refused."""
    layout = {"sheet": options.sheet, "table": options.table, "header": options.header, "role": options.roles or None}
    if given := [name for name, value in layout.items() if value is not None]:
        raise ProblemError(f"--{given[0]} cannot go with a reading, which says that itself. Edit the reading.")
    sheets = {sheet.name: sheet for sheet in reading.sheets}
    replaced = {"machines": options.machines, "changeovers": options.setups}
    for name in given_roles(list(dict.fromkeys([*sheets, *(grid.name for grid in grids)])), options):
        if name not in sheets:
            reading.sheets.append(Sheet(name, IGNORE))
        elif sheets[name].role != "jobs":
            sheets[name].role, sheets[name].columns = IGNORE, {}
    for sheet in reading.sheets:
        if replaced.get(sheet.role) is not None:
            sheet.role, sheet.columns = UNREAD, {}


def edit_columns(reading: Reading, options: Options, *prefixes: str) -> None:
    """Apply `--ignore` and `--column` to the sheets that those prefixes stand for."""
    for prefix in prefixes:
        sheets = reading.with_role(*PREFIXES[prefix]) if prefix else reading.of_jobs
        for name in options.ignore:
            for sheet, label in _ignored(sheets, name, by_number=not prefix):
                sheet.columns[label] = [Use(IGNORE)]
        own = {field: name for (start, field), name in _split_fields(options).items() if start == prefix}
        if own and not sheets:
            raise ProblemError(f"--column {prefix}{min(own)} changes nothing: there is no such table. Leave it out.")
        rivals = [] if prefix else _rivals(sheets, own)
        for field in [*own, *rivals]:
            _withdraw(reading, sheets, field)
        # What flags say of a column replaces what a saved reading said, but two of them may name the same one.
        for sheet, label in (place for name in own.values() if name for place in _named(sheets, name)):
            sheet.columns[label] = [use for use in sheet.columns[label] if use.field in (KEY, IN_FORMULA)]
        for field, name in own.items():
            if name:
                _assign(reading, sheets, field, name)


def _rivals(sheets: Sequence[Sheet], named: Mapping[str, str]) -> list[str]:
    """The fields that must give way if a flag names the duration, since a saved reading may give it otherwise."""
    if not any(map(named.get, DURATIONS)):
        return []
    is_per_piece = any(sheet.labels_of("time_per_piece", "rate") for sheet in sheets)
    needs_quantity = not is_per_piece or named.get("time_per_piece") or named.get("rate")
    return list(DURATIONS) if needs_quantity else [*DURATIONS, "quantity"]


def _split_fields(options: Options) -> dict[tuple[str, str], str]:
    """The text of each `--column`, by its prefix and its field."""
    known = {prefix + field: (prefix, field) for prefix, roles in PREFIXES.items() for field in FIELDS_OF[roles[0]]}
    for field in options.columns:
        if field not in known:
            raise ProblemError(f"--column names the unknown field {field!r}. {suggestion(field, known)}")
    return {known[field]: name for field, name in options.columns.items()}


def _places(sheets: Sequence[Sheet]) -> list[tuple[Sheet, str]]:
    """Every column of the sheets, as its sheet and its label."""
    return [(sheet, label) for sheet in sheets for label in sheet.columns]


def _ignored(sheets: Sequence[Sheet], name: str, *, by_number: bool) -> list[tuple[Sheet, str]]:
    """The columns that `--ignore` means by that name. A key cannot be ignored."""
    return [
        (sheet, label)
        for k, (sheet, label) in enumerate(_places(sheets), 1)
        if key(name) in (key(label), key(f"{sheet.name}!{label}"), key(re.sub(r" #\d+$", "", label)))
        or (by_number and name == f"#{k}")
        if label not in sheet.key
    ]


def _withdraw(reading: Reading, sheets: Sequence[Sheet], field: str) -> None:
    """Take a field from all columns and formulas. A column that then holds nothing is ignored."""
    if sheets[0].role in JOB_ROLES:
        reading.formulas.pop(field, None)
    for sheet, label in _places(sheets):
        sheet.columns[label] = [use for use in sheet.columns[label] if use.field != field] or [Use(IGNORE)]


def _named(sheets: Sequence[Sheet], text: str) -> list[tuple[Sheet, str]]:
    """The column that the text names, or those of a formula."""
    labels = [(sheet.name, list(sheet.columns)) for sheet in sheets]
    places = _places(sheets)
    names = [text] if _is_one_column(sheets, text) else [name for name in names_in(text) if not is_number(name)]
    found = []
    for wanted in names:
        if (position := position_among(labels, wanted)) is None:
            known = [label for _, label in places]
            raise ProblemError(f"{sheets[0].name} has no column {wanted!r}. {suggestion(wanted, known)}")
        found.append(places[position])
    return found


def _is_one_column(sheets: Sequence[Sheet], text: str) -> bool:
    """Whether the text names one column and is no formula. A header may hold a sign, as "pcs/h" does."""
    if sheets[0].role not in JOB_ROLES or len(names_in(text)) == 1 or any(text in sheet.columns for sheet in sheets):
        return True
    return not re.search("[+*,]", text) and any(key(text) in map(key, sheet.columns) for sheet in sheets)


def _by_labels(sheets: Sequence[Sheet], formula: str) -> str:
    """The formula with labels for such as "#3" wherever they can stand in one, so that columns may change places."""
    labels = qualified([(sheet.name, list(sheet.columns)) for sheet in sheets])

    def label(found: re.Match[str]) -> str:
        own = labels[int(found[1]) - 1] if 0 < int(found[1]) <= len(labels) else found[0]
        return own if len(names_in(own)) == 1 and not is_number(own) else found[0]

    return re.sub(r"(?:^|(?<=[+*/,]))\s*#(\d+)\s*(?=$|[+*/,])", label, formula)


def _assign(reading: Reading, sheets: Sequence[Sheet], field: str, text: str) -> None:
    """Read the column or the formula in the text as that field."""
    is_formula = not _is_one_column(sheets, text)
    if is_formula:
        reading.formulas[field] = _by_labels(sheets, text)
    for sheet, label in _named(sheets, text):
        unit = _unit_of(field, label)
        use = Use(IN_FORMULA, unit, meaning(label).part) if is_formula else Use(field, unit)
        sheet.columns[label] = [one for one in sheet.columns[label] if one.field != use.field] + [use]


def _unit_of(field: str, label: str) -> str | None:
    if field in LISTS:
        return None
    if field == "speed" and "%" in label:
        return "%"
    return meaning(label).unit or unit_within(label)


def require_ignored_to_exist(reading: Reading, options: Options) -> None:
    """Refuse an `--ignore` that looks misspelt, since that would leave its column in the problem.

    A column that today's file merely lacks does no harm, and gets a warning.
    """
    names = [name for sheet in reading.sheets for name in (sheet.name, *sheet.columns)]
    known = {key(name): name for name in names}
    for name in options.ignore:
        if key(name) in known or re.fullmatch(r"#\d+", name) or key(name.rpartition("!")[2]) in known:
            continue
        read = {own: label for own, label in known.items() if not _is_left_out(reading, label)}
        if near := get_close_matches(key(name), read, n=1, cutoff=0.8):
            raise ProblemError(
                f"{flag('ignore', name)} changes nothing, since no column or sheet has that name. "
                f"Did you mean {read[near[0]]!r}?"
            )
        message = f"{flag('ignore', name)} changes nothing. The columns and sheets are {listing(map(repr, names), 20)}."
        warnings.warn(message, stacklevel=2)


def _is_left_out(reading: Reading, label: str) -> bool:
    return any(label in sheet.labels_of(IGNORE) for sheet in reading.sheets)
