"""Circuits as labs really run them: routed, relayed, exported. Each must mean what its plain form means."""

import resource
import subprocess
import sys

import cirq
import numpy as np
import pytest
import stim
import stimcirq
import sympy
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.circuit import CircuitInstruction, Delay, Instruction
from qiskit.circuit.classical import expr
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator

from adept_actors import (
    SubmitError,
    TopologyError,
    load_topology,
    measurements_from_cirq,
    measurements_from_qiskit,
)
from adept_actors.circuits import Code
from adept_actors.circuits._qasm import read_qasm
from adept_actors.circuits._qiskit import from_qiskit
from tests.support import ENVIRONMENT
from tests.topology.test_finding_detectors import detectors
from tests.topology.test_qiskit_and_cirq import REPETITION, converted, repetition, surface


def checks_by_bits(circuit):
    """Each check as a set of detectors, and each of those as a set of classical bits; and the observables' number."""
    bits = [circuit.find_bit(item.clbits[0]).index for item in circuit.data if item.name == "measure"]
    found, listed, done = converted(circuit), [], 0
    for line in found.flattened():
        done += line.num_measurements
        if line.name == "DETECTOR":
            listed.append(frozenset(bits[done + target.value] for target in line.targets_copy()))
    by_check = Code(str(found), "it").detectors_of_checks().values()
    return {frozenset(listed[number] for number in check) for check in by_check}, found.num_observables


def routed(circuit, layout, seed):
    return transpile(
        circuit,
        coupling_map=CouplingMap.from_line(len(layout)),
        initial_layout=layout[: circuit.num_qubits],
        basis_gates=["rz", "sx", "x", "cz"],
        optimization_level=1,
        seed_transpiler=seed,
    )


@settings(max_examples=25, phases=[Phase.generate])
@given(
    st.permutations(range(7)),
    st.integers(2, 5),
    st.sampled_from(["reset", "feedback", None]),
    st.integers(0, 99),
)
def test_a_routed_repetition_code_has_the_plain_ones_checks_and_aers_samples(layout, rounds, reset, seed):
    plain = repetition(rounds, reset)
    native = routed(plain, layout, seed)
    assert checks_by_bits(native) == checks_by_bits(plain)
    ran = AerSimulator().run(native, shots=1).result()
    assert np.array_equal(measurements_from_qiskit(ran, native)[0], converted(native).reference_sample())


@settings(max_examples=4, phases=[Phase.generate])
@given(st.permutations(range(26)))
def test_a_routed_surface_code_has_the_plain_ones_checks(layout):
    plain = surface()[1]
    assert checks_by_bits(routed(plain, layout, 0)) == checks_by_bits(plain)


@pytest.mark.parametrize("basis", ["", "H 0 2 4 5 6\n"])
def test_a_relay_that_is_never_measured_is_no_data_qubit(basis):
    one_round = f"{basis}CX 0 1 2 5 5 1 2 5 2 3 4 6 6 3 4 6\n{basis}MR 1 3\n"
    chip = load_topology(stim.Circuit(f"{basis}{4 * one_round}{basis}M 0 2 4"))
    assert detectors(chip.code.circuit) == detectors(REPETITION)
    assert (chip.checks, chip.code.circuit.num_observables) == (("m1", "m3"), 1)


@pytest.mark.parametrize("measure", ["M", "MR"])
def test_one_qubit_that_measures_two_stabilizers_in_turn_has_two_checks(measure):
    one_round = f"CX 0 4 1 4 2 4 3 4\n{measure} 4\nH 4\nCX 4 0 4 1 4 2 4 3\nH 4\n{measure} 4\n"
    code = load_topology(stim.Circuit(4 * one_round + "M 0 1 2 3")).code
    assert sorted(map(len, code.detectors_of_checks().values())) == [3, 5]


