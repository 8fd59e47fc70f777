"""Groups of flags that several commands take, and what they turn into."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

from adept_actors.cli import _common
from adept_actors.cli._common import DRIFTS, OPTIMIZERS, PATH, POSITIVE, Finite

if TYPE_CHECKING:
    from adept_actors.simulation._computer import World
    from adept_actors.topology._model import Topology

topology_flags = _common.together(
    click.argument("topology", default="chain9"),
    _common.distance_option,
    click.option(
        "--tune", multiple=True, metavar="GLOB", help="Tune only these parameters. May be repeated."
    ),
)
controller_flags = _common.together(
    click.option("--optimizer", type=click.Choice(OPTIMIZERS), default=OPTIMIZERS[0]),
    _common.window_rounds_option,
    click.option("--probe-fraction", type=POSITIVE, metavar="F", help="For parabolic: F. Default: 0.1."),
    click.option(
        "--max-probe-excess",
        type=POSITIVE,
        metavar="SHARE",
        help="For adaptive: caps what a probe adds to ζ.",
    ),
)
disk_option = click.option(
    "--disk-mb", type=Finite(0, 1e9), default=100, metavar="MB", help="Old history is thinned to fit in this."
)
world_flags = _common.together(
    click.option("--drift", type=click.Choice(DRIFTS), help="Default: the file's drifts, or sine."),
    click.option("--drift-csv", type=PATH, metavar="FILE", help="A measured drift, instead."),
    click.option("--detune", type=Finite(0, 1e6), metavar="SCALES", help="Start this far from each optimum."),
    click.option("--continuous", is_flag=True, help="One run with no reset, not repeated experiments."),
    click.option(
        "--sampler",
        type=click.Choice(("stim", "statistical")),
        default="stim",
        help="statistical draws counts from exact rates, and is much faster.",
    ),
)


def topology_from(flags: Mapping[str, Any]) -> "Topology":
    from adept_actors.errors import InputError
    from adept_actors.topology._load import load_topology, with_trace

    chip = load_topology(flags["topology"], distance=flags["distance"])
    if flags.get("drift_csv"):
        if flags["drift"]:
            raise InputError("give --drift or --drift-csv, not both.")
        chip = with_trace(chip, flags["drift_csv"])
    return chip._tuning(flags["tune"]) if flags["tune"] else chip


def controller_from(flags: Mapping[str, Any]) -> dict[str, Any]:
    options = {
        name: flags[name] for name in ("probe_fraction", "max_probe_excess") if flags[name] is not None
    }
    return {
        **{name: flags[name] for name in ("optimizer", "window_rounds", "seed")},
        "optimizer_options": options,
    }


def world_from(flags: Mapping[str, Any]) -> "World":
    from adept_actors.simulation._computer import World

    return World(**{name: flags[name] for name in ("drift", "detune", "continuous", "sampler")})
