"""The caller's options for reading a file, and the channel for saying how it was read."""

import logging
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .._notices import is_quiet
from ..problem._objective_names import Objective

_log = logging.getLogger("pyomo_sched")


def notice(message: str, *values: object) -> None:
    if not is_quiet():
        _log.warning(message, *values)


@dataclass(frozen=True)
class Options:
    """`read_problem` describes them."""

    reading: Any = None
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
    # These also are fields of the problem.
    objective: Objective | None = None
    machines: Any = None  # A count, or a list of machines. A table of them is one more sheet.
    profit_target: Any = None
    unit: str | None = None
    epoch: str | None = None
    setups: Any = None  # A number, or times by family. A table of them is one more sheet.
    resources: Mapping[str, Any] | None = None


def flag(name: str, value: str) -> str:
    """As it can be typed in a shell, on one line. Headers match whatever their spaces."""
    return f"--{name} {shlex.quote(' '.join(value.split()))}"
