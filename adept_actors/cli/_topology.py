"""Commands for topology files: `patterns`, `check`, `init`, `schema` and `discover`."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from adept_actors._choices import DRIFTS
from adept_actors._text import counted, listing, read_text
from adept_actors.cli import _common
from adept_actors.cli._common import PATH, say
from adept_actors.errors import AdeptError, InputError

if TYPE_CHECKING:
    from adept_actors.topology import LoadedTopology


@click.command()
@click.argument("topology")
@_common.distance_option
@click.option("--out", type=PATH, metavar="PNG", help="The drawing. Default: patterns.png, unless --json.")
@_common.json_option
def patterns(topology: str, distance: int | None, out: Path | None, as_json: bool) -> None:
    """Show a topology's groupings and patterns."""
    from adept_actors.topology import load_topology, patterns_are_constant

    chip = load_topology(topology, distance=distance)
    _common.refuse_inputs([out or Path("patterns.png")] if out or not as_json else [], chip.sources)
    plan = [
        [
            {
                "parameters": [chip.parameters[p].name for p in g.parameters],
                "checks": [chip.checks[c] for c in g.checks],
            }
            for g in pattern
        ]
        for pattern in chip.patterns
    ]
    constant, remark = patterns_are_constant(chip)
    if as_json:
        circuits = {
            name: _detectors(circuit, circuit.checks)
            for name, circuit in zip(chip.circuits, chip.in_circuits)
        }
        _common.print_json(
            {
                "checks": _detectors(chip.in_circuits[0], chip.checks),
                **({"circuits": circuits} if circuits else {}),
                "parameters": {
                    p.name: {"qubits": p.qubits, "checks": p.checks or ()} for p in chip.parameters
                },
                "patterns": plan,
                "unseen": [p.name for p in chip.parameters if p.checks == ()],
                "constant_patterns": constant,
            }
        )
    else:
        _common.print_table(
            ("pattern", "groupings", "parameters", "its first grouping", "with the checks"),
            [
                (
                    number,
                    len(pattern),
                    sum(len(g["parameters"]) for g in pattern),
                    *(listing(names, 4) for names in pattern[0].values()),
                )
                for number, pattern in enumerate(plan, start=1)
            ],
        )
    for line in filter(None, [*_overview(chip), remark]):
        say(line, err=as_json)
    if plan and (out or not as_json):
        from adept_actors.report import draw_patterns, save

        out = out or Path("patterns.png")
        _common.make_folder(out.parent)
        save(draw_patterns(chip), out)
        say(f"Drawing: {out}", err=as_json)


def _detectors(chip: "LoadedTopology", checks: tuple[str, ...]) -> dict[str, list[int]]:
    """Of each check, in the chip's one circuit. A check that the circuit lacks has none."""
    known = chip.code.detectors_of_checks() if chip.code else {}
    return {name: known.get(name, []) for name in checks}


def _overview(chip: "LoadedTopology") -> list[str]:
    lines = [
        f"{chip.name}: {counted(len(chip.checks), 'check')}, {counted(len(chip.parameters), 'parameter')}, "
        f"{counted(len(chip.patterns), 'pattern')}."
    ]
    for footprint, meaning in (
        ((), "No check can see these, so they are never probed"),
        (None, "To be found by sweeping"),
    ):
        if names := [parameter.name for parameter in chip.parameters if parameter.checks == footprint]:
            lines.append(f"{meaning}: {listing(names)}")
    return lines


@click.command()
@click.argument("topology")
@_common.distance_option
@_common.json_option
def check(topology: str, distance: int | None, as_json: bool) -> None:
    """Validate a topology file or a circuit."""
    from adept_actors.simulation import ComputerCore, World
    from adept_actors.topology import load_topology

    chip = load_topology(topology, distance=distance)
    chip.refuse_start_outside_bounds()
    ComputerCore(chip, World(), 0)
    if as_json:
        sizes = {"checks": chip.checks, "parameters": chip.parameters, "patterns": chip.patterns}
        counts = {key: len(items) for key, items in sizes.items()}
        _common.print_json({"name": chip.name, **counts, "warnings": chip.traps})
    else:
        say("\n".join([*_overview(chip), *(f"Warning: {trap}" for trap in chip.traps)]))


