"""Guesses whether a column of waits, such as a bare "Lag" or "Max wait", holds before its row's job or after it."""

from typing import Literal

from .._cells import blank, step_numbers, text
from ._draft import Draft
from ._orders import names_of, rows_by_name


def wait_side(jobs: Draft, k: int) -> Literal["before", "after"] | None:
    """The side on which a column's waits lie, if its blanks tell.

    They lie before if only steps that follow others have one, and after if only steps that others follow do.
    """
    nothing = ("0",) if jobs.meaning(k).field == "lag" else ()
    has_wait = [not blank(cell) and text(cell) not in nothing for cell in jobs.table.column(k)]
    links = jobs.position("after")
    follows = [False] * len(has_wait) if links is None else [not blank(cell) for cell in jobs.table.column(links)]
    orders = rows_by_name(names_of(jobs, "order"))
    if not orders:
        if links is None:
            return None
        return "before" if all(linked for waits, linked in zip(has_wait, follows) if waits) else None

    numbers = step_numbers(names_of(jobs, "step") if jobs.reading.steps == "numbers" else [])
    if numbers:
        orders = [sorted(rows, key=numbers.__getitem__) for rows in orders]
    waiting_firsts = [rows[0] for rows in orders if has_wait[rows[0]]]
    has_waiting_last = any(has_wait[rows[-1]] for rows in orders)
    if any(not follows[row] for row in waiting_firsts):  # Nothing comes before that step.
        return None if has_waiting_last else "after"
    return "before" if waiting_firsts or has_waiting_last else None


def settle_waits(jobs: Draft) -> None:
    """Move each guessed wait to its side. If nothing tells that, a lag lies before and a greatest wait is unread."""
    for field in ("lag", "max_wait"):
        k = jobs.position(field)
        if k is None or jobs.is_named(field) or not jobs.filled(k) or "before" in jobs.words(k):
            continue
        side = wait_side(jobs, k)
        if side == "after" and f"{field}_after" not in jobs.chosen:
            jobs.chosen[f"{field}_after"] = jobs.chosen.pop(field)
        elif side is None and field == "max_wait":
            del jobs.chosen[field]  # It is asked about with the other unread columns.
