"""The paper's point cloud: lattice nodes inside, and a finer sampling of the boundary.

With G the signed distance, the nodes are the lattice points with G < −δ, δ = h/2. The boundary
points are the projections of those points of a lattice n_B times finer that have |G| ≤ h_B/2.
Coordinates and depths are in cells of the lattice, so that no stencil depends on the units.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from hessframe.arrays import Floats, Integers, Mask
from hessframe.domains.domain import Domain
from hessframe.errors import InputError
from hessframe.lattice import Lattice
from hessframe.machine.threads import in_blocks

GAP = 0.5  # δ/h
ROUNDING = 1e-6  # in cells: lengths that differ by less are equal
OFFSET = 0.4871  # not a simple fraction, so that flat faces do not lie on a border between cells


@dataclass(frozen=True, eq=False)
class Cloud:
    """The first `nodes` points are lattice nodes, in C order. The rest lie on the boundary."""

    domain: Domain
    lattice: Lattice
    index: Integers  # of the lattice's shape: the number of each node, or −1
    points: Floats
    coordinates: Floats
    depth: Floats  # the ball of this radius about a point lies in the domain
    normals: Floats  # outward, of the boundary points

    @classmethod
    def sample(cls, domain: Domain, lattice: Lattice, reach: float) -> Cloud:
        """Return the cloud of `domain`, with depths measured up to `reach` cells."""
        distance = domain.survey(lattice, max(reach, 2) * lattice.h) / lattice.h
        inside = distance < -GAP - ROUNDING
        if not inside.any():
            raise InputError(
                f"n={lattice.n} does not resolve the domain: no lattice point lies half a cell "
                "inside it. Raise n"
            )
        cells = np.argwhere(inside)
        index = np.full(lattice.shape, -1, np.int32)
        index[inside] = np.arange(len(cells))
        surface, normals = _sample_boundary(domain, lattice, distance)
        return cls(
            domain,
            lattice,
            index,
            points=np.concatenate([lattice.points(cells), surface]),
            coordinates=np.concatenate([cells, lattice.coordinates(surface)]),
            depth=np.concatenate([-distance[inside], np.zeros(len(surface))]),
            normals=normals,
        )

    @property
    def nodes(self) -> int:
        return len(self.points) - len(self.normals)

    def with_boundary(self, chosen: Integers) -> Cloud:
        """Return the cloud with only the boundary points `chosen`, counted from 0, in order."""
        kept = np.concatenate([np.arange(self.nodes), self.nodes + chosen])
        return replace(
            self,
            points=self.points[kept],
            coordinates=self.coordinates[kept],
            depth=self.depth[kept],
            normals=self.normals[chosen],
        )

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.coordinates)

    def creases(self) -> Mask:
        """Return a mask of the boundary points on an edge or a corner, with no unique normal."""
        step, surface = 0.01 * self.lattice.h, self.points[self.nodes :]

        def bent(start: int, stop: int) -> Mask:
            points, steps = surface[start:stop], step * self.normals[start:stop]
            above, below = (self.domain.distance(points + sign * steps) for sign in (1, -1))
            return np.minimum(above, -below) < 0.95 * step

        return np.concatenate(in_blocks(bent, len(surface), 4096))

    def around(self, node: int, radius: float) -> Integers:
        """Return the indices of the other points within `radius` cells of a node."""
        near = self._tree.query_ball_point(self.coordinates[node], radius + ROUNDING)
        return np.setdiff1d(near, [node])

    def clear_share(self, nodes: Integers, ends: Integers) -> Floats:
        """Return the fraction of each arm, from a node to a point, before it leaves the domain."""
        share = np.ones(len(nodes))
        if not self.domain.convex:
            length = np.linalg.norm(self.coordinates[ends] - self.coordinates[nodes], axis=1)
            doubtful: Mask = length > self.depth[nodes] + self.depth[ends]
            origins = self.points[nodes[doubtful]]
            exits = self.domain.first_exit(origins, self.points[ends[doubtful]] - origins)
            # An arm to a boundary point meets the boundary at its own end, give or take rounding.
            share[doubtful] = np.where(exits < 1 - 1e-4, exits, 1)
        return share


def boundary_refinement(n: int) -> int:
    """Return n_B = h/h_B, the factor by which the boundary is sampled more finely."""
    return max(2, round(n**0.25))


def _sample_boundary(domain: Domain, lattice: Lattice, distance: Floats) -> tuple[Floats, Floats]:
    """Return the boundary points and their normals, given the lattice's `distance` in cells."""
    parts = boundary_refinement(lattice.n)
    offsets = (np.argwhere(np.ones((parts,) * 3)) - (parts - 1) // 2) / parts
    outer = 0.5 / parts + ROUNDING
    # Across a slit thinner than h_B, the paper's candidates can all project onto one of its walls.
    inner = outer if domain.convex else 2 * outer
    # A fine point can qualify only if its lattice point is near too. G is a distance only to first
    # order, hence the margin.
    near = 1.25 * (np.linalg.norm(offsets, axis=1) + inner)
    cells = np.argwhere(np.abs(distance) <= near.max())

    def project(start: int, stop: int) -> tuple[Floats, Floats]:
        block = cells[start:stop]
        cell, offset = np.nonzero(np.abs(distance[tuple(block.T)])[:, None] <= near)
        fine = lattice.points(block[cell] + offsets[offset])
        height = domain.distance(fine) / lattice.h
        return domain.nearest(fine[(-inner <= height) & (height <= outer)])

    blocks = in_blocks(project, len(cells), 1024)
    points, normals = (np.concatenate(part) for part in zip(*blocks, strict=True))
    # Candidates on one normal line have one projection.
    keys = np.floor(lattice.coordinates(points) * (64 * parts) + OFFSET).astype(np.int64)
    keys -= keys.min(axis=0)
    _, first = np.unique(
        np.ravel_multi_index(tuple(keys.T), keys.max(axis=0) + 1), return_index=True
    )
    first.sort()
    return points[first], normals[first]
