"""Write a positive semi-definite A as Σ weight·e eᵀ over six integer vectors e.

Selling's formula: if b₀ + b₁ + b₂ + b₃ = 0 span the lattice, then A = −Σ (bᵢᵀA bⱼ) e eᵀ over the
pairs i < j, with e = bₖ × bₗ. His algorithm changes the b until no weight is negative.

Symmetric matrices are stored as (m, 6): xx, yy, zz, xy, xz, yz.
"""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import kernel
from hessframe.numerics.eigen import solid_matrices
from hessframe.stencils.stencil import Stencil

PAIRS = np.array(
    [(0, 1, 2, 3), (0, 2, 1, 3), (0, 3, 1, 2), (1, 2, 0, 3), (1, 3, 0, 2), (2, 3, 0, 1)]
)
ENTRIES = ([0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2])
SYMMETRIC = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])  # the inverse of `packed`, as an index
TWICE_MIXED = np.array([1.0, 1, 1, 2, 2, 2])  # how often each packed entry stands in the matrix
MOST_FLIPS = 10_000  # a bound for a matrix that rounding has made indefinite
TIE = 1e-13  # of the trace: without it the algorithm cycles on equal choices


def packed(matrices: Floats) -> Floats:
    """Return the symmetric `matrices` (m, 3, 3) or (m, 2, 2) as their six entries, (m, 6)."""
    return np.take(
        solid_matrices(matrices).reshape(-1, 9), 3 * np.array(ENTRIES[0]) + ENTRIES[1], axis=1
    )


def squares_of(vectors: Integers | Floats) -> tuple[Floats, Floats]:
    """Return ννᵀ (m, 6) for the direction ν of each of `vectors`, and their squared lengths."""
    products = vectors[:, ENTRIES[0]].astype(float) * vectors[:, ENTRIES[1]]
    squares = products[:, 0] + products[:, 1] + products[:, 2]
    return np.ascontiguousarray(products / squares[:, None]), squares


def selling(matrices: Floats, floor: Floats) -> Stencil:
    """Return Selling's stencil of tr(A D²u), with non-negative weights.

    Its vectors are those of A + floor·I, which bounds their length. Its weights are those of A
    itself if none is then negative, so a singular A along lattice directions is still exact.
    """
    vectors, weights = _decompose(matrices, floor)
    return Stencil(vectors, weights, np.zeros(weights.shape))


def dominant(matrices: Floats, drift: Floats | None = None) -> Stencil:
    """Return a monotone stencil of tr(A D²u) + b·∇u on the axes and three face diagonals.

    A's diagonal is raised as far as that needs: until it dominates the rest.
    """
    vectors = np.zeros((len(matrices), 6, 3), np.int32)
    weights = np.hstack([matrices[:, :3], np.abs(matrices[:, 3:])])
    for arm, (row, column) in enumerate(zip(*ENTRIES, strict=True)):
        vectors[:, arm, column] = np.where(matrices[:, arm] < 0, -1, 1)
        vectors[:, arm, row] = 1
        if row != column:
            weights[:, [row, column]] -= weights[:, [arm]]
    first = np.zeros_like(weights)
    first[:, :3] = 0 if drift is None else drift
    return Stencil(vectors, np.maximum(weights, 0), first)


@kernel
def _decompose(matrices: Floats, floor: Floats) -> tuple[Integers, Floats]:
    vectors = np.empty((len(matrices), 6, 3), np.int32)
    weights = np.empty((len(matrices), 6), np.float64)
    base, offsets = np.zeros((4, 3), np.int64), np.empty((6, 3), np.int32)
    forms = np.empty((7, 6), np.float64)
    for axis in range(3):
        base[axis, axis], base[3, axis] = 1, -1
    _measure(base, offsets, forms)
    # Each node starts from the base of the one before, which mostly serves as it is.
    for node in range(len(matrices)):
        xx, yy, zz = matrices[node, 0], matrices[node, 1], matrices[node, 2]
        xy, xz, yz = matrices[node, 3], matrices[node, 4], matrices[node, 5]
        tie, added, smallest = TIE * (xx + yy + zz), floor[node], 0.0
        for _ in range(MOST_FLIPS):
            worst, least, smallest = -1, -tie, np.inf
            for pair in range(6):
                weight = xx * forms[0, pair] + yy * forms[1, pair] + zz * forms[2, pair]
                weight += xy * forms[3, pair] + xz * forms[4, pair] + yz * forms[5, pair]
                weights[node, pair], smallest = weight, min(smallest, weight)
                if weight + added * forms[6, pair] < least:
                    worst, least = pair, weight + added * forms[6, pair]
            if worst < 0:
                break
            for axis in range(3):
                flipped = base[PAIRS[worst, 0], axis]
                base[PAIRS[worst, 0], axis] = -flipped
                base[PAIRS[worst, 2], axis] += flipped
                base[PAIRS[worst, 3], axis] += flipped
            _measure(base, offsets, forms)
        for pair in range(6):
            for axis in range(3):
                vectors[node, pair, axis] = offsets[pair, axis]
        for pair in range(0 if smallest > tie else 6):
            weights[node, pair] += added * forms[6, pair] if smallest < -1000 * tie else 0.0
            if not weights[node, pair] > tie:
                weights[node, pair] = 0.0
                vectors[node, pair, 0] = vectors[node, pair, 1] = vectors[node, pair, 2] = 0
    return vectors, weights


@kernel
def _measure(base: Integers, offsets: Integers, forms: Floats) -> None:
    """Write the six vectors of `base`, and their weights for each entry of A and, last, for I."""
    for pair in range(6):
        i, j, k, m = PAIRS[pair, 0], PAIRS[pair, 1], PAIRS[pair, 2], PAIRS[pair, 3]
        x, y, z, p, q, r = base[i, 0], base[i, 1], base[i, 2], base[j, 0], base[j, 1], base[j, 2]
        forms[0, pair], forms[1, pair], forms[2, pair] = -x * p, -y * q, -z * r
        forms[3, pair], forms[4, pair], forms[5, pair] = (
            -x * q - y * p,
            -x * r - z * p,
            -y * r - z * q,
        )
        forms[6, pair] = -x * p - y * q - z * r
        x, y, z, p, q, r = base[k, 0], base[k, 1], base[k, 2], base[m, 0], base[m, 1], base[m, 2]
        offsets[pair, 0], offsets[pair, 1], offsets[pair, 2] = (
            y * r - z * q,
            z * p - x * r,
            x * q - y * p,
        )
