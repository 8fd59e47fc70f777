import contextlib
import os
import signal
import time

import numpy as np
import psutil
import pytest

from adept_actors import AdeptError, load_topology
from adept_actors.cluster import open_pool
from adept_actors.experiments._job import Goal, Job
from adept_actors.simulation import _samplers
from adept_actors.simulation._computer import World
from adept_actors.store._reading import read_run
from tests.cluster.support import QUIET_DASK, worker_ids

pytestmark = QUIET_DASK


def dies_once(marker, number):
    if number == 1:
        with contextlib.suppress(FileExistsError):
            marker.mkdir()
            os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(0.05)
    return number, os.getpid()


@pytest.mark.long(except_for=["local"])
@pytest.mark.parametrize("cluster", [None, "local"])
def test_workers_give_one_processs_result_also_when_one_is_killed(tmp_path, monkeypatch, cluster):
    monkeypatch.setattr(_samplers, "_MOST_BATCH", 100)

    def result(name, pool):
        run = Job(
            tmp_path / name, load_topology("chain9"), {"seed": 0}, World(continuous=True), Goal(30), 100, pool
        )

        def kill_a_worker(_):
            if pool and run.computer.windows == 10:
                os.kill(worker_ids(pool)[0], signal.SIGKILL)

        run.go(kill_a_worker, bool, None)
        return read_run(tmp_path / name).history.sums("counts")

    with open_pool(2, cluster) as pool:
        assert np.array_equal(result("spread", pool), result("alone", None))
        numbers, places = zip(*pool.map(dies_once, [(tmp_path / "died", number) for number in range(4)]))
    assert (numbers, (tmp_path / "died").exists(), os.getpid() in places) == ((0, 1, 2, 3), True, False)


def test_a_task_that_always_kills_its_worker_gets_a_message():
    with open_pool(2, None) as pool, pytest.raises(AdeptError, match="keep dying"):
        list(pool.map(os._exit, [(1,)]))


def test_compare_is_the_same_on_workers_and_on_a_cluster_that_it_joins(adept):
    arguments = ("compare", "--windows", 40, "--seeds", 2, "--json")
    with open_pool(2, "local") as pool:
        joined = adept(*arguments, "--cluster", pool.client.scheduler.address).json
    on_workers, alone = adept(*arguments, "--workers", 2).json, adept(*arguments).json
    assert joined[0]["command"] != alone[0]["command"]
    for rows in joined, on_workers:
        assert [{**own, "command": None} for own in rows] == [{**own, "command": None} for own in alone]


def test_a_local_cluster_listens_on_loopback_only():
    with open_pool(1, "local") as pool:
        processes = [psutil.Process(pid) for pid in (os.getpid(), *worker_ids(pool))]
        hosts = {c.laddr.ip for own in processes for c in own.net_connections() if c.status == "LISTEN"}
    assert hosts == {"127.0.0.1"}
