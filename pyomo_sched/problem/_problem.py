"""The problem: jobs, machines and an objective, validated once."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from datetime import datetime
from typing import TYPE_CHECKING, Literal, TypeVar, get_args

from .._errors import ProblemError, shown
from .._json_types import Json, Record
from .._notices import notify
from . import _consistency, _fields
from ._facts import SECONDS_IN, facts
from ._format import format_of
from ._numbers import FINEST_TICK, on_grid, plain
from ._objective_names import Objective, objective_label, read_objective
from ._parts import Job, Machine
from ._setups import Setups, read_setups

MOST_JOBS = 1_000_000
MOST_MACHINES = 10_000

Preemption = Literal["none", "breaks", "same-machine", "any-machine"]
PREEMPTIONS = get_args(Preemption)

_Part = TypeVar("_Part", Job, Machine)


@dataclass(frozen=True, repr=False)
class Problem:
    """Jobs to schedule on machines. Immutable: `dataclasses.replace` makes a changed copy.

    Attributes:
        jobs: `Job` objects, or dicts with their fields.
        machines: A count (named m1, m2, ...), or `Machine` objects, or dicts with their fields.
        objective: What to minimise, such as "weighted-tardiness", or a blend with a factor for each name.
            Only solving needs one.
        preemption: "none", "breaks" (pause only while the machine is down), "same-machine" (pause and resume)
            or "any-machine" (also move).
        profit_target: What the jobs that are done must earn: a number, or one per target name.
        norm: The exponent of `flow-norm`.
        rate: The growth per unit of time of `exponential`.
        tick: Every start and end is a multiple of it. By default the largest of 1, 0.1, ... that divides all times.
        unit: What one unit of time is: "seconds", "minutes", "hours", "days" or "weeks". It changes no schedule,
            but results are shown in it, and `explain` takes its hours and days from it.
        epoch: The ISO date and time of time 0. With it, results also show dates.
        setups: The time for any change of family, or `{from: {to: time}}`, where "*" stands for any other family.
        resources: How much there is of each thing that jobs need, such as operators or tools. One that is not always
            there is `{"amount": 1, "shifts": ..., "downtime": ..., "extra_shifts": ...}`, as for a machine.

    Raises:
        ProblemError: If a field is invalid or contradicts another.

    Example:
        >>> import pyomo_sched as ps
        >>> jobs = [{"id": "cut", "duration": 2, "due": 2}, {"id": "weld", "duration": 3, "due": 4}]
        >>> problem = ps.Problem(jobs, machines=2, objective="tardiness")
        >>> problem
        <Problem: 2 jobs, 2 machines, tardiness>
        >>> problem.jobs[1].due
        4
    """

    jobs: Sequence[Job]
    _: KW_ONLY
    machines: int | Sequence[Machine] = 1
    objective: Objective | None = None
    preemption: Preemption = "none"
    profit_target: float | Mapping[str, float] | None = None
    norm: float = 2
    rate: float | None = None
    tick: float | None = None
    unit: str | None = None
    epoch: str | None = None
    setups: Setups | None = None
    resources: Mapping[str, float | Mapping[str, Json]] | None = None

    if TYPE_CHECKING:
        # The constructor also takes dicts, while the fields always hold `Job` objects and `Machine` objects.
        def __init__(
            self,
            jobs: Iterable[Job | Mapping[str, Json]],
            *,
            machines: int | Iterable[Machine | Mapping[str, Json]] = 1,
            objective: Objective | None = None,
            preemption: Preemption = "none",
            profit_target: float | Mapping[str, float] | None = None,
            norm: float = 2,
            rate: float | None = None,
            tick: float | None = None,
            unit: str | None = None,
            epoch: str | None = None,
            setups: Setups | None = None,
            resources: Mapping[str, float | Mapping[str, Json]] | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        put = object.__setattr__
        put(self, "machines", _read_machines(self.machines))
        put(self, "jobs", _read_parts(self.jobs, Job, ("id", "duration"), MOST_JOBS))
        _fields.choice(self.preemption, "The preemption", PREEMPTIONS)
        put(self, "norm", _fields.number(self.norm, "The norm", least=1))
        if self.objective is not None:
            put(self, "objective", read_objective(self.objective))
        if self.profit_target is not None:
            put(self, "profit_target", _fields.number_or_named(self.profit_target, "The profit_target"))
        if self.rate is not None:
            put(self, "rate", _fields.number(self.rate, "The rate"))
        if self.tick is not None:
            put(self, "tick", _fields.number(self.tick, "The tick", positive=True))
        if self.unit is not None:
            _fields.choice(self.unit, "The unit", SECONDS_IN)
        if self.epoch is not None:
            put(self, "epoch", _read_epoch(self.epoch, self.unit))
        if self.setups is not None:
            put(self, "setups", read_setups(self.setups, "The setup"))
        if self.resources is not None:
            put(self, "resources", _fields.resources(self.resources))
        _consistency.require(self)
        self._warn_of_rounding()

    @classmethod
    def from_dict(cls, data: Mapping[str, Json]) -> "Problem":
        """Read a problem that `to_dict` wrote, or that a person wrote in the same form.

        Args:
            data: The problem's fields by name, with jobs and machines as dicts. Only "jobs" is required.

        Returns:
            The validated problem.

        Raises:
            ProblemError: If a field is unknown or invalid, or the "format" is newer than this release.

        Example:
            >>> import pyomo_sched as ps
            >>> ps.Problem.from_dict({"jobs": [{"id": "cut", "duration": 2}], "machines": 3, "objective": "flow"})
            <Problem: 1 jobs, 3 machines, flow>
        """
        if isinstance(data, Mapping):
            format_of(data, "problem")
        given = _fields.known_fields(data, "The problem", ["format", *_DEFAULTS[Problem]], ["jobs"])
        given.pop("format", None)
        return cls(**given)

    def to_dict(self) -> Record:
        """Write the problem as JSON takes it.

        Returns:
            The fields that are not at their defaults, and under "format" the oldest file format that can hold them.

        Raises:
            ProblemError: If a job's curve is a function, which JSON cannot hold.

        Example:
            >>> import pyomo_sched as ps
            >>> ps.Problem([ps.Job("cut", 2)], objective="flow").to_dict()
            {'format': 1, 'objective': 'flow', 'jobs': [{'id': 'cut', 'duration': 2}]}
        """
        for job in self.jobs:
            if callable(job.curve):
                raise ProblemError(f"Job {job.id!r}: curve is a function, which a file cannot hold. Give points.")
        data = {"format": facts(self).format} | _written(self)
        data["jobs"] = data.pop("jobs")  # The long list goes last, where it hides nothing from a reader.
        return data

    def __repr__(self) -> str:
        machines = len(facts(self).machines)
        return f"<Problem: {len(self.jobs)} jobs, {machines} machines, {objective_label(self.objective)}>"

    def _warn_of_rounding(self) -> None:
        tick = facts(self).tick
        if self.tick is None and tick > FINEST_TICK:  # This tick was chosen because it divides all times.
            return
        if off := [(owner, field, time) for owner, field, time in facts(self).hard_times() if not on_grid(time, tick)]:
            owner, field, time = off[0]
            place = "The problem" if isinstance(owner, Problem) else f"{type(owner).__name__} {owner.id!r}"
            notify(
                f"{place}: {field} {time} is not a multiple of the tick, "
                f"{plain(tick)} ({len(off)} such times in all). Durations, releases, downtime, setups and lags are "
                "rounded up to it, and deadlines, capacities, shifts and greatest waits down. "
                "Set `tick` to a number that divides them to avoid that.",
                stacklevel=4,
            )


_DEFAULTS: dict[type, dict[str, object]] = {
    kind: {field.name: field.default for field in fields(kind)} for kind in (Job, Machine, Problem)
}


def _written(value: object) -> Json:
    """Return a problem, or any value within one, as JSON takes it. Fields at their defaults are left out."""
    if isinstance(value, int | float | str):
        return value
    if isinstance(value, tuple):
        return [_written(item) for item in value]
    if isinstance(value, dict):
        return {name: _written(item) for name, item in value.items()}
    defaults = next(own for kind, own in _DEFAULTS.items() if isinstance(value, kind)).items()  # Subclasses too.
    return {name: _written(item) for name, default in defaults if (item := getattr(value, name)) != default}


def _read_parts(given: object, kind: type[_Part], required: tuple[str, ...], most: int) -> tuple[_Part, ...]:
    """Return jobs or machines from a list of them or of dicts, and refuse an id that is used twice."""
    name = kind.__name__
    records = _fields.items(given, f"The field '{name.lower()}s'", f"a list of {name.lower()}s")
    if len(records) > most:
        raise ProblemError(
            f"There are {len(records):,} {name.lower()}s, past the limit of {most:,}. Split the problem."
        )
    parts: dict[str, _Part] = {}
    for position, record in enumerate(records, 1):
        if not isinstance(record, kind):
            named = isinstance(record, Mapping) and record.get("id") is not None
            place = f"{name} {shown(record['id'])}" if named else f"{name} number {position}"
            # A job with modes may leave its duration to them.
            needed = ("id",) if isinstance(record, Mapping) and record.get("modes") else required
            record = kind(**_fields.known_fields(record, place, _DEFAULTS[kind], needed))
        if str(record.id) in parts:
            raise ProblemError(f"{name} {record.id!r}: id is used twice. Give each {name.lower()} its own id.")
        parts[str(record.id)] = record
    return tuple(parts.values())


def _read_machines(given: object) -> int | tuple[Machine, ...]:
    if isinstance(given, str) or not hasattr(given, "__iter__"):
        count = _fields.number(given, "The number of machines", least=1)
        if not isinstance(count, int) or count > MOST_MACHINES:
            raise ProblemError(f"The number of machines is {count}. Give a whole number up to {MOST_MACHINES:,}.")
        return count
    if machines := _read_parts(given, Machine, ("id",), MOST_MACHINES):
        return machines
    raise ProblemError("The list of machines is empty. Give at least one machine.")


def _read_epoch(given: object, unit: str | None) -> str:
    if unit is None:
        raise ProblemError("The problem has an epoch but no unit. Say what its times count, such as 'hours'.")
    try:
        return datetime.fromisoformat(str(given)).isoformat()
    except ValueError:
        raise ProblemError(f"The epoch is {shown(given)}. Give an ISO date, such as '2027-01-31T08:00'.") from None
