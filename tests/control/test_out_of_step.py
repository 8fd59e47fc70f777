"""Wiring with mistakes in it. The bounds are the targets; an excess here is exact, and has no sampling noise."""

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from adept_actors import open_blocking_controller
from adept_actors.control._guard import Guard
from adept_actors.control.harm._pulses import Pulser
from tests import miswired
from tests.miswired import CHAIN, FAULTS, Fault, Lab
from tests.support import Hardware, chain_footprints, close_loop_blocking, explicit


def causes(run):
    return [alarm.message for alarm in run.alarms if alarm.kind == "out-of-step"]


def harm(run, first, last=None):
    return (run.excess - run.untuned)[first:last].mean()


@pytest.mark.long(
    except_for=[
        "one late-0",
        "three late-200",
        "checks reversed-0",
        "never applied-200",
        "no counts-0",
        "kilo-200",
    ]
)
@pytest.mark.parametrize("start", [0, 200])
@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_does_no_harm_is_named_and_tuning_resumes_once_it_is_mended(name, start):
    fault, cause = FAULTS[name]
    end = start + 650
    run = miswired.run(fault, end + (900 if name == "kilo" else 350), 41, broken=range(start, end))
    (message,) = causes(run)
    assert cause in message
    assert harm(run, end - 300, end) < 0.05
    assert np.abs(run.estimates[start:end] - run.estimates[start]).max() < 3
    assert (run.out_of_step, run.excess[-50:].mean() < 0.01) == (False, True)


@pytest.mark.parametrize("options", [{"batch": 20}, {"optimizer": "parabolic"}], ids=str)
def test_batches_and_other_optimizers_are_guarded_too(options):
    run = miswired.run(Fault(delay=1), 600, 42, **options)
    assert (len(causes(run)), run.out_of_step, harm(run, 300) < 0.05) == (1, True, True)


orders = st.permutations(range(4)).map(tuple)
faults = st.one_of(
    st.fixed_dictionaries(own).map(lambda keys: Fault(**keys))
    for own in (
        {"delay": st.integers(1, 30)},
        {"checks": orders},
        {"parameters": st.permutations(range(9)).map(tuple)},
        {"dropped": st.floats(0.1, 1)},
        {"unit": st.sampled_from([1e-6, 1e-3, 1 / 6.28, -1, 6.28, 10, 1e3, 1e6])},
        {"delay": st.integers(1, 3), "checks": orders, "dropped": st.floats(0, 0.3)},
    )
)


@pytest.mark.long
@settings(max_examples=14, phases=[Phase.generate])  # shrinking would take minutes
@given(faults, st.sampled_from([0, 150]), st.integers(0, 1000))
# In each of these, one chance answer can pass for working wiring.
@example(Fault(checks=(3, 0, 1, 2), delay=2), 0, 170)
@example(Fault(checks=(2, 1, 3, 0)), 0, 391)
@example(Fault(checks=(0, 1, 3, 2), delay=1, dropped=0.2841), 0, 89)
@example(Fault(delay=20), 0, 275)
# Here a parameter is frozen for harm before the wiring is found at fault.
@example(Fault(parameters=(4, 7, 1, 0, 8, 6, 3, 5, 2)), 150, 166)
def test_no_wiring_leaves_the_chip_worse_than_untuned(fault, start, seed):
    run = miswired.run(fault, start + 900, seed, broken=range(start, 10**9))
    assert harm(run, -400) < 0.05
    if run.out_of_step:
        assert np.abs(run.estimates[-1] - run.estimates[start]).max() < 3


@pytest.mark.long(except_for=["1-20"])
@pytest.mark.parametrize(("delay", "batch"), [(1, 1), (3, 1), (1, 20)])
def test_late_hardware_that_says_so_is_tuned_almost_as_well(delay, batch):
    late, punctual = (
        miswired.run(Fault(own, truthful=True), 800, 43, swing=1, batch=batch) for own in (delay, 0)
    )
    assert not causes(late)
    assert late.excess[200:].mean() < 2 * punctual.excess[200:].mean()


