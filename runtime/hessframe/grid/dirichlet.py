"""Which arms end on Dirichlet data, and at which points those data are read.

u is continuous, so it is also prescribed on the rim of a part with Dirichlet data. That matters
where an arm ends on an edge, whichever face's condition the user has given to the edge itself. The
value there is extrapolated from two points just beside it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.boundaries.condition import BoundaryCondition
from hessframe.domains.domain import Domain
from hessframe.grid.ghosts import ASIDE
from hessframe.grid.narrow import advanced
from hessframe.lattice import Lattice

BESIDE = 1e-4  # cells: far beyond the tolerance with which a face is selected


class Exits(NamedTuple):
    """Arms that meet the boundary, each at the point origin + length·step."""

    origins: Floats
    steps: Floats
    length: Floats

    def part(self, which: Integers) -> Exits:
        return Exits._make(array.take(which, axis=0) for array in self)


class DirichletEnds(NamedTuple):
    """The value at an end is g(points), or at the ends `rim` it is 2·g(points) − g(beyond)."""

    points: Floats
    rim: Integers
    beyond: Floats

    @classmethod
    def among(
        cls, exits: Exits, domain: Domain, boundary: BoundaryCondition, lattice: Lattice
    ) -> tuple[Mask, DirichletEnds]:
        """Return which of `exits` end on Dirichlet data, and the ends of those."""
        points = advanced(exits.origins, exits.length, exits.steps)
        dirichlet = boundary.is_dirichlet(points)
        if dirichlet.all() or not boundary.may_be_dirichlet:
            ends = points if dirichlet.all() else points[:0]
            return dirichlet, cls(ends, np.empty(0, int), points[:0])
        aside = lattice.steps(BESIDE * ASIDE / np.linalg.norm(ASIDE))
        on_rim, beyond = np.zeros(len(points), bool), np.empty(points.shape)
        for way in (aside, -aside):
            arms = np.flatnonzero(~dirichlet)
            kept, near = _beside(exits.part(arms), way, domain, boundary)
            arms = arms[kept]
            kept, far = _beside(exits.part(arms), 2 * way, domain, boundary)
            arms = arms[kept]
            dirichlet[arms], on_rim[arms], points[arms], beyond[arms] = True, True, near[kept], far
        return dirichlet, cls(points[dirichlet], np.flatnonzero(on_rim[dirichlet]), beyond[on_rim])

    def read(self, boundary: BoundaryCondition) -> Floats:
        """Return the value of u at each end."""
        values = boundary.sample(self.points).g
        if len(self.rim):
            values[self.rim] = 2 * values[self.rim] - boundary.sample(self.beyond).g
        return values


def _beside(
    exits: Exits, shift: Floats, domain: Domain, boundary: BoundaryCondition
) -> tuple[Integers, Floats]:
    """Aim each arm at its end plus `shift`. Return which then meet Dirichlet data, and where."""
    rays = 1.5 * (exits.length[:, None] * exits.steps + shift)
    length = domain.first_exit(exits.origins, rays)
    near = np.flatnonzero(np.abs(1.5 * length - 1) * exits.length < 100 * BESIDE)
    points = advanced(exits.origins[near], length[near], rays[near])
    dirichlet = boundary.is_dirichlet(points)
    return near[dirichlet], points[dirichlet]
