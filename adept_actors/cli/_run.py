"""`adept run` and `adept resume`."""

from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from adept_actors.cli import _common, _flags
from adept_actors.cli._common import PATH, POSITIVE, say
from adept_actors.cli._summary import describe_run

if TYPE_CHECKING:
    from adept_actors.experiments import Job
    from adept_actors.simulation import Sample
    from adept_actors.store import Stored


goal_flags = _common.together(
    click.option("--windows", type=click.IntRange(1, 2**53), metavar="N", help="The whole run's length."),
    click.option(
        "--duration",
        metavar="TIME",
        help="The same, such as 90s, 10m, 2h or 3d. Device time, unless the file's clock is wall.",
    ),
    click.option("--forever", is_flag=True, help="Run until stopped."),
    click.option("--pace", type=POSITIVE, metavar="X", help="Run at most X times as fast as the chip would."),
)


@click.command()
@_flags.topology_flags
@_flags.controller_flags
@_flags.counts_only_option
@_flags.world_flags
@_flags.recalibrate_option
@_flags.logical_flags
@goal_flags
@_common.seed_option
@click.option("--out", type=PATH, metavar="DIR", help="The run folder. Default: a new adept-run-N.")
@_flags.disk_option
@_flags.pool_flags
@_common.json_option
def run(out: Path | None, **flags: Any) -> None:
    """Keep a simulated, drifting computer calibrated.

    By default, for 1,000 windows.
    """
    # Before the imports, in which Python can lose a KeyboardInterrupt.
    with _common.stop_on_signal() as stop:
        from adept_actors.experiments import Options, prepared

        folder = out or _common.new_folder_name("adept-run")
        with prepared(flags["topology"], Options.among(flags), folder, stop) as job:
            _common.refuse_inputs([folder / "run.png"], job.topology.sources)
            stored = _carry_out(job, flags, stop)
    _sum_up(job, stored, flags["as_json"], stopped=stop())


@click.command()
@click.argument("folder", type=PATH)
@goal_flags
@click.option("--optimizer", metavar="MODULE:NAME", help="Your own, if the run was made with it.")
@_flags.pool_flags
@_common.json_option
def resume(folder: Path, **flags: Any) -> None:
    """Finish a simulated run, or make it longer."""
    with _common.stop_on_signal() as stop:
        from adept_actors.cluster import open_pool
        from adept_actors.experiments import Job, Options
        from adept_actors.optimizers import optimizer_named
        from adept_actors.store import versions

        with open_pool(flags["workers"], flags["cluster"], stop) as pool:
            optimizer = flags["optimizer"] and optimizer_named(flags["optimizer"])
            job = Job.resumed(folder, Options.among(flags).goal(), pool, optimizer)
            then = job.earlier.about["versions"] if job.earlier else {}
            if changed := [name for name, version in versions().items() if then.get(name) != version]:
                say(
                    f"Other versions than at the start: {', '.join(changed)}. Random draws may differ.",
                    err=True,
                )
            stored = _carry_out(job, flags, stop)
    _sum_up(job, stored, flags["as_json"], stopped=stop())


def _carry_out(job: "Job", flags: dict[str, Any], stop: Callable[[], bool]) -> "Stored":
    from adept_actors.cli._progress import progress

    recent: deque[float] = deque(maxlen=60)
    with progress("window", job.planned_windows) as advance:
        return job.go(
            lambda s: advance(job.computer.windows, lambda: _view(job, s, recent)), stop, flags["pace"]
        )


def _sum_up(job: "Job", stored: "Stored", as_json: bool, *, stopped: bool) -> None:
    from adept_actors.analysis import standing_of
    from adept_actors.report import draw_run, save

    folder, standing = job.path, standing_of(stored)
    summary = {**standing.summary, "stopped": stopped}
    if stored.history.windows:
        title = f"{job.topology.name}, simulated with the {summary['sampler']} sampler"
        save(draw_run(stored, title), folder / "run.png")
    for alarm in job.opening_alarms:
        say(alarm.message, err=True)
    if as_json:
        _common.print_json(summary)
        return
    say(describe_run(standing))
    say(f"Picture: {folder / 'run.png'}\nMore: adept report {folder}")
    if stopped:
        say(f"Stopped. Carry on with: adept resume {folder}")


def _view(job: "Job", sample: "Sample", recent: deque[float]) -> str:
    from adept_actors.messages import described

    samples, *events = sample.totals()
    zeta, floor, frozen = (count / samples for count in events)
    recent.append(zeta)
    top = max(*recent, frozen, 1.5 * floor, 1e-9)
    bars = "".join("▁▂▃▄▅▆▇█"[min(7, max(0, int(8 * (z - floor) / max(top - floor, 1e-9))))] for z in recent)
    alarms = sum(job.controller.statistics().alarms.values())
    return "\n".join(
        [
            f"ζ {zeta:.4f}" + (f"  alarms {alarms}" if alarms else ""),
            f"{job.topology.name}, simulated: {job.seconds:,.1f} s",
            f"floor {floor:.4f}  frozen {frozen:.4f}  ζ {bars}",
            *(f"setting {alarm.setting_id:,}: {described(alarm)}" for alarm in job.recent_alarms),
        ]
    )


COMMANDS = (run, resume)
