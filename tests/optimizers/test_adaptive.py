"""One short case of each behaviour. The scoreboard has the long runs, and the targets."""

import numpy as np
import pytest
import trio

from adept_actors import open_controller
from adept_actors.experiments._figures import FIGURE_2_CASES, figure_2_start
from adept_actors.experiments._trace import trace
from tests import background, scenarios
from tests.support import Hardware, chain_footprints, close_loop, estimates, explicit, needs_shared

PAPER = 0.1  # the tracker's excess is F, or a little more
seeds = pytest.mark.parametrize("seed", [11, 12])


@pytest.mark.long(except_for=["walk-statistical"])
@pytest.mark.parametrize(("name", "sampler"), [("walk", "statistical"), ("fast sine", "stim")])
def test_it_has_a_sixth_of_the_papers_excess(name, sampler):
    """A run has about 1.2%, and now and then half a point more."""
    runs = [scenarios.excess(scenarios.chain(name), seed, 1500, sampler=sampler) for seed in (11, 12)]
    assert np.mean(runs) < PAPER / 6


def test_with_no_drift_it_costs_almost_nothing():
    assert scenarios.excess(scenarios.chain("none"), 11, 2000) < 0.003


@pytest.mark.long
@pytest.mark.parametrize(
    ("response", "drift", "share"),
    [("quartic", "fast sine", 1 / 3), ("lopsided", "fast sine", 1 / 6), ("saturating", "slow sine", 1 / 6)],
)
def test_the_gain_holds_on_another_response(response, drift, share):
    """Where the response levels off, the start of the fast sine can leave a parameter behind for good."""
    assert scenarios.excess(scenarios.chain(drift, response=response), 11, 1500) < share * PAPER


@pytest.mark.long
def test_it_steers_a_surface_code():
    assert scenarios.steering_score(15, 11, windows=3000) > 0.7


def test_late_and_lost_results_cost_little_once_the_drift_is_known():
    assert scenarios.excess_with("adaptive", 5, 0.05, 0, after=500) < 0.6 * PAPER


@pytest.mark.long(except_for=["measurement qubits"])
@pytest.mark.parametrize("case", FIGURE_2_CASES)
def test_it_reaches_nelder_meads_final_zeta_in_twice_the_rounds(case):
    """Nelder-Mead's own end scatters by 0.002, so one seed says little."""
    globs, start, _, steps = FIGURE_2_CASES[case]
    chip, world = figure_2_start(globs, start)
    theirs, ours = [], []
    for seed in range(11, 16):
        same = {"window_rounds": 36_000, "seed": seed, "world": world}
        theirs.append(trace(chip, "nelder-mead", windows=steps, **same).zeta[-5:].mean())
        run = trace(chip, "adaptive", windows=2 * steps, told=scenarios.misjudged(chip, seed), **same)
        ours.extend(scenarios.zeta_at_estimates(chip, run, [-1]))
    assert np.median(ours) < np.median(theirs) + 0.002


def test_the_uncertainty_is_honest(seed=11):
    async def run():
        chip, rng, misses = explicit(chain_footprints()), np.random.default_rng(seed), []
        hardware = Hardware(chip, [0] * 9, seed=seed)
        async with open_controller(chip, seed=seed) as controller:
            for window in range(1500):
                hardware.optimum += 0.02 * rng.standard_normal(9)
                await close_loop(controller, hardware, 1)
                if window > 150:
                    misses.append(
                        (estimates(controller) - hardware.optimum) / list(controller.uncertainties().values())
                    )
        return np.mean(np.abs(misses) < 2), np.mean(np.abs(misses) < 0.5)

    # A normal error gives 0.95 and 0.38. Some 300 independent misses give each share to 0.025.
    within_two, within_half = trio.run(run)
    assert (within_two > 0.8, within_half < 0.48) == (True, True)


@pytest.mark.long(except_for=["optimum0-1", "optimum1-3", "optimum2-0.33"])
@pytest.mark.parametrize("scale", [0.33, 1, 3])
@pytest.mark.parametrize("optimum", [[9, 0, 0], [6, -6, 6], [-16, 0, 1]])
async def test_it_starts_far_off_where_zeta_saturates(optimum, scale, seed=11):
    chip = explicit([[0], [0, 1], [1]], scale=scale)
    hardware = Hardware(chip, optimum, seed=seed)
    async with open_controller(chip, seed=seed) as controller:
        await close_loop(controller, hardware, 800 if scale < 1 else 400)
    assert hardware.zeta(estimates(controller)).mean() / 0.11 - 1 < 0.02


