"""Problems for tests: from columns of numbers, and from Hypothesis."""

from inspect import isabstract
from unittest.mock import patch

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import strategies as st

from pyomo_sched import Problem, build
from pyomo_sched._clock import Clock
from pyomo_sched._search.engines.engine import Engine, Options
from pyomo_sched.certificate.time._multipliers import Multipliers, TimeMultipliers
from pyomo_sched.certificate.time._rows import ProfitCover
from pyomo_sched.driver._state import SearchState
from pyomo_sched.embedding import _routing
from pyomo_sched.embedding._reader import Unreadable
from pyomo_sched.instance._conversion import instance_of
from pyomo_sched.instance.shop import _costs as shop_costs

SUMS = ["completion", "flow", "tardiness", "late-jobs", "flow-norm", "exponential", "curve"]
EVERY_OBJECTIVE = [*SUMS, "makespan", "assignment"]
PREEMPTIONS = ["none", "same-machine", "any-machine"]
FEATURES = ("releases", "deadlines", "downtime", "capacity", "unrelated", "penalties", "targets")
MOST_BATCHES = 30  # A contract test draws further problems until it has met every feature that the engine lists.
seeds = st.integers(0, 2**32)
SOLVERS = ["highs", "glpk", "gurobi", "scip"]


def close(value):
    return pytest.approx(value, rel=1e-6, abs=1e-6)


def problem_of(objective, duration, *, machines=1, target=None, preemption="none", norm=2, **columns):
    """A duration may be a tuple, with one entry per machine and 0 where the job is barred."""
    jobs = []
    for j, size in enumerate(duration):
        size = {f"m{i + 1}": time for i, time in enumerate(size) if time} if isinstance(size, tuple) else size
        jobs.append({"id": f"j{j}", "duration": size} | {name: column[j] for name, column in columns.items()})
    return Problem(jobs, objective=objective, machines=machines, profit_target=target, preemption=preemption, norm=norm)


def costs_of(problem, **options):
    return shop_costs.costs_of(
        instance_of(problem if isinstance(problem, Problem) else Problem.from_dict(problem), **options)
    )


def run_of(problem, below=None):
    return SearchState(costs_of(problem), Clock(), np.random.default_rng(0), Options(), below)


def solved_as_it_stands(model, **options):
    """By the solver, on the model's own rows, where an integer block would otherwise go to the package's search."""
    with patch.object(_routing, "_require_readable", side_effect=Unreadable("of a test")):
        return solved(model, **options)


def solved(model, solver="highs", **options):
    pyo.assert_optimal_termination(pyo.SolverFactory("pyomo_sched").solve(model, solver=solver, **options))
    return pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))


def lp_value(problem, method, *, lazy=True, **options):
    model = build(problem, method, **options)
    for name in ("covers", "cliques") if not lazy else ():
        model.del_component(name)
    return solved(model)