def test_a_fault_is_remembered_across_a_restart(tmp_path):
    lab = Lab(0)
    lab.fault = Fault(delay=2)
    for resume in (False, True):
        with open_blocking_controller(CHAIN, folder=tmp_path, resume=resume) as controller:
            assert controller.statistics().out_of_step == resume
            for _ in range(300):
                setting = controller.next_setting()
                controller.submit(setting.id, **lab.run(setting)[0])
            assert controller.statistics().alarms["out-of-step"] == 1


def test_pulses_keep_to_max_step_and_leave_frozen_parameters_alone():
    chip = explicit(chain_footprints(), max_step=0.8)
    hardware = Hardware(chip, [0] * 9, bend=0)
    with open_blocking_controller(chip) as controller:
        controller.freeze("p1.x")
        values = close_loop_blocking(controller, hardware, 500)
        assert controller.statistics().out_of_step
    assert (np.abs(np.diff(values, axis=0)).max() <= 0.8, values[:, 1].any()) == (True, False)


@pytest.mark.parametrize("optimizer", ["adaptive", "parabolic"])
def test_an_optimum_past_a_bound_is_reported_once(optimizer):
    chip = explicit([[0], [1], [2]], bounds=[-2.0, 2.0])
    with open_blocking_controller(chip, optimizer=optimizer) as controller:
        subscription = controller.subscribe(updates=False)
        close_loop_blocking(controller, Hardware(chip, [3, 1.5, -2.8]), 500)
    found = sorted((a.parameters, "upper" in a.message) for a in subscription.poll() if a.kind == "at-bound")
    assert found == [(("p0.x",), True), (("p2.x",), False)]


@pytest.mark.parametrize("seed", [0, 12, 21])
def test_a_chip_on_which_one_parameter_of_nine_does_anything_is_not_taken_for_deaf(seed):
    hardware = Hardware(CHAIN, [0, 2, 0, 0, 0, 0, 0, 0, 0], seed=seed)
    hardware.bends = hardware.bends * (np.arange(9) == 1)
    with open_blocking_controller(CHAIN, reference_every=10, seed=seed) as controller:
        close_loop_blocking(controller, hardware, 200)
    assert "out-of-step" not in controller.statistics().alarms


@pytest.mark.parametrize("seed", range(3))
def test_probes_that_run_late_do_not_put_off_the_first_test(seed):
    """They scatter the counts of the calm windows. The alarm comes at about 64, and would otherwise at about 120."""
    assert miswired.run(Fault(delay=3), 90, seed).out_of_step


@pytest.mark.parametrize("offset", [0, 0.6, 1.2])
def test_a_parameter_is_pulsed_to_both_sides_wherever_it_stands(offset):
    """Half a pulse off the optimum, one side leaves ζ as it is, which would pass for silence."""
    chip = miswired.CHAIN
    pulser, base = Pulser(chip, Guard(chip.parameters, chip.grid)), np.full(9, offset)
    up, down = (pulser.shift(base, [0], side, pulser.scales)[0] for side in (1.0, -1.0))
    assert (up > 0.7, down) == (True, -1)


def test_after_a_full_test_the_good_values_move_on_although_zeta_has_risen():
    """Under a drift, an estimate that waits at the edge of its region causes such a rise itself."""
    hardware = Hardware(chip := explicit([[0]]), [0])
    with open_blocking_controller(chip) as controller:
        close_loop_blocking(controller, hardware, 60)
        watch = controller._core.scheduler.tuning.watch
        watch.trust.good, hardware.optimum[0] = np.array([-0.8]), 2
        watch.trust.doubt([], watch.reference)
        while watch.trust.steps.is_busy:
            close_loop_blocking(controller, hardware, 1)
        assert watch.trust.good == pytest.approx([0], abs=0.3)
