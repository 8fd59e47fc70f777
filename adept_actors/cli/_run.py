"""`adept run` and `adept resume`."""

import re
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from adept_actors.cli import _common, _flags
from adept_actors.cli._common import PATH, POSITIVE, say
from adept_actors.cli._summary import describe_run
from adept_actors.errors import InputError

if TYPE_CHECKING:
    from adept_actors.experiments import Goal, Run
    from adept_actors.simulation import Sample
    from adept_actors.store import Stored

_SECONDS = {"": 1, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}

goal_flags = _common.together(
    click.option("--windows", type=click.IntRange(1, 2**53), metavar="N", help="The whole run's length."),
    click.option("--duration", metavar="TIME", help="The same, in device time: 90s, 10m, 2h or 3d."),
    click.option("--forever", is_flag=True, help="Run until stopped."),
    click.option("--pace", type=POSITIVE, metavar="X", help="Run at most X times as fast as the chip would."),
)


@click.command()
@_flags.topology_flags
@_flags.controller_flags
@_flags.world_flags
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
        from adept_actors.cluster import open_pool
        from adept_actors.experiments import Goal, Run

        goal, chip = _goal(flags) or Goal(1000), _flags.topology_from(flags)
        folder = out or _common.new_folder_name("adept-run")
        options, world = _flags.controller_from(flags), _flags.world_from(flags)
        with open_pool(flags["workers"], flags["cluster"], stop) as pool:
            job = Run(folder, chip, options, world, goal, flags["disk_mb"], pool, flags["start_from"])
            stored = _carry_out(job, flags, stop)
    _sum_up(job, stored, flags["as_json"], stopped=stop())


@click.command()
@click.argument("folder", type=PATH)
@goal_flags
@_flags.pool_flags
@_common.json_option
def resume(folder: Path, **flags: Any) -> None:
    """Finish a simulated run, or make it longer."""
    with _common.stop_on_signal() as stop:
        from adept_actors.cluster import open_pool
        from adept_actors.experiments import Run
        from adept_actors.store import versions

        with open_pool(flags["workers"], flags["cluster"], stop) as pool:
            job = Run.resumed(folder, _goal(flags), pool)
            then = job.earlier.about["versions"] if job.earlier else {}
            if changed := [name for name, version in versions().items() if then.get(name) != version]:
                say(
                    f"Other versions than at the start: {', '.join(changed)}. Random draws may differ.",
                    err=True,
                )
            stored = _carry_out(job, flags, stop)
    _sum_up(job, stored, flags["as_json"], stopped=stop())


def _goal(flags: dict[str, Any]) -> "Goal | None":
    from adept_actors.experiments import Goal

    given = [name for name in ("windows", "duration", "forever") if flags[name] not in (None, False)]
    if len(given) > 1:
        raise InputError(f"give only one of --{' and --'.join(given)}.")
    if given != ["duration"]:
        return Goal(flags["windows"]) if given else None
    match = re.fullmatch(r"\s*([0-9]{1,15}\.?[0-9]*|\.[0-9]+)\s*([a-z]*)\s*", flags["duration"].lower())
    if not match or match[2] not in _SECONDS or not float(match[1]):
        raise InputError(f'--duration "{flags["duration"]}" is not a time such as 90s, 10m, 2h or 3d.')
    return Goal(seconds=float(match[1]) * _SECONDS[match[2]])


def _carry_out(job: "Run", flags: dict[str, Any], stop: Callable[[], bool]) -> "Stored":
    from adept_actors.cli._progress import progress

    recent: deque[float] = deque(maxlen=60)
    with progress("window", job.planned_windows) as advance:
        return job.go(
            lambda s: advance(job.computer.windows, lambda: _view(job, s, recent)), stop, flags["pace"]
        )


def _sum_up(job: "Run", stored: "Stored", as_json: bool, *, stopped: bool) -> None:
    from adept_actors.analysis import logical_of_run
    from adept_actors.report import draw_run, save

    folder, summary = job.path, {**stored.summary(), "logical": logical_of_run(stored), "stopped": stopped}
    if stored.history.windows:
        title = f"{job.topology.name}, simulated with the {summary['sampler']} sampler"
        save(draw_run(job.topology, stored.history, title, summary["gain"]), folder / "run.png")
    for alarm in job.opening_alarms:
        say(alarm.message, err=True)
    if as_json:
        _common.print_json(summary)
        return
    say(describe_run(summary))
    say(f"Picture: {folder / 'run.png'}\nMore: adept report {folder}")
    if stopped:
        say(f"Stopped. Carry on with: adept resume {folder}")


def _view(job: "Run", sample: "Sample", recent: deque[float]) -> str:
    total = sample.samples.sum()
    zeta, floor, frozen = (
        e / total
        for e in (sample.counts.sum(), sample.floor @ sample.samples, sample.frozen @ sample.samples)
    )
    recent.append(zeta)
    top = max(*recent, frozen, 1.5 * floor, 1e-9)
    bars = "".join("▁▂▃▄▅▆▇█"[min(7, max(0, int(8 * (z - floor) / max(top - floor, 1e-9))))] for z in recent)
    alarms = sum(job.controller.statistics().alarms.values())
    return "\n".join(
        [
            f"ζ {zeta:.4f}" + (f"  alarms {alarms}" if alarms else ""),
            f"{job.topology.name}, simulated: {job.seconds:,.1f} s of device time",
            f"floor {floor:.4f}  frozen {frozen:.4f}  ζ {bars}",
            *(f"setting {alarm.setting_id:,}: {alarm.message}" for alarm in job.recent_alarms),
        ]
    )


COMMANDS = (run, resume)