@st.composite
def problems(
    draw, jobs=(1, 4), longest=3, machines=(1, 2), kinds=EVERY_OBJECTIVE, preemptions=PREEMPTIONS, features=FEATURES
):
    """As JSON. Small numbers make ties and zero weights common."""

    def number(low, high):
        return draw(st.integers(low, high))

    count, names = number(*jobs), [f"m{i + 1}" for i in range(number(*machines))]
    kind, preemption = draw(st.sampled_from(kinds)), draw(st.sampled_from(preemptions))
    preemption = "same-machine" if (kind, preemption) == ("assignment", "any-machine") else preemption
    has, span = {feature for feature in features if not number(0, 2)}, max(2, count * longest // (2 * len(names)))
    problem = {
        "objective": "weighted-" * (kind in SUMS and draw(st.booleans())) + kind,
        "preemption": preemption,
        "jobs": [],
    }
    problem |= {"exponential": {"rate": 0.25}, "flow-norm": {"norm": draw(st.sampled_from([2, 3, 1.5]))}}.get(kind, {})
    targets = draw(st.sampled_from([[None], ["a", "b"]])) if "targets" in has else []
    for j in range(count):
        job = {"id": f"j{j}", "duration": number(1, longest), "weight": number(0, 4), "due": number(0, 2 * span)}
        job["release"] = number(0, span) if "releases" in has else 0
        if "unrelated" in has:
            own = draw(st.lists(st.sampled_from(names), min_size=1, unique=True))
            job["duration"] = {
                name: job["duration"] if preemption == "any-machine" else number(1, longest) for name in own
            }
        if "deadlines" in has and number(0, 1):
            job["deadline"] = job["release"] + number(1, longest + 2 * span)
        if "penalties" in has and kind not in ("makespan", "flow-norm") and number(0, 1):
            job["penalty"] = number(0, 3 * span)
        if targets:
            job |= {
                "profit": number(0, 5) if targets == [None] else {name: number(0, 5) for name in targets},
                "required": not number(0, 5),
            }
        if kind == "curve":
            times = sorted(draw(st.sets(st.integers(0, 3 * span), min_size=1, max_size=3)))
            job["curve"] = [list(point) for point in zip(times, sorted(number(-2, 9) for _ in times))]
        if kind == "assignment":
            job["charge"] = {name: number(0, 9) for name in names}
        problem["jobs"].append(job)
    if targets:
        problem["profit_target"] = (
            number(0, 3 * count) if targets == [None] else {name: number(0, 2 * count) for name in targets}
        )
    problem["machines"] = [{"id": name} for name in names]
    for machine in problem["machines"]:
        if "downtime" in has:
            machine["downtime"] = [
                [start := number(0, 2 * span), start + number(1, longest)] for _ in range(number(0, 2))
            ]
        if "capacity" in has and number(0, 1):
            machine["capacity"] = number(1, 3 * span)
    return problem


SHOP_FEATURES = ("setups", "shifts", "early", "largest", "blend", "after", "needs")
FAMILIES = ["red", "blue", "green"]


@st.composite
def shops(draw, jobs=(1, 4), always=(), sometimes=SHOP_FEATURES, preemptions=("none", "breaks"), **options):
    """One of `problems`, with some of the features of real shops."""

    def number(low, high):
        return draw(st.integers(low, high))

    def table():
        names = [*FAMILIES, "*"]
        entries = {a: {b: number(0, 3) for b in names if number(0, 2)} for a in names if number(0, 3)}
        return number(1, 3) if not number(0, 3) else entries | {"*": entries.get("*", {}) | {"*": number(0, 2)}}

    data = draw(problems(jobs, preemptions=preemptions, **options))
    has, own, machines = {*always, *(name for name in sometimes if not number(0, 2))}, data["jobs"], data["machines"]
    if "setups" in has:
        data["setups"] = table()
        for part in own + machines:
            part |= {"family": draw(st.sampled_from(FAMILIES))} if number(0, 2) else {}
        for machine in machines:
            machine |= {} if number(0, 3) else {"setups": table()}
    for machine in machines if "shifts" in has else ():
        patterns = [[[0, 4]], [[1, 4]], [[0, 1], [3, 5]], [[0, 2], [3, 4]], [[0, 2], [2, 5]]]
        machine |= {"shifts": {"every": 5, "open": draw(st.sampled_from(patterns))}} if number(0, 3) else {}
    if "early" in has:
        data["objective"] = draw(st.sampled_from(["earliness-tardiness", "weighted-earliness-tardiness", "curve"]))
        for job in own:
            times = sorted(draw(st.sets(st.integers(0, 9), min_size=1, max_size=3)))
            points = [[time, number(-2, 9)] for time in times]
            job |= {"early_weight": number(0, 3), "curve": [*points, [times[-1] + 2, points[-1][1] + number(0, 5)]]}
    largest = ["makespan", "max-tardiness", "weighted-max-tardiness", "max-flow", "weighted-max-flow"]
    if "largest" in has and "early" not in has:
        data["objective"] = draw(st.sampled_from(largest))
        for job in own:
            job.pop("penalty", None)
    if "blend" in has and "norm" not in data["objective"]:
        other = draw(st.sampled_from([*largest, "late-jobs", "weighted-flow", "setup", "setup"]))
        data["objective"] = {data["objective"]: number(1, 3), other: draw(st.sampled_from([1, 2, 0.5]))}
    for k, job in enumerate(own):
        if "after" in has and k and number(0, 2):
            job["after"] = {own[number(0, k - 1)]["id"]: number(0, 2) for _ in range(number(1, 2))}
        if "after" in has or "uncounted" in has:
            job["counted"] = bool(number(0, 3))
        if "needs" in has:
            data["resources"] = {"crew": 2, "crane": 1}
            job["needs"] = {"crew": number(0, 2), "crane": int(not number(0, 2))}
    data["jobs"] = draw(st.permutations(own))
    return data


FURTHER_RULES = ("links", "modes", "people", "outside", "overtime")


@st.composite
def further_shops(draw, always=(), jobs=(2, 3)):
    """One of `shops`, with some of the further rules."""

    def number(low, high):
        return draw(st.integers(low, high))

    kinds = ["completion", "flow", "tardiness", "late-jobs", "curve", "makespan"]
    features = [name for name in FEATURES if name != "targets"]
    data = draw(
        shops(jobs, sometimes=[name for name in SHOP_FEATURES if name != "after"], kinds=kinds, features=features)
    )
    has, own = {*always, *(name for name in FURTHER_RULES if not number(0, 2))}, data["jobs"]
    hours = [[[0, 3]], [[2, 5]], [[0, 1], [2, 4]], [[4, 5]]]
    resources = data.setdefault("resources", {})
    if "people" in has:
        away = [{"shifts": {"every": every, "open": one}} for one in hours for every in (5, 10)]
        resources["fitter"] = {"amount": number(1, 2), **draw(st.sampled_from([*away, {"downtime": [[1, 3]]}]))}
        resources["fitter"] |= {} if number(0, 2) else {"extra_shifts": [[number(2, 5), number(6, 9)]]}
    for machine in data["machines"] if "overtime" in has else ():
        machine.setdefault("shifts", {"every": 5, "open": draw(st.sampled_from(hours))})
        machine["extra_shifts"] = [[start := number(0, 8), start + number(1, 4)]]
    may_cost = isinstance(data["objective"], dict) or not any(
        word in data["objective"] for word in ("max-", "makespan")
    )
    for k, job in enumerate(own):
        if "outside" in has and (not k or number(0, 1)):
            job |= {"off_machine": True, "duration": number(0, 3), "counted": bool(number(0, 3))}
        if "people" in has and (not k or number(0, 1)):
            job["needs"] = job.get("needs", {}) | {"fitter": 1}
        if "modes" in has and (not k or number(0, 1)):
            resources |= {"setter": 1, "helper": 1}
            quick = {"duration": number(0 if job.get("off_machine") else 1, 2), "needs": {"setter": 1}}
            job["modes"] = {"quick": quick | {"cost": number(0, 3) * may_cost}, "usual": {}}
            job["modes"] |= {} if number(0, 1) else {"usual": {"needs": {"helper": 1}, "cost": 0.5 * may_cost}}
        if k and ("links" in has or "outside" in has) and (k == 1 or number(0, 1)):
            link = {"from": draw(st.sampled_from(["end", "start"])), "to": draw(st.sampled_from(["start", "end"]))}
            link["least"] = number(-2, 2)
            link |= {"most": link["least"] + number(0, 3)} if number(0, 2) else {}
            job["after"] = {own[number(0, k - 1)]["id"]: link if "links" in has else number(0, 1)}
            own[k - 1]["counted"] = bool(number(0, 1))
    data["jobs"] = draw(st.permutations(own))
    return data


def crowd(count, objective="weighted-tardiness", *, longest=20, load=None, seed=0, **fields):
    """A larger random problem. `load` spreads the releases."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, longest + 1, count)
    span = int(sizes.sum()) // fields.get("machines", 1)
    release = rng.integers(0, int(span / load) + 1, count) if load else 0 * sizes
    due = release + sizes + rng.integers(0, span // (8 if load else 2) + 1, count)
    numbers = {
        "release": release,
        "due": due,
        "weight": rng.integers(1, 10, count),
        "profit": rng.integers(1, 10, count),
    }
    return problem_of(
        objective, sizes.tolist(), **fields, **{name: column.tolist() for name, column in numbers.items()}
    )


def random_multipliers(instance, rng, scale):
    at = np.unique(np.r_[0, rng.integers(1, instance.horizon + 3, rng.choice([1, 3, 5, 30]))])
    curve = TimeMultipliers(
        at, scale * rng.random((instance.pools, len(at))), not instance.preemptive and bool(rng.integers(2))
    )
    capacity_multipliers = {pool: scale * rng.random() for pool in np.flatnonzero(instance.capacity < 10**6).tolist()}
    held = tuple(np.flatnonzero(rng.random(instance.jobs) < 0.3).tolist())
    return Multipliers(
        curve, capacity_multipliers, {ProfitCover(k, held): 3 * rng.random() for k in range(len(instance.need))}
    )


def step(state, engine, work):
    state.take_all(engine.step(state, work), engine.name)


def engines(base=Engine):
    """Every engine that lists its features."""
    found = [kind for child in base.__subclasses__() for kind in (child, *engines(child))]
    return sorted(
        {kind for kind in found if getattr(kind, "scopes", ()) and not isabstract(kind)}, key=lambda kind: kind.__name__
    )
