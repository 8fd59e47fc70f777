"""Supervises an optimizer that is asked and told a whole turn of pairs at a time."""

from typing import Any

import numpy as np

from adept_actors._text import listing
from adept_actors.control._mail import AskPairs, Mail, Places, Report, TellPairs
from adept_actors.control._supervisor import Supervisor
from adept_actors.messages import Alarm, Floats
from adept_actors.optimizers import Factory, Pairs, Problem, Surroundings, Turn


class PairSupervisor(Supervisor):
    """It keeps no checkpoints: they would double the memory, so after a fault the optimizer starts afresh."""

    __slots__ = ("_places", "_surroundings", "_uncertainties")

    def __init__(
        self,
        index: int,
        problem: Problem,
        factory: Factory,
        since: int,
        places: Places,
        surroundings: Surroundings,
        uncertainties: Floats,
    ) -> None:
        self._places, self._surroundings, self._uncertainties = places, surroundings, uncertainties
        super().__init__(index, problem, factory, since)
        self._uncertainties = np.full(len(uncertainties), np.nan)

    def answer(self, mail: Mail) -> Report | None:
        assert isinstance(mail, AskPairs | TellPairs)
        first_id = mail.turn.first_id
        next_id = mail.next_id if isinstance(mail, TellPairs) else first_id + 1
        try:
            # What comes of an overflow is caught as a value that is not finite.
            with np.errstate(all="ignore"):
                if isinstance(mail, AskPairs):
                    return self._plan(*mail.at(self._places))
                return self._learn(*mail.at(self._places))
        except Exception as error:
            return self._crashed(first_id, next_id, error)

    def curvatures(self) -> Floats:
        return np.asarray(self._optimizer.curvatures())

    def inherit(self, curvatures: Floats) -> None:
        self._optimizer.inherit(curvatures)

    def _make(self, problem: Problem) -> Any:
        optimizer: Any = self._factory(problem)
        optimizer.begin(self._surroundings, self._uncertainties)
        return optimizer

    def _plan(self, turn: Turn, before: Floats | None) -> Report:
        self._begin_turn(turn.first_id)
        self._probed_about = self._estimate
        if self._on_trial:
            offsets = np.zeros((2, 1, len(self._estimate)))
            offsets[1] = np.subtract(self._judge.good, self._estimate)
        else:
            offsets = self._optimizer.plan(turn, before)
        if not np.isfinite(offsets).all():
            raise ValueError("plan() gave a value that is not finite")
        return Report(self.index, offsets=offsets)

    def _learn(self, turn: Turn, pairs: Pairs, next_id: int) -> Report | None:
        events, samples = pairs.counts.sum(axis=2), pairs.rounds.sum(axis=2)
        if turn.first_id < self._since or not samples.all():
            return None
        if self._judge.in_trial(turn.first_id):
            return self._judge_trial(turn, pairs, next_id)
        best = (events / samples).argmin()
        self._judge.see(int(events.flat[best]), int(samples.flat[best]))
        optimizer = self._optimizer
        idle = optimizer.learn(turn, pairs, next_id - 1)
        estimate, news = optimizer.estimate(), np.array(optimizer.news())
        if not np.isfinite(news).all():
            raise ValueError("an estimate, or what is known of it, is not finite")
        self._estimate = estimate.tolist()
        alarms = tuple(self._no_effect(int(pairs.times.max()), own) for own in idle)
        return Report(self.index, news=news, alarms=alarms, revision=optimizer.revision)

    def _judge_trial(self, turn: Turn, pairs: Pairs, next_id: int) -> Report | None:
        if pairs.times[0, 0] >= turn.first_id + 2 * turn.repeats:  # the trial is the first pair alone
            return None
        worse = False
        for side in (0, 1):
            events, samples = int(pairs.counts[side, 0].sum()), int(pairs.rounds[side, 0].sum())
            worse = self._judge.decide(turn.first_id + side, events, samples, self._probed_about)
        cause = "its own change made ζ clearly worse"
        if not worse:
            return None
        optimizer = self._optimizer
        report = self._go_back(turn.first_id, next_id, "rollback", cause)
        if len(self._faults) == 1:  # one mistake is no reason to doubt all that it has learned
            optimizer.move_to(np.array(self._estimate))
            self._optimizer, self._estimate = optimizer, optimizer.estimate().tolist()
        return report

    def _no_effect(self, setting_id: int, places: list[int]) -> Alarm:
        parameters = [self._problem.parameters[place] for place in places]
        names = tuple(parameter.name for parameter in parameters)
        what = (
            "does nothing that its checks can see, so it"
            if len(names) == 1
            else "do the same thing, so their balance"
        )
        message = f"{listing(names)} {what} is held, and tried again now and then"
        return Alarm("no-effect", setting_id, message, parameters[0].checks or (), names)
