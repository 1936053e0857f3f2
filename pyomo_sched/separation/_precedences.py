"""Finds the times at which a fractional schedule breaks a precedence.

By any time t, the later job can have started only as far as the earlier one has ended. That is one row for each t. The
usual row on mean times is their sum, and much weaker.
"""

import numpy as np

from ..instance._types import Floats

_VIOLATED = 0.02  # A row that is missed by less moves the bound too little to pay for itself.
_JUST_OVER_ONE = 1 + 1e-9  # Keeps the last time from opening a stretch of its own.


def violated_times(ends: Floats, end_shares: Floats, starts: Floats, start_shares: Floats, most: int) -> Floats:
    """Return times by which more of the later job has started than of the earlier one has ended.

    `ends` are the earlier job's and include the lag, and `starts` are the later job's. The violated times are divided
    into `most` equal stretches, and each gives only its worst, so that they are not all neighbours.
    """
    times = np.unique(starts)
    excess = (starts <= times[:, None]) @ start_shares - (ends <= times[:, None]) @ end_shares
    times, excess = times[excess > _VIOLATED], excess[excess > _VIOLATED]
    if not len(times):
        return times
    span = (times[-1] - times[0]) or 1
    stretch = ((times - times[0]) * most / _JUST_OVER_ONE / span).astype(np.int64)
    order = np.lexsort((-excess, stretch))
    is_worst_of_stretch = np.diff(stretch[order], prepend=-1) > 0
    return times[order[is_worst_of_stretch]]
