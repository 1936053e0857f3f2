"""Raises doubts about the columns of the jobs that were not read and would change the problem.

Several tests each look for a reason to suspect a column, in its cells or its header. One that none suspects is merely
left out.
"""

import re
from collections.abc import Collection
from datetime import datetime, time
from difflib import get_close_matches
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

from pyomo_sched._errors import listing
from pyomo_sched.problem._facts import SECONDS_IN

from .._cells import Cell, Conventions, Span, blank, parts, text
from .._fields import JOB_FIELDS, LISTS, MACHINE_CHOICES, TIMES, WAITS
from .._headers import VAGUE, other_unit, ratio
from .._progress import is_status, progress_field, read_status
from .._reading import IGNORE, Remedy, Use
from .._words import UNIT_OF, key
from ._draft import Draft, repeats
from ._orders import varies_by_step
from ._waits import wait_side


class Suspicion(NamedTuple):
    """What an unread column seems to say."""

    holds: str  # It completes the words "seems to say".
    fields: tuple[str, ...] = ()  # Those that could read it.


Styles = list[Conventions]
"""The conventions of each column."""

_LINKS = ("after", "before")
_LEAST_WAITS, _GREATEST_WAITS = ("lag_after", "lag"), ("max_wait_after", "max_wait")
_DIVISOR = "divisor"  # No field of its own, but a part of a formula for the duration.
_PIECES_AT_ONCE = {"per", "base", "basis", "cavities", "cavity", "up", "basismenge"}
# The condition under which each field is advised. It is the field's own meaning, so that no advice can turn a column
# into its opposite.
_IF = {
    _DIVISOR: "it is the number of pieces that are made in that time",
    "after": "it names what each job waits for",
    "before": "it names what waits for each job",
    "machines": "it names the machines, of which the job runs on one",
    "needs": "it names what the job holds while it runs",
    "family": "it names the family, within which no changeover is needed",
    "setup": "it is a setup that the job needs first",
    "duration": "it is a further part of the job's time on its machine",
    "lag_after": "it is the least wait after its row's job, during which the machine is free",
    "lag": "it is the least wait before its row's job",
    "max_wait_after": "it is the greatest wait after its row's job",
    "max_wait": "it is the greatest wait before its row's job",
    "release": "it is the earliest start",
    "start": "the job must start exactly then",
    "latest_start": "it is the latest start",
    "window_end": "it is the latest end",
    "outside": "it says yes for steps that use no machine",
}
# By the words in a header. The first entry that has one of them counts.
_BY_WORDS = {
    "batch batches batching": Suspicion("which jobs run together or are split, which a problem cannot state"),
    "predecessor precedence precedes depend dependent depends dependency prerequisite parent previous prev next "
    "follows": Suspicion("which jobs wait for which", _LINKS),
    "machine machines workcenter workcentre center centre station workstation line cell press lathe equipment room "
    "theatre theater bay": Suspicion("where each job must run", ("machines",)),
    "resource resources": Suspicion("a choice of machines, or what a job needs all at once", ("machines", "needs")),
    "operator operators worker workers tool tooling mould mold skill skills": Suspicion("what jobs share", ("needs",)),
    "setup changeover cleaning cleanup teardown prep preparation":
        Suspicion("what is needed between jobs", ("setup", "family")),
    "qtime": Suspicion("how long a job may wait", _GREATEST_WAITS),
    "cooling drying curing transfer transport wait queue lag":
        Suspicion("how long a job must wait", (*_LEAST_WAITS, "duration")),
    "window earliest latest availability available":
        Suspicion("when each job may run", ("release", "latest_start", "window_end")),
    "shift shifts calendar split splittable preemptive preemptable overlap":
        Suspicion("a rule that no column can state"),
    "remaining progress": Suspicion("that work is already done"),
    "outside external subcontract subcontracted outsourced": Suspicion("which steps use no machine", ("outside",)),
    "outline wbs": Suspicion("that some rows only head others, which a column 'Outline level' or 'Summary' can mark"),
}  # fmt: skip
# Words in the headers of columns that change no plan, and of those that report the results of one.
_HARMLESS = {
    "customer", "client", "note", "notes", "comment", "comments", "remark", "remarks", "description", "colour", "color",
    "cost", "price", "size", "email", "phone", "address", "invoice", "url", "link",
}  # fmt: skip
_OUTCOMES = {
    "actual", "total", "estimated", "planned", "net", "tardiness", "lateness", "earliness", "flow", "completion",
    "slack", "turnaround", "finish", "end", "waiting", "response",
}  # fmt: skip
_GREATEST = {"max", "maximum", "latest", "limit", "within", "longest", "qtime"}
_LEAST = {"minimum", "earliest", "least", "shortest"}
_STARTS, _ENDS = {"start", "begin", "from", "starts"}, {"end", "finish", "to", "until", "completion", "ends"}
_CANCELLED = {"cancelled", "canceled", "storniert"}
_LEAST_KNOWN, _MOST_OWN = 0.8, 0.2  # Shares of a column's names that are ids, and that are their own row's.
_MOST_ROUNDING = 1.25  # The factor by which rounded durations may differ in their proportion to the exact ones.
_LEAST_LIKENESS, _SHORTEST_MISSPELT = 0.85, 6  # For a header to be taken as a field's name with a slip.


