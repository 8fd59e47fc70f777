"""Does tuning, with its probes, beat the reference? One comparison gives the gain and finds harm, for any optimizer.

`detection/_gain.py` turns each visit into a difference. A CUSUM of those (Page, 1954) finds harm that is plain, and is
clipped, so that a burst cannot decide it. Harm that is too slight for that shows in the gain itself, in the end.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adept_actors._state import ByCircuit, State, Stateful
from adept_actors.control._in_flight import REFERENCE, Decoded, Window
from adept_actors.detection import GAIN_SUMS, Difference, Forecast, GainMeter, both_gains, visit_windows
from adept_actors.messages import Flags, Floats, Gain, Ints

_CLIP, _DRIFT = 3.0, 0.5  # standard deviations
_HARM_AT, _SUSPECT_AT = 12.5, 2.0  # so harm takes five visits at least
_CLEARLY, _LEAST_VISIT_WINDOWS = 4.0, 12  # standard errors of the gain, as in the verdict
_ON_ONE_CHECK = 5.0  # times what is tolerated of the chip, since a check lags behind each jump of its own
_CLEARLY_HELPED = 0.2  # a check whose ζ tuning lowers by this share is spared when the chip is harmed
_VISITS_COST = 0.0003  # the excess that visits may cost, while nothing is suspected
_USUAL_SHARE, _MOST_SHARE = 0.05, 0.3  # of the windows, where visits are cheap; and while harm is suspected
_GROWN, _SMALL_GAIN = 3.0, 0.03  # a predicted gain is measured again when it has grown so many times
_LOGICAL_LEVERAGE = 6.0  # a gain in ζ may come with so many times as large a one in the logical error
_CHIP, _LOGICAL = -2, -1  # the evidence has an entry for each check, and then these


class Harm(NamedTuple):
    checks: Flags | None
    """Those whose ζ is harmed, unless it is the whole chip's."""
    is_logical: bool
    size: float
    """As a share of the rate at the reference."""
    lowers_zeta: bool


@dataclass(init=False, eq=False)
class _InCircuit(Stateful):
    zeta: GainMeter
    logical: GainMeter
    bar: Floats | None = None
    """The ζ of each check, and of the chip, from which tuning would be worse than the last visit."""
    predicted: float = 0.0
    predicted_at_visit: float = 0.0
    """These two are gains in ζ."""
    unpredicted: float = 0.0
    """By how much visits have shown more than that, of late."""

    def __init__(self) -> None:
        self.zeta, self.logical = GainMeter(follows_prediction=True), GainMeter(follows_prediction=False)


