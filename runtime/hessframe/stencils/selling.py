"""Write a positive semi-definite A as Σ weight·e eᵀ over six integer vectors e.

Selling's formula: if b₀ + b₁ + b₂ + b₃ = 0 span the lattice, then A = −Σ (bᵢᵀA bⱼ) e eᵀ over the
pairs i < j, with e = bₖ × bₗ. His algorithm changes the b until no weight is negative.

Symmetric matrices are stored as (m, 6): xx, yy, zz, xy, xz, yz.
"""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import inner_kernel, kernel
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
def make_obtuse(bases: Integers, matrices: Floats) -> Floats:
    """Change `bases` (m, 3, 3) until no weight of `matrices` is negative. Return the weights."""
    weights = np.empty((len(bases), 6), np.float64)
    base, gram = np.empty((4, 3), np.int32), np.empty((4, 4), np.float64)
    for node in range(len(bases)):
        for axis in range(3):
            for i in range(3):
                base[i, axis] = bases[node, i, axis]
            base[3, axis] = -base[0, axis] - base[1, axis] - base[2, axis]
        tie = TIE * (matrices[node, 0] + matrices[node, 1] + matrices[node, 2])
        _reduce(base, gram, matrices, node, 0.0, tie)
        for pair in range(6):
            weight = -gram[PAIRS[pair, 0], PAIRS[pair, 1]]
            weights[node, pair] = weight if weight > tie else 0.0
        for i in range(3):
            for axis in range(3):
                bases[node, i, axis] = base[i, axis]
    return weights


@kernel
def _decompose(matrices: Floats, floor: Floats) -> tuple[Integers, Floats]:
    vectors = np.empty((len(matrices), 6, 3), np.int32)
    weights = np.empty((len(matrices), 6), np.float64)
    base, gram = np.zeros((4, 3), np.int32), np.empty((4, 4), np.float64)
    offsets, of_identity = np.empty((6, 3), np.int32), np.empty(6, np.float64)
    for axis in range(3):
        base[axis, axis], base[3, axis] = 1, -1
    # Each node starts from the base of the one before, which mostly serves as it is.
    for node in range(len(matrices)):
        tie, added = TIE * (matrices[node, 0] + matrices[node, 1] + matrices[node, 2]), floor[node]
        if _reduce(base, gram, matrices, node, added, tie) or node == 0:
            _measure(base, offsets, of_identity)
        smallest = np.inf
        for pair in range(6):
            weights[node, pair] = -gram[PAIRS[pair, 0], PAIRS[pair, 1]] - added * of_identity[pair]
            smallest = min(smallest, weights[node, pair])
            for axis in range(3):
                vectors[node, pair, axis] = offsets[pair, axis]
        for pair in range(0 if smallest > tie else 6):
            weights[node, pair] += added * of_identity[pair] if smallest < -1000 * tie else 0.0
            if not weights[node, pair] > tie:
                weights[node, pair] = 0.0
                vectors[node, pair, 0] = vectors[node, pair, 1] = vectors[node, pair, 2] = 0
    return vectors, weights


@inner_kernel
def _reduce(
    base: Integers, gram: Floats, matrices: Floats, node: int, added: float, tie: float
) -> bool:
    """Selling's algorithm: make `base` obtuse for A = matrices[node] + added·I.

    Write the products bᵢᵀA bⱼ into `gram`, and return whether the base has changed.
    """
    xx, yy, zz = matrices[node, 0] + added, matrices[node, 1] + added, matrices[node, 2] + added
    xy, xz, yz = matrices[node, 3], matrices[node, 4], matrices[node, 5]
    for i in range(3):
        x, y, z = base[i, 0], base[i, 1], base[i, 2]
        p, q, r = xx * x + xy * y + xz * z, xy * x + yy * y + yz * z, xz * x + yz * y + zz * z
        for j in range(i + 1, 4):
            gram[i, j] = gram[j, i] = p * base[j, 0] + q * base[j, 1] + r * base[j, 2]
    for flips in range(MOST_FLIPS):
        worst, excess = -1, tie
        for pair in range(6):
            if gram[PAIRS[pair, 0], PAIRS[pair, 1]] > excess:
                worst, excess = pair, gram[PAIRS[pair, 0], PAIRS[pair, 1]]
        if worst < 0:
            return flips > 0
        i, j, k, m = PAIRS[worst, 0], PAIRS[worst, 1], PAIRS[worst, 2], PAIRS[worst, 3]
        for axis in range(3):
            base[k, axis] += base[i, axis]
            base[m, axis] += base[i, axis]
            base[i, axis] = -base[i, axis]
        gram[i, k], gram[i, m] = gram[i, m] + excess, gram[i, k] + excess
        gram[j, k], gram[j, m] = gram[j, k] + excess, gram[j, m] + excess
        gram[i, j], gram[k, m] = -excess, gram[k, m] - excess
        gram[k, i], gram[m, i], gram[k, j] = gram[i, k], gram[i, m], gram[j, k]
        gram[m, j], gram[j, i], gram[m, k] = gram[j, m], gram[i, j], gram[k, m]
    return True


@inner_kernel
def _measure(base: Integers, offsets: Integers, of_identity: Floats) -> None:
    """Write the six vectors of `base`, and their weights in the identity matrix."""
    for pair in range(6):
        i, j, k, m = PAIRS[pair, 0], PAIRS[pair, 1], PAIRS[pair, 2], PAIRS[pair, 3]
        of_identity[pair] = 0.0
        for axis in range(3):
            p, q = (axis + 1) % 3, (axis + 2) % 3
            offsets[pair, axis] = base[k, p] * base[m, q] - base[k, q] * base[m, p]
            of_identity[pair] -= base[i, axis] * base[j, axis]
