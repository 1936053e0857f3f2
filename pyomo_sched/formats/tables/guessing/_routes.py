"""Raises doubts about rows that name several machines, which may be a job's route or its alternatives."""

import re

from .._cells import is_list, parts, step_numbers, text
from .._reading import Remedy
from .._words import key, words
from ._draft import Draft


def doubt_routes(jobs: Draft) -> None:
    """Withdraw a guessed duration that may be a route. Each test returns whether it has raised a doubt."""
    for has_doubted in (_doubt_pairs, _doubt_lists, _doubt_flow_shop):
        if "duration" in jobs.chosen and not jobs.is_named("duration") and has_doubted(jobs):
            del jobs.chosen["duration"]


def _numbered(jobs: Draft, *names: str) -> dict[str, int]:
    """The free columns that are headed by one of those words and a number, by that number."""
    headers = {k: re.fullmatch(r"(?P<name>[a-z]+)(?P<number>\d+)", key(jobs.table.header[k])) for k in jobs.free()}
    return {found["number"]: k for k, found in headers.items() if found and found["name"] in names}


def _doubt_pairs(jobs: Draft) -> bool:
    """Doubt numbered pairs of columns, such as "Machine 1", "Time 1", "Machine 2", "Time 2"."""
    machines = _numbered(jobs, "machine", "workcenter", "workcentre")
    times = _numbered(jobs, "time", "duration", "hours", "minutes")
    if len(machines) < 2 or machines.keys() != times.keys():
        return False
    stages, route = (",".join(jobs.name(own[number]) for number in machines) for own in (times, machines))
    jobs.doubt(
        "It has pairs of a machine and a time. If they are a job's alternatives, give each a row of its own.",
        Remedy("they are its steps, from left to right", jobs.reading_as(stages=stages, stage_machines=route)),
        about=[*machines.values(), *times.values()],
    )
    return True


def _doubt_lists(jobs: Draft) -> bool:
    """Doubt a list of times beside one of as many machines, if those are out of their order in some row."""
    times = jobs.chosen["duration"][0].position
    if not all(map(is_list, jobs.filled(times))) or jobs.is_named("machines"):
        return False
    for k in [*(one.position for one in jobs.chosen.get("machines", ())), *jobs.left_out()]:
        routes = [list(map(text, parts(cell))) for cell in jobs.cells(k)]
        is_paired = all(len(route) == len(parts(cell)) for route, cell in zip(routes, jobs.cells(times)))
        if is_paired and any((numbers := step_numbers(route)) != sorted(numbers) for route in routes):
            jobs.doubt(
                f"{jobs.table.labels[k]!r} lists a machine for each time in {jobs.table.labels[times]!r}.",
                Remedy("a job passes them all in that order", jobs.reading_as(stages=times, stage_machines=k)),
                Remedy("a job runs on just one", jobs.reading_as(duration=times, machines=k)),
                about=[times, k],
            )
            jobs.chosen.pop("machines", None)
            return True
    return False


def _doubt_flow_shop(jobs: Draft) -> bool:
    """Doubt a column of durations for each machine, if the file or sheet is named like a flow shop."""
    columns = [one.position for one in jobs.chosen["duration"] if one.part]
    name = "".join(words(re.split(r"[/\\]", jobs.table.source)[-1]))
    if len(columns) < 2 or "flowshop" not in name:
        return False
    jobs.doubt("It is named like a flow shop.", *spread_remedies(jobs, columns), about=columns)
    return True


def spread_remedies(jobs: Draft, positions: list[int]) -> list[Remedy]:
    """The two ways to read columns of times as machines: as stages, or as alternatives."""
    names = ",".join(map(jobs.name, positions))
    return [
        Remedy("each is a machine, and a job passes them all from left to right", jobs.reading_as(stages=names)),
        Remedy("each is a machine, and a job runs on just one", jobs.reading_as(duration=names)),
    ]
