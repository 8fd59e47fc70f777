"""No grouping holds up another, or the caller."""

import asyncio
import dataclasses
import inspect
import threading
import time

import numpy as np
import pytest
import trio

from adept_actors import InputError, check_optimizer, connect, load_topology, open_controller
from adept_actors import open_blocking_controller as open_blocking
from adept_actors.actors import _hosts
from adept_actors.api._core import ControllerOptions
from adept_actors.optimizers._parabolic import Parabolic
from adept_actors.optimizers._registry import OPTIMIZERS
from adept_actors.store import read_run
from tests.api.test_long_runs import Still, wait_until
from tests.support import Hardware, chain_footprints, close_loop_blocking, estimates, explicit, server_process

CHAIN = explicit(chain_footprints())
OPTIMUM = np.array([1, -2, 1.5, 0, 2, -1, 1, 2, -1.5])


class Paced(Hardware):
    """A window takes time, in which the groupings compute."""

    def run(self, setting):
        time.sleep(0.002)
        return super().run(setting)


@pytest.fixture
def released(monkeypatch):
    monkeypatch.setattr(_hosts, "_HUNG_AFTER_S", 1)
    monkeypatch.setattr(_hosts, "_GIVEN_UP_AFTER_S", 2)
    yield (event := threading.Event())
    event.set()


def hanging(released, method):
    """The optimizer of p3.x does not return from this method, from its tenth call until it is released."""

    def factory(problem):
        optimizer, calls = Parabolic(problem), []
        inner = getattr(optimizer, method)

        def hang(*arguments):
            calls.append(None)
            if len(calls) >= 10:
                released.wait()
            return inner(*arguments)

        if problem.parameters[0].name == "p3.x":
            setattr(optimizer, method, hang)
        return optimizer

    return factory


@pytest.mark.parametrize(("wait", "method"), [(True, "ask"), (False, "tell")])
def test_a_hung_grouping_stops_neither_the_others_nor_saving_nor_closing(released, tmp_path, wait, method):
    hardware, options = Paced(CHAIN, OPTIMUM), {"optimizer": hanging(released, method), "folder": tmp_path}
    with open_blocking(CHAIN, wait=wait, **options) as controller:
        alarms = controller.subscribe(updates=False)
        close_loop_blocking(controller, hardware, 200)
        wait_until(lambda: "hung" in controller.statistics().alarms)
        hardware.optimum = OPTIMUM - (np.arange(9) != 3)
        settings = close_loop_blocking(controller, hardware, 500)
        wait_until(lambda: read_run(tmp_path).history.windows == 700)
    assert [own.parameters for own in alarms.poll() if own.kind == "hung"] == [("p3.x",)]
    assert set(settings[:, 3]) <= {controller.estimates()["p3.x"], 0}  # visits run its reference
    assert np.abs(np.delete(estimates(controller) - hardware.optimum, 3)).max() < 0.5  # it moved by 1
    assert read_run(tmp_path).snapshots["ending"]["clean"]
    released.set()
    with open_blocking(CHAIN, resume=True, **options) as resumed:
        assert resumed.estimates() == controller.estimates()


@pytest.mark.parametrize("cure", ["returns", "is set"])
def test_a_hung_grouping_is_tuned_again_if_it_returns_or_gets_a_new_optimizer(released, cure):
    hardware = Paced(CHAIN, OPTIMUM)
    with open_blocking(CHAIN, optimizer=hanging(released, "ask")) as controller:
        close_loop_blocking(controller, hardware, 100)
        assert controller.statistics().alarms["hung"] == 1
        assert [(own.kind, own.parameters) for own in controller.conditions()] == [("hung", ("p3.x",))]
        released.set() if cure == "returns" else controller.set_value("p3.x", 0.5)
        assert np.ptp(close_loop_blocking(controller, hardware, 16)[:, 3]) > 0.5
        assert controller.conditions() == []
        assert "crash" not in controller.statistics().alarms


def test_an_optimizer_that_is_only_slow_gives_the_same_run(released):
    def run(factory):
        with open_blocking(CHAIN, optimizer=factory) as controller:
            threading.Thread(
                target=lambda: (next(controller.subscribe(updates=False), 0), released.set())
            ).start()
            return close_loop_blocking(controller, Hardware(CHAIN, OPTIMUM), 100)

    assert np.array_equal(run(hanging(released, "tell")), run(lambda problem: Parabolic(problem)))


async def test_the_callers_tasks_run_while_a_grouping_learns():
    learning, seen = threading.Event(), threading.Event()

    class Slow(Still):
        def tell(self, observation):
            learning.set()
            assert seen.wait(60)

    async def bystander():
        await trio.to_thread.run_sync(learning.wait, 60)
        seen.set()

    async with open_controller(CHAIN, optimizer=Slow) as controller, trio.open_nursery() as nursery:
        nursery.start_soon(bystander)
        await controller.submit((await controller.next_setting()).id, counts=[10] * 4, rounds=48_000)
    assert controller.statistics().alarms == {}


