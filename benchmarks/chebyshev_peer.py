"""Monge–Ampère on a box by Chebyshev collocation and Newton's method.

Derivatives are matrix products along the axes. Each linear system goes to GMRES, preconditioned by
the operator with the mean diagonal coefficients, which the axes' eigenvectors invert. It starts
from the solution of two thirds the degree. It serves smooth solutions on boxes alone.
"""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.sparse.linalg import LinearOperator, gmres

from hessframe.arrays import Floats

PAIRS = [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)]
INNER = (slice(1, -1),) * 3


def along(matrix: Floats, values: Floats, axis: int) -> Floats:
    if axis == 0:
        return (matrix @ values.reshape(len(values), -1)).reshape(len(matrix), *values.shape[1:])
    return matrix @ values if axis == 1 else values @ matrix.T


def everywhere(matrix: Floats, values: Floats) -> Floats:
    return along(matrix, along(matrix, along(matrix, values, 0), 1), 2)


def solve(
    f: Callable[..., Floats], g: Callable[..., Floats], half: float, degree: int, tol: float
) -> tuple[Floats, Floats]:
    """On the cube of side 2·half about the origin: the points along an axis, and u."""
    x = half * np.cos(np.pi * np.arange(degree + 1) / degree)
    signs = (-1.0) ** np.arange(degree + 1) * np.r_[2, np.ones(degree - 1), 2]
    first = signs[:, None] / signs / (x[:, None] - x + np.eye(degree + 1))
    first -= np.diag(first.sum(axis=1))
    second = first @ first
    values, vectors = map(np.real, np.linalg.eig(second[1:-1, 1:-1]))
    inverse = np.linalg.inv(vectors)

    def hessian(u: Floats) -> Floats:
        slopes = [along(first, u, axis) for axis in range(2)]
        parts = (along(second, u, i) if i == j else along(first, slopes[i], j) for i, j in PAIRS)
        return np.array([part[INNER] for part in parts])

    def invert(weights: Floats, residual: Floats) -> Floats:
        symbol = (
            weights[0] * values[:, None, None] + weights[1] * values[:, None] + weights[2] * values
        )
        return everywhere(vectors, everywhere(inverse, residual) / symbol)

    grid = np.array(np.meshgrid(x, x, x, indexing="ij"))
    u = g(*grid.reshape(3, -1)).reshape(grid.shape[1:])
    level = np.cbrt(f(*grid[(slice(None), *INNER)].reshape(3, -1))).reshape(u[INNER].shape)
    u[INNER] = 0
    if degree > 7:
        coarse_x, coarse = solve(f, g, half, 2 * degree // 3, max(tol, 1e-3))
        u[INNER] = everywhere(BarycentricInterpolator(coarse_x, np.eye(len(coarse_x)))(x), coarse)[
            INNER
        ]
    else:
        u[INNER] = invert(np.ones(3), 3 * level - hessian(u)[:3].sum(axis=0))

    change = np.zeros_like(u)
    for _ in range(30):
        entries = hessian(u)
        matrices = np.moveaxis(entries[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]], (0, 1), (-2, -1))
        lengths, axes = np.linalg.eigh(matrices)
        # The Bellman form, which needs no convex iterate.
        gaps, shift = lengths - lengths[..., :1], level.copy()
        for _ in range(8):
            sides = gaps + shift[..., None]
            shift -= (1 - level**3 / sides.prod(axis=-1)) / (1 / sides).sum(axis=-1)
        weights = 1 / (gaps + shift[..., None])
        tangent = (
            axes * (weights / weights.sum(axis=-1, keepdims=True))[..., None, :]
        ) @ axes.swapaxes(-1, -2)
        tangent = np.array([tangent[..., i, j] * (1 + (i != j)) for i, j in PAIRS])
        means = tangent[:3].mean(axis=(1, 2, 3))

        def apply(vector: Floats, tangent: Floats = tangent, means: Floats = means) -> Floats:
            change[INNER] = invert(means, vector.reshape(level.shape))
            return np.einsum("e...,e...->...", tangent, hessian(change)).ravel()

        operator = LinearOperator((level.size,) * 2, apply, dtype=float)
        found = gmres(operator, (shift - lengths[..., 0]).ravel(), rtol=1e-2, restart=30)[0]
        step = invert(means, found.reshape(level.shape))
        u[INNER] += step
        if np.abs(step).max() < 30 * tol:  # the next would be a hundredth of it
            break
    return x, u
