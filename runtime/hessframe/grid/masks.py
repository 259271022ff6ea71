"""Masks on a lattice, and on its cells."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hessframe.arrays import Floats, Mask


def dilated(values: NDArray[Any]) -> NDArray[Any]:
    """Return the greatest value within one step along each axis and diagonal. So a mask grows."""
    grown = values.copy()
    for axis in range(values.ndim):
        lines = np.moveaxis(grown, axis, 0)
        lines[1:] = np.maximum(lines[1:], lines[:-1])
        lines[:-1] = np.maximum(lines[:-1], lines[1:])
    return grown


def padded_cells(cells: Mask, periods: tuple[int, ...]) -> Mask:
    """Return `cells` with one more layer all round, which is empty unless its axis wraps."""
    for axis, period in enumerate(periods):
        widths = [(int(other == axis),) * 2 for other in range(3)]
        cells = np.pad(cells, widths, "wrap") if period else np.pad(cells, widths)
    return cells


def corner_sums(mask: Mask, axes: tuple[int, ...] = (0, 1, 2)) -> Floats:
    """Return the sum of a mask of points over the corners of each cell.

    For a padded mask of cells, that is the sum over the cells that meet at each point.
    """
    sums = mask.astype(np.float32)
    for axis in axes:
        lines = np.moveaxis(sums, axis, 0)
        sums = np.moveaxis(lines[1:] + lines[:-1], 0, axis)
    return sums
