"""The default optimizer. docs/explanation/adaptive.md explains it, part by part."""

from adept_actors.optimizers.adaptive._optimizer import Adaptive

__all__ = ["Adaptive"]
