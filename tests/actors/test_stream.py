"""Subscriptions to the windows of named checks."""

import asyncio
import contextlib

import pytest
import trio

from adept_actors import (
    InputError,
    WindowCounts,
    connect,
    load_topology,
    open_controller,
    open_remote_controller,
)
from adept_actors import open_blocking_controller as open_blocking
from tests.support import server_process

CHAIN = load_topology("chain9")
EXPECTED = [(n, [4000 + n, 10 + n], [48_000, 100]) for n in range(5)]


def result(setting):
    return {"counts": [10 + setting.id, 20, 30, 4000 + setting.id], "rounds": [100, 200, 300, 48_000]}


def plain(notices):
    windows = (own for own in notices if isinstance(own, WindowCounts))
    return [(own.setting_id, own.counts.tolist(), own.rounds.tolist()) for own in windows]


@pytest.mark.parametrize("remote", [False, True])
def test_a_blocking_subscriber_gets_its_own_checks_in_its_own_order(remote, tmp_path):
    with contextlib.ExitStack() as stack:
        opened = (
            connect(stack.enter_context(server_process(cwd=tmp_path))[1]) if remote else open_blocking(CHAIN)
        )
        controller = stack.enter_context(opened)
        named, other = controller.subscribe(checks=["m7", "m1"]), controller.subscribe()
        for number in range(5):
            controller.pause() if number == 3 else None
            setting = controller.next_setting()
            controller.submit(setting.id, **result(setting))
        assert (plain(named.poll()), plain(other.poll())) == (EXPECTED, [])
        for wrong, cause in (
            (["m2"], 'no check "m2"'),
            ([], "one or more"),
            (3, "one or more"),
            ([0], 'check "0"'),
        ):
            with pytest.raises(InputError, match=cause):
                controller.subscribe(checks=wrong)


@pytest.mark.parametrize("remote", [False, True])
@pytest.mark.parametrize("run", [trio.run, lambda main: asyncio.run(main())])
def test_an_awaiting_subscriber_gets_the_same(run, remote, tmp_path):
    async def main():
        async with open_remote_controller(address) if remote else open_controller(CHAIN) as controller:
            windows = controller.subscribe(checks=("m7", "m1"), updates=False)
            for _ in range(5):
                setting = await controller.next_setting()
                await controller.submit(setting.id, **result(setting))
            return [await anext(windows) for _ in range(5)]

    with server_process(cwd=tmp_path) if remote else contextlib.nullcontext((0, 0)) as (_, address):
        assert plain(run(main)) == EXPECTED


def test_a_slow_subscriber_loses_its_oldest_windows_and_no_alarm():
    with open_blocking(CHAIN) as controller:
        slow = controller.subscribe(checks="m3", capacity=3, updates=False)
        for _ in range(10):
            controller.submit(controller.next_setting().id, counts=[5000, 47_000, 5000, 5000], rounds=48_000)
        slow.close()
        controller.submit(controller.next_setting().id, counts=[5000] * 4, rounds=48_000)
    alarm, *windows = slow.poll()
    assert (alarm.kind, slow.dropped) == ("stuck", 7)
    assert plain(windows) == [(n, [47_000], [48_000]) for n in (7, 8, 9)]
