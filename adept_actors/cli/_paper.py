"""`adept reproduce`."""

import sys
from pathlib import Path

import click

from adept_actors._text import hint
from adept_actors.cli import _common
from adept_actors.cli._common import PATH, say
from adept_actors.errors import InputError


@click.command()
@click.argument("figures", nargs=-1, metavar="[FIGURE]...")
@click.option("--out", type=PATH, default="adept-figures", metavar="DIR", help="Where the pictures go.")
@_common.seed_option
@_common.json_option
def reproduce(figures: tuple[str, ...], out: Path, seed: int, as_json: bool) -> None:
    """Rerun the paper's experiments, simulated.

    A FIGURE is 1, 2, 3, 4 or supplement.
    """
    from adept_actors.experiments import FIGURES
    from adept_actors.report import DRAWINGS, save

    names = [name.lower().removeprefix("figure").removeprefix("fig").lstrip("-_ ") for name in figures]
    for given, name in zip(figures, names):
        if name not in FIGURES:
            raise InputError(f'there is no figure "{given}".{hint(name, FIGURES)}')
    _common.make_folder(out)
    rows = []
    for name in dict.fromkeys(names or FIGURES):
        say(f"running figure {name}", err=True)
        result = FIGURES[name](seed)
        save(DRAWINGS[name](result.data), out / f"figure-{name}.png")
        rows += [(name, row) for row in result.rows]
    if as_json:
        _common.print_json([{"figure": name, **vars(row), "holds": row.holds} for name, row in rows])
    else:
        _common.print_table(
            ("figure", "quantity", "paper", "simulated", "accepted", "kind", "holds"),
            [
                (
                    name,
                    row.quantity,
                    _common.short(row.paper),
                    _common.short(row.simulated),
                    f"{_common.short(row.low)} to {_common.short(row.high)}",
                    "fitted input" if row.fitted else "outcome",
                    "yes" if row.holds else "NO",
                )
                for name, row in rows
            ],
        )
        say(f"Pictures: {out}")
    if not all(row.holds for _, row in rows):
        sys.exit(1)


COMMANDS = (reproduce,)
