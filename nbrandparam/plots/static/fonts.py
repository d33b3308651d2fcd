"""Finds an installed font for letters that Matplotlib's own lacks, such as Chinese or Japanese."""

from __future__ import annotations

import contextlib
import functools

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def _letters(path: str) -> frozenset[int]:
    with contextlib.suppress(OSError, RuntimeError):  # Not every installed font can be read.
        font = FT2Font(path)
        if font.scalable:
            return frozenset(font.get_charmap())
    return frozenset()


@functools.cache
def _usual_letters() -> frozenset[int]:
    return _letters(font_manager.findfont(font_manager.FontProperties()))


def _plainest_first(path: str) -> tuple[bool, bool, str]:
    name = path.lower()
    return (
        any(style in name for style in ("bold", "italic", "light", "thin")),
        "serif" in name,
        path,
    )


@functools.lru_cache(64)
def _families_for(letters: frozenset[int]) -> list[str]:
    """Search the system itself, since Matplotlib's list may be older than a font."""
    families, missing = [], set(letters)
    for path in sorted(font_manager.findSystemFonts(), key=_plainest_first):
        if not missing:
            break
        if found := missing & _letters(path):
            missing -= found
            font_manager.fontManager.addfont(path)
            families.append(FT2Font(path).family_name)
    return families


def add_fallbacks(figure: Figure) -> bool:
    """Give the texts further fonts, if they need any, and tell whether they did."""
    texts = figure.findobj(Text)
    letters = {ord(letter) for text in texts for letter in text.get_text() if letter.isprintable()}
    if not (families := _families_for(frozenset(letters - _usual_letters()))):
        return False
    for text in texts:
        text.set_fontfamily([*text.get_fontfamily(), *families])
    return True
