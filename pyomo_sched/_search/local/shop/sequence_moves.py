"""The moves on the machine sequences of a shop without links. Each only writes a `Change`, and leaves the lines alone.

Every move exchanges two *stretches* of consecutive jobs, of which one may be empty: within a line, between two
machines, or with the rejected jobs. A stretch is often a whole run of one family, since moving a part of one adds
setups. A *cut* is a place between two jobs, numbered as the job behind it.
"""

from pyomo_sched._compile import inline
from pyomo_sched.instance._bisection import first_ending_from
from pyomo_sched.instance._types import NEVER, Ints
from pyomo_sched.instance.shop._arrays import ShopArrays, end_time, working_before

from ..chance import RngState, hop, random_below
from .sequences import Change, Lines

NO_MOVE = 0  # In place of the number of lines that a move changes.

# How often a move is of each kind.
_SAME_LINE_ONE_IN = 3
_REJECTING_ONE_IN = 6  # Of an optional job.
_ANYWHERE_ONE_IN = 8  # A stretch goes to any cut of another machine, and not to about the same time.
_CHEAP_CUT_ONE_IN = 3  # With setups, it goes to the cheapest cut nearby.
_FEW_FAMILIES = 10  # With more, runs are short and few cuts have a cheap setup. So within a line those are sought...
_BLIND_ONE_IN = 4  # ...in all but one of so many moves.

# A stretch draws one of so many picks. It is one job below the first limit, and a family's run below the second.
_STRETCH_PICKS = 8
_ONE_JOB_PICKS, _FAMILY_PICKS = 4, 6
_LONGEST_STRETCH = 20
_MOST_EXTRA_MACHINES = 12  # Where machines differ, up to so many more than two are drawn to find a fast one.

_CHEAP_CUT_REACH = 6
_PLACES_PER_SETUP_SLOT = 8  # A slot of setup counts as much as being so many places off.
_LEAST_REACH, _REACH_SCALES = 6, 4  # The cuts of `_reconnect` lie within 6, 12, 24 or 48 places of the first.
_MOST_SECOND_CUTS = 8
_LONGEST_STRIDE = 3  # Of the third cuts, it may try only one in so many.
_NO_CUT = -1


