"""Finds installed fonts for the letters of users' names that a figure's own font lacks."""

import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from soqn.optimizers import WARNING_FILTERS


@contextmanager
def fallback_fonts(figure: Figure) -> Iterator[set[str]]:
    """Around the drawing of a figure. Gives the letters that no font has, of which matplotlib then says nothing."""
    font_log = logging.getLogger(font_manager.__name__)
    font_log.addFilter(_is_not_about_weight)
    try:
        if missing := _add_families(figure):
            with WARNING_FILTERS, warnings.catch_warnings():
                warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not support")
                yield missing
        else:
            yield missing
    finally:
        font_log.removeFilter(_is_not_about_weight)


def _is_not_about_weight(record: logging.LogRecord) -> bool:
    """Many fonts for other scripts come in one weight only, which will do."""
    return "font weight" not in record.getMessage()


def _add_families(figure: Figure) -> set[str]:
    """Returns the letters that no font has."""
    missing: set[str] = set()
    for text in figure.findobj(Text):
        letters = {letter for letter in text.get_text() if not letter.isascii()}
        families = list(text.get_fontfamily())
        if lacking := _lacking(letters, families):
            text.set_fontfamily([*families, *dict.fromkeys(filter(None, map(_family_with, sorted(lacking))))])
            missing.update(letter for letter in lacking if _family_with(letter) is None)
    return missing


def _lacking(letters: set[str], families: Iterable[str]) -> set[str]:
    for family in families if letters else ():
        font = font_manager.get_font(fontManager.findfont(FontProperties(family=[family])))
        letters = {letter for letter in letters if not font.get_char_index(ord(letter))}
    return letters


@cache
def _family_with(letter: str) -> str | None:
    having = (family for family, file in _installed() if _has(file, letter))
    return next((family for family in having if not _lacking({letter}, [family])), None)


@cache
def _installed() -> list[tuple[str, str]]:
    """Families and their files, sans-serif first. matplotlib lists fonts once, and misses those installed later."""
    for file in set(font_manager.findSystemFonts()) - {entry.fname for entry in fontManager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):  # damaged, or made of bitmaps
            fontManager.addfont(file)
    own = Path(matplotlib.get_data_path())
    usable = {
        (entry.name, entry.fname)
        for entry in fontManager.ttflist
        # Last Resort has a box for every letter, and TeX's fonts have other signs at the places of letters.
        if entry.style == "normal"
        and "lastresort" not in entry.name.lower().replace(" ", "")
        and not (entry.name.startswith("cm") and Path(entry.fname).is_relative_to(own))
    }
    return sorted(usable, key=lambda font: (Path(font[1]).is_relative_to(own), "Sans" not in font[0], font))


def _has(file: str, letter: str) -> bool:
    try:
        return bool(FT2Font(file).get_char_index(ord(letter)))
    except (OSError, RuntimeError):  # removed since it was listed
        return False
