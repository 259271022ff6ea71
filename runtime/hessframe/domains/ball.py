"""The ball |x − center| < radius."""

from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from hessframe.arrays import Floats
from hessframe.checks import format_point, point_of, positive_number
from hessframe.domains.queries.chords import quadric_chords
from hessframe.domains.queries.vectors import length, unit
from hessframe.domains.shape import ConvexShape


class Ball(ConvexShape):
    """The ball |x − center| < radius.

    Args:
        center: Three coordinates, or two for a disc.
        radius: A positive length.

    Examples:
        >>> domain = hf.Ball((1, 0, 0), 0.5)
        >>> domain.contains([(1.4, 0, 0), (0, 0, 0)]).tolist()
        [True, False]
    """

    def __init__(self, center: ArrayLike = (0, 0, 0), radius: float = 1) -> None:
        self.center = point_of(center, "center")
        self._dimension = len(self.center)
        self.radius = positive_number(radius, "radius")

    def __repr__(self) -> str:
        return f"Ball(center={format_point(self.center)}, radius={self.radius:g})"

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return self.center - self.radius, self.center + self.radius

    def nearest(self, points: Floats) -> tuple[Floats, Floats]:
        normals = unit(self._rows(points) - self.center)
        return self.center + self.radius * normals, normals

    def support(self, directions: Floats) -> Floats:
        directions = self._rows(directions)
        return directions @ self.center + self.radius * length(directions)

    def _clearance(self, *x: Floats) -> Floats:
        squares = ((along - middle) ** 2 for along, middle in zip(x, self.center, strict=True))
        return np.sqrt(reduce(np.add, squares)) - self.radius

    def _chords(self, origins: Floats, vectors: Floats) -> Floats:
        matrix, rounding = np.eye(self._dimension) / self.radius, self.rounding / self.radius
        return quadric_chords(origins, vectors, tuple(self.center), matrix, rounding)
