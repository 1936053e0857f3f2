"""The Lagrangian relaxation of the rows "each request is served once" in a broadcast LP.

Each request then offers its multiplier, its *worth*, to every transmission that could serve it. What is left is the
most profitable sequence of transmissions, which is a longest path over time.
"""

import numpy as np

from pyomo_sched.instance._types import Floats, Ints


def broadcast_bound(
    page: Ints, size: Ints, request: Ints, start: Ints, price: Floats, worth: Floats, blocking: Floats
) -> float:
    """A lower bound on a broadcast LP, for any `worth` of each request: their sum, less the best use of the machine.

    Request request[k] costs price[k] if it is served by a transmission that begins at start[k]. `page` is per request
    and `size` per page. `blocking` is pages by starts, and is taken off what such a transmission gains.
    """
    gain = -blocking.copy()
    np.add.at(gain, (page[request], start), np.maximum(0, worth[request] - price))
    best = np.zeros(gain.shape[1] + size.max() + 1)  # The most that can be gained from each time on.
    for time in range(gain.shape[1] - 1, -1, -1):
        best[time] = max(best[time + 1], (gain[:, time] + best[time + size]).max())
    return float(worth.sum() - best[0] - 1e-12 * (np.abs(worth).sum() + best[0]))
