"""Doubts about columns of the jobs that were not read and would change the problem. Others are merely left out."""

import re
from collections.abc import Collection
from datetime import datetime, time
from difflib import get_close_matches
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any, NamedTuple

from pyomo_sched._errors import listing
from pyomo_sched.problem._facts import SECONDS_IN

from .._cells import Conventions, Span, blank, parts, text
from .._fields import JOB_FIELDS, LISTS, MACHINE_CHOICES, TIMES, WAITS
from .._headers import VAGUE, other_unit, ratio
from .._progress import is_status, progress_field, read_status
from .._reading import IGNORE, Remedy, Use
from .._words import UNIT_OF, key
from ._draft import Draft
from ._steps import varies_by_step, wait_side


class Suspicion(NamedTuple):
    holds: str  # What the column seems to say.
    fields: tuple[str, ...] = ()  # Those that could read it.


Styles = list[Conventions]
"""Per column."""

_LINKS = ("after", "before")
_LEAST_WAITS, _GREATEST_WAITS = ("lag_after", "lag"), ("max_wait_after", "max_wait")
# Each field is advised only under its own meaning, so that no advice can turn a column into its opposite.
_DIVISOR = "divisor"  # No field of its own, but a part of a formula for the duration.
_PIECES_AT_ONCE = {"per", "base", "basis", "cavities", "cavity", "up", "basismenge"}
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


def doubt_unread(jobs: Draft, machines: Collection[str], styles: Styles) -> None:
    """`machines` has the ids of those that are listed."""
    ids = jobs.position("id")
    names = [str(k) for k in range(1, len(jobs.table.rows) + 1)] if ids is None else jobs.texts(ids)
    for k in jobs.left_out():
        field = str(jobs.meaning(k).field)
        if jobs.options.columns.get(field) == "":
            jobs.bound.uses[k][:] = [Use(IGNORE)]
        elif not jobs.is_named(field) and not _says_nothing(jobs, k):
            found = _by_cells(jobs, k, names, machines) or _by_header(jobs, k) or _a_time_to_start(jobs, k, styles)
            if found := found or _a_length_of_time(jobs, k, styles) or _by_what_is_missing(jobs, k):
                question = f"The column {jobs.table.labels[k]!r} was not read, and seems to say {found.holds}."
                jobs.doubt(question, *_remedies(jobs, k, found.fields), jobs.ignoring(k), about=[k])


def _says_nothing(jobs: Draft, k: int) -> bool:
    """It is blank, or holds only zeros. As a greatest wait, those are the strictest of rules."""
    cells = set(map(text, jobs.filled(k)))
    return not cells or (cells == {"0"} and not jobs.words(k) & _GREATEST)


def _remedies(jobs: Draft, k: int, fields: tuple[str, ...]) -> list[Remedy]:
    own = jobs.words(k)
    if own & _GREATEST:
        fields = tuple(_GREATEST_WAITS if set(fields) & set(WAITS) else ()) + tuple(
            field for field in fields if field not in (*WAITS, "release", "start", "duration", "setup")
        )
    elif own & _LEAST:
        fields = tuple(field for field in fields if field not in (*_GREATEST_WAITS, "latest_start", "window_end"))
    is_linked = bool(jobs.chosen.keys() & {"order", "step", "stages", *_LINKS} or jobs.reading.with_role("links"))
    side = wait_side(jobs, k) if set(fields) & set(WAITS) else None
    found = []
    for field in fields:
        if (field in TIMES and not jobs.is_numeric(k)) or (field == "family" and jobs.is_numeric(k)):
            continue
        if field in WAITS and (field != "lag_after" or side) and not (is_linked and side != _other_side(field)):
            continue
        flagged = "duration" if field == _DIVISOR else field
        if (text := _with_what_is_read(jobs, field, k)) is not None:
            found.append(Remedy(_IF.get(field, f"it is the {field}"), jobs.reading_as(**{flagged: text})))
    return found


def _other_side(wait: str) -> str:
    return "before" if wait.endswith("_after") else "after"


def _with_what_is_read(jobs: Draft, field: str, k: int) -> str | int | None:
    """What `--column` must say so that the field loses none of its columns. None if it cannot take one more."""
    chosen = jobs.chosen
    if (
        field in ("duration", _DIVISOR)
        and "quantity" in chosen
        and (per := chosen.get("time_per_piece") or chosen.get("rate"))
    ):
        sign = "*" if "time_per_piece" in chosen else "/"
        product = f"{jobs.name(chosen['quantity'][0].position)}{sign}{jobs.name(per[0].position)}"
        return f"{product}{'/' if field == _DIVISOR else '+'}{jobs.name(k)}"
    if field not in chosen:
        return (
            None if field in ("duration", _DIVISOR) or (field == "machines" and chosen.keys() & MACHINE_CHOICES) else k
        )
    if field in ("duration", "setup", *_LINKS, "needs") and not any(one.part or one.formula for one in chosen[field]):
        return "+".join(map(jobs.name, [*(one.position for one in chosen[field]), k]))
    return None


