"""The report of a record, and its ζ over time as CSV."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from adept_actors.analysis import Replay
from adept_actors.report import _html
from adept_actors.report._canvas import FROZEN, TUNED, legend_beside, new_figure
from adept_actors.report._chip import Layout
from adept_actors.report._run_page import checks_gallery, logical_table

NOT_TUNED = "A record can be diagnosed but not tuned: tuning needs new settings to be run on the chip."


def replay_page(replay: Replay, summary: Mapping[str, Any], name: str) -> str:
    history, alarms = replay.history, summary["alarms"]
    figure, (mean, each) = new_figure("", 2, 1, (10, 6), sharex=True)
    mean.plot(history.middle_rounds(), history.mean_zeta(), color=TUNED, lw=0.8, label="mean over checks")
    mean.set_ylabel("ζ")
    zeta = np.array([own["zeta"] for own in summary["checks"].values()])
    edges = np.append(0, np.cumsum(history.sums("rounds")))
    relative = history.zeta().T / np.where(zeta > 0, zeta, 1)[:, None]
    cells = each.pcolormesh(edges, np.arange(len(zeta) + 1), relative, cmap="RdBu_r", vmin=0.4, vmax=1.6)
    figure.colorbar(cells, cax=each.inset_axes((1.02, 0, 0.02, 1)), label="ζ over the check's mean")
    each.set(xlabel="shot", ylabel="check")
    if len(zeta) <= 24:
        each.set_yticks(np.arange(len(zeta)) + 0.5, replay.topology.checks, parse_math=False)
    if alarms:
        shots = [alarm["shot"] for alarm in alarms]
        mean.plot(
            shots, [0.97] * len(shots), "v", color=FROZEN, transform=mean.get_xaxis_transform(), label="alarm"
        )
    legend_beside(mean)
    rows = [(f"{a['shot']:,}", a["kind"], a["message"], ", ".join(a["suspects"])) for a in alarms]
    sections = [
        ("Detection events", _html.picture(figure, "ζ over the shots")),
        (
            "Alarms",
            _html.table(("shot", "kind", "what", "suspects"), rows) if rows else _html.paragraph("None."),
        ),
        *(
            [("Logical errors, on the second half", logical_table(summary["logical"]))]
            if "logical" in summary
            else []
        ),
        ("The chip", _html.chip_map(Layout(replay.topology), zeta, "ζ")),
        ("Checks", checks_gallery(history, replay.topology.checks)),
    ]
    lead = f"{replay.shots:,} recorded shots; mean ζ {summary['zeta_mean']:.4f}. {NOT_TUNED}"
    return _html.page(f"{name}: replay", lead, _html.sections(sections))


def zeta_rows(replay: Replay) -> Iterator[Sequence[object]]:
    history = replay.history
    yield ["first_shot", "shots", *(f"zeta {check}" for check in replay.topology.checks)]
    for number, (shots, zeta) in enumerate(zip(history.sums("rounds")[:, 0], history.zeta().tolist())):
        yield [number * history.width * replay.window_shots, int(shots), *zeta]
