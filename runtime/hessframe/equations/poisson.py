"""−Δu = f, as the function −Σ λⱼ of the eigenvalues."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.equations.forms import SpectralEquation, Tangent
from hessframe.errors import InputError


class Poisson(SpectralEquation):
    """Poisson's equation, −Δu = f.

    Args:
        f: The source, as data: a number, a function of the arrays x, y, z, or a `Sampled`.

    Examples:
        >>> exact = lambda x, y, z: x * x + y * y + z * z
        >>> u = hf.solve(hf.Poisson(-6), hf.Ball(), hf.Dirichlet(exact), n=8)
        >>> assert np.allclose(u.values, exact(*u.points.T), atol=1e-5)
    """

    linear = True

    def phi(self, d: Floats) -> Floats:
        return d

    def slope(self, d: Floats) -> Floats:
        return np.ones_like(d)

    def level(self, f: Floats) -> Floats:
        return -f

    def require_scalable(self, nodes: Floats, n: int) -> None:
        """Raise an `InputError` if f has zero mean, to within the grid's quadrature error.

        By the divergence theorem, c·∫f must match the flux, so ∫f = 0 leaves c undetermined.
        """
        f = self.f(nodes)
        if abs(f.mean()) <= np.abs(f).mean() / n**2:
            raise InputError("f has no mean, so no c can scale it: pass eigenvalue='shift'")

    def tangent(self, d: Floats, level: Floats) -> Tangent:
        share = 1 / len(d)
        return Tangent(np.full_like(d, share), np.zeros_like(level), np.full_like(level, share))
