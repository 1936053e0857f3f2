"""The papers' LPs as printed: their values from data, and that `build` and `solve` state those very LPs."""

import io
import pickle
import warnings
from dataclasses import replace
from fractions import Fraction

import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import brute
from pyomo_sched import Problem, ProblemError, build, gap_instances, models, round_solution, rounding, solve, verify
from pyomo_sched.methods import _aligned_lp, _covering, _flow, _job_cover, _knapsack_cover, _time_indexed
from pyomo_sched.solvers.adapters._adapter import Ending
from pyomo_sched.solvers.adapters._highs import Highs
from pyomo_sched.solvers.adapters._matrix import Outcome
from samples import SUMS, close, crowd, problem_of, problems, solved

PAUSING = {"preemption": "same-machine"}


def data(**columns):
    """Lists run over the jobs. A duration may be a tuple with one entry per machine, and a target goes with `need`."""
    count = len(next(iter(columns.values())))
    found = {
        name: dict(enumerate(given)) if isinstance(given, list) and name.islower() else given
        for name, given in columns.items()
    }
    for name in ("duration", "charge"):
        if name in columns and isinstance(columns[name][0], tuple):
            found[name] = {(j, i): value for j, row in found[name].items() for i, value in enumerate(row)}
            found["Machines"] = list(range(len(columns[name][0])))
    if "Machines" in found and "need" in found:
        found |= {"Targets": ["k"], "need": {"k": found["need"]}}
        found["profit"] = {(j, "k"): gain for j, gain in found.get("profit", {}).items()}
    return {"Jobs": list(range(count))} | found


def one(*sizes):
    return [(size,) for size in sizes]


TARDY = {"duration": [3, 5, 4, 4], "weight": [7, 6, 4, 2], "due": [4, 5, 4, 5], "machines": 2}
FIVE = {"duration": one(5, 3, 1, 4, 2), "release": [0, 1, 2, 6, 7]}
KNOWN = [
    (
        "assignment",
        data(
            duration=[(3, 2), (2, 4), (4, 3), (3, 5)],
            charge=[(4, 7), (6, 2), (3, 5), (8, 3)],
            profit=[5, 4, 6, 3],
            need=12,
            capacity={0: 5, 1: 5},
        ),
        20 / 3,
    ),
    (
        "time-indexed",
        data(duration=one(3, 1, 2, 4), release=[0, 2, 0, 1], weight=[2, 3, 1, 2], profit=[5, 4, 3, 8], need=13),
        20,
    ),
    ("time-indexed", data(duration=one(1, 1), weight=[0, 1], profit=[0.99, 1.0], need=1.0), 1),
    ("time-indexed", data(duration=[(2, 2)], need=1), 1.5),
    ("flow-outliers", data(**FIVE, need=4), 10.525),
    ("flow-outliers", data(duration=[(p, p) for p in (3, 3, 5, 2, 1)], release=[0, 0, 0, 1, 2], need=4), 9.25),
    ("flow-knapsack", data(**FIVE, profit=[6, 3, 2, 5, 4], need=15), 10.0875),
    ("forbid-flow", data(duration=[4], profit=[100], need=1, least_size=2), 3.5),
    ("forbid-flow", data(duration=[1], need=1, forbidden={0: 0.75}), 0.5 + 0.75 / 2),
    ("iter-round", data(duration=[1] * 4, release=[0, 1, 2, 3], need=4, volume=[1, 2, 3, 4]), 2 - 6),
    ("knapsack-cover", data(duration=[1]), 1),
    ("knapsack-cover", data(duration=[5, 3, 3], release=[0, 1, 2], norm=2), 145.1),
    ("heavy-intervals", data(deadline=[2, 2], release=[0, 1], norm=2, Large=[(0, 2, 0), (0, 2, 1)]), 4 + 4),
    ("light-intervals", data(duration=[1] * 5, deadline=[3] * 5, Intervals=[(0, 3)], demand={(0, 3): 2}), 4 * 2),
    ("min-cut", data(**TARDY, horizon=[9, 10, 10, 10]), 19),
    (
        "min-cut",
        data(duration=[2, 2, 2], machines=2, rise={(j, t): int(t == 2) for j in range(3) for t in range(6)}),
        0.5,
    ),
    ("job-cover", data(**TARDY), 20),
    ("job-cover", data(duration=[1, 1, 1], machines=2, norm=2), 6),
    ("aligned", data(duration=[4], release=[1]), 2.5),
    ("aligned", data(duration=[2, 2, 8], release=[1, 1, 0], weight=[1, 1, 3]), 20),
    ("aligned-tardiness", data(duration=[8, 1], release=[1, 4], weight=[3, 1], due=[9, 5]), 2.6),
    ("aligned-throughput", data(duration=[4, 4], release=[1, 2], due=[5, 3]), 1),
    ("broadcast", data(page=[1, 1, 2, 2], duration=[4, 4, 1, 1], release=[0, 1, 1, 2], weight=[1, 1, 2, 1]), 8.375),
]
NAMES = list(dict.fromkeys(name for name, _, _ in KNOWN))


