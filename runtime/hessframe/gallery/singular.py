"""Problems whose solutions or coefficients are not smooth."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from hessframe.arrays import Floats
from hessframe.boundaries import Dirichlet
from hessframe.domains import Ball, Box
from hessframe.equations import GaussCurvature, Linear, MongeAmpere, Obstacle, Poisson, Pucci
from hessframe.gallery.example import Example
from hessframe.gallery.functions import SMOOTH, Function, r2, rotated, rotation, turned


def _monge_ampere(
    summary: str, f: Any, exact: Function, g: Any = None, radius: float = 0.5
) -> Example:
    boundary = Dirichlet(exact if g is None else g)
    return Example(summary, MongeAmpere(f), Ball(radius=radius), boundary, exact)


def _beyond(x: Floats, y: Floats, z: Floats) -> Floats:
    return np.maximum(np.sqrt(r2(x, y, z)) - 0.2, 0)


CENTRE = np.array([0.05, -0.03, 0.08])
NORMAL = rotation()[:, 0]


def _membrane(x: Floats, y: Floats, z: Floats) -> Floats:
    """Return zero within 0.2 of `CENTRE`, and beyond it the C¹ solution of Δu = 6."""
    r = np.maximum(np.sqrt(r2(x - CENTRE[0], y - CENTRE[1], z - CENTRE[2])), 0.2)
    return r * r + 2 * 0.2**3 / r - 3 * 0.2**2


def _height(x: Floats, y: Floats, z: Floats) -> Floats:
    return NORMAL[0] * x + NORMAL[1] * y + NORMAL[2] * z - 0.07


def _layers(x: Floats, y: Floats, z: Floats) -> Floats:
    return np.where(_height(x, y, z)[:, None, None] > 0, rotated(1, 5, 20), rotated(10, 1, 2))


def _layered(x: Floats, y: Floats, z: Floats) -> Floats:
    """Return a C¹ solution whose second derivative jumps across the layers, as the matrix does."""
    height = _height(x, y, z)
    return SMOOTH(x, y, z) + height**2 * np.where(height > 0, 1, 0.1)


def _layered_source(x: Floats, y: Floats, z: Floats) -> Floats:
    return -2 - np.einsum("mij,mij->m", _layers(x, y, z), SMOOTH.hessian(x, y, z))


def _about_axis(function: Callable[[Floats, Floats], Floats]) -> Function:
    """Return `function(ρ, t)` as a function of x, y, z.

    ρ is the distance from an oblique line, and t is the square of the height along it.
    """

    def of_point(*x: Floats) -> Floats:
        a, b, height = turned(*x)
        return function(np.sqrt(a * a + b * b), height * height)

    return of_point


def _ridge_determinant(rho: Floats, t: Floats) -> Floats:
    """Return det D²u for u = ρ + ρ^1.5 (1 + z²), where t = z²."""
    return (rho**-1 + 1.5 * (1 + t) * rho**-0.5) * rho * (1.5 - 7.5 * t)


def _radius(*x: Floats) -> Floats:
    return np.sqrt(r2(*turned(*x)))


def _fundamental(*x: Floats) -> Floats:
    """Return 1/r, whose Hessian has the eigenvalues 1, −½ and −½, times 2/r³."""
    return 1 / _radius(*x)


SINGULAR = {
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
        lambda *x: 0.25 / (0.25 - r2(*x)) ** 2.5,
        lambda *x: -np.sqrt(np.maximum(0.25 - r2(*x), 0)),
        g=0,
    ),
    "pogorelov": _monge_ampere(
        "Pogorelov's ρ^(4/3) (1 + z²), which is singular along a line although f is smooth",
        _about_axis(lambda rho, t: 32 / 27 * (1 + t) * (1 - 7 * t)),
        _about_axis(lambda rho, t: rho ** (4 / 3) * (1 + t)),
        radius=0.3,
    ),
    "ridge": _monge_ampere(
        "ρ + ρ^1.5 (1 + z²), whose gradient jumps along a line although f is positive",
        _about_axis(_ridge_determinant),
        _about_axis(lambda rho, t: rho + rho**1.5 * (1 + t)),
        radius=0.3,
    ),
    "line-cone": _monge_ampere(
        "det D²u = 0 with u the distance from an oblique line",
        0,
        _about_axis(lambda rho, t: rho),
    ),
    "spike": _monge_ampere(
        "Monge–Ampère with u = r^1.5, where f is unbounded",
        lambda *x: 27 / 16 * _radius(*x) ** -1.5,
        lambda *x: _radius(*x) ** 1.5,
    ),
    "pucci-shell": Example(
        "Pucci's maximal equation on a shell about the pole of u = 1/r",
        Pucci(1, 2, lambda *x: 2 * _radius(*x) ** -3),
        Ball(radius=0.5) - Ball(radius=0.15),
        Dirichlet(_fundamental),
        _fundamental,
    ),
    "free-boundary": Example(
        "an obstacle problem whose contact set is a ball",
        Obstacle(Poisson(-6), lower=0),
        Ball(radius=0.5),
        Dirichlet(_membrane),
        _membrane,
    ),
    "discontinuous": Example(
        "a linear equation whose matrix jumps across an oblique plane",
        Linear(_layers, _layered_source),
        Ball(radius=0.5),
        Dirichlet(_layered),
        _layered,
    ),
    "hemisphere": Example(
        "constant Gauss curvature, with a gradient that blows up at the boundary",
        GaussCurvature(1),
        Ball(),
        Dirichlet(0),
        lambda *x: -np.sqrt(np.maximum(1 - r2(*x), 0)),
    ),
    "unattained": Example(
        "det D²u = 0 with Dirichlet data that u does not attain",
        MongeAmpere(0),
        Box((-1, -1, -1), (1, 1, 1)),
        Dirichlet(lambda *x: 3 - r2(*x)),
        lambda x, y, z: 0 * x,
        margin=0.5,
    ),
}
