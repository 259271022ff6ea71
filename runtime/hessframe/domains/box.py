"""The box lower < x < upper. Along a periodic axis it has no faces, and goes on for ever."""

from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from hessframe.arrays import Floats
from hessframe.checks import corners_of, format_point
from hessframe.domains.queries.chords import plane_chords
from hessframe.domains.queries.patches import Patch, flat_patches
from hessframe.domains.queries.vectors import length, unit
from hessframe.domains.shape import ConvexShape
from hessframe.errors import InputError


class Box(ConvexShape):
    """The box lower < x < upper, with its sides along the axes.

    Args:
        lower: The corner with the least coordinates: three, or two in the plane.
        upper: The opposite corner.
        periodic: The axes that wrap, such as "xy". A shape that is subtracted repeats along them.

    Examples:
        >>> domain = hf.Box((0, 0, 0), (2, 1, 1))
        >>> domain.contains([(2, 1, 0.5), (1, 2, 0)]).tolist()
        [True, False]
        >>> pores = hf.Box((0, 0), (1, 1), periodic="xy") - hf.Ball((0, 0), 0.3)
        >>> pores.contains([(0.9, 0.9), (7.5, 0.5)]).tolist()
        [False, True]
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike, periodic: str = "") -> None:
        self.lower, self.upper = corners_of(lower, upper)
        self._dimension = len(self.lower)
        self._periodic = _axes(periodic, "xyz"[: self._dimension])
        self.periodic = "".join("xyz"[axis] for axis in self._periodic)
        self._walled = [axis for axis in range(self._dimension) if axis not in self._periodic]
        outward = np.eye(self._dimension)[self._walled]
        offsets = np.r_[-self.lower[self._walled], self.upper[self._walled]]
        self._planes = np.column_stack([np.vstack([-outward, outward]) + 0.0, offsets])

    def __repr__(self) -> str:
        periodic = f", periodic={self.periodic!r}" if self.periodic else ""
        return f"Box(lower={format_point(self.lower)}, upper={format_point(self.upper)}{periodic})"

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return self.lower.copy(), self.upper.copy()

    def nearest(self, points: Floats) -> tuple[Floats, Floats]:
        points, axes = self._rows(points), self._walled
        if not axes:
            return np.full_like(points, np.nan), np.full_like(points, np.nan)
        lower, upper, across = self.lower[axes], self.upper[axes], points[:, axes]
        feet = points.copy()
        feet[:, axes] = np.clip(across, lower, upper)
        face = np.hstack([lower - across, across - upper]).argmax(axis=1)
        outside = length(points - feet) > self.rounding
        normals = np.where(outside[:, None], unit(points - feet), self._planes[face, :-1])
        feet[np.arange(len(points)), np.tile(axes, 2)[face]] = np.r_[lower, upper][face]
        return feet, normals

    def support(self, directions: Floats) -> Floats:
        directions = self._rows(directions)
        return np.maximum(directions * self.lower, directions * self.upper).sum(axis=1)

    def _linearize(self, points: Floats) -> tuple[Floats, Floats]:
        if not self._walled:
            return self.distance(points), unit(0 * points)
        return super()._linearize(points)

    def _patches(self) -> list[Patch]:
        return flat_patches(np.zeros(self._dimension), self._planes)

    def _clearance(self, *x: Floats) -> Floats:
        if not self._walled:
            return 0 * sum(x, np.zeros(())) - self._size  # NaN where a coordinate is not finite
        gaps = [np.maximum(self.lower[a] - x[a], x[a] - self.upper[a]) for a in self._walled]
        outside = np.sqrt(reduce(np.add, (np.maximum(gap, 0) ** 2 for gap in gaps)))
        return outside + np.minimum(reduce(np.maximum, gaps), 0)

    def _chords(self, origins: Floats, vectors: Floats) -> Floats:
        center = np.zeros(self._dimension)
        return plane_chords(origins, vectors, center, self._planes, self.rounding)


def _axes(periodic: str, names: str) -> tuple[int, ...]:
    if not isinstance(periodic, str) or set(periodic.lower()) - set(names):
        raise InputError(f"periodic must name some of the axes {names!r}, not {periodic!r:.40}")
    return tuple(axis for axis, name in enumerate(names) if name in periodic.lower())
