"""What never changes in a grouping's problem, as arrays."""

import numpy as np

from adept_actors.messages import Floats
from adept_actors.optimizers._probing import widest_probe
from adept_actors.optimizers._protocol import Problem


class Layout:
    """Vectors have an entry for each parameter, in scales."""

    def __init__(self, problem: Problem, footprints: Floats | None = None) -> None:
        """`footprints` are those of one circuit, if they are not the problem's."""
        parameters = problem.parameters
        self.scales = np.array([p.scale for p in parameters], dtype=float)
        self.set_bounds(problem)
        self.steps = np.array([p.resolution or 0.0 for p in parameters]) / self.scales
        self.has_steps = bool(self.steps.any())
        self.given_curvature = np.array([p.curvature or np.nan for p in parameters]) * self.scales**2
        self.is_one_of_several = footprints is not None
        footprints = problem._footprint_matrix() if footprints is None else footprints
        self.checks, self.footprints = len(footprints), footprints
        """Checks by parameters: 1 where the check sees it."""
        self.sizes = self.footprints.sum(axis=0)
        self.own_crowd = np.maximum(self.footprints.sum(axis=1), 1)
        """For each check, how many of these parameters it sees."""
        self.slots = np.zeros(len(parameters), dtype=np.int64)
        """Parameters that share a check have different ones."""
        for index, seen in enumerate(self.footprints.T):
            taken = set(self.slots[:index][seen @ self.footprints[:, :index] > 0].tolist())
            self.slots[index] = min(set(range(index + 1)) - taken)

    def set_bounds(self, problem: Problem) -> None:
        self.low, self.high = np.array([p.bounds for p in problem.parameters], dtype=float).T
        self.widest = np.array([widest_probe(p) for p in problem.parameters]) / self.scales

    def over_footprints(self, of_checks: Floats) -> Floats:
        """The mean over each parameter's checks."""
        return np.asarray(of_checks.dot(self.footprints) / self.sizes)
