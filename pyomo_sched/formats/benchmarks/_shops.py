"""Reads the standard files of job shops, flexible job shops and projects. All of them minimise the makespan.

Most of these files are bare numbers, so each layout is tried in turn. Its reader raises `ValueError`, `IndexError` or
`StopIteration` unless the numbers fit it exactly. An *order* is what the literature calls a job, and each of its steps
becomes one of our jobs.
"""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from pyomo_sched._errors import ProblemError
from pyomo_sched._json_types import Record
from pyomo_sched._notices import notify

from .._dummies import bridged
from .._options import notice

_Lines = list[list[int]]  # The numbers in each line that is not blank.
# By its name in messages, the reader of a layout. It also takes the two sizes in the file's first line.
_Layouts = dict[str, Callable[[_Lines, int, int], Record]]
_HEAD = 20_000  # Characters in which a layout's headings are looked for.
_SAMPLE = 200_000  # Characters by which a file of nothing but numbers is told.
_TAILLARD = re.compile(r"(?im)^\s*(?:nb|number) of jobs, *(?:nb|number) of machines.*$")
# In OR-Library's collections of job shops, each instance has its name between rules of plus signs.
_INSTANCE = re.compile(r"(?m)^\s*instance +\S+\s*$")
_RULE = re.compile(r"\+{10}")


class _Shop(NamedTuple):
    layout: str  # As a message names it.
    problem: Record


class _Activity(NamedTuple):
    duration: int
    needs: list[int]  # Of each resource.
    successors: list[int]  # Counting from 1.


def read_shops(content: str, path: Path) -> list[Record]:
    """The fields of each problem in the file. The list is empty unless the text fits a layout exactly."""
    if "PRECEDENCE RELATIONS" in content[:_HEAD].upper():
        found = [_Shop("a PSPLIB project", _psplib(content, path))]
    elif _TAILLARD.match(content):
        found = [_Shop("a job shop", _taillard(block, path)) for block in _TAILLARD.split(content)[1:]]
    elif _RULE.search(content[:_HEAD]) and (blocks := _INSTANCE.split(content)[1:]):
        found = [_of_a_collection(block, number, path) for number, block in enumerate(blocks, 1)]
    elif shop := _of_numbers(re.sub(r"(?m)^\s*(#|\+{3}|instance ).*$", "", content)):
        found = [shop]
    else:
        return []
    if any(_is_flow_shop(shop.problem) for shop in found):
        notify(
            f"{path}: all orders take one route. They may overtake each other between machines, so the makespan can be "
            "below that of a permutation flow shop.",
            stacklevel=2,
        )
    size = f"{len(found[0].problem['jobs'])} steps" if len(found) == 1 else f"{len(found)} instances"
    notice("%s: read as %s, with %s.", path, found[0].layout, size)
    return [shop.problem for shop in found]


def _is_flow_shop(problem: Record) -> bool:
    """Whether there are several orders and machines, and the number of a step alone says where it runs."""
    places = {(job["id"].partition(".")[2], *job["duration"]) for job in problem["jobs"] if "needs" not in job}
    return 1 < len(places) == problem["machines"] < len(problem["jobs"])


def refuse_other_layouts(content: str, path: Path) -> None:
    """Refuse lines of nothing but numbers that are not all equally long. They are a benchmark's, and no table."""
    sample = re.sub(r"(?m)^\s*#.*$", "", content[:_SAMPLE])
    lines = sample.split("\n")
    if len(content) > _SAMPLE:
        lines.pop()  # It is cut short.
    widths = {len(line.split()) for line in lines} - {0}
    if len(widths) > 1 and not re.search(r"[^\d\s.\[\]-]", sample):
        raise _not_read(
            path,
            "a file of numbers in a layout that is not read, or a damaged one",
            " If it is a table after all, name its columns, as in --header id,duration,due.",
        )


def _not_read(path: Path, what: str, more: str = "") -> ProblemError:
    return ProblemError(
        f"{path} is {what}. The layouts that are read are job shops, flexible job shops, single-mode projects, and "
        f"OR-Library's tardiness and assignment. Write any other as a table or as JSON.{more}"
    )


