"""Generalised conjugate residuals, which allow a preconditioner that differs from step to step.

The residual is kept explicitly, so it stays true even if the vectors are in single precision.
"""

from collections.abc import Callable

import numpy as np

from hessframe.arrays import Floats
from hessframe.machine.compiler import kernel, summing_kernel
from hessframe.machine.threads import in_blocks

BLOCK = 80_000
STAGNANT = 0.9  # a step that leaves this share of the residual has hardly changed it
HOPELESS = 0.98  # a whole cycle that leaves this share would only be repeated
DEPENDENT = 8  # roundings of its square: what is left of a vector that is nothing new

Step = Callable[[Floats], tuple[Floats, Floats]]


def conjugate_residuals(
    step: Step, b: Floats, reduction: float, restart: int, most: int, precision: type = np.float32
) -> tuple[Floats, int, float]:
    """Return x, the steps taken, and |b − A x|/|b|.

    That is at most `reduction`, unless `most` steps were too few or the method broke down.
    `step(r)` gives an approximate solution z of A z = r, and A z.
    """
    x, size = np.zeros(len(b)), np.sqrt(np.einsum("i,i", b, b))
    if not 0 < size < np.inf:
        return x, 0, 0.0
    # The offset keeps vectors from decaying into subnormal floats, which are slow.
    residual: Floats = (b / size + 1e-20).astype(precision)
    steps, left = 0, 1.0
    while left > reduction and steps < most:
        before = left
        trials, shares, left = _cycle(step, residual, left, reduction, min(restart, most - steps))
        for trial, share in zip(trials, shares, strict=True):
            _accumulate(x, share * size, trial)
        steps += len(trials)
        if left > HOPELESS * before:
            break
    return x, steps, left


def _cycle(
    step: Step, residual: Floats, left: float, goal: float, most: int
) -> tuple[list[Floats], Floats, float]:
    """Reduce `residual`, whose norm is `left`. Return the trials, their shares and the norm."""
    count = len(residual)
    trials: list[Floats] = []
    images = np.empty((most, count), residual.dtype)  # orthonormal
    triangle, lengths = np.eye(most), np.zeros(most)
    dependent = DEPENDENT * float(np.finfo(residual.dtype).eps)

    def orthogonalise(k: int, image: Floats) -> float:
        products = np.sum(
            in_blocks(lambda *block: _products(images, k, image, residual, *block), count, BLOCK),
            axis=0,
        )
        along, square, gain = products[:k], products[k], products[k + 1]
        if not square - along @ along > dependent * square:  # nothing new, or not finite
            return np.nan
        norm = np.sqrt(square - along @ along)
        triangle[:k, k], triangle[k, k], lengths[k] = along, norm, gain / norm
        squares = in_blocks(
            lambda *block: _advance(images, image, along, norm, gain / norm, residual, *block),
            count,
            BLOCK,
        )
        return float(np.sqrt(sum(squares)))

    stagnant = False
    while len(trials) < most and left > goal:
        # A residual that has hardly changed would give nothing new. Then go on as GMRES does.
        trial, image = step(images[len(trials) - 1] if stagnant else residual)
        if np.isnan(norm := orthogonalise(len(trials), image)):
            break
        trials.append(trial)
        left, stagnant = norm, norm > STAGNANT * left
    k = len(trials)
    return trials, np.linalg.solve(triangle[:k, :k], lengths[:k]), left


@summing_kernel
def _products(
    images: Floats, k: int, image: Floats, residual: Floats, start: int, stop: int
) -> Floats:
    """Return the inner products of `image` with the first k images, itself and the residual."""
    products = np.empty(k + 2, np.float64)
    for j in range(k + 2):
        other = images[j] if j < k else image if j == k else residual
        total = 0.0
        for i in range(np.uint32(start), np.uint32(stop)):
            total += np.float64(image[i]) * other[i]
        products[j] = total
    return products


@summing_kernel
def _advance(
    images: Floats,
    image: Floats,
    along: Floats,
    norm: float,
    length: float,
    residual: Floats,
    start: int,
    stop: int,
) -> float:
    """Append `image` less its parts `along` the others, and take it from the residual."""
    k = len(along)
    for j in range(k):
        share = image.dtype.type(along[j])
        for i in range(np.uint32(start), np.uint32(stop)):
            image[i] -= share * images[j, i]
    scale, step, square = image.dtype.type(1 / norm), image.dtype.type(length), 0.0
    for i in range(np.uint32(start), np.uint32(stop)):
        images[k, i] = scale * image[i]
        residual[i] -= step * scale * image[i]
        square += np.float64(residual[i]) * residual[i]
    return square


@kernel
def _accumulate(total: Floats, share: float, vector: Floats) -> None:
    for i in range(len(total)):
        total[i] += share * vector[i]
