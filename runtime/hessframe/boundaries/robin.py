"""∂u/∂n + α u = g, with n the outward unit normal."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.boundaries.condition import BoundaryCondition, BoundaryData
from hessframe.checks import require
from hessframe.fields import Data, Field


class Robin(BoundaryCondition):
    """∂u/∂n + α u = g on the boundary, with α ≥ 0."""

    def __init__(self, alpha: Data, g: Data) -> None:
        self.alpha, self.g = Field(alpha, "alpha"), Field(g, "g")

    def sample(self, points: Floats) -> BoundaryData:
        alpha = self.alpha(points)
        require(alpha >= 0, points, "alpha must not be negative", alpha)
        return BoundaryData(np.zeros(len(points), bool), alpha, self.g(points))


class Neumann(Robin):
    """∂u/∂n = g on the boundary."""

    def __init__(self, g: Data) -> None:
        super().__init__(0, g)

    def __repr__(self) -> str:
        return f"Neumann({self.g!r})"
