"""Runs CP-SAT, from OR-Tools, on shops with links, resources or further rules. It is given our schedule and our bound.

It runs on one worker with a budget of deterministic time, so that it repeats. Its schedules are timed again by our own
generator. Its bound cannot be re-checked, and a result marks it as coming from a search. OR-Tools is optional, so it is
imported only when the engine runs.
"""

import math
import threading
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np

from pyomo_sched._errors import TooLarge
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.shop._assembly import assembled
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._orders import has_several_steps
from pyomo_sched.problem._features import (
    EVERY_OBJECTIVE,
    FURTHER_RULES,
    INDEPENDENT_JOBS,
    LINKS,
    SEQUENCED_SHOP,
    Feature,
    Scope,
)

from ..engine import Engine, Snapshot
from ..findings import Findings, Notice, Proof
from .schedules import shop_costs

if TYPE_CHECKING:
    from ortools.sat.python.cp_model import CpModel, CpSolver, CpSolverStatus

_HANDLED = EVERY_OBJECTIVE | INDEPENDENT_JOBS | LINKS | Feature.MAXIMA | Feature.FALLING_COSTS
_MOST_JOBS, _MOST_OPTIONS = 1000, 5000  # The second counts pairs of a job and a pool that can run it.
_MOST_JOBS_IF_HARD = 30  # With setups, or as columns.
_LARGEST = 2.0**50  # Of times, and of the objective in its quanta.
_PRECEDENCES_PER_JOB = 0.5  # With fewer, our own duals close the gap on a sum sooner.
_WORK_PER_SECOND = 3e9  # Of its deterministic time.
_FIRST_SHARE, _GROWTH = 2.0, 2.5  # A run gets a multiple of its step's work. Each starts afresh, so that has to grow.
_JOBS_AT_ANY_LIMIT, _JOBS_PER_SECOND_ALLOWED = 250, 25  # On more, it only takes time from other searches.
_WINDING_UP = 0.1  # It is to stop so many seconds before the clock does.
_WATCH_EVERY = 0.02  # Seconds.


class CpSat(Engine):
    name = "CP-SAT"
    scopes = tuple(Scope(_HANDLED, needs=Feature.SHOP | link) for link in LINKS) + tuple(
        Scope(SEQUENCED_SHOP | LINKS | FURTHER_RULES, needs=Feature.SHOP | rule) for rule in FURTHER_RULES
    )
    _share = _FIRST_SHARE

    @classmethod
    def fits(cls, costs: Costs) -> bool:
        return cls.suits(costs) and find_spec("ortools") is not None

    @staticmethod
    def suits(costs: Costs) -> bool:
        """Returns whether CP-SAT can state the problem and is likely to help, whether or not it is installed."""
        assert isinstance(costs, ShopCosts)
        instance = costs.instance
        if instance.jobs > _MOST_JOBS or np.count_nonzero(instance.duration) > _MOST_OPTIONS:
            return False
        if not costs.quantum or max(instance.horizon, costs.ceiling() / costs.quantum) >= _LARGEST:
            return False
        if costs.features & FURTHER_RULES:  # Nothing else can prove more than the eased problem does.
            is_hard = _needs_columns(costs) or Feature.SETUPS in costs.features
            return not is_hard or instance.jobs <= _MOST_JOBS_IF_HARD
        has_many_links = len(instance.precedences.lag) >= _PRECEDENCES_PER_JOB * instance.jobs
        return costs.vees.exact and bool(costs.maxima or has_many_links)

    def step(self, state: Snapshot, work: float) -> Findings:
        costs = shop_costs(state)
        most_jobs = max(_JOBS_AT_ANY_LIMIT, _JOBS_PER_SECOND_ALLOWED * state.clock.limit)
        if costs.instance.jobs > most_jobs and has_several_steps(costs.instance) and state.solution is not None:
            self.exhausted = True
            return
        from ortools.sat.python import cp_model

        from .cp_sat_columns import ColumnModel
        from .cp_sat_model import ShopModel

        kind = ColumnModel if _needs_columns(costs) else ShopModel
        try:
            shop = kind(costs, state.solution, state.bound, state.value)
        except TooLarge:
            self.exhausted = state.solution is not None  # A schedule would narrow the jobs' windows.
            return
        solver = cp_model.CpSolver()
        self._configure(solver, state, work)
        status = _solve(solver, shop.model, state)
        if status in (cp_model.OPTIMAL, cp_model.FEASIBLE):
            columns = shop.columns(solver)
            yield assembled(costs, columns, np.ones(len(columns.job)))
            yield Proof(solver.best_objective_bound * costs.quantum)
        elif status == cp_model.INFEASIBLE and state.solution is None:
            yield Proof(math.inf)
        elif status != cp_model.UNKNOWN:  # It was given a schedule, so it has misread the model.
            self.exhausted = True
            yield Notice(f"CP-SAT answered {solver.status_name(status)}, and was not used.")

    def _configure(self, solver: "CpSolver", state: Snapshot, work: float) -> None:
        """Sets the parameters of the next run, and lengthens the run after it."""
        costs = shop_costs(state)
        has_choice_of_pools = (np.count_nonzero(costs.instance.duration, axis=1) > 1).any()
        settings = solver.parameters
        settings.num_workers = 1
        settings.catch_sigint_signal = False
        settings.random_seed = int(state.rng.integers(2**31))
        settings.linearization_level = 1 if costs.has_sum or has_choice_of_pools else 0  # At 0, it solves no LP.
        settings.max_deterministic_time = self._share * work / _WORK_PER_SECOND
        settings.max_time_in_seconds = max(0.0, state.clock.left - _WINDING_UP)
        self._share *= _GROWTH


def _needs_columns(costs: ShopCosts) -> bool:
    """Returns whether the shop has what intervals cannot state.

    That is shifts, pauses, resources with hours, setups that go on after downtime, or costs that are not V-shaped.
    """
    has_hours = costs.features & (Feature.SHIFTS | Feature.BREAKS | Feature.RESOURCE_CALENDARS)
    return bool(has_hours) or Feature.SETUPS | Feature.DOWNTIME in costs.features or not costs.vees.exact


def _solve(solver: "CpSolver", model: "CpModel", state: Snapshot) -> "CpSolverStatus":
    """Runs the solver until it ends or the clock is halted. Ctrl-C only raises a flag, so a thread passes that on."""
    done = threading.Event()

    def watch() -> None:
        while not done.wait(_WATCH_EVERY):
            if state.clock.halt[0]:
                solver.stop_search()

    watcher = threading.Thread(target=watch, name="pyomo_sched CP-SAT watch", daemon=True)
    watcher.start()
    try:
        return solver.solve(model)
    finally:
        done.set()
        watcher.join()


class CpSatNotice(Engine):
    """Tells the user once that CP-SAT would suit the problem, if it is not installed."""

    name = "CP-SAT notice"
    scopes = CpSat.scopes

    @classmethod
    def fits(cls, costs: Costs) -> bool:
        return CpSat.suits(costs) and not CpSat.fits(costs)

    def step(self, state: Snapshot, work: float) -> Findings:
        self.exhausted = True
        yield Notice(
            "CP-SAT often closes the gap on such a problem sooner. Install it: pip install 'pyomo_sched[cpsat]'."
        )