@pytest.mark.parametrize(("name", "given", "value"), KNOWN, ids=[case[0] for case in KNOWN])
def test_known_values_from_data(name, given, value):
    instance = pickle.loads(pickle.dumps(models.abstract(name, as_published=True).create_instance(given)))
    assert solved(instance) == close(value) == pyo.value(instance.cost)
    instance.pprint(io.StringIO())


@pytest.mark.parametrize("name", NAMES)
def test_every_component_is_documented_and_shown_without_data(name):
    model, text = models.abstract(name, as_published=True), io.StringIO()
    model.pprint(text)
    assert [part.name for part in model.component_objects() if not part.doc or part.doc not in text.getvalue()] == []
    models.abstract(name).pprint(text)
    model.del_component("objective")
    assert models.abstract(name, as_published=True).component("objective") is not None


@pytest.mark.parametrize(("name", "given", "value"), KNOWN, ids=[case[0] for case in KNOWN])
def test_an_instance_is_rounded_or_says_what_to_do(name, given, value):
    solved(instance := models.abstract(name, as_published=True).create_instance(given))
    if name in ("forbid-flow", "iter-round", "heavy-intervals", "light-intervals", "min-cut"):
        with pytest.raises(ProblemError, match="No method rounds"):
            round_solution(instance)
    else:
        schedule = round_solution(instance, as_published=True)
        cost = schedule.objective ** given.get("norm", 1)
        assert cost <= 4 * value + 1e-6 if schedule.augmentation else cost >= value - 1e-6


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("forbid-flow", data(duration=[4], need=1, least_size=1), "not from 1 to 2"),
        ("flow-outliers", data(duration=one(1), profit=[2], need=1), "profit"),
        ("flow-knapsack", data(duration=[(1, 2)]), "one duration"),
        ("knapsack-cover", data(duration=[0.5]), "duration"),
        ("knapsack-cover", data(duration=[3], horizon=[1]), "cannot end"),
        ("broadcast", data(page=[1, 1], duration=[2, 3]), "one duration"),
    ],
)
def test_data_for_which_the_lp_is_no_relaxation_is_refused(name, given, message):
    with pytest.raises(ProblemError, match=message):
        models.abstract(name, as_published=True).create_instance(given)


@pytest.mark.parametrize("published", [False, True])
@pytest.mark.parametrize("name", ["knapsack-cover", "job-cover", "aligned"])
def test_data_as_people_write_it(name, published, write):
    model = models.abstract(name, as_published=published)
    forms = data(duration=[3]), data(duration=[3.0]), write("set Jobs := a; param duration := a 3.0;", "floats.dat")
    assert len({round(solved(model.create_instance(form)), 6) for form in forms}) == 1
    with pytest.raises(ProblemError, match="Did you mean 'duration'"):
        model.create_instance(write("set Jobs := a; param durration := a 3;", "misspelt.dat"))
    with pytest.raises(ProblemError, match="no jobs"):
        round_solution(models.abstract(name, as_published=True).create_instance({"Jobs": []}))


def test_the_horizon_of_lp1_allows_for_a_default_share(write):
    text = "set Jobs := a; param duration := a 1; param need := 1; param forbidden default 0.5 := 0 0.5;"
    assert solved(models.abstract("forbid-flow").create_instance(write(text, "half.dat"))) == close(0.75)


