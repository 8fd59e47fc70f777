"""The parts of the page's data that a run and a record share. `_page.js` draws them."""

import base64
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from adept_actors._alarms import NOTICES
from adept_actors.messages import Alarm, Floats, described
from adept_actors.report._canvas import FLOOR, TUNED
from adept_actors.store import History

Data = dict[str, Any]

_MOST_POINTS, _LEAST_POINTS = 300_000, 32  # of all parameters and checks together, and of each
_MOST_NAMES = 100  # of one alarm, so that the page stays small


def packed(values: Floats) -> Data:
    """An array in Plotly's binary form."""
    data = base64.b64encode(values.astype("<f4").tobytes()).decode()
    return {"dtype": "f4", "bdata": data, "shape": ",".join(map(str, values.shape))}


def line(name: str, values: Floats, colour: str = TUNED) -> Data:
    style = {"color": colour, "width": 1.5} | ({"dash": "dot"} if colour == FLOOR else {})
    return {"name": name, "y": packed(values), "line": style, "connectgaps": True}


def chart(label: str, unit: str, lines: Sequence[Data]) -> Data:
    return {"label": label, "unit": unit, "lines": lines}


def coarse_rows(history: History, series: int) -> range:
    """Where each point of a parameter's or a check's chart begins. With many of them, each gets fewer points."""
    rows = len(history.buckets)
    return range(0, rows, 1 + rows // max(_MOST_POINTS // series, _LEAST_POINTS))


def coarse_ratio(sums: Floats, weights: Floats, rows: range) -> Floats:
    """Series by points; NaN where there is no weight."""
    sums, weights = (np.add.reduceat(each, rows).T for each in (sums, weights))
    return sums / np.where(weights > 0, weights, np.nan)


def level_of(kind: str) -> str:
    return "notice" if kind in NOTICES else "fault"


def alarm_fields(alarm: Alarm) -> tuple[str, str, str, list[str] | None]:
    """Its kind, message and level, and the checks and parameters on whose charts it is marked; None for all."""
    names = [*alarm.checks, *alarm.parameters]
    return (
        alarm.kind,
        described(alarm),
        level_of(alarm.kind),
        names if 0 < len(names) <= _MOST_NAMES else None,
    )


def condition(fields: Mapping[str, Any]) -> Data:
    suspected = f"Suspects: {', '.join(fields['suspects'])}" if fields["suspects"] else ""
    return {"key": fields["kind"], "level": level_of(fields["kind"]), "suspected": suspected, **fields}


def logical_figures(cases: Mapping[str, Mapping[str, float]] | None) -> dict[str, str]:
    form = "{per_round:.2e} (95% interval {low:.2e} to {high:.2e}), from {errors:,} errors in {shots:,} shots"
    return {
        f"Logical error for each round, {name.replace('_', ' ')}": form.format(**value)
        for name, value in (cases or {}).items()
    }


def listed(events: Iterable[tuple[Any, ...]]) -> list[Data]:
    """From the fields below, oldest first; to the latest first, each with a key that a refresh does not change."""
    seen, entries = Counter[str](), []
    for time, when, kind, message, level, names in events:
        seen[when] += 1
        fields = {
            "time": time,
            "when": when,
            "kind": kind,
            "message": message,
            "level": level,
            "names": names,
        }
        entries.append({"key": f"{when} {seen[when]}", **fields})
    return entries[::-1]
