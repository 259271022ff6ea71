"""The means of a function over cells, which may hold jumps and peaks."""

from collections.abc import Callable

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.fields.voxels import Voxels
from hessframe.machine.threads import in_blocks

BLOCK = 1 << 16  # points
FEW_CELLS = 5000  # up to this many cells, all take the dense rule
# A greater second difference, relative to the values, marks a cell as rough.
MAX_SMOOTH_SECOND_DIFFERENCE = 0.3
# Values below this fraction of the mean magnitude add too little to need the dense rule.
MIN_RELATIVE_MAGNITUDE = 1e-4
# Sharpening moves at most this fraction of the lighter cell's mass across a face. It is under ½
# since a cell has two faces on an axis.
MAX_FLUX_FRACTION = 0.4

# Offsets within a cell of side 1. The tetrahedron is exact for quadratics. The rank-1 lattice has
# 113 coordinates along each axis, and so locates a jump even if that runs along the cell's faces.
TETRAHEDRON = np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]) / np.sqrt(12)
DENSE = ((np.outer(np.arange(113), (1, 15, 20)) + 56) % 113 - 56) / 113


def cell_means(function: Callable[[Floats], Floats], voxels: Voxels) -> Floats:
    """Return the mean of `function(points)` over each cell, in the shape of `voxels`."""
    cells = np.arange(voxels.size)
    if voxels.size <= FEW_CELLS:
        return _means(function, voxels, cells, DENSE).reshape(voxels.shape)
    means = _means(function, voxels, cells, TETRAHEDRON).reshape(voxels.shape)
    rough = np.flatnonzero(_rough(means))
    means.flat[rough] = _means(function, voxels, rough, DENSE)
    return means


def _means(
    function: Callable[[Floats], Floats], voxels: Voxels, cells: Integers, rule: Floats
) -> Floats:
    dimension = len(voxels.shape)
    offsets = (rule[:, :dimension] @ voxels.steps.T)[:, None]

    def work(start: int, stop: int) -> Floats:
        indices = np.column_stack(np.unravel_index(cells[start:stop], voxels.shape))
        points = (voxels.points(indices) + offsets).reshape(-1, dimension)
        return function(points).reshape(len(rule), -1).mean(axis=0)

    return np.concatenate(in_blocks(work, len(cells), BLOCK // len(rule)))


def _rough(means: Floats) -> Mask:
    """Return a mask of the cells in and beside which the function does not look smooth."""
    rough, faint = np.zeros(means.shape, bool), MIN_RELATIVE_MAGNITUDE * np.abs(means).mean()
    for axis in range(means.ndim):
        lines, marks = np.moveaxis(means, axis, 0), np.moveaxis(rough, axis, 0)
        sizes = np.abs(lines)
        size = np.maximum(np.maximum(sizes[:-2], sizes[2:]), np.maximum(sizes[1:-1], faint))
        bent = np.abs(np.diff(lines, 2, axis=0)) > MAX_SMOOTH_SECOND_DIFFERENCE * size
        for cells in (marks[:-2], marks[1:-1], marks[2:]):
            cells |= bent
    return rough


def sharpen(masses: Floats, variances: Floats, periodic: tuple[int, ...] = ()) -> None:
    """Remove these variances, in cells² along each axis, from `masses`, in place.

    The antidiffusive fluxes are limited so that the masses keep their sum and their sign. Averaging
    over cells adds a variance of 1/12, which widens a narrow peak.
    """
    for axis in np.flatnonzero(variances > 1e-6):
        lines = np.moveaxis(masses, axis, 0)
        lower, upper = (
            (lines, np.roll(lines, -1, 0)) if axis in periodic else (lines[:-1], lines[1:])
        )
        most = MAX_FLUX_FRACTION * np.minimum(lower, upper)
        flux = np.clip((upper - lower) * float(variances[axis] / 2), -most, most)
        lower -= flux
        lines[1:] += flux[: len(lines) - 1]
        if axis in periodic:
            lines[0] += flux[-1]
