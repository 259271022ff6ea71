"""The convex graph of prescribed Gauss curvature: Monge–Ampère with a factor in ∇u."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.domains import Domain
from hessframe.equations.monge_ampere import MongeAmpere
from hessframe.errors import InputError
from hessframe.fields import Data, Field

# In each dimension: ∫ 1/factor over all gradients, which is the volume of the unit ball.
CAPACITIES = {2: ("π", np.pi), 3: ("4π/3", 4 * np.pi / 3)}
SAMPLES = 2**15  # points give the integral of κ to about a percent


class GaussCurvature(MongeAmpere):
    """det D²u = κ (1 + |∇u|²)^(5/2), u convex.

    It needs κ ≥ 0, and has no solution unless ∫κ ≤ 4π/3, the volume of the unit ball. In the plane
    the exponent is 2, and the bound π.

    Args:
        kappa: The curvature κ of the graph, as data.

    Examples:
        >>> exact = lambda x, y, z: -np.sqrt(9 - x * x - y * y - z * z)
        >>> u = hf.solve(hf.GaussCurvature(1 / 27), hf.Ball(), hf.Dirichlet(exact), n=8)
        >>> assert np.allclose(u.values, exact(*u.points.T), atol=1e-3)
    """

    eigenvalue = "shift"
    needs_gradient = True

    def __init__(self, kappa: Data) -> None:
        self.f = Field(kappa, "kappa")

    def _read_signature(self) -> None:
        """Do nothing, since κ is a function of position alone."""

    def require_room(self, domain: Domain) -> None:
        if not domain.convex:  # ∇u may then take a value twice
            return
        (lower, upper), (name, capacity) = domain.bounds, CAPACITIES[self._dimension]
        points = np.random.default_rng(0).uniform(lower, upper, (SAMPLES, len(lower)))
        inside, shares = domain.contains(points), np.zeros(SAMPLES)
        shares[inside] = self.f(points[inside]) * np.prod(upper - lower)
        if shares.mean() - 4 * shares.std() / np.sqrt(SAMPLES) > capacity * (1 + 1e-9):
            raise InputError(
                f"kappa integrates to about {shares.mean():.3g} over the domain, but no convex u "
                f"has more than {name} = {capacity:.3g}. Lower kappa, or shrink the domain"
            )

    def factor(self, gradient: Floats | None) -> Floats:
        assert gradient is not None
        square = 1 + np.einsum("im,im->m", gradient, gradient)
        return square * square * (np.sqrt(square) if len(gradient) == 3 else 1)

    def __repr__(self) -> str:
        return f"GaussCurvature({self.f!r})"
