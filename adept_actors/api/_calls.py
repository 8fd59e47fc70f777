"""Every call of a controller, described once.

A call that `waits` checks its arguments in the caller's thread, and returns a job for the actors. A call that
`reads` answers at once, from any thread, also after the controller has closed. The trio, asyncio and blocking
controllers, the server and the client are all made from this class.
"""

import functools
import math
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Concatenate, Generic, ParamSpec, TypeVar, overload

import numpy as np
import stim
from numpy.typing import ArrayLike

from adept_actors._checked import number_within, whole_number
from adept_actors._text import hint
from adept_actors.api._core import ControllerCore
from adept_actors.api._submitted import checked_counts, checked_part, checked_values
from adept_actors.api._subscriptions import Subscription
from adept_actors.control import Control
from adept_actors.errors import InputError, SubmitError, UnknownSettingError
from adept_actors.messages import Floats, Gain, Setting, Statistics, Wiring
from adept_actors.optimizers import MAX_IN_FLIGHT

T = TypeVar("T")
P = ParamSpec("P")
Job = Callable[[], Awaitable[T]]
Bits = ArrayLike | bytes

WAITING: dict[str, Callable[..., Job[Any]]] = {}
READING: dict[str, Callable[..., Any]] = {}


class Awaited:
    """Marks a way in whose waiting calls are coroutines."""


if TYPE_CHECKING:

    class waits(Generic[P, T]):
        """Shows editors each call as `offer` makes it: with its own signature, awaited or blocking."""

        def __init__(self, call: Callable[Concatenate[Any, P], Job[T]]) -> None: ...
        @overload
        def __get__(self, way_in: Awaited, owner: type) -> Callable[P, Coroutine[Any, Any, T]]: ...
        @overload
        def __get__(self, way_in: object, owner: type) -> Callable[P, T]: ...
        def __get__(self, way_in: object, owner: type) -> Any: ...

else:

    def waits(call):
        return WAITING.setdefault(call.__name__, call)


def reads(call: Callable[P, T]) -> Callable[P, T]:
    return READING.setdefault(call.__name__, call)


def hands_out_settings(call: Callable[..., Any]) -> bool:
    return "current" in call.__annotations__


def offer(way_in: type, calls: dict[str, Any], method_for: Callable[[Any], Any]) -> None:
    """Gives `way_in` a method for each call, with that call's name, signature and docstring."""
    for name, call in calls.items():
        setattr(way_in, name, functools.wraps(call)(method_for(call)))


