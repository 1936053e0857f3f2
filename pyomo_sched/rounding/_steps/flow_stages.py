"""Stages I to IV of "Scheduling with Outliers", section 4.5, for one class on identical machines.

The analysis assumes that Stage II leaves at most two fractional jobs on a machine. Only their sum is below 2, so the
paper's ratio is not claimed. The stages still end with as many jobs as the point has, rounded up.
"""

import numpy as np

from pyomo_sched.instance._types import Floats, Ints

from .bins import REJECTED
from .flow_choice import spread
from .flow_swapping import swapping, transfer
from .log import NO_LOG, StepLog
from .tolerances import TINY, fractional


def four_stages(size: Ints, release: Floats, selected: Floats, machines: int, log: StepLog = NO_LOG) -> Ints:
    """Returns each job's machine, or `REJECTED`. `release` is measured in the class's own `Space`."""
    # Stage I gives each job one machine. The paper cites Garg and Kumar for it. Dispatch by least volume also keeps
    # the loads within one job.
    machine_of = spread(size * selected, machines)
    log.machines("stage I", np.where(selected > TINY, machine_of, REJECTED))

    # Stage II swaps shares on each machine by itself.
    share = selected.copy()
    for machine in range(machines):
        own = machine_of == machine
        for swapped, _ in swapping(size[own], release[own], selected[own]):
            share[own] = swapped
    log.shares("stage II", share)

    # Stage III moves shares from the largest fractional job to the smallest, until at most one is fractional.
    while len(loose := np.flatnonzero(fractional(share))) > 1:
        by_size = loose[np.argsort(size[loose], kind="stable")]
        transfer(share, donor=by_size[-1], taker=by_size[0])
        log.shares("stage III", share)

    # Stage IV rounds that one up.
    log.shares("stage IV", 1.0 * (share > TINY))
    return np.where(share > TINY, machine_of, REJECTED)
