"""Guesses from the structure of the cells, in any language, which rows are the steps of one order."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from .._binding import Column
from .._cells import Cell, blank, filled_down, parts, text
from .._headers import SURE, VAGUE
from .._reading import Remedy
from .._table import Section
from .._words import words
from ._draft import Draft, repeats
from ._keys import is_unique
from ._orders import counter_in, counts_within, names_of, possible_keys, rows_by_name, spreading_sheet
from ._repeats import ORDERS, settle_repeats
from ._waits import settle_waits

_NAMES_OF_STEPS = {"task", "activity", "process", "name"}


_ROUTES = {"routing", "routings", "route", "routes", "operations", "steps", "tasks", "recipe", "recipes"}

_MOST_KEYS_OFFERED = 3


def find_steps(jobs: Draft, listed: Sequence[tuple[str, str]]) -> None:
    """Settle the fields `order`, `step` and `id`, how steps follow each other, and on which side their waits lie.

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
        elif not repeats(names_of(jobs, "id")):
            _doubt_repeating_key(jobs)
    if "order" in jobs.chosen:
        _drop_repeating_id(jobs)
    elif not jobs.is_named("step") and not (spreading_sheet(jobs) and "id" not in jobs.chosen):
        _settle_step_without_order(jobs)
    if "machine_option" not in jobs.chosen:
        settle_repeats(jobs)
    _number_by_row_if_links_do(jobs)
    if "step" in jobs.chosen or "order" in jobs.chosen:
        jobs.reading.steps = _step_order(jobs, listed)
    settle_waits(jobs)


def _settle_step_without_order(jobs: Draft) -> None:
    """Drop a step that belongs to no order, or take it as the id if rows list it on several machines."""
    step, machine = jobs.chosen.pop("step", None), jobs.position("machines")
    if step is None or machine is None or "id" in jobs.chosen or jobs.is_named("id"):
        return
    names = jobs.texts(step[0].position)
    if repeats(names) and not repeats(list(zip(names, jobs.texts(machine)))):
        jobs.chosen["id"] = step


def _is_in(section: Section, k: int | None) -> bool:
    return k is not None and 0 <= k - section.first < len(section.table.header)


def _columns_of_names(jobs: Draft) -> list[int]:
    """The columns that are headed like an id, whether or not they are chosen."""
    return [k for k in jobs.table.filled if jobs.meaning(k).field == "id" and not jobs.is_ignored(k)]


def _take_base_rows_as_orders(jobs: Draft) -> None:
    """Read the rows of the first sheet as orders, if a joined sheet gives each of them several steps."""
    base = jobs.table.sections[0]
    if not (steps := spreading_sheet(jobs)) or jobs.is_named("order") or _is_in(base, jobs.position("step")):
        return
    ids = _columns_of_names(jobs)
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
    """Find the orders that a column of steps belongs to: under a header like an id's, or else by how they count."""
    step = jobs.chosen["step"][0].position
    own = jobs.position("id")
    if spreading_sheet(jobs) and own is None:
        return
    steps = names_of(jobs, "step")
    ids = _columns_of_names(jobs)
    fits = {k: fit for k in dict.fromkeys([own, *ids]) if k is not None and (fit := _fit_as_order(jobs, k, steps))}
    if fits:
        jobs.chosen["order"] = [Column(max(fits, key=fits.__getitem__))]
        return
    keys = [k for k in possible_keys(jobs) if repeats(filled_down(jobs.texts(k)))]
    counted = [k for k in keys if counts_within(filled_down(jobs.texts(k)), steps)]
    groupings = [rows_by_name(jobs.texts(k)) for k in counted]
    if counted and not jobs.is_label(counted[0]) and all(grouping == groupings[0] for grouping in groupings):
        jobs.chosen["order"] = [Column(counted[0])]
    elif counted or (jobs.meaning(step).rank == SURE and keys):
        jobs.chosen.pop("step")
        _doubt_steps(jobs, counted or keys, step)


class _Fit(NamedTuple):
    """How well a column would do as the orders. The earlier a point, the more it weighs."""

    has_several_steps: bool
    is_not_headed_like_a_step: bool
    has_each_step_once: bool
    has_steps_that_count: bool


