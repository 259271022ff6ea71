"""det D²u = f with u convex, in Bellman form:

    max over A ⪰ 0 with tr A = 1 of  3 (f det A)^⅓ − tr(A D²u)  = 0.

For a frame with second derivatives dⱼ the maximum is −t, where t ≤ min dⱼ and Π (dⱼ − t) = f, and
its weights are proportional to 1/(dⱼ − t). So the iteration needs no convex start. In the plane,
each 3 is a 2.
"""

from contextlib import suppress
from functools import reduce

import numpy as np

from hessframe.arrays import Floats
from hessframe.checks import format_point, require
from hessframe.equations.forms import Equation, SpectralEquation, Tangent
from hessframe.equations.probing import Probe
from hessframe.errors import InputError
from hessframe.fields import Data
from hessframe.machine.compiler import kernel
from hessframe.numerics.eigen import determinants

SIGNATURES = {
    2: "(x, y), (x, y, u), (x, y, u, p) or (x, y, u, px, py)",
    3: "(x, y, z), (x, y, z, u), (x, y, z, u, p) or (x, y, z, u, px, py, pz)",
}
DETERMINANT_ROUNDING = 1e-17  # at trace 1. The cube root would magnify it to 1e-6.


class MongeAmpere(SpectralEquation):
    """The Monge–Ampère equation, det D²u = f with u convex.

    Args:
        f: Data, or a function `f(x, y, z, u)`, `f(x, y, z, u, p)` or `f(x, y, z, u, px, py, pz)`,
            where p is ∇u. It must not be negative, nor fall as u grows. In the plane it has no z.

    Examples:
        >>> exact = lambda x, y, z: x * x + y * y + z * z
        >>> u = hf.solve(hf.MongeAmpere(8), hf.Ball(), hf.Dirichlet(exact), n=8)
        >>> assert np.allclose(u.values, exact(*u.points.T), atol=1e-5)
    """

    eigenvalue = "scale"
    product = True
    phi_edge = 0.0

    def __init__(self, f: Data) -> None:
        super().__init__(f)
        if len(self.f.arguments) == 6 or len(self.f.arguments) > 7:
            raise InputError(f"f must take {SIGNATURES[3]}")
        self._read_signature()

    def in_dimension(self, dimension: int) -> Equation:
        if dimension == self._dimension:
            return self
        # In the plane, the argument z of an f written for space would be taken for u.
        if len(self.f.arguments) > 5 or self.f.arguments[2:3] == ("z",):
            raise InputError(f"domain has 2 dimensions, so f must take {SIGNATURES[2]}")
        new = self._with({"_dimension": dimension})
        new._read_signature()
        return new

    def _read_signature(self) -> None:
        self._beyond = len(self.f.arguments) - self._dimension  # arguments after the coordinates
        self.needs_values, self.needs_gradient = self._beyond > 0, self._beyond > 1

    def phi(self, d: Floats) -> Floats:
        return d

    def slope(self, d: Floats) -> Floats:
        return np.ones_like(d)

    def source(self, points: Floats, values: Floats, gradient: Floats | None) -> Floats:
        f = self._f(points, values, gradient)
        require(np.isfinite(f), points, f"{self.f.name} must be finite", f)
        require(f >= 0, points, f"{self.f.name} must not be negative", f)
        return f

    def require_solvable(self, points: Floats, f: Floats) -> None:
        require(f >= 0, points, "f must not be negative", f)

    def require_elliptic(self, points: Floats) -> None:
        super().require_elliptic(points)
        # An f such as u² passes, since u may stay where f rises.
        probe = self._probe(points)
        if probe is not None and probe.falls(-1).any() and not probe.rises(-1).any():
            at = probe.falls(-1).argmax()
            raise InputError(
                f"f must not fall as u grows, but does at {format_point(probe.points[at])} with "
                f"u = {probe.arguments[-1, at]:.3g}. There may then be several solutions, or none"
            )

    def fixes_constant(self, points: Floats) -> bool:
        probe = self._probe(points)
        return probe is not None and probe.depends_on_u

    def fingerprint(self, points: Floats, noise: Floats) -> list[Floats]:
        if self.needs_values:  # f need not be valid for a u that is never reached
            return [self._f(points, noise[0], noise)]
        return super().fingerprint(points, noise)

    def level(self, f: Floats) -> Floats:
        return np.cbrt(f) if self._dimension == 3 else np.sign(f) * np.sqrt(np.abs(f))

    def tangent(self, d: Floats, level: Floats) -> Tangent:
        best = _best_weights if len(d) == 3 else _best_planar_weights
        weights = best(np.ascontiguousarray(d), np.ascontiguousarray(level))
        gain = len(d) * self.level(reduce(np.multiply, weights))
        return Tangent(weights, np.zeros_like(gain), gain)

    def is_flat(self, level: Floats) -> bool:
        return not level.any()

    def best_gain(self, matrices: Floats, gain: Floats) -> Floats:
        products = determinants(matrices, self._dimension) - DETERMINANT_ROUNDING
        return self._dimension * self.level(np.maximum(products, 0))

    def _f(self, points: Floats, values: Floats, gradient: Floats | None) -> Floats:
        more = [values] if self.needs_values else []
        if self.needs_values and self.needs_gradient and gradient is not None:
            more += [gradient] if self._beyond == 2 else list(gradient)
        return self.f.unchecked(points, *more)

    def _probe(self, points: Floats) -> Probe | None:
        """Return a probe of f, or None if f takes no u or rejects the probe's arguments.

        A `Sampled` function of ∇u may reject them.
        """
        if self.needs_values:
            with suppress(InputError):
                count = self._dimension + 1
                return Probe.of(lambda x, rows: self._f(x, rows[-1], rows[:-1]), points, count)
        return None


@kernel
def _best_planar_weights(d: Floats, level: Floats) -> Floats:
    weights = np.empty_like(d)
    for i in range(d.shape[1]):
        gap = abs(d[0, i] - d[1, i])
        gap /= max(level[i], 1e-12 * gap, 1e-290)
        s = 2 / (gap + np.sqrt(gap * gap + 4))  # the root of (gap + s)·s = 1
        greater = int(d[1, i] > d[0, i])
        weights[greater, i], weights[1 - greater, i] = s / (gap + 2 * s), (gap + s) / (gap + 2 * s)
    return weights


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
