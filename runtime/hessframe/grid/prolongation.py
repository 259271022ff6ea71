"""Carry a solution to a finer grid, by blending the Taylor polynomials at the nearby nodes."""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.grid.nodes import Nodes
from hessframe.machine.compiler import kernel
from hessframe.machine.threads import in_blocks

BLOCK = 16384


def prolong(nodes: Nodes, taylor: Floats, points: Floats) -> Floats:
    """Return u at `points`, from each node's value, gradient and packed Hessian in cells."""
    origin, spacing, fallback = nodes.lattice.origin, nodes.lattice.spacing, taylor[:, 0].mean()
    blocks = in_blocks(
        lambda a, b: _blend(nodes.index, origin, spacing, taylor, points[a:b], fallback),
        len(points),
        BLOCK,
    )
    return np.concatenate(blocks)


@kernel
def _blend(
    index: Integers, origin: Floats, h: Floats, taylor: Floats, points: Floats, fallback: float
) -> Floats:
    values = np.full(len(points), fallback)
    nx, ny, nz = index.shape
    for at in range(len(points)):
        px, py = (points[at, 0] - origin[0]) / h[0], (points[at, 1] - origin[1]) / h[1]
        pz = (points[at, 2] - origin[2]) / h[2] if len(h) == 3 else 0.0
        # Trilinear weights, or wider ones where the point has no node near it.
        for reach in range(1, 5):
            total, weights, near = 0.0, 0.0, reach - 1e-3
            for i in range(max(int(px - near + 1), 0), min(int(px + near) + 1, nx)):
                for j in range(max(int(py - near + 1), 0), min(int(py + near) + 1, ny)):
                    for k in range(max(int(pz - near + 1), 0), min(int(pz + near) + 1, nz)):
                        if index[i, j, k] >= 0:
                            node, x, y, z = np.uint32(index[i, j, k]), px - i, py - j, pz - k
                            value = taylor[node, 0] + z * (
                                taylor[node, 3] + z * taylor[node, 6] / 2
                            )
                            value += y * (
                                taylor[node, 2] + y * taylor[node, 5] / 2 + z * taylor[node, 9]
                            )
                            value += x * (
                                taylor[node, 1]
                                + x * taylor[node, 4] / 2
                                + y * taylor[node, 7]
                                + z * taylor[node, 8]
                            )
                            weight = (reach - abs(x)) * (reach - abs(y)) * (reach - abs(z))
                            total, weights = total + weight * value, weights + weight
            if weights > 0:
                values[at] = total / weights
                break
    return values
