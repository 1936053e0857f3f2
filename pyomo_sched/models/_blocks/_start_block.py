"""The questions that a modeller can ask of a built time-indexed model, whole or lazy, without free preemption.

A `StartBlock` is an object beside the Pyomo block, and no subclass of one. Pyomo moves a block's components and
attributes into a block of its own when a rule returns it, and some of its transformations rename components. Both leave
this object intact.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction

import pyomo.environ as pyo
from pyomo.core.expr.numvalue import NumericValue

from pyomo_sched._errors import ProblemError, listing, suggestion
from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._quantities import Kind, Quantity
from pyomo_sched.instance._shares import Shares
from pyomo_sched.instance._types import NEVER
from pyomo_sched.instance.shop._instance import ShopInstance
from pyomo_sched.problem import _fields
from pyomo_sched.problem._numbers import Exact, exact, on_grid, simplest, ticks
from pyomo_sched.problem._parts import Id
from pyomo_sched.problem._schedule import Schedule
from pyomo_sched.solvers._types import Component, Expression, Model, Variable

from .._parts._base import ImpliedRows
from ._as_built import AsBuilt, Difference, Edit
from ._source import Source

_ATTRIBUTE = "_pyomo_sched_block"


def start_block_in(model: Model) -> "StartBlock | None":
    """Returns the object that stands beside this Pyomo block, or None if it has none."""
    return vars(model).get(_ATTRIBUTE)


class StartBlock(ABC):
    """Knows a block's components and quantities, and gives it the methods `work`, `started` and `ended`."""

    def __init__(self, model: Model) -> None:
        if model.component("own_cost") is None:
            # `objective.expr += more` takes the name off a named expression. This one is then still in the objective.
            model.own_cost = pyo.Expression(expr=model.cost.expr)
            model.cost.set_value(model.own_cost)
        self.jobs = model.Jobs
        self.selected = model.selected
        self.cost = model.own_cost
        self.penalties = model.penalties
        self.quantities = model.quantities
        self.targets = model.earns
        self.stated: dict[Quantity, Expression] = {}  # The variable or expression of each quantity so far.
        self.setup_slots: Component | None = None  # The total slots of setup, if they are a cost.
        self.running_cost: Component | None = None  # The jobs' own costs, if `cost` has them as one term.
        self.inner_variables: list[Component] = []  # Components that follow from the schedule.
        self.schedule_rows: list[Component] = []  # Components that say no more than that the jobs form a schedule.
        self.largest_rows = [  # Those that bound the objective's largest terms.
            part for name in ("all_done", "within_largest") if (part := model.component(name)) is not None
        ]
        self.largest: list[Variable] = [  # The variables that those rows hold up.
            variable for name in ("makespan", "largest") for variable in getattr(model, name, {}).values()
        ]
        self.next_start: Schedule | None = None  # A schedule from before new data came, to start the next solve.
        model.__dict__.update({_ATTRIBUTE: self, "work": self.work, "started": self.started, "ended": self.ended})

    @property
    def model(self) -> Model:
        return self.jobs.parent_block()

    @property
    def name(self) -> str:
        return str(self.model.name)

    @property
    def source(self) -> Source:
        source: Source = self.model._pyomo_sched
        return source

    @property
    def as_built(self) -> AsBuilt:
        as_built: AsBuilt = self.model._as_built
        return as_built

    @property
    def instance(self) -> Instance:
        return self.source.costs.instance

    @property
    def is_integer(self) -> bool:
        return all(variable.is_integer() for variable in self.selected.values())

    @property
    def most_setup_slots(self) -> int:
        """A bound on the total slots of setup in any schedule."""
        instance = self.instance
        return instance.jobs * int(instance.setups.time.max()) if isinstance(instance, ShopInstance) else 0

    def differences(self) -> list[Difference]:
        """Returns the edits that the block has had since it was built."""
        return list(self.as_built.differences(self.model))

    def renew(self, kind: type["StartBlock"], asked: Mapping[Quantity, Expression]) -> None:
        """Starts afresh as a block of that kind, after the model has been given new components.

        It stays the same object, since the user may hold its methods. `asked` has the members of `quantities` that the
        user's rows may hold, which are defined anew.
        """
        model = self.model
        vars(self).clear()
        self.__class__ = kind
        kind.__init__(self, model)
        for quantity, member in asked.items():
            self._define(quantity, member)
        self.stated |= asked

    def is_implied(self, component: Component) -> bool:
        """Whether every schedule keeps these lazy rows."""
        return isinstance(component, ImpliedRows) and component.parent_block() is self.model

    def work(
        self, start: float, end: float, jobs: Iterable[Id] | None = None, machines: Iterable[Id] | None = None
    ) -> Expression:
        """Returns the time that jobs run between two times, without setups and pauses, for use in your rows.

        Args:
            start: When the window begins.
            end: When it ends.
            jobs: The ids of the jobs that count. By default all do.
            machines: The ids of the machines that count. If given, steps that use no machine do not count.
        """
        low = self._slot(start, "The start of the window")
        high = self._slot(end, "The end of the window")
        if high < low:
            raise ProblemError(f"The window runs from {start} to {end}. Make it end after it begins.")
        return self.quantity(Quantity(Kind.WORK, self._job_numbers(jobs), self._pool_numbers(machines), low, high))

    def started(self, job: Id, time: float) -> Expression:
        """Returns an expression that is 1 if the job starts at that time or earlier, and otherwise 0."""
        return self.quantity(Quantity(Kind.STARTED, self._job_numbers([job]), high=self._slot(time, "The time")))

    def ended(self, job: Id, time: float) -> Expression:
        """Returns an expression that is 1 if the job ends at that time or earlier, and otherwise 0."""
        return self.quantity(Quantity(Kind.ENDED, self._job_numbers([job]), high=self._slot(time, "The time")))

    def _slot(self, time: float, place: str) -> Exact:
        """Checks a user's time, and returns it in slots, which may be fractional. `place` names it in an error."""
        instance = self.instance
        if isinstance(time, NumericValue) and not time.is_constant():
            raise ProblemError(
                f"{place} is {time}, which may change, and the block would not follow. Give a number, such as "
                "pyo.value(...), and state the row again when that changes."
            )
        time = pyo.value(time) if isinstance(time, NumericValue) else time
        if time in (math.inf, -math.inf):
            return NEVER if time > 0 else -NEVER
        time = _fields.number(time, place, least=None)
        on_tick = ticks(time, instance.step, up=True) * instance.step if on_grid(time, instance.step) else exact(time)
        return simplest(Fraction(on_tick - instance.origin, instance.step))

    def _job_numbers(self, jobs: Iterable[Id] | None) -> tuple[int, ...] | None:
        if jobs is None:
            return None
        given = _fields.items(jobs, "jobs", "a list of job ids")
        for job in given:
            if job not in self.jobs:
                raise ProblemError(f"The block has no job {job!r}. {suggestion(job, self.jobs)}")
        return tuple(sorted({self.jobs.ord(job) - 1 for job in given}))

    def _pool_numbers(self, machines: Iterable[Id] | None) -> tuple[int, ...] | None:
        if machines is None:
            return None
        instance = self.instance
        numbers = {machine.id: i for i, machine in enumerate(instance.facts.machines)}
        given = _fields.items(machines, "machines", "a list of machine ids")
        for machine in given:
            if machine not in numbers:
                raise ProblemError(f"The block has no machine {machine!r}. {suggestion(machine, numbers)}")
        pools = tuple(sorted({int(instance.pool_of[numbers[machine]]) for machine in given}))
        if sum(instance.count[list(pools)]) > len(set(given)):
            raise ProblemError(
                f"A pooled block cannot tell {listing(given)} from identical machines. Use pooled=False."
            )
        return pools

    def quantity(self, quantity: Quantity) -> Expression:
        """Returns the quantity's variable or expression, and adds it to the model on the first call."""
        if quantity not in self.stated:
            member = self.stated[quantity] = self._new_member()
            self._define(quantity, member)
            self.as_built.include(self.quantities, [member])
        return self.stated[quantity]

    @abstractmethod
    def _new_member(self) -> Expression:
        """Adds a member to the component `quantities`, and returns it."""

    @abstractmethod
    def _define(self, quantity: Quantity, member: Expression) -> None:
        """Makes that member stand for the quantity."""

    @abstractmethod
    def shares(self) -> Shares:
        """Returns the point in the variables."""

    @abstractmethod
    def load(self, shares: Shares) -> None:
        """Puts a point in the variables."""

    def can_read(self, difference: Difference) -> bool:
        """Whether a search that sees only the block's quantities can honour this edit."""
        return difference.edit is Edit.NARROWED and difference.part.parent_component() is self.selected

    def _load_selection(self, shares: Shares) -> None:
        set_values(self.selected.values(), shares.selected(len(self.jobs)).tolist())


def set_values(variables: Iterable[Variable], levels: Iterable[float]) -> None:
    """Gives the variables these values. Fixed variables keep theirs."""
    for variable, level in zip(variables, levels):
        if variable.value != level and not variable.fixed:
            variable.set_value(level, skip_validation=True)


def named_quantities(m: Model) -> Iterator[tuple[Quantity, Component, object]]:
    """Yields the quantities that a block is built with, each with the component and index under which users find it.

    Each job has its start, its completion and its share on each machine, in that order. The modes of all jobs come
    last.
    """
    for j, job in enumerate(m.Jobs):
        yield Quantity(Kind.START, (j,)), m.start, job
        yield Quantity(Kind.COMPLETION, (j,)), m.completion, job
        for i, machine in enumerate(m.Machines):
            yield Quantity(Kind.RUNS, (j,), (i,)), m.assigned, (job, machine)
    modes: dict[Id, int] = {}
    for job, name in getattr(m, "Modes", ()):
        modes[job] = modes.get(job, -1) + 1
        yield Quantity(Kind.RUNS, (m.Jobs.ord(job) - 1,), mode=modes[job]), m.mode, (job, name)
