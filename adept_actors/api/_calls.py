"""Every call of a controller, described once.

A call that `waits` checks its arguments in the caller's thread, and returns a job for the actors. A call that
`reads` answers at once, from any thread, also after the controller has closed. The trio, asyncio and blocking
controllers, the server and the client are all made from this class.
"""

import functools
import math
import os
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Mapping
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING, Any, Concatenate, Generic, ParamSpec, TypeVar, overload

import numpy as np
import stim
from numpy.typing import ArrayLike

from adept_actors._checked import checked_time, whole_number
from adept_actors.actors import Scheduler
from adept_actors.api._core import ControllerCore
from adept_actors.api._lab_values import Preview
from adept_actors.api._submitted import (
    CountedEvents,
    checked_counts,
    checked_logical,
    checked_moment,
    checked_names,
    checked_part,
    checked_values,
)
from adept_actors.api._subscriptions import Subscription
from adept_actors.control import Control, responses_of
from adept_actors.errors import InputError, SubmitError, UnknownSettingError
from adept_actors.messages import (
    Condition,
    Floats,
    Gain,
    Ints,
    Response,
    Setting,
    Statistics,
    Wiring,
    Written,
)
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
    _by = ""
    """Names a server's client in the journal."""

    @waits
    def next_setting(self, *, current: ArrayLike | None = None, circuit: str | None = None) -> Job[Setting]:
        """Returns the `Setting` to run next.

        It never waits for a result that has not come. Unless `wait` is False, it reflects all that have.

        Args:
            current: The values that the hardware holds, if they are not those of the last setting. `max_step` and
                `changed` then count from these.
            circuit: Which of the topology's `circuits` you will run it with. By default the first.
        """
        number = self._core.topology.circuit_number(circuit)
        return self._request(Scheduler.next_setting, self._values(current, "current"), number)

    @waits
    def next_settings(
        self, n: int, *, current: ArrayLike | None = None, circuit: str | None = None
    ) -> Job[list[Setting]]:
        """Returns a list of settings, to be run in that order as one batch. Submit each result by its own id.

        Args:
            n: How many, from 1 to 8,192. `max_step` also holds from each of them to the next.
            current: As for `next_setting`.
            circuit: As for `next_setting`. It holds for the whole batch.
        """
        count = whole_number(n, "the size of a batch", 1, MAX_IN_FLIGHT)
        number = self._core.topology.circuit_number(circuit)
        return self._request(Scheduler.next_settings, count, self._values(current, "current"), number)

    @waits
    def submit(
        self,
        setting_id: int,
        *,
        counts: ArrayLike | Mapping[str, int] | None = None,
        rounds: ArrayLike | Mapping[str, int] | None = None,
        shots: int | None = None,
        events: Bits | CountedEvents | None = None,
        measurements: Bits | None = None,
        sweep_bits: Bits | None = None,
        applied: ArrayLike | None = None,
        part: int | None = None,
        parts: int | None = None,
        observables: Bits | None = None,
        logical_errors: int | None = None,
        time: datetime | float | None = None,
    ) -> Job[None]:
        """Takes the result of a setting. Give exactly one of `counts`, `events` and `measurements`.

        Args:
            setting_id: The id of the setting that was really in force.
            counts: The detection events of each check, in the order of `topology.checks` or as a dict by name.
            rounds: With `counts`, the number of samples: one number, or one for each check. 0 leaves a check out.
            shots: With `counts` and in place of `rounds`, how many shots of the circuit were run.
            events: A row of detection events for each shot: booleans, or uint8 or bytes packed as stim packs them.
                A string such as "0110" is a row too. After post-selection there may be any number of rows, or none.
            measurements: A row of raw measurements for each shot, in the same forms. 2 marks a leaked result.
            sweep_bits: With `measurements`, each shot's sweep bits, if the circuit has any.
            applied: The values that the hardware really ran, if it rounded them or ran an earlier setting.
            part: Which piece of the window this is, counted from 0.
            parts: How many pieces the window has.
            observables: With `events`, a row for each shot of the observables that flipped, in the same forms.
                `measurements` hold them already. The controller decodes a share of these shots.
            logical_errors: How many of the shots your own decoder got wrong. With `counts`, it needs `shots`.
            time: When the window ran: a `datetime` with a time zone, or seconds since 1970. The history, the alarms and
                the page then use it in place of the time of this call, and after a gap the uncertainties grow.

        Raises:
            SubmitError: The result is wrong. Nothing was changed.
        """
        core, rows, flips = self._core, None, None
        result: tuple[Ints, Ints, Ints | None]
        number = whole_number(setting_id, "the setting id", error=UnknownSettingError)
        if (counts is None) + (events is None) + (measurements is None) != 2:
            raise SubmitError("give exactly one of counts, events and measurements.")
        if sweep_bits is not None and measurements is None:
            raise SubmitError("sweep_bits go with measurements.")
        if observables is not None and events is None:
            raise SubmitError(
                "observables go with events. Measurements hold their own; with counts, give logical_errors."
            )
        if observables is not None and logical_errors is not None:
            raise SubmitError("give observables or logical_errors, not both.")
        if (circuit := core.circuit_of(number)) is None:  # it came twice, or too late, or is wrong
            return self._request(Scheduler.refuse_or_ignore, number)
        counter = core.counters[circuit]
        if shots is not None:
            if counts is None or rounds is not None:
                raise SubmitError("shots go with counts, in place of rounds.")
            shots = whole_number(shots, "shots", 1, 2**32, SubmitError)
            rounds = core.topology.of_chip(circuit, counter.samples_in(shots))
        if counts is not None:
            result = *checked_counts(counts, rounds, core.topology, circuit), None
        elif rounds is not None:
            raise SubmitError("rounds go with counts. Events and measurements tell their own number.")
        elif isinstance(events, CountedEvents):
            result = events
        elif events is None:
            rows, flips = counter.converted(measurements, sweep_bits)
            result = core.count(circuit, rows)
        else:
            result = core.count(circuit, rows := counter.packed_events(events))
            if observables is not None:
                flips = counter.packed_observables(observables, len(rows))
                counter.refuse_misfit_of(flips, rows)
        logical = checked_logical(logical_errors, shots, rows, flips)
        values, piece = self._values(applied, "applied"), checked_part(part, parts)
        if_new = None if rows is None or not core.pairs else partial(core.pairs[circuit].add, rows.copy())
        return self._request(
            Scheduler.submit, number, *result, values, piece, if_new, logical, checked_moment(time)
        )

    @waits
    def pause(self) -> Job[None]:
        """Stops all probing until `resume`. Settings then hold the estimates, and results are still monitored."""
        return self._control(Control("pause", "paused by the caller", paused=True))

    @waits
    def resume(self) -> Job[None]:
        """Starts probing again, after `pause`."""
        return self._control(Control("resume", "probing again", paused=False))

    @waits
    def freeze(self, name: str) -> Job[None]:
        """Holds the parameters that this name or glob matches at their estimates."""
        return self._control(Control("freeze", f"froze {name}", self._matching(name), frozen=True))

    @waits
    def unfreeze(self, name: str) -> Job[None]:
        """Lets the parameters that this name or glob matches be tuned."""
        return self._control(Control("unfreeze", f"unfroze {name}", self._matching(name), frozen=False))

    @waits
    def set_value(self, name: str, value: float) -> Job[None]:
        """Sets a parameter's estimate and its reference, within its limits. Unless frozen, it is tuned from there."""
        lab = self._core.lab_values
        return partial(
            self._core.system.request, lab.set_value, name, lab.checked_value(name, value), self._by
        )

    @waits
    def adopt(
        self, source: str | os.PathLike[str] | Mapping[str, Any] | None = None, *, force: bool = False
    ) -> Job[tuple[str, ...]]:
        """Takes the lab's new calibration, and returns the names of the parameters that it has changed.

        Their values become the estimates, the reference and the centres of their `range`. The other estimates stay,
        and so does what is known of each parameter's effect. The gain starts a new period.

        From the topology's own file, it takes what someone else has changed. A value that only went back to the
        reference, or to an earlier write of ours, is how a stale copy looks: the alarm `skipped` names those. From a
        dict or another file, it takes whatever differs from the reference.

        Args:
            source: The path of a calibration file, or a dict of values by name. With None, the topology's own
                calibration file is read again.
            force: Whether to take a value that lies over ten ranges from the last, or that may be cut short.

        Raises:
            InputError: The file cannot be read, or a value is outside its `bounds` or needs `force`. Nothing was
                changed.
        """
        lab = self._core.lab_values
        return partial(
            self._core.system.request, lab.adopt, lab.checked_source(source), _flag(force), self._by
        )

    @waits
    def write_calibration(self, path: str | os.PathLike[str] | None = None) -> Job[Written]:
        """Writes the estimates into a calibration file, as `Topology.write_calibration` does, and returns `Written`.

        Args:
            path: The file to update or to make. With None, the topology's own. A server writes on its own machine.
        """
        lab = self._core.lab_values
        return partial(self._core.system.request, lab.write, lab.checked_path(path), self._by)

    @waits
    def roll_back(self, to: int | datetime | str | None = None) -> Job[None]:
        """Pauses, and returns every parameter to an earlier value. The settings go there within `max_step`.

        The reference and each `range` become what they were at that time, so any later `adopt` is undone too.

        Args:
            to: The id of a setting, or a time as a `datetime` or in ISO 8601, for the estimates that held then.
                A time without a zone is local. With None, the values go back to the reference.
        """
        if isinstance(to, str):
            to = checked_time(to)
        elif not (to is None or isinstance(to, datetime)):
            to = whole_number(to, "the setting to roll back to")
        return partial(self._core.system.request, self._core.lab_values.roll_back, to, self._by)

    @waits
    def check_wiring(self) -> Job[None]:
        """Starts a wiring check: the next settings pulse each gate in turn, even while paused.

        Run them as usual, until `wiring()` is no longer None.
        """
        return self._control(Control("check-wiring", "began a wiring check", check_wiring=True))

    @reads
    def wiring(self) -> Wiring | None:
        """Returns what `check_wiring` found, as a `Wiring`, or None until the check has ended."""
        tuning = self._core.scheduler.tuning
        return tuning.wiring.report(tuning.watch.pulser)

    @reads
    def gain(self) -> Gain | None:
        """Returns a `Gain`, which compares ζ and the logical error when tuned with those at the reference.

        It is None until the first visit to the reference has been compared, after some forty windows. It starts afresh
        when the reference changes, and after the run was out of step. Windows during a pause do not count.
        """
        watch = self._core.scheduler.tuning.watch
        return None if watch.out_of_step else watch.comparison.gain()

    @waits
    def error_model(self, *, circuit: str | None = None) -> Job[stim.DetectorErrorModel]:
        """Returns a `stim.DetectorErrorModel` for a matching decoder, estimated from the latest shots.

        It needs `error_model_shots`, and results that were submitted as events or measurements.

        Args:
            circuit: Which of the topology's `circuits` it is for. By default the first.
        """
        number = self._core.topology.circuit_number(circuit)
        if not (pairs := self._core.pairs):
            raise InputError("no error model is kept: open the controller with error_model_shots.")

        async def estimated() -> stim.DetectorErrorModel:
            return pairs[number].model()

        return partial(self._core.system.request, estimated)

    @reads
    def estimates(self) -> dict[str, float]:
        """Returns each parameter's best value, without probes, as a dict by name."""
        return dict(
            zip(self._core.topology.index, self._core.scheduler.tuning.planner.shown_estimates.tolist())
        )

    @reads
    def uncertainties(self) -> dict[str, float | None]:
        """Returns each estimate's standard deviation, as a dict by name; None where the optimizer keeps none."""
        widths = self._core.scheduler.tuning.planner.uncertainties.tolist()
        return {name: None if math.isnan(w) else w for name, w in zip(self._core.topology.index, widths)}

    @reads
    def responses(self) -> dict[str, Response]:
        """Returns what each parameter does, and what tuning it has gained and cost: a `Response` for each name."""
        return responses_of(self._core.topology.index, self._core.scheduler.tuning.worth())

    @reads
    def safe_values(self) -> Floats:
        """Returns the estimates as a read-only array, ordered and rounded like the values of a setting.

        It works even after the controller has failed, so you can always upload values that hold no probes.
        """
        planner = self._core.scheduler.tuning.planner
        return np.frombuffer(planner.guard.grid.for_hardware(planner.estimates).tobytes())

    @reads
    def footprints(self) -> dict[str, tuple[str, ...] | None] | None:
        """Returns the names of each parameter's checks, as a dict, or None while a sweep is still finding them."""
        tuning = self._core.scheduler.tuning
        return None if tuning.discovery.sweep else {p.name: p.checks for p in tuning.topology.parameters}

    @reads
    def statistics(self) -> Statistics:
        """Returns the run's counters and its present state, as `Statistics`."""
        scheduler, topology = self._core.scheduler, self._core.topology
        results, planner = scheduler.results, scheduler.tuning.planner
        return Statistics(
            settings=results.issued,
            windows=results.windows,
            in_flight=results.in_flight,
            lost=results.lost,
            repeated=results.repeated,
            paused=planner.paused,
            frozen=tuple(topology.parameters[index].name for index in np.flatnonzero(planner.frozen)),
            stuck=scheduler.stuck_checks,
            alarms=dict(scheduler.alarm_totals),
            out_of_step=scheduler.tuning.watch.out_of_step,
        )

    @reads
    def conditions(self) -> list[Condition]:
        """Returns what is wrong now, gravest first: a `Condition` for each kind of alarm whose cause still holds."""
        return self._core.scheduler.conditions()

    def _request(self, handler: Callable[..., Awaitable[T]], *arguments: Any) -> Job[T]:
        return partial(self._core.system.request, handler, self._core.scheduler, *arguments)

    def _control(self, control: Control) -> Job[None]:
        return self._request(Scheduler.control, control._replace(by=self._by))

    def _matching(self, name: object) -> list[int]:
        if not isinstance(name, str):
            raise InputError(f"a parameter is named by a string, not by {name!r:.60}.")
        return self._core.topology.select([name])

    def _values(self, given: object, name: str) -> Floats | None:
        return None if given is None else checked_values(given, name, len(self._core.topology.parameters))


