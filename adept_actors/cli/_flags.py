"""Groups of flags that several commands take."""

import click

from adept_actors._choices import DRIFTS, SAMPLERS
from adept_actors.cli import _common
from adept_actors.cli._common import OPTIMIZERS, PATH, POSITIVE, Finite

OPTIMIZER_HELP = f"{', '.join(OPTIMIZERS)}, or your own as MODULE:NAME."

tune_option = click.option("--tune", multiple=True, metavar="GLOB", help="Tune only these. May be repeated.")
topology_flags = _common.together(
    click.argument("topology", default="chain9"), _common.distance_option, tune_option
)
counts_only_option = click.option(
    "--counts-only", is_flag=True, help="Give only each check's count, and none of the pairs of detectors."
)
recalibrate_option = click.option(
    "--recalibrate-every",
    multiple=True,
    metavar="TIME",
    help="Add a rival that is set to its optima so often, by the wall clock. May be repeated.",
)
probe_flags = _common.together(
    click.option("--probe-fraction", type=POSITIVE, metavar="F", help="For parabolic: F. Default: 0.1."),
    click.option(
        "--probe-budget",
        type=POSITIVE,
        metavar="SHARE",
        help="What probes may add to ζ on average. Default: 0.01 for adaptive, until it has gained; 0.03 for spsa.",
    ),
    click.option(
        "--max-probe-excess",
        type=POSITIVE,
        metavar="SHARE",
        help="For adaptive: caps what a probe adds to ζ.",
    ),
)
controller_flags = _common.together(
    click.option("--optimizer", default=OPTIMIZERS[0], metavar="NAME[,KEY=VALUE]...", help=OPTIMIZER_HELP),
    _common.window_rounds_option,
    probe_flags,
    click.option(
        "--reference-every",
        type=click.IntRange(2, 2**40),
        metavar="N",
        help="Run the starting values in at least one window of N, to measure the gain more precisely.",
    ),
    click.option(
        "--start-from", type=PATH, metavar="DIR", help="Begin with what the run in this folder learned."
    ),
)
disk_option = click.option(
    "--disk-mb",
    type=Finite(0, 1e9),
    metavar="MB",
    help="Old history is thinned to fit in this. Default: 100, or more if a large chip needs it.",
)
chip_flags = _common.together(
    click.option("--drift-csv", type=PATH, metavar="FILE", help="A measured drift, instead."),
    click.option("--detune", type=Finite(0, 1e6), metavar="SCALES", help="Start this far from each optimum."),
    click.option("--continuous", is_flag=True, help="One run with no reset, not repeated experiments."),
    click.option(
        "--batch",
        type=click.IntRange(1, 4096),
        metavar="N",
        help="Run N settings before any of their results is known. Default: the file's, or 1.",
    ),
    click.option(
        "--upload-time", metavar="TIME", help="The pause before each batch. Default: the file's, or 0."
    ),
    click.option(
        "--circuit",
        multiple=True,
        metavar="NAME",
        help="Run only these of the topology's circuits. May be repeated. They take turns, batch by batch.",
    ),
    click.option(
        "--sampler",
        type=click.Choice(SAMPLERS),
        default="stim",
        help="statistical draws counts from exact rates, and is much faster.",
    ),
)
world_flags = _common.together(
    click.option("--drift", type=click.Choice(DRIFTS), help="Default: the file's drifts, or sine."),
    chip_flags,
)
decoder_option = click.option(
    "--decoder", default="pymatching", metavar="NAME", help="A sinter decoder's name, or MODULE:NAME."
)
logical_flags = _common.together(
    click.option(
        "--logical", is_flag=True, help="Count logical errors: frozen, tuned and perfectly calibrated."
    ),
    click.option(
        "--logical-shots", type=click.IntRange(1, 10**6), default=500, metavar="N", help="For each window."
    ),
    decoder_option,
    click.option("--steer-decoder", is_flag=True, help="Also decode with weights estimated from the events."),
)
pool_flags = _common.together(
    click.option(
        "--workers", type=click.IntRange(1, 1024), metavar="N", help="Processes to spread the work over."
    ),
    click.option("--cluster", metavar="ADDRESS", help='A Dask scheduler, or "local" to start one.'),
)
