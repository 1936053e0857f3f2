"""Prints how tables would be read."""

from .._text import printable
from ..formats._inspection import Inspection
from ..formats.tables._reading import IGNORE, OPEN, STEP_ORDERS, UNREAD, Use
from ._console import print_table

_IN_WORDS = {IGNORE: "ignored", UNREAD: "NOT READ, and may matter", OPEN: "IN DOUBT"}


def print_inspection(inspection: Inspection) -> None:
    """Print each sheet's role and columns, then the formulas, the outcome of reading, and the doubts."""
    reading = inspection.reading
    for sheet in reading.sheets:
        keys = "".join(f", with {own!r} matching {theirs!r}" for own, theirs in sheet.key.items())
        print(printable(f"{sheet.name}: {_IN_WORDS.get(sheet.role, sheet.role)}{keys}"))
        rows = [
            ["", label, ", ".join(map(_in_words, uses)), inspection.samples.get((sheet.name, label), "")]
            for label, uses in sheet.columns.items()
        ]
        if rows:
            print_table([["", "column", "read as", "cells"], *rows])
        print()
    for field, formula in reading.formulas.items():
        print(printable(f"{field} = {formula}"))
    if any(sheet.labels_of("order", "step") for sheet in reading.of_jobs):
        print(f"The steps of an order run {STEP_ORDERS[reading.steps]}.")
    print(*map(printable, inspection.outcome.split("\n")), sep="\n")
    for number, doubt in enumerate(reading.doubts, 1):
        print(f"{number}. " + "\n   ".join(map(printable, doubt.lines())))


def _in_words(use: Use) -> str:
    of = f" of {use.of}" if use.of else ""
    unit = f" in {use.unit}" if use.unit else ""
    return _IN_WORDS.get(use.field, use.field) + of + unit
