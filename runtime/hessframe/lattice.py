"""The Cartesian lattice origin + spacing·(i, j, k) that covers a domain's bounding box.

Points and vectors in space have two or three coordinates. Those in the lattice always have three.
Along a periodic axis the last plane of the lattice is its first one again. A plane is a lattice
whose third axis has a period of one cell, and no length.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hessframe.arrays import Floats, Integers, Mask

LEAST_PERIOD = 4  # cells, so that the nearest image of a neighbour is that neighbour


@dataclass(frozen=True, eq=False)
class Slab:
    """Where a lattice lies in the `whole` one, which the MPI ranks share along x."""

    rank: int
    whole: Lattice
    first: int  # the plane of `whole` that is this one's first
    bounds: Integers  # each rank owns the planes of `whole` from its entry to the next

    @property
    def owned(self) -> Integers:
        """The first plane of `whole` that this rank owns, and the one after its last."""
        return self.bounds[self.rank : self.rank + 2]

    def planes(self, own: Integers) -> Integers:
        """Return the planes of `whole` that are the slab's planes `own`."""
        period = self.whole.periods[0]
        return (own + self.first) % period if period else own + self.first

    def owners(self, own: Integers) -> Integers:
        """Return the rank that owns each of the slab's planes `own`."""
        return np.searchsorted(self.bounds[1:-1], self.planes(own), "right")


