"""Guesses which column of the jobs holds which field, from the words in its header."""

import re
from collections import defaultdict
from collections.abc import Collection

from pyomo_sched._errors import listing
from pyomo_sched.problem._objective_names import parts_of

from ..._options import notice
from .._binding import Column
from .._cells import blank, numeric, parts, text, truth
from .._fields import DURATIONS, MACHINE_CHOICES, TIMES
from .._headers import VAGUE, Meaning, meaning, other_unit, ratio
from .._reading import Remedy
from .._words import UNIT_OF, key
from ._draft import Draft
from ._routes import spread_remedies

OF_ONE_JOB = ("weight", "release", "due", "deadline", "profit", "penalty")
_Offers = dict[str, list[tuple[int, Meaning]]]
_JOINED = ("needs", "after", "before", "stages", "unit")  # All columns of these are read.


def choose_columns(jobs: Draft, machines: Collection[str]) -> None:
    """`machines` has the ids of those that are listed."""
    offers: _Offers = defaultdict(list)
    own = {key(name): name for name in machines}
    resources = {key(name): name for name in jobs.reading.resources}
    for k in jobs.free():
        name = key(jobs.table.header[k])
        found = Meaning("duration", 0, None, own[name]) if name in own else jobs.meaning(k)
        if name in resources and found.field in (None, "quantity") and jobs.is_numeric(k):
            found = Meaning("needs", 0, None, resources[name])
        if found.field is None and _names_units(jobs, k):
            found = Meaning("unit")
        is_taken = found.field in jobs.chosen or jobs.is_named(str(found.field))
        if found.field and found.field != "priority" and not is_taken and not _is_master_data(jobs, k):
            offers[found.field].append((k, found))
    _drop_what_cannot_be(jobs, offers, own)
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


def _names_units(jobs: Draft, k: int) -> bool:
    cells = set(map(key, jobs.filled(k)))
    return bool(cells) and cells <= UNIT_OF.keys() and not cells <= {"s", "d", "day"}  # Those may be sizes or shifts.


def _is_master_data(jobs: Draft, k: int) -> bool:
    """A product's weight is its mass, and its release date is when it came out."""
    name = jobs.table.section_of(k).table.name
    is_shared = any(sheet.name == name for sheet in jobs.reading.with_role("catalogue"))
    return is_shared and jobs.meaning(k).field in OF_ONE_JOB


def _drop_what_cannot_be(jobs: Draft, offers: _Offers, machines: Collection[str]) -> None:
    """Before two columns of one kind could be called a conflict."""
    objectives = parts_of(jobs.options.objective)
    if objectives and not any(part.rule.charges_earliness for part in objectives):
        offers.pop("early_weight", None)
    offers["family"] = [entry for entry in offers["family"] if not entry[1].rank]  # `find_family` weighs the others.
    if jobs.chosen.keys() & MACHINE_CHOICES:
        offers.pop("machines", None)
    # A list of resources may be a choice of machines, or all of them together. That is asked later.
    listed = () if any(key(sheet.name) == "resources" for sheet in jobs.reading.sheets) else machines
    offers["machines"] = [
        (k, found)
        for k, found in offers["machines"]
        if found.rank < VAGUE
        or all(
            len(names := parts(cell)) == 1 or all(key(name) in listed or meaning(text(name)).part for name in names)
            for cell in jobs.table.column(k)
        )
    ]
    if len(offers["machines"]) == 2 and not jobs.is_named("fixed_machine"):
        centre, fixed = sorted(offers["machines"], key=lambda entry: -len(jobs.filled(entry[0])))
        if len(jobs.filled(centre[0])) == len(jobs.cells(centre[0])) > len(jobs.filled(fixed[0])) > 0:
            offers["machines"], offers["fixed_machine"] = [centre], [fixed]
    for field in ("summary", "outside"):
        offers[field] = [entry for entry in offers[field] if _is_yes_or_no(jobs, entry[0])]
    for field in offers.keys() & TIMES:  # A word in a longer header does not make a time of text.
        offers[field] = [
            (k, found)
            for k, found in offers[field]
            if any(map(numeric, cells := jobs.filled(k))) or not cells or (not found.rank and not found.part)
            or (field == "duration" and len(offers[field]) == 1)
        ]  # fmt: skip


