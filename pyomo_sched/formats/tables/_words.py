"""Splits a header or a name into words, so that case, accents and punctuation do not matter."""

import re
import unicodedata

_SPELLINGS = {
    "seconds": "s sec secs second seconds 秒",
    "minutes": "min mins minute minutes minuten minutos 分钟",
    "hours": "h hr hrs hour hours std stunden horas heures godz 小时",
    "days": "d day days eday edays tage dias jours 天",
    "weeks": "wk wks week weeks",
}
UNIT_OF = {word: unit for unit, spellings in _SPELLINGS.items() for word in spellings.split()}


def words(text: str) -> list[str]:
    """The words of a text in lower case and without accents. "DueDate" has two."""
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower())


def key(text: object) -> str:
    """The text's words run together, by which names are compared. A text without words stays as it is."""
    return "".join(words(str(text))) or str(text).strip()
