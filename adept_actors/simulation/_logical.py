"""Counts logical errors beside a run: extra shots of each window's circuit, as run, frozen and perfect."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import stim

from adept_actors._state import State, Stateful
from adept_actors._units import duration
from adept_actors.detection import PairEstimator, decoder_for, failures, graphlike_model, matching
from adept_actors.errors import InputError
from adept_actors.messages import Floats, Ints
from adept_actors.simulation._device import Device
from adept_actors.simulation._experiment import Experiment
from adept_actors.simulation._random import derived_seed
from adept_actors.simulation._samplers import probabilities

_STEER_EVERY = 25  # windows
_STEERING_MEMORY = 50  # windows


@dataclass(init=False, eq=False)
class LogicalCounter(Stateful):
    """In the first circuit. The decoder has the weights of the perfectly calibrated chip, unless it is steered."""

    _models: list[str]
    _estimators: list[PairEstimator]

    def __init__(
        self, device: Device, shots: int, decoder: str, steer: bool, recalibrate_s: Sequence[float], seed: int
    ) -> None:
        experiment, self._picking = device.circuits[0]
        code, origin = experiment.code, experiment.code.origin
        if experiment.continuous:  # a logical error shows only in a final readout
            experiment = Experiment(code, experiment.channels, continuous=False)
        self.rounds = experiment.rounds
        self._experiment, self._shots, self._seed = experiment, shots, seed
        self._template = experiment.template(observables=True)
        calibrated = self._circuit(device.base)
        self._decode = decoder_for(calibrated, decoder, code)
        if steer and decoder != "pymatching":
            raise InputError("only the pymatching decoder can be steered.")
        self._estimators = []
        if steer:
            graph = graphlike_model(calibrated, origin)
            self._estimators = [PairEstimator(graph, _STEERING_MEMORY * shots) for _ in range(2)]
        self._models = [str(estimator.model()) for estimator in self._estimators]
        self._load_models()
        rivals = (f"recalibrated_{duration(interval)}" for interval in recalibrate_s)
        steered = ("frozen_steered", "tuned_steered") if steer else ()
        self.cases = ("frozen", "tuned", *rivals, "perfect", *steered)

    def count(self, strengths: Sequence[Floats], window: int) -> Ints:
        """The errors of each case. A steered decoder knows only the events of earlier windows."""
        if self._estimators and window % _STEER_EVERY == 0:
            self._models = [str(estimator.model()) for estimator in self._estimators]
            self._load_models()
        errors = np.zeros(len(self.cases), dtype=np.int64)
        for case, strength in enumerate(strengths):
            sampler = self._circuit(strength).compile_detector_sampler(
                seed=derived_seed(self._seed, self.cases[case], window)
            )
            events, observables = sampler.sample(self._shots, separate_observables=True, bit_packed=True)
            errors[case] = failures(self._decode, events, observables)
            if case < len(self._estimators):
                errors[len(strengths) + case] = failures(self._steered[case], events, observables)
                self._estimators[case].add(events)
        return errors

    def restore(self, state: State) -> None:
        super().restore(state)
        self._load_models()

    def _load_models(self) -> None:
        self._steered = [matching(stim.DetectorErrorModel(text)) for text in self._models]

    def _circuit(self, strengths: Floats) -> stim.Circuit:
        return stim.Circuit(self._template.fill(probabilities(self._experiment, self._picking @ strengths)))
