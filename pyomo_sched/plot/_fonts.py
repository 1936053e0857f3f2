"""Finds fonts that have the characters of the user's ids."""

import warnings
from collections.abc import Iterable
from contextlib import suppress

from matplotlib import font_manager, rcParams

from .._errors import listing


def families_for(texts: Iterable[object]) -> list[str]:
    """The usual font, and then as few others as will do. It warns of characters that no font has."""
    families = list(rcParams["font.family"])
    missing = {
        character for text in map(str, texts) if not text.isascii() for character in text if character.isprintable()
    }
    missing -= _drawn_by(font_manager.findfont(font_manager.FontProperties()), missing)
    if missing:
        # Matplotlib lists the fonts once and keeps that list, so it may lack one that was installed since.
        for path in set(font_manager.findSystemFonts()) - {font.fname for font in font_manager.fontManager.ttflist}:
            with suppress(OSError, RuntimeError, ValueError, NotImplementedError):
                font_manager.fontManager.addfont(path)
        # Its own Last Resort font has a box for every character.
        upright = (
            font
            for font in font_manager.fontManager.ttflist
            if font.style == "normal" and "Last Resort" not in font.name
        )
        fonts = {font.name: font.fname for font in sorted(upright, key=lambda font: (font.weight == 400, font.fname))}
        drawn = {name: _drawn_by(path, missing) for name, path in fonts.items()}
        while drawn and drawn[best := max(drawn, key=lambda name: len(drawn[name] & missing))] & missing:
            families.append(best)
            missing -= drawn[best]
    if missing:
        warnings.warn(
            f"No font on this computer has {listing(sorted(missing), 5)}, so the picture shows boxes for them. "
            "Install one, such as Noto Sans CJK, or write the plan as .html.",
            stacklevel=3,
        )
    return families


def _drawn_by(path: str, characters: set[str]) -> set[str]:
    try:
        font = font_manager.get_font(path) if characters else None
    except (OSError, RuntimeError):
        return set()
    return {character for character in characters if font and font.get_char_index(ord(character))}
