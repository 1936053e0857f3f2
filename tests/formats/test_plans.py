"""The workbook, and the page in a real browser."""

import os
import shutil
import zipfile
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from playwright.sync_api import expect, sync_playwright
from python_calamine import CalamineWorkbook

from pyomo_sched import Job, Machine, Problem, read_problem, solve
from samples import crowd

SCRIPT = "</script><script>document.title='run'</script>"
IMAGE = "<img src=x onerror=document.title='run'>"
TABLE = f"""job,Duration (h),Release,Due,Family,Customer,Code
{SCRIPT},2,2027-03-01 08:00,2027-03-01 09:00,oak,{IMAGE},007
金型A,3,2027-03-01 08:00,2027-03-02 16:00,pine,=1+1,12
<b>x</b>,4,2027-03-01 08:00,2027-03-02 16:00,oak,north,
"""


@pytest.fixture
def result(write):
    machines = write("machine,shifts\nsaw/1,08:00-16:00\n", "machines.csv")
    return solve(read_problem(write(TABLE), objective="tardiness", machines=machines, setups=1, preemption="breaks"))


def test_the_workbook(result, tmp_path):
    result.write(path := tmp_path / "plan.xlsx")
    book = CalamineWorkbook.from_path(str(path))
    assert book.sheet_names == ["Schedule", "Summary", "saw 1"]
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


@pytest.mark.parametrize(("names", "sheets"), [(["Summary", "a*", "A?"], 5), (list(range(41)), 3)])
def test_machines_that_would_make_awkward_sheets(tmp_path, names, sheets):
    jobs = [Job(k, {str(name): 1}) for k, name in enumerate(names)]
    solve(Problem(jobs, machines=list(map(Machine, names)), objective="flow")).write(tmp_path / "plan.xlsx")
    assert len(CalamineWorkbook.from_path(str(tmp_path / "plan.xlsx")).sheet_names) == sheets


def test_a_sheet_name_is_cut_as_a_spreadsheet_counts(tmp_path):
    names = ["🪚" * 20, "🪚" * 21]
    jobs = [Job(k, {name: 1}) for k, name in enumerate(names)]
    solve(Problem(jobs, machines=list(map(Machine, names)), objective="flow")).write(tmp_path / "plan.xlsx")
    sheets = CalamineWorkbook.from_path(str(tmp_path / "plan.xlsx")).sheet_names
    assert len(sheets) == 4 and all(len(name.encode("utf-16-le")) <= 2 * 31 for name in sheets)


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


LONG_NUMBERS = pd.DataFrame({"job": [2**53 + 1, 2**53 + 2], "duration": [1, 2], "barcode": [10**17 + 1, 12]})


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


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        (pytest.fail if os.environ.get("NEEDS_BROWSER") else pytest.skip)("There is no Chromium on the PATH.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def opened(browser, tmp_path):
    context, troubles = browser.new_context(offline=True, timezone_id="Asia/Tokyo"), []

    def opened(result):
        result.write(path := tmp_path / "plan.html")
        page = context.new_page()
        page.on("pageerror", troubles.append)
        page.on("request", lambda request: request.url == path.as_uri() or troubles.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]", timeout=120_000)
        return page

    yield opened
    context.close()
    assert troubles == []


def point_at(page, bar):
    box = bar.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, steps=3)


def test_the_page_shows_the_plan_and_keeps_text_as_text(opened, result):
    page = opened(result)
    expect(page.locator("#words")).to_contain_text("No plan costs less, so this one is optimal.")
    expect(page.locator(".legendtext")).to_have_text(["closed", "setup", "on time", "late"])
    expect(page.locator("#jobs tr.late td").first).to_have_text(SCRIPT)
    expect(page.locator("#machines td").last).to_have_text("100%")
    expect(page.locator(".textpoint", has_text="<b>x</b>").first).to_be_visible()
    expect(page.locator(".xtick", has_text="09:00").first).to_be_visible()
    point_at(page, page.locator(".bars").last.locator(".point path"))
    expect(page.locator(".hovertext")).to_contain_text(f"Customer: {IMAGE}")
    assert page.title() == "Plan" and not page.locator("img").count()


def test_dates_stay_dates_on_a_machine_that_never_closes(opened, write):
    page = opened(solve(read_problem(write(TABLE), objective="tardiness")))
    expect(page.locator(".xtick", has_text="10:00").first).to_be_visible()
    lefts = [bar.bounding_box()["x"] for bar in page.locator(".bars .point path").all()]
    assert len(set(lefts)) == 3


def test_a_page_of_5000_jobs_can_be_searched_and_zoomed(opened):
    page = opened(solve(crowd(5000, load=1.1, machines=5), gap=1))
    expect(page.locator(".bars .point")).to_have_count(5000)
    page.fill("#search", "j4321")
    expect(page.locator("#count")).to_have_text("1 of 5,000 rows", timeout=30_000)
    page.click("#jobs tbody tr")
    expect(page.locator(".textpoint", has_text="j4321")).to_be_visible(timeout=30_000)


def test_a_page_without_a_plan_says_why(opened):
    problem = crowd(3)
    page = opened(solve(replace(problem, jobs=[replace(job, deadline=1) for job in problem.jobs])))
    expect(page.locator("#words")).to_contain_text("There is no plan. Job")


def test_whole_numbers_keep_every_digit_on_the_page(opened):
    page = opened(solve(read_problem(LONG_NUMBERS, objective="flow")))
    for number in (2**53 + 1, 10**17 + 1):
        expect(page.locator("#jobs tbody tr").first).to_contain_text(str(number))


def drag_over_the_chart(page):
    box = page.locator(".nsewdrag").bounding_box()
    page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + box["height"] / 2, steps=5)
    page.mouse.up()


def press_plus(page):
    page.locator(".modebar-btn[data-title='Zoom in']").click(force=True)


def click_a_row(page):
    page.locator("#jobs tbody tr").last.click()


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("zoom", [drag_over_the_chart, press_plus, click_a_row])
def test_a_zoom_stays(opened, zoom, dated):
    problem = replace(crowd(60), unit="hours", epoch="2027-03-01T08:00") if dated else crowd(60)
    page = opened(solve(problem, gap=1))
    width = """() => {
        const axis = document.querySelector(".js-plotly-plot")._fullLayout.xaxis;
        return axis.r2l(axis.range[1]) - axis.r2l(axis.range[0]);
    }"""
    whole = page.evaluate(width)
    zoom(page)
    page.wait_for_function(f"({width})() < {0.6 * whole}")
    page.wait_for_timeout(500)  # The bars are named anew after a zoom, and that must not undo it.
    assert page.evaluate(width) < 0.6 * whole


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
