import asyncio

import numpy as np
import pytest
import trio

from adept_actors import InputError, connect, load_topology, open_blocking_controller, open_controller
from tests.support import Hardware, chain_footprints, estimates, explicit, server_process

CHAIN = explicit(chain_footprints(), max_step=0.8)
OPTIMUM = [1, -2, 1.5, 0, 2, -1, 1, 2, -1.5]


def run_batches(controller, hardware, batches, size):
    settings = []
    for _ in range(batches):
        settings += (batch := controller.next_settings(size))
        for setting in batch:
            controller.submit(setting.id, counts=hardware.run(setting), rounds=setting.rounds)
    return settings


def test_every_way_in_gives_the_same_batches(tmp_path):
    chip = load_topology("chain9")

    def lab():
        return Hardware(chip, np.pad(OPTIMUM, (0, len(chip.parameters) - 9)))

    async def run():
        hardware = lab()
        async with open_controller(chip) as controller:
            for _ in range(4):
                for setting in (batch := await controller.next_settings(24)):
                    await controller.submit(setting.id, counts=hardware.run(setting), rounds=setting.rounds)
        return batch

    last = [trio.run(run), asyncio.run(run())]
    with open_blocking_controller(chip) as controller:
        last.append(run_batches(controller, lab(), 4, 24)[-24:])
    with server_process(cwd=tmp_path) as (_, address), connect(address) as client:
        last.append(run_batches(client, lab(), 4, 24)[-24:])
    assert all([setting.id for setting in batch] == list(range(72, 96)) for batch in last)
    assert all(np.array_equal([s.values for s in batch], [s.values for s in last[0]]) for batch in last)


@pytest.mark.long(except_for=["7", "40"])
@pytest.mark.parametrize("size", [2, 7, 40, 300])
def test_batches_of_any_size_tune_and_keep_to_the_largest_step(size):
    hardware = Hardware(CHAIN, OPTIMUM)
    with open_blocking_controller(CHAIN) as controller:
        values = np.array([s.values for s in run_batches(controller, hardware, max(600 // size, 10), size)])
        assert controller.statistics().lost == 0
    assert np.abs(np.diff(values, axis=0)).max() <= 0.8 + 1e-12
    assert hardware.zeta(estimates(controller)).mean() < 0.11 * 1.02


def test_a_batch_probes_the_parameters_of_every_pattern():
    """Probes are rare and wide, so a parameter need not have one in every batch."""
    with open_blocking_controller(chip := explicit(chain_footprints())) as controller:
        hardware, widest = Hardware(chip, [0] * 9), []
        for _ in range(15):
            hardware.optimum += 0.2 * hardware.rng.standard_normal(9)
            values = np.array([setting.values for setting in run_batches(controller, hardware, 1, 40)])
            widest.append(np.abs(values[0::2] - values[1::2]).max(axis=0))
    assert np.mean(np.array(widest[5:]) > 0.02, axis=0).min() >= 0.5


@pytest.mark.long(except_for=["adaptive"])
@pytest.mark.parametrize("optimizer", ["adaptive", "parabolic"])
def test_4096_settings_can_be_in_flight_and_return_in_any_order(optimizer):
    hardware = Hardware(CHAIN, OPTIMUM)
    with open_blocking_controller(CHAIN, optimizer=optimizer) as controller:
        batch = controller.next_settings(4096)
        assert controller.statistics().in_flight == 4096
        for place in np.random.default_rng(0).permutation(4096):
            controller.submit(batch[place].id, counts=hardware.run(batch[place]), rounds=48_000)
        counters = controller.statistics()
    assert (counters.windows, counters.lost, counters.repeated) == (4096, 0, 0)
    if optimizer == "adaptive":
        assert hardware.zeta(estimates(controller)).mean() < hardware.zeta(np.zeros(9)).mean() - 0.02


@pytest.mark.parametrize("size", [0, -1, 2.5, "40", True, 8193])
def test_a_bad_size_is_refused_and_uses_no_ids(size):
    with open_blocking_controller(CHAIN) as controller:
        with pytest.raises(InputError, match="the size of a batch"):
            controller.next_settings(size)
        assert controller.next_setting().id == 0


def test_a_batch_too_large_for_one_reply_is_refused_and_uses_no_ids(tmp_path):
    with server_process("lab", cwd=tmp_path) as (_, address), connect(address) as client:
        with pytest.raises(InputError, match="at most 3,087 at a time"):
            client.next_settings(8000)
        assert client.next_setting().id == 0


def test_a_batched_run_resumes_to_the_same_result(adept):
    flags = ["--sampler", "statistical", "--batch", 20, "--json"]
    whole = adept("run", "--windows", 120, "--out", "whole", *flags).json
    assert adept("run", "--windows", 60, "--out", "halves", *flags).status == 0
    assert adept("resume", "halves", "--windows", 120, "--json").json["estimates"] == whole["estimates"]
