"""The `batch` command: reads files as they are needed, keeps each result as it arrives, and resumes."""

import hashlib
import json
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import IO, NamedTuple

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from .._errors import ProblemError
from .._json_types import Record
from .._settings import Keywords, chosen_solver
from ..analysis._many import as_solved
from ..analysis._workers import connect
from ..formats._reader import read_problems
from ..problem._problem import Problem
from ..solvers.adapters._catalogue import require
from ._console import FAILURE, SUCCESS, print_json, print_table, say
from ._flags import Flags, reading_options, solving_options

_LINE_START = b'{"file": '  # Every line of a journal begins so.
_KEY_LENGTH = 32  # Hexadecimal digits.


class _Line(NamedTuple):
    """One problem's line in the table at the end."""

    file: str
    instance: int | None  # Its number, if the file holds several.
    status: str
    cost: float | None
    bound: float | None
    gap: str | None
    seconds: float | None
    note: str | None


class Journal:
    """A file of results, one JSON line each, called a row. A row's `key` stands for its problem and its options.

    The file must be open for reading and appending. Rows with an error do not count as done.
    """

    def __init__(self, file: IO[bytes], path: Path) -> None:
        self.file = file
        self.places: dict[str, int] = {}  # Where in the file the row of each key begins.
        file.seek(0)
        place = 0
        for line in file:
            is_ours = line.startswith(_LINE_START) or _LINE_START.startswith(line.rstrip())  # It may be cut short.
            if not is_ours:
                raise ProblemError(f"{path} holds something other than a batch's results. Choose another name.")
            if not line.endswith(b"\n"):
                file.truncate(place)  # A crash left it half written.
                break
            with suppress(ValueError, KeyError):
                if "error" not in (row := json.loads(line)):
                    self.places[row["key"]] = place
            place += len(line)

    def find(self, key: str) -> Record | None:
        """Return the row that an earlier run kept under this key, if there is one."""
        if key not in self.places:
            return None
        self.file.seek(self.places[key])
        return json.loads(self.file.readline())

    def keep(self, row: Record) -> None:
        self.file.write(json.dumps(row).encode() + b"\n")
        self.file.flush()


class _Batch:
    """The state of one run: the progress bar, the journal, and what has been reported so far."""

    def __init__(self, bar: Progress, journal: Journal | None, files: int, *, as_json: bool) -> None:
        self.bar = bar
        self.journal = journal
        self.as_json = as_json
        self.total = files  # Of problems. A file counts as one until it has been read.
        self.task = bar.add_task("", total=files)
        self.lines: list[_Line] = []
        self.counts: Counter[str] = Counter()  # By status.
        self.skipped = 0  # Problems that the journal already had.

    def problems(self, files: list[str], reading: Keywords, options: Keywords) -> Iterator[tuple[Record, Problem]]:
        """Yield the problems that are still to solve, each with the start of its row. Report the others on the way."""
        only = reading.pop("instance")
        settings = {name: value for name, value in options.items() if name != "threads"}
        for file in files:
            try:
                makers = list(enumerate(read_problems(file, **reading), 1))
                wanted = [(number, make) for number, make in makers if only in (None, number)]
                if not wanted:
                    raise ProblemError(f"{file} holds {len(makers)} problem(s), so there is no instance {only or 1}.")
            except ProblemError as error:
                self.report({"file": file}, str(error))
                continue
            self.total += len(wanted) - 1
            for number, make in wanted:
                row: Record = {"file": file} | ({"instance": number} if len(makers) > 1 else {})
                try:
                    problem = make()
                except ProblemError as error:
                    self.report(row, str(error))
                    continue
                if self.journal:
                    identity = json.dumps([row, problem.to_dict(), settings], sort_keys=True, default=str)
                    row["key"] = hashlib.sha256(identity.encode()).hexdigest()[:_KEY_LENGTH]
                if self.journal and (kept := self.journal.find(row["key"])):
                    self.skipped += 1
                    self.show(kept)
                else:
                    yield row, problem

    def report(self, row: Record, outcome: Record | str) -> None:
        """Complete a row with a result's dict or an error's text, and keep it and show it."""
        row = row | ({"error": outcome} if isinstance(outcome, str) else outcome)
        if self.journal:
            self.journal.keep(row)
        self.show(row)

    def show(self, row: Record) -> None:
        """Count a row, and print it now as JSON or else hold it for the table."""
        status = row.get("status", "error")
        self.counts[status] += 1
        self.bar.update(self.task, total=self.total, advance=1)
        if self.as_json:
            print_json({name: value for name, value in row.items() if name != "key"})
            return
        line = _Line(
            file=row["file"],
            instance=row.get("instance"),
            status=status,
            cost=row.get("objective"),
            bound=row.get("lower_bound"),
            gap=None if row.get("gap") is None else f"{row['gap']:.2%}",
            seconds=row.get("seconds") and round(row["seconds"], 2),
            note=row.get("error") or row.get("reason"),
        )
        self.lines.append(line)

    def print_lines(self, files: list[str]) -> None:
        """Print the table, in the order of the files and not that in which the problems finished."""
        if self.lines:
            order = {file: k for k, file in enumerate(files)}
            lines = sorted(self.lines, key=lambda line: (order[line.file], line.instance or 0))
            print_table([("file", "#", "status", "cost", "bound", "gap", "seconds", "note"), *lines])

    def summary(self) -> str:
        tally = ", ".join(f"{count} {status}" for status, count in self.counts.most_common())
        text = f"{self.counts.total()} problems: {tally or 'none'}."
        if self.skipped:
            text += f" {self.skipped} were done before."
        return text


def run_batch(
    files: list[str], flags: Flags, *, workers: int | None, scheduler: str | None, as_json: bool, output: Path | None
) -> int:
    """Solve and report every problem in the files. Return the exit status: a success if all have a schedule."""
    reading = reading_options(flags)
    options = solving_options(flags)
    interrupted = False
    if scheduler and workers:
        raise ProblemError("--workers sizes a local pool, and a cluster has its own workers. Give one of the two.")
    if not scheduler:
        require(*chosen_solver(options.get("solver"), options["solver_options"]))
    with ExitStack() as stack:
        client = stack.enter_context(connect(scheduler)) if scheduler else None
        journal = Journal(stack.enter_context(output.open("a+b")), output) if output else None
        hidden = flags["quiet"] or not sys.stderr.isatty() or (as_json and sys.stdout.isatty())
        columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        bar = Progress(*columns, console=Console(stderr=True), transient=True, disable=hidden, redirect_stdout=False)
        batch = _Batch(stack.enter_context(bar), journal, len(files), as_json=as_json)
        try:
            solved = as_solved(batch.problems(files, reading, options), client, workers, options)
            for row, outcome in stack.enter_context(closing(solved)):
                batch.report(row, outcome)
        except KeyboardInterrupt:
            interrupted = True
    batch.print_lines(files)
    summary = batch.summary()
    if interrupted:
        summary += " Interrupted. Run the same command to go on." if output else " Interrupted."
    if not as_json:
        print(f"\n{summary}")
    elif not flags["quiet"]:
        say(summary)
    all_have_schedules = batch.counts["optimal"] + batch.counts["feasible"] == batch.counts.total()
    return SUCCESS if all_have_schedules and not interrupted else FAILURE
