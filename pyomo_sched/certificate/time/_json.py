"""Writes multipliers as JSON, and reads them back without trusting any field.

Jobs and machines go by the user's ids, a pool by its first machine, and times are in slots.
"""

import math
from collections.abc import Collection, Mapping

import numpy as np

from pyomo_sched._errors import shown
from pyomo_sched._json_types import Json, Record
from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._types import NEVER
from pyomo_sched.problem._numbers import plain
from pyomo_sched.problem._parts import Id
from pyomo_sched.problem._targets import targets

from ._multipliers import Multipliers, TimeMultipliers
from ._rows import Clique, EndRow, IntervalCover, JobCover, ProfitCover

_FIELDS = ("origin", "slot", "limit", "knots", "linear", "time", "capacity", "covers", "rows")


def write(instance: Instance, multipliers: Multipliers, **claims: float) -> Record:
    """Return the multipliers as JSON, after the figures that are claimed. Rows whose multiplier is 0 are left out."""
    jobs = [job.id for job in instance.problem.jobs]
    names = [target.name for target in targets(instance.problem)]
    pools = [str(instance.facts.machines[members[0]].id) for members in instance.members]
    return {
        **claims,
        "origin": plain(instance.origin),
        "slot": plain(instance.step),
        "limit": multipliers.limit,
        "knots": multipliers.time.at.tolist(),
        "linear": multipliers.time.linear,
        "time": dict(zip(pools, multipliers.time.multiplier.tolist())),
        "capacity": {pools[pool]: multiplier for pool, multiplier in multipliers.capacity.items() if multiplier},
        "covers": [
            {"target": names[cover.target], "held": [jobs[j] for j in cover.held], "price": multiplier}
            for cover, multiplier in multipliers.covers.items()
            if multiplier
        ],
        "rows": [
            _written(row, jobs) | {"price": multiplier} for row, multiplier in multipliers.rows.items() if multiplier
        ],
    }


def _written(row: EndRow, jobs: list[Id]) -> Record:
    if isinstance(row, Clique):
        return {"kind": "clique", "job": jobs[row.job], "first": row.first, "last": row.last}
    if isinstance(row, JobCover):
        return {"kind": "job-cover", "cut": row.cut, "granted": [[jobs[j], slots] for j, slots in row.granted]}
    return {"kind": "interval-cover", "since": row.since, "time": row.time, "jobs": [jobs[j] for j in row.jobs]}


def read(instance: Instance, certificate: Mapping[str, Json], *, may_have_limit: bool = False) -> Multipliers:
    """Return the multipliers in a certificate.

    Raises:
        ValueError: Unless these are multipliers on valid rows of this instance. JSON of the wrong shape may also raise
            `KeyError`, `TypeError` or `AttributeError`.
    """
    require_fields(certificate, _FIELDS)
    require_same_slots(instance, certificate)
    jobs = {job.id: j for j, job in enumerate(instance.problem.jobs)}
    pools = {str(instance.facts.machines[members[0]].id): pool for pool, members in enumerate(instance.members)}
    names = {target.name: k for k, target in enumerate(targets(instance.problem))}
    require_fields(certificate["time"], pools)
    at = np.array([read_slot(time) for time in certificate["knots"]], np.int64)
    multiplier = np.array([[read_price(item) for item in certificate["time"][name]] for name in pools], float)
    if not len(at) or at[0] or (np.diff(at) <= 0).any() or multiplier.shape[1] != len(at):
        raise ValueError("its knots do not rise from 0 with one price each")
    if not isinstance(certificate["linear"], bool):
        raise ValueError("`linear` is neither true nor false")
    if certificate["limit"] is not None and not may_have_limit:
        raise ValueError("only a makespan has a limit")
    if instance.facts.broadcast and (multiplier.any() or certificate["rows"] or certificate["capacity"]):
        raise ValueError("requests share transmissions, so each cannot be charged for time")
    if certificate["linear"] and instance.preemptive:
        raise ValueError("preemptive jobs need prices that are flat between knots")
    rows = {_row(entry, jobs): read_price(entry["price"]) for entry in certificate["rows"]}
    if wrong := [row for row in rows if not row.valid_for(instance)]:
        raise ValueError(f"one of its {type(wrong[0]).__name__} rows does not hold for this problem")
    return Multipliers(
        TimeMultipliers(at, multiplier, certificate["linear"]),
        {pools[name]: read_price(item) for name, item in certificate["capacity"].items()},
        {
            ProfitCover(names[entry["target"]], tuple(jobs[j] for j in entry["held"])): read_price(entry["price"])
            for entry in certificate["covers"]
        },
        rows,
        None if certificate["limit"] is None else read_slot(certificate["limit"]),
    )


def require_fields(record: Mapping[str, Json], allowed: Collection[str]) -> None:
    """Raise `ValueError` for any other field. One that the verifier passed over would look as if it were checked."""
    if foreign := [name for name in record.keys() if name not in allowed]:  # noqa: SIM118  A list has no keys.
        raise ValueError(f"{shown(foreign[0])} does not belong in it")


def has_same_slots(instance: Instance, certificate: Mapping[str, Json]) -> bool:
    """Return whether the certificate counts time from the instance's origin, in slots of the same length."""
    return (certificate.get("origin"), certificate.get("slot")) == (plain(instance.origin), plain(instance.step))


def require_same_slots(instance: Instance, certificate: Mapping[str, Json]) -> None:
    if not has_same_slots(instance, certificate):
        raise ValueError("its slots are not this problem's")


def _row(entry: Mapping[str, Json], jobs: Mapping[Id, int]) -> EndRow:
    """Return the row that an entry describes. Whether it holds for the instance is not checked here."""
    match entry["kind"]:
        case "clique":
            return Clique(jobs[entry["job"]], read_slot(entry["first"]), read_slot(entry["last"]))
        case "job-cover":
            return JobCover(
                read_slot(entry["cut"]), tuple((jobs[j], read_slot(slots)) for j, slots in entry["granted"])
            )
        case "interval-cover":
            return IntervalCover(
                read_slot(entry["since"]), read_slot(entry["time"]), tuple(jobs[j] for j in entry["jobs"])
            )
    raise ValueError(f"it has a row of the unknown kind {entry['kind']!r}")


def read_slot(value: object) -> int:
    """Return a whole number that is not negative and is safe to add within 64 bits, or raise `ValueError`."""
    if type(value) is not int or not 0 <= value < NEVER // 2:
        raise ValueError(f"{value!r} is not a slot")
    return value


def read_price(value: object) -> float:
    """Return a finite number that is not negative, or raise `ValueError`."""
    if (type(value) is not int and type(value) is not float) or not 0 <= value < math.inf:
        raise ValueError(f"{value!r} is not a price of at least 0")
    return float(value)
