"""The solid circular cylinder, with flat ends."""

import numpy as np
from numpy.typing import ArrayLike

from hessframe.arrays import Floats
from hessframe.checks import finite_array, format_point, positive_number
from hessframe.domains.queries.chords import plane_chords, quadric_chords
from hessframe.domains.queries.patches import Patch, flat_patches
from hessframe.domains.queries.vectors import frame_about, length, rows, unit
from hessframe.domains.shape import ConvexShape, local_coordinates


class Cylinder(ConvexShape):
    """A cylinder that reaches `height` / 2 from `center` each way along `axis`.

    Args:
        center: The middle of the axis.
        radius: The greatest distance from the axis.
        height: The distance between the flat ends.
        axis: A vector of any length.

    Examples:
        >>> domain = hf.Cylinder(radius=0.5, height=4, axis=(1, 0, 0))
        >>> domain.contains([(1.9, 0, 0), (0, 0, 1)]).tolist()
        [True, False]
    """

    def __init__(
        self,
        center: ArrayLike = (0, 0, 0),
        radius: float = 1,
        height: float = 2,
        axis: ArrayLike = (0, 0, 1),
    ) -> None:
        self.center = finite_array(center, "center", (3,))
        self.radius = positive_number(radius, "radius")
        self.height = positive_number(height, "height")
        self.axis = finite_array(axis, "axis", (3,))
        self._frame = frame_about(self.axis)
        along = self._frame[:, 2]
        self._ends = np.array([[*along, self.height / 2], [*-along, self.height / 2]])

    def __repr__(self) -> str:
        return (
            f"Cylinder(center={format_point(self.center)}, radius={self.radius:g}, "
            f"height={self.height:g}, axis={format_point(self.axis)})"
        )

    def nearest(self, points: Floats) -> tuple[Floats, Floats]:
        local = (rows(points) - self.center) @ self._frame
        outwards = unit(local * [1, 1, 0])
        upwards = np.where(local[:, 2:] < 0, -1, 1) * np.array([0.0, 0.0, 1.0])
        past_wall = np.hypot(local[:, :1], local[:, 1:2]) - self.radius
        past_end = np.abs(local[:, 2:]) - self.height / 2
        wall = past_wall >= past_end
        rim = np.minimum(past_wall, past_end) > 0
        radial = self.radius + np.where(wall | rim, 0, past_wall)
        axial = self.height / 2 + np.where(~wall | rim, 0, past_end)
        normals = np.where(wall, outwards, upwards)
        clear = rim & (np.maximum(past_wall, past_end) > self.rounding)
        normals = np.where(clear, unit(past_wall * outwards + past_end * upwards), normals)
        feet = radial * outwards + axial * upwards
        return self.center + feet @ self._frame.T, normals @ self._frame.T

    def support(self, directions: Floats) -> Floats:
        directions = rows(directions)
        local = directions @ self._frame
        reach = self.radius * length(local[:, :2]) + self.height / 2 * np.abs(local[:, 2])
        return directions @ self.center + reach

    def _clearance(self, *x: Floats) -> Floats:
        u, v, w = local_coordinates(self.center, self._frame, x)
        wall, end = np.sqrt(u * u + v * v) - self.radius, np.abs(w) - self.height / 2
        outside = np.sqrt(np.maximum(wall, 0) ** 2 + np.maximum(end, 0) ** 2)
        return outside + np.minimum(np.maximum(wall, end), 0)

    def _chords(self, origins: Floats, vectors: Floats) -> Floats:
        matrix = rows((self._frame * [1, 1, 0]).T / self.radius)
        center, rounding = tuple(self.center), self.rounding / self.radius
        tube = quadric_chords(origins, vectors, center, matrix, rounding)
        slab = plane_chords(origins, vectors, self.center, self._ends, self.rounding)
        enter, leave = np.maximum(tube[:, 0], slab[:, 0]), np.minimum(tube[:, 1], slab[:, 1])
        with np.errstate(invalid="ignore"):
            missed = (enter - leave) * length(vectors) > self.rounding
        return np.where(missed[:, None], np.inf, np.column_stack([enter, leave]))

    def _patches(self) -> list[Patch]:
        return [self._tube, *flat_patches(self.center, self._ends)]

    def _tube(self, points: Floats) -> tuple[Floats, Floats]:
        across = (points - self.center) @ self._frame * [1, 1, 0]
        return length(across) - self.radius, unit(across) @ self._frame.T