def measured_by(name, condition=None):
    """With a condition, each measurement qubit is reset by feedback."""
    circuit = QuantumCircuit(5, 11)
    for number in range(8):
        qubit = 1 + 2 * (number % 2)
        circuit.cx([qubit - 1, qubit + 1], qubit)
        circuit.append(Instruction(name, 1, 1, []), [qubit], [number])
        if condition:
            with circuit.if_test(condition(circuit, number)):
                circuit.x(qubit)
    circuit.measure([0, 2, 4], range(8, 11))
    return circuit


@pytest.mark.parametrize(
    "condition",
    [
        lambda c, n: expr.equal(c.clbits[n], True),
        lambda c, n: expr.not_equal(False, c.clbits[n]),
        lambda c, n: expr.logic_not(expr.bit_xor(c.clbits[n], True)),
        lambda c, n: expr.index(c.cregs[0], n),
    ],
)
def test_ibms_measurements_and_any_spelling_of_one_bit(condition):
    circuit = measured_by("measure_2", condition)
    assert detectors(converted(circuit)) == detectors(REPETITION)
    assert "CX rec[-1] 1" in str(converted(circuit))
    assert measurements_from_qiskit(["0" * 10 + "1"], circuit).tolist() == [[True] + [False] * 10]


def test_ibms_measurement_that_also_resets_as_an_object_and_exported(tmp_path):
    circuit = measured_by("measure_reset_2")
    assert measurements_from_qiskit(["0" * 11], circuit).shape == (1, 11)
    gates = "".join(
        f"cx q[{q - 1}], q[{q}]; cx q[{q + 1}], q[{q}]; c[{n}] = measure_reset_2 q[{q}];"
        for n, q in enumerate([1, 3] * 4)
    )
    readout = "".join(f"c[{8 + n}] = measure_2 q[{2 * n}];" for n in range(3))
    (tmp_path / "a.qasm").write_text(f'include "stdgates.inc"; qubit[5] q; bit[11] c; {gates}{readout}')
    for source in (circuit, tmp_path / "a.qasm"):
        assert detectors(converted(source)) == detectors(REPETITION)


def test_gates_that_are_declared_after_a_delay_are_not_mixed_up(tmp_path):
    native = transpile(repetition(), basis_gates=["rz", "sx", "x", "ecr"], optimization_level=1)
    for length in (16, 32):
        native.data.insert(0, CircuitInstruction(Delay(length), native.qubits[:1]))
    qasm2.dump(native, tmp_path / "a.qasm")
    assert converted(tmp_path / "a.qasm") == converted(native)


def test_a_files_own_gate_is_taken_whatever_it_is_called(tmp_path):
    (tmp_path / "own.inc").write_text("gate sx a { x a; } // a comment\ngate delay_1 a { x a; }")
    body = "qreg q[3]; creg c[3]; sx q[0]; delay_1 q[2]; cx q[0], q[1]; cx q[2], q[1]; measure q -> c;"
    (tmp_path / "a.qasm").write_text(f'{QASM_2} include "own.inc"; {body}')
    assert converted(tmp_path / "a.qasm").reference_sample().tolist() == [1, 0, 1]


def test_a_store_is_refused_and_not_dropped():
    circuit = repetition()
    circuit.store(circuit.clbits[3], expr.logic_not(circuit.clbits[3]))
    with pytest.raises(TopologyError, match='"store"'):
        load_topology(circuit)


QASM_3 = """OPENQASM 3.0; include "stdgates.inc"; qubit[5] q; bit[1] a; bit b; bit[3] last; stretch gap;
const int n = 5; const float one = 1;
rx(one / 2 * pi) q[0]; rx(pi / 2) q[0];
for int round in [3:-1:0] {{
    for int i in [0:n / 2 - 1] {{ cx q[2 * i], q[2 * i + 1]; cx q[2 * i + 2], q[2 * i + 1]; }}
    a[0] = measure q[1]; b = measure q[3]; delay[gap] q[0];
    if ({}) x q[1];
    if ({}) x q[3];
}}
last[0] = measure q[0]; last[1] = measure q[2]; last[2] = measure q[4];
"""


