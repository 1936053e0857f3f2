"""Reads the logs of computing clusters: the Standard Workload Format (SWF), and the output of Slurm's `sacct`.

Each job takes one machine for its run time, and is released when it was submitted. In Slurm, a *step* is a part of a
job that has a line of its own. Steps are left out, since their job's line covers them.
"""

import csv
import re
from collections import Counter
from collections.abc import Collection
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from pyomo_sched._errors import ProblemError, shown
from pyomo_sched._json_types import Record

from .._options import notice
from ..tables._cells import Cell
from ..tables._grids import Grid, name_of

_SWF_FIELDS = 18
_SWF_ID, _SWF_SUBMITTED, _SWF_RUN_TIME, _SWF_STATUS = 0, 1, 3, 10  # Positions in a line.
_UNKNOWN = -1  # A submit time that is not known, as SWF writes it.
_HEAD = 200_000  # Characters in which the comments that open a file are looked for.
_PARTS = (2, 3, 4)  # SWF's statuses for one stretch of a job that was checkpointed or swapped out.
_STEP_NAMES = ("batch", "extern", "interactive")
_OWN_COLUMNS = ("JobID", "JobIDRaw", "Submit", "Start", "End", "Eligible", "Elapsed", "ElapsedRaw", "State", "")
_ELAPSED = re.compile(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)(?:\.\d+)?")


class _Entry(NamedTuple):
    """A logged job, with its times in seconds."""

    name: str
    submitted: float  # Since the log began, or `_UNKNOWN`.
    seconds: float


class _Run(NamedTuple):
    """A job's line in the output of sacct."""

    name: str
    submitted: datetime | None
    seconds: float
    record: dict[str, str]  # All its fields, by their headers.


def is_swf(content: str, path: Path) -> bool:
    """Whether the file is named so, or has 18 numbers in a line together with SWF's comments or its -1."""
    first = re.search(r"(?m)^[ \t]*[^;\s].*", content[:_HEAD])
    fields = first.group().split() if first else []
    logged = len(fields) == _SWF_FIELDS and all(re.fullmatch(r"-?[\d.]+", field) for field in fields)
    return ".swf" in path.suffixes or (logged and ("-1" in fields or content.lstrip().startswith(";")))


def read_swf(content: str, path: Path) -> Record:
    """The fields of the problem in an SWF log. A job that is only logged in parts takes as long as they all do."""
    entries = []
    parts: dict[str, list[_Entry]] = {}
    for number, line in enumerate(content.split("\n"), 1):
        fields = line.split()
        if not fields or fields[0].startswith(";"):
            continue
        try:
            if len(fields) < _SWF_FIELDS:
                raise ValueError
            entry = _Entry(fields[_SWF_ID], float(fields[_SWF_SUBMITTED]), float(fields[_SWF_RUN_TIME]))
            is_part = float(fields[_SWF_STATUS]) in _PARTS
        except ValueError:
            raise ProblemError(
                f"{path}, line {number} is {shown(line)}. A job's line needs {_SWF_FIELDS} numbers."
            ) from None
        if is_part:
            parts.setdefault(entry.name, []).append(entry)
        else:
            entries.append(entry)
    summarised = {entry.name for entry in entries}  # Such a line covers all of its job's parts.
    for name, own in parts.items():
        if name not in summarised:
            submitted = min((part.submitted for part in own if part.submitted >= 0), default=_UNKNOWN)
            entries.append(_Entry(name, submitted, sum(max(0, part.seconds) for part in own)))
    began = re.search(r"(?m)^; *UnixStartTime: *(\d{1,11})\s*$", content[:_HEAD])
    epoch = datetime.fromtimestamp(int(began[1]), UTC) if began else None
    return _problem(path, entries, 0, epoch)


def is_sacct(content: str) -> bool:
    """Whether the first line has the headers that sacct gives to a job's id and its run time."""
    line = content[:5000].lstrip().partition("\n")[0]
    header = set(re.split(r"[|\s]+", line))
    if {"JobID", "Submit", "Elapsed"} <= set(re.split(r'[,;"]+', line)):  # From --delimiter, or a spreadsheet.
        return True
    return bool(header & {"JobID", "JobIDRaw"}) and bool(
        header & {"Elapsed", "ElapsedRaw"} or {"Start", "End", "State"} <= header
    )


