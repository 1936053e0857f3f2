"""Reads OR-Library's files of whole numbers: weighted tardiness, and generalised assignment.

They have no headers, so a layout is recognised by the count of its numbers.
"""

import re
from pathlib import Path

from pyomo_sched._json_types import Record

_NUMBERS_PER_JOB = 3  # Of weighted tardiness: a duration, a weight and a due date.
_PROBLEMS_PER_TARDINESS_FILE = 125
_NUMBERS_PER_TARDINESS_LINE = 20


def read_orlib(content: str, path: Path) -> list[Record] | None:
    """The fields of each problem in the file, or None unless its numbers fit one of the layouts exactly."""
    if re.search(r"[^\d\s]|\d{19}", content) or not content.strip():
        return None
    numbers = list(map(int, content.split()))
    first_line, *later_lines = content.strip().split("\n")
    widths = {len(line.split()) for line in later_lines}

    named = re.match(r"wt(\d+)\b", path.name, re.I)  # Such as wt40.txt, whose problems have 40 jobs each.
    if named and (jobs := int(named[1])) and len(numbers) % (_NUMBERS_PER_JOB * jobs) == 0:
        return _tardiness(numbers, jobs)

    count, *rest = numbers
    is_counted = len(first_line.split()) == 1 and len(rest) == _NUMBERS_PER_JOB * count
    # Rows of three after a count are a table without a header, whose columns could be in any order.
    if is_counted and widths - {_NUMBERS_PER_JOB}:
        return _tardiness(rest, count)

    if problems := _assignments(rest, count) or _assignments(numbers, 1):
        return problems

    jobs, left_over = divmod(len(numbers), _NUMBERS_PER_JOB * _PROBLEMS_PER_TARDINESS_FILE)
    if not left_over and _NUMBERS_PER_TARDINESS_LINE in widths:
        return _tardiness(numbers, jobs)
    return None


def _tardiness(numbers: list[int], job_count: int) -> list[Record]:
    """Each problem lists all its durations, then all its weights, and then all its due dates."""
    blocks = [numbers[k : k + job_count] for k in range(0, len(numbers), job_count)]
    problems = []
    for k in range(0, len(blocks), _NUMBERS_PER_JOB):
        durations, weights, dues = blocks[k : k + _NUMBERS_PER_JOB]
        jobs = [
            {"id": str(j), "duration": duration, "weight": weight, "due": due}
            for j, (duration, weight, due) in enumerate(zip(durations, weights, dues), 1)
        ]
        problems.append({"objective": "weighted-tardiness", "jobs": jobs})
    return problems


def _assignments(numbers: list[int], count: int) -> list[Record] | None:
    """Read that many problems of generalised assignment, or return None unless they use up the numbers.

    Each has its numbers of machines and jobs, a matrix of charges, a matrix of durations, and the machines' capacities.
    The matrices have a row for each machine.
    """
    problems = []
    at = 0
    for _ in range(count):
        if at + 2 > len(numbers):
            return None
        machine_count, job_count = numbers[at : at + 2]
        size = machine_count * job_count
        start = at + 2
        at = start + 2 * size + machine_count
        if not size or at > len(numbers):
            return None
        charges = numbers[start : start + size]
        durations = numbers[start + size : start + 2 * size]
        capacities = numbers[start + 2 * size : at]
        names = [f"m{i + 1}" for i in range(machine_count)]
        machines = [{"id": name, "capacity": capacity} for name, capacity in zip(names, capacities)]
        jobs = [
            {
                "id": str(j + 1),
                "duration": dict(zip(names, durations[j::job_count])),
                "charge": dict(zip(names, charges[j::job_count])),
            }
            for j in range(job_count)
        ]
        problems.append({"objective": "assignment", "machines": machines, "jobs": jobs})
    return problems if at == len(numbers) else None
