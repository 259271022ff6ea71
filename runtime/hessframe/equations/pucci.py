"""Pucci's extremal operators: the greatest or least tr(A D²u) over low·I ⪯ A ⪯ high·I."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.checks import finite_array, one_of, positive_number
from hessframe.equations.forms import SpectralEquation, Tangent
from hessframe.errors import InputError
from hessframe.fields import Data


class Pucci(SpectralEquation):
    """Pucci's equation, high·Σλ⁺ + low·Σλ⁻ = f, with λ⁺ = max(λ, 0) and λ⁻ = min(λ, 0).

    Args:
        low: The least diffusion, which is positive.
        high: The greatest.
        f: Data.
        kind: "min" swaps `low` and `high`.

    Examples:
        >>> exact = lambda x, y, z: x * x - y * y
        >>> u = hf.solve(hf.Pucci(1, 3, 4), hf.Ball(), hf.Dirichlet(exact), n=8)
        >>> assert np.allclose(u.values, exact(*u.points.T), atol=1e-5)
    """

    _kink = 0.0

    def __init__(self, low: float, high: float, f: Data, kind: str = "max") -> None:
        self.low, self.high = positive_number(low, "low"), float(finite_array(high, "high", ()))
        if self.low > self.high:
            raise InputError(
                f"low must not exceed high, but {self.low:g} > {self.high:g} at every point"
            )
        super().__init__(f)
        self.kind = one_of(kind, "kind", ("max", "min"))
        self.sense = -1 if kind == "max" else 1
        self.linear = self.low == self.high

    def phi(self, d: Floats) -> Floats:
        return self.slope(d) * d

    def slope(self, d: Floats) -> Floats:
        return np.where(d > 0 if self.kind == "max" else d < 0, self.high, self.low)

    def tangent(self, d: Floats, level: Floats) -> Tangent:
        slopes = self.slope(d)
        gain = 1 / slopes.sum(axis=0)
        return Tangent(slopes * gain, np.zeros_like(gain), gain)

    def _best_tangent(self, d: Floats, level: Floats, mean: Floats | None = None) -> Tangent:
        shifted = [np.ones_like(d), -np.ones_like(d), *(d - each for each in d)]
        tangents = [self.tangent(signs, level) for signs in shifted]
        even = d if mean is None else mean
        residuals = [each.at(np.where(each.is_isotropic, even, d), level) for each in tangents]
        best = np.argmax(self.sense * np.array(residuals), axis=0)
        return Tangent._make(np.choose(best, part) for part in zip(*tangents, strict=True))

    @property
    def _least_weight(self) -> float:
        return self.low / (self.low + (self._dimension - 1) * self.high)
