"""`adept run`."""

import itertools
from pathlib import Path
from typing import Any

import click

from adept_actors.cli import _common
from adept_actors.cli._common import DRIFTS, OPTIMIZERS, PATH, POSITIVE, Finite, say


@click.command()
@click.argument("topology", default="chain9")
@_common.distance_option
@click.option("--optimizer", type=click.Choice(OPTIMIZERS), default=OPTIMIZERS[0])
@click.option("--drift", type=click.Choice(DRIFTS), help="Default: the file's drifts, or sine.")
@click.option("--windows", type=click.IntRange(1, 2**53), default=1000, metavar="N")
@_common.window_rounds_option
@_common.seed_option
@click.option("--tune", multiple=True, metavar="GLOB", help="Tune exactly these parameters. May be repeated.")
@click.option("--detune", type=Finite(0, 1e6), metavar="SCALES", help="Start this far from each optimum.")
@click.option("--probe-fraction", type=POSITIVE, metavar="F", help="The parabolic tracker's F. Default: 0.1.")
@click.option("--continuous", is_flag=True, help="One run with no reset, instead of repeated experiments.")
@click.option("--out", type=PATH, metavar="DIR", help="Default: a new folder adept-run-N.")
@_common.json_option
def run(topology: str, windows: int, out: Path | None, as_json: bool, **flags: Any) -> None:
    """Keep a simulated, drifting computer calibrated."""
    from adept_actors.cli._progress import progress
    from adept_actors.experiments._run import Run, RunOptions
    from adept_actors.simulation._computer import World
    from adept_actors.topology._load import load_topology

    chip = load_topology(topology, distance=flags["distance"])
    options = RunOptions(
        optimizer=flags["optimizer"],
        window_rounds=flags["window_rounds"],
        seed=flags["seed"],
        world=World(drift=flags["drift"], detune=flags["detune"], continuous=flags["continuous"]),
        optimizer_options={"probe_fraction": flags["probe_fraction"]} if flags["probe_fraction"] else {},
    )
    job = Run(chip._tuning(flags["tune"]) if flags["tune"] else chip, options)
    numbered = (Path(f"adept-run-{number}") for number in itertools.count(1))
    folder = _common.make_folder(out or next(path for path in numbered if not path.exists()))
    with _common.stop_on_signal() as stop, progress("window", windows) as advance:
        job.go(
            windows,
            lambda s: advance(job.computer.windows, lambda: f"ζ {s.counts.sum() / s.samples.sum():.4f}"),
            stop,
        )

    from adept_actors.report._canvas import save
    from adept_actors.report._run_picture import draw_run

    summary = {**job.summary(), "stopped": stop()}
    if job.history.windows:
        save(draw_run(chip, job.history, f"{chip.name}, simulated"), folder / "run.png")
    if as_json:
        _common.print_json(summary)
    else:
        say(describe(summary))
        say(f"Picture: {folder / 'run.png'}")


def describe(summary: dict[str, Any]) -> str:
    lines = [
        f"{'Stopped. ' if summary['stopped'] else ''}{summary['topology']}, simulated: "
        f"{summary['windows']:,} windows, "
        f"{summary['rounds']:,} rounds; optimizer {summary['optimizer']}, drift {'+'.join(summary['drift'])}",
        f"  device time  {summary['emulated_seconds']:,.1f} s of rounds; "
        f"{summary['experiment_seconds']:,.1f} s with starts and resets",
    ]
    if summary["windows"]:
        lines += [
            f"  ζ tuned      {summary['zeta_mean']:.4f}  (excess {summary['excess']:.1%}, probes included)",
            f"  ζ floor      {summary['zeta_floor']:.4f}",
            f"  ζ frozen     {summary['zeta_frozen']:.4f}  (the same drift, no tuning)",
        ]
    return "\n".join(lines)


COMMANDS = (run,)
