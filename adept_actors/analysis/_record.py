"""A recorded experiment: its files, read together as detection events and observables."""

import functools
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from adept_actors.analysis._shot_files import ENDINGS, ShotFile, rebatched
from adept_actors.circuits import Code
from adept_actors.detection import BIT_ORDERS, DETECTORS, SHOTS, Misfits, RecordFit
from adept_actors.errors import InputError
from adept_actors.messages import Bytes

_BATCH_BITS = 2**22
_ORDERS = {
    "little": "in stim's own bit order",
    "big": "in big-endian bit order, which is the default of numpy's packbits",
    "reversed": "in reversed bit order, from the last bit of each shot to the first, as Qiskit writes it",
}


class RecordedExperiment:
    def __init__(
        self,
        code: Code,
        path: Path,
        file_format: str | None = None,
        *,
        measurements: bool = False,
        appended: bool = False,
        sweep: Path | None = None,
        observables: Path | None = None,
        order: str = "little",
    ) -> None:
        """`appended`: each shot's observables follow its detectors."""
        self._code, self._sweep, self._tested = code, sweep, False
        self._remarks: list[str] = []
        self._circuit = circuit = code.circuit
        detectors, results, flips = circuit.num_detectors, circuit.num_measurements, circuit.num_observables
        if measurements and circuit.num_sweep_bits and sweep is None:
            raise InputError(
                f"{code.origin}: has {circuit.num_sweep_bits} sweep bits, and their file is missing.\n"
                "    Give --sweep FILE. Without them, the conversion would make false detection events."
            )
        if sweep and not (measurements and circuit.num_sweep_bits):
            raise InputError("--sweep goes with --measurements, and a circuit that has sweep bits.")
        if (measurements + appended + bool(observables)) > 1:
            raise InputError("give only one of --measurements, --appended-observables and --observables.")
        hints = {
            detectors + flips: "If each shot ends with its observables, give --appended-observables.",
            results: f"If it holds the {results} measurements and not detection events, give --measurements.",
            detectors: f"If it holds the {detectors} detection events alone, give no option for its kind.",
        }
        parts = {"M": results} if measurements else {"D": detectors, **({"L": flips} if appended else {})}
        words = {"M": "measurements", "D": "detectors", "L": "observables"}
        what = " and ".join(f"{count} {words[letter]}" for letter, count in parts.items())
        self.file = ShotFile(path, file_format, parts, what, hints, order, may_leak=measurements)
        self.has_observables = bool(flips and (measurements or appended or observables))
        self._converter = circuit.compile_m2d_converter() if measurements else None
        self._appended, self.observables_path = appended, observables or path
        self._beside = None
        if other := sweep or observables:
            letter, count, word = (
                ("M", circuit.num_sweep_bits, "sweep bits") if sweep else ("L", flips, "observables")
            )
            if not count:
                raise InputError(f"{code.origin}: has no observables.")
            own_format = None if other.suffix[1:].lower() in ENDINGS else file_format
            self._beside = ShotFile(other, own_format, {letter: count}, f"{count} {word}", {})
            self._beside.order = order if order == "big" and self._beside.is_packed else "little"

    @property
    def warnings(self) -> list[str]:
        return [each.warning for each in (self.file, self._beside) if each and each.warning] + self._remarks

    def batches(self) -> Iterator[tuple[Bytes, Bytes | None]]:
        if not self._tested:
            self._refuse_misreading()
            self._tested = True
        misfits, done = Misfits(self._code), 0
        for events, flips in self._as_given():
            cause, path = misfits.of_events(events), self.file.path
            if not cause and flips is not None:
                cause, path = misfits.of_observables(events, flips), self.observables_path
            if cause:
                place = f", from shot {done:,}" if done else ""
                raise InputError(f"{path}{place}: does not fit {self._code.origin}: {cause}")
            done += len(events)
            yield events, flips

    def _as_given(self) -> Iterator[tuple[Bytes, Bytes | None]]:
        size, done = max(256, _BATCH_BITS // self.file.bits), 0
        beside = rebatched(self._beside.pieces(), size) if self._beside else iter(())
        for rows, other in itertools.zip_longest(rebatched(self.file.pieces(), size), beside):
            if self._beside and (rows is None or other is None or len(rows) != len(other)):
                raise InputError(
                    f"{self.file.path} and {self._beside.path}: hold different numbers of shots."
                )
            events, observables = self._split(rows, other)
            done += len(events)
            yield events, observables
        if not done:
            raise InputError(f"{self.file.path}: is empty: it holds no shots.")

    def _split(self, rows: Bytes, other: Bytes | None) -> tuple[Bytes, Bytes | None]:
        if self._converter is not None:
            events, flips = self._converter.convert(
                measurements=rows, sweep_bits=other, separate_observables=True, bit_packed=True
            )
            return events, flips
        if not self._appended:
            return rows, other
        bits = np.unpackbits(rows, axis=1, count=self.file.bits, bitorder="little")
        events, flips = (
            np.packbits(part, axis=1, bitorder="little")
            for part in np.hsplit(bits, [self._circuit.num_detectors])
        )
        return events, flips

    def _beginning(self) -> Bytes:
        parts = []
        for events, _ in self._as_given():
            parts.append(events[:SHOTS, : DETECTORS // 8].copy())
            if sum(map(len, parts)) >= SHOTS:
                break
        return np.concatenate(parts)

    def _read_otherwise(self, measurements: bool, order: str) -> Bytes | None:
        kinds = {"measurements": measurements, "appended": self._appended and not measurements}
        try:
            sweep = self._sweep if measurements else None
            other = RecordedExperiment(
                self._code,
                self.file.path,
                self.file.format,
                **kinds,
                sweep=sweep,
                observables=None,
                order=order,
            )
            return other._beginning()
        except InputError:
            return None

    def _refuse_misreading(self) -> None:
        as_given, fit = (self._converter is not None, self.file.order), RecordFit(self._code)
        others = {
            _advice(as_given, other): functools.partial(self._read_otherwise, *other)
            for other in itertools.product((as_given[0], not as_given[0]), BIT_ORDERS)
            if other != as_given
        }
        try:
            events = self._beginning()
        except InputError as error:
            other = as_given[0], "little" if as_given[1] == "big" else "big"
            if "is wider than" in str(error) and self._read_otherwise(*other) is not None:
                raise InputError(f"{error}\n    {_advice(as_given, other)}") from None
            raise
        found = fit.evidence(events)
        if advice := fit.better_reading(found, others):
            raise InputError(
                f"{self.file.path}: does not fit {self._code.origin} as it is read now.\n    {advice}"
            )
        self._refuse_if_random(events)
        if found and found.misfit:
            raise InputError(f"{self.file.path}: does not fit {self._code.origin}: {found.misfit}")
        if found and found.stray > 1000 and found.linked < found.stray / 20:
            self._remarks.append(
                f"{self.file.path}: its detectors fire together mostly where no single fault of the circuit would make "
                "them. It may be of another circuit or in another order, or hold many bursts."
            )

    def _refuse_if_random(self, events: Bytes) -> None:
        def share_at_half(rows: Bytes) -> float:
            count = min(self._circuit.num_detectors, DETECTORS)
            rates = np.unpackbits(rows, axis=1, count=count, bitorder="little").mean(axis=0)
            return float(np.mean(np.abs(rates - 0.5) < 0.1))

        if len(events) < 50 or share_at_half(events) <= 0.6:
            return
        # A circuit far above its threshold looks random itself.
        if share_at_half(self._circuit.compile_detector_sampler(seed=0).sample(256, bit_packed=True)) < 0.2:
            advice = (
                "Check the circuit and the sweep bits."
                if self._converter
                else "If it holds measurements, give --measurements."
            )
            raise InputError(
                f"{self.file.path}: most detectors fire about half the time, as random bits do, so these are "
                f"not this circuit's detection events.\n    {advice}"
            )


def _advice(given: tuple[bool, str], fitting: tuple[bool, str]) -> str:
    """Each reading is whether the file holds measurements, and its bit order."""
    (measurements, order), how, flags = fitting, [], []
    if measurements != given[0]:
        how.append("as measurements" if measurements else "as detection events")
        flags.append("give --measurements" if measurements else "leave out --measurements")
    if order != given[1]:
        how.append(_ORDERS[order])
        flags.append(f"give --bit-order {order}")
    return f"It fits if it is read {' '.join(how)}: {', and '.join(flags)}."
