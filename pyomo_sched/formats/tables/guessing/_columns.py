"""Guesses which column of the jobs holds which field, from the words in its header.

Each free column first *offers* itself for the field that its header suggests. Offers that the cells or other columns
rule out are dropped, and each field then takes the surest of those that are left.
"""

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from pyomo_sched._errors import listing
from pyomo_sched.problem._objective_names import parts_of

from .._binding import Column
from .._cells import blank, numeric, parts, text, truth
from .._fields import DURATIONS, MACHINE_CHOICES, TIMES
from .._headers import SURE, VAGUE, Meaning, meaning, ratio
from .._reading import Remedy
from .._words import UNIT_OF, key
from ._draft import Draft, repeats
from ._routes import spread_remedies

OF_ONE_JOB = ("weight", "release", "due", "deadline", "profit", "penalty")  # A catalogue of products cannot give these.
_JOINED = ("needs", "after", "before", "stages", "unit")  # All columns of these are read.
_BY_PIECES = ("quantity", "time_per_piece", "rate")
_ROWS_TRIED = 50  # To find the first column that has cells.


class _Offer(NamedTuple):
    position: int
    meaning: Meaning


_Offers = defaultdict[str, list[_Offer]]  # By field.


def choose_columns(jobs: Draft, machines: Collection[str]) -> None:
    """Choose a column for each field that no flag has named. `machines` has the ids of those that are listed."""
    machine_of = {key(name): name for name in machines}
    offers = _offers(jobs, machine_of)
    _drop_what_cannot_be(jobs, offers, machine_of)
    _choose_among_durations(jobs, offers)
    for field, candidates in offers.items():
        if candidates and (best := _best(jobs, field, candidates)):
            jobs.chosen[field] = best
    if "time_per_piece" in jobs.chosen and "rate" in jobs.chosen and not jobs.is_named("rate"):
        del jobs.chosen["rate"]
    if "id" not in jobs.chosen and not jobs.is_named("id") and (first := _likely_id(jobs)) is not None:
        jobs.chosen["id"] = [Column(first)]
    if not jobs.chosen.keys() & DURATIONS and not jobs.doubted:
        _doubt_no_duration(jobs)


def _offers(jobs: Draft, machine_of: dict[str, str]) -> _Offers:
    """A column that is headed by a listed machine offers its durations, and one headed by a resource its needs."""
    offers: _Offers = defaultdict(list)
    resource_of = {key(name): name for name in jobs.reading.resources}
    for k in jobs.free():
        name = key(jobs.table.header[k])
        found = Meaning("duration", part=machine_of[name]) if name in machine_of else jobs.meaning(k)
        if name in resource_of and found.field in (None, "quantity") and jobs.is_numeric(k):
            found = Meaning("needs", part=resource_of[name])
        if found.field is None and _names_units(jobs, k):
            found = Meaning("unit")
        if found.field is None or found.field == "priority":  # A priority may count either way, so it is never read.
            continue
        is_taken = found.field in jobs.chosen or jobs.is_named(found.field)
        if not is_taken and not _is_master_data(jobs, k):
            offers[found.field].append(_Offer(k, found))
    return offers


def _names_units(jobs: Draft, k: int) -> bool:
    cells = set(map(key, jobs.filled(k)))
    return bool(cells) and cells <= UNIT_OF.keys() and not cells <= {"s", "d", "day"}  # Those may be sizes or shifts.


def _is_master_data(jobs: Draft, k: int) -> bool:
    """Whether the column describes a product and no job. A product's weight is its mass, and its release its launch."""
    name = jobs.table.section_of(k).table.name
    is_shared = any(sheet.name == name for sheet in jobs.reading.with_role("catalogue"))
    return is_shared and jobs.meaning(k).field in OF_ONE_JOB


def _drop_what_cannot_be(jobs: Draft, offers: _Offers, machines: Collection[str]) -> None:
    """Drop the offers that the cells or the objective rule out, before two for one field could be called a conflict."""
    objectives = parts_of(jobs.options.objective)
    if objectives and not any(part.rule.charges_earliness for part in objectives):
        offers.pop("early_weight", None)
    # `find_family` weighs the vaguer ones.
    offers["family"] = [offer for offer in offers["family"] if offer.meaning.rank == SURE]
    _sift_machines(jobs, offers, machines)
    for field in ("summary", "outside"):
        offers[field] = [offer for offer in offers[field] if _is_yes_or_no(jobs, offer.position)]
    for field in offers.keys() & TIMES:
        if field != "duration" or len(offers[field]) > 1:
            offers[field] = [offer for offer in offers[field] if _may_hold_times(jobs, offer)]


