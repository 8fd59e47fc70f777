"""One control value."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True, kw_only=True)
class Parameter:
    """One control value."""

    name: str
    unit: str = ""
    initial: float
    bounds: tuple[float, float]
    scale: float
    """A change that raises ζ by about a tenth."""
    checks: tuple[str, ...] | None = None
    """The footprint. Empty if no check can see the parameter; None if it is to be found by sweeping."""
    curvature: float | None = None
    max_step: float | None = None
    qubits: tuple[int, ...] = ()
    tune: bool = True
    resolution: float | None = None
    """Settings are multiples of this."""
    periodic: bool = False
    """The bounds are one period, and a value that leaves by one comes back by the other."""
