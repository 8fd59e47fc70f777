import asyncio
import threading

import numpy as np
import pytest
import trio

from adept_actors import (
    Alarm,
    ControllerClosedError,
    InputError,
    Update,
    check_optimizer,
    connect,
    load_topology,
    open_blocking_controller,
    open_controller,
)
from adept_actors.optimizers._parabolic import Parabolic
from adept_actors.optimizers._registry import OPTIMIZERS
from tests.support import (
    Hardware,
    chain_footprints,
    close_loop,
    close_loop_blocking,
    estimates,
    explicit,
    server_process,
)

CHAIN = explicit(chain_footprints(), max_step=1.5)
OPTIMUM = [1, -2, 1.5, 0, 2, -1, 1, 2, -1.5]


@pytest.mark.long(except_for=["adaptive", "parabolic"])
@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_every_way_in_gives_identical_estimates(optimizer, tmp_path):
    chip = load_topology("chain9")

    def lab():
        return Hardware(
            chip, np.resize(OPTIMUM, len(chip.parameters)) * (np.arange(len(chip.parameters)) < 9)
        )

    async def run():
        async with open_controller(chip, optimizer=optimizer) as controller:
            await close_loop(controller, lab(), 90)
            return controller.estimates()

    results = [trio.run(run), asyncio.run(run())]
    with open_blocking_controller(chip, optimizer=optimizer) as controller:
        close_loop_blocking(controller, lab(), 90)
    results.append(controller.estimates())
    with server_process("--optimizer", optimizer, cwd=tmp_path) as (_, address), connect(address) as client:
        close_loop_blocking(client, lab(), 90)
        results.append(client.estimates())
    assert any(results[0].values())
    assert all(result == results[0] for result in results)


def test_asyncio_can_open_two_at_once_cancel_them_and_open_again():
    threads = set(threading.enumerate())

    async def run(windows):
        async with open_controller(CHAIN) as controller:
            await close_loop(controller, Hardware(CHAIN, OPTIMUM), windows)
        with pytest.raises(ControllerClosedError):
            await controller.next_setting()
        return controller.estimates()

    async def main():
        for delay in (0, 0.001, 0.05):
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(run(10**9), delay)
        return await asyncio.gather(run(40), run(40))

    first, second = asyncio.run(main())
    assert first == second
    # By identity and not by number, since an idle thread of an earlier test may end meanwhile.
    assert set(threading.enumerate()) <= threads


def test_a_cancelled_request_never_makes_the_next_setting_step_too_far():
    async def main():
        async with open_controller(CHAIN) as controller:
            await controller.set_value("p0.x", 20)
            await controller.freeze("*")
            values = [0.0]
            for _ in range(5):
                dropped = asyncio.create_task(controller.next_setting())
                await asyncio.sleep(0)
                dropped.cancel()
                values.append((await controller.next_setting()).values[0])
            return values, controller.statistics().settings

    assert asyncio.run(main()) == ([0, 1.5, 3, 4.5, 6, 7.5], 10)


async def test_max_step_counts_from_what_the_hardware_holds():
    async with open_controller(CHAIN) as controller:
        assert ((await controller.next_setting(current=[10] * 9)).values == 8.5).all()


async def test_a_timeout_under_trio_leaves_the_controller_usable():
    async with open_controller(CHAIN) as controller:
        with trio.move_on_after(0.05):
            await close_loop(controller, Hardware(CHAIN, OPTIMUM), 10**9)
        before = controller.statistics().windows
        await close_loop(controller, Hardware(CHAIN, OPTIMUM), 5)
        assert controller.statistics().windows == before + 5


async def test_pause_freeze_and_set():
    hardware = Hardware(CHAIN, OPTIMUM)
    async with open_controller(CHAIN) as controller:
        await controller.set_value("p1.x", 0.5)
        await controller.freeze("p1.*")
        assert (await close_loop(controller, hardware, 60))[:, 1].tolist() == [0.5] * 60
        await controller.pause()
        assert ((await close_loop(controller, hardware, 12))[2:] == controller.safe_values()).all()
        assert (controller.statistics().paused, controller.statistics().frozen) == (True, ("p1.x",))
        await controller.resume()
        await controller.unfreeze("p1.x")
        await close_loop(controller, hardware, 300)
        assert np.abs(estimates(controller) - OPTIMUM).max() < 0.4
        for wrong in (controller.freeze("p1.y"), controller.set_value("p1.x", 21)):
            with pytest.raises(InputError, match="p1"):
                await wrong


async def test_a_subscriber_that_never_reads_loses_old_updates_but_no_alarm():
    async with open_controller(CHAIN) as controller:
        subscription = controller.subscribe(capacity=4)
        hardware = Hardware(CHAIN, OPTIMUM)
        for _ in range(100):
            setting = await controller.next_setting()
            await controller.submit(setting.id, counts=[48_000, *hardware.run(setting)[1:]], rounds=48_000)
    alarm, *updates = subscription
    assert (type(alarm), alarm.kind, alarm.checks) == (Alarm, "stuck", ("c0",))
    assert [type(update) for update in updates] == [Update] * 4
    assert subscription.dropped > 0


@pytest.mark.parametrize("library", ["trio", "asyncio"])
def test_a_subscription_can_be_awaited_and_ends_with_its_controller(library):
    async def listen(subscription, seen):
        async for update in subscription:
            seen.update(update.estimates)

    async def tune(start):
        seen = {}
        async with open_controller(CHAIN, optimizer="parabolic") as controller:
            start(controller.subscribe(), seen)
            await close_loop(controller, Hardware(CHAIN, OPTIMUM), 40)
        return seen, controller.estimates()

    async def under_trio():
        async with trio.open_nursery() as nursery:
            return await tune(lambda *arguments: nursery.start_soon(listen, *arguments))

    async def under_asyncio():
        async with asyncio.TaskGroup() as group:
            return await tune(lambda *arguments: group.create_task(listen(*arguments)))

    seen, final = trio.run(under_trio) if library == "trio" else asyncio.run(under_asyncio())
    assert seen == final


@pytest.mark.parametrize("name", ["parabolic", "nelder-mead"])
def test_the_shipped_ask_and_tell_optimizers_conform(name):
    check_optimizer(OPTIMIZERS[name])


@pytest.mark.parametrize(
    ("method", "replacement", "rule"),
    [
        ("tell", lambda self, observation: None, "one parameter"),
        ("ask", lambda self, setting_id, step: [np.nan], "finite"),
        ("restore", lambda self, state: None, "saved state"),
    ],
)
def test_the_conformance_check_names_the_broken_rule(method, replacement, rule):
    with pytest.raises(InputError, match=rule):
        check_optimizer(type("Broken", (Parabolic,), {method: replacement}))
