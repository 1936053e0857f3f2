"""Ties the jobs together: by the links that are written, the steps of orders, and the waits before and after them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby, pairwise, product
from typing import Any, NamedTuple

from pyomo_sched._errors import ProblemError, listing
from pyomo_sched._notices import notify

from ..._dummies import bridged
from ..._options import notice
from .._fields import WAITS
from .._reading import STEP_ORDERS
from .._table import Table
from ._link_cells import USUAL_TYPE, Written
from ._values import Values, append, column, keep, popped

_TIES = ("after", "before", "order", "summary", "outline_level", "lag_after")
_OF_THE_ORDER = ("due", "deadline", "window_end", "weight", "early_weight", "curve", "profit", "penalty", "required")
_OF_A_HEADING = ("release", "due", "deadline", "window_end")  # They hold for the rows under it.
_BINDING = ("deadline", "window_end", "start", "latest_start", "needs", "modes", "charge")
_SIDES = {"F": "end", "S": "start"}

Link = dict[str, Any]
"""As in `Job.after`."""


class _Named(NamedTuple):
    """What a name in a link stands for: a job, an order or a heading."""

    starts: list[int]
    ends: list[int]


def settle_links(table: Table, values: Values, steps: str, listed: list[Written]) -> None:
    """Replaces the fields that tie jobs by `after` and `counted`. Some rows may go, and an order may get an end."""
    if listed or any(field in values for field in _TIES):
        _Network(table, values, steps).settle(listed)
    for field in WAITS:
        if any(values.pop(field, ())):
            raise ProblemError(f"{table.source} has waits but no predecessors. Add them, or pass --column {field}=")


class _Network:
    def __init__(self, table: Table, values: Values, steps: str) -> None:
        self._table, self._values, self._steps = table, values, steps
        self._ids = values["id"]
        self._after: list[dict[int, Link]] = [{} for _ in self._ids]
        self._order, self._step = popped(values, "order"), popped(values, "step")
        self._headings = self._find_headings()
        self._orders: dict[str, list[int]] = defaultdict(list)
        for job, order in enumerate(self._order):
            if order is not None and job not in self._headings:
                self._orders[order].append(job)
        self._job_of = {name: job for job, name in enumerate(self._ids)}
        self._named_orders: dict[str, _Named] = {}

    def settle(self, listed: list[Written]) -> None:
        # An order's first and last steps are known only once its own links are.
        of_orders = [link for link in [*self._written(), *listed] if not self._add(link)]
        if self._orders:
            notice("%s: the steps of an order run %s.", self._table.source, STEP_ORDERS[self._steps])
        self._values["counted"] = column(self._values, "counted")
        for order, jobs in self._orders.items():
            self._chain(order, jobs)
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
                for field in values.keys() & _OF_A_HEADING:
                    values[field][job] = values[field][heading] if values[field][job] is None else values[field][job]
        if headings:
            names = listing(repr(self._ids[job]) for job in headings)
            notice("%s: left out as headings over other rows: %s.", self._table.source, names)
        return headings

    def _written(self) -> Iterator[Written]:
        cells = zip(self._ids, popped(self._values, "after"), popped(self._values, "before"))
        for job, (name, earlier, later) in enumerate(cells):
            for link in earlier or ():
                yield link | {"waits": name, "in": job}
            for link in later or ():
                yield link | {"job": name, "waits": link["job"], "in": job}

    def _add(self, written: Written) -> bool:
        """False if it names an order whose ends are not known yet."""
        earlier, later = (self._named(written[side], written) for side in ("job", "waits"))
        if earlier is None or later is None:
            return False
        kind = written.get("type", USUAL_TYPE)
        sources = earlier.ends if kind[0] == "F" else earlier.starts
        targets = later.ends if kind[1] == "F" else later.starts
        if len(sources) * len(targets) > 1 and (kind != USUAL_TYPE or written.get("most") is not None):
            raise self._error(written, "joins several jobs at once, which only a plain link can. Link single jobs")
        link = {name: written[name] for name in ("least", "most") if written.get(name) is not None}
        link |= {} if kind == USUAL_TYPE else {"from": _SIDES[kind[0]], "to": _SIDES[kind[1]]}
        for source, target in product(sources, targets):
            if self._after[target].get(source) and link and self._after[target][source] != link:
                raise self._error(written, "is given twice, in different ways. Keep one")
            self._after[target][source] = self._after[target].get(source) or link
        return True

    def _error(self, written: Written, fault: str) -> ProblemError:
        place = written.get("place") or self._place(written["in"])
        return ProblemError(f"{place}: the link from {written['job']!r} to {written['waits']!r} {fault}.")

    def _named(self, name: str, written: Written) -> _Named | None:
        """A job by its id, else a step of the same order by its number, else an order."""
        if (job := self._job_of.get(name)) is not None:
            if (jobs := self._headings.get(job, [job])) is None:
                raise self._error(written, "names a heading. Link the jobs under it, or add their outline levels")
            return _Named(jobs, jobs)
        own = self._orders.get(self._order[written["in"]], []) if "in" in written else []
        steps = [other for other in own if self._step[other] == name and other != written["in"]]
        if steps and name in self._orders and self._steps != "links":
            raise self._error(written, f"could mean a step or an order. For the step, write {self._ids[steps[0]]!r}")
        if steps:
            return _Named(steps, steps)
        if name not in self._orders:
            raise self._error(written, "names no job, no order, and no step of its own order. Give a job's id")
        return self._named_orders.get(name)

    def _chain(self, order: str, jobs: list[int]) -> None:
        """Each step waits for all those of the number before."""
        if self._steps == "links" or len(jobs) == 1:
            return
        if self._steps == "numbers":
            numbers = {job: step_number(self._step[job]) for job in jobs}
            for job in (job for job in jobs if not numbers[job]):
                raise ProblemError(f"{self._place(job)}: this step of order {order!r} has no number. Give it one.")
            jobs.sort(key=numbers.__getitem__)
            levels = [list(own) for _, own in groupby(jobs, numbers.__getitem__)]
        else:
            levels = [[job] for job in jobs]
        for earlier, later in pairwise(levels):
            for source, target in product(earlier, later):
                self._after[target].setdefault(source, {})

    def _end_orders(self) -> None:
        """Only an order's end counts, and it takes what is said of the order in any of its rows."""
        differing: list[str] = []
        waits = column(self._values, "lag_after")
        for order, jobs in self._orders.items():
            own = set(jobs)
            followed = {source for job in jobs for source in self._after[job]}
            last = [job for job in jobs if job not in followed] or jobs[-1:]  # A cycle is refused later, and named.
            end = last[0] if len(last) == 1 and not waits[last[0]] else self._end_after(last, order)
            self._named_orders[order] = _Named([job for job in jobs if not own & self._after[job].keys()], [end])
            differing += [f"{field} of {order!r}" for field in self._hand_over(jobs, end)]
        if differing:
            message = f"{self._table.source}: steps differ in the {listing(differing, 3)}. The last step's counts."
            notify(message, stacklevel=2)

    def _end_lone_waits(self) -> None:
        """A job that nothing follows is finished only after its wait."""
        followed = {source for links in self._after for source in links}
        for job, wait in enumerate(list(column(self._values, "lag_after"))):
            if wait and job not in followed and job not in self._headings:
                self._hand_over([job], self._end_after([job], self._ids[job]))

    def _end_after(self, jobs: list[int], name: str) -> int:
        """A step of no length, which is reached when those have all ended and had their waits."""
        while name in self._job_of:
            name += " (end)"
        end = append(self._values, id=name, duration=0, outside=True, row=self._values["row"][jobs[-1]])
        self._job_of[name] = end
        self._after.append({job: {} for job in jobs})
        return end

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
        """A link's own wait replaces that of the job that waits. Of two least waits the longer holds, and so on."""
        if not self._values.keys() & WAITS:
            return
        lag, lag_after, most, most_after = (popped(self._values, field) for field in WAITS)
        for job, links in enumerate(self._after):
            for source, link in links.items():
                least = [wait for wait in (link.get("least") or lag[job], lag_after[source]) if wait]
                greatest = [wait for wait in (link.get("most"), most[job], most_after[source]) if wait is not None]
                is_end = job >= len(self._order)  # It is no step, so nothing is waiting for it.
                links[source] = link | ({"least": max(least)} if least else {})
                links[source] |= {"most": min(greatest)} if greatest and not is_end else {}

    def _dummies(self) -> set[int]:
        """A step of no length uses no machine. One that only passes on plain links is not needed."""
        values = self._values
        empty = [job for job, own in enumerate(values["duration"]) if _takes_no_time(own)]
        if not empty or not any(self._after):
            return set()
        values["outside"], families = column(values, "outside"), column(values, "family")
        followed = {source for links in self._after for source in links}
        timed = {one for job, links in enumerate(self._after) for a, link in links.items() if link for one in (a, job)}
        dummies = set()
        for job in empty:
            values["duration"][job], values["outside"][job], families[job] = 0, True, None
            binds = job in timed or any(values[field][job] is not None for field in _BINDING if field in values)
            if job in followed and values["counted"][job] is False and not binds and not self._holds_back(job):
                dummies.add(job)
        return dummies

    def _holds_back(self, job: int) -> bool:
        """Whether it has a release that the next step of its order lacks."""
        if "release" not in self._values or not (release := self._values["release"][job]):
            return False
        later = [other for other in self._orders.get(self._order[job], ()) if job in self._after[other]]
        return not later or any((self._values["release"][other] or 0) < release for other in later)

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


def step_number(step: str | None) -> list[float]:
    """The numbers in it, so that "Op 9" comes before "Op 10"."""
    return [float(number) for number in re.findall(r"\d+(?:\.\d+)?", step or "")]


def _takes_no_time(duration: Any) -> bool:
    return bool(duration) and not any(duration.values()) if isinstance(duration, dict) else duration == 0


def _as_in_a_job(links: dict[str, Link]) -> Any:
    """In the simplest form that can say it."""
    lags = {
        name: link.get("least", 0) if link.keys() <= {"least"} and link.get("least", 0) >= 0 else link
        for name, link in links.items()
    }
    return lags if any(lags.values()) else list(lags) or None
