"""Writes and loads a reading as a file that people edit.

It is TOML, with sample cells, doubts and the list of fields as comments.
"""

import json
import textwrap
import tomllib
from collections.abc import Collection, Iterator, Mapping
from copy import deepcopy
from pathlib import Path

from pyomo_sched._errors import ProblemError, listing, shown, suggestion
from pyomo_sched._json_types import Record
from pyomo_sched._text import printable, read_text
from pyomo_sched.problem._facts import SECONDS_IN

from ._fields import FIELDS_OF, JOB_ROLES, ROLES
from ._header_names import UNKNOWN_UNITS
from ._reading import EMPTY, IGNORE, IN_FORMULA, KEY, OPEN, STEP_ORDERS, UNREAD, Reading, Sheet, Use

FORMAT = 1
_WIDTH = 110
_UNITS = (*SECONDS_IN, *UNKNOWN_UNITS.split(), "%")
_OPENING = f"""\
How pyomo-sched reads these tables. With --reading and this file, nothing is guessed, and a sheet or a column that is \
not listed here stops the run. Check each line, and replace every "{OPEN}" by a field or by "{IGNORE}". An "{EMPTY}" \
column stops the run once it has cells. One with a unit is written like {{ field = "duration", unit = "hours" }}, and \
one that holds several fields as a list."""

_Kinds = dict[str, type | Collection[str]]  # For each entry, its type or the texts that it can be.
_OF_THE_READING: _Kinds = {"steps": STEP_ORDERS, "unit": SECONDS_IN, "end_of_day": bool, "encoding": str}
_OF_A_SHEET: _Kinds = {
    "sideways": bool,
    "has_header": bool,
    "table": int,
    "decimal": (".", ","),
    "dates": ("day-first", "month-first"),
}
_IN_WORDS = {bool: "true or false", int: "a whole number", str: "a text in quotes", dict: "a table", list: "a list"}

Samples = Mapping[tuple[str, str], str]
"""Some cells, by the name of the sheet and the label of the column."""


def to_toml(reading: Reading, samples: Samples) -> str:
    """The text of a reading's file."""
    lines = [*_comment(_OPENING), ""]
    for doubt in reading.doubts:
        question, *remedies = doubt.lines()
        lines += [*_comment(f"DOUBT. {question}"), *(line for one in remedies for line in _comment(one, "  ")), ""]
    lines += [f"format = {FORMAT}", *_settings(reading, Reading([]), _OF_THE_READING)]
    for title, entries in (("formulas", reading.formulas), ("resources", reading.resources)):
        if entries:
            lines += ["", f"[{title}]", *(f"{_value(name)} = {_value(value)}" for name, value in entries.items())]
    for sheet in reading.sheets:
        lines += ["", *_sheet_lines(sheet, samples)]
    return "\n".join([*lines, "", *_legend(reading), ""])


def _sheet_lines(sheet: Sheet, samples: Samples) -> Iterator[str]:
    yield "[[sheet]]"
    yield f"name = {_value(sheet.name)}"
    yield f'role = "{IGNORE}"  # Check that it does not matter.' if sheet.role == UNREAD else f'role = "{sheet.role}"'
    if sheet.key:
        yield f"key = {_value(sheet.key)}  # Its own column, and the one of an earlier sheet that it matches."
    yield from _settings(sheet, Sheet("", ""), _OF_A_SHEET)
    if sheet.columns:
        yield "[sheet.columns]"
    for label, uses in sheet.columns.items():
        written = list(map(_use, uses))
        remark = samples.get((sheet.name, label), "")
        if uses == [Use(UNREAD)]:
            remark = f"Check that it does not matter: {remark}"
        line = f"{_value(label)} = {_value(written if len(uses) > 1 else written[0])}  # {printable(remark)}"
        yield line.rstrip(" #")


def _use(use: Use) -> str | dict[str, str]:
    """A use as the file has it: just its field, unless it also has a unit or an `of`."""
    if use.field == UNREAD:
        return IGNORE
    return {name: value for name, value in use._asdict().items() if value} if use.unit or use.of else use.field


def _settings(owner: object, usual: object, names: Collection[str]) -> list[str]:
    """A line for each of those attributes in which `owner` differs from `usual`."""
    return [
        f"{name} = {_value(getattr(owner, name))}" for name in names if getattr(owner, name) != getattr(usual, name)
    ]


def _value(value: object) -> str:
    """Write a value as TOML, on one line."""
    if isinstance(value, dict):
        entries = (f"{name if name in Use._fields else _value(name)} = {_value(one)}" for name, one in value.items())
        return f"{{ {', '.join(entries)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    # TOML writes texts, numbers and truths as JSON does. What a terminal would obey is escaped.
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in json.dumps(value, ensure_ascii=False))


def _comment(text: str, indent: str = "") -> list[str]:
    start = f"# {indent}"
    return textwrap.wrap(printable(text), _WIDTH, initial_indent=start, subsequent_indent=start + indent)


