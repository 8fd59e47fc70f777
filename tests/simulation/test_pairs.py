"""The pair signals of both samplers, and the raw events of `SimulatedComputer.sample`."""

import numpy as np
import pytest
import stim

from adept_actors import InputError, SimulatedComputer, load_topology
from adept_actors._codec import pack, unpack
from adept_actors.detection import EventCounter, joint_rates
from adept_actors.experiments._trace import simulating
from adept_actors.simulation import ComputerCore, World, _experiment
from tests.support import explicit

SAMPLERS = ("stim", "statistical")


def chip_named(name, **simulation):
    return simulating(load_topology(name, distance=None if name == "chain9" else 3), **simulation)


def run(computer, windows, rounds=2048):
    return [computer.run(np.zeros(len(computer.device.scales)), rounds) for _ in range(windows)]


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("continuous", [False, True])
def test_pairs_leave_the_checks_counts_alone_and_are_possible_counts(sampler, continuous):
    chip = chip_named("surface", event=[{"kind": "dead", "qubits": [1], "at_s": 0.0}])
    on, off = (
        ComputerCore(chip, World(sampler=sampler, continuous=continuous, pairs=pairs), 1)
        for pairs in (True, False)
    )
    for rounds in (1, 50, 5000, 400_000):
        for own, other in zip(run(on, 3, rounds), run(off, 3, rounds)):
            assert np.array_equal(own.counts, other.counts)
            assert other.pairs is None
            first, second, odd, samples = own.pairs
            assert len(samples) == len(chip.code.signals.pairs)
            both, left_over = np.divmod(first + second - odd, 2)
            assert np.min([both, first - both, second - both, samples - odd - both]) >= 0
            assert not left_over.any()


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_no_pairs_are_found_if_unwanted_or_without_a_circuit_or_on_a_large_chip(sampler, monkeypatch):
    chip = chip_named("surface")
    run(ComputerCore(chip, World(sampler=sampler, pairs=False), 0), 1)
    assert run(ComputerCore(explicit([[0], [1]]), World(sampler=sampler), 0), 1)[0].pairs is None
    monkeypatch.setattr(_experiment, "MOST_CHECKS_WITH_PAIRS", 7)
    assert run(ComputerCore(chip, World(sampler=sampler), 0), 1)[0].pairs is None
    assert "signals" not in vars(chip.code)


@pytest.mark.long(except_for=["chain9-False", "surface-True"])
@pytest.mark.parametrize(
    ("name", "continuous"), [("chain9", False), ("surface", False), ("surface", True), ("color", False)]
)
def test_given_the_checks_the_statistical_joint_rates_have_stims_distribution(name, continuous):
    """The statistical sampler draws the checks independently, so it is their effect on the pairs that can agree."""
    chip, windows, fits = chip_named(name, detune=1), 2000, []
    for sampler in SAMPLERS:
        samples = run(
            ComputerCore(chip, World(drift="none", sampler=sampler, continuous=continuous), 0), windows
        )
        checks = np.array([sample.counts for sample in samples])
        rates = np.array([joint_rates(sample.pairs) for sample in samples])
        slopes = np.linalg.lstsq(checks - checks.mean(axis=0), rates, rcond=None)[0]
        fits.append(
            (np.array([sample.pairs for sample in samples]), checks, rates, slopes, rates - checks @ slopes)
        )
    (rows, checks, rates, slopes, rest), (other_rows, _, other_rates, other_slopes, other_rest) = fits
    limit = 4.5 * np.sqrt(2 / windows)  # of a difference of two means or correlations, in standard deviations
    for own, other in ((rows, other_rows), (rates, other_rates)):
        assert (abs(own.mean(axis=0) - other.mean(axis=0)) <= limit * own.std(axis=0)).all()
    for own, other in ((rest, other_rest), (rates, other_rates)):
        assert other.var(axis=0) == pytest.approx(own.var(axis=0), rel=limit * np.sqrt(2))
    unit = np.outer(np.sqrt(np.linalg.inv(np.cov(checks.T)).diagonal()), rest.std(axis=0))
    assert abs((slopes - other_slopes) / unit).max() < limit < abs(slopes / unit).max() / 2
    assert abs(np.corrcoef(rest.T) - np.corrcoef(other_rest.T)).max() < limit


