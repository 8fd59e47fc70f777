"""From `submit` to the next setting on chain9, beside a bare echo on the same transport."""

import asyncio
import contextlib
import os
import queue
import socket
import subprocess
import sys
import tempfile
import threading
import time

import numpy as np
import trio

from adept_actors import connect, load_topology, open_blocking_controller, open_controller
from tests.benchmarks.measuring import report
from tests.support import Hardware, server_process

REPEATS = 4000
CHIP = load_topology("chain9")
ECHO_SERVER = """
import trio
async def echo(stream):
    async for data in stream:
        await stream.send_all(data)
async def main():
    listeners = await trio.open_tcp_listeners(0, host="127.0.0.1")
    print(listeners[0].socket.getsockname()[1], flush=True)
    await trio.serve_listeners(echo, listeners)
trio.run(main)
"""


async def measured(controller, echo):
    """Microseconds of the controller and of the echo. They take turns, so both meet the same machine."""
    hardware, times = Hardware(CHIP, np.zeros(len(CHIP.parameters))), []

    async def done(result):
        return await result if asyncio.iscoroutine(result) else result

    setting = await done(controller.next_setting())
    for _ in range(REPEATS):
        counts = hardware.run(setting)
        start = time.perf_counter()
        await done(controller.submit(setting.id, counts=counts, rounds=setting.rounds))
        setting = await done(controller.next_setting())
        middle = time.perf_counter()
        await done(echo())
        times.append((middle - start, time.perf_counter() - middle))
    return 1e6 * np.array(times[200:]).T


@contextlib.asynccontextmanager
async def echo_task():
    """A message to a trio task, and its reply."""
    (ask, asked), (answer, answered) = trio.open_memory_channel(1), trio.open_memory_channel(1)

    async def serve():
        async for message in asked:
            await answer.send(message)

    async def echo():
        await ask.send(None)
        await answered.receive()

    async with trio.open_nursery() as nursery, ask:
        nursery.start_soon(serve)
        yield echo


@contextlib.contextmanager
def trio_thread():
    """Gives a function that has a task on a trio thread call its argument."""
    ready = queue.SimpleQueue()

    async def serve():
        send, receive = trio.open_memory_channel(1)
        ready.put((trio.lowlevel.current_trio_token(), send))
        async for reply in receive:
            reply()

    thread = threading.Thread(target=trio.run, args=[serve])
    thread.start()
    token, send = ready.get()
    yield lambda reply: token.run_sync_soon(send.send_nowait, reply)
    token.run_sync_soon(send.close)
    thread.join()


async def under_trio():
    async with open_controller(CHIP) as controller, echo_task() as echo:
        return await measured(controller, echo)


async def under_asyncio():
    loop = asyncio.get_running_loop()

    async def echo():
        future = loop.create_future()
        post(lambda: loop.call_soon_threadsafe(future.set_result, None))
        await future

    with trio_thread() as post:
        async with open_controller(CHIP) as controller:
            return await measured(controller, echo)


def blocking():
    replies = queue.SimpleQueue()
    with trio_thread() as post, open_blocking_controller(CHIP) as controller:
        return asyncio.run(measured(controller, lambda: (post(lambda: replies.put(None)), replies.get())))


def over_tcp():
    with (
        tempfile.TemporaryDirectory() as folder,
        server_process(cwd=folder) as (_, address),
        connect(address) as client,
        subprocess.Popen([sys.executable, "-c", ECHO_SERVER], stdout=subprocess.PIPE) as echo,
    ):
        try:
            with socket.create_connection(("127.0.0.1", int(echo.stdout.readline()))) as raw:
                raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                return asyncio.run(measured(client, lambda: (raw.sendall(bytes(100)), raw.recv(4096))))
        finally:
            echo.kill()


def main():
    """Waking a thread on another, idle core can cost more than the work, so both cases are given."""
    cores = os.sched_getaffinity(0)
    for label, allowed in (("on any core", cores), ("held to one core", {min(cores)})):
        print(label)
        os.sched_setaffinity(0, allowed)
        every_way()
    os.sched_setaffinity(0, cores)


def every_way():
    ways = {
        "trio": lambda: trio.run(under_trio),
        "asyncio": lambda: asyncio.run(under_asyncio()),
        "blocking": blocking,
        "TCP": over_tcp,
    }
    for name, measure in ways.items():
        (median, echo), (slow, slow_echo) = np.percentile(measure(), [50, 99], axis=1)
        print(
            f"{name}, median and 99th percentile: {median:.0f}, {slow:.0f} µs; echo {echo:.0f}, {slow_echo:.0f} µs"
        )
        if name == "trio":
            report("  median, in bare echoes", (inside := median) / echo, at_most=30)
        else:
            report("  added to trio's median, in its own bare echoes", (median - inside) / echo, at_most=3)
