import random

import numpy as np
import pytest
import trio

import adept_actors
from adept_actors import load_topology, open_controller
from adept_actors.api import core_of
from adept_actors.experiments._trace import simulating, trace
from adept_actors.optimizers._parabolic import Parabolic
from adept_actors.optimizers._registry import OPTIMIZERS
from adept_actors.simulation._computer import World
from tests.support import Hardware, chain_footprints, close_loop, estimates, explicit


def test_the_chain_gets_the_papers_patterns():
    chip = load_topology("chain9")
    qubits = [
        [{chip.parameters[p].qubits[0] for p in g.parameters} for g in pattern] for pattern in chip.patterns
    ]
    assert qubits == [[{1}, {3}, {5}, {7}], [{0}, {4}, {8}], [{2}, {6}]]


def test_the_default_optimizer_runs_the_papers_patterns_in_turn():
    chip = load_topology("chain9")
    values = trace(chip, "adaptive", windows=24, world=World(sampler="statistical")).values
    probed = (values[0::2] != values[1::2]).reshape(6, 2, -1).any(axis=1)
    qubits = [{chip.parameters[index].qubits[0] for index in np.flatnonzero(turn)} for turn in probed]
    assert all(turn <= pattern for turn, pattern in zip(qubits, [{1, 3, 5, 7}, {0, 4, 8}, {2, 6}] * 2))
    assert set().union(*qubits) == set(range(9))


@pytest.mark.parametrize("distance", [3, 5])
async def test_a_surface_code_has_several_groupings(distance):
    async with open_controller(load_topology("surface", distance=distance)) as controller:
        tasks = core_of(controller).scheduler.groupings.nursery.child_tasks
    assert sum("Grouping.run" in task.name for task in tasks) >= 3


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_result_does_not_depend_on_the_order_in_which_actors_wake(optimizer, monkeypatch):
    chip = load_topology("lab", distance=3) if optimizer in ("adaptive", "spsa") else load_topology("chain9")
    results, orders = [], set()
    for shuffle in range(3):
        woken = []

        class Spy(OPTIMIZERS[optimizer]):
            def __init__(self, problem, woken=woken):
                super().__init__(problem)
                woken.append(problem.checks)

        monkeypatch.setattr(trio._core._run, "_ALLOW_DETERMINISTIC_SCHEDULING", True)
        monkeypatch.setattr(trio._core._run, "_r", random.Random(shuffle))
        results.append(trace(chip, Spy, windows=30, seed=5).values)
        orders.add(tuple(woken))
    assert len(orders) > 1
    assert all(np.array_equal(results[0], result) for result in results)
    assert not np.array_equal(results[0], trace(chip, optimizer, windows=30, seed=6).values)


@pytest.mark.parametrize(
    ("name", "pattern", "own"),
    [("q3.frequency", "q[1357].frequency", [1]), ("q2.frequency", "q[26].frequency", [0, 1])],
)
def test_detuning_one_grouping_leaves_the_others_of_its_pattern_alone(name, pattern, own):
    def mean_zeta(optimum):
        chip = simulating(load_topology("chain9"), parameter=[{"name": name, "optimum": optimum}]).tuning(
            [pattern]
        )
        chip = chip.changed({chip.index[name]: {"bounds": (-1.0, 1.0)}})  # so that it stays detuned
        chip = chip.changed({index: {"curvature": 0.01} for index in chip.select([pattern])})
        return trace(chip, "parabolic", windows=100, world=World(drift="none")).zeta.mean(axis=0)

    change = mean_zeta(5.0) - mean_zeta(0.0)
    assert change[own].min() > 0.05
    assert np.abs(np.delete(change, own)).max() < 5 * np.sqrt(2 * 1.5 * 0.12 / (100 * 54_000))


async def test_each_grouping_has_its_own_task_and_hears_only_its_own_turns():
    heard = []

    class Spy(Parabolic):
        def __init__(self, problem):
            super().__init__(problem)
            self.checks = problem.checks

        def tell(self, observation):
            heard.append((observation.setting_id, self.checks, list(observation.counts)))

    topology = explicit(chain_footprints(), curvature=0.012)
    async with open_controller(topology, optimizer=Spy, window_rounds=100) as controller:
        for _ in range(6):
            await controller.submit((await controller.next_setting()).id, counts=[10, 11, 12, 13], rounds=100)
        tasks = core_of(controller).scheduler.groupings.nursery.child_tasks
    assert sum("Grouping.run" in task.name for task in tasks) == len({own for _, own, _ in heard}) == 7
    assert len(heard) == 14
    assert all(counts == [10 + int(check[1]) for check in checks] for _, checks, counts in heard)
    for window in range(6):
        checks = [check for setting_id, own, _ in heard if setting_id == window for check in own]
        assert len(checks) == len(set(checks))


async def test_settings_are_as_the_contract_says():
    topology = explicit([[0], [1]])
    async with open_controller(topology, window_rounds=1234) as controller:
        settings = [await controller.next_setting() for _ in range(5)]
    assert [(setting.id, setting.rounds) for setting in settings] == [(n, 1234) for n in range(5)]
    assert settings[0].values.dtype == np.float64
    with pytest.raises(ValueError, match="read-only"):
        settings[0].values[0] = 1
    with pytest.raises(adept_actors.ControllerClosedError):
        await controller.next_setting()


async def test_the_callers_error_comes_out_as_itself():
    with pytest.raises(KeyError):
        async with open_controller(explicit([[0]])):
            raise KeyError


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
async def test_a_chain_converges(optimizer):
    topology = explicit(chain_footprints())
    hardware = Hardware(topology, [1, -2, 1.5, 0, 2, -1, 1, 2, -1.5])
    async with open_controller(topology, optimizer=optimizer) as controller:
        await close_loop(controller, hardware, 600)
    assert hardware.zeta(estimates(controller)).mean() < 0.11 * 1.04
