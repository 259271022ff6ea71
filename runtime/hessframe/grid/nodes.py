"""The lattice points inside a domain, numbered in lexicographic order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.domains.domain import Domain
from hessframe.errors import InputError
from hessframe.lattice import Lattice
from hessframe.machine.compiler import kernel

GAP = 1e-6  # in cells: a lattice point nearer than this to the boundary lies on it


@dataclass(frozen=True, eq=False)
class Nodes:
    lattice: Lattice
    index: Integers  # of the lattice's shape: the number of each node, or −1
    cells: Integers  # (m, 3): lattice coordinates
    points: Floats
    clearance: Floats  # in cells: the ball of this radius about the node lies in the domain
    room: Floats  # the same, for a ball that crosses no seam either

    @classmethod
    def inside(cls, domain: Domain, lattice: Lattice, reach: float) -> Nodes:
        """Return the nodes of `lattice` in `domain`, with their clearance up to `reach` cells."""
        distance = np.ascontiguousarray(domain.survey(lattice, reach * lattice.h), np.float64)
        index, cells, points, clearance = _number(
            distance, lattice.origin, lattice.spacing, lattice.h, np.array(lattice.periods)
        )
        room = clearance
        if (slab := lattice.slab) is not None:  # to the last bit as on every other rank
            points[:, 0] = slab.whole.origin[0] + lattice.spacing[0] * slab.planes(cells[:, 0])
        for axis in np.flatnonzero(lattice.periods).tolist():
            planes = np.moveaxis(index, axis, 0)
            planes[-1] = planes[0]
        for axis in lattice.periodic:
            seam = np.minimum(cells[:, axis], lattice.periods[axis] - cells[:, axis])
            room = np.minimum(room, seam, dtype=np.float32)
        nodes = cls(lattice, index, cells, points, clearance, room)
        if not len(nodes):
            raise InputError(
                f"domain has no grid point inside it at n={lattice.n}: it is empty, or too thin. "
                "Raise n"
            )
        return nodes

    def __len__(self) -> int:
        return len(self.cells)

    def at(self, cells: Integers) -> Integers:
        """Return the number of the node at each of `cells` (..., 3), or −1."""
        return self.index[tuple(np.moveaxis(self.lattice.wrapped(cells), -1, 0))]


@kernel
def _number(
    distance: Floats, origin: Floats, spacing: Floats, h: float, periods: Integers
) -> tuple[Integers, Integers, Floats, Floats]:
    nx, ny, nz = distance.shape
    index = np.full((nx, ny, nz), -1, np.int32)
    count, walls = 0, periods == 0
    for i in range(int(walls[0]), nx - 1):
        for j in range(int(walls[1]), ny - 1):
            for k in range(int(walls[2]), nz - 1):
                if distance[i, j, k] < -GAP * h:
                    index[i, j, k] = count
                    count += 1
    cells = np.empty((count, 3), np.int32)
    points = np.empty((count, len(origin)), np.float64)
    clearance = np.empty(count, np.float32)
    for i in range(nx):
        for j in range(ny):
            for k in range(nz):
                node = index[i, j, k]
                if node >= 0:
                    cells[node, 0], cells[node, 1], cells[node, 2] = i, j, k
                    border = np.inf
                    for axis in range(len(origin)):
                        cell = cells[node, axis]
                        points[node, axis] = origin[axis] + spacing[axis] * cell
                        if walls[axis]:
                            border = min(border, cell, distance.shape[axis] - 1 - cell)
                    clearance[node] = min(-distance[i, j, k] / h, border) - 2 * GAP
    return index, cells, points, clearance
