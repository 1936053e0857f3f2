"""Finds violated clique rows for one machine without preemption, after Sousa and Wolsey (Math. Programming 54, 1992).

A column is one job with one start. Take a job and a window of slots. The job's columns that touch the window, and the
other jobs' columns that cover all of it, overlap in pairs or belong to the same job. So their shares sum to at most 1.

That is what the blocking term of the aligned LP says: a job cannot run while a longer one covers its window.
"""

import numpy as np

from .._compile import kernel
from ..certificate.time._rows import Clique
from ..instance._types import Floats, Ints

_VIOLATED = 1e-4


def violated_cliques(job: Ints, start: Ints, end: Ints, share: Floats, most: int) -> list[Clique]:
    """Return up to `most` violated rows, the worst first, given the columns that have a share.

    For each column, only the worst row counts among those of its job whose window opens on its last slot.
    """
    order = np.argsort(start, kind="stable")
    job, start, end, share = job[order], start[order], end[order], share[order]
    longest = int((end - start).max(initial=0))
    excess, last = _search(job, start, end, share, longest)
    count = min(most, int((excess > _VIOLATED).sum()))
    worst = np.argsort(-excess, kind="stable")[:count]
    return [Clique(*row) for row in zip(job[worst].tolist(), (end[worst] - 1).tolist(), last[worst].tolist())]


@kernel
def _search(job: Ints, start: Ints, end: Ints, share: Floats, longest: int) -> tuple[Floats, Ints]:
    """Return for each column by how much its worst row exceeds 1, and the last slot of that row's window.

    A window worth testing opens on the last slot of one of a job's columns and closes on the first of another.
    The columns must be sorted by start, and none is longer than `longest`.
    """
    excess = np.zeros(len(job))
    lasts = np.zeros(len(job), np.int64)
    low = 0  # The columns before this one have ended when the opener starts.
    for opener in range(len(job)):
        first = end[opener] - 1
        while start[low] + longest <= start[opener]:
            low += 1
        for closer in range(opener + 1, len(job)):
            last = start[closer]
            if last >= first + longest:  # No column could cover the window.
                break
            if job[closer] != job[opener] or last <= first:
                continue
            total = 0.0
            for column in range(low, closer + 1):
                if job[column] == job[opener]:
                    inside = end[column] > first
                else:
                    inside = start[column] <= first and end[column] > last
                total += share[column] * inside  # A product, to spare the innermost loop a branch.
            if total - 1 > excess[opener]:
                excess[opener] = total - 1
                lasts[opener] = last
    return excess, lasts
