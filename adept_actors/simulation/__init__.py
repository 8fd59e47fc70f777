"""The simulated computer, and all that only it may know. Private."""

from adept_actors.simulation._computer import Sample, SimulatedComputer, World
from adept_actors.simulation._producer import produce

__all__ = ["Sample", "SimulatedComputer", "World", "produce"]
