"""The first iterate on a grid: the user's, a coarser grid's, or one made from the boundary data."""

from typing import Any

import numpy as np

from hessframe.arrays import Floats
from hessframe.checks import real_array, require
from hessframe.equations import Poisson
from hessframe.errors import InputError
from hessframe.fields import Field
from hessframe.problem import Problem
from hessframe.schemes.lattice import LatticeScheme
from hessframe.schemes.scheme import Scheme
from hessframe.schemes.spectral import SpectralScheme
from hessframe.solution import Solution
from hessframe.solvers.linear import LinearSolver
from hessframe.tables import Tables


def blind_start(problem: Problem, scheme: Scheme, tables: Tables) -> Floats:
    """A harmonic function with the boundary data, or a quadratic that maps box onto box."""
    target = problem.boundary.target
    if target is not None:
        (lower, upper), (first, last) = problem.domain.bounds, target.bounds
        x = scheme.points - (lower + upper) / 2
        return (x * ((first + last) / 2 + x * (last - first) / (upper - lower) / 2)).sum(axis=1)
    values = np.zeros(len(scheme.points))
    if not isinstance(scheme, LatticeScheme):
        return values
    free = problem.floating or (problem.eigenvalue is None and not scheme.boundary_fixes_constant)
    laplace = Problem(Poisson(0), problem.domain, problem.boundary, "shift" if free else None, free)
    harmonic = SpectralScheme(laplace, scheme.lattice, tables, 1, adaptive=True)
    solver = LinearSolver(harmonic.cells, harmonic.nodes)
    for _ in range(2):
        values += solver.solve(harmonic.improve(values, 0.0), values, 1e-5)[0]
    return values


def given_start(initial: Any, scheme: Scheme) -> Floats:
    """From a `Solution`, on any grid, or from data."""
    lattice = isinstance(scheme, LatticeScheme)
    points = scheme.points[: scheme.nodes] if lattice else scheme.points
    if isinstance(initial, Solution):
        values = initial(points)
        require(np.isfinite(values), points, "initial must be defined on the whole domain")
    elif not callable(initial) and real_array(initial, "initial").ndim == 1:
        raise InputError("initial must be a Solution, a number, a function or a Sampled")
    else:
        values = Field(initial, "initial")(points)
    return scheme.extend(values) if isinstance(scheme, LatticeScheme) else values
