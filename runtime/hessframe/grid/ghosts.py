"""Unknowns at the lattice points just beyond a boundary on which u is not given.

Arms that reach the same lattice point share a ghost, unless they come from opposite sides of a
slit. Each ghost has an owner, one of the nodes whose arms reach it, and a point of the boundary
near it where the condition is read.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.boundaries.condition import BoundaryCondition
from hessframe.domains.domain import Domain
from hessframe.grid.nodes import Nodes

OPPOSITE = -0.3  # the cosine between the normals of two sides of a slit is below this
# In cells. On an edge, the normal and the user's flux might speak of different faces.
ASIDE = np.array([0.031, -0.047, 0.019])


@dataclass(frozen=True, eq=False)
class Ghosts:
    owners: Integers
    vectors: Integers  # (m, 3): from the owner to the ghost
    length: Floats  # the fraction of that arm which lies inside
    points: Floats  # on the boundary
    normals: Floats

    @classmethod
    def behind(
        cls,
        domain: Domain,
        boundary: BoundaryCondition,
        nodes: Nodes,
        arms: tuple[Integers, Integers, Floats],
    ) -> tuple[Ghosts, Integers]:
        """Return the ghosts for some arms that leave the domain, and the ghost of each arm.

        `arms` are their nodes, their vectors, and the fractions of them that lie inside.
        """
        owners, vectors, length = arms
        if not len(owners):
            return cls(owners, vectors, length, nodes.points[:0], nodes.points[:0]), owners
        lattice = nodes.lattice
        cells = lattice.wrapped(nodes.cells[owners] + vectors)
        places = np.ravel_multi_index(tuple(cells.T), lattice.shape)
        # The owner's arm runs along an axis if one does, and leaves the domain near the ghost.
        order = np.argsort(np.abs(vectors).sum(axis=1) - np.round(length, 6) / 2, kind="stable")

        def leaving(arms: Integers | slice) -> Floats:
            return nodes.points[owners[arms]] + lattice.steps(length[arms, None] * vectors[arms])

        first, shared = _group(places, order)
        if not domain.convex:
            normals = domain.normal(leaving(slice(None)))
            across = np.einsum("ij,ij->i", normals, normals[first[shared]]) < OPPOSITE
            first, shared = _group(2 * places + across, order)

        origins, points = nodes.points[owners[first]], leaving(first)
        left = np.arange(len(first))
        for aside in (ASIDE, -ASIDE):  # at an edge, one of the two leads to each face
            steps = 1.2 * lattice.steps(vectors[first[left]] + aside)
            exits = domain.first_exit(origins[left], steps)
            moved = np.flatnonzero(exits <= 1)
            beside = origins[left[moved]] + exits[moved, None] * steps[moved]
            free = ~boundary.is_dirichlet(beside)
            points[left[moved[free]]], left = beside[free], np.delete(left, moved[free])
        ghosts = cls(owners[first], vectors[first], length[first], points, domain.normal(points))
        return ghosts, shared

    def __len__(self) -> int:
        return len(self.owners)


def _group(keys: Integers, order: Integers) -> tuple[Integers, Integers]:
    """Group equal keys. Return each group's first member in `order`, and each member's group."""
    distinct, first = np.unique(keys[order], return_index=True)
    return order[first], np.searchsorted(distinct, keys)
