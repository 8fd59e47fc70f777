"""Conditions say what is wrong now, and a notice never pushes out a fault."""

import asyncio
import dataclasses

import numpy as np
import trio

from adept_actors import Alarm, connect, load_run, open_blocking_controller, open_controller
from adept_actors._alarms import ADVICE, ADVICE_WHILE_PAUSED, NOTICES, AlarmQueue
from adept_actors.api import core_of
from tests.miswired import CHAIN
from tests.support import ROOT, server_process

NAMES = [parameter.name for parameter in CHAIN.parameters]
CALM, SILENT, HIGH = [0.1] * 4, [0.1, 0, 0.1, 0.1], [0.1, 0.1, 0.1, 0.16]


def feed(controller, rates, windows):
    for _ in range(windows):
        setting = controller.next_setting()
        counts = np.random.default_rng(setting.id).binomial(48_000, rates)
        controller.submit(setting.id, counts=counts, rounds=48_000)


def held(controller):
    return [(own.kind, *own.checks, *own.parameters) for own in controller.conditions()]


def announce(controller, kind, *parameters):
    core_of(controller).scheduler.announce(Alarm(kind, 0, f"a {kind}", (), parameters))


def test_they_begin_survive_a_resume_and_end_with_their_causes(adept):
    with open_blocking_controller(CHAIN, folder="run") as controller:
        controller.pause()
        feed(controller, CALM, 60)
        assert controller.conditions() == []
        feed(controller, HIGH, 30)
        feed(controller, [0.1, 0, 0.1, 0.16], 10)
        assert held(controller) == [("stuck", "c1"), ("shift", "c3")]
        before = controller.conditions()
    shown = adept("status", "run", "--json").json["conditions"]
    assert [(own["kind"], own["checks"], own["advice"]) for own in shown] == [
        (own.kind, list(own.checks), own.advice) for own in before
    ]
    assert [own.advice for own in before] == [ADVICE["stuck"], ADVICE_WHILE_PAUSED["shift"]]
    assert set(shown[0]) == {field.name for field in dataclasses.fields(Alarm)} | {"advice"}
    assert ADVICE["stuck"] in adept("status", "run").out
    with open_blocking_controller(CHAIN, folder="run", resume=True) as controller:
        assert controller.conditions() == before
        feed(controller, HIGH, 20)
        assert held(controller) == [("shift", "c3")]
        feed(controller, CALM, 80)
        assert held(controller) == []
        feed(controller, [0.05, 0.1, 0.1, 0.1], 30)  # a fall is told, but is no fault
        assert (held(controller), controller.statistics().alarms["shift"]) == ([], 2)
    assert adept("status", "run", "--json").json["conditions"] == []


def test_harm_and_frozen_end_as_the_caller_unfreezes():
    with open_blocking_controller(CHAIN) as controller:
        for name in NAMES[:3]:
            controller.freeze(name)
        announce(controller, "frozen", NAMES[2])
        announce(controller, "rollback")
        announce(controller, "harm", *NAMES[:2])
        assert held(controller) == [("harm", *NAMES[:2]), ("frozen", NAMES[2])]
        controller.unfreeze(NAMES[0])
        assert held(controller) == [("harm", NAMES[1]), ("frozen", NAMES[2])]
        controller.unfreeze("*")
        controller.freeze("*")  # the caller's own freezing is no fault
        assert held(controller) == []


def test_those_about_knobs_are_one_of_each_kind_and_end_knob_by_knob():
    with open_blocking_controller(CHAIN) as controller:
        felt, first = core_of(controller).scheduler.tuning.planner.felt_scales, CHAIN.parameters[0]
        controller.set_value(first.name, first.bounds[1])
        idle = core_of(controller).scheduler.tuning.beliefs.effects.idle
        idle[2:] = True
        for name in NAMES[2:]:
            announce(controller, "no-effect", name)
        announce(controller, "at-bound", first.name)
        felt[1] = CHAIN.parameters[1].scale / 10
        announce(controller, "scale", NAMES[1])
        assert held(controller) == [("at-bound", NAMES[0]), ("scale", NAMES[1]), ("no-effect", *NAMES[2:])]
        assert "7 parameters" in controller.conditions()[-1].message
        controller.set_value(first.name, first.initial)
        felt[1], idle[:] = CHAIN.parameters[1].scale, [name == NAMES[5] for name in NAMES]
        assert held(controller) == [("no-effect", NAMES[5])]


def test_trio_and_asyncio_have_them():
    async def run():
        async with open_controller(CHAIN) as controller:
            for _ in range(5):
                setting = await controller.next_setting()
                await controller.submit(setting.id, counts=[100, 0, 100, 100], rounds=1000)
            return held(controller)

    assert trio.run(run) == asyncio.run(run()) == [("stuck", "c1")]


def test_a_client_has_them(tmp_path):
    with server_process("chain9", cwd=tmp_path) as (_, address), connect(address) as client:
        feed(client, SILENT, 5)
        (condition,) = client.conditions()
        assert (condition.checks, condition.advice) == (client.checks[1:2], ADVICE["stuck"])


def test_no_list_lets_notices_push_out_a_fault(adept, tmp_path):
    with open_blocking_controller(CHAIN, folder="run") as controller:
        subscription = controller.subscribe(capacity=8, updates=False)
        controller.pause()
        feed(controller, SILENT, 5)
        core_of(controller).scheduler.tuning.beliefs.effects.idle[0] = True
        for _ in range(2):
            for _ in range(1100):
                announce(controller, "no-effect", NAMES[0])
            controller.pause()  # saves
    assert [alarm.kind for alarm in subscription.poll()] == ["stuck"] + ["no-effect"] * 7
    assert subscription.dropped == 2200 - 7
    assert [alarm.kind for alarm in load_run("run").alarms] == ["stuck"] + ["no-effect"] * 999
    assert "stuck, and left out" in adept("status", "run").out.split("moved most")[1]
    adept("report", "run")
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert (page.count("stuck, and left out"), page.count(ADVICE["no-effect"])) == (2, 1)


def test_a_flood_of_one_fault_does_not_push_out_another():
    queue = AlarmQueue(3, (Alarm(kind, n, "") for n, kind in enumerate(["harm", *["shift"] * 5, "burst"])))
    assert [queue.popleft().setting_id for _ in range(len(queue))] == [0, 4, 5]


def test_the_docs_list_the_same_kinds_in_the_same_order():
    page = (ROOT / "docs" / "reference" / "alarms.md").read_text(encoding="utf-8")
    rows = [line.strip("| ").split(" | ") for line in page.splitlines() if line.startswith("| `")]
    assert [row[0].strip("`") for row in rows if len(row) == 3] == list(ADVICE)
    assert page.split("The notices are")[1].split(".")[0].split("`")[1::2] == list(NOTICES)
