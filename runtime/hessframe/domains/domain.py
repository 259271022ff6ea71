"""What the rest of the package asks of a domain. Points and vectors have shape (m, 3).

In the plane they have shape (m, 2), as `bounds` tells.

A subclass needs only `bounds` and `distance`. Everything else has a default built on those two.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from hessframe.arrays import Floats, Mask
from hessframe.domains.queries import distance_bounds, projection, ray_casting, sampling
from hessframe.domains.queries.chords import on_segment
from hessframe.domains.queries.gradients import local_gradient
from hessframe.domains.queries.patches import Patch
from hessframe.domains.queries.vectors import rows, unit
from hessframe.lattice import Lattice
from hessframe.machine.threads import take_turns_in
from hessframe.snapshot import is_own


class Domain(ABC):
    """A bounded open set. Domains combine as sets: `a | b`, `a & b`, `a - b`.

    A subclass needs only `bounds` and `distance`.

    Examples:
        >>> domain = hf.Ball() - hf.Ball(radius=0.5)
        >>> domain.contains([(0.7, 0, 0), (0, 0, 0)]).tolist()
        [True, False]
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        take_turns_in(cls, "distance", "contains", "nearest", "first_exit")

    @property
    @abstractmethod
    def bounds(self) -> tuple[Floats, Floats]:
        """Return the lower and upper corner of the bounding box."""

    @property
    def convex(self) -> bool:
        """Return True only if the domain is known to be convex."""
        return False

    @abstractmethod
    def distance(self, points: Floats) -> Floats:
        """Return a level that is negative inside, and to first order the signed distance."""

    def contains(self, points: Floats) -> Mask:
        """Return whether each point lies in the closed domain, up to rounding."""
        return self.distance(self._rows(points)) <= self.rounding

    def survey(self, lattice: Lattice, reach: float) -> Floats:
        """Return `distance` on the whole lattice, clipped to ±`reach`, and never too large inside.

        So the ball of radius −survey about an inner lattice point lies in the domain.
        """
        return distance_bounds.survey(self, lattice, reach)

    def nearest(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the boundary point nearest to each point, and the outward unit normal there.

        Of a convex domain, the plane through that point with that normal is a supporting plane.
        """
        return projection.nearest(self, self._rows(points))

    def normal(self, points: Floats) -> Floats:
        """Return the outward unit normal at points of the boundary."""
        return self.nearest(points)[1]

    def first_exit(self, origins: Floats, vectors: Floats) -> Floats:
        """Return the least t in (0, 1] with origin + t·vector on the boundary, or else inf.

        The origins lie inside.
        """
        found = ray_casting.march(self, self._rows(origins), self._rows(vectors), only_first=True)
        return found.min(axis=1, initial=np.inf)

    def support(self, directions: Floats) -> Floats:
        """Return the support function: the greatest x·direction over the domain."""
        return projection.support(self, self._rows(directions))

    def require_resolved(self, lattice: Lattice) -> None:
        """Raise an `InputError` if the domain knows that `lattice` is too coarse for it."""
        return

    def plot(
        self,
        *,
        x: float | None = None,
        y: float | None = None,
        z: float | None = None,
        ax: Any = None,
        **style: Any,
    ) -> Any:
        """Draw the domain, and return the axes.

        In space it is cut on the planes given, or else in the middle.
        `style` goes to matplotlib's `pcolormesh`.
        """
        from hessframe.plotting import plot_domain

        return plot_domain(self, (x, y, z), ax, style)

    def __or__(self, other: Domain) -> Domain:
        from hessframe.domains.set_operations import Union

        return Union.of(self, other) if isinstance(other, Domain) else NotImplemented

    def __and__(self, other: Domain) -> Domain:
        from hessframe.domains.set_operations import Intersection

        return Intersection.of(self, other) if isinstance(other, Domain) else NotImplemented

    def __sub__(self, other: Domain) -> Domain:
        from hessframe.domains.set_operations import Difference

        if not isinstance(other, Domain):
            return NotImplemented
        if self._periodic and not other._periodic and other._dimension == self._dimension:
            from hessframe.domains.tiling import tiled

            other = tiled(other, self)
        return Difference.of(self, other)

    def __repr__(self) -> str:
        lower, upper = self.bounds
        return f"<{type(self).__name__} from {lower.tolist()} to {upper.tolist()}>"

    # What follows serves the package, and is no part of the public interface.

    _exact = False  # `_linearize` gives true distances, not first-order ones
    _march_steps = 64  # a march takes at least so many steps across the domain

    _periodic: tuple[int, ...] = ()  # the axes that wrap

    @cached_property
    def _dimension(self) -> int:
        return len(self._enclosure[0])

    @property
    def _coded_parts(self) -> tuple[Domain, ...]:
        """Return the parts that run the user's code, whose answers could change after a solve."""
        if not is_own(type(self)):
            return (self,)
        # A list, since another thread may add a cached property meanwhile.
        parts = {id(each): each for each in list(vars(self).values()) if isinstance(each, Domain)}
        return tuple(coded for part in parts.values() for coded in part._coded_parts)

    def _rows(self, vectors: Any) -> Floats:
        return rows(vectors, self._dimension)

    def _lattice(self, n: int) -> Lattice:
        return Lattice.covering(*self.bounds, n, self._periodic)

    def _wrapped(self, points: Floats) -> Floats:
        """Return the same points, moved to lie within `bounds` along the periodic axes."""
        if not self._periodic:
            return points
        (lower, upper), points = self._enclosure, points.copy()
        for axis in self._periodic:
            along, period = points[..., axis], upper[axis] - lower[axis]
            with np.errstate(invalid="ignore"):
                along -= period * np.floor((along - lower[axis]) / period)
        return points

    @property
    def _enclosure(self) -> tuple[Floats, Floats]:
        """Return a box about the domain that is known without any search."""
        lower, upper = self.bounds
        return np.asarray(lower, dtype=float), np.asarray(upper, dtype=float)

    @cached_property
    def _size(self) -> float:
        lower, upper = self._enclosure
        return float((upper - lower).max())

    @cached_property
    def rounding(self) -> float:
        """Return the length below which two points of the domain are the same point."""
        return float(1e-13 * self._size + 2e-15 * np.abs(self._enclosure).max())

    def _level(self, points: Floats) -> Floats:
        """Evaluate the cheapest function at hand that has the sign of `distance`."""
        return self.distance(points)

    def _linearize(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the signed distance and the unit vector along which it grows."""
        step = max(3e-6 * self._size, 1e3 * self.rounding)
        distances = self.distance(points)
        return distances, unit(local_gradient(self._level, points, distances, step))

    def _patches(self) -> list[Patch]:
        """Return the smooth surfaces from which the boundary is cut."""
        return [self._linearize]

    def _on_boundary(self, points: Floats) -> Mask:
        return np.abs(self.distance(points)) <= 4 * self.rounding

    def _crossings(self, origins: Floats, vectors: Floats) -> Floats:
        """Return every t in (0, 1] where a segment meets the boundary: (m, k), padded with inf."""
        return ray_casting.march(self, origins, vectors, only_first=False)

    def _on_segment(self, t: Floats, vectors: Floats) -> Floats:
        """Return `t` (m, k) with inf for what is not in (0, 1], and 1 for what rounds to 1."""
        return on_segment(t, vectors, self.rounding)

    @cached_property
    def _slopes(self) -> tuple[Lattice, Floats]:
        """Return a coarse lattice, and how steep `_level` is about each of its points."""
        lattice = Lattice.covering(*self._enclosure, 48 if self._dimension == 3 else 256).thin
        return lattice, distance_bounds.steepness(
            distance_bounds.on_lattice(self._level, lattice)
        ) / lattice.h

    @cached_property
    def _samples(self) -> sampling.BoundarySamples:
        return sampling.BoundarySamples.of(self, *self.bounds)
