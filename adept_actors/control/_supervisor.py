"""A grouping's synchronous core: its optimizer, supervised.

The optimizer may be a user's, so nothing that it returns or raises is trusted. After a fault it
restarts from the last good state. One that keeps failing is frozen at the last good values.
"""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from adept_actors._codec import refuse_unreadable_keys
from adept_actors._log import ALARM_LOG
from adept_actors._state import Record, State, Stateful
from adept_actors.control._mail import Ask, Mail, Report, Tell
from adept_actors.control._rollback import RollbackJudge
from adept_actors.errors import InputError
from adept_actors.messages import Alarm, Floats, Observation
from adept_actors.optimizers import MAX_TURN_WINDOWS, Factory, Problem

MAX_FAULTS = 3
_FAULTS_FORGOTTEN_AFTER = 100  # turns
_CHECKPOINT_EVERY = 32  # turns


class Supervisor(Stateful):
    _RECORD = Record(
        "supervisor",
        1,
        estimate="_estimate",
        probed_about="_probed_about",
        since="_since",
        turns="_turns",
        faults="_faults",
        on_trial="_on_trial",
        checkpoint="_checkpoint",
        rollback="_judge",
    )
    __slots__ = (*_RECORD.attributes, "_factory", "_optimizer", "_problem", "index")

    def __init__(self, index: int, problem: Problem, factory: Factory, since: int) -> None:
        """Results of settings before `since` were asked for by an earlier optimizer, and are dropped."""
        self.index = index
        self._problem = problem
        self._factory = factory
        self._since = since
        self._estimate = self._probed_about = [parameter.initial for parameter in problem.parameters]
        self._judge = RollbackJudge(self._estimate, [parameter.scale for parameter in problem.parameters])
        self._turns = 0
        self._faults: list[int] = []
        self._on_trial = False
        self._checkpoint: list[Any] | None = None
        self._optimizer = self._make(problem)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self._problem.parameters)

    def answer(self, mail: Mail) -> Report | None:
        if isinstance(mail, Ask):
            return self._ask(*mail)
        assert isinstance(mail, Tell)
        return self._tell(*mail)

    def _make(self, problem: Problem) -> Any:
        optimizer = self._factory(problem)
        for method in ("ask", "tell", "estimate"):
            if not callable(getattr(optimizer, method, None)):
                raise InputError(f"the optimizer factory returned {optimizer!r}, which has no {method}().")
        return optimizer

    def _ask(self, setting_id: int, step: int) -> Report:
        try:
            if step == 0:
                self._begin_turn(setting_id)
                self._keep_checkpoint()
            elif setting_id - step < self._since:
                return Report(self.index)
            if self._on_trial:
                return Report(self.index, self._judge.good if step else self._estimate, 2)
            probe = self._vector(self._optimizer.ask(setting_id, step), "ask()")
            windows = int(getattr(self._optimizer, "turn_windows", 2))
            return Report(self.index, probe, windows if windows < MAX_TURN_WINDOWS else MAX_TURN_WINDOWS)
        except Exception as error:
            return self._crashed(setting_id, setting_id + 1, error)

    def _tell(self, observation: Observation, next_id: int) -> Report | None:
        setting_id = observation.setting_id
        samples = sum(observation.rounds)
        if setting_id - observation.step < self._since or not samples:
            return None
        events = sum(observation.counts)
        judge, optimizer = self._judge, self._optimizer
        if judge.in_trial(setting_id):
            if not judge.decide(setting_id, events, samples, self._probed_about):
                return None
            self._checkpoint = None  # it would lead straight to the same mistake
            return self._go_back(setting_id, next_id, "rollback", "its own change made ζ clearly worse")
        judge.see(events, samples)
        try:
            optimizer.tell(observation)
            estimate = optimizer.estimate()
            if type(estimate) is list and estimate == self._estimate:
                return None
            self._estimate = self._vector(estimate, "estimate()")
            return Report(
                self.index, news=_news(self._estimate, self._extra("uncertainty"), self._extra("velocity"))
            )
        except Exception as error:
            return self._crashed(setting_id, next_id, error)

    def state(self) -> State:
        saved = self._optimizer_state()
        if not isinstance(self._optimizer, Stateful):
            refuse_unreadable_keys([saved, self._checkpoint])
        return {**super().state(), "optimizer": saved}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._optimizer = self._rebuilt(self._estimate, state["optimizer"])

    def _begin_turn(self, setting_id: int) -> None:
        judge = self._judge
        judge.review(self._probed_about)
        self._turns += 1
        self._on_trial = judge.trial_due
        if self._on_trial:
            judge.start_trial(setting_id)

    def _keep_checkpoint(self) -> None:
        if self._turns % _CHECKPOINT_EVERY == 0 and self._judge.good == self._probed_about:
            self._checkpoint = [self._estimate, self._optimizer_state()]
        self._probed_about = self._estimate

    def _vector(self, values: Iterable[Any], source: str) -> list[float]:
        vector = list(map(float, values))
        if len(vector) != len(self._estimate):
            raise ValueError(f"{source} gave {len(vector)} values for {len(self._estimate)} parameters")
        if not all(map(math.isfinite, vector)):
            raise ValueError(f"{source} gave a value that is not finite")
        return vector

    def _extra(self, name: str) -> list[float] | None:
        method = getattr(self._optimizer, name, None)
        return None if method is None else self._vector(method(), name)

    def _optimizer_state(self) -> Any:
        method = getattr(self._optimizer, "state", None)
        return None if method is None else method()

    def _rebuilt(self, values: list[float], saved: Any) -> Any:
        parameters = tuple(
            dataclasses.replace(parameter, initial=min(max(value, parameter.bounds[0]), parameter.bounds[1]))
            for parameter, value in zip(self._problem.parameters, values)
        )
        optimizer = self._make(dataclasses.replace(self._problem, parameters=parameters))
        if saved is not None:
            optimizer.restore(saved)
        return optimizer

    def _crashed(self, setting_id: int, next_id: int, error: Exception) -> Report:
        ALARM_LOG.error(
            "setting %d: the optimizer of %s failed, and restarts", setting_id, self.names[0], exc_info=error
        )
        cause = f"its optimizer failed with {type(error).__name__}: {str(error)[:200]}"
        return self._go_back(setting_id, next_id, "crash", cause)

    def _go_back(self, setting_id: int, next_id: int, kind: str, cause: str) -> Report:
        self._faults = [turn for turn in self._faults if turn > self._turns - _FAULTS_FORGOTTEN_AFTER]
        self._faults.append(self._turns)
        self._since, self._on_trial = next_id, False
        good, saved = self._judge.good, None
        checkpoint, self._checkpoint = self._checkpoint, None
        # What the optimizer had learned is kept, unless the optimum has moved on since.
        if checkpoint and all(
            abs(x - g) < p.scale for x, g, p in zip(checkpoint[0], good, self._problem.parameters)
        ):
            good, saved = checkpoint
        self._estimate = self._probed_about = good
        alarms = [self._alarm(kind, setting_id, f"went back to its last good values: {cause}")]
        try:
            self._optimizer = self._rebuilt(good, saved)
            hopeless = len(self._faults) >= MAX_FAULTS
        except Exception:
            hopeless = True
        if hopeless:
            alarms.append(self._alarm("frozen", setting_id, "keeps failing, and is frozen at safe values"))
        return Report(self.index, news=_news(good), alarms=tuple(alarms))

    def _alarm(self, kind: str, setting_id: int, what: str) -> Alarm:
        return Alarm(
            kind, setting_id, f"the grouping of {self.names[0]} {what}", self._problem.checks, self.names
        )


def _news(
    estimate: list[float], widths: list[float] | None = None, velocity: list[float] | None = None
) -> Floats:
    unknown = [math.nan] * len(estimate)
    return np.array([estimate, widths or unknown, velocity or [0.0] * len(estimate), unknown])
