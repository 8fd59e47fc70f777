import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from adept_actors import AdeptError
from adept_actors.cluster import RemoteObject, Worker, _remote_object, open_pool
from tests.cluster.support import QUIET_DASK, process_id, worker_lines

pytestmark = QUIET_DASK


def append_and_fail(numbers):
    numbers.append("halfway")
    raise KeyError("late")


def test_a_call_changes_the_workers_copy_and_its_bytes_are_counted():
    original = []
    remote = RemoteObject(Worker(), original)
    remote.call(list.append, bytes(1000), changes=True)
    assert (remote.call(list.copy, changes=False), original) == ([bytes(1000)], [])
    assert 2000 < remote.traffic < 2400


@pytest.mark.parametrize("cluster", [None, "local"])
def test_objects_that_share_a_worker_are_called_from_threads_and_outlive_it(monkeypatch, caplog, cluster):
    monkeypatch.setattr(_remote_object, "_MOST_CALLS", 7)

    def fill(remote, numbers):
        for number in numbers:
            remote.call(list.append, number, changes=True)

    with open_pool(2, cluster) as pool, ThreadPoolExecutor(4) as threads:
        remotes = [RemoteObject(pool.workers()[0], [name]) for name in "abcd"]
        list(threads.map(fill, remotes, [range(20)] * 4))
        os.kill(remotes[0].call(process_id, changes=False), signal.SIGKILL)
        list(threads.map(fill, remotes, [range(20, 40)] * 4))
        assert [own.call(list.copy, changes=False) for own in remotes] == [[n, *range(40)] for n in "abcd"]
    (line,) = worker_lines(caplog)
    assert "died" in line


def test_a_call_that_raised_halfway_is_made_again_after_a_loss():
    with open_pool(2, None) as pool:
        remote = RemoteObject(pool.workers()[0], [])
        with pytest.raises(KeyError, match="late"):
            remote.call(append_and_fail, changes=True)
        remote.call(list.append, "after", changes=True)
        os.kill(remote.call(process_id, changes=False), signal.SIGKILL)
        assert remote.call(list.copy, changes=False) == ["halfway", "after"]


def test_a_call_that_always_kills_its_worker_gets_a_message():
    with open_pool(2, None) as pool, pytest.raises(AdeptError, match="keep dying"):
        RemoteObject(pool.workers()[0], 1).call(os._exit, changes=False)
