"""Runs sweeps until every free parameter has a footprint."""

from adept_actors._state import State
from adept_actors.actors._ledger import Window
from adept_actors.actors._schedule import Schedule
from adept_actors.actors._sweep import AMPLITUDES, Sweep
from adept_actors.topology._model import Topology


class Discovery:
    def __init__(self, topology: Topology, seed: int, *, everything: bool) -> None:
        self._given = self.topology = topology
        """With the footprints found so far."""
        self._seed = seed
        self._unknown = [n for n, p in enumerate(topology.parameters) if everything or p.checks is None]
        self._found: dict[int, list[int]] = {}
        self.sweep: Sweep | None = None

    def begin(self, schedule: Schedule) -> None:
        """Starts a sweep, if one is needed and none is running."""
        wanted = [n for n in self._unknown if n not in self._found and not schedule.frozen[n]]
        if wanted and self.sweep is None:
            self.sweep = Sweep(self._given, wanted, 0, schedule.next_id, self._seed)

    def tell(self, window: Window, schedule: Schedule) -> list[int] | None:
        """When the last sweep ends: the parameters that no check responded to."""
        sweep = self.sweep
        if sweep is None or not window.setting.swept or window.setting.id < sweep.first_id:
            return None
        sweep.tell(window.setting.id, window.counts, window.rounds)
        if not sweep.complete:
            return None
        found = {n: checks for n, checks in sweep.footprints().items() if not schedule.frozen[n]}
        silent = [n for n, checks in found.items() if not checks]
        self._found.update(found)
        if silent and sweep.attempt + 1 < len(AMPLITUDES):
            self.sweep = Sweep(self._given, silent, sweep.attempt + 1, schedule.next_id, self._seed)
            return None
        self.sweep = None
        self._apply()
        self.begin(schedule)
        return silent

    def state(self) -> State:
        sweep = self.sweep
        running = sweep and [sweep.parameters, sweep.attempt, sweep.first_id, sweep.state()]
        applied = self.topology is not self._given
        return {"found": dict(self._found), "applied": applied, "sweep": running}

    def restore(self, state: State) -> None:
        self._found, self.sweep = dict(state["found"]), None
        if state["applied"]:
            self._apply()
        if state["sweep"]:
            parameters, attempt, first_id, saved = state["sweep"]
            self.sweep = Sweep(self._given, parameters, attempt, first_id, self._seed)
            self.sweep.restore(saved)

    def _apply(self) -> None:
        names = self._given.checks
        changes = {n: {"checks": tuple(names[c] for c in checks)} for n, checks in self._found.items()}
        self.topology = self._given._changed(changes)
