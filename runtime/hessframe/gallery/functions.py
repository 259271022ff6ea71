"""Smooth functions with known derivatives, none of them aligned with the lattice."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hessframe.arrays import Floats
from hessframe.domains import Ellipsoid

Function = Callable[[Floats, Floats, Floats], Floats]


def r2(x: Floats, y: Floats, z: Floats) -> Floats:
    return x * x + y * y + z * z


def rotation(vector: Any = (0.3, 0.7, -0.4)) -> Floats:
    """Return the matrix of the rotation about `vector` by an angle equal to its length."""
    angle = np.linalg.norm(vector)
    cross = np.cross(np.eye(3), np.divide(vector, angle))
    return np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross


def rotated(*eigenvalues: float) -> Floats:
    """Return a symmetric matrix with these eigenvalues, and eigenvectors off the lattice."""
    return rotation() * eigenvalues @ rotation().T


def turned(x: Floats, y: Floats, z: Floats) -> Floats:
    """Return coordinates (3, m) along `rotation`'s axes, about a point that is no grid's node."""
    return np.einsum("ij,im->jm", rotation(), [x - 0.017, y + 0.011, z - 0.023])


@dataclass(frozen=True)
class Exponential:
    """The function exp(xᵀMx/2), with its gradient (m, 3) and its Hessian (m, 3, 3)."""

    matrix: Floats

    def __call__(self, x: Floats, y: Floats, z: Floats) -> Floats:
        return np.exp(_form(self.matrix, x, y, z) / 2)

    def gradient(self, x: Floats, y: Floats, z: Floats) -> Floats:
        return (self(x, y, z) * self._slope(x, y, z)).T

    def hessian(self, x: Floats, y: Floats, z: Floats) -> Floats:
        slope = self._slope(x, y, z)
        return (self(x, y, z) * (self.matrix[:, :, None] + slope[:, None] * slope)).T

    def contracted(self, matrix: Floats, x: Floats, y: Floats, z: Floats) -> Floats:
        """Return tr(A D²u) for the constant `matrix` A."""
        form = _form(self.matrix @ matrix @ self.matrix, x, y, z)
        return self(x, y, z) * (np.trace(matrix @ self.matrix) + form)

    def laplacian(self, x: Floats, y: Floats, z: Floats) -> Floats:
        return self.contracted(np.eye(3), x, y, z)

    def determinant(self, x: Floats, y: Floats, z: Floats) -> Floats:
        form = _form(self.matrix, x, y, z)
        return np.linalg.det(self.matrix) * np.exp(1.5 * form) * (1 + form)

    def _slope(self, x: Floats, y: Floats, z: Floats) -> Floats:
        return np.array([a * x + b * y + c * z for a, b, c in self.matrix])


def _form(matrix: Floats, x: Floats, y: Floats, z: Floats) -> Floats:
    (a, b, c), (_, d, e), (_, _, f) = matrix
    return x * (a * x + 2 * b * y + 2 * c * z) + y * (d * y + 2 * e * z) + f * z * z


@dataclass(frozen=True)
class Warped:
    """A convex function, far from quadratic, whose gradient maps the unit ball onto `target`.

    It is xᵀMx/2 + strength·(1 − r²)²·exp(slope·x): the second term is flat on the sphere.
    """

    axes: tuple[float, float, float] = (0.8, 1.2, 2.0)
    strength: float = 0.04
    slope: tuple[float, float, float] = (0.6, -0.4, 0.3)

    @property
    def target(self) -> Ellipsoid:
        return Ellipsoid((0, 0, 0), self.axes, rotation())

    def __call__(self, x: Floats, y: Floats, z: Floats) -> Floats:
        points, gap, wave = self._parts(x, y, z)
        return (points @ rotated(*self.axes) * points).sum(axis=1) / 2 + (gap**2 * wave)[:, 0]

    def gradient(self, x: Floats, y: Floats, z: Floats) -> Floats:
        points, gap, wave = self._parts(x, y, z)
        return points @ rotated(*self.axes) + wave * gap * (gap * self.slope - 4 * points)

    def hessian(self, x: Floats, y: Floats, z: Floats) -> Floats:
        points, gap, wave = (part[:, :, None] for part in self._parts(x, y, z))
        mixed = points * np.array(self.slope)
        bump = 8 * points * points.swapaxes(1, 2) + gap**2 * np.outer(self.slope, self.slope)
        return rotated(*self.axes) + wave * (
            bump - 4 * gap * (np.eye(3) + mixed + mixed.swapaxes(1, 2))
        )

    def _parts(self, x: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
        points = np.column_stack([x, y, z])
        return (
            points,
            1 - r2(x, y, z)[:, None],
            self.strength * np.exp(points @ self.slope)[:, None],
        )


SMOOTH = Exponential(rotated(1, 2, 4))
