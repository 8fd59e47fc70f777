"""The options of a simulated run, as `simulate` and the commands both take them."""

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from adept_actors._checked import checked_duration, number_within, whole_number
from adept_actors._choices import DRIFTS, SAMPLERS, USUAL_WINDOW_ROUNDS
from adept_actors._text import hint
from adept_actors.errors import InputError
from adept_actors.experiments._job import Goal
from adept_actors.experiments._rivals import Entry, with_options
from adept_actors.optimizers import DEFAULT_OPTIMIZER, optimizer_named
from adept_actors.simulation import World
from adept_actors.topology import LoadedTopology, Topology, load_topology, with_trace

Place = str | os.PathLike[str]
Source = Topology | Place | Mapping[str, Any]

_MOST_RIVALS = 8
_CHOICES = {"drift": (None, *DRIFTS), "sampler": SAMPLERS}
_MOST = {"windows": 2**53, "batch": 4096, "logical_shots": 10**6, "workers": 1024}


@dataclasses.dataclass(kw_only=True)
class Options:
    """Each is the flag of `adept run` with the same name."""

    windows: int | None = None
    duration: str | float | None = None
    forever: bool = False
    pace: float | None = None
    seed: int = 0
    out: Place | None = None
    disk_mb: float | None = None
    distance: int | None = None
    tune: str | Sequence[str] = ()
    optimizer: Entry = DEFAULT_OPTIMIZER
    counts_only: bool = False
    window_rounds: int | None = None
    probe_fraction: float | None = None
    probe_budget: float | None = None
    max_probe_excess: float | None = None
    reference_every: int | None = None
    start_from: Place | None = None
    drift: str | None = None
    drift_csv: Place | None = None
    detune: float | None = None
    continuous: bool = False
    batch: int | None = None
    upload_time: str | float | None = None
    recalibrate_every: str | float | Sequence[str | float] = ()
    sampler: str = "stim"
    logical: bool = False
    logical_shots: int = 500
    decoder: str = "pymatching"
    steer_decoder: bool = False
    workers: int | None = None
    cluster: str | None = None
    circuit: str | Sequence[str] = ()

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise InputError(f'there is no {name} "{value}".{hint(str(value), filter(None, choices))}')
        for name, most in _MOST.items():
            if (value := getattr(self, name)) is not None:
                setattr(self, name, whole_number(value, name, 1, most))
        for name, least in (("detune", 0), ("pace", 1e-30), ("disk_mb", 0)):
            if (value := getattr(self, name)) is not None:
                setattr(self, name, number_within(value, name, least, 1e30))
        self.seed = whole_number(self.seed, "seed", 0, 2**60)
        if self.drift and self.drift_csv:
            raise InputError("give --drift or --drift-csv, not both.")

    @classmethod
    def among(cls, flags: Mapping[str, Any]) -> Self:
        """Of a command, which may have only some of them, and others too."""
        return cls(**{name: flags[name] for name in NAMES if flags.get(name) is not None})

    def chip(self, source: Source) -> LoadedTopology:
        if not isinstance(source, Topology):
            chip = load_topology(source, distance=self.distance)
        elif isinstance(source, LoadedTopology) and self.distance is None:
            chip = source
        else:
            raise InputError("give a topology from load_topology(), and give any distance there.")
        if self.drift_csv:
            chip = with_trace(chip, Path(self.drift_csv))
        return chip.tuning([self.tune] if isinstance(self.tune, str) else self.tune) if self.tune else chip

    def on(self, chip: LoadedTopology) -> Self:
        """With what was not given taken from the chip's `[simulation]`."""
        table = chip.document.get("simulation", {})
        keys = {"window_rounds": "window_rounds", "batch": "batch", "upload_time": "upload_s"}
        return dataclasses.replace(
            self, **{name: table.get(key) for name, key in keys.items() if getattr(self, name) is None}
        )

    def controller(self) -> dict[str, Any]:
        """For `open_controller`."""
        given = {name: getattr(self, name) for name in ("probe_fraction", "probe_budget", "max_probe_excess")}
        optimizer, options = with_options(self.optimizer)
        return {
            "optimizer": optimizer_named(optimizer),
            "window_rounds": USUAL_WINDOW_ROUNDS if self.window_rounds is None else self.window_rounds,
            "seed": self.seed,
            "reference_every": self.reference_every,
            "optimizer_options": {name: value for name, value in given.items() if value is not None}
            | options,
        }

    def world(self) -> World:
        names = ["drift", "detune", "continuous", "sampler"]
        if self.logical or self.steer_decoder:
            names += ["logical_shots", "decoder", "steer_decoder"]
        every = self.recalibrate_every
        every = every if isinstance(every, Iterable) and not isinstance(every, str) else [every]
        intervals = {checked_duration(each, "recalibrate_every") for each in every if each is not None}
        if len(intervals) > _MOST_RIVALS:
            raise InputError(f"give --recalibrate-every at most {_MOST_RIVALS} times.")
        return World(
            **{name: getattr(self, name) for name in names},
            batch=self.batch or 1,
            upload_s=checked_duration(self.upload_time or 0, "upload_time", 0),
            recalibrate_s=sorted(intervals, reverse=True),
            circuits=(self.circuit,) if isinstance(self.circuit, str) else tuple(self.circuit),
            pairs=not self.counts_only,
        )

    def goal(self) -> Goal | None:
        given = [
            name for name in ("windows", "duration", "forever") if getattr(self, name) not in (None, False)
        ]
        if len(given) > 1:
            raise InputError(f"give only one of --{' and --'.join(given)}.")
        if self.duration is None:
            return Goal(self.windows) if given else None
        return Goal(seconds=checked_duration(self.duration, "duration"))


NAMES = tuple(field.name for field in dataclasses.fields(Options))


def refuse_unknown(given: Iterable[str], known: Sequence[str], function: str) -> None:
    for name in given:
        if name not in known:
            raise InputError(f'{function} has no option "{name}".{hint(name, known, most=40)}')
