"""The driver's bookkeeping and scheduling of work, each part by itself."""

import inspect
import math
from collections import Counter
from dataclasses import replace
from itertools import permutations
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_sched import Job, Problem, SolverError, solve
from pyomo_sched._search.engines.engine import Engine
from pyomo_sched._search.engines.findings import Proof
from pyomo_sched.driver import _thresholds
from pyomo_sched.driver._busy_periods import BusyPeriods
from pyomo_sched.driver._loop import first_answer
from pyomo_sched.driver._options import SolveOptions
from pyomo_sched.driver._result import RelaxationReport
from pyomo_sched.driver._second_thread import working_beside
from pyomo_sched.driver._shop_infeasibility import late_chain
from pyomo_sched.driver._solve import Request
from pyomo_sched.driver._steps import Aim, Step
from pyomo_sched.driver._supervision import supervise
from pyomo_sched.driver._turns import Turns, TurnsByGain
from pyomo_sched.instance._conversion import instance_of
from pyomo_sched.instance._instance import Solution
from samples import crowd, problem_of, run_of

SIZES = [3, 1, 2]
SLOW, FAST = (0, 2, 1), (1, 2, 0)  # Orders that cost 14 and 10.


def in_order(order):
    pieces, time = [], 0
    for job in order:
        pieces.append((job, 0, time, time + SIZES[job]))
        time += SIZES[job]
    return Solution.of(pieces)


def three_jobs(below=None, **columns):
    return run_of(problem_of("completion", SIZES, **columns), below)


@given(st.lists(st.integers(0, 9), min_size=2, max_size=4).filter(any))
def test_no_rival_ever_gets_a_whole_turn_more_than_its_share(weights):
    turns, taken = Turns(), Counter()
    for count in range(1, 60):
        taken[turns.next(dict(enumerate(weights)))] += 1
        assert all(taken[k] < count * weight / sum(weights) + 1 for k, weight in enumerate(weights))


def test_each_rival_is_tried_once_and_one_that_gains_nothing_keeps_a_few_turns():
    turns, order = TurnsByGain(), []
    for _ in range(100):
        order.append(turns.next(["idle", "good"]))
        turns.record(order[-1], gain=5.0 if order[-1] == "good" else 0.0, work=1.0)
    assert order[:2] == ["idle", "good"]
    assert 5 < order.count("idle") < 20


def test_a_step_waits_for_its_round_its_betters_and_its_aim():
    state, busy = three_jobs(), set()
    now = SimpleNamespace(state=state, is_busy=busy.__contains__)
    step = Step(Engine, aim=Aim.SCHEDULE, after=("better",), from_round=3, every=2)

    def rounds_due():
        return [state.rounds for state.rounds in range(8) if step.is_due(now)]

    assert rounds_due() == [3, 5, 7]
    busy.add("better")
    assert rounds_due() == []
    busy.clear()
    state.take(in_order(SLOW), "test")
    assert rounds_due() == []


@given(st.permutations(list(permutations(range(3)))))
def test_the_state_keeps_the_cheapest_valid_solution_in_whatever_order_they_come(orders):
    state = three_jobs(deadline=[4, 6, 6])
    for order in orders:
        state.take(in_order(order), str(order))
    assert (state.value, state.solution_from) == (1 + 4 + 6, "(1, 0, 2)")


def test_a_proof_never_lifts_the_bound_above_the_best_solution():
    state = three_jobs()
    state.take_all([in_order(SLOW), Proof(9.5)], "test")
    assert (state.bound, state.gap_closed) == (10, False)
    state.take(Proof(math.inf), "test")
    assert (state.bound, state.gap_closed, state.infeasible) == (14, True, False)


def test_a_solution_that_is_not_below_the_given_value_does_not_count():
    state = three_jobs(below=10)
    state.take_all([in_order(FAST), Proof(10)], "test")
    assert state.solution is None and state.infeasible


