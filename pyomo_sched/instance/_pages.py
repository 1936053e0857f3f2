"""The columns of the broadcast LPs, in which jobs are requests for pages.

One transmission of a page serves all of its requests that have arrived by its start.
"""

from typing import NamedTuple

import numpy as np

from .._errors import TooLarge
from ._alignment import Aligned, every_slot
from ._columns import columns_until
from ._instance import Instance
from ._types import Floats, Ints
from .costs._costs import Costs

MOST_SERVES = 60_000  # Pairs of a request and a start, in the LP on every tick.
_ALIGNED_SERVES = 4  # The aligned LP may have so many times as many.
_TICKS_PER_SERVE = 10  # The horizon may be so many times the limit on those pairs.
_ALIGNED_DIVISOR = 4  # The aligned LP for flow time divides its costs by this, which makes its value a bound.


class PageColumns(NamedTuple):
    """Each column serves one request by a transmission of its page."""

    page: Ints  # Per request.
    size: Ints  # Per page.
    request: Ints  # Per column, like the next two.
    start: Ints
    price: Floats
    blocking: Floats  # Pages by starts: what the transmission itself costs, which only the aligned LP charges.


def pages_of(instance: Instance) -> Ints:
    """Return each request's page, numbered from 0. A job without one has a page to itself."""
    numbers: dict[object, int] = {}
    pages = [(j,) if job.page is None else job.page for j, job in enumerate(instance.problem.jobs)]
    return np.array([numbers.setdefault(page, len(numbers)) for page in pages])


def page_columns(costs: Costs, horizon: int, most: float) -> PageColumns:
    """Return a column for every start of every request that ends by its deadline and the horizon.

    Raises:
        TooLarge: If there would be more than `most`, or the horizon is far longer than that.
    """
    instance = costs.instance
    page = pages_of(instance)
    columns = columns_until(instance, np.minimum(instance.deadline, horizon)[:, None], most)
    if horizon > _TICKS_PER_SERVE * most:
        raise TooLarge("The broadcast LP needs every tick, and there are too many.")
    size = np.zeros(page.max() + 1, np.int64)
    size[page] = instance.shortest
    price = costs(columns.job, columns.end) + instance.charge[columns.job, 0]
    return PageColumns(page, size, columns.job, columns.start, price, np.zeros((len(size), horizon + 1)))


def aligned_columns(costs: Costs) -> tuple[PageColumns, float]:
    """Return the columns of the aligned broadcast LP for flow time, and the constant of its objective."""
    jobs = Aligned.of(costs)
    page = pages_of(costs.instance)
    _, first_request = np.unique(page, return_index=True)
    page_size = jobs.size[first_request]
    horizon = int(jobs.release.max() + 2 * jobs.size.max() + 2 * page_size.sum())
    if (horizon / jobs.size).sum() > _ALIGNED_SERVES * MOST_SERVES or horizon > _TICKS_PER_SERVE * MOST_SERVES:
        raise TooLarge("The broadcast LP needs every aligned slot, and there are too many.")
    slots = every_slot(jobs, horizon)
    request, start = slots.job, slots.start
    own = jobs.weight[request] * (start + jobs.size[request] - jobs.release[request])
    blocking = np.zeros((len(page_size), horizon + 1))
    blocking[page[request], start] = (jobs.cost(request, start) - own) / _ALIGNED_DIVISOR
    columns = PageColumns(page, page_size, request, start, own / _ALIGNED_DIVISOR, blocking)
    return columns, jobs.constant / _ALIGNED_DIVISOR
