import numpy as np
import pytest

from adept_actors import load_topology
from adept_actors.optimizers._registry import DEFAULT_OPTIMIZER
from tests.support import exact_excess, windows_to_converge
from tests.topology.test_patterns import CODES


@pytest.mark.parametrize("name", CODES)
def test_every_shipped_code_converges_from_a_detuned_start(name):
    excess = exact_excess(load_topology(name), DEFAULT_OPTIMIZER, windows=1500, after=[0, -1])
    assert excess[0] > 0.4
    assert excess[-1] < 0.05


def test_the_surface_code_takes_as_long_at_any_size():
    # The small chip has a fifth of the parameters, and a test of the wiring delays some of its seeds.
    small = np.mean([windows_to_converge(7, DEFAULT_OPTIMIZER, seed, 160) for seed in range(5)])
    large = windows_to_converge(15, DEFAULT_OPTIMIZER, windows=120)
    assert large == pytest.approx(small, rel=0.2)
