"""∂u/∂n + α u = g, with n the outward unit normal."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.boundaries.condition import BoundaryCondition, BoundaryData
from hessframe.checks import require
from hessframe.fields import Data, Field


class Robin(BoundaryCondition):
    """∂u/∂n + α u = g on the boundary, with α ≥ 0.

    Args:
        alpha: Data that is not negative.
        g: Data.

    Examples:
        >>> exact = lambda x, y, z: x * x + y * y + z * z
        >>> u = hf.solve(hf.Poisson(-6), hf.Ball(), hf.Robin(1, 3), n=8)
        >>> assert np.allclose(u.values, exact(*u.points.T), atol=1e-5)
    """

    def __init__(self, alpha: Data, g: Data) -> None:
        self.alpha, self.g = Field(alpha, "alpha"), Field(g, "g")

    def sample(self, points: Floats) -> BoundaryData:
        alpha = self.alpha(points)
        require(alpha >= 0, points, "alpha must not be negative", alpha)
        return BoundaryData(np.zeros(len(points), bool), alpha, self.g(points))


class Neumann(Robin):
    """∂u/∂n = g on the boundary, with n the outward normal.

    That mostly fixes u only up to a constant, and the solution then has a `c`.

    Args:
        g: The flux, as data.

    Examples:
        >>> u = hf.solve(hf.Poisson(0), hf.Ball(), hf.Neumann(2), n=8, eigenvalue="shift")
        >>> round(u.c, 3)
        -6.0
    """

    def __init__(self, g: Data) -> None:
        super().__init__(0, g)

    def __repr__(self) -> str:
        return f"Neumann({self.g!r})"
