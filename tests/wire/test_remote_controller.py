import asyncio
import signal
import socket
import time

import numpy as np
import pytest
import trio

from adept_actors import (
    ControllerClosedError,
    InputError,
    Update,
    WireError,
    open_controller,
    open_remote_controller,
)
from tests.support import Hardware, close_loop, server_process
from tests.wire.serving import CHAIN, TOKEN, serving


async def cancelled_after(seconds, call):
    """None if it was cancelled, under either library."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        with trio.move_on_after(seconds):
            return await call()
        return None
    try:
        return await asyncio.wait_for(call(), seconds)
    except TimeoutError:
        return None


@pytest.fixture(params=["trio", "asyncio"])
def run(request):
    return trio.run if request.param == "trio" else lambda main: asyncio.run(main())


def test_it_gives_what_a_local_controller_gives(run):
    async def local():
        async with open_controller(CHAIN) as controller:
            return await close_loop(controller, Hardware(CHAIN, [1] * 9), 60), controller.estimates()

    async def remote():
        async with open_remote_controller(str(address), token=TOKEN) as controller:
            updates = controller.subscribe()
            values = await close_loop(controller, Hardware(CHAIN, [1] * 9), 60)
            assert isinstance(await anext(updates), Update)
            with pytest.raises(InputError, match="nothing"):
                await controller.freeze("nothing")
            estimates = await controller.estimates()
        with pytest.raises(ControllerClosedError):
            await controller.next_setting()
        assert len([notice async for notice in updates]) < 60
        return values, estimates

    with serving() as address:
        (values, estimates), expected = run(remote), trio.run(local)
    assert (values.tolist(), estimates) == (expected[0].tolist(), expected[1])


def test_cancelled_calls_mix_up_no_reply_and_break_no_step_limit(run):
    async def main():
        hardware, held, rng = Hardware(CHAIN, [3] * 9), np.zeros(9), np.random.default_rng(0)
        async with open_remote_controller(str(address), token=TOKEN) as controller:
            for _ in range(60):
                setting = await cancelled_after(rng.uniform(0, 0.002), controller.next_setting)
                setting = setting or await controller.next_setting()
                assert np.abs(setting.values - held).max() <= 0.5 + 1e-9
                assert set(np.flatnonzero(setting.values != held)) <= set(setting.changed)
                held = setting.values
                await controller.submit(setting.id, counts=hardware.run(setting), rounds=setting.rounds)
            return (await controller.statistics()).windows

    with serving() as address:
        assert run(main) == 60


def test_a_silent_server_can_be_left_and_a_wrong_token_is_named(run):
    async def enter(address, token):
        async with open_remote_controller(address, token=token, timeout_s=1000):
            return True

    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        assert run(lambda: cancelled_after(0.2, lambda: enter(address, None))) is None
    with serving() as address, pytest.raises(WireError, match="token"):
        run(lambda: enter(str(address), "wrong"))


def test_calls_and_subscriptions_outlive_a_restart_of_the_server(run, tmp_path):
    flags = "chain9", "--out", "served", "--resume"

    async def work(controller, windows):
        for _ in range(windows):
            setting = await controller.next_setting()
            await controller.submit(setting.id, counts=[5000 + 50 * (setting.id % 5)] * 4, rounds=48_000)

    async def main():
        with server_process(*flags, cwd=tmp_path) as (first, address):
            async with open_remote_controller(address) as controller:
                updates = await controller.subscribe()
                await work(controller, 10)
                first.send_signal(signal.SIGTERM)
                first.wait(20)
                with server_process(*flags, cwd=tmp_path, listen=address):
                    await work(controller, 10)
                    assert (await controller.statistics()).windows == 20
                    for _ in range(2000):
                        # These counts answer no pulse, so updates soon end: wait for the subscription.
                        time.sleep(0.03)  # noqa: ASYNC251 (it comes back on a thread)
                        await work(controller, 1)
                        if any(notice.setting_id > 10 for notice in updates.poll()):
                            return True
        return False

    assert run(main)
