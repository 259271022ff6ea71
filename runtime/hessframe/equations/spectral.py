"""G(Σ φ(λⱼ)) = f with the user's φ and G, brought to the form Σ φ(λⱼ) = G⁻¹(f).

It is elliptic if φ and G are both monotone, either way, and has a monotone scheme if φ is concave
or convex. Both are judged from samples. φ may be undefined on one side, as the logarithm is.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.checks import array_hint, real_array, require
from hessframe.equations.forms import Equation, SpectralEquation
from hessframe.equations.shapes import SAMPLES, SMALLEST, SampledFunction
from hessframe.errors import InputError
from hessframe.fields import Data
from hessframe.machine.threads import call_user
from hessframe.numerics.inversion import TINY, solve_increasing

Function = Callable[[Floats], Any]


class Spectral(SpectralEquation):
    """G(Σ φ(λⱼ(D²u))) = f, with your own φ and G.

    Args:
        phi: A monotone NumPy function of one array, concave or convex.
        G: A monotone NumPy function of one array.
        f: Data.

    Examples:
        >>> exact = lambda x, y, z: x * x + y * y + z * z
        >>> u = hf.solve(hf.Spectral(np.log, np.exp, 8), hf.Ball(), hf.Dirichlet(exact), n=8)
        >>> assert np.allclose(u.values, exact(*u.points.T), atol=1e-5)
    """

    def __init__(self, phi: Function, G: Function, f: Data = 0) -> None:
        super().__init__(f)
        self._phi, self._G = phi, G
        inner = SampledFunction.of(partial(_call, phi, "phi"), SAMPLES, "phi", "λ")
        self._phi_sign = inner.direction()
        bend = self._phi_sign * inner.bend()
        self.sense, self.linear = bend or 1, not bend
        self._inside = float(np.median(inner.at))
        self._least_step = 1e8 * inner.resolution + TINY

        self._inner = inner.values
        self._tabulate()

    def in_dimension(self, dimension: int) -> Equation:
        new = super().in_dimension(dimension)
        if new is not self and isinstance(new, Spectral):
            new._tabulate()
        return new

    def _tabulate(self) -> None:
        """Tabulate G over the range of Σφ."""
        sums = self._dimension * self._inner
        sums = np.union1d(sums, SAMPLES[(sums.min() < SAMPLES) & (sums.max() > SAMPLES)])
        outer = SampledFunction.of(partial(_call, self._G, "G"), sums, "G", "Σφ")
        # With these signs, both φ and G rise.
        self._G_sign = self._phi_sign * outer.direction()
        self._sums = self._phi_sign * outer.at[:: self._phi_sign]
        self._results = np.maximum.accumulate(self._G_sign * outer.values[:: self._phi_sign])

    def phi(self, d: Floats) -> Floats:
        values = self._phi_sign * _call(self._phi, "phi", d)
        undefined = np.isnan(values)
        if undefined.any():
            values[undefined] = np.copysign(np.inf, d[undefined] - self._inside)
        return values

    def slope(self, d: Floats) -> Floats:
        size = np.abs(d)
        step = 1e-6 * size + 1e-9 * size.max(axis=0) + self._least_step
        above, below = self.phi(d + step), self.phi(d - step)
        slopes = (above - below) / (2 * step)
        edge = np.isinf(slopes)  # at an end of φ's domain, take a one-sided difference
        if edge.any():
            here = self.phi(d)
            slopes[edge] = (np.fmin(above - here, here - below) / step)[edge]
        return slopes

    def level(self, f: Floats) -> Floats:
        wanted = np.clip(np.nan_to_num(self._G_sign * f), self._results[0], self._results[-1])
        start = np.interp(wanted, self._results, self._sums)

        def excess(sums: Floats, which: Integers) -> Floats:
            sums = np.clip(sums, self._sums[0], self._sums[-1])
            found = self._G_sign * _call(self._G, "G", self._phi_sign * sums) - wanted[which]
            return np.where(np.abs(found) > 4e-16 * np.abs(wanted[which]), found, 0)

        sums = solve_increasing(excess, start, 0.02 * np.abs(start) + SMALLEST)
        return np.where(self._reaches(f), sums, np.nan)

    def require_solvable(self, points: Floats, f: Floats) -> None:
        low, high = sorted(self._G_sign * self._results[[0, -1]])
        rule = f"f must lie in the range of G(Σφ), which is about [{low:.6g}, {high:.6g}]"
        require(self._reaches(f), points, rule, f)

    def _reaches(self, f: Floats) -> Mask:
        """Return whether G takes the value f, or tends to it as exp(Σ log λ) tends to 0."""
        results, wanted = self._results, self._G_sign * f
        return (wanted >= 2 * results[0] - results[2]) & (wanted <= 2 * results[-1] - results[-3])

    def __repr__(self) -> str:
        phi, G = (getattr(each, "__name__", repr(each)) for each in (self._phi, self._G))
        return f"Spectral({phi}, {G}, {self.f!r})"


def _call(function: Function, name: str, argument: Floats) -> Floats:
    try:
        with np.errstate(all="ignore"):
            result = call_user(function, argument.copy())
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be a function of one NumPy array: {error}.{array_hint(error)}"
        ) from error
    values = real_array(result, name)
    if values.shape not in (argument.shape, ()):
        raise InputError(f"{name} must return the shape it is given, not {values.shape}")
    return np.broadcast_to(values, argument.shape)