@pytest.mark.parametrize(
    "tests", [("a != 0", "b == 1"), ("a", "b != false"), ("bool(a[0]) != 0", "0 != b")], ids=str
)
def test_openqasm_3_with_stretches_arithmetic_and_conditions(tmp_path, tests):
    (tmp_path / "a.qasm").write_text(QASM_3.format(*tests))
    circuit = converted(tmp_path / "a.qasm")
    assert detectors(circuit) == detectors(REPETITION)
    assert circuit.reference_sample().tolist() == [1, 0] * 4 + [1, 0, 0]


@pytest.mark.parametrize(
    ("statements", "flipped"),
    [
        ("x q[0:-1];", [0, 1, 2, 3]),
        ("x q[3:-3:0];", [0, 3]),
        ("for int i in [0:3] { if (i % 2 == 1) x q[i]; }", [1, 3]),
        ("const float a = 0.0; gate turn(a) b { rx(a) b; } turn(pi) q[2];", [2]),
        ("duration t = 100ns; for int measure_round in [0:2] { delay[t] q; x q[1]; }", [1]),
    ],
)
def test_openqasm_3_as_people_type_it(tmp_path, statements, flipped):
    typed = f'include "stdgates.inc"; qubit[4] q; bit[4] c; {statements} c = measure q;'
    text = from_qiskit(read_qasm(typed, tmp_path, "it"), "it")
    assert np.flatnonzero(stim.Circuit(text).reference_sample()).tolist() == flipped


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ('OPENQASM 2.0; include "hqslib1.inc"; qreg q[2];', "tk_to_qiskit"),
        ("// nothing yet", "is empty"),
        ("OPENQASM 3.0; qubit[2] q; cnot q[0], q[1];", "Braket"),
        (
            'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; rx(0.4) q[0]; cz q[0], q[1];',
            "optimization_level=1",
        ),
    ],
)
def test_a_refusal_names_the_way_out(tmp_path, text, advice):
    (tmp_path / "a.qasm").write_text(text)
    with pytest.raises(TopologyError, match=advice):
        load_topology(tmp_path / "a.qasm")


QASM_2 = 'OPENQASM 2.0; include "qelib1.inc"; '
SMALL_FILES = {
    "nested.qasm": QASM_2
    + "qreg q[1]; gate g0 a {x a;}"
    + "".join(f"gate g{n + 1} a {{g{n} a; g{n} a;}}" for n in range(30))
    + "g30 q[0];",
    "including.qasm": QASM_2 + 'include "nested.inc"; g30 q[0];',
    "loop.qasm": "OPENQASM 3; qubit q; for int i in [0:99999999999999999999] { reset q; }",
    "registers.qasm": "OPENQASM 3; const int n = 99999;" + "".join(f"qubit[n] q{n};" for n in range(300)),
    "wide.qasm": QASM_2 + "qreg q[90000];" + "h q;" * 2000,
    "merge.toml": 'format = 4\ncode.checks = ["a"]\ncalibration.file = "m.yaml"\n'
    'parameter = [{name = "f", checks = ["a"], scale = 1.0, range = 9.0}]',
}


@pytest.mark.parametrize("name", SMALL_FILES)
def test_a_small_file_cannot_exhaust_the_memory(tmp_path, name):
    keys = ", ".join(f"k{n}: 1" for n in range(5000))
    (tmp_path / "m.yaml").write_text(
        f"d: &d {{{keys}}}\n" + "".join(f"m{n}: {{<<: *d}}\n" for n in range(5000))
    )
    (tmp_path / "nested.inc").write_text(SMALL_FILES["nested.qasm"].removeprefix(QASM_2))
    (tmp_path / name).write_text(SMALL_FILES[name])
    outcome = subprocess.run(
        [sys.executable, "-m", "adept_actors", "check", name],
        cwd=tmp_path,
        env=ENVIRONMENT,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (1_500_000_000,) * 2),
    )
    assert (outcome.returncode, "limit" in outcome.stderr) == (2, True)


