"""A makespan or a largest lateness as the length of a longest path, as `critical_blocks` and `forward_backward` see it.

Each job has a release and a *delivery*: a time that still has to pass after its end, without any machine. A schedule's
*length* is its latest end plus delivery. Deliveries of 0 give the makespan, and minus the due dates the lateness.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched.instance._types import NEVER, Ints
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.problem._features import EVERY_OBJECTIVE, LARGEST_TERMS, LINKS, SEQUENCED_SHOP, Feature

ONE_LARGEST_TERM = (SEQUENCED_SHOP | LINKS) & ~(EVERY_OBJECTIVE | Feature.FALLING_COSTS) | LARGEST_TERMS
LONG_AGO = -(2**60)  # The delivery of a job that does not count.


class Lateness(NamedTuple):
    """The releases and deliveries of all jobs, for a search on lengths."""

    release: Ints
    delivery: Ints
    enough: int  # A search stops at this length.


def has_one_rate(costs: ShopCosts) -> bool:
    """Returns whether the objective is one largest term, in which a slot costs the same for every job that counts."""
    if len(costs.maxima) != 1 or costs.has_sum:
        return False
    rate = costs.maxima[0].rate
    return len(set(rate[rate > 0].tolist())) == 1


def lateness_of(costs: ShopCosts, enough: float) -> Lateness:
    """States the objective as a length, and the value `enough` likewise.

    Where all machines keep the same hours, times count working slots alone. Otherwise hours are ignored.
    """
    instance = costs.instance
    part = costs.maxima[0]
    release = instance.release
    due = part.deadlines(0)
    good_enough = part.deadlines(int(enough / part.unit))  # The last ends at which the value is `enough` or less.
    counted = due < NEVER
    if len(instance.pools_by_calendar) == 1:

        def in_working_slots(times: Ints) -> Ints:
            return instance.calendars[0].before(np.clip(times, 0, instance.horizon)) + times.clip(max=0)

        release, due, good_enough = map(in_working_slots, (release, due, good_enough))
    return Lateness(release, np.where(counted, -due, LONG_AGO), int((good_enough - due)[counted].min()))
