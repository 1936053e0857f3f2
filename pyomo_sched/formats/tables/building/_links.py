"""Ties the jobs together: by the links that are written, the steps of orders, and the waits before and after them."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import groupby, pairwise, product
from typing import Any, NamedTuple

from pyomo_sched._errors import ProblemError, listing
from pyomo_sched._notices import notify

from ..._dummies import bridged
from ..._options import notice
from .._cells import step_numbers
from .._fields import WAITS
from .._reading import STEP_ORDERS
from .._table import Table
from ._link_cells import USUAL_TYPE, Written
from ._values import Values, append, column, keep, popped

_TIES = ("after", "before", "order", "summary", "outline_level", "lag_after")
_OF_THE_ORDER = ("due", "deadline", "window_end", "weight", "early_weight", "curve", "profit", "penalty", "required")
_OF_FIRST_STEPS, _OF_LAST_STEPS = ("start", "latest_start", "lag"), ("lag_after", "charge")
# What a heading says holds for the rows under it. If they say it too, this picks between their value and the heading's.
_OF_A_HEADING: dict[str, Callable[[float, float], float]] = {
    "release": max,
    "deadline": min,
    "window_end": min,
    "due": lambda own, _: own,
}
_BINDING = ("deadline", "window_end", "start", "latest_start", "needs", "modes", "charge")
_SIDES = {"F": "end", "S": "start"}

Link = dict[str, Any]
"""As in `Job.after`. An empty one leads from an end to a start, with no wait."""


class _Named(NamedTuple):
    """What a name in a link stands for: a job, an order or a heading."""

    starts: list[int]
    ends: list[int]


def settle_links(table: Table, values: Values, steps: str, listed: list[Written], of_orders: Collection[str]) -> None:
    """Replaces the fields that tie jobs by `after` and `counted`. Some rows may go, and an order may get an end.

    `of_orders` has the fields that were given once for each order, and so were copied to all its steps.
    """
    if listed or any(field in values for field in _TIES):
        _Network(table, values, steps, of_orders).settle(listed)
    for field in WAITS:
        if any(values.pop(field, ())):
            raise ProblemError(f"{table.source} has waits but no predecessors. Add them, or pass --column {field}=")


class _Network:
    """Jobs go by their places in `values`. *Markers* are added there: steps of no length at which orders end."""

    def __init__(self, table: Table, values: Values, steps: str, of_orders: Collection[str]) -> None:
        self._table, self._values, self._steps, self._of_orders = table, values, steps, of_orders
        self._ids = list(values["id"])  # Without markers, like the next three.
        self._job_of = {name: job for job, name in enumerate(self._ids)}
        self._order, self._step = popped(values, "order"), popped(values, "step")
        self._after: list[dict[int, Link]] = [{} for _ in self._ids]  # Per job, by the job that it waits for.
        self._markers: dict[str, int] = {}
        self._headings = self._find_headings()
        self._orders: dict[str, list[int]] = defaultdict(list)
        for job, order in enumerate(self._order):
            if order is not None and job not in self._headings:
                self._orders[order].append(job)
        self._named_orders: dict[str, _Named] = {}

    def settle(self, listed: list[Written]) -> None:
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

    def _find_headings(self) -> dict[int, list[int] | None]:
        """The rows that only head others, each with the jobs under it if the outline tells."""
        values = self._values
        marked, levels = popped(values, "summary"), popped(values, "outline_level")
        headings: dict[int, Any] = {job: None for job, is_marked in enumerate(marked) if is_marked}
        above: list[int] = []
        for job, level in enumerate(levels):
            if level is None:
                continue
            above = [other for other in above if levels[other] < level]
            if job + 1 < len(levels) and (levels[job + 1] or 0) > level:
                headings[job] = []
                above.append(job)
                continue
            for heading in reversed(above):
                headings[heading].append(job)
                self._inherit(job, heading)
        for heading, jobs in headings.items():
            self._require_nothing_lost(heading, has_rows=jobs is not None)
        if headings:
            names = listing(repr(self._ids[job]) for job in headings)
            notice("%s: left out as headings over other rows: %s.", self._table.source, names)
        return headings

    def _inherit(self, job: int, heading: int) -> None:
        for field in self._values.keys() & _OF_A_HEADING:
            own, given = self._values[field][job], self._values[field][heading]
            if given is not None:
                self._values[field][job] = given if own is None else _OF_A_HEADING[field](own, given)

    def _require_nothing_lost(self, heading: int, *, has_rows: bool) -> None:
        fields = ["latest_start", "start", "lag_after"] + ([] if has_rows else ["deadline", "window_end"])
        for field in fields:
            if (
                field in self._values
                and self._values[field][heading]
                and (field != "start" or "locked" not in self._values)
            ):
                raise ProblemError(
                    f"{self._place(heading)}: the {field} of a heading would be lost. Give it to the rows under it."
                )

    def _written(self) -> Iterator[Written]:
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
        earlier, later = (self._named(written[side], written) for side in ("job", "waits"))
        kind = written.get("type", USUAL_TYPE)
        sources = earlier.ends if kind[0] == "F" else earlier.starts
        targets = later.ends if kind[1] == "F" else later.starts
        if len(sources) * len(targets) > 1 and (kind != USUAL_TYPE or written.get("most") is not None):
            raise self._error(written, "joins several jobs at once, which only a plain link can. Link single jobs")
        link = {name: written[name] for name in ("least", "most") if written.get(name) is not None}
        link |= {} if kind == USUAL_TYPE else {"from": _SIDES[kind[0]], "to": _SIDES[kind[1]]}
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
        """Those with that number in the order of the row that has the link."""
        order = self._orders.get(self._order[written["in"]], []) if "in" in written else []
        return [step for step in order if self._step[step] == name and step != written["in"]]

    def _named(self, name: str, written: Written) -> _Named:
        """A job by its id, else a step of the same order by its number, else an order."""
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
        """Each step waits for all those of the number before."""
        if self._steps == "links" or len(jobs) == 1:
            return
        if self._steps == "numbers":
            numbers = dict(zip(jobs, step_numbers([self._step[job] or "" for job in jobs])))
            for job in (job for job in jobs if not numbers[job][0]):
                raise ProblemError(f"{self._place(job)}: this step of order {order!r} has no number. Give it one.")
            jobs.sort(key=numbers.__getitem__)
            levels = [list(own) for _, own in groupby(jobs, numbers.__getitem__)]
        else:
            levels = [[job] for job in jobs]
        for earlier, later in pairwise(levels):
            for source, target in product(earlier, later):
                self._after[target].setdefault(source, {})

    def _ending_before(self, jobs: Iterable[int]) -> set[int]:
        """The jobs that cannot end after one of these does. One that only has to start first can."""
        return {
            source
            for job in jobs
            for source, link in self._after[job].items()
            if link.get("from") != "start" and link.get("least", 0) >= 0
        }

    def _end_orders(self) -> None:
        """Only an order's end counts, and it takes what is said of the order in any of its rows."""
        differing: list[str] = []
        waits = column(self._values, "lag_after")
        for order, jobs in self._orders.items():
            own, followed = set(jobs), self._ending_before(jobs)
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
        """Of the fields that were given for the whole order."""
        for field in (field for field in fields if field in self._of_orders):
            own = self._values[field]
            for step in set(steps) - set(kept):
                own[step] = dict.fromkeys(own[step], 0) if field == "charge" and own[step] else None

    def _end_lone_waits(self) -> None:
        """A job that nothing waits for is finished only after its wait."""
        followed = self._ending_before(range(len(self._after)))
        for job, wait in enumerate(list(column(self._values, "lag_after"))):
            if wait and job not in followed and job not in self._headings:
                self._hand_over([job], self._marker_after([job], self._ids[job]))

    def _marker_after(self, jobs: list[int], name: str) -> int:
        """It is reached when those have all ended and had their waits."""
        while name in self._job_of or name in self._markers:
            name += " (end)"
        row = self._values["row"][jobs[-1]]
        self._markers[name] = append(self._values, id=name, duration=0, outside=True, row=row)
        self._after.append({job: {} for job in jobs})
        return self._markers[name]

    def _hand_over(self, jobs: list[int], end: int) -> list[str]:
        """Returns the fields in which the steps differ."""
        values, differing = self._values, []
        if not (steps := [job for job in jobs if job != end]):
            return []
        for step in steps:
            values["counted"][step] = bool(values["counted"][step])
        for field in (name for name in _OF_THE_ORDER if name in values):
            own = values[field]
            given = [own[job] for job in (*steps, end) if own[job] is not None]
            differing += [field] * any(value != given[0] for value in given)
            for step in steps:
                if not values["counted"][step] and field not in ("deadline", "window_end"):
                    own[step] = 0 if field == "profit" or (field == "penalty" and given) else None
            own[end] = given[-1] if given else None
        return differing

    def _add_waits(self) -> None:
        """A link's own wait replaces that of the job that waits. Of two least waits the longer holds, and so on.

        A wait after a job counts from its end, and so says nothing about a link from its start.
        """
        if not self._values.keys() & WAITS:
            return
        lag, lag_after, most, most_after = (popped(self._values, field) for field in WAITS)
        markers = set(self._markers.values())
        for job, links in enumerate(self._after):
            for source, link in links.items():
                least, greatest = [link.get("least") or lag[job]], [link.get("most"), most[job]]
                if link.get("from") != "start":
                    least.append(lag_after[source])
                    greatest.append(most_after[source])
                links[source] = link | ({"least": max(filter(None, least))} if any(least) else {})
                if (limits := [wait for wait in greatest if wait is not None]) and job not in markers:
                    links[source]["most"] = min(limits)
        if lone := [name for job, name in enumerate(self._ids) if lag[job] and not self._after[job]]:
            self._warn_of_lone_lags([name for name in lone if self._job_of[name] not in self._headings])

    def _warn_of_lone_lags(self, names: list[str]) -> None:
        if names:
            notify(
                f"{self._table.source}: the lag of {listing(map(repr, names))} follows nothing, so it is left out. If "
                "the step before is finished and deleted, planning again takes the wait from a .json or .xlsx plan.",
                stacklevel=2,
            )

    def _dummies(self) -> set[int]:
        """A step of no length uses no machine. One that only passes on plain links is not needed."""
        values = self._values
        empty = [job for job, own in enumerate(values["duration"]) if _takes_no_time(own)]
        if not empty or not any(self._after):
            return set()
        values["outside"], families = column(values, "outside"), column(values, "family")
        releases = [release or 0 for release in column(values, "release")]
        followers, timed = defaultdict(list), set()
        for job, links in enumerate(self._after):
            for source, link in links.items():
                followers[source].append(job)
                timed |= {source, job} if link else set()
        dummies = set()
        for job in empty:
            values["duration"][job], values["outside"][job], families[job] = 0, True, None
            binds = job in timed or any(values[field][job] is not None for field in _BINDING if field in values)
            holds_back = any(releases[later] < releases[job] for later in followers[job])
            if followers[job] and values["counted"][job] is False and not binds and not holds_back:
                dummies.add(job)
        return dummies

    def _write(self, left_out: set[int]) -> None:
        ids, after = self._values["id"], self._after
        if dummies := left_out - self._headings.keys():
            names = listing(repr(ids[job]) for job in sorted(dummies))
            notice("%s: left out as steps of no length, with their links kept: %s.", self._table.source, names)
            sources = bridged(dict(enumerate(after)), dummies)
            after = [{source: links.get(source, {}) for source in sources[job]} for job, links in enumerate(after)]
        self._values["after"] = [_as_in_a_job({ids[source]: link for source, link in links.items()}) for links in after]
        if left_out:
            keep(self._values, [job for job in range(len(ids)) if job not in left_out])


def _takes_no_time(duration: Any) -> bool:
    return bool(duration) and not any(duration.values()) if isinstance(duration, dict) else duration == 0


def _as_in_a_job(links: dict[str, Link]) -> Any:
    """In the simplest form that can say it."""
    lags = {
        name: link.get("least", 0) if link.keys() <= {"least"} and link.get("least", 0) >= 0 else link
        for name, link in links.items()
    }
    return lags if any(lags.values()) else list(lags) or None
