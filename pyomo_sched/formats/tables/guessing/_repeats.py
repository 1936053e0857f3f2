"""Guesses what rows with one name are: a job's machine options, steps side by side, or something to ask about."""

from .._binding import Column
from .._cells import text
from .._reading import Remedy
from .._words import words
from ._draft import Draft, repeats
from ._orders import counter_in, counts_within, names_of, possible_keys, rows_by_name, spreading_sheet

ORDERS = {"order", "job", "wo", "project"}  # Words in the header of a column of orders.
_OPERATIONS = {"operation", "op", "task"}  # The same one twice is one job, where the same number twice need not be.
_IDS = {"id", "code"}
_OPTIONS = {"option", "options", "alternative", "alternatives", "eligibility", "eligible", "capabilities", "rates"}


def settle_repeats(jobs: Draft) -> None:
    """Settle the rows that share an id or, without ids, an order and a step, by the column that tells them apart."""
    has_id = "id" in jobs.chosen
    names = names_of(jobs, "id") if has_id else list(zip(names_of(jobs, "order"), names_of(jobs, "step")))
    if not repeats(names) or (has_id and "" in names):
        return
    groups = [rows for rows in rows_by_name(names) if len(rows) > 1]
    own = jobs.position("id" if has_id else "step")
    assert own is not None

    def tells_apart(k: int) -> bool:
        cells = jobs.texts(k)
        return not any(repeats([cells[row] for row in rows]) for rows in groups)

    other_names = [k for k in jobs.left_out() if jobs.meaning(k).field in ("id", "step") and tells_apart(k)]
    if not has_id and not other_names:
        lines = [k for k in possible_keys(jobs) if tells_apart(k) and _has_own_steps(jobs, k)]
        if lines:
            _doubt_lines(jobs, lines[0])
            return
    machine = jobs.position("machines")
    if machine is not None and not tells_apart(machine):
        machine = None
    if machine is not None and not other_names and _are_options(jobs, own, machine):
        jobs.chosen["machine_option"] = jobs.chosen.pop("machines")
    elif not has_id and "order" in jobs.chosen and (worded := [k for k in other_names if not jobs.is_numeric(k)]):
        _tell_steps_apart(jobs, worded[0])
    else:
        other = counter_in(jobs, jobs.texts(own), own) if has_id else None
        if other is None and other_names:
            other = other_names[0]
        _doubt_repeats(jobs, groups[0], machine, other)


def _are_options(jobs: Draft, own: int, machine: int) -> bool:
    """Whether rows that differ only by machine are plainly one job's options, by their sheet or their names' header."""
    has_id = "id" in jobs.chosen
    sheet = jobs.table.section_of(machine)
    is_listed = (sheet.first > 0 and not has_id) or _OPTIONS & set(words(sheet.table.name))
    names_one_job = _OPERATIONS & jobs.words(own) and (not has_id or jobs.words(own) & _IDS)
    return bool(is_listed or names_one_job) and not jobs.is_named("machines")


def _lines(jobs: Draft, k: int) -> list[str]:
    """Each row's *line*: the part of its order that column k names, such as one of several products."""
    return [f"{order}-{line}" for order, line in zip(names_of(jobs, "order"), jobs.texts(k))]


def _tell_steps_apart(jobs: Draft, k: int) -> None:
    """Read column k as the names of steps that run side by side, or of lines that each have steps of their own."""
    if not repeats(_lines(jobs, k)):
        jobs.chosen["id"] = [*jobs.chosen["order"], *jobs.chosen["step"], Column(k)]
    elif _has_own_steps(jobs, k) and not jobs.is_named("order"):
        jobs.chosen["order"].append(Column(k))
    else:
        _doubt_lines(jobs, k)


def _has_own_steps(jobs: Draft, k: int) -> bool:
    """Whether the steps count afresh for each of the column's values within an order."""
    return jobs.chosen.keys() >= {"order", "step"} and counts_within(_lines(jobs, k), names_of(jobs, "step"))


