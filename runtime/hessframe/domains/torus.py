"""The solid torus: the points within `minor` of a circle of radius `major`."""

import numpy as np
from numpy.typing import ArrayLike

from hessframe.arrays import Floats
from hessframe.checks import finite_array, format_point, positive_number
from hessframe.domains.queries.vectors import frame_about, length, rows, unit
from hessframe.domains.shape import Shape, local_coordinates
from hessframe.errors import InputError
from hessframe.lattice import Lattice


class Torus(Shape):
    """The ring of the points within `minor` of a circle of radius `major`.

    Args:
        center: That of the circle.
        major: The radius of the circle.
        minor: The radius of the tube.
        axis: A normal to the plane of the circle.

    Examples:
        >>> domain = hf.Torus(major=1, minor=0.25)
        >>> domain.contains([(1.2, 0, 0), (0, 0, 0)]).tolist()
        [True, False]
    """

    _march_steps = 4  # the level is a true distance, so long steps miss no crossing

    def __init__(
        self,
        center: ArrayLike = (0, 0, 0),
        major: float = 1,
        minor: float = 0.25,
        axis: ArrayLike = (0, 0, 1),
    ) -> None:
        self.center = finite_array(center, "center", (3,))
        self.major = positive_number(major, "major")
        self.minor = positive_number(minor, "minor")
        if self.minor >= self.major:
            raise InputError(f"minor must be less than major, but {minor:g} ≥ {major:g}")
        self.axis = finite_array(axis, "axis", (3,))
        self._frame = frame_about(self.axis)
        self._slopes = Lattice(self.center, self.major, (1, 1, 1)), np.ones((1, 1, 1))

    def __repr__(self) -> str:
        return (
            f"Torus(center={format_point(self.center)}, major={self.major:g}, "
            f"minor={self.minor:g}, axis={format_point(self.axis)})"
        )

    def nearest(self, points: Floats) -> tuple[Floats, Floats]:
        local = (rows(points) - self.center) @ self._frame
        core = self.major * unit(local * [1, 1, 0])
        outwards = core / self.major
        # Built in the plane of the axis, so that rounding cannot tilt it along the ring.
        radial = length(local[:, :2])[:, None] - self.major
        normals = unit(radial * outwards + local * [0, 0, 1], outwards)
        return self.center + (core + self.minor * normals) @ self._frame.T, normals @ self._frame.T

    def support(self, directions: Floats) -> Floats:
        directions = rows(directions)
        across = length(directions @ self._frame[:, :2])
        return directions @ self.center + self.major * across + self.minor * length(directions)

    def _clearance(self, *x: Floats) -> Floats:
        u, v, w = local_coordinates(self.center, self._frame, x)
        return np.sqrt((np.sqrt(u * u + v * v) - self.major) ** 2 + w * w) - self.minor
