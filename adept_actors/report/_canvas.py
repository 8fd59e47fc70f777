"""What all pictures share."""

import warnings
from pathlib import Path
from typing import Any, BinaryIO

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.text import Text

from adept_actors._units import duration

_RECALIBRATED = ("#e59a2f", "#2a9d8f", "#8c6d31", "#d377b2")
TUNED, FROZEN, FLOOR, REFERENCE = "#1f6fb4", "#c8432f", "#333333", "#7a3e9d"
# For names in scripts that matplotlib's own font lacks: the usual ones of Linux, Windows and macOS.
_WIDE_FONTS = (
    "Noto Sans CJK JP",
    "WenQuanYi Micro Hei",
    "Microsoft YaHei",
    "Malgun Gothic",
    "Arial Unicode MS",
)


def new_figure(
    title: str, rows: int, columns: int, size: tuple[float, float], **sharing: Any
) -> tuple[Figure, list[Any]]:
    """A figure and its flat list of axes. Not through pyplot, which would look for a screen."""
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(literal(title))
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def literal(text: str) -> str:
    """matplotlib would typeset what stands between dollar signs."""
    return text.replace("$", r"\$")


def legend_beside(axis: Any, title: str | None = None) -> None:
    axis.legend(
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        frameon=False,
        fontsize="small",
        title=title,
        title_fontsize="small",
    )


def add_wide_fonts(drawing: Artist) -> None:
    """matplotlib takes each character from the first font in a text's list that has it."""
    installed = [name for name in _WIDE_FONTS if name in font_manager.get_font_names()]
    for text in drawing.findobj(Text):
        text.set_fontfamily([*text.get_fontfamily(), *installed])


def save(figure: Figure, target: Path | BinaryIO) -> None:
    with warnings.catch_warnings():
        # matplotlib warns of each character that no font has. The picture shows that well enough.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        add_wide_fonts(figure)
        figure.savefig(target, format="png", dpi=100)


def recalibrated_label(interval_s: float) -> str:
    return f"recalibrated every {duration(interval_s)}"


def rival_colour(number: int) -> str:
    return _RECALIBRATED[number % len(_RECALIBRATED)]


def time_unit(seconds: float) -> tuple[float, str]:
    for size, name in ((86400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 3 * size:
            return size, name
    return 1, "s"
