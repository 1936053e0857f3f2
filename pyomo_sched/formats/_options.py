"""The caller's options for reading a file, and the channel for saying how it was read."""

import logging
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from .._json_types import Record
from .._notices import is_quiet
from ..problem._objective_names import Objective
from ..problem._setups import Setups
from .tables._reading import Reading

_log = logging.getLogger("pyomo_sched")


def notice(message: str, *values: object) -> None:
    """Log a remark on how the input was read, unless this thread is reading `quietly`."""
    if not is_quiet():
        _log.warning(message, *values)


@dataclass(frozen=True)
class Options:
    """The options that bear on how tables are read, once they have been checked. `read_problem` describes them."""

    reading: Reading | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    roles: Mapping[str, str] = field(default_factory=dict)
    header: str | None = None
    sheet: str | int | None = None
    table: int | None = None
    encoding: str | None = None
    dates: str | None = None
    decimal: str | None = None
    ignore: Sequence[str] = ()
    end_of_day: bool = False
    # These also are fields of the problem. A table of machines or of setups is not here, but is one more sheet.
    objective: Objective | None = None
    machines: int | list[Record] | None = None  # A count, or each machine's fields.
    profit_target: float | Mapping[str, float] | None = None
    unit: str | None = None
    epoch: str | None = None
    setups: Setups | None = None
    resources: Record | None = None


def flag(name: str, value: str) -> str:
    """Write an option as it can be typed in a shell, on one line. Headers match whatever their spaces are."""
    return f"--{name} {shlex.quote(' '.join(value.split()))}"
