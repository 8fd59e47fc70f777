import pytest

from adept_actors import load_topology
from adept_actors.optimizers._registry import DEFAULT_OPTIMIZER
from tests.support import exact_excess, windows_to_converge
from tests.topology.test_patterns import CODES


@pytest.mark.parametrize("name", CODES)
def test_every_shipped_code_converges_from_a_detuned_start(name):
    excess = exact_excess(load_topology(name), DEFAULT_OPTIMIZER, windows=1500)
    assert excess[0] > 0.4
    assert excess[-1] < 0.05


def test_the_surface_code_takes_as_long_at_any_size():
    small, large = (windows_to_converge(distance, DEFAULT_OPTIMIZER) for distance in (7, 15))
    assert large == pytest.approx(small, rel=0.2)