def _flag(force: object) -> bool:
    if not isinstance(force, bool | np.bool_):
        raise InputError(f"force must be True or False, not {force!r:.60}.")
    return bool(force)


class LocalCalls(Calls):
    """Of a controller in this process."""

    def __init__(self, core: ControllerCore, by: str = "") -> None:
        self._core, self._by = core, by

    def subscribe(
        self, *, capacity: int = 256, updates: bool = True, checks: Iterable[str] | None = None
    ) -> Subscription:
        """Returns a subscription to every `Alarm` and `Update` from now on.

        Read it with `async for` or `for`, or call its `poll()` for a list of all that is waiting. It ends when you
        call its `close()`, or when the controller closes. A slow reader never holds up tuning: it loses the oldest
        notices, which are counted in the subscription's `dropped`.

        Args:
            capacity: How many notices of each type may wait. One type never pushes out another, and an alarm
                that reports a fault is dropped last.
            updates: False leaves out the updates.
            checks: Names of checks. Each window of these is then delivered too, as `WindowCounts`.
        """
        places = None if checks is None else checked_names(checks, self._core.topology.checks)
        return self._core.publisher.subscribe(whole_number(capacity, "capacity", 1, 2**24), updates, places)


async def preview_adoption(controller: LocalCalls, source: object, force: object) -> Preview:
    """Under trio, for a server: what `adopt` would do."""
    core = controller._core
    return await core.system.request(
        core.lab_values.preview, core.lab_values.checked_source(source), _flag(force)
    )


async def trust_zeta(controller: LocalCalls) -> None:
    """Under trio, for the simulated computer: none of its parameters can hide errors."""
    await controller._request(Scheduler.trust_zeta)()


def core_of(controller: LocalCalls) -> ControllerCore:
    """For the package's own clients, which also record or serve what the actors do."""
    return controller._core
