"""Σ arctan λⱼ = f with u convex. For negative λ, φ(λ) = λ, which keeps φ concave."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.checks import require
from hessframe.equations.forms import SpectralEquation

ROUNDING = 1e-6  # of an angle: an eigenvalue c that should be zero may come out below it


class Lagrangian(SpectralEquation):
    """The special Lagrangian equation, Σ arctan λⱼ(D²u) = f with u convex.

    Args:
        f: The angle, as data, with 0 ≤ f < 3π/2, or in the plane f < π.

    Examples:
        >>> exact = lambda x, y, z: (x * x + y * y + z * z) / 2
        >>> u = hf.solve(hf.Lagrangian(3 * np.pi / 4), hf.Ball(), hf.Dirichlet(exact), n=8)
        >>> assert np.allclose(u.values, exact(*u.points.T), atol=1e-5)
    """

    needs_convexity = True

    def phi(self, d: Floats) -> Floats:
        return np.arctan(np.maximum(d, 0)) + np.minimum(d, 0)

    def slope(self, d: Floats) -> Floats:
        return 1 / (1 + np.maximum(d, 0) ** 2)

    def require_solvable(self, points: Floats, f: Floats) -> None:
        within = (f >= -ROUNDING) & (f < self._dimension * np.pi / 2)
        most = "3π/2" if self._dimension == 3 else "π"
        require(within, points, f"f must lie in [0, {most}) for a convex u", f)
