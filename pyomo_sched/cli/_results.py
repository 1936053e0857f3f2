"""Prints a result for a planner: the summary and the late orders first, and only the start of the schedule."""

from typing import Any

from .._errors import listing
from .._text import printable
from ..explanation._explanation import in_words, worth_in_words
from ..formats.output._frames import COLUMNS, summary
from ..formats.output._plan import Plan, Sheet
from ._console import print_table

_MOST_LATE, _MOST_CHANGES, _MOST_PIECES = 10, 15, 30
_LONGEST_NAME = 40
_MOST_PERIODS = 7  # Side by side.


def print_result(result: Any) -> None:
    rejected = {"Rejected": listing(result.rejected, 40)} if result.rejected else {}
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
    header, rows = plan.pieces
    shown = [*range(len(COLUMNS)), *(k for k in [len(COLUMNS) + 2] if header[k : k + 1] == ["mode"])]
    upcoming = [row for row in rows[: len(result.schedule)] if plan.progress.get(row[0]) != "finished"]
    shown = [k for k in shown if any(row[k] not in (None, "planned") for row in upcoming)]
    print(end="\n" * bool(upcoming))
    _print_some(
        Sheet([header[k] for k in shown], [[row[k] for k in shown] for row in upcoming]), _MOST_PIECES, "pieces"
    )


def print_explanation(result: Any) -> None:
    """With every late order, and the load."""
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
    orders, shown = plan.explanation.late, plan.facts.shown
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
    if sheet.rows:
        print_table([sheet.header, *(map(_short, row) for row in sheet.rows[:most])])
    if len(sheet.rows) > most:
        print(f"... and {len(sheet.rows) - most:,} more {what}, which --output writes")


def _short(cell: Any) -> Any:
    """One long name would push all other columns out of sight."""
    if isinstance(cell, str) and len(cell) > _LONGEST_NAME:
        return f"{cell[: _LONGEST_NAME // 2]}...{cell[-_LONGEST_NAME // 2 :]}"
    return cell


def _say(sentence: str | None) -> None:
    if sentence:
        print(printable(sentence))
