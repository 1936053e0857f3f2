"""Records as a frame of whichever library the user has."""

from importlib import import_module
from typing import Any

from ._errors import ProblemError


def frame(records: list[dict[str, Any]], library: str) -> Any:
    if library not in ("pandas", "polars"):
        raise ProblemError(f"The library {library!r} is unknown. Use 'pandas' or 'polars'.")
    try:
        module = import_module(library)
    except ImportError:
        raise ImportError(f"to_frame needs {library}. Run: pip install {library}") from None
    options = {"infer_schema_length": None, "strict": False} if library == "polars" else {}
    return module.DataFrame(records, **options)
