"""States what the writers read of a result. `Result` has all of it, and so they need not know the driver."""

from typing import Protocol

from pyomo_sched._json_types import Record
from pyomo_sched.problem._parts import Id
from pyomo_sched.problem._problem import Problem
from pyomo_sched.problem._schedule import Schedule


class Outcome(Protocol):
    """The fields are those of `Result`."""

    @property
    def status(self) -> str: ...

    @property
    def objective(self) -> float | None: ...

    @property
    def lower_bound(self) -> float | None: ...

    @property
    def gap(self) -> float | None: ...

    @property
    def schedule(self) -> Schedule: ...

    @property
    def rejected(self) -> list[Id]: ...

    @property
    def method(self) -> str: ...

    @property
    def seconds(self) -> float: ...

    @property
    def guarantee(self) -> str | None: ...

    @property
    def augmentation(self) -> dict[str, float] | None: ...

    @property
    def certificate(self) -> Record | None: ...

    @property
    def reason(self) -> str | None: ...

    @property
    def parts(self) -> dict[str, float] | None: ...

    @property
    def columns(self) -> dict[str, list[str]] | None: ...

    @property
    def moved(self) -> list[Record] | None: ...

    @property
    def handover(self) -> Record | None: ...

    @property
    def _problem(self) -> Problem | None: ...

    def to_dict(self) -> Record: ...
