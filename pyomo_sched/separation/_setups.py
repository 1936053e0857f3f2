"""Rows for setups that need no variable for each changeover.

Every start needs its own predecessor: a job that ended a setup earlier, or a machine that has run nothing yet. By
Hall's theorem these exist exactly if no set of starts outnumbers its possible predecessors. It is enough to try the
sets that hold, for each family, all starts up to some time. A minimum cut finds the worst.
"""

from collections.abc import Iterator

import numpy as np

from ..instance._types import Floats, Ints

_VIOLATED = 1e-4
_PREFIXES = 8  # The worst set is sought among the starts before each of so many times, for more rows in a round.
NO_START = -1


def unready_starts(
    family: Ints, start: Ints, end: Ints, share: Floats, between: Ints, opening: Ints, machines: int
) -> Iterator[Ints]:
    """For each violated row, the last start that it counts for each family, or NO_START. Times are working slots."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow

    count = len(share)
    scale = 2**29 / (share.sum() + machines)
    can_follow = np.c_[start[:, None] >= end + between[np.ix_(family, family)].T, start >= opening[family]]
    source, sink = 2 * count + 1, 2 * count + 2
    capacity = np.zeros((sink + 1, sink + 1), np.int32)
    capacity[:count, count:source] = can_follow * 2**30
    capacity[count:source, sink] = np.ceil(np.r_[share, machines] * scale)
    seen = set()
    for until in np.unique(np.quantile(start, np.arange(1, _PREFIXES + 1) / _PREFIXES)) if count else ():
        capacity[source, :count] = np.floor(share * scale) * (start <= until)
        found = maximum_flow(csr_array(capacity), source, sink)
        if found.flow_value < capacity[source].sum() - _VIOLATED * scale:
            reached = breadth_first_order(csr_array(capacity - found.flow.toarray() > 0), source)[0]
            last = np.full(len(opening), NO_START)
            np.maximum.at(last, family[reached[reached < count]], start[reached[reached < count]])
            if (key := last.tobytes()) not in seen:
                seen.add(key)
                yield last
