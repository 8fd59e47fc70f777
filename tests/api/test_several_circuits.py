import numpy as np
import pytest
import stim

from adept_actors import (
    InputError,
    SimulatedComputer,
    SubmitError,
    TopologyError,
    UnknownSettingError,
    connect,
    load_run,
    open_blocking_controller,
    open_controller,
    simulate,
)
from adept_actors.experiments._job import Goal, Job
from tests.several import chip_with, drifting, excess_of, memory, patch
from tests.support import server_process


def repetition(basis, rounds=4, noise=0.02):
    """A bit-flip code or a phase-flip code, on the same five qubits."""
    turn = "H 0 2 4" * (basis == "x")
    cycle = f"DEPOLARIZE1({noise}) 0 2 4\n{turn}\nCX 0 1 2 3\nCX 2 1 4 3\n{turn}\nMR({noise}) 1 3"
    return stim.Circuit(f"""
        R 0 1 2 3 4\n{turn}\n{cycle}\nDETECTOR rec[-2]\nDETECTOR rec[-1]
        REPEAT {rounds - 1} {{\n{cycle}\nDETECTOR rec[-2] rec[-4]\nDETECTOR rec[-1] rec[-3]\n}}
        {turn}\nM({noise}) 0 2 4\nDETECTOR rec[-3] rec[-2] rec[-5]\nDETECTOR rec[-2] rec[-1] rec[-4]
        OBSERVABLE_INCLUDE(0) rec[-1]
    """)


