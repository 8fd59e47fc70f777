import itertools
import subprocess
import sys

import cirq
import numpy as np
import pytest
import stim
import stimcirq
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm2, qasm3, transpile
from qiskit.circuit import Parameter
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

from adept_actors import SubmitError, TopologyError, load_topology, measurements_from_qiskit
from adept_actors.circuits import stim_text
from adept_actors.circuits._cliffords import clifford_lines
from tests.support import ENVIRONMENT
from tests.topology.test_finding_detectors import checks, detectors, generated, stripped


def converted(source):
    return stim.Circuit(stim_text(source, "it"))


def repetition(rounds=4, reset="reset", reuse=False, ones=(2,)):
    """In the state 010. The register of the data comes first, and is measured last."""
    data = ClassicalRegister(3, "data")
    syndromes = [ClassicalRegister(2, f"round{n}") for n in range(1 if reuse else rounds)]
    circuit = QuantumCircuit(QuantumRegister(5, "q"), data, *syndromes)
    circuit.x(ones)
    for syndrome in syndromes * rounds if reuse else syndromes:
        circuit.cx([0, 2, 2, 4], [1, 3, 1, 3])
        circuit.measure([1, 3], syndrome)
        for qubit, bit in zip([1, 3], syndrome):
            if reset == "reset":
                circuit.reset(qubit)
            elif reset == "feedback":
                with circuit.if_test((bit, 1)):
                    circuit.x(qubit)
    circuit.measure([0, 2, 4], data)
    return circuit


def in_qiskit(text):
    source = stim.Circuit(stripped(text)).decomposed().flattened()
    circuit, bits = QuantumCircuit(source.num_qubits, source.num_measurements), itertools.count()
    for gate in source:
        name = {"M": "measure", "R": "reset"}.get(gate.name, gate.name.lower())
        for group in gate.target_groups() if gate.name in ("H", "S", "CX", "M", "R") else ():
            getattr(circuit, name)(*(q.value for q in group), *([next(bits)] if gate.name == "M" else []))
    return circuit


def surface(rounds=3):
    """stim's circuit, gate by gate, with no barriers."""
    source = stim.Circuit.generated("surface_code:rotated_memory_x", distance=3, rounds=rounds)
    return source, in_qiskit(source)


REPETITION = generated("repetition_code:memory", 3, 4)


@pytest.mark.parametrize("options", [{}, {"reuse": True}, {"reset": "feedback"}], ids=str)
def test_a_qiskit_circuit_has_the_detectors_of_stims(options):
    assert detectors(converted(repetition(**options))) == detectors(REPETITION)
    assert load_topology(repetition(**options)).checks == ("m1", "m3")


def test_loops_delays_compound_instructions_and_split_rotations():
    one_round = QuantumCircuit(5, 2)
    one_round.cx([0, 2, 2, 4], [1, 3, 1, 3])
    one_round.measure([1, 3], [0, 1])
    one_round.reset([1, 3])
    circuit = QuantumCircuit(7, 3)
    circuit.initialize("100", [0, 2, 4])
    with circuit.for_loop(range(4)):
        circuit.append(one_round.to_instruction(), range(5), range(2))
        circuit.rx(0.3, 0)
        circuit.delay(100, unit="ns")
        circuit.rx(np.pi - 0.3, 0)
        circuit.barrier()
    circuit.measure([0, 2, 4], range(3))
    assert detectors(converted(circuit)) == detectors(REPETITION)
    assert converted(circuit).reference_sample()[-3:].tolist() == [False, False, True]


@pytest.mark.parametrize(("pair", "level"), [("cz", 1), ("ecr", 1), ("cz", 2), ("ecr", 3)])
def test_a_transpiled_surface_code_keeps_its_detectors(pair, level):
    source, circuit = surface()
    native = transpile(
        circuit, basis_gates=["rz", "sx", "x", pair], optimization_level=level, seed_transpiler=0
    )
    bits = [native.find_bit(item.clbits[0]).index for item in native.data if item.name == "measure"]
    again = converted(native)
    assert {frozenset(bits[m] for m in own) for own in detectors(again)} == detectors(source)
    assert checks(again) == checks(source)


