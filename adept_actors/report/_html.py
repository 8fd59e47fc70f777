"""The parts of a report page. Users' text enters only through `escape`, or as JSON shown with textContent."""

import base64
import hashlib
import io
import json
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from typing import Any

import numpy as np
from matplotlib import colormaps, colors
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from adept_actors.messages import Floats
from adept_actors.report._canvas import save
from adept_actors.report._chip import Layout

_MOST_POINTS = 160_000  # in one gallery; with many cards, each gets fewer


def page(title: str, lead: str, body: str, *, live: bool = False) -> str:
    """A `live` page may ask its own server for news."""
    style, script = (
        resources.files(__package__).joinpath(name).read_text("utf-8")
        for name in ("_page.css", "_live.js" if live else "_page.js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    policy += "; connect-src 'self'" * live
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">\n'
        f"<title>{escape(title)}</title><style>{style}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>{paragraph(lead)}\n{body}\n<script>{script}</script></body></html>\n"
    )


def sections(parts: Iterable[tuple[str, str]]) -> str:
    """Each is a heading and its HTML."""
    return "\n".join(f"<h2>{escape(heading)}</h2>\n{content}" for heading, content in parts)


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(cells: Sequence[object], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>"

    head = line(headings, "th") if headings else ""
    return f'<div class="scroll"><table>{head}{"".join(line(row, "td") for row in rows)}</table></div>'


def picture(figure: Figure, description: str) -> str:
    save(figure, data := io.BytesIO())
    encoded = base64.b64encode(data.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'


def chip_map(layout: Layout, values: Floats, what: str, *, percent: bool = False) -> str:
    """Each check as a square, coloured by its value."""
    values = values * (100 if percent else 1)
    known, sign = values[np.isfinite(values)], "%" * percent
    places = np.array([*layout.qubits.values(), *layout.checks])
    count, corner, span = max(len(layout.qubits), len(values)), places.min(axis=0), np.ptp(places, axis=0)
    side = min(30.0, 700 / (count if span.min() < 1e-6 else 1.2 * count**0.5))
    stretch = min(720.0, 3 * side * (count if span.min() < 1e-6 else count**0.5)) / max(span.max(), 1e-9)
    # At least so wide a scale that mere noise does not fill it.
    least, most = (known.min(), known.max()) if len(known) else (0.0, 0.0)
    ticks = MaxNLocator(5).tick_values(
        least, max(most, least + (5 if percent else 0.2 * least), least + 1e-6)
    )
    low, high = ticks[0], ticks[-1]

    def at(place: Floats) -> str:
        return "{:.1f} {:.1f}".format(*((place - corner) * stretch + side))

    def colour(share: float) -> str:
        return colors.to_hex(colormaps["YlOrRd"](0.1 + 0.9 * share)) if np.isfinite(share) else "#bbb"

    wires = "".join(f"M{at(layout.qubits[a])}L{at(layout.qubits[b])}" for a, b in layout.couplings)
    dots = "".join(f"M{at(place)}h0" for place in layout.qubits.values())
    squares, seen = [], dict[str, int]()
    for name, place, value in zip(layout.check_names, layout.checks, values):
        shift = seen[at(place)] = seen.get(at(place), -1) + 1  # checks may share a qubit
        size = side / (1 + shift / 2)
        squares.append(
            f'<rect transform="translate({at(place)})" x="{-size / 2:.1f}" y="{-size / 2:.1f}" '
            f'width="{size:.1f}" height="{size:.1f}" '
            f'fill="{colour((value - low) / max(high - low, 1e-12))}">'
            f"<title>{escape(name)}: {value:.3g}{sign}</title></rect>"
        )
    width, height = span * stretch + 2 * side
    ramp = ", ".join(colour(share) for share in np.linspace(0, 1, 6))
    return (
        f"<p>{escape(what)}. Each square is a check: point at one for its name.</p>"
        f'<div class="ramp" style="background: linear-gradient(90deg, {ramp})"></div>'
        f'<div class="ticks">{"".join(f"<span>{tick + 0:.6g}{sign}</span>" for tick in np.round(ticks, 12))}</div>'
        f'<svg class="chip" width="{width:.0f}" viewBox="0 0 {width:.0f} {height:.0f}" role="img">'
        f'<path d="{wires}" stroke="#ddd"/><path d="{dots}" stroke="#aaa" stroke-linecap="round" '
        f'stroke-width="{side / 3:.1f}"/>{"".join(squares)}</svg>'
    )


def gallery(names: Sequence[str], notes: Sequence[str], order: Iterable[int], *series: Floats) -> str:
    """Small charts to page through and search. A series is times by names; a second one is dashed."""
    points = min(len(series[0]), 256, max(32, _MOST_POINTS // (len(names) * len(series))))
    thinned = np.array([_thinned(values, points) for values in series])
    cards: list[Any] = []
    for index in order:
        lines = thinned[:, :, index]
        known = lines[np.isfinite(lines)]
        low, high = (known.min(), known.max()) if len(known) else (0.0, 0.0)
        levels = (lines - low) / (high - low) * 250 if high > low else lines * 0 + 125
        rounded = np.nan_to_num(levels, nan=-1).round().astype(int).tolist()
        cards.append([names[index], notes[index], *_told_apart(low, high), rounded])
    data = json.dumps(cards, separators=(",", ":")).replace("<", "\\u003c")
    return (
        '<div class="gallery"><p><label>Filter by name <input type="search"></label> '
        "<button>Previous</button> <button>Next</button> <output></output></p>"
        f'<div class="cards"></div><script type="application/json">{data}</script></div>'
    )


def _told_apart(low: float, high: float) -> list[str]:
    digits = next((n for n in range(3, 10) if f"{low:.{n - 1}g}" != f"{high:.{n - 1}g}"), 3)
    return [f"{own:.{digits}g}" for own in (low, high)]


def _thinned(values: Floats, points: int) -> Floats:
    starts = np.linspace(0, len(values), points, endpoint=False).astype(int)
    counts = np.add.reduceat(np.isfinite(values).astype(float), starts)
    return np.asarray(np.add.reduceat(np.nan_to_num(values), starts) / np.where(counts > 0, counts, np.nan))