def _taillard(block: str, path: Path) -> Record:
    """Read a job shop in Taillard's layout: its sizes and seeds, and then the sections Times and Machines."""
    parts = re.split(r"(?im)^\s*(times|machines)\s*$", block)
    if [title.lower() for title in parts[1::2]] != ["times", "machines"]:
        kind = "an open shop" if re.search(r"(?i)machines *:", block) else "a permutation flow shop"
        raise _not_read(path, f"{kind} in Taillard's layout, whose rule a problem cannot state")
    try:
        sizes, times, routes = parts[::2]
        orders, machines = map(int, sizes.split()[:2])
        return _job_shop(_lines_in(times) + _lines_in(routes), orders, machines)
    except ValueError:
        raise _not_read(path, "a job shop in Taillard's layout whose numbers do not fit together") from None


def _of_a_collection(block: str, number: int, path: Path) -> _Shop:
    """Read one instance of a collection. Rules and a line of description stand above its numbers."""
    if shop := _of_numbers(re.sub(r"(?m)^.*([^\W\d]|\+).*$", "", block)):
        return shop
    raise _not_read(path, f"a collection whose instance {number} has a layout that is not read")


def _lines_in(text: str) -> _Lines:
    return [list(map(int, line.split())) for line in text.split("\n") if line.strip()]


def _of_numbers(content: str) -> _Shop | None:
    """Read a line of two sizes and the numbers under it by the first layout that fits them, if any."""
    head, _, body = content.strip().partition("\n")
    body, marked = re.subn(r"(?m)[ \t]-1[ \t]+-1\s*?$", "", body)  # Where orders differ in length, this may end each.
    # A flexible job shop's first line may end with the mean number of machines, which need not be whole.
    sizes = re.fullmatch(r"(\d{1,6})\s+(\d{1,6})(\s+\d+([.,]\d+)?)?\s*", head)
    if not sizes or re.search(r"[^\d\s]|\d{19}", body):
        return None
    count, width = int(sizes[1]), int(sizes[2])  # Orders and machines, or activities and resources.
    lines = _lines_in(body)
    if not (count and width and lines):
        return None
    layouts: _Layouts = {
        "a job shop": _job_shop,
        "a flexible job shop": _flexible,
        "a project in Patterson's layout": _patterson,
    }
    any_routes: _Layouts = {"a job shop whose orders skip or revisit machines": _any_routes}
    is_cut_short = len(lines) > 2 and {len(line) for line in lines[:-1]} == {2 * width} and len(lines[-1]) < 2 * width
    if marked:
        layouts = any_routes
    elif not sizes[3] and not is_cut_short:
        layouts |= any_routes
    for name, read in layouts.items():
        try:
            return _Shop(name, read(lines, count, width))
        except (ValueError, StopIteration, IndexError):
            continue
    return None


def _job_shop(lines: _Lines, orders: int, machines: int) -> Record:
    """Read a job shop in which each order visits every machine once. Taillard's layout has all durations first."""
    if len(lines) == 2 * orders and {len(line) for line in lines} == {machines}:
        lines = [[n for pair in zip(route, sizes) for n in pair] for sizes, route in zip(lines, lines[orders:])]
    if any(len(set(line[::2])) != machines or len(line) != 2 * machines for line in lines):
        raise ValueError
    return _routes(lines, orders, machines)


def _any_routes(lines: _Lines, orders: int, machines: int) -> Record:
    """Read a job shop whose orders may skip machines, or come back to them."""
    if any(len(line) % 2 for line in lines) or max(map(len, lines)) == 2:  # The latter is a table of two columns.
        raise ValueError
    return _routes(lines, orders, machines)


def _routes(lines: _Lines, orders: int, machines: int) -> Record:
    """Read a line for each order, of machines and durations in turn. Machines count from 0 or from 1."""
    used = {machine for line in lines for machine in line[::2]}
    shift = 1 if 0 in used else 0
    if len(lines) != orders or max(used) + shift > machines:
        raise ValueError
    return _orders([[{i + shift: size} for i, size in zip(line[::2], line[1::2])] for line in lines], machines)


def _flexible(lines: _Lines, orders: int, machines: int) -> Record:
    """Read a flexible job shop.

    Each order has its number of steps. Each step has its number of machines, and then each machine with its duration.
    """
    numbers = iter([number for line in lines for number in line])
    found: list[list[dict[int, int]]] = []
    for _ in range(orders):
        found.append([])
        for _ in range(next(numbers)):
            pairs = _take(numbers, 2 * next(numbers))
            found[-1].append(dict(zip(pairs[::2], pairs[1::2])))
    used = {machine for order in found for step in order for machine in step}
    shift = 1 if 0 in used else 0
    if (
        next(numbers, None) is not None
        or max(used) + shift > machines
        or not all(order and all(order) for order in found)
    ):
        raise ValueError
    return _orders([[{i + shift: size for i, size in step.items()} for step in order] for order in found], machines)


