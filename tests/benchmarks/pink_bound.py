"""The least excess that a tuner which reads slopes can reach under a pink drift.

Each of the device's unwanted rotations is tracked by its own Kalman filter, which is told all that could help it: the
signature, the law of the drift, and every other rotation. A window that is run at an offset d then gives the Fisher
information J d², with J = 4 gᵀC⁻¹g for the signature g and the covariance C of the signals at the floor. Probes of mean
square E leave a variance P, and cost w (P + E) in all. Each rotation gets the steady E that is best for it.

It takes each response as the parabola that costs as much under the drift, and the rotations as independent. It leaves
out what the height of ζ says, since a hundred signals cannot tell that for over a thousand rotations.
"""

import numpy as np

from adept_actors._additive import y_from_zeta
from adept_actors.detection import joint_rates
from adept_actors.simulation._computer import ComputerCore, World
from adept_actors.simulation._motions import Pink

_INFORMATIONS = np.concatenate([[0], np.logspace(-6, 2, 161)])  # J E, times the drift's variance
_DRAWS = 4000  # windows, which give each J to 2%


def variances_left(windows, batch, period_windows, start):
    """For each of `_INFORMATIONS`: the mean P over a run. It and `start` are shares of the drift's variance."""
    kept = np.append(np.exp(-Pink._RATES.ravel() / period_windows), 1)  # the last part is the start
    fresh, kept = np.diag((1 - kept**2) / (len(kept) - 1)), np.outer(kept, kept)
    known, total = np.zeros((len(_INFORMATIONS), *kept.shape)), 0
    known[:, -1, -1] = start
    for window in range(windows):
        if window % batch == 0:
            usable = known  # a batch's settings are fixed before any of its results is known
        known, usable = kept * known + fresh, kept * usable + fresh
        total += usable.sum(axis=(1, 2))
        shared = known.sum(axis=2)
        gain = _INFORMATIONS / (1 + _INFORMATIONS * shared.sum(axis=1))
        known = known - gain[:, None, None] * shared[:, :, None] * shared[:, None]
    return total / windows


def signal_precision(chip, rounds):
    still = ComputerCore(chip, World(sampler="statistical", drift="none", detune=0), 0)
    samples = (still.run(still.optima.start, rounds) for _ in range(_DRAWS))
    signals = np.array([[*y_from_zeta(own.counts / own.samples), *joint_rates(own.pairs)] for own in samples])
    # The inverse of a measured covariance is too large by a known factor.
    return np.linalg.inv(np.cov(signals.T)) * (_DRAWS - signals.shape[1] - 2) / (_DRAWS - 1)


def least_excess(chip, windows, rounds, batch, seed):
    """And that of no tuning by the same sums, which can be checked against a run. The chip has one drift."""
    computer = ComputerCore(chip, World(sampler="statistical"), seed)
    device, (motion,) = computer.device, computer.optima._motions
    amplitudes, samples = np.zeros(len(chip.parameters)), device.experiment.samples
    amplitudes[computer.optima._parts[0][0]] = motion._amplitude
    variance = device.angles.gains.power(2) @ amplitudes**2
    start = np.sum((device.angles.gains @ (computer.optima.start - device.optimum)) ** 2) / variance.sum()

    # Signals by rotations, for a rotation of one standard deviation.
    angles = np.outer(np.random.default_rng(0).standard_normal(2000), np.sqrt(variance))
    responses = chip.code.signals.responses(device.experiment.channels).T @ device.effects
    signatures = (responses.toarray() * device.angles.squares_of(angles).mean(axis=0))[:, variance > 0]
    information = 4 * (signatures * (signal_precision(chip, rounds) @ signatures)).sum(axis=0) + 1e-30

    period_windows = motion._period.mean() / (rounds * chip.cycle_time_ns * 1e-9)
    left = variances_left(windows, batch, period_windows, start)
    least = (left[:, None] + _INFORMATIONS[:, None] / information).min(axis=0)

    def excess(squares):
        rise = (0.5 - device.floor) * -np.expm1(-2 * signatures[: len(samples)] @ squares)
        return samples @ rise / (samples @ device.floor)

    return excess(least), excess(np.full(len(least), left[0]))
