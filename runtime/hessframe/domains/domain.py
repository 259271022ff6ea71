"""What the rest of the package asks of a domain. Points and vectors have shape (m, 3).

A subclass needs only `bounds` and `distance`. Everything else has a default built on those two.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from hessframe.arrays import Floats, Mask
from hessframe.domains.sheets import Sheet
from hessframe.domains.vectors import length, rows
from hessframe.grid.lattice import Lattice


class Domain(ABC):
    """A bounded open set. Domains combine as sets: `a | b`, `a & b`, `a - b`."""

    @property
    @abstractmethod
    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and upper corner of the bounding box."""

    @property
    def convex(self) -> bool:
        """True only if the domain is known to be convex."""
        return False

    @abstractmethod
    def distance(self, points: Floats) -> Floats:
        """Negative inside, and near the boundary the signed distance to it, to first order."""

    def contains(self, points: Floats) -> Mask:
        """Whether each point lies in the closed domain, up to rounding."""
        return self.level(rows(points)) <= self.rounding

    def survey(self, lattice: Lattice, reach: float) -> Floats:
        """`distance` on the whole lattice, clipped to ±`reach`, and never too large inside.

        So the ball of radius −survey about an inner lattice point lies in the domain.
        """
        raise NotImplementedError

    def nearest(self, points: Floats) -> tuple[Floats, Floats]:
        """The boundary point nearest to each point, and the outward unit normal there.

        Of a convex domain, the plane through that point with that normal is a supporting plane.
        """
        raise NotImplementedError

    def normal(self, points: Floats) -> Floats:
        """The outward unit normal at points of the boundary."""
        return self.nearest(points)[1]

    def first_exit(self, origins: Floats, vectors: Floats) -> Floats:
        """The least t in (0, 1] with origin + t·vector on the boundary, or inf if there is none.

        The origins lie inside.
        """
        raise NotImplementedError

    def support(self, directions: Floats) -> Floats:
        """The greatest x·direction over the domain."""
        raise NotImplementedError

    def require_resolved(self, lattice: Lattice) -> None:
        """Raise an `InputError` if the domain knows that `lattice` is too coarse for it."""
        return

    def level(self, points: Floats) -> Floats:
        return self.distance(points)

    def sheets(self) -> list[Sheet]:
        raise NotImplementedError

    @cached_property
    def rounding(self) -> float:
        lower, upper = self.bounds
        return float(1e-13 * (upper - lower).max() + 2e-15 * np.abs([lower, upper]).max())

    def _on_segment(self, t: Floats, vectors: Floats) -> Floats:
        """`t` (m, k) with inf for what is not in (0, 1], and 1 for what is 1 but for rounding."""
        with np.errstate(invalid="ignore"):
            at_end = np.abs(t - 1) * length(vectors)[:, None] <= self.rounding
        return np.where(at_end, 1.0, np.where((t > 0) & (t < 1), t, np.inf))
