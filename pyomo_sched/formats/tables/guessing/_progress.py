"""Guesses which columns of the jobs say what has happened to them."""

from .._progress import is_status, progress_field
from ._draft import Draft
from ._orders import is_of_orders


def find_progress(jobs: Draft) -> None:
    """Choose the columns of progress, and the whole quantity that numbers of pieces are a part of."""
    for k in jobs.left_out():
        field = progress_field(jobs.table.header[k])
        if field and field not in jobs.chosen and not jobs.is_named(field) and _fits(jobs, field, k):
            jobs.choose(field, k)
    has_total = jobs.chosen.keys() & {"quantity", "ordered"}
    if jobs.chosen.keys() & {"remaining_quantity", "done_quantity"} and not has_total:
        totals = [k for k in jobs.left_out() if jobs.meaning(k).field == "quantity"]
        if totals:
            jobs.choose("ordered", min(totals, key=lambda k: jobs.meaning(k).rank))


def _fits(jobs: Draft, field: str, k: int) -> bool:
    """Whether a column's cells suit its field, and it speaks of single steps.

    What is said of a whole order does not tell which of its steps have started, so it is left to be doubted.
    """
    if "stages" in jobs.chosen or is_of_orders(jobs, k):
        return False
    if field == "status":
        return all(map(is_status, jobs.filled(k)))
    return field == "actual_machine" or not jobs.filled(k) or jobs.is_numeric(k)
