"""Codes that are measured in unusual ways keep their checks and their observables, routed or not."""

import pytest
import stim
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from adept_actors import TopologyError, load_topology
from tests.topology.test_circuits_as_run import checks_by_bits, routed
from tests.topology.test_finding_detectors import detectors
from tests.topology.test_qiskit_and_cirq import in_qiskit

STEANE = [row.replace("P", pauli) for pauli in "XZ" for row in ("___PPPP", "_PP__PP", "P_P_P_P")]
REPETITION = ["ZZ_", "_ZZ"]
BACON_SHOR = ["XX__", "__XX", "Z_Z_", "_Z_Z"]


def one_round(stabilizers, qubits, *, measure="MR", relay=None, flag=None):
    """The measurement qubits take the stabilizers in turn."""
    lines = []
    for number, stabilizer in enumerate(stabilizers):
        qubit = qubits[number % len(qubits)]
        gates = [f"C{pauli} {qubit} {data}" for data, pauli in enumerate(stabilizer) if pauli != "_"]
        if relay:
            name, _, data = gates[0].split()
            gates[0] = f"CX {qubit} {relay}\n{name} {relay} {data}\nCX {qubit} {relay}"
        if flag:
            gates = [gates[0], f"CX {qubit} {flag}", *gates[1:-1], f"CX {qubit} {flag}", gates[-1]]
        lines += [f"H {qubit}", *gates, f"H {qubit}", f"{measure} {qubit} {flag or ''}"]
    return "\n".join(lines) + "\n"


WALK = "CX 0 1 2 3 4 5 1 2 3 4 1 0\nMR 0 2 4\nCX 1 0 3 2 5 4 2 1 4 3 4 5\nMR 1 3 5\n"
FOLDED = "CX 1 0 2 0 3 0\nM 0\nCX 3 0 2 0 1 0\nCX 0 1 0 2 0 3\nMX 0\nCX 0 3 0 2 0 1\n"
SEVEN = "M 0 1 2 3 4 5 6"
CODES = {
    "one qubit for all": (3 * one_round(STEANE, [7], measure="M") + SEVEN, 6, 1),
    "a flag": (3 * one_round(STEANE, [7], flag=8) + SEVEN, 7, 1),
    "a relay, one round": (one_round(STEANE, range(7, 13), relay=13) + SEVEN, 3, 1),
    "a relay, two rounds": (2 * one_round(STEANE, [7, 8], relay=9, measure="M") + SEVEN, 6, 1),
    "a relay, three rounds": (3 * one_round(STEANE, [7, 8], relay=9) + SEVEN, 6, 1),
    "fresh qubits": ("".join(one_round(REPETITION, [n, n + 1]) for n in (3, 5, 7)) + "M 0 1 2", 2, 1),
    "heralded": ("M 0 1 2 3 4\n" + 3 * one_round(REPETITION, [3, 4]) + "M 0 1 2", 2, 1),
    "random data": ("H 0 1 2\nM 0 1 2\n" + 3 * one_round(REPETITION, [3, 4]) + "M 0 1 2", 2, 1),
    "a spectator": (3 * one_round(REPETITION, [3, 4]) + "M 0 1 2 5", 2, 1),
    "all are read out": (3 * one_round(REPETITION, [3, 4]) + "M 0 1 2 3 4", 2, 1),
    "one is read out": (3 * one_round(REPETITION, [3, 4]) + "M 0", 2, 1),
    "a logical measurement": (3 * one_round(STEANE, [7, 8]) + one_round(["ZZZ"], [7]), 6, 1),
    "gauges": (4 * one_round(BACON_SHOR, range(4, 8)) + "M 0 1 2 3", 2, 1),
    "walking": (6 * WALK + "M 0 2 4", 4, 1),
    "X and Z on the data": (6 * FOLDED + "M 0 1 2 3", 2, 2),
    "four observables": (3 * one_round(["XXXXXX", "ZZZZZZ"], [6]) + "M 0 1 2 3 4 5", 2, 4),
}


@pytest.mark.parametrize(("text", "checks", "observables"), CODES.values(), ids=CODES)
def test_checks_and_observables(text, checks, observables):
    chip = load_topology(stim.Circuit(text))
    assert (len(chip.checks), chip.code.circuit.num_observables) == (checks, observables)


@pytest.mark.parametrize("name", CODES)
@settings(max_examples=2, phases=[Phase.generate])
@given(layout=st.permutations(range(14)))
def test_routing_changes_nothing(name, layout):
    plain = in_qiskit(CODES[name][0])
    assert checks_by_bits(routed(plain, layout, 0)) == checks_by_bits(plain)


def test_a_relay_does_not_stretch_a_detector():
    direct, relayed = (4 * one_round(STEANE, range(7, 13), relay=relay) + SEVEN for relay in (None, 13))
    found = [detectors(load_topology(stim.Circuit(text)).code.circuit) for text in (direct, relayed)]
    assert found[0] == found[1]


@pytest.mark.parametrize(
    "text",
    [
        2 * (3 * one_round(REPETITION, [3, 4]) + "MR 0 1 2\n"),
        3 * one_round(REPETITION, [3, 4]) + "CX 5 8 6 8 6 9 7 9\nM 8 9 0 1 2 5 6 7",
    ],
    ids=["two memories in one shot", "one round beside three"],
)
def test_a_circuit_whose_observables_are_in_doubt_is_refused(text):
    with pytest.raises(TopologyError, match="cannot be told from its observables"):
        load_topology(stim.Circuit(text))


def test_two_rounds_that_could_be_read_in_two_ways_are_refused():
    cats = "H 5 6\nCX 5 1 6 3\nCX 0 1 2 3 2 5 4 6\nMR 1 3 5 6\n"
    with pytest.raises(TopologyError, match="three rounds or more"):
        load_topology(stim.Circuit(2 * cats + "M 0 2 4"))
    chip = load_topology(stim.Circuit(3 * cats + "M 0 2 4"))
    assert (len(chip.checks), chip.code.circuit.num_observables) == (2, 1)
