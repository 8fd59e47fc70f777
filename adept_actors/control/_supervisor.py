"""A grouping's synchronous core: its optimizer, supervised.

The optimizer may be a user's, so nothing that it returns or raises is trusted. After a fault it
restarts from the last good state. One that keeps failing is frozen at the last good values.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from adept_actors._codec import pack, refuse_unreadable_keys
from adept_actors._log import ALARM_LOG
from adept_actors._state import Stateful
from adept_actors.control._mail import Asked, Brief, Gap, Hear, Mail, Move, Report, Save, Saved
from adept_actors.messages import Alarm
from adept_actors.optimizers import (
    MAX_IN_FLIGHT,
    AskTell,
    Belief,
    Factory,
    PairOptimizer,
    Plan,
    Problem,
    Turn,
    TurnOptimizer,
    is_shipped,
)

MAX_FAULTS = 3
_FAULTS_FORGOTTEN_AFTER = 100  # turns
_CHECKPOINT_EVERY = 32  # turns
_SIGNATURES_EVERY = 64  # windows; more often at the start, and less often if turns are long


@dataclass(init=False, eq=False)
class Supervisor(Stateful):
    _estimate: list[float]
    _probed_about: list[float]
    _plans: dict[int, list[Any]]
    """Those that have not been heard, by their first id: the fields of the `Turn`, and of the `Plan`."""
    _faults: list[int]
    _turns: int = 0
    _checkpoint: list[Any] | None = None
    _signatures_due: int = 0
    _planned_until: int = 0
    _horizon: int = 0

    def __init__(self, number: int, factory: Factory) -> None:
        """Its first mail is a `Brief`."""
        self.number, self._factory = number, factory
        self._faults, self._plans = [], {}
        self._optimizer: TurnOptimizer
        self._problem: Problem

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self._problem.parameters)

    def answer(self, mail: Mail) -> Report:
        if isinstance(mail, Brief):
            return self._start(mail)
        if isinstance(mail, Save):
            return self._save()
        if isinstance(mail, Move):
            return self._move(mail)
        if isinstance(mail, Gap):
            return self._idle(mail)
        try:
            # What comes of an overflow is caught as a value that is not finite.
            with np.errstate(all="ignore"):
                return self._plan(mail) if isinstance(mail, Asked) else self._learn(mail)
        except Exception as error:
            if isinstance(mail, Hear):
                return self._crashed(int(mail.windows.setting_ids[0]), error)
            return self._crashed(mail.turn.first_id, error)._replace(turn=mail.turn)

    def _start(self, brief: Brief) -> Report:
        self._problem, saved = brief.problem, brief.saved
        self._estimate = self._probed_about = [parameter.initial for parameter in brief.problem.parameters]
        try:
            if saved:
                self.restore(saved)
            self._optimizer = self._made(
                self._estimate, saved["optimizer"] if saved else brief.optimizer_state
            )
            if isinstance(self._optimizer, PairOptimizer) and brief.signatures is not None:
                assert brief.uncertainties is not None
                self._optimizer.inherit(brief.signatures, brief.uncertainties)
        except Exception as error:
            return Report(self.number, error=error)
        return Report(self.number, simultaneous=self._optimizer.simultaneous)

    def _save(self) -> Report:
        try:
            state = {**self.state(), "optimizer": self._optimizer.state()}
            if not is_shipped(self._factory):
                refuse_unreadable_keys(state)
            is_recorded = state["optimizer"] is not None and isinstance(self._optimizer, AskTell)
            return Report(
                self.number, saved=Saved(pack(state), pack(state["optimizer"]) if is_recorded else None)
            )
        except Exception as error:
            return Report(self.number, saved=error)

    def _made(self, values: list[float], saved: Any) -> TurnOptimizer:
        parameters = tuple(
            parameter
            if parameter.initial == x
            else dataclasses.replace(parameter, initial=float(np.clip(x, *parameter.bounds)))
            for parameter, x in zip(self._problem.parameters, values)
        )
        problem = dataclasses.replace(self._problem, parameters=parameters)
        made = self._factory(problem)
        optimizer = made if isinstance(made, TurnOptimizer) else AskTell(made, problem)
        if saved is not None:
            optimizer.restore(saved)
        return optimizer

    def _move(self, mail: Move) -> Report:
        assert isinstance(self._optimizer, PairOptimizer), "any other is made anew"
        self._problem, self._plans = mail.problem, {}
        values = [parameter.initial for parameter in mail.problem.parameters]
        self._estimate = self._probed_about = np.where(mail.moved, values, self._estimate).tolist()
        self._optimizer.move_to(*mail)
        return Report(self.number)

    def _idle(self, gap: Gap) -> Report:
        if not isinstance(self._optimizer, PairOptimizer):
            return Report(self.number)
        self._optimizer.idle(gap.windows)
        if not self._horizon:
            return Report(self.number)
        belief = self._optimizer.belief(gap.next_id - 1, self._horizon)
        return Report(self.number, belief=belief, as_of=gap.next_id - 1, horizon=self._horizon)

    def _plan(self, mail: Asked) -> Report:
        # The scheduler can only guess when a later turn will begin, and an optimizer must never see an id twice.
        turn = mail.turn._replace(first_id=max(mail.turn.first_id, self._planned_until))
        if turn.step == 0:
            self._begin_turn()
        plan = self._optimizer.plan(turn, mail.signals)
        if not np.isfinite(plan.probes).all():
            raise ValueError("plan() gave a value that is not finite")
        self._plans[turn.first_id] = [list(turn), list(plan)]
        self._planned_until = turn.first_id + len(plan.probes)
        while (oldest := next(iter(self._plans))) < turn.first_id - MAX_IN_FLIGHT:
            del self._plans[oldest]
        return Report(self.number, turn, plan)

    def _begin_turn(self) -> None:
        self._turns += 1
        # Checkpoints of an optimizer of pairs would double the memory.
        if isinstance(self._optimizer, AskTell) and self._turns % _CHECKPOINT_EVERY == 0:
            self._checkpoint = [self._estimate, self._optimizer.state()]
        self._probed_about = self._estimate

    def _learn(self, mail: Hear) -> Report:
        plan_id, windows, signals, next_id = mail
        if plan_id not in self._plans or not windows.rounds.any():
            self._plans.pop(plan_id, None)
            return Report(self.number)
        fields, plan = self._plans.pop(plan_id)
        turn = Turn(*fields)
        misses = self._optimizer.learn(turn, Plan(*plan), windows, signals)
        # An ask/tell optimizer is not told the time, so its estimate is as old as its results.
        as_of = int(windows.setting_ids.max()) if isinstance(self._optimizer, AskTell) else next_id - 1
        if (belief := self._optimizer.belief(as_of, turn.horizon)) is None:
            return Report(self.number)
        if not np.isfinite([belief.estimates, belief.velocities]).all():
            raise ValueError("an estimate is not finite")
        self._estimate, self._horizon, signatures = belief.estimates.tolist(), turn.horizon, None
        if next_id >= self._signatures_due:
            signatures = self._optimizer.signatures()
            self._signatures_due = next_id + min(next_id // 4, max(_SIGNATURES_EVERY, 3 * turn.horizon))
        time = float(windows.setting_ids.mean())
        return Report(self.number, None, None, belief, as_of, turn.horizon, misses, time, signatures)

    def _crashed(self, setting_id: int, error: Exception) -> Report:
        ALARM_LOG.error(
            "setting %d: the optimizer of %s failed, and restarts", setting_id, self.names[0], exc_info=error
        )
        cause = f"its optimizer failed with {type(error).__name__}: {str(error)[:200]}"
        self._faults = [turn for turn in self._faults if turn > self._turns - _FAULTS_FORGOTTEN_AFTER]
        self._faults.append(self._turns)
        good, saved = self._probed_about, None
        checkpoint, self._checkpoint, self._plans = self._checkpoint, None, {}
        # What the optimizer had learned is kept, unless the optimum has moved on since.
        if checkpoint and all(
            abs(x - g) < p.scale for x, g, p in zip(checkpoint[0], good, self._problem.parameters)
        ):
            good, saved = checkpoint
        self._estimate = self._probed_about = good
        alarms = [self._alarm("crash", setting_id, f"went back to its last good values: {cause}")]
        try:
            self._optimizer = self._made(good, saved)
            hopeless = len(self._faults) >= MAX_FAULTS
        except Exception:
            hopeless = True
        if hopeless:
            alarms.append(self._alarm("frozen", setting_id, "keeps failing, and is frozen at safe values"))
        return Report(self.number, belief=Belief.only(np.array(good)), as_of=setting_id, alarms=tuple(alarms))

    def _alarm(self, kind: str, setting_id: int, what: str) -> Alarm:
        return Alarm(
            kind, setting_id, f"the grouping of {self.names[0]} {what}", self._problem.checks, self.names
        )
