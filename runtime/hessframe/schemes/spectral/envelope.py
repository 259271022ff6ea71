"""Where u is the greatest convex function below its data, it is the lower hull of their samples."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.equations.forms import SpectralEquation
from hessframe.hull import sampled_envelope
from hessframe.sampling.data import DiscreteProblem
from hessframe.schemes.spectral.scheme import SpectralScheme
from hessframe.system import Progress

FEW = 16  # nodes are enough to rule out most problems


def is_envelope(problem: DiscreteProblem) -> bool:
    """Return whether the problem is λ₁ = 0 or det D²u = 0, with Dirichlet data on a convex grid."""
    grid, equation, points = problem.grid, problem.data.equation, problem.grid.nodes.points
    operator = equation.operator
    if not isinstance(operator, SpectralEquation) or problem.forcing.eigenvalue is not None:
        return False
    if operator.needs_values or operator.needs_gradient or grid.lattice.periodic or grid.has_ghosts:
        return False
    for some in (points[:: len(points) // FEW + 1], points):
        level = operator.level(operator.source(some, np.zeros(len(some)), None))
        if grid.reduce.any(not operator.is_flat(level)):
            return False
    obstacles = equation.obstacles(points)
    return not grid.reduce.any(obstacles and np.isfinite(obstacles[0]).any()) and grid.convex


def hull_of(scheme: SpectralScheme) -> Floats:
    """Return at the nodes the lower hull of the scheme's boundary data and upper obstacle."""
    upper = np.full(scheme.nodes, np.inf) if scheme.obstacles is None else scheme.obstacles[1]
    return sampled_envelope(scheme.arms, upper)


class EnvelopeScheme(SpectralScheme):
    """Its equation is u = the hull."""

    singular = True
    start: Floats

    def __init__(self, problem: DiscreteProblem) -> None:
        super().__init__(problem, adaptive=True, slots=1)
        self.start = hull_of(self)
        self.reset()

    def accepts(self, problem: DiscreteProblem) -> bool:
        """Refuse new data, since nothing of a hull serves the next."""
        return False

    def reset(self) -> None:
        super().reset()
        self.kept.pin(self.start)

    def offer_rows(self, values: Floats, level: Floats, progress: Progress) -> None:
        self.measure(values, level)
