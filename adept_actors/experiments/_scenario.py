"""The simulated chip that a forecast runs: the user's own, or a smaller one of the same kind."""

import copy
import dataclasses
import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from adept_actors.control import pace_of
from adept_actors.errors import InputError
from adept_actors.experiments._options import Options
from adept_actors.optimizers import emulated_seconds
from adept_actors.simulation import Device, World
from adept_actors.store import Stored, read_run
from adept_actors.topology import LoadedTopology, SimulationTable, assemble, kind_of, load_topology

_MOST_PARAMETERS = 600  # beyond this, a code of a family is forecast at a small distance
_SMALL_DISTANCES = {"repetition": 5, "surface": 3, "color": 3}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Scenario:
    """The flags of `adept plan`. What is None comes from the topology or the run folder."""

    source: str
    distance: int | None = None
    start_excess: float | None = None
    zeta0: float | None = None
    drift: str | None = None
    drift_excess: float | None = None
    drift_period_s: float | None = None
    window_rounds: int | None = None
    batch: int | None = None
    upload_time: str | float | None = None
    recalibrate_every: Sequence[str] = ()
    probe_budget: float | None = None
    counts_only: bool = False
    windows: int | None = None
    seeds: int | None = None
    seed: int = 0

    def settled(self) -> tuple[LoadedTopology, World, int, list[str]]:
        """The chip to simulate, how it runs, the rounds of a window, and what was assumed, in words."""
        stored = read_run(Path(self.source)) if Path(self.source).is_dir() else None
        if stored and self.distance:
            raise InputError("--distance goes with a topology, not with a run folder.")
        chip = stored.topology if stored else load_topology(self.source, distance=self.distance)
        small, assumed = _smaller(chip), []
        if small is not chip:
            distance = small.document["code"]["distance"]
            assumed.append(
                f"The same code at distance {distance} stands in for this one, since excess hardly depends on size."
            )
        table = copy.deepcopy(small.document.get("simulation", {}))
        if stored:
            timing = _timing(stored, small, self.batch)
            table = _as_measured(stored, small, timing) | {
                "window_rounds": stored.about["options"]["window_rounds"],
                "batch": timing.batch,
                "upload_s": timing.upload_s,
            }
            assumed.append(
                "The scales and the floor are as measured. Each parameter walks at its measured speed."
            )
        self._change(table, assumed)
        simulated = assemble({**small.document, "simulation": table}, chip.origin, small.codes, small.files)
        options = Options.among(vars(self) | {"drift": None, "sampler": "statistical"}).on(simulated)
        world = dataclasses.replace(options.world(), reset_s=timing.reset_s) if stored else options.world()
        return (
            dataclasses.replace(simulated, name=chip.name),
            world,
            options.controller()["window_rounds"],
            assumed,
        )

    def _change(self, table: dict[str, Any], assumed: list[str]) -> None:
        table.pop("event", None)  # no tuning mends those
        if self.start_excess is not None:
            table.pop("detune", None)
            table["start_excess"] = self.start_excess
        elif not (table.get("start_excess") or table.get("detune")):
            assumed.append("The chip starts at its optimum, since no --start-excess was given.")
        table |= {"floor": self.zeta0} if self.zeta0 else {}
        if (self.drift_excess is None) != (self.drift_period_s is None):
            raise InputError(
                "--drift-excess and --drift-period-s go together: how much drift, and in what time."
            )
        if self.drift_excess and self.drift == "none":
            raise InputError("--drift none goes without --drift-excess.")
        if self.drift_excess:
            table["clock"] = "wall"
            table["drift"] = [
                {"kind": self.drift or "walk", "excess": self.drift_excess, "period_s": self.drift_period_s}
            ]
        elif self.drift:
            table["drift"] = [each for each in table.get("drift", ()) if each["kind"] == self.drift] or [
                {"kind": self.drift}
            ]
        elif not table.get("drift"):
            table["drift"] = [{"kind": "none"}]
            assumed.append("Nothing drifts, since no --drift-excess was given.")


