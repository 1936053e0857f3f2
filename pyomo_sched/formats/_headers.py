"""What a column's header says: which field it holds, and in what unit."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

_UNITS = {
    "seconds": "s sec secs second seconds",
    "minutes": "min mins minute minutes minuten minutos",
    "hours": "h hr hrs hour hours std stunden horas heures",
    "days": "d day days tage dias jours",
    "weeks": "wk wks week weeks",
}
UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in words.split()}
_UNKNOWN_UNITS = {"ms", "msec", "milliseconds", "month", "months", "year", "years", "shift", "shifts", "workdays"}

# Per field, its names from the surest to the vaguest.
_NAMES = {
    "id": (
        "id, job id, job, jobs, job no, job nr, job number, job num, job code, job index",
        "job name, task id, task, tasks, order id, order no, order number, work order, wo, process id, pid, auftrag",
        "name, task name, order, process, project, activity, item, part, request, code, j, no, nr, index, trabajo",
    ),
    "duration": (
        "duration, durations, processing time, processing times, process time, processing, proc time, proc, p, pj, pi, "
        "pt, ptime, run time, burst time, burst, service time, execution time, exec time, machining time, job time, "
        "production time, operation time, work time, job duration, task duration, processing duration, estimated time, "
        "estimated duration, est duration, time required, dauer, bearbeitungszeit, duree, duracion, tiempo de proceso",
        "length, job length, size, job size, effort, work, workload, cycle time, estimate, estimated, elapsed",
        "time, times",
    ),
    "release": (
        "release, releases, release time, release date, release dates, released, r, rj, ri, arrival, arrival time, "
        "arrival date, ready, ready time, ready date, ready at, earliest start, "
        "earliest start time, earliest start date, "
        "available from, available, available at, available time, not before, submit, submit time, freigabe",
        "submitted, received, order date",
    ),
    "due": (
        "due, due date, due dates, due time, due by, due at, due day, date due, d, dj, di, dd, job due date, "
        "falligkeit, liefertermin, echeance, fecha de entrega",
        "delivery date, promised date, promise date, target date, termin",
    ),
    "deadline": ("deadline, deadlines, deadline time, deadline date, hard deadline, latest end, latest finish",),
    "weight": (
        "weight, weights, w, wj, wi, job weight, priority weight, tardiness weight, tardiness cost, tardiness penalty, "
        "late penalty, lateness penalty, penalty weight, delay cost, gewicht, gewichtung, poids, peso",
    ),
    "profit": ("profit, profits", "revenue, reward, value"),
    "required": ("required, mandatory, must do",),
    "penalty": ("rejection penalty, rejection cost, reject penalty, reject cost", "penalty"),
    "curve": ("curve, cost curve",),
    "charge": ("charge, charges",),
    "page": ("page",),
    "machines": (
        "machines, compatible machines, eligible machines, allowed machines, possible machines, machine options",
        "machine, machine id, eligible, resources",
    ),
    "priority": ("priority, priorities, prio, priority level, importance, urgency, rank",),
}
FIELDS = tuple(name for name in _NAMES if name != "priority")
TIMES = ("duration", "release", "due", "deadline")
_MEANINGS = {
    name.replace(" ", ""): (field, rank)
    for field, ranks in _NAMES.items()
    for rank, names in enumerate(ranks)
    for name in names.split(", ")
}


class Meaning(NamedTuple):
    field: str | None = None
    rank: int = 0
    unit: str | None = None
    part: str | None = None  # The machine or target, if the field is spread over several columns.


def words(text: str) -> list[str]:
    """Lower-case words without accents, also split at changes of case."""
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower())


def key(text: object) -> str:
    return "".join(words(str(text))) or str(text).strip()


@lru_cache(maxsize=4096)
def meaning(header: str) -> Meaning:
    if len(header) > 80:
        return Meaning()
    parts, unit = words(header), None
    if len(parts) > 1 and "".join(parts) not in _MEANINGS and (parts[-1] in UNIT_OF or parts[-1] in _UNKNOWN_UNITS):
        unit = UNIT_OF.get(parts[-1], parts[-1])
        parts = parts[: -2 if parts[-2] == "in" else -1]
    if parts[-2:] in (["mm", "ss"], ["hh", "mm"], ["h", "mm"]):
        unit = "minutes" if parts[-1] == "ss" and "hh" not in parts else "hours"
        parts = [p for p in parts if p not in ("hh", "h", "mm", "ss")]
    if found := _MEANINGS.get("".join(parts)):
        return Meaning(*found, unit)
    if len(parts) == 1 and len(parts[0]) > 2 and parts[0] in UNIT_OF:
        return Meaning("duration", 1, UNIT_OF[parts[0]])
    if unit and parts in (["estimated"], ["est"], ["total"], ["machine"]):
        return Meaning("duration", 1, unit)
    if re.fullmatch(r"(m|mc|mach|machine)\d+", "".join(parts)):
        return Meaning("duration", 0, unit, re.split(r"[(\[]", header)[0].strip())
    return _with_remark(header, parts, unit)


def without_unit(header: str) -> str:
    """The header's `key`, less a unit at its end."""
    return "".join(words(header)[: -1 if meaning(header).unit else None])


def _with_remark(header: str, parts: list[str], unit: str | None) -> Meaning:
    """Such as "Processing time (p_j)", "Duration on lathe", "M1 cost" or "Profit north"."""
    outside = re.sub(r"[(\[].*", "", header)
    inside = re.findall(r"[(\[](.*?)[)\]]", header)
    plain = meaning(outside) if outside != header and outside.strip() else Meaning()
    if plain.field and (
        plain.field != "duration" or not inside or meaning(inside[0])[::3] == ("duration", None) or unit
    ):
        return plain._replace(unit=unit or plain.unit)
    spelt = [word for word in re.findall(r"[^\W_]+", header) if word.lower() not in UNIT_OF or not unit]
    for count in range(min(3, len(spelt) - 1), 0, -1):
        for name, rest in ((spelt[:count], spelt[count:]), (spelt[-count:], spelt[:-count])):
            field = "charge" if key("".join(name)) == "cost" else _MEANINGS.get(key("".join(name)), ("",))[0]
            part = " ".join(word for word in rest if word.lower() not in ("on", "for", "in"))
            # "Setup time" is no machine's duration, so a leading name must look like a machine's.
            if field in ("duration", "charge", "profit") and part and (name == spelt[:count] or meaning(part).part):
                return Meaning(field, 1, unit, part)
    return Meaning(unit=unit)
