"""Collects what the columns of the jobs say has already happened to them."""

from collections import defaultdict
from collections.abc import Collection

from pyomo_sched._errors import ProblemError
from pyomo_sched.problem.replanning._records import Actual

from .._fields import PROGRESS
from .._progress import actual_from
from .._table import Table
from ._machines import match_machines
from ._values import Values


def take_actuals(
    table: Table, values: Values, machines: Collection[str], of_orders: Collection[str]
) -> list[Actual] | None:
    """Remove the fields of progress from `values`, and return an actual for each job to which something happened.

    It returns None if those fields are all blank. `of_orders` has the fields that were given once for each order.
    """
    columns = {field: values.pop(field) for field in PROGRESS if field in values}
    if field := next((field for field in columns if field in of_orders and field != "ordered"), None):
        raise ProblemError(
            f"{table.source}: the {field} is given for whole orders, which does not say which steps have started. Give "
            "it for each step, or in a table of actuals."
        )
    if all(cell is None for field in columns.keys() - {"ordered"} for cell in columns[field]):
        return None
    if named := sorted(set(filter(None, columns.get("actual_machine", ())))):
        id_of = match_machines(table.source, named, machines)
        columns["actual_machine"] = [name and id_of[name] for name in columns["actual_machine"]]
    # By id, each different actual with the rows that give it. A job may still have a row for each machine.
    rows: dict[str, dict[Actual, list[int]]] = defaultdict(lambda: defaultdict(list))
    for job, name in enumerate(values["id"]):
        try:
            row = actual_from(name, {field: own[job] for field, own in columns.items()})
        except ValueError as error:
            raise ProblemError(f"{table.place(values['row'][job])}: Job {name!r}. {error}") from None
        if _says_something(row, values["duration"][job]):
            rows[name][row].append(job)
    return [_on_its_machine(row, jobs, values) for own in rows.values() for row, jobs in own.items()]


def _says_something(row: Actual, duration: object) -> bool:
    """Whether the job has started. Exports give the whole duration as what remains of one that has not."""
    if row.start is not None or row.end is not None or row.status in ("done", "running"):
        return True
    whole = duration.values() if isinstance(duration, dict) else [duration]
    return row.share_left not in (None, 1) or row.remaining not in (None, *whole)


def _on_its_machine(row: Actual, jobs: list[int], values: Values) -> Actual:
    """Fill in the machine of an actual that stands in just one of a job's rows of machine options."""
    duration = values["duration"][jobs[0]]
    if row.machine is None and len(jobs) == 1 and isinstance(duration, dict) and len(duration) == 1:
        return row._replace(machine=next(iter(duration)))
    return row