def test_without_waiting_every_call_returns_while_all_groupings_compute(released):
    class Stuck(Still):
        def ask(self, setting_id, step):
            released.wait()
            return [1.0]

    async def run():
        async with open_controller(CHAIN, optimizer=Stuck, wait=False) as controller:
            settings = await controller.next_settings(30)
            for setting in settings:
                await controller.submit(setting.id, counts=[10] * 4, rounds=48_000)
            await controller.freeze("p0.x")
            assert not any(setting.values.any() for setting in settings)
            assert "hung" not in controller.statistics().alarms

    asyncio.run(run())


@pytest.mark.long(except_for=["adaptive-1", "parabolic-12"])
@pytest.mark.parametrize(
    ("optimizer", "batch"), [*((name, 1) for name in OPTIMIZERS), ("adaptive", 12), ("parabolic", 12)]
)
def test_without_waiting_a_chain_still_converges(optimizer, batch):
    hardware = Paced(CHAIN, OPTIMUM)
    start = hardware.zeta(np.zeros(9)).mean() - 0.11
    with open_blocking(CHAIN, optimizer=optimizer, wait=False) as controller:
        for _ in range(720 // batch):
            for setting in controller.next_settings(batch):
                controller.submit(setting.id, counts=hardware.run(setting), rounds=setting.rounds)
    assert hardware.zeta(estimates(controller)).mean() - 0.11 < start / 10
    assert "crash" not in controller.statistics().alarms


def test_without_waiting_an_optimizer_is_told_only_what_it_asked_and_no_id_twice():
    mistakes, told = [], []

    class Strict(Still):
        def __init__(self, problem):
            super().__init__(problem)
            self.asked = {}

        def ask(self, setting_id, step):
            if setting_id <= max(self.asked, default=-1):
                mistakes.append(setting_id)
            if step == 0:
                self.turn_windows = 1 + setting_id % 5
            self.asked[setting_id] = step, [setting_id / 1e4]
            return self.asked[setting_id][1]

        def tell(self, observation):
            told.append(observation)
            if self.asked.get(observation.setting_id) != (observation.step, observation.values):
                mistakes.append(observation)

    hardware = Paced(CHAIN, 0 * OPTIMUM)
    with open_blocking(CHAIN, optimizer=Strict, wait=False, reference_every=7) as controller:
        for interruption in (
            controller.pause,
            controller.resume,
            lambda: controller.set_value("p2.x", 0),
            int,
        ):
            close_loop_blocking(controller, hardware, 61)
            interruption()
    assert (mistakes, len(told) > 100) == ([], True)


def test_a_server_that_does_not_wait_tunes(tmp_path):
    chip = load_topology("chain9")
    with server_process("--no-wait", cwd=tmp_path) as (_, address), connect(address) as client:
        close_loop_blocking(client, Paced(chip, np.arange(len(chip.parameters)) == 1), 200)
        assert client.estimates()["q1.frequency"] > 0.3


@pytest.mark.parametrize("on", ["class", "instance"])
def test_groupings_that_declare_it_all_probe_at_once(on):
    class Shifting(Still):
        def ask(self, setting_id, step):
            return [value + 1e-3 for value in self.values]

    def declaring(problem):
        optimizer = Shifting(problem)
        optimizer.simultaneous = True
        return optimizer

    def probed_share(factory):
        with open_blocking(chip := load_topology("surface"), optimizer=factory) as controller:
            start = [parameter.initial for parameter in chip.parameters]
            return np.mean([setting.values != start for setting in controller.next_settings(30)])

    together = declaring if on == "instance" else type("Together", (Shifting,), {"simultaneous": True})
    assert probed_share(together) == 1
    assert probed_share(Shifting) < 0.1


def test_too_long_a_turn_is_reported_once():
    class Long(Parabolic):
        turn_windows = property(lambda self: 12, lambda self, _: None)

    with open_blocking(CHAIN, optimizer=Long) as controller, controller.subscribe() as notices:
        controller.next_settings(40)
        (alarm,) = notices.poll()
    assert (alarm.kind, "turn_windows = 12, but a turn ends after 8" in alarm.message) == ("long-turn", True)
    with pytest.raises(InputError, match="the length of a turn: turn_windows is 12"):
        check_optimizer(Long)


def test_the_options_are_those_that_open_controller_describes():
    described = list(inspect.signature(open_controller).parameters.values())[1:]
    assert {own.name: own.default for own in described} == dataclasses.asdict(ControllerOptions())
