"""What a method is. Each imports its models only when it needs them, since importing Pyomo takes a while."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..instance._costs import Costs, Makespan
from ..problem._problem import Problem
from ..instance._instance import Solution
from ..driver._makespan import least_makespan
from ..driver._loop import Pipeline
from ..driver._state import SearchState


class Method(ABC):
    """What is proved about a run's schedule goes in `run.guarantee`, once the step that proves it is done."""

    name: str

    @abstractmethod
    def objection(self, problem: Problem, *, published: bool) -> str | None:
        """Why the method does not cover the problem, as the end of a sentence that begins with its name."""

    def suits(self, problem: Problem) -> bool:
        """Whether to choose it unasked for a problem that it covers."""
        return True

    @abstractmethod
    def improve(self, state: SearchState, *, named: bool) -> None:
        """The default solve, from a first answer on. If the user `named` the method, its LP is always solved."""

    @abstractmethod
    def publish(self, state: SearchState) -> None:
        """Set `run.published` to what the paper's own algorithm gives."""


class LpMethod(Method):
    def improve(self, state: SearchState, *, named: bool) -> None:
        if isinstance(state.costs, Makespan):
            least_makespan(state, self.relax, required=named)
        else:
            Pipeline(state, self.relax, required=named).solve()

    @abstractmethod
    def relax(self, state: SearchState) -> None:
        """Solve the LP, and offer the run its multipliers and its roundings."""

    @abstractmethod
    def build(self, costs: Costs, *, integer: bool, horizon: int) -> Any:
        """The whole model."""

    @abstractmethod
    def roundings(self, costs: Costs, model: Any, rng: np.random.Generator) -> Iterator[Solution]:
        """Plans from the values of a model's variables: for an integer point, its own schedule alone."""


def first_objection(problem: Problem, *refused: str) -> str | None:
    """The first of the named features that the problem has, worded for `Method.objection`."""
    jobs, machines, target = problem.jobs, problem._machines, problem.profit_target
    features = {
        "several machines": lambda: len(machines) > 1,
        "releases": lambda: any(job.release for job in jobs),
        "deadlines": lambda: any(job.deadline is not None for job in jobs),
        "downtime": lambda: any(machine.downtime for machine in machines),
        "capacities": lambda: any(machine.capacity is not None for machine in machines),
        "penalties": lambda: any(job.penalty is not None and not job.required for job in jobs),
        "required jobs": lambda: target is not None and any(job.required for job in jobs),
        "profit targets": lambda: target is not None,
        "several profit targets": lambda: isinstance(target, dict) and len(target) > 1,
        "weights": lambda: problem._weighted and any(job.weight != 1 for job in jobs),
        "unrelated machines": lambda: any(len(set(job._durations())) > 1 for job in jobs),
        "restricted machines": lambda: any(
            isinstance(job.duration, dict) and len(job.duration) < len(machines) for job in jobs
        ),
        "preemption": lambda: problem.preemption != "none",
        "pages": lambda: problem._broadcast,
    }
    return next((f"does not take {name}" for name in refused if features[name]()), None)
