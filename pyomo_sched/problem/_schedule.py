"""A schedule, in the user's ids and units."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple, SupportsIndex, overload

from .._errors import ProblemError, shown
from .._json_types import Json, Record
from . import _fields
from ._parts import Id

_MOST_PIECES_IN_REPR = 20


class Piece(NamedTuple):
    """One unbroken stretch of a job on a machine.

    It is a tuple of four entries. `piece.end` is also `piece["end"]`, as in a result's JSON. The property `mode` is no
    part of the tuple.

    Attributes:
        job: The job's id.
        machine: The machine's id, or None for a step that is off_machine.
        start: When the stretch begins, in the problem's unit.
        end: When it ends.

    Example:
        >>> import pyomo_sched as ps
        >>> piece = ps.Piece("cut", "m1", 0, 2)
        >>> piece.end, piece["machine"], piece.mode
        (2, 'm1', None)
    """

    job: Id
    machine: Id | None
    start: float
    end: float

    @property
    def mode(self) -> str | None:
        """The name of the job's mode, if it has modes."""
        return None

    @overload
    def __getitem__(self, field: Literal["start", "end"], /) -> float: ...

    @overload
    def __getitem__(self, field: str | SupportsIndex, /) -> Id | float | None: ...

    @overload
    def __getitem__(self, field: slice, /) -> tuple[Id | float | None, ...]: ...

    def __getitem__(self, field: str | SupportsIndex | slice, /) -> object:
        if isinstance(field, str):
            return ({"mode": None} | self._asdict())[field]
        return tuple.__getitem__(self, field)


class _PieceInMode(Piece):
    """A piece of a job that has modes. The mode is kept beside the tuple, so that it still unpacks into four."""

    _mode: str

    @property
    def mode(self) -> str:
        return self._mode

    def _asdict(self) -> Record:
        return super()._asdict() | {"mode": self.mode}

    def _replace(self, **changes: Json) -> Json:
        mode = changes.pop("mode", self.mode)
        return in_mode(Piece(*self)._replace(**changes), mode)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, tuple) or tuple(self) != tuple(other):
            return False
        return getattr(other, "mode", self.mode) == self.mode  # A plain tuple says nothing about the mode.

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = Piece.__hash__

    def __repr__(self) -> str:
        return f"{repr(Piece(*self))[:-1]}, mode={self.mode!r})"


def in_mode(piece: Piece, mode: str | None) -> Piece:
    """Return the piece with this mode, or the piece itself if the mode is None."""
    if mode is None:
        return piece
    named = _PieceInMode(*piece)
    named._mode = mode
    return named


class Schedule(Sequence[Piece]):
    """An immutable sequence of `Piece` objects. It equals a list of the same pieces, or of their dicts.

    Only the form of each piece is validated here. `check` tests a schedule against a problem.

    Args:
        pieces: `Piece` objects, or dicts with "job", "machine", "start", "end" and, for a job with modes, "mode".

    Raises:
        ProblemError: If a piece lacks a field, or one of its ids or times is invalid.

    Example:
        >>> import pyomo_sched as ps
        >>> schedule = ps.Schedule([{"job": "cut", "machine": "m1", "start": 0, "end": 2}])
        >>> schedule[0]
        Piece(job='cut', machine='m1', start=0, end=2)
    """

    def __init__(self, pieces: Iterable[Piece | Mapping[str, Json]] = ()) -> None:
        given = _fields.items(pieces, "The schedule", "a list of pieces, each with job, machine, start and end")
        self._pieces = tuple(_read(piece, k) for k, piece in enumerate(given, 1))

    @classmethod
    def _of_sound(cls, pieces: Iterable[Piece]) -> "Schedule":
        """Make a schedule of pieces that this package made itself, whose fields need no validation."""
        schedule = cls()
        schedule._pieces = tuple(pieces)
        return schedule

    def to_list(self) -> list[Record]:
        """Write the schedule as JSON takes it.

        Returns:
            A dict for each piece, with "job", "machine", "start" and "end". Those of a job with modes also have "mode".

        Example:
            >>> import pyomo_sched as ps
            >>> ps.Schedule([ps.Piece("cut", "m1", 0, 2)]).to_list()
            [{'job': 'cut', 'machine': 'm1', 'start': 0, 'end': 2}]
        """
        return [piece._asdict() for piece in self]

    @overload
    def __getitem__(self, index: SupportsIndex) -> Piece: ...

    @overload
    def __getitem__(self, index: slice) -> tuple[Piece, ...]: ...

    def __getitem__(self, index: SupportsIndex | slice) -> Piece | tuple[Piece, ...]:
        return self._pieces[index]

    def __iter__(self) -> Iterator[Piece]:
        return iter(self._pieces)

    def __len__(self) -> int:
        return len(self._pieces)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, list):
            return other in (self.to_list(), list(self))
        return isinstance(other, Schedule) and self._pieces == other._pieces

    def __repr__(self) -> str:
        if len(self) > _MOST_PIECES_IN_REPR:
            return f"<Schedule of {len(self)} pieces>"
        return f"Schedule({list(self._pieces)!r})"


def _read(record: object, position: int) -> Piece:
    place = f"Piece {position} of the schedule"
    record = record._asdict() if isinstance(record, Piece) else record
    if not isinstance(record, Mapping) or any(name not in record for name in Piece._fields):
        raise ProblemError(f"{place} is {shown(record)}. Give each piece a job, a machine, a start and an end.")
    piece = Piece(
        _fields.identifier(record["job"], "job"),
        None if record["machine"] is None else _fields.identifier(record["machine"], "machine"),
        _fields.number(record["start"], f"{place}: start", least=None),
        _fields.number(record["end"], f"{place}: end", least=None),
    )
    return in_mode(piece, None if record.get("mode") is None else str(_fields.identifier(record["mode"], "mode")))
