"""Lets an ask/tell optimizer, which deals in single windows, serve where whole turns are planned and told."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from adept_actors.errors import InputError
from adept_actors.messages import Flags, Floats, Observation
from adept_actors.optimizers._protocol import Optimizer, Plan, Problem, Results, Surroundings, Turn


class AskTell:
    """A `TurnOptimizer`. The one inside may be a user's, so all that it returns is checked."""

    revision = 1.0

    def __init__(self, inner: Optimizer, problem: Problem) -> None:
        for method in ("ask", "tell", "estimate"):
            if not callable(getattr(inner, method, None)):
                raise InputError(f"the optimizer factory returned {inner!r}, which has no {method}().")
        self.simultaneous = getattr(inner, "simultaneous", False) is True
        self._inner: Any = inner
        self._estimate = [parameter.initial for parameter in problem.parameters]

    def plan(self, turn: Turn, before: Floats | None) -> Plan:
        probes, turn_windows = list[list[float]](), 1 + turn.step
        while len(probes) < min(turn.probes, turn_windows - turn.step):
            asked = self._inner.ask(turn.first_id + len(probes), turn.step + len(probes))
            probes.append(self._vector(asked, "ask()"))
            turn_windows = int(getattr(self._inner, "turn_windows", 2))
        return Plan(np.array([probes]), turn_windows)

    def learn(self, turn: Turn, results: Results, now: int) -> tuple[()]:
        counts, rounds = results.counts[0].astype(int).tolist(), results.rounds[0].astype(int).tolist()
        for place, *window in zip(results.places.tolist(), results.values[0].tolist(), counts, rounds):
            if place < turn.probes:  # another grouping's turn may have been longer
                self._inner.tell(Observation(turn.first_id + place, turn.step + place, *window))
        return ()

    def estimate(self) -> Floats:
        return np.array(self._estimate)

    def news(self) -> Floats | None:
        estimate = self._inner.estimate()
        if type(estimate) is list and estimate == self._estimate:
            return None
        self._estimate = self._vector(estimate, "estimate()")
        unknown = [math.nan] * len(self._estimate)
        widths, velocity = self._optional("uncertainty", math.nan), self._optional("velocity", 0.0)
        return np.array([self._estimate, widths, velocity, unknown])

    def state(self) -> Any:
        method = getattr(self._inner, "state", None)
        return None if method is None else method()

    def restore(self, state: Any) -> None:
        self._inner.restore(state)

    def begin(self, surroundings: Mapping[int, Surroundings], uncertainties: Floats) -> None:
        """Its `Problem` is all that it is told."""

    def surround(self, surroundings: Mapping[int, Surroundings]) -> None:
        """It reads only the counts of checks."""

    def curvatures(self) -> Floats:
        return np.zeros((2, len(self._estimate)))

    def effects(self) -> None:
        """It measures none."""

    def inherit(self, curvatures: Floats) -> None:
        """It has no way to take them."""

    def move_to(self, values: Floats, given: Flags, problem: Problem) -> None:
        """It is made anew instead."""

    def _optional(self, name: str, default: float) -> list[float]:
        method = getattr(self._inner, name, None)
        return [default] * len(self._estimate) if method is None else self._vector(method(), name)

    def _vector(self, values: Iterable[Any], source: str) -> list[float]:
        vector = list(map(float, values))
        if len(vector) != len(self._estimate):
            raise ValueError(f"{source} gave {len(vector)} values for {len(self._estimate)} parameters")
        if not all(map(math.isfinite, vector)):
            raise ValueError(f"{source} gave a value that is not finite")
        return vector
