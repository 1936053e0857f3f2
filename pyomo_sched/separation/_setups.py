"""Finds violated rows for setups, of a kind that needs no variable for each changeover.

Every start needs its own predecessor: a job that ended a setup earlier, or a machine that has run nothing yet. By
Hall's theorem these exist exactly if no set of starts outnumbers its possible predecessors. It is enough to try the
sets that hold, for each family, all starts up to some time. A minimum cut finds the worst.
"""

from collections.abc import Iterator

import numpy as np

from ..instance._types import Floats, Ints

_VIOLATED = 1e-4
_PREFIXES = 8  # The worst set is sought among the starts before each of so many times, for more rows in a round.
_TOTAL_CAPACITY = 2**29  # SciPy's flows are 32-bit integers, so all shares and machines are scaled to add up to this.
_UNLIMITED = 2**30
NO_START = -1


def unready_starts(
    family: Ints, start: Ints, end: Ints, share: Floats, between: Ints, opening: Ints, machines: int
) -> Iterator[Ints]:
    """Yield for each violated row the last start that it counts of each family, or `NO_START` if it counts none.

    The first four arrays describe the runs that have a share on a pool of `machines` equal machines. `between[a, b]` is
    the setup from family a to family b, and `opening[b]` that on a machine that has run nothing. Times are working
    slots.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow

    count = len(share)
    if not count:
        return
    # The nodes are the runs' starts, the runs' ends, one for the unused machines, the source and the sink.
    source = 2 * count + 1
    sink = source + 1
    starts = slice(count)
    predecessors = slice(count, source)
    scale = _TOTAL_CAPACITY / (share.sum() + machines)
    can_follow = np.c_[start[:, None] >= end + between[np.ix_(family, family)].T, start >= opening[family]]
    capacity = np.zeros((sink + 1, sink + 1), np.int32)
    capacity[starts, predecessors] = can_follow * _UNLIMITED
    capacity[predecessors, sink] = np.ceil(np.r_[share, machines] * scale)
    seen = set()
    for until in np.unique(np.quantile(start, np.arange(1, _PREFIXES + 1) / _PREFIXES)):
        capacity[source, starts] = np.floor(share * scale) * (start <= until)
        found = maximum_flow(csr_array(capacity), source, sink)
        if found.flow_value < capacity[source].sum() - _VIOLATED * scale:
            # The starts on the source's side of the minimum cut are those that outnumber their predecessors.
            reached = breadth_first_order(csr_array(capacity - found.flow.toarray() > 0), source)[0]
            unready = reached[reached < count]
            last = np.full(len(opening), NO_START)
            np.maximum.at(last, family[unready], start[unready])
            if (key := last.tobytes()) not in seen:
                seen.add(key)
                yield last
