import contextlib
import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from adept_actors import AdeptError
from adept_actors.cluster import RemoteObject, _dask, _stalls, open_pool
from tests.cluster.support import QUIET_DASK, process_id, worker_lines
from tests.support import ENVIRONMENT, adept_process

pytestmark = [QUIET_DASK, pytest.mark.skipif(os.name == "nt", reason="no SIGSTOP")]
EITHER_POOL = pytest.mark.parametrize("cluster", [None, "local"])
LOOK_EVERY_S = 0.5


@pytest.fixture(autouse=True)
def quick_looks(monkeypatch):
    monkeypatch.setattr(_stalls, "LOOK_EVERY_S", LOOK_EVERY_S)
    monkeypatch.setattr(_dask, "_ARRIVAL_SECONDS", 1)


@pytest.fixture
def empty_cluster():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster


def stalls_once(marker, number):
    if number == 1:
        with contextlib.suppress(FileExistsError):
            marker.mkdir()
            os.kill(os.getpid(), signal.SIGSTOP)
    return number


def computes_with_the_gil(_, seconds):
    """As stim does: for all this time, no other thread of the process runs."""
    end = time.monotonic() + seconds
    # These iterators are written in C, so the interpreter has no chance to switch threads.
    any(map(end.__lt__, iter(time.monotonic, None)))
    return os.getpid()


def sleeps(_, seconds):
    time.sleep(seconds)
    return os.getpid()


@pytest.mark.long(except_for=["local"])
@EITHER_POOL
def test_an_object_outlives_a_stalled_worker(caplog, cluster):
    with open_pool(2, cluster) as pool:
        remote = RemoteObject(pool.workers()[0], [])
        remote.call(list.append, "before", changes=True)
        os.kill(stopped := remote.call(process_id, changes=False), signal.SIGSTOP)
        large = bytes(2**23)  # more than a pipe holds, so that the sender is stuck too
        remote.call(list.append, large, changes=True)
        assert remote.call(list.copy, changes=False) == ["before", large]
        assert remote.call(process_id, changes=False) != stopped
    (line,) = worker_lines(caplog)
    assert "stalled" in line
    assert not psutil.pid_exists(stopped)


@pytest.mark.long(except_for=["None"])
@EITHER_POOL
def test_a_task_outlives_a_stalled_worker(tmp_path, caplog, cluster):
    with open_pool(2, cluster) as pool:
        assert list(pool.map(stalls_once, [(tmp_path / "stalled", n) for n in range(4)])) == [0, 1, 2, 3]
    (line,) = worker_lines(caplog)
    assert "stalled" in line


@EITHER_POOL
def test_a_busy_worker_is_left_alone(caplog, cluster):
    def stays(worker, long_call):
        remote = RemoteObject(worker, None)
        return remote.call(process_id, changes=False) == remote.call(long_call, seconds, changes=False)

    seconds = 2 * _stalls._MOST_STILL_LOOKS * LOOK_EVERY_S
    with open_pool(2, cluster) as pool, ThreadPoolExecutor(2) as threads:
        assert all(threads.map(stays, pool.workers(), [computes_with_the_gil, sleeps]))
    assert not worker_lines(caplog)


@EITHER_POOL
def test_closing_ends_a_stopped_worker_and_frees_its_caller(monkeypatch, caplog, cluster):
    monkeypatch.setattr(_stalls, "LOOK_EVERY_S", 3600)
    with ThreadPoolExecutor(1) as thread:
        with open_pool(2, cluster) as pool:
            remote = RemoteObject(pool.workers()[0], None)
            os.kill(stopped := remote.call(process_id, changes=False), signal.SIGSTOP)
            waiting = thread.submit(remote.call, process_id, changes=False)
        with contextlib.suppress(AdeptError):
            assert waiting.result() == os.getpid()
    assert not psutil.pid_exists(stopped)
    assert not worker_lines(caplog)


def test_a_dask_worker_is_dropped_if_its_nanny_is_silent_too(monkeypatch, caplog, empty_cluster):
    monkeypatch.setattr(_dask, "_NANNY_SECONDS", 1)
    address = empty_cluster.scheduler_address
    options = "--host 127.0.0.1 --nthreads 1 --no-dashboard --dashboard-address 127.0.0.1:0"
    nanny = psutil.Popen([sys.executable, "-m", "dask", "worker", address, *options.split()], env=ENVIRONMENT)
    try:
        with open_pool(None, address) as pool:
            remote = RemoteObject(pool.workers()[0], ["kept"])
            stopped = remote.call(process_id, changes=False)
            empty_cluster.scale(1)
            pool.client.wait_for_workers(2)
            for pid in (nanny.pid, stopped):
                os.kill(pid, signal.SIGSTOP)
            assert remote.call(list.copy, changes=False) == ["kept"]
    finally:
        for process in (*nanny.children(), nanny):
            process.kill()
        nanny.wait()
    assert ["stalled" in line for line in worker_lines(caplog) if "no workers" not in line] == [True]


def test_an_empty_cluster_says_so_and_goes_on_when_a_worker_comes(tmp_path, empty_cluster):
    words = ["compare", "--windows", 5, "--seeds", 1, "--cluster", empty_cluster.scheduler_address]
    with adept_process(*words, cwd=tmp_path) as process:
        assert "has no workers. Waiting" in process.stderr.readline()
        empty_cluster.scale(1)
        assert "no workers" not in process.communicate(timeout=120)[1]
    assert process.returncode == 0


@pytest.mark.long(except_for=["run"])
@pytest.mark.parametrize("command", ["run", "compare", "serve chain9 --listen 127.0.0.1:0"])
def test_ctrl_c_ends_the_wait_for_workers(tmp_path, empty_cluster, command):
    with adept_process(
        *command.split(), "--cluster", empty_cluster.scheduler_address, cwd=tmp_path
    ) as process:
        assert "has no workers. Waiting" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert "Traceback" not in err
    assert "Stopped." in out or "Aborted" in err
