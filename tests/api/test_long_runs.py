"""What goes wrong in a run of days: kills, Ctrl-C, hangs, copies, slow readers and vanished peers."""

import contextlib
import logging
import os
import random
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
import time

import pytest
import trio

from adept_actors import InputError, StorageError, check_optimizer, connect, load_topology, open_controller
from adept_actors import open_blocking_controller as open_blocking
from adept_actors.store import read_run
from adept_actors.wire._keepalive import keep_alive
from tests.support import ENVIRONMENT, Hardware, adept_process, close_loop_blocking, explicit, server_process

CHAIN = load_topology("chain9")
SMALL = explicit([[0]])


@contextlib.contextmanager
def script(text, cwd):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-u", "-c", text], cwd=cwd, env=ENVIRONMENT, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def step(controller, windows=1):
    for _ in range(windows):
        controller.submit(controller.next_setting().id, counts=[5000] * 4, rounds=48_000)


class Still:
    def __init__(self, problem):
        self.values = [parameter.initial for parameter in problem.parameters]

    def ask(self, setting_id, step):
        return self.values

    def tell(self, observation):
        pass

    def estimate(self):
        return self.values


def test_a_control_that_has_returned_survives_a_kill(tmp_path):
    text = """
import os, adept_actors
controller = adept_actors.open_blocking_controller(adept_actors.load_topology("chain9"), folder="run")
controller.set_value("q1.frequency", 2.5), controller.freeze("q1.frequency"), controller.pause()
os.kill(os.getpid(), 9)
"""
    with script(text, tmp_path) as process:
        assert process.wait(60) == -9
    with open_blocking(CHAIN, folder=tmp_path / "run", resume=True) as controller:
        state = controller.statistics()
        assert (state.paused, "q1.frequency" in state.frozen, controller.estimates()["q1.frequency"]) == (
            True,
            True,
            2.5,
        )


def test_an_idle_controller_stores_its_last_windows(tmp_path):
    with open_blocking(CHAIN, folder=tmp_path) as controller:
        step(controller, 7)
        wait_until(lambda: read_run(tmp_path).history.windows == 7)


def test_a_copy_from_inside_the_process_keeps_the_folder_locked_and_whole(tmp_path):
    intruder = """
import sqlite3, adept_actors
database = sqlite3.connect("run/run.sqlite")
database.execute("SELECT * FROM about").fetchall()
database.close()
adept_actors.open_blocking_controller(adept_actors.load_topology("chain9"), folder="run", resume=True)
"""
    with open_blocking(CHAIN, folder=tmp_path / "run") as controller:
        controller.freeze("q1.frequency")
        shutil.copytree(tmp_path / "run", tmp_path / "copy")
        with script(intruder, tmp_path) as process:
            assert "another writer is running it" in process.communicate(timeout=60)[1]
        controller.set_value("q1.frequency", 3)
        with adept_process("export", "run", "--table", "estimates", cwd=tmp_path) as process:
            assert "q1.frequency,MHz,0.0,3.0" in process.communicate(timeout=60)[0]
    assert read_run(tmp_path / "copy").record.frozen[1]


def test_saves_go_on_beside_a_reader_that_never_finishes(tmp_path):
    with open_blocking(CHAIN, folder=tmp_path) as controller:
        with contextlib.closing(sqlite3.connect(tmp_path / "run.sqlite", isolation_level=None)) as reader:
            reader.execute("BEGIN")
            reader.execute("SELECT * FROM about").fetchone()
            step(controller, 5)
            controller.pause()
            assert read_run(tmp_path).history.windows == 5
        assert "storage" not in controller.statistics().alarms


