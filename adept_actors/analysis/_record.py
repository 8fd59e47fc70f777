"""A recorded experiment: its files, read together as detection events and observables."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from adept_actors.analysis._shot_files import FORMATS, ShotFile, rebatched
from adept_actors.circuits import Code
from adept_actors.errors import InputError
from adept_actors.messages import Bytes

_BATCH_BITS = 2**22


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
    ) -> None:
        """`appended`: each shot's observables follow its detectors."""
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
        self.file = ShotFile(path, file_format, parts, what, hints)
        self.has_observables = bool(flips and (measurements or appended or observables))
        self._converter = circuit.compile_m2d_converter() if measurements else None
        self._appended = appended
        self._beside = None
        if other := sweep or observables:
            letter, count, word = (
                ("M", circuit.num_sweep_bits, "sweep bits") if sweep else ("L", flips, "observables")
            )
            if not count:
                raise InputError(f"{code.origin}: has no observables.")
            own_format = None if other.suffix[1:].lower() in FORMATS else file_format
            self._beside = ShotFile(other, own_format, {letter: count}, f"{count} {word}", {})

    def batches(self) -> Iterator[tuple[Bytes, Bytes | None]]:
        size, done = max(256, _BATCH_BITS // self.file.bits), 0
        beside = rebatched(self._beside.pieces(), size) if self._beside else iter(())
        for rows, other in itertools.zip_longest(rebatched(self.file.pieces(), size), beside):
            if self._beside and (rows is None or other is None or len(rows) != len(other)):
                raise InputError(
                    f"{self.file.path} and {self._beside.path}: hold different numbers of shots."
                )
            events, observables = self._split(rows, other)
            if not done:
                self._refuse_if_random(events)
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

    def _refuse_if_random(self, events: Bytes) -> None:
        rates = np.unpackbits(events, axis=1, count=self._circuit.num_detectors, bitorder="little").mean(
            axis=0
        )
        if len(events) >= 50 and np.mean(np.abs(rates - 0.5) < 0.1) > 0.6:
            advice = (
                "Check the circuit and the sweep bits."
                if self._converter
                else "If it holds measurements, give --measurements."
            )
            raise InputError(
                f"{self.file.path}: most detectors fire about half the time, as random bits do, so these are "
                f"not this circuit's detection events.\n    {advice}"
            )
