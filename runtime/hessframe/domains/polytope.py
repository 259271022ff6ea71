"""The convex hull of a set of points."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hessframe.arrays import Floats, Integers
from hessframe.checks import rows_of
from hessframe.domains.polygon import Polygon
from hessframe.domains.queries.chords import plane_chords
from hessframe.domains.queries.patches import Patch, flat_patches
from hessframe.domains.queries.triangles import Triangles
from hessframe.domains.queries.vectors import unit
from hessframe.domains.shape import ConvexShape
from hessframe.errors import InputError
from hessframe.machine.compiler import kernel

_FEW_FACES = 40


class Polytope(ConvexShape):
    """The convex hull of some points.

    Args:
        points: An array (m, 3), not all in one plane; or (m, 2), not all on one line.

    Examples:
        >>> domain = hf.Polytope([(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)])
        >>> domain.contains([(0.2, 0.2, 0.2), (0.5, 0.5, 0.5)]).tolist()
        [True, False]
    """

    def __init__(self, points: ArrayLike) -> None:
        from scipy.spatial import ConvexHull, QhullError

        points = rows_of(points, "points")
        self._dimension = points.shape[1]
        if len(points) <= self._dimension:
            least = self._dimension + 1
            raise InputError(f"points must hold at least {least} points, not {len(points)}")
        self._middle = (points.min(axis=0) + points.max(axis=0)) / 2
        scale = float(np.ptp(points, axis=0).max()) or 1.0
        try:
            hull = ConvexHull((points - self._middle) / scale)
        except QhullError:
            flat = "in one plane" if self._dimension == 3 else "on one line"
            raise InputError(f"points lie {flat}, so their hull is empty") from None
        self.vertices = points[hull.vertices]
        self._corners = points[hull.simplices]
        # Qhull repeats a plane for each triangle of its face.
        self._planes = np.unique(hull.equations, axis=0) * np.append(
            np.ones(self._dimension), -scale
        )

    def __repr__(self) -> str:
        return f"Polytope({len(self.vertices)} vertices, {len(self._planes)} faces)"

    def distance(self, points: Floats) -> Floats:
        return self._linearize(self._rows(points))[0]

    def nearest(self, points: Floats) -> tuple[Floats, Floats]:
        points = self._rows(points)
        heights, faces = _highest_planes(points - self._middle, self._planes)
        normals = self._planes[faces, :-1]
        feet = points - heights[:, None] * normals
        # Outside, the foot on the highest plane may lie beyond the edges of its face.
        astray = np.flatnonzero(heights > self.rounding)
        astray = astray[~self.contains(feet[astray])]
        if len(astray):
            feet[astray] = self._surface.nearest(points[astray])[0]
            normals[astray] = unit(points[astray] - feet[astray], normals[astray])
        return feet, normals

    def support(self, directions: Floats) -> Floats:
        planes = np.column_stack([self.vertices, np.zeros(len(self.vertices))])
        return _highest_planes(self._rows(directions), planes)[0]

    @cached_property
    def _surface(self) -> Triangles | Polygon:
        return Triangles(self._corners) if self._dimension == 3 else Polygon(self.vertices)

    def _clearance(self, *x: Floats) -> Floats:
        grid = np.stack(np.broadcast_arrays(*x), axis=-1) - self._middle
        points = self._rows(grid.reshape(-1, self._dimension))
        return _highest_planes(points, self._planes)[0].reshape(grid.shape[:-1])

    def _chords(self, origins: Floats, vectors: Floats) -> Floats:
        return plane_chords(origins, vectors, self._middle, self._planes, self.rounding)

    def _patches(self) -> list[Patch]:
        if len(self._planes) > _FEW_FACES:  # their pairs and triples would be too many to try
            return super()._patches()
        return flat_patches(self._middle, self._planes)


@kernel
def _highest_planes(points: Floats, planes: Floats) -> tuple[Floats, Integers]:
    """Return each point's greatest normal·point − offset over `planes`, and that plane's row."""
    heights, faces = np.empty(len(points)), np.empty(len(points), dtype=np.int64)
    last = points.shape[1]
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2] if last == 3 else 0.0
        best, face = planes[0, 0] * x + planes[0, 1] * y + planes[0, 2] * z - planes[0, last], 0
        for j in range(1, len(planes)):
            height = planes[j, 0] * x + planes[j, 1] * y + planes[j, 2] * z - planes[j, last]
            if height > best:
                best, face = height, j
        heights[i], faces[i] = best, face
    return heights, faces
