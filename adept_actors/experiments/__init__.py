"""Simulated runs and the paper's figures. Private."""

from adept_actors.experiments._compare import compare_optimizers
from adept_actors.experiments._figures import FIGURES
from adept_actors.experiments._run import Goal, Run

__all__ = ["FIGURES", "Goal", "Run", "compare_optimizers"]
