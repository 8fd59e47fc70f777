"""From a circuit to its patterns."""

import stim

from adept_actors import load_topology
from adept_actors.circuits._families import FAMILIES
from adept_actors.circuits._noise import tagging_renderer
from adept_actors.circuits._program import in_full
from tests.benchmarks.measuring import best_seconds, report
from tests.support import windows_to_converge


def planning_seconds(distance, rounds, repeats=3):
    circuit = stim.Circuit(FAMILIES["surface"].circuit(distance, rounds, 0.003))
    return best_seconds(lambda: load_topology(circuit).patterns, repeats)


def tagged_model_seconds(distance, rounds):
    topology = load_topology(stim.Circuit(FAMILIES["surface"].circuit(distance, rounds, 0.003)))
    program = topology.code.program
    channels = [channel for own in topology.channels.values() for channel in own]
    return best_seconds(
        stim.Circuit(tagging_renderer(program, channels).text(program.block, in_full)).detector_error_model
    )


def main():
    at_25 = planning_seconds(25, 3)
    report(
        "planning d = 25 over stim's tagged error model, both of 3 rounds",
        at_25 / tagged_model_seconds(25, 3),
        at_most=5,
    )
    report("planning time per qubit, d = 51 over d = 25", planning_seconds(51, 3) / 51**2 / (at_25 / 25**2))
    report(
        "planning REPEAT 1000000 over REPEAT 10",
        planning_seconds(15, 1_000_001, 9) / planning_seconds(15, 11, 9),
        at_most=1.1,
    )
    for distance in (7, 15):
        report(
            f"windows to remove nine tenths of a detuned start's excess, d = {distance}",
            windows_to_converge(distance, "parabolic"),
        )
