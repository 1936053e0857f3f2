"""Tells from a column's header which field it holds, in what unit, and how surely."""

import re
from functools import lru_cache
from typing import NamedTuple

from . import _header_names as names
from ._fields import TIMES
from ._words import UNIT_OF, key, words

_UNKNOWN_UNITS = set(names.UNKNOWN_UNITS.split())
_OTHER_UNITS = set(names.OTHER_UNITS.split())
_PIECES = set(names.PIECES.split())
_NOT_TIMES = set(names.NOT_TIMES.split())
_QUALIFIERS = set(names.QUALIFIERS.split())
_OTHER_TIMES = set(names.OTHER_TIMES.split())
_THINGS_TO_DO = set(names.THINGS_TO_DO.split())
# Before a unit of time, each of these alone heads a duration, as in "Run (h)".
_BEFORE_A_UNIT = {"estimated", "est", "total", "machine", "run", "planned", "standard", "std"}
_LONGEST_HEADER = 80  # Characters.
_MOST_WORDS_OF_A_NAME = 3  # That is followed or preceded by a machine, as in "Processing time lathe".
_MOST_WORDS_WITH_A_KEYWORD = 4

# The ranks of a meaning. Of two columns for one field, that with the lower rank is taken.
SURE = 0  # Such as "Duration".
BY_KEYWORD = 1  # Such as "Expected duration".
VAGUE = 2  # Such as "Length". Some headers, such as "Time", have a still higher rank.


class Meaning(NamedTuple):
    """What a header says. Without a field it may still have a unit."""

    field: str | None = None
    rank: int = SURE
    unit: str | None = None
    part: str | None = None  # The machine, target or resource, if the field is spread over several columns.

    def is_surely(self, field: str) -> bool:
        return self.field == field and self.rank == SURE


# By the `key` of a whole header.
_MEANINGS = {
    name.replace(" ", ""): Meaning(field, rank)
    for field, ranks in names.NAMES.items()
    for rank, spellings in enumerate(ranks)
    for name in filter(None, spellings.split(", "))
}


def other_unit(header: str) -> str | None:
    """The unit of mass, length or the like with which a header ends, if any."""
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
    """The words on both sides of a slash or of "per", as in "pcs/h" or "time per piece"."""
    parts = words(header.replace("/", " per "))
    return next(((a, b) for a, per, b in zip(parts, parts[1:], parts[2:]) if per == "per"), None)


@lru_cache(maxsize=4096)
def meaning(header: str) -> Meaning:
    """What a header says of its column in a table of jobs."""
    if len(header) > _LONGEST_HEADER:
        return Meaning()
    if (path := re.fullmatch(r"\w+ [\w ]+/(\w+ [\w ]+)", header)) and (own := meaning(path[1])).field:
        return own._replace(rank=max(own.rank, BY_KEYWORD))  # An export names the table that a column is from.
    found = _per_piece(header) or _by_words(header)
    return Meaning() if _is_ruled_out(found, other_unit(header)) else found


def _is_ruled_out(found: Meaning, unit: str | None) -> bool:
    """Whether a unit of something other than time shows that the header means no field, as in "Weight (kg)"."""
    if not unit or found.field == "time_per_piece":
        return False
    may_be_minutes = unit == "m" and found.rank < VAGUE  # "Duration (m)" may be minutes, and "Length (m)" is not.
    return found.field == "weight" or (found.field in TIMES and not may_be_minutes)


def _per_piece(header: str) -> Meaning | None:
    """The meaning of a header such as "min/pc" or "pieces per hour", or None for any other."""
    if not (pair := ratio(header)):
        return None
    above, below = pair
    units = [UNIT_OF[word] for word in words(header) if word in UNIT_OF]
    if below in _PIECES and (above in UNIT_OF or above in ("time", "duration")):
        return Meaning("time_per_piece", SURE, units[-1] if units else None)
    return Meaning("rate", SURE, UNIT_OF[below]) if above in _PIECES and below in UNIT_OF else None


def _split_unit(header: str) -> tuple[list[str], str | None]:
    """The header's words without the unit of time at their end, and that unit."""
    parts = words(header)
    unit = None
    if len(parts) > 1 and "".join(parts) not in _MEANINGS and (parts[-1] in UNIT_OF or parts[-1] in _UNKNOWN_UNITS):
        last = parts.pop()
        unit = UNIT_OF.get(last, last)
        if parts[-1] in ("in", "per"):
            parts.pop()
    if parts[-2:] in (["mm", "ss"], ["hh", "mm"], ["h", "mm"]):
        unit = "minutes" if parts[-1] == "ss" and "hh" not in parts else "hours"
        parts = [part for part in parts if part not in ("hh", "h", "mm", "ss")]
    return parts, unit


