"""The parts of frontiers and speed-ups: their targets, their faster problems, and what they claim as proved."""

import inspect
from dataclasses import replace
from types import SimpleNamespace

import pytest

from pyomo_sched import Job, Machine, Problem, Result, solve, speedup_needed
from pyomo_sched.analysis import _speedup
from pyomo_sched.analysis._faster import faster
from pyomo_sched.analysis._frontier import _evenly, _with_rising_bounds
from pyomo_sched.driver._options import BatchOptions, SeriesOptions


def unproved(objective, lower_bound):
    gap = (objective - lower_bound) / objective
    return Result(status="feasible", objective=objective, lower_bound=lower_bound, gap=gap, method="", seconds=0)


def test_the_typed_options_are_those_of_solve():
    options = inspect.signature(solve).parameters.keys() - {"problem"}
    assert SeriesOptions.__optional_keys__ == options - {"time_limit"}
    assert BatchOptions.__optional_keys__ == options - {"start", "progress"}


def test_even_targets_are_rounded_up_to_the_unit_of_the_profits():
    assert _evenly(Problem([Job("a", 1, profit=0.5), Job("b", 1, profit=2)]), 3) == [1, 2, 2.5]
    named = Problem([Job("a", 1, profit={"x": 2}), Job("b", 1, profit={"x": 2, "y": 3})])
    assert _evenly(named, 4) == [{"x": 2, "y": 3}, {"x": 4, "y": 3}]


@pytest.mark.parametrize(("second", "bound"), [({"x": 2, "y": 1}, 5), ({"x": 3, "y": 0}, 2)])
def test_a_bound_passes_on_only_if_no_target_falls(second, bound):
    problem = Problem([Job("a", 1)], profit_target={"x": 1, "y": 1})
    points = [(problem, unproved(6, 5)), (replace(problem, profit_target=second), unproved(8, 2))]
    *_, last = _with_rising_bounds(points)
    assert (last.result.lower_bound, last.result.gap) == (bound, (8 - bound) / 8)


@pytest.mark.parametrize(("bound", "too_slow"), [(50, None), (51, 100)])
def test_only_a_bound_above_the_target_proves_a_speed_too_slow(monkeypatch, bound, too_slow):
    session = SimpleNamespace(solve=lambda problem, request: unproved(52, bound))
    monkeypatch.setattr(_speedup, "Session", lambda goal: session)
    answer = speedup_needed(Problem([Job("a", 100)], objective="makespan"), 50)
    assert (answer.enough, answer.too_slow) == (None, too_slow)


def test_only_durations_on_machines_shrink_and_all_else_keeps_the_old_ticks_rounding():
    jobs = [
        Job("a", {"m": 3.5}, release=0.5, deadline=20.5),
        Job("b", 1.5, off_machine=True, after={"a": {"least": 0.5, "most": 2.5}}),
    ]
    machine = Machine("m", downtime=[[4.5, 5.5]], capacity=9.5)
    with pytest.warns(UserWarning, match="not a multiple of the tick"):
        problem = Problem(jobs, machines=[machine], setups=0.5, tick=1)
    expected = [
        Job("a", {"m": 1}, release=1, deadline=20),
        Job("b", 2, off_machine=True, after={"a": {"least": 1, "most": 2}}),
    ]
    machine = Machine("m", downtime=[[4, 6]], capacity=9)
    assert faster(problem, 25) == Problem(expected, machines=[machine], setups=1, tick=0.01)
