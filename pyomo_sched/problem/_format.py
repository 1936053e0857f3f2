"""The numbers of the file formats. A problem is written in the oldest one that can hold it."""

from collections.abc import Mapping

from .._errors import ProblemError, shown
from .._json_types import Json

FIRST_FORMAT = 1
SHOP_FORMAT = 2  # Adds fields and objectives. Those of the first format keep their meaning.
FURTHER_FORMAT = 3  # Adds the further rules in the same way. A piece may have a mode, and may have no machine.


def format_of(record: Mapping[str, Json], what: str) -> int:
    """Return the format of a saved problem or result, and refuse one that this release cannot read."""
    found = record.get("format", FIRST_FORMAT)
    if found not in (FIRST_FORMAT, SHOP_FORMAT, FURTHER_FORMAT):
        raise ProblemError(
            f"The {what} has format {shown(found)}, and this release reads formats up to {FURTHER_FORMAT}. "
            "Upgrade pyomo_sched."
        )
    return int(found)
