"""`check_optimizer`: drives a user's optimizer as a grouping would, on a made-up parabola."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from adept_actors._choices import USUAL_WINDOW_ROUNDS
from adept_actors._codec import pack, refuse_unreadable_keys, unpack
from adept_actors.errors import InputError
from adept_actors.messages import Observation
from adept_actors.optimizers import MAX_TURN_WINDOWS, Factory, Problem
from adept_actors.topology import Parameter

_FLOOR = 0.1
_OPTIMUM = (2.5, -3.0)
_PROBLEM = Problem(
    parameters=(
        Parameter(name="a", initial=0.5, bounds=(-10, 10), scale=1, checks=("x", "y")),
        Parameter(name="b", initial=-1.0, bounds=(-10, 10), scale=1, checks=("x", "y")),
    ),
    checks=("x", "y"),
    window_rounds=USUAL_WINDOW_ROUNDS,
    seed=1,
)


class _Broken(Exception):
    pass


class _Loop:
    def __init__(self, factory: Factory, parameters: int, *, rough: bool = False) -> None:
        self._problem = dataclasses.replace(_PROBLEM, parameters=_PROBLEM.parameters[:parameters])
        self._rough = rough
        self._waiting: list[Observation] = []
        self._id = self.longest_turn = 0
        self.renew = functools.partial(factory, self._problem)
        self.optimizer: Any = self.renew()

    def run(self, turns: int) -> list[float]:
        for _ in range(turns):
            step = 0
            while step < min(getattr(self.optimizer, "turn_windows", 2), MAX_TURN_WINDOWS) or not step:
                self._window(step)
                step += 1
                self.longest_turn = max(self.longest_turn, getattr(self.optimizer, "turn_windows", 2))
            self._id += 4  # other patterns' turns
        return self._vector(self.optimizer.estimate(), "estimate()")

    def _window(self, step: int) -> None:
        rng = np.random.default_rng(self._id)
        values = np.clip(self._vector(self.optimizer.ask(self._id, step), "ask()"), -10, 10)
        values = values.round(2) if self._rough else values
        is_left_out = self._rough and rng.random() < 0.1
        rounds = [_PROBLEM.window_rounds, 0 if is_left_out else _PROBLEM.window_rounds]
        counts = rng.binomial(rounds, min(0.5, _FLOOR * (1 + _excess(values.tolist()))))
        if not self._rough or rng.random() > 0.05:
            self._waiting.append(Observation(self._id, step, values.tolist(), counts.tolist(), rounds))
        self._id += 1
        while len(self._waiting) > (3 if self._rough else 0):
            self.optimizer.tell(self._waiting.pop(int(rng.integers(len(self._waiting)))))
            for name in ("estimate", "uncertainty", "velocity"):
                if hasattr(self.optimizer, name):
                    self._vector(getattr(self.optimizer, name)(), f"{name}()")

    def _vector(self, given: Any, source: str) -> list[float]:
        values = [float(value) for value in given]
        if len(values) != len(self._problem.parameters) or not all(map(math.isfinite, values)):
            raise _Broken(f"{source} gave {values}, not one finite number for each parameter")
        return values


def _excess(values: Sequence[float]) -> float:
    return 0.1 * sum((value - best) ** 2 for value, best in zip(values, _OPTIMUM))


def _starts(factory: Factory) -> None:
    if _Loop(factory, 2).run(0) != [parameter.initial for parameter in _PROBLEM.parameters]:
        raise _Broken("before any result, estimate() is not the parameters' initial values")


def _keeps_turns_short(factory: Factory) -> None:
    (loop := _Loop(factory, 2)).run(20)
    if loop.longest_turn > MAX_TURN_WINDOWS:
        raise _Broken(
            f"turn_windows is {loop.longest_turn}, but a turn ends after {MAX_TURN_WINDOWS} windows"
        )


def _converges(factory: Factory, parameters: int, rough: bool) -> None:
    left = _excess(_Loop(factory, parameters, rough=rough).run(300))
    if left > 0.1:
        raise _Broken(f"after 300 turns its estimate still has an excess of {left:.0%}")


def _repeats(factory: Factory) -> None:
    if _Loop(factory, 2).run(20) != _Loop(factory, 2).run(20):
        raise _Broken("the same data gave two results; draw random numbers from problem.seed")


def _restores(factory: Factory) -> None:
    whole, broken = _Loop(factory, 2, rough=True), _Loop(factory, 2, rough=True)
    if hasattr(whole.optimizer, "state") or hasattr(whole.optimizer, "restore"):
        for _ in range(11):
            broken.run(1)
            try:
                refuse_unreadable_keys(broken.optimizer.state())
            except TypeError as error:
                raise _Broken(f"state() cannot be saved: {error}") from None
        saved = unpack(pack(broken.optimizer.state()))
        broken.optimizer = broken.renew()
        broken.optimizer.restore(saved)
        if broken.run(9) != whole.run(20):
            raise _Broken("after restore(state()) it went on differently")


def check_optimizer(factory: Factory) -> None:
    """Tests your own optimizer on a made-up parabola, also with late, lost and rounded results.

    It must start at the initial values, converge, give the same result for the same data, and go on unchanged after
    `restore(state())` if it has those methods.

    Args:
        factory: The optimizer's class, or any callable that makes an `Optimizer` from a `Problem`.

    Raises:
        InputError: The optimizer breaks some of these rules. The message lists them.
    """
    rules: dict[str, Callable[[], None]] = {
        "the start": lambda: _starts(factory),
        "the length of a turn": lambda: _keeps_turns_short(factory),
        "one parameter": lambda: _converges(factory, 1, False),
        "two parameters": lambda: _converges(factory, 2, False),
        "late, lost and rounded results": lambda: _converges(factory, 2, True),
        "reproducibility": lambda: _repeats(factory),
        "saved state": lambda: _restores(factory),
    }
    broken = []
    for rule, check in rules.items():
        try:
            check()
        except Exception as error:
            broken.append(f"\n    {rule}: {error if isinstance(error, _Broken) else repr(error)}")
    if broken:
        raise InputError(f"the optimizer does not conform.{''.join(broken)}")
