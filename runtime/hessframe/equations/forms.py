"""The three forms in which an equation states its mathematics. None of them knows a grid.

Every residual is degenerate elliptic: it falls as a second derivative grows, and does not fall as
u grows. Points have shape (m, 3) or (m, 2). Second derivatives `d` have a row for each direction.

    SpectralEquation      level(f) − Σ φ(λⱼ) = 0                    the paper's (PDE2)
    DirectionalEquation   F(x, u, d) = 0,  d[j] = u_νⱼνⱼ            the paper's (PDE1)
    BellmanEquation       max or min of −tr(A D²u) − b·∇u + c u − f = 0
"""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from hessframe.arrays import Floats, Mask
from hessframe.checks import require_same_dimension
from hessframe.domains import Domain
from hessframe.fields import Data, Field
from hessframe.lattice import Lattice
from hessframe.machine.threads import take_turns_in
from hessframe.numerics.inversion import TINY, solve_increasing

_POWERS = 10.0 ** np.arange(-40, 41)
EDGE_SAMPLES = np.concatenate([-_POWERS[::-1], [0], _POWERS])
OVERFLOWING = 1e300  # a φ that is this large just before it turns infinite has only overflowed
FAR = 0.25  # of the second derivatives: a longer Newton step to the level set is not trusted
INSIDE = 1e-7  # of them: so far within the edge, φ is finite despite rounding
TINY_EDGE = 1e-30  # an edge that the search has put so near to zero is zero
EDGE_ROUNDS = 9  # each finds two more digits


class Equation:
    """What all equations share. A new one derives from one of the three forms."""

    eigenvalue = "shift"  # how c enters where the problem needs it and the user does not say
    sense = 1  # +1 if the residual is a maximum of linear ones, −1 if a minimum
    needs_values = False  # whether f depends on u
    needs_gradient = False  # whether f depends on ∇u
    _dimension = 3

    @property
    def operator(self) -> Equation:
        """The equation without its obstacles."""
        return self

    @property
    def needs_convexity(self) -> bool:
        return False

    def in_dimension(self, dimension: int) -> Equation:
        """Return the equation with the meaning that it has in the plane, or in space."""
        return self._with({} if dimension == self._dimension else {"_dimension": dimension})

    def obstacles(self, points: Floats) -> tuple[Floats, Floats] | None:
        """Return the lower and upper bound on u, if there are any. Either may be infinite."""
        return None

    def resolved_by(self, lattice: Lattice) -> Equation:
        """Return the equation with its data averaged to the scale of `lattice`, if need be."""
        return self

    def reaction(self, points: Floats) -> Floats | None:
        """Return ∂residual/∂u over the trace of the diffusion, if it is known before u is."""
        return None if self.fixes_constant(points) else np.zeros(len(points))

    def _with(self, attributes: dict[str, Any]) -> Self:
        if not attributes:
            return self
        new = copy(self)
        vars(new).update(attributes)
        return new

    def fixes_constant(self, points: Floats) -> bool:
        """Return whether the equation tells u from u + constant somewhere among `points`."""
        return False

    def require_elliptic(self, points: Floats) -> None:
        """Refuse, before any work, what its data at `points` show not to be elliptic."""

    def require_room(self, domain: Domain) -> None:
        """Refuse data that no u on `domain` can meet as a whole. Not asked if there is a c."""

    def require_scalable(self, nodes: Floats, n: int) -> None:
        """Refuse an f, at the `nodes` of a grid, that no c can scale to meet Neumann data."""

    def fingerprint(self, points: Floats, noise: Floats) -> list[Floats]:
        """Return numbers that change whenever the equation does. `noise` stands for ∇u and u."""
        return []

    def fields(self) -> list[Field]:
        """Return the user's data."""
        return [value for value in vars(self).values() if isinstance(value, Field)]

    def __repr__(self) -> str:
        """Return the call that made it, as far as its arguments are kept under their own names."""
        kept = (vars(self).get(name, ...) for name in inspect.signature(type(self)).parameters)
        shown = (each.tolist() if isinstance(each, np.ndarray) else each for each in kept)
        return f"{type(self).__name__}({', '.join(repr(x) for x in shown if x is not ...)})"


