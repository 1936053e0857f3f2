"""The `batch` command: reads files as they are needed, keeps each result as it arrives, and resumes."""

import hashlib
import json
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import IO, Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from .._errors import ProblemError
from .._settings import chosen_solver
from ..analysis._many import as_solved
from ..analysis._workers import connect
from ..formats._reader import read_problems
from ..solvers.adapters._catalogue import require
from ._console import print_json, print_table, say
from ._flags import reading_options, solving_options

_Row = dict[str, Any]


class Journal:
    """A file of results, one JSON line each. A line's `key` stands for its problem and options."""

    def __init__(self, file: IO[bytes], path: Path) -> None:
        self.file = file
        self.places = {}
        file.seek(0)
        place = 0
        for line in file:
            if line.strip() and not (line.startswith(b'{"file": ') or b'{"file": '.startswith(line.rstrip())):
                raise ProblemError(f"{path} holds something other than a batch's results. Choose another name.")
            if not line.endswith(b"\n"):
                file.truncate(place)  # A crash left it half written.
                break
            with suppress(ValueError, KeyError):
                if "error" not in (row := json.loads(line)):
                    self.places[row["key"]] = place
            place += len(line)

    def find(self, key: str) -> _Row | None:
        if key not in self.places:
            return None
        self.file.seek(self.places[key])
        return json.loads(self.file.readline())

    def keep(self, row: _Row) -> None:
        self.file.write(json.dumps(row).encode() + b"\n")
        self.file.flush()


class _Batch:
    def __init__(self, bar: Progress, journal: Journal | None, files: int, *, as_json: bool) -> None:
        self.bar, self.journal, self.as_json = bar, journal, as_json
        self.total = files
        self.task = bar.add_task("", total=files)
        self.lines: list[tuple[Any, ...]] = []
        self.counts: Counter[str] = Counter()
        self.skipped = 0

    def problems(self, files: list[str], reading: _Row, options: _Row) -> Iterator[tuple[_Row, Any]]:
        """Those that are still to solve, each with the start of its row. The others are reported on the way."""
        only = reading.pop("instance")
        settings = {name: value for name, value in options.items() if name != "threads"}
        for file in files:
            try:
                makers = list(enumerate(read_problems(file, **reading), 1))
                if not (wanted := [entry for entry in makers if only in (None, entry[0])]):
                    raise ProblemError(f"{file} holds {len(makers)} problem(s), so there is no instance {only or 1}.")
            except ProblemError as error:
                self.report({"file": file}, str(error))
                continue
            self.total += len(wanted) - 1
            for number, make in wanted:
                row: _Row = {"file": file} | ({"instance": number} if len(makers) > 1 else {})
                try:
                    problem = make()
                except ProblemError as error:
                    self.report(row, str(error))
                    continue
                if self.journal:
                    row["key"] = hashlib.sha256(
                        json.dumps([row, problem.to_dict(), settings], sort_keys=True, default=str).encode()
                    ).hexdigest()[:32]
                if self.journal and (kept := self.journal.find(row["key"])):
                    self.skipped += 1
                    self.show(kept)
                else:
                    yield row, problem

    def report(self, row: _Row, outcome: Any) -> None:
        row = row | ({"error": outcome} if isinstance(outcome, str) else outcome)
        if self.journal:
            self.journal.keep(row)
        self.show(row)

    def show(self, row: _Row) -> None:
        self.counts[row.get("status", "error")] += 1
        self.bar.update(self.task, total=self.total, advance=1)
        if self.as_json:
            print_json({name: value for name, value in row.items() if name != "key"})
        else:
            gap = None if row.get("gap") is None else f"{row['gap']:.2%}"
            seconds = row.get("seconds") and round(row["seconds"], 2)
            figures = row.get("status", "error"), row.get("objective"), row.get("lower_bound"), gap, seconds
            self.lines.append((row["file"], row.get("instance"), *figures, row.get("error") or row.get("reason")))


def run_batch(
    files: list[str], flags: _Row, *, workers: int | None, scheduler: str | None, as_json: bool, output: Path | None
) -> int:
    """Returns the exit status."""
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
            for row, outcome in stack.enter_context(
                closing(as_solved(batch.problems(files, reading, options), client, workers, options))
            ):
                batch.report(row, outcome)
        except KeyboardInterrupt:
            interrupted = True
    order = {file: k for k, file in enumerate(files)}
    if batch.lines:
        lines = sorted(batch.lines, key=lambda line: (order[line[0]], line[1] or 0))
        print_table([("file", "#", "status", "cost", "bound", "gap", "seconds", "note"), *lines])
    tally = ", ".join(f"{count} {status}" for status, count in batch.counts.most_common())
    summary = f"{batch.counts.total()} problems: {tally or 'none'}."
    if batch.skipped:
        summary += f" {batch.skipped} were done before."
    if interrupted:
        summary += " Interrupted. Run the same command to go on." if output else " Interrupted."
    if not as_json:
        print(f"\n{summary}")
    elif not flags["quiet"]:
        say(summary)
    return int(interrupted or batch.counts["optimal"] + batch.counts["feasible"] < batch.counts.total())
