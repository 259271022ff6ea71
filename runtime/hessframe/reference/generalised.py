"""Monotone second differences on the point cloud:  u_νν ≈ Σⱼ aⱼ (u(xⱼ) − u(x₀)) / h².

With (xⱼ, yⱼ, zⱼ) the offsets in cells, in a frame whose first axis is ν, the weights solve

    Σ aⱼ xⱼ = Σ aⱼ yⱼ = Σ aⱼ zⱼ = 0,    Σ aⱼ xⱼ²/2 = 1,    aⱼ ≥ 0

over one neighbour in each octant. An aligned neighbour fills four octants, so the centred and the
one-plus-four stencils are special cases. At most four weights are not zero.
"""

from functools import cached_property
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
from hessframe.reference.octants import Octants

ARMS = 4
MOMENTS = (0.0, 0.0, 0.0, 1.0)
# Where no stencil is found, the octants are turned about ν by these angles. Only if all of them
# fail is the search widened, by these cells.
TURNS = np.pi / 8 * np.array([0, 2, 1, 3])
WIDENING = 1.5
LAST_RADII = (2, 3, 5)


class Stencils(NamedTuple):
    """Stencils of up to four arms. An unused arm has weight 0, and a valid column."""

    columns: Integers  # (m, 4), int32
    weights: Floats  # (m, 4), non-negative

    @staticmethod
    def empty(count: int) -> "Stencils":
        return Stencils(np.zeros((count, ARMS), np.int32), np.zeros((count, ARMS)))


class StencilBuilder:
    """It builds the stencil of any node along any of `vectors`.

    Neighbours lie within `radius` cells, the paper's ε, wherever a stencil is found there.
    A centred difference along an integer vector is taken whatever its length.
    """

    def __init__(self, cloud: Cloud, vectors: Floats | Integers, radius: float) -> None:
        self.cloud, self.vectors = cloud, vectors
        self.steps = vectors.astype(np.int32) * (vectors.dtype.kind == "i")
        self.octants = Octants(cloud, vectors.astype(float), max(radius, 2))
        self._unhindered = _weights(self.octants.unhindered.offsets)[0]

    def __call__(self, nodes: Integers, directions: Integers) -> Stencils:
        """Return the stencil at each of `nodes` along `vectors[directions]`."""
        stencils = Stencils.empty(len(nodes))

        def build(start: int, stop: int) -> None:
            part = Stencils(stencils.columns[start:stop], stencils.weights[start:stop])
            self._build(nodes[start:stop], directions[start:stop], part)

        in_blocks(build, len(nodes), 4096)
        return stencils

    @cached_property
    def _widened(self) -> Octants:
        return Octants(self.cloud, self.vectors.astype(float), self.octants.radius + WIDENING)

    def _build(self, nodes: Integers, directions: Integers, stencils: Stencils) -> None:
        pending = np.flatnonzero(~self._write_centred(nodes, directions, stencils))
        for widen, turn in product((False, True), TURNS):
            if not len(pending):
                return
            octants = self._widened if widen else self.octants
            reach = np.full((len(pending), 8), float(octants.radius))
            found, exact = self._within_sight(
                octants, nodes[pending], directions[pending], reach, turn
            )
            stencils.columns[pending], stencils.weights[pending] = found
            pending = pending[~exact]
        for each in pending:
            found = _from_all_in_sight(self.cloud, nodes[each], self.octants.axes[directions[each]])
            stencils.columns[each], stencils.weights[each] = found

    def _write_centred(self, nodes: Integers, directions: Integers, stencils: Stencils) -> Mask:
        """Write the centred stencils that exist and stay in the domain. Return which those are."""
        cloud = self.cloud
        ends = _ends(cloud.index, cloud.coordinates, nodes, self.steps, directions)
        centred = np.minimum(ends[:, 0], ends[:, 1]) >= 0
        if not centred.any():
            return centred
        for side in range(2):
            centred[centred] = cloud.clear_share(nodes[centred], ends[centred, side]) == 1
        stencils.columns[centred, :2] = ends[centred]
        squares = (self.steps[directions[centred]] ** 2).sum(axis=1, keepdims=True)
        stencils.weights[centred, :2] = 1 / squares
        return centred

    def _within_sight(
        self, octants: Octants, nodes: Integers, directions: Integers, reach: Floats, turn: float
    ) -> tuple[Stencils, Mask]:
        """Return stencils with no arm that leaves the domain, and whether each is consistent."""
        cloud = self.cloud
        neighbours = octants.best_aligned(cloud.coordinates.take(nodes, 0), directions, reach, turn)
        weights, exact = self._unhindered.take(directions, 0), np.ones(len(nodes), bool)
        hindered = np.flatnonzero(~neighbours.unhindered | (octants is not self.octants))
        weights[hindered], exact[hindered] = _weights(neighbours.offsets, hindered)
        stencils = pack(neighbours.points, weights)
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
            (stencils.columns[again], stencils.weights[again]), exact[again] = self._within_sight(
                octants, nodes[again], directions[again], reach[again], turn
            )
        return stencils, exact


