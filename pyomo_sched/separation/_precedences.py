"""The time-disaggregated form of a precedence: the later job has started by t only as far as the earlier has ended.

A row on mean times is the sum of these over t, and much weaker. Separation sorts the two jobs' times.
"""

import numpy as np

from ..instance._types import Floats

_VIOLATED = 0.02  # A row that is missed by less moves the bound too little to pay for itself.


def violated_times(ends: Floats, end_shares: Floats, starts: Floats, start_shares: Floats, most: int) -> Floats:
    """Times by which more of the later job has started than of the earlier one has ended. `ends` include the lag.

    Each is the worst of one of `most` equal stretches, so that they are not all neighbours.
    """
    times = np.unique(starts)
    excess = (starts <= times[:, None]) @ start_shares - (ends <= times[:, None]) @ end_shares
    times, excess = times[excess > _VIOLATED], excess[excess > _VIOLATED]
    if not len(times):
        return times
    stretch = ((times - times[0]) * most / (1 + 1e-9) / ((times[-1] - times[0]) or 1)).astype(np.int64)
    order = np.lexsort((-excess, stretch))
    return times[order[np.diff(stretch[order], prepend=-1) > 0]]
