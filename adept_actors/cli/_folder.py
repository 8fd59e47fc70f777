"""Commands that read a run folder: `adept status`, `export`, `report` and `watch`."""

import contextlib
import dataclasses
import sys
from pathlib import Path

import click

from adept_actors._text import to_scale
from adept_actors.cli import _common
from adept_actors.cli._common import PATH, say
from adept_actors.cli._summary import describe_run
from adept_actors.errors import InputError

_PARAMETERS_SHOWN = 12

folder_argument = click.argument("folder", type=PATH)


@click.command()
@folder_argument
@_common.json_option
def status(folder: Path, as_json: bool) -> None:
    """Say where a run stands, as of its last save."""
    from adept_actors._alarms import AlarmQueue
    from adept_actors.analysis import logical_of_run
    from adept_actors.messages import described
    from adept_actors.store import read_run

    stored = read_run(folder)
    summary, goal = {**stored.summary(), "logical": logical_of_run(stored)}, stored.about.get("goal", {})
    state = stored.state()
    if as_json:
        alarms = [dataclasses.asdict(alarm) for alarm in stored.alarms]
        _common.print_json({**summary, "state": state, "latest_alarms": alarms})
        return
    say(
        f"{folder}: {state}{f'. Carry on with: adept resume {folder}' if state == 'stopped' and goal else ''}"
    )
    say(describe_run(summary) + "\n")
    estimates, widths = summary["estimates"], summary["uncertainties"]
    frozen = dict(zip(estimates, stored.snapshots["latest"]["frozen"]))
    moved = sorted(stored.parameters, key=lambda p: -abs(estimates[p.name] - p.initial) / p.scale)
    rows = [
        (
            p.name,
            to_scale(estimates[p.name], p.scale),
            "frozen" if frozen[p.name] else _width(widths[p.name]),
            p.unit,
        )
        for p in moved[:_PARAMETERS_SHOWN]
        if p.tune or estimates[p.name] != p.initial
    ]
    _common.print_table(("moved most", "estimate", "uncertainty", "unit"), rows)
    for alarm in AlarmQueue(5, stored.alarms):
        say(f"setting {alarm.setting_id:,}: {described(alarm)}")


def _width(value: float | None) -> str:
    return "" if value is None else f"{value:.2g}"


@click.command()
@folder_argument
@click.option(
    "--table", type=click.Choice(("history", "estimates", "alarms")), default="history", help="What to write."
)
@click.option("--out", type=PATH, metavar="FILE", help="Default: standard output.")
@click.option(
    "--calibration",
    type=PATH,
    metavar="FILE",
    help="Instead, write the estimates into this calibration file.",
)
def export(folder: Path, table: str, out: Path | None, calibration: Path | None) -> None:
    """Write a run as CSV, or update a calibration file."""
    from adept_actors.store import read_run, write_csv

    stored = read_run(folder)
    if calibration:
        if out or table != "history":
            raise InputError("--calibration goes without --table and --out.")
        summary = stored.summary()
        stored.topology.write_calibration(summary["estimates"], calibration)
        say(
            f"Wrote {calibration}"
            + (", with the estimates of a simulated run." if summary["simulated"] else "")
        )
        return
    if out:
        _common.refuse_existing(out)
    with out.open("w", encoding="utf-8", newline="") if out else contextlib.nullcontext(sys.stdout) as file:
        write_csv(stored, table, file)


@click.command()
@folder_argument
@click.option("--out", type=PATH, metavar="FILE", help="Default: report.html in the folder.")
def report(folder: Path, out: Path | None) -> None:
    """Write one self-contained HTML page about a run."""
    from adept_actors.report import run_page
    from adept_actors.store import read_run

    stored = read_run(folder)
    if out:
        _common.refuse_existing(out)
    target = out or folder / "report.html"
    target.write_text(run_page(stored), encoding="utf-8")
    say(f"Report: {target}")


@click.command()
@folder_argument
@click.option(
    "--port", type=click.IntRange(0, 65535), default=0, help="On 127.0.0.1. With 0, any that is free."
)
@_common.json_option
def watch(folder: Path, port: int, as_json: bool) -> None:
    """Show a run on a live page, until stopped."""
    from adept_actors.report import serve_live_page

    def announce(url: str) -> None:
        if as_json:
            _common.print_json({"url": url})
        else:
            say(f"Watching {folder}. Open {url} in a browser. Ctrl-C stops.")

    serve_live_page(folder, port, announce)


COMMANDS = (status, export, report, watch)
