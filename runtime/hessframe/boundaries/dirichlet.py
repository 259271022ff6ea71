"""u = g."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.boundaries.condition import BoundaryCondition, BoundaryData
from hessframe.fields import Data, Field


class Dirichlet(BoundaryCondition):
    """u = g on the boundary, in the viscosity sense: a degenerate equation need not attain it."""

    always_given = True

    def __init__(self, g: Data) -> None:
        self.g = Field(g, "g")

    def sample(self, points: Floats) -> BoundaryData:
        return BoundaryData(np.ones(len(points), bool), np.zeros(len(points)), self.g(points))
