"""Extrapolate samples a few cells into the NaN beyond a domain.

A cell that the boundary crosses has corners outside the domain, which may be missing. Each is
extrapolated along the axes from the samples beside it, so that values keep their second order.
"""

import numpy as np

from hessframe.arrays import Floats, Integers, Mask

_LAYERS = 5  # three reach the far corner of a cell; the rest reach into a domain's sharp tips


def fill_beside_samples(values: Floats, missing: Mask, axes: tuple[Floats, ...]) -> None:
    """Fill in the `missing` values near known ones, in place, and set the others to NaN."""
    values[missing] = np.nan
    for _ in range(_LAYERS):
        known = ~np.isnan(values)
        beside = np.zeros_like(known)
        for axis in range(values.ndim):
            source, target = np.moveaxis(known, axis, 0), np.moveaxis(beside, axis, 0)
            target[1:] |= source[:-1]
            target[:-1] |= source[1:]
        cells = np.argwhere(beside & ~known)
        lines = [_extend(values, cells, a, i, way) for i, a in enumerate(axes) for way in (-1, 1)]
        guesses, support = map(np.array, zip(*lines, strict=True))
        # Copying one neighbour is only of first order, so first fill the cells that have two.
        best = support.max(axis=0, initial=0)
        ready = best >= min(2, best.max(initial=0))
        weights = support == best
        means = np.where(weights, guesses, 0).sum(axis=0) / weights.sum(axis=0)
        values[tuple(cells[ready].T)] = means[ready]


def _extend(
    values: Floats, cells: Integers, positions: Floats, axis: int, way: int
) -> tuple[Floats, Integers]:
    """Return each cell's extrapolation from one side, and the samples it used, from 0 to 3."""
    places, found = [], []
    for step in (1, 2, 3):
        moved = cells.copy()
        moved[:, axis] = np.clip(cells[:, axis] + way * step, 0, len(positions) - 1)
        there = moved[:, axis] == cells[:, axis] + way * step
        places.append(positions[moved[:, axis]])
        found.append(np.where(there, values[tuple(moved.T)], np.nan))
    support = np.cumprod(~np.isnan(found), axis=0).sum(axis=0)
    with np.errstate(all="ignore"):
        near, far = np.diff(found, axis=0) / np.diff(places, axis=0)
    # The minmod limiter, so that noise and jumps are not amplified.
    gentler = np.where(np.sign(near) == np.sign(far), np.where(abs(near) < abs(far), near, far), 0)
    slope = np.select([support == 3, support == 2], [gentler, near], 0)
    return found[0] + slope * (positions[cells[:, axis]] - places[0]), support