def doubt_unread(jobs: Draft, machines: Collection[str], styles: Styles) -> None:
    """Doubt each column that is left out and suspect. `machines` has the names of those that are listed."""
    ids = jobs.position("id")
    names = [str(k) for k in range(1, len(jobs.table.rows) + 1)] if ids is None else jobs.texts(ids)
    for k in jobs.left_out():
        field = str(jobs.meaning(k).field)
        if jobs.options.columns.get(field) == "":
            jobs.bound.uses[k][:] = [Use(IGNORE)]
        if jobs.is_named(field) or _says_nothing(jobs, k):
            continue
        found = (
            _by_cells(jobs, k, names, machines)
            or _by_header(jobs, k)
            or _a_time_to_start(jobs, k, styles)
            or _a_length_of_time(jobs, k, styles)
            or _by_what_is_missing(jobs, k)
        )
        if found:
            question = f"The column {jobs.table.labels[k]!r} was not read, and seems to say {found.holds}."
            jobs.doubt(question, *_remedies(jobs, k, found.fields), jobs.ignoring(k), about=[k])


def _says_nothing(jobs: Draft, k: int) -> bool:
    """Whether the column is blank or all zeros. As a greatest wait, though, zero is the strictest of rules."""
    cells = set(map(text, jobs.filled(k)))
    return not cells or (cells == {"0"} and not jobs.words(k) & _GREATEST)


def _remedies(jobs: Draft, k: int, fields: tuple[str, ...]) -> list[Remedy]:
    """A remedy for each of those fields that the column's header and cells allow."""
    advised = _agreeing_with(jobs.words(k), fields)
    side = wait_side(jobs, k) if set(advised) & set(WAITS) else None
    remedies = []
    for field in advised:
        if (field in TIMES and not jobs.is_numeric(k)) or (field == "family" and jobs.is_numeric(k)):
            continue
        if field in WAITS and not _may_be_wait(jobs, field, side):
            continue
        flagged = "duration" if field == _DIVISOR else field
        if (columns := _with_what_is_read(jobs, field, k)) is not None:
            remedies.append(Remedy(_IF.get(field, f"it is the {field}"), jobs.reading_as(**{flagged: columns})))
    return remedies


def _agreeing_with(header: set[str], fields: tuple[str, ...]) -> list[str]:
    """The fields without lower limits if a word such as "max" is in the header, or the other way round."""
    if header & _GREATEST:
        waits = _GREATEST_WAITS if set(fields) & set(WAITS) else ()
        return [*waits, *(field for field in fields if field not in (*WAITS, "release", "start", "duration", "setup"))]
    if header & _LEAST:
        return [field for field in fields if field not in (*_GREATEST_WAITS, "latest_start", "window_end")]
    return list(fields)


