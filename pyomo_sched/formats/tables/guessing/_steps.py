"""Guesses from the structure of the cells, in any language, which rows are steps of one order or options of one job."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from .._binding import Column
from .._cells import blank, filled_down, parts, step_numbers, text
from .._headers import VAGUE
from .._reading import Remedy
from .._table import Section
from .._words import words
from ._draft import SAMPLE, Draft
from ._keys import is_unique

_OPERATIONS = {"operation", "op", "task"}  # The same one twice is one job, where the same number twice need not be.
_NAMES_OF_STEPS = {"task", "activity", "process", "name"}
_ORDERS = {"order", "job", "wo", "project"}
_IDS = {"id", "code"}
_OPTIONS = {"option", "options", "alternative", "alternatives", "eligibility", "eligible", "capabilities", "rates"}
_ROUTES = {"routing", "routings", "route", "routes", "operations", "steps", "tasks", "recipe", "recipes"}
_LEAST_COUNTING = 0.8  # The share of a key's groups in which a counter must start afresh.
_MOST_COLUMNS_PAIRED = 30


def find_steps(jobs: Draft, listed: Sequence[tuple[str, str]]) -> None:
    """Settles the fields `order`, `step` and `id`, how steps follow each other, and on which side their waits lie.

    1. The orders are the rows of the first sheet, if a joined sheet gives them steps. Or else they are names
       that repeat beside the step numbers. A key that repeats beside an unknown counter is a doubt.
    2. An id that repeats among orders only names a kind of step, so it gives way to the order and the step.
    3. Rows that still have one name are a job's machine options, steps side by side, or a doubt.

    `listed` has the pairs of names in any tables of links.
    """
    _take_base_rows_as_orders(jobs)
    if "order" not in jobs.chosen and not jobs.is_named("order"):
        if "step" in jobs.chosen:
            _find_order_of_steps(jobs)
        elif not _repeats(_names(jobs, "id")):
            _doubt_repeating_key(jobs)
    if "order" in jobs.chosen:
        _drop_repeating_id(jobs)
    elif not jobs.is_named("step") and not (_spreading(jobs) and "id" not in jobs.chosen):
        _settle_step_without_order(jobs)
    if "machine_option" not in jobs.chosen:
        _settle_repeats(jobs)
    _number_by_row_if_links_do(jobs)
    if "step" in jobs.chosen or "order" in jobs.chosen:
        jobs.reading.steps = _step_order(jobs, listed)
    _settle_waits(jobs)


def _settle_step_without_order(jobs: Draft) -> None:
    """It is just a label, unless it is all that names the rows, and they list it on several machines."""
    step, machine = jobs.chosen.pop("step", None), jobs.position("machines")
    if step is None or machine is None or "id" in jobs.chosen or jobs.is_named("id"):
        return
    names = jobs.texts(step[0].position)
    if _repeats(names) and not _repeats(list(zip(names, jobs.texts(machine)))):
        jobs.chosen["id"] = step


def _names(jobs: Draft, field: str) -> list[str]:
    """As the builder will read them."""
    names = ["-".join(own) for own in zip(*(jobs.texts(one.position) for one in jobs.chosen.get(field, ())))]
    if field == "order" and not names and "step" in jobs.chosen and jobs.table.joined:
        return list(map(str, jobs.table.sections[0].rows))
    return filled_down(names) if field == "order" else names


def _repeats(names: Sequence[object]) -> bool:
    return len(set(names)) < len(names)


def _groups(names: Sequence[object]) -> list[list[int]]:
    rows = defaultdict(list)
    for row, name in enumerate(names):
        rows[name].append(row)
    return list(rows.values())


def _spreading(jobs: Draft) -> Section | None:
    """The first joined sheet that has several rows for one row of the jobs."""
    base, *others = jobs.table.sections
    return next((one for one in others if len(set(zip(base.rows, one.rows))) > len(base.table.rows)), None)


def _is_in(section: Section, k: int | None) -> bool:
    return k is not None and 0 <= k - section.first < len(section.table.header)


def _take_base_rows_as_orders(jobs: Draft) -> None:
    """If a joined sheet gives them steps."""
    base = jobs.table.sections[0]
    if not (steps := _spreading(jobs)) or jobs.is_named("order") or _is_in(base, jobs.position("step")):
        return
    ids = [k for k in jobs.table.filled if jobs.meaning(k).field == "id" and not jobs.is_ignored(k)]
    own = [k for k in ids if _is_in(steps, k) and k in jobs.free() and jobs.meaning(k).rank <= VAGUE]
    if "step" not in jobs.chosen and not own and not _ROUTES & set(words(steps.table.name)):
        return
    if "step" not in jobs.chosen and own and not jobs.is_named("step"):
        jobs.chosen["step"] = [Column(own[0])]
    chosen = [k for k in (jobs.position("id"), base.table.filled[0]) if k is not None]
    names = [k for k in [*ids, *chosen] if _is_in(base, k) and is_unique(base.table, [k]) and not jobs.meaning(k).unit]
    if names:
        jobs.chosen["order"] = [Column(names[0])]
    if not jobs.is_named("id"):
        jobs.chosen.pop("id", None)
        if unique := [k for k in own if is_unique(jobs.table, [k])]:
            jobs.chosen["id"] = [Column(unique[0])]


def _find_order_of_steps(jobs: Draft) -> None:
    step, own = jobs.chosen["step"][0].position, jobs.position("id")
    if _spreading(jobs) and own is None:
        return
    steps = _names(jobs, "step")
    ids = [k for k in jobs.table.filled if jobs.meaning(k).field == "id" and not jobs.is_ignored(k)]
    fits = {k: fit for k in dict.fromkeys([own, *ids]) if k is not None and (fit := _fit_as_order(jobs, k, steps))}
    if fits:
        jobs.chosen["order"] = [Column(max(fits, key=fits.__getitem__))]
        return
    keys = [k for k in _possible_keys(jobs) if _repeats(filled_down(jobs.texts(k)))]
    counted = [k for k in keys if _counts_within(filled_down(jobs.texts(k)), steps)]
    if counted and not jobs.is_label(counted[0]) and len({str(_groups(jobs.texts(k))) for k in counted}) == 1:
        jobs.chosen["order"] = [Column(counted[0])]
    elif counted or (jobs.meaning(step).rank == 0 and keys):
        jobs.chosen.pop("step")
        _doubt_steps(jobs, counted or keys, step)


class _Fit(NamedTuple):
    """How well a column would do as the orders. The earlier a point, the more it weighs."""

    has_several_steps: bool
    is_not_headed_like_a_step: bool
    has_each_step_once: bool
    has_steps_that_count: bool


def _fit_as_order(jobs: Draft, k: int, steps: list[str]) -> _Fit | None:
    """Of a column of names, of which a table may have several. The greater fits better, and None not at all."""
    names = jobs.texts(k)
    if not any(names) or len(set(names) - {""}) == len(names):
        return None
    orders = filled_down(names)
    is_key, counts = not _repeats(list(zip(orders, steps))), _counts_within(orders, steps)
    has_several_steps = len(set(zip(orders, steps))) > len(set(orders))
    if not (is_key or counts or k == jobs.position("id") or (has_several_steps and jobs.words(k) & _ORDERS)):
        return None
    return _Fit(has_several_steps, not jobs.words(k) & _NAMES_OF_STEPS, is_key, counts)


def _possible_keys(jobs: Draft) -> list[int]:
    """Also a product or a family, since each may be made once."""
    free = [*jobs.left_out(), *(one.position for one in jobs.chosen.get("family", ()))][:_MOST_COLUMNS_PAIRED]
    return [
        k
        for k in free
        if jobs.meaning(k).field in (None, "id", "family") and jobs.filled(k) and not jobs.meaning(k).unit
    ]


def _counts_within(keys: Sequence[str], steps: Sequence[str]) -> bool:
    """Whether the steps start afresh for each key, and run through the same values without a gap."""
    groups = _groups(keys[:SAMPLE])
    every = sorted(set(steps[:SAMPLE]), key=lambda step: ([int(n) for n in re.findall(r"\d{1,9}", step)], step))
    if len(groups) < 2 or len(every) < 2 or "" in every:
        return False
    counting = [own for own in groups if (found := {steps[row] for row in own}) == set(every[: len(found)])]
    is_spread = 2 * len(set(zip(keys[:SAMPLE], steps))) > len(groups) + min(len(keys), SAMPLE) / 2
    return len(counting) >= _LEAST_COUNTING * len(groups) and is_spread and len(set(zip(keys, steps))) > len(set(keys))


def _counter_in(jobs: Draft, keys: Sequence[str], barred: int) -> int | None:
    """An unread column of whole numbers that counts the rows of each key."""
    for k in jobs.left_out()[:_MOST_COLUMNS_PAIRED]:
        cells = list(map(text, jobs.cells(k)))
        is_count = k != barred and jobs.meaning(k).field in (None, "id", "step") and all(map(str.isdecimal, cells))
        may_repeat = "machines" in jobs.chosen  # A step may have a row for each machine.
        is_count = is_count and not jobs.meaning(k).unit and _is_evenly_spaced(cells)
        if is_count and _counts_within(keys[:SAMPLE], cells) and (may_repeat or not _repeats(list(zip(keys, cells)))):
            return k
    return None


def _is_evenly_spaced(cells: list[str]) -> bool:
    """It begins like 1, 2 or 0, 1 or 10, 20."""
    first, second, *_ = [*sorted(set(map(int, cells))), -1]
    return second == 2 * first or (first == 0 and second in (1, 10))


def _doubt_repeating_key(jobs: Draft) -> None:
    machine = jobs.position("machines")
    for k in _possible_keys(jobs):
        names = filled_down(list(map(text, jobs.cells(k))))
        if not _repeats(names) or ("id" in jobs.chosen and jobs.is_label_by_header(k)):
            continue
        if (counter := _counter_in(jobs, names, k)) is not None:
            _doubt_steps(jobs, [k], counter)
            return
        is_name = jobs.meaning(k).field == "id" or (k == jobs.table.filled[0] and "id" not in jobs.chosen)
        visits = list(zip(names, map(text, jobs.cells(machine)))) if machine is not None else []
        if is_name and visits and not _repeats(visits) and not jobs.is_label(k) and "after" not in jobs.chosen:
            assert machine is not None
            jobs.doubt(
                f"Rows with the same {jobs.table.labels[k]!r} are each on another machine.",
                Remedy("they are steps that follow each other", jobs.reading_as(order=k)),
                Remedy("they are one job's alternatives", jobs.reading_as(id=k, machine_option=machine)),
                jobs.ignoring(k, condition="they are separate jobs"),
                about=[k],
            )
            return


def _doubt_steps(jobs: Draft, keys: list[int], step: int) -> None:
    labels = jobs.table.labels
    jobs.doubt(
        f"{labels[step]!r} seems to count the steps of orders, such as those of each {labels[keys[0]]!r}.",
        *(
            Remedy(f"rows with the same {labels[k]!r} follow each other", jobs.reading_as(order=k, step=step))
            for k in keys[:3]
        ),
        jobs.ignoring(keys[0], step, condition="the rows are separate jobs"),
        about=[keys[0], step],
    )


def _drop_repeating_id(jobs: Draft) -> None:
    """Ids are then made of the order and the step."""
    ids, orders = _names(jobs, "id"), _names(jobs, "order")
    if jobs.is_named("id") or not ids:
        return
    is_option = _repeats(pairs := list(zip(orders, ids))) and len(set(pairs)) == len(set(ids)) > len(set(orders))
    if is_option and "machines" in jobs.chosen:
        return
    if _repeats(ids) or ids != filled_down(ids):
        del jobs.chosen["id"]


def _settle_repeats(jobs: Draft) -> None:
    """Rows with one id may be steps, options or separate jobs."""
    has_id = "id" in jobs.chosen
    names = _names(jobs, "id") if has_id else list(zip(_names(jobs, "order"), _names(jobs, "step")))
    if not _repeats(names) or (has_id and "" in names):
        return
    groups = [rows for rows in _groups(names) if len(rows) > 1]
    machine, own = jobs.position("machines"), jobs.position("id" if has_id else "step")
    assert own is not None

    def tells_apart(k: int) -> bool:
        cells = jobs.texts(k)
        return not any(_repeats([cells[row] for row in rows]) for rows in groups)

    others = [k for k in jobs.left_out() if jobs.meaning(k).field in ("id", "step") and tells_apart(k)]
    lots = [k for k in _possible_keys(jobs) if k not in others and tells_apart(k) and _has_own_steps(jobs, k)]
    if lots and not has_id and not others:
        _doubt_lines(jobs, lots[0])
        return
    machine = machine if machine is not None and tells_apart(machine) else None
    source = jobs.table.section_of(machine or 0)
    is_listed = (source.first > 0 and not has_id) or bool(_OPTIONS & set(words(source.table.name)))
    names_one_job = _OPERATIONS & jobs.words(own) and (not has_id or jobs.words(own) & _IDS)
    if machine is not None and not others and (is_listed or names_one_job) and not jobs.is_named("machines"):
        jobs.chosen["machine_option"] = jobs.chosen.pop("machines")
    elif not has_id and "order" in jobs.chosen and (worded := [k for k in others if not jobs.is_numeric(k)]):
        _tell_steps_apart(jobs, worded[0])
    else:
        counter = _counter_in(jobs, jobs.texts(own), own) if has_id else None
        _doubt_repeats(jobs, groups[0], machine, counter if counter is not None else next(iter(others), None))


def _tell_steps_apart(jobs: Draft, k: int) -> None:
    """That column names the steps that run side by side, or the lines of an order, each with steps of its own."""
    lines = [f"{order}-{line}" for order, line in zip(_names(jobs, "order"), jobs.texts(k))]
    if not _repeats(lines):
        jobs.chosen["id"] = [*jobs.chosen["order"], *jobs.chosen["step"], Column(k)]
    elif _has_own_steps(jobs, k) and not jobs.is_named("order"):
        jobs.chosen["order"].append(Column(k))
    else:
        _doubt_lines(jobs, k)


def _has_own_steps(jobs: Draft, k: int) -> bool:
    """Whether the steps count afresh for each of its values within an order."""
    lines = [f"{order}-{line}" for order, line in zip(_names(jobs, "order"), jobs.texts(k))]
    return jobs.chosen.keys() >= {"order", "step"} and _counts_within(lines, _names(jobs, "step"))


def _doubt_lines(jobs: Draft, k: int) -> None:
    positions = ([one.position for one in jobs.chosen[field]] for field in ("order", "step"))
    order, step, line = ("+".join(map(jobs.name, own)) for own in (*positions, [k]))
    jobs.doubt(
        f"An order has a step number twice, with another {jobs.table.labels[k]!r}. If it needs just one of those, "
        "say which in a column of the orders with the same header.",
        Remedy("each of those has steps of its own", jobs.reading_as(order=f"{order}+{line}", step=step)),
        Remedy("equal numbers run side by side", jobs.reading_as(id=f"{order}+{step}+{line}", order=order, step=step)),
        about=[k],
    )


def _doubt_repeats(jobs: Draft, rows: list[int], machine: int | None, other: int | None) -> None:
    table, last = jobs.table, len(jobs.table.header) - 1 if _spreading(jobs) else 0
    fields = ["id"] if "id" in jobs.chosen else ["order", "step"]
    own = [one.position for field in fields for one in jobs.chosen.get(field, ())]
    name = "-".join(text(table.rows[rows[0]][k]) for k in own)
    apart = other if other is not None else machine
    apart_ids = "" if apart is None else "+".join(map(jobs.name, [*own, apart]))
    if fields == ["id"]:
        order = "+".join(map(jobs.name, own))
        steps = jobs.reading_as(order=order, step=other) if other is not None else jobs.reading_as(order=order)
        remedies = [Remedy(f"rows with the same {table.labels[own[0]]!r} follow each other", steps)]
        if other is not None and jobs.words(other) & _ORDERS and _repeats(jobs.texts(other)):
            turned = jobs.reading_as(order=other, step=order)
            remedies.append(Remedy(f"rows with the same {table.labels[other]!r} follow each other", turned))
        remedies += [
            Remedy("they are separate jobs, which may run in any order and at once", jobs.reading_as(id=apart_ids)),
        ]
    else:
        remedies = [
            Remedy("they follow each other, as all rows of an order do", jobs.reading_as(order=own[0], step=""))
        ]
        if apart_ids:
            kept = {field: k for field in fields if (k := jobs.position(field)) is not None}
            machines = {} if apart != machine or machine is None else {"machines": machine}
            remedies.append(Remedy("they run side by side", jobs.reading_as(id=apart_ids, **kept, **machines)))
    if machine is not None:
        remedies.append(Remedy("they are one job's alternatives", jobs.reading_as(machine_option=machine)))
    earlier = table.place(rows[0], last).rpartition(", ")[2]
    question = f"Job {name!r}: id is also in {earlier}, by {' and '.join(repr(table.labels[k]) for k in own)}."
    jobs.doubt(question, *remedies, about=[k for k in (*own, other) if k is not None], place=table.place(rows[1], last))


def _number_by_row_if_links_do(jobs: Draft) -> None:
    """A project's export names its tasks, and refers to them by their rows."""
    k = jobs.position("after")
    if k is None or jobs.is_named("id") or "id" not in jobs.chosen or "order" in jobs.chosen:
        return
    items = [
        re.fullmatch(r"(\d{1,7}) ?([FS]{2}.*)?", text(item))
        for cell in jobs.filled(k)
        for item in parts(cell)
        if text(item) != "0"
    ]
    are_rows = items and all(found and int(found[1]) <= len(jobs.table.rows) for found in items)
    if are_rows and not any(re.search(r"\d", name) for name in _names(jobs, "id")):
        del jobs.chosen["id"]


