"""Looks up whether the cause of an alarm still holds."""

from collections.abc import Collection
from dataclasses import dataclass

from adept_actors.control._bounds import RELEASED
from adept_actors.control._conditions import WHOLE_RUN
from adept_actors.control._effects import FAR
from adept_actors.control._tuning import Tuning


@dataclass(frozen=True)
class Causes:
    tuning: Tuning
    stuck: Collection[str]
    raised: Collection[str]
    """The checks whose ζ has shifted up."""
    hung: Collection[str]
    """The parameters of the optimizers that have not answered."""
    storage_fails: bool
    file_is_refused: bool

    def holds(self, kind: str, name: str) -> bool:
        tuning, planner = self.tuning, self.tuning.planner
        if name == WHOLE_RUN:
            if kind == "harm":
                return tuning.watch.is_harmed
            return {
                "out-of-step": tuning.watch.out_of_step,
                "not-adopted": self.file_is_refused,
                "storage": self.storage_fails,
            }[kind]
        if kind == "stuck":
            return name in self.stuck
        if kind == "shift":  # a stuck check has shifted too, which is no second fault
            return name in self.raised and name not in self.stuck
        if kind == "hung":
            return name in self.hung
        index = tuning.topology.index[name]
        scale, felt = tuning.topology.parameters[index].scale, planner.felt_scales[index]
        if kind == "at-bound":
            value, guard = planner.estimates[index], planner.guard
            return bool(min(value - guard.low[index], guard.high[index] - value) <= RELEASED * scale)
        if kind == "scale":
            return not scale / FAR < felt < scale * FAR
        if kind == "no-effect":
            return bool(tuning.beliefs.effects.idle[index])
        if kind == "unguarded":
            return bool(planner.fixed[index] and not planner.frozen[index])
        return bool(planner.frozen[index] or (kind == "harm" and tuning.watch.holds.resting[index]))
