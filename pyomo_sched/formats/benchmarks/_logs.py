"""Cluster logs: the Standard Workload Format, and Slurm's `sacct` output."""

import csv
import re
from collections import Counter
from collections.abc import Collection
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from pyomo_sched._errors import ProblemError, shown

from .._options import notice
from ..tables._grids import Grid, name_of

_SWF_FIELDS = 18
_PARTS = (2, 3, 4)  # SWF's statuses for one stretch of a job that was checkpointed or swapped out.
_STEP_NAMES = ("batch", "extern", "interactive")
_OWN_COLUMNS = ("JobID", "JobIDRaw", "Submit", "Start", "End", "Eligible", "Elapsed", "ElapsedRaw", "State", "")
_ELAPSED = re.compile(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)(?:\.\d+)?")


def is_swf(content: str, path: Path) -> bool:
    first = re.search(r"(?m)^[ \t]*[^;\s].*", content[:200_000])
    fields = first.group().split() if first else []
    logged = len(fields) == _SWF_FIELDS and all(re.fullmatch(r"-?[\d.]+", field) for field in fields)
    return ".swf" in path.suffixes or (logged and ("-1" in fields or content.lstrip().startswith(";")))


def read_swf(content: str, path: Path) -> dict[str, Any]:
    entries, parts = [], dict[str, list[tuple[float, float]]]()
    for number, line in enumerate(content.split("\n"), 1):
        if (fields := line.split()) and not fields[0].startswith(";"):
            try:
                if len(fields) < _SWF_FIELDS:
                    raise ValueError
                submitted, seconds = float(fields[1]), float(fields[3])
                if float(fields[10]) in _PARTS:
                    parts.setdefault(fields[0], []).append((submitted, seconds))
                else:
                    entries.append((fields[0], submitted, seconds))
            except ValueError:
                raise ProblemError(
                    f"{path}, line {number} is {shown(line)}. A job's line needs {_SWF_FIELDS} numbers."
                ) from None
    summarised = {name for name, _, _ in entries}  # Such a line covers all of its job's parts.
    for name, own in parts.items():
        if name not in summarised:
            submitted = min((time for time, _ in own if time >= 0), default=-1)
            entries.append((name, submitted, sum(max(0, seconds) for _, seconds in own)))
    began = re.search(r"(?m)^; *UnixStartTime: *(\d{1,11})\s*$", content[:200_000])
    return _problem(path, entries, 0, began and datetime.fromtimestamp(int(began[1]), UTC))


def is_sacct(content: str) -> bool:
    line = content[:5000].lstrip().partition("\n")[0]
    header = set(re.split(r"[|\s]+", line))
    if {"JobID", "Submit", "Elapsed"} <= set(re.split(r'[,;"]+', line)):  # From --delimiter, or a spreadsheet.
        return True
    return bool(header & {"JobID", "JobIDRaw"}) and bool(
        header & {"Elapsed", "ElapsedRaw"} or {"Start", "End", "State"} <= header
    )


def read_sacct(content: str, path: Path) -> dict[str, Any]:
    header, runs, steps = _runs(content, path)
    first = min((run.submitted for run in runs if run.submitted and run.seconds > 0), default=datetime.min)
    timed = [(run.name, (run.submitted - first).total_seconds() if run.submitted else -1, run.seconds) for run in runs]
    return _problem(path, timed, steps, first if {"Submit", "Start"} & {*header} else None)


def sacct_grid(content: str, path: Path, named: Collection[str]) -> Grid:
    """The jobs that `read_sacct` reads, as a table. Columns that restate their times must be `named`."""
    header, runs, steps = _runs(content, path)
    kept = [run for run in runs if run.submitted and run.seconds > 0]
    notice(
        "%s: left out %d jobs of no length or unknown submit time, and %d job steps.",
        path,
        len(runs) - len(kept),
        steps,
    )
    own = ["JobID", "Submit", "Elapsed"]
    others = [name for name in header if name not in own and (name not in _OWN_COLUMNS or name in named)]
    rows = [
        [run.name, run.submitted, timedelta(seconds=run.seconds), *(run.record[name] for name in others)]
        for run in kept
    ]
    return Grid(str(path), name_of(path), [[*own, *others], *rows])