def test_build_pools_the_machines_before_it_shortens_the_lp(monkeypatch):
    problem = problem_of("flow", [9, 3, 5], machines=3, target=2.5, **PAUSING)
    monkeypatch.setattr(_flow, "_MOST_PUBLISHED_VARIABLES", 40)
    with warnings.catch_warnings(action="error"):
        value = solve(problem, "flow-outliers", as_published=True).relaxation["value"]
        assert solved(build(problem, "flow-outliers", as_published=True)) == close(value)


ONE_MACHINE = {"machines": (1, 1), "features": ["releases"]}
FAMILIES = {
    "assignment": problems(kinds=["assignment"], features=["capacity", "unrelated", "penalties"]),
    "time-indexed": problems(kinds=["completion", "flow"], preemptions=["none"]),
    "flow-outliers": problems(kinds=["flow"], preemptions=["same-machine"], features=["releases"]),
    "flow-knapsack": problems(kinds=["flow"], preemptions=["same-machine"], features=["releases", "downtime"]),
    "knapsack-cover": problems(kinds=SUMS, preemptions=["same-machine"], **ONE_MACHINE),
    "job-cover": problems(kinds=SUMS, preemptions=["any-machine"], features=["deadlines"]),
    "aligned": problems(kinds=["flow", "tardiness"], preemptions=["none"], **ONE_MACHINE),
}


@pytest.mark.filterwarnings("ignore:The paper")
@pytest.mark.parametrize("method", FAMILIES)
@given(drawn=st.data(), tick=st.sampled_from([1, 0.5]), share=st.sampled_from([0, 0.35, 0.8]))
def test_solve_reports_the_value_of_the_model_that_build_gives(method, drawn, tick, share):
    """With half ticks, every time has a common divisor. The targets are no multiple of the profits."""
    stated = drawn.draw(FAMILIES[method])
    if method.startswith("flow") or method == "assignment":
        for job in stated["jobs"]:
            job["profit"] = 3 if method == "flow-outliers" else drawn.draw(st.integers(1, 9))
        stated["profit_target"] = share * sum(job["profit"] for job in stated["jobs"])
        stated["objective"] = stated["objective"].removeprefix("weighted-")
    problem, best = Problem.from_dict(stated | {"tick": tick}), brute.optimum(stated)
    result = solve(problem, method, as_published=True)
    if result.relaxation is None:
        assert best == float("inf")
        return
    value, bound = result.relaxation["value"], result.relaxation["bound"]
    power = problem.norm if "norm" in problem.objective else 1
    assert value == close(solved(model := build(problem, method, as_published=True)))
    if method not in ("time-indexed", "job-cover"):  # With deadlines, those two may find no schedule.
        assert round_solution(model, as_published=True).objective is not None
    assert value <= bound**power + 1e-5 * (1 + abs(value)) or bound == result.lower_bound
    assert bound <= best + 1e-6
    assert verify(problem, result.to_dict())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("method", "problem", "value"),
    [
        ("aligned", problem_of("flow", [4], release=[1]), 2.5),
        ("aligned", problem_of("flow", [4], release=[2**30 + 1]), 2.5),
        ("time-indexed", problem_of("completion", [2], release=[2**30 + 3], target=1), 2**30 + 5),
        ("flow-outliers", problem_of("flow", [6], release=[12], **PAUSING), 3 + 18 / 8),
        ("flow-outliers", problem_of("flow", [1, 1], release=[0, 5], target=1.5, **PAUSING), 1.5),
        ("flow-knapsack", problem_of("flow", [1, 1], release=[0, 5], profit=[2e-9, 2e-9], target=3e-9, **PAUSING), 1.5),
        ("job-cover", problem_of("weighted-late-jobs", [1, 2, 2], weight=[1, 100, 1], due=[9, 3, 3], **PAUSING), 1),
    ],
)
def test_nothing_is_shifted_divided_or_rounded_up(method, problem, value):
    result = solve(problem, method, as_published=True, prove=method == "job-cover")
    assert (result.relaxation["value"], result.relaxation["grid"]) == (close(value), "every tick")
    assert verify(problem, result, strict=method == "job-cover")


def test_a_built_model_has_the_users_ticks_and_the_public_quantities():
    problem = problem_of("flow", [2, 1], release=[5, 6], **PAUSING)
    model = build(replace(problem, tick=0.5), "flow-outliers", as_published=True)
    assert solved(model) == close(3.5) and min(t for _, _, t in model.work) == model.release["j0"] == 10
    assert [pyo.value(model.completion[j]) for j in model.Jobs] == close([7.5, 7])
    assert pyo.value(model.assigned["j0", "m1"]) == close(1)


