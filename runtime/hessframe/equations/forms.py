"""The three forms in which an equation states its mathematics. None of them knows a grid.

Every residual is degenerate elliptic: it falls as a second derivative grows, and does not fall as
u grows. Points have shape (m, 3); second derivatives `d` have one row for each direction.

    SpectralEquation      level(f) − Σ φ(λⱼ) = 0                    the paper's (PDE2)
    DirectionalEquation   F(x, u, d) = 0,  d[j] = u_νⱼνⱼ            the paper's (PDE1)
    BellmanEquation       max or min of −tr(A D²u) − b·∇u + c u − f = 0
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats
from hessframe.fields import Data, Field


class Equation:
    """What all equations share. A new one derives from one of the three forms."""

    eigenvalue = "shift"  # how c enters where the problem needs it and the user does not say
    sense = 1  # +1 if the residual is a maximum of linear ones, −1 if a minimum
    needs_gradient = False  # whether f depends on ∇u

    @property
    def operator(self) -> Equation:
        """The equation without its obstacles."""
        return self

    def obstacles(self, points: Floats) -> tuple[Floats, Floats] | None:
        """The lower and upper bound on u, either of which may be infinite, if there are any."""
        return None

    def fixes_constant(self, points: Floats) -> bool:
        """Whether the equation tells u from u + constant somewhere among `points`."""
        return False

    def __repr__(self) -> str:
        shown = (f"{key}={value!r}" for key, value in vars(self).items() if key[0] != "_")
        return f"{type(self).__name__}({', '.join(shown)})"


class Tangent(NamedTuple):
    """The linear residual offset + gain·level − Σ weights[j]·d[j], with Σ weights = 1.

    Times `sense`, it has the sign of the true residual where it was taken, and is positive nowhere
    else than the true one is, whatever the level. So it stays a valid candidate for ever.
    """

    weights: Floats  # (3, m), non-negative
    offset: Floats
    gain: Floats


class SpectralEquation(Equation, ABC):
    """Σ φ(λⱼ) = level(f) in the eigenvalues of D²u, with φ increasing.

    If φ is concave (`sense` = 1), the sum is the least Σ φ(u_νν) over all orthonormal frames; if
    it is convex (`sense` = −1), the greatest.
    """

    product = False  # rank frames by Π φ⁺ + Σ φ⁻ in place of Σ φ, which spares a logarithm
    single = False  # only the extreme eigenvalue matters: search directions in place of frames
    linear = False  # φ is linear: all frames agree on a smooth u
    needs_values = False  # whether f depends on u

    def __init__(self, f: Data = 0) -> None:
        self.f = Field(f, "f")

    @abstractmethod
    def phi(self, d: Floats) -> Floats:
        """φ, element by element."""

    def slope(self, d: Floats) -> Floats:
        """φ′, by central differences unless a subclass knows it."""
        size = np.abs(d).max(axis=0)
        step = 1e-6 * np.where(size > 0, size, 1.0)
        return (self.phi(d + step) - self.phi(d - step)) / (2 * step)

    def source(self, points: Floats, values: Floats, gradient: Floats | None) -> Floats:
        """f at `points`, checked. `gradient` (3, m) is given if `needs_gradient`."""
        return self.f(points)

    def level(self, f: Floats) -> Floats:
        """The value that Σ φ(λⱼ) must take."""
        return f

    def tangent(self, d: Floats, level: Floats) -> Tangent:
        """The best linear residual for a frame with the second derivatives `d` (3, m)."""
        slopes = np.maximum(self.slope(d), 1e-100)
        gain = 1 / slopes.sum(axis=0)
        return Tangent(slopes * gain, gain * (slopes * d - self.phi(d)).sum(axis=0), gain)

    def curvature(self, level: Floats) -> Floats | None:
        """The size of the second derivatives that `level` forces on u, if it forces one."""
        return None


class Slopes(NamedTuple):
    """A residual, and its derivatives."""

    residual: Floats
    weights: Floats  # (directions, m): −∂/∂d[j] ≥ 0
    reaction: Floats  # ∂/∂u ≥ 0


class DirectionalEquation(Equation, ABC):
    """F(x, u, d) = f, in the second derivatives along the unit `directions` (k, 3)."""

    directions: Floats

    @abstractmethod
    def right_side(self, points: Floats) -> Floats:
        """f at `points`."""

    @abstractmethod
    def linearise(self, points: Floats, values: Floats, d: Floats) -> Slopes:
        """F, without f, and its derivatives."""


class Coefficients(NamedTuple):
    """One operator −tr(A D²u) − b·∇u + c u − f at m points."""

    matrix: Floats  # (m, 3, 3), symmetric and positive semi-definite
    drift: Floats  # (m, 3)
    reaction: Floats
    f: Floats


class BellmanEquation(Equation, ABC):
    """The greatest (`sense` = 1) or least residual of finitely many linear operators is zero."""

    @abstractmethod
    def coefficients(self, points: Floats) -> list[Coefficients]:
        """Each operator at `points`, checked."""