def _is_yes_or_no(jobs: Draft, k: int) -> bool:
    try:
        for cell in jobs.filled(k):
            truth(cell)
    except ValueError:
        return False
    return True


def _choose_among_durations(jobs: Draft, offers: _Offers) -> None:
    """A plain duration comes before stages, and before a quantity with a time per piece."""
    named = jobs.chosen
    is_plain = "duration" in named or any(found.rank < VAGUE for _, found in offers["duration"])
    if "stages" in named or (offers["stages"] and not is_plain and len(offers["stages"]) > 1):
        for field in ("duration", "quantity", "time_per_piece", "rate", "machines"):
            offers.pop(field, None)
        return
    offers.pop("stages")
    if "duration" in named:
        offers["time_per_piece"], offers["rate"] = [], []
    per_piece = offers["time_per_piece"] + offers["rate"]
    is_named = named.keys() & {"quantity", "time_per_piece", "rate"}
    if not is_named and (is_plain or not per_piece):
        for field in ("quantity", "time_per_piece", "rate"):
            offers.pop(field, None)
    elif offers["quantity"] or "quantity" in named:
        if per_piece or "quantity" not in named:
            offers.pop("duration")
    elif not is_named:
        del offers["time_per_piece"], offers["rate"]
        _without_quantity(jobs, offers, per_piece)
    else:
        offers.pop("duration")


def _without_quantity(jobs: Draft, offers: _Offers, per_piece: list[tuple[int, Meaning]]) -> None:
    """ "Cycle time" with nothing to multiply it by is the job's own. "Minutes per piece" is not."""
    k, found = per_piece[0]
    counts = [
        other
        for other in jobs.free()
        if not jobs.meaning(other).field
        and not jobs.is_label(other)
        and all(text(cell).isdecimal() for cell in jobs.cells(other))
    ]
    is_cycle = "cycle" in jobs.words(k) and not ratio(jobs.table.header[k])
    if is_cycle and not counts:
        offers["duration"].append((k, found._replace(rank=VAGUE)))
    elif not offers["duration"]:
        own = [Remedy("it is the whole job's time", jobs.reading_as(duration=k))] * (found.field == "time_per_piece")
        jobs.doubt(
            f"{jobs.table.labels[k]!r} is for one piece, and no column is plainly the quantity. Add one headed 'Qty', "
            "here or on a sheet of the orders.",
            *(Remedy(f"it is {jobs.table.labels[other]!r}", jobs.reading_as(quantity=other)) for other in counts),
            *own,
            about=[k],
        )


def _best(jobs: Draft, field: str, candidates: list[tuple[int, Meaning]]) -> list[Column]:
    if field == "duration":
        candidates = [entry for entry in candidates if any(map(numeric, jobs.cells(entry[0])))] or candidates
    elif field != "id":
        filled = [entry for entry in candidates if any(cell != "" for cell in jobs.table.column(entry[0]))]
        candidates = filled or candidates[:1]
    if field in _JOINED:
        return [Column(k, found.unit, found.part) for k, found in candidates]
    whole = [entry for entry in candidates if not entry[1].part]
    spread = [entry for entry in candidates if entry[1].part]
    assigns = any(part.kind == "assignment" for part in parts_of(jobs.options.objective))
    wants_parts = {"profit": isinstance(jobs.options.profit_target, dict), "charge": assigns}
    if spread and wants_parts.get(field, not whole or (len(spread) > 1 and min(found.rank for _, found in whole) > 0)):
        alone = field == "duration" and len(spread) == 1 and spread[0][1].rank > 0
        return [Column(k, found.unit, None if alone else found.part) for k, found in spread]
    surest = [entry for entry in whole if entry[1].rank == min(found.rank for _, found in whole)]
    differ = len(surest) > 1 and len({tuple(jobs.texts(k)) for k, _ in surest}) > 1
    if differ and field not in ("id", "step"):
        _doubt_rivals(jobs, field, [k for k, _ in surest])
        return []
    return [Column(k, found.unit) for k, found in surest[:1]]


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
    k = next((k for k in table.filled if any(row[k] != "" for row in table.rows[:50])), None)
    if k is None or (k not in jobs.left_out() and k != jobs.position("step")):
        return None
    cells = table.column(k)
    named = not table.header[k] or not all(map(numeric, cells))
    return k if named and "" not in cells and len(set(map(text, cells))) == len(cells) else None


