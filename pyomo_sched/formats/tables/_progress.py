"""Reads the columns that say how far jobs have come, whether beside the jobs or in a table of actuals."""

from collections.abc import Iterable
from fractions import Fraction

from pyomo_sched._json_types import Record
from pyomo_sched.problem._numbers import Exact, exact
from pyomo_sched.problem.replanning._records import Actual

from ._cells import Cell, Conventions, blank, text
from ._headers import without_unit
from ._words import key, words

_HEADERS = {
    "actual_start": "actualstart actualstarttime actualstartdate startactual started startedat realstart iststart",
    "actual_end": "actualend actualendtime actualenddate actualfinish actualfinishtime actualfinishdate endactual "
    "finishactual ended endedat finishedat completedat realend istende",
    "actual_machine": "actualmachine machineused actualworkcentre actualworkcenter ranon",
    "remaining": "remaining remainingtime remainingduration remainingwork timeremaining timeleft restzeit",
    "remaining_quantity": "remainingqty remainingquantity qtyremaining quantityremaining qtyleft quantityleft openqty "
    "openquantity restmenge",
    "done_quantity": "qtydone quantitydone doneqty donequantity completedqty completedquantity qtycompleted "
    "quantitycompleted producedqty producedquantity qtyproduced confirmedyield confirmedquantity gutmenge",
    "percent_done": "percentcomplete percentdone pctcomplete progress",
    "status": "status state jobstatus operationstatus done complete completed finished",
}
_FIELD_OF = {header: field for field, headers in _HEADERS.items() for header in headers.split()}
_UNKNOWN_WHOLE = 0  # For a column of text that has only 0 and 1, where 1 may be 1% or 100%.
_STATUSES = {
    "done": "done complete completed finished closed confirmed cnf shipped erledigt fertig yes y true x",
    "running": "running inprogress started wip inwork inprocess processing ongoing lauft inarbeit",
    "open": "open planned notstarted released waiting ready pending new queued scheduled todo offen no n false",
}
_STATUS_OF = {word: status for status, spellings in _STATUSES.items() for word in spellings.split()}


def progress_field(header: str) -> str | None:
    """The field of progress that a header names, if any."""
    if "%" in header and set(words(header)) & {"complete", "completed", "done", "progress"}:
        return "percent_done"
    return _FIELD_OF.get(key(header)) or _FIELD_OF.get(without_unit(header))


def is_status(cell: Cell) -> bool:
    return key(text(cell)) in _STATUS_OF


def read_status(cell: Cell) -> str:
    """Read a cell as "done", "running" or "open"."""
    if not is_status(cell):
        raise ValueError("Write done, running or open. Delete the row of a job that is cancelled.")
    return _STATUS_OF[key(text(cell))]


def whole_of(percentages: Iterable[Cell], style: Conventions) -> int:
    """The number that stands for a whole job in a column of percentages: 100, 1 or `_UNKNOWN_WHOLE`.

    A workbook keeps a cell that shows 100% as 1.
    """
    bare = [cell for cell in percentages if not blank(cell) and not text(cell).endswith("%")]
    try:
        numbers = {style.number(cell) for cell in bare}
    except ValueError:  # The cell's own reader names it.
        return 100
    if numbers <= {0, 1} and all(isinstance(cell, str) for cell in bare):
        return _UNKNOWN_WHOLE
    return 100 if any(number > 1 for number in numbers) else 1


def read_share(cell: Cell, whole: int, style: Conventions) -> Exact:
    """Read a percentage as a share from 0 to 1. `whole` is what `whole_of` says of its column."""
    has_sign = text(cell).endswith("%")
    number = style.number(text(cell).rstrip("% ") if has_sign else cell)
    if number and not has_sign and whole == _UNKNOWN_WHOLE:
        raise ValueError("That may be a hundredth or all of it. Write 1% or 100%.")
    share = Fraction(number, whole if not has_sign and whole else 100)
    if not 0 <= share <= 1:
        raise ValueError("Give a percentage from 0 to 100.")
    return share


def actual_from(job: str, fields: Record) -> Actual:
    """Make one job's actual from the values of its row, or raise `ValueError` if they fall short.

    The fields are those of a reading, with `percent_done` as a share. Numbers of pieces overrule that share.
    """
    share = fields.get("percent_done")
    share_left = None if share is None else 1 - share
    pieces_left, pieces_done = fields.get("remaining_quantity"), fields.get("done_quantity")
    if (pieces_left, pieces_done) != (None, None):
        total = exact(fields.get("ordered") or 0)
        if not total and pieces_left is not None and pieces_done is not None:
            total = exact(pieces_left) + exact(pieces_done)
        if not total:
            raise ValueError("Its whole quantity is unknown. Add a column headed 'Qty', or give the remaining time.")
        left = max(0, total - exact(pieces_done or 0)) if pieces_left is None else exact(pieces_left)
        share_left = Fraction(left, total)
    return Actual(
        job,
        machine=fields.get("actual_machine"),
        start=fields.get("actual_start"),
        end=fields.get("actual_end"),
        remaining=fields.get("remaining"),
        share_left=share_left,
        status=fields.get("status"),
        mode=fields.get("mode"),
    )