CIRQ_GATES = [
    cirq.H,
    cirq.S,
    cirq.X**0.5,
    cirq.CNOT,
    cirq.CZ,
    cirq.ISWAP,
    cirq.SWAP,
    cirq.ResetChannel(),
    "measure",
]


@settings(max_examples=25, phases=[Phase.generate])
@given(
    st.lists(st.tuples(st.sampled_from(CIRQ_GATES), st.permutations(cirq.LineQubit.range(4))), max_size=25)
)
def test_what_stimcirq_converts_is_converted_alike_also_in_parallel_loops(gates):
    def on(shift):
        for gate, qubits in gates:
            qubits = [qubit + shift for qubit in qubits]
            yield (
                cirq.measure(qubits[0], key=f"m{shift}")
                if gate == "measure"
                else gate(*qubits[: gate.num_qubits()])
            )
        yield cirq.Moment(
            cirq.measure(cirq.q(shift), key=f"m{shift}"), stimcirq.DetAnnotation(relative_keys=[-1])
        )

    loops = [
        cirq.CircuitOperation(cirq.FrozenCircuit(on(n)), repetitions=2, use_repetition_ids=False)
        for n in (0, 4)
    ]
    circuit = cirq.Circuit(loops)
    numbers = {qubit: number for number, qubit in enumerate(sorted(circuit.all_qubits()))}
    assert converted(circuit) == stimcirq.cirq_circuit_to_stim_circuit(circuit, qubit_to_index_dict=numbers)


def test_cirq_keeps_a_pairs_direction_sweep_bits_and_noisy_measurements():
    text = "R 0 1\nTICK\nCX sweep[0] 0\nTICK\nCX 0 1\nTICK\nM(0.01) 1\nDETECTOR rec[-1]"
    circuit = stimcirq.stim_circuit_to_cirq_circuit(stim.Circuit(text))
    circuit.append(cirq.MatrixGate(cirq.unitary(cirq.CNOT))(cirq.q(1), cirq.q(0)))
    assert converted(circuit) == stim.Circuit(text + "\nTICK\nCX 1 0\nTICK")


def cirq_round(*extra):
    q = cirq.LineQubit.range(5)
    gates = [cirq.CX(q[a], q[b]) for a, b in [(0, 1), (2, 3), (2, 1), (4, 3)]]
    return cirq.FrozenCircuit(gates, cirq.measure(q[1], key="a"), cirq.measure(q[3], key="b"), *extra)


@pytest.mark.parametrize(
    "loop",
    [
        cirq.CircuitOperation(cirq_round(), 3, qubit_map={cirq.q(n): cirq.q(4 - n) for n in range(5)}),
        cirq.CircuitOperation(cirq_round(cirq.global_phase_operation(1j)), 3),
        [
            cirq.measure(cirq.q(0), key="first"),
            cirq.CircuitOperation(cirq_round(cirq.X(cirq.q(1)).with_classical_controls("a")), 3),
            cirq.X(cirq.q(4)).with_classical_controls("first"),
        ],
        cirq.CircuitOperation(cirq_round(cirq.CircuitOperation(cirq_round(), 3))),
        3
        * [
            cirq_round(
                cirq.Moment(
                    cirq.reset(cirq.q(1)), cirq.CircuitOperation(cirq.FrozenCircuit(cirq.X(cirq.q(0))), 0)
                )
            )
        ],
        3 * [cirq_round(cirq.rx(np.pi)(cirq.q(3)).with_classical_controls(sympy.Eq(sympy.Symbol("a"), 0)))],
        3 * [cirq_round(cirq.measure_single_paulistring(cirq.Z(cirq.q(0)) * cirq.Z(cirq.q(2)), key="z"))],
    ],
    ids=["qubit_map", "global phase", "feedback", "loop at the end", "empty loop", "sympy", "product"],
)
def test_a_cirq_loop_gives_cirqs_own_samples(loop):
    circuit = cirq.Circuit(cirq.X(cirq.q(0)), loop, cirq.measure(*cirq.LineQubit.range(0, 5, 2)))
    ran = measurements_from_cirq(cirq.Simulator().run(circuit), circuit)
    assert np.array_equal(ran[0], converted(circuit).reference_sample())


