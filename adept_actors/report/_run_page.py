"""The page's data for a run."""

import math
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np

from adept_actors._units import change, percent, prefixed, readable, rounded
from adept_actors.analysis import shared_drifts, standing_of, trace_in_words
from adept_actors.messages import Floats, Response
from adept_actors.report import _page_parts as parts
from adept_actors.report._canvas import FLOOR, FROZEN, REFERENCE, TUNED, recalibrated_label, rival_colour
from adept_actors.report._page import page
from adept_actors.report._page_clock import PageClock
from adept_actors.report._page_map import ChipMap
from adept_actors.report._page_parts import Data, chart, line
from adept_actors.store import Stored, last_written
from adept_actors.topology import Parameter

_MOST_KINDS = 5


def run_page(stored: Stored) -> str:
    clock = PageClock(stored)
    head = run_head(stored, clock)
    if head["state"] == "tuning":
        head["headline"] += ". The run had not ended when this report was made."
    return page(head, run_body(stored, clock, ChipMap(stored.topology)))


def run_head(stored: Stored, clock: PageClock) -> Data:
    state, headline, faults, summary, loses = standing_of(stored)
    origin = (
        f"Simulated, with the {summary['sampler']} sampler" if summary["simulated"] else "Results submitted"
    )
    # A copy may have lost its files' times.
    written = max([last_written(stored.path), *(entry.time for entry in stored.entries[-1:])])
    saved = f"saved {datetime.fromtimestamp(written).astimezone():%Y-%m-%d %H:%M:%S %Z}"
    troubles = [kind.replace("-", " ") for kind in (["harm", *faults] if loses else faults)]
    return {
        "name": summary["topology"],
        "source": f"{origin} · {stored.path.absolute()} · {summary['windows']:,} windows · {saved}",
        "state": ", ".join(dict.fromkeys([*troubles, state])),
        "level": "fault" if troubles else "well" if state in ("tuning", "finished") else "notice",
        "verdictLevel": "fault" if "harm" in troubles else "",
        "headline": headline,
        "verdict": summary["verdict"],
        "conditions": [
            parts.condition(each) | {"since": f"since {clock.of_event(each['setting_id'], None)[1]}:"}
            for each in summary["conditions"]
        ],
    }


