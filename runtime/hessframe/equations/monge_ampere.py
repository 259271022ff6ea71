"""det D²u = f with u convex, in Bellman form:

    max over A ⪰ 0 with tr A = 1 of  3 (f det A)^⅓ − tr(A D²u)  = 0.

For a frame with second derivatives dⱼ the maximum is −t, where t ≤ min dⱼ and Π (dⱼ − t) = f, and
its weights are proportional to 1/(dⱼ − t). So the iteration needs no convex start.
"""

import numpy as np

from hessframe.arrays import Floats
from hessframe.checks import require
from hessframe.compiler import kernel
from hessframe.equations.forms import SpectralEquation, Tangent
from hessframe.errors import InputError
from hessframe.fields import Data


class MongeAmpere(SpectralEquation):
    """det D²u = f, u convex. It needs f ≥ 0.

    f is data, or a function `f(x, y, z, u)` or `f(x, y, z, u, p)`, where `p[0]`, `p[1]`, `p[2]` are
    the components of ∇u. It must not fall as u grows.
    """

    eigenvalue = "scale"
    product = True
    _arguments = 3

    def __init__(self, f: Data) -> None:
        super().__init__(f)
        self._arguments = self.f.arguments
        if self._arguments > 7 or self._arguments == 6:
            raise InputError("f must take (x, y, z), (x, y, z, u) or (x, y, z, u, p)")

    @property
    def needs_values(self) -> bool:  # type: ignore[override]
        return self._arguments > 3

    @property
    def needs_gradient(self) -> bool:  # type: ignore[override]
        return self._arguments > 4

    def phi(self, d: Floats) -> Floats:
        return d

    def slope(self, d: Floats) -> Floats:
        return np.ones_like(d)

    def source(self, points: Floats, values: Floats, gradient: Floats | None) -> Floats:
        f = self._f(points, values, gradient)
        require(np.isfinite(f), points, f"{self.f.name} must be finite", f)
        require(f >= 0, points, f"{self.f.name} must not be negative", f)
        return f

    def fixes_constant(self, points: Floats) -> bool:
        if not self.needs_values:
            return False
        slopes, zero = np.ones((3, len(points))), np.zeros(len(points))
        return bool(
            (self._f(points, zero + 1, slopes) != self._f(points, zero + 0.5, slopes)).any()
        )

    def level(self, f: Floats) -> Floats:
        return np.cbrt(f)

    def tangent(self, d: Floats, level: Floats) -> Tangent:
        weights = _best_weights(np.ascontiguousarray(d), np.ascontiguousarray(level))
        gain = 3 * np.cbrt(weights[0] * weights[1] * weights[2])
        return Tangent(weights, np.zeros_like(gain), gain)

    def curvature(self, level: Floats) -> Floats:
        return np.maximum(level, 0)

    def _f(self, points: Floats, values: Floats, gradient: Floats | None) -> Floats:
        more = [values] if self.needs_values else []
        if gradient is not None and self._arguments > 4:
            more += [gradient] if self._arguments == 5 else list(gradient)
        return self.f.unchecked(points, *more)


@kernel
def _best_weights(d: Floats, level: Floats) -> Floats:
    weights = np.empty_like(d)
    for i in range(d.shape[1]):
        least = min(d[0, i], d[1, i], d[2, i])
        a, b, c = d[0, i] - least, d[1, i] - least, d[2, i] - least
        # In units of the level, Newton's method descends to the root s of (a+s)(b+s)(c+s) = 1.
        unit = max(level[i], 1e-12 * (a + b + c), 1e-290)
        a, b, c = a / unit, b / unit, c / unit
        total, pairs = a + b + c, a * b + b * c + c * a
        s = min(1.0, 2 / (pairs + np.sqrt(pairs * pairs + 4 * total)))
        for _ in range(4):
            s -= (((s + total) * s + pairs) * s - 1) / ((3 * s + 2 * total) * s + pairs)
        a, b, c = a + s, b + s, c + s
        scale = 1 / (a * b + b * c + c * a)
        weights[0, i], weights[1, i], weights[2, i] = b * c * scale, c * a * scale, a * b * scale
    return weights
