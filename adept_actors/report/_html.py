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

from adept_actors.messages import Floats
from adept_actors.report._canvas import save
from adept_actors.report._chip import Layout
from adept_actors.topology import LoadedTopology

_MOST_POINTS = 160_000  # in one gallery; with many cards, each gets fewer


def page(title: str, lead: str, sections: Iterable[tuple[str, str]]) -> str:
    """A section is a heading and its HTML."""
    style, script = (
        resources.files(__package__).joinpath(f"_page.{e}").read_text("utf-8") for e in ("css", "js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    body = "\n".join(f"<h2>{escape(heading)}</h2>\n{content}" for heading, content in sections)
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title><style>{style}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>{paragraph(lead)}\n{body}\n<script>{script}</script></body></html>\n"
    )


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


def chip_map(topology: LoadedTopology, values: Floats, what: str, form: str) -> str:
    """Each check as a square, coloured by its value."""
    layout, known = Layout(topology), values[np.isfinite(values)]
    places = np.array([*layout.qubits.values(), *layout.checks])
    count, corner, span = max(len(layout.qubits), len(values)), places.min(axis=0), np.ptp(places, axis=0)
    side = min(30.0, 700 / (count if span.min() < 1e-6 else 1.2 * count**0.5))
    stretch = min(720.0, 3 * side * (count if span.min() < 1e-6 else count**0.5)) / max(span.max(), 1e-9)
    low, high = (known.min(), known.max()) if len(known) else (0.0, 0.0)

    def at(place: Floats) -> str:
        return "{:.1f} {:.1f}".format(*((place - corner) * stretch + side))

    def colour(share: float) -> str:
        return colors.to_hex(colormaps["YlOrRd"](0.1 + 0.9 * share)) if np.isfinite(share) else "#bbb"

    wires = "".join(f"M{at(layout.qubits[a])}L{at(layout.qubits[b])}" for a, b in layout.couplings)
    dots = "".join(f"M{at(place)}h0" for place in layout.qubits.values())
    squares, seen = [], dict[str, int]()
    for name, place, value in zip(topology.checks, layout.checks, values):
        shift = seen[at(place)] = seen.get(at(place), -1) + 1  # checks may share a qubit
        size = side / (1 + shift / 2)
        squares.append(
            f'<rect transform="translate({at(place)})" x="{-size / 2:.1f}" y="{-size / 2:.1f}" '
            f'width="{size:.1f}" height="{size:.1f}" '
            f'fill="{colour((value - low) / max(high - low, 1e-12))}">'
            f"<title>{escape(name)}: {value:{form}}</title></rect>"
        )
    width, height = span * stretch + 2 * side
    ramp = ", ".join(colour(share) for share in np.linspace(0, 1, 6))
    return (
        f'<p>Each square is a check. {escape(what)}: {low:{form}} <span class="ramp" '
        f'style="background: linear-gradient(90deg, {ramp})"></span> {high:{form}}. '
        "Point at one for its name.</p>"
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
        cards.append([names[index], notes[index], f"{low:.3g}", f"{high:.3g}", rounded])
    data = json.dumps(cards, separators=(",", ":")).replace("<", "\\u003c")
    return (
        '<div class="gallery"><p><label>Filter by name <input type="search"></label> '
        "<button>Previous</button> <button>Next</button> <output></output></p>"
        f'<div class="cards"></div><script type="application/json">{data}</script></div>'
    )


def _thinned(values: Floats, points: int) -> Floats:
    starts = np.linspace(0, len(values), points, endpoint=False).astype(int)
    counts = np.add.reduceat(np.isfinite(values).astype(float), starts)
    return np.asarray(np.add.reduceat(np.nan_to_num(values), starts) / np.where(counts > 0, counts, np.nan))
