"""The `adept` program. Commands import what they need when they run, so that help is quick."""

import sys

import click

from adept_actors._text import printable
from adept_actors.cli import _compare, _folder, _paper, _replay, _run, _serve, _topology
from adept_actors.errors import AdeptError, InputError


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="adept-actors")
def adept() -> None:
    """Keeps a quantum computer calibrated from its detection events. Start with: adept run"""


for _module in (_run, _folder, _compare, _replay, _paper, _topology, _serve):
    for _command in _module.COMMANDS:
        adept.add_command(_command)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # not every terminal has a ζ
    try:
        adept(prog_name="adept")
    except (AdeptError, OSError) as error:
        click.echo(printable(str(error)), err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