@pytest.mark.parametrize(("gap", "closed"), [(0.28, False), (0.29, True)])
def test_the_users_gap_is_a_share_of_the_objective(gap, closed):
    state = three_jobs()
    state.options = replace(state.options, gap=gap)
    state.take_all([in_order(SLOW), Proof(10)], "test")
    assert state.gap_closed == closed


class FindsTheOptimum:
    name = "second"

    def step(self, state, work):
        yield in_order(FAST)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(("findings", "value"), [([], 10), ([Proof(math.inf)], 14)])
def test_the_second_thread_counts_only_after_the_first_and_unless_that_closes_the_gap(threads, findings, value):
    state = three_jobs()
    state.options = replace(state.options, threads=threads)
    state.take(in_order(SLOW), "first")
    with working_beside(state, FindsTheOptimum(), 1.0):
        state.take_all(findings, "first")
        assert state.value == 14
    assert state.value == value


def test_a_failing_solver_ends_the_work_with_a_notice_and_any_other_error_is_raised():
    def failing(error):
        def work():
            raise error

        return work

    state = three_jobs()
    supervise(state, failing(SolverError("No licence.")), None, [])
    assert state.notices == ["The search ended early, so this is the best so far. No licence."]
    with pytest.raises(KeyError):
        supervise(state, failing(KeyError()), None, [])


@given(st.lists(st.tuples(st.integers(0, 15), st.integers(1, 4)), min_size=2, max_size=6))
def test_busy_periods_have_all_jobs_and_each_ends_before_the_next_begins(jobs):
    release, duration = zip(*jobs)
    state = run_of(problem_of("flow", duration, release=release, preemption="same-machine"))
    first_answer(state)
    periods, instance = BusyPeriods(state), state.instance
    assert sorted(job for own in periods.jobs for job in own) == list(range(len(jobs)))
    for own, next_start in zip(periods.jobs, [*periods.starts[1:], math.inf]):
        time = 0
        for job in sorted(own, key=instance.release.__getitem__):
            time = max(time, instance.release[job]) + instance.shortest[job]
        assert time <= next_start


def test_the_halves_of_a_question_about_a_largest_term_share_out_all_of_its_levels(monkeypatch):
    answer, splits = _thresholds._answer, []

    def watched(state, question):
        halves = answer(state, question)
        if len(halves) == 2:
            splits.append([list(range(one.low[0], one.high[0] + 1)) for one in (question, *halves)])
        return halves

    monkeypatch.setattr(_thresholds, "_answer", watched)
    solve(crowd(6, {"max-flow": 3, "flow": 1}, longest=6, load=2, preemption="same-machine"), threads=1)
    assert splits and all(whole == lower + upper for whole, lower, upper in splits)


@pytest.mark.parametrize(("length", "middle"), [(11, "4 then 5 then 6"), (12, "4 then 2 more then 7")])
def test_the_middle_of_a_late_chain_is_counted_only_if_that_saves_a_name(length, middle):
    jobs = [Job(k, 1, after=[k - 1] if k else [], deadline=5 if k == length - 1 else None) for k in range(length)]
    reason = late_chain(instance_of(Problem(jobs, objective="completion")))
    assert f"the chain 0 then 1 then 2 then 3 then {middle} then" in reason
    assert reason.endswith(f"cannot end before {length}, but its deadline is 5.")


def test_the_types_of_a_request_list_the_arguments_of_solve():
    arguments = set(inspect.signature(solve).parameters) - {"problem"}
    assert set(Request._fields) == SolveOptions.__optional_keys__ == arguments


@pytest.mark.parametrize("as_published", [False, True])
def test_the_report_of_a_relaxation_has_the_keys_that_its_type_lists(as_published):
    problem = problem_of("completion", SIZES, preemption="same-machine")
    keys = set(solve(problem, "job-cover", as_published=as_published).relaxation)
    assert RelaxationReport.__required_keys__ <= keys <= set(RelaxationReport.__annotations__)
