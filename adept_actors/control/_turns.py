"""The turns of a chip. Each circuit has a *lane* of its own, so that no probe is compared across two circuits."""

from collections.abc import Mapping, Sequence

from adept_actors._state import ByCircuit
from adept_actors.control._lane import Lane
from adept_actors.control._mail import Post, Report
from adept_actors.control._rota import Rota
from adept_actors.messages import Flags, Ints
from adept_actors.optimizers import MAX_TURN_WINDOWS
from adept_actors.topology import LoadedTopology


class Turns(ByCircuit[Lane]):
    def __init__(self, topology: LoadedTopology, frozen: Flags, *, paired: bool, ahead: bool) -> None:
        self.paired, self.ahead, self._circuits = paired, ahead, len(topology.in_circuits)
        self.rota = Rota(topology, frozen, paired=paired)
        super().__init__(lambda circuit: Lane(circuit, self.rota, paired=paired, ahead=ahead))

    def arrange(self, topology: LoadedTopology, frozen: Flags) -> None:
        self.rota = Rota(topology, frozen, paired=self.paired)
        for lane in self:
            lane.arrange(self.rota)

    def renew(self, free: Mapping[int, Ints]) -> None:
        """These groupings have a new optimizer, or nothing left to tune."""
        for lane in self:
            lane.leave_out(free)
        for number, own in free.items():
            self.rota.set_free(number, own)

    @property
    def cycle_windows(self) -> int:
        return max(lane.cycle_windows for lane in self)

    def end_turn(self) -> None:
        for lane in self:
            lane.end_turn()

    def begin_batch(self, circuit: int, setting_id: int, batch: int) -> None:
        """Another circuit's turn waits for it to come back only if the batches are too short for a whole turn."""
        for other, lane in self.items():
            has_waited = setting_id - lane.last_id > MAX_TURN_WINDOWS * self._circuits
            if other != circuit and (batch >= MAX_TURN_WINDOWS or has_waited):
                lane.end_turn()

    def asks(self, circuit: int, setting_id: int, tick: int, batch: int, left: int) -> Post:
        """An ask/tell optimizer has only one turn at a time."""
        if not self.paired and any(
            other != circuit and not lane.between_turns for other, lane in self.items()
        ):
            return []
        return self[circuit].asks(setting_id, tick, batch, left)

    def see_reports(self, reports: Sequence[Report], circuit: int) -> None:
        for report in reports:
            if report.alarms and any(alarm.kind in ("crash", "rollback") for alarm in report.alarms):
                for lane in self:
                    lane.plans.give_up(report.grouping)
            if report.turn is not None:
                self[report.turn.circuit].plans.see(report)
        if any(report.simultaneous for report in reports):
            self.rota.join_patterns()
        if not self.rota.alone and (revisions := [own.revision for own in reports if own.news is not None]):
            self[circuit].see_revisions(revisions)
