"""Measures how the rows of the jobs fall into orders and steps, under the columns that are chosen so far."""

import re
from collections import defaultdict
from collections.abc import Sequence

from .._cells import filled_down, text
from .._table import Section
from ._draft import SAMPLE, Draft, repeats

_LEAST_COUNTING = 0.8  # The share of a key's groups in which a counter must start afresh.
_MOST_COLUMNS_PAIRED = 30


def names_of(jobs: Draft, field: str) -> list[str]:
    """Each row's id, order or step as the builder will read it. The list is empty if the rows have none."""
    names = ["-".join(own) for own in zip(*(jobs.texts(one.position) for one in jobs.chosen.get(field, ())))]
    if field == "order" and not names and "step" in jobs.chosen and jobs.table.joined:
        return list(map(str, jobs.table.sections[0].rows))
    return filled_down(names) if field == "order" else names


def rows_by_name(names: Sequence[object]) -> list[list[int]]:
    """For each different name, the rows that have it."""
    rows = defaultdict(list)
    for row, name in enumerate(names):
        rows[name].append(row)
    return list(rows.values())


def spreading_sheet(jobs: Draft) -> Section | None:
    """The first joined sheet that has several rows for one row of the jobs."""
    base, *others = jobs.table.sections
    return next((one for one in others if len(set(zip(base.rows, one.rows))) > len(base.table.rows)), None)


def possible_keys(jobs: Draft) -> list[int]:
    """The columns that could name orders. A product or a family could too, since each may be made once."""
    free = [*jobs.left_out(), *(one.position for one in jobs.chosen.get("family", ()))][:_MOST_COLUMNS_PAIRED]
    return [
        k
        for k in free
        if jobs.meaning(k).field in (None, "id", "family") and jobs.filled(k) and not jobs.meaning(k).unit
    ]


def counts_within(keys: Sequence[str], steps: Sequence[str]) -> bool:
    """Whether the steps start afresh for most keys, and run through the same values without a gap."""
    sample = keys[:SAMPLE]
    groups = rows_by_name(sample)
    every = sorted(set(steps[:SAMPLE]), key=lambda step: ([int(n) for n in re.findall(r"\d{1,9}", step)], step))
    if len(groups) < 2 or len(every) < 2 or "" in every:
        return False
    steps_by_key = [{steps[row] for row in rows} for rows in groups]
    counting = [own for own in steps_by_key if own == set(every[: len(own)])]
    # Any column with few values would pass that test, so most rows must also differ in their key or their step.
    is_spread = 2 * len(set(zip(sample, steps))) > len(groups) + len(sample) / 2
    return len(counting) >= _LEAST_COUNTING * len(groups) and is_spread and len(set(zip(keys, steps))) > len(set(keys))


def counter_in(jobs: Draft, keys: Sequence[str], barred: int) -> int | None:
    """An unread column of whole numbers, other than `barred`, that counts the rows of each key."""
    may_repeat = "machines" in jobs.chosen  # A step may have a row for each machine.
    for k in jobs.left_out()[:_MOST_COLUMNS_PAIRED]:
        if k == barred or jobs.meaning(k).field not in (None, "id", "step") or jobs.meaning(k).unit:
            continue
        cells = list(map(text, jobs.cells(k)))
        is_count = all(map(str.isdecimal, cells)) and _is_evenly_spaced(cells)
        if is_count and counts_within(keys[:SAMPLE], cells) and (may_repeat or not repeats(list(zip(keys, cells)))):
            return k
    return None


def _is_evenly_spaced(cells: list[str]) -> bool:
    """Whether the numbers begin like 1, 2 or 0, 1 or 10, 20."""
    numbers = sorted(set(map(int, cells)))
    if len(numbers) < 2:
        return False
    first, second = numbers[:2]
    return second == 2 * first or (first == 0 and second in (1, 10))


def is_of_orders(jobs: Draft, k: int) -> bool:
    """Whether the column is on a sheet whose rows are each joined to several steps."""
    steps = set(zip(names_of(jobs, "order"), names_of(jobs, "step")))
    return len(set(jobs.table.section_of(k).rows)) < len(steps)


def varies_by_step(jobs: Draft, k: int) -> bool:
    """Whether the column's values differ within orders, and come again in others."""
    orders, cells = names_of(jobs, "order"), jobs.texts(k)
    pairs = set(zip(orders, cells))
    return len(pairs) > len(set(orders)) and len(pairs) > len(set(cells))
