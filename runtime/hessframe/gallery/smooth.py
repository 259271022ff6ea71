"""A smooth, rotated and anisotropic solution for each equation and each boundary condition."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from hessframe.arrays import Floats
from hessframe.boundaries import Dirichlet, Mixed, Neumann, Robin, Transport
from hessframe.domains import Ball, Domain
from hessframe.equations import (
    Bellman,
    DirectionalFunction,
    Equation,
    GaussCurvature,
    Lagrangian,
    Linear,
    MongeAmpere,
    Obstacle,
    Poisson,
    Pucci,
    Spectral,
)
from hessframe.gallery.example import Example
from hessframe.gallery.functions import SMOOTH, Exponential, Function, Warped, rotated, rotation
from hessframe.numerics.eigen import eigen
from hessframe.stencils.selling import packed

BALL = Ball(center=(0.06, -0.04, 0.03), radius=0.5)
SADDLE = Exponential(rotated(-2, 1, 3))
GENTLE = Exponential(rotated(0.3, 0.6, 1.2))
WARPED = Warped()
MATRICES = (
    rotated(1, 4, 20),
    rotation((0.9, -0.2, 0.5)) @ np.diag([12, 1, 9]) @ rotation((-0.9, 0.2, -0.5)),
)
DRIFT = np.array([3.0, -2.0, 1.0])
DIRECTIONS = np.vstack([rotation().T, np.array([1, 2, -1.5]) / 7.25**0.5])


def flux(u: Any, domain: Domain, alpha: float = 0) -> Function:
    """Return the function ∂u/∂n + α u on the boundary of `domain`."""

    def data(x: Floats, y: Floats, z: Floats) -> Floats:
        normals = domain.normal(np.column_stack([x, y, z]))
        return (u.gradient(x, y, z) * normals).sum(axis=1) + alpha * u(x, y, z)

    return data


def _of_eigenvalues(u: Exponential, phi: Callable[[Floats], Floats]) -> Function:
    return lambda *x: phi(eigen(packed(u.hessian(*x)).T.copy())[0]).sum(axis=0)


def _curvature(*x: Floats) -> Floats:
    return GENTLE.determinant(*x) / (1 + (GENTLE.gradient(*x) ** 2).sum(axis=1)) ** 2.5


def _with_gradient(x: Floats, y: Floats, z: Floats, u: Floats, p: Floats) -> Floats:
    def lower_order(u: Floats, p: Floats) -> Floats:
        return np.exp(u / 2) * (1 + p[0] ** 2 + (p[1] - p[2] / 2) ** 2)

    exact = lower_order(SMOOTH(x, y, z), SMOOTH.gradient(x, y, z).T)
    return SMOOTH.determinant(x, y, z) * lower_order(u, p) / exact


def _linear(matrix: Floats, c: float, slack: Function) -> Linear:
    """Return the linear equation whose residual at `SADDLE` is −slack."""

    def f(*x: Floats) -> Floats:
        drift = np.einsum("mi,i->m", SADDLE.gradient(*x), DRIFT)
        return c * SADDLE(*x) - SADDLE.contracted(matrix, *x) - drift + slack(*x)

    return Linear(matrix, f, b=DRIFT, c=c)


def _directional(x: Floats, y: Floats, z: Floats, u: Floats, d: Floats) -> Floats:
    def operator(d: Floats) -> Floats:
        return -d[0] - 2 * d[1] - np.sqrt(1 + d[2] ** 2) - 2 * d[2] - np.arctan(d[3])

    exact = [SADDLE.contracted(np.outer(each, each), x, y, z) for each in DIRECTIONS]
    return operator(d) - operator(np.array(exact))


def _touching(x: Floats, y: Floats, z: Floats) -> Floats:
    return np.maximum(x + y / 2 - z / 3 - 0.1, 0) ** 2


def _dirichlet(summary: str, equation: Equation, u: Exponential) -> Example:
    return Example(summary, equation, BALL, Dirichlet(u), u)


def _softplus(t: Floats) -> Floats:
    return t + np.logaddexp(0, t)


FAMILIES = {
    "poisson": _dirichlet("−Δu = f", Poisson(lambda *x: -SADDLE.laplacian(*x)), SADDLE),
    "pucci-max": _dirichlet(
        "Pucci's maximal equation, with eigenvalues of both signs",
        Pucci(1, 3, _of_eigenvalues(SADDLE, lambda t: np.maximum(t, 3 * t))),
        SADDLE,
    ),
    "pucci-min": _dirichlet(
        "Pucci's minimal equation, with eigenvalues of both signs",
        Pucci(1, 3, _of_eigenvalues(SADDLE, lambda t: np.minimum(t, 3 * t)), kind="min"),
        SADDLE,
    ),
    "arctan": _dirichlet("Σ arctan λ = f", Lagrangian(_of_eigenvalues(SMOOTH, np.arctan)), SMOOTH),
    "gauss-curvature": _dirichlet("prescribed Gauss curvature", GaussCurvature(_curvature), GENTLE),
    "gradient": _dirichlet("det D²u = f(x, u, ∇u)", MongeAmpere(_with_gradient), SMOOTH),
    "linear": _dirichlet(
        "a linear equation with drift, reaction and a condition number of 20",
        _linear(MATRICES[0], 2, lambda x, y, z: 0 * x),
        SADDLE,
    ),
    "bellman": _dirichlet(
        "the greater of two linear residuals, each the greater on one side of a plane",
        Bellman(
            [
                _linear(MATRICES[0], 0, lambda x, y, z: 30 * np.maximum(x - y / 2, 0)),
                _linear(MATRICES[1], 0, lambda x, y, z: 30 * np.maximum(y / 2 - x, 0)),
            ]
        ),
        SADDLE,
    ),
    "obstacle": _dirichlet(
        "Monge–Ampère under an obstacle that it touches on one side of a plane",
        Obstacle(
            MongeAmpere(lambda *x: SMOOTH.determinant(*x) * np.exp(-20 * _touching(*x))),
            upper=lambda x, y, z: SMOOTH(x, y, z) + _touching(0.2 - x, -y, -z),
        ),
        SMOOTH,
    ),
    "spectral": _dirichlet(
        "a user's convex φ and decreasing G",
        Spectral(
            _softplus, lambda s: -(s**3), lambda *x: -(_of_eigenvalues(SADDLE, _softplus)(*x) ** 3)
        ),
        SADDLE,
    ),
    "directional": _dirichlet(
        "a user's function of four second derivatives",
        DirectionalFunction(_directional, DIRECTIONS),
        SADDLE,
    ),
}

_MONGE_AMPERE = MongeAmpere(SMOOTH.determinant)
BOUNDARIES = {
    "smooth": Example(
        "Monge–Ampère with a rotated, anisotropic u",
        _MONGE_AMPERE,
        Ball(radius=0.5),
        Dirichlet(SMOOTH),
        SMOOTH,
    ),
    "smooth-neumann": Example(
        "the same u from Neumann data",
        _MONGE_AMPERE,
        BALL,
        Neumann(flux(SMOOTH, BALL)),
        SMOOTH,
        c=1.0,
    ),
    "smooth-robin": Example(
        "the same u from Robin data", _MONGE_AMPERE, BALL, Robin(2, flux(SMOOTH, BALL, 2)), SMOOTH
    ),
    "smooth-mixed": Example(
        "the same u from Dirichlet data on one side and Neumann data on the other",
        _MONGE_AMPERE,
        BALL,
        Mixed([(lambda x, y, z: x + y / 3 > 0, Dirichlet(SMOOTH))], Neumann(flux(SMOOTH, BALL))),
        SMOOTH,
    ),
    "smooth-transport": Example(
        "Monge–Ampère with ∇u mapping a ball onto a rotated ellipsoid",
        MongeAmpere(lambda *x: np.linalg.det(WARPED.hessian(*x))),
        Ball(),
        Transport(WARPED.target),
        WARPED,
        c=1.0,
    ),
}