class _Run(NamedTuple):
    name: str
    submitted: datetime | None
    seconds: float
    record: dict[str, str]


def _runs(content: str, path: Path) -> tuple[list[str], list[_Run], int]:
    """The header, the jobs, and the number of job steps."""
    header, *rows = _sacct_rows(content.strip("\n").split("\n"))
    runs, steps = [], 0
    for number, row in enumerate(rows, 2):
        record = dict(zip(header, row))
        name = record.get("JobID") or record.get("JobIDRaw", "")
        if not any(row) or _is_step(record, name, f"{path}, line {number}"):
            steps += any(row)
            continue
        try:
            if len(row) != len(header):
                raise ValueError(f"it has {len(row)} fields, and the header {len(header)}")
            submitted = _moment(record.get("Submit") or record.get("Start") or "1970-01-01")
            runs.append(_Run(name, submitted, _elapsed(record), record))
        except ValueError as error:
            raise ProblemError(
                f"{path}, line {number} cannot be read: {error}. Export it with sacct --parsable2."
            ) from None
    return header, runs, steps


def _is_step(record: dict[str, str], name: str, place: str) -> bool:
    """A step's id has a dot, but sacct cuts an id that is too long for its column, and ends it with a plus sign."""
    if "." in name or "." in record.get("JobIDRaw", ""):
        return True
    if not name.endswith("+") or record.get("JobIDRaw", "+")[-1:] != "+":
        return False
    if known := [record[field] for field in ("Partition", "User") if field in record]:
        return not any(known)  # Only a job's own line has these.
    if record.get("JobName") in _STEP_NAMES:
        return True
    raise ProblemError(
        f"{place}: the JobID {name!r} is cut short, so it may be a job or a step of one. "
        "Export it with sacct --parsable2, or with --allocations."
    )


def _sacct_rows(lines: list[str]) -> list[list[str]]:
    delimiter = next((mark for mark in "|\t,;" if mark in lines[0]), None)
    if delimiter or len(lines) < 2 or not lines[1].startswith("-"):
        quoting: Any = csv.QUOTE_MINIMAL if delimiter not in ("|", None) or lines[0].startswith('"') else csv.QUOTE_NONE
        rows = csv.reader(lines, delimiter=delimiter or " ", quoting=quoting, skipinitialspace=True)
        return [[field.strip() for field in row] for row in rows]
    edges = [0, *(found.end() for found in re.finditer("-+", lines[1]))]
    return [[line[a:b].strip() for a, b in pairwise(edges)] if k != 1 else [] for k, line in enumerate(lines)]


def _moment(text: str) -> datetime | None:
    return None if text in ("Unknown", "None") else datetime.fromisoformat(text)


def _elapsed(record: dict[str, str]) -> float:
    if "ElapsedRaw" in record:
        return int(record["ElapsedRaw"] or 0)
    if "Elapsed" not in record:
        start, end = _moment(record["Start"]), _moment(record["End"])
        return (end - start).total_seconds() if start and end else 0
    if not (found := _ELAPSED.fullmatch(record["Elapsed"])):
        raise ValueError(f"Elapsed is {shown(record['Elapsed'])}")
    return sum(int(part or 0) * seconds for part, seconds in zip(found.groups(), (86_400, 3600, 60, 1)))


def _problem(path: Path, entries: list[tuple[str, float, float]], steps: int, epoch: Any) -> dict[str, Any]:
    jobs, seen = [], Counter[str]()
    for name, release, duration in entries:
        if not (duration <= 0 or release < 0):
            seen[name] += 1
            jobs.append(
                {"id": name if seen[name] == 1 else f"{name}#{seen[name]}", "duration": duration, "release": release}
            )
    left_out = [f"{len(entries) - len(jobs):,} jobs of no length or unknown submit time", f"{steps:,} job steps"][
        : 1 + bool(steps)
    ]
    again = f" {len(jobs) - len(seen):,} repeated ids got a suffix such as #2." * (len(jobs) > len(seen))
    notice(
        "%s: read %s jobs, with submit time as release and run time as duration, in seconds. Left out %s. "
        "Processor counts are ignored: each job takes one machine.%s",
        *(path, f"{len(jobs):,}", " and ".join(left_out), again),
    )
    return {"jobs": jobs, "unit": "seconds", "epoch": epoch and epoch.isoformat()}