def _sift_machines(jobs: Draft, offers: _Offers, machines: Collection[str]) -> None:
    """Keep the offers that plainly name machines. Of a full column and a sparse one, the latter fixes the machine."""
    if jobs.chosen.keys() & MACHINE_CHOICES:
        offers.pop("machines", None)
    listed = () if any(key(sheet.name) == "resources" for sheet in jobs.reading.sheets) else machines

    def is_plain(k: int) -> bool:
        """A list of resources may be a choice of machines, or all of them together. That is asked later."""
        return all(
            len(names) == 1 or all(key(name) in listed or meaning(text(name)).part for name in names)
            for names in map(parts, jobs.table.column(k))
        )

    offers["machines"] = [one for one in offers["machines"] if one.meaning.rank < VAGUE or is_plain(one.position)]
    if len(offers["machines"]) == 2 and not jobs.is_named("fixed_machine"):
        centre, fixed = sorted(offers["machines"], key=lambda offer: -len(jobs.filled(offer.position)))
        rows = len(jobs.cells(centre.position))
        if len(jobs.filled(centre.position)) == rows and 0 < len(jobs.filled(fixed.position)) < rows:
            offers["machines"] = [centre]
            offers["fixed_machine"] = [fixed]


def _may_hold_times(jobs: Draft, offer: _Offer) -> bool:
    """A sure header is believed whatever its cells are, but one word in a longer header makes no time of text."""
    cells = jobs.filled(offer.position)
    return not cells or any(map(numeric, cells)) or (offer.meaning.rank == SURE and not offer.meaning.part)


def _is_yes_or_no(jobs: Draft, k: int) -> bool:
    try:
        for cell in jobs.filled(k):
            truth(cell)
    except ValueError:
        return False
    return True


def _choose_among_durations(jobs: Draft, offers: _Offers) -> None:
    """Keep the offers for one way to give durations.

    What a flag has named comes first. Then come a plain duration, stages, a quantity with a time per piece or a rate,
    and last a duration under a vague header.
    """

    def drop(*fields: str) -> None:
        for field in fields:
            offers.pop(field, None)

    named = jobs.chosen
    is_plain = "duration" in named or any(offer.meaning.rank < VAGUE for offer in offers["duration"])
    if "stages" in named or (len(offers["stages"]) > 1 and not is_plain):
        drop("duration", "machines", *_BY_PIECES)
        return
    drop("stages")
    if "duration" in named:
        offers["time_per_piece"] = []
        offers["rate"] = []
    per_piece = offers["time_per_piece"] + offers["rate"]
    is_named_by_pieces = bool(named.keys() & _BY_PIECES)
    if not is_named_by_pieces and (is_plain or not per_piece):
        drop(*_BY_PIECES)
    elif offers["quantity"] or "quantity" in named:
        if per_piece or "quantity" not in named:  # Otherwise the named quantity multiplies the duration.
            drop("duration")
    elif is_named_by_pieces:
        drop("duration")
    else:
        drop("time_per_piece", "rate")
        _without_quantity(jobs, offers, per_piece[0])


def _without_quantity(jobs: Draft, offers: _Offers, per_piece: _Offer) -> None:
    """Take a "Cycle time" with nothing to multiply it by as the job's own. Such as "Minutes per piece" is a doubt."""
    k, found = per_piece
    counts = [
        other
        for other in jobs.free()
        if not jobs.meaning(other).field
        and not jobs.is_label(other)
        and all(text(cell).isdecimal() for cell in jobs.cells(other))
    ]
    is_cycle = "cycle" in jobs.words(k) and not ratio(jobs.table.header[k])
    if is_cycle and not counts:
        offers["duration"].append(_Offer(k, found._replace(rank=VAGUE)))
    elif not offers["duration"]:
        labels = jobs.table.labels
        remedies = [Remedy(f"it is {labels[other]!r}", jobs.reading_as(quantity=other)) for other in counts]
        if found.field == "time_per_piece":
            remedies.append(Remedy("it is the whole job's time", jobs.reading_as(duration=k)))
        jobs.doubt(
            f"{labels[k]!r} is for one piece, and no column is plainly the quantity. Add one headed 'Qty', "
            "here or on a sheet of the orders.",
            *remedies,
            about=[k],
        )


