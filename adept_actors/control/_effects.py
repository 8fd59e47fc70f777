"""Reads the optimizers' measured strengths: which parameters do nothing, and whose given scales are far off."""

import math
from dataclasses import dataclass

import numpy as np

from adept_actors._state import Stateful
from adept_actors._text import counted, listing
from adept_actors.messages import Alarm, Flags, Floats, Ints
from adept_actors.optimizers import SIGMAS, Belief
from adept_actors.topology import LoadedTopology

FAR = 3.0  # the factor by which a scale is wrong, if it is reported
_FAINT = 0.08  # the strength below which a parameter does nothing worth tuning: a scale 3.5 times too small
_FARTHEST_IDLE = 1.5  # scales from the reference
# Of a scale, since it is measured against the present ζ, and no response is an exact parabola.
_LEAST_ERROR = 0.04
_LONGEST_WAIT, _FIRST_ALARM_AT = 2000, 64  # windows
_MOST_SHOWN = 3  # parameters in one message


@dataclass(init=False, eq=False)
class Effects(Stateful):
    """Each array has an entry for each parameter, and is NaN where the optimizer measures nothing."""

    strengths: Floats
    _errors: Floats
    _doubts: Floats
    idle: Flags
    """It has been seen to do nothing."""
    _told_idle: Flags
    _told_far: Flags
    _quiet_until: int = _FIRST_ALARM_AT

    def __init__(self, topology: LoadedTopology) -> None:
        self._parameters = topology.parameters
        self.given = np.array([parameter.scale for parameter in topology.parameters], dtype=float)
        self.strengths, self._errors, self._doubts = np.full((3, len(self.given)), np.nan)
        self.idle, self._told_idle, self._told_far = np.zeros((3, len(self.given)), dtype=bool)

    @property
    def proven(self) -> Flags:
        return (self._doubts < SIGMAS**-2) & ~self.idle

    def felt_scales(self) -> Floats:
        """The change that is expected to raise ζ by a tenth, or 0 if it may well do nothing.

        Until an effect is proven, a weak answer may be the wiring's fault, so it is no more than the given scale.
        """
        unproven = (self.strengths > 2 * _FAINT) / np.sqrt(np.maximum(self.strengths, 1))
        return np.asarray(self.given * np.where(self.proven, self.strengths**-0.5, unproven))

    def scales(self) -> Floats:
        """The measured scales, and their standard errors as shares of them. NaN until an effect is proven."""
        errors = np.hypot(self._errors / self.strengths / 2, _LEAST_ERROR)
        return np.where(self.proven, [self.given / np.sqrt(self.strengths), errors], np.nan)

    def see(self, index: Ints, belief: Belief, reference: Floats) -> None:
        self.strengths[index], self._errors[index], self._doubts[index] = belief[-3:]
        # A parameter whose scale is far too small looks faint too, but its slope leads its estimate away.
        has_slope = np.abs(belief.estimates - reference[index]) > np.minimum(
            SIGMAS * belief.uncertainties, _FARTHEST_IDLE * self.given[index]
        )
        # Once idle, it takes clear evidence to come back.
        margin = np.where(self.idle[index], -SIGMAS, SIGMAS) * belief.strength_errors
        self.idle[index] = (belief.strengths + margin < _FAINT) & ~has_slope

    def forget(self) -> None:
        self.strengths[:] = self._errors[:] = self._doubts[:] = np.nan
        self.idle[:] = False

    def alarms(self, setting_id: int) -> list[Alarm]:
        """Each names a parameter once."""
        idle = [self._parameters[index] for index in np.flatnonzero(self.idle & ~self._told_idle).tolist()]
        self._told_idle |= self.idle
        what = "does nothing that its checks can see, so it is held at its reference, and tried again now and then"
        alarms = [
            Alarm("no-effect", setting_id, f"{each.name} {what}", each.checks or (), (each.name,))
            for each in idle
        ]
        return alarms + self._far_scales(setting_id) if setting_id >= self._quiet_until else alarms

    def _far_scales(self, setting_id: int) -> list[Alarm]:
        """The wait between these alarms grows, so that a large chip raises few."""
        scales, errors = self.scales()
        wrong = np.abs(np.log(scales / self.given))
        far = np.flatnonzero((wrong - 2 * errors > math.log(FAR)) & ~self._told_far)
        self._quiet_until = setting_id + (min(setting_id, _LONGEST_WAIT) if len(far) else _FIRST_ALARM_AT)
        if not len(far):
            return []
        self._told_far[far] = True
        found = [(self._parameters[index], scales[index]) for index in far[np.argsort(-wrong[far])].tolist()]
        each = (
            f"{p.name} (given {_with_unit(p.scale, p.unit)}, measured {_with_unit(x, p.unit)})"
            for p, x in found
        )
        what = f"the measured scale of {counted(len(far), 'parameter')} is far from the given one"
        names = tuple(parameter.name for parameter, _ in found)
        return [Alarm("scale", setting_id, f"{what}: {listing(each, _MOST_SHOWN)}", (), names)]


def _with_unit(scale: float, unit: str) -> str:
    return f"{scale:.3g} {unit}".rstrip()
