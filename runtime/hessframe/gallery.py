"""Standard problems with exact solutions, for the tests, the benchmarks and the command line.

`PAPER` holds the paper's six examples. The others are rotated and anisotropic, or singular.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hessframe.arrays import Floats
from hessframe.boundaries import BoundaryCondition, Dirichlet, Neumann, Transport
from hessframe.domains import Ball, Domain
from hessframe.equations import (
    ConvexEnvelope,
    Directional,
    Equation,
    Lagrangian,
    MongeAmpere,
    Poisson,
)

if TYPE_CHECKING:
    from hessframe.solution import Solution

Function = Callable[[Floats, Floats, Floats], Floats]


@dataclass(frozen=True)
class Example:
    summary: str
    equation: Equation
    domain: Domain
    boundary: BoundaryCondition
    exact: Function
    c: float | None = None
    eigenvalue: str | None = None

    def solve(self, n: int, **options: Any) -> Solution:
        from hessframe.solving import solve

        options.setdefault("eigenvalue", self.eigenvalue)
        return solve(self.equation, self.domain, self.boundary, n=n, **options)

    def error(self, solution: Solution) -> float:
        """In the maximum norm, and up to a constant where u is fixed only up to one."""
        errors = solution.values - self.exact(*solution.points.T)
        return float(np.abs(errors).max() if solution.c is None else np.ptp(errors) / 2)


def _r2(x: Floats, y: Floats, z: Floats) -> Floats:
    return x * x + y * y + z * z


def _bowl(x: Floats, y: Floats, z: Floats) -> Floats:
    return np.exp(_r2(x, y, z) / 2)


def _wave(x: Floats, y: Floats, z: Floats) -> Floats:
    return np.sin(2 * np.pi * (x - 2**0.5 * y - 3**0.5 * z))


def _two_operators(x: Floats, y: Floats, z: Floats) -> Floats:
    return -_bowl(x, y, z) * (1 + np.minimum((x + y) ** 2, (x - z) ** 2) / 2)


PAPER = {
    "linear-degenerate": Example(
        "−u_νν = 0 along a direction that no grid contains",
        Directional((1, -1, (3**0.5 + 6**0.5) / 3), 0),
        Ball(),
        Dirichlet(_wave),
        _wave,
    ),
    "two-operators": Example(
        "the greater of two −u_νν equals f",
        Directional([(1, 1, 0), (-1, 0, 1)], _two_operators),
        Ball(),
        Dirichlet(_bowl),
        _bowl,
    ),
    "convex-envelope": Example(
        "a convex envelope that is a cone",
        ConvexEnvelope(lambda *x: np.minimum(2 * np.sqrt(_r2(*x)), 0.2)),
        Ball(radius=0.5),
        Dirichlet(0.2),
        lambda *x: 0.4 * np.sqrt(_r2(*x)),
    ),
    "monge-ampere": Example(
        "det D²u = f with u = exp(r²/2)",
        MongeAmpere(lambda *x: _bowl(*x) ** 3 * (1 + _r2(*x))),
        Ball(radius=0.5),
        Dirichlet(_bowl),
        _bowl,
    ),
    "neumann": Example(
        "−Δu = c f with Neumann data",
        Poisson(lambda *x: -_bowl(*x) * (3 + _r2(*x))),
        Ball(),
        Neumann(np.exp(0.5)),
        _bowl,
        c=1.0,
        eigenvalue="scale",
    ),
    "lagrangian": Example(
        "Σ arctan λ = c with ∇u mapping a ball onto a ball",
        Lagrangian(),
        Ball(),
        Transport(Ball(center=(2, 1, -1))),
        lambda x, y, z: _r2(x + 2, y + 1, z - 1) / 2,
        c=3 * np.pi / 4,
    ),
}


def rotation(vector: Any = (0.3, 0.7, -0.4)) -> Floats:
    """The rotation about `vector` by its length."""
    angle = np.linalg.norm(vector)
    cross = np.cross(np.eye(3), np.divide(vector, angle))
    return np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross


def rotated(*eigenvalues: float) -> Floats:
    """A symmetric matrix whose eigenvectors lie along no lattice direction."""
    return rotation() * eigenvalues @ rotation().T


@dataclass(frozen=True)
class Exponential:
    """exp(xᵀMx/2), with its derivatives. They have the shapes (m, 3) and (m, 3, 3)."""

    matrix: Floats

    def __call__(self, x: Floats, y: Floats, z: Floats) -> Floats:
        return np.exp(self._form(x, y, z) / 2)

    def gradient(self, x: Floats, y: Floats, z: Floats) -> Floats:
        return self(x, y, z)[:, None] * (np.column_stack([x, y, z]) @ self.matrix)

    def hessian(self, x: Floats, y: Floats, z: Floats) -> Floats:
        slope = np.column_stack([x, y, z]) @ self.matrix
        return self(x, y, z)[:, None, None] * (self.matrix + slope[:, :, None] * slope[:, None, :])

    def determinant(self, x: Floats, y: Floats, z: Floats) -> Floats:
        form = self._form(x, y, z)
        return np.linalg.det(self.matrix) * np.exp(1.5 * form) * (1 + form)

    def _form(self, x: Floats, y: Floats, z: Floats) -> Floats:
        (a, b, c), (_, d, e), (_, _, f) = self.matrix
        return x * (a * x + 2 * b * y + 2 * c * z) + y * (d * y + 2 * e * z) + f * z * z


def _monge_ampere(summary: str, f: Any, exact: Function, g: Any = None) -> Example:
    boundary = Dirichlet(exact if g is None else g)
    return Example(summary, MongeAmpere(f), Ball(radius=0.5), boundary, exact)


def _beyond(x: Floats, y: Floats, z: Floats) -> Floats:
    return np.maximum(np.sqrt(_r2(x, y, z)) - 0.2, 0)


SMOOTH = Exponential(rotated(1, 2, 4))

EXAMPLES = PAPER | {
    "smooth": _monge_ampere(
        "Monge–Ampère with a rotated, anisotropic u", SMOOTH.determinant, SMOOTH
    ),
    "c1": _monge_ampere(
        "Monge–Ampère with u flat on a ball, and only once differentiable",
        lambda *x: (_beyond(*x) / (_beyond(*x) + 0.2)) ** 2,
        lambda *x: _beyond(*x) ** 2 / 2,
    ),
    "kink": _monge_ampere(
        "det D²u = 0 with a kink along an oblique plane",
        0,
        lambda x, y, z: np.abs(x + y / 10**0.5 + z / 3**0.5),
    ),
    "steep": _monge_ampere(
        "Monge–Ampère with a gradient that blows up at the boundary",
        lambda *x: 0.25 / (0.25 - _r2(*x)) ** 2.5,
        lambda *x: -np.sqrt(np.maximum(0.25 - _r2(*x), 0)),
        g=0,
    ),
}
