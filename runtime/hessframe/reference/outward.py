"""First differences at boundary points of the cloud, with no arm that leaves the domain.

They are those of `rays` wherever the ray meets a face. Beside an edge the normal ray runs along the
other face, inside the gap, and meets none. There the neighbours are the best aligned in the four
quadrants about the ray, among the nodes and the boundary points that already have a stencil. So
every boundary value depends on the nodes, and no set of boundary points depends only on itself.
"""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.threads import in_blocks
from hessframe.reference.cloud import Cloud
from hessframe.reference.generalised import TURNS, Stencils, pack
from hessframe.reference.least_squares import SOLVED, nonnegative_least_squares
from hessframe.reference.octants import Octants
from hessframe.reference.rays import ray_differences

NORMAL_REACH = 4.0  # in cells: on a smooth boundary the normal ray meets a face well before this
EDGE_REACH = 2.5
LAYERS = 6  # of boundary points whose stencils use other boundary points


def outward_differences(cloud: Cloud, points: Integers, vectors: Floats, reach: float) -> Stencils:
    """Return the stencils at `points` along the unit `vectors`. A missing one has zero weights."""
    stencils = Stencils.empty(len(points))

    def build(start: int, stop: int) -> None:
        origins = points[start:stop]
        found = ray_differences(cloud.index, cloud.coordinates[origins], vectors[start:stop], reach)
        _forget_hidden(cloud, origins, found)
        stencils.columns[start:stop], stencils.weights[start:stop] = found

    in_blocks(build, len(points), 8192)
    return stencils


def normal_differences(cloud: Cloud) -> Stencils:
    """Return the stencils of ∂u/∂n at all boundary points.

    A sharp corner's tip gets zero weights.
    """
    points = np.arange(cloud.nodes, len(cloud.points))
    stencils = outward_differences(cloud, points, cloud.normals, NORMAL_REACH)
    for _ in range(LAYERS):
        anchored = stencils.weights.any(axis=1)
        if anchored.all():
            break
        anchors = cloud.with_boundary(np.flatnonzero(anchored))
        numbers = np.concatenate([np.arange(cloud.nodes), points[anchored]])
        lacking = np.flatnonzero(~anchored)
        octants = Octants(anchors, cloud.normals[lacking], EDGE_REACH, anywhere=True)
        for turn in TURNS:
            which = np.flatnonzero(~stencils.weights[lacking].any(axis=1))
            pending, origins = lacking[which], points[lacking[which]]
            found = _from_quadrants(octants, cloud.coordinates[origins], which, turn)
            found.columns[:] = numbers[found.columns]
            _forget_hidden(cloud, origins, found)
            stencils.columns[pending], stencils.weights[pending] = found
    return stencils


def _from_quadrants(octants: Octants, origins: Floats, normals: Integers, turn: float) -> Stencils:
    """Solve Σ aⱼ (xⱼ − x₀) = −n, aⱼ ≥ 0, over the four neighbours behind each origin."""
    reach = np.tile(np.repeat([0, EDGE_REACH], 4), (len(origins), 1))
    neighbours = octants.best_aligned(origins, normals, reach, turn)
    weights, residual = nonnegative_least_squares(neighbours.offsets, (-1.0, 0.0, 0.0))
    return pack(neighbours.points, weights * (residual <= SOLVED)[:, None])


def _forget_hidden(cloud: Cloud, origins: Integers, stencils: Stencils) -> None:
    """Zero the stencils in which an arm to a node leaves the domain."""
    if not cloud.domain.convex:
        row, arm = np.nonzero((stencils.weights > 0) & (stencils.columns < cloud.nodes))
        hidden = cloud.clear_share(stencils.columns[row, arm], origins[row]) < 1
        stencils.weights[row[hidden]] = 0
