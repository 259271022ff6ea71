"""Masks on a lattice, and on its cells."""

import numpy as np

from hessframe.arrays import Floats, Mask


def dilated(mask: Mask) -> Mask:
    """By one step along each axis and each diagonal."""
    grown = mask.copy()
    for axis in range(mask.ndim):
        lines = np.moveaxis(grown, axis, 0)
        lines[1:] |= lines[:-1].copy()
        lines[:-1] |= lines[1:].copy()
    return grown


def padded_cells(cells: Mask, periods: tuple[int, ...]) -> Mask:
    """With one more layer all round: empty, or where an axis wraps, that from its other end."""
    for axis, period in enumerate(periods):
        widths = [(int(other == axis),) * 2 for other in range(3)]
        cells = np.pad(cells, widths, "wrap") if period else np.pad(cells, widths)
    return cells


def corner_sums(mask: Mask, axes: tuple[int, ...] = (0, 1, 2)) -> Floats:
    """Over the corners of each cell. Of a padded mask of cells, over the cells at each point."""
    sums = mask.astype(np.float32)
    for axis in axes:
        lines = np.moveaxis(sums, axis, 0)
        sums = np.moveaxis(lines[1:] + lines[:-1], 0, axis)
    return sums
