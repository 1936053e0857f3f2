"""The options that settle how a table is read, and the channel for saying how it was."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..problem._objective_names import Objective

notice = logging.getLogger("pyomo_sched").warning


@dataclass(frozen=True)
class Reading:
    columns: Mapping[str, str] = field(default_factory=dict)
    header: str | None = None
    sheet: str | int | None = None
    table: int | None = None
    encoding: str | None = None
    dates: str | None = None
    decimal: str | None = None
    # These also are fields of the problem.
    objective: Objective | None = None
    machines: Any = None
    profit_target: Any = None
    unit: str | None = None
    epoch: str | None = None
