"""Many small non-negative least-squares problems:  minimise |Σⱼ aⱼ·columns[j] − target|, a ≥ 0.

This is Lawson and Hanson's active-set method. Its columns in use stay independent, so a solution
has no more non-zero weights than there are equations: a stencil of four equations has four arms.
"""

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import inner_kernel, kernel

EXACT = 1e-11  # the method stops at a residual below this share of the target
SOLVED = 1e-9  # a greater residual says that the equations have no non-negative solution

Target = tuple[float, ...] | Floats  # the length of a tuple is compiled in, which unrolls the loops


class _Fit(NamedTuple):
    """The unconstrained fit by the columns in use, with its factors from Gram–Schmidt."""

    used: Integers
    basis: Floats  # orthogonal, but not normalised
    triangle: Floats  # column j is basis[j] + Σᵢ triangle[i, j]·basis[i], over i < j
    inverse_squares: Floats  # of the basis
    components: Floats  # of the target in that basis
    trial: Floats  # the weights of the fit
    residual: Floats


@kernel
def nonnegative_least_squares(columns: Floats, target: Target) -> tuple[Floats, Floats]:
    """Return the weights (m, k) for `columns` (m, k, equations), and the norm of each residual."""
    weights, norms, size = np.zeros(columns.shape[:2]), np.empty(len(columns)), len(target)
    squares, rows = np.empty((2, size, size)), np.empty((4, size))
    fit = _Fit(
        np.empty(size, np.uint32), squares[0], squares[1], rows[0], rows[1], rows[2], rows[3]
    )
    _solve_all(columns, target, weights, norms, fit)
    return weights, norms


@inner_kernel
def _solve_all(columns: Floats, target: Target, weights: Floats, norms: Floats, fit: _Fit) -> None:
    whole = 0.0
    for row in range(len(target)):
        whole += target[row] ** 2
    for p in range(len(columns)):
        matrix, weight, size, square = columns[p], weights[p], 0, whole
        for row in range(len(target)):
            fit.residual[row] = target[row]
        for _ in range(3 * len(matrix)):
            if square <= EXACT**2 * whole or size == len(target):
                break
            entering = _steepest(matrix, target, weight, fit.residual, square)
            if entering < 0:
                break
            fit.used[size] = entering
            known, size = size, size + 1
            while True:
                square = _extend(matrix, target, known, size, fit)
                left = _advance(weight, fit.used, size, fit.trial)
                if left == size:
                    break
                known, size = 0, left
        norms[p] = _residual_norm(matrix, target, weight, fit.used, size)


@inner_kernel
def _steepest(
    matrix: Floats, target: Target, weight: Floats, residual: Floats, square: float
) -> int:
    """Return the unused column along which the residual falls fastest, or −1 if there is none."""
    best, bar = -1, 0.0
    for j in range(len(matrix)):
        slope, length = 0.0, 0.0
        for row in range(len(target)):
            slope += matrix[j, row] * residual[row]
            length += matrix[j, row] ** 2
        better = (weight[j] == 0) & (slope > bar) & (slope * slope > 1e-20 * length * square)
        # Mirror images tie, and the first must win however the rounding falls.
        best, bar = j if better else best, slope * (1 + 1e-6) if better else bar
    return best


@inner_kernel
def _extend(matrix: Floats, target: Target, known: int, size: int, fit: _Fit) -> float:
    """Extend the fit by the first `known` used columns to `size`; return its squared residual."""
    used, basis, triangle, inverse_squares, components, trial, residual = fit
    if known == 0:
        for row in range(len(target)):
            residual[row] = target[row]
    for j in range(np.uint64(known), np.uint64(size)):
        for row in range(len(target)):
            basis[j, row] = matrix[used[j], row]
        for i in range(j):
            along = 0.0
            for row in range(len(target)):
                along += basis[i, row] * basis[j, row]
            triangle[i, j] = along = along * inverse_squares[i]
            for row in range(len(target)):
                basis[j, row] -= along * basis[i, row]
        length, along = 0.0, 0.0
        for row in range(len(target)):
            length += basis[j, row] ** 2
            along += basis[j, row] * residual[row]
        inverse_squares[j] = 1 / length
        components[j] = along = along / length
        for row in range(len(target)):
            residual[row] -= along * basis[j, row]
    for back in range(size):
        at = np.uint64(size - 1 - back)
        rest = components[at]
        for i in range(at + np.uint64(1), np.uint64(size)):
            rest -= triangle[at, i] * trial[i]
        trial[at] = rest
    square = 0.0
    for row in range(len(target)):
        square += residual[row] ** 2
    return square


@inner_kernel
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
            used[np.uint64(left)] = column
            left += 1
    return left


@inner_kernel
def _residual_norm(
    matrix: Floats, target: Target, weight: Floats, used: Integers, size: int
) -> float:
    square = 0.0
    for row in range(len(target)):
        rest = target[row]
        for j in range(size):
            rest -= weight[used[j]] * matrix[used[j], row]
        square += rest**2
    return np.sqrt(square)
