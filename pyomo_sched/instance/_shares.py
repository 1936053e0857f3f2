"""A fractional schedule, as the models hand it to the roundings."""

from typing import NamedTuple

import numpy as np

from ._types import Flags, Floats, Ints


class Shares(NamedTuple):
    """This share of the job is spread over start:stop in the pool."""

    job: Ints
    pool: Ints
    start: Ints
    stop: Ints
    share: Floats

    def take(self, chosen: Ints | Flags) -> "Shares":
        return Shares(self.job[chosen], self.pool[chosen], self.start[chosen], self.stop[chosen], self.share[chosen])

    def selected(self, jobs: int) -> Floats:
        return np.minimum(1.0, np.bincount(self.job, self.share, jobs))

    def pick(self, jobs: Ints, quantile: Floats) -> Ints:
        """For each job, the entry in which that quantile of its shares lies, taken in order of time."""
        order = np.lexsort((self.start, self.job))
        first = np.searchsorted(self.job[order], jobs)
        stop = np.searchsorted(self.job[order], jobs, "right")
        mass = np.r_[0, self.share[order].cumsum()]
        wanted = mass[first] + quantile * (mass[stop] - mass[first])
        return order[np.clip(np.searchsorted(mass, wanted, "right") - 1, first, stop - 1)]