@click.command()
@click.argument("circuit", type=PATH)
@click.option(
    "--out", type=PATH, metavar="TOML", help="Default: the circuit's name with .toml, in this folder."
)
@click.option(
    "--calibration",
    type=PATH,
    metavar="FILE",
    help="Propose parameters from this JSON, YAML, TOML or CSV file.",
)
def init(circuit: Path, out: Path | None, calibration: Path | None) -> None:
    """Write a commented topology file for a circuit.

    CIRCUIT is a stim, OpenQASM or Cirq JSON file. If it has no detectors, they are found, and written with it to a stim
    file beside the topology.
    """
    from adept_actors.circuits import is_circuit
    from adept_actors.topology import load_topology, proposal, starter

    if not is_circuit(circuit):
        raise InputError(
            f"{circuit}: init takes a circuit, in a file whose name ends in .stim, .qasm or .json."
        )
    out = out or Path(f"{circuit.stem}.toml")
    chip = load_topology(circuit)
    _common.refuse_existing(out)
    assert chip.code is not None
    is_stim, named = circuit.suffix.lower() == ".stim", circuit
    if not is_stim or chip.code.text != read_text(circuit):
        named = out.with_name(f"{out.stem}-detectors.stim" if is_stim else f"{out.stem}.stim")
        _common.refuse_existing(named)
    text, left_out = (
        proposal(chip.code, named, calibration, out) if calibration else (starter(chip, named, out), {})
    )
    if named != circuit:
        named.write_text(chip.code.text, encoding="utf-8")
        found = chip.code.circuit
        say(
            f"Wrote {named}, with {counted(found.num_detectors, 'detector')} and "
            f"{counted(found.num_observables, 'observable')}."
        )
    out.write_text(text, encoding="utf-8")
    if calibration is None:
        say("\n".join([*_overview(chip), f"Wrote {out}"]))
        return
    lines = [f"Left out, since {why}: {listing(names, 6)}" for why, names in left_out.items()]
    advice = "Its qubit names, scales and ranges are guesses: edit it before you tune."
    if left_out:
        advice += " It ends with a list of all that was left out."
    say("\n".join([*_overview(load_topology(out)), *lines, f"Wrote {out}. {advice}"]))


@click.command()
def schema() -> None:
    """Print the JSON Schema of topology files."""
    from adept_actors.topology import json_schema

    click.echo(json.dumps(json_schema(), indent=2))


@click.command()
@click.argument("topology")
@_common.distance_option
@click.option("--out", type=PATH, default="discovered.toml", metavar="TOML")
@click.option("--drift", type=click.Choice(DRIFTS), default="none", help="Of the simulated computer.")
@_common.window_rounds_option
@_common.seed_option
@_common.json_option
def discover(topology: str, out: Path, as_json: bool, **flags: Any) -> None:
    """Find footprints by sweeping.

    They are written into a copy of the topology.
    """
    import trio

    from adept_actors.api import open_controller
    from adept_actors.cli._progress import progress
    from adept_actors.experiments import Options
    from adept_actors.simulation import ComputerCore, World, produce
    from adept_actors.topology import load_topology, with_footprints

    chip = load_topology(topology, distance=flags["distance"])
    _common.refuse_existing(out)
    computer = ComputerCore(chip, World(drift=flags["drift"]), flags["seed"])

    rounds = Options.among(flags).on(chip).controller()["window_rounds"]

    async def sweep() -> dict[str, tuple[str, ...] | None] | None:
        async with open_controller(
            chip,
            window_rounds=rounds,
            seed=flags["seed"],
            discover=True,
        ) as controller:
            await produce(
                controller,
                computer,
                math.inf,
                lambda s, _: advance(s.id + 1, str),
                lambda: stop() or controller.footprints() is not None,
            )
            return controller.footprints()

    with _common.stop_on_signal() as stop, progress("window", None) as advance:
        footprints = trio.run(sweep)
    if footprints is None:
        raise AdeptError("Stopped before the sweep ended, so nothing is written.")
    found = {p.name: footprints[p.name] or () for p in chip.parameters if p.tune}
    out.write_text(with_footprints(topology, chip, found, out), encoding="utf-8")
    changed = [
        p.name
        for p in chip.parameters
        if p.tune and (p.checks is None or set(p.checks) != set(found[p.name]))
    ]
    if as_json:
        _common.print_json(
            {"windows": computer.windows, "footprints": found, "changed": changed, "simulated": True}
        )
    else:
        say(f"Swept {len(found):,} parameters in {computer.windows:,} simulated windows. Wrote {out}")
        say(f"New or changed footprints: {listing(changed) or 'none'}")


COMMANDS = (patterns, check, init, schema, discover)
