"""Whether a lattice is fine enough for a mesh, and if not, which is.

Rays from points of the surface, along the inward normal, measure the thickness there. Where that is
under two cells, the lattice's nodes are examined. They fail if they miss a whole part, if they miss
a wall with parallel sides and a fair share of the surface, or if they fall into more pieces than
the mesh has. A wedge's edge and a tiny detail do none of these.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.checks import format_point
from hessframe.domains.mesh.polyhedron import Polyhedron
from hessframe.domains.queries.vectors import dot, length, unit
from hessframe.errors import InputError
from hessframe.lattice import Lattice

_RAYS = 2048
_FAIR_SHARE = 0.02
_PARALLEL = np.cos(np.radians(2))
_MOST_POINTS = 3e7  # a larger lattice is not examined


@dataclass(frozen=True, eq=False)
class Walls:
    """The thickness of a mesh, measured by rays. Each array has one entry for each ray."""

    domain: Polyhedron
    middles: Floats  # the midpoint of the ray's path through the solid
    thickness: Floats
    parallel: Mask  # whether it leaves by a face parallel to its own
    share: Floats  # the fraction of the surface's area for which the ray stands
    shells: Integers

    @classmethod
    def of(cls, domain: Polyhedron, corners: Floats, shells: Integers) -> Walls:
        across = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        areas = length(across) / length(across).sum()
        # Half of the rays go by area, and half by count, which finds small parts and narrow necks.
        odds = (areas + (areas > 0) / np.count_nonzero(areas)) / 2
        faces = np.searchsorted(np.cumsum(odds), (np.arange(_RAYS) + 0.5) / _RAYS)
        weights = np.random.default_rng(0).dirichlet(np.ones(3), _RAYS)
        starts = np.einsum("ij,ijk->ik", weights, corners[faces])
        step = 1e3 * domain.rounding * unit(across[faces])
        ahead, behind = domain.contains(starts + step), domain.contains(starts - step)
        real = ahead != behind
        faces, step = faces[real], np.where(ahead[:, None], step, -step)[real]
        starts, rays = starts[real] + step, 2 * domain._size * unit(step)
        t = np.minimum(domain.first_exit(starts, rays), 1)[:, None]
        parallel = dot(domain.normal(starts + t * rays), unit(step)) > _PARALLEL
        share = areas[faces] / odds[faces] / _RAYS
        return cls(domain, starts + t / 2 * rays, length(t * rays), parallel, share, shells[faces])

    def require_resolved(self, lattice: Lattice, name: str) -> None:
        lower, upper = lattice.origin, lattice.points(np.array(lattice.shape) - 1)
        low, high = self.domain.bounds
        if (low < lower - lattice.h).any() or (high > upper + lattice.h).any():
            return  # the mesh is cut by another domain, which may have taken its thin parts
        culprits = self._culprits(lattice)
        if not culprits.any():
            return
        worst = np.flatnonzero(culprits)[np.argsort(self.thickness[culprits])[culprits.sum() // 2]]
        if np.array_equal(Lattice.covering(low, high, lattice.n).origin, lower):
            lower, upper = low, high
        needed = self._enough(lower, upper, lattice.n, float(self.thickness[worst]))
        raise InputError(
            f"{name} is too thin for the grid at n={lattice.n}: near "
            f"{format_point(self.middles[worst])} it is {self.thickness[worst]:.3g} thick, and the "
            f"grid's spacing is {lattice.h:.3g}. It needs n={needed}"
        )

    def _enough(self, lower: Floats, upper: Floats, n: int, thickness: float) -> int:
        cells = float((upper - lower).max()) / thickness
        n = max(n + 1, int(cells) + 1)
        while (
            np.prod((lattice := Lattice.covering(lower, upper, n)).shape, dtype=float)
            < _MOST_POINTS
        ):
            if not self._culprits(lattice).any():
                return n
            n += 1 + n // 8
        return max(n, int(np.sqrt(3) * cells) + 1)  # then a whole cell fits in any orientation

    def _culprits(self, lattice: Lattice) -> Mask:
        """Return a mask of the rays through parts or walls that the lattice does not resolve."""
        thin = self.thickness < 2 * lattice.h
        if not thin.any():
            return thin
        from scipy.ndimage import label

        pieces = label(self._nodes(lattice), np.ones((3, 3, 3)))[0]
        sizes = np.bincount(pieces.ravel())[1:]
        cells = np.floor(lattice.coordinates(self.middles)).astype(int)
        around = cells[:, None] + np.array(list(product((-1, 0, 1, 2), repeat=3)))
        nearby = pieces.ravel()[np.ravel_multi_index(tuple(around.T), pieces.shape, mode="clip")]
        missed = thin & ~nearby.any(axis=0)

        shells = np.unique(self.shells)
        for shell in shells:
            own = self.shells == shell
            if missed[own].all() and self.share[own].sum() > 1e-3:
                return own
        if self.share[missed & self.parallel].sum() > _FAIR_SHARE:
            return missed & self.parallel
        if np.sort(sizes)[: -len(shells)].sum() > _FAIR_SHARE * sizes.sum():
            return missed if missed.any() else thin
        return np.zeros_like(thin)

    def _nodes(self, lattice: Lattice) -> Mask:
        # A point of the surface is no node, and is outside when nudged one way or the other.
        nudge = 1e-6 * lattice.h * np.array([1.7, 1.1, 2.3])
        ahead, behind = (
            self.domain.encloses_lattice(moved)
            for moved in (replace(lattice, origin=lattice.origin + way * nudge) for way in (1, -1))
        )
        return ahead & behind
