"""Jobs and machines."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from .._errors import ProblemError
from . import _fields

Id = str | int


@dataclass(frozen=True, slots=True)
class Job:
    """A piece of work. Times are in any one unit; fields that the objective does not use are ignored.

    Attributes:
        id: A text or a whole number, unique in the problem.
        duration: A positive number, or one per machine id. A machine that is not named cannot run the job.
        release: The earliest start.
        due: The soft due date. Without one the job is never late.
        deadline: The hard latest end.
        weight: The factor on the job's term in a `weighted-` objective.
        profit: What the job earns towards every profit target, or a number per target name.
        required: Whether the job must be done even though a profit target or a penalty would let it go.
        penalty: Makes the job optional, and is added to the objective if it is rejected.
        curve: The cost of each end time, as `[time, cost]` points or a function. It must never fall.
        charge: The cost of running on each machine, for the objective `assignment`.
        page: Makes the job a broadcast request: one transmission serves all waiting requests for the page.
    """

    id: Id
    duration: float | Mapping[str, float]
    _: KW_ONLY
    release: float = 0
    due: float | None = None
    deadline: float | None = None
    weight: float = 1
    profit: float | Mapping[str, float] = 1
    required: bool = False
    penalty: float | None = None
    curve: Sequence[Sequence[float]] | Callable[[float], float] | None = None
    charge: Mapping[str, float] | None = None
    page: Id | None = None

    def __post_init__(self) -> None:
        put = object.__setattr__
        put(self, "id", _fields.identifier(self.id, "job"))
        job = f"Job {self.id!r}: "
        put(self, "duration", _fields.number_or_named(self.duration, job + "duration", positive=True))
        if not self.duration:
            raise ProblemError(f"{job}duration names no machine. Give a duration on at least one.")
        put(self, "release", _fields.number(self.release, job + "release"))
        put(self, "weight", _fields.number(self.weight, job + "weight"))
        put(self, "profit", _fields.number_or_named(self.profit, job + "profit"))
        put(self, "required", _fields.flag(self.required, job + "required"))
        for name, read in _OPTIONAL_FIELDS.items():
            if (value := getattr(self, name)) is not None:
                put(self, name, read(value, job + name))


def duration_on(job: Job, machine: Id) -> float | None:
    return job.duration.get(str(machine)) if isinstance(job.duration, Mapping) else job.duration


def durations_of(job: Job) -> list[float]:
    return list(job.duration.values()) if isinstance(job.duration, dict) else [job.duration]  # type: ignore[list-item]


_OPTIONAL_FIELDS: dict[str, Callable[[Any, str], Any]] = {
    "due": lambda value, place: _fields.number(value, place, least=None),
    "deadline": _fields.number,
    "penalty": _fields.number,
    "curve": _fields.curve,
    "charge": _fields.named_numbers,
    "page": lambda value, _: _fields.identifier(value, "page"),
}


@dataclass(frozen=True, slots=True)
class Machine:
    """Something that runs one job at a time.

    Attributes:
        id: A text or a whole number, unique in the problem.
        downtime: `[from, to]` windows in which nothing runs.
        capacity: The most working time that the machine may be given in all.
    """

    id: Id
    _: KW_ONLY
    downtime: Sequence[Sequence[float]] = ()
    capacity: float | None = None

    def __post_init__(self) -> None:
        put = object.__setattr__
        put(self, "id", _fields.identifier(self.id, "machine"))
        machine = f"Machine {self.id!r}: "
        put(self, "downtime", _fields.pairs(self.downtime, machine + "downtime", "[from, to]"))
        for start, end in self.downtime:
            if end <= start:
                raise ProblemError(f"{machine}downtime runs from {start} to {end}. Make it end after it begins.")
        if self.capacity is not None:
            put(self, "capacity", _fields.number(self.capacity, machine + "capacity"))