def test_variances_follow_a_window_whose_rates_are_not_those_of_the_correlations():
    chip, windows, variances = chip_named("surface"), 1500, []
    values = np.zeros(len(chip.parameters))
    for sampler in SAMPLERS:
        computer, rates = ComputerCore(chip, World(drift="none", sampler=sampler), 0), []
        for window in range(windows):
            values[::5] = 2 * (probing := window % 64 > 0)
            sample = computer.run(values, 2048)
            rates += [joint_rates(sample.pairs)] * probing
        variances.append(np.var(rates, axis=0))
    assert variances[1] == pytest.approx(variances[0], rel=4.5 * np.sqrt(4 / windows))


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_resumed_run_has_the_pairs_of_an_unbroken_one(sampler):
    chip = chip_named("surface", drift=[{"kind": "walk", "amplitude": 2, "period_s": 0.2}])
    whole, resumed = (ComputerCore(chip, World(sampler=sampler), 3) for _ in range(2))
    run(whole, 100)
    resumed.restore(unpack(pack(whole.state())))
    assert np.array_equal(*([sample.pairs for sample in run(own, 100)] for own in (whole, resumed)))


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_sampled_events_drift_as_counts_do(sampler):
    chip = chip_named("surface", drift=[{"kind": "ramp", "amplitude": 1, "period_s": 0.4}])
    counter, values = EventCounter(chip), np.zeros(len(chip.parameters))
    sampling, counting = (SimulatedComputer(chip, sampler=sampler) for _ in range(2))
    totals = []
    for _ in range(3):
        events, flips = sampling.sample(values, 20_000)
        counts, samples = counter.count(counter.packed_events(events))
        expected, expected_samples = counting.run(values, 160_000)
        assert np.array_equal(samples, expected_samples)
        assert (abs(counts - expected) < 5 * np.sqrt(4 * expected)).all()
        assert (flips.shape, flips.dtype) == ((20_000, 1), bool)
        totals.append(counts.sum())
    assert totals[2] > 1.3 * totals[0]


def test_sampled_shots_run_long_loops_in_full_and_keep_their_own_observables():
    loop = "REPEAT 500 {\nX_ERROR(0.01) 0\nM 0\nDETECTOR rec[-1] rec[-2]\n}"
    chip = load_topology(stim.Circuit(f"M 0\n{loop}\nOBSERVABLE_INCLUDE(1) rec[-1]"))
    computer = SimulatedComputer(chip, drift="none")
    events, flips = computer.sample(np.zeros(len(chip.parameters)), 100)
    assert events.shape == (100, 63)
    assert np.array_equal(flips.T, [np.zeros(100), np.bitwise_count(events).sum(axis=1) % 2])
    assert computer._core.rounds == 100 * 500


def test_without_a_circuit_a_sampled_shot_is_a_round():
    events, flips = SimulatedComputer(explicit([[0], [1]]), drift="none").sample([0, 0], 10_001)
    assert (events.shape, flips.shape, events.max()) == ((10_001, 1), (10_001, 0), 3)
    assert np.mean(events & 1) == pytest.approx(0.11, abs=4.5 * np.sqrt(0.11 / 10_001))


@pytest.mark.parametrize(
    ("options", "shots", "cause"),
    [({"continuous": True}, 10, "no shots"), ({}, 0, "shots"), ({}, 10**9, "fewer")],
)
def test_sampling_refuses_what_it_cannot_do(options, shots, cause):
    chip = load_topology("chain9")
    with pytest.raises(InputError, match=cause):
        SimulatedComputer(chip, **options).sample(np.zeros(len(chip.parameters)), shots)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_continuous_run_has_no_samples_of_a_check_or_pair_outside_its_loop(sampler):
    loop = "REPEAT 5 {\nM(0.1) 0\nDETECTOR rec[-1] rec[-2]\n}"
    chip = load_topology(stim.Circuit(f"M 0\n{loop}\nCX 0 1\nM(0.1) 1\nDETECTOR rec[-1]"))
    sample = run(ComputerCore(chip, World(sampler=sampler, continuous=True), 0), 1)[0]
    assert sample.samples.tolist() == [2048, 0]
    assert np.array_equal(sample.pairs[3] > 0, chip.code.signals.pairs.max(axis=1) == 0)