def _may_be_wait(jobs: Draft, field: str, side: str | None) -> bool:
    """Whether a column whose waits lie on that side, if on any, can be read as that kind of wait."""
    if field == "lag_after" and side is None:
        return True  # It needs no links, since a job counts as finished only after it.
    is_linked = bool(jobs.chosen.keys() & {"order", "step", "stages", *_LINKS} or jobs.reading.with_role("links"))
    own_side = "after" if field.endswith("_after") else "before"
    return is_linked and side in (None, own_side)


def _with_what_is_read(jobs: Draft, field: str, k: int) -> str | int | None:
    """What `--column` must say so that the field gets column k and loses no other, or None if it cannot take it."""
    chosen = jobs.chosen
    is_of_duration = field in ("duration", _DIVISOR)
    per_piece = chosen.get("time_per_piece") or chosen.get("rate")
    if is_of_duration and "quantity" in chosen and per_piece:
        sign = "*" if "time_per_piece" in chosen else "/"
        product = f"{jobs.name(chosen['quantity'][0].position)}{sign}{jobs.name(per_piece[0].position)}"
        return f"{product}{'/' if field == _DIVISOR else '+'}{jobs.name(k)}"
    if field not in chosen:
        is_given_otherwise = is_of_duration or (field == "machines" and chosen.keys() & MACHINE_CHOICES)
        return None if is_given_otherwise else k
    if field in ("duration", "setup", *_LINKS, "needs") and not any(one.part or one.formula for one in chosen[field]):
        return "+".join(map(jobs.name, [*(one.position for one in chosen[field]), k]))
    return None


def _by_cells(jobs: Draft, k: int, ids: list[str], machines: Collection[str]) -> Suspicion | None:
    """Suspect a column that holds the ids of other jobs, the names of machines, or progress."""
    filled = list(map(text, jobs.filled(k)))
    if _holds_other_ids(jobs, k, ids):
        return Suspicion("which jobs wait for which, since it holds their ids", _LINKS)
    known = set(map(key, machines))
    if known and not jobs.is_numeric(k) and all(key(name) in known for cell in filled for name in parts(cell)):
        return Suspicion("where each job must run, since it holds the machines' names", ("machines",))
    field = progress_field(jobs.table.header[k])
    has_begun = any(is_status(cell) and read_status(cell) != "open" for cell in filled)
    if {"status", "state"} & jobs.words(k) and (has_begun or any(cell.lower() in _CANCELLED for cell in filled)):
        unknown = listing(map(repr, dict.fromkeys(cell for cell in filled if not is_status(cell))))
        return Suspicion(
            "that some jobs have started or are cancelled. Write done, running or open for each step"
            + (f", in place of {unknown}" if unknown else "")
        )
    if field not in (None, "status", "actual_machine") and jobs.is_numeric(k):
        return Suspicion("how far whole orders have come. Say that for each step")
    return None


def _by_what_is_missing(jobs: Draft, k: int) -> Suspicion | None:
    """Suspect a column of saying for how many pieces a time is, or where steps run that have no machines."""
    if jobs.is_numeric(k):
        is_per_piece = jobs.chosen.keys() & {"time_per_piece", "rate"}
        if is_per_piece and jobs.words(k) & _PIECES_AT_ONCE and set(map(text, jobs.filled(k))) != {"1"}:
            return Suspicion("for how many pieces each time is", (_DIVISOR,))
        return None
    has_machines = jobs.chosen.keys() & {*MACHINE_CHOICES, "stages"} or jobs.options.machines
    has_machines = has_machines or any(one.part for one in jobs.chosen.get("duration", ()))
    if has_machines or not jobs.chosen.keys() & {"order", "step"} or jobs.meaning(k).field or jobs.is_label(k):
        return None
    if varies_by_step(jobs, k):
        return Suspicion("where each step runs, since nothing else does", ("machines",))
    return None