def _best(jobs: Draft, field: str, offers: list[_Offer]) -> list[Column]:
    """The columns to read for a field. There are none, and a doubt, if equally sure ones differ in their cells."""
    if field == "duration":
        offers = [offer for offer in offers if any(map(numeric, jobs.cells(offer.position)))] or offers
    elif field != "id":
        filled = [offer for offer in offers if any(cell != "" for cell in jobs.table.column(offer.position))]
        offers = filled or offers[:1]
    if field in _JOINED:
        return [Column(k, found.unit, found.part) for k, found in offers]
    whole = [offer for offer in offers if not offer.meaning.part]
    spread = [offer for offer in offers if offer.meaning.part]
    if spread and _prefers_spread(jobs, field, whole, spread):
        # One "Duration welding" alone names no machine.
        is_alone = field == "duration" and len(spread) == 1 and spread[0].meaning.rank > SURE
        return [Column(k, found.unit, None if is_alone else found.part) for k, found in spread]
    best_rank = min((offer.meaning.rank for offer in whole), default=SURE)
    surest = [offer for offer in whole if offer.meaning.rank == best_rank]
    differ = len(surest) > 1 and len({tuple(jobs.texts(offer.position)) for offer in surest}) > 1
    if differ and field not in ("id", "step"):
        _doubt_rivals(jobs, field, [offer.position for offer in surest])
        return []
    return [Column(k, found.unit) for k, found in surest[:1]]


def _prefers_spread(jobs: Draft, field: str, whole: list[_Offer], spread: list[_Offer]) -> bool:
    """Whether to read a column for each machine or target, rather than one for the whole field."""
    if field == "profit":
        return isinstance(jobs.options.profit_target, dict)
    if field == "charge":
        return any(part.kind == "assignment" for part in parts_of(jobs.options.objective))
    return not whole or (len(spread) > 1 and all(offer.meaning.rank > SURE for offer in whole))


def _doubt_rivals(jobs: Draft, field: str, rivals: list[int]) -> None:
    labels = [jobs.table.labels[k] for k in rivals]
    remedies = [Remedy(f"it is {label!r}", jobs.reading_as(**{field: k})) for label, k in zip(labels, rivals)]
    if field in ("duration", "setup"):
        remedies.append(Remedy("they add up", jobs.reading_as(**{field: "+".join(map(jobs.name, rivals))})))
    if field == "duration":
        remedies += spread_remedies(jobs, rivals)
    jobs.doubt(f"The columns {listing(map(repr, labels))} could each be the {field}.", *remedies, about=rivals)


def _doubt_no_duration(jobs: Draft) -> None:
    numbers = [k for k in jobs.left_out() if jobs.is_numeric(k) and not jobs.meaning(k).field]
    jobs.doubt(
        f"It has no duration column among {listing(map(repr, jobs.table.labels), 12)}. Head one 'duration', name it "
        "with --column duration=HEADER, or multiply two with --column 'duration=QTY*EACH'.",
        *(spread_remedies(jobs, numbers) if len(numbers) > 1 else ()),
        about=numbers,
    )


def _likely_id(jobs: Draft) -> int | None:
    """The first column, if it is unnamed or holds text, and no two of its cells are alike in its own sheet."""
    table = jobs.table.sections[0].table
    k = next((k for k in table.filled if any(row[k] != "" for row in table.rows[:_ROWS_TRIED])), None)
    if k is None or (k not in jobs.left_out() and k != jobs.position("step")):
        return None
    cells = table.column(k)
    holds_names = not table.header[k] or not all(map(numeric, cells))
    return k if holds_names and "" not in cells and not repeats(list(map(text, cells))) else None


def find_locked_starts(jobs: Draft) -> None:
    """Read a plain start as binding where a column beside it says that the job is locked."""
    if (locks := jobs.position("locked")) is None or "start" in jobs.chosen:
        return
    starts = [k for k in jobs.left_out() if "start" in jobs.words(k)]
    if len(starts) == 1:
        jobs.choose("start", starts[0])
    elif any(cell.lower() not in ("", "0", "no", "n", "false") for cell in jobs.texts(locks)):
        jobs.doubt(
            f"{jobs.table.labels[locks]!r} locks some jobs, and no one column says at what time.",
            *(
                Remedy(f"it is {jobs.table.labels[k]!r}", jobs.reading_as(start=k) + jobs.without(set(starts) - {k}))
                for k in starts
            ),
            jobs.ignoring(locks, *starts),
            about=[locks, *starts],
        )
        del jobs.chosen["locked"]


def doubt_blank_resources(jobs: Draft) -> None:
    """Ask what a blank resource means among linked jobs. In a project's export, such a task occupies nobody."""
    k = jobs.position("machines")
    if k is None or jobs.is_named("machines"):
        return
    is_like_a_project = "resource" in key(jobs.table.header[k]) and "after" in jobs.chosen
    if is_like_a_project and any(map(blank, jobs.table.column(k))) and jobs.filled(k):
        jobs.doubt(
            f"{jobs.table.labels[k]!r} is blank for some jobs.",
            Remedy("those occupy nobody", jobs.reading_as(machine_or_none=k)),
            Remedy("those can run on any machine", jobs.reading_as(machines=k)),
            about=[k],
        )
        del jobs.chosen["machines"]
