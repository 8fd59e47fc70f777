import json

import pytest

from adept_actors import Wiring, connect, open_blocking_controller
from tests.miswired import CHAIN, Fault, Lab
from tests.support import adept_process, server_process


def checked(fault):
    lab = Lab(5)
    lab.fault = fault
    with open_blocking_controller(CHAIN) as controller:
        controller.pause()
        assert controller.wiring() is None
        controller.check_wiring()
        while controller.wiring() is None:
            setting = controller.next_setting()
            controller.submit(setting.id, **lab.run(setting)[0])
        assert setting.id < 100
        assert not (
            setting.values.any() or controller.next_setting().values.any() or controller.safe_values().any()
        )
        return controller.wiring()


@pytest.mark.parametrize("delay", [0, 1, 4, 20])
def test_it_finds_the_delay(delay):
    assert checked(Fault(delay=delay)) == Wiring(delay, {}, ())


def test_it_names_each_check_that_answers_to_the_wrong_parameters():
    found = checked(Fault(delay=2, checks=(3, 1, 2, 0)))
    wrong = {check: sorted(names) for check, names in found.miswired.items()}
    assert (found.delay, wrong) == (2, {"c0": ["p6.x", "p7.x", "p8.x"], "c3": ["p0.x", "p1.x", "p2.x"]})


def test_it_says_when_nothing_answers():
    assert checked(Fault(dropped=1)) == Wiring(None, {}, tuple(CHAIN.index))


def test_the_command_checks_the_chip_behind_a_server(tmp_path):
    with (
        server_process("chain9", "--paused", cwd=tmp_path) as (_, address),
        adept_process("simulate", "--connect", address, "--sampler", "statistical", "--drift", "none",
                      "--windows", 10**6, cwd=tmp_path),
        adept_process("wiring", "--connect", address, "--json", cwd=tmp_path) as command,
    ):  # fmt: skip
        found = json.loads(command.communicate(timeout=60)[0])
        assert (command.returncode, found["delay"], found["miswired"]) == (0, 0, {})
        with connect(address) as client:
            assert (client.wiring().delay, client.statistics().paused) == (0, True)
