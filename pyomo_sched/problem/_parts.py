"""Jobs and machines."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from .._errors import ProblemError
from . import _fields
from ._setups import ANY_FAMILY, Setups, read_setups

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
        curve: The cost of each end time, as `[time, cost]` points or a function. Points may fall, except on
            their last stretch; a function must not.
        charge: The cost of running on each machine, for the objective `assignment`.
        page: Makes the job a broadcast request: one transmission serves all waiting requests for the page.
        family: For setups. By default the job's id.
        early_weight: The factor on earliness in `weighted-earliness-tardiness`.
        after: The ids of the jobs that must end before this one starts, or a lag for each of them.
        counted: False for a step on the way to another job. It then counts only in `makespan` and `assignment`.
        needs: How much of each resource the job holds while it runs.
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
    family: Id | None = None
    early_weight: float = 1
    after: Sequence[Id] | Mapping[str, float] = ()
    counted: bool = True
    needs: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        put = object.__setattr__
        put(self, "id", _fields.identifier(self.id, "job"))
        job = f"Job {self.id!r}: "
        # Most values are small whole numbers or defaults, and a large table has millions.
        if not (type(self.duration) is int and 0 < self.duration <= _fields.LARGEST_NUMBER):
            put(self, "duration", _fields.number_or_named(self.duration, job + "duration", positive=True))
        if not self.duration:
            raise ProblemError(f"{job}duration names no machine. Give a duration on at least one.")
        for name, check in _NUMBERS.items():
            if not (type(value := getattr(self, name)) is int and 0 <= value <= _fields.LARGEST_NUMBER):
                put(self, name, check(value, job + name))
        for name in ("required", "counted"):
            if type(value := getattr(self, name)) is not bool:
                put(self, name, _fields.flag(value, job + name))
        if type(self.after) is not tuple or self.after:
            put(self, "after", () if self.after is None else _fields.predecessors(self.after, job + "after"))
        for name, read in _OPTIONAL_FIELDS.items():
            if (value := getattr(self, name)) is not None:
                put(self, name, read(value, job + name))


def duration_on(job: Job, machine: Id) -> float | None:
    return job.duration.get(str(machine)) if isinstance(job.duration, Mapping) else job.duration


def durations_of(job: Job) -> list[float]:
    return list(job.duration.values()) if isinstance(job.duration, dict) else [job.duration]  # type: ignore[list-item]


def _family(value: Any, place: str) -> Id:
    if value == ANY_FAMILY:
        raise ProblemError(f"{place} is {ANY_FAMILY!r}, which in setups stands for any family. Give it another name.")
    return _fields.identifier(value, "family")


_NUMBERS: dict[str, Callable[[Any, str], Any]] = {
    "release": _fields.number,
    "weight": _fields.number,
    "profit": _fields.number_or_named,
    "early_weight": _fields.number,
}
_OPTIONAL_FIELDS: dict[str, Callable[[Any, str], Any]] = {
    "due": lambda value, place: _fields.number(value, place, least=None),
    "deadline": _fields.number,
    "penalty": _fields.number,
    "curve": _fields.curve,
    "charge": _fields.named_numbers,
    "page": lambda value, _: _fields.identifier(value, "page"),
    "family": _family,
    "needs": _fields.named_numbers,
}


@dataclass(frozen=True, slots=True)
class Machine:
    """Something that runs one job at a time.

    Attributes:
        id: A text or a whole number, unique in the problem.
        downtime: `[from, to]` windows in which nothing runs.
        capacity: The most working time that the machine may be given in all. Setups do not count.
        shifts: `{"every": period, "open": [[from, to], ...]}`, repeating from time 0. Outside them it is down.
        family: What it is set up for at time 0. Without one, its first job needs no setup.
        setups: Its own setup times, in place of the problem's.
    """

    id: Id
    _: KW_ONLY
    downtime: Sequence[Sequence[float]] = ()
    capacity: float | None = None
    shifts: Mapping[str, Any] | None = None
    family: Id | None = None
    setups: Setups | None = None

    def __post_init__(self) -> None:
        put = object.__setattr__
        put(self, "id", _fields.identifier(self.id, "machine"))
        machine = f"Machine {self.id!r}: "
        put(self, "downtime", _fields.pairs(self.downtime, machine + "downtime", "[from, to]"))
        for start, end in self.downtime:
            if end <= start:
                raise ProblemError(f"{machine}downtime runs from {start} to {end}. Make it end after it begins.")
        readers = {"capacity": _fields.number, "shifts": _fields.shifts, "family": _family, "setups": read_setups}
        for name, read in readers.items():
            if (value := getattr(self, name)) is not None:
                put(self, name, read(value, machine + name))  # type: ignore[operator]