@pytest.mark.parametrize(
    ("operation", "cause"),
    [
        (cirq.measure(cirq.q(0), confusion_map={(0,): np.eye(2)[::-1]}), "confusion map"),
        (
            cirq.X(cirq.q(0)).with_classical_controls(cirq.KeyCondition(cirq.MeasurementKey("a"), 0)),
            "earlier",
        ),
        (cirq.measure(cirq.LineQid(9, 3)), "qudit"),
        (
            [
                cirq.measure(cirq.q(0), cirq.q(2), key="z"),
                cirq.X(cirq.q(1)).with_classical_controls(cirq.BitMaskKeyCondition("z", bitmask=2)),
            ],
            "stimcirq cannot",
        ),
    ],
)
def test_what_stimcirq_would_misread_is_refused(operation, cause):
    with pytest.raises(TopologyError, match=cause):
        load_topology(cirq.Circuit(cirq_round(), cirq_round(), operation))


def test_a_cirq_result_with_repeated_keys_has_the_circuits_order():
    q = cirq.LineQubit.range(5)
    gates = [cirq.CX(q[a], q[b]) for a, b in [(0, 1), (2, 3), (2, 1), (4, 3)]]
    one_round = cirq.FrozenCircuit(gates, cirq.measure(q[3], key="b"), cirq.measure(q[1], key="a"))
    circuit = cirq.Circuit(
        cirq.X(q[0]), cirq.CircuitOperation(one_round, repetitions=3), cirq.measure(*q[::2])
    )
    result = cirq.Simulator().run(circuit, repetitions=2)
    assert np.array_equal(
        measurements_from_cirq(result, circuit), [converted(circuit).reference_sample()] * 2
    )
    with pytest.raises(SubmitError, match='measurements "b"'):
        measurements_from_cirq(result, cirq.Circuit(one_round))


@pytest.mark.parametrize(
    ("text", "parameters"),
    [
        (
            "chip:\n  frequency: [4100.0, 4183.5, 4267.0, 4350.5, 4434.0]\n  pi_amp: [0.3, 0.32, 0.34, 0.36, 0.38]",
            10,
        ),
        (
            "one:\n"
            + "".join(f"  {n}: {{amp: 0.2{n}, readout_amp: 0.{7 - n}}}\n" for n in range(5))
            + "two:\n"
            + "".join(f"  ({n}, {n + 1}): {{amp: 0.4{n}}}\n" for n in range(4)),
            14,
        ),
        (
            "amp: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]\ncz_amp: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]\ncz_phase:\n"
            + "".join(f"  ({n}, {n + 1}): 0.4{n}\n" for n in range(4)),
            9,
        ),
    ],
    ids=["columns", "tuples", "both, of a larger chip"],
)
def test_init_reads_lists_for_each_quantity_and_tuples_for_pairs(adept, tmp_path, text, parameters):
    REPETITION.to_file(tmp_path / "memory.stim")
    (tmp_path / "lab.yaml").write_text(text)
    assert adept("init", "memory.stim", "--calibration", "lab.yaml").status == 0
    found = load_topology(tmp_path / "memory.toml").parameters
    assert len(found) == parameters
    assert all(parameter.hides_errors == ("readout" in parameter.name) for parameter in found)


def test_init_does_not_take_lists_in_another_order_by_position(adept, tmp_path):
    REPETITION.to_file(tmp_path / "memory.stim")
    (tmp_path / "lab.yaml").write_text("qubits: [4, 3, 2, 1, 0]\namp: [0.1, 0.2, 0.3, 0.4, 0.5]")
    assert 'the order of "qubits"' in adept("init", "memory.stim", "--calibration", "lab.yaml").refusal
