"""The report of a run."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from adept_actors._alarms import AlarmQueue
from adept_actors._text import to_scale
from adept_actors.analysis import logical_of_run
from adept_actors.report import _html
from adept_actors.report._canvas import new_figure
from adept_actors.report._chip import Layout
from adept_actors.report._parameter_pictures import Movements
from adept_actors.report._run_picture import draw_movers, draw_zeta
from adept_actors.store import History, Stored


def run_page(stored: Stored) -> str:
    title = f"{stored.about['topology']['name']}: calibration report"
    return _html.page(title, lead(stored), _html.sections(_sections(stored)))


def lead(stored: Stored) -> str:
    if not (simulation := stored.about.get("simulation")):
        return "Recorded by a controller, from the results submitted to it."
    return f"Simulated, with the {simulation['world']['sampler']} sampler. Drift: {', '.join(simulation['drift'])}."


def _sections(stored: Stored) -> Iterator[tuple[str, str]]:
    history = stored.history
    yield "Summary", summary_table(stored)
    yield from condition_sections(stored)
    if history.windows:
        yield "Detection events", zeta_picture(stored)
        if gain := stored.gain():
            yield "The gain", gain_table(gain, gain["over_time"])
        if logical := logical_of_run(stored):
            yield "Logical errors", logical_table(logical)
        yield "The chip", _chip(stored)
        movements = Movements(stored)
        yield "Parameters", movers_picture(movements) + _parameters(stored, movements)
        yield "Checks", checks_gallery(history, stored.topology.checks)
    yield "Alarms", alarm_table(stored, len(stored.alarms))
    yield "Versions", _html.paragraph(", ".join(f"{n} {v}" for n, v in stored.about["versions"].items()))


def summary_table(stored: Stored) -> str:
    summary = stored.summary()
    facts = [
        ("optimizer", summary["optimizer"], ""),
        ("windows", summary["windows"], ","),
        ("seconds of device time", summary["emulated_seconds"], ",.1f"),
        ("ζ, probes included", summary["zeta_mean"], ".4f"),
        ("ζ at the floor", summary["zeta_floor"], ".4f"),
        ("ζ frozen: the same drift, no tuning", summary["zeta_frozen"], ".4f"),
        ("excess", summary["excess"], ".2%"),
    ]
    return _html.table((), [(name, format(v, form)) for name, v, form in facts if v is not None])


def zeta_picture(stored: Stored) -> str:
    figure, (axis,) = new_figure("", 1, 1, (10, 3.4))
    draw_zeta(axis, stored)
    return _html.picture(figure, "ζ over time")


def movers_picture(movements: Movements) -> str:
    return _html.picture(draw_movers(movements), "The parameters that moved most")


def condition_sections(stored: Stored) -> list[tuple[str, str]]:
    """One, or none if nothing is wrong."""
    rows = [
        (f"{own['setting_id']:,}", own["kind"], own["message"], ", ".join(own["suspects"]), own["advice"])
        for own in stored.snapshots["latest"]["conditions"]
    ]
    return (
        [("Conditions", _html.table(("since", "kind", "what", "suspects", "advice"), rows))] if rows else []
    )


def alarm_table(stored: Stored, most: int) -> str:
    total = sum(stored.snapshots["latest"]["alarms"].values())
    shown = list(AlarmQueue(most, stored.alarms))[::-1]
    rows = [(f"{a.setting_id:,}", a.kind, a.message, ", ".join(a.suspects)) for a in shown]
    kept = ", keeping faults before notices" if len(rows) < total else ""
    note = _html.paragraph(f"The latest {len(rows):,} of {total:,}{kept}." if total else "None.")
    return note + (_html.table(("setting", "kind", "what", "suspects"), rows) if rows else "")


def gain_table(gain: Mapping[str, Any], over_time: Sequence[Mapping[str, Any]]) -> str:
    periods = [(f"{own['from_s']:,.1f} to {own['to_s']:,.1f} s", own) for own in over_time]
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
        return _html.chip_map(Layout(stored.topology), ratio - 1, "Excess over the whole run", percent=True)
    return _html.chip_map(Layout(stored.topology), ratio, "ζ over the whole run")


def _parameters(stored: Stored, movements: Movements) -> str:
    latest, parameters, scales = stored.snapshots["latest"], stored.parameters, movements.scales
    series = [own for own in (movements.change, movements.optimum) if own is not None]
    off = np.sqrt(np.mean((series[0] - (series[1] if series[1:] else 0)) ** 2, axis=0))
    notes = [
        f"{to_scale(value, p.scale)}{f' ± {width:.2g}' if width == width else ''} {p.unit}".rstrip()
        + (", frozen" if frozen else ", unseen" if p.checks == () else "")
        + (f"; rms error {error:.2g}" if series[1:] else "")
        for p, value, width, frozen, error in zip(
            parameters, latest["estimates"], latest["uncertainties"], latest["frozen"], off
        )
    ]
    how = "Each estimate's change from the start, in its own unit, " + (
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
