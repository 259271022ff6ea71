"""Selling's decomposition on superbases that the caller keeps, one for each node.

A superbase is four lattice vectors b₀ … b₃ that sum to zero and span the lattice. It is stored as
its first three, (m, 3, 3). It gives six vectors e = bₖ × bₗ, and for all symmetric A and H

    A = −Σ (bᵢᵀA bⱼ) e eᵀ      and      H = −Σ (eᵀH e) (bᵢbⱼᵀ + bⱼbᵢᵀ)/2,

summed over the pairs i < j, with k and l the other two. So the second differences along the six
vectors determine a Hessian, which is the one that every row on those vectors sees.
"""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import kernel
from hessframe.stencils.selling import make_obtuse, squares_of

THIN = 1e-9  # of the trace: so little is added to ννᵀ that ν is among its Selling vectors


def standard_bases(count: int) -> Integers:
    return np.tile(np.eye(3, dtype=np.int32), (count, 1, 1))


def bases_along(vectors: Integers) -> Integers:
    """Return superbases that have the direction of each of `vectors` among their six."""
    bases, matrices = standard_bases(len(vectors)), squares_of(vectors)[0]
    matrices[:, :3] += THIN
    make_obtuse(bases, matrices)
    return bases


@kernel
def least_curvatures(
    vectors: Integers, second: Floats, sense: float, scales: Floats
) -> tuple[Integers, Floats, Floats]:
    """Return which of `vectors` (m, arms, 3) has the least sense·u_νν, that u_νν, and its |e|²."""
    arms, curvatures = np.zeros(len(second), np.int64), np.empty(len(second), np.float64)
    squares = np.ones(len(second), np.float64)
    for i in range(len(second)):
        least = np.inf
        for arm in range(second.shape[1]):
            square = 0.0
            for axis in range(3):
                square += (scales[axis] * vectors[i, arm, axis]) ** 2
            if square and sense * second[i, arm] < least * square:
                arms[i], least, squares[i] = arm, sense * second[i, arm] / square, square
        curvatures[i] = sense * least
    return arms, curvatures, squares


@kernel
def vectors_of(bases: Integers) -> Integers:
    """Return the six vectors (m, 6, 3), in the order of `PAIRS`."""
    vectors = np.empty((len(bases), 6, 3), np.int32)
    for node in range(len(bases)):
        for axis in range(3):
            p, q = (axis + 1) % 3, (axis + 2) % 3
            first = bases[node, 1, p] * bases[node, 2, q] - bases[node, 1, q] * bases[node, 2, p]
            second = bases[node, 2, p] * bases[node, 0, q] - bases[node, 2, q] * bases[node, 0, p]
            third = bases[node, 0, p] * bases[node, 1, q] - bases[node, 0, q] * bases[node, 1, p]
            vectors[node, 0, axis], vectors[node, 1, axis] = first - second, first - third
            vectors[node, 2, axis], vectors[node, 3, axis] = first, second - third
            vectors[node, 4, axis], vectors[node, 5, axis] = second, third
    return vectors


@kernel
def hessians_on(bases: Integers, second: Floats) -> Floats:
    """Return the Hessians (6, m) that have the differences `second` (m, 6) along six vectors."""
    hessians = np.empty((6, len(bases)), np.float64)
    for node in range(len(bases)):
        # H = Σ gᵢⱼ bᵢbⱼᵀ over the first three vectors.
        g00, g11, g22 = second[node, 2], second[node, 4], second[node, 5]
        g01, g02 = (g00 + g11 - second[node, 0]) / 2, (g00 + g22 - second[node, 1]) / 2
        g12 = (g11 + g22 - second[node, 3]) / 2
        for entry, (p, q) in enumerate(((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))):
            x, y, z = bases[node, 0, q], bases[node, 1, q], bases[node, 2, q]
            hessians[entry, node] = (
                bases[node, 0, p] * (g00 * x + g01 * y + g02 * z)
                + bases[node, 1, p] * (g01 * x + g11 * y + g12 * z)
                + bases[node, 2, p] * (g02 * x + g12 * y + g22 * z)
            )
    return hessians
