"""Watches every check's ζ for what no tuning can mend. All of it reads one forecast for each check."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from adept_actors._state import Stateful
from adept_actors.detection._forecast import RECENT, Forecast
from adept_actors.detection._shifts import Shifts
from adept_actors.detection._stuck import StuckChecks, rings
from adept_actors.detection._suspects import Change, Suspects
from adept_actors.messages import Alarm, Flags, Floats, Ints
from adept_actors.topology import LoadedTopology

# The share by which ζ may wander unremarked. While tuning, it also lags behind drifts.
_TOLERATED, _TOLERATED_WHILE_TUNING = 0.07, 0.2
_SCALE_DOUBT = 2.0  # the factor by which a scale may be too large


@dataclass(init=False, eq=False)
class Monitor(Stateful):
    forecast: Forecast
    _stuck: StuckChecks
    _shifts: Shifts

    def __init__(self, topology: LoadedTopology, moves: Callable[[], Floats]) -> None:
        """`moves` gives the share by which the estimates' moves would have raised each check of a still chip."""
        self._checks, self._moves, self.suspects = topology.checks, moves, Suspects(topology)
        self.forecast = Forecast(len(topology.checks))
        self._stuck, self._shifts = (
            StuckChecks(self._checks),
            Shifts(self._checks, self.forecast, self._least_ratios),
        )

    @property
    def stuck_checks(self) -> tuple[str, ...]:
        return self._named(self._stuck.stuck)

    @property
    def dead(self) -> Flags:
        """The stuck checks that tuning cannot mend."""
        return self._stuck.dead

    @property
    def raised(self) -> Flags:
        return self._shifts.raised

    @property
    def raised_checks(self) -> tuple[str, ...]:
        return self._named(self.raised)

    def see(
        self, setting_id: int, counts: Ints, rounds: Ints, rise: Floats | None, *, tuning: bool
    ) -> list[Alarm]:
        """`rise` is the share by which the setting should raise each check."""
        forecast, before = self.forecast, self.forecast.recent
        stuck = self._stuck.see(setting_id, counts, rounds, rise, forecast, tuning=tuning)
        reading = forecast.read(counts, rounds, rise)
        reading = reading._replace(heard=reading.heard & (self._stuck.evidence == 0))
        shifts = self._shifts.see(
            setting_id, reading, before, _TOLERATED_WHILE_TUNING if tuning else _TOLERATED
        )
        return [*map(self.suspects.of_dead, stuck), *map(self._with_suspects, shifts)]

    def left_out(self, counts: Ints, rounds: Ints) -> Flags:
        """The checks of this window that no optimizer should hear."""
        return self.dead | rings(counts, rounds) if (2 * counts > rounds).any() else self.dead

    def take_as_stuck(self, checks: Collection[str]) -> None:
        """For a run that is rebuilt from its record. Each stays so until it is seen to be healthy."""
        self._stuck.take_as_stuck(np.array([name in checks for name in self._checks]))

    def finish(self) -> list[Alarm]:
        """At the end of a record."""
        return list(map(self._with_suspects, self._shifts.finish(_TOLERATED)))

    def _least_ratios(self) -> Floats:
        """Errors of e scales raise ζ by |e|² / 10. So wherever the optimum lies, a move changes √ζ only so much."""
        return np.asarray((1 + _SCALE_DOUBT * np.sqrt(self._moves())) ** -2)

    def _named(self, flags: Flags) -> tuple[str, ...]:
        return tuple(self._checks[index] for index in np.flatnonzero(flags).tolist())

    def _with_suspects(self, alarm: Alarm) -> Alarm:
        if alarm.kind == "recovered":
            return alarm
        forecast = self.forecast
        # A stuck check says nothing of the qubits beside it.
        samples = np.where(self._stuck.stuck, 1e-3, RECENT * forecast.samples)
        return self.suspects.of_change(alarm, Change(forecast.usual, forecast.recent, samples))
