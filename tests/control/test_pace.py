import gc

import numpy as np
import pytest

from adept_actors import open_blocking_controller
from adept_actors.api import core_of
from adept_actors.control._pace import Pace
from adept_actors.topology import bundled, load_topology, neighbourhoods
from tests.support import Hardware, chain_footprints, close_loop_blocking, estimates, explicit


@pytest.mark.parametrize(
    ("groupings", "revision", "pairs"),
    [(3, 0.001, 4), (80, 0.08, 4), (80, 0.02, 16), (80, 0.001, 32), (400, 0.08, 16), (5000, 0.08, 32)],
)
def test_turns_are_long_where_little_changes_or_the_chip_is_very_large(groupings, revision, pairs):
    pace = Pace()
    for _ in range(3):
        pace.see([revision] * groupings)
    assert pace.pairs(groupings) == pairs


def test_turns_grow_on_a_still_chip_and_shrink_when_it_jumps():
    chip = load_topology("surface", distance=13)
    hardware, lengths = Hardware(chip, np.zeros(len(chip.parameters)), bend=0.004), []
    with open_blocking_controller(chip) as controller:
        for jump, windows in ((0, 8), (0, 500), (0.7, 100), (0, 400)):
            hardware.optimum += jump
            seen = []
            for _ in range(windows):
                close_loop_blocking(controller, hardware, 1)
                seen.append(core_of(controller).scheduler.tuning.turns.cycle_windows)
            lengths.append(seen)
        left = hardware.zeta(estimates(controller)).mean() - 0.11
    assert max(lengths[0]) == 8
    assert lengths[1][-1] == 16
    assert min(lengths[2]) == 8
    assert left < (hardware.zeta(0 * hardware.optimum).mean() - 0.11) / 5


@pytest.mark.parametrize("name", ["surface", "color", "lab"])
def test_each_parameter_is_in_one_neighbourhood_with_all_its_checks(name):
    chip = load_topology(name, distance=7)
    groupings = neighbourhoods(chip.patterns)
    assert sorted(i for own in groupings for i in own.parameters) == [
        i for i, f in enumerate(chip.footprints) if f
    ]
    for own in groupings:
        assert {check for index in own.parameters for check in chip.footprints[index]} == set(own.checks)
        assert len(own.parameters) <= 64


def test_patterns_are_bundled_and_their_groupings_still_share_no_check():
    for pattern in explicit(chain_footprints(60)).patterns:
        joined = bundled(pattern)
        assert len(joined) <= 8
        for part in ("checks", "parameters"):
            before, after = (sorted(n for own in p for n in getattr(own, part)) for p in (pattern, joined))
            assert after == before == sorted(set(after))


def test_the_hosts_cycle_collector_is_left_alone():
    seen = set()

    class Spy:
        def __init__(self, problem):
            self.estimate = lambda: [0.0]

        def ask(self, setting_id, step):
            seen.add(gc.isenabled())
            return [0.0]

        def tell(self, observation):
            pass

    with open_blocking_controller(explicit([[n] for n in range(300)]), optimizer=Spy) as controller:
        controller.next_setting()
    assert seen == {True}
