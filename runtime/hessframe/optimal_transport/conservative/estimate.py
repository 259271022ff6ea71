"""The mean error of the map, from its distance to that of the coarser level."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.fields.voxels import Voxels
from hessframe.optimal_transport.conservative.ascent import COARSE_MISFIT, Ascent
from hessframe.optimal_transport.conservative.levels import SelfTransport
from hessframe.optimal_transport.conservative.transform import Transform
from hessframe.refinement.comparison import second_difference_sums
from hessframe.solution.potential import Potential

SAMPLES = 3000  # cells, drawn by their mass
# The error is taken as this fraction of the distance between the two levels' maps. Second order
# would give a third; smooth densities do better.
ERROR_PER_DISTANCE = 0.18


def map_error(
    ascent: Ascent, swapped: bool, found: Potential, cells: Voxels, onto: Voxels
) -> float:
    """Return an estimate of the map's error, as a mean weighted by the source's mass.

    `swapped` is whether the source is the eliminated marginal.
    """
    if ascent.level.coarser is None:
        return float(np.linalg.norm(onto.spacing)) / 2  # too few cells for a better estimate
    coarse, (last, self_transport) = ascent.level.coarser[0], ascent.coarse_solution
    own, other, potential, mirrored = (
        coarse.optimised,
        coarse.eliminated,
        last.eliminated,
        self_transport.second,
    )
    if swapped:
        self_transport = SelfTransport.of(
            coarse.eliminated, coarse.eliminated_gaussian, coarse.room, COARSE_MISFIT
        )
        own, other, potential, mirrored = (
            coarse.eliminated,
            coarse.optimised,
            last.optimised,
            self_transport.first,
        )
    shifts = Transform(other, own.support, coarse.gaussian, coarse.room).with_shifts(potential)[1]
    onto_itself = Transform(own, own.support, self_transport.gaussian, coarse.room)
    bias = onto_itself.with_shifts(mirrored)[1]

    chosen = np.searchsorted(np.cumsum(own.masses), (np.arange(SAMPLES) + 0.5) / SAMPLES)
    indices = np.unravel_index(np.flatnonzero(own.support.held)[chosen], own.support.held.shape)
    places = np.column_stack(
        [axis[index] for axis, index in zip(own.support.axes, indices, strict=True)]
    )
    dilation = self_transport.gaussian.stiffness / coarse.gaussian.stiffness
    images = places + shifts[:, chosen].T - dilation * bias[:, chosen].T
    points = found.start + places * cells.sides @ found.frame.T
    finer = found(points)[1]
    misses = (finer - found.end) @ found.frame - images * onto.sides
    between = second_difference_sums(lambda points: found(points)[1], points, cells.steps.T) / 12
    return ERROR_PER_DISTANCE * _mean_length(misses) + _mean_length(between)


def _mean_length(vectors: Floats) -> float:
    return float(np.linalg.norm(vectors, axis=1).mean())
