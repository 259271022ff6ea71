"""F(x, u, d) = 0 with the user's F, in the second derivatives d[j] = u_νⱼνⱼ.

F is differentiated by central differences. Its `arguments` are the rows d[0], d[1], …, then u.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hessframe.arrays import Floats, Integers
from hessframe.checks import format_point, require
from hessframe.equations.directional import unit_directions
from hessframe.equations.forms import DirectionalEquation, Slopes
from hessframe.equations.probing import Probe
from hessframe.errors import InputError
from hessframe.fields import Field
from hessframe.numerics.inversion import TINY, solve_increasing

STEP = 1e-6  # of the differences, relative to the arguments
LENGTHENINGS = 24  # of that step, each by 10⁴: enough to get from TINY to any scale


class DirectionalFunction(DirectionalEquation):
    """F(x, y, z, u, d) = 0, where `d[j]` is the second derivative along the direction j.

    Args:
        F: A function of arrays, in the plane F(x, y, u, d). It must not rise as any d[j] grows,
            nor fall as u grows.
        directions: A list of vectors. They are normalised.

    Examples:
        >>> equation = hf.DirectionalFunction(lambda x, y, z, u, d: 6 - d.sum(axis=0), np.eye(3))
        >>> exact = lambda x, y, z: x * x + y * y + z * z
        >>> u = hf.solve(equation, hf.Ball(), hf.Dirichlet(exact), n=8)
        >>> assert np.allclose(u.values, exact(*u.points.T), atol=1e-5)
    """

    def __init__(self, F: Callable[..., Any], directions: ArrayLike) -> None:
        if not callable(F):
            raise InputError(f"F must be a function F(x, y, z, u, d), not {F!r:.80}")
        self.F, self.directions = Field(F, "F"), unit_directions(directions)

    def right_side(self, points: Floats) -> Floats:
        return np.zeros(len(points))

    def linearise(self, points: Floats, values: Floats, d: Floats) -> Slopes:
        residual, arguments = self.F(points, values, d), np.vstack([d, values])
        by_d = self._slopes(points, arguments, slice(0, -1), residual, lengthen=True)
        by_u = self._slopes(points, arguments, slice(-1, None), residual, not values.any())
        slopes = Slopes(residual, np.maximum(-by_d, 0), np.maximum(by_u[0], 0))
        return self._steepened(points, arguments, slopes)

    def require_elliptic(self, points: Floats) -> None:
        probe = self._probe(points)
        faults = {f"rises as d[{j}]": probe.rises(j) for j in range(len(self.directions))}
        for fault, wrong in (faults | {"falls as u": probe.falls(-1)}).items():
            if wrong.any():
                at = wrong.argmax()
                d, u = probe.arguments[:-1, at], probe.arguments[-1, at]
                raise InputError(
                    f"F is not elliptic: it {fault} grows, at {format_point(probe.points[at])} "
                    f"with u = {u:.3g}, d = {format_point(d)}. "
                    "It must not rise with any d[j], nor fall with u: is its sign reversed?"
                )
        if not probe.changes.any():
            # Raises an error that names a NaN.
            self.F(probe.points, probe.arguments[-1], probe.arguments[:-1])
            raise InputError("F depends on neither d nor u, so the equation says nothing of u")

    def fixes_constant(self, points: Floats) -> bool:
        return self._probe(points).depends_on_u

    def fingerprint(self, points: Floats, noise: Floats) -> list[Floats]:
        rows = range(len(self.directions) + 1)
        arguments = np.array([np.roll(noise[row % len(noise)], row) for row in rows])
        return [self.directions, self._at(points, arguments)]

    def _at(self, points: Floats, arguments: Floats) -> Floats:
        return self.F.unchecked(points, arguments[-1], arguments[:-1])

    def _probe(self, points: Floats) -> Probe:
        return Probe.of(self._at, points, len(self.directions) + 1)

    def _slopes(
        self, points: Floats, arguments: Floats, rows: slice, residual: Floats, lengthen: bool
    ) -> Floats:
        """Return ∂F/∂arguments[rows], by central differences.

        With `lengthen`, the steps grow for as long as every change is lost in rounding.
        """
        sizes = np.abs(arguments[rows])
        steps = STEP * (sizes + (sizes.mean() or TINY))
        units = np.eye(len(arguments))[rows, :, None]

        def changes(steps: Floats) -> Floats:
            moves = units * steps[:, None]
            return np.array(
                [
                    self._at(points, arguments + by) - self._at(points, arguments - by)
                    for by in moves
                ]
            )

        found = changes(steps)
        require(np.isfinite(found.sum(axis=0)), points, "F must be finite for every u and d")
        for _ in range(LENGTHENINGS if lengthen else 0):
            if np.abs(found).max() > 1e-10 * np.abs(residual).max():
                break
            longer = changes(1e4 * steps)
            if not np.isfinite(longer).all():
                break
            found, steps = longer, 1e4 * steps
        return found / (2 * steps)

    def _steepened(self, points: Floats, arguments: Floats, slopes: Slopes) -> Slopes:
        """Return `slopes`, taken from the secant to the root where Newton's step overshoots.

        The step is along d + t·(1, …, 1). Without this the iterates diverge for an F that levels
        off, as arctan does.
        """
        residual, weights, reaction = slopes
        total = weights.sum(axis=0)
        along = np.append(np.ones(len(weights)), 0)[:, None]
        newton = residual / np.where(total > 0, total, np.inf)
        after = self._at(points, arguments + along * newton)
        overshoots = after * np.sign(residual) < -0.5 * np.abs(residual)
        flat = (total == 0) & (reaction == 0) & (residual != 0)
        size = np.abs(arguments[:-1]).max(axis=0)
        far = np.flatnonzero(flat | (overshoots & (np.abs(newton) > 1e-3 * size)))
        if not len(far):
            return slopes

        def excess(t: Floats, which: Integers) -> Floats:
            return -self._at(points[far[which]], arguments[:, far[which]] + along * t)

        reach = np.maximum(size[far], TINY)
        t = np.abs(solve_increasing(excess, np.zeros(len(far)), reach))
        secant = np.abs(residual[far]) / np.where(t > 0, t, reach)
        shares = weights[:, far] + flat[far]
        weights[:, far] = shares * secant / shares.sum(axis=0)
        return slopes
