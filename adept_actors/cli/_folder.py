"""Commands that read a run folder: `adept status`, `export`, `report` and `watch`."""

import contextlib
import dataclasses
import os
import sys
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import click

from adept_actors._text import counted
from adept_actors._units import change
from adept_actors.cli import _common
from adept_actors.cli._budget import print_responses
from adept_actors.cli._common import PATH, say
from adept_actors.cli._summary import describe_run
from adept_actors.errors import InputError

if TYPE_CHECKING:
    from adept_actors.messages import JournalEntry
    from adept_actors.store import Stored

_PARAMETERS_SHOWN, _ENTRIES_SHOWN, _FAULTS_SHOWN, _NOTICES_SHOWN = 12, 10, 5, 2
_AROUND = timedelta(minutes=30)

folder_argument = click.argument("folder", type=PATH)


@click.command()
@folder_argument
@click.option("--at", metavar="TIME", help="Show what changed in the hour around a time, such as 03:00.")
@_common.json_option
def status(folder: Path, at: str | None, as_json: bool) -> None:
    """Say where a run stands, as of its last save."""
    from adept_actors._checked import checked_time
    from adept_actors.analysis import standing_of
    from adept_actors.store import read_run

    stored, when = read_run(folder), checked_time(at) if at else None
    standing = standing_of(stored)
    summary = standing.summary
    journal = [each for each in stored.journal if not when or abs(each.time - when) <= _AROUND]
    if as_json:
        alarms = [dataclasses.asdict(alarm) for alarm in stored.alarms]
        entries = [{**dataclasses.asdict(each), "time": each.time.isoformat()} for each in journal]
        responses = {name: dataclasses.asdict(response) for name, response in stored.responses.items()}
        _common.print_json(
            {
                **summary,
                "state": stored.state(),
                "latest_alarms": alarms,
                "journal": entries,
                "responses": responses,
            }
        )
        return
    if when:
        say(f"{folder}, from {when - _AROUND:%Y-%m-%d %H:%M} to {when + _AROUND:%H:%M}\n")
        if moves := _estimates_around(stored, when):
            _print_changes(stored, *moves)
    else:
        say(f"{describe_run(standing)}\n")
        _print_changes(
            stored, stored.reference, list(summary["estimates"].values()), summary["uncertainties"]
        )
        print_responses(stored)
        journal = _latest(journal)
    say("\nJournal:" if journal else "\nThe journal has no entries of that time." if when else "")
    for entry in journal:
        say(f"  {entry.time:%Y-%m-%d %H:%M:%S}  setting {entry.setting_id:,}  {entry.kind}: {entry.message}")
    if not stored.journal:
        for alarm in stored.alarms[-_ENTRIES_SHOWN:]:
            say(f"setting {alarm.setting_id:,}: {alarm.message}")


def _latest(journal: "list[JournalEntry]") -> "list[JournalEntry]":
    """The latest of three groups, so that no notice pushes out a fault, and no alarm what a person did."""
    from adept_actors._alarms import NOTICES

    deeds = [entry for entry in journal if entry.kind != "alarm"]
    alarms = [entry for entry in journal if entry.kind == "alarm"]
    notices = [entry for entry in alarms if entry.message.partition(":")[0] in NOTICES]
    faults = [entry for entry in alarms if entry.message.partition(":")[0] not in NOTICES]
    shown = deeds[-_ENTRIES_SHOWN:] + faults[-_FAULTS_SHOWN:] + notices[-_NOTICES_SHOWN:]
    return sorted(shown, key=lambda entry: entry.time)


def _estimates_around(stored: "Stored", when: datetime) -> tuple[list[float], list[float]] | None:
    """In the last rows of the history that began before each end of the hour."""
    times, ends = stored.history.times, [(when + each).timestamp() for each in (-_AROUND, _AROUND)]
    first, last = (max((n for n, time in enumerate(times) if time <= end), default=None) for end in ends)
    if last is None:
        return None
    means = stored.history.means("estimates")
    return stored.starting_values if first is None else means[first].tolist(), means[last].tolist()


def _print_changes(
    stored: "Stored", start: list[float], end: list[float], widths: dict[str, float | None] | None = None
) -> None:
    rows = [
        (
            p.name,
            *change(start[n], end[n], p.unit, p.scale),
            *([] if widths is None else [_common.rounded_if_known(widths[p.name], p.unit)]),
        )
        for n in stored.moved_most(start, end)[:_PARAMETERS_SHOWN]
        for p in [stored.parameters[n]]
    ]
    headings = (
        ("from", "to", "change") if widths is None else ("reference", "estimate", "change", "uncertainty")
    )
    _common.print_table(("moved most", *headings), rows)


@click.command()
@folder_argument
@click.option(
    "--table",
    type=click.Choice(("history", "estimates", "responses", "alarms", "journal")),
    default="history",
    help="What to write.",
)
@click.option("--out", type=PATH, metavar="FILE", help="Default: standard output.")
@click.option(
    "--calibration",
    type=PATH,
    metavar="FILE",
    help="Instead, write the estimates into this calibration file.",
)
@click.option("--dry-run", is_flag=True, help="With --calibration: only show what would change.")
def export(folder: Path, table: str, out: Path | None, calibration: Path | None, dry_run: bool) -> None:
    """Write a run as CSV, or update a calibration file."""
    from adept_actors.store import read_run, write_csv

    stored = read_run(folder)
    if calibration:
        if out or table != "history":
            raise InputError("--calibration goes without --table and --out.")
        _write_calibration(stored, calibration, dry_run)
        return
    if dry_run:
        raise InputError("--dry-run goes with --calibration.")
    if out:
        _common.refuse_existing(out)
    with out.open("w", encoding="utf-8", newline="") if out else contextlib.nullcontext(sys.stdout) as file:
        write_csv(stored, table, file)


def _write_calibration(stored: "Stored", path: Path, dry: bool) -> None:
    from adept_actors.store import merge_estimates

    if not (path.exists() or os.path.isfile(stored.about["topology"]["calibration_file"] or "")):
        say(
            "The lab's present file cannot be found, so the new one starts from the run's own copy.", err=True
        )
    merge = merge_estimates(stored, path, dry=dry)
    written, kept = merge.written, merge.kept
    if written:
        rows = [(p.name, *change(old, new, p.unit, p.scale)) for p, old, new in written]
        _common.print_table(("parameter", "in the file", "estimate", "change"), rows)
    for p, theirs, ours in kept:
        present, estimate, _ = change(theirs, ours, p.unit, p.scale)
        say(f"Kept {p.name} at {present}, which someone else wrote. The estimate is {estimate}.")
    source = ", from a simulated run" if "simulation" in stored.about else ""
    say(f"{'Would write' if dry else 'Wrote'} {path}: {counted(len(written), 'value')} changed{source}.")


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
@_common.token_option
@_common.json_option
def watch(folder: Path, port: int, token_file: Path | None, as_json: bool) -> None:
    """Show a run on a live page, until stopped.

    Other users of this machine need a token, and add ?token=TOKEN to the address.
    """
    from adept_actors.report import serve_live_page

    def announce(url: str) -> None:
        if as_json:
            _common.print_json({"url": url})
        else:
            say(f"Watching {folder}. Open {url} in a browser. Ctrl-C stops.")

    serve_live_page(folder, port, _common.token_in(token_file), announce)


COMMANDS = (status, export, report, watch)
