"""Equations in the second derivatives d[j] = u_νⱼνⱼ along finitely many directions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hessframe.arrays import Floats
from hessframe.checks import finite_array, format_point, real_array, require
from hessframe.domains import Domain
from hessframe.equations.forms import BellmanEquation, Coefficients, DirectionalEquation, Slopes
from hessframe.errors import InputError
from hessframe.fields import Data, Field

STEP = 1e-6  # of central differences, relative to the arguments


class Directional(DirectionalEquation, BellmanEquation):
    """max over the ν of −u_νν = f. The directions, one or a list, are normalised."""

    def __init__(self, directions: Any, f: Data) -> None:
        self.directions, self.f = unit_directions(directions), Field(f, "f")

    def right_side(self, points: Floats) -> Floats:
        return self.f(points)

    def linearise(self, points: Floats, values: Floats, d: Floats) -> Slopes:
        least = np.arange(len(d))[:, None] == d.argmin(axis=0)
        return Slopes(-d.min(axis=0), least.astype(float), np.zeros_like(values))

    def coefficients(self, points: Floats) -> list[Coefficients]:
        f, count = self.f(points), len(points)
        drift, reaction = np.zeros((count, 3)), np.zeros(count)
        return [
            Coefficients(np.tile(np.outer(direction, direction), (count, 1, 1)), drift, reaction, f)
            for direction in self.directions
        ]


class DirectionalFunction(DirectionalEquation):
    """F(x, y, z, u, d) = 0, with `d[j]` = u_νⱼνⱼ along the normalised `directions`.

    F must not rise as any d[j] grows, nor fall as u grows: −d[0] − d[1] − f, for instance.
    """

    def __init__(self, F: Callable[..., Any], directions: Any) -> None:
        if not callable(F):
            raise InputError(f"F must be a function F(x, y, z, u, d), not {F!r}")
        self.F, self.directions = Field(F, "F"), unit_directions(directions)

    def right_side(self, points: Floats) -> Floats:
        return np.zeros(len(points))

    def linearise(self, points: Floats, values: Floats, d: Floats) -> Slopes:
        residual = self.F(points, values, d)
        arguments = np.vstack([d, values])
        slopes = np.empty_like(arguments)
        for index in range(len(arguments)):
            size = np.abs(d if index < len(d) else values).mean()
            step = STEP * (np.abs(arguments[index]) + (size or 1.0))
            slopes[index] = self._slope(points, arguments, index, step, residual)
        return Slopes(residual, np.maximum(-slopes[:-1], 0), np.maximum(slopes[-1], 0))

    def require_elliptic(self, domain: Domain) -> None:
        points = np.random.default_rng(0).uniform(*domain.bounds, (4096, 3))
        points = points[domain.contains(points)]
        for index, change, points_, arguments in self._probes(points) if len(points) else ():
            wrong = change < 0 if index == len(self.directions) else change > 0
            if wrong.any():
                at = int(wrong.argmax())
                fault = "falls as u" if index == len(self.directions) else f"rises as d[{index}]"
                raise InputError(
                    f"F is not elliptic: it {fault} grows, at {format_point(points_[at])} with "
                    f"u = {arguments[-1, at]:.3g}, d = {format_point(arguments[:-1, at])}. "
                    "It must not rise with any d[j], nor fall with u: is its sign reversed?"
                )

    def fixes_constant(self, points: Floats) -> bool:
        *_, (_, change, _, _) = self._probes(points)
        return bool((change > 0).any())

    def _at(self, points: Floats, arguments: Floats) -> Floats:
        return self.F.unchecked(points, arguments[-1], arguments[:-1])

    def _slope(
        self, points: Floats, arguments: Floats, index: int, step: Floats, residual: Floats
    ) -> Floats:
        """∂F/∂arguments[index], with a longer step where rounding would swallow the change."""
        step = np.maximum(step, 0)
        for _ in range(3):
            above, below = arguments.copy(), arguments.copy()
            above[index] += step
            below[index] -= step
            change = self._at(points, above) - self._at(points, below)
            require(np.isfinite(change), points, "F must be finite for every u and d")
            if index == len(arguments) - 1 or np.abs(change).max() >= 1e-9 * np.abs(residual).max():
                return change / (2 * step)
            step = step * 1e4
        return change / (2e-4 * step)

    def _probes(self, points: Floats) -> list[tuple[int, Floats, Floats, Floats]]:
        """How F changes, beyond rounding, as each of d[0], d[1], …, u grows from random values."""
        random = np.random.default_rng(0)
        points = points[random.integers(len(points), size=4096)]
        sizes = 10 ** random.uniform(-3, 3, len(points))
        arguments = sizes * random.normal(size=(len(self.directions) + 1, len(points)))
        base = self._at(points, arguments)
        probes = []
        for index in range(len(arguments)):
            moved = arguments.copy()
            moved[index] += 0.1 * sizes
            with np.errstate(invalid="ignore"):
                change = self._at(points, moved) - base
            change[~(np.abs(change) > 1e-9 * (np.abs(base) + sizes))] = 0
            probes.append((index, change, points, arguments))
        return probes


def unit_directions(directions: Any) -> Floats:
    vectors = finite_array(
        np.atleast_2d(real_array(directions, "directions")), "directions", (None, 3)
    )
    if not len(vectors):
        raise InputError("directions must hold at least one vector")
    sizes = np.abs(vectors).max(axis=1)
    if not sizes.all():
        raise InputError(f"directions[{sizes.argmin()}] is (0, 0, 0), which has no direction")
    vectors /= sizes[:, None]
    return vectors / np.linalg.norm(vectors, axis=1)[:, None]