def _legend(reading: Reading) -> Iterator[str]:
    """Yield comments that explain the roles, and the fields of each role that the reading uses."""
    lists = {"Roles": ROLES, "With `steps`, the steps of an order run": STEP_ORDERS}
    for role in dict.fromkeys("jobs" if sheet.role in JOB_ROLES else sheet.role for sheet in reading.sheets):
        if fields := FIELDS_OF.get(role):
            lists[f"Fields of the {role}"] = fields
    for title, meanings in lists.items():
        yield f"# {title}"
        yield from (f"#   {name:<16} {meaning}" for name, meaning in meanings.items())


def load_reading(given: object) -> Reading:
    """Load and check a reading, given as the path of a file or as what `tomllib` has made of one."""
    if isinstance(given, Mapping):
        return _reading(given, "The reading")
    if not isinstance(given, str | Path):
        raise ProblemError(f"The reading is {shown(given)}. Give the path of a file from pyomo-sched inspect.")
    try:
        return _reading(tomllib.loads(read_text(Path(given))), str(given))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ProblemError(f"{given} is not valid TOML: {error}. Mend it there.") from None


def _reading(data: Mapping[str, object], place: str) -> Reading:
    kinds = _OF_THE_READING | {"format": int, "formulas": dict, "resources": dict, "sheet": list}
    entries = _checked(data, place, kinds)
    if entries.pop("format", FORMAT) != FORMAT:
        raise ProblemError(f"{place} has format {data['format']}, and this version reads {FORMAT}. Upgrade it.")
    _checked(entries.get("formulas", {}), f"{place}: formulas", dict.fromkeys(FIELDS_OF["jobs"], str))
    for name, amount in entries.get("resources", {}).items():
        if isinstance(amount, bool) or not isinstance(amount, int | float):
            raise ProblemError(f"{place}: the amount of {name!r} is {shown(amount)}. Give a number.")
    sheets = [_sheet(one, place) for one in entries.pop("sheet", [])]
    if (count := sum(sheet.role == "jobs" for sheet in sheets)) != 1:
        raise ProblemError(f'{place} has {count} sheets with the role "jobs". Give that role to exactly one.')
    if len({sheet.name for sheet in sheets}) < len(sheets):
        raise ProblemError(f"{place} lists a sheet twice. Keep one entry for each.")
    return Reading(sheets, **deepcopy(entries))  # Flags will edit it.


def _sheet(data: object, place: str) -> Sheet:
    kinds: _Kinds = {**_OF_A_SHEET, "name": str, "role": (*ROLES, OPEN), "key": dict, "columns": dict}
    entries = _checked(data, f"{place}: a sheet", kinds)
    if missing := {"name", "role"} - entries.keys():
        raise ProblemError(f"{place}: a sheet has no {min(missing)}. Give each a name and a role.")
    columns = entries.pop("columns", {})
    sheet = Sheet(**entries)
    place = f"{place}, sheet {sheet.name!r}"
    _checked(sheet.key, f"{place}: key", dict.fromkeys(sheet.key, str))
    if sheet.role in JOB_ROLES and bool(sheet.key) == (sheet.role == "jobs"):
        raise ProblemError(
            f'{place}: the roles "details" and "catalogue" need a key, and "jobs" has none. '
            'Write it like key = { "Order" = "Order no" }.'
        )
    if sheet.role in (IGNORE, OPEN):
        return sheet
    for label, written in columns.items():
        uses = written if isinstance(written, list) and written else [written]
        sheet.columns[label] = [_read_use(use, f"{place}, column {label!r}", sheet.role) for use in uses]
    return sheet


def _read_use(written: object, place: str, role: str) -> Use:
    fields = (*FIELDS_OF[role], IGNORE, EMPTY, OPEN, *((KEY, IN_FORMULA) if role in JOB_ROLES else ()))
    entries = written if isinstance(written, dict) else {"field": written}
    return Use(**_checked({"field": None} | entries, place, {"field": fields, "unit": _UNITS, "of": str}))


def _checked(data: object, place: str, kinds: _Kinds) -> Record:
    """A copy of a TOML table, each of whose entries must be known and of its kind."""
    if not isinstance(data, Mapping):
        raise ProblemError(f"{place} is {shown(data)}. Give a table with any of {listing(kinds)}.")
    for name, value in data.items():
        if name not in kinds:
            raise ProblemError(f"{place} has the unknown entry {name!r}. {suggestion(name, kinds)}")
        if isinstance(kind := kinds[name], type):
            if type(value) is not kind:
                raise ProblemError(f"{place}: {name} is {shown(value)}. Give {_IN_WORDS[kind]}.")
        elif not isinstance(value, str) or value not in kind:
            raise ProblemError(f"{place}: {name} is {shown(value)}. {suggestion(value, kind)}")
    return dict(data)
