"""The estimates, and what the next setting holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adept_actors._state import Stateful
from adept_actors.control._guard import Guard
from adept_actors.control._in_flight import HOLD, PAUSED, REFERENCE, Issued
from adept_actors.control._turns import Turns
from adept_actors.messages import Flags, Floats, Ints
from adept_actors.optimizers import Belief
from adept_actors.topology import Grid, LoadedTopology


class Fixed(NamedTuple):
    """A setting that holds no probes of the groupings."""

    values: Floats
    role: str
    swept: bool = False


@dataclass(init=False, eq=False)
class SettingPlanner(Stateful):
    estimates: Floats
    """Replaced, never changed in place, so that other threads may read it."""
    uncertainties: Floats
    frozen: Flags
    fixed: Flags
    """These may not even be pulsed. They include the `frozen` ones."""
    held: Flags
    """These are not tuned. They include the `fixed` ones. Replaced, never changed in place."""
    is_all_held: bool
    _velocities: Floats
    _glide_until: Ints
    last_values: Floats
    turns: Turns
    unfenced: Floats
    """What the optimizers would have. The estimates follow only as far as a fence, until a test moves that."""
    felt_scales: Floats
    """Replaced, never changed in place."""
    _elsewhere: list[int]
    paused: bool = False
    next_id: int = 0
    _fence: Floats | None = None  # the lowest and the highest values

    def __init__(self, topology: LoadedTopology, grid: Grid, seed: int, *, paired: bool, ahead: bool) -> None:
        parameters = topology.parameters
        self.guard = Guard(parameters, grid)
        self.estimates = np.array([parameter.initial for parameter in parameters], dtype=float)
        self.unfenced = self.estimates
        self.uncertainties = np.full(len(parameters), np.nan)
        self.felt_scales = np.full(len(parameters), np.nan)
        self.frozen = np.array([not parameter.tune for parameter in parameters], dtype=bool)
        self._velocities = np.zeros(len(parameters))
        self._glide_until = np.zeros(len(parameters), dtype=np.int64)
        self.last_values = self.estimates
        self.turns = Turns(topology, self.frozen, seed, paired=paired, ahead=ahead)
        self.circuit = 0
        """That of the setting or the result in hand. Whoever takes up one of those sets it."""
        self._elsewhere = [0] * len(topology.in_circuits)  # for each circuit, the settings of the others

    @property
    def next_tick(self) -> int:
        return self.next_id - self._elsewhere[self.circuit]

    @property
    def at_fence(self) -> bool:
        return self.unfenced is not self.estimates and bool((self.unfenced != self.estimates).any())

    @property
    def shown_estimates(self) -> Floats:
        """Inside, a periodic parameter goes on past its bounds."""
        return self.guard.grid.wrapped(self.estimates)

    def withhold(self, fixed: Flags, held: Flags) -> None:
        """Beside the frozen ones. To be called again after those have changed."""
        self.fixed = self.frozen | fixed
        self.held = self.fixed | held
        self.is_all_held = bool(self.held.all())

    def set_fence(self, centre: Floats, widths: Floats) -> None:
        self._fence = np.array([centre - widths, centre + widths])
        self._move_to(self.unfenced)

    def go_back(self, values: Floats, parameters: Flags) -> None:
        """`values` hold the estimates of the other parameters."""
        self.estimates, self.unfenced = values, np.where(parameters, values, self.unfenced)
        self._velocities[parameters], self.uncertainties[parameters] = 0, np.nan
        self.turns.end_turn()

    def set_values(self, parameters: list[int], given: Sequence[float]) -> None:
        values = self.unfenced.copy()
        values[parameters] = given
        values[parameters] = self.guard.grid.nearest(values, self.estimates)[parameters]
        self.guard.within_bounds(values)
        if self._fence is not None:
            self._fence[:, parameters] = values[parameters]  # until the trust region is centred there
        self._move_to(values)
        self.stop_gliding(parameters)
        self.uncertainties[parameters] = np.nan

    def stop_gliding(self, parameters: Sequence[int]) -> None:
        index = list(parameters)
        self._velocities[index] = 0
        if self.at_fence:
            self.unfenced = self.unfenced.copy()
            self.unfenced[index] = self.estimates[index]

    def pause(self, paused: bool) -> None:
        self.paused = paused
        if paused:
            self.turns.end_turn()
            self._velocities[:] = 0

    def absorb(self, index: Ints, belief: Belief, as_of: Ints, horizons: Ints) -> None:
        """The arrays are about the parameters at `index`."""
        is_inside = (self.guard.low[index] < belief.estimates) & (belief.estimates < self.guard.high[index])
        estimates, velocities = self.unfenced.copy(), belief.velocities * (is_inside & (not self.paused))
        self.uncertainties[index], self._velocities[index] = belief.uncertainties, velocities
        self._glide_until[index] = as_of + 2 * horizons  # if results stop coming, nothing may run away
        with np.errstate(over="ignore"):
            estimates[index] = belief.estimates + velocities * np.clip(
                self.next_id - 1 - as_of, 0, 2 * horizons
            )
        self._move_to(estimates)

    def forecast(self, windows: float) -> Floats:
        """The estimates so many windows from now."""
        gliding = np.minimum(np.maximum(self._glide_until - self.next_id + 1, 0), windows)
        return self._fenced(self.guard.within_bounds(self.unfenced + self._velocities * gliding))

    def issue(self, current: Floats | None, fixed: Fixed | None) -> Issued:
        """Merges probes into the next setting, unless it is `fixed`.

        `current` is what the hardware holds, if that may not be the last setting.
        """
        swept = bool(fixed and fixed.swept)
        if self._velocities.any():
            # A test of the guard brings no news of a drift, which goes on all the same.
            self._glide_until += fixed is not None and fixed.role != PAUSED
            self._move_to(self.unfenced + self._velocities * (self._glide_until >= self.next_id))
        wanted = (
            self.estimates.copy() if fixed is None else np.where(self.frozen, self.estimates, fixed.values)
        )
        circuit = self.circuit
        if fixed:
            self.turns.end_turn(circuit)
        turn, step, probed = self.turns.next_values(circuit, self.next_id) or (None, 0, None)
        if probed is not None:
            np.copyto(wanted, probed, where=~np.isnan(probed))
        grid, previous = self.guard.grid, self.last_values
        # Optimizers of pairs keep to the grid by themselves. Any other probe is widened to a whole step of it.
        if grid.has_steps and (swept or not (fixed or self.turns.paired)):
            wanted = self.estimates + grid.at_least_a_step(wanted - self.estimates)
        if current is not None:
            # After bounds have moved, the last setting may lie outside them.
            low, high = np.minimum(self.guard.low, previous), np.maximum(self.guard.high, previous)
            previous = np.clip(grid.nearest(current, previous), low, high)
        self.last_values, role = self.guard.admit(wanted.copy(), previous), fixed.role if fixed else ""
        role = HOLD if role == REFERENCE and (self.last_values != grid.rounded(wanted)).any() else role
        issued = Issued(
            self.next_id, self.last_values, swept, turn, step, role, None, circuit, self._elsewhere[circuit]
        )
        self.next_id += 1
        self._elsewhere = [count + (other != circuit) for other, count in enumerate(self._elsewhere)]
        return issued

    def _move_to(self, values: Floats) -> None:
        """Takes over `values`."""
        self.unfenced = self.guard.within_bounds(values)
        self.estimates = self._fenced(values)

    def _fenced(self, values: Floats) -> Floats:
        fence = self._fence
        return values if fence is None else np.minimum(np.maximum(values, fence[0]), fence[1])