def _by_words(header: str) -> Meaning:
    """Try the rules from the surest to the vaguest: whole headers, numbered ones, remarks, and keywords."""
    parts, unit = _split_unit(header)
    name = "".join(parts)
    if found := _MEANINGS.get(name):
        if unit and found.field == "duration" and found.rank >= VAGUE:  # "Time (min)" says more than "Time".
            return Meaning(found.field, found.rank - 1, unit)
        return Meaning(found.field, found.rank, unit)
    if len(parts) == 1 and len(name) > 2 and name in UNIT_OF:  # Such as "Hours", but not "h".
        return Meaning("duration", VAGUE, UNIT_OF[name])
    if unit and len(parts) == 1 and name in _BEFORE_A_UNIT:
        return Meaning("duration", BY_KEYWORD, unit)
    if re.fullmatch(r"(stage|step|op|operation)\d+(time|duration)?", name):
        return Meaning("stages", SURE, unit, re.sub(r"(?<=\d)\D*$", "", header))
    if re.fullmatch(r"(m|mc|mach|machine)\d+", name):
        return Meaning("duration", SURE, unit, re.split(r"[(\[]", header)[0].strip())
    return _with_remark(header, unit) or _with_part(header, unit) or _by_keyword(parts, unit)


def without_unit(header: str) -> str:
    """The header's `key`, less a unit at its end."""
    return "".join(words(header)[: -1 if meaning(header).unit else None])


def _with_remark(header: str, unit: str | None) -> Meaning | None:
    """The meaning of a known header with a remark in brackets, such as "Processing time (p_j)"."""
    outside = re.sub(r"[(\[].*", "", header)
    if outside == header or not outside.strip() or not (plain := meaning(outside)).field:
        return None
    remarks = re.findall(r"[(\[](.*?)[)\]]", header)
    if plain.field == "duration" and remarks and not unit:
        remark = meaning(remarks[0])
        if remark.field != "duration" or remark.part is not None:
            return None  # It may name a machine, as in "Duration (lathe)".
    return plain._replace(unit=unit or plain.unit)


def _with_part(header: str, unit: str | None) -> Meaning | None:
    """The meaning of a field's name beside a machine, a target or a resource.

    Examples are "Duration on lathe", "M1 cost", "Profit north" and "Needs crane". Longer names are tried first.
    """
    spelt = [word for word in re.findall(r"[^\W_]+", header) if word.lower() not in UNIT_OF or not unit]
    for count in range(min(_MOST_WORDS_OF_A_NAME, len(spelt) - 1), 0, -1):
        for name, rest in ((spelt[:count], spelt[count:]), (spelt[-count:], spelt[:-count])):
            name_key = key("".join(name))
            field = "charge" if name_key == "cost" else _MEANINGS.get(name_key, Meaning()).field
            part = " ".join(word for word in rest if word.lower() not in ("on", "for", "in"))
            if field == "duration" and key(part) in _QUALIFIERS:
                return Meaning(field, BY_KEYWORD, unit)
            spreads = field in ("duration", "charge", "profit") or name_key == "needs"
            # "Setup time" is no machine's duration, and nor is "PT hinge set".
            named_first = name == spelt[:count] and len("".join(name)) > 2
            if spreads and part and (named_first or meaning(part).part) and not set(words(part)) & _OTHER_TIMES:
                return Meaning(field, BY_KEYWORD, unit, part)
    return None


def _by_keyword(parts: list[str], unit: str | None) -> Meaning:
    """The meaning of a short header with one telling word, such as "Expected duration", "CaseID" or "Press time"."""
    own = set(parts)
    if 1 < len(parts) <= _MOST_WORDS_WITH_A_KEYWORD and not own & _NOT_TIMES:
        is_another_time = bool(own & (_OTHER_TIMES - _QUALIFIERS))  # Such as "Cooling duration".
        for field, keywords in names.KEYWORDS.items():
            if own & set(keywords.split()) and not (field == "duration" and is_another_time):
                return Meaning(field, BY_KEYWORD, unit)
        if parts[-1] == "time" and not own & _OTHER_TIMES:
            return Meaning("duration", VAGUE if unit else VAGUE + 1, unit)
    if len(parts) == 2 and parts[-1] in ("id", "no", "nr", "number") and parts[0] in _THINGS_TO_DO:
        return Meaning("id", VAGUE)
    return Meaning(unit=unit)
