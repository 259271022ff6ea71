"""Multigrid in place of Algorithm 2's ten sweeps, which become its smoother."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.reference.inner.gauss_seidel import GaussSeidel
from hessframe.reference.scheme import ReferenceScheme
from hessframe.solvers.linear import LinearSolver
from hessframe.system import System

REDUCTION = 0.05  # of the rows' residual, in one step
PROGRESS = 0.9  # the share to which the residual must fall between two steps of multigrid


class MultigridSteps:
    """The steps of `inner="multigrid"`. A boundary point joins the nearest cell of the lattice.

    The paper ranks Monge–Ampère's frames by a score that is not their residual, so rows that are
    solved too well can cycle where f vanishes. Hence a step that has brought no progress is
    followed by plain `sweeps`, until those have.
    """

    def __init__(self, scheme: ReferenceScheme, sweeps: GaussSeidel) -> None:
        cells = np.rint(scheme.cloud.coordinates[: len(scheme.points)]).astype(np.int32)
        self.scheme, self.sweeps, self.solver = scheme, sweeps, LinearSolver(cells, scheme.nodes)
        self._bars: dict[tuple[int, int], float] = {}  # for each stage and set of shortlists

    def relax(self, system: System, values: Floats) -> tuple[Floats, float]:
        """Return the changes in u and c of one step."""
        equations = self.scheme.interior.stage, self.scheme.reviews
        size = float(np.abs(system.residual / system.rows.diagonal).sum())
        if size > self._bars.get(equations, np.inf):
            return self.sweeps.relax(system, values)
        self._bars[equations] = PROGRESS * size
        return self.solve(system, values)

    def solve(self, system: System, values: Floats) -> tuple[Floats, float]:
        """Return the changes in u and c that nearly solve `system`."""
        return self.solver.solve(system, values, REDUCTION)
