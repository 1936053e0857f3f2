"""Single cells, read back against the values that they were written from."""

from datetime import datetime
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_sched.formats.tables._cells import Ambiguous, Conventions, Span, step_numbers
from pyomo_sched.formats.tables._formulas import Factor, parse
from pyomo_sched.formats.tables.building._arithmetic import evaluate

quick = settings(max_examples=40, deadline=None, derandomize=True)


def style(*cells, decimal=None, dates=None):
    return Conventions(cells, decimal, dates, continental=False)


@quick
@given(st.integers(-(10**10), 10**10), st.sampled_from([(",", "."), (".", ","), (" ", ","), ("'", "."), ("", ",")]))
def test_a_number_is_read_exactly_whatever_its_marks(cents, marks):
    thousands, decimal = marks
    whole, rest = divmod(abs(cents), 100)
    written = ("-" if cents < 0 else "") + f"{whole:,}".replace(",", thousands) + f"{decimal}{rest:02}"
    assert style().number(written) == Fraction(cents, 100)


def test_another_cell_settles_a_number_that_has_two_readings():
    assert style("1,5").number("1,234") == Fraction(1234, 1000)
    assert style("1.5").number("1,234") == 1234
    with pytest.raises(Ambiguous, match="--decimal"):
        style("1,5", "1.5").number("1,234")


@pytest.mark.parametrize(
    ("layout", "dates"),
    [
        ("%Y-%m-%dT%H:%M", None),
        ("%d.%m.%Y %H:%M", None),
        ("%d/%m/%y %H:%M", "day-first"),
        ("%m/%d/%Y %I:%M %p", "month-first"),
        ("%d %b %Y %H:%M", None),
        ("%A, %B %d, %Y %I:%M %p", None),
    ],
)
@quick
@given(st.datetimes(datetime(2000, 1, 1), datetime(2099, 12, 31)))
def test_a_date_is_read_back_from_each_layout(layout, dates, moment):
    assert style(dates=dates).time(moment.strftime(layout), None) == moment.replace(second=0, microsecond=0)


def test_every_hour_on_a_clock_of_twelve_is_that_of_the_day():
    for hour in range(24):
        written = datetime(2027, 1, 1, hour, 30).strftime("%I:%M %p")
        assert style().time(written, None) == Span(3600 * hour + 1800, clock=True)


@pytest.mark.parametrize(("unit", "seconds"), [(None, 5400), ("hours", 5400), ("minutes", 90), ("seconds", 90)])
def test_a_colon_parts_minutes_from_seconds_only_under_a_small_unit(unit, seconds):
    assert style().time("1:30", unit).seconds == seconds


@pytest.mark.parametrize(
    "steps", [["9", "10", "100"], ["Op 9", "Op 10", "Op 10A", "Op 10b"], ["1.15", "1.2", "2"], ["1.1", "1.2", "1.10"]]
)
def test_steps_sort_as_people_count_them(steps):
    backwards = steps[::-1]
    assert [step for _, step in sorted(zip(step_numbers(backwards), backwards))] == steps


def test_a_formula_multiplies_before_it_adds_and_skips_a_term_with_a_blank():
    headers = ["Qty", "Each (a/b)", "Extra"]
    formula = parse("Qty * Each (a/b) / 4 + Extra", lambda name: Factor(headers.index(name)))

    def value(*row):
        return evaluate(formula, list(row), [style()] * 3, "weight", is_time=False)

    assert [value("6", "3", "2"), value("6", "3", ""), value("", "3", "2"), value("", "3", "")] == [6.5, 4.5, 2, None]
