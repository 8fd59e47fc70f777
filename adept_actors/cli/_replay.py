"""`adept replay`."""

import os
from pathlib import Path
from typing import Any

import click

from adept_actors._text import listing, with_suspects
from adept_actors.cli import _common, _flags
from adept_actors.cli._common import PATH, say
from adept_actors.cli._summary import describe_logical
from adept_actors.errors import InputError

_SHOWN = 20


@click.command()
@click.argument("circuit")
@click.argument("events", type=PATH)
@click.option(
    "--circuit", "circuit_name", metavar="NAME", help="Which of a topology's circuits was recorded."
)
@click.option(
    "--format",
    "file_format",
    type=click.Choice(("01", "b8", "r8", "ptb64", "hits", "dets", "npy")),
    help="Default: the ending.",
)
@click.option(
    "--bit-order",
    "order",
    type=click.Choice(("little", "big", "reversed")),
    default="little",
    help="stim's; numpy's default packbits; or each shot from last to first, as in Qiskit.",
)
@click.option("--measurements", is_flag=True, help="EVENTS holds raw measurements.")
@click.option("--sweep", type=PATH, metavar="FILE", help="The sweep bits of the measurements.")
@click.option("--observables", type=PATH, metavar="FILE", help="Each shot's real flips, for --logical.")
@click.option("--appended-observables", "appended", is_flag=True, help="Each shot in EVENTS ends with them.")
@click.option("--logical", is_flag=True, help="Decode the second half, also with weights from the first.")
@_flags.decoder_option
@click.option("--error-model", is_flag=True, help="Write estimated.dem, from the correlations of detectors.")
@click.option("--out", type=PATH, metavar="DIR", help="Default: a new adept-replay-N.")
@_common.json_option
def replay(circuit: str, events: Path, file_format: str | None, out: Path | None, **flags: Any) -> None:
    """Diagnose a recorded experiment. A record cannot be tuned."""
    import csv

    from adept_actors.analysis import (
        RecordedExperiment,
        estimated_model,
        logical_errors,
        replay_record,
        why_undecodable,
    )
    from adept_actors.cli._progress import progress
    from adept_actors.topology import load_topology

    chip = load_topology(circuit)
    if len(chip.circuits) > 1 and flags["circuit_name"] is None:
        raise InputError(
            f"{circuit}: has several circuits. Say which one was recorded, with --circuit NAME.\n"
            f"    known: {listing(chip.circuits, 30)}"
        )
    chip = chip.in_circuits[chip.circuit_number(flags["circuit_name"])]
    if (code := chip.code) is None:
        raise InputError(f"{circuit}: has no circuit, so its detectors are not known.")
    kinds = {name: flags[name] for name in ("measurements", "appended", "sweep", "observables", "order")}
    record = RecordedExperiment(code, events, file_format, **kinds)
    if flags["logical"] and not record.has_observables:
        raise InputError(
            "--logical needs a circuit with observables, and --observables, --appended-observables or --measurements."
        )
    folder = out or _common.new_folder_name("adept-replay")
    inputs = [*chip.sources, events, flags["sweep"], flags["observables"]]
    outputs = [folder / name for name in ("replay.html", "zeta.csv", "estimated.dem")]
    _common.refuse_inputs(outputs, inputs)
    for output in filter(os.path.lexists, outputs):
        _common.refuse_existing(output)
    cause = why_undecodable(code, flags["decoder"]) if flags["logical"] else None
    if cause:
        say(f"Warning: {cause}\n    The record is diagnosed without its logical errors.", err=True)
    with progress("byte", record.file.size) as advance:
        result = replay_record(
            chip, code, record, lambda n: advance(record.file.position, lambda: f"shot {n:,}")
        )
    summary, warnings = result.summary(), list[str]()
    if flags["logical"] and not cause:
        summary["logical"], warnings = logical_errors(code, record, result.shots, flags["decoder"])
    summary["warnings"] = record.warnings + warnings
    for warning in summary["warnings"]:
        say(f"Warning: {warning}", err=True)
    summary["warnings"] += [cause] if cause else []
    model = estimated_model(code, record) if flags["error_model"] else None

    from adept_actors.report import NOT_TUNED, replay_page, zeta_rows

    page = _common.make_folder(folder) / "replay.html"
    page.write_text(replay_page(result, summary, events), encoding="utf-8")
    with (folder / "zeta.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(zeta_rows(result))
    if model is not None:
        model.to_file(folder / "estimated.dem")
    if flags["as_json"]:
        _common.print_json({**summary, "report": str(page)})
        return
    say(f"{events}: {result.shots:,} shots, mean ζ {summary['zeta_mean']:.4f}\n{NOT_TUNED}\n")
    highest = sorted(summary["checks"].items(), key=lambda item: -item[1]["zeta"])[:_SHOWN]
    _common.print_table(
        ("check, highest first", "ζ"), [(name, f"{each['zeta']:.4f}") for name, each in highest]
    )
    say(f"\nAlarms: {result.alarm_count or 'none'}")
    for alarm in summary["alarms"][:_SHOWN]:
        words = f"  shot {alarm['shot']:,}: {alarm['kind']}: {alarm['message']}"
        say(with_suspects(words, alarm["suspects"]))
    if result.alarm_count > _SHOWN:
        say(f"  and {result.alarm_count - _SHOWN:,} more: see the report")
    say("\n".join([*describe_logical(summary.get("logical")), f"Report: {page}"]))


COMMANDS = (replay,)