@pytest.fixture
def ctrl_c():
    """A shell has its background jobs ignore the signal, and their children inherit that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_always_ends_an_embedded_run_with_a_folder_that_resumes(tmp_path, ctrl_c):
    rng = random.Random(0)

    async def loop():
        async with open_controller(CHAIN, optimizer="parabolic", folder=tmp_path, resume=True) as controller:
            timer.start()
            for _ in range(20_000):
                setting = await controller.next_setting()
                await controller.submit(setting.id, counts=[5000] * 4, rounds=48_000)

    for _ in range(60):
        timer = threading.Timer(rng.uniform(0, 0.01), os.kill, (os.getpid(), signal.SIGINT))
        with pytest.raises(KeyboardInterrupt):
            trio.run(loop)
        timer.join()
        assert read_run(tmp_path).snapshots["ending"]["clean"]


def test_ctrl_c_ends_a_run_on_a_local_cluster(adept, tmp_path):
    flags = ["--forever", "--cluster", "local", "--workers", 2, "--out", "run"]
    with adept_process("run", *flags, cwd=tmp_path, start_new_session=True) as process:
        assert any(line.startswith("window") for line in process.stderr)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does: to the workers too
        assert "Stopped." in process.communicate(timeout=60)[0]
    windows = read_run(tmp_path / "run").history.windows + 2
    assert adept("resume", "run", "--windows", windows, "--json").json["windows"] == windows


@pytest.mark.long(except_for=["trio"])
@pytest.mark.parametrize("way_in", ["blocking", "trio"])
def test_an_optimizer_that_never_returns_is_named_and_ctrl_c_still_works(way_in, tmp_path, ctrl_c):
    text = """
import threading, trio, adept_actors
class Endless:
    def __init__(self, problem): pass
    def ask(self, setting_id, step):
        while True: pass
    tell = estimate = ask
def watch(controller):
    alarms = controller.subscribe()
    threading.Thread(target=lambda: print(next(alarms).kind, controller.safe_values()[0]), daemon=True).start()
chain = adept_actors.load_topology("chain9")
async def under_trio():
    async with adept_actors.open_controller(chain, optimizer=Endless) as controller:
        watch(controller)
        await controller.next_setting()
def blocking():
    with adept_actors.open_blocking_controller(chain, optimizer=Endless) as controller:
        watch(controller)
        controller.next_setting()
""" + {"blocking": "blocking()", "trio": "trio.run(under_trio)"}[way_in]
    with script(text, tmp_path) as process:
        assert process.stdout.readline() == "hung 0.0\n"
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=60)[1]
    assert "the optimizer Endless of the grouping of" in errors
    assert "has not returned from ask()" in errors
    assert errors.rstrip().endswith("KeyboardInterrupt")


class TupleKeys(Still):
    def state(self):
        return {"seen": [{(0, 1): 2.0}]}

    def restore(self, state):
        pass


def test_a_tuple_as_a_key_is_refused_before_it_is_stored(tmp_path):
    with pytest.raises(StorageError, match=r"the tuple \(0, 1\) as a key"):
        open_blocking(SMALL, optimizer=TupleKeys, folder=tmp_path)
    with pytest.raises(InputError, match=r"saved state: .* the tuple \(0, 1\) as a key"):
        check_optimizer(TupleKeys)


def test_alarms_and_restarts_are_logged_with_a_traceback(caplog):
    class Failing(Still):
        def tell(self, observation):
            raise ZeroDivisionError("no luck")

    with caplog.at_level(logging.WARNING), open_blocking(SMALL, optimizer=Failing) as controller:
        close_loop_blocking(controller, Hardware(SMALL, [0]), 1)
    assert all(record.name.startswith("adept_actors.") for record in caplog.records)
    assert 'raise ZeroDivisionError("no luck")' in caplog.text
    assert "setting 0: crash: the grouping of p0.x went back" in caplog.text


def test_serve_prints_connections_and_alarms(tmp_path):
    with server_process("chain9", cwd=tmp_path) as (process, address):
        with connect(address) as client:
            for _ in range(4):
                client.submit(client.next_setting().id, counts=[5000, 47_000, 5000, 5000], rounds=48_000)
        process.terminate()
        printed = process.communicate(timeout=60)[1]
    assert (" connected" in printed, "stuck, and left out until it recovers: m3" in printed) == (True, True)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the kernel's table of sockets")
def test_both_ends_of_a_connection_run_a_keepalive_timer(tmp_path):
    def timers():
        with open("/proc/net/tcp") as table:
            rows = [line.split() for line in table][1:]
        return [row[5][:2] for row in rows if row[3] == "01" and port in (row[1][-4:], row[2][-4:])]

    with server_process("chain9", cwd=tmp_path) as (_, address), connect(address):
        port = f"{int(address.rpartition(':')[2]):04X}"
        wait_until(lambda: timers() == ["02", "02"])
    with socket.socket() as plain:
        keep_alive(plain)
        assert plain.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE) == 30