def test_every_clifford_matrix_becomes_the_same_gate_and_a_near_one_does_not():
    tableaus = [*stim.Tableau.iter_all(1), *list(stim.Tableau.iter_all(2, unsigned=True))[::7]]
    for tableau in tableaus:
        qubits = list(range(len(tableau)))
        lines = clifford_lines(1j * tableau.to_unitary_matrix(endian="little"), qubits)
        assert stim.Circuit(f"I {qubits[-1]}\n{lines}").to_tableau() == tableau
    assert clifford_lines(np.diag([1, np.exp(0.001j)]), [0]) is None


@pytest.mark.parametrize(("writer", "encoding"), [(qasm2, "utf-16"), (qasm3, "utf-8-sig")])
def test_init_reads_openqasm_as_windows_saves_it(adept, tmp_path, writer, encoding):
    native = transpile(repetition(), basis_gates=["rz", "sx", "x", "ecr"], optimization_level=1)
    (tmp_path / "rep.qasm").write_bytes(writer.dumps(native).replace("\n", "\r\n").encode(encoding))
    assert "Wrote rep.stim, with 10 detectors and 1 observable" in adept("init", "rep.qasm").out
    assert stim.Circuit.from_file(tmp_path / "rep.stim") == converted(native)
    assert load_topology(tmp_path / "rep.toml").checks == ("m1", "m3")


def test_openqasm_3_with_constants_and_loops_that_index(tmp_path):
    (tmp_path / "a.qasm").write_text("""
        OPENQASM 3; include "stdgates.inc";
        const int d = 3;
        qubit[2 * d - 1] q; bit[8] syndromes; bit[d] data;
        for int round in [0:3] {
            for int i in [0:d - 2] { cx q[2 * i], q[2 * i + 1]; cx q[2 * i + 2], q[2 * i + 1]; }
            for int i in {0, 1} { syndromes[2 * round + i] = measure q[2 * i + 1]; reset q[2 * i + 1]; }
        }
        for int i in [0:d - 1] { data[i] = measure q[2 * i]; }
    """)
    assert detectors(converted(tmp_path / "a.qasm")) == detectors(REPETITION)


HEADER = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[3];\ncreg c[2];\n'


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.qasm", HEADER + "t q[1];\ncx q[0], q[1];", '"t" on qubit 1 is not a Clifford gate'),
        ("a.qasm", HEADER + "rx(0.01) q[2];", '"rx(0.01)" on qubit 2'),
        ("a.qasm", HEADER + "ccx q[0], q[1], q[2];", '"ccx" on qubits 0, 1, 2'),
        ("a.qasm", HEADER + "if (c == 1) x q[0];", "more than a single bit"),
        ("a.qasm", HEADER + "creg b[1];\nif (b == 1) h q[0];", '"h" on qubit 0 depends on a result'),
        ("a.qasm", HEADER + "cnot q[0], q[1];", "line 5: 'cnot'"),
        ("a.qasm", HEADER + "qreg r[99999999999];", "limit"),
        ("a.qasm", "qubit[99999999999] q;", "limit"),
        ("a.qasm", "qubit[2] q;\nfor int i in [0:999999] { reset q[i]; }", "limit"),
        ("a.qasm", "OPENQASM 3.0;\nqubit[2] q\nreset q;", "line 3"),
        ("a.qasm", "qubit q;\nfor int i in [0:9999] { for int j in [0:9999] { reset q; } }", "limit"),
        ("a.qasm", "qubit q;\nbit c;\nwhile (c) { c = measure q; }", '"while_loop"'),
        ("a.json", '{"qubits": {}}', "not a circuit that cirq.to_json wrote"),
        ("a.json", '{"cirq_type": "Circuit"', "Cirq cannot read it"),
        ("a.json", cirq.to_json(cirq.X), "not a Cirq circuit"),
        ("a.json", cirq.to_json(cirq.Circuit(cirq.T(cirq.q(0)))), '"T(q(0))" is not a Clifford gate'),
        ("a.json", cirq.to_json(cirq.Circuit(cirq.CCZ(*cirq.LineQubit.range(3)))), "CCZ"),
    ],
    ids=lambda value: value[:12],
)
def test_a_file_that_cannot_be_used_is_refused_with_the_gate_or_the_cause(adept, tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    message = adept("init", name).refusal
    assert message.startswith(name)
    assert cause in message
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_parameter_needs_its_value():
    circuit = repetition()
    circuit.rx(Parameter("angle"), 0)
    with pytest.raises(TopologyError, match='"rx" on qubit 0 has a parameter with no value'):
        load_topology(circuit)


def test_a_missing_extra_is_named(tmp_path):
    (tmp_path / "a.qasm").write_text(HEADER)
    code = "import sys; sys.modules['qiskit'] = None; from adept_actors.cli._main import main; main()"
    command = [sys.executable, "-c", code, "init", "a.qasm"]
    outcome = subprocess.run(command, cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True)
    assert outcome.returncode == 2
    assert "adept-actors[qiskit]" in outcome.stderr


def test_cirq_circuits_as_objects_and_as_files(tmp_path):
    source = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=4)
    circuit = stimcirq.stim_circuit_to_cirq_circuit(stim.Circuit(stripped(source)))
    cirq.to_json(circuit, tmp_path / "surface.json")
    assert detectors(converted(circuit)) == detectors(source)
    assert converted(tmp_path / "surface.json") == converted(circuit)