def _smaller(chip: LoadedTopology) -> LoadedTopology:
    code = chip.document["code"]
    distance = _SMALL_DISTANCES.get(code.get("family"), math.inf)
    if len(chip.parameters) <= _MOST_PARAMETERS or code.get("distance", 0) <= distance:
        return chip
    try:
        small = assemble(
            {**chip.document, "code": {**code, "distance": distance}}, chip.origin, None, chip.files
        )
        Device(small, SimulationTable.model_validate(small.document.get("simulation", {})))
    except InputError:  # it names single qubits
        return chip
    return small


class _Timing(NamedTuple):
    """How a stored run spent its time by the wall clock."""

    batch: int
    upload_s: float
    reset_s: float
    duty: float
    """The share of the time in which rounds ran."""


def _timing(stored: Stored, simulated: LoadedTopology, given_batch: int | None) -> _Timing:
    history, chip = stored.history, stored.about["topology"]
    rounds = stored.about["options"]["window_rounds"]
    rounds_s = emulated_seconds(rounds, chip["cycle_time_ns"])
    if "wall_s" in history:
        world = World(**stored.about["simulation"]["world"])
        duty = rounds_s * history.windows / history.sums("wall_s").sum()
        return _Timing(world.batch, world.upload_s, 0 if world.continuous else world.reset_s, duty)
    batch = max((stored.record.timing or {}).get("batches") or [given_batch or 1])
    waits_s = np.diff(np.sort(history.times))
    row_s = pace_of(waits_s[np.isfinite(waits_s)], -(-batch // history.width)).mean_s
    idle_s = max(row_s / history.width - rounds_s, 0)
    # The run cannot tell resets from uploads, so resets are taken to be no longer than the simulated computer's.
    shots = -(-rounds // Device(simulated, SimulationTable()).experiment.rounds)
    reset_s = min(idle_s / shots, World().reset_s)
    return _Timing(batch, batch * max(idle_s - shots * reset_s, 0), reset_s, rounds_s / (rounds_s + idle_s))


def _as_measured(stored: Stored, chip: LoadedTopology, timing: _Timing) -> dict[str, Any]:
    """A `[simulation]` table. On a smaller chip, each parameter takes after one of its kind."""
    if not any(response.drift is not None for response in stored.responses.values()):
        raise InputError(
            f"{stored.path}: has not measured a drift yet, which takes 500 windows of tuning.\n"
            "    Give its topology instead, with --drift-excess and --drift-period-s."
        )
    kinds = defaultdict(list)
    for each in stored.parameters:
        kinds[kind_of(each)].append(each.name)
    models = {kind: itertools.cycle(names) for kind, names in kinds.items()}
    # Drifts were measured in device time, and a random walk goes as the square root of the time.
    by_wall_clock = math.sqrt(timing.duty)
    truths, speeds = [], {}
    for parameter in chip.parameters:
        measured = stored.responses[next(models[kind_of(parameter)])]
        speeds[parameter.name] = (measured.drift or 0) * by_wall_clock
        truth: dict[str, Any] = {"name": parameter.name, "dead": measured.no_effect}
        if measured.scale:
            truth["scale"] = measured.scale
        if chip.channels.get(parameter.name) and (measured.error or "").startswith(("X", "Y", "Z")):
            truth["error"] = "random"
        truths.append(truth)
    table = {
        "clock": "wall",
        "parameter": truths,
        "drift": [{"kind": "walk", "amplitude": 1, "period_s": 1, "weights": speeds}],
    }
    floor = float(stored.history.mean_zeta()[len(stored.history.buckets) // 2 :].mean())
    try:
        Device(chip, SimulationTable(floor=floor))
    except (InputError, ValueError):  # the circuit's own noise is higher
        return table
    return {**table, "floor": floor}
