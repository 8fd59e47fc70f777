"""`adept plan`: a forecast for a chip, or the sizes of the paper's tracker."""

import dataclasses
import math
from pathlib import Path
from typing import Any

import click

from adept_actors._choices import DRIFTS, USUAL_WINDOW_ROUNDS
from adept_actors._text import counted
from adept_actors._units import duration
from adept_actors.cli import _common, _flags
from adept_actors.cli._common import PATH, POSITIVE, Finite, say
from adept_actors.cli._summary import RIVAL_IS_FAVOURED, describe_trace
from adept_actors.errors import InputError

_OF_TRACKER = {"probe_fraction", "precision", "curvature", "patterns", "cycle_time_ns", "experiment_rounds"}
_OF_BOTH = {"topology", "zeta0", "window_rounds", "as_json"}


@click.command()
@click.argument("topology", required=False)
@_common.distance_option
@click.option(
    "--start-excess",
    type=Finite(0, 100),
    metavar="SHARE",
    help="How far ζ starts above its floor, such as 0.04.",
)
@click.option(
    "--drift", type=click.Choice(DRIFTS), help="Default: the file's drifts; or with --drift-excess, walk."
)
@click.option(
    "--drift-excess", type=POSITIVE, metavar="SHARE", help="The excess that drift causes if it is left alone."
)
@click.option("--drift-period-s", type=POSITIVE, metavar="S", help="The wall-clock time in which it does so.")
@click.option(
    "--window-rounds",
    type=click.IntRange(1, 2**40),
    metavar="N",
    help=f"Default: the file's or the run's, or {USUAL_WINDOW_ROUNDS:,}. For the tracker, as many as P needs.",
)
@click.option(
    "--batch",
    type=click.IntRange(1, 4096),
    metavar="N",
    help="Settings in one upload. Default: the file's, or 1.",
)
@click.option(
    "--upload-time",
    "--upload-s",
    metavar="TIME",
    help="The time of one upload. Default: the file's or the run's, or 0.",
)
@_flags.recalibrate_option
@click.option("--probe-budget", type=POSITIVE, metavar="SHARE", help="As for adept run.")
@_flags.counts_only_option
@click.option(
    "--windows", type=click.IntRange(8, 10**7), metavar="N", help="How far to simulate. Default: up to 2,400."
)
@click.option(
    "--seeds",
    type=click.IntRange(1, 10_000),
    metavar="N",
    help="Runs to average. Default: as many as take about ten seconds.",
)
@_common.seed_option
@click.option("--out", type=PATH, metavar="PNG", help="Draw the forecast.")
@click.option(
    "--zeta0",
    type=Finite(1e-9, 0.5),
    help="ζ at the optimum. Default: the topology's; for the tracker, 0.15.",
)
@click.option(
    "--probe-fraction",
    type=Finite(1e-6, 10),
    default=0.1,
    help="For the tracker, F: the rise of ζ that probes may cause.",
)
@click.option(
    "--precision",
    type=Finite(1e-6, 1, max_open=True),
    default=1 / 25,
    help="For the tracker, P: the error of δx over Δx.",
)
@click.option("--curvature", type=POSITIVE, default=0.012, help="For the tracker, a: ζ per unit squared.")
@click.option("--patterns", type=click.IntRange(1, 10**9), default=3, help="For the tracker.")
@click.option("--cycle-time-ns", type=Finite(1e-3, 1e15), default=878.0, help="For the tracker.")
@click.option(
    "--experiment-rounds",
    type=click.IntRange(1),
    default=8,
    help="For the tracker: rounds between two resets.",
)
@_common.json_option
def plan(topology: str | None, out: Path | None, as_json: bool, **flags: Any) -> None:
    """Forecast whether tuning will pay.

    TOPOLOGY may also be a run folder, whose measured drifts and responses are then used. Without it, this sizes the
    paper's tracker: its probe, window and update rate.
    """
    context = click.get_current_context()
    for param in context.command.params:
        is_given = context.get_parameter_source(str(param.name)) is click.core.ParameterSource.COMMANDLINE
        if is_given and param.name not in _OF_BOTH and (param.name in _OF_TRACKER) != (topology is None):
            raise InputError(f"{param.opts[0]} {'needs' if topology is None else 'goes without'} a topology.")
    if topology is None:
        _size_tracker(as_json, **{**flags, "zeta0": flags["zeta0"] or 0.15})
        return

    from adept_actors.experiments import Scenario, forecast

    if out:
        _common.refuse_existing(out)
    names = (field.name for field in dataclasses.fields(Scenario))
    found = forecast(Scenario(source=topology, **{name: flags[name] for name in names if name in flags}))
    if as_json:
        _common.print_json(found)
    else:
        say(_in_words(found))
    if out:
        from adept_actors.report import draw_forecast, save

        save(draw_forecast(found), out)
        say(f"Picture: {out}", err=as_json)


