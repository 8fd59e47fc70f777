"""Strong baselines: told the true curvatures, and tuned in hindsight on the very runs that they are scored on.

SPSA and the policy gradient probe every parameter at once, which the actors never do, so they drive the
simulated device directly, with a whole grid of settings side by side. Their counts are normal, with the
statistical sampler's variance, and they are scored on exact rates.
"""

import itertools

import numpy as np

from adept_actors.simulation._computer import SimulatedComputer, World
from tests import scenarios

PROBES = 0.0125 * 2 ** np.arange(0, 6.5, 0.5)  # in true scales
GAINS = 0.001 * 2 ** np.arange(0, 11, 0.5)  # the share of a Newton step
BATCHES = (2, 4, 10, 50)


class Bench:
    """Arrays are parameters, or checks, by grid points."""

    def __init__(self, topology, seed, rounds):
        self.computer = SimulatedComputer(topology, World(sampler="statistical"), seed)
        self.device = device = self.computer.device
        self.rng, self.window, self.zetas = np.random.default_rng(seed), 0, []
        self.seconds = rounds * topology.cycle_time_ns * 1e-9
        self.tuned = np.array([p.tune and bool(p.checks) for p in topology.parameters])
        self.samples = (device.experiment.samples * rounds / device.experiment.rounds)[:, None]
        self.scatter = self.computer._sampler.scatter(device.base, device.floor)[:, None]
        self.curvature = device.curvatures().toarray()[:, self.tuned] * (1 - 2 * device.floor)[:, None]
        self.mask = (self.curvature > 0).astype(float)
        self.scales = np.sqrt(0.1 * (device.floor @ self.mask) / self.curvature.sum(axis=0))[:, None]
        experiment = device.experiment
        self.angles = device._angles[:, self.tuned].toarray()
        self.moving = np.abs(self.angles).sum(axis=1) > 0
        self.gains = (experiment.gains @ device._effects).toarray()[:, self.moving]
        self.floor_y = (experiment.own_y + experiment.gains @ device.base)[:, None]

    def run(self, values):
        device = self.device
        optimum = self.computer.optima.advance(self.window, self.window * self.seconds, self.seconds)
        self.window += 1
        angles = self.angles[self.moving] @ (values - optimum[self.tuned, None])
        unit = device._unit_angles[self.moving, None]
        squares = angles**2 if device._response is None else unit**2 * device._response(angles / unit)
        zeta = device.experiment.mean_over_check @ (
            -0.5 * np.expm1(-2 * (self.floor_y + self.gains @ squares))
        )
        self.zetas.append(self.samples[:, 0] @ zeta)
        return zeta + self.rng.standard_normal((len(zeta), 1)) * np.sqrt(
            self.scatter * zeta * (1 - zeta) / self.samples
        )

    def excess(self):
        return (
            np.mean(self.zetas[len(self.zetas) // 10 :], axis=0) / (self.samples[:, 0] @ self.device.floor)
            - 1
        )


def descend(topology, seed, windows, rounds, batch, draw):
    """Mirrored perturbations; each parameter's gradient comes from the checks of its footprint alone."""
    bench = Bench(topology, seed, rounds)
    probe, gain = np.array(list(itertools.product(PROBES, GAINS))).T
    width, values = bench.scales * probe, np.zeros((len(bench.scales), len(probe)))
    for _ in range(windows // batch):
        slope = 0
        for _ in range(batch // 2):
            direction = draw(bench.rng, (len(values), 1))
            rise = bench.run(values + width * direction) - bench.run(values - width * direction)
            slope += direction * (bench.mask.T @ rise) / (width * batch)
        values = np.clip(values - gain * slope / (2 * bench.curvature.sum(axis=0)[:, None]), -20, 20)
    return bench.excess().reshape(len(PROBES), len(GAINS))


def best_of(grids):
    """The least mean excess over seeds, and whether it lies inside the grid."""
    mean = np.mean(grids, axis=0)
    best = np.unravel_index(mean.argmin(), mean.shape)
    return mean[best], all(0 < index < size - 1 for index, size in zip(best, mean.shape))


def spsa(topology, seeds, windows, rounds=48_000):
    def signs(rng, shape):
        return 2.0 * rng.integers(0, 2, shape) - 1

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
