"""What a pulse test must not read into noisy counts."""

import numpy as np
import pytest

from adept_actors.control.harm._pulses import LONGEST_DELAY, pulse_starts
from adept_actors.detection import responses

ROUNDS, TRIALS = 48_000, 600


@pytest.mark.parametrize("count", [6, 8, 10, 12])
def test_no_delay_lays_three_pulses_on_the_last_four(count):
    starts = np.array(pulse_starts(count, seeks_delay=True))
    assert max(np.isin(starts + delay, starts[-4:]).sum() for delay in range(1, LONGEST_DELAY + 1)) <= 2


@pytest.mark.long(except_for=["9"])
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
