"""The solid within closed surfaces of triangles, which may overlap, touch and cross themselves.

Winding numbers of the given faces say what is inside. Every other query goes to the true boundary,
which is cut out of those faces once, so an assembly costs a query no more than a plain mesh does.
"""

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.domains.domain import Domain
from hessframe.domains.mesh.boundary import true_boundary
from hessframe.domains.mesh.nesting import cavity_owners
from hessframe.domains.mesh.pieces import cut_faces
from hessframe.domains.mesh.shells import find_shells
from hessframe.domains.queries.distance_bounds import HALF_DIAGONAL, extend_bound
from hessframe.domains.queries.triangle_queries import Shells
from hessframe.domains.queries.triangles import Triangles
from hessframe.domains.queries.vectors import dot, length, padded_rows, rows, unit
from hessframe.lattice import Lattice

_EXACT_CELLS = 1.8  # a survey is exact this far from the surface, which exceeds a cell's diagonal
# A segment through an edge meets both of its widened faces. Two hits are one crossing if they are
# within _SAME_POINT slacks, or within _SAME_WAY slacks and both enter or both leave.
_SAME_POINT, _SAME_WAY = 4, 1000
# A step across a joint is tilted by this, or it could run along a second joint at a right angle.
_LEAN = np.array([0.31, 0.23, 0.37])


class Polyhedron(Domain):
    """The solid within closed `faces` (k, 3). `surface` is its boundary, with outward `normals`."""

    _exact = True

    def __init__(self, vertices: Floats, faces: Integers, name: str) -> None:
        faces, labels, oriented, handedness = find_shells(vertices, faces)
        self._given = given = Triangles(vertices[faces])
        labels = labels[given.order]
        pieces = cut_faces(given, labels)
        shells = Shells(labels, oriented, np.arange(len(oriented)))
        self._shells = shells._replace(
            owners=cavity_owners(given, shells, handedness, pieces, name)
        )
        self.surface, self.normals, self._joints = true_boundary(given, self._shells, pieces, name)
        corners = self.surface.corners
        self._lower, self._upper = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return self._lower.copy(), self._upper.copy()

    def distance(self, points: Floats) -> Floats:
        gaps = length(rows(points) - self.surface.nearest(points)[0])
        return np.where(self.encloses(points), -gaps, gaps)

    def contains(self, points: Floats) -> Mask:
        points = rows(points)
        inside = self.encloses(points)
        inside[~inside] = self.surface.nearest(points[~inside], 2 * self.rounding)[1] >= 0
        return inside

    def survey(self, lattice: Lattice, reach: float) -> Floats:
        cells = self.surface.gaps(lattice, _EXACT_CELLS * lattice.h)
        cells /= lattice.h
        inside = self.encloses_lattice(lattice)
        return extend_bound(cells, cells <= HALF_DIAGONAL, inside, lattice.h, reach)

    def nearest(self, points: Floats) -> tuple[Floats, Floats]:
        points = rows(points)
        feet, faces = self.surface.nearest(points)
        offsets, normals = points - feet, self.normals[faces]
        sideways = length(offsets - dot(offsets, normals)[:, None] * normals)
        creased = np.flatnonzero(sideways > 4 * self.rounding)
        signs = np.where(self.encloses(points[creased]), -1, 1)
        normals[creased] = signs[:, None] * unit(offsets[creased])
        return feet, normals

    def first_exit(self, origins: Floats, vectors: Floats) -> Floats:
        return self.surface.hits(origins, vectors)[0]

    def encloses(self, points: Floats) -> Mask:
        """Return whether each point is inside. On the boundary it may be either."""
        points = rows(points)
        inside = self._given.encloses(points, self._shells)
        if self._joints is not None:
            inside[~inside] = self._in_joint(self._joints, points[~inside])
        return inside

    def encloses_lattice(self, lattice: Lattice) -> Mask:
        inside = self._given.encloses_lattice(lattice, self._shells)
        if self._joints is not None:
            reach = 2 * self._joints.slack
            near = ~inside & (self._joints.gaps(lattice, 2 * reach) < reach)
            inside[near] = self._in_joint(self._joints, lattice.points(np.argwhere(near)))
        return inside

    def _in_joint(self, joints: Triangles, points: Floats) -> Mask:
        """Return whether each point is in a gap that rounding leaves between touching parts."""
        faces = joints.nearest(points, 2 * joints.slack)[1]
        near = faces >= 0
        steps = 8 * joints.slack * (joints.normals[faces[near]] + _LEAN)
        ahead, behind = (
            self._given.encloses(points[near] + way * steps, self._shells) for way in (1, -1)
        )
        near[near] = ahead & behind
        return near

    def _linearize(self, points: Floats) -> tuple[Floats, Floats]:
        feet, normals = self.nearest(points)
        return dot(points - feet, normals), normals

    def _crossings(self, origins: Floats, vectors: Floats) -> Floats:
        active = np.arange(len(origins))
        after: Floats = np.zeros(len(origins))
        segments, found = [active[:0]], [after[:0]]
        slacks = length(vectors) / self.surface.slack  # the length of each segment, in slacks
        last, was_leaving = np.full(len(origins), -np.inf), np.zeros(len(origins), dtype=bool)
        while len(active):
            t, faces = self.surface.hits(origins[active], vectors[active], after)
            met = faces >= 0
            active, after = active[met], t[met]
            leaving = dot(self.normals[faces[met]], vectors[active]) > 0
            least = np.where(leaving == was_leaving[active], _SAME_WAY, _SAME_POINT)
            new = after - last[active] > least / np.maximum(slacks[active], 1)
            last[active], was_leaving[active] = after, leaving
            segments.append(active[new])
            found.append(after[new])
        return padded_rows(np.concatenate(segments), np.concatenate(found), len(origins))
