"""Turns records into a data frame of pandas or polars, neither of which the package requires."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any, TypeAlias

from ._errors import ProblemError

DataFrame: TypeAlias = Any  # Of pandas or of polars, as the caller chooses. Neither need be installed.


def frame(records: Sequence[Mapping[str, object]], library: str) -> DataFrame:
    """Return a frame with one row for each record, and a column for each key."""
    if library not in ("pandas", "polars"):
        raise ProblemError(f"The library {library!r} is unknown. Use 'pandas' or 'polars'.")
    try:
        module = import_module(library)
    except ImportError:
        raise ImportError(f"to_frame needs {library}. Run: pip install {library}") from None
    # Left to itself, polars takes a column's type from its first rows, and refuses a column of mixed types.
    options = {"infer_schema_length": None, "strict": False} if library == "polars" else {}
    return module.DataFrame(records, **options)