class Tangent(NamedTuple):
    """The linear residual offset + gain·level − Σ weights[j]·d[j], with Σ weights = 1.

    Times `sense`, it has the sign of the true residual where it was taken, and is positive nowhere
    else than the true one is, whatever the level. So it stays a valid candidate for ever.
    """

    weights: Floats  # (3, m), non-negative
    offset: Floats
    gain: Floats

    @property
    def is_isotropic(self) -> Mask:
        return np.asarray((self.weights == self.weights[0]).all(axis=0))

    def at(self, d: Floats, level: Floats) -> Floats:
        return self.offset + self.gain * level - np.einsum("jm,jm->m", self.weights, d)


class SpectralEquation(Equation, ABC):
    """Σ φ(λⱼ) = level(f) in the eigenvalues of D²u, with φ increasing.

    If φ is concave (`sense` = 1), the sum is the least Σ φ(u_νν) over all orthonormal frames; if
    it is convex (`sense` = −1), the greatest.

    Args:
        f: Data.

    Examples:
        >>> class Trace(hf.SpectralEquation):
        ...     linear = True
        ...     def phi(self, d):
        ...         return d
        ...     def slope(self, d):
        ...         return np.ones_like(d)
        >>> exact = lambda x, y, z: x * x + y * y + z * z
        >>> u = hf.solve(Trace(6), hf.Ball(), hf.Dirichlet(exact), n=8)
        >>> assert np.allclose(u.values, exact(*u.points.T), atol=1e-5)
    """

    product = False  # rank frames by Π φ⁺ + Σ φ⁻ in place of Σ φ, which spares a logarithm
    single = False  # only the extreme eigenvalue matters: search directions in place of frames
    linear = False  # φ is linear: all frames agree on a smooth u
    _kink: float | None = None  # where the slope of φ jumps

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        take_turns_in(cls, "phi", "slope", "source", "factor", "level", "tangent")

    def __init__(self, f: Data = 0) -> None:
        self.f = Field(f, "f")

    @abstractmethod
    def phi(self, d: Floats) -> Floats:
        """Return φ, element by element."""

    @abstractmethod
    def slope(self, d: Floats) -> Floats:
        """Return φ′, element by element."""

    def source(self, points: Floats, values: Floats, gradient: Floats | None) -> Floats:
        """Return f at `points`, checked. `gradient` (3, m) is given if `needs_gradient`."""
        return self.f(points)

    def factor(self, gradient: Floats | None) -> Floats | float:
        """Return what multiplies f, after any eigenvalue has entered it."""
        return 1.0

    def level(self, f: Floats) -> Floats:
        """Return the value that Σ φ(λⱼ) must take, or NaN for an f that no u can meet."""
        return f

    def require_solvable(self, points: Floats, f: Floats) -> None:
        """Refuse an f that no u can meet. Not asked of an f that an eigenvalue will change."""

    def require_elliptic(self, points: Floats) -> None:
        if not self.needs_values:
            self.source(points, np.zeros(len(points)), None)

    def fingerprint(self, points: Floats, noise: Floats) -> list[Floats]:
        f = self.source(points, noise[0], noise)
        return [f, self.level(f * self.factor(noise)), self.phi(noise)]

    def tangent(self, d: Floats, level: Floats) -> Tangent:
        """Return the best linear residual for a frame with the second derivatives `d` (3, m)."""
        with np.errstate(all="ignore"):
            phi, slopes = np.array(self.phi(d)), np.array(self.slope(d))
            # Far from the level set the tangent at d is poor, or does not exist.
            step = (level - phi.sum(axis=0)) / slopes.sum(axis=0)
            far = np.flatnonzero(~(np.abs(step) <= FAR * np.abs(d).max(axis=0)))
            if len(far):
                d = d.copy()
                d[:, far] = self._slide_to_level(d[:, far], level[far], step[far])
                phi[:, far], slopes[:, far] = self.phi(d[:, far]), self.slope(d[:, far])
        slopes = np.maximum(slopes, 1e-100)
        gain = 1 / slopes.sum(axis=0)
        return Tangent(slopes * gain, gain * (slopes * d - phi).sum(axis=0), gain)

    def _best_tangent(self, d: Floats, level: Floats, mean: Floats | None = None) -> Tangent:
        """Return a tangent whose residual is continuous in d, as that of a smooth φ is.

        If it must choose, it judges an isotropic tangent at `mean` in place of the mean of d.
        """
        return self.tangent(d, level)

    @property
    def _least_weight(self) -> float | None:
        """The least weight of any tangent, if φ has a kink at which it is taken at once."""
        return None

    def _slide_to_level(self, d: Floats, level: Floats, guess: Floats) -> Floats:
        """Return d + t·(1, 1, 1) with Σ φ = level, just inside the range where φ is finite."""
        size = np.abs(d).max(axis=0)
        reach = np.where(size > 0, size, np.nan_to_num(np.abs(guess), posinf=0))
        t = solve_increasing(
            lambda t, which: self.phi(d[:, which] + t).sum(axis=0) - level[which],
            np.zeros_like(level),
            np.maximum(reach, TINY),
        )
        return d + np.nan_to_num(t) + self.sense * INSIDE * size

    @cached_property
    def phi_edge(self) -> float | None:
        """Where φ stops being finite, if it does. No u_νν passes it: a convex u has the edge 0."""
        outward = -self.sense * EDGE_SAMPLES
        for _ in range(EDGE_ROUNDS):
            with np.errstate(all="ignore"):
                sizes = np.abs(self.phi(outward))
            finite = np.flatnonzero(sizes < np.inf)
            if not len(finite) or finite[-1] == len(outward) - 1 or sizes[finite[-1]] > OVERFLOWING:
                return None
            outward = np.linspace(outward[finite[-1]], outward[finite[-1] + 1], 100)
        return float(outward[-1])

    @property
    def needs_convexity(self) -> bool:
        return self.sense > 0 and self.phi_edge is not None and abs(self.phi_edge) < TINY_EDGE

    def is_flat(self, level: Floats) -> bool:
        """Return whether `level` asks only that the least eigenvalue be zero, everywhere."""
        return False

    def best_gain(self, matrices: Floats, gain: Floats) -> Floats:
        """Return a gain with less slack for means of tangents, whose A are `matrices` (m, 6)."""
        return gain