def read_sacct(content: str, path: Path) -> Record:
    """The fields of the problem in the output of sacct. Time 0 is when its first job was submitted."""
    header, runs, steps = _runs(content, path)
    first = min((run.submitted for run in runs if run.submitted and run.seconds > 0), default=datetime.min)
    entries = [
        _Entry(run.name, (run.submitted - first).total_seconds() if run.submitted else _UNKNOWN, run.seconds)
        for run in runs
    ]
    has_dates = "Submit" in header or "Start" in header
    return _problem(path, entries, steps, first if has_dates else None)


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
    rows: list[list[Cell]] = [
        [run.name, run.submitted, timedelta(seconds=run.seconds), *(run.record[name] for name in others)]
        for run in kept
    ]
    return Grid(str(path), name_of(path), [[*own, *others], *rows])


def _runs(content: str, path: Path) -> tuple[list[str], list[_Run], int]:
    """The header, the jobs, and the number of job steps."""
    header, *rows = _sacct_rows(content.strip("\n").split("\n"))
    runs = []
    steps = 0
    for number, row in enumerate(rows, 2):
        record = dict(zip(header, row))
        name = record.get("JobID") or record.get("JobIDRaw", "")
        if not any(row):
            continue
        if _is_step(record, name, f"{path}, line {number}"):
            steps += 1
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
    """Whether a line is that of a step.

    A step's id has a dot. But sacct cuts an id that is too long for its column and ends it with a plus sign, and then
    other fields must tell.
    """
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
    """Split each line into its fields, at a delimiter or else by the widths of the dashes under the header."""
    delimiter = next((mark for mark in "|\t,;" if mark in lines[0]), None)
    if delimiter is None and len(lines) > 1 and lines[1].startswith("-"):
        edges = [0, *(dashes.end() for dashes in re.finditer("-+", lines[1]))]
        rows = [[line[start:end].strip() for start, end in pairwise(edges)] for line in lines]
        rows[1] = []  # The dashes keep their place, so that messages count lines as the file does.
        return rows
    # sacct itself quotes nothing, so a quote in a job's name is just a sign. A spreadsheet may have added quotes.
    is_quoted = delimiter not in ("|", None) or lines[0].startswith('"')
    reader = csv.reader(
        lines,
        delimiter=delimiter or " ",
        quoting=csv.QUOTE_MINIMAL if is_quoted else csv.QUOTE_NONE,
        skipinitialspace=True,
    )
    return [[field.strip() for field in row] for row in reader]


def _moment(text: str) -> datetime | None:
    return None if text in ("Unknown", "None") else datetime.fromisoformat(text)


def _elapsed(record: dict[str, str]) -> float:
    """A job's run time in seconds. "Elapsed" is written as [[days-]hours:]minutes:seconds."""
    if "ElapsedRaw" in record:
        return int(record["ElapsedRaw"] or 0)
    if "Elapsed" not in record:
        start, end = _moment(record["Start"]), _moment(record["End"])
        return (end - start).total_seconds() if start and end else 0
    if not (found := _ELAPSED.fullmatch(record["Elapsed"])):
        raise ValueError(f"Elapsed is {shown(record['Elapsed'])}")
    return sum(int(part or 0) * seconds for part, seconds in zip(found.groups(), (86_400, 3600, 60, 1)))


def _problem(path: Path, entries: list[_Entry], steps: int, epoch: datetime | None) -> Record:
    """Make jobs of the entries that ran and whose submit time is known, and say what was left out."""
    jobs = []
    seen = Counter[str]()
    for name, release, duration in entries:
        if duration <= 0 or release < 0:
            continue
        seen[name] += 1
        unique = name if seen[name] == 1 else f"{name}#{seen[name]}"
        jobs.append({"id": unique, "duration": duration, "release": release})
    left_out = f"{len(entries) - len(jobs):,} jobs of no length or unknown submit time"
    if steps:
        left_out += f" and {steps:,} job steps"
    repeats = len(jobs) - len(seen)
    notice(
        "%s: read %s jobs, with submit time as release and run time as duration, in seconds. Left out %s. "
        "Processor counts are ignored: each job takes one machine.%s",
        path,
        f"{len(jobs):,}",
        left_out,
        f" {repeats:,} repeated ids got a suffix such as #2." if repeats else "",
    )
    return {"jobs": jobs, "unit": "seconds", "epoch": epoch.isoformat() if epoch else None}
