"""Simulated runs, comparisons, forecasts and the paper's figures. Private."""

from adept_actors.experiments._compare import Contest, compare
from adept_actors.experiments._figures import FIGURES
from adept_actors.experiments._forecast import forecast
from adept_actors.experiments._job import Job
from adept_actors.experiments._options import Options
from adept_actors.experiments._run import Run, load_run
from adept_actors.experiments._scenario import Scenario
from adept_actors.experiments._workbench import SimulatedComputer, prepared, simulate

__all__ = [
    "FIGURES", "Contest", "Job", "Options", "Run", "Scenario", "SimulatedComputer", "compare", "forecast",
    "load_run", "prepared", "simulate",
]  # fmt: skip