def _in_words(found: dict[str, Any]) -> str:
    from adept_actors.analysis import sliver_of_trace

    windows, payback, best = found["windows"], found["payback_windows"], found["best_window_rounds"]
    verdict = f"Tuning does not pay: after {windows:,} windows, it is not ahead of leaving the chip alone."
    if payback:
        when = f"{counted(payback, 'window')}, or {_duration(found['payback_seconds'])}"
        verdict = f"Tuning has paid for its probes after {when}."
        if payback > windows:
            verdict += " That is extrapolated; --windows simulates further."
    sliver = sliver_of_trace(found["trace_covered"], windows)
    span = "in the long run" if found["trace_covered"] is None else "over the whole trace"
    ratio = next(
        length["excess_ratio"] for length in found["window_lengths"] if length["window_rounds"] == best
    )
    better = "" if ratio == 1 else f", with {ratio:.2f} times the excess"
    tried = ", ".join(f"{length['window_rounds']:,}" for length in found["window_lengths"])
    return "\n".join(
        [
            f"{found['topology']}, simulated: {counted(len(found['seeds']), 'run')} of {windows:,} windows of "
            f"{found['window_rounds']:,} rounds, in batches of {found['batch']}",
            sliver or verdict,
            *describe_trace(found),
            f"  start        {found['start_excess']:.2%} excess",
            f"  at worst     probes add {found['worst_probing_excess']:.2%}, and the chip is {found['worst_loss']:.2%} "
            "above an untuned one",
            f"  in the end   {found['settled_excess']:.2%} excess with probes, "
            f"against {found['frozen_excess']:.2%} untuned, after {_duration(found['seconds'])}",
            f"  best window  {best:,} rounds{better} (tried: {tried})",
            *(
                f"  rival        {rival['excess']:.2%} excess {span}, "
                f"if recalibrated every {duration(rival['every_s'])}"
                for rival in found["recalibrated"]
            ),
            *([RIVAL_IS_FAVOURED] if found["recalibrated"] else []),
            *([] if sliver else found["advice"]),
            *found["assumptions"],
        ]
    )


def _duration(seconds: float) -> str:
    size, unit = (3600, "h") if seconds >= 7200 else (60, "min") if seconds >= 120 else (1, "s")
    return f"{_common.short(seconds / size)} {unit}"


def _size_tracker(
    as_json: bool, window_rounds: int | None, patterns: int, experiment_rounds: int, **given: Any
) -> None:
    from adept_actors.optimizers import (
        emulated_seconds,
        experiment_seconds,
        probe_size,
        rounds_per_window,
        update_rate_hz,
    )

    zeta0, fraction, cycle = given["zeta0"], given["probe_fraction"], given["cycle_time_ns"]
    needed = round(rounds_per_window(zeta0, fraction, given["precision"]))
    rounds = window_rounds or max(needed, 1)
    experiments = math.ceil(rounds / experiment_rounds)
    answers = {
        "probe_size": (
            probe_size(zeta0, fraction, given["curvature"]),
            "probe size Δx, in the parameter's unit",
        ),
        "rounds_needed": (needed, "rounds per window that give the precision P"),
        "window_rounds": (rounds, "rounds per window used below"),
        "update_rate_hz": (
            update_rate_hz(cycle, rounds, patterns),
            "updates a second, for each grouping",
        ),
        "emulated_seconds": (
            emulated_seconds(rounds, cycle),
            "seconds a window, running continuously",
        ),
        "experiment_seconds": (
            experiment_seconds(rounds, cycle, experiments),
            f"seconds a window, as {experiments:,} experiments",
        ),
    }
    if as_json:
        _common.print_json({key: value for key, (value, _) in answers.items()})
    else:
        for value, meaning in answers.values():
            say(f"{_common.short(value):>10}  {meaning}")


COMMANDS = (plan,)