def _joined(jobs: Draft, positions: list[int]) -> str:
    """What a flag says to join those columns into one name."""
    return "+".join(map(jobs.name, positions))


def _doubt_lines(jobs: Draft, k: int) -> None:
    order = _joined(jobs, [column.position for column in jobs.chosen["order"]])
    step = _joined(jobs, [column.position for column in jobs.chosen["step"]])
    line = jobs.name(k)
    jobs.doubt(
        f"An order has a step number twice, with another {jobs.table.labels[k]!r}. If it needs just one of those, "
        "say which in a column of the orders with the same header.",
        Remedy("each of those has steps of its own", jobs.reading_as(order=f"{order}+{line}", step=step)),
        Remedy("equal numbers run side by side", jobs.reading_as(id=f"{order}+{step}+{line}", order=order, step=step)),
        about=[k],
    )


def _doubt_repeats(jobs: Draft, rows: list[int], machine: int | None, other: int | None) -> None:
    """Ask what those rows with one name are. `machine` and `other` are columns that tell them apart, if any do."""
    table = jobs.table
    has_id = "id" in jobs.chosen
    fields = ["id"] if has_id else ["order", "step"]
    own = [column.position for field in fields for column in jobs.chosen.get(field, ())]
    apart = other if other is not None else machine
    distinct_ids = "" if apart is None else _joined(jobs, [*own, apart])
    if has_id:
        remedies = _remedies_for_ids(jobs, own, other, distinct_ids)
    else:
        remedies = _remedies_for_steps(jobs, own, machine if apart == machine else None, distinct_ids)
    if machine is not None:
        remedies.append(Remedy("they are one job's alternatives", jobs.reading_as(machine_option=machine)))

    k = len(table.header) - 1 if spreading_sheet(jobs) else 0  # In the sheet whose rows are to be named.
    name = "-".join(text(table.rows[rows[0]][position]) for position in own)
    earlier = table.place(rows[0], k).rpartition(", ")[2]
    labels = " and ".join(repr(table.labels[position]) for position in own)
    jobs.doubt(
        f"Job {name!r}: id is also in {earlier}, by {labels}.",
        *remedies,
        about=own if other is None else [*own, other],
        place=table.place(rows[1], k),
    )


def _remedies_for_ids(jobs: Draft, own: list[int], other: int | None, distinct_ids: str) -> list[Remedy]:
    """An id that repeats may name orders, or kinds of step within the other column's orders, or nothing."""
    labels = jobs.table.labels
    ids = _joined(jobs, own)
    as_orders = jobs.reading_as(order=ids) if other is None else jobs.reading_as(order=ids, step=other)
    remedies = [Remedy(f"rows with the same {labels[own[0]]!r} follow each other", as_orders)]
    if other is not None and jobs.words(other) & ORDERS and repeats(jobs.texts(other)):
        as_steps = jobs.reading_as(order=other, step=ids)
        remedies.append(Remedy(f"rows with the same {labels[other]!r} follow each other", as_steps))
    as_jobs = jobs.reading_as(id=distinct_ids)
    return [*remedies, Remedy("they are separate jobs, which may run in any order and at once", as_jobs)]


def _remedies_for_steps(jobs: Draft, own: list[int], machine: int | None, distinct_ids: str) -> list[Remedy]:
    """Steps with one number may run in turn or side by side. `machine` is given if it is a part of the distinct ids."""
    remedies = [Remedy("they follow each other, as all rows of an order do", jobs.reading_as(order=own[0], step=""))]
    if distinct_ids:
        # A flag replaces whatever else its columns held, so those fields are named again.
        kept = {field: k for field in ("order", "step") if (k := jobs.position(field)) is not None}
        if machine is not None:
            kept["machines"] = machine
        remedies.append(Remedy("they run side by side", jobs.reading_as(id=distinct_ids, **kept)))
    return remedies
