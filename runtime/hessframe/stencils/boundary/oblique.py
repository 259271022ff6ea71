"""Monotone first derivatives at ghosts: (u(ghost) − u(foot)) / t, with foot = ghost − t·direction.

The foot is where the ray first crosses a lattice plane in a square whose corners are unknowns, and
u(foot) is bilinear in them. Lengths are counted in cells.
"""

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.grid.ghosts import OPPOSITE
from hessframe.grid.grid import Grid
from hessframe.lattice import lifted
from hessframe.machine.compiler import kernel

PLANES = 3  # are tried: a foot that is farther away would be too inaccurate


class Feet(NamedTuple):
    columns: Integers  # (m, 4)
    weights: Floats  # (m, 4): the bilinear weights over t


class Oblique:
    def __init__(self, grid: Grid) -> None:
        nodes, ghosts, self.cells = grid.nodes, grid.ghosts, grid.cells
        self.ghosts, self.count, self.lattice = ghosts, len(nodes), nodes.lattice
        self.index = np.full_like(nodes.index, -1)
        self.index[tuple(self.cells[len(nodes) :].T)] = len(nodes) + np.arange(len(ghosts))
        np.copyto(self.index, nodes.index, where=nodes.index >= 0)

    def feet(self, which: Integers, directions: Floats) -> Feet:
        """Return the feet of the ghosts `which`, for outward `directions` in cells.

        In a sharp corner the ray may find no whole square. It then takes the corners that there
        are, or the owner, and differentiates in a direction that is only near the right one.
        """
        places = self.index, np.array(self.lattice.periods), self.cells, self.count
        ghosts = self.ghosts.owners, lifted(self.ghosts.normals)
        return Feet(*_trace(*places, *ghosts, which, directions))


@kernel
def _trace(
    index: Integers,
    periods: Integers,
    cells: Integers,
    nodes: int,
    owners: Integers,
    normals: Floats,
    which: Integers,
    directions: Floats,
) -> tuple[Integers, Floats]:
    columns, weights = np.zeros((len(which), 4), np.int32), np.zeros((len(which), 4), np.float64)
    found, shares = np.empty(4, np.int32), np.empty(4, np.float64)
    cell = np.empty(3, np.int64)
    for row in range(len(which)):
        ghost, ray = which[row], directions[row]
        main = 0
        for axis in range(3):
            main = axis if abs(ray[axis]) > abs(ray[main]) else main
        columns[row, 0], weights[row, 0], best = owners[ghost], 1.0, 0.05
        for plane in range(1, PLANES + 1):
            t, total = plane / abs(ray[main]), 0.0
            for corner in range(4):
                share, inside = 1.0, True
                for turn in range(3):
                    axis = (main + turn) % 3
                    place = cells[nodes + ghost, axis] - t * ray[axis]
                    cell[axis] = np.floor(place + 1e-9) + (2 * corner >> turn & 1)
                    share *= max(1 - abs(place - cell[axis]), 0.0)
                    if periods[axis]:
                        cell[axis] %= periods[axis]
                    inside &= 0 <= cell[axis] < index.shape[axis]
                unknown = index[cell[0], cell[1], cell[2]] if inside else -1
                if unknown >= nodes:
                    own, other = normals[ghost], normals[unknown - nodes]
                    if own[0] * other[0] + own[1] * other[1] + own[2] * other[2] < OPPOSITE:
                        unknown = -1
                found[corner], shares[corner] = max(unknown, 0), share if unknown >= 0 else 0.0
                total += shares[corner]
            if total > 1 - 1e-7 or total > 2 * best:
                best = total
                for corner in range(4):
                    columns[row, corner] = found[corner]
                    weights[row, corner] = shares[corner] / (total * t)
            if total > 1 - 1e-7:
                break
    return columns, weights