class Lab:
    """Shares no code with the simulated computer. A check has a floor and a bend in each circuit."""

    def __init__(self, chip, floors, bends, optimum, *, late=0, seed=0):
        self.floors, self.bends, self.optimum = floors, bends, np.array(optimum, dtype=float)
        self.footprints = np.array([[c in p.checks for p in chip.parameters] for c in chip.checks])
        self.rng, self.queue = np.random.default_rng(seed), [0 * self.optimum] * late

    def run(self, controller, circuits, batch, windows):
        settings = []
        for number in range(windows // batch):
            for setting in controller.next_settings(batch, circuit=circuits[number % len(circuits)]):
                self.queue.append(setting.values)
                y = self.footprints @ (self.bends[setting.circuit] * (self.queue.pop(0) - self.optimum) ** 2)
                zeta = (1 - (1 - 2 * self.floors[setting.circuit]) * np.exp(-2 * y)) / 2
                counts = self.rng.binomial(setting.rounds, zeta)
                controller.submit(setting.id, counts=counts, rounds=setting.rounds)
                settings.append(setting)
        return settings


@pytest.fixture
def states(tmp_path):
    """Two circuits that look alike, as those of two initial states do."""
    parameters = [{"each": "qubit", "name": "k", "initial": 0.0, "range": 20.0, "scale": 1.0}]
    return chip_with(tmp_path, {"a": repetition("z"), "b": repetition("z", 9)}, parameter=parameters)


@pytest.fixture(scope="module")
def patched(tmp_path_factory):
    big = memory(distance=5, rounds=3)
    circuits = {"big": big, "small": patch(big, memory("x", rounds=4), 2)}
    return chip_with(tmp_path_factory.mktemp("patch"), circuits, each=1, simulation=drifting())


@pytest.mark.long(except_for=["20"])
@pytest.mark.parametrize("batch", [1, 20])
def test_changing_circuit_in_every_batch_costs_little(tmp_path, batch):
    chip = chip_with(
        tmp_path,
        {"z": memory("z", rounds=5), "x": memory("x", rounds=9)},
        each=1,
        simulation=drifting(period_s=20.0),
    )
    # Each pair of runs has the same drift. In so short a run, much of the excess is that of learning a second circuit.
    alone = [
        excess_of(chip, [seed], windows=800, batch=batch, circuit=name) for seed, name in enumerate("zx")
    ]
    tuned, frozen, alarms = excess_of(chip, [0, 1], windows=800, batch=batch)
    assert tuned < 1.5 * np.mean([own[0] for own in alone])
    assert tuned < 0.6 * frozen
    assert not alarms


@pytest.mark.parametrize("batch", [1, 3, 50])
@pytest.mark.parametrize("optimizer", ["adaptive", "parabolic"])
def test_a_change_of_circuit_raises_no_alarm_and_is_no_gain(states, batch, optimizer):
    # The paper's tracker has one curvature for all circuits, and diverges where that is too small by half.
    bends = {"a": 0.004, "b": 0.016} if optimizer == "adaptive" else {"a": 0.008, "b": 0.008}
    lab = Lab(states, {"a": 0.04, "b": 0.16}, bends, np.zeros(5))
    with open_blocking_controller(states, reference_every=7, optimizer=optimizer) as controller:
        settings = lab.run(controller, "aab", batch, 300)
        gain, alarms = controller.gain(), controller.statistics().alarms
    assert not alarms
    assert {own.circuit for own in settings if own.values.any()} == {"a", "b"}
    # The start is the optimum, so tuning can only cost, and by far less than the circuits differ.
    assert -4 * gain.standard_error < gain.tuned - gain.reference < 0.15 * gain.reference
    # The paper's tracker probes in every window, so the windows around a visit scatter more.
    assert gain.standard_error < (0.01 if optimizer == "adaptive" else 0.02) * gain.reference
    assert gain.reference == pytest.approx(0.08, rel=0.05)


@pytest.mark.parametrize("batch", [1, 40])
def test_a_parameter_that_matters_in_one_state_only_is_tuned(states, batch):
    bends = {"a": np.array([0.01, 0.01, 0, 0.01, 0.01]), "b": np.full(5, 0.01)}
    lab = Lab(states, {"a": 0.08, "b": 0.1}, bends, [0.5, -0.5, 2, 0.5, -0.5])
    with open_blocking_controller(states) as controller:
        lab.run(controller, "a", batch, 400)
        lab.run(controller, "ab", batch, 800)
        assert np.abs(list(controller.estimates().values()) - lab.optimum).max() < 0.3
        assert "no-effect" not in [own.kind for own in controller.conditions()]


@pytest.mark.parametrize("batch", [4, 40])
def test_late_hardware_is_found_across_circuits(states, batch):
    lab = Lab(states, {"a": 0.05, "b": 0.12}, {"a": 0.006, "b": 0.015}, np.full(5, 0.5), late=1)
    with open_blocking_controller(states) as controller:
        lab.run(controller, "ab", batch, 480)
        assert controller.statistics().out_of_step


def test_a_wiring_check_takes_place_in_the_circuit_that_runs(states):
    lab = Lab(states, {"a": 0.05, "b": 0.12}, {"a": 0.006, "b": 0.015}, np.zeros(5))
    with open_blocking_controller(states) as controller:
        controller.check_wiring()
        lab.run(controller, "ba", 10, 160)
        found = controller.wiring()
    assert (found.delay, found.miswired, found.silent) == (0, {}, ())


@pytest.mark.parametrize("options", [{}, {"optimizer": "parabolic"}, {"wait": False}])
def test_what_a_patch_cannot_see_is_neither_probed_nor_called_dead(patched, options):
    inside = {
        q
        for op in patched.codes.each[1].circuit
        if op.name == "CX"
        for q in (t.value for t in op.targets_copy())
    }
    outside = np.array([not inside.issuperset(p.qubits) for p in patched.parameters])
    computer, values = SimulatedComputer(patched, sampler="statistical"), []
    with open_blocking_controller(patched, **options) as controller:
        for _ in range(10):
            for setting in controller.next_settings(20, circuit="small"):
                counts, rounds = computer.run(setting.values, setting.rounds, circuit=setting.circuit)
                controller.submit(setting.id, counts=counts, rounds=rounds)
                values.append(setting.values)
        assert not controller.statistics().alarms
    assert np.count_nonzero(rounds) == 8
    assert not np.array(values)[:, outside].any()
    assert np.array(values)[:, ~outside].any(axis=0).mean() > 0.9


def test_an_error_that_only_the_other_basis_sees_is_not_called_dead(tmp_path):
    knobs = [{"each": "qubit", "qubits": [0, 2, 4], "name": "k", "initial": 0.0, "range": 20.0, "scale": 1.0}]
    chip = chip_with(tmp_path, {own: repetition(own) for own in "zx"}, parameter=knobs)
    lab = Lab(chip, {"z": 0.08, "x": 0.08}, {"z": np.array([0.01, 0, 0.01]), "x": 0.01}, [1.5, -1.5, 1.5])
    with open_blocking_controller(chip) as controller:
        lab.run(controller, "zx", 10, 1000)
        assert "no-effect" not in controller.statistics().alarms
        assert np.abs(list(controller.estimates().values()) - lab.optimum).max() < 0.3


def test_a_resumed_run_goes_on_exactly(tmp_path):
    chip = chip_with(
        tmp_path, {"z": memory("z", rounds=3), "x": memory("x", rounds=4)}, each=1, simulation=drifting()
    )
    options = {"batch": 3, "window_rounds": 8000, "reference_every": 9}
    whole = simulate(chip, windows=120, **options)
    simulate(chip, windows=51, out=tmp_path / "run", **options)
    for file in tmp_path.glob("*.stim"):
        file.unlink()
    Job.resumed(tmp_path / "run", Goal(120), None, None).go(lambda _: None, lambda: False, None)
    resumed = load_run(tmp_path / "run")
    np.testing.assert_array_equal(resumed.estimates, whole.estimates)
    assert resumed.summary()["gain"] == whole.summary()["gain"]
    assert whole.estimates[-1].any()


async def test_each_result_is_read_as_its_own_circuit_s(tmp_path):
    circuits = {"z": memory("z", rounds=3, noise=0.01), "x": memory("x", rounds=6, noise=0.01)}
    chip = chip_with(tmp_path, circuits)
    shots = {name: own.compile_sampler(seed=1).sample(400) for name, own in circuits.items()}
    options = {
        "window_rounds": 1200,
        "error_model_shots": 1000,
        "reference_every": 2,
        "folder": tmp_path / "run",
    }
    async with open_controller(chip, **options) as controller:
        first, second = await controller.next_setting(), await controller.next_setting(circuit="x")
        assert (first.circuit, second.circuit, chip.circuits) == ("z", "x", ("z", "x"))
        with pytest.raises(SubmitError, match="length 57"):
            await controller.submit(first.id, measurements=shots["x"])
        for setting in (second, first, second):
            await controller.submit(setting.id, measurements=shots[setting.circuit])
        assert (controller.statistics().windows, controller.statistics().repeated) == (2, 1)
        with pytest.raises(UnknownSettingError):
            await controller.submit(7, measurements=shots["z"])
        with pytest.raises(InputError, match='no circuit "y"'):
            await controller.next_settings(2, circuit="y")
        assert (await controller.error_model(circuit="x")).num_detectors == circuits["x"].num_detectors
        for name in "zx" * 30:
            setting = await controller.next_setting(circuit=name)
            await controller.submit(setting.id, measurements=shots[name])
        # The same shots ran on both sides, and so the same share of them fails.
        assert controller.gain().tuned == pytest.approx(controller.gain().reference)
        assert 0 < controller.gain().logical_reference < 0.1
    with pytest.raises(InputError, match="another order"):
        open_blocking_controller(
            chip_with(tmp_path, dict(reversed(circuits.items())), parameter=chip.document["parameter"][:4]),
            resume=True,
            **options,
        )


def test_counts_of_a_check_that_the_circuit_lacks_are_refused(patched):
    own = patched.codes.each[1].checks.names
    with open_blocking_controller(patched) as controller:
        setting = controller.next_setting(circuit="small")
        with pytest.raises(SubmitError, match='"small", which has no check'):
            controller.submit(setting.id, counts=np.ones(24, dtype=int), rounds=100)
        controller.submit(setting.id, counts=dict.fromkeys(own, 4000), rounds=48_000)
        assert controller.statistics().windows == 1


def test_circuits_over_a_socket(tmp_path):
    circuits = {"z": repetition("z"), "x": repetition("x", 12)}
    chip_with(tmp_path, circuits)
    (tmp_path / "two.toml").write_text('format = 3\n[code]\ncircuits = { z = "z.stim", x = "x.stim" }\n')
    with (
        server_process("two.toml", "--window-rounds", 400, cwd=tmp_path) as (_, address),
        connect(address) as client,
        connect(address) as other,
    ):
        assert client.circuits == ("z", "x")
        settings = [*client.next_settings(2, circuit="x"), client.next_setting()]
        assert [own.circuit for own in settings] == ["x", "x", "z"]
        for setting, through in zip([*settings, settings[0]], (client, other, other, other)):
            through.submit(
                setting.id, measurements=circuits[setting.circuit].compile_sampler(seed=0).sample(100)
            )
        assert (client.statistics().windows, client.statistics().repeated) == (3, 1)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"format": 2}, '"circuits" needs format = 3'),
        ({"code": {"circuits": {}}}, "should name 1 to 256 files"),
        ({"code": {"circuits": ["z.stim"]}}, "should name 1 to 256 files"),
        ({"code": {"circuits": {"z": "missing.stim"}}}, "does not exist"),
        ({"code": {"circuits": {"z": "z.stim"}, "circuit": "z.stim"}}, "exactly one of"),
        ({"parameter": [{"name": "p", "initial": 0, "range": 1, "scale": 1}]}, 'needs "qubits" or "checks"'),
    ],
)
def test_wrong_tables_are_refused(tmp_path, tables, message):
    with pytest.raises(TopologyError, match=message):
        chip_with(tmp_path, {own: repetition(own) for own in "zx"}, **tables)


def test_a_pair_is_one_site_whichever_way_a_circuit_turns_it(tmp_path):
    body = "R 0 1\nCZ {}\nM 0 1\nDETECTOR rec[-2]\nDETECTOR rec[-1]"
    knob = [{"each": "pair", "error": "XI", "name": "k", "initial": 0, "range": 1, "scale": 1}]
    chip = chip_with(
        tmp_path,
        {"a": stim.Circuit(body.format("0 1")), "b": stim.Circuit(body.format("1 0"))},
        parameter=knob,
    )
    assert [own.parameters[0].checks for own in chip.in_circuits] == [("m0",), ("m0",)]
