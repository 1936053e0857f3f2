"""Jobs and machines, the parts of a problem. Each validates its own fields when it is made."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from .._errors import ProblemError, shown
from .._json_types import IdKey, Json, Record
from . import _fields
from ._setups import ANY_FAMILY, Setups, read_setups

Id = str | int
# The default duration. It is untyped because no finished job has it: `__post_init__` replaces or refuses it.
_OF_FIRST_MODE: Any = None


@dataclass(frozen=True, slots=True)
class Job:
    """A piece of work. Times are in any one unit; fields that the objective does not use are ignored.

    Attributes:
        id: A text or a whole number, unique in the problem.
        duration: A positive number, or one per machine id. A machine that is not named cannot run the job.
            It may be left out if every mode has one, and is then the first mode's.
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
        after: The ids of the jobs that must end before this one starts, or for each of them a lag or a link:
            `{"least": 0, "most": 4, "from": "end", "to": "start"}` limits the time from that job to this one.
        counted: False for a step on the way to another job. It then counts only in `makespan` and `assignment`.
        needs: How much of each resource the job holds while it runs.
        off_machine: True for a step that uses no machine. It never pauses, and its duration may be 0.
        modes: `{name: {"duration": ..., "needs": ..., "cost": ...}}`. The job runs in exactly one, whose keys replace
            its own, and whose cost is added to the objective.

    Raises:
        ProblemError: If a field is invalid.

    Example:
        >>> import pyomo_sched as ps
        >>> cut = ps.Job("cut", 2, release=1)
        >>> weld = ps.Job("weld", {"m1": 3, "m2": 5}, due=4, after=["cut"])
        >>> plan = [ps.Piece("cut", "m2", 1, 3), ps.Piece("weld", "m1", 3, 6)]
        >>> ps.check(ps.Problem([cut, weld], machines=2, objective="tardiness"), plan).objective
        2
    """

    id: Id
    duration: float | Mapping[IdKey, float] = _OF_FIRST_MODE
    _: KW_ONLY
    release: float = 0
    due: float | None = None
    deadline: float | None = None
    weight: float = 1
    profit: float | Mapping[str, float] = 1
    required: bool = False
    penalty: float | None = None
    curve: Sequence[Sequence[float]] | Callable[[float], float] | None = None
    charge: Mapping[IdKey, float] | None = None
    page: Id | None = None
    family: Id | None = None
    early_weight: float = 1
    after: Sequence[Id] | Mapping[IdKey, float | Mapping[str, Json]] = ()
    counted: bool = True
    needs: Mapping[str, float] | None = None
    off_machine: bool = False
    modes: Mapping[str, Mapping[str, Json]] | None = None

    def __post_init__(self) -> None:
        put = object.__setattr__
        put(self, "id", _fields.identifier(self.id, "job"))
        job = f"Job {self.id!r}: "
        for name in ("required", "counted", "off_machine"):
            if type(value := getattr(self, name)) is not bool:
                put(self, name, _fields.flag(value, job + name))
        if self.modes is not None:
            put(self, "modes", modes := _read_modes(self.modes, job, off_machine=self.off_machine))
            if self.duration is _OF_FIRST_MODE:
                put(self, "duration", _duration_of_first_mode(modes, job))
        # A large table has millions of values. Most are small whole numbers or defaults, which skip the readers.
        if not (type(self.duration) is int and 0 < self.duration <= _fields.LARGEST_NUMBER):
            put(self, "duration", _read_duration(self.duration, job + "duration", off_machine=self.off_machine))
        for name, check in _NUMBERS.items():
            if not (type(value := getattr(self, name)) is int and 0 <= value <= _fields.LARGEST_NUMBER):
                put(self, name, check(value, job + name))
        if type(self.after) is not tuple or self.after:
            put(self, "after", () if self.after is None else _fields.predecessors(self.after, job + "after"))
        for name, read in _OPTIONAL_FIELDS.items():
            if (value := getattr(self, name)) is not None:
                put(self, name, read(value, job + name))


def _duration_of_first_mode(modes: Mapping[str, Record], job: str) -> float | dict[str, float]:
    """Return the duration for a job that states none. Every mode must then have its own."""
    for name, mode in modes.items():
        if "duration" not in mode:
            raise ProblemError(f"{job}mode {name!r} has no duration, and nor has the job. Give one to either.")
    return next(iter(modes.values()))["duration"]


def _read_duration(value: object, place: str, *, off_machine: bool) -> float | dict[str, float]:
    if off_machine and isinstance(value, Mapping):
        raise ProblemError(f"{place} names machines, but the job is off_machine. Give one number.")
    duration = _fields.number_or_named(value, place, positive=not off_machine)
    if duration == {}:
        raise ProblemError(f"{place} names no machine. Give a duration on at least one.")
    return duration


def _read_modes(value: object, job: str, *, off_machine: bool) -> dict[str, Record]:
    if not isinstance(value, Mapping) or not value:
        raise ProblemError(f'{job}modes is {shown(value)}. Give at least one, such as {{"fast": {{"duration": 2}}}}.')
    readers: dict[str, _fields.Reader] = {
        "duration": partial(_read_duration, off_machine=off_machine),
        "needs": _fields.named_numbers,
        "cost": _fields.number,
    }
    modes: dict[str, Record] = {}
    for name, mode in value.items():
        place = f"{job}mode {shown(name)}"
        if isinstance(name, bool) or not isinstance(name, str | int) or not str(name).strip() or str(name) in modes:
            raise ProblemError(f"{place} has no name of its own. Give each mode a different text or whole number.")
        if not isinstance(mode, Mapping):
            raise ProblemError(f"{place} is {shown(mode)}. Give an object with any of {', '.join(readers)}.")
        given = _fields.known_fields(mode, place, readers, ())
        modes[str(name)] = {field: readers[field](item, f"{place}: {field}") for field, item in given.items()}
    return modes


class Way(NamedTuple):
    """A job as one of its modes makes it. A job without modes has one way, which has no name."""

    mode: str | None
    job: Job
    cost: float


def ways_of(job: Job) -> list[Way]:
    """Return one way for each of the job's modes. Their jobs have that mode's duration and needs, and no modes."""
    if job.modes is None:
        return [Way(None, job, 0)]
    return [
        Way(
            name,
            replace(job, modes=None, duration=mode.get("duration", job.duration), needs=mode.get("needs", job.needs)),
            mode.get("cost", 0),
        )
        for name, mode in job.modes.items()
    ]


class Outside(str):
    """The id of a stand-in machine. Arrays have one for each step that is off_machine, and users never see them."""

    __slots__ = ()


def duration_on(job: Job, machine: Id | None) -> float | None:
    """Return the job's duration on a machine, or None if it cannot run there.

    A job that is off_machine runs only on a stand-in, or on None, which means the same. Modes are not looked at.
    """
    if job.off_machine != (machine is None or type(machine) is Outside):
        return None
    return job.duration.get(str(machine)) if isinstance(job.duration, Mapping) else job.duration


def durations_of(job: Job) -> list[float]:
    """Return the job's one duration, or its duration on each machine that it names."""
    if isinstance(job.duration, (int, float)):
        return [job.duration]
    return list(job.duration.values())