def find_locked_starts(jobs: Draft) -> None:
    """Beside a column that says which jobs are locked, a plain start is where they are locked."""
    if (locks := jobs.position("locked")) is None or "start" in jobs.chosen:
        return
    starts = [k for k in jobs.left_out() if "start" in jobs.words(k)]
    if len(starts) == 1:
        jobs.choose("start", starts[0])
    elif any(text(cell).lower() not in ("", "0", "no", "n", "false") for cell in jobs.table.column(locks)):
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
    """In a project's export, a task without a resource occupies nobody."""
    k = jobs.position("machines")
    if (
        k is None
        or jobs.is_named("machines")
        or "resource" not in key(jobs.table.header[k])
        or "after" not in jobs.chosen
    ):
        return
    if any(map(blank, jobs.table.column(k))) and jobs.filled(k):
        jobs.doubt(
            f"{jobs.table.labels[k]!r} is blank for some jobs.",
            Remedy("those occupy nobody", jobs.reading_as(machine_or_none=k)),
            Remedy("those can run on any machine", jobs.reading_as(machines=k)),
            about=[k],
        )
        del jobs.chosen["machines"]


def fit_objective(jobs: Draft) -> None:
    objectives, chosen = parts_of(jobs.options.objective), jobs.chosen
    objective = next((part.name for part in objectives if part.rule.since == "due"), None)
    if objective and "due" not in chosen and "deadline" in chosen and not jobs.is_named("deadline"):
        chosen["due"] = chosen.pop("deadline")
        header = jobs.table.header[chosen["due"][0].position]
        notice("%r is taken as the due date, which %s needs, and not as a hard deadline.", header, objective)
    lacks_weights = any(part.weighted for part in objectives) and "weight" not in chosen and not jobs.is_named("weight")
    if lacks_weights and not _doubt_likely_weight(jobs) and not _doubt_penalty(jobs):
        notice("%s has no weight column, so every weight is 1.", jobs.table.source)


def _doubt_likely_weight(jobs: Draft) -> bool:
    for k in jobs.left_out():
        header = jobs.table.header[k]
        if jobs.meaning(k).field == "priority":
            question = f"It has no weights, and does not say whether a high {header!r} is urgent."
            weigh = "a job with twice the number costs twice as much"
        elif jobs.meaning(k).field == "weight":
            question = f"{header!r} is given for products, and may be what they weigh."
            weigh = "it is meant to count"
        elif other_unit(header) and meaning(re.sub(r"\W*\w+\W*$", "", header)).field == "weight":
            question = f"{header!r} is what the jobs weigh, which says nothing of how urgent they are."
            weigh = "it is meant to count"
        else:
            continue
        remedies = [Remedy(weigh, jobs.reading_as(weight=k))] * jobs.is_numeric(k)
        remedies.append(jobs.ignoring(k, condition="all jobs count the same"))
        jobs.doubt(f"{question} Add a column headed 'weight'.", *remedies, about=[k])
        return True
    return False


def _doubt_penalty(jobs: Draft) -> bool:
    if (k := jobs.position("penalty")) is not None and not jobs.is_named("penalty") and jobs.meaning(k).rank:
        jobs.doubt(
            f"It has no weights, and {jobs.table.labels[k]!r} could be a weight or the price of rejecting a job.",
            Remedy("it is a weight", jobs.reading_as(weight=k)),
            Remedy("a job may be left out at that price", jobs.reading_as(penalty=k)),
            about=[k],
        )
        del jobs.chosen["penalty"]
        return True
    return False
