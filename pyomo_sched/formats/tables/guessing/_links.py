"""Guesses the columns of a table in which each row makes one job wait for another."""

from .._binding import Column
from .._reading import Remedy
from ._changeovers import list_sides
from ._draft import Draft


def guess_links(draft: Draft) -> None:
    first_with = {draft.meaning(k).field: k for k in reversed(draft.free())}
    others = [k for k in draft.free() if draft.meaning(k).field in (None, "id", "step")]
    # "After" beside "Before" may be the job that comes after, or the one after which the other comes.
    is_plain = not any(draft.words(k) == {"before"} for k in draft.free())
    earlier, later = (first_with.get(field) if is_plain else None for field in ("after", "before"))
    if sides := list_sides(draft.table):
        earlier, later = sides
    elif others and (earlier is None) != (later is None):
        job = min(others, key=lambda k: draft.meaning(k).field is None)
        earlier, later = (job, later) if earlier is None else (earlier, job)
    if earlier is not None and later is not None and not (draft.is_named("from") and draft.is_named("to")):
        draft.chosen = {"from": [Column(earlier)], "to": [Column(later)]} | draft.chosen
    elif not (draft.is_named("from") and draft.is_named("to")) and len(free := draft.free()) > 1:
        a, b = free[:2]
        draft.doubt(
            f"Nothing says which of {draft.table.labels[a]!r} and {draft.table.labels[b]!r} comes first.",
            Remedy(f"it is {draft.table.labels[a]!r}", draft.reading_as(**{"from": a, "to": b})),
            Remedy(f"it is {draft.table.labels[b]!r}", draft.reading_as(**{"from": b, "to": a})),
            about=[a, b],
        )
    for k in draft.left_out():
        field = "type" if "type" in draft.words(k) else draft.meaning(k).field
        if field in ("type", "lag", "max_wait") and field not in draft.chosen:
            draft.choose(field, k)
        elif not draft.is_label(k):
            waits = (
                {"lag": "it is the least wait", "max_wait": "it is the greatest wait"} if draft.is_numeric(k) else {}
            )
            draft.doubt(
                f"The column {draft.table.labels[k]!r} was not read, and may say more of the links.",
                *(
                    Remedy(when, draft.reading_as(**{name: k}))
                    for name, when in waits.items()
                    if name not in draft.chosen
                ),
                draft.ignoring(k),
                about=[k],
            )
