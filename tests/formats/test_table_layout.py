"""Finding the table of jobs among the other things in a grid."""

import itertools

import pytest

from pyomo_sched.formats.tables._grids import Grid
from pyomo_sched.formats.tables._layout import Anchors, one_table, tables_in, tables_under

HEADER = ["Job", "Duration", "Due"]
JOBS = [["cut", "2", "9"], ["M3", "3", "8"], ["work", "4", "7"], ["p", "5", "6"]]  # Some ids could head durations.
ABOVE = [[], [["Plan for week 12"], []], [["Duration"], ["Made by", "the office"]]]
BELOW = [[], [["Total", "14", ""]], [["", "14", ""]], [[], ["Exported on Monday"]], [["# the end"]]]


def grid(rows):
    return Grid("plan.csv", "plan", rows)


@pytest.mark.parametrize(("above", "below"), list(itertools.product(ABOVE, BELOW)))
def test_titles_totals_and_notes_leave_the_jobs_and_their_row_numbers(above, below):
    [table] = tables_in(grid([*above, HEADER, *JOBS, *below]), Anchors())
    first = len(above) + 2
    assert (table.header, table.rows, table.numbers) == (HEADER, JOBS, list(range(first, first + len(JOBS))))


def test_a_job_that_is_named_like_a_total_stays_unless_it_holds_the_sum():
    def ids(duration):
        [table] = tables_in(grid([HEADER, *JOBS[:2], ["Total rebuild", duration, "9"], *JOBS[2:]]), Anchors())
        return table.column(0)

    assert "Total rebuild" in ids("6")
    assert "Total rebuild" not in ids("5")


def test_a_line_of_units_joins_the_header():
    [table] = tables_in(grid([HEADER, ["", "min", "h"], *JOBS]), Anchors())
    assert (table.header, table.rows) == (["Job", "Duration (min)", "Due (h)"], JOBS)


def test_a_header_that_comes_again_is_a_page_break():
    pages = tables_in(grid([HEADER, *JOBS[:2], HEADER, *JOBS[2:]]), Anchors())
    table = one_table(pages, None)
    assert (len(pages), table.rows, table.numbers) == (2, JOBS, [2, 3, 5, 6])


def test_another_header_ends_a_table():
    first, second = tables_in(grid([HEADER, *JOBS, [], ["Task", "Hours"], ["dig", "1"]]), Anchors())
    assert (first.rows, second.rows) == (JOBS, [["dig", "1"]])


def test_a_table_on_its_side_reads_like_the_upright_one():
    jobs = [["cut", "2", "9"], ["weld", "3", "8"]]
    [table] = tables_in(grid([list(column) for column in zip(HEADER, *jobs)]), Anchors())
    assert (table.header, table.rows, table.across) == (HEADER, jobs, "column")


def test_a_header_with_no_numbers_under_it_is_only_the_last_resort():
    words = grid([["Job", "Duration"], ["cut", "long"]])
    assert tables_in(words, Anchors()) == []
    assert [table.rows for table in tables_under(words, Anchors())] == [[["cut", "long"]]]
