"""A fractional schedule, as the models hand it to the roundings."""

from typing import NamedTuple

import numpy as np

from ._types import Flags, Floats, Ints


class Shares(NamedTuple):
    """Each entry spreads a share of its job over the slots start:stop in a pool. A job may have many entries."""

    job: Ints
    pool: Ints
    start: Ints
    stop: Ints
    share: Floats

    def take(self, chosen: Ints | Flags) -> "Shares":
        return Shares(self.job[chosen], self.pool[chosen], self.start[chosen], self.stop[chosen], self.share[chosen])

    def selected(self, jobs: int) -> Floats:
        """Return the share that is done of each of so many jobs."""
        return np.minimum(1.0, np.bincount(self.job, self.share, jobs))

    def pick(self, jobs: Ints, quantile: Floats) -> Ints:
        """Return the entry in which that quantile of each job's shares lies, when they are taken in order of time."""
        order = np.lexsort((self.start, self.job))
        first = np.searchsorted(self.job[order], jobs)
        stop = np.searchsorted(self.job[order], jobs, "right")
        mass = np.r_[0, self.share[order].cumsum()]
        wanted = mass[first] + quantile * (mass[stop] - mass[first])
        return order[np.clip(np.searchsorted(mass, wanted, "right") - 1, first, stop - 1)]
