"""Monotone second differences on the point cloud:  u_νν ≈ Σⱼ aⱼ (u(xⱼ) − u(x₀)) / h².

With (xⱼ, yⱼ, zⱼ) the offsets in cells, in a frame whose first axis is ν, the weights solve

    Σ aⱼ xⱼ = Σ aⱼ yⱼ = Σ aⱼ zⱼ = 0,    Σ aⱼ xⱼ²/2 = 1,    aⱼ ≥ 0

over one neighbour in each octant. An aligned neighbour fills four octants, so the centred and the
one-plus-four stencils are special cases. At most four weights are not zero.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.checks import format_point
from hessframe.errors import InputError
from hessframe.machine.compiler import kernel
from hessframe.machine.threads import in_blocks
from hessframe.reference.cloud import Cloud
from hessframe.reference.least_squares import SOLVED, nonnegative_least_squares
from hessframe.reference.octants import axes_about, best_aligned

ARMS = 4
MOMENTS = np.array([0, 0, 0, 1.0])
# Where no stencil is found, the octants are turned about ν by these angles. Only if all of them
# fail is the search widened, by these cells.
TURNS = np.pi / 8 * np.array([0, 2, 1, 3])
WIDENINGS = (0, 1.5)
LAST_RADII = (2, 3, 5)


class Stencils(NamedTuple):
    """Stencils of up to four arms. An unused arm has weight 0, and a valid column."""

    columns: Integers  # (m, 4), int32
    weights: Floats  # (m, 4), non-negative

    @staticmethod
    def empty(count: int) -> "Stencils":
        return Stencils(np.zeros((count, ARMS), np.int32), np.zeros((count, ARMS)))


def second_differences(
    cloud: Cloud, nodes: Integers, directions: Integers, vectors: Floats | Integers, radius: float
) -> Stencils:
    """Return the stencil at each of `nodes` along `vectors[directions]`.

    Neighbours lie within `radius` cells, the paper's ε, wherever a stencil is found there.
    A centred difference along an integer vector is taken whatever its length.
    """
    stencils = Stencils.empty(len(nodes))
    steps = vectors.astype(np.int32) * (vectors.dtype.kind == "i")
    centred = _both_ends_are_nodes(cloud, nodes, steps[directions])
    radii = np.maximum(max(radius, 2), centred * np.linalg.norm(steps, axis=1)[directions] + 1e-9)
    axes = axes_about(vectors.astype(float))
    cloud.buckets  # noqa: B018 (sorted once, before the threads ask)

    def build(start: int, stop: int) -> None:
        pending = np.arange(start, stop)
        for widening, turn in product(WIDENINGS, TURNS):
            which = directions[pending]
            frames = axes_about(axes[which, 0], turn) if turn else axes[which]
            reach = np.repeat(radii[pending, None] + widening, 8, axis=1)
            found, exact = _within_sight(cloud, nodes[pending], frames, steps[which], reach)
            stencils.columns[pending], stencils.weights[pending] = found
            pending = pending[~exact]
            if not len(pending):
                return
        for each in pending:
            found = _from_all_in_sight(cloud, nodes[each], axes[directions[each]])
            stencils.columns[each], stencils.weights[each] = found

    in_blocks(build, len(nodes), 4096)
    return stencils


def _both_ends_are_nodes(cloud: Cloud, nodes: Integers, steps: Integers) -> Mask:
    cells, found = np.rint(cloud.coordinates[nodes]).astype(np.int32), np.ones(len(nodes), bool)
    for ends in (cells + steps, cells - steps):
        # An end beyond the lattice is moved to its rim, which holds no node.
        found &= (
            cloud.index.take(np.ravel_multi_index(tuple(ends.T), cloud.index.shape, "clip")) >= 0
        )
    return found


def _within_sight(
    cloud: Cloud, nodes: Integers, axes: Floats, steps: Integers, reach: Floats
) -> tuple[Stencils, Mask]:
    """Return stencils with no arm that leaves the domain, and whether each meets its equations."""
    centres = cloud.coordinates[nodes]
    neighbours = best_aligned(cloud.buckets, cloud.index, centres, axes, steps, reach)
    weights, residual = nonnegative_least_squares(_moments(neighbours.offsets), MOMENTS)
    stencils, exact = pack(neighbours.points, weights), residual <= SOLVED
    if cloud.domain.convex:
        return stencils, exact

    row, octant = np.nonzero(weights * exact[:, None])
    share = cloud.clear_share(nodes[row], neighbours.points[row, octant])
    row, octant, share = row[share < 1], octant[share < 1], share[share < 1]
    if len(row):
        # Search again, no farther than just past the obstacle, and short of the hidden point.
        length = np.linalg.norm(neighbours.offsets[row, octant], axis=1)
        shorter = np.minimum(share * length + 0.5, length - 1e-3)
        hidden = neighbours.points[row] == neighbours.points[row, octant, None]
        np.minimum.at(reach, row, np.where(hidden, shorter[:, None], np.inf))
        again = np.unique(row)
        (stencils.columns[again], stencils.weights[again]), exact[again] = _within_sight(
            cloud, nodes[again], axes[again], steps[again], reach[again]
        )
    return stencils, exact


def _from_all_in_sight(cloud: Cloud, node: int, axes: Floats) -> Stencils:
    """Return one stencil from all the visible points nearby, for a node with empty octants."""
    for radius in LAST_RADII:
        points = cloud.around(node, radius)
        points = points[cloud.clear_share(np.full(len(points), node), points) == 1]
        offsets = (cloud.coordinates[points] - cloud.coordinates[node]) @ axes.T
        # The solver takes long columns first, so scale up those of the well-aligned points.
        squares = (offsets**2).sum(axis=1)
        favour = (offsets[:, 0] ** 2 / squares + 0.1) ** 2 / squares
        columns = _moments(offsets[None]) * favour[:, None]
        weights, residual = nonnegative_least_squares(columns, MOMENTS)
        if residual[0] <= SOLVED:
            return pack(points[None], weights * favour)
    raise InputError(
        f"n={cloud.lattice.n} does not resolve the domain near {format_point(cloud.points[node])}: "
        f"no monotone second difference along {format_point(axes[0])} exists there. Raise n"
    )


@kernel
def _moments(offsets: Floats) -> Floats:
    """Return the columns x, y, z, x²/2 of the moment equations. An empty octant's is zero."""
    columns = np.empty((len(offsets), offsets.shape[1], 4))
    for p in range(len(offsets)):
        for j in range(offsets.shape[1]):
            for axis in range(3):
                columns[p, j, axis] = offsets[p, j, axis]
            columns[p, j, 3] = offsets[p, j, 0] ** 2 / 2
    return columns


@kernel
def pack(points: Integers, weights: Floats) -> Stencils:
    """Return the stencils that consist of the arms of positive weight."""
    packed = Stencils(np.zeros((len(points), ARMS), np.int32), np.zeros((len(points), ARMS)))
    for p in range(len(points)):
        arm = 0
        for j in range(points.shape[1]):
            if weights[p, j] > 0:
                packed.columns[p, arm], packed.weights[p, arm] = points[p, j], weights[p, j]
                arm += 1
    return packed
