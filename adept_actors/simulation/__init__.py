"""The simulated computer, and all that only it may know. Private."""

from adept_actors.simulation._computer import ComputerCore, Sample, World
from adept_actors.simulation._device import Device
from adept_actors.simulation._producer import produce

__all__ = ["ComputerCore", "Device", "Sample", "World", "produce"]
