import itertools

import numpy as np
import pytest
import trio
from hypothesis import given
from hypothesis import strategies as st

from adept_actors import open_controller
from adept_actors.optimizers._parabolic import Parabolic
from adept_actors.optimizers._registry import OPTIMIZERS
from tests.support import Hardware, chain_footprints, close_loop, estimates, explicit

NARROW = explicit(chain_footprints(2), bounds=[-1.0, 2.5], max_step=0.3)
ANSWERS = st.lists(st.floats() | st.sampled_from([1e308, -1e308, None, "raise"]), min_size=1, max_size=30)
RESULTS = st.lists(
    st.tuples(st.integers(0, 6), st.floats(0, 1), st.floats(0, 1), st.sampled_from([1, 50, 48_000, 2**40])),
    min_size=10,
    max_size=80,
)


def wild(answers):
    supply = itertools.cycle(answers)

    class Wild:
        def __init__(self, problem):
            self.size = len(problem.parameters)

        def ask(self, *_):
            if (answer := next(supply)) == "raise":
                raise RuntimeError("on purpose")
            return [answer] * self.size

        tell = estimate = velocity = uncertainty = ask

    return Wild


@given(ANSWERS.map(wild) | st.sampled_from(list(OPTIMIZERS)), RESULTS)
def test_no_setting_breaks_a_bound_or_max_step(optimizer, results):
    async def run():
        values = [np.zeros(5)]
        async with open_controller(NARROW, optimizer=optimizer) as controller:
            for lateness, *zetas, rounds in results:
                values.append((setting := await controller.next_setting()).values)
                counts = [int(zeta * rounds) for zeta in zetas]
                await controller.submit(max(setting.id - lateness, 0), counts=counts, rounds=rounds)
        if isinstance(optimizer, str):
            assert "crash" not in controller.statistics().alarms
        return np.array(values), controller.safe_values()

    values, safe = trio.run(run)
    assert np.abs(np.diff(values, axis=0)).max() <= 0.3
    assert all(((own >= -1) & (own <= 2.5)).all() for own in (values, safe))


def faulty(fault):
    """The parabolic tracker, except for the grouping of p0."""

    def factory(problem):
        return (fault if problem.parameters[0].name == "p0.x" else Parabolic)(problem)

    return factory


async def alarms_of(factory, windows):
    chip = explicit([[0], [1]])
    async with open_controller(chip, optimizer=factory) as controller:
        subscription = controller.subscribe(updates=False)
        await close_loop(controller, Hardware(chip, [1, -2]), windows)
    return [alarm.kind for alarm in subscription], controller


async def test_a_change_that_does_harm_is_undone():
    calls = itertools.count()

    class Leaps(Parabolic):
        def tell(self, observation):
            if next(calls) == 60:
                self._values = [5.0]
                self.tell = lambda _: None
            else:
                super().tell(observation)

    kinds, controller = await alarms_of(faulty(Leaps), 200)
    assert kinds.count("rollback") == 1
    assert estimates(controller) == pytest.approx([0, -2], abs=0.3)  # it rests at its reference


async def test_a_rise_that_is_not_the_groupings_doing_undoes_nothing():
    chip = explicit([[0], [1]])
    hardware = Hardware(chip, [0, 0])
    async with open_controller(chip) as controller:
        for window in range(200):
            hardware.optimum += 0.02
            hardware.floor = 0.2 if 100 <= window < 150 else 0.11
            await close_loop(controller, hardware, 1)
    assert "rollback" not in controller.statistics().alarms


async def test_a_grouping_that_crashes_once_restarts_from_its_last_good_state():
    calls, restored = itertools.count(), []

    class Trips(Parabolic):
        def tell(self, observation):
            assert next(calls) != 100
            super().tell(observation)

        def restore(self, state):
            restored.append(state)
            super().restore(state)

    kinds, controller = await alarms_of(faulty(Trips), 130)
    assert (kinds, len(restored)) == (["crash"], 1)
    assert estimates(controller) == pytest.approx([1, -2], abs=0.3)


async def test_one_that_keeps_crashing_is_frozen_while_the_others_carry_on():
    kinds, controller = await alarms_of(faulty(type("Broken", (Parabolic,), {"tell": lambda *_: 1 / 0})), 80)
    assert kinds == ["crash", "crash", "crash", "frozen"]
    assert controller.statistics().frozen == ("p0.x",)
    assert estimates(controller) == pytest.approx([0, -2], abs=0.3)


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
@pytest.mark.parametrize("share", [0, 0.93])
async def test_a_stuck_check_is_left_out_and_reported(share, optimizer):
    chip = explicit([[0, 1]])
    hardware = Hardware(chip, [2])
    async with open_controller(chip, optimizer=optimizer) as controller:
        for _ in range(150):
            setting = await controller.next_setting()
            await controller.submit(
                setting.id, counts=[hardware.run(setting)[0], share * 48_000], rounds=48_000
            )
        assert controller.statistics().stuck == ("c1",)
        assert estimates(controller) == pytest.approx([2], abs=0.4)
        await close_loop(controller, hardware, 2)
        assert controller.statistics().stuck == ()