def run_body(stored: Stored, clock: PageClock, chip: ChipMap) -> Data:
    summary, history = standing_of(stored).summary, stored.history
    conditions = [parts.condition(condition) for condition in summary["conditions"]]
    rows = parts.coarse_rows(history, len(stored.parameters) + len(stored.about["topology"]["checks"]))
    checks, times = chip.checks(history, rows, conditions), clock.rows()
    return {
        "run": f"{stored.path.absolute()} {summary['topology']}",
        "timeLabel": clock.label,
        "timeUnit": clock.unit_s,
        "gaps": clock.gaps(),
        "times": times,
        "coarseTimes": [times[min(row + rows.step // 2, len(times) - 1)] for row in rows],
        "map": chip.drawing(checks, conditions),
        "items": [*checks, *_parameters(stored, chip, rows, clock)],
        "first": [stored.parameters[index].name for index in stored.moved_most(end=_farthest(stored))],
        "firstAre": "Moved most",
        "charts": list(_charts(stored, summary, clock)) if history.windows else [],
        "events": _events(stored, clock),
        "eventsLost": max(sum(summary["alarms"].values()) - len(stored.alarms), 0),
        "figures": [
            {"key": name, "value": value} for name, value in _figures(stored, summary).items() if value
        ],
    }


def _charts(stored: Stored, summary: Data, clock: PageClock) -> Iterator[Data]:
    history, zeta = stored.history, stored.zeta_without_references()
    periods = summary["gain"]["over_time"] if summary["gain"] else []

    def by_period(name: str, colour: str, values: Floats, errors: Floats) -> Data:
        times = [clock.at((period["from_s"] + period["to_s"]) / 2) for period in periods]
        bars = {"array": parts.packed(2 * errors), "thickness": 1, "width": 0}
        return line(name, values, colour) | {"x": times, "mode": "markers", "error_y": bars}

    def column(key: str) -> Floats:
        return np.array([period[key] for period in periods], dtype=float)

    lines, gains = [line("as run", zeta)], []
    if periods:
        visits = line("visits to the reference", stored.zeta_at_reference(), REFERENCE)
        lines.append(visits | {"mode": "markers", "marker": {"size": 5}, "zorder": 1})
    if summary["zeta_frozen"] is not None:
        lines.append(line("frozen", history.mean_zeta("frozen"), FROZEN))
    for number, (interval, rival) in enumerate(stored.recalibrated_zeta().items()):
        lines.append(line(recalibrated_label(interval), rival, rival_colour(number)))
    if summary["zeta_floor"]:
        lines.append(line("floor", history.mean_zeta("floor"), FLOOR))
    yield {"key": "Detection events", **chart("ζ, mean over checks", "", lines)}
    for name, colour, prefix in ("ζ", TUNED, ""), ("logical error", FROZEN, "logical_"):
        tuned, reference, error = (column(prefix + key) for key in ("tuned", "reference", "standard_error"))
        if (reference > 0).any():
            factor = 100 / np.where(reference > 0, reference, np.nan)
            gains.append(by_period(name, colour, (reference - tuned) * factor, error * factor))
    if gains:
        yield {
            "key": "The gain in each period, ± 2 standard errors",
            **chart("below the reference", "%", gains),
        }
    if summary["zeta_floor"]:
        excess = 100 * (zeta / np.maximum(history.mean_zeta("floor"), 1e-12) - 1)
        yield {"key": "Excess", **chart("above the floor", "%", [line("as run", excess)])}


def _farthest(stored: Stored) -> list[float]:
    """Each parameter's estimate at the time when it was farthest from the reference."""
    history = stored.history
    course = np.vstack([*([history.means("estimates")] if history.windows else []), stored.record.estimates])
    return list(course[np.abs(course - stored.reference).argmax(axis=0), np.arange(course.shape[1])])


def _parameters(stored: Stored, chip: ChipMap, rows: range, clock: PageClock) -> Iterator[Data]:
    history, record, windows = stored.history, stored.record, stored.history.bucket_windows()[:, None]
    series = {
        (name, colour): parts.coarse_ratio(history.sums(key), windows, rows)
        for key, name, colour in (("estimates", "estimate", TUNED), ("optimum", "hidden optimum", FLOOR))
        if key in history
    }
    end = clock.now()
    places = {name: place for place, name in enumerate(stored.about["topology"]["checks"])}
    for index, (parameter, reference) in enumerate(zip(stored.parameters, stored.reference)):
        start, now, difference = change(reference, record.estimates[index], parameter.unit, parameter.scale)
        changes = {style: values[index] - reference for style, values in series.items()}
        factor, unit = prefixed(
            max((abs(v).max() for v in changes.values()), default=0) or parameter.scale, parameter.unit
        )
        lines = [line(name, factor * values, colour) for (name, colour), values in changes.items()]
        offset = factor * float(record.estimates[index] - reference)
        lines.append(
            {"name": "now", "x": [end], "y": [offset], "mode": "markers", "marker": {"color": TUNED}}
        )
        width, response = record.uncertainties[index], stored.responses.get(parameter.name)
        doubt = "not known" if math.isnan(width) else rounded(width, parameter.unit)
        low, high = (readable(bound, parameter.unit, parameter.scale / 10) for bound in parameter.bounds)
        yield {
            "key": parameter.name,
            "places": chip.places_of(parameter.qubits, parameter.checks or ()),
            "value": f"{now} ({difference})" + (", frozen" if record.frozen[index] else ""),
            "worth": " · ".join(_worth(parameter, response)),
            "facts": f"reference {start} · uncertainty {doubt}"
            f" · bounds {low} to {high}{_signature(parameter, places, record.signatures[2:, index])}",
            "chart": chart("change from the reference", unit, lines),
        }


def _signature(parameter: Parameter, places: dict[str, int], shape: Floats) -> str:
    """`shape` begins with the footprint's checks, in the chip's order. It is 0 until it is measured."""
    checks = sorted(parameter.checks or (), key=places.__getitem__)
    if not (total := shape[: len(checks)].sum()):
        return ""
    shares = (f"{check} {share / total:.0%}" for share, check in sorted(zip(shape, checks), reverse=True))
    return f" · signature: {', '.join(shares)}"


def _worth(parameter: Parameter, response: Response | None) -> Iterator[str]:
    if parameter.checks == () or (response and response.no_effect):
        yield "has no effect that the checks can see"
    elif response:
        if response.gain is not None and parameter.qubits:
            yield f"likeliest error: {response.error or 'not known yet'}"
        if response.gain is not None and response.cost:
            yield f"gain {percent(response.gain)} of ζ, cost {percent(response.cost)}"
        if response.scale:
            yield f"scale {rounded(response.scale, parameter.unit)}, given {rounded(parameter.scale, parameter.unit)}"


def _events(stored: Stored, clock: PageClock) -> list[Data]:
    """Latest first. The alarms are not taken from the journal, since old folders have none."""
    events: list[tuple[Any, ...]] = [
        (entry.setting_id, entry.time, entry.kind, entry.message, "journal", None)
        for entry in stored.journal
        if entry.kind != "alarm"
    ]
    alarms = zip(stored.alarms, stored.alarm_times())
    events += [(alarm.setting_id, time, *parts.alarm_fields(alarm)) for alarm, time in alarms][::-1]
    events.sort(key=lambda event: (event[1].timestamp() if event[1] and clock.is_local else 0, event[0]))
    return parts.listed((*clock.of_event(setting_id, time), *words) for setting_id, time, *words in events)


def _figures(stored: Stored, summary: Data) -> dict[str, str | None]:
    def shown(key: str, form: str) -> str | None:
        return None if summary[key] is None else format(summary[key], form)

    compared = "tuned {tuned:.5f}, reference {reference:.5f}, standard error {standard_error:.2g}"
    return {
        "ζ with probes, without reference windows": shown("zeta_tuned", ".4f"),
        "Its excess over the floor": shown("excess_tuned", ".1%"),
        "ζ at the floor": shown("zeta_floor", ".4f"),
        "ζ frozen: the same drift, no tuning": shown("zeta_frozen", ".4f"),
        **{
            f"ζ if {recalibrated_label(rival['every_s'])}, perfectly and in no time": f"{rival['zeta']:.4f}"
            for rival in summary["recalibrated"]
        },
        "The gain in ζ": summary["gain"] and compared.format(**summary["gain"]),
        **parts.logical_figures(summary["logical"]),
        "Shared drift": "; ".join(shared_drifts(stored)[:_MOST_KINDS]),
        "Device time": f"{summary['emulated_seconds']:,.1f} s",
        "By the wall clock, with resets and uploads": summary["wall_seconds"]
        and f"{summary['wall_seconds']:,.1f} s",
        "The measured trace": trace_in_words(summary),
        "Optimizer": summary["optimizer"],
        "Simulated drift": ", ".join(summary["drift"] or ()),
        "Versions": ", ".join(f"{name} {number}" for name, number in stored.about["versions"].items()),
    }
