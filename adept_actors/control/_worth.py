"""What each parameter does, and what tuning it has gained and cost.

An offset of one measured scale raises ζ by a tenth on the parameter's checks. A probe costs its own square. An
estimate is the expected optimum, so it gains, on average, the square of its distance from the reference. These squares
are added up as they happen, and are priced only when someone asks, with the scales as they are known by then.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from adept_actors._additive import contrast, zeta_from_y
from adept_actors._state import ByCircuit, Stateful
from adept_actors.circuits import Sparse
from adept_actors.control._effects import Effects
from adept_actors.control._in_flight import COMPARE, REFERENCE, Issued
from adept_actors.messages import Flags, Floats, Response
from adept_actors.optimizers import SCALE_EXCESS

_DRIFT_LAG = 250  # windows

Columns = dict[str, Any]
"""The fields of `Response`, each for all parameters, with NaN for a number that is not known."""


@dataclass(init=False, eq=False)
class _Squares(Stateful):
    """Summed over one circuit's settings, in the parameters' units."""

    moves: Floats
    probes: Floats
    settings: int = 0

    def __init__(self, parameters: int) -> None:
        self.moves, self.probes = np.zeros((2, parameters))


@dataclass(init=False, eq=False)
class Worth(Stateful):
    """Any thread may read it."""

    _squares: ByCircuit[_Squares]
    _settings: int
    _marked: Floats
    _steps: Floats
    _step_count: Floats

    def __init__(self, parameters: int) -> None:
        self._squares, self._settings = ByCircuit(lambda _: _Squares(parameters)), 0
        self._marked = np.full(parameters, np.nan)  # the estimates, up to `_DRIFT_LAG` windows ago
        self._steps, self._step_count = np.zeros((2, parameters))  # the squares of their changes in that time

    def see_setting(self, setting: Issued, estimates: Floats, reference: Floats) -> None:
        squares, self._settings = self._squares[setting.circuit], self._settings + 1
        squares.settings += 1
        if setting.role in (COMPARE, REFERENCE):
            estimates = setting.values
        squares.moves += (estimates - reference) ** 2
        squares.probes += (setting.values - estimates) ** 2

    def follow(self, estimates: Floats, frozen: Flags, *, paused: bool) -> None:
        """After each setting. The first stretch does not count, since finding the optimum is no drift."""
        if self._settings % _DRIFT_LAG == 0:
            tuned = ~frozen & (not paused)
            counts = tuned & ~np.isnan(self._marked)
            self._steps += np.where(counts, (estimates - self._marked) ** 2, 0)
            self._step_count += counts
            self._marked = np.where(tuned, estimates, np.nan)

    def forget_marks(self, parameters: list[int]) -> None:
        """Their estimates were set, and did not drift there."""
        self._marked[parameters] = np.nan

    def columns(self, effects: Effects, levels: list[tuple[Sparse, Floats]], window_s: float) -> Columns:
        """`levels` has each circuit's footprints, parameters by checks, and its checks' ζ."""
        given = effects.given
        weights = np.where(effects.idle, 0, np.nan_to_num(effects.strengths)) / given**2
        gain, cost = np.zeros((2, len(given)))
        for circuit, squares in self._squares.items():
            for total, summed in ((gain, squares.moves), (cost, squares.probes)):
                errors = weights * summed / max(squares.settings, 1)
                total += _share_of_zeta(errors, *levels[circuit]) * squares.settings / max(self._settings, 1)
        with np.errstate(invalid="ignore"):
            drift = np.sqrt(self._steps / (self._step_count * _DRIFT_LAG * window_s))
        scale, scale_error = effects.scales()
        unknown = np.where(np.isnan(effects.strengths).all(), np.nan, 0)
        return {
            "scale": scale,
            "scale_error": scale_error,
            "no_effect": effects.idle.copy(),
            "drift": np.where(effects.idle, np.nan, drift),
            "gain": gain + unknown,
            "cost": cost + unknown,
        }


def _share_of_zeta(errors: Floats, footprints: Sparse, zeta: Floats) -> Floats:
    """By how much each of these squared errors, in measured scales, would raise the chip's ζ, as a share of it.

    ζ cannot pass one half, so each check's whole rise is worked out first, and then shared out.
    """
    unit = SCALE_EXCESS * zeta / contrast(zeta)  # as y
    y = unit * (footprints.T @ errors) + 1e-30
    return np.asarray(errors * (footprints @ (unit * contrast(zeta) * zeta_from_y(y) / y)) / zeta.sum())


def responses_of(names: Iterable[str], columns: Columns) -> dict[str, Response]:
    lists: list[list[Any]] = [
        column if isinstance(column, list) else [x if x == x else None for x in column.tolist()]
        for column in columns.values()
    ]
    return {name: Response(**dict(zip(columns, row))) for name, *row in zip(names, *lists)}
