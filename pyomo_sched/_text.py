"""Turns a user's file into bytes and text, and makes a user's text safe to print."""

import codecs
import gzip
import io
import logging
import re
import unicodedata
import zlib
from pathlib import Path

from ._errors import ProblemError

MOST_BYTES = 256 * 2**20
_GZIP_MARK = b"\x1f\x8b"
_BYTES_FOR_UTF_16 = 200  # How much of a file's start is looked at to tell UTF-16,
_BYTES_FOR_BINARY = 4096  # and to tell that it is no text at all.
_END_OF_FILE = "\x1a"  # Some old programs end a text with it.
_NO_BREAK_SPACE = "\xa0"
# The byte order marks. That of UTF-32 begins like that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What other scripts, and UTF-8 itself, look like when they are read as Windows-1252.
_NOT_WESTERN = re.compile("[^\0-\x7f]{5,}|[\ufffdƒ†‡ˆ˜¦¨¯¸]|[ÂÃ][\xa0-\xbf]")
_FENCED = re.compile(r"\s*```\w*(\n.*\n)```\s*", re.S)  # As pasted from a chat or a wiki.
_log = logging.getLogger("pyomo_sched")


def read_bytes(path: Path) -> bytes:
    """Return the file's content, unpacked if it is gzipped."""
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
        if data.startswith(_GZIP_MARK) and len(data) <= MOST_BYTES:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MOST_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ProblemError(f"{path} is a damaged gzip file ({error}). Copy or compress it again.") from None
    except OSError as error:
        raise ProblemError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    if len(data) > MOST_BYTES:
        raise too_large(path)
    return data


def too_large(path: Path) -> ProblemError:
    """Return the error for a file that holds more than `MOST_BYTES`."""
    return ProblemError(f"{path} is past the limit of {MOST_BYTES >> 20} MiB, unpacked. Split it.")


def decode(data: bytes, path: Path, encoding: str | None = None) -> str:
    """Return the text with Unix line ends, in the encoding that is named, marked or else most likely.

    A Markdown code fence around the whole text is taken off. `path` serves only for messages.
    """
    encoding = encoding or _evident_encoding(data)
    if encoding is None and (control := re.search(b"[\0-\x08]", data[:_BYTES_FOR_BINARY])):
        raise ProblemError(
            f"{path} is neither text nor a workbook: byte {control.start() + 1} is a control character. "
            "Save it as CSV, JSON or .xlsx."
        )
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ProblemError(f"The encoding {encoding!r} is unknown. Give one such as cp1250 or shift_jis.") from None
    except UnicodeError as error:
        if encoding:
            raise ProblemError(f"{path} is not valid {encoding} ({error}). Save it as UTF-8.") from None
        text = _as_western(data, path)
    text = text.lstrip("\ufeff").rstrip(_END_OF_FILE).replace("\r\n", "\n").replace("\r", "\n")
    return fenced[1] if (fenced := _FENCED.fullmatch(text)) else text


def _evident_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte order mark names, or UTF-16 if many bytes are 0, as in its Latin letters."""
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    head = data[:_BYTES_FOR_UTF_16]
    if head.count(0) <= len(head) / 4:
        return None
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"


def _as_western(data: bytes, path: Path) -> str:
    """Read bytes that are not UTF-8 as Windows-1252, with a warning. Refuse them if that gives nonsense."""
    text = data.decode("cp1252", "replace")
    if foreign := _NOT_WESTERN.search(text):
        line = text.count("\n", 0, foreign.start()) + 1
        raise ProblemError(
            f"{path} is neither all UTF-8 nor Western European text: line {line} would hold {foreign.group()[:20]!r}. "
            "Name its encoding with --encoding, or save it as UTF-8."
        )
    sample = re.search(r"\w*[^\0-\x7f]\w*", text)
    _log.warning(
        "%s is not UTF-8, so it was read as Windows-1252. If %r looks wrong, name the encoding with --encoding.",
        path,
        sample and sample.group()[:40],
    )
    return text


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)


def printable(text: str) -> str:
    """Return the text with its control characters spelt out, so that a user's text cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c == _NO_BREAK_SPACE else ascii(c)[1:-1] for c in text)


def width_of(text: str) -> int:
    """Return how many cells of a terminal the text takes: two for a Chinese character, and none for an accent."""
    if text.isascii():
        return len(text)
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text if not unicodedata.combining(c))
