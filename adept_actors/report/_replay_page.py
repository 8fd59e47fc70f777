"""The page's data for a record, and its ζ over time as CSV."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from adept_actors._alarms import ADVICE
from adept_actors._text import counted
from adept_actors.analysis import Replay
from adept_actors.report import _page_parts as parts
from adept_actors.report._page import page
from adept_actors.report._page_map import ChipMap
from adept_actors.report._page_parts import Data, chart, line

NOT_TUNED = "A record can be diagnosed but not tuned: tuning needs new settings to be run on the chip."
_FALL, _ROWS_COMPARED = "shift downwards", 8
_COLOUR_BAR = {"thickness": 10, "len": 0.7, "y": 0.35}
_HEAT_MAP = {"type": "heatmap", "colorscale": "RdBu", "zmin": 0.4, "zmax": 1.6, "colorbar": _COLOUR_BAR}


def replay_page(replay: Replay, summary: Data, record: Path) -> str:
    history, chip, names = replay.history, ChipMap(replay.topology), replay.topology.checks
    conditions = sorted(_findings(summary, replay), key=lambda finding: finding["level"])  # faults first
    rows = parts.coarse_rows(history, len(names))
    levels, found = {condition["level"] for condition in conditions}, counted(replay.alarm_count, "alarm")
    head = {
        "name": record.name,
        "source": f"{record.absolute()} · {replay.shots:,} shots · replayed {datetime.now():%Y-%m-%d %H:%M:%S}",
        "state": found,
        "level": min(levels, default="well"),  # a fault before a notice
        "headline": f"A recorded experiment, with {found} and a mean ζ of {summary['zeta_mean']:.4f}",
        "verdict": NOT_TUNED,
        "conditions": conditions,
    }
    checks, shots = chip.checks(history, rows, conditions), history.middle_rounds().tolist()
    means = np.array([check["zeta"] or 1 for check in summary["checks"].values()])
    relative = parts.coarse_ratio(history.sums("counts"), history.sums("samples") * means, rows)
    heat_map = {**_HEAT_MAP, "name": "", "x": shots[:: rows.step], "z": parts.packed(relative)}
    body = {
        "run": str(record),
        "timeLabel": "shot",
        "gaps": [],
        "times": shots,
        "coarseTimes": shots[:: rows.step],
        "map": chip.drawing(checks, conditions),
        "items": checks,
        "first": [check["key"] for check in checks],
        "firstAre": "Checks that rose, then the highest",
        "charts": [
            {
                "key": "Detection events",
                **chart("ζ, mean over checks", "", [line("recorded", history.mean_zeta())]),
            },
            {"key": "Each check's ζ, over its own mean", "rows": names, **chart("check", "", [heat_map])},
        ],
        "events": parts.listed(
            (shot, f"shot {shot:,}", *parts.alarm_fields(each))
            for each in sorted(replay.alarms, key=lambda alarm: alarm.setting_id)
            for shot in [each.setting_id * replay.window_shots]
        ),
        "eventsLost": summary["alarms_left_out"],
        "figures": [
            {"key": "Shots in a window", "value": f"{replay.window_shots:,}"},
            *(
                {"key": f"{name} (second half)", "value": value}
                for name, value in parts.logical_figures(summary.get("logical")).items()
            ),
        ],
    }
    return page(head, body)


def _findings(summary: Data, replay: Replay) -> Iterator[Data]:
    """The warnings, and one entry for each kind of alarm. A fall of ζ is no fault, and comes apart."""
    for warning in summary["warnings"]:
        yield {"key": warning, "kind": "warning", "level": "notice", "message": warning, "suspects": []}
    kinds = defaultdict(list)
    for alarm in summary["alarms"]:
        kinds[_FALL if alarm["kind"] == "shift" and _has_fallen(alarm, replay) else alarm["kind"]].append(
            alarm
        )
    for kind, alarms in kinds.items():
        suspects = (name for alarm in alarms for name in alarm["suspects"] if kind != _FALL)
        fields = {
            "message": f"{counted(len(alarms), 'alarm')}, first at shot {alarms[0]['shot']:,}: {alarms[0]['message']}",
            "checks": [check for alarm in alarms for check in alarm["checks"]],
            "suspects": list(dict.fromkeys(suspects)),
        }
        finding = parts.condition({"kind": kind, "advice": ADVICE.get(kind), **fields})
        yield finding | {"level": "notice"} if kind == _FALL else finding


def _has_fallen(alarm: Data, replay: Replay) -> bool:
    history, checks = replay.history, np.isin(replay.topology.checks, alarm["checks"])
    row = alarm["shot"] // (replay.window_shots * history.width)
    (events, samples), near = (history.sums(name) @ checks for name in ("counts", "samples")), _ROWS_COMPARED
    before, after = slice(max(row - near, 0), row), slice(row, row + near)
    return bool(events[after].sum() * samples[before].sum() < events[before].sum() * samples[after].sum())


def zeta_rows(replay: Replay) -> Iterator[Sequence[object]]:
    history = replay.history
    yield ["first_shot", "shots", *(f"zeta {check}" for check in replay.topology.checks)]
    for number, (shots, zeta) in enumerate(zip(history.sums("rounds")[:, 0], history.zeta().tolist())):
        yield [number * history.width * replay.window_shots, int(shots), *zeta]
