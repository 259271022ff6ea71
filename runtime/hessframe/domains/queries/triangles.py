"""A set of triangles in a tree of bounding boxes, and the questions that a mesh asks of it.

The tree is complete and implicit: node 1 is the root, node i has the children 2i and 2i + 1, and
each leaf holds `LEAF` consecutive triangles. Coordinates are taken from the middle of the set.
"""

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.domains.queries.triangle_queries import (
    LEAF,
    Shells,
    Tree,
    closest,
    enclosed,
    hits,
    stamp,
)
from hessframe.domains.queries.vectors import dot, length, rows, unit
from hessframe.lattice import Lattice
from hessframe.machine.threads import in_blocks

_BLOCK = 1 << 13
_MANY_FACES = 30_000
# Vertical rays are offset by this fraction of the rounding, so that they do not run along edges.
_ASIDE = np.array([0.3719, 0.2357, 0])


class Triangles:
    """Triangles in a tree of boxes, numbered as in `self.corners`, which is `corners[self.order]`.

    Args:
        corners: (m, 3, 3).
        normals: Those (m, 3) about which the corners turn, if known better than from the corners.
        slack: The width of the cracks between faces, if that is more than rounding.
    """

    def __init__(self, corners: Floats, normals: Floats | None = None, slack: float = 0.0) -> None:
        lower, upper = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
        self.middle = (lower + upper) / 2
        self.rounding = float(1e-13 * (upper - lower).max() + 2e-15 * np.abs(corners).max())
        self.slack = max(slack, self.rounding)
        self.order = _tree_order(corners - self.middle)
        self.corners = corners[self.order]
        centred = self.corners - self.middle
        planes = _planes(centred, None if normals is None else normals[self.order], self.rounding)
        self.normals = planes[:, 0, :3]  # by the order of the corners; NaN for a face without area
        self.tree = Tree(_boxes(centred, 2 * self.slack), centred, planes)

    def nearest(self, points: Floats, reach: float = np.inf) -> tuple[Floats, Integers]:
        """Return the nearest point and its face, or NaN and −1 if there is none within `reach`."""
        points = rows(points) - self.middle
        feet, faces = np.empty_like(points), np.empty(len(points), dtype=np.int64)

        def fill(start: int, stop: int) -> None:
            closest(self.tree, points[start:stop], reach, feet[start:stop], faces[start:stop])

        in_blocks(fill, len(points), _BLOCK)
        return feet + self.middle, faces

    def gaps(self, lattice: Lattice, reach: float) -> Floats:
        """Return the distance from each lattice point to the faces, capped at `reach`."""
        squares, origin = np.full(lattice.shape, reach * reach), lattice.origin - self.middle

        def fill(start: int, stop: int) -> None:
            stamp(self.tree, origin, lattice.h, reach, start, squares[start:stop])

        in_blocks(fill, len(squares), 16)
        return np.sqrt(squares, out=squares)

    def hits(
        self, origins: Floats, vectors: Floats, after: float | Floats = 0.0
    ) -> tuple[Floats, Integers]:
        """Return each segment's first hit: the least t in (`after`, 1], or inf, and the face."""
        origins, vectors = rows(origins), rows(vectors)
        t = np.array(np.broadcast_to(after, len(origins)), dtype=float)
        faces = np.empty(len(origins), dtype=np.int64)

        def fill(start: int, stop: int) -> None:
            block = slice(start, stop)
            centred = origins[block] - self.middle
            hits(
                self.tree,
                centred,
                vectors[block],
                self.rounding,
                self.slack,
                t[block],
                faces[block],
            )

        in_blocks(fill, len(origins), _BLOCK)
        return t, faces

    def encloses(self, points: Floats, shells: Shells) -> Mask:
        """Return whether each point is in the solid of `shells`. On a face it may be either."""
        return self._enclosed(rows(points), np.zeros(1), shells)[:, 0]

    def encloses_lattice(self, lattice: Lattice, shells: Shells) -> Mask:
        """Return `encloses` at every lattice point, with one ray for each column."""
        x, y, z = lattice.axes
        feet = np.stack(np.meshgrid(x, y, z[:1], indexing="ij"), axis=-1).reshape(-1, 3)
        return self._enclosed(feet, lattice.h * np.arange(len(z)), shells).reshape(lattice.shape)

    def _enclosed(self, points: Floats, lifts: Floats, shells: Shells) -> Mask:
        points = points - self.middle + self.rounding * _ASIDE
        inside = np.empty((len(points), len(lifts)), dtype=bool)

        def fill(start: int, stop: int) -> None:
            enclosed(self.tree, shells, points[start:stop], lifts, inside[start:stop])

        in_blocks(fill, len(points), _BLOCK // 4)
        return inside


def _leaf_count(faces: int) -> int:
    return 1 << (-(-faces // LEAF) - 1).bit_length()


def _tree_order(corners: Floats) -> Integers:
    """Return the faces' order in the tree, halving each node by position along an axis or by size.

    Halving by size sets the long faces of CAD parts apart. Each way is tried, and that with the
    smallest boxes is kept. Among very many faces that takes too long, and the longest axis serves.
    """
    lower, upper = corners.min(axis=1), corners.max(axis=1)
    keys = [*(lower + upper).T, length(upper - lower)]
    ranks = np.argsort(np.argsort(keys, axis=1, kind="stable"), axis=1)
    places = np.arange(len(corners))
    order, span = places, LEAF * _leaf_count(len(corners))

    def sides(order: Integers, span: int) -> Floats:
        starts = places[::span]
        highest = np.maximum.reduceat(upper[order], starts, axis=-2)
        return highest - np.minimum.reduceat(lower[order], starts, axis=-2)

    while span > LEAF:
        node = places // span
        if len(order) > _MANY_FACES:
            longest = sides(order, span).argmax(axis=1)[node]
            order = order[np.argsort(ranks[longest, order] + node * len(order))]
        else:
            trials = order[np.argsort(ranks[:, order] + node * len(order), axis=1)]
            halves = sides(trials, span // 2)
            costs = dot(halves, np.roll(halves, 1, axis=2)) * np.bincount(places // (span // 2))
            best = np.add.reduceat(costs, np.arange(0, costs.shape[1], 2), axis=1).argmin(axis=0)
            order = trials[best[node], places]
        span //= 2
    return order


def _boxes(corners: Floats, padding: float) -> Floats:
    """Return each node's lower and upper corner, (nodes, 2, 3). An empty node has lower > upper."""
    leaves, starts = _leaf_count(len(corners)), np.arange(0, len(corners), LEAF)
    lower, upper = np.full((2 * leaves, 3), np.inf), np.full((2 * leaves, 3), -np.inf)
    lower[leaves : leaves + len(starts)] = np.minimum.reduceat(corners.min(axis=1), starts)
    upper[leaves : leaves + len(starts)] = np.maximum.reduceat(corners.max(axis=1), starts)
    while leaves > 1:
        lower[leaves // 2 : leaves] = lower[leaves : 2 * leaves].reshape(-1, 2, 3).min(axis=1)
        upper[leaves // 2 : leaves] = upper[leaves : 2 * leaves].reshape(-1, 2, 3).max(axis=1)
        leaves //= 2
    return np.stack([lower - padding, upper + padding], axis=1)


def _planes(corners: Floats, normals: Floats | None, rounding: float) -> Floats:
    """Return (m, 4, 4) rows (normal, offset): a face's plane, then one out through each edge."""
    edges = np.roll(corners, -1, axis=1) - corners
    across = np.cross(edges[:, 0], edges[:, 1])
    longest = edges[np.arange(len(edges)), length(edges).argmax(axis=1)]
    wide = length(across) > rounding / 4 * length(longest)
    if normals is None:
        # Rounding tilts a sliver's cross product along its length, and its ends leave the plane.
        along = unit(longest)
        normals = unit(across - dot(across, along)[:, None] * along)
    normals = np.where(wide[:, None], normals, np.nan)[:, None]
    normals = np.hstack([normals, np.cross(unit(edges), normals)])
    return np.dstack([normals, dot(normals, corners[:, [0, 0, 1, 2]])])
