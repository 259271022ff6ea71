"""The inside of closed chains of segments in the plane."""

from collections.abc import Iterable, Mapping
from typing import Any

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
    """A polygon in the plane, which need not be convex, and may have holes.

    Args:
        vertices: An array (m, 2), in order either way round. Or a polygon of shapely or GeoJSON,
            which brings its own holes.
        holes: The vertices of each hole. No edges may cross or touch.

    Examples:
        >>> domain = hf.Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
        >>> domain.contains([(0.5, 1.5), (1.5, 1.5)]).tolist()
        [True, False]
    """

    _dimension = 2

    def __init__(self, vertices: ArrayLike | Any, holes: Iterable[ArrayLike] = ()) -> None:
        outer, *inner = _rings_of(vertices)
        if not isinstance(holes, Iterable):
            raise InputError(f"holes must be a list of arrays of vertices, not {holes!r:.60}")
        self.vertices = _ring(outer, "vertices")
        self.holes = tuple(_ring(hole, f"holes[{k}]") for k, hole in enumerate([*holes, *inner]))
        self._outline = Outline.of(self.vertices, *self.holes)
        self._require_simple()
        self._require_holes_inside()
        normals = [_normals(self.vertices), *(-_normals(hole) for hole in self.holes)]
        self._normals = np.zeros(self._outline.corners.shape)  # of the edge from each corner
        self._normals[self._outline.edges] = np.vstack(normals)

    def __repr__(self) -> str:
        holes = f", {len(self.holes)} hole{'s' * (len(self.holes) > 1)}" * bool(self.holes)
        return f"Polygon({len(self.vertices)} vertices{holes})"

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return self.vertices.min(axis=0), self.vertices.max(axis=0)

    @property
    def convex(self) -> bool:
        following = np.roll(np.diff(self._outline.corners, axis=0), -1, axis=0)
        return not self.holes and bool((dot(self._normals[:-1], following) <= self.rounding).all())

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
        if len(edges := self._outline.edges) > _FEW_EDGES:  # their pairs would be too many to try
            return super()._patches()
        offsets = dot(self._normals, self._outline.corners - self.vertices[0])
        return flat_patches(self.vertices[0], np.column_stack([self._normals, offsets])[edges])

    def _require_simple(self) -> None:
        """Raise an `InputError` if edges cross or touch.

        Each edge, with its first vertex but not its last, must meet the outline exactly once.
        """
        corners, begins = self._outline.corners, self._outline.edges
        starts, edges = corners[begins], corners[begins + 1] - corners[begins]
        which, t = meetings(self._outline, starts, edges, self.rounding)
        slack = 4 * self.rounding / length(edges)[which]
        on = (t > -slack) & (t < 1 - slack)
        crowded = np.flatnonzero(on & (np.bincount(which[on], minlength=len(edges))[which] > 1))
        if len(crowded):
            at = crowded[t[crowded].argmax()]
            place = format_point(starts[which[at]] + t[at] * edges[which[at]])
            raise InputError(f"vertices must go once round an area, but edges meet at {place}")

    def _require_holes_inside(self) -> None:
        """Refuse a hole outside the polygon, or in another. No edges meet, so one vertex tells."""
        firsts = np.array([hole[0] for hole in self.holes]).reshape(-1, 2)
        for k, ring in enumerate([self.vertices, *self.holes] if self.holes else []):
            inside = nearest_edges(Outline.of(ring), firsts)[2]
            wrong = inside & (np.arange(len(firsts)) != k - 1) if k else ~inside
            if wrong.any():
                place = f"in holes[{k - 1}]" if k else "outside the polygon"
                raise InputError(f"holes[{wrong.argmax()}] lies {place}")


def _rings_of(given: Any) -> list[Any]:
    """Return the vertices of the outline, and then of each hole."""
    shape = getattr(given, "__geo_interface__", given)
    if not isinstance(shape, Mapping):
        return [given]
    kind = shape.get("type")
    if kind == "Feature":
        return _rings_of(shape.get("geometry") or {})
    if kind == "Polygon" and len(shape.get("coordinates", ())):
        return [[point[:2] for point in ring] for ring in shape["coordinates"]]  # less any height
    parts = shape.get("features") or shape.get("geometries") or []
    if kind == "MultiPolygon":
        parts = [{"type": "Polygon", "coordinates": part} for part in shape.get("coordinates", ())]
    if len(parts) == 1:
        return _rings_of(parts[0])
    advice = (
        f" of {len(parts)} parts: make a Polygon of each, and join them with |" if parts else ""
    )
    raise InputError(f"vertices must be one polygon that is not empty, not a {kind}{advice}")


def _ring(vertices: ArrayLike, name: str) -> Floats:
    """Return `vertices` with none repeated."""
    points = finite_array(vertices, name, (None, 2))
    # An outline that is closed by a formula returns to its start only up to rounding.
    same = 1e-13 * np.ptp(points, axis=0).max() if len(points) else 0
    points = points[length(np.roll(points, -1, axis=0) - points) > same]
    if len(points) < 3:
        raise InputError(f"{name} must hold at least 3 distinct points, not {len(points)}")
    return points


def _normals(ring: Floats) -> Floats:
    """Return the normals of a ring's edges that point out of it."""
    outward = (np.roll(ring, -1, axis=0) - ring)[:, ::-1] * (1, -1)
    return unit(outward) * np.sign(dot(ring - ring[0], outward).sum())