@pytest.mark.long(except_for=["0.6"])
@pytest.mark.parametrize("coupling", [0.6, 0.9, -0.45])
async def test_it_handles_coupled_parameters(coupling, seed=11):
    chip, bends = explicit([[0]] * 3), 0.0152 * (coupling + (1 - coupling) * np.eye(3))
    hardware = Hardware(chip, [0, 0, 0], seed=seed)
    hardware.zeta = lambda x: [
        (1 - 0.78 * np.exp(-2 * (x - hardware.optimum) @ bends @ (x - hardware.optimum))) / 2
    ]
    excess = []
    async with open_controller(chip, seed=seed) as controller:
        for window in range(1000):
            hardware.optimum = [3, -2, 1] + 2 * np.sin(window / np.array([200, 270, 330]))
            excess.append(hardware.zeta((await close_loop(controller, hardware, 1))[0])[0] / 0.11 - 1)
    # Couplings are not learned. At -0.45, one direction is fifteen times flatter than the others.
    # At 0.9, the excess is 0.05 with a standard deviation of 0.013 from seed to seed.
    assert np.mean(excess[200:]) < PAPER / {0.6: 3, 0.9: 1.1, -0.45: 1}[coupling]


@pytest.mark.long(except_for=["8-burst", "11-floor", "11-dead"])
@pytest.mark.parametrize(
    "event",
    [
        {"kind": "burst", "period_s": 8.0, "duration_s": 0.15},
        {"kind": "burst", "period_s": 8.0, "duration_s": 1.0, "rise": 2.0},
        {"kind": "floor", "period_s": 4.0, "rise": 0.4, "qubits": [3]},
        {"kind": "dead", "qubits": [3]},
    ],
    ids=["burst", "long burst", "floor", "dead"],
)
@pytest.mark.parametrize("seed", [8, 11])
def test_it_sits_out_what_it_cannot_mend(event, seed):
    chip = scenarios.chain("slow sine", event=[{**event, "at_s": 10.0}])
    run = scenarios.run(chip, seed, 1200)
    alive = [0, 1, 2, 4, 5, 6, 7, 8] if event["kind"] == "dead" else list(range(9))
    papers_probe = np.sqrt(PAPER * 0.11 / scenarios.true_curvatures(chip)[alive])
    assert run.excess(200) < PAPER / 6
    assert (np.abs(run.estimates - run.optimum)[200:, alive] / papers_probe).max() < 1.5


async def test_it_learns_that_counts_scatter_more_than_binomial_ones(wobble=0.05, seed=11):
    chip, excess = explicit(chain_footprints()), []
    hardware = Hardware(chip, [0] * 9, seed=seed)
    async with open_controller(chip, seed=seed) as controller:
        for window in range(1800):
            hardware.optimum = 2 * np.sin(window / np.linspace(200, 400, 9))
            setting = await controller.next_setting()
            excess.append((zeta := hardware.zeta(setting.values)).mean() / 0.11 - 1)
            counts = hardware.rng.binomial(48_000, zeta * hardware.rng.normal(1, wobble, 4))
            await controller.submit(setting.id, counts=counts, rounds=48_000)
    scatter = 1 + 48_000 * wobble**2 * 0.11 / 0.89
    target = PAPER / 6 * scatter ** (1 / 3)  # the least excess grows in this way
    assert np.mean(excess[1000:]) < target


@seeds
async def test_the_cap_on_probing_holds(seed):
    chip = explicit([[0], [1]], scale=2.5)
    hardware, costs = Hardware(chip, [0, 0], seed=seed), []
    async with open_controller(chip, seed=seed, optimizer_options={"max_probe_excess": 0.02}) as controller:
        for _ in range(600):
            hardware.optimum += 0.005
            setting = await controller.next_setting()
            costs.append(
                hardware.zeta(hardware.optimum + setting.values - controller.safe_values()) / 0.11 - 1
            )
            await controller.submit(setting.id, counts=hardware.run(setting), rounds=setting.rounds)
    assert np.max(costs) < 0.02
    assert estimates(controller) == pytest.approx(hardware.optimum, abs=0.4)


@seeds
async def test_it_works_through_coarse_rounding_and_against_a_bound(seed):
    chip = explicit([[0], [1]], bounds=[-3.0, 3.0], max_step=1.0)
    hardware = Hardware(chip, [0, 3.5], seed=seed)
    async with open_controller(chip, seed=seed) as controller:
        for window in range(1200):
            hardware.optimum[0] = max(window - 600, 0) * 0.003
            setting = await controller.next_setting()
            applied = np.round(setting.values * 4) / 4
            counts = hardware.rng.binomial(48_000, hardware.zeta(applied))
            await controller.submit(setting.id, counts=counts, rounds=48_000, applied=applied)
    assert estimates(controller) == pytest.approx([1.8, 3], abs=0.3)


async def test_a_long_pause_follows_no_velocity():
    chip = explicit([[0]])
    hardware = Hardware(chip, [0])
    async with open_controller(chip) as controller:
        for _ in range(200):
            hardware.optimum += 0.02
            await close_loop(controller, hardware, 1)
        await controller.pause()
        await close_loop(controller, hardware, 2000)
        await controller.resume()
        for _ in range(30):
            await close_loop(controller, hardware, 1)
            assert estimates(controller) == pytest.approx(hardware.optimum, abs=1)


@pytest.mark.long
@needs_shared
def test_it_tracks_on_a_background_of_real_events():
    tuned, frozen, _ = background.run(17, 2000, 0)
    assert tuned < 0.06 * frozen
