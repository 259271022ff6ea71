"""The convex envelope of a function over a domain, at points of its boundary.

With these values for Dirichlet data, the envelope inside is the plain one: the greatest convex
function below g. They lie under g wherever the boundary is flat along some line, or hollow.
"""

import numpy as np

from hessframe.arrays import Floats
from hessframe.domains import Domain
from hessframe.domains.quadrature import Surface
from hessframe.fields import Field
from hessframe.hull.envelope import on_edges
from hessframe.hull.solid import SolidHull
from hessframe.lattice import lifted

ROUNDING = 1e-6  # in cells: so far within a flat face, a point is within the samples' hull


class EnvelopeTrace:
    __name__ = "envelope"

    def __init__(self, g: Field, domain: Domain, n: int) -> None:
        lattice = domain._lattice(n)
        self._g, self._h = Field(g.data, "g, with no boundary given,"), lattice.h
        points = Surface.of(domain, 2 * n * n).points
        points = np.vstack([points, np.unique(on_edges(domain, points, lattice.h), axis=0)])
        heights, self._middle = self._g(points), points.mean(axis=0)
        if not domain.convex:  # a hollow lies within the hull, so the inside counts too
            inner = lattice.points(np.argwhere(np.ones(lattice.thin.shape, bool)))
            inner = inner[domain.contains(inner)]
            inner = inner[np.isfinite(values := g(inner))]
            points = np.vstack([points, inner])
            heights = np.append(heights, values[np.isfinite(values)])
        places = self._in_cells(points)
        if domain._dimension == 2:  # the two ends of a prism
            places = np.vstack([np.add(places, (0, 0, z)) for z in (-1, 1)])
            heights = np.tile(heights, 2)
        self._hull = SolidHull(places, heights)
        # A curved boundary lies beyond the hull of its samples, by about 1/n cells at most.
        self._depths = ROUNDING, 1 / (4 * n), 4 / n, 1.0

    def __call__(self, *x: Floats) -> Floats:
        """Return g, less what it exceeds the hull of its samples by a little further in."""
        points = np.column_stack(x)
        values, inward = self._g(points), self._middle - points
        inward *= self._h / np.maximum(np.linalg.norm(inward, axis=1, keepdims=True), self._h)
        left = np.lexsort(np.floor(self._in_cells(points) / 4).T)  # each is near the last
        for depth in self._depths:
            within, count = points[left] + depth * inward[left], len(left)
            before = (np.arange(count, dtype=np.int32) - 1)[:, None].repeat(3, axis=1)
            hull = self._hull.at(
                self._in_cells(within), np.full(count, -1), np.zeros((count, 3)), before
            )
            excess = self._g.unchecked(within) - hull
            values[left] -= np.where(np.isfinite(excess), np.maximum(excess, 0), 0)
            if not len(left := left[np.isnan(hull)]):
                break
        return values

    def _in_cells(self, points: Floats) -> Floats:
        return lifted((points - self._middle) / self._h)
