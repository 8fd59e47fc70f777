import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adept_actors import InputError, connect, load_topology, open_blocking_controller
from adept_actors._codec import pack
from adept_actors.api import ControllerCore, core_of
from adept_actors.cluster import _remote_object, in_regions, open_pool
from adept_actors.cluster._regions import Regions
from adept_actors.experiments._job import Goal, Job
from adept_actors.experiments._trace import simulating
from adept_actors.optimizers._parabolic import Parabolic
from adept_actors.simulation import World
from adept_actors.store import read_run
from adept_actors.topology import cut_into_regions
from tests.cluster.support import QUIET_DASK, InProcess, worker_ids
from tests.support import Hardware, close_loop_blocking, explicit, server_process

pytestmark = QUIET_DASK

BURSTS = [{"kind": "burst", "period_s": 1.0, "duration_s": 0.2, "rise": 0.3}]
CHIP = simulating(load_topology("surface", distance=7), event=BURSTS, crosstalk=0.1, response="lopsided")


def job(folder, pool, windows, optimizer="adaptive", batch=1, **more):
    world = World(sampler="statistical", detune=0.5, batch=batch)
    return Job(folder, CHIP, {"seed": 3, "optimizer": optimizer}, world, Goal(windows), None, pool, **more)


def ending(run, on_window=id):
    """All that the run stored of its windows and of its controller."""
    run.go(on_window, bool, None)
    stored = read_run(run.path, to_resume=True)
    return pack([stored.history.buckets, stored.cache["controller"], vars(stored.record)])


@pytest.mark.long(except_for=["None"])
@pytest.mark.parametrize("cluster", [None, "local"])
def test_regions_end_as_one_process_does_though_workers_are_killed(tmp_path, monkeypatch, cluster):
    monkeypatch.setattr(_remote_object, "_MOST_CALLS", 12)  # so that the second loss comes after a saved copy
    with open_pool(2, cluster) as pool:
        run, killed = job(tmp_path / "regions", pool, 70), []

        def kill_a_worker(_):
            if run.computer.windows in (11, 61):
                killed.append(worker_ids(pool)[len(killed)])
                os.kill(killed[-1], signal.SIGKILL)

        assert ending(run, kill_a_worker) == ending(job(tmp_path / "alone", None, 70))
    regions = core_of(run.controller).scheduler.host
    assert len(set(killed)) == 2
    assert min(remote.traffic for remote in regions.remotes) > 50_000


@pytest.mark.long(except_for=["adaptive-10"])
@pytest.mark.parametrize(("optimizer", "batch"), [("adaptive", 10), ("parabolic", 1), ("nelder-mead", 1)])
def test_a_run_may_be_resumed_with_other_regions(tmp_path, optimizer, batch):
    ending(job(tmp_path / "parts", InProcess(3), 30, optimizer, batch))
    resumed = Job.resumed(tmp_path / "parts", Goal(60), InProcess(2), None)
    assert ending(resumed) == ending(job(tmp_path / "whole", None, 60, optimizer, batch))


def test_regions_start_from_what_another_run_learned(tmp_path):
    ending(job(tmp_path / "first", None, 40))
    alone, cut = (job(tmp_path / str(n), InProcess(n), 20, start_from=tmp_path / "first") for n in (1, 3))
    assert ending(alone) == ending(cut)


def test_a_server_with_regions_gives_the_same_settings_and_survives_a_worker(tmp_path):
    def drive(controller, midway):
        hardware = Hardware(CHIP, np.full(len(CHIP.parameters), 0.1), bend=0.002)
        first = close_loop_blocking(controller, hardware, 20)
        controller.freeze(CHIP.parameters[0].name)
        controller.set_value(CHIP.parameters[-1].name, 0.25)
        midway()
        return np.vstack([first, close_loop_blocking(controller, hardware, 30)])

    def kill_a_worker():
        workers = [
            own for own in psutil.Process(server.pid).children() if "spawn_main" in " ".join(own.cmdline())
        ]
        assert len(workers) == 2
        workers[0].kill()

    with (
        server_process("surface", "--distance", 7, "--workers", 2, cwd=tmp_path) as (server, address),
        connect(address) as client,
        open_blocking_controller(CHIP) as alone,
    ):
        assert np.array_equal(drive(client, kill_a_worker), drive(alone, int))


async def test_a_wrong_option_gets_its_message_from_a_region():
    core = ControllerCore(CHIP, in_regions(InProcess(2), CHIP), optimizer_options={"max_probe_excess": -1})
    with pytest.raises(InputError, match="max_probe_excess"):
        async with core.running():
            pass


def test_small_chips_and_users_optimizers_stay_beside_the_scheduler():
    def is_cut(chip, optimizer):
        core = ControllerCore(chip, in_regions(InProcess(2), chip), optimizer=optimizer)
        return isinstance(core.scheduler.host, Regions)

    assert is_cut(CHIP, Parabolic)
    assert not is_cut(CHIP, lambda problem: Parabolic(problem))
    assert not is_cut(load_topology("chain9"), Parabolic)


def test_a_server_answers_while_a_worker_is_stopped_and_then_replaces_it(tmp_path):
    with (
        server_process("surface", "--distance", 7, "--workers", 2, cwd=tmp_path) as (server, address),
        connect(address, timeout_s=90) as client,
        connect(address) as other,
        ThreadPoolExecutor(1) as thread,
    ):
        children = psutil.Process(server.pid).children()
        worker = next(own for own in children if "spawn_main" in " ".join(own.cmdline()))
        worker.suspend()
        waiting = thread.submit(client.next_setting)
        for _ in range(20):
            assert len(other.safe_values()) == len(CHIP.parameters)
            time.sleep(0.02)
        assert not waiting.done()
        assert waiting.result(90).id == 0
        server.terminate()
        assert "stalled" in server.communicate(timeout=60)[1]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.lists(st.sets(st.integers(0, 40), min_size=1, max_size=3), min_size=1, max_size=30), st.integers(0, 9)
)
def test_each_check_is_in_one_region_and_the_regions_are_even(footprints, most):
    chip = explicit([sorted(own) for own in footprints] * 24)
    regions = cut_into_regions(chip, most)
    sizes = [len(own) for own in regions]
    assert sorted(np.concatenate(regions)) == list(range(len(chip.checks)))
    assert 1 <= len(sizes) <= max(most, 1)
    assert 1 <= min(sizes) >= max(sizes) - 1


def test_few_footprints_cross_a_border():
    chip = load_topology("surface", distance=15)
    owner = {check: number for number, own in enumerate(cut_into_regions(chip, 4)) for check in own}
    crossing = np.mean([len({owner[check] for check in own}) > 1 for own in chip.footprints if own])
    # Four squares have two borders of 15 qubits' length, and a footprint is at most three wide.
    assert 0 < crossing < 2 * 3 / 15
