"""Points of a boundary, found where segments cross it, and a search among them for the best.

Nothing here needs a derivative, so creases, corners and kinks are no harder than smooth parts.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.domains.queries.vectors import dot, unit
from hessframe.errors import InputError

if TYPE_CHECKING:
    from hessframe.domains.domain import Domain

# Offsets of the lines within their cells, which keep them out of planes of symmetry.
_OFFSETS = (0.4142, 0.5772, 0.6180)
_PLANAR_SHARE = 10  # times as many lines fit side by side in the plane, for less work


@dataclass(frozen=True, eq=False)
class BoundarySamples:
    """Sample `points` (m, 3) on the boundary of `domain`, about `spacing` apart."""

    domain: Domain
    points: Floats
    spacing: float

    @classmethod
    def of(cls, domain: Domain, lower: Floats, upper: Floats, lines: int = 40) -> BoundarySamples:
        """Return the crossings of `lines`² lines along each axis, or of more if they find few."""
        lower, upper = np.asarray(lower, dtype=float), np.asarray(upper, dtype=float)
        while True:
            points = _scan(domain, lower, upper, lines)
            if len(points) >= lines or (len(points) and lines > 100):
                return cls(domain, points, float((upper - lower).max()) / lines)
            if lines > 100:
                raise InputError(f"the domain is empty, or too small to find: {domain!r}")
            lines *= 3

    @cached_property
    def tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points)

    @cached_property
    def convex(self) -> bool:
        """Whether the tangent plane at each sample has all the others on its inner side."""
        points = self.points - self.points.mean(axis=0)
        normals = self.domain._linearize(self.points)[1]
        others = points[:: 1 + len(points) // 1500]
        heights, widths = dot(points, normals), np.ptp(points, axis=0)
        for start in range(0, len(points), 1024):
            block = slice(start, start + 1024)
            excess = (normals[block] @ others.T).max(axis=1) - heights[block]
            # The slack admits the ripple of a level set that is interpolated from samples.
            if (excess > 2e-3 * np.abs(normals[block]) @ widths).any():
                return False
        return True

    def extremes(self, directions: Floats, trials: int = 384, precision: float = 1e-7) -> Floats:
        """Return for each direction the point of the boundary that lies furthest along it."""
        middle = self.points.mean(axis=0)
        best = [
            np.argsort((middle - self.points) @ direction)[: trials // 8]
            for direction in directions
        ]
        directions = unit(directions)

        def depth(points: Floats, which: Integers) -> Floats:
            return dot(middle - points, directions[which, None])

        return self.search(self.points[np.array(best)], depth, trials, precision)

    def search(
        self,
        starts: Floats,
        cost: Callable[[Floats, Integers], Floats],
        trials: int,
        precision: float,
    ) -> Floats:
        """Return for each of m problems the boundary point of least cost near `starts` (m, k, 3).

        `cost(points, which)` takes (len(which), j, 3) and is a length. Each round lays `trials`
        random segments near the best k points so far, and keeps the best k of what they meet.
        The segments shrink when a round gains little, down to `precision` of the domain's size.
        """
        domain, dimension, random = self.domain, starts.shape[2], np.random.default_rng(0)
        best, active = starts.copy(), np.arange(len(starts))
        radius = np.full(len(starts), 2 * self.spacing)
        parents = (starts.shape[1] * np.linspace(0, 1, trials, endpoint=False) ** 2).astype(int)
        for _ in range(100):
            scatter, heading = random.normal(size=(2, trials, dimension))
            vectors = 3 * radius[active, None, None] * unit(heading)
            origins = best[active][:, parents] + radius[active, None, None] * scatter / 2
            # The best points line a crease, if there is one, so their differences lead along it.
            ahead, behind = random.integers(starts.shape[1], size=(2, trials // 2))
            origins[:, 1::2] += best[active][:, ahead] - best[active][:, behind]
            origins -= vectors / 2
            segments = origins.reshape(-1, dimension), vectors.reshape(-1, dimension)
            t = domain._crossings(*segments).min(axis=1)
            t = np.where(np.isfinite(t), t, np.nan).reshape(len(active), trials, 1)
            points = np.hstack([best[active], origins + t * vectors])
            costs = cost(points, active)
            order = np.argsort(costs, axis=1)[:, : starts.shape[1]]  # NaN sorts last
            best[active] = np.take_along_axis(points, order[..., None], axis=1)
            gain = costs[:, 0] - np.nanmin(costs, axis=1)
            radius[active] *= np.where(gain > radius[active] / 4, 1, 0.55)
            active = active[radius[active] > max(precision * domain._size, 10 * domain.rounding)]
            if not len(active):
                break
        return best[:, 0]


def _scan(domain: Domain, lower: Floats, upper: Floats, lines: int) -> Floats:
    sides, dimension = upper - lower, len(lower)
    lines *= _PLANAR_SHARE if dimension == 2 else 1
    starts, vectors = [], []
    for axis, way in enumerate(np.eye(dimension)):
        fractions = [(np.arange(lines) + offset) / lines for offset in _OFFSETS[:dimension]]
        fractions[axis] = np.array([-0.01])
        shares = np.stack(np.meshgrid(*fractions), axis=-1).reshape(-1, dimension)
        starts.append(lower + sides * shares)
        vectors.append(np.tile(1.02 * sides * way, (len(shares), 1)))
    origins, steps = np.vstack(starts), np.vstack(vectors)
    t = domain._crossings(origins, steps)
    line, column = np.nonzero(np.isfinite(t))
    return origins[line] + t[line, column, None] * steps[line]