@dataclass(frozen=True, eq=False)
class Lattice:
    origin: Floats
    h: float
    shape: tuple[int, ...]
    periods: tuple[int, ...] = (0, 0, 0)  # in cells, or 0 where an axis does not wrap
    stretch: tuple[float, ...] = (1.0, 1.0, 1.0)  # of h. A period must be a whole number of cells
    slab: Slab | None = None  # if it is only a part, with a halo

    @classmethod
    def covering(
        cls, lower: Floats, upper: Floats, n: int, periodic: tuple[int, ...] = ()
    ) -> Lattice:
        """Return the lattice with `n` cells along the longest side of the box, centred on it."""
        sides = upper - lower
        h = float(sides.max()) / n
        cells = np.maximum(np.ceil(sides / h - 1e-6), 1)
        origin, counts = lower - (cells * h - sides) / 2, [*map(int, cells), 1][:3]
        periods, stretch = [0, 0, int(len(sides) == 2)], [1.0, 1.0, 1.0]
        for axis in periodic:
            periods[axis] = counts[axis] = max(counts[axis], min(LEAST_PERIOD, n))
            share = float(sides[axis] / (counts[axis] * h))
            origin[axis], stretch[axis] = lower[axis], share if abs(share - 1) > 1e-14 else 1.0
        return cls(origin, h, tuple(c + 1 for c in counts), tuple(periods), tuple(stretch))

    @property
    def n(self) -> int:
        return max(self.whole.shape) - 1

    @property
    def whole(self) -> Lattice:
        return self if self.slab is None else self.slab.whole

    @property
    def corner(self) -> tuple[int, int, int]:
        """The cell of `whole` that is this lattice's first."""
        return 0 if self.slab is None else self.slab.first, 0, 0

    @property
    def span(self) -> tuple[float, float] | None:
        """The interval of x that is nearest to this rank's own planes, or None if it has all."""
        if self.slab is None:
            return None
        cuts = self.whole.origin[0] + self.spacing[0] * (self.slab.bounds[1:-1] - 0.5)
        low, high = np.r_[-np.inf, cuts, np.inf][self.slab.rank :][:2]
        return low, high

    def owns(self, cells: Integers) -> Mask:
        """Return whether each of `cells` lies in this rank's slab itself, and not in its halo."""
        if self.slab is None:
            return np.ones(len(cells), bool)
        first, last = self.slab.owned - self.slab.first
        seam = self.whole.periods[0] - self.slab.first if self.whole.periods[0] else last
        return (cells[:, 0] >= first) & (cells[:, 0] < min(last, seam))

    def is_cut_off(self, planes: Integers) -> Mask:
        """Return whether each plane lies beyond the halo, where the whole lattice has nodes."""
        assert self.slab is not None
        inner = (
            np.abs(2 * (planes + self.slab.first) - self.whole.shape[0] + 1)
            < self.whole.shape[0] - 1
        )
        outside = (planes < 1) | (planes > self.shape[0] - 2)
        return outside & (inner | bool(self.whole.periods[0])) & (not self.periods[0])

    def between_seams(self) -> list[tuple[slice, Lattice]]:
        """Cut a slab at the seams of a periodic x. Return each piece's planes, and its lattice."""
        if self.slab is None or self.periods == self.whole.periods:
            return [(slice(0, self.shape[0]), self)]
        planes, pieces = self.slab.planes(np.arange(self.shape[0])), []
        for start, last in pairwise(sorted({0, *np.flatnonzero(planes == 0), len(planes) - 1})):
            origin = self.whole.points(np.array([planes[start], 0, 0]))
            periods = (int(last - start) * (planes[last] == 0), *self.periods[1:])
            shape = (int(last - start) + 1, *self.shape[1:])
            piece = Lattice(origin, self.h, shape, periods, self.stretch)
            pieces.append((slice(start, last + 1), piece))
        return pieces

    def nearby(self, points: Floats) -> Floats:
        """Return the images of `points` along a periodic x that are nearest to this slab."""
        if self.periods[0] == self.whole.periods[0]:
            return points
        period, points = self.whole.periods[0] * self.spacing[0], points.copy()
        middle = self.origin[0] + self.spacing[0] * (self.shape[0] - 1) / 2
        points[..., 0] -= period * np.rint((points[..., 0] - middle) / period)
        return points

    @property
    def dimension(self) -> int:
        return len(self.origin)

    @property
    def periodic(self) -> tuple[int, ...]:
        """The axes of space that wrap."""
        return tuple(axis for axis in range(self.dimension) if self.periods[axis])

    @property
    def stretched(self) -> bool:
        return self.stretch != (1, 1, 1)

    @cached_property
    def spacing(self) -> Floats:
        return self.h * np.array(self.stretch[: self.dimension])

    @property
    def axes(self) -> tuple[Floats, ...]:
        parts = zip(self.origin, self.spacing, self.shape, strict=False)
        return tuple(first + step * np.arange(count) for first, step, count in parts)

    @property
    def thin(self) -> Lattice:
        """This lattice, which in the plane is left without the second copy of that plane."""
        return self if self.dimension == 3 else replace(self, shape=(*self.shape[:2], 1))

    def points(self, cells: Integers | Floats) -> Floats:
        """Return the positions of the lattice coordinates `cells` (..., 3)."""
        return self.origin + self.steps(cells)

    def coordinates(self, points: Floats) -> Floats:
        """Return the lattice coordinates (..., 3) of `points`."""
        return self.in_cells(self.nearby(points) - self.origin)

    def steps(self, vectors: Integers | Floats) -> Floats:
        """Return lattice `vectors` as vectors in space."""
        return (self.spacing if self.stretched else self.h) * vectors[..., : self.dimension]

    def in_cells(self, vectors: Floats) -> Floats:
        """Return `vectors` in space as lattice vectors."""
        return lifted(vectors / (self.spacing if self.stretched else self.h))

    def nearest(self, points: Floats) -> Integers:
        """Return the flat index of the lattice point nearest to each of `points`."""
        cells = np.rint(self.coordinates(points)).astype(np.int64)
        return np.ravel_multi_index(tuple(self.wrapped(cells).T), self.shape, "clip")

    def wrapped(self, cells: Integers) -> Integers:
        """Return the same lattice points, within the first period."""
        if not any(self.periods):
            return cells
        periods = np.array(self.periods, cells.dtype)
        return np.where(periods, cells % np.maximum(periods, 1), cells)

    def shortest(self, offsets: Floats | Integers) -> Floats:
        """Return the shortest offsets, in cells, that lead to the same places as `offsets`."""
        moves, periods = np.asarray(offsets, float), self.whole.periods
        return moves - periods * np.rint(moves / np.maximum(periods, 1)) if any(periods) else moves

    def images(self, places: Floats, margin: float) -> tuple[Integers, Floats]:
        """Return `places`, then their periodic images within `margin` cells of the lattice.

        The first array tells of which place each is an image.
        """
        owners = np.arange(len(places))
        for axis in self.periodic:
            period, parts = self.periods[axis], [(owners, places)]
            for turn in range(1, int(margin // period) + 2):
                for shift in (turn * period, -turn * period):
                    near = np.abs(places[:, axis] + shift - period / 2) <= period / 2 + margin
                    parts.append((owners[near], places[near] + shift * np.eye(3)[axis]))
            owners, places = map(np.concatenate, zip(*parts, strict=True))
        return owners, places

    def unrolled(self, margin: int) -> Lattice:
        """Return a lattice that does not wrap, and goes `margin` cells beyond each seam."""
        extra = margin * np.isin(np.arange(3), self.periodic)
        shape = tuple(map(int, self.thin.shape + 2 * extra))
        return Lattice(self.points(-extra), self.h, shape, stretch=self.stretch)


def lifted(vectors: NDArray[Any]) -> NDArray[Any]:
    """Return `vectors` with a third coordinate of zero, if they have only two."""
    if vectors.shape[-1] == 3:
        return vectors
    solid = np.zeros((*vectors.shape[:-1], 3), vectors.dtype)
    solid[..., 0], solid[..., 1] = vectors[..., 0], vectors[..., 1]
    return solid
