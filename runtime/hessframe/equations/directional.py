"""max over finitely many directions ν of −u_νν = f."""

import numpy as np
from numpy.typing import ArrayLike

from hessframe.arrays import Floats
from hessframe.checks import format_point, real_array, rows_of
from hessframe.equations.forms import BellmanEquation, Coefficients, DirectionalEquation, Slopes
from hessframe.errors import InputError
from hessframe.fields import Data, Field


class Directional(DirectionalEquation, BellmanEquation):
    """The greatest −u_νν over some directions ν equals f.

    Args:
        directions: One vector or a list of them. They are normalised.
        f: Data.

    Examples:
        >>> equation = hf.Directional([(1, 0, 0), (0, 1, 0)], -2)
        >>> exact = lambda x, y, z: x * x + 3 * y * y
        >>> u = hf.solve(equation, hf.Ball(), hf.Dirichlet(exact), n=8)
        >>> assert np.allclose(u.values, exact(*u.points.T), atol=1e-5)
    """

    def __init__(self, directions: ArrayLike, f: Data) -> None:
        self.directions, self.f = unit_directions(directions), Field(f, "f")

    def right_side(self, points: Floats) -> Floats:
        return self.f(points)

    def linearise(self, points: Floats, values: Floats, d: Floats) -> Slopes:
        least = np.arange(len(d))[:, None] == d.argmin(axis=0)
        return Slopes(-d.min(axis=0), least.astype(float), np.zeros_like(values))

    def coefficients(self, points: Floats) -> list[Coefficients]:
        f, count = self.f(points), len(points)
        drift, reaction = np.zeros(points.shape), np.zeros(count)
        return [
            Coefficients(np.tile(np.outer(direction, direction), (count, 1, 1)), drift, reaction, f)
            for direction in self.directions
        ]


def unit_directions(directions: ArrayLike) -> Floats:
    """Return one direction or several as the rows of an array, each of length 1."""
    rows = np.atleast_2d(real_array(directions, "directions"))
    if not rows.size:
        raise InputError("directions must hold at least one vector")
    vectors = rows_of(rows, "directions")
    sizes = np.abs(vectors).max(axis=1)
    if not sizes.all():
        zero = format_point(np.zeros(vectors.shape[1]))
        raise InputError(f"directions[{sizes.argmin()}] is {zero}, which has no direction")
    vectors /= sizes[:, None]
    return vectors / np.linalg.norm(vectors, axis=1)[:, None]
