"""Flexible GMRES, which allows a preconditioner that differs from step to step."""

from collections.abc import Callable

import numpy as np

from hessframe.arrays import Floats
from hessframe.compiler import kernel, summing_kernel
from hessframe.threads import in_blocks

BLOCK = 80_000


def gmres(
    step: Callable[[Floats], tuple[Floats, Floats]],
    b: Floats,
    reduction: float,
    restart: int,
    most: int,
) -> tuple[Floats, int]:
    """x with |b − A x| ≤ reduction·|b|, or the best after `most` steps, and the steps taken.

    `step(v)` gives an approximate solution z of A z = v, and A z, in single precision.
    """
    count = len(b)
    x = np.zeros(count)
    basis = np.empty((restart + 1, count), np.float32)
    trials = np.empty((restart, count), np.float32)
    size = np.sqrt(np.einsum("i,i", b, b))
    goal, steps = reduction * size, 0
    if not 0 < size < np.inf:
        return x, 0
    np.multiply(b, 1 / size, out=basis[0], casting="same_kind")
    while True:
        hessenberg, start = np.zeros((restart + 1, restart)), np.eye(restart + 1)[0] * size
        for k in range(1, restart + 1):
            trials[k - 1], basis[k] = step(basis[k - 1])
            hessenberg[: k + 1, k - 1] = _orthonormalise(basis[: k + 1])
            steps += 1
            if not np.isfinite(hessenberg).all():
                return x, steps
            shares = np.linalg.lstsq(hessenberg[: k + 1, :k], start[: k + 1], rcond=1e-9)[0]
            left = start[: k + 1] - hessenberg[: k + 1, :k] @ shares
            done = bool(np.linalg.norm(left) <= goal) or steps >= most
            if done:
                break
        _add(trials[:k], shares, x)
        if done or np.linalg.norm(left) > 0.98 * size:
            return x, steps
        size = np.linalg.norm(left)
        basis[0] = _add(basis, left / size, np.zeros(count))


def _orthonormalise(basis: Floats) -> Floats:
    """Make the last vector orthonormal to the others, and give its coordinates."""
    count = basis.shape[1]
    products = np.sum(in_blocks(lambda *block: _products(basis, *block), count, BLOCK), axis=0)
    # By Pythagoras, which saves a pass. The floor is the rounding of single precision.
    square = products[-1] - products[:-1] @ products[:-1]
    products[-1] = np.sqrt(max(square, 1e-7 * products[-1], 1e-60))
    in_blocks(lambda *block: _subtract(basis, products, *block), count, BLOCK)
    return products


def _add(vectors: Floats, shares: Floats, total: Floats) -> Floats:
    in_blocks(lambda *block: _accumulate(vectors, shares, total, *block), len(total), BLOCK)
    return total


@summing_kernel
def _products(basis: Floats, start: int, stop: int) -> Floats:
    products = np.empty(len(basis), np.float64)
    last = len(basis) - 1
    for k in range(len(basis)):
        total = 0.0
        for i in range(np.uint32(start), np.uint32(stop)):
            total += np.float64(basis[k, i]) * basis[last, i]
        products[k] = total
    return products


@kernel
def _subtract(basis: Floats, products: Floats, start: int, stop: int) -> None:
    last = len(basis) - 1
    for k in range(last):
        share = np.float32(products[k])
        scale = np.float32(1 / products[last] if k == last - 1 else 1.0)
        for i in range(np.uint32(start), np.uint32(stop)):
            basis[last, i] = scale * (basis[last, i] - share * basis[k, i])


@kernel
def _accumulate(vectors: Floats, shares: Floats, total: Floats, start: int, stop: int) -> None:
    for k in range(len(vectors)):
        for i in range(np.uint32(start), np.uint32(stop)):
            total[i] += shares[k] * vectors[k, i]
