"""ott-jax's Sinkhorn on its `Grid` geometry, compiled, over-relaxed, and without logarithms."""

from functools import cache
from typing import Any

import jax
import numpy as np
from ott.geometry.grid import Grid
from ott.problems.linear.linear_problem import LinearProblem
from ott.solvers.linear import acceleration, sinkhorn

from benchmarks.sinkhorn_peer import VARIANCE, cropped, displacement
from hessframe.arrays import Floats

jax.config.update("jax_enable_x64", True)


def solve(source: Floats, target: Floats, tol: float, relax: float) -> Floats:
    """The displacement (3, ...) in cells. It is debiased as the other peer's is."""
    window, a, b = cropped(source, target)
    potential = np.asarray(_compiled(a.shape, tol, relax)(a.ravel(), b.ravel())).reshape(a.shape)
    shifts = np.zeros((3, *source.shape))
    shifts[(slice(None), *window)] = displacement(a, np.exp(potential / (2 * VARIANCE)))
    return shifts


@cache
def _compiled(shape: tuple[int, ...], tol: float, relax: float) -> Any:
    grid = Grid(x=[np.arange(float(count)) for count in shape], epsilon=2 * VARIANCE)
    momentum = acceleration.Momentum(start=20, error_threshold=0.1, value=relax)
    solver = sinkhorn.Sinkhorn(
        lse_mode=False, threshold=tol, max_iterations=3000, momentum=momentum
    )
    return jax.jit(lambda a, b: solver(LinearProblem(grid, a, b)).g)
