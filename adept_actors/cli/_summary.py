"""A run's summary, in words."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from adept_actors._text import counted, listing, with_suspects
from adept_actors._units import CLOCKS, duration

if TYPE_CHECKING:
    from adept_actors.analysis import Standing
    from adept_actors.messages import Wiring

RIVAL_IS_FAVOURED = "A simulated recalibration is perfect and takes no time, which favours it."


def describe_run(standing: "Standing") -> str:
    summary = standing.summary
    how = f"optimizer {summary['optimizer']}"
    source = ""
    if summary["simulated"]:
        source = f", simulated with the {summary['sampler']} sampler"
        how += f", drift {'+'.join(summary['drift'])}"
    wall_s = summary["wall_seconds"]
    lines = [
        f"{summary['folder']}: {standing.headline}",
        summary["verdict"],
        f"{summary['topology']}{source}: {summary['windows']:,} windows, {summary['rounds']:,} rounds; {how}",
        f"  device time  {summary['emulated_seconds']:,.1f} s of rounds"
        + (f"; {wall_s:,.1f} s by the wall clock, with resets and uploads" if wall_s else ""),
        *describe_trace(summary),
        *describe_rates(summary),
        *describe_rivals(summary["recalibrated"], wall_s),
        *describe_gain(summary["gain"], summary["clock"]),
        *describe_logical(summary["logical"]),
        # No parameter of the simulated computer can hide errors.
        *describe_guard(summary["only_zeta_guarded"] and not summary["simulated"], summary["out_of_step"]),
    ]
    if summary["alarms"]:
        lines.append(f"  alarms       {', '.join(f'{n} {kind}' for kind, n in summary['alarms'].items())}")
    return "\n".join(lines + describe_conditions(summary["conditions"]))


def describe_trace(summary: Mapping[str, Any]) -> list[str]:
    from adept_actors.analysis import trace_in_words

    return [f"  trace        {words}"] if (words := trace_in_words(summary)) else []


def describe_conditions(conditions: Sequence[Mapping[str, Any]]) -> list[str]:
    lines = ["  conditions, gravest first"] if conditions else []
    for condition in conditions:
        message = with_suspects(condition["message"], condition["suspects"])
        lines.append(f"    {condition['kind']}, since setting {condition['setting_id']:,}: {message}")
        lines.append(f"      {condition['advice']}")
    return lines


def describe_rates(summary: Mapping[str, Any]) -> list[str]:
    if summary["zeta_mean"] is None:
        return []
    # `adept simulate` cannot tell which windows its server meant as references.
    tuned = summary.get("zeta_tuned", summary["zeta_mean"])
    excess = summary.get("excess_tuned", summary["excess"])
    has_references = tuned != summary["zeta_mean"]
    included = "probes included, reference windows left out" if has_references else "probes included"
    if excess is None:
        return [f"  ζ            {tuned:.4f}  ({included})"]
    lines = [f"  ζ tuned      {tuned:.4f}  (excess {excess:.1%}, {included})"]
    if has_references:
        lines.append(
            f"  ζ in all     {summary['zeta_mean']:.4f}  (excess {summary['excess']:.1%}, with them)"
        )
    lines.append(f"  ζ floor      {summary['zeta_floor']:.4f}")
    if summary["zeta_frozen"] is not None:
        lines.append(f"  ζ frozen     {summary['zeta_frozen']:.4f}  (the same drift, no tuning)")
    return lines


def describe_rivals(rivals: Sequence[Mapping[str, Any]], wall_s: float) -> list[str]:
    lines = [
        f"  ζ rival      {rival['zeta']:.4f}  (excess {rival['excess'] or 0:.1%}, "
        f"recalibrated every {duration(rival['every_s'])}{', so not yet' if rival['every_s'] >= wall_s else ''})"
        for rival in rivals
    ]
    return [*lines, f"               {RIVAL_IS_FAVOURED}"] if rivals else []


def describe_gain(gain: Mapping[str, Any] | None, clock: str = "device") -> list[str]:
    def compared(figures: Mapping[str, float], prefix: str = "") -> str:
        tuned, reference, error = (figures[prefix + key] for key in ("tuned", "reference", "standard_error"))
        difference, digits = reference - tuned, max(4, 1 - math.floor(math.log10(error)))
        rates = f"tuned {tuned:.{digits}f}, reference {reference:.{digits}f}"
        size = f"{abs(difference):.{digits}f} ± {error:.{digits}f}"
        return f"{rates}: {'lower' if difference > 0 else 'higher'} by {size}"

    if not gain:
        return []
    periods = gain["over_time"] if len(gain.get("over_time", ())) > 1 else []
    shown = [periods[round(n * (len(periods) - 1) / 4)] for n in range(5)] if len(periods) > 5 else periods
    lines = [f"  gain in ζ    {compared(gain)}"]
    some = f", in {len(shown)} of {len(periods)} periods" if len(shown) < len(periods) else ""
    lines += [f"    by {CLOCKS[clock]}{some}:"] if shown else []
    lines += [f"    {each['from_s']:>9,.1f} to {each['to_s']:>9,.1f} s  {compared(each)}" for each in shown]
    if gain["logical_tuned"] is not None:
        lines.append(f"  logical      error per round: {compared(gain, 'logical_')}")
    return lines


def describe_guard(only_zeta: bool, out_of_step: bool) -> list[str]:
    lines = ["  logical      no results, so only ζ is guarded"] if only_zeta else []
    if out_of_step:
        lines.append("  OUT OF STEP  tuning has stopped: the results do not follow the settings")
        lines.append("               so no gain is shown: nobody knows which values each window ran")
    return lines


def describe_wiring(found: "Wiring") -> str:
    if found.delay is None:
        return "No check answered any change. The settings probably do not reach the chip."
    lines = ["The hardware runs each setting on time."]
    if found.delay:
        late = f"{counted(found.delay, 'window')} late"
        lines = [
            f"The hardware runs each setting {late}. Submit the id of the one that ran, or give `applied`."
        ]
    lines += [
        f"{check} answers to {listing(names)}, which should not reach it."
        for check, names in found.miswired.items()
    ]
    if not found.miswired:
        lines.append("No check answers to the wrong parameters.")
    if found.silent:
        lines.append(f"Their own checks did not answer to {listing(found.silent)}.")
    return "\n".join(lines)


def describe_logical(cases: Mapping[str, Mapping[str, float]] | None) -> list[str]:
    if not cases:
        return []
    return ["  logical error per round, with its 95% interval"] + [
        f"    {name.replace('_', ' ') + ' ':<17}{case['per_round']:.2e}  ({case['low']:.2e} to {case['high']:.2e})"
        + (f", without {case['discards']:,} discarded shots" if case.get("discards") else "")
        for name, case in cases.items()
    ]
