"""Shows how tables would be read, with sample cells and doubts."""

from typing import NamedTuple, Unpack

from .._errors import ProblemError, shown
from .._notices import quietly
from ._arguments import ReadOptions, Source
from ._reader import prepared, table_problem, unwrapped
from .tables._binding import tables_of
from .tables._cells import Cell, blank, text
from .tables._following import doubts_of_cells, reading_for
from .tables._grids import Grid
from .tables._reading import Reading
from .tables._toml import Samples, to_toml
from .tables.building._build import build

_SAMPLES = 3  # Cells that are shown of each column.
_LONGEST_SAMPLE = 24  # Characters.
_ROWS_SAMPLED = 200


class Inspection(NamedTuple):
    """A reading with what a person needs to check it."""

    reading: Reading
    samples: Samples
    outcome: str  # What following the reading gives, or why it cannot be followed.

    def to_toml(self) -> str:
        return to_toml(self.reading, self.samples)


def inspect_tables(path: Source, **options: Unpack[ReadOptions]) -> str:
    """Say how tables would be read. Save the text, check and edit it, and give it to `read_problem` as `reading`.

    Args:
        path: One table or several, as for `read_problem`.
        **options: Those of `read_problem`. The reading records what they say of sheets and columns.

    Returns:
        The reading as TOML, with sample cells and doubts as comments.

    Raises:
        ProblemError: If the input is no table, or no table of jobs can be found in it.

    Example:
        >>> import tomllib
        >>> import pyomo_sched as ps
        >>> reading = ps.inspect_tables([{"Job": "cut", "Hours": 2}])
        >>> tomllib.loads(reading)["sheet"][0]["columns"]
        {'Job': 'id', 'Hours': {'field': 'duration', 'unit': 'hours'}}
    """
    return inspection_of(path, **options).to_toml()


def inspection_of(source: object, **given: object) -> Inspection:
    """Get a reading for the tables and, unless it has doubts, try it out."""
    found, options, overrides = prepared(source, given)
    if not found or not isinstance(found[0], Grid):
        name = shown(str(unwrapped(source)))
        raise ProblemError(f"{name} is no table, so nothing in it is guessed. Look at it with convert.")
    reading = reading_for(found, options)
    samples = {
        (sheet.name, label): _sample(table.rows[:_ROWS_SAMPLED], k)
        for sheet, table in tables_of(found, reading)
        for k, label in enumerate(table.labels)
    }
    reading.doubts += doubts_of_cells(found, reading, options)
    if count := len(reading.doubts):
        return Inspection(reading, samples, f"There {'is 1 doubt' if count == 1 else f'are {count} doubts'} to settle.")
    try:
        with quietly():
            problem = table_problem(build(found, reading, options), overrides)
    except ProblemError as error:
        return Inspection(reading, samples, f"Read so, the tables are refused. {error}")
    machines = problem.machines if isinstance(problem.machines, int) else len(problem.machines)
    links = sum(len(job.after) for job in problem.jobs)
    counts = f"jobs {len(problem.jobs):,}, machines {machines:,}, links between jobs {links:,}"
    return Inspection(reading, samples, f"Read so, the tables give: {counts}.")


def _sample(rows: list[list[Cell]], k: int) -> str:
    """The first few different cells of column k, on one short line."""
    cells = list(dict.fromkeys(text(row[k]) for row in rows if not blank(row[k])))
    short = [cell if len(cell) <= _LONGEST_SAMPLE else f"{cell[: _LONGEST_SAMPLE - 3]}..." for cell in cells[:_SAMPLES]]
    if len(cells) > _SAMPLES:
        short.append("...")
    return " | ".join(short)
