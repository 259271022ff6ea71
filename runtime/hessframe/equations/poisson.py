"""−Δu = f, as the function −Σ λⱼ of the eigenvalues."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.equations.forms import SpectralEquation, Tangent


class Poisson(SpectralEquation):
    """−Δu = f."""

    linear = True

    def phi(self, d: Floats) -> Floats:
        return d

    def slope(self, d: Floats) -> Floats:
        return np.ones_like(d)

    def level(self, f: Floats) -> Floats:
        return -f

    def tangent(self, d: Floats, level: Floats) -> Tangent:
        return Tangent(np.full_like(d, 1 / 3), np.zeros_like(level), np.full_like(level, 1 / 3))