def _names_in(cell: Cell, known: set[str]) -> list[str]:
    """The cell's names, split as little as will give known ones: not at all, into items, or into words."""
    if text(cell) in known:
        return [text(cell)]
    return [name for item in map(text, parts(cell)) for name in ([item] if item in known else item.split())]


def _holds_other_ids(jobs: Draft, k: int, ids: list[str]) -> bool:
    """Whether a column mostly names other jobs.

    Where ids are numbers, any small number looks like one. Then the column must also be a sound set of links: all
    known, without a cycle, and for some rows but not for one or all.
    """
    known = set(ids)
    cells = jobs.cells(k)
    links = {
        name: _names_in(cell, known)
        for name, cell in zip(ids, cells)
        if not blank(cell) and (text(cell) != "0" or "0" in known)
    }
    named = [other for others in links.values() for other in others]
    own = sum(name in others for name, others in links.items())
    if not named or sum(other in known for other in named) < _LEAST_KNOWN * len(named) or own > _MOST_OWN * len(links):
        return False
    if not all(other.isdecimal() for other in named):
        return True
    says_otherwise = jobs.meaning(k).field or other_unit(jobs.table.header[k]) or _HARMLESS & jobs.words(k)
    if says_otherwise or ((found := _by_words(jobs, k)) and found.fields != _LINKS):
        return False
    if len(links) in (1, len(cells)) or not known.issuperset(named):
        return False
    try:
        TopologicalSorter(links).prepare()
    except CycleError:
        return False
    return True


def _by_words(jobs: Draft, k: int) -> Suspicion | None:
    """Suspect a column for a word in its header, unless its cells or another column clear it."""
    header = jobs.words(k)
    for keywords, found in _BY_WORDS.items():
        if not header & set(keywords.split()):
            continue
        cells = list(map(text, jobs.cells(k)))
        if found.fields == ("machines",) and jobs.chosen.keys() & MACHINE_CHOICES:
            continue
        if "batch" in keywords and not repeats(cells):  # No two jobs share a batch.
            continue
        if "outline" in keywords and (jobs.chosen.keys() & {"summary", "outline_level"} or not _has_headings(cells)):
            continue
        return found
    return None


def _has_headings(numbers: list[str]) -> bool:
    """Whether a row lies under the one before it, as 1.1 does under 1."""
    return any(later.startswith(f"{earlier}.") for earlier, later in pairwise(numbers))


def _by_header(jobs: Draft, k: int) -> Suspicion | None:
    """Suspect a column that is headed like a field but was not chosen, has a telling word, or misspells a field."""
    header = jobs.table.header[k]
    found = jobs.meaning(k)
    own = jobs.words(k)
    is_length = found.field in ("duration", "setup") and found.rank <= VAGUE and found.unit and not found.part
    if is_length and not own & _OUTCOMES and jobs.is_numeric(k):
        return Suspicion("how long a part of each job takes", (str(found.field),))
    if found.field == "max_wait":
        return Suspicion("how long a job may wait", _GREATEST_WAITS)
    is_misfit = found.field in ("machines", "outside") or (found.field == "setup" and not jobs.is_numeric(k))
    if (found.field and not is_misfit) or own & (_HARMLESS | {"net"}) or other_unit(header):
        return None
    if suspicion := _by_words(jobs, k):
        return suspicion
    unused = [field for field in JOB_FIELDS if field not in jobs.chosen and len(field) >= _SHORTEST_MISSPELT]
    near = get_close_matches(key(header), unused, n=1, cutoff=_LEAST_LIKENESS) if not found.field else []
    return Suspicion(f"the {near[0]}, misspelt", (near[0],)) if near else None


