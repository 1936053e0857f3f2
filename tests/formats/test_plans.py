"""The workbook."""

import zipfile
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook
from shops import IMAGE, LONG_NUMBERS, SCRIPT

from pyomo_sched import Job, Machine, Problem, read_problem, solve


def test_the_workbook(result, tmp_path):
    result.write(path := tmp_path / "plan.xlsx")
    book = CalamineWorkbook.from_path(str(path))
    assert book.sheet_names == ["Schedule", "Summary", "saw 1", "Late orders", "Load"]
    header, *rows = book.get_sheet_by_name("Schedule", load_merged_cells=False).to_python()
    assert header[:8] == ["job", "machine", "start", "end", "due", "lateness", "cost", "status"]
    jobs = {row[0]: dict(zip(header, row)) for row in rows}
    assert [jobs[SCRIPT][name] for name in ("status", "duration (h)", "Customer", "Code")] == ["late", 2, IMAGE, "007"]
    assert [jobs["金型A"][name] for name in ("status", "Customer", "Code")] == ["planned", "=1+1", 12]
    assert sum(row[header.index("setup (h)")] or 0 for row in rows) >= 1
    assert [row[0] for row in book.get_sheet_by_name("saw 1", load_merged_cells=False).to_python()[1:]] == [
        row[0] for row in rows
    ]
    with zipfile.ZipFile(path) as parts:
        sheet, styles = (parts.read(f"xl/{name}.xml").decode() for name in ("worksheets/sheet1", "styles"))
    assert "<autoFilter" in sheet and "<f>" not in sheet and "FDE3CF" in styles and "(h)" in styles


@pytest.mark.parametrize(("names", "sheets"), [(["Summary", "a*", "A?", "load"], 7), (list(range(41)), 4)])
def test_machines_that_would_make_awkward_sheets(tmp_path, names, sheets):
    jobs = [Job(k, {str(name): 1}) for k, name in enumerate(names)]
    solve(Problem(jobs, machines=list(map(Machine, names)), objective="flow")).write(tmp_path / "plan.xlsx")
    assert len(CalamineWorkbook.from_path(str(tmp_path / "plan.xlsx")).sheet_names) == sheets


def test_a_sheet_name_is_cut_as_a_spreadsheet_counts(tmp_path):
    names = ["🪚" * 20, "🪚" * 21]
    jobs = [Job(k, {name: 1}) for k, name in enumerate(names)]
    solve(Problem(jobs, machines=list(map(Machine, names)), objective="flow")).write(tmp_path / "plan.xlsx")
    sheets = CalamineWorkbook.from_path(str(tmp_path / "plan.xlsx")).sheet_names
    assert len(sheets) == 5 and all(len(name.encode("utf-16-le")) <= 2 * 31 for name in sheets)


ANY_VALUE = st.one_of(
    *(st.none(), st.booleans(), st.integers(), st.floats(), st.decimals(), st.fractions(), st.text(), st.binary()),
    *(st.dates(), st.times(), st.timedeltas(), st.datetimes(timezones=st.none() | st.timezones())),
    st.lists(st.integers(), max_size=2),
    st.just("x" * 40_000),
)


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(values=st.lists(ANY_VALUE, min_size=1, max_size=6))
def test_any_value_of_a_users_column_can_be_written(tmp_path_factory, values):
    frame = pd.DataFrame({"duration": [1] * len(values), "remark": pd.Series(values, dtype=object)})
    result, folder = solve(read_problem(frame, objective="flow")), tmp_path_factory.mktemp("plans")
    for suffix in ("xlsx", "csv", "html", "json"):
        result.write(folder / f"plan.{suffix}")
    rows = (
        CalamineWorkbook.from_path(str(folder / "plan.xlsx"))
        .get_sheet_by_name("Schedule", load_merged_cells=False)
        .to_python()
    )
    assert len(rows) == 1 + len(values)


def test_whole_numbers_keep_every_digit_in_the_workbook(tmp_path):
    solve(read_problem(LONG_NUMBERS, objective="flow")).write(path := tmp_path / "plan.xlsx")
    header, first, second = (
        CalamineWorkbook.from_path(str(path)).get_sheet_by_name("Schedule", load_merged_cells=False).to_python()
    )
    assert (first[0], first[header.index("barcode")]) == (str(2**53 + 1), str(10**17 + 1))
    assert second[header.index("barcode")] == 12


def test_dates_keep_their_zone_in_the_workbook(write, tmp_path):
    table = write("job,duration (h),release\na,2,2027-03-01T08:00+05:30\n")
    solve(read_problem(table, objective="flow")).write(path := tmp_path / "plan.xlsx")
    header, row = (
        CalamineWorkbook.from_path(str(path)).get_sheet_by_name("Schedule", load_merged_cells=False).to_python()
    )
    with zipfile.ZipFile(path) as parts:
        assert row[header.index("start")].hour == 8 and "05:30" in parts.read("xl/styles.xml").decode()


@pytest.mark.parametrize("value", [datetime.max, timedelta.max, np.array([1, 2])], ids=repr)
def test_a_value_that_a_workbook_cannot_hold_is_written_as_text(tmp_path, value):
    problem = read_problem([{"duration": 1, "remark": value}], objective="flow")
    solve(problem).write(tmp_path / "plan.xlsx")
    rows = (
        CalamineWorkbook.from_path(str(tmp_path / "plan.xlsx"))
        .get_sheet_by_name("Schedule", load_merged_cells=False)
        .to_python()
    )
    assert rows[1][-1] == str([1, 2] if isinstance(value, np.ndarray) else value)
