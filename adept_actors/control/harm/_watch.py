"""Sees every window, claims some for tests and visits, and undoes what is found to do harm."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from adept_actors._additive import contrast, zeta_from_y
from adept_actors._state import ByCircuit, Stateful
from adept_actors._text import listing
from adept_actors.circuits import Sparse
from adept_actors.control._in_flight import HOLD, PAUSED, Decoded, Issued, Window
from adept_actors.control._record import Record
from adept_actors.control._settings import Fixed, SettingPlanner
from adept_actors.control.harm._comparison import Comparison, Harm
from adept_actors.control.harm._hiding import Hiding
from adept_actors.control.harm._holds import Holds
from adept_actors.control.harm._pulses import Pulser
from adept_actors.control.harm._step_watch import Event
from adept_actors.control.harm._trust import Decision, Trust
from adept_actors.control.harm._visits import Visits
from adept_actors.detection import Monitor, response
from adept_actors.messages import Alarm, Flags, Floats
from adept_actors.optimizers import SCALE_EXCESS, Allowance
from adept_actors.topology import LoadedTopology

_REVIEW_EVERY = 4  # windows of one circuit
_CAP_MARGIN = 9.0  # a cap is a promise, and a scale may be three times too large
_UNKNOWN_RISE = 10.0  # of a sweep's setting, since nobody knows yet which checks it reaches


@dataclass(init=False, eq=False)
class Watch(Stateful):
    reference: Floats
    """Replaced, never changed in place."""
    monitors: ByCircuit[Monitor]
    trust: Trust
    comparison: Comparison
    holds: Holds
    _hiding: Hiding
    _visits: ByCircuit[Visits]
    _shares: dict[int, float]
    """By circuit, the share of its windows that the comparison wants for visits; 0 if they would break a cap."""

    def __init__(
        self,
        topology: LoadedTopology,
        planner: SettingPlanner,
        allowance: Allowance,
        *,
        seed: int,
        reference_every: int | None,
        count_rounds: Callable[[int], int],
    ) -> None:
        self._planner, self._cap, self._least_share = planner, allowance.cap, 1 / (reference_every or np.inf)
        self.reference = self._start = planner.estimates
        circuits, pulser = topology.in_circuits, Pulser(topology, planner.guard)
        self.monitors = ByCircuit(lambda n: Monitor(circuits[n], partial(self._rise_since_start, n)))
        self.trust = Trust(pulser, planner, self.monitors, capped=allowance.cap is not None)
        observables = [max(each.code.circuit.num_observables, 1) if each.code else 1 for each in circuits]
        self.comparison = Comparison(len(topology.checks), observables, allowance.tolerated, count_rounds)
        self.holds, self._hiding = Holds(topology), Hiding(topology, planner, seed, allowance.tolerated)
        self._visits, self._shares = ByCircuit(lambda _: Visits(planner, seed)), {}
        self._deaths_changed = False
        self.update_holds()

    @property
    def pulser(self) -> Pulser:
        return self.trust.pulser

    @property
    def out_of_step(self) -> bool:
        return self.trust.out_of_step

    @property
    def is_harmed(self) -> bool:
        return bool(self.holds.resting.any()) or self.comparison.shows_harm

    def follow(self, topology: LoadedTopology) -> None:
        """After its footprints or the reference have changed."""
        if self.pulser.topology is not topology:
            self.trust.pulser = Pulser(topology, self._planner.guard)
        self.pulser.reference = self.reference

    def rebuild(self, record: Record, topology: LoadedTopology) -> None:
        """The stored estimates are taken as good, and what was resting rests again."""
        named = {each["kind"]: each for each in record.conditions}
        if harm := named.get("harm"):
            has_harmed = np.isin(list(topology.index), harm["parameters"])
            self.holds.rest(has_harmed & ~record.frozen, record.next_id)
        for circuit in range(len(topology.in_circuits)) if "stuck" in named else ():
            self.monitors[circuit].take_as_stuck(named["stuck"]["checks"])
        self.holds.has_logical = record.logical_results
        self.trust.steps.has_answered = bool((record.estimates != record.reference).any())
        self.comparison.rebuild(record.gain_sums, record.gain_since, record.next_id, record.shot_rounds)
        self.interrupt(list(range(len(record.estimates))))
        for event in (Event.UNANSWERED, Event.FAILED) if record.out_of_step else ():
            self.trust.steps.happen(event)
        self.update_holds()

    def interrupt(self, given: list[int]) -> None:
        """The caller has taken control. The present values of the `given` parameters are good by their word."""
        chosen = np.isin(np.arange(len(self.reference)), given)
        self.trust.steps.interrupt()
        self.trust.take_as_good(chosen)
        self.holds.say_again()
        self._hiding.interrupt()
        for visits in self._visits:
            visits.interrupt()

    def start_again(self, parameters: list[int]) -> None:
        """After a pause, or after these estimates were set: the last visit no longer holds."""
        self.comparison.forget(self._planner.next_id)
        self._hiding.forget(np.isin(np.arange(len(self.reference)), parameters))
        for visits in self._visits:
            visits.interrupt()
            visits.hurry()

    def update_holds(self) -> None:
        holds = self.holds
        self._planner.withhold(holds.unguarded, holds.resting | holds.dead)

    def levels(self) -> list[tuple[Sparse, Floats]]:
        """For each circuit, its footprints and the latest ζ of its checks. Any thread may ask."""
        now = {circuit: monitor.forecast.recent for circuit, monitor in self.monitors.items()}
        return [
            (pulser.footprints, now.get(circuit, 0) + np.full(len(pulser.topology.checks), 1e-12))
            for circuit, pulser in enumerate(self.pulser.in_circuits)
        ]

    def values(self, *, between_turns: bool) -> Fixed | None:
        """The next setting, unless it is free for tuning. Those who may claim it are asked by priority."""
        planner = self._planner
        if planner.paused:
            return Fixed(planner.estimates, PAUSED)
        visits, share = self._visits[planner.circuit], self._shares.get(planner.circuit, 0.0)
        if not self.out_of_step:
            visits.count_window(max(share, self._least_share))
        may_begin = between_turns and not (self.trust.steps.is_busy or visits.is_away)
        if trial := self._hiding.values(self.reference, may_begin=may_begin and not visits.is_due):
            return trial
        if test := self.trust.values(self.reference, may_begin=between_turns and not visits.is_away):
            visits.interrupt()
            return test
        if planner.is_all_held and self.holds.resting.any():
            return Fixed(planner.estimates, PAUSED)
        return visits.values(self.reference, may_begin=may_begin and bool(share or self._least_share))

    def expected_rise(self, setting: Issued) -> Floats | None:
        """For each check of its circuit, the share by which the setting should raise ζ above that at the estimates."""
        planner, pulser = self._planner, self.pulser.in_circuits[setting.circuit]
        if setting.swept:
            return np.full(len(pulser.topology.checks), _UNKNOWN_RISE)
        offsets = setting.values - planner.estimates
        return self._rise(
            setting.circuit, offsets * (planner.felt_scales != 0) if setting.probing else offsets
        )

    def monitor(self, window: Window) -> tuple[Window, list[Alarm]]:
        """The window without the checks that no optimizer should hear, and new alarms."""
        setting = window.setting
        monitor = self.monitors[window.setting.circuit]
        in_circuit = self.pulser.own_part(window)
        dead, is_tuning = monitor.dead, setting.role != PAUSED and not self._planner.is_all_held
        alarms = monitor.see(setting.id, in_circuit.counts, in_circuit.rounds, setting.rise, tuning=is_tuning)
        self._deaths_changed = monitor.dead is not dead and bool((monitor.dead != dead).any())
        if np.count_nonzero(left_out := monitor.left_out(in_circuit.counts, in_circuit.rounds)):
            heard = self.pulser.topology.of_chip(setting.circuit, 1 - left_out)
            window = window._replace(counts=window.counts * heard, rounds=window.rounds * heard)
        return window, alarms

    def see(self, window: Window, logical: Sequence[Decoded], *, decoder_has_failed: bool) -> list[Decision]:
        """Follows `monitor`. `logical` holds the results that the decoder has ready, of this window or earlier ones."""
        setting, planner, holds = window.setting, self._planner, self.holds
        self.comparison.windows += 1
        had_logical, was_out_of_step = holds.has_logical, self.out_of_step
        holds.see_window(has_result=any(result.shots for result in logical), has_failed=decoder_has_failed)
        decisions = [self._hold_the_dead() if self._deaths_changed else None]
        if setting.role != PAUSED and not setting.swept:
            decisions.append(self.trust.see(self.pulser.own_part(window), self.reference))
        if setting.tick % _REVIEW_EVERY == 1 and len(self.reference):
            self._review(setting.circuit)
        if self.out_of_step or was_out_of_step:
            self.comparison.start_afresh(planner.next_id)
            self.start_again([])
            holds.pardon(holds.resting, planner.next_id)  # the harm that they rest for was the wiring's
        else:
            decisions.append(self._compare(window, logical))
        if is_released := holds.is_due(planner.next_id):
            holds.release(planner.next_id)
            self.start_again([])
        if alarms := holds.alarms(planner.frozen, setting.id):
            decisions.append(Decision(tuple(alarms)))
        if any(decisions) or is_released or self.out_of_step or had_logical != holds.has_logical:
            self.update_holds()
        return [decision for decision in decisions if decision]

    def _rise(self, circuit: int, offsets: Floats) -> Floats | None:
        if not np.count_nonzero(offsets):
            return None
        return np.asarray(
            SCALE_EXCESS * (self.pulser.in_circuits[circuit].by_check @ (offsets / self.trust.scales) ** 2)
        )

    def _rise_since_start(self, circuit: int) -> Floats:
        rise = self._rise(circuit, self._planner.estimates - self._start)
        return np.zeros(len(self.pulser.in_circuits[circuit].topology.checks)) if rise is None else rise

    def _review(self, circuit: int) -> None:
        planner, comparison, monitor = self._planner, self.comparison, self.monitors[circuit]
        self.trust.review(self.reference)
        recent, samples = monitor.forecast.recent, monitor.forecast.samples
        rise = self._rise(circuit, (self.reference - planner.estimates) * ~planner.held)
        gain = 0.0
        if rise is not None:  # ζ cannot pass one half
            room = np.maximum(contrast(recent), 1e-9)
            gain = float(room * zeta_from_y(rise * response(recent) / room) @ samples / samples.sum())
        if comparison.predict(circuit, gain, monitor.forecast, self.pulser.topology.check_places[circuit]):
            self._visits[circuit].hurry()
        # A cap on probes also holds for visits, unless something is wrong.
        is_too_dear = (
            self._cap
            and rise is not None
            and _CAP_MARGIN * rise.max() > self._cap
            and not monitor.raised.any()
        )
        is_needless = planner.is_all_held
        share = comparison.share_of_visits(circuit, float(recent.mean()))
        self._shares[circuit] = 0.0 if (is_too_dear and not self.holds.has_logical) or is_needless else share
        if self.holds.has_logical:
            scales = self.trust.scales
            checks = self.pulser.footprints.sum(axis=1) / self.pulser.footprints.shape[1]
            self._hiding.review(self.reference, lambda moves: SCALE_EXCESS * checks * (moves / scales) ** 2)
        else:
            self._hiding.interrupt()

    def _hold_the_dead(self) -> Decision:
        """A parameter whose checks have all died goes back to its good value, so that it drags no neighbour along."""
        pulsers = self.pulser.in_circuits
        alive = sum(pulsers[circuit].footprints @ ~monitor.dead for circuit, monitor in self.monitors.items())
        seen = np.any([pulsers[circuit].seen for circuit, _ in self.monitors.items()], axis=0)
        before, self.holds.dead = self.holds.dead, seen & (alive == 0)
        self.start_again([])
        dead = self.monitors[self._planner.circuit].dead
        if dead.mean() > 0.5:
            self.trust.steps.hurry()
        # The death has also misled those that have other checks.
        misled = (pulsers[self._planner.circuit].footprints @ dead > 0) & ~before & ~self._planner.held
        if self.out_of_step or not misled.any():
            return Decision()
        self.trust.go_to(self.trust.good, misled)
        return Decision(moved=tuple(np.flatnonzero(misled).tolist()))

    def _compare(self, window: Window, logical: Sequence[Decoded]) -> Decision | None:
        self._hiding.see(window)
        # The walk to a visit is no fair sample of the tuned windows.
        harm = None if window.setting.role in (PAUSED, HOLD) else self.comparison.see(window)
        for result in logical:
            if result.role not in (PAUSED, HOLD):
                level = float(self.monitors[result.circuit].forecast.recent.mean())
                harm = self.comparison.see_logical(result, level) or harm
            if (hiding := self._hiding.see_logical(result)) is not None:
                return self._freeze(hiding)
        return harm and self._undo(harm)

    def _undo(self, harm: Harm) -> Decision | None:
        planner, topology = self._planner, self.pulser.topology
        moved = ~planner.held & (planner.estimates != self.reference)
        if harm.is_logical and harm.lowers_zeta and (hiding := self._hiding.likeliest(moved)).any():
            return self._freeze(hiding)
        blamed = ~planner.held & (True if harm.checks is None else self.pulser.footprints @ harm.checks > 0)
        if not blamed.any():
            self.comparison.forget(planner.next_id)
            return None
        order = self._go_back(blamed)
        rest, names = self.holds.rest(blamed, planner.next_id), self._names(order)
        checks = (
            ()
            if harm.checks is None
            else tuple(topology.checks[n] for n in np.flatnonzero(harm.checks).tolist())
        )
        what = f"{'the logical error' if harm.is_logical else 'ζ'} {harm.size:.0%} worse"
        what += f" on {listing(checks)}" if checks else ""
        message = f"tuning made {what}, so these went back to the reference, and rest for {rest:,} settings: "
        if not harm.is_logical:  # they may be wired wrongly
            self.trust.doubt(order[:4], self.reference)
        now = planner.next_id - 1
        alarms = (
            Alarm("harm", now, message + listing(names), checks, names),
            Alarm("rollback", now, f"went back to earlier values: {listing(names)}", checks, names),
        )
        return Decision(alarms, tuple(order))

    def _freeze(self, hiding: Flags) -> Decision | None:
        if not (hiding := hiding & ~self._planner.frozen).any():
            return None
        order = self._go_back(hiding)
        self._planner.frozen[order], names = True, self._names(order)
        message = "tuning lowered ζ but raised the logical error, so these went back to the reference, and are frozen: "
        return Decision(
            (Alarm("harm", self._planner.next_id - 1, message + listing(names), (), names),), tuple(order)
        )

    def _go_back(self, blamed: Flags) -> list[int]:
        """Returns those parameters, the one that had moved farthest first."""
        moves = np.where(blamed, np.abs(self._planner.estimates - self.reference) / self.trust.scales, -1)
        order: list[int] = np.argsort(-moves, kind="stable")[: np.count_nonzero(blamed)].tolist()
        self.trust.go_to(self.reference, blamed)
        self.start_again(order)
        return order

    def _names(self, parameters: list[int]) -> tuple[str, ...]:
        return tuple(self.pulser.topology.parameters[index].name for index in parameters)
