"""A record of a rounding's intermediate steps, in the user's ids and times."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.problem._numbers import plain
from pyomo_sched.problem._parts import Id

StepValues: TypeAlias = dict[Any, Any]  # Each step has its own keys and values, which its rounding describes.


class Step(NamedTuple):
    """One state on the way from a point to a schedule. Each rounding's `help` lists its steps.

    Attributes:
        name: Which step of the paper it is. A step that repeats has one entry each time.
        values: What the step decided, usually by job, in the problem's own ids and times.

    Example:
        >>> import pyomo_sched as ps
        >>> problem = ps.Problem([ps.Job("a", 1, charge={"m1": 1, "m2": 2})], machines=2, objective="assignment")
        >>> ps.rounding.assignment(problem, {("a", "m1"): 0.5, ("a", "m2"): 0.5}).steps[0]
        Step(name='matching', values={'a': 'm1'})
    """

    name: str
    values: StepValues


class StepLog:
    """Collects steps, and translates their numbers of jobs, machines and slots into the user's terms.

    The arrays that it is given run over all jobs, or over those named in `about`. A log without an instance records
    nothing and is false, so that callers can skip what is costly to prepare.
    """

    def __init__(self, instance: Instance | None = None) -> None:
        self.steps: list[Step] = []
        self._instance = instance
        self._jobs = np.arange(instance.jobs if instance else 0)

    def __bool__(self) -> bool:
        return self._instance is not None

    def about(self, jobs: Ints) -> "StepLog":
        """Returns a view of the same record, whose arrays run over these jobs."""
        view = StepLog(self._instance)
        view.steps = self.steps
        view._jobs = self._jobs[jobs] if self else jobs
        return view

    def add(self, name: str, values: StepValues) -> None:
        """Records values that are in the user's terms already."""
        if self:
            self.steps.append(Step(name, dict(values)))

    def shares(self, name: str, shares: Floats) -> None:
        if self:
            self.add(name, {self.job(j): share for j, share in enumerate(shares.tolist())})

    def times(self, name: str, slots: Mapping[int, int] | Ints | Floats, parts: int = 1) -> None:
        """Records a time for each job. The given times count `parts` to the slot."""
        if self:
            given = slots.items() if isinstance(slots, Mapping) else enumerate(slots.tolist())
            self.add(name, {self.job(j): self.time(Fraction(slot) / parts) for j, slot in given})

    def machines(self, name: str, machines: Ints) -> None:
        """Records a machine for each job. A negative number rejects the job, which is recorded as None."""
        if self:
            self.add(name, {self.job(j): self.machine(i) for j, i in enumerate(machines.tolist())})

    def job(self, number: int) -> Id:
        assert self._instance
        return self._instance.problem.jobs[self._instance.source[self._jobs[number]]].id

    def machine(self, number: int) -> Id | None:
        assert self._instance
        return self._instance.facts.machines[number].id if number >= 0 else None

    def time(self, slot: int | Fraction) -> float:
        assert self._instance
        return plain(self._instance.time(slot))

    def length(self, slots: int) -> float:
        assert self._instance
        return plain(self._instance.step * slots)


NO_LOG = StepLog()
