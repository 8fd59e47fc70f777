"""The report of a run."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from adept_actors._text import to_scale
from adept_actors.analysis import logical_of_run
from adept_actors.report import _html
from adept_actors.report._canvas import new_figure
from adept_actors.report._run_picture import device_times, draw_zeta
from adept_actors.store import History, Stored


def run_page(stored: Stored) -> str:
    summary = stored.summary()
    lead = "Recorded by a controller, from the results submitted to it."
    if summary["simulated"]:
        lead = f"Simulated, with the {summary['sampler']} sampler. Drift: {', '.join(summary['drift'])}."
    return _html.page(f"{summary['topology']}: calibration report", lead, _sections(stored))


def _sections(stored: Stored) -> Iterator[tuple[str, str]]:
    summary, history = stored.summary(), stored.history
    facts = [
        ("optimizer", summary["optimizer"], ""),
        ("windows", summary["windows"], ","),
        ("seconds of device time", summary["emulated_seconds"], ",.1f"),
        ("ζ, probes included", summary["zeta_mean"], ".4f"),
        ("ζ at the floor", summary["zeta_floor"], ".4f"),
        ("ζ frozen: the same drift, no tuning", summary["zeta_frozen"], ".4f"),
        ("excess", summary["excess"], ".2%"),
    ]
    yield "Summary", _html.table((), [(name, format(v, form)) for name, v, form in facts if v is not None])
    if history.windows:
        figure, (axis,) = new_figure("", 1, 1, (10, 3.6))
        draw_zeta(axis, stored.topology, history, summary["gain"])
        axis.set_xlabel(device_times(stored.topology, history)[1])
        yield "Detection events", _html.picture(figure, "ζ over time")
        if summary["gain"]:
            yield "The gain", _gain_table(summary["gain"])
        if logical := logical_of_run(stored):
            yield "Logical errors", logical_table(logical)
        yield "The chip", _chip(stored)
        yield "Parameters", _parameters(stored)
        yield "Checks", checks_gallery(history, stored.topology.checks)
    total = sum(summary["alarms"].values())
    rows = [(f"{alarm.setting_id:,}", alarm.kind, alarm.message) for alarm in reversed(stored.alarms)]
    note = f"The latest {len(rows):,} of {total:,}." if total else "None."
    yield "Alarms", _html.paragraph(note) + (_html.table(("setting", "kind", "what"), rows) if rows else "")
    yield "Versions", _html.paragraph(", ".join(f"{n} {v}" for n, v in stored.about["versions"].items()))


def _gain_table(gain: Mapping[str, Any]) -> str:
    periods = [(f"{own['from_s']:,.1f} to {own['to_s']:,.1f} s", own) for own in gain["over_time"]]
    rows = [
        (
            when,
            f"{own['tuned']:.4g}",
            f"{own['reference']:.4g}",
            f"{own['reference'] - own['tuned']:.3g}",
            f"{own['standard_error']:.2g}",
        )
        for when, own in [("the whole run", gain), *periods]
    ]
    how = "The reference is the values that the run started from. Tuning helps where the gain is above zero."
    return _html.paragraph(how) + _html.table(
        ("device time", "ζ tuned", "ζ reference", "gain", "standard error"), rows
    )


def logical_table(cases: Mapping[str, Mapping[str, float]]) -> str:
    rows = [
        (
            name.replace("_", " "),
            f"{c['per_round']:.2e}",
            f"{c['low']:.2e} to {c['high']:.2e}",
            f"{c['errors']:,}",
            f"{c['shots']:,}",
        )
        for name, c in cases.items()
    ]
    return _html.table(("case", "per round", "95% interval", "errors", "shots"), rows)


def _chip(stored: Stored) -> str:
    history = stored.history
    base = history.sums("floor" if "floor" in history else "samples").sum(axis=0)
    ratio = history.sums("counts").sum(axis=0) / np.where(base > 0, base, np.nan)
    if "floor" in history:
        return _html.chip_map(stored.topology, ratio - 1, "Excess", ".1%")
    return _html.chip_map(stored.topology, ratio, "ζ", ".4f")


def _parameters(stored: Stored) -> str:
    history, latest, parameters = stored.history, stored.snapshots["latest"], stored.parameters
    series = [history.means(name) for name in ("estimates", "optimum") if name in history]
    initial, scales = np.array([(p.initial, p.scale) for p in parameters]).T
    off = np.sqrt(np.mean((series[0] - (series[1] if series[1:] else initial)) ** 2, axis=0))
    notes = [
        f"{to_scale(value, p.scale)}{f' ± {width:.2g}' if width == width else ''} {p.unit}".rstrip()
        + (", frozen" if frozen else ", unseen" if p.checks == () else "")
        + (f"; rms error {error:.2g}" if series[1:] else "")
        for p, value, width, frozen, error in zip(
            parameters, latest["estimates"], latest["uncertainties"], latest["frozen"], off
        )
    ]
    how = "Each estimate over the run, " + (
        "and dashed its hidden optimum. The worst tracked come first." if series[1:] else "most moved first."
    )
    order = np.argsort(-off / scales, kind="stable")
    return _html.paragraph(how) + _html.gallery([p.name for p in parameters], notes, order, *series)


def checks_gallery(history: History, checks: Sequence[str]) -> str:
    series = [history.zeta(name) for name in ("counts", "floor") if name in history]
    mean = history.sums("counts").sum(axis=0) / np.maximum(history.sums("samples").sum(axis=0), 1)
    how = f"Each check's ζ over the run{', and dashed its floor' if series[1:] else ''}. Highest first."
    notes = [f"mean ζ {zeta:.4f}" for zeta in mean]
    return _html.paragraph(how) + _html.gallery(checks, notes, np.argsort(-mean), *series)