def _by_cells(jobs: Draft, k: int, ids: list[str], machines: Collection[str]) -> Suspicion | None:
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
    """Steps that all share one machine are unlikely, and a time per piece may be for several pieces."""
    if jobs.is_numeric(k):
        is_per_piece = jobs.chosen.keys() & {"time_per_piece", "rate"}
        if is_per_piece and jobs.words(k) & _PIECES_AT_ONCE and set(map(text, jobs.filled(k))) != {"1"}:
            return Suspicion("for how many pieces each time is", (_DIVISOR,))
        return None
    has_machines = jobs.chosen.keys() & {*MACHINE_CHOICES, "stages"} or jobs.options.machines
    has_machines = has_machines or any(one.part for one in jobs.chosen.get("duration", ()))
    if has_machines or not jobs.chosen.keys() & {"order", "step"} or jobs.meaning(k).field or jobs.is_label(k):
        return None
    return (
        Suspicion("where each step runs, since nothing else does", ("machines",)) if varies_by_step(jobs, k) else None
    )


def _holds_other_ids(jobs: Draft, k: int, ids: list[str]) -> bool:
    """Where ids are numbers, any small number looks like one. Then the column must also be a sound set of links."""
    known, cells = set(ids), jobs.cells(k)
    links = {
        name: [text(cell)]
        if text(cell) in known
        else [one for item in parts(cell) for one in ([text(item)] if text(item) in known else text(item).split())]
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
    own = jobs.words(k)
    for keywords, found in _BY_WORDS.items():
        is_settled = found.fields == ("machines",) and jobs.chosen.keys() & MACHINE_CHOICES
        is_settled = is_settled or ("outline" in keywords and jobs.chosen.keys() & {"summary", "outline_level"})
        # No two jobs share a batch, or no row lies under another.
        is_label = "batch" in keywords and len(set(map(text, jobs.cells(k)))) == len(jobs.cells(k))
        is_label = is_label or ("outline" in keywords and not _has_headings(list(map(text, jobs.cells(k)))))
        if own & set(keywords.split()) and not (is_settled or is_label):
            return found
    return None


def _has_headings(numbers: list[str]) -> bool:
    return any(later.startswith(f"{earlier}.") for earlier, later in pairwise(numbers))


def _by_header(jobs: Draft, k: int) -> Suspicion | None:
    found, own, header = jobs.meaning(k), jobs.words(k), jobs.table.header[k]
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
    unused = [field for field in JOB_FIELDS if field not in jobs.chosen and len(field) > 5]
    near = get_close_matches(key(header), unused, 1, 0.85) if not found.field else []
    return Suspicion(f"the {near[0]}, misspelt", (near[0],)) if near else None


def _a_length_of_time(jobs: Draft, k: int, styles: Styles) -> Suspicion | None:
    """By a unit in its header or cells, or because it is blank for just the first or the last steps."""
    header, own, cells = jobs.table.header[k], jobs.words(k), jobs.filled(k)
    if (
        not jobs.is_numeric(k)
        or own & (_OUTCOMES | _HARMLESS | _STARTS)
        or jobs.meaning(k).field in (*LISTS, "weight", "early_weight")
    ):
        return None
    if jobs.meaning(k).field in ("time_per_piece", "rate") or (ratio(header) and own & UNIT_OF.keys()):
        return None if _restates_duration(jobs, k, styles) else Suspicion("a rate, or a time for one piece")
    has_unit = jobs.meaning(k).unit or all(
        isinstance(cell, str)
        and re.fullmatch(r"[\d.,]+ ?[a-z]+", cell.lower())
        and re.sub(r"[\d., ]", "", cell.lower()) in UNIT_OF
        for cell in cells
    )
    if has_unit or ("order" in jobs.chosen and not jobs.meaning(k).field and _is_between_steps(jobs, k)):
        return Suspicion("a time", ("duration", "setup", *_LEAST_WAITS, *_GREATEST_WAITS))
    return None


def _is_between_steps(jobs: Draft, k: int) -> bool:
    orders = len(set(jobs.texts(jobs.chosen["order"][0].position)) - {""})
    blanks = sum(map(blank, jobs.table.column(k)))
    return blanks == orders and 2 * orders < len(jobs.table.rows) and wait_side(jobs, k) is not None


def _amount(cell: Any, style: Conventions) -> float:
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
    return max(ratios) <= 1.25 * min(ratios)  # Durations are rounded.


def _a_time_to_start(jobs: Draft, k: int, styles: Styles) -> Suspicion | None:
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
    """Starts and ends that are just each job's duration apart are an earlier plan, which binds nobody."""
    if (duration := jobs.position("duration")) is None:
        return False
    try:
        rows = [cells for cells in zip(*map(jobs.cells, (start, end, duration))) if not blank(cells[0])]
        times = [[_amount(cell, styles[k]) for cell, k in zip(cells, (start, end, duration))] for cells in rows]
        ratios = {round((last - first) / length, 3) for first, last, length in times}
    except (ValueError, ZeroDivisionError):
        return False
    return len(ratios) == 1 and ratios <= set(SECONDS_IN.values())
