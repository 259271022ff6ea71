"""det D²u = ρ(x) / σ(∇u), for the map ∇u that pushes ρ onto σ at least quadratic cost."""

from __future__ import annotations

from copy import copy

import numpy as np

from hessframe.arrays import Floats
from hessframe.domains import Domain
from hessframe.equations import MongeAmpere
from hessframe.fields import Field
from hessframe.grid.lattice import Lattice
from hessframe.optimal_transport.density import Density
from hessframe.optimal_transport.spline import Spline

# Of the mean of ρ, times n². Where ρ vanishes the map would be flat, and a grid could fold there.
LEAST_SOURCE = 10.0


class Brenier(MongeAmpere):
    """On `hull`, the convex hull of the source, with ρ = 0 where the source is not."""

    def __init__(self, source: Density, target: Density, hull: Domain) -> None:
        self._source, self._target, self._hull = source, target, hull
        self._spline: Spline | None = None
        self._h = self._least = 0.0
        self.needs_gradient = callable(target.field.data)

    def resolved_by(self, lattice: Lattice) -> Brenier:
        seen = copy(self)
        seen._h = lattice.h
        seen._least = LEAST_SOURCE / lattice.n**2 / self._source.quadrature.volume
        if self.needs_gradient:
            seen._spline = Spline.of(self._target, lattice.n)
        return seen

    def source(self, points: Floats, values: Floats, gradient: Floats | None) -> Floats:
        means, _ = self._source.means(points, np.full(3, self._h), self._hull)
        return np.maximum(means, self._least)

    def factor(self, gradient: Floats | None) -> Floats | float:
        if self._spline is None or gradient is None:
            return self._target.quadrature.volume
        return 1 / self._spline(gradient)

    def fields(self) -> list[Field]:
        return []

    def __repr__(self) -> str:
        return f"Brenier({self._source.field!r}, {self._target.field!r})"
