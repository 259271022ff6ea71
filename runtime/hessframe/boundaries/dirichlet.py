"""u = g."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.boundaries.condition import BoundaryCondition, BoundaryData
from hessframe.fields import Data, Field


class Dirichlet(BoundaryCondition):
    """u = g on the boundary, in the viscosity sense: a degenerate equation need not attain it.

    Args:
        g: The value, as data: a number, a function of the arrays x, y, z, or a `Sampled`.

    Examples:
        >>> exact = lambda x, y, z: x * y
        >>> u = hf.solve(hf.Poisson(0), hf.Ball(), hf.Dirichlet(exact), n=8)
        >>> assert np.allclose(u.values, exact(*u.points.T), atol=1e-5)
    """

    always_dirichlet = True

    def __init__(self, g: Data) -> None:
        self.g = Field(g, "g")

    def sample(self, points: Floats) -> BoundaryData:
        return BoundaryData(np.ones(len(points), bool), np.zeros(len(points)), self.g(points))
