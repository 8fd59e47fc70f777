import numpy as np
import pytest

from adept_actors import load_topology, open_controller
from adept_actors.experiments._trace import trace
from adept_actors.simulation._computer import ComputerCore, World
from tests.support import EXPLICIT, Hardware, chain_footprints, close_loop, estimates, explicit

CROSSTALK = """format = 1
# mine
[code]
family = "repetition"
distance = 7
noise = 0.015
[simulation]
crosstalk = 1.0
"""


def without_footprints(topology):
    return topology.changed({index: {"checks": None} for index in range(len(topology.parameters))})


@pytest.mark.long(except_for=["0-0.33", "1-3"])
@pytest.mark.parametrize("scale", [0.33, 1, 3])
@pytest.mark.parametrize("seed", [0, 1])
async def test_footprints_left_out_are_found_and_then_tuned(scale, seed):
    truth = explicit(chain_footprints(), scale=scale)
    hardware = Hardware(truth, [1, -2, 1.5, 0, 2, -1, 1, 2, -1.5], seed=seed)
    async with open_controller(without_footprints(truth), seed=seed) as controller:
        assert controller.footprints() is None
        await close_loop(controller, hardware, 600)
    assert controller.footprints() == {p.name: tuple(sorted(p.checks)) for p in truth.parameters}
    assert hardware.zeta(estimates(controller)).mean() < 0.11 * 1.04


@pytest.mark.long
async def test_noise_alone_is_rarely_taken_for_a_footprint():
    topology, finds = explicit(chain_footprints()), 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        async with open_controller(topology, seed=seed, discover=True) as controller:
            while controller.footprints() is None:
                setting = await controller.next_setting()
                zeta = 0.11 + 0.01 * np.sin(setting.id / 90) + rng.normal(0, 0.003, 4)
                await controller.submit(setting.id, counts=rng.binomial(48_000, zeta), rounds=48_000)
        finds += any(controller.footprints().values())
    assert finds <= 2  # at 1% each, three of 20 has a chance of 0.001


@pytest.mark.long
def test_a_larger_lattice_needs_no_more_windows(adept):
    runs = [
        adept("discover", "surface", "--distance", d, "--out", f"{d}.toml", "--json").json for d in (5, 7)
    ]
    assert runs[0]["windows"] == runs[1]["windows"]
    assert runs[0]["changed"] == runs[1]["changed"] == []
    assert load_topology("7.toml").parameters == load_topology("surface", distance=7).parameters


@pytest.mark.long
def test_with_crosstalk_discovered_footprints_tune_better(adept, tmp_path):
    (tmp_path / "ideal.toml").write_text(CROSSTALK)
    assert adept("discover", "ideal.toml", "--out", "found.toml").status == 0
    assert "# mine" in (tmp_path / "found.toml").read_text()
    ideal, found = load_topology("ideal.toml"), load_topology("found.toml")
    real = ComputerCore(ideal, World(), 0).device.curvatures().toarray()
    assert found.footprints == [tuple(np.flatnonzero(column)) for column in real.T] != ideal.footprints
    world = World(drift="none", detune=1)
    before, after = (trace(t, "parabolic", windows=700, world=world).excess(400) for t in (ideal, found))
    assert after < 0.5 * before


def test_discover_fills_in_the_explicit_form(adept, tmp_path):
    hidden = '[[simulation.parameter]]\nname = "q1.frequency"\nchecks = ["b"]\n'
    (tmp_path / "a.toml").write_text(EXPLICIT.replace('checks = ["a"]\n', hidden))
    assert adept("discover", "a.toml").status == 0
    assert load_topology("discovered.toml").parameters[0].checks == ("b",)
