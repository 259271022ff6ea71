"""Many small non-negative least-squares problems:  minimise |Σⱼ aⱼ·columns[j] − target|, a ≥ 0.

This is Lawson and Hanson's active-set method. Its columns in use stay independent, so a solution
has no more non-zero weights than there are equations: a stencil of four equations has four arms.
"""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import kernel

EXACT = 1e-11  # the method stops at a residual below this share of the target
SOLVED = 1e-9  # a greater residual says that the equations have no non-negative solution


@kernel
def nonnegative_least_squares(columns: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Return the weights (m, k) for `columns` (m, k, equations), and the norm of each residual."""
    problems, count, equations = columns.shape
    weights = np.zeros((problems, count))
    norms = np.empty(problems)
    used = np.empty(equations, np.int64)
    trial, residual = np.empty(equations), np.empty(equations)
    basis, triangle = np.empty((equations, equations)), np.empty((equations, equations + 1))
    whole = 0.0
    for row in range(equations):
        whole += target[row] ** 2

    for p in range(problems):
        matrix, weight = columns[p], weights[p]
        size = 0
        for row in range(equations):
            residual[row] = target[row]
        square = whole
        for _ in range(3 * count):
            entering = _steepest(matrix, weight, residual, square)
            if square <= EXACT**2 * whole or size == equations or entering < 0:
                break
            used[size] = entering
            known, size = size, size + 1
            while True:
                square = _fit(matrix, target, used, known, size, basis, triangle, trial, residual)
                left = _advance(weight, used, size, trial)
                if left == size:
                    break
                known, size = 0, left
        norms[p] = _residual_norm(matrix, target, weight)
    return weights, norms


@kernel
def _steepest(matrix: Floats, weight: Floats, residual: Floats, square: float) -> int:
    """Return the unused column along which the residual falls fastest, or −1 if there is none."""
    best, steepest = -1, 0.0
    for j in range(len(matrix)):
        slope, length = 0.0, 0.0
        for row in range(len(residual)):
            slope += matrix[j, row] * residual[row]
            length += matrix[j, row] ** 2
        # Mirror images tie, and the first must win however the rounding falls.
        if weight[j] == 0 and slope > steepest * (1 + 1e-6) and slope**2 > 1e-20 * length * square:
            best, steepest = j, slope
    return best


@kernel
def _fit(
    matrix: Floats,
    target: Floats,
    used: Integers,
    known: int,
    size: int,
    basis: Floats,
    triangle: Floats,
    trial: Floats,
    residual: Floats,
) -> float:
    """Fit the target by the first `size` used columns, unconstrained; return the squared residual.

    Gram–Schmidt extends the factors `basis` and `triangle` of the first `known` columns. The last
    column of `triangle` holds the components of the target.
    """
    equations = len(target)
    if known == 0:
        for row in range(equations):
            residual[row] = target[row]
    for j in range(known, size):
        for row in range(equations):
            basis[j, row] = matrix[used[j], row]
        for i in range(j):
            along = 0.0
            for row in range(equations):
                along += basis[i, row] * basis[j, row]
            for row in range(equations):
                basis[j, row] -= along * basis[i, row]
            triangle[i, j] = along
        length, along = 0.0, 0.0
        for row in range(equations):
            length += basis[j, row] ** 2
            along += basis[j, row] * residual[row]
        triangle[j, j] = np.sqrt(length)
        scale = 1 / triangle[j, j]
        triangle[j, equations] = along * scale
        for row in range(equations):
            basis[j, row] *= scale
            residual[row] -= along * scale * basis[j, row]
    for j in range(size - 1, -1, -1):
        rest = triangle[j, equations]
        for i in range(j + 1, size):
            rest -= triangle[j, i] * trial[i]
        trial[j] = rest / triangle[j, j]
    square = 0.0
    for row in range(equations):
        square += residual[row] ** 2
    return square


@kernel
def _advance(weight: Floats, used: Integers, size: int, trial: Floats) -> int:
    """Move the weights towards `trial` until one is zero, drop it, and return how many are left."""
    step, leaving = 1.0, -1
    for j in range(size):
        if trial[j] <= 0:
            limit = weight[used[j]] / max(weight[used[j]] - trial[j], 1e-300)
            if limit <= step:
                step, leaving = limit, j
    left = 0
    for j in range(size):
        column = used[j]
        weight[column] += step * (trial[j] - weight[column])
        if j == leaving or weight[column] <= 0:
            weight[column] = 0.0
        else:
            used[left] = column
            left += 1
    return left


@kernel
def _residual_norm(matrix: Floats, target: Floats, weight: Floats) -> float:
    square = 0.0
    for row in range(len(target)):
        rest = target[row]
        for j in range(len(matrix)):
            rest -= weight[j] * matrix[j, row]
        square += rest**2
    return np.sqrt(square)
