"""The paper's six examples, with the direction of the first and the sign of the fifth corrected."""

from __future__ import annotations

import numpy as np

from hessframe.arrays import Floats
from hessframe.boundaries import Dirichlet, Neumann, Transport
from hessframe.domains import Ball
from hessframe.equations import ConvexEnvelope, Directional, Lagrangian, MongeAmpere, Poisson
from hessframe.gallery.example import Example
from hessframe.gallery.functions import r2


def _bowl(x: Floats, y: Floats, z: Floats) -> Floats:
    return np.exp(r2(x, y, z) / 2)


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
        ConvexEnvelope(lambda *x: np.minimum(2 * np.sqrt(r2(*x)), 0.2)),
        Ball(radius=0.5),
        Dirichlet(0.2),
        lambda *x: 0.4 * np.sqrt(r2(*x)),
    ),
    "monge-ampere": Example(
        "det D²u = f with u = exp(r²/2)",
        MongeAmpere(lambda *x: _bowl(*x) ** 3 * (1 + r2(*x))),
        Ball(radius=0.5),
        Dirichlet(_bowl),
        _bowl,
    ),
    "neumann": Example(
        "−Δu = c f with Neumann data",
        Poisson(lambda *x: -_bowl(*x) * (3 + r2(*x))),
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
        lambda x, y, z: r2(x + 2, y + 1, z - 1) / 2,
        c=3 * np.pi / 4,
    ),
}
