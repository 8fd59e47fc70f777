import numpy as np
import pytest

from adept_actors import load_topology
from adept_actors.optimizers._registry import DEFAULT_OPTIMIZER
from tests.scenarios import exact_excess, windows_to_converge
from tests.topology.test_patterns import CODES


@pytest.mark.long(except_for=["repetition", "color"])
@pytest.mark.parametrize("name", CODES)
def test_every_shipped_code_converges_from_a_detuned_start(name):
    excess = exact_excess(
        load_topology(name), DEFAULT_OPTIMIZER, windows=600 + 400 * (name == "bacon-shor"), after=[0, -1]
    )
    assert excess[0] > 0.4
    assert excess[-1] < 0.05


@pytest.mark.long
def test_the_surface_code_takes_as_long_at_any_size():
    # A test of the wiring delays some seeds of the small chip, hence the median.
    small = np.median([windows_to_converge(5, DEFAULT_OPTIMIZER, seed, 240) for seed in range(3)])
    assert windows_to_converge(9, DEFAULT_OPTIMIZER, windows=240) < 1.2 * small