def _orders(orders: list[list[dict[int, int]]], machines: int) -> Record:
    """Make the problem from the steps of each order, which are durations by machine. Step 2 of order 1 is "1.2"."""
    jobs = [
        {
            "id": f"{j}.{k}",
            "duration": {f"m{i}": duration for i, duration in step.items()},
            "after": [f"{j}.{k - 1}"] if k > 1 else [],
        }
        for j, order in enumerate(orders, 1)
        for k, step in enumerate(order, 1)
    ]
    return {"objective": "makespan", "machines": machines, "jobs": _without_dummies(jobs)}


def _patterson(lines: _Lines, count: int, resources: int) -> Record:
    """Read the resources' amounts, and then each activity's duration, needs, number of successors and successors."""
    numbers = iter([number for line in lines for number in line])
    amounts = _take(numbers, resources)
    activities = []
    for _ in range(count):
        duration = next(numbers)
        needs = _take(numbers, resources)
        successors = _take(numbers, next(numbers))
        activities.append(_Activity(duration, needs, successors))
    has_links = any(activity.successors for activity in activities)
    if next(numbers, None) is not None or len(lines[0]) != resources or not has_links:
        raise ValueError
    return _project(amounts, activities)


def _take(numbers: Iterator[int], count: int) -> list[int]:
    return [next(numbers) for _ in range(count)]


def _psplib(content: str, path: Path) -> Record:
    """Read a single-mode project of PSPLIB, whose sections stand between rules of stars.

    A line of precedences has an activity, its number of modes, its number of successors, and those. A line of requests
    has the activity, its mode, its duration, and its need of each resource.
    """

    def section(title: str) -> _Lines:
        text = re.split(r"\*{5,}", re.split(title, content, maxsplit=1, flags=re.I)[1])[0]
        return [list(map(int, line.split())) for line in text.split("\n") if re.fullmatch(r"\s*\d[\d\s]*", line)]

    try:
        links, requests, (amounts,) = map(
            section, ("PRECEDENCE RELATIONS", "REQUESTS/DURATIONS", "RESOURCE ?AVAILABILITIES")
        )
        if any(line[1] != 1 for line in links) or re.search(r"(nonrenewable|doubly constrained)\s*:\s*[1-9]", content):
            raise ProblemError(
                f"{path} has activities with several modes, or resources that are used up, which a problem cannot "
                "state. Give a single-mode project, such as an .sm file."
            )
        if any(len(line) != 3 + line[2] for line in links) or {len(line) for line in requests} != {3 + len(amounts)}:
            raise ValueError
        activities = [
            _Activity(duration=request[2], needs=request[3:], successors=link[3:])
            for link, request in zip(links, requests, strict=True)
        ]
        return _project(amounts, activities)
    except ProblemError:
        raise
    except (ValueError, IndexError):
        raise ProblemError(
            f"{path} begins like a PSPLIB project, but its precedences, requests and availabilities do not fit "
            "together. Check that the file is whole."
        ) from None


def _project(amounts: list[int], activities: list[_Activity]) -> Record:
    """Make the problem with a machine for each activity, so that only the resources bind."""
    names = [f"R{k}" for k in range(1, len(amounts) + 1)]
    jobs: list[Record] = [
        {
            "id": str(j),
            "duration": duration,
            "after": [],
            "needs": {name: need for name, need in zip(names, needs) if need},
        }
        for j, (duration, needs, _) in enumerate(activities, 1)
    ]
    for job, activity in zip(jobs, activities):
        for later in activity.successors:
            if later < 1:
                raise ValueError
            jobs[later - 1]["after"].append(job["id"])
    jobs = _without_dummies(jobs)
    return {
        "objective": "makespan",
        "machines": max(1, len(jobs)),
        "resources": dict(zip(names, amounts)),
        "jobs": jobs,
    }


def _without_dummies(jobs: list[Record]) -> list[Record]:
    """A step that takes no time is left out, and what waited for it waits for its predecessors."""

    def can_take_no_time(duration: int | dict[str, int]) -> bool:
        return 0 in duration.values() if isinstance(duration, dict) else duration == 0

    dummies = {job["id"] for job in jobs if can_take_no_time(job["duration"])}
    after = bridged({job["id"]: job["after"] for job in jobs}, dummies)
    return [job | {"after": after[job["id"]]} for job in jobs if job["id"] not in dummies]