def test_cirqs_native_gates_and_loops():
    q = cirq.LineQubit.range(5)
    gates = cirq.Circuit(cirq.CX(q[a], q[b]) for a, b in [(0, 1), (2, 3), (2, 1), (4, 3)])
    native = cirq.optimize_for_target_gateset(gates, gateset=cirq.CZTargetGateset())
    one_round = native + cirq.Circuit(cirq.measure(q[1], q[3], key="checks"), cirq.reset_each(q[1], q[3]))
    loop = cirq.CircuitOperation(one_round.freeze(), repetitions=4)
    again = converted(cirq.Circuit(cirq.X(q[2]), loop, cirq.measure(*q[::2], key="data")))
    assert detectors(again) == detectors(REPETITION)
    assert again.reference_sample().tolist() == [1] * 8 + [0, 1, 0]


def test_each_form_of_a_result_gives_the_measurements_in_the_circuits_order():
    circuit = repetition(reset=None, ones=(0, 2))
    expected = np.tile([0, 1, 0, 0, 0, 1, 0, 0, 1, 1, 0], (3, 1))
    assert np.array_equal(converted(circuit).reference_sample(), expected[0])
    sampled = SamplerV2().run([circuit], shots=3).result()
    ran = AerSimulator().run(circuit, shots=3, memory=True).result()
    forms = [
        sampled,
        sampled[0],
        sampled[0].data,
        sampled[0].join_data(),
        sampled[0].join_data().get_counts(),
    ]
    for result in [*forms, ran, ran.get_memory(), ran.get_counts(), ran.data()["memory"]]:
        measurements = measurements_from_qiskit(result, circuit)
        assert measurements.dtype == bool
        assert np.array_equal(measurements, expected), result
    for result, cause in [
        (sampled[0].data.data, "has 3 bits where the circuit has 11"),
        (["0101"], "shot 0"),
        ({"0" * 11: 0.5}, "not probabilities"),
        (None, "not a result"),
    ]:
        with pytest.raises(SubmitError, match=cause):
            measurements_from_qiskit(result, circuit)
    with pytest.raises(SubmitError, match="11 measurements to 5 classical bits"):
        measurements_from_qiskit(ran, repetition(reuse=True))


def test_shots_keep_their_order_and_counts_are_mixed():
    circuit = QuantumCircuit(1, 1)
    circuit.measure(0, 0)
    assert measurements_from_qiskit(["1", "1", "0"], circuit)[:, 0].tolist() == [1, 1, 0]
    shots = measurements_from_qiskit({"0": 2000, "1": 2000}, circuit)[:, 0]
    assert shots.sum() == 2000
    assert abs(shots[:2000].sum() - 1000) < 5 * 16  # the standard deviation is 16
