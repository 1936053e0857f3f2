"""What a column's header says: which field it holds, and in what unit."""

import re
from functools import lru_cache
from typing import NamedTuple

from . import _header_names as names
from ._fields import TIMES
from ._words import UNIT_OF, key, words

_UNKNOWN_UNITS, _OTHER_UNITS, _PIECES, _NOT_TIMES, _QUALIFIERS, _OTHER_TIMES = (
    set(text.split())
    for text in (
        names.UNKNOWN_UNITS,
        names.OTHER_UNITS,
        names.PIECES,
        names.NOT_TIMES,
        names.QUALIFIERS,
        names.OTHER_TIMES,
    )
)
_THINGS_TO_DO = set(names.THINGS_TO_DO.split())
BY_KEYWORD, VAGUE = 1, 2  # Ranks.
_MEANINGS = {
    name.replace(" ", ""): (field, rank)
    for field, ranks in names.NAMES.items()
    for rank, spellings in enumerate(ranks)
    for name in filter(None, spellings.split(", "))
}


class Meaning(NamedTuple):
    field: str | None = None
    rank: int = 0
    unit: str | None = None
    part: str | None = None  # The machine, target or resource, if the field is spread over several columns.


def other_unit(header: str) -> str | None:
    """The unit of mass, length or the like with which it ends."""
    *rest, last = words(header) or [""]
    if last in ("m2", "m3") and not re.search(r"[(\[]|size|length|area|volume", header, re.I):
        return None  # It is a machine.
    return last if rest and last in _OTHER_UNITS and rest[-1] not in ("hh", "h") else None


def unit_within(header: str) -> str | None:
    """The one unit of time between its brackets, as in "te [min/100 pcs]"."""
    inside = " ".join(re.findall(r"[(\[（](.*?)[)\]）]", header))
    units = {UNIT_OF[word] for word in words(inside) if word in UNIT_OF}
    return units.pop() if len(units) == 1 else None


def ratio(header: str) -> tuple[str, str] | None:
    """The two words of "pcs/h" or "time per piece"."""
    parts = words(header.replace("/", " per "))
    return next(((a, b) for a, per, b in zip(parts, parts[1:], parts[2:]) if per == "per"), None)


@lru_cache(maxsize=4096)
def meaning(header: str) -> Meaning:
    if len(header) > 80:
        return Meaning()
    if (path := re.fullmatch(r"\w+ [\w ]+/(\w+ [\w ]+)", header)) and (own := meaning(path[1])).field:
        return own._replace(rank=max(own.rank, BY_KEYWORD))  # An export names the table that a column is from.
    found = _per_piece(header) or _by_words(header)
    unit = other_unit(header)
    # "Duration (m)" may be minutes, and "Length (m)" is not.
    ruled_out = unit and (found.field == "weight" or (found.field in TIMES and (unit != "m" or found.rank >= VAGUE)))
    return Meaning() if ruled_out and found.field != "time_per_piece" else found


def _per_piece(header: str) -> Meaning | None:
    if not (pair := ratio(header)):
        return None
    above, below = pair
    units = [UNIT_OF[word] for word in words(header) if word in UNIT_OF]
    if below in _PIECES and (above in UNIT_OF or above in ("time", "duration")):
        return Meaning("time_per_piece", 0, units[-1] if units else None)
    return Meaning("rate", 0, UNIT_OF[below]) if above in _PIECES and below in UNIT_OF else None


def _by_words(header: str) -> Meaning:
    parts, unit = words(header), None
    if len(parts) > 1 and "".join(parts) not in _MEANINGS and (parts[-1] in UNIT_OF or parts[-1] in _UNKNOWN_UNITS):
        unit = UNIT_OF.get(parts[-1], parts[-1])
        parts = parts[: -2 if parts[-2] in ("in", "per") else -1]
    if parts[-2:] in (["mm", "ss"], ["hh", "mm"], ["h", "mm"]):
        unit = "minutes" if parts[-1] == "ss" and "hh" not in parts else "hours"
        parts = [p for p in parts if p not in ("hh", "h", "mm", "ss")]
    if found := _MEANINGS.get("".join(parts)):
        is_plain = unit and found[0] == "duration" and found[1] >= VAGUE  # "Time (min)" says more than "Time".
        return Meaning(found[0], found[1] - bool(is_plain), unit)
    if len(parts) == 1 and len(parts[0]) > 2 and parts[0] in UNIT_OF:
        return Meaning("duration", VAGUE, UNIT_OF[parts[0]])
    if unit and parts in (["estimated"], ["est"], ["total"], ["machine"], ["run"], ["planned"], ["standard"], ["std"]):
        return Meaning("duration", BY_KEYWORD, unit)
    if re.fullmatch(r"(stage|step|op|operation)\d+(time|duration)?", "".join(parts)):
        return Meaning("stages", 0, unit, re.sub(r"(?<=\d)\D*$", "", header))
    if re.fullmatch(r"(m|mc|mach|machine)\d+", "".join(parts)):
        return Meaning("duration", 0, unit, re.split(r"[(\[]", header)[0].strip())
    return _with_remark(header, unit) or _by_keyword(parts, unit)


def without_unit(header: str) -> str:
    """The header's `key`, less a unit at its end."""
    return "".join(words(header)[: -1 if meaning(header).unit else None])


def _with_remark(header: str, unit: str | None) -> Meaning | None:
    """Such as "Processing time (p_j)", "Duration on lathe", "M1 cost", "Profit north" or "Needs crane"."""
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
            # "Setup time" is no machine's duration, and nor is "PT hinge set".
            named_first = name == spelt[:count] and len("".join(name)) > 2
            if field == "duration" and key(part) in _QUALIFIERS:
                return Meaning(field, BY_KEYWORD, unit)
            spreads = field in ("duration", "charge", "profit") or key("".join(name)) == "needs"
            if spreads and part and (named_first or meaning(part).part) and not set(words(part)) & _OTHER_TIMES:
                return Meaning(field, BY_KEYWORD, unit, part)
    return None


def _by_keyword(parts: list[str], unit: str | None) -> Meaning:
    """Such as "Expected duration", "CaseID" or "Press time"."""
    if 1 < len(parts) <= 4 and not set(parts) & _NOT_TIMES:
        for field, keywords in names.KEYWORDS.items():
            if set(parts) & set(keywords.split()) and not (
                field == "duration" and set(parts) & _OTHER_TIMES - _QUALIFIERS
            ):
                return Meaning(field, BY_KEYWORD, unit)
        if parts[-1] == "time" and not set(parts) & _OTHER_TIMES:
            return Meaning("duration", VAGUE + (not unit), unit)
    if len(parts) == 2 and parts[-1] in ("id", "no", "nr", "number") and parts[0] in _THINGS_TO_DO:
        return Meaning("id", VAGUE)
    return Meaning(unit=unit)