class Slopes(NamedTuple):
    """A residual, and its derivatives."""

    residual: Floats
    weights: Floats  # (directions, m): −∂/∂d[j] ≥ 0
    reaction: Floats  # ∂/∂u ≥ 0


class DirectionalEquation(Equation, ABC):
    """F(x, u, d) = f, in the second derivatives along the unit `directions` (k, 3)."""

    directions: Floats

    def in_dimension(self, dimension: int) -> Equation:
        require_same_dimension(directions=self.directions.shape[1], domain=dimension)
        return self

    @abstractmethod
    def right_side(self, points: Floats) -> Floats:
        """Return f at `points`."""

    @abstractmethod
    def linearise(self, points: Floats, values: Floats, d: Floats) -> Slopes:
        """Return F, without f, and its derivatives."""

    def require_elliptic(self, points: Floats) -> None:
        self.right_side(points)

    def fingerprint(self, points: Floats, noise: Floats) -> list[Floats]:
        d = np.array([np.roll(noise[j % len(noise)], j + 1) for j in range(len(self.directions))])
        residual = self.linearise(points, noise[0], d).residual
        return [self.directions, self.right_side(points), residual]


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
        """Return each operator at `points`, checked. A constant may be a read-only view."""

    def require_elliptic(self, points: Floats) -> None:
        self.coefficients(points)

    def reaction(self, points: Floats) -> Floats | None:
        ratios = [
            each.reaction / np.maximum(np.einsum("mii->m", each.matrix), 1e-300)
            for each in self.coefficients(points)
        ]
        return np.max(ratios, axis=0)

    def fingerprint(self, points: Floats, noise: Floats) -> list[Floats]:
        return [part for operator in self.coefficients(points) for part in operator]
