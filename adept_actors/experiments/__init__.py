"""Simulated runs and the paper's figures. Private."""

from adept_actors.experiments._compare import compare_optimizers
from adept_actors.experiments._figures import FIGURES
from adept_actors.experiments._job import Job
from adept_actors.experiments._options import Options
from adept_actors.experiments._run import Run, load_run
from adept_actors.experiments._workbench import SimulatedComputer, prepared, simulate

__all__ = [
    "FIGURES", "Job", "Options", "Run", "SimulatedComputer", "compare_optimizers", "load_run", "prepared",
    "simulate",
]  # fmt: skip