def test_job_cover_is_exact_on_fifteen_small_jobs():
    problem = crowd(15, "weighted-completion", preemption="any-machine")
    with warnings.catch_warnings(action="error"):
        assert solve(problem, "job-cover", as_published=True).relaxation["value"] == close(solve(problem).objective)


@pytest.mark.parametrize(
    ("method", "problem", "limit"),
    [
        ("time-indexed", crowd(6, "weighted-completion"), (_time_indexed, "_MOST_PRINTED_VARIABLES")),
        ("knapsack-cover", crowd(6, "flow-norm", **PAUSING), (_knapsack_cover, "MOST_PRINTED_VARIABLES")),
        ("job-cover", crowd(6, "weighted-late-jobs", **PAUSING), (_job_cover, "MOST_PRINTED_VARIABLES")),
        ("aligned", crowd(6, "weighted-flow", load=2), (_aligned_lp, "_EVERY_SLOT_UP_TO")),
    ],
)
def test_a_polynomial_form_says_so(monkeypatch, method, problem, limit):
    exact = solve(problem, method, as_published=True).relaxation["value"]
    monkeypatch.setattr(*limit, 0)
    with pytest.warns(RuntimeWarning, match="too large on every tick"):
        relaxation = solve(problem, method, as_published=True).relaxation
    with pytest.warns(RuntimeWarning, match="too large on every tick"):
        assert solved(build(problem, method, as_published=True)) == close(relaxation["value"])
    assert relaxation["grid"] != "every tick" and exact / 2 <= relaxation["value"] <= exact + 1e-6


@pytest.mark.parametrize(
    ("method", "problem", "message"),
    [
        ("time-indexed", problem_of("completion", [1, 2], penalty=[1, 9]), "has no penalties"),
        ("time-indexed", problem_of("tardiness", [1, 2], due=[1, 1]), "indexed by starts"),
        ("time-indexed", problem_of("flow", [1, 2], release=[0, 1]), "releases of the jobs"),
        ("job-cover", problem_of("completion", [1, 2], deadline=[3, 2], **PAUSING), "has no deadlines"),
        ("aligned", problem_of("flow", [1000, 3000], page="ab"), "in slots of 1000"),
    ],
)
def test_any_other_departure_says_so(method, problem, message):
    with pytest.warns(RuntimeWarning, match=message):
        assert verify(problem, solve(problem, method, as_published=True))
    with pytest.warns(RuntimeWarning, match=message):
        build(problem, method, as_published=True)


def test_costs_that_are_cut_off_say_so(monkeypatch):
    monkeypatch.setattr(_covering, "_ROOM_ABOVE_THE_CAP", 0.1)
    with pytest.warns(RuntimeWarning, match="were cut off"):
        solve(problem_of("completion", [1, 9], **PAUSING), "job-cover", as_published=True)


def test_a_run_that_is_cut_short_keeps_the_bound_of_its_last_round(monkeypatch):
    run, calls = Highs._run, []

    def stopped_in_the_second_round(adapter, clock):
        calls.append(clock)
        return run(adapter, clock) if len(calls) < 2 else Outcome(Ending.STOPPED)

    monkeypatch.setattr(Highs, "_run", stopped_in_the_second_round)
    problem = problem_of(
        "weighted-tardiness",
        TARDY["duration"],
        machines=2,
        preemption="any-machine",
        weight=TARDY["weight"],
        due=TARDY["due"],
    )
    with pytest.warns(RuntimeWarning, match="before it was finished"):
        relaxation = solve(problem, "job-cover", as_published=True).relaxation
    assert relaxation["bound"] == close(19.5) == relaxation["value"]


