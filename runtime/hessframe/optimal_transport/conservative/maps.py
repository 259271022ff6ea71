"""From the potentials of the scheme to the map, on the cells in and about a support.

The image of x is the mean of y under the plan. The entropic bias moves it towards the denser side
by (ε/2)·∇log ρ, whatever the target, so the same mean under the marginal's self-transport is
subtracted.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Mask
from hessframe.fields.voxels import Voxels
from hessframe.optimal_transport.conservative.support import Marginal, Support
from hessframe.optimal_transport.conservative.transform import Gaussian, Room, Transform
from hessframe.optimal_transport.conservative.unfolding import unfold
from hessframe.solution.potential import Potential, Table


class Weighted(NamedTuple):
    """A marginal with its potential and kernel: the input of one transform."""

    marginal: Marginal
    potential: Floats
    gaussian: Gaussian


class Direction(NamedTuple):
    """The map from `cells`, which carry `self_transport`, to `onto`, which carry `other`."""

    other: Weighted
    self_transport: Weighted
    cells: Voxels
    onto: Voxels
    unfolded: Mask | None  # the cells that it must not fold


def potential_of(direction: Direction, epsilon: float, room: Room | None = None) -> Potential:
    other, self_transport, cells, onto, unfolded = direction
    room, dimension = room or Room(), len(cells.shape)
    walls, window = other.gaussian.walls, self_transport.marginal.support.window
    first, stop = np.array([(part.start - 1, part.stop + 1) for part in window]).T
    inset = 0.5 * cells.cell_centered
    axes = tuple(  # with one more cell at each end. Beyond a wall that is a mirror image
        (np.arange(first[a] + walls[a, 0], stop[a] - walls[a, 1]) + inset) / cells.counts[a]
        for a in range(dimension)
    )
    shape = tuple(map(len, axes))
    support = Support.of(np.ones(shape, bool), axes)
    heights = np.zeros(stop - first)
    shifts, correction = (np.zeros((*heights.shape, dimension), np.float32) for _ in range(2))
    inner = tuple(slice(int(walls[a, 0]), walls[a, 0] + shape[a]) for a in range(dimension))

    dilation = self_transport.gaussian.stiffness / other.gaussian.stiffness
    for (marginal, potential, gaussian), sign, scale, out in (
        (other, 1, onto.sides, shifts),
        (self_transport, -1, dilation * onto.sides, correction),
    ):
        values, means = Transform(marginal, support, gaussian, room).with_shifts(potential)
        values *= sign * epsilon
        heights[inner] -= values.reshape(shape)
        for axis in range(dimension):
            np.multiply(
                means[axis].reshape(shape),
                np.float32(sign * scale[axis]),
                out=out[inner][..., axis],
            )
        del values, means
    wraps = other.gaussian.wraps & (np.subtract(heights.shape, 2) == cells.shape)
    mirror = partial(_mirror, walls=walls, cell_centered=cells.cell_centered, wraps=wraps)
    for field in (heights, shifts, correction):
        mirror(field)
    if unfolded is not None:
        wanted = np.pad(unfolded[window], 1)
        unfold(shifts, correction, wanted, onto.sides / cells.counts, dilation, mirror)
    shifts += correction

    table = Table(
        heights,
        shifts,
        (first + inset) * cells.spacing,
        cells.spacing,
        onto.sides / cells.sides,
        epsilon,
    )
    slope = dilation * table.stretch
    periods = cells.sides * other.gaussian.wraps if cells.periodic else None
    frame = cells.steps / cells.spacing
    return Potential(table, frame, cells.corners[0], onto.corners[0], slope, periods)


def _mirror(field: Floats, walls: Mask, cell_centered: bool, wraps: Mask) -> None:
    """Fill the outermost layer by periodicity, or by reflection, so that walls map onto walls."""
    for axis in np.flatnonzero(wraps):
        layers = np.moveaxis(field, axis, 0)
        layers[0], layers[-1] = layers[-2], layers[1]
    for axis, end in np.argwhere(walls):
        layers = np.moveaxis(field, axis, 0)[:: -1 if end else 1]
        layers[0] = layers[1 if cell_centered else 2]
        if field.ndim > len(walls):
            layers[0, ..., axis] *= -1
            layers[1, ..., axis] *= cell_centered
