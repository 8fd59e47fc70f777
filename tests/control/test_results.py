import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from adept_actors import (
    SubmitError,
    UnknownSettingError,
    load_topology,
    open_blocking_controller,
    open_controller,
)
from adept_actors._codec import pack
from adept_actors.detection._bits import column_counts
from adept_actors.optimizers import MAX_IN_FLIGHT
from tests.scenarios import excess_with
from tests.support import chain_footprints, explicit

CHAIN = explicit(chain_footprints())
SWEPT = stim.Circuit("CX sweep[0] 0") + stim.Circuit(
    "REPEAT 11 {\nX_ERROR(0.1) 0 1\nMR 0 1\nDETECTOR rec[-1]\nDETECTOR rec[-2]\n}"
)


def spied(topology, **options):
    """A controller, and what its optimizers are told."""
    told = []

    class Spy:
        def __init__(self, problem):
            self.estimate = lambda: [parameter.initial for parameter in problem.parameters]
            self.ask = lambda setting_id, step: self.estimate()
            self.tell = told.append

    return open_blocking_controller(topology, optimizer=Spy, **options), told


@given(st.integers(1, 5000), st.integers(1, 700), st.integers(0, 9))
def test_packed_bits_are_counted_exactly(rows, width, seed):
    data = np.random.default_rng(seed).integers(0 if seed else 255, 256, (rows, width), dtype=np.uint8)
    assert (column_counts(data) == np.unpackbits(data, axis=1, bitorder="little").sum(axis=0)).all()


def test_every_form_of_one_result_tells_the_same():
    chip, rng = load_topology(SWEPT), np.random.default_rng(0)
    measurements, sweeps = rng.random((100, 22)) < 0.2, rng.random((100, 1)) < 0.5
    events = SWEPT.compile_m2d_converter().convert(
        measurements=measurements, sweep_bits=sweeps, append_observables=False
    )
    packed = np.packbits(events, axis=1, bitorder="little")
    counts = [events[:, own].sum() for own in chip.code.detectors_of_checks().values()]
    forms = [
        [{"counts": np.array(counts, dtype=np.uint16), "rounds": np.int32(1100)}],
        [{"events": events}],
        [{"events": events.astype(int).tolist()}],
        [{"events": packed}],
        [{"events": packed.tobytes()}],
        [{"events": packed[:30]}, {"events": packed[30:]}],
        [{"events": packed[n * 50 :][:50], "part": np.int8(n), "parts": 2} for n in (1, 1, 0, 0)],
        [{"measurements": measurements, "sweep_bits": sweeps}] * 2,
    ]
    heard = []
    for pieces in forms:
        controller, told = spied(chip, window_rounds=np.int64(1100))
        with controller:
            setting = controller.next_setting()
            for piece in pieces:
                controller.submit(np.uint64(setting.id), **piece)
            with pytest.raises(SubmitError, match="sweep_bits is missing"):
                controller.submit(setting.id, measurements=measurements)
        heard.append(sorted(told))
    assert sorted(count for o in heard[0] for count in o.counts) == sorted(counts)
    assert heard == [heard[0]] * len(forms)


def test_the_applied_values_are_the_ones_told():
    controller, told = spied(explicit([[0]]))
    with controller:
        controller.submit(controller.next_setting().id, counts=[5], rounds=48_000, applied=[0.25])
    assert told[0].values == [0.25]


@pytest.mark.parametrize(
    ("setting_id", "result", "cause"),
    [
        (0, {"counts": [1, 2, 3], "rounds": 9}, "length 3"),
        (0, {"counts": [1, 2, 3, -4], "rounds": 9}, "negative"),
        (0, {"counts": [1, 2, 3, 10], "rounds": 9}, "above its rounds"),
        (0, {"counts": [1, 2, 3, 0.5], "rounds": 9}, "whole"),
        (0, {"counts": [1, 2, 3, 4], "rounds": [9, 9]}, "length 2"),
        (0, {"counts": [1, 2, 3, 4]}, "need rounds"),
        (0, {"counts": "1234", "rounds": 9}, "sequence of numbers"),
        (0, {"counts": [1, 2, 3, 4], "rounds": 9, "applied": [np.nan] * 9}, "not finite"),
        (0, {"counts": [1, 2, 3, 4], "rounds": 9, "part": 2, "parts": 2}, "at most 1"),
        (0, {"events": np.zeros((5, 3), dtype=bool)}, "rows of length 3"),
        (0, {"events": b"\xff"}, "past the end"),
        (0, {"events": [[0, 1, 2, 0]]}, "neither 0 nor 1"),
        (0, {"measurements": b"\0"}, "circuit"),
        (0, {}, "exactly one"),
        (1, {"counts": [1, 2, 3, 4], "rounds": 9}, "unknown setting id 1"),
        ("0", {"counts": [1, 2, 3, 4], "rounds": 9}, "whole number"),
    ],
)
def test_a_wrong_result_names_its_cause_and_changes_nothing(setting_id, result, cause):
    with open_blocking_controller(CHAIN) as controller:
        controller.next_setting()
        before = pack(controller._core.scheduler.state())
        with pytest.raises(SubmitError if setting_id == 0 else UnknownSettingError, match=cause):
            controller.submit(setting_id, **result)
        assert pack(controller._core.scheduler.state()) == before


@pytest.mark.long(except_for=["nelder-mead"])
@pytest.mark.parametrize("optimizer", ["parabolic", "nelder-mead"])
async def test_memory_is_bounded_when_results_never_come_whole(optimizer):
    sizes = []
    async with open_controller(CHAIN, optimizer=optimizer) as controller:
        for settings in (MAX_IN_FLIGHT, 3000):
            for _ in range(settings):
                setting = await controller.next_setting()
                await controller.submit(setting.id, counts=[1] * 4, rounds=9, part=0, parts=2)
            sizes.append(len(pack(controller._core.scheduler.state())))
        assert controller.statistics().lost == 3000
    assert sizes[1] < 1.05 * sizes[0]


@pytest.mark.long
def test_late_and_lost_results_cost_the_tracker_little(seed=0):
    assert excess_with("parabolic", 5, 0.05, seed) < 1.5 * excess_with("parabolic", 1, 0, seed)