def _step_order(jobs: Draft, listed: Sequence[tuple[str, str]]) -> str:
    steps, orders = _names(jobs, "step"), _groups(_names(jobs, "order"))
    k = next((k for k in map(jobs.position, ("after", "before")) if k is not None), None)
    if k is not None and any(len(rows) > 1 for rows in orders):
        names, cells = [_names(jobs, "id"), steps], jobs.table.column(k)
        if all(_links_join(rows, names, cells) for rows in orders):
            return "links"
    if listed and not (steps and jobs.meaning(jobs.chosen["step"][0].position).rank < VAGUE):
        ids = _names(jobs, "id") or [f"{order}-{step}" for order, step in zip(_names(jobs, "order"), steps)]
        order_of = {ids[row]: number for number, rows in enumerate(orders) for row in rows} if ids else {}
        within = {order_of[a] for a, b in listed if a in order_of and order_of[a] == order_of.get(b)}
        if len(within) == sum(len(rows) > 1 for rows in orders):  # Every order has links of its own.
            return "links"
    return "numbers" if any(steps) and all(re.search(r"\d", step) for step in steps if step) else "rows"


def _links_join(rows: list[int], names: list[list[str]], cells: list[object]) -> bool:
    """Whether the links within an order are enough to tie all of its steps together."""
    job_of = {own[row]: tuple(one[row] for one in names if one) for own in names if own for row in rows}
    links = {
        (job_of[text(item)], tuple(one[row] for one in names if one))
        for row in rows
        if not blank(cells[row])
        for item in parts(cells[row])
        if text(item) in job_of
    }
    every = set(job_of.values())
    return len(rows) == 1 or (len(links) >= len(every) - 1 and {job for link in links for job in link} == every)


