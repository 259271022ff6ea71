"""What the rest of the package asks of a domain. Points and vectors have shape (m, 3)."""

from __future__ import annotations

from abc import ABC, abstractmethod

from hessframe.arrays import Floats, Mask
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
        raise NotImplementedError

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
