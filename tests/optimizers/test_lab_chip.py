"""Many parameters, rare events, and a simulator that we did not write."""

import numpy as np
import pytest
import trio

from adept_actors import load_topology, open_controller
from tests import coherent, crowded
from tests.support import Hardware, chain_footprints, close_loop, explicit


@pytest.mark.long(except_for=["pink"])
@pytest.mark.parametrize("drift", ["none", "sine", "pink", "telegraph"])
def test_lab_runs_under_other_drifts(adept, drift):
    flags = ["--drift", drift, "--sampler", "statistical", "--windows", 16, "--batch", 8, "--json"]
    summary = adept("run", "lab", "--detune", 0, *flags).json
    assert len(summary["estimates"]) == 1548
    assert summary["zeta_floor"] == pytest.approx(0.08, abs=0.001)
    assert (summary["zeta_frozen"] > summary["zeta_floor"] + 1e-9) == (drift != "none")


def test_lab_has_the_same_rates_on_both_samplers(adept):
    flags = ["--drift", "none", "--windows", 8, "--batch", 8, "--json"]
    on_stim, quick = (adept("run", "lab", "--sampler", s, *flags).json for s in ("stim", "statistical"))
    # Nine million samples give ζ to 0.0002, if the checks are correlated fourfold.
    assert on_stim["zeta_mean"] == pytest.approx(quick["zeta_mean"], abs=0.001)


def test_lab_is_tuned_from_a_detuned_start_and_its_dead_knobs_stay_put():
    chip, plan = load_topology("lab"), crowded.BATCHED._replace(windows=2000)
    computer = crowded.computer(chip, "detuned", plan, 31)
    run = crowded.run(chip, computer, plan, 31)
    assert run.left[-1] < run.frozen[0] / 10
    assert run.farthest[computer.device.dead].max() <= 1.5
    assert {alarm.kind for alarm in run.alarms} <= {"no-effect", "shift"}
    idle = [alarm.parameters[0] for alarm in run.alarms if len(alarm.parameters) == 1]
    assert all(".unused_" in name for name in idle)


def test_the_neighbours_probes_are_not_taken_for_drift_at_the_start(seed=31):
    chip, plan = crowded.chip(12, 3), crowded.UNBATCHED._replace(windows=600)
    run = crowded.run(chip, crowded.computer(chip, "detuned", plan, seed), plan, seed)
    assert run.left[-1] < run.frozen[0] / 2


async def rare_excess(rounds, seed):
    """Over three million rounds at ζ = 0.001, while each optimum ramps by two scales."""
    chip, excess = explicit(chain_footprints(2)), []
    hardware = Hardware(chip, [0] * 5, floor=0.001, bend=0.0001, seed=seed)
    async with open_controller(chip, window_rounds=rounds, seed=seed) as controller:
        for _ in range(3_000_000 // rounds):
            hardware.optimum += np.array([2, -2, 2, 2, -2]) * rounds / 3e6
            excess.append(hardware.zeta((await close_loop(controller, hardware, 1))[0]).mean() / 0.001 - 1)
    return np.mean(excess)


@pytest.mark.long
def test_windows_with_half_an_event_do_as_well_as_long_ones():
    short, long = (trio.run(rare_excess, rounds, 0) for rounds in (500, 50_000))
    assert short < 1.5 * long  # a single run's excess scatters by a fifth


@pytest.mark.long
def test_among_coherent_errors_a_phase_that_the_code_cannot_see_stays_put_and_is_mostly_found():
    """That takes 200 to 1,200 windows, and longer in about one run of ten."""
    runs = [coherent.run(1200, seed, events=coherent.events_by_formula) for seed in range(31, 35)]
    assert sum(bool(idle & set(coherent.INVISIBLE)) for *_, idle in runs) >= 3
    for tuned, untuned, values, _ in runs:
        assert tuned < untuned / 2
        assert np.abs(values[:, -len(coherent.INVISIBLE) :]).max() <= 1.5
