"""The `adept` program. Commands import what they need when they run, so that help is quick."""

import os
import sys

import click

from adept_actors._text import printable
from adept_actors.cli import _budget, _compare, _folder, _paper, _plan, _replay, _run, _serve, _topology
from adept_actors.errors import AdeptError, InputError

# Each kind of user's commands, with an example of each.
GROUPS = {
    "Run a simulated computer": {
        "run": "lab --sampler statistical --duration 10min --out monday",
        "resume": "monday --windows 4000",
        "compare": "--optimizer adaptive --optimizer parabolic --drift walk",
        "reproduce": "4 --out figures",
        "plan": "lab --start-excess 0.04 --batch 40 --upload-time 2s",
    },
    "Bring your own code or chip": {
        "init": "memory.stim --calibration chip.json",
        "check": "memory.toml",
        "patterns": "surface --distance 5",
        "discover": "memory.toml --out found.toml",
        "schema": "> topology.schema.json",
        "replay": "memory.stim events.b8",
    },
    "Tune hardware from your control software": {
        "serve": "memory.toml --reference-every 20 --out monday",
        "control": "roll-back 03:00 --connect 127.0.0.1:7463",
        "wiring": "--connect 127.0.0.1:7463",
        "simulate": "memory.toml --connect 127.0.0.1:7463",
    },
    "Look at any run": {
        "watch": "monday",
        "status": "monday",
        "budget": "monday --out budget.png",
        "report": "monday",
        "export": "monday --calibration chip.json",
    },
}


class Grouped(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, names in GROUPS.items():
            with formatter.section(heading):
                formatter.write_dl(
                    [(name.ljust(9), self.commands[name].get_short_help_str(66)) for name in names]
                )


@click.group(
    cls=Grouped,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="\b\nExample:\n  adept run",
)
@click.version_option(package_name="adept-actors")
def adept() -> None:
    """Keeps a quantum computer calibrated from its detection events."""


_EXAMPLES = {name: example for group in GROUPS.values() for name, example in group.items()}
for _module in (_run, _folder, _budget, _compare, _replay, _paper, _plan, _topology, _serve):
    for _command in _module.COMMANDS:
        _command.epilog = f"\b\nExample:\n  adept {_command.name} {_EXAMPLES[str(_command.name)]}"
        for _option in _command.params:
            # On each option, and not on the group, where the manual's generator would not see it.
            if isinstance(_option, click.Option) and not _option.is_flag:
                _option.show_default = isinstance(_option.default, str | int | float)
        adept.add_command(_command)


def main() -> None:
    # The matrices are small, so more threads would only spin on cores that workers could use.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # Not every terminal has a ζ. A file or a pipe gets UTF-8, since a code page would lose names.
            stream.reconfigure(errors="replace", encoding=None if stream.isatty() else "utf-8")
    try:
        adept(prog_name="adept")
    except (AdeptError, OSError) as error:
        click.echo(printable(str(error)), err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
