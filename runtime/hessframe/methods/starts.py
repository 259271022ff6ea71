"""Starts for a grid that has no coarser one, made from the boundary condition alone."""

from dataclasses import replace

import numpy as np

from hessframe.arrays import Floats
from hessframe.constraint import Constraint, UpToConstant
from hessframe.domains import Domain
from hessframe.equations import Poisson
from hessframe.errors import InputError
from hessframe.forcing import Forcing
from hessframe.numerics.inversion import solve_increasing
from hessframe.ranks.backend import Backend
from hessframe.sampling.data import DiscreteProblem
from hessframe.schemes.lattice import LatticeScheme
from hessframe.schemes.spectral.adaptive import AdaptiveScheme
from hessframe.system import START
from hessframe.tables import Tables

CELLS = 24  # along each axis, for a shape's moments


def harmonic_start(
    problem: DiscreteProblem, free: bool, tables: Tables, backend: Backend
) -> Floats:
    """Return a harmonic function with the boundary data, which leave its constant `free` or not."""
    q = problem.data.background  # of which the periodic part is harmonic, and not u
    source = Poisson(0 if q is None else -float(np.trace(q.matrix)))
    data = replace(problem.data, equation=source, flux_samples=None)
    scalar = (Forcing("shift"), UpToConstant()) if free else (Forcing(), Constraint())
    harmonic = AdaptiveScheme(DiscreteProblem(problem.grid, data, *scalar), tables, 1)
    solver, values = backend.linear_solver(problem.grid, None), np.zeros(len(harmonic.points))
    for _ in range(2):  # single precision gives five digits at a time
        values = values + solver.solve(harmonic.linearise(values, 0.0), values, 1e-5)[0]
    return values


def levelled(scheme: LatticeScheme, values: Floats) -> Floats:
    """Return `values` plus the constant that makes the mean residual vanish, if one does.

    Where only f(u) fixes that constant, Newton's method could overshoot it by any amount.
    """

    def excess(constant: Floats, _: object) -> Floats:
        # Where f fails, the root lies back toward zero, or below if f overflows at zero too.
        found = np.inf if overflows else np.copysign(np.inf, constant[0])
        with scheme.reduce.suppress(InputError):
            found = scheme.reduce.mean(scheme.choose(values + constant[0], 0.0, START).residual)
        scheme.reset()
        return np.array([found])

    size, overflows = np.array([scheme.reduce.ptp(values) or 1.0]), False
    with np.errstate(all="ignore"):
        overflows = bool(np.isinf(excess(np.zeros(1), None)[0]))
        constant = solve_increasing(excess, np.zeros(1), size)
        if np.isnan(constant[0]):
            return values
        sides = [excess(constant + side * size / 100, None)[0] for side in (-1, 1)]
    return values + constant[0] if -np.inf < sides[0] < 0 < sides[1] < np.inf else values


def quadratic_start(domain: Domain, target: Domain, points: Floats) -> Floats:
    """Return at `points` the potential of the map between Gaussians with the shapes' moments."""
    (start, spread), (end, goal) = _moments(domain), _moments(target)
    root = _root(spread)
    matrix = np.linalg.inv(root) @ _root(root @ goal @ root) @ np.linalg.inv(root)
    x = points - start
    x[:, domain._periodic] = 0
    return np.einsum("mi,mi->m", x, end + np.einsum("mi,ij->mj", x, matrix) / 2)


def _moments(domain: Domain) -> tuple[Floats, Floats]:
    """Return the centre and covariance of the cells that `domain` fills, or else of its box."""
    axes, lower, upper = _snug_box(domain)
    points = _middles(lower, upper) @ axes
    if (inside := domain.contains(points)).any():
        points = points[inside]
    within = axes.T * ((upper - lower) / CELLS) ** 2 / 12 @ axes
    return points.mean(axis=0), np.cov(points.T, bias=True) + within


def _snug_box(domain: Domain) -> tuple[Floats, Floats, Floats]:
    """Return the axes, as rows, and the corners of a box that `domain` fills well.

    A slender shape that lies askew would miss all the cells of its bounding box. So the box is
    turned to the principal axes of the boundary, for as long as that halves its volume.
    """
    axes, (lower, upper) = np.eye(domain._dimension), domain.bounds
    while not domain._periodic:
        feet = domain.nearest(_middles(lower, upper, CELLS // 4) @ axes)[0]
        turned = np.linalg.eigh(np.cov(feet.T))[1].T
        low, high = -domain.support(-turned), domain.support(turned)
        if not np.prod(high - low) < np.prod(upper - lower) / 2:
            break
        axes, lower, upper = turned, low, high
    return axes, lower, upper


def _middles(lower: Floats, upper: Floats, cells: int = CELLS) -> Floats:
    return lower + (upper - lower) / cells * (np.argwhere(np.ones((cells,) * len(lower))) + 0.5)


def _root(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(values) @ vectors.T
