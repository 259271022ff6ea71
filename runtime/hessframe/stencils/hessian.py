"""The discrete gradient and Hessian at nodes, from the nine narrow vectors. They are not monotone.

Lengths are counted in cells. Hessians are stored as (6, m): xx, yy, zz, xy, xz, yz.
"""

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.grid.narrow import NARROW
from hessframe.machine.compiler import kernel
from hessframe.stencils.stencil import Stencil


class Neighbours(NamedTuple):
    """The ends of the 18 narrow arms of each node: forward, then backward, along each vector."""

    table: Integers  # (m, 18): an unknown, or if negative the bitwise complement of a cut end
    length: Floats  # of each arm that Dirichlet data cut
    value: Floats


def centred_stencil(matrices: Floats, drift: Floats | None = None) -> Stencil:
    """Return the centred stencil of tr(A D²u) + b·∇u, for `matrices` (m, 6) and b (m, 3)."""
    return Stencil(np.tile(NARROW, (len(matrices), 1, 1)), *narrow_weights(matrices, drift))


def narrow_weights(matrices: Floats, drift: Floats | None) -> tuple[Floats, Floats]:
    """Return the centred stencil's weights of the second and first differences along `NARROW`."""
    second, first = np.empty((len(matrices), 9)), np.zeros((len(matrices), 9))
    second[:, :3], second[:, 3::2], second[:, 4::2] = (
        matrices[:, :3],
        matrices[:, 3:] / 2,
        -matrices[:, 3:] / 2,
    )
    if drift is not None:
        first[:, :3] = drift
    return second, first


def hessians(neighbours: Neighbours, nodes: Integers, values: Floats) -> Floats:
    return hessian_from(differences(neighbours, nodes, values)[1])


def hessian_from(second: Floats) -> Floats:
    """Return the Hessians (6, m), in the memory of the `second` differences along `NARROW`."""
    for entry in range(3):
        np.subtract(second[3 + 2 * entry], second[4 + 2 * entry], out=second[3 + entry])
    second[3:6] /= 4
    return second[:6]


def gradients(neighbours: Neighbours, nodes: Integers, values: Floats) -> Floats:
    return differences(neighbours, nodes, values)[0]


def differences(neighbours: Neighbours, nodes: Integers, values: Floats) -> tuple[Floats, Floats]:
    """Return the first differences along the axes (3, m), and the second along `NARROW` (9, m)."""
    return _differences(*neighbours, nodes, values)


def largest_differences(neighbours: Neighbours, part: slice, change: Floats) -> Floats:
    """Return about the most by which a `change` in u moves a second difference of each node."""
    return _largest(neighbours.table, neighbours.length, change, part.start, part.stop)


@kernel
def _largest(table: Integers, length: Floats, u: Floats, start: int, stop: int) -> Floats:
    largest = np.empty(stop - start, np.float64)
    for i in range(stop - start):
        node, most = np.uint32(start + i), 0.0
        for arm in range(9):
            second = 0.0
            for side in range(2):
                end = table[node, 2 * arm + side]
                second += u[np.uint32(end)] - u[node] if end >= 0 else -u[node] / length[~end]
            most = max(most, abs(second))
        largest[i] = most
    return largest


@kernel
def _differences(
    table: Integers, length: Floats, value: Floats, nodes: Integers, u: Floats
) -> tuple[Floats, Floats]:
    first, second = np.empty((3, len(nodes)), np.float64), np.empty((9, len(nodes)), np.float64)
    for i in range(len(nodes)):
        node = np.uint32(nodes[i])
        for arm in range(9):
            ahead, behind = table[node, 2 * arm], table[node, 2 * arm + 1]
            if ahead >= 0 and behind >= 0:
                rise, fall = u[np.uint32(ahead)] - u[node], u[node] - u[np.uint32(behind)]
                slope, second[arm, i] = (rise + fall) * 0.5, rise - fall
            else:
                p = 1.0 if ahead >= 0 else length[~ahead]
                q = 1.0 if behind >= 0 else length[~behind]
                rise = ((u[ahead] if ahead >= 0 else value[~ahead]) - u[node]) / p
                fall = (u[node] - (u[behind] if behind >= 0 else value[~behind])) / q
                slope, second[arm, i] = (q * rise + p * fall) / (p + q), 2 * (rise - fall) / (p + q)
            if arm < 3:
                first[arm, i] = slope
    return first, second
