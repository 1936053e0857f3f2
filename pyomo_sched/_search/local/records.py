"""Numbers that kernels can change and can refer to by name.

A kernel cannot assign to a field of a named tuple, but it can to one of a NumPy record. It gets a record as one
pointer, so `tally.work += 1` costs no more than an entry of an array does. The fields are declared as a dataclass whose
fields are all `int`, `float` or `bool`.
"""

from functools import cache
from typing import TypeVar, cast

import numpy as np
from numpy.typing import NDArray

_Fields = TypeVar("_Fields")
RecordTable = NDArray[np.void]  # In a kernel, `table[row].name` is one entry. Anywhere, `table["name"]` is a column.
_NUMPY_TYPES = {int: np.int64, float: np.float64, bool: np.bool_}


@cache
def _layout(kind: type) -> np.dtype[np.void]:
    fields = [(name, _NUMPY_TYPES[annotation]) for name, annotation in kind.__annotations__.items()]
    return np.dtype((np.record, np.dtype(fields, align=True)))


def record_table(kind: type, rows: int) -> RecordTable:
    """Returns an array of records with the fields of a dataclass, all of them 0."""
    return np.zeros(rows, _layout(kind))


def as_record(values: _Fields) -> _Fields:
    """Returns a record with the same fields and values as an instance of a dataclass, for kernels to use."""
    kind: type = type(values)
    table = record_table(kind, 1)
    table[0] = tuple(vars(values).values())
    return cast(_Fields, table[0])
