import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adept_actors._additive import y_from_zeta, zeta_from_y


@given(st.floats(0, 0.48), st.floats(0, 0.48))
def test_the_y_of_independent_errors_add_up(p, q):
    exactly_one = p * (1 - q) + q * (1 - p)
    assert zeta_from_y(y_from_zeta(p) + y_from_zeta(q)) == pytest.approx(exactly_one, abs=1e-12)


def test_a_saturated_check_has_a_finite_y():
    assert y_from_zeta(np.array([0.5, 0.7, 1.0])) == pytest.approx(y_from_zeta(0.4995))
