"""Every family of equations with one smooth solution: in the plane, in space, or periodic."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hessframe import equations
from hessframe.arrays import Floats


@dataclass(frozen=True, eq=False)
class Waves:
    """The function xᵀMx/2 + Σ sin(k·x + phase)·height/|k|², over the rows k of `numbers`."""

    matrix: Floats
    numbers: Floats
    height: float = 0.25

    def __call__(self, *x: Floats) -> Floats:
        points = np.column_stack(x)
        return (points @ self.matrix * points).sum(axis=1) / 2 + self._waves(np.sin, x).sum(axis=1)

    def gradient(self, *x: Floats) -> Floats:
        return np.column_stack(x) @ self.matrix + self._waves(np.cos, x) @ self.numbers

    def hessian(self, *x: Floats) -> Floats:
        squares = self.numbers[:, :, None] * self.numbers[:, None, :]
        return self.matrix - np.tensordot(self._waves(np.sin, x), squares, 1)

    def _waves(self, form: Callable[[Floats], Floats], x: tuple[Floats, ...]) -> Floats:
        phases = np.column_stack(x) @ self.numbers.T + np.arange(1, len(self.numbers) + 1)
        return form(phases) * self.height / (self.numbers**2).sum(axis=1)


def families(u: Waves) -> dict[str, equations.Equation]:
    """Return, by name, an equation of each family that `u` solves. Some need `u` to be convex."""
    d, random = len(u.matrix), np.random.default_rng(0)
    turns = [np.linalg.qr(random.normal(size=(d, d)))[0] for _ in range(2)]
    first, second = (turn * (12, 1, 3)[:d] @ turn.T for turn in turns)
    drift, directions = np.array([1.0, -2, 0.5])[:d], np.vstack([turns[0], turns[1][:1]])

    def of_eigenvalues(function: Callable[[Floats], Floats]) -> Callable[..., Floats]:
        return lambda *x: function(np.linalg.eigvalsh(u.hessian(*x))).sum(axis=1)

    def determinant(*x: Floats) -> Floats:
        return np.linalg.det(u.hessian(*x))

    def linear(matrix: Floats, side: int = 0) -> equations.Linear:
        def f(*x: Floats) -> Floats:
            own = 2 * u(*x) - np.einsum("mij,ij->m", u.hessian(*x), matrix) - u.gradient(*x) @ drift
            return own + slack(side, *x)

        return equations.Linear(matrix, f, drift, 2)

    def slack(side: int, *x: Floats) -> Floats:
        return np.maximum(side * np.sin(np.column_stack(x) @ u.numbers[0]), 0) ** 2

    def along(*x: Floats) -> Floats:
        return np.einsum("ji,mik,jk->jm", directions, u.hessian(*x), directions)

    def excess(*arguments: Any) -> Floats:
        *x, value, seen = arguments
        gaps = seen - along(*x)
        return value - u(*x) - gaps.sum(axis=0) - np.arctan(gaps[0])

    def steered(x: tuple[Floats, ...], value: Floats, p: Floats) -> Floats:
        return determinant(*x) * np.exp(value - u(*x) + (p.T - u.gradient(*x)) @ drift / 4)

    signatures: dict[int, Callable[..., Floats]] = {
        2: lambda x, y, value, p: steered((x, y), value, p),
        3: lambda x, y, z, value, p: steered((x, y, z), value, p),
    }
    return {
        "poisson": equations.Poisson(of_eigenvalues(np.negative)),
        "monge-ampere": equations.MongeAmpere(determinant),
        "gradient": equations.MongeAmpere(signatures[d]),
        "gauss-curvature": equations.GaussCurvature(
            lambda *x: determinant(*x) / (1 + (u.gradient(*x) ** 2).sum(axis=1)) ** (1 + d / 2)
        ),
        "arctan": equations.Lagrangian(of_eigenvalues(np.arctan)),
        "pucci": equations.Pucci(1, 4, of_eigenvalues(lambda t: np.maximum(t, 4 * t))),
        "spectral": equations.Spectral(np.exp, lambda t: t, of_eigenvalues(np.exp)),
        "linear": linear(first),
        "bellman": equations.Bellman([linear(first, 1), linear(second, -1)]),
        "directional": equations.Directional(directions, lambda *x: -along(*x).min(axis=0)),
        "directional-function": equations.DirectionalFunction(excess, directions),
        "obstacle": equations.Obstacle(
            equations.MongeAmpere(lambda *x: determinant(*x) * (1 - slack(1, *x) / 2)),
            upper=lambda *x: u(*x) + slack(-1, *x),
        ),
    }
