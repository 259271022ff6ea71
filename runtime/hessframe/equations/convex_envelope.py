"""max(−λ₁, u − g) = 0: the greatest convex function below g and the boundary data."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.equations.forms import SpectralEquation, Tangent
from hessframe.equations.obstacle import Obstacle
from hessframe.fields import Data, Field


class ConvexEnvelope(Obstacle):
    """The greatest convex function below g and the boundary data: max(−λ₁(D²u), u − g) = 0.

    With no boundary condition it is the plain convex envelope of g over the domain.

    Args:
        g: The obstacle, as data. It may be +inf, though on the boundary only if that has data.

    Examples:
        >>> exact = lambda x, y, z: x + 0 * y
        >>> u = hf.solve(hf.ConvexEnvelope(1), hf.Ball(), hf.Dirichlet(exact), n=8)
        >>> assert np.allclose(u.values, exact(*u.points.T), atol=1e-5)
    """

    def __init__(self, g: Data) -> None:
        self.equation, self.lower = LeastEigenvalue(), None
        self.upper = Field(g, "g", infinity=np.inf)

    def __repr__(self) -> str:
        return f"ConvexEnvelope({self.upper!r})"


class LeastEigenvalue(SpectralEquation):
    """The equation λ₁(D²u) = f, in the least eigenvalue."""

    single = True
    phi_edge = 0.0

    def phi(self, d: Floats) -> Floats:
        return d

    def slope(self, d: Floats) -> Floats:
        return (np.arange(len(d))[:, None] == d.argmin(axis=0)).astype(float)

    def is_flat(self, level: Floats) -> bool:
        return not level.any()

    def tangent(self, d: Floats, level: Floats) -> Tangent:
        return Tangent(self.slope(d), np.zeros_like(level), np.ones_like(level))
