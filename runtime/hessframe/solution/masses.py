"""A probability density as the masses of cells, and how a map moves them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats
from hessframe.fields import Sampled
from hessframe.fields.deposit import deposit_cells
from hessframe.fields.voxels import Voxels
from hessframe.machine.compiler import kernel


@dataclass(frozen=True, eq=False)
class Masses:
    values: Floats  # of the shape of `cells`. They sum to one
    cells: Voxels  # with perpendicular axes, which are those of the other density's cells too
    shown: Voxels  # on which results are given: the user's own, if there are any

    @property
    def frame(self) -> Floats:
        return self.cells.steps / self.cells.spacing

    def density(self) -> Sampled:
        return Sampled._on(self.values / self.cells.volume, self.cells)

    def misplaced(self, moved: Floats) -> float:
        """Return the total variation distance from the masses `moved`.

        Both are first shared among the corners of the cells, since a cell's mass does not record
        where in the cell it lies, which matters for moves shorter than a cell.
        """
        return _summed_at_corners(*np.atleast_3d(moved, self.values)) / 16


class Motion(NamedTuple):
    """Cell masses with a map that takes each centre x to base·(x, 1) + turn·shifts[cell]."""

    masses: Floats
    cells: Voxels
    base: Floats  # affine
    turn: Floats
    shifts: Floats  # a vector for each cell

    def onto(self, voxels: Voxels, t: float) -> Floats:
        """Return the masses in `voxels` at the time t of the displacement interpolation."""
        placing = ((1 - t) * np.eye(len(self.base)) + t * self.base) @ self.cells.affine
        return deposit_cells(self.masses, placing, voxels, self.shifts, t * self.turn)


def voxels_at(t: float, source: Masses, target: Masses) -> Voxels:
    """Return a grid of cells that holds all the mass at the time t."""
    for side, fits in ((source, t == 0 or source.shown.matches(target.shown)), (target, t == 1)):
        if fits and side.shown.cell_centered:
            return side.shown
    first, last = source.cells, target.cells
    corners = ((1 - t) * first.corners + t * last.corners) @ source.frame
    counts = np.rint((1 - t) * first.counts + t * last.counts).astype(int)
    voxels = Voxels.filling(corners[0], corners[-1], counts, source.frame)
    return replace(voxels, periodic=first.periodic)


@kernel
def _summed_at_corners(first: Floats, second: Floats) -> float:
    """Return Σ over the corners of |Σ (first − second) over the cells at that corner|."""
    nx, ny, nz = first.shape
    line, total = np.zeros(nz + 2), 0.0
    for i in range(nx + 1):
        for j in range(ny + 1):
            line[:] = 0
            for a in range(max(i - 1, 0), min(i + 1, nx)):
                for b in range(max(j - 1, 0), min(j + 1, ny)):
                    for k in range(nz):
                        line[k + 1] += first[a, b, k] - second[a, b, k]
            part = 0.0
            for k in range(nz + 1):
                part += abs(line[k] + line[k + 1])
            total += part
    return total
