"""What a pulse test must not read into noisy counts: a delay, or a gain from going back."""

import numpy as np
import pytest

from adept_actors.control.harm._pulses import Result, pulse_starts
from adept_actors.control.harm._trust import LONGEST_DELAY
from adept_actors.control.harm._verdict import clearly_lower
from adept_actors.detection import responses

ROUNDS, TRIALS = 48_000, 600


@pytest.mark.parametrize("count", [6, 8, 10, 12])
def test_no_delay_lays_three_pulses_on_the_last_four(count):
    starts = np.array(pulse_starts(count, seeks_delay=True))
    assert max(np.isin(starts + delay, starts[-4:]).sum() for delay in range(1, LONGEST_DELAY + 1)) <= 2


@pytest.mark.parametrize("delay", [0, 9])
def test_faint_answers_are_put_at_their_own_delay(delay):
    rng, starts = np.random.default_rng(delay), pulse_starts(12, seeks_delay=True)
    own = np.vstack([np.eye(2).repeat(4, axis=0), np.ones((4, 2))]) > 0
    zeta = np.full((starts[-1] + 3 + LONGEST_DELAY, 2), 0.11)
    for start in starts[-4:]:
        zeta[start + delay : start + delay + 2] += 0.005  # 3.5 standard errors on each check
    rounds = np.full(zeta.shape, float(ROUNDS))
    found = (
        responses(rng.binomial(ROUNDS, zeta), rounds, starts, own, LONGEST_DELAY, 1.0) for _ in range(TRIALS)
    )
    delays = np.array([one.delay for one in found if one.answered >= 3])
    assert len(delays) > TRIALS / 2
    # Gaps that repeat get about 12 of these wrong. Noise gets 0.7 wrong, and five once in 1,000 seeds.
    assert np.count_nonzero(delays != delay) < 5


@pytest.mark.parametrize(
    ("levels", "lower"),
    [([0.2, 0.13, 0.13, 0.2], True), ([0.12, 0.13, 0.13, 0.26], False), ([0.3, 0.15, 0.13, 0.12], False)],
    ids=["a real gain", "a burst after", "a burst before"],
)
def test_a_burst_beside_a_step_back_is_no_gain(levels, lower):
    rounds, own = np.full((4, 4), float(ROUNDS)), np.ones((1, 4), dtype=bool)
    found = responses(rounds * np.array(levels)[:, None], rounds, [1], own, 0, 1.0)
    result = Result(found, np.zeros(1), np.ones((1, 1)), 0.1 * own, 1e5, 1e6, True, 0.0)
    assert clearly_lower(result).tolist() == [lower]
