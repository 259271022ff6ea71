"""Monge–Ampère on a ball or a disc with agd, written to be as quick as agd allows.

It is policy iteration on the Bellman form, with agd's cut arms, Selling decomposition and sparse
Jacobians. If `nested` it starts from the grid of half the size, and it stops at the
discretisation error.
"""

import numpy as np
from agd import AutomaticDifferentiation as ad
from agd import Domain, Selling
from scipy import sparse
from scipy.interpolate import make_interp_spline
from scipy.sparse.linalg import bicgstab

from hessframe.arrays import Floats
from hessframe.errors import ConvergenceError
from hessframe.gallery import Example
from hessframe.grid.narrow import NARROW
from hessframe.stencils.hessian import hessian_from
from hessframe.stencils.selling import SYMMETRIC

MOST_STEPS = 25


def solve(
    example: Example, n: int, direct: bool = False, strict: bool = True, nested: bool = True
) -> tuple[Floats, float]:
    """u on the whole grid, and its error. Unless `strict`, it need not have converged."""
    axis, d = np.linspace(-0.5, 0.5, n + 1), len(example.domain.bounds[0])
    grid = np.array(np.meshgrid(*[axis] * d, indexing="ij"))

    def g(x: Floats) -> Floats:
        return example.boundary.sample(x.reshape(d, -1).T).g.reshape(x.shape[1:])

    ball = Domain.Ball(np.zeros(d), 0.5)
    boundary = Domain.Dirichlet(ball, g, grid, interior=ball.level(grid) < -0.05 / n)
    inside = boundary.interior
    f = example.equation.f(grid[:, inside].T)
    if nested and n >= 16 and n % 2 == 0:
        u = solve(example, n // 2, direct, strict=False)[0]
        for turn in range(d):
            u = make_interp_spline(axis[::2], u, k=3, axis=turn)(axis)
        u = np.ascontiguousarray(u)
    else:
        u = np.zeros(inside.shape)
    u[~inside] = g(grid[:, ~inside])

    for step in range(MOST_STEPS):
        matrices = np.multiply.outer(np.eye(d) / d, np.ones(u.shape))
        source = np.zeros(u.shape)
        if d == 3:
            hessians = hessian_from(boundary.Diff2(u, NARROW.T)[:, inside])[SYMMETRIC]
        else:
            xx, yy, plus, minus = boundary.Diff2(u, NARROW[[0, 1, 3, 4], :2].T)[:, inside]
            hessians = np.array([[xx, (plus - minus) / 4], [(plus - minus) / 4, yy]])
        matrices[:, :, inside], source[inside] = _best_matrices(hessians.transpose(2, 0, 1), f, n)
        weights, offsets = Selling.Decomposition(matrices)
        unknown = ad.Sparse.identity(constant=u)
        residual = source - (weights * boundary.Diff2(unknown, offsets)).sum(axis=0)
        if direct:
            change = np.where(inside, residual, unknown - u).solve()[inside]
        else:
            change = _iterative(residual[inside], inside)
        u[inside] += change
        if step and np.abs(change).max() < 0.1 / n**2:
            break
    else:
        if strict:
            raise ConvergenceError(f"agd's policy iteration did not settle in {MOST_STEPS} steps")
    return u, float(np.abs(u[inside] - example.exact(*grid[:, inside])).max())


def _best_matrices(hessians: Floats, f: Floats, n: int) -> tuple[Floats, Floats]:
    """The A of unit trace that maximises 3 (f det A)^⅓ − tr(A H), and that first term."""
    if hessians.shape[1] == 2:  # in closed form: A is the adjugate of H − t·I, whose det is f
        (xx, xy), (_, yy) = hessians.transpose(1, 2, 0)
        trace = np.sqrt((xx - yy) ** 2 + 4 * xy**2 + 4 * f)
        tilt, shear = (yy - xx) / trace / 2, -xy / trace
        return np.array([[0.5 + tilt, shear], [shear, 0.5 - tilt]]), 2 * f / trace
    values, vectors = np.linalg.eigh(hessians)
    gaps = values - values[:, :1]
    shift = np.cbrt(f) + 1e-12
    for _ in range(8):
        sides = gaps + shift[:, None]
        shift = np.maximum(shift - (1 - f / sides.prod(axis=1)) / (1 / sides).sum(axis=1), 1e-12)
    weights = 1 / (gaps + shift[:, None])
    weights = np.maximum(weights, weights[:, :1] / (4 * n))
    weights /= weights.sum(axis=1, keepdims=True)
    # A little off the lattice's symmetries, since agd's Selling loop can cycle on ties.
    matrices = (vectors * weights[:, None]) @ vectors.transpose(0, 2, 1) - 1e-9 * np.array(
        [[0, 1, 2], [1, 0, 3], [2, 3, 0]]
    )
    return matrices.transpose(1, 2, 0), 3 * np.cbrt(f * weights.prod(axis=1))


def _iterative(residual: ad.Sparse.spAD, inside: np.ndarray) -> Floats:
    count = len(residual.value)
    numbers = np.maximum(np.cumsum(inside) - 1, 0).astype(np.int32)
    starts = np.arange(count + 1) * residual.coef.shape[1]
    matrix = sparse.csr_array(
        (residual.coef.ravel(), numbers[residual.index.ravel()], starts), shape=(count, count)
    )
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    scale = 1 / matrix.diagonal()
    b = -scale * residual.value
    size = np.abs(b).max() or 1.0
    matrix, multigrid = sparse.diags_array(scale) @ matrix, None
    if inside.ndim == 2:  # the grids are finer, and plain iterations grow with n
        import pyamg

        matrix = sparse.csr_matrix(matrix)
        multigrid = pyamg.ruge_stuben_solver(matrix, max_coarse=200).aspreconditioner()
    return size * bicgstab(matrix, b / size, rtol=1e-3, maxiter=2000, M=multigrid)[0]
