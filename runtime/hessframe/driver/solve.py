"""`solve`: one problem on one grid."""

import os
from typing import Any

from numpy.typing import ArrayLike

from hessframe.boundaries import BoundaryCondition
from hessframe.domains import Domain
from hessframe.driver.solver import Solver
from hessframe.equations import Equation
from hessframe.fields import Data
from hessframe.solution import Solution
from hessframe.tables import Tables


def solve(
    equation: Equation,
    domain: Domain,
    boundary: BoundaryCondition | None = None,
    *,
    n: int,
    method: str = "adaptive",
    order: int = 2,
    width: int | None = None,
    tables: str | os.PathLike[str] | Tables | None = None,
    tol: float = 1e-6,
    max_iterations: int | None = None,
    initial: Solution | Data | None = None,
    eigenvalue: str | None = None,
    anchor: ArrayLike | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    background: ArrayLike | None = None,
    comm: Any = None,
    inner: str | None = None,
) -> Solution:
    """Solve `equation` on `domain` under the `boundary` condition.

    For many problems on one grid, a `Solver` is faster.

    Args:
        equation: Such as `MongeAmpere(f)`.
        domain: Such as `Ball()`, or in the plane `Ball((0, 0), 1)`.
        boundary: Such as `Dirichlet(g)`. A box that wraps on all its axes needs none, and nor
            does a `ConvexEnvelope`.
        n: The number of cells along the longest side of the domain's bounding box.
        method: "adaptive" (second order for a smooth u), "monotone", or the paper's "reference".
        order: 4 corrects the adaptive method's answer to fourth order, if u is smooth.
        width: The widest frames, k*. By default ⌊√n⌋, or as wide as the tables go.
        tables: Frame tables or their path. By default `HESSFRAME_TABLES`, or the shipped ones.
        tol: Of the residual, which has no units and roughly bounds the iteration's relative error.
        max_iterations: The most steps on the finest grid. The default suits the method.
        initial: A start in place of the one from coarser grids: an earlier solution, or data.
        eigenvalue: "scale" solves with c·f in place of f, and "shift" with f + c. Where u is fixed
            only up to a constant, the default is "scale" for Monge–Ampère and otherwise "shift".
        anchor: Where u = 0 in an eigenvalue problem. By default the node nearest to the middle.
        progress: Whether to show a progress bar. By default only for long work on a terminal.
        checkpoint: A folder that keeps the iteration, and from which the same call resumes.
        background: On a periodic box, the matrix M for which u − xᵀMx/2 is periodic. By default I
            on the periodic axes if u must be convex, and else 0. A number multiplies that I.
        comm: An mpi4py communicator, over whose ranks the solve is spread. All make the same call.
        inner: How the reference method relaxes its rows: by "gauss-seidel", which is the paper's
            Algorithm 2 and the default, or by "multigrid", which is faster on fine grids.

    Raises:
        InputError: An argument is wrong, or the grid would not fit in memory.
        TableError: The tables or the checkpoint are damaged.
        ConvergenceError: The iteration failed. Its `solution` is the last iterate.

    Examples:
        >>> exact = lambda x, y, z: x * x + y * y + z * z
        >>> u = hf.solve(hf.MongeAmpere(8), hf.Ball(), hf.Dirichlet(exact), n=8)
        >>> assert np.allclose(u.values, exact(*u.points.T), atol=1e-5)
    """
    solver = Solver(
        domain,
        boundary,
        n=n,
        method=method,
        order=order,
        width=width,
        tables=tables,
        tol=tol,
        max_iterations=max_iterations,
        eigenvalue=eigenvalue,
        anchor=anchor,
        progress=progress,
        checkpoint=checkpoint,
        background=background,
        comm=comm,
        inner=inner,
    )
    return solver.solve(equation, initial=initial)
