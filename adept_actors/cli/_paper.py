"""`adept reproduce` and `adept plan`."""

import math
import sys
from pathlib import Path

import click

from adept_actors._text import hint
from adept_actors.cli import _common
from adept_actors.cli._common import PATH, POSITIVE, Finite, say
from adept_actors.errors import InputError


@click.command()
@click.argument("figures", nargs=-1, metavar="[FIGURE]...")
@click.option("--out", type=PATH, default="adept-figures", metavar="DIR", help="Where the pictures go.")
@_common.seed_option
@_common.json_option
def reproduce(figures: tuple[str, ...], out: Path, seed: int, as_json: bool) -> None:
    """Rerun the paper's experiments, simulated.

    A FIGURE is 1, 2, 3, 4 or supplement.
    """
    from adept_actors.experiments import FIGURES
    from adept_actors.report import DRAWINGS, save

    names = [name.lower().removeprefix("figure").removeprefix("fig").lstrip("-_ ") for name in figures]
    for given, name in zip(figures, names):
        if name not in FIGURES:
            raise InputError(f'there is no figure "{given}".{hint(name, FIGURES)}')
    _common.make_folder(out)
    rows = []
    for name in dict.fromkeys(names or FIGURES):
        say(f"running figure {name}", err=True)
        result = FIGURES[name](seed)
        save(DRAWINGS[name](result.data), out / f"figure-{name}.png")
        rows += [(name, row) for row in result.rows]
    if as_json:
        _common.print_json([{"figure": name, **vars(row), "holds": row.holds} for name, row in rows])
    else:
        _common.print_table(
            ("figure", "quantity", "paper", "simulated", "accepted", "kind", "holds"),
            [
                (
                    name,
                    row.quantity,
                    _short(row.paper),
                    _short(row.simulated),
                    f"{_short(row.low)} to {_short(row.high)}",
                    "fitted input" if row.fitted else "outcome",
                    "yes" if row.holds else "NO",
                )
                for name, row in rows
            ],
        )
        say(f"Pictures: {out}")
    if not all(row.holds for _, row in rows):
        sys.exit(1)


def _short(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


@click.command()
@click.option("--zeta0", type=Finite(1e-9, 0.5), default=0.15, help="ζ at the optimum.")
@click.option(
    "--probe-fraction", type=Finite(1e-6, 10), default=0.1, help="F: the rise of ζ that probes may cause."
)
@click.option(
    "--precision", type=Finite(1e-6, 1, max_open=True), default=1 / 25, help="P: the error of δx over Δx."
)
@click.option("--curvature", type=POSITIVE, default=0.012, help="a: ζ per unit squared.")
@click.option("--patterns", type=click.IntRange(1, 10**9), default=3)
@click.option("--cycle-time-ns", type=Finite(1e-3, 1e15), default=878.0)
@click.option(
    "--window-rounds", type=click.IntRange(1, 2**40), metavar="N", help="Default: as many as P needs."
)
@click.option("--experiment-rounds", type=click.IntRange(1), default=8, help="Rounds between two resets.")
@_common.json_option
def plan(
    window_rounds: int | None, patterns: int, experiment_rounds: int, as_json: bool, **given: float
) -> None:
    """Size the paper's tracker: its probe, window and update rate."""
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
            say(f"{_short(value):>10}  {meaning}")


COMMANDS = (reproduce, plan)
