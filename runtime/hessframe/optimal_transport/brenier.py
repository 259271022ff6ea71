"""det D²u = ρ(x) / σ(∇u), for the map ∇u that pushes ρ onto σ at least quadratic cost."""

from __future__ import annotations

from copy import copy

import numpy as np

from hessframe.arrays import Floats
from hessframe.domains import Domain
from hessframe.equations import MongeAmpere
from hessframe.fields import Field
from hessframe.lattice import Lattice
from hessframe.optimal_transport.density import Density
from hessframe.optimal_transport.spline import Spline

MOST_ON_RANKS = 128  # cells along a side of the target's spline, which every rank holds


class Brenier(MongeAmpere):
    """The equation on `hull`, the convex hull of the source, with ρ = 0 outside the source."""

    pointwise = False  # whether the densities are read at points, and not averaged over cells

    def __init__(self, source: Density, target: Density, hull: Domain) -> None:
        self._source, self._target, self._hull = source, target, hull
        self._dimension = hull._dimension
        self._spline: Spline | None = None
        self._lattice: Lattice | None = None
        self._means: Floats = np.empty((0, 0, 0))
        self.needs_gradient = callable(target.field.data)

    def resolved_by(self, lattice: Lattice) -> Brenier:
        if self.pointwise:
            return self
        seen = copy(self)
        seen._lattice, seen._means = lattice, self._source_on(lattice.thin)
        if self.needs_gradient:
            most = round(MOST_ON_RANKS ** (3 / lattice.dimension))
            seen._spline = Spline.of(
                self._target, lattice.n if lattice.slab is None else min(lattice.n, most)
            )
        return seen

    def require_elliptic(self, points: Floats) -> None:
        """Raise an `InputError` if the source is negative, not finite, or has no mass.

        Building its quadrature makes those checks.
        """
        _ = self._source.quadrature

    def source(self, points: Floats, values: Floats, gradient: Floats | None) -> Floats:
        if self.pointwise:
            return self._source.at(points)
        assert self._lattice is not None
        return self._means[tuple(np.rint(self._lattice.coordinates(points)).astype(int).T)]

    def factor(self, gradient: Floats | None) -> Floats | float:
        if self.pointwise and gradient is not None:
            return 1 / self._target.at(gradient.T)
        if self._spline is None or gradient is None:
            return self._target.quadrature.volume
        return 1 / self._spline(gradient)

    def fields(self) -> list[Field]:
        return []

    def _source_on(self, lattice: Lattice) -> Floats:
        if not callable(self._source.field.data) and self._hull is self._source.domain:
            return np.full(lattice.shape, 1 / self._source.quadrature.volume)
        points = lattice.points(np.indices(lattice.shape).reshape(3, -1).T)
        shape = lattice.shape[: lattice.dimension]
        return np.atleast_3d(self._source.table(points, lattice.spacing, self._hull, shape))

    def __repr__(self) -> str:
        return f"Brenier({self._source.field!r}, {self._target.field!r})"