def each_duration(change: Callable[[float], float], duration: float | Mapping[str, float]) -> float | dict[str, float]:
    """Apply a change to a duration, or to each machine's if it names machines."""
    if isinstance(duration, Mapping):
        return {machine: change(time) for machine, time in duration.items()}
    return change(duration)


def _family(value: object, place: str) -> Id:
    if value == ANY_FAMILY:
        raise ProblemError(f"{place} is {ANY_FAMILY!r}, which in setups stands for any family. Give it another name.")
    return _fields.identifier(value, "family")


_NUMBERS: dict[str, _fields.Reader] = {
    "release": _fields.number,
    "weight": _fields.number,
    "profit": _fields.number_or_named,
    "early_weight": _fields.number,
}
_OPTIONAL_FIELDS: dict[str, _fields.Reader] = {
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
        extra_shifts: `[from, to]` windows in which it is open although `shifts` says closed. Downtime still counts.

    Raises:
        ProblemError: If a field is invalid.

    Example:
        >>> import pyomo_sched as ps
        >>> lathe = ps.Machine("lathe", shifts={"every": 24, "open": [[8, 16]]})
        >>> problem = ps.Problem([ps.Job("turn", 3)], machines=[lathe])
        >>> ps.check(problem, [ps.Piece("turn", "lathe", 14, 17)]).faults
        ("Machine 'lathe' runs 'turn' outside its shifts, after 14.",)
    """

    id: Id
    _: KW_ONLY
    downtime: Sequence[Sequence[float]] = ()
    capacity: float | None = None
    shifts: Mapping[str, Json] | None = None
    family: Id | None = None
    setups: Setups | None = None
    extra_shifts: Sequence[Sequence[float]] = ()

    def __post_init__(self) -> None:
        put = object.__setattr__
        put(self, "id", _fields.identifier(self.id, "machine"))
        machine = f"Machine {self.id!r}: "
        for name in ("downtime", "extra_shifts"):
            put(self, name, _fields.windows(getattr(self, name), machine + name))
        readers: dict[str, _fields.Reader] = {
            "capacity": _fields.number,
            "shifts": _fields.shifts,
            "family": _family,
            "setups": read_setups,
        }
        for name, read in readers.items():
            if (value := getattr(self, name)) is not None:
                put(self, name, read(value, machine + name))


def stand_in(number: int) -> Machine:
    """Return a machine for one step that is off_machine. It is always open and has no setups."""
    machine = Machine("outside", setups=0)
    object.__setattr__(machine, "id", Outside(f"\0{number}"))  # Validation would turn it into a plain `str`.
    return machine
