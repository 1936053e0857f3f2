"""Ties the jobs together: by the links that are written, the steps of orders, and the waits before and after them.

An *order* is a set of jobs, its *steps*, of which only the end of the last has a cost. If it has several last steps, or
a wait after the last, it gets a *marker*: one more step, of no length and on no machine, at which it ends. A *dummy* is
a step of no length that only passes links on, and is left out.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import groupby, pairwise, product
from typing import NamedTuple

from pyomo_sched._errors import ProblemError, listing
from pyomo_sched._json_types import Record
from pyomo_sched._notices import notify

from ..._dummies import bridged
from ..._options import notice
from .._cells import step_numbers
from .._fields import WAITS
from .._reading import STEP_ORDERS
from .._table import Table
from ._headings import take_headings
from ._link_cells import USUAL_TYPE, Written
from ._values import Values, append, column, keep, popped

_TIES = ("after", "before", "order", "summary", "outline_level", "lag_after")  # Without these there is nothing to do.
# These hold for an order's end, in whichever of its rows they stand.
_OF_THE_ORDER = ("due", "deadline", "window_end", "weight", "early_weight", "curve", "profit", "penalty", "required")
# If one of these is given once for an order, only its first or its last steps keep it.
_OF_FIRST_STEPS = ("start", "latest_start", "lag")
_OF_LAST_STEPS = ("lag_after", "charge")
# A step with any of these is no dummy.
_BINDING = ("deadline", "window_end", "start", "latest_start", "needs", "modes", "charge")
_SIDES = {"F": "end", "S": "start"}

Link = Record
"""As in `Job.after`. An empty one leads from an end to a start, with no wait."""


class _Named(NamedTuple):
    """What a name in a link stands for, be it a job, an order or a heading: the jobs at which it starts and ends."""

    starts: list[int]
    ends: list[int]


def settle_links(table: Table, values: Values, steps: str, listed: list[Written], of_orders: Collection[str]) -> None:
    """Replace the fields that tie jobs by `after` and `counted`. Some rows may go, and an order may get an end.

    `of_orders` has the fields that were given once for each order, and so were copied to all its steps.
    """
    if listed or any(field in values for field in _TIES):
        _Network(table, values, steps, of_orders).settle(listed)
    for field in WAITS:
        if any(values.pop(field, ())):
            raise ProblemError(f"{table.source} has waits but no predecessors. Add them, or pass --column {field}=")


class _Network:
    """The links between jobs while they are being gathered. Jobs go by their places in `values`."""

    def __init__(self, table: Table, values: Values, steps: str, of_orders: Collection[str]) -> None:
        self._table = table
        self._values = values
        self._steps = steps  # One of `STEP_ORDERS`.
        self._of_orders = of_orders
        # Markers are added to `values`, but not to these four.
        self._ids = list(values["id"])
        self._job_of = {name: job for job, name in enumerate(self._ids)}
        self._order = popped(values, "order")
        self._step = popped(values, "step")

        self._after: list[dict[int, Link]] = [{} for _ in self._ids]  # Per job, by the job that it waits for.
        self._markers: dict[str, int] = {}
        self._headings = take_headings(table, values)
        self._orders: dict[str, list[int]] = defaultdict(list)
        for job, order in enumerate(self._order):
            if order is not None and job not in self._headings:
                self._orders[order].append(job)
        self._named_orders: dict[str, _Named] = {}

    def settle(self, listed: list[Written]) -> None:
        """Gather all links, with those `listed` in tables of their own, and write them into the field `after`."""
        # An order's first and last steps are known only once its own links are, so links that name orders come last.
        written = [*self._written(), *listed]
        for link in (link for link in written if not self._names_an_order(link)):
            self._add(link)
        if self._orders:
            notice("%s: the steps of an order run %s.", self._table.source, STEP_ORDERS[self._steps])
        self._values["counted"] = column(self._values, "counted")
        for order, jobs in self._orders.items():
            self._chain(order, jobs)
        of_orders = list(filter(self._names_an_order, written))
        self._end_orders()
        for link in of_orders:
            self._add(link)
        self._end_lone_waits()
        self._add_waits()
        self._write(self._headings.keys() | self._dummies())

    def _place(self, job: int) -> str:
        return self._table.place(self._values["row"][job])

    def _written(self) -> Iterator[Written]:
        """Remove the fields `after` and `before`, and yield their links with both ends named.

        A heading's lag goes into its links, since the heading itself will be left out.
        """
        cells = zip(self._ids, popped(self._values, "after"), popped(self._values, "before"))
        lags = column(self._values, "lag")
        for job, (name, earlier, later) in enumerate(cells):
            for link in earlier or ():
                lag = {"least": lags[job]} if job in self._headings and not link.get("least") else {}
                yield link | lag | {"waits": name, "in": job}
            for link in later or ():
                yield link | {"job": name, "waits": link["job"], "in": job}

    def _names_an_order(self, written: Written) -> bool:
        return any(
            name not in self._job_of and not self._own_steps(name, written)
            for name in (written["job"], written["waits"])
        )

    def _add(self, written: Written) -> None:
        """Add the link from each job that its earlier name stands for to each job that its later one does."""
        earlier, later = (self._named(written[side], written) for side in ("job", "waits"))
        kind = written.get("type", USUAL_TYPE)
        since, until = (_SIDES[letter] for letter in kind)
        sources = earlier.ends if since == "end" else earlier.starts
        targets = later.ends if until == "end" else later.starts
        if len(sources) * len(targets) > 1 and (kind != USUAL_TYPE or written.get("most") is not None):
            raise self._error(written, "joins several jobs at once, which only a plain link can. Link single jobs")
        link = {name: written[name] for name in ("least", "most") if written.get(name) is not None}
        if kind != USUAL_TYPE:
            link |= {"from": since, "to": until}
        for source, target in product(sources, targets):
            known = self._after[target].get(source, link)
            adds_only_a_wait = not (known and link) and "from" not in known | link
            if known != link and not adds_only_a_wait:
                raise self._error(written, "is given twice, in different ways. Keep one")
            self._after[target][source] = known | link

    def _error(self, written: Written, fault: str) -> ProblemError:
        place = written.get("place") or self._place(written["in"])
        return ProblemError(f"{place}: the link from {written['job']!r} to {written['waits']!r} {fault}.")

    def _own_steps(self, name: str, written: Written) -> list[int]:
        """The other steps with that number in the order of the row in which the link is written."""
        order = self._orders.get(self._order[written["in"]], []) if "in" in written else []
        return [step for step in order if self._step[step] == name and step != written["in"]]

    def _named(self, name: str, written: Written) -> _Named:
        """Look a name up as a job's id, else as the number of a step of the same order, else as an order."""
        if (job := self._job_of.get(name)) is not None:
            if (jobs := self._headings.get(job, [job])) is None:
                raise self._error(written, "names a heading. Link the jobs under it, or add their outline levels")
            return _Named(jobs, jobs)
        steps = self._own_steps(name, written)
        if steps and name in self._orders and self._steps != "links":
            raise self._error(written, f"could mean a step or an order. For the step, write {self._ids[steps[0]]!r}")
        if steps:
            return _Named(steps, steps)
        if name not in self._orders:
            raise self._error(written, "names no job, no order, and no step of its own order. Give a job's id")
        return self._named_orders[name]

    def _chain(self, order: str, jobs: list[int]) -> None:
        """Make each step wait for all those of the number before, or for that of the row before."""
        if self._steps == "links" or len(jobs) == 1:
            return
        if self._steps == "numbers":
            numbers = dict(zip(jobs, step_numbers([self._step[job] or "" for job in jobs])))
            for job in (job for job in jobs if not numbers[job].numbers):
                raise ProblemError(f"{self._place(job)}: this step of order {order!r} has no number. Give it one.")
            jobs.sort(key=numbers.__getitem__)
            levels = [list(own) for _, own in groupby(jobs, numbers.__getitem__)]
        else:
            levels = [[job] for job in jobs]
        for earlier, later in pairwise(levels):
            for source, target in product(earlier, later):
                self._after[target].setdefault(source, {})

    def _ending_before(self, jobs: Iterable[int]) -> set[int]:
        """The direct predecessors of these jobs that must end first. One that only has to start first is none."""
        return {
            source
            for job in jobs
            for source, link in self._after[job].items()
            if link.get("from") != "start" and link.get("least", 0) >= 0
        }

    def _end_orders(self) -> None:
        """Find each order's first steps and its end, which takes what is said of the order in any of its rows."""
        differing: list[str] = []
        waits = column(self._values, "lag_after")
        for order, jobs in self._orders.items():
            own = set(jobs)
            followed = self._ending_before(jobs)
            first = [job for job in jobs if not own & self._after[job].keys()]
            last = [job for job in jobs if job not in followed] or jobs[-1:]  # A cycle is refused later, and named.
            self._keep_only(_OF_FIRST_STEPS, first, jobs)
            self._keep_only(_OF_LAST_STEPS, last, jobs)
            end = last[0] if len(last) == 1 and not waits[last[0]] else self._marker_after(last, order)
            self._named_orders[order] = _Named(first, [end])
            differing += [f"{field} of {order!r}" for field in self._hand_over(jobs, end)]
        if differing:
            message = f"{self._table.source}: steps differ in the {listing(differing, 3)}. The last step's counts."
            notify(message, stacklevel=2)

    def _keep_only(self, fields: Iterable[str], kept: list[int], steps: list[int]) -> None:
        """Clear, in all but the kept steps, those of the fields that were given once for the whole order."""
        for field in (field for field in fields if field in self._of_orders):
            own = self._values[field]
            for step in set(steps) - set(kept):
                own[step] = dict.fromkeys(own[step], 0) if field == "charge" and own[step] else None

    def _end_lone_waits(self) -> None:
        """Add a marker after each job whose wait nothing follows, so that it counts as finished only after that."""
        followed = self._ending_before(range(len(self._after)))
        for job, wait in enumerate(list(column(self._values, "lag_after"))):
            if wait and job not in followed and job not in self._headings:
                self._hand_over([job], self._marker_after([job], self._ids[job]))

    def _marker_after(self, jobs: list[int], name: str) -> int:
        """Add and return a marker that is reached when those jobs have all ended and had their waits."""
        while name in self._job_of or name in self._markers:
            name += " (end)"
        row = self._values["row"][jobs[-1]]
        self._markers[name] = append(self._values, id=name, duration=0, outside=True, row=row)
        self._after.append({job: {} for job in jobs})
        return self._markers[name]

    def _hand_over(self, jobs: list[int], end: int) -> list[str]:
        """Move due dates, weights and the like from an order's steps to its end, and return those in which they differ.

        Every step keeps its deadline, and one that is marked as counted keeps everything.
        """
        values = self._values
        steps = [job for job in jobs if job != end]
        if not steps:
            return []
        for step in steps:
            values["counted"][step] = bool(values["counted"][step])
        differing = []
        for field in (name for name in _OF_THE_ORDER if name in values):
            own = values[field]
            given = [own[job] for job in (*steps, end) if own[job] is not None]
            if any(value != given[0] for value in given):
                differing.append(field)
            # A blank profit would be 1. A step without a penalty could not be left out together with its order.
            cleared = 0 if field == "profit" or (field == "penalty" and given) else None
            for step in steps:
                if not values["counted"][step] and field not in ("deadline", "window_end"):
                    own[step] = cleared
            own[end] = given[-1] if given else None
        return differing

    def _add_waits(self) -> None:
        """Remove the jobs' fields of waits, and put those into their links.

        A link's own least wait replaces that of the job that waits. Otherwise the longest of the least waits holds, and
        the shortest of the greatest. A wait after a job counts from its end, and so says nothing about a link from its
        start.
        """
        if not self._values.keys() & WAITS:
            return
        lag, lag_after, most, most_after = (popped(self._values, field) for field in WAITS)
        markers = set(self._markers.values())
        for job, links in enumerate(self._after):
            for source, link in links.items():
                least = [link.get("least") or lag[job]]
                greatest = [link.get("most"), most[job]]
                if link.get("from") != "start":
                    least.append(lag_after[source])
                    greatest.append(most_after[source])
                links[source] = dict(link)
                if any(least):
                    links[source]["least"] = max(filter(None, least))
                limits = [wait for wait in greatest if wait is not None]
                if limits and job not in markers:
                    links[source]["most"] = min(limits)
        unlinked = (job for job in range(len(self._ids)) if not self._after[job] and job not in self._headings)
        self._warn_of_lone_lags([self._ids[job] for job in unlinked if lag[job]])

    def _warn_of_lone_lags(self, names: list[str]) -> None:
        if names:
            notify(
                f"{self._table.source}: the lag of {listing(map(repr, names))} follows nothing, so it is left out. If "
                "the step before is finished and deleted, planning again takes the wait from a .json or .xlsx plan.",
                stacklevel=2,
            )

    def _dummies(self) -> set[int]:
        """Take the steps of no length off their machines, and return those of them that are dummies.

        A dummy has followers, no cost, no rule of its own, only plain links, and no later release than its followers.
        """
        values = self._values
        empty = [job for job, own in enumerate(values["duration"]) if _takes_no_time(own)]
        if not empty or not any(self._after):
            return set()
        values["outside"] = column(values, "outside")
        families = column(values, "family")
        releases = [release or 0 for release in column(values, "release")]
        followers = defaultdict(list)
        timed = set()  # The jobs at either end of a link with a wait or a type.
        for job, links in enumerate(self._after):
            for source, link in links.items():
                followers[source].append(job)
                if link:
                    timed |= {source, job}
        dummies = set()
        for job in empty:
            values["duration"][job] = 0
            values["outside"][job] = True
            families[job] = None
            binds = job in timed or any(values[field][job] is not None for field in _BINDING if field in values)
            holds_back = any(releases[later] < releases[job] for later in followers[job])
            if followers[job] and values["counted"][job] is False and not binds and not holds_back:
                dummies.add(job)
        return dummies

    def _write(self, left_out: set[int]) -> None:
        """Write the links into the field `after`, bridging the dummies, and drop the jobs that are left out."""
        ids = self._values["id"]
        after = self._after
        if dummies := left_out - self._headings.keys():
            names = listing(repr(ids[job]) for job in sorted(dummies))
            notice("%s: left out as steps of no length, with their links kept: %s.", self._table.source, names)
            sources = bridged(dict(enumerate(after)), dummies)
            after = [{source: links.get(source, {}) for source in sources[job]} for job, links in enumerate(after)]
        self._values["after"] = [_as_in_a_job({ids[source]: link for source, link in links.items()}) for links in after]
        if left_out:
            keep(self._values, [job for job in range(len(ids)) if job not in left_out])


def _takes_no_time(duration: float | dict[str, float] | None) -> bool:
    if isinstance(duration, dict):
        return bool(duration) and not any(duration.values())
    return duration == 0


def _as_in_a_job(links: dict[str, Link]) -> dict[str, float | Link] | list[str] | None:
    """A job's `after` in the simplest form that can say it: a list of ids, or lags or whole links by id."""
    lags = {
        name: link.get("least", 0) if link.keys() <= {"least"} and link.get("least", 0) >= 0 else link
        for name, link in links.items()
    }
    return lags if any(lags.values()) else list(lags) or None
