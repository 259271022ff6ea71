"""The mean error of the map, from its distance to that of the coarser level."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.fields.voxels import Voxels
from hessframe.optimal_transport.conservative.ascent import COARSE_MISFIT, Ascent
from hessframe.optimal_transport.conservative.levels import Echo
from hessframe.optimal_transport.conservative.transform import Transform
from hessframe.refinement.comparison import bends
from hessframe.solution.potential import Potential

SAMPLES = 3000  # cells, drawn by their mass
SHARE = 0.18  # of the distance. Second order would give a third; smooth densities do better


def map_error(
    ascent: Ascent, swapped: bool, found: Potential, cells: Voxels, onto: Voxels
) -> float:
    """`swapped` is whether the source is the tied marginal."""
    if ascent.level.coarser is None:
        return float(np.linalg.norm(onto.spacing)) / 2  # a few cells tell no more
    coarse, (last, echo) = ascent.level.coarser[0], ascent.coarse_solution
    own, other, potential, mirrored = coarse.free, coarse.tied, last.tied, echo.second
    if swapped:
        echo = Echo.of(coarse.tied, coarse.tied_gaussian, coarse.room, COARSE_MISFIT)
        own, other, potential, mirrored = coarse.tied, coarse.free, last.free, echo.first
    shifts = Transform(other, own.support, coarse.gaussian, coarse.room).with_shifts(potential)[1]
    bias = Transform(own, own.support, echo.gaussian, coarse.room).with_shifts(mirrored)[1]

    chosen = np.searchsorted(np.cumsum(own.masses), (np.arange(SAMPLES) + 0.5) / SAMPLES)
    indices = np.unravel_index(np.flatnonzero(own.support.held)[chosen], own.support.held.shape)
    places = np.column_stack(
        [axis[index] for axis, index in zip(own.support.axes, indices, strict=True)]
    )
    dilation = echo.gaussian.stiffness / coarse.gaussian.stiffness
    images = places + shifts[:, chosen].T - dilation * bias[:, chosen].T
    points = found.start + places * cells.sides @ found.frame.T
    finer = found(points)[1]
    misses = (finer - found.end) @ found.frame - images * onto.sides
    between = bends(lambda points: found(points)[1], points, cells.steps.T) / 12
    return SHARE * _mean_length(misses) + _mean_length(between)


def _mean_length(vectors: Floats) -> float:
    return float(np.linalg.norm(vectors, axis=1).mean())
