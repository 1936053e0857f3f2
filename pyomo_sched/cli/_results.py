"""Prints a result for a planner: the summary and the late orders first, and only the start of the schedule."""

from .._errors import listing
from .._text import printable
from ..driver._result import Result
from ..explanation._explanation import in_words, worth_in_words
from ..formats.output._frames import COLUMNS, summary
from ..formats.output._plan import Plan, Sheet
from ._console import print_table

# How many of each are printed.
_MOST_REJECTED = 40
_MOST_LATE = 10
_MOST_CHANGES = 15
_MOST_PIECES = 30
_MOST_PERIODS = 7  # Side by side. Further ones get a further table.

_LONGEST_NAME = 40  # Characters.
_MODE_COLUMN = len(COLUMNS) + 2  # Among a plan's pieces, if jobs have modes. It follows the duration and the setup.


def print_result(result: Result) -> None:
    rejected = {"Rejected": listing(result.rejected, _MOST_REJECTED)} if result.rejected else {}
    print_table(list((summary(result) | rejected).items()), numbers_right=False)
    if result.objective is None:
        return
    plan = Plan(result)
    print(f"\n{plan.counts()}")
    _print_late(plan, _MOST_LATE)
    _say(worth_in_words(plan.explanation))
    if result.moved is not None:
        print()
        _say(plan.changes())
        _print_some(plan.moved, _MOST_CHANGES, "changes")
    upcoming = _upcoming_pieces(plan)
    if upcoming.rows:
        print()
    _print_some(upcoming, _MOST_PIECES, "pieces")


def _upcoming_pieces(plan: Plan) -> Sheet:
    """Return the pieces of the jobs that have not finished, in those main columns that say something."""
    header, rows = plan.pieces
    scheduled = rows[: len(plan.result.schedule)]  # The rejected jobs follow.
    upcoming = [row for row in scheduled if plan.progress.get(row[0]) != "finished"]
    main = list(range(len(COLUMNS)))
    if len(header) > _MODE_COLUMN and header[_MODE_COLUMN] == "mode":
        main.append(_MODE_COLUMN)
    shown = [k for k in main if any(row[k] not in (None, "planned") for row in upcoming)]
    return Sheet([header[k] for k in shown], [[row[k] for k in shown] for row in upcoming])


def print_explanation(result: Result) -> None:
    """Print the plan in words, every late order, and each machine's load by period."""
    plan = Plan(result)
    _say(" ".join(plan.in_words()))
    _print_late(plan, len(plan.explanation.late))
    (machine, worth, *periods), rows = plan.load_by_period
    for first in range(0, len(periods), _MOST_PERIODS):
        own = slice(first, first + _MOST_PERIODS)
        shares = [
            [name, saves, *("closed" if use is None else f"{use:.0%}" for use in uses[own])]
            for name, saves, *uses in rows
        ]
        print()
        print_table([[machine, worth, *periods[own]], *shares])


def _print_late(plan: Plan, most: int) -> None:
    orders = plan.explanation.late
    shown = plan.facts.shown
    rows = [
        [
            _short(one.name),
            shown(one.due),
            shown(one.end),
            one.lateness,
            one.cost,
            in_words(plan.explanation.waits[one.job]),
        ]
        for one in orders[:most]
    ]
    if rows:
        print_table([["late", "due", "end", f"by{plan.unit}", "cost", f"where its time goes{plan.unit}"], *rows])
    if len(orders) > most:
        print(f"... and {len(orders) - most:,} more, which --explain lists")


def _print_some(sheet: Sheet, most: int, what: str) -> None:
    """Print the first `most` rows of a sheet, and how many more there are. `what` is the word for them."""
    if sheet.rows:
        print_table([sheet.header, *(map(_short, row) for row in sheet.rows[:most])])
    if len(sheet.rows) > most:
        print(f"... and {len(sheet.rows) - most:,} more {what}, which --output writes")


def _short(cell: object) -> object:
    """Cut the middle out of a long name, which would push all other columns out of sight."""
    if isinstance(cell, str) and len(cell) > _LONGEST_NAME:
        return f"{cell[: _LONGEST_NAME // 2]}...{cell[-_LONGEST_NAME // 2 :]}"
    return cell


def _say(sentence: str | None) -> None:
    if sentence:
        print(printable(sentence))