def _a_length_of_time(jobs: Draft, k: int, styles: Styles) -> Suspicion | None:
    """Suspect numbers that have a unit of time, or that are blank for just the first or the last steps."""
    header = jobs.table.header[k]
    own = jobs.words(k)
    if (
        not jobs.is_numeric(k)
        or own & (_OUTCOMES | _HARMLESS | _STARTS)
        or jobs.meaning(k).field in (*LISTS, "weight", "early_weight")
    ):
        return None
    if jobs.meaning(k).field in ("time_per_piece", "rate") or (ratio(header) and own & UNIT_OF.keys()):
        return None if _restates_duration(jobs, k, styles) else Suspicion("a rate, or a time for one piece")
    has_unit = jobs.meaning(k).unit or all(map(_ends_with_a_unit, jobs.filled(k)))
    if has_unit or ("order" in jobs.chosen and not jobs.meaning(k).field and _is_between_steps(jobs, k)):
        return Suspicion("a time", ("duration", "setup", *_LEAST_WAITS, *_GREATEST_WAITS))
    return None


def _ends_with_a_unit(cell: Cell) -> bool:
    found = re.fullmatch(r"[\d.,]+ ?(?P<unit>[a-z]+)", cell.lower()) if isinstance(cell, str) else None
    return found is not None and found["unit"] in UNIT_OF


def _is_between_steps(jobs: Draft, k: int) -> bool:
    """Whether the column has one blank for each order, at its start or at its end, as waits between steps do."""
    orders = len(set(jobs.texts(jobs.chosen["order"][0].position)) - {""})
    blanks = sum(map(blank, jobs.table.column(k)))
    return blanks == orders and 2 * orders < len(jobs.table.rows) and wait_side(jobs, k) is not None


def _amount(cell: Cell, style: Conventions) -> float:
    """A cell as a number that can be compared. Dates and lengths with a unit are in seconds."""
    value = style.time(cell, None)
    if isinstance(value, datetime):
        return (value.replace(tzinfo=None) - datetime.min).total_seconds()
    return float(value.seconds if isinstance(value, Span) else value)


def _restates_duration(jobs: Draft, k: int, styles: Styles) -> bool:
    """Whether the durations are in proportion to a quantity, and to this time per piece or against this rate."""
    quantity = next((other for other in jobs.table.filled if jobs.meaning(other).field == "quantity"), None)
    if quantity is None or (duration := jobs.position("duration")) is None:
        return False
    power = -1 if jobs.meaning(k).field == "rate" else 1
    try:
        rows = zip(*([_amount(cell, styles[own]) for cell in jobs.cells(own)] for own in (quantity, k, duration)))
        ratios = [count * each**power / whole for count, each, whole in rows]
    except (ValueError, ZeroDivisionError):
        return False
    return max(ratios) <= _MOST_ROUNDING * min(ratios)


def _a_time_to_start(jobs: Draft, k: int, styles: Styles) -> Suspicion | None:
    """Suspect a column of starts, or of times of day under a bare "Time", unless it is an earlier plan."""
    own, cells = jobs.words(k), jobs.filled(k)
    is_clock = all(
        isinstance(cell, time) or re.fullmatch(r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?", text(cell), re.I) for cell in cells
    )
    if not jobs.is_numeric(k) or "actual" in own or not (own & _STARTS or (own == {"time"} and is_clock)):
        return None
    ends = [other for other in jobs.left_out() if jobs.words(other) & _ENDS]
    if ends and own & _STARTS and _is_a_plan(jobs, k, ends[0], styles):
        return None
    return Suspicion("when each job starts, or may start", ("start", "release", "latest_start"))


def _is_a_plan(jobs: Draft, start: int, end: int, styles: Styles) -> bool:
    """Whether starts and ends are just each job's duration apart. They are then an old plan, which binds nobody."""
    if (duration := jobs.position("duration")) is None:
        return False
    try:
        rows = [cells for cells in zip(*map(jobs.cells, (start, end, duration))) if not blank(cells[0])]
        times = [[_amount(cell, styles[k]) for cell, k in zip(cells, (start, end, duration))] for cells in rows]
        ratios = {round((last - first) / length, 3) for first, last, length in times}
    except (ValueError, ZeroDivisionError):
        return False
    return len(ratios) == 1 and ratios <= set(SECONDS_IN.values())
