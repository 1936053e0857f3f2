"""Finds fonts that have the characters of the user's ids."""

import warnings
from collections.abc import Iterable
from contextlib import suppress

from matplotlib import font_manager, rcParams

from .._errors import listing

_REGULAR_WEIGHT = 400


def families_for(texts: Iterable[object]) -> list[str]:
    """Return the usual font families, and then few others that have the texts' remaining characters.

    Each added font is the one that has most of what is still missing. It warns of characters that no font has.
    """
    families = list(rcParams["font.family"])
    missing = {
        character for text in map(str, texts) if not text.isascii() for character in text if character.isprintable()
    }
    missing -= _drawn_by(font_manager.findfont(font_manager.FontProperties()), missing)
    if missing:
        drawn = {name: _drawn_by(path, missing) for name, path in _installed_fonts().items()}
        while any(characters & missing for characters in drawn.values()):
            best = max(drawn, key=lambda name: len(drawn[name] & missing))
            families.append(best)
            missing -= drawn[best]
    if missing:
        warnings.warn(
            f"No font on this computer has {listing(sorted(missing), 5)}, so the picture shows boxes for them. "
            "Install one, such as Noto Sans CJK, or write the plan as .html.",
            stacklevel=3,
        )
    return families


def _installed_fonts() -> dict[str, str]:
    """Return the file of each upright font by its family's name, in the regular weight where there is one."""
    manager = font_manager.fontManager
    # Matplotlib lists the fonts once and keeps that list, so it may lack one that was installed since.
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError, NotImplementedError):
            manager.addfont(path)
    # Its own Last Resort font has a box for every character.
    upright = [font for font in manager.ttflist if font.style == "normal" and "Last Resort" not in font.name]
    upright.sort(key=lambda font: (font.weight == _REGULAR_WEIGHT, font.fname))
    return {font.name: font.fname for font in upright}


def _drawn_by(path: str, characters: set[str]) -> set[str]:
    """Return those of the characters that a font file has, which are none if it cannot be read."""
    try:
        font = font_manager.get_font(path) if characters else None
    except (OSError, RuntimeError):
        return set()
    return {character for character in characters if font and font.get_char_index(ord(character))}
