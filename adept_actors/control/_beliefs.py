"""Takes in what the groupings believe: it moves the estimates, and keeps what is known of each parameter's effect."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adept_actors._state import Stateful
from adept_actors.control._bounds import BoundWatch
from adept_actors.control._effects import Effects
from adept_actors.control._mail import Block, Report
from adept_actors.control._settings import SettingPlanner
from adept_actors.control._shared_drift import SharedDrift
from adept_actors.control._signatures import KnownSignatures
from adept_actors.messages import Alarm, Floats, Ints
from adept_actors.optimizers import Belief, Misses
from adept_actors.topology import LoadedTopology


class Outcome(NamedTuple):
    changed: list[int]
    alarms: list[Alarm]


@dataclass(init=False, eq=False)
class Beliefs(Stateful):
    effects: Effects
    signatures: KnownSignatures
    shared: SharedDrift
    bounds: BoundWatch

    def __init__(self, topology: LoadedTopology, planner: SettingPlanner) -> None:
        self._planner, self._turns, self._one_circuit = planner, planner.turns, len(topology.in_circuits) == 1
        self.effects, self.signatures = Effects(topology), KnownSignatures(len(topology.parameters))
        self.shared = SharedDrift(topology)
        self.bounds = BoundWatch(topology, planner.guard, overshoots=planner.turns.paired)

    def forget(self) -> None:
        self._planner.felt_scales = np.full_like(self._planner.felt_scales, np.nan)
        self.effects.forget()
        self.shared.restart()

    def without_shared_drift(self, block: Block) -> Block:
        if self.shared.is_followed:
            values = block.windows.values
            values -= self.shared.offsets(float(block.windows.setting_ids.mean()))
        return block

    def absorb(self, reports: Sequence[Report], reference: Floats) -> Outcome:
        for report in reports:
            if report.signatures:
                self.signatures.see(self._members(report), report.signatures, one_circuit=self._one_circuit)
        # Unless all groupings probe at once, a turn has too few misses to average.
        if not self._turns.arrangement.alone and (missed := [report for report in reports if report.misses]):
            misses = Misses(*np.concatenate([report.misses for report in missed if report.misses], axis=1))
            index = np.concatenate(list(map(self._members, missed)))
            self.shared.see(index, misses, missed[-1].measured_at, missed[-1].horizon)
        believing = [report for report in reports if report.belief]
        return self._take(believing, reference) if believing else Outcome([], [])

    def _members(self, report: Report) -> Ints:
        return self._turns.places[report.grouping].parameters

    def _take(self, reports: list[Report], reference: Floats) -> Outcome:
        planner, members = self._planner, list(map(self._members, reports))
        times = [(report.as_of, report.horizon) for report in reports]
        as_of, horizons = np.repeat(times, list(map(len, members)), axis=0).T
        beliefs = np.concatenate([report.belief for report in reports if report.belief], axis=1)
        is_free = ~planner.held[index := np.concatenate(members)]
        index, belief, alarms = index[is_free], Belief(*beliefs[:, is_free]), []
        if self._turns.paired:
            self.effects.see(index, belief, reference)
            planner.felt_scales, alarms = self.effects.felt_scales(), self.effects.alarms(planner.next_id - 1)
            if self.shared.is_followed:
                belief = self._with_shared_drift(
                    index, belief, reports[-1].as_of, max(reports[-1].horizon, 1)
                )
            # A parameter that does nothing follows no drift, but stays at its reference.
            idle = self.effects.idle[index]
            belief = belief._replace(
                estimates=np.where(idle, reference[index], belief.estimates),
                velocities=~idle * belief.velocities,
            )
        planner.absorb(index, belief, as_of[is_free], horizons[is_free])
        return Outcome(index.tolist(), alarms + self.bounds.see_belief(index, belief, planner.next_id - 1))

    def _with_shared_drift(self, index: Ints, belief: Belief, now: int, horizon: int) -> Belief:
        first, last = self.shared.offsets(now, now + horizon)[:, index]
        return belief._replace(
            estimates=belief.estimates + first,
            uncertainties=np.sqrt(belief.uncertainties**2 + self.shared.variances()[index]),
            velocities=belief.velocities + (last - first) / horizon,
        )