@dataclass(init=False, eq=False)
class Comparison(Stateful):
    _circuits: ByCircuit[_InCircuit]
    _evidence: Floats
    _rises: Floats
    """The share by which tuning has raised each rate, while its evidence grew."""
    _sums_at_harm: Floats
    shot_rounds: list[int]
    """For each circuit; 0 until a logical result of it has come."""
    windows: int = 0
    since: int = 0
    """How many of the run's `windows` do not count."""
    first_id: int = 0
    """Nor do the results of settings before this one, which may still come."""

    def __init__(
        self, checks: int, observables: list[int], tolerated: float, count_rounds: Callable[[int], int]
    ) -> None:
        """`tolerated` is the share by which tuning may raise the chip's ζ, or the logical error.

        `observables` are those of each circuit.
        """
        self._count_rounds, self.shot_rounds = count_rounds, [0] * len(observables)
        self.observables = observables
        self._tolerated = tolerated * np.append(np.full(checks, _ON_ONE_CHECK), [1, 1])
        # With many checks, one of them has some evidence by chance.
        self._handicaps = np.append(np.full(checks, math.log(checks)), [0, 0])
        self.start_afresh(0)

    def start_afresh(self, first_id: int) -> None:
        """For a new reference; and while the run is out of step, since nobody knows when that fault began."""
        self._circuits, self.since = ByCircuit(lambda _: _InCircuit()), self.windows
        self.forget(first_id)

    def forget(self, first_id: int) -> None:
        """The estimates were set, so what is known of harm no longer holds. The gain so far does."""
        for circuit in self._circuits:
            circuit.zeta.forget()
            circuit.logical.forget()
            circuit.bar, circuit.unpredicted = None, 0.0
        self._evidence, self._rises = np.zeros((2, len(self._tolerated)))
        self._sums_at_harm, self.first_id, self._suspicion = self.sums(), first_id, 0.0

    def restore(self, state: State) -> None:
        super().restore(state)
        self._suspicion = float((self._evidence - self._handicaps).max())

    def rebuild(self, sums: Floats, since: int, first_id: int, shot_rounds: Sequence[int]) -> None:
        self.since, self.shot_rounds = since, list(shot_rounds)
        for number, (of_zeta, of_logical) in enumerate(zip(*sums.reshape(2, -1, GAIN_SUMS))):
            self._circuits[number].zeta.rebuild(of_zeta)
            self._circuits[number].logical.rebuild(of_logical)
        self.forget(first_id)

    def sums(self) -> Floats:
        """A row for ζ, and one for the logical error. Any thread may ask."""
        return self._table(
            (n, circuit.zeta.sums, circuit.logical.sums) for n, circuit in self._circuits.items()
        )

    def take_latest(self) -> dict[str, Floats]:
        """What has been added to the sums since the last call, as series of the history."""
        each = self._circuits.items()
        zeta, logical = self._table(
            (n, meters.zeta.take_latest(), meters.logical.take_latest()) for n, meters in each
        )
        return {"gain": zeta} | ({"logical_gain": logical} if any(self.shot_rounds) else {})

    def gain(self) -> Gain | None:
        return both_gains(self.sums(), self.shot_rounds, self.observables)

    @property
    def shows_harm(self) -> bool:
        return self._harm_in(self.sums()) is not None

    def predict(self, circuit: int, gain: float, forecast: Forecast, places: Ints) -> bool:
        """Takes the gain in ζ that the estimates' moves imply. True if the last visit is out of date.

        `places` are those of the circuit's checks on the chip.
        """
        here, level = self._circuits[circuit], float(forecast.recent.mean())
        here.predicted = gain
        if here.bar is None:
            return False
        has_risen = (
            level > here.bar[-1] or (forecast.recent - 3 * forecast.recent_error() > here.bar[places]).any()
        )
        if has_risen or gain > _GROWN * here.predicted_at_visit + _SMALL_GAIN * level:
            here.bar = None
        return here.bar is None

    def share_of_visits(self, circuit: int, level: float) -> float:
        """A window at the reference loses what tuning gains, so visits are rarer the larger the gain."""
        here = self._circuits[circuit]
        # A burst during a visit looks like a gain, but no move explains it.
        gain = min(here.predicted + here.unpredicted, 4 * here.predicted, level) / (level + 1e-30)
        most = _MOST_SHARE if self._suspicion > _SUSPECT_AT else _USUAL_SHARE
        return min(most, _VISITS_COST * math.exp(2 * max(self._suspicion, 0)) / max(gain, 1e-9))

    def see(self, window: Window) -> Harm | None:
        setting, here = window.setting, self._circuits[window.setting.circuit]
        if setting.id < self.first_id or not window.rounds.any():
            return None
        found = here.zeta.see(
            window.counts, window.rounds, here.predicted, is_visit=setting.role == REFERENCE
        )
        if found is None:
            return None
        here.bar = found.reference * (1 + self._tolerated[:_LOGICAL]) + 2 * found.error
        here.predicted_at_visit = found.predicted
        # Where events are rare, one visit says little.
        spread = (_SMALL_GAIN * found.tuned[-1] + found.predicted / 2) ** 2
        surprise = found.reference[-1] - found.tuned[-1] - found.predicted - here.unpredicted
        here.unpredicted += float(surprise * spread / (spread + found.error[-1] ** 2))
        return self._weigh(slice(_LOGICAL), found)

    def see_logical(self, result: Decoded, level: float) -> Harm | None:
        """`level` is the chip's recent ζ."""
        if result.setting_id < self.first_id or not result.shots:
            return None
        number, here = result.circuit, self._circuits[result.circuit]
        self.shot_rounds[number] = self.shot_rounds[number] or self._count_rounds(number)
        errors, shots = here.logical.sums[:2]
        may_gain = _LOGICAL_LEVERAGE * errors / (shots + 1) * here.predicted / (level + 1e-30)
        counts = result.weight * np.array([[result.errors], [result.shots]])
        found = here.logical.see(counts[0], counts[1], may_gain, is_visit=result.role == REFERENCE)
        if found is None:
            return None
        return self._weigh(
            slice(_LOGICAL, None), Difference(found.tuned[1:], found.reference[1:], found.error[1:], 0.0)
        )

    def _weigh(self, places: slice, found: Difference) -> Harm | None:
        sigmas = (found.tuned - found.reference * (1 + self._tolerated[places])) / found.error
        gained = (np.clip(sigmas, -_CLIP, _CLIP) - _DRIFT) * (found.error < 1)  # or it had no samples
        rises = (found.tuned - found.reference) / np.maximum(found.reference, found.error)
        self._rises[places] += (rises - self._rises[places]) / (1 + self._evidence[places] / _CLIP)
        self._evidence[places] = np.maximum(self._evidence[places] + gained, 0)
        evidence = self._evidence - self._handicaps
        self._suspicion, lowers_zeta = float(evidence.max()), bool(self._rises[_CHIP] < 0)
        if evidence[_CHIP] >= _HARM_AT:
            checks = self._rises[:_CHIP] > -_CLEARLY_HELPED
            if checks.all() or not checks.any():
                return Harm(None, False, float(self._rises[_CHIP]), lowers_zeta)
            return self._harm_on(checks, lowers_zeta)
        if evidence[_LOGICAL] >= _HARM_AT:
            return Harm(None, True, float(self._rises[_LOGICAL]), lowers_zeta)
        if self._suspicion >= _HARM_AT:
            return self._harm_on(evidence[:_CHIP] > _HARM_AT / 2, lowers_zeta)
        return self._harm_in(self.sums() - self._sums_at_harm) if gained[-1] > -_DRIFT else None

    def _harm_on(self, checks: Flags, lowers_zeta: bool) -> Harm:
        return Harm(checks, False, float(self._rises[:_CHIP][checks].mean()), lowers_zeta)

    def _harm_in(self, sums: Floats) -> Harm | None:
        if visit_windows(sums[0]) < _LEAST_VISIT_WINDOWS or not (
            gain := both_gains(sums, self.shot_rounds, self.observables)
        ):
            return None
        of_logical = gain.logical_tuned, gain.logical_reference, gain.logical_standard_error
        for is_logical, (tuned, reference, error) in enumerate(
            [(gain.tuned, gain.reference, gain.standard_error), of_logical]
        ):
            if (
                tuned
                and reference
                and error
                and tuned - reference * (1 + self._tolerated[_CHIP]) > _CLEARLY * error
            ):
                return Harm(None, bool(is_logical), tuned / reference - 1, gain.tuned < gain.reference)
        return None

    def _table(self, rows: Iterable[tuple[int, list[float], list[float]]]) -> Floats:
        table = np.zeros((2, len(self.shot_rounds), GAIN_SUMS))
        for circuit, of_zeta, of_logical in rows:
            table[:, circuit] = of_zeta, of_logical
        return table.reshape(2, -1)
