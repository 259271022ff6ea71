"""b·∇u on the vectors of a stencil for tr(A D²u), with lengths counted in cells.

For any p, A p = Σ weight·(e·p) e, and centred differences along these vectors are monotone where
|e·p| ≤ 2. If p = A⁻¹b is so small, they carry the whole drift, to second order. Otherwise they
carry what they can, and the rest goes upwind along the axes:

    p = (A + t D)⁻¹ b,   D = diag |bᵢ|/2,   t = 1 − 1/Péclet,

shortened until |e·p| ≤ 2. D is the diffusion of plain upwind differences. The rest r = b − A p has
Σ|rᵢ| ≤ Σ|bᵢ|, and rᵢ = 0 wherever bᵢ = 0. So the row adds no more diffusion than plain upwinding,
and none along an axis without drift. For a diagonal A each axis gains just what it lacks.
"""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import inner_kernel, kernel
from hessframe.stencils.selling import ENTRIES
from hessframe.stencils.stencil import Stencil

TINY = 1e-12  # of the trace: lets a singular A be inverted on its range


def with_drift(stencil: Stencil, drift: Floats) -> Stencil:
    """Return `stencil` with the first differences of `drift` (m, 3).

    In space the axes may need arms beyond the six that it has. All rows then have nine.
    """
    *found, used = _spread(stencil.vectors, stencil.second, drift)
    arms = stencil.second.shape[1]
    return Stencil._make(found if used > arms else (each[:, :arms].copy() for each in found))


def added_diffusion(stencil: Stencil) -> Floats:
    """Return the matrices (m, 6) of the least diffusion that makes each arm monotone."""
    lacking, vectors = np.maximum(np.abs(stencil.first) / 2 - stencil.second, 0), stencil.vectors
    return np.einsum("ma,mai,mai->mi", lacking, vectors[..., ENTRIES[0]], vectors[..., ENTRIES[1]])


@kernel
def peclet_numbers(matrices: Floats, drift: Floats) -> Floats:
    """Return |A⁻¹b| / 2. Up to about 1, diffusion outweighs drift across a cell."""
    numbers = np.empty(len(matrices), np.float64)
    for i in range(len(matrices)):
        x, y, z = _solve(matrices, i, drift, i)
        numbers[i] = np.sqrt(x * x + y * y + z * z) / 2
    return numbers


@kernel
def _spread(
    own_vectors: Integers, weights: Floats, drift: Floats
) -> tuple[Integers, Floats, Floats, int]:
    """Return the arrays of a `Stencil` with three more arms, and how many of its arms are used."""
    count, arms = weights.shape
    vectors = np.zeros((count, arms + 3, 3), np.int32)
    second, first = np.zeros((count, arms + 3)), np.zeros((count, arms + 3))
    a, used = np.empty((1, 6), np.float64), arms
    for i in range(count):
        a[:] = 0.0
        for arm in range(arms):
            w = second[i, arm] = weights[i, arm]
            for axis in range(3 if w else 0):
                vectors[i, arm, axis] = own_vectors[i, arm, axis]
            x, y, z = vectors[i, arm, 0], vectors[i, arm, 1], vectors[i, arm, 2]
            a[0, 0], a[0, 1], a[0, 2] = (
                a[0, 0] + w * x * x,
                a[0, 1] + w * y * y,
                a[0, 2] + w * z * z,
            )
            a[0, 3], a[0, 4], a[0, 5] = (
                a[0, 3] + w * x * y,
                a[0, 4] + w * x * z,
                a[0, 5] + w * y * z,
            )
        p, q, r = _solve(a, 0, drift, i)
        steepest = _steepest(vectors, i, p, q, r)
        peclet = max(steepest, abs(p), abs(q), abs(r)) / 2
        if peclet > 1:
            for axis in range(3):
                a[0, axis] += (1 - 1 / peclet) * abs(drift[i, axis]) / 2
            p, q, r = _solve(a, 0, drift, i)
            steepest = _steepest(vectors, i, p, q, r)
        for arm in range(arms):
            along = p * vectors[i, arm, 0] + q * vectors[i, arm, 1] + r * vectors[i, arm, 2]
            first[i, arm] = second[i, arm] * along / max(steepest / 2, 1)
        for axis in range(3 if peclet > 1 else 0):
            if drift[i, axis]:
                rest = drift[i, axis]
                for arm in range(arms + 3):
                    rest -= first[i, arm] * vectors[i, arm, axis]
                arm = _arm_along(vectors, i, axis)
                first[i, arm] += rest * vectors[i, arm, axis]
                used = max(used, arm + 1)
    return vectors, second, first, used


@inner_kernel
def _steepest(vectors: Integers, i: int, p: float, q: float, r: float) -> float:
    """Return the greatest |e·(p, q, r)| over the vectors e of row `i`."""
    steepest = 0.0
    for arm in range(vectors.shape[1]):
        along = p * vectors[i, arm, 0] + q * vectors[i, arm, 1] + r * vectors[i, arm, 2]
        steepest = max(steepest, abs(along))
    return steepest


@inner_kernel
def _arm_along(vectors: Integers, i: int, axis: int) -> int:
    """Return the arm of row `i` that lies along `axis`. If it has none, its first free one does."""
    free = 0
    for arm in range(vectors.shape[1] - 1, -1, -1):
        if not (vectors[i, arm, (axis + 1) % 3] or vectors[i, arm, (axis + 2) % 3]):
            if vectors[i, arm, axis]:
                return arm
            free = arm
    vectors[i, free, axis] = 1
    return free


@inner_kernel
def _solve(a: Floats, m: int, b: Floats, i: int) -> tuple[float, float, float]:
    """Return A⁻¹b for the matrix a[m] and the vector b[i], by elimination."""
    shift = TINY * (a[m, 0] + a[m, 1] + a[m, 2]) + 1e-100
    first = a[m, 0] + shift
    xy, xz = a[m, 3] / first, a[m, 4] / first
    second = a[m, 1] + shift - xy * a[m, 3]
    yz = (a[m, 5] - xy * a[m, 4]) / second
    third = a[m, 2] + shift - xz * a[m, 4] - yz * yz * second
    reduced = b[i, 1] - xy * b[i, 0]
    z = (b[i, 2] - xz * b[i, 0] - yz * reduced) / third
    y = reduced / second - yz * z
    return b[i, 0] / first - xy * y - xz * z, y, z
