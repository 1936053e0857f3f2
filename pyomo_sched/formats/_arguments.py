"""The types of what `read_problem` and `inspect_tables` take, so that a type checker can see a misspelt keyword."""

import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Literal, Protocol, TypeAlias, TypedDict

from ..problem._objective_names import Objective
from ..problem._parts import Machine
from ..problem._setups import Setups


class Frame(Protocol):
    """A data frame of pandas or polars. Neither is a dependency, so their own classes cannot be named here."""

    @property
    def columns(self) -> object: ...

    def __len__(self) -> int: ...


# One file or frame, or a list of them; a list of rows; or a dict of tables, of columns, or of a problem's fields.
Source: TypeAlias = (
    str
    | os.PathLike[str]
    | Frame
    | Iterable[str | os.PathLike[str] | Frame | Mapping[str, object]]
    | Mapping[str, object]
)


class ReadOptions(TypedDict, total=False):
    """The keywords that `read_problem` describes. Giving None is the same as leaving one out."""

    # How tables are read.
    reading: str | Path | Mapping[str, object] | None
    roles: Mapping[str, str] | None
    columns: Mapping[str, str] | None
    header: str | None
    sheet: str | int | None
    table: int | None
    encoding: str | None
    dates: Literal["day-first", "month-first"] | None
    decimal: Literal[".", ","] | None
    ignore: str | Sequence[str] | None
    end_of_day: bool | None
    # The fields of `Problem`.
    machines: (
        int
        | str
        | os.PathLike[str]
        | Frame
        | Sequence[str | Machine | Mapping[str, object]]
        | Mapping[str, object]
        | None
    )
    objective: Objective | None
    preemption: Literal["none", "breaks", "same-machine", "any-machine"] | None
    profit_target: float | Mapping[str, float] | None
    norm: float | None
    rate: float | None
    tick: float | None
    unit: Literal["seconds", "minutes", "hours", "days", "weeks"] | None
    epoch: str | date | None
    setups: Setups | str | os.PathLike[str] | None
    resources: Mapping[str, float | Mapping[str, object]] | None
