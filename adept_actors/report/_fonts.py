"""Finds installed fonts for names in scripts that matplotlib's own font lacks."""

import functools
import sys

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def find_fonts(drawing: Artist) -> None:
    for text in drawing.findobj(Text):
        if not (words := text.get_text()).isascii():
            usual = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
            lacking = {own for own in words if own.isprintable() and not usual.get_char_index(ord(own))}
            if families := [family for family in map(_family_with, sorted(lacking)) if family]:
                text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))


@functools.cache
def _family_with(character: str) -> str | None:
    for path, font in _installed():
        if font.get_char_index(ord(character)):
            # matplotlib's own list is from the day of its first use.
            if all(known.fname != path for known in font_manager.fontManager.ttflist):
                font_manager.fontManager.addfont(path)
            return font.family_name
    _say_once()
    return None


@functools.cache
def _installed() -> list[tuple[str, FT2Font]]:
    fonts = []
    for path in sorted(font_manager.findSystemFonts()):
        try:
            font = FT2Font(path)
        except (OSError, RuntimeError):
            continue
        if font.scalable and font.style_name in ("Regular", "Book", "Medium", "W3"):
            fonts.append((path, font))
    return sorted(fonts, key=lambda own: "Sans" not in own[1].family_name)


@functools.cache
def _say_once() -> None:
    print(
        "No installed font has all the characters of your names, so pictures show boxes for some. "
        "Install one, such as Noto Sans CJK.",
        file=sys.stderr,
    )
