"""The page's map of the chip, and the checks on it."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.spatial

from adept_actors.report._canvas import FLOOR
from adept_actors.report._chip import Layout
from adept_actors.report._page_parts import Data, chart, coarse_ratio, line
from adept_actors.store import History
from adept_actors.topology import LoadedTopology

_SPACING, _MARGIN = 64, 28  # pixels
_CIRCLE, _SQUARE = "M-19 0a19 19 0 1 0 38 0a19 19 0 1 0-38 0", "M-21-19h42v38h-42z"
_LONGEST_LABEL = 9
_HIGH, _SIGMAS = 1.2, 4  # a check is amber if it is so many times its usual ζ, by more than noise


class ChipMap:
    """A *place* is a qubit with the checks that it measures, a pair, or a check that stands alone."""

    def __init__(self, topology: LoadedTopology) -> None:
        layout, self._names, self._checks = Layout(topology), topology.qubit_names, topology.checks
        spots = {tuple(at): self._names.name(qubit) for qubit, at in layout.qubits.items()}
        self._home = {
            check: spots.setdefault(tuple(at), check) for check, at in zip(topology.checks, layout.checks)
        }
        points = np.array(list(spots))
        nearest = (
            np.quantile(scipy.spatial.KDTree(points).query(points, [2])[0], 0.25) if points[1:].size else 1
        )
        points = ((points - points.min(axis=0)) * _SPACING / nearest + _MARGIN).round()
        self._at, self._size = dict(zip(spots.values(), points)), points.max(axis=0) + _MARGIN
        # Sorted, as in the names of their parameters.
        self._pairs = {frozenset(pair): tuple(sorted(pair)) for pair in layout.couplings}

    def places_of(self, qubits: Sequence[int], checks: Sequence[str]) -> list[str]:
        """Where a parameter is listed, its own place first."""
        qubit_places = [self._names.name(qubit) for qubit in qubits if self._names.name(qubit) in self._at]
        if pair := self._pairs.get(frozenset(qubits)):
            return [self._names.joined(pair), *qubit_places]
        return qubit_places or [self._home[check] for check in checks]

    def drawing(self, checks: Sequence[Data], conditions: Sequence[Data]) -> Data:
        suspects = {name for condition in conditions for name in condition["suspects"]}
        width, height = self._size.tolist()
        return {
            "width": width,
            "height": height,
            "places": [*self._lines(suspects), *self._spots(checks, suspects)],
        }

    def checks(self, history: History, rows: range, conditions: Sequence[Data]) -> list[Data]:
        """Those at fault come first, and then the highest."""
        if not history.windows:
            return [
                {"key": name, "places": [home], "value": "no samples"} for name, home in self._home.items()
            ]
        samples, zeta = history.sums("samples"), history.zeta()
        recent = slice(-max(9, len(samples) // 20), None)
        # Medians, so that a burst or a reference window does not colour the map.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a check may have no samples
            usual, now = np.nanmedian(zeta, axis=0), np.nanmedian(zeta[recent], axis=0)
        is_high = now > _HIGH * usual + _SIGMAS * np.sqrt(now / np.maximum(samples[recent].sum(axis=0), 1))
        at_fault = {
            name for condition in conditions if condition["level"] == "fault" for name in condition["checks"]
        }
        levels = np.select(
            [np.isin(self._checks, list(at_fault)), is_high, now >= 0], ["fault", "notice", "well"], ""
        )
        measured = coarse_ratio(history.sums("counts"), samples, rows)
        floor = coarse_ratio(history.sums("floor"), samples, rows) if "floor" in history else None
        return [
            {
                "key": self._checks[n],
                "places": [self._home[self._checks[n]]],
                "level": levels[n],
                "value": f"ζ {now[n]:.4f} lately, and {usual[n]:.4f} usually"
                if now[n] >= 0
                else "no samples lately",
                "chart": chart(
                    "ζ",
                    "",
                    [
                        line("all windows", measured[n]),
                        *([] if floor is None else [line("floor", floor[n], FLOOR)]),
                    ],
                ),
            }
            for n in np.lexsort((-now, levels != "fault")).tolist()
        ]

    def _lines(self, suspects: set[str]) -> Iterator[Data]:
        for pair in self._pairs.values():
            name, (start, end) = self._names.joined(pair), (self._at[self._names.name(each)] for each in pair)
            (x, y), (right, down) = ((start + end) / 2).tolist(), ((end - start) / 2).tolist()
            level = "pair suspect" if {name, self._names.joined(pair[::-1])} & suspects else "pair"
            outline = f"M{-right} {-down}L{right} {down}"
            yield {"key": name, "note": name, "x": x, "y": y, "outline": outline, "level": level}

    def _spots(self, checks: Sequence[Data], suspects: set[str]) -> Iterator[Data]:
        checks_at = defaultdict(list)
        for check in checks:
            checks_at[check["places"][0]].append(check)
        for name, (x, y) in self._at.items():
            here = checks_at[name]
            others = " ".join(check["key"] for check in here if check["key"] != name)
            level = here[0].get("level", "") if here else ""
            level += (" check" if others else "") + (" suspect" if name in suspects else "")
            note = "\n".join([name, *(f"{check['key']}: {check['value']}" for check in here)])
            texts = {"key": name, "note": note, "label": _short(name), "checks": _short(others)}
            yield {**texts, "x": x, "y": y, "outline": _SQUARE if here else _CIRCLE, "level": level}


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_LABEL else f"…{name[1 - _LONGEST_LABEL :]}"
