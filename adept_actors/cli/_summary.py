"""A run's summary, in words."""

from collections.abc import Mapping
from typing import Any


def describe_run(summary: Mapping[str, Any]) -> str:
    how = f"optimizer {summary['optimizer']}"
    source = ""
    if summary["simulated"]:
        source = f", simulated with the {summary['sampler']} sampler"
        how += f", drift {'+'.join(summary['drift'])}"
    resets = summary["experiment_seconds"]
    lines = [
        f"{summary['topology']}{source}: {summary['windows']:,} windows, {summary['rounds']:,} rounds; {how}",
        f"  device time  {summary['emulated_seconds']:,.1f} s of rounds"
        + (f"; {resets:,.1f} s with starts and resets" if resets else ""),
        *describe_rates(summary),
        *describe_logical(summary["logical"]),
    ]
    if summary["alarms"]:
        lines.append(f"  alarms       {', '.join(f'{n} {kind}' for kind, n in summary['alarms'].items())}")
    return "\n".join(lines)


def describe_rates(summary: Mapping[str, Any]) -> list[str]:
    if summary["zeta_mean"] is None:
        return []
    if summary["excess"] is None:
        return [f"  ζ            {summary['zeta_mean']:.4f}  (probes included)"]
    return [
        f"  ζ tuned      {summary['zeta_mean']:.4f}  (excess {summary['excess']:.1%}, probes included)",
        f"  ζ floor      {summary['zeta_floor']:.4f}",
        f"  ζ frozen     {summary['zeta_frozen']:.4f}  (the same drift, no tuning)",
    ]


def describe_logical(cases: Mapping[str, Mapping[str, float]] | None) -> list[str]:
    if not cases:
        return []
    return ["  logical error per round, with its 95% interval"] + [
        f"    {name.replace('_', ' '):<17}{own['per_round']:.2e}  ({own['low']:.2e} to {own['high']:.2e})"
        for name, own in cases.items()
    ]
