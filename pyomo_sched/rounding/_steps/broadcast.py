"""Rounds the broadcast LP at speed 48, for a weighted flow time of at most 4 times the LP's bound.

The class-wise rounding of Bansal et al., section 3.3, can leave a request unserved. This one doubles the point and cuts
each page's mass into *pieces* of one whole transmission. After any request's release there is then a mass of 2, and so
a whole piece. The pieces that serve a request are matched to slots by buckets, and FIT takes them apart.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched.instance._alignment import Aligned
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import Floats, Ints

from .aligned import bucket_matching, fit
from .aligned_plans import SPEED_PER_SHRINK
from .bins import pour
from .log import NO_LOG, StepLog

_SHRINK = 12
SPEED = SPEED_PER_SHRINK * _SHRINK
_NEARLY_FULL = 1 - 1e-6  # A piece with more mass is a whole transmission.


class Transmissions(NamedTuple):
    """How much of each page is sent from each start, sorted by page and then by start."""

    page: Ints
    start: Ints
    amount: Floats


class _Overlaps(NamedTuple):
    """The mass that each doubled transmission has in each piece, sorted by piece."""

    transmission: Ints
    piece: Ints
    mass: Floats


def at_speed(
    jobs: Aligned, duration: Ints, page: Ints, blocking: Floats, sent: Transmissions, log: StepLog = NO_LOG
) -> Solution | None:
    """Returns a solution whose times count `SPEED` parts to the slot, or None if FIT finds no room.

    `duration` and `page` are per request. `blocking` has the wait that each transmission forces on smaller pages.
    """
    overlaps = _cut_into_pieces(sent)
    piece_of = _serving_pieces(jobs, page, sent, overlaps)
    piece_count = overlaps.piece.max() + 1
    size = np.zeros(piece_count, np.int64)
    size[piece_of] = jobs.size
    weight = np.bincount(piece_of, jobs.weight, piece_count)

    used = np.isin(overlaps.piece, piece_of)
    piece = overlaps.piece[used]
    transmission = overlaps.transmission[used]
    start = sent.start[transmission]
    cost = weight[piece] * start + blocking[transmission]
    slot_of_piece = bucket_matching(size, piece, start, overlaps.mass[used], cost)
    slots = np.array([slot_of_piece[k] for k in piece_of.tolist()])

    if (begin := _fitted(jobs, piece_of, size, slots)) is None:
        return None
    log.times("pseudo-schedule", slots, parts=2)
    log.times("FIT", begin, parts=SPEED)
    return Solution(np.arange(len(page)), np.zeros_like(page), begin, begin + duration)


def _cut_into_pieces(sent: Transmissions) -> _Overlaps:
    transmission, piece = pour(sent.page, 2 * sent.amount)
    so_far = sent.amount.cumsum()
    # Positions on each page's own axis of doubled mass.
    ends_at = 2 * (so_far - np.r_[0, so_far][np.searchsorted(sent.page, sent.page)])
    begins_at = ends_at - 2 * sent.amount
    page = sent.page[transmission]
    piece_begins_at = piece - piece[np.searchsorted(page, page)]
    mass = np.minimum(ends_at[transmission], piece_begins_at + 1) - np.maximum(begins_at[transmission], piece_begins_at)
    return _Overlaps(transmission, piece, mass)


def _serving_pieces(jobs: Aligned, page: Ints, sent: Transmissions, overlaps: _Overlaps) -> Ints:
    """Returns, for each request, the first whole piece of its page that begins at or after its release."""
    first_of_piece = np.flatnonzero(np.diff(overlaps.piece, prepend=-1))
    first_of_whole = first_of_piece[np.add.reduceat(overlaps.mass, first_of_piece) > _NEARLY_FULL]
    piece = overlaps.piece[first_of_whole]
    piece_page = sent.page[overlaps.transmission[first_of_whole]]
    piece_start = sent.start[overlaps.transmission[first_of_whole]]
    return np.array(
        [piece[(piece_page == wanted) & (piece_start >= release)][0] for wanted, release in zip(page, jobs.release)]
    )


def _fitted(jobs: Aligned, piece_of: Ints, piece_size: Ints, slots: Ints) -> Ints | None:
    """Returns each request's start after FIT, in `SPEED` parts to the slot. `slots` has its aligned start.

    FIT treats a job that is released before its root's slot unlike the others. So a piece has two copies: an even one
    for the requests of that kind, and an odd one for the rest.
    """
    lies_in = (slots <= slots[:, None]) & (slots[:, None] < slots + jobs.size) & (jobs.size >= jobs.size[:, None])
    root_opens = np.where(lies_in, slots, slots.max()).min(axis=1)
    copy = 2 * piece_of + (jobs.release >= root_opens)
    release = np.zeros(2 * len(piece_size), np.int64)
    np.maximum.at(release, copy, jobs.release)
    starts = fit(np.repeat(piece_size, 2), release, dict(zip(copy.tolist(), slots.tolist())), _SHRINK)
    return None if starts is None else 2 * np.array([starts[k] for k in copy.tolist()])
