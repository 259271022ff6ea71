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
from hessframe.hull.triangulation import PlanarHull

ROUNDING = 1e-5  # in cells: so far within a flat face, a point is within the samples' hull


class EnvelopeTrace:
    __name__ = "envelope"

    def __init__(self, g: Field, domain: Domain, n: int) -> None:
        lattice = domain._lattice(n)
        self._g, self._h = Field(g.data, "g, with no boundary given,"), lattice.h
        points = Surface.of(domain, n * n).points
        points = np.vstack([points, np.unique(on_edges(domain, points, lattice.h), axis=0)])
        heights, self._middle = self._g(points), points.mean(axis=0)
        if not domain.convex:  # a hollow lies within the hull, so the inside counts too
            inner = lattice.points(np.argwhere(np.ones(lattice.thin.shape, bool)))
            inner = inner[domain.contains(inner)]
            inner = inner[np.isfinite(values := g(inner))]
            points = np.vstack([points, inner])
            heights = np.append(heights, values[np.isfinite(values)])
        places = self._in_cells(points)
        self._hull: PlanarHull | SolidHull
        if domain._dimension == 2:
            low, high = self._in_cells(np.array(domain.bounds))
            self._hull = PlanarHull(np.column_stack([places, heights]), low - 1, high + 1)
        else:
            self._hull = SolidHull(places, heights)
        # In space a curved boundary may hold straight lines. Only this far within are the samples
        # about such a line dense enough to show its envelope.
        self._depth = ROUNDING if domain._dimension == 2 else 2 / n

    def __call__(self, *x: Floats) -> Floats:
        """Return g, less its excess over the hull of its samples, extrapolated from within."""
        points = np.column_stack(x)
        order = np.lexsort(np.floor(self._in_cells(points) / 4).T)  # each is near the last
        values, points = self._g(points), points[order]
        inward = self._middle - points
        inward *= self._h / np.maximum(np.linalg.norm(inward, axis=1, keepdims=True), self._h)
        near, far = (self._excess(points + k * self._depth * inward) for k in (1, 2))
        excess = np.where(np.isfinite(near), 2 * near - far, far)
        values[order] -= np.where(np.isfinite(excess), np.maximum(excess, 0), 0)
        return values

    def _excess(self, points: Floats) -> Floats:
        """Return by how much g lies over the hull, or NaN beyond that."""
        return np.maximum(self._g.unchecked(points) - self._hull_at(self._in_cells(points)), 0)

    def _hull_at(self, places: Floats) -> Floats:
        if isinstance(self._hull, PlanarHull):
            return self._hull.at(places)
        count = len(places)
        before = (np.arange(count, dtype=np.int32) - 1)[:, None].repeat(3, axis=1)
        return self._hull.at(places, np.full(count, -1), np.zeros((count, 3)), before)

    def _in_cells(self, points: Floats) -> Floats:
        return (points - self._middle) / self._h
