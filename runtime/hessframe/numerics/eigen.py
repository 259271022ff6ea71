"""Eigenvalues and eigenvectors of many symmetric 3×3 matrices, by Jacobi rotations.

A fixed number of rotations has no branch, so a batch runs on vector instructions, far faster than
`numpy.linalg.eigh`. The vectors are orthonormal to rounding even where eigenvalues coincide.
"""

import numpy as np

from hessframe.arrays import Floats
from hessframe.machine.compiler import kernel

BATCH = 64  # matrices at once: their work space stays in the L1 cache
ROTATIONS = 12  # a multiple of three, since each one also cycles the axes


def solid_matrices(matrices: Floats) -> Floats:
    """Return `matrices` with shape (m, 3, 3), padding planar ones with zeros."""
    if matrices.shape[1] == 3:
        return matrices
    solid = np.zeros((len(matrices), 3, 3), matrices.dtype)
    solid[:, :2, :2] = matrices
    return solid


def determinants(matrices: Floats, dimension: int = 3) -> Floats:
    """Return the determinants of packed `matrices` (m, 6), with no eigendecomposition."""
    xx, yy, zz, xy, xz, yz = matrices.T
    if dimension == 2:
        return xx * yy - xy * xy
    return xx * (yy * zz - yz * yz) + xy * (2 * xz * yz - xy * zz) - yy * xz * xz


@kernel
def eigen(matrices: Floats, planar: bool = False) -> tuple[Floats, Floats]:
    """Return the unsorted eigenvalues (3, m) and the eigenvectors (9, m) of `matrices` (6, m).

    If they are `planar`, with xz = yz = 0, the third eigenvector stays the z axis.
    """
    count = matrices.shape[1]
    values, vectors = np.empty((3, count), np.float64), np.empty((9, count), np.float64)
    work = np.zeros(15 * BATCH, np.float64)
    for first in range(0, count, BATCH):
        start, size = np.uint64(first), np.uint64(min(BATCH, count - first))
        for row in range(6):
            for i in range(size):
                work[np.uint64(row * BATCH) + i] = matrices[row, start + i]
        for i in range(9 * BATCH):
            work[6 * BATCH + i] = 1.0 if i // BATCH % 4 == 0 else 0.0
        for _ in range(3 if planar else ROTATIONS):
            _rotate(work)
        for row in range(3):
            for i in range(size):
                values[row, start + i] = work[np.uint64(row * BATCH) + i]
        for row in range(9):
            for i in range(size):
                vectors[row, start + i] = work[np.uint64((6 + row) * BATCH) + i]
    return values, vectors


@kernel
def compose(values: Floats, vectors: Floats) -> Floats:
    """Return the matrices (m, 6) with these eigenpairs. A missing third eigenvalue is zero."""
    matrices = np.empty((values.shape[1], 6), np.float64)
    for i in range(values.shape[1]):
        xx = yy = zz = xy = xz = yz = 0.0
        for j in range(len(values)):
            w = values[j, i]
            x, y, z = vectors[3 * j, i], vectors[3 * j + 1, i], vectors[3 * j + 2, i]
            xx, yy, zz = xx + w * x * x, yy + w * y * y, zz + w * z * z
            xy, xz, yz = xy + w * x * y, xz + w * x * z, yz + w * y * z
        matrices[i, 0], matrices[i, 1], matrices[i, 2] = xx, yy, zz
        matrices[i, 3], matrices[i, 4], matrices[i, 5] = xy, xz, yz
    return matrices


@kernel
def _rotate(work: Floats) -> None:
    """Zero the entry xy, then rename the axes (y, z, x) as (x, y, z)."""
    for i in range(BATCH):
        xx, yy, zz = work[i], work[BATCH + i], work[2 * BATCH + i]
        xy, xz, yz = work[3 * BATCH + i], work[4 * BATCH + i], work[5 * BATCH + i]
        half = (yy - xx) / 2
        tangent = xy / (half + np.copysign(np.sqrt(half * half + xy * xy) + 1e-150, half))
        cosine = 1 / np.sqrt(1 + tangent * tangent)
        sine = tangent * cosine
        work[i], work[BATCH + i], work[2 * BATCH + i] = yy + tangent * xy, zz, xx - tangent * xy
        work[3 * BATCH + i] = sine * xz + cosine * yz
        work[4 * BATCH + i] = 0.0
        work[5 * BATCH + i] = cosine * xz - sine * yz
        for axis in range(3):
            at = (6 + axis) * BATCH + i
            first, second, third = work[at], work[at + 3 * BATCH], work[at + 6 * BATCH]
            work[at] = sine * first + cosine * second
            work[at + 3 * BATCH] = third
            work[at + 6 * BATCH] = cosine * first - sine * second
