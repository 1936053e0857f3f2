"""The page in a real browser, judged by what a person would see."""

import io
import os
import re
import shutil
from dataclasses import replace

import pypdf
import pytest
from playwright.sync_api import expect, sync_playwright
from shops import IMAGE, LONG_NUMBERS, SCRIPT, TABLE

from pyomo_sched import Job, Machine, Problem, read_problem, replanned, solve
from samples import crowd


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
        page.on("request", lambda request: request.url.startswith(path.as_uri()) or troubles.append(request.url))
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


def visible_range(page):
    return page.evaluate("""() => {
        const axis = document.querySelector(".js-plotly-plot")._fullLayout.xaxis;
        return axis.range.map((edge) => axis.r2l(edge));
    }""")


def listed(page, column=0):
    return page.locator(f"#jobs tbody td:nth-child({column + 1})").all_text_contents()


def search(page, text, count):
    page.fill("#search", text)
    expect(page.locator("#count")).to_contain_text(re.compile(f"^{count} of"))


@pytest.fixture(scope="module")
def twenty_machines():
    """Each has 42 jobs, with many columns."""
    rows = [
        {
            "job": f"job-{k:03}",
            "duration": 1 + k % 7,
            "machine": f"m{k % 20 + 1}",
            "customer": ["north", "south"][k // 420],
        }
        | {f"note {column}": f"remark-{column}-{k:03}" for column in range(8)}
        for k in range(840)
    ]
    return solve(read_problem(rows, objective="flow"), gap=1)


def test_a_machines_name_finds_its_own_jobs_and_terms_combine(opened, twenty_machines):
    page = opened(twenty_machines)
    search(page, "m1", 42)
    assert set(listed(page, 1)) == {"m1"}
    expect(page.locator("#heading")).to_have_text("Dispatch list of m1")
    search(page, "m1 m20", 84)
    search(page, "M1, south job-5", 5)
    search(page, "", 840)
    page.select_option("#machine", label="m2")
    assert set(listed(page, 1)) == {"m2"}


@pytest.mark.parametrize(("text", "count"), [("m1", 42), ("north", 420)])
def test_a_print_has_every_row_every_column_and_the_whole_chart(opened, twenty_machines, text, count):
    page = opened(twenty_machines)
    search(page, text, count)
    sheets, places = pypdf.PdfReader(io.BytesIO(page.pdf(format="A4"))).pages, {}

    def note(words, scale, position, *_):
        places[words.strip()] = position[4] * scale[0] + scale[4]

    printed = "".join(sheet.extract_text(visitor_text=note) for sheet in sheets)
    assert len(set(re.findall(r"remark-7-\d{3}", printed))) == count
    assert all(name in printed for name in [*page.locator(".xtick").all_text_contents(), "m20"])
    assert max(places.values()) < sheets[0].mediabox.width


def test_a_row_leads_to_its_bar_and_a_search_to_its_bars(opened, twenty_machines):
    page = opened(twenty_machines)
    page.locator("#jobs tbody tr").first.click()
    expect(page.locator("path.js-line")).to_be_visible()
    last = max(twenty_machines.schedule, key=lambda piece: piece.end)
    assert visible_range(page)[1] < last.start
    search(page, last.job, 1)
    page.wait_for_function(f"document.getElementById('chart')._fullLayout.xaxis.range[1] > {last.end}")
    assert 0 < visible_range(page)[0] < last.start


def test_back_brings_the_filters_back_and_the_keyboard_sorts(opened, twenty_machines):
    page = opened(twenty_machines)
    search(page, "m3", 42)
    page.goto("about:blank")
    page.go_back()
    expect(page.locator("#count")).to_have_text("42 of 840 rows", timeout=60_000)
    search(page, "", 840)
    page.go_back()
    expect(page.locator("#count")).to_have_text("42 of 840 rows")
    page.locator("#jobs th").first.focus()
    page.keyboard.press("Enter")
    page.keyboard.press("Space")
    assert listed(page) == sorted(listed(page), reverse=True)
    page.locator("#jobs tbody tr").first.focus()
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page.locator("#jobs tbody tr").nth(1)).to_have_attribute("aria-current", "true")


def test_a_long_id_leaves_the_other_cells_in_sight(opened):
    page = opened(solve(Problem([Job("x" * 255, 1), Job("b", 2)], objective="flow")))
    box = page.locator("#jobs tbody td").last.bounding_box()
    assert "x" * 255 in listed(page) and box["x"] + box["width"] < page.viewport_size["width"]


def test_a_plan_made_again_shows_now_and_what_changed(opened):
    jobs = [Job("done", 2, needs={"crew": 1}), Job("long", 4, release=8), Job("short", 1, release=8)]
    problem = Problem([*jobs, Job("rush", 5, release=8)], objective="completion", resources={"crew": 2})
    plan = [
        {"job": name, "machine": "m1", "start": start, "end": end}
        for name, start, end in (("done", 0, 2), ("long", 8, 12), ("short", 12, 13))
    ]
    page = opened(solve(replanned(problem, plan, 8)))
    expect(page.locator(".legendtext")).to_have_text(["started", "planned", "moved", "new"])
    expect(page.locator(".annotation-text")).to_have_text("now")
    expect(page.locator("#jobs tbody tr").first).to_contain_text("finished")
    expect(page.locator("#machines td").last).to_have_text("67%")  # Idle time in the past was not closed.
    expect(page.locator(".y2tick").last).to_have_text("crew: 2")
    expect(page.locator("#words")).to_contain_text("1 moved, 1 new, 1 only")


def test_late_orders_count_as_orders_and_what_is_left_out_can_be_listed(opened):
    jobs = [
        Job(
            f"{order}-{step}",
            2,
            after=[f"{order}-{step - 1}"] * (step > 1),
            counted=step == 3,
            due=7 if step == 3 else None,
        )
        for order in "AB"
        for step in (1, 2, 3)
    ]
    page = opened(solve(Problem([*jobs, Job("dear", 50, due=0, penalty=4)], objective="tardiness")))
    words = "2 orders with 6 steps are planned, of which 1 ends late. 1 is left out."
    expect(page.locator("#words")).to_contain_text(words)
    expect(page.locator("#words")).to_contain_text("costs 9: 5 in tardiness and 4 in penalties for jobs left out")
    expect(page.locator("#late-orders tbody tr")).to_have_count(1)
    page.select_option("#kind", "late")
    assert len(listed(page)) == 3
    page.select_option("#kind", "rejected")
    assert listed(page) == ["dear"]


def test_a_dated_chart_names_weekdays_and_folds_closed_time(opened):
    machine = Machine("saw", shifts={"every": 24, "open": [[0, 6]]})
    shop = {"machines": [machine], "unit": "hours", "epoch": "2027-03-01T08:00"}
    page = opened(solve(Problem([Job(k, 6) for k in range(4)], objective="flow", **shop)))
    expect(page.locator(".xtick", has_text="Tue 2 Mar").first).to_be_visible()
    bar = page.locator(".bars .point path").first
    width = bar.bounding_box()["width"]
    page.check("#fold")
    page.wait_for_function(f"document.querySelector('.bars .point path').getBBox().width > {2.5 * width}")
    expect(page.locator(".bars .point")).to_have_count(4)