@given(st.integers(0, 2**32), st.sampled_from([0.1, 0.5, 3]))
def test_total_flow_time_on_a_long_horizon_is_within_two_plus_epsilon(seed, gap):
    problem = crowd(5, "flow", longest=10**6, load=2, seed=seed)
    with pytest.MonkeyPatch.context() as patch, pytest.warns(RuntimeWarning, match="rounded up"):
        patch.setattr(_aligned_lp, "_EVERY_SLOT_UP_TO", 0)
        result = solve(problem, "aligned", as_published=True, gap=gap)
    best = solve(problem).objective
    assert f"{2 + gap:g} times the optimum" in result.guarantee and verify(problem, result)
    assert result.objective <= (2 + gap) * best and result.relaxation["bound"] <= best
    lost = Fraction(int(result.relaxation["grid"].split()[2].rstrip(",")) - 1) * 5 * (5 + 3) / 2
    assert result.relaxation["bound"] == pytest.approx(max(0, result.relaxation["value"] - lost), rel=1e-6)


@pytest.mark.parametrize(
    ("problem", "method", "value", "best"),
    [
        (gap_instances.one_rich_job(100), "time-indexed", 1, 1),
        (gap_instances.odd_overlaps(3), "time-indexed", 2.5, 6),
        (gap_instances.halves_before_a_stream(2), "flow-outliers", 20.5, 30),
        (gap_instances.nearly_enough(16), "flow-knapsack", 1.095, 16),
        (gap_instances.one_machine_each(4), "flow-knapsack", 2.5, 4),
        (gap_instances.equal_jobs(4, 1), "knapsack-cover", 10, 10),
        (gap_instances.one_job_too_many(5), "job-cover", 1, 1),
    ],
)
def test_gap_instances(problem, method, value, best):
    assert solved(build(problem, method, as_published=True)) == pytest.approx(value, abs=1e-3)
    assert solve(problem).objective == best


def test_the_plain_time_indexed_lp_has_a_gap_on_a_long_job_in_a_stream():
    model = build(problem := gap_instances.long_job_in_a_stream(8), "time-indexed")
    model.cliques.deactivate()
    assert (solved(model), solve(problem).objective) == (close(44), 62)
    with pytest.raises(ProblemError, match="whole number from 1"):
        gap_instances.long_job_in_a_stream(0.5)


def test_the_assignment_rounding_takes_the_optimum_of_its_uncapped_lp():
    jobs = [{"id": k, "duration": 1, "profit": 3, "charge": {"m1": 1 + k}} for k in range(2)]
    model = build(Problem(jobs, objective="assignment", profit_target=1), "assignment", as_published=True)
    assert solved(model) == close(1 / 3)
    assert round_solution(model, as_published=True).objective == 1


@pytest.mark.parametrize(("profit", "target", "value"), [(1, 1, 2), (1000, 1, 2), (2, 3, 6)])
def test_equal_profits_become_a_number_of_jobs(profit, target, value):
    jobs = [{"id": k, "duration": 2, "profit": profit} for k in range(2)]
    model = build(Problem(jobs, objective="flow", profit_target=target, **PAUSING), "flow-outliers", as_published=True)
    assert solved(model) == close(value)
    assert round_solution(model, as_published=True).objective == (2 if target == 1 else 6)


@pytest.mark.parametrize(
    ("method", "objective", "profits", "target", "cost"),
    [("time-indexed", "completion", [10**8] * 2, 10**8 + 1, 3), ("assignment", "assignment", [10**15, 2], 2, 1)],
)
def test_a_target_that_a_sliver_of_a_job_decides_is_stated_in_whole_jobs(method, objective, profits, target, cost):
    jobs = [{"id": k, "duration": 1, "profit": profit, "charge": {"m1": 2 - k}} for k, profit in enumerate(profits)]
    with pytest.warns(RuntimeWarning, match="sliver"):
        result = solve(Problem(jobs, objective=objective, profit_target=target), method, as_published=True)
    assert result.objective == cost


def test_broadcast_in_unix_seconds_keeps_its_aligned_starts():
    problem = Problem([{"id": "a", "page": "x", "duration": 4, "release": 1_700_000_001}], objective="flow")
    result = solve(problem, "aligned", as_published=True, rounding=rounding.aligned)
    assert result.augmentation == {"speed": 48}


def test_the_short_form_of_the_flow_lp_is_no_finer_than_the_times():
    problem = problem_of("flow", [3600 * size for size in (9, 3, 5, 7)], target=2, **PAUSING)
    with pytest.warns(RuntimeWarning, match="3,600 ticks"):
        assert solve(problem, "flow-knapsack", as_published=True).objective == 3600 * (3 + 8)
