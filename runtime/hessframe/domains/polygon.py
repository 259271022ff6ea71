"""The inside of a closed chain of segments in the plane."""

import numpy as np
from numpy.typing import ArrayLike

from hessframe.arrays import Floats
from hessframe.checks import finite_array, format_point
from hessframe.domains.queries.outlines import Outline, meetings, nearest_edges
from hessframe.domains.queries.patches import Patch, flat_patches
from hessframe.domains.queries.vectors import dot, length, padded_rows, unit
from hessframe.domains.shape import Shape
from hessframe.errors import InputError

_FEW_EDGES = 40


class Polygon(Shape):
    """A polygon in the plane, which need not be convex. Subtract another to make a hole.

    Args:
        vertices: An array (m, 2), in order either way round. The edges must not cross or touch.

    Examples:
        >>> domain = hf.Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
        >>> domain.contains([(0.5, 1.5), (1.5, 1.5)]).tolist()
        [True, False]
    """

    _dimension = 2

    def __init__(self, vertices: ArrayLike) -> None:
        points = finite_array(vertices, "vertices", (None, 2))
        # An outline that is closed by a formula returns to its start only up to rounding.
        same = 1e-13 * np.ptp(points, axis=0).max() if len(points) else 0
        points = points[length(np.roll(points, -1, axis=0) - points) > same]
        if len(points) < 3:
            raise InputError(f"vertices must hold at least 3 distinct points, not {len(points)}")
        self.vertices, self._outline = points, Outline.of(points)
        edges = np.diff(self._outline.corners, axis=0)
        self._require_simple(edges)
        outward = edges[:, ::-1] * (1, -1)
        self._normals = unit(outward) * np.sign(dot(points - points[0], outward).sum())

    def __repr__(self) -> str:
        return f"Polygon({len(self.vertices)} vertices)"

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return self.vertices.min(axis=0), self.vertices.max(axis=0)

    @property
    def convex(self) -> bool:
        following = np.roll(np.diff(self._outline.corners, axis=0), -1, axis=0)
        return bool((dot(self._normals, following) <= self.rounding).all())

    def nearest(self, points: Floats) -> tuple[Floats, Floats]:
        points = self._rows(points)
        edges, feet, inside = nearest_edges(self._outline, points)
        offsets, normals = np.where(inside, -1, 1)[:, None] * (points - feet), self._normals[edges]
        aside = np.abs(dot(offsets, normals[:, ::-1] * (1, -1))) > 4 * self.rounding  # at a vertex
        return feet, np.where(aside[:, None], unit(offsets), normals)

    def support(self, directions: Floats) -> Floats:
        return np.array([(self.vertices @ each).max() for each in self._rows(directions)])

    def first_exit(self, origins: Floats, vectors: Floats) -> Floats:
        return self._crossings(self._rows(origins), self._rows(vectors)).min(axis=1)

    def _clearance(self, *x: Floats) -> Floats:
        grid = np.stack(np.broadcast_arrays(*x), axis=-1)
        points = self._rows(grid.reshape(-1, 2))
        _, feet, inside = nearest_edges(self._outline, points)
        return (np.where(inside, -1, 1) * length(points - feet)).reshape(grid.shape[:-1])

    def _crossings(self, origins: Floats, vectors: Floats) -> Floats:
        origins, vectors = self._rows(origins), self._rows(vectors)
        segments, t = meetings(self._outline, origins, vectors, self.rounding)
        near = (t > 0) & (t < 2)
        return self._on_segment(padded_rows(segments[near], t[near], len(origins)), vectors)

    def _patches(self) -> list[Patch]:
        if len(self.vertices) > _FEW_EDGES:  # their pairs would be too many to try
            return super()._patches()
        offsets = dot(self._normals, self.vertices - self.vertices[0])
        return flat_patches(self.vertices[0], np.column_stack([self._normals, offsets]))

    def _require_simple(self, edges: Floats) -> None:
        """Raise an `InputError` if edges cross or touch.

        Each edge, with its first vertex but not its last, must meet the outline exactly once.
        """
        which, t = meetings(self._outline, self.vertices, edges, self.rounding)
        slack = 4 * self.rounding / length(edges)[which]
        on = (t > -slack) & (t < 1 - slack)
        crowded = np.flatnonzero(on & (np.bincount(which[on], minlength=len(edges))[which] > 1))
        if len(crowded):
            at = crowded[t[crowded].argmax()]
            place = format_point(self.vertices[which[at]] + t[at] * edges[which[at]])
            raise InputError(f"vertices must go once round an area, but edges meet at {place}")
