"""What holds however little time there is."""

import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_sched import Job, Problem, solve
from pyomo_sched._compiling import compiling
from pyomo_sched.driver import _supervision
from samples import crowd, problems, run_of, shops

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")


def our_threads():
    return [thread.name for thread in threading.enumerate() if thread.name.startswith("pyomo_sched")]


@given(problems(jobs=(8, 25), longest=40) | shops(jobs=(8, 25), longest=40), st.sampled_from([0, 0.01, 0.1]))
def test_no_thread_outlives_a_solve(data, seconds):
    solve(Problem.from_dict(data), time_limit=seconds, prove=True)
    assert our_threads() == []


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(0, 3), st.integers(1, 9)), min_size=2, max_size=60), st.data())
def test_a_shop_that_earliest_deadline_first_schedules_has_a_schedule_at_once(rows, data):
    jobs, end, setup = [], 0, 2
    for j, (duration, family, weight) in enumerate(rows):
        end += duration + (setup if j and family != rows[j - 1][1] else 0)
        jobs.append(Job(j, duration, family=family, weight=weight, deadline=end))
    problem = Problem(data.draw(st.permutations(jobs)), objective="weighted-completion", setups=setup)
    assert solve(problem, time_limit=0).objective is not None


def test_a_search_over_very_long_durations_ends_by_itself():
    problem = crowd(8, longest=10**8, machines=2, preemption="any-machine")
    assert solve(problem, time_limit=None, gap=0.5).gap <= 0.5


def test_progress_goes_on_and_ctrl_c_is_answered_while_a_kernel_compiles(monkeypatch):
    """The stand-in for compiling lasts until the reports have come, so nothing is timed."""
    monkeypatch.setattr(_supervision, "_HEARTBEAT", 0.01)
    state, reports, answered = run_of(crowd(5)), [], threading.Event()
    monkeypatch.setattr(_supervision._log, "warning", lambda text, *_: "Ctrl-C again" in text and answered.set())

    def compile_until_answered():
        with compiling():
            answered.wait(20)

    def interrupt_at_the_fifth(now):
        reports.append(now)
        if len(reports) == 5:
            state.clock.interrupted = True
            state.clock.stop()

    _supervision.supervise(state, compile_until_answered, interrupt_at_the_fifth, [])
    assert answered.is_set()
