"""Guesses the columns of a table in which each row makes one job wait for another."""

from .._binding import Column
from .._reading import Remedy
from ._changeovers import list_sides
from ._draft import Draft


def guess_links(draft: Draft) -> None:
    """Choose the two jobs of each link, its type and its waits. Any other column but a label is a doubt."""
    if not (draft.is_named("from") and draft.is_named("to")):
        if ends := list_sides(draft.table) or _job_and_neighbour(draft):
            earlier, later = ends
            draft.chosen = {"from": [Column(earlier)], "to": [Column(later)]} | draft.chosen
        elif len(free := draft.free()) > 1:
            draft.doubt_direction("comes first", free[0], free[1])
    for k in draft.left_out():
        field = "type" if "type" in draft.words(k) else draft.meaning(k).field
        if field in ("type", "lag", "max_wait") and field not in draft.chosen:
            draft.choose(field, k)
        elif not draft.is_label(k):
            _doubt_column(draft, k)


def _job_and_neighbour(draft: Draft) -> tuple[int, int] | None:
    """The columns of the earlier and the later job, where headers speak of predecessors or successors."""
    free = draft.free()
    # "After" beside "Before" may be the job that comes after, or the one after which the other comes.
    if any(draft.words(k) == {"before"} for k in free):
        return None
    first_with = {draft.meaning(k).field: k for k in reversed(free)}
    earlier, later = first_with.get("after"), first_with.get("before")
    others = [k for k in free if draft.meaning(k).field in (None, "id", "step")]
    job = min(others, key=lambda k: draft.meaning(k).field is None, default=None)
    if earlier is not None and later is None:
        later = job
    elif earlier is None and later is not None:
        earlier = job
    return None if earlier is None or later is None else (earlier, later)


def _doubt_column(draft: Draft, k: int) -> None:
    waits = {"lag": "it is the least wait", "max_wait": "it is the greatest wait"} if draft.is_numeric(k) else {}
    remedies = [Remedy(when, draft.reading_as(**{name: k})) for name, when in waits.items() if name not in draft.chosen]
    question = f"The column {draft.table.labels[k]!r} was not read, and may say more of the links."
    draft.doubt(question, *remedies, draft.ignoring(k), about=[k])