def _fit_as_order(jobs: Draft, k: int, steps: list[str]) -> _Fit | None:
    """How well a column of names would do as the orders of those steps, or None if it would not do at all."""
    names = jobs.texts(k)
    if not any(names) or len(set(names) - {""}) == len(names):
        return None
    orders = filled_down(names)
    is_key = not repeats(list(zip(orders, steps)))
    counts = counts_within(orders, steps)
    has_several_steps = len(set(zip(orders, steps))) > len(set(orders))
    if not (is_key or counts or k == jobs.position("id") or (has_several_steps and jobs.words(k) & ORDERS)):
        return None
    return _Fit(has_several_steps, not jobs.words(k) & _NAMES_OF_STEPS, is_key, counts)


def _doubt_repeating_key(jobs: Draft) -> None:
    """Without a column of steps, doubt the first name that repeats beside a counter, or on different machines."""
    machine = jobs.position("machines")
    for k in possible_keys(jobs):
        names = filled_down(list(map(text, jobs.cells(k))))
        if not repeats(names) or ("id" in jobs.chosen and jobs.is_label_by_header(k)):
            continue
        if (counter := counter_in(jobs, names, k)) is not None:
            _doubt_steps(jobs, [k], counter)
            return
        is_name = jobs.meaning(k).field == "id" or (k == jobs.table.filled[0] and "id" not in jobs.chosen)
        if not is_name or machine is None or "after" in jobs.chosen:
            continue
        visits = list(zip(names, map(text, jobs.cells(machine))))
        if not repeats(visits) and not jobs.is_label(k):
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
            for k in keys[:_MOST_KEYS_OFFERED]
        ),
        jobs.ignoring(keys[0], step, condition="the rows are separate jobs"),
        about=[keys[0], step],
    )


def _drop_repeating_id(jobs: Draft) -> None:
    """Drop an id that repeats or has blanks, so that ids are made of the order and the step.

    It stays if it only repeats within its own order, on rows that may be machine options.
    """
    ids, orders = names_of(jobs, "id"), names_of(jobs, "order")
    if jobs.is_named("id") or not ids:
        return
    pairs = list(zip(orders, ids))
    is_option = repeats(pairs) and len(set(pairs)) == len(set(ids)) > len(set(orders))
    if is_option and "machines" in jobs.chosen:
        return
    if repeats(ids) or ids != filled_down(ids):
        del jobs.chosen["id"]


def _number_by_row_if_links_do(jobs: Draft) -> None:
    """Drop ids without digits if all links are numbers of rows, as in a project's export."""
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
    if are_rows and not any(re.search(r"\d", name) for name in names_of(jobs, "id")):
        del jobs.chosen["id"]


def _step_order(jobs: Draft, listed: Sequence[tuple[str, str]]) -> str:
    """Which of `STEP_ORDERS` holds: the links if every order has its own, else numbers if all steps have one."""
    steps = names_of(jobs, "step")
    orders = rows_by_name(names_of(jobs, "order"))
    k = next((k for k in map(jobs.position, ("after", "before")) if k is not None), None)
    if k is not None and any(len(rows) > 1 for rows in orders):
        names = [own for own in (names_of(jobs, "id"), steps) if own]
        cells = jobs.table.column(k)
        if all(_links_join(rows, names, cells) for rows in orders):
            return "links"
    has_plain_steps = steps and jobs.meaning(jobs.chosen["step"][0].position).rank < VAGUE
    if listed and not has_plain_steps:
        ids = names_of(jobs, "id") or [f"{order}-{step}" for order, step in zip(names_of(jobs, "order"), steps)]
        order_of = {ids[row]: number for number, rows in enumerate(orders) for row in rows} if ids else {}
        linked_within = {order_of[a] for a, b in listed if a in order_of and order_of[a] == order_of.get(b)}
        if len(linked_within) == sum(len(rows) > 1 for rows in orders):
            return "links"
    return "numbers" if any(steps) and all(re.search(r"\d", step) for step in steps if step) else "rows"


def _links_join(rows: list[int], names: list[list[str]], cells: list[Cell]) -> bool:
    """Whether the links within an order's rows touch all of its steps, and are enough to tie them together.

    `names` has each list by which a link may name a row. Rows that agree in all of them are one job.
    """
    job_in = {row: tuple(own[row] for own in names) for row in rows}
    job_named = {own[row]: job_in[row] for own in names for row in rows}
    links = {
        (job_named[text(item)], job_in[row])
        for row in rows
        if not blank(cells[row])
        for item in parts(cells[row])
        if text(item) in job_named
    }
    every = set(job_named.values())
    return len(rows) == 1 or (len(links) >= len(every) - 1 and {job for link in links for job in link} == every)
