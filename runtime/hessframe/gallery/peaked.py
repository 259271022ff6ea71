"""Smooth solutions whose Hessian changes by its own size within a few cells."""

from __future__ import annotations

from functools import cache

import numpy as np

from hessframe.arrays import Floats
from hessframe.boundaries import Dirichlet
from hessframe.domains import Ball
from hessframe.equations import Equation, MongeAmpere, Pucci
from hessframe.gallery.example import Example
from hessframe.gallery.functions import Function, r2, turned

WAVES = np.array([(26.0, -9, 10), (8, 28, -11), (-10, 9, 29)])
HEIGHTS = 0.75 / (WAVES**2).sum(axis=1)  # each wave takes up to ¾ from an eigenvalue of 1
TIP = 0.1  # the radius within which the cone of `peak` is rounded
WIDTH, EXCESS = 0.06, 30  # of the Gaussian in f, whose background is 1


def _waves(x: Floats, y: Floats, z: Floats) -> Floats:
    return HEIGHTS * np.sin(np.column_stack([x, y, z]) @ WAVES.T + (0.5, 1.5, 2.5))


def _ripple(x: Floats, y: Floats, z: Floats) -> Floats:
    return r2(x, y, z) / 2 + _waves(x, y, z).sum(axis=1)


def _ripple_hessian(*x: Floats) -> Floats:
    return np.eye(3) - np.tensordot(_waves(*x), WAVES[:, :, None] * WAVES[:, None, :], 1)


def _rounded(*x: Floats) -> Floats:
    return np.sqrt(r2(*turned(*x)) + TIP**2)


def _peak(*x: Floats) -> Floats:
    return _rounded(*x) + _rounded(*x) ** 2 / 2


def _peak_eigenvalues(*x: Floats) -> Floats:
    across = 1 + 1 / _rounded(*x)
    return np.column_stack([across, across, 1 + TIP**2 / _rounded(*x) ** 3])


def _gaussian(r: Floats) -> Floats:
    return 1 + EXCESS * np.exp(-((r / WIDTH) ** 2) / 2)


@cache
def _profile() -> tuple[Floats, Floats]:
    """Return r and u(r) for the radial solution, from (u′)³ = 3 ∫ f r² dr."""
    from scipy.integrate import cumulative_simpson

    r = np.linspace(0, 0.6, 60_001)
    slopes = np.cbrt(3 * cumulative_simpson(_gaussian(r) * r**2, x=r, initial=0))
    return r, cumulative_simpson(slopes, x=r, initial=0)


def _on_ball(summary: str, equation: Equation, exact: Function) -> Example:
    return Example(summary, equation, Ball(radius=0.5), Dirichlet(exact), exact)


def _pucci_min(eigenvalues: Floats) -> Floats:
    return np.minimum(eigenvalues, 2 * eigenvalues).sum(axis=1)


PEAKED = {
    "ripple": _on_ball(
        "Monge–Ampère with three waves, each a fifth of the domain long",
        MongeAmpere(lambda *x: np.linalg.det(_ripple_hessian(*x))),
        _ripple,
    ),
    "pucci-ripple": _on_ball(
        "the same u from Pucci's minimal equation",
        Pucci(1, 2, lambda *x: _pucci_min(np.linalg.eigvalsh(_ripple_hessian(*x))), kind="min"),
        _ripple,
    ),
    "peak": _on_ball(
        "Monge–Ampère with a rounded cone, where f is over 100 times its least value",
        MongeAmpere(lambda *x: _peak_eigenvalues(*x).prod(axis=1)),
        _peak,
    ),
    "pucci-peak": _on_ball(
        "the same u from Pucci's minimal equation",
        Pucci(1, 2, lambda *x: _pucci_min(_peak_eigenvalues(*x)), kind="min"),
        _peak,
    ),
    "gaussian": _on_ball(
        "Monge–Ampère with an f that is a narrow Gaussian on a background",
        MongeAmpere(lambda *x: _gaussian(np.sqrt(r2(*turned(*x))))),
        lambda *x: np.interp(np.sqrt(r2(*turned(*x))), *_profile()),
    ),
}
