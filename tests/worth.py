"""Holds `responses()` against what the simulated computer knows."""

import re

import numpy as np
import trio

from adept_actors import load_topology, open_controller
from adept_actors.circuits import Channel
from adept_actors.experiments._trace import simulating, trace
from adept_actors.simulation import ComputerCore, World, produce
from adept_actors.simulation._truths import Truths
from adept_actors.topology import validate


def responses_and_truth(chip, windows, seed, batch=40):
    """With each parameter's true gain and cost, and the run's true net gain.

    A gain is the rise of the excess if that parameter alone went back to its start, which also holds for twins.
    """
    computer = ComputerCore(chip, World(sampler="statistical", batch=batch), seed)
    device, start = computer.device, np.array([own.initial for own in chip.parameters])
    weights = (
        (device.samples * (1 - 2 * device.floor))
        @ device.reach
        @ device.effects
        / (device.samples @ device.floor)
    )
    links = device.angles.gains.tocoo()  # of a term and a parameter
    responses = {
        name: np.flatnonzero(np.isin(links.row, own)) for name, own in device.angles.responses.items()
    }
    of_links = device.angles._replace(units=device.angles.units[links.row], responses=responses)
    sums, events = np.zeros((2, len(start))), np.zeros(3)

    def rise(errors, change):
        """Of the excess, if each parameter alone changed by so much."""
        angles = (device.angles.gains @ errors)[links.row]
        added = of_links.squares_of(angles + links.data * change[links.col]) - of_links.squares_of(angles)
        return np.bincount(links.col, weights[links.row] * added, len(start))

    async def run():
        async with open_controller(chip, seed=seed) as controller:
            estimates = start

            def add(setting, sample):
                sums[0] += rise(estimates - sample.optimum, start - estimates)
                sums[1] += rise(estimates - sample.optimum, setting.values - estimates)
                events[:] += (
                    sample.frozen @ sample.samples,
                    sample.counts.sum(),
                    sample.floor @ sample.samples,
                )

            async def rest():
                nonlocal estimates
                estimates = controller.safe_values()

            await produce(controller, computer, windows, add, on_rest=rest)
            return controller.responses()

    return trio.run(run), *(sums / windows), (events[0] - events[1]) / events[2], device


def share_of_top_tenth(gains, true_gains):
    count = len(gains) // 10
    return true_gains[np.argsort(gains)[-count:]].sum() / np.sort(true_gains)[-count:].sum()


def named_rightly(chip, responses, dead):
    """For each live parameter: the named error shows in the signals just as one of its true errors does."""
    code, table = chip.code, validate({**chip.document, "parameter": []}, "").simulation
    stated = {index: chip.channels[own.name] for index, own in enumerate(chip.parameters)}
    causes = {}
    for index, channels in Truths(chip, table).with_errors(chip.codes, stated).items():
        if not dead[index]:
            true = [
                [own for own in channels if own.error == error] for error in {own.error for own in channels}
            ]
            causes[index] = [
                channels_of(responses[chip.parameters[index].name].error, stated[index], code),
                *true,
            ]
    rows = {own: 0 for each in causes.values() for cause in each for own in cause}
    rows = {own: number for number, own in enumerate(rows)}
    signals = code.signals.responses(list(rows)).toarray()

    def direction(cause):
        shape = signals[[rows[own] for own in cause]].sum(axis=0)
        return shape / (np.linalg.norm(shape) + 1e-300)

    return np.array(
        [max(direction(named) @ direction(own) for own in true) > 0.99 for named, *true in causes.values()]
    )


def channels_of(words, gate, code):
    if words and words.startswith("depolarizing"):
        return [Channel(site, "any") for site, _ in gate]
    paulis, channels = {int(q): pauli for pauli, q in re.findall(r"([XYZ]) on q(\d+)", words or "")}, []
    for site, _ in gate if paulis else ():
        _, label, qubits = code.program.sites[site]
        if "," not in words or words.endswith(f"after {label}" if label else "while idle"):
            channels.append(Channel(site, "".join(paulis.get(q, "I") for q in qubits)))
    return channels


def full_run(name, windows, seeds, *, batch, distance=None, drift=None, sampler="statistical", **simulation):
    """The window of payback and the last quarter's excess, from the counts of ordinary simulated runs."""
    chip = load_topology(name, distance=distance)
    chip = simulating(chip, drift=drift or [{"kind": "none"}], **simulation)
    runs = [
        trace(chip, "adaptive", windows=windows, seed=seed, world=World(sampler=sampler, batch=batch))
        for seed in seeds
    ]
    balance = np.cumsum(sum(((own.frozen - own.zeta) * own.samples).sum(axis=1) for own in runs))
    payback = np.flatnonzero(np.append(0, balance) <= 0)[-1] + 1 if balance[-1] > 0 else None
    return payback, np.mean([own.excess(3 * windows // 4) for own in runs])
