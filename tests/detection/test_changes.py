"""One cause raises one alarm, which names what moved; and the controller's own doing raises none."""

import numpy as np
import pytest
import stim

from adept_actors import load_topology
from adept_actors.detection import Monitor
from tests.analysis.test_replay import alarms_of, hardware
from tests.support import chain_footprints, explicit, needs_shared

ROUNDS = 48_000  # a ζ of 0.1 scatters by 1.4% of itself, so no change of 7% comes by chance


class Watched:
    def __init__(self, checks):
        self.chip, self.rng = explicit(chain_footprints(checks)), np.random.default_rng(0)
        self.monitor, self.now = Monitor(self.chip, lambda: self.moves), 0
        self.moves = np.zeros(checks)

    def see(self, rates, *, probing=False, rise=None):
        alarms = []
        for own in rates:
            counts, rounds = self.rng.binomial(ROUNDS, own), np.full(len(own), ROUNDS)
            alarms += self.monitor.see(self.now, counts, rounds, rise, tuning=probing)
            self.now += 1
        return alarms


@pytest.mark.long(except_for=["100-0-False", "100-0-True"])
@pytest.mark.parametrize("probing", [False, True])
@pytest.mark.parametrize(("period", "phase"), [(100, 0), (700, 3)])
def test_a_wobble_of_the_whole_chip_is_one_condition(period, phase, probing):
    """At most: the first fall, the first rise, its growth, and its return."""
    watched, usual = Watched(8), np.linspace(0.05, 0.15, 8)
    rates = np.outer(1 + 0.3 * np.sin(2 * np.pi * np.arange(10 * period) / period + phase), usual)
    alarms = watched.see(rates[: 3 * period], probing=probing)
    alarms = [alarm for alarm in alarms if alarm.kind != "recovered"]
    assert 1 <= len(alarms) <= 4
    assert all(alarm.kind == "shift" and "whole chip" in alarm.message for alarm in alarms)
    for part in np.split(rates[3 * period :], 35):
        assert (watched.see(part, probing=probing), len(watched.monitor.raised_checks)) == ([], 8)
    watched.see([0.7 * usual] * 2100, probing=probing)
    assert watched.monitor.raised_checks == ()


def test_a_fault_is_found_during_a_wobble():
    watched = Watched(8)
    rates = np.outer(1 + 0.3 * np.sin(np.arange(1200) / 40), np.full(8, 0.1))
    rates[1000:, 5] *= 1.8
    assert [alarm.checks for alarm in watched.see(rates) if alarm.setting_id >= 990] == [("c5",)]


def test_a_switching_check_is_reported_twice_and_holds():
    watched, high = Watched(4), np.arange(3000) // 100 % 2
    alarms = watched.see(0.1 + 0.04 * np.outer(high, [0, 1, 0, 0]))
    assert [(alarm.kind, *alarm.checks) for alarm in alarms] == [
        (kind, "c1") for kind in ("shift", "recovered", "shift")
    ]
    assert [alarm.setting_id for alarm in alarms] == [100, pytest.approx(210, abs=10), 300]
    assert "coming and going" in alarms[2].message


@pytest.mark.parametrize("checks", [4, 48])
@pytest.mark.parametrize(("length", "ending"), [(60, "burst"), (400, "recovered")])
def test_a_rise_of_the_whole_chip_is_told_within_ten_windows_and_so_is_its_end(checks, length, ending):
    watched, calm = Watched(checks), np.full(checks, 0.1)
    assert watched.see([calm] * 100, probing=True) == []
    (alarm,) = watched.see([1.3 * calm] * 10, probing=True)
    assert (alarm.kind, alarm.setting_id, len(watched.monitor.raised_checks)) == ("shift", 100, checks)
    assert watched.see([1.3 * calm] * length, probing=True) == []
    assert [alarm.kind for alarm in watched.see([calm] * 50, probing=True)] == [ending]
    assert watched.monitor.raised_checks == ()


@pytest.mark.parametrize("checks", [8, 24, 48])
def test_only_the_checks_that_moved_are_named_largest_first(checks):
    """The others rise by 5%: nearly four sigmas in each window, but less than is tolerated."""
    watched, after = Watched(checks), np.full(checks, 0.105)
    after[[6, 1, 4, 2]] = 0.4, 0.35, 0.3, 0.25
    alarms = watched.see([np.full(checks, 0.1)] * 100 + [after] * 200)
    assert [name for alarm in alarms for name in alarm.checks] == ["c6", "c1", "c4", "c2"]


def test_a_burst_on_a_part_of_a_large_chip_names_that_part():
    watched, rise = Watched(60), np.zeros(60)
    rise[20:35] = np.linspace(0.05, 0.2, 15)  # steps of 0.01, against a scatter of 0.002
    (alarm,) = watched.see(0.1 + np.outer([0] * 100 + [0.8**n for n in range(60)], rise))
    assert (alarm.kind, alarm.checks) == ("burst", tuple(f"c{n}" for n in range(34, 19, -1)))


@pytest.mark.parametrize("ours", [True, False])
def test_a_wide_probe_is_no_burst_and_our_success_is_no_shift(ours):
    watched, calm = Watched(4), np.full(4, 0.1)
    rise, alarms = np.full(4, 0.7 * ours), []
    for probed, moved, rates in [
        (0, 0, [calm] * 100),
        (1, 0, [1.7 * calm] * 2),
        (0, 0, [calm] * 100),
        (0, 1, [calm / 1.7] * 100),
    ]:
        watched.moves = moved * rise
        alarms += watched.see(rates, probing=True, rise=probed * rise)
    assert [alarm.kind for alarm in alarms] == ([] if ours else ["burst", "shift"])
    assert watched.monitor.raised_checks == ()


def test_tuning_a_detuned_chip_raises_nothing(adept):
    flags = "--sampler", "statistical", "--drift", "none", "--detune", 1, "--windows", 500, "--json"
    summary = adept("run", "surface", *flags).json
    assert summary["zeta_mean"] < 0.6 * summary["zeta_frozen"]
    assert not {"shift", "burst"} & set(summary["alarms"])


@needs_shared
def test_a_short_real_shift_is_found_and_shuffled_shots_raise_nothing(tmp_path):
    chip, rng = load_topology(hardware(5) / "circuit_ideal.stim"), np.random.default_rng(0)
    path = str(hardware(5) / "detection_events.b8")
    events = stim.read_shot_data_file(path=path, format="b8", num_detectors=40)
    first = alarms_of(chip, events, tmp_path)[0]
    assert (first["kind"], first["checks"], abs(first["shot"] - 2400) <= 200) == ("shift", ["m0"], True)
    assert not any(alarms_of(chip, rng.permutation(events), tmp_path) for _ in range(10))
