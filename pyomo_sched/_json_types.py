"""Names for data that is on its way from or to JSON, whose shape only its reader can check."""

from typing import Any, TypeAlias

Json: TypeAlias = Any  # A value as `json.loads` gives it.
Record: TypeAlias = dict[str, Json]  # A JSON object.
# An id as the key of a user's dict. It is a str or an int, but a `dict[str, float]` is no `Mapping[str | int, float]`.
IdKey: TypeAlias = Any
