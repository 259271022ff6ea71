"""b·∇u on the vectors of a stencil for tr(A D²u), with lengths counted in cells.

Since A = Σ weight·e eᵀ, b = Σ weight·(e·A⁻¹b) e. Centred differences along the same vectors are
then second order, and monotone where |e·A⁻¹b| ≤ 2. Elsewhere A needs more diffusion.
"""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import kernel

TINY = 1e-12  # of the trace: lets a singular A be inverted on its range


@kernel
def added_diffusion(matrices: Floats, drift: Floats) -> Floats:
    """Return nearly the least μ ≥ 0 with |(A + μ I)⁻¹ b| ≤ 2, for A (m, 6) and b (m, 3)."""
    added = np.zeros(len(matrices), np.float64)
    for i in range(len(matrices)):
        speed = np.sqrt(drift[i, 0] ** 2 + drift[i, 1] ** 2 + drift[i, 2] ** 2)
        while added[i] < speed / 2:
            x, y, z = _solve(matrices[i], added[i], drift[i])
            if x * x + y * y + z * z <= 4:
                break
            added[i] += speed / 16
    return added


@kernel
def peclet_numbers(matrices: Floats, drift: Floats) -> Floats:
    """Return |A⁻¹b| / 2. Up to about 1, diffusion outweighs drift across a cell."""
    numbers = np.empty(len(matrices), np.float64)
    for i in range(len(matrices)):
        x, y, z = _solve(matrices[i], 0.0, drift[i])
        numbers[i] = np.sqrt(x * x + y * y + z * z) / 2
    return numbers


@kernel
def split_drift(vectors: Integers, weights: Floats, drift: Floats) -> Floats:
    """Return the coefficient of each vector in `drift`."""
    shares = np.zeros(weights.shape, np.float64)
    a = np.empty(6, np.float64)
    for i in range(len(weights)):
        for entry in range(6):
            a[entry] = 0.0
        for arm in range(weights.shape[1]):
            w, x, y, z = weights[i, arm], vectors[i, arm, 0], vectors[i, arm, 1], vectors[i, arm, 2]
            a[0], a[1], a[2] = a[0] + w * x * x, a[1] + w * y * y, a[2] + w * z * z
            a[3], a[4], a[5] = a[3] + w * x * y, a[4] + w * x * z, a[5] + w * y * z
        p, q, r = _solve(a, 0.0, drift[i])
        for arm in range(weights.shape[1]):
            along = p * vectors[i, arm, 0] + q * vectors[i, arm, 1] + r * vectors[i, arm, 2]
            shares[i, arm] = weights[i, arm] * along
    return shares


@kernel
def _solve(a: Floats, shift: float, b: Floats) -> tuple[float, float, float]:
    """Return (A + shift·I)⁻¹ b, by elimination."""
    shift += TINY * (a[0] + a[1] + a[2]) + 1e-100
    first = a[0] + shift
    xy, xz = a[3] / first, a[4] / first
    second = a[1] + shift - xy * a[3]
    yz = (a[5] - xy * a[4]) / second
    third = a[2] + shift - xz * a[4] - yz * yz * second
    reduced = b[1] - xy * b[0]
    z = (b[2] - xz * b[0] - yz * reduced) / third
    y = reduced / second - yz * z
    return b[0] / first - xy * y - xz * z, y, z