@inline
def propose(shop: ShopArrays, lines: Lines, change: Change, rng_state: RngState, job: int) -> int:
    """Writes a random move of a job into `change`. Returns how many lines it changes, or `NO_MOVE`."""
    machines = len(shop.pool_of)
    rejected = machines  # The number of that line.
    families = shop.setup.shape[2]
    line = lines.line[job]
    longest = min(_LONGEST_STRETCH, 2 + lines.length[line] // 3)

    # The job's own stretch is first:stop, and it goes to the line `other`.
    first, stop = lines.position[job], lines.position[job] + 1
    other = line
    if line == rejected or (machines > 1 and random_below(rng_state, _SAME_LINE_ONE_IN)):
        other = _other_line(shop, rng_state, job, line)
    if line != rejected:
        if shop.optional[job] and not random_below(rng_state, _REJECTING_ONE_IN):
            other = rejected
        else:
            first, stop = _stretch(shop, lines, rng_state, line, first, longest)
    if other == line != rejected and families > _FEW_FAMILIES and random_below(rng_state, _BLIND_ONE_IN):
        return _reconnect(shop, lines, change, rng_state, line, lines.position[job])

    # It goes to the cut `at` there.
    length = lines.length[other]
    changes_selection = max(line, other) == rejected
    if other == line:
        step = hop(rng_state, length)
        at = stop + step if step > 0 else first + step
    elif changes_selection or not random_below(rng_state, _ANYWHERE_ONE_IN):
        at = random_below(rng_state, length + 1)
    else:
        time = end_time(shop.clocks, shop.pool_of[line], lines.end[job])
        slot = working_before(shop.clocks, shop.pool_of[other], time)
        at = first_ending_from(lines.order, lines.end, other, length, slot)
        step = hop(rng_state, length + 1)
        at += step * random_below(rng_state, 2)  # In half of these moves. A branch would be mispredicted.
    if not 0 <= at <= length or line == other == rejected:
        return NO_MOVE
    if other != rejected and families > 1 and not random_below(rng_state, _CHEAP_CUT_ONE_IN):
        at = _cheap_cut(shop, lines, other, at, lines.order[line, first], lines.order[line, stop - 1])

    # In half of the moves, the stretch their_first:their_stop comes back from there.
    their_first = their_stop = at
    if at < length and random_below(rng_state, 2):
        if not changes_selection:
            their_first, their_stop = _stretch(shop, lines, rng_state, other, at, longest)
        elif line != rejected or shop.optional[lines.order[other, at]]:
            their_stop = at + 1
    if other == line:
        return _exchange_within(lines, change, line, first, stop, their_first, their_stop)
    _replace(change, 0, line, first, stop)
    _append(lines, change, 0, other, their_first, their_stop)
    _replace(change, 1, other, their_first, their_stop)
    _append(lines, change, 1, line, first, stop)
    return 2


@inline
def _replace(change: Change, side: int, line: int, first: int, stop: int) -> None:
    """Begins one side of a change, which puts what is then appended in place of a line's stretch first:stop."""
    change.line[side] = line
    change.keep[side] = first
    change.resume[side] = stop
    change.size[side] = 0


@inline
def _append(lines: Lines, change: Change, side: int, line: int, first: int, stop: int) -> None:
    """Adds a line's stretch first:stop to the new jobs on one side of a change."""
    count = change.size[side]
    for k in range(stop - first):
        change.jobs[side, count + k] = lines.order[line, first + k]
    change.size[side] = count + stop - first


@inline
def _exchange_within(
    lines: Lines, change: Change, line: int, first: int, stop: int, other_first: int, other_stop: int
) -> int:
    """Writes the exchange of two stretches of one line. Returns 1, or `NO_MOVE` if they overlap or nothing changes."""
    if other_first < first:
        first, other_first = other_first, first
        stop, other_stop = other_stop, stop
    has_empty_stretch = first == stop or other_first == other_stop
    if stop > other_first or (stop == other_first and has_empty_stretch):
        return NO_MOVE
    _replace(change, 0, line, first, other_stop)
    _append(lines, change, 0, line, other_first, other_stop)
    _append(lines, change, 0, line, stop, other_first)
    _append(lines, change, 0, line, first, stop)
    return 1


@inline
def _stretch(shop: ShopArrays, lines: Lines, rng_state: RngState, line: int, at: int, longest: int) -> tuple[int, int]:
    """Draws a stretch first:stop that has the job at this place: that job alone, its family's run, or a few jobs."""
    pick = random_below(rng_state, _STRETCH_PICKS)
    length = lines.length[line]
    first, stop = at, at + 1
    if pick < _ONE_JOB_PICKS:
        return first, stop
    if pick < _FAMILY_PICKS:
        family = shop.family[lines.order[line, at]]
        while first and stop - first < longest and shop.family[lines.order[line, first - 1]] == family:
            first -= 1
        while stop < length and stop - first < longest and shop.family[lines.order[line, stop]] == family:
            stop += 1
    if stop - first == 1:
        sizes = 2 if random_below(rng_state, 2) else longest  # How many sizes there are to draw from, from 2 jobs up.
        stop = min(length, at + 2 + random_below(rng_state, sizes))
    return first, stop


@inline
def _other_line(shop: ShopArrays, rng_state: RngState, job: int, own: int) -> int:
    """Draws a few machines and returns the fastest for the job, or `own` if none of the others can run it."""
    machines = len(shop.pool_of)
    draws = 2
    if len(shop.capacity) != 1:  # There are several pools.
        draws += random_below(rng_state, min(machines, _MOST_EXTRA_MACHINES))
    best, least = own, NEVER
    for _ in range(draws):
        line = random_below(rng_state, machines)
        size = shop.duration[job, shop.pool_of[line]]
        if line != own and 0 < size < least:
            best, least = line, size
    return best


@inline
def _cheap_cut(shop: ShopArrays, lines: Lines, line: int, at: int, head: int, tail: int) -> int:
    """Returns the cut near `at` where a stretch that runs from the job `head` to the job `tail` adds least setup."""
    pool = shop.pool_of[line]
    setup = shop.setup[shop.table[pool]]
    best, least = at, NEVER
    for cut in range(max(0, at - _CHEAP_CUT_REACH), min(lines.length[line], at + _CHEAP_CUT_REACH) + 1):
        before = shop.family[lines.order[line, cut - 1]] if cut else shop.first_family[pool]
        added = setup[before, shop.family[head]]
        if cut < lines.length[line]:
            after = shop.family[lines.order[line, cut]]
            added += setup[shop.family[tail], after] - setup[before, after]
        score = _PLACES_PER_SETUP_SLOT * added + abs(cut - at)
        if score < least:
            best, least = cut, score
    return best


@inline
def _joint(shop: ShopArrays, lines: Lines, setup: Ints, line: int, before: int, after: int) -> int:
    """Returns the setup from the job ahead of the cut `before` to the job behind the cut `after`."""
    if after == lines.length[line]:
        return 0
    state = shop.family[lines.order[line, before - 1]] if before else shop.first_family[shop.pool_of[line]]
    return setup[state, shop.family[lines.order[line, after]]]


@inline
def _reconnect(shop: ShopArrays, lines: Lines, change: Change, rng_state: RngState, line: int, cut: int) -> int:
    """Cuts a line here and at two more places that add little setup, and exchanges the two stretches between them.

    What is ahead of the first cut is joined to what is behind the second, and likewise the second to the third and the
    third to the first. Returns 1, or `NO_MOVE` if it finds no such cuts.
    """
    setup = shop.setup[shop.table[shop.pool_of[line]]]
    reach = _LEAST_REACH << random_below(rng_state, _REACH_SCALES)
    low, high = max(0, cut - reach), min(lines.length[line], cut + reach)

    second, least = cut, NEVER
    for _ in range(1 + random_below(rng_state, _MOST_SECOND_CUTS)):
        other = low + random_below(rng_state, high + 1 - low)
        added = _joint(shop, lines, setup, line, cut, other) - _joint(shop, lines, setup, line, other, other)
        if other != cut and added < least:
            second, least = other, added

    # The joints give one line again only if the three cuts follow each other in cyclic order.
    if second < cut:
        low, high = second + 1, cut - 1
    stride = 1 + random_below(rng_state, _LONGEST_STRIDE)
    offset = random_below(rng_state, stride)
    if second == cut:
        return NO_MOVE
    third, least = _NO_CUT, NEVER
    for other in range(low + offset, high + 1, stride):
        if not cut <= other <= second:
            added = _joint(shop, lines, setup, line, second, other) + _joint(shop, lines, setup, line, other, cut)
            added -= _joint(shop, lines, setup, line, other, other)
            if added < least:
                third, least = other, added
    if third == _NO_CUT:
        return NO_MOVE

    first, stop = min(cut, second, third), max(cut, second, third)
    middle = cut + second + third - first - stop
    _replace(change, 0, line, first, stop)
    _append(lines, change, 0, line, middle, stop)
    _append(lines, change, 0, line, first, middle)
    return 1
