"""Strong baselines: told the true curvatures, and tuned in hindsight on the very runs that they are scored on.

SPSA and the policy gradient drive the simulated device directly, with a whole grid of settings side by side.
Their counts are normal, with the statistical sampler's variance, and they are scored on exact rates.
"""

import itertools

import numpy as np

from adept_actors.simulation._computer import ComputerCore, World
from adept_actors.simulation._statistical import scatter
from tests import scenarios

PROBES = 0.0125 * 2 ** np.arange(0, 6.5, 0.5)  # in true scales
GAINS = 0.001 * 2 ** np.arange(0, 11, 0.5)  # the share of a Newton step
BATCHES = (2, 4, 10, 50)


class Bench:
    """Arrays are parameters, or checks, by grid points."""

    def __init__(self, topology, seed, rounds, computer=None):
        self.computer = computer or ComputerCore(topology, World(sampler="statistical"), seed)
        self.device = device = self.computer.device
        self.rng, self.window, self.zetas = np.random.default_rng(seed), 0, []
        self.seconds = rounds * topology.cycle_time_ns * 1e-9
        self.tuned = np.array([p.tune and bool(p.checks) for p in topology.parameters]) & ~device.dead
        self.samples = (device.experiment.samples * rounds / device.experiment.rounds)[:, None]
        own, gains = self.computer._players[0].sampler.shared
        self.scatter = scatter(device.floor, own + gains @ device.base)[:, None]
        self.curvature = device.curvatures().toarray()[:, self.tuned] * (1 - 2 * device.floor)[:, None]
        self.mask = (self.curvature > 0).astype(float)
        self.start = np.array([p.initial for p in topology.parameters])[self.tuned, None]
        self.scales = np.sqrt(0.1 * (device.floor @ self.mask) / self.curvature.sum(axis=0))[:, None]
        experiment = device.experiment
        self.angles, self.gains = device.angles.gains[:, self.tuned].tocsr(), experiment.gains.toarray()
        self.floor_y = (experiment.own_y + experiment.gains @ device.base)[:, None]

    def run(self, values):
        device = self.device
        optimum = self.computer.optima.advance(self.window, self.window * self.seconds, self.seconds)
        self.window += 1
        angles = self.angles @ (values + (self.start - optimum[self.tuned, None]))
        squares = device.angles.squares_of(angles.T).T
        zeta = device.experiment.mean_over_check @ (
            -0.5 * np.expm1(-2 * (self.floor_y + self.gains @ (device.effects @ squares)))
        )
        self.zetas.append(self.samples[:, 0] @ zeta)
        return zeta + self.rng.standard_normal((len(zeta), 1)) * np.sqrt(
            self.scatter * zeta * (1 - zeta) / self.samples
        )

    def excess(self, skipped=0.1):
        mean = np.mean(self.zetas[int(skipped * len(self.zetas)) :], axis=0)
        return mean / (self.samples[:, 0] @ self.device.floor) - 1


def signs(rng, shape):
    return 2.0 * rng.integers(0, 2, shape) - 1


def follow_gradient(bench, windows, batch, draw, probes, gains):
    """Mirrored perturbations; each parameter's gradient comes from the checks of its footprint alone."""
    probe, gain = np.array(list(itertools.product(probes, gains))).T
    width, values = bench.scales * probe, np.zeros((len(bench.scales), len(probe)))
    step = gain / (2 * bench.curvature.sum(axis=0)[:, None] * width * batch)
    for _ in range(windows // batch):
        slope = 0
        for _ in range(batch // 2):
            offset = width * (direction := draw(bench.rng, (len(values), 1)))
            slope += direction * (bench.mask.T @ (bench.run(values + offset) - bench.run(values - offset)))
        values = np.clip(values - step * slope, -20 * bench.scales, 20 * bench.scales)
    return bench


def descend(topology, seed, windows, rounds, batch, draw):
    bench = follow_gradient(Bench(topology, seed, rounds), windows, batch, draw, PROBES, GAINS)
    return bench.excess().reshape(len(PROBES), len(GAINS))


def tuned_on(benches, windows, batch, draw, skipped=0.0):
    """For chips too large for the whole grid: a patch of it is moved until its best point lies inside.

    `benches()` makes one for each seed. Returns the least excess, and whether that search ended.
    """
    crowd = benches()[0].mask.sum(axis=1).mean()
    probe, gain = np.sqrt(0.3 / crowd), min(0.3 * batch / crowd, 0.3)
    for ratio in (2.0, 2**0.5):
        for _ in range(8):
            probes, gains = probe * ratio ** np.array([-0.5, 0, 0.5]), gain * ratio ** np.arange(-2.0, 3)
            runs = [follow_gradient(bench, windows, batch, draw, probes, gains) for bench in benches()]
            grid = np.mean([run.excess(skipped) for run in runs], axis=0).reshape(3, 5)
            best, inside = best_of([grid])
            row, column = np.unravel_index(grid.argmin(), grid.shape)
            probe, gain = probes[row], gains[column]
            if inside:
                break
    return best, inside


def best_of(grids):
    """The least mean excess over seeds, and whether it lies inside the grid."""
    mean = np.mean(grids, axis=0)
    best = np.unravel_index(mean.argmin(), mean.shape)
    return mean[best], all(0 < index < size - 1 for index, size in zip(best, mean.shape))


def spsa(topology, seeds, windows, rounds=48_000):
    return best_of([descend(topology, seed, windows, rounds, 2, signs) for seed in seeds])


def policy_gradient(topology, seeds, windows, rounds=48_000):
    """A Gaussian policy, whose mean follows the gradient of the reward after each batch."""
    normal = np.random.Generator.standard_normal
    return min(
        best_of([descend(topology, seed, windows, rounds, n, normal) for seed in seeds]) for n in BATCHES
    )


def tracker(topology, seeds, windows, fraction, **options):
    return np.mean(
        [
            scenarios.excess(topology, s, windows, "parabolic", probe_fraction=fraction, **options)
            for s in seeds
        ]
    )


def tuned_tracker(topology, seeds, windows, **options):
    """Walks along F in steps of 1.6 times, until both neighbours are worse."""
    scores, at = {}, 0
    while True:
        for n in (at - 1, at, at + 1):
            if n not in scores:
                scores[n] = tracker(topology, seeds, windows, 0.008 * 1.6**n, **options)
        if (best := min(scores, key=scores.get)) == at:
            return scores[at], True
        at = best