def is_of_orders(jobs: Draft, k: int) -> bool:
    """Whether the column is on a sheet whose rows are each joined to several steps."""
    section, steps = jobs.table.section_of(k), set(zip(_names(jobs, "order"), _names(jobs, "step")))
    return len(set(section.rows)) < len(steps)


def varies_by_step(jobs: Draft, k: int) -> bool:
    """Whether its values differ within orders, and come again in others."""
    orders, cells = _names(jobs, "order"), jobs.texts(k)
    return len(set(orders)) < len(set(zip(orders, cells))) > len(set(cells))


def wait_side(jobs: Draft, k: int) -> str | None:
    """ "before" if only steps that follow others have a value, and "after" if only those that others follow do."""
    nothing = ("0",) if jobs.meaning(k).field == "lag" else ()
    has = [not blank(cell) and text(cell) not in nothing for cell in jobs.table.column(k)]
    links = jobs.position("after")
    follows = [False] * len(has) if links is None else [not blank(cell) for cell in jobs.table.column(links)]
    if orders := _groups(_names(jobs, "order")):
        steps = _names(jobs, "step") if jobs.reading.steps == "numbers" else []
        numbers = step_numbers(steps)
        ordered = [sorted(rows, key=numbers.__getitem__) if numbers else rows for rows in orders]
        at_first = any(has[rows[0]] and not follows[rows[0]] for rows in ordered)
        at_last = any(has[rows[-1]] for rows in ordered)
        if not at_first and any(has[rows[0]] for rows in ordered):
            return "before"
    elif links is not None:
        at_first, at_last = any(own and not linked for own, linked in zip(has, follows)), True
    else:
        return None
    return None if at_first == at_last else "after" if at_first else "before"


def _settle_waits(jobs: Draft) -> None:
    """A bare "Lag" or "Max wait" may be before its row's job or after it."""
    for field in ("lag", "max_wait"):
        k = jobs.position(field)
        if k is None or jobs.is_named(field) or not jobs.filled(k) or jobs.words(k) & {"before"}:
            continue
        side = wait_side(jobs, k)
        if side == "after" and f"{field}_after" not in jobs.chosen:
            jobs.chosen[f"{field}_after"] = jobs.chosen.pop(field)
        elif side is None and field == "max_wait":
            del jobs.chosen[field]  # It is asked about with the other unread columns.
