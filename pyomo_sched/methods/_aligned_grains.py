"""Theorem 1 of Bansal et al. for total flow time on a long horizon: speed 12, and 2 + eps times the optimum.

Their section 2.6 rounds sizes and releases up to multiples of a *grain*, which makes the aligned LP small. As printed
that gives no bound, so what the rounding up can add is taken off here.

Rounding up delays the k-th job of an optimum by under k + 1 grains. So the rounded problem's optimum is under n(n +
3)/2 grains above the true one, and that `loss` comes off the LP's bound. The factor 2 doubles it, and each job may also
wait a grain for its rounded release. That makes n(n + 4) grains in all, and the grain is chosen to keep them within eps
times the total work.
"""

from typing import NamedTuple

import numpy as np

from .._search.engines.engine import Snapshot
from .._search.engines.findings import Findings, Guarantee, LpGrid, Notice
from ..instance._alignment import Aligned, powers_of_two_below
from ..instance._types import Ints
from ..instance.costs._costs import Costs
from ..problem._numbers import plain
from ..rounding._aligned import at_speed, shrunken_jobs
from ._aligned_lp import divisor_of, is_small, solve_aligned
from ._paper_lp import shortened
from ._speed_guarantee import is_within

_MOST_NONZEROS = 1_000_000
_LARGEST_EPS = 1e6  # It keeps the grain finite.


class Grains(NamedTuple):
    """The jobs, with their sizes and releases rounded up to multiples of a grain and counted in grains."""

    grain: int  # In slots.
    duration: Ints
    jobs: Aligned
    longest_flow: int  # In no optimum does a job take longer.


def in_grains(costs: Costs, eps: float) -> Grains | None:
    """Returns the jobs in grains, or None if that form does not apply, is not needed, or would be too large itself."""
    instance = costs.instance
    weight = costs.terms.weight
    is_total_flow = instance.facts.kind == "flow" and not instance.facts.broadcast and weight.min() == weight.max() > 0
    if not (eps and is_total_flow) or is_small(shrunken_jobs(costs)):
        return None
    count = instance.jobs
    grain = 1 + int(min(eps, _LARGEST_EPS) * int(instance.shortest.sum()) / (count * (count + 4)))
    duration = -(-instance.shortest // grain)
    release = -(-instance.release // grain)
    jobs = Aligned("flow", powers_of_two_below(duration), 2 * release, 2.0 * release, weight * grain)
    longest_flow = _longest_flow(duration, release)
    variables = (np.minimum(2.0 * longest_flow, jobs.horizon - jobs.release) / jobs.size).sum()
    rows = min(variables, (jobs.horizon - jobs.release.min()) / jobs.size.min())
    return Grains(grain, duration, jobs, longest_flow) if rows * count <= _MOST_NONZEROS else None


def _longest_flow(duration: Ints, release: Ints) -> int:
    """Bounds each job's flow time in an optimum: no job waits longer than all do together in order of release."""
    order = np.argsort(release, kind="stable")
    work_ahead = duration[order].cumsum() - duration[order]
    start = work_ahead + np.maximum.accumulate(release[order] - work_ahead)
    return int((start - release[order]).sum() + duration.max())


def publish_in_grains(state: Snapshot, coarse: Grains) -> Findings:
    """Solves and rounds the printed LP of the coarse jobs. The solve's `gap` is eps."""
    from ..models._printed import aligned_model

    instance = state.instance
    eps = state.options.gap
    weight = float(state.costs.terms.weight[0])
    lp = shortened(
        aligned_model(instance, coarse.jobs, coarse.duration, longest_flow=coarse.longest_flow),
        f"multiples of {plain(coarse.grain * instance.step)}, to which durations and releases are rounded up",
        consequence="its value is no bound until the rounding is allowed for",
    )
    yield LpGrid(lp.grid)
    yield Notice(lp.notice or "")
    loss = weight * (coarse.grain - 1) * instance.jobs * (instance.jobs + 3) / 2
    point = yield from solve_aligned(state, coarse.jobs, lp.model, divisor_of(coarse.jobs), loss)
    if answer := at_speed(state.costs, coarse.jobs, point, coarse.grain):
        yield answer
        bound = max(state.relaxation.bound, weight * int(instance.shortest.sum()))
        if is_within(state, answer, (2 + eps) * bound):
            yield Guarantee(f"At speed 12 the cost is at most {2 + eps:g} times the optimum at normal speed.")