def _weights(offsets: Floats, which: Integers | None = None) -> tuple[Floats, Mask]:
    """Return the weights on `offsets[which]`, and whether they meet the moment equations."""
    which = np.arange(len(offsets)) if which is None else which
    weights, residual = nonnegative_least_squares(_moments(offsets, which), MOMENTS)
    return weights, residual <= SOLVED


def _from_all_in_sight(cloud: Cloud, node: int, axes: Floats) -> Stencils:
    """Return one stencil from all the visible points nearby, for a node with empty octants."""
    for radius in LAST_RADII:
        points = cloud.around(node, radius)
        points = points[cloud.clear_share(np.full(len(points), node), points) == 1]
        offsets = (cloud.coordinates[points] - cloud.coordinates[node]) @ axes.T
        # The solver takes long columns first, so scale up those of the well-aligned points.
        squares = (offsets**2).sum(axis=1)
        favour = (offsets[:, 0] ** 2 / squares + 0.1) ** 2 / squares
        columns = _moments(offsets[None], np.arange(1)) * favour[:, None]
        weights, residual = nonnegative_least_squares(columns, MOMENTS)
        if residual[0] <= SOLVED:
            return pack(points[None], weights * favour)
    raise InputError(
        f"n={cloud.lattice.n} does not resolve the domain near {format_point(cloud.points[node])}: "
        f"no monotone second difference along {format_point(axes[0])} exists there. Raise n"
    )


@kernel
def _ends(
    index: Integers, coordinates: Floats, nodes: Integers, steps: Integers, directions: Integers
) -> Integers:
    """Return the nodes (m, 2) at each node ± its step, and −1 where there is no other node."""
    ends = np.empty((len(nodes), 2), np.int32)
    for p in range(len(nodes)):
        node, step = nodes[p], directions[p]
        for side in range(2):
            i = int(coordinates[node, 0]) + (1 - 2 * side) * steps[step, 0]
            j = int(coordinates[node, 1]) + (1 - 2 * side) * steps[step, 1]
            k = int(coordinates[node, 2]) + (1 - 2 * side) * steps[step, 2]
            inside = 0 <= i < index.shape[0] and 0 <= j < index.shape[1] and 0 <= k < index.shape[2]
            ends[p, side] = index[i, j, k] if inside and index[i, j, k] != node else -1
    return ends


@kernel
def _moments(offsets: Floats, which: Integers) -> Floats:
    """Return the columns x, y, z, x²/2 of the moment equations. An empty octant's is zero."""
    columns = np.empty((len(which), offsets.shape[1], 4))
    for p in range(len(which)):
        for j in range(offsets.shape[1]):
            for axis in range(3):
                columns[p, j, axis] = offsets[which[p], j, axis]
            columns[p, j, 3] = columns[p, j, 0] ** 2 / 2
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