class Calls:
    _core: ControllerCore

    @waits
    def next_setting(self, *, current: ArrayLike | None = None) -> Job[Setting]:
        """Reflects every result submitted so far, and never waits for one that is still out.

        `current` is what the hardware holds, if that is not the last setting: `max_step` counts from it.
        """
        return partial(self._core.system.next_setting, self._values(current, "current"))

    @waits
    def next_settings(self, n: int, *, current: ArrayLike | None = None) -> Job[list[Setting]]:
        """`n` settings, to be run in this order as one batch. Submit each one's result by its own id.

        `current` is as for `next_setting`, and `max_step` also holds from each setting to the next.
        """
        count = whole_number(n, "the size of a batch", 1, MAX_IN_FLIGHT)
        return partial(self._core.system.next_settings, count, self._values(current, "current"))

    @waits
    def submit(
        self,
        setting_id: int,
        *,
        counts: ArrayLike | Mapping[str, int] | None = None,
        rounds: ArrayLike | Mapping[str, int] | None = None,
        shots: int | None = None,
        events: Bits | None = None,
        measurements: Bits | None = None,
        sweep_bits: Bits | None = None,
        applied: ArrayLike | None = None,
        part: int | None = None,
        parts: int | None = None,
    ) -> Job[None]:
        """Takes the result of a setting. Raises `SubmitError`, and changes nothing, if it is wrong.

        Give `counts` with `rounds` or `shots`, or `events`, or `measurements` with any `sweep_bits`. Counts may
        be by check name. Bits have a row for each shot: booleans, or uint8 packed as stim packs them.
        """
        core, rows = self._core, None
        number = whole_number(setting_id, "the setting id", error=UnknownSettingError)
        if (counts is None) + (events is None) + (measurements is None) != 2:
            raise SubmitError("give exactly one of counts, events and measurements.")
        if sweep_bits is not None and measurements is None:
            raise SubmitError("sweep_bits go with measurements.")
        if shots is not None:
            if counts is None or rounds is not None:
                raise SubmitError("shots go with counts, in place of rounds.")
            rounds = core.counter.samples_in(whole_number(shots, "shots", 1, 2**32, SubmitError))
        if counts is not None:
            result = checked_counts(counts, rounds, core.topology.checks)
        elif rounds is not None:
            raise SubmitError("rounds go with counts. Events and measurements tell their own number.")
        elif events is None:
            result = core.counter.count(rows := core.counter.converted(measurements, sweep_bits))
        else:
            result = core.counter.count(rows := core.counter.packed_events(events))
        values, piece = self._values(applied, "applied"), checked_part(part, parts)
        if_new = None if rows is None or core.pairs is None else partial(core.pairs.add, rows.copy())
        return partial(core.system.submit, number, *result, values, piece, if_new)

    @waits
    def pause(self) -> Job[None]:
        """Settings hold no probes until `resume`."""
        return partial(self._core.system.control, Control([], paused=True))

    @waits
    def resume(self) -> Job[None]:
        """Probing goes on, after `pause`."""
        return partial(self._core.system.control, Control([], paused=False))

    @waits
    def freeze(self, name: str) -> Job[None]:
        """Holds the parameters that this name or glob matches at their estimates."""
        return partial(self._core.system.control, Control(self._matching(name), frozen=True))

    @waits
    def unfreeze(self, name: str) -> Job[None]:
        """Tunes the parameters that this name or glob matches."""
        return partial(self._core.system.control, Control(self._matching(name), frozen=False))

    @waits
    def set_value(self, name: str, value: float) -> Job[None]:
        """Sets a parameter's estimate. Tuning goes on from there, unless it is frozen."""
        topology = self._core.topology
        if not isinstance(name, str) or name not in topology.index:
            raise InputError(f'there is no parameter "{name}".{hint(str(name), topology.index)}')
        index = topology.index[name]
        parameter = topology.parameters[index]
        within = number_within(
            value, f'"{name}"', *((-1e15, 1e15) if parameter.periodic else parameter.bounds)
        )
        return partial(self._core.system.control, Control([index], value=within))

    @waits
    def check_wiring(self) -> Job[None]:
        """The next settings pulse each gate in turn, also while paused. Run them as usual, until `wiring()` answers."""
        return partial(self._core.system.control, Control([], check_wiring=True))

    @reads
    def wiring(self) -> Wiring | None:
        """What `check_wiring` found; None until it has ended."""
        tuning = self._core.system.tuning
        return tuning.wiring.report(tuning.trust.pulser)

    @reads
    def gain(self) -> Gain | None:
        """ζ when tuned and at the reference; None until both were run. It needs `reference_every`."""
        return self._core.system.gain.gain()

    @waits
    def error_model(self) -> Job[stim.DetectorErrorModel]:
        """A matching graph, estimated from the events of about the last `error_model_shots` shots."""
        if self._core.pairs is None:
            raise InputError("no error model is kept: open the controller with error_model_shots.")
        return partial(self._core.system.while_at_rest, self._core.pairs.model)

    @reads
    def estimates(self) -> dict[str, float]:
        """Each parameter's best value, without probes."""
        return dict(zip(self._core.topology.index, self._core.system.tuning.planner.shown_estimates.tolist()))

    @reads
    def uncertainties(self) -> dict[str, float | None]:
        """The standard deviation of each estimate; None where the optimizer keeps none."""
        widths = self._core.system.tuning.planner.uncertainties.tolist()
        return {name: None if math.isnan(w) else w for name, w in zip(self._core.topology.index, widths)}

    @reads
    def safe_values(self) -> Floats:
        """The estimates as a read-only array, in the order and on the grid of a setting's values."""
        planner = self._core.system.tuning.planner
        return np.frombuffer(planner.guard.grid.for_hardware(planner.estimates).tobytes())

    @reads
    def footprints(self) -> dict[str, tuple[str, ...] | None] | None:
        """Each parameter's checks; None while a sweep is still finding them."""
        tuning = self._core.system.tuning
        return None if tuning.discovery.sweep else {p.name: p.checks for p in tuning.topology.parameters}

    @reads
    def statistics(self) -> Statistics:
        """Counters since the run began, and the present state."""
        system, topology = self._core.system, self._core.topology
        results, planner = system.results, system.tuning.planner
        return Statistics(
            settings=results.issued,
            windows=results.windows,
            in_flight=results.in_flight,
            lost=results.lost,
            repeated=results.repeated,
            paused=planner.paused,
            frozen=tuple(topology.parameters[index].name for index in np.flatnonzero(planner.frozen)),
            stuck=tuple(
                topology.checks[index]
                for index in np.flatnonzero(system.monitor.stuck | system.monitor.dead.reported)
            ),
            alarms=dict(system.alarm_totals),
            out_of_step=system.tuning.trust.out_of_step,
        )

    def _matching(self, name: object) -> list[int]:
        if not isinstance(name, str):
            raise InputError(f"a parameter is named by a string, not by {name!r:.60}.")
        return self._core.topology.select([name])

    def _values(self, given: object, name: str) -> Floats | None:
        return None if given is None else checked_values(given, name, len(self._core.topology.parameters))


class LocalCalls(Calls):
    """Of a controller in this process."""

    def __init__(self, core: ControllerCore) -> None:
        self._core = core

    def subscribe(self, *, capacity: int = 256, updates: bool = True) -> Subscription:
        """The `Alarm`s from now on, and with `updates` also the `Update`s."""
        return self._core.publisher.subscribe(whole_number(capacity, "capacity", 1, 2**24), updates)


def core_of(controller: LocalCalls) -> ControllerCore:
    """For the package's own clients, which also record or serve what the actors do."""
    return controller._core
