import csv
import io

import pytest
import xlsxwriter
from shops import TABLE

from pyomo_sched import read_problem, solve


@pytest.fixture
def as_files(tmp_path):
    """Writes each table, given as text under its name, to a file of its own."""

    def write(tables):
        for name, content in tables.items():
            (tmp_path / f"{name}.csv").write_text(content, "utf-8")
        return [tmp_path / f"{name}.csv" for name in tables]

    return write


@pytest.fixture
def as_workbook(tmp_path):
    """Writes the tables as sheets, with numbers as numbers."""

    def write(tables):
        path = tmp_path / "book.xlsx"
        with xlsxwriter.Workbook(path, {"strings_to_numbers": True}) as book:
            for name, content in tables.items():
                sheet = book.add_worksheet(name)
                for number, row in enumerate(csv.reader(io.StringIO(content))):
                    sheet.write_row(number, 0, row)
        return [path]

    return write


@pytest.fixture
def result(write):
    machines = write("machine,shifts\nsaw/1,08:00-16:00\n", "machines.csv")
    return solve(read_problem(write(TABLE), objective="tardiness", machines=machines, setups=1, preemption="breaks"))
