"""`adept compare`."""

import contextlib
import json
from pathlib import Path
from typing import Any

import click

from adept_actors._choices import DRIFTS
from adept_actors._text import counted
from adept_actors._units import duration
from adept_actors.cli import _common, _flags
from adept_actors.cli._common import PATH, say
from adept_actors.cli._summary import RIVAL_IS_FAVOURED
from adept_actors.errors import AdeptError


@click.command()
@click.argument("topology", default="chain9")
@click.option(
    "--distance", type=int, multiple=True, metavar="D", help="For a topology with a family. May be repeated."
)
@_flags.tune_option
@click.option(
    "--optimizer",
    "optimizers",
    metavar="NAME[,KEY=VALUE]...",
    multiple=True,
    help=f"{_flags.OPTIMIZER_HELP} May be repeated, with options as in spsa,gain=0.1. Default: the first three.",
)
@_flags.probe_flags
@_flags.counts_only_option
@click.option(
    "--drift", type=click.Choice(DRIFTS), multiple=True, help="May be repeated. Default: the file's."
)
@_flags.chip_flags
@_flags.recalibrate_option
@_flags.logical_flags
@click.option("--windows", type=click.IntRange(1, 2**53), metavar="N", help="In each run. Default: 1,000.")
@click.option("--duration", metavar="TIME", help="The same as a time, as for adept run.")
@_common.window_rounds_option
@click.option("--seeds", type=click.IntRange(1, 10_000), default=5, metavar="N", help="Runs of each case.")
@_common.seed_option
@_flags.pool_flags
@click.option("--out", type=PATH, metavar="DIR", help="Default: a new adept-compare-N.")
@_common.json_option
def compare(out: Path | None, **flags: Any) -> None:
    """Run optimizers side by side, on the same simulated drifts."""
    from adept_actors.analysis import sliver_of_trace, trace_in_words
    from adept_actors.cli._progress import progress
    from adept_actors.cluster import open_pool
    from adept_actors.experiments import Contest

    contest = Contest(flags["topology"], flags["optimizers"], flags, _common.command_line())
    if out:
        _common.refuse_inputs([out / "compare.png", out / "compare.json"], contest.chips[0].sources)
        _common.make_folder(out)
    with (
        # Dask cannot be closed after a KeyboardInterrupt in the middle of one of its calls.
        _common.stop_on_signal() if flags["cluster"] else contextlib.nullcontext(bool) as stop,
        open_pool(flags["workers"], flags["cluster"], stop) as pool,
        progress("run", contest.run_count) as advance,
    ):
        advance(0, str)
        rows = contest.rows(pool, lambda n: advance(n, str))

    from adept_actors.report import draw_comparison, save

    title = f"{contest.chips[0].name}, simulated with the {flags['sampler']} sampler"
    picture = _common.make_folder(out or _common.new_folder_name("adept-compare")) / "compare.png"
    save(draw_comparison(rows, title), picture)
    numbers = picture.with_suffix(".json")
    numbers.write_text(json.dumps(rows, indent=1, allow_nan=False), encoding="utf-8")
    if flags["as_json"]:
        _common.print_json(rows)
    else:
        say(
            f"{title}: {counted(flags['seeds'], 'run')} of {contest.windows:,} windows each, less their first tenth.\n"
        )
        _print_tables(rows)
        if traced := next((row for row in rows if row["trace_covered"] is not None), None):
            sliver = sliver_of_trace(traced["trace_covered"], contest.windows)
            say(sliver or f"The measured trace: {trace_in_words(traced)}.")
        say(f"\nPicture: {picture}\nNumbers: {numbers}")
    if crashes := {row["optimizer"]: row["crashed"] for row in rows if row["crashed"]}:
        raise AdeptError("\n".join(f"{name} crashed: {why}" for name, why in crashes.items()))


def _print_tables(rows: list[dict[str, Any]]) -> None:
    keys = (
        ["drift", "optimizer"]
        if len({row["distance"] for row in rows}) == 1
        else ["distance", "drift", "optimizer"]
    )

    intervals = [duration(rival["every_s"]) for rival in rows[0]["recalibrated"]]

    def excess(row: dict[str, Any]) -> str:
        if row["crashed"]:
            return "crashed"
        return f"{100 * row['excess']:.2f}" + (
            f" ± {100 * row['excess_error']:.2f}" if row["excess_error"] else ""
        )

    _common.print_table(
        (
            *keys,
            "excess, % ± standard error",
            "frozen, %",
            *(f"recalibrated every {x}, %" for x in intervals),
        ),
        [
            (
                *map(row.get, keys),
                excess(row),
                f"{100 * row['excess_frozen']:.1f}",
                *(f"{100 * rival['excess']:.1f}" for rival in row["recalibrated"]),
            )
            for row in rows
        ],
    )
    if intervals:
        say(RIVAL_IS_FAVOURED)
    if any("logical" in row for row in rows):
        say("")
        _common.print_table(
            (*keys, "case", "logical error per round", "95% interval", "spread in time", "Λ"),
            [
                (
                    *map(row.get, keys),
                    case.replace("_", ", "),
                    f"{value['per_round']:.2e}",
                    f"{value['low']:.2e} to {value['high']:.2e}",
                    "" if value["spread"] is None else f"{value['spread']:.0%}",
                    f"{value['lambda']:.2f} ± {value['lambda_error']:.2f}" if "lambda" in value else "",
                )
                for row in rows
                for case, value in row.get("logical", {}).items()
            ],
        )


COMMANDS = (compare,)
