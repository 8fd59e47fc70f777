"""y = -ln(1 - 2ζ)/2, which adds up over independent errors where the detection fraction ζ saturates.

An error of probability p multiplies a check's contrast, 1 - 2ζ, by 1 - 2p. So the logarithms add.
"""

import math
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

# A single number stays a Python float, since numpy takes ten times as long over it.
Numbers = TypeVar("Numbers", float, NDArray[np.float64])

_LEAST_CONTRAST = 1e-3  # a measured ζ may reach one half or pass it, where y has no value


def contrast(zeta: Numbers) -> Numbers:
    """1 - 2ζ, kept above zero. It is also dζ/dy."""
    larger = np.maximum if isinstance(zeta, np.ndarray) else max
    return larger(1 - 2 * zeta, _LEAST_CONTRAST)


def y_from_zeta(zeta: Numbers) -> Numbers:
    log = np.log if isinstance(zeta, np.ndarray) else math.log
    return -0.5 * log(contrast(zeta))


def zeta_from_y(y: NDArray[np.float64]) -> NDArray[np.float64]:
    return -0.5 * np.expm1(-2 * y)
