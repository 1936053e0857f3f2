"""Writes a workbook for a planner to fill in. Its example can be solved as it stands."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from ..tables._cells import Cell
from ..tables.guessing._roles import HELP_SHEET

_MONDAY, _TUESDAY = datetime(2027, 3, 1, 8), datetime(2027, 3, 2, 12)
# By sheet and header: what the column means, and its example cells.
_SHEETS: dict[str, dict[str, tuple[str, Sequence[Cell]]]] = {
    "Jobs": {
        "Order": (
            "Its name. Rows with the same name are the steps of one order.",
            ["table", "table", "shelf", "stool"],
        ),
        "Step": ("The steps of an order run in the order of these numbers.", [1, 2, 1, 1]),
        "Machine": (
            "Where it can run: names or work centres, with commas. Blank is anywhere.",
            ["saws", "booth", "saws", "saw 2"],
        ),
        "Duration (h)": (
            "How long it runs. The unit may be s, min, h or days. Nothing else is required.",
            [6, 3, 4, 2],
        ),
        "Release": ("It cannot start before this. The plan begins at the first.", [_MONDAY, "", _MONDAY, _MONDAY]),
        "Due": ("It is late after this. An order's due date is for its last step.", ["", _TUESDAY, _TUESDAY, ""]),
        "Deadline": ("It must end by this. A plan that misses it is no plan.", []),
        "Weight": ("The cost of each unit of lateness, in weighted objectives. Blank is 1.", ["", 3, 1, 1]),
        "Earliness cost": ("The same for ending early, in weighted-earliness-tardiness. Blank is 1.", []),
        "Predecessors": (
            "What must end first, with commas. Step 2 of table is table-2, and +2h adds a wait.",
            ["", "", "", "shelf-1"],
        ),
        "Wait after (h)": ("The least wait before the next step, or the order's end, such as cooling.", [1]),
        "Max wait after (h)": ("The greatest wait before the next step. 0 allows none.", []),
        "Outside": ("Yes for a step that uses no machine, such as a subcontractor's.", []),
        "Family": ("Jobs of one family need no changeover between them.", ["oak", "oak", "pine", "pine"]),
        "Setup time (h)": ("Time that it always needs first. It is added to the duration.", []),
        "Operator": (
            "People or tools that it holds, with commas. There is one of each, unless the sheet People says more.",
            ["joiner", "", "joiner"],
        ),
        "Fixed start": ("It must start exactly then.", []),
        "Rejection penalty": ("With a price here, the plan may leave it out.", []),
        "Customer": ("Any such column of your own is passed on to the plan.", ["north", "north", "south", "south"]),
    },
    "Machines": {
        "Machine": ("Its name. Use further rows for further shifts or downtime.", ["saw 1", "saw 2", "booth"]),
        "Work centre": ("A name for several machines, which jobs may use.", ["saws", "saws"]),
        "Count": ("How many alike the row stands for. Blank is 1.", []),
        "Shifts": (
            "When it works. 22:00-06:00 runs overnight. Blank is always.",
            ["Mon-Fri 08:00-16:00"] * 2 + ["Mon-Sat 06:00-22:00"],
        ),
        "Breaks": ("Times of day at which it stands still, every day.", ["12:00-12:30"]),
        "Holidays": ("Whole days off, with semicolons, or as first to last.", ["2027-03-26; 2027-03-29"]),
        "Downtime": ("Other closed periods, such as 2027-03-03 08:00 to 2027-03-03 10:00.", []),
        "Speed": ("Durations are divided by this. Blank is 1.", [1, 2]),
        "Family": ("What it is set up for at the start. Blank means that its first job needs no changeover.", []),
    },
    "People": {
        "Name": ("A person, a crew or a tool, as the jobs name it.", ["joiner"]),
        "Skill": ("A name by which jobs can ask for any of several.", []),
        "Count": ("How many alike the row stands for. Blank is 1.", [2]),
        "Shifts": ("When they work, as for a machine. Blank is always.", []),
    },
    "Changeovers": {
        "From / to (min)": (
            "Each row is the family before, and each column the one after. * is any other.",
            ["oak", "pine"],
        ),
        "oak": ("", [0, 45]),
        "pine": ("", [15, 0]),
    },
}


def write_template(path: Path) -> None:
    import xlsxwriter

    with path.open("wb") as file, xlsxwriter.Workbook(file, {"default_date_format": "yyyy-mm-dd hh:mm"}) as book:
        bold = book.add_format({"bold": True})
        lines = [
            ["Sheet", "Column", "Meaning"],
            ["", "", "Replace the example. Any column or sheet that you do not need can go."],
        ]
        for name, columns in _SHEETS.items():
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            sheet.set_column(0, len(columns), 19)
            for k, (header, (meaning, cells)) in enumerate(columns.items()):
                sheet.write_string(0, k, header, bold)
                sheet.write_column(1, k, cells)
                if meaning:
                    sheet.write_comment(0, k, meaning, {"x_scale": 2})
                    lines.append([name, header, meaning])
        sheet = book.add_worksheet(HELP_SHEET)
        for row, line in enumerate(lines):
            sheet.write_row(row, 0, line, None if row else bold)
        sheet.set_column(0, 1, 19)
        sheet.set_column(2, 2, 100)
