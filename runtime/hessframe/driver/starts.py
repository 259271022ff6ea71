"""The first iterate on a grid: the user's, a coarser grid's, or one made from the boundary data."""

from numbers import Real
from typing import Any

import numpy as np

from hessframe.arrays import Floats
from hessframe.checks import require, require_same_dimension
from hessframe.domains import Domain
from hessframe.driver.spreading import solver_for
from hessframe.driver.well_posedness import scattered
from hessframe.equations import Poisson
from hessframe.errors import InputError
from hessframe.fields import Field
from hessframe.problem import Problem
from hessframe.schemes.lattice import LatticeScheme
from hessframe.schemes.spectral.adaptive import AdaptiveScheme
from hessframe.solution import Solution
from hessframe.system import Scheme
from hessframe.tables import Tables

CELLS = 24  # along each axis, for a shape's moments


def blind_start(problem: Problem, scheme: Scheme, tables: Tables) -> Floats:
    """A harmonic function with the boundary data, or a quadratic that maps shape near shape."""
    target = problem.boundary.target
    if target is not None:
        (start, spread), (end, goal) = _moments(problem.domain), _moments(target)
        root = _root(spread)  # of the optimal map between Gaussians with those moments
        matrix = np.linalg.inv(root) @ _root(root @ goal @ root) @ np.linalg.inv(root)
        x = scheme.points - start
        x[:, problem.domain._periodic] = 0
        return np.einsum("mi,mi->m", x, end + np.einsum("mi,ij->mj", x, matrix) / 2)
    values = np.zeros(len(scheme.points))
    if not isinstance(scheme, LatticeScheme):
        return values
    free = problem.up_to_constant or (
        problem.eigenvalue is None and not scheme.boundary_fixes_constant
    )
    q = problem.background  # of which the periodic part is harmonic, and not u
    source = Poisson(0 if q is None else -float(np.trace(q.matrix)))
    laplace = Problem(source, problem.domain, problem.boundary, "shift" if free else None, free)
    harmonic = AdaptiveScheme(laplace, scheme.arms, tables, 1)
    solver = solver_for(harmonic)
    for _ in range(2):  # single precision gives five digits at a time
        values = values + solver.solve(harmonic.linearise(values, 0.0), values, 1e-5)[0]
    return values


def _moments(domain: Domain) -> tuple[Floats, Floats]:
    """The centre and covariance of the cells of its box that it fills, or else of the box."""
    (lower, upper), dimension = domain.bounds, domain._dimension
    cell = (upper - lower) / CELLS
    points = lower + cell * (np.argwhere(np.ones((CELLS,) * dimension)) + 0.5)
    if (inside := domain.contains(points)).any():
        points = points[inside]
    return points.mean(axis=0), np.cov(points.T, bias=True) + np.diag(cell**2) / 12


def _root(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(values) @ vectors.T


def checked_start(initial: Any, domain: Domain) -> Solution | Field:
    """The user's `initial`, tried at a few points."""
    if isinstance(initial, Solution):
        require_same_dimension(initial=initial.lattice.dimension, domain=domain._dimension)
        return initial
    if not callable(initial) and not isinstance(initial, Real | np.ndarray):
        raise InputError(
            f"initial must be a Solution, a number, a function or a Sampled, not {initial!r:.60}"
        )
    field = Field(initial, "initial")
    field.require_covers(domain)
    field(scattered(domain))
    return field


def given_start(initial: Solution | Field, scheme: Scheme) -> Floats:
    """From a `Solution`, on any grid, or from data."""
    if (
        isinstance(initial, Solution)
        and (unknowns := initial._unknowns_at(scheme.points, scheme.problem.background)) is not None
    ):
        return unknowns
    points = scheme.points[: scheme.nodes] if isinstance(scheme, LatticeScheme) else scheme.points
    values = scheme.problem.unknown(points, initial(points))
    require(np.isfinite(values), points, "initial must be defined on the whole domain")
    return scheme.extend(values) if isinstance(scheme, LatticeScheme) else values
