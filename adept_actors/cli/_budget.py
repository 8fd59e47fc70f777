"""`adept budget`, and the table of responses that `adept status` shows."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from adept_actors._text import with_suspects
from adept_actors.cli import _common
from adept_actors.cli._common import PATH, say

if TYPE_CHECKING:
    from adept_actors.store import Stored

_SHOWN = 8


@click.command()
@click.argument("folder", type=PATH)
@click.option(
    "--advice", is_flag=True, help="Print only what to freeze and which scales to correct, as TOML."
)
@click.option(
    "--inline", is_flag=True, help="With --advice: for a topology whose parameters are one inline list."
)
@click.option("--out", type=PATH, metavar="PNG", help="Draw the budget.")
@_common.json_option
def budget(folder: Path, advice: bool, inline: bool, out: Path | None, as_json: bool) -> None:
    """Say where tuning gained, and what it cannot mend."""
    from adept_actors.analysis import advice_as_toml, error_budget
    from adept_actors.store import read_run

    stored = read_run(folder)
    found = error_budget(stored)
    source = ", simulated" if found["simulated"] else ""
    title = f"{stored.topology.name}{source}: {stored.history.windows:,} windows"
    if out:
        from adept_actors.report import draw_budget, save

        _common.refuse_existing(out)
        save(draw_budget(found, title), out)
    if as_json:
        _common.print_json(found)
        return
    if advice or inline:
        say(advice_as_toml(found, inline=inline) or "# Nothing needs to change.")
        return
    say(
        f"{title}\nTuning has lowered ζ by {found['gain']:.2%}, and its probes have added {found['cost']:.2%}."
    )
    for part, heading in (("kinds", "kind"), ("qubits", "qubit"), ("gates", "gate")):
        say("")
        rows = [
            (
                each["name"],
                f"{each['gain']:.3%}",
                f"{each['gain'] / (found['gain'] or 1):.0%}",
                f"{each['cost']:.3%}",
            )
            for each in found[part][:_SHOWN]
        ]
        _common.print_table((heading, "gain", "share", "cost"), rows)
    high = "" if found["high_checks"] else " none"
    say(f"\nChecks that are high for a reason that no parameter mends:{high}")
    for check in found["high_checks"][: 3 * _SHOWN]:
        words = f"  {check['check']}: ζ is {check['zeta']:.3f}, where {check['usual']:.3f} would be usual"
        say(with_suspects(words, check["suspects"]))
    say(
        f"\nParameters to freeze: {len(found['no_effect']) + len(found['not_paying']):,}. "
        f"Scales to correct: {len(found['scales']):,}. To list them: adept budget {folder} --advice"
    )


def print_responses(stored: "Stored") -> None:
    """Of the parameters that have gained most, and the drifts that kinds share."""
    from adept_actors.analysis import shared_drifts

    gainers = [
        (p, response) for p, response in zip(stored.parameters, stored.responses.values()) if response.gain
    ]
    gainers.sort(key=lambda pair: -(pair[1].gain or 0))
    if gainers:
        say("")
        _common.print_table(
            ("gained most", "scale given", "measured", "error", "drift in 1 s", "gain", "cost"),
            [
                (
                    p.name,
                    *(_common.rounded_if_known(x, p.unit) for x in (p.scale, each.scale)),
                    each.error or "not known yet",
                    _common.rounded_if_known(each.drift, p.unit),
                    f"{each.gain:.3%}",
                    f"{each.cost:.3%}",
                )
                for p, each in gainers[:_SHOWN]
            ],
        )
        for words in shared_drifts(stored)[:_SHOWN]:
            say(f"Together, {words}.")
        say(f"More: adept budget {stored.path}")


COMMANDS = (budget,)
