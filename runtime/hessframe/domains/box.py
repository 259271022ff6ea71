"""The box lower < x < upper."""

import numpy as np
from numpy.typing import ArrayLike

from hessframe.arrays import Floats
from hessframe.checks import finite_array, format_point, require_ordered
from hessframe.domains.queries.chords import plane_chords
from hessframe.domains.queries.patches import Patch, flat_patches
from hessframe.domains.queries.vectors import length, rows, unit
from hessframe.domains.shape import ConvexShape

_NORMALS = np.vstack([-np.eye(3), np.eye(3)]) + 0.0


class Box(ConvexShape):
    """The box lower < x < upper, with its sides along the axes.

    Args:
        lower: The corner with the least coordinates.
        upper: The opposite corner.

    Examples:
        >>> domain = hf.Box((0, 0, 0), (2, 1, 1))
        >>> domain.contains([(2, 1, 0.5), (1, 2, 0)]).tolist()
        [True, False]
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower = finite_array(lower, "lower", (3,))
        self.upper = finite_array(upper, "upper", (3,))
        require_ordered(self.lower, self.upper)
        self._planes = np.column_stack([_NORMALS, np.r_[-self.lower, self.upper]])

    def __repr__(self) -> str:
        return f"Box(lower={format_point(self.lower)}, upper={format_point(self.upper)})"

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return self.lower.copy(), self.upper.copy()

    def nearest(self, points: Floats) -> tuple[Floats, Floats]:
        points = rows(points)
        feet = np.clip(points, self.lower, self.upper)
        face = np.hstack([self.lower - points, points - self.upper]).argmax(axis=1)
        outside = length(points - feet) > self.rounding
        normals = np.where(outside[:, None], unit(points - feet), _NORMALS[face])
        feet[np.arange(len(points)), face % 3] = np.r_[self.lower, self.upper][face]
        return feet, normals

    def support(self, directions: Floats) -> Floats:
        directions = rows(directions)
        return np.maximum(directions * self.lower, directions * self.upper).sum(axis=1)

    def _patches(self) -> list[Patch]:
        return flat_patches(np.zeros(3), self._planes)

    def _clearance(self, x: Floats, y: Floats, z: Floats) -> Floats:
        a, b, c = (
            np.maximum(low - along, along - high)
            for along, low, high in zip((x, y, z), self.lower, self.upper, strict=True)
        )
        outside = np.sqrt(np.maximum(a, 0) ** 2 + np.maximum(b, 0) ** 2 + np.maximum(c, 0) ** 2)
        return outside + np.minimum(np.maximum(np.maximum(a, b), c), 0)

    def _chords(self, origins: Floats, vectors: Floats) -> Floats:
        return plane_chords(origins, vectors, np.zeros(3), self._planes, self.rounding)
