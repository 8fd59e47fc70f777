"""Turns detection events, or raw measurements, into counts."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from adept_actors.circuits import Instances
from adept_actors.detection._bits import column_counts, transposed
from adept_actors.detection._fit import SHOTS, RecordFit, reordered
from adept_actors.detection._misfit import Misfits
from adept_actors.detection._rows import PACKING, packed
from adept_actors.detection._signals import pair_counts
from adept_actors.errors import SubmitError
from adept_actors.messages import Bytes, Ints
from adept_actors.topology import LoadedTopology

_LEAST_SHOTS = 200
_ADVICE = {
    "big": f"They do if the highest bit of each byte comes first. {PACKING}",
    "reversed": "They do if each shot is read from its last bit to its first, as Qiskit writes it. Reverse each row.",
}


class EventCounter:
    """A row is one shot of the circuit. With no circuit, it is one round, with a bit for each check."""

    def __init__(self, topology: LoadedTopology) -> None:
        self._code = topology.code
        self._checks = len(topology.checks)
        self._tested_shots = {"events": 0, "measurements": 0}
        self._misfits = Misfits(topology.code) if topology.code else None

    def packed_events(self, events: object) -> Bytes:
        rows = packed(events, "events", len(self._check_of_bit), "detectors" if self._code else "checks")
        self._refuse_misreading("events", rows, len(self._check_of_bit), lambda bits_read: bits_read)
        if self._misfits:
            self._refuse("events", self._misfits.of_events(rows))
        return rows

    def packed_observables(self, observables: object, shots: int) -> Bytes:
        if self._code is None or not self._observables:
            raise SubmitError(
                "observables need a circuit with OBSERVABLE_INCLUDE.\n"
                "    If you decode the shots yourself, give logical_errors."
            )
        rows = packed(observables, "observables", self._observables, "observables")
        if len(rows) != shots:
            raise SubmitError(f"events has {shots} shots, but observables {len(rows)}.")
        return rows

    def refuse_misfit_of(self, observables: Bytes, events: Bytes) -> None:
        if self._misfits:
            self._refuse("observables", self._misfits.of_observables(events, observables))

    def converted(self, measurements: object, sweep_bits: object) -> tuple[Bytes, Bytes | None]:
        """The events; and the flips of the observables, if the circuit has any."""
        if self._code is None:
            raise SubmitError("measurements can be converted only if the topology has a circuit.")
        circuit = self._code.circuit
        results = packed(measurements, "measurements", circuit.num_measurements, "measurements")
        sweeps = None
        if circuit.num_sweep_bits:
            if sweep_bits is None:
                raise SubmitError(
                    f"the circuit has {circuit.num_sweep_bits} sweep bits, and sweep_bits is missing.\n"
                    "    Without them, the conversion would make false detection events."
                )
            sweeps = packed(sweep_bits, "sweep_bits", circuit.num_sweep_bits, "sweep bits")
            if len(sweeps) != len(results):
                raise SubmitError(f"measurements has {len(results)} shots, but sweep_bits {len(sweeps)}.")
        elif sweep_bits is not None and np.size(np.asarray(sweep_bits, dtype=object)):
            raise SubmitError("sweep_bits were given, but the circuit has none.")

        def convert(rows: Bytes) -> tuple[Bytes, Bytes]:
            bits = {"measurements": rows, "sweep_bits": None if sweeps is None else sweeps[: len(rows)]}
            events, flips = self._converter.convert(**bits, separate_observables=True, bit_packed=True)
            return events, flips

        self._refuse_misreading(
            "measurements", results, circuit.num_measurements, lambda bits_read: convert(bits_read)[0]
        )
        events, flips = convert(results)
        assert self._misfits is not None
        self._refuse(
            "measurements", self._misfits.of_events(events) or self._misfits.of_observables(events, flips)
        )
        return events, flips if self._observables else None

    def _refuse(self, name: str, cause: str | None) -> None:
        if cause and self._code:
            raise SubmitError(f"{name} do not fit the circuit of {self._code.origin}: {cause}")

    def _refuse_misreading(
        self, name: str, rows: Bytes, bits: int, convert: Callable[[Bytes], Bytes]
    ) -> None:
        """The test is costly, so once a result has passed, it is repeated only on a far longer one."""
        if self._code is None or min(len(rows), SHOTS) < max(_LEAST_SHOTS, 2 * self._tested_shots[name]):
            return

        def read(order: str) -> Bytes | None:
            reread = reordered(rows[:SHOTS], bits, order)
            return None if bits % 8 and reread[:, -1].max() >> bits % 8 else convert(reread)

        others = {order: functools.partial(read, order) for order in _ADVICE}
        fit = RecordFit(self._code)
        given = fit.evidence(convert(rows[:SHOTS]))
        if order := fit.better_reading(given, others):
            raise SubmitError(f"{name} do not fit the circuit in this bit order.\n    {_ADVICE[order]}")
        self._refuse(name, given and given.misfit)
        self._tested_shots[name] = len(rows)

    def count(self, events: Bytes) -> tuple[Ints, Ints]:
        """The events and the samples of each check."""
        return self.by_check(self.by_detector(events), len(events))

    def count_all(self, events: Bytes) -> tuple[Ints, Ints, Ints | None]:
        """As `count`, and then the counts of pairs, as `pair_counts` gives them, or None if there are no pairs."""
        if self._instances is None or not len(events):
            return *self.count(events), None
        rows = transposed(events)[: len(self._check_of_bit)]
        by_detector, pairs = pair_counts(rows, self._instances, len(events))
        return *self.by_check(by_detector, len(events)), pairs

    def by_detector(self, events: Bytes) -> Ints:
        return column_counts(events)[: len(self._check_of_bit)]

    def by_check(self, detector_counts: Ints, shots: int) -> tuple[Ints, Ints]:
        counts = np.bincount(self._check_of_bit, detector_counts, self._checks)
        return counts.astype(np.int64), self.samples_in(shots)

    def samples_in(self, shots: int) -> Ints:
        return self._samples_per_row * shots

    @functools.cached_property
    def _check_of_bit(self) -> Ints:
        return self._code.check_of_detector if self._code else np.arange(self._checks)

    @functools.cached_property
    def _observables(self) -> int:
        return int(self._code.circuit.num_observables) if self._code else 0

    @functools.cached_property
    def _instances(self) -> Instances | None:
        if self._code is None or not len(self._code.signals.pairs):
            return None
        return self._code.signals.instances(self._check_of_bit)

    @functools.cached_property
    def _samples_per_row(self) -> Ints:
        return np.bincount(self._check_of_bit, minlength=self._checks)

    @functools.cached_property
    def _converter(self) -> Any:
        assert self._code is not None
        return self._code.circuit.compile_m2d_converter()
